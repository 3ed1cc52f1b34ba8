"""What one run of the `streammlva` command costs."""

import os
import subprocess
import sys
import time

COMMAND = [sys.executable, "-m", "streammlva"]


def cost(arguments):
    """Wall time, CPU time and peak memory in MB, which may include the caller's own."""
    start = time.perf_counter()
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    with subprocess.Popen([*COMMAND, *arguments], **quiet) as process:
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise RuntimeError(f"streammlva {arguments[0]} failed")
    return (
        time.perf_counter() - start,
        usage.ru_utime + usage.ru_stime,
        usage.ru_maxrss * 1024 / 1e6,
    )
