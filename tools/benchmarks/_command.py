"""What one run of the `streammlva` command costs."""

import json
import os
import subprocess
import sys
import time


def cost(arguments):
    """Wall time, CPU time and peak memory in MB.

    A child's peak starts from its parent's, so a small process of its own does the measuring.
    """
    return json.loads(subprocess.check_output([sys.executable, __file__, *arguments]))


if __name__ == "__main__":
    start = time.perf_counter()
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    with subprocess.Popen([sys.executable, "-m", "streammlva", *sys.argv[1:]], **quiet) as process:
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"streammlva {sys.argv[1]} failed")
    cpu_s = usage.ru_utime + usage.ru_stime
    print([time.perf_counter() - start, cpu_s, usage.ru_maxrss * 1024 / 1e6])
