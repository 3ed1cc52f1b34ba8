"""Jobs for worker processes, and a real Dask cluster on loopback to run them on."""

import contextlib
import json
import os
import subprocess
import sys
import time
from pathlib import Path

ROOT = Path(__file__).parents[2]


def wait_until(condition, timeout_s=90):
    deadline = time.monotonic() + timeout_s
    while not (value := condition()):
        assert time.monotonic() < deadline, "the condition never came true"
        time.sleep(0.02)
    return value


def hold(folder):
    """Leave this process's id in the folder, and return it once the folder has a file `go`."""
    (folder / f"{os.getpid()}.pid").touch()
    wait_until((folder / "go").exists)
    return os.getpid()


def holders(folder):
    return {int(path.stem) for path in folder.glob("*.pid")}


class Cluster(contextlib.ExitStack):
    def __init__(self, folder):
        super().__init__()
        self.folder = folder
        self.folder.mkdir()
        self.workers = {}
        self.port = 0

    def start_scheduler(self):
        file = self.folder / "scheduler.json"
        file.unlink(missing_ok=True)
        self.scheduler = self._start(
            "dask_scheduler",
            *("--port", self.port, "--dashboard-address", "127.0.0.1:0", "--scheduler-file", file),
        )
        wait_until(lambda: file.exists() and file.read_text().endswith("}"))
        self.address = json.loads(file.read_text())["address"]
        self.port = self.address.rpartition(":")[2]

    def start_workers(self, count):
        from distributed import Client

        for _ in range(count):
            worker = self._start(
                "dask_worker",
                *(self.address, "--nthreads", 1, "--no-nanny", "--local-directory", self.folder),
                *("--dashboard-address", "127.0.0.1:0"),
            )
            self.workers[worker.pid] = worker
        with Client(self.address, set_as_default=False) as client:
            client.wait_for_workers(count, timeout=90)

    def _start(self, program, *arguments):
        command = [sys.executable, "-m", f"distributed.cli.{program}", *map(str, arguments)]
        process = self.enter_context(
            subprocess.Popen(
                [*command, "--host", "127.0.0.1", "--no-dashboard"],
                env=os.environ | {"PYTHONPATH": str(ROOT)},
                stderr=subprocess.DEVNULL,
            )
        )
        self.callback(process.kill)
        return process
