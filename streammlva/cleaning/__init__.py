"""Signal in, residual out. Inside this package, time is an array's last axis."""
