"""A daemon in a process of its own, for the live benchmarks, the soak run and the tests."""

import contextlib
import re
import subprocess
import sys
import time
import urllib.request
from pathlib import Path

import psutil
from prometheus_client.parser import text_string_to_metric_families

ANY_PORT = "tcp://127.0.0.1:*"
PROGRAM = [sys.executable, "-m", "streammlva"]
_START_S = 90


def get(url):
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    with opener.open(url, timeout=_START_S) as answer:
        return answer.read().decode()


class DaemonProcess:
    """`streammlva monitor` on loopback, with its log in `folder`. A restart keeps the ports."""

    def __init__(self, folder, *flags, listen=ANY_PORT, publish=ANY_PORT, **popen_options):
        self.listen, self.publish = listen, publish
        self._log = Path(folder) / "monitor.log"
        self._flags, self._options = flags, popen_options

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        # A suspended worker would not notice that its daemon is gone.
        for worker in self.workers() if self.process.poll() is None else ():
            with contextlib.suppress(psutil.NoSuchProcess):
                worker.kill()
        self.kill()
        if "Traceback" in self.log:
            raise RuntimeError(self.log)

    @property
    def log(self):
        return self._log.read_text()

    def start(self):
        places = ["--listen", self.listen, "--publish", self.publish, "--metrics", "127.0.0.1:0"]
        command = [*PROGRAM, "monitor", *map(str, [*places, *self._flags])]
        with self._log.open("a") as log:
            earlier = len(self.log)
            self.process = subprocess.Popen(command, stderr=log, **self._options)
        deadline = time.monotonic() + _START_S
        pattern = r"on (\S+)/metrics\nlistening on (\S+), publishing on (\S+)\n"
        while not (ready := re.search(pattern, self.log[earlier:])):
            if self.process.poll() is not None or time.monotonic() > deadline:
                self.kill()
                raise RuntimeError(f"the daemon did not start: {self.log}")
            time.sleep(0.02)
        self.http, self.listen, self.publish = ready.groups()

    def kill(self):
        self.process.kill()
        self.process.wait()

    def workers(self):
        return psutil.Process(self.process.pid).children()

    def memory_mb(self):
        return psutil.Process(self.process.pid).memory_info().rss / 2**20

    def metric(self, name, **labels):
        for family in text_string_to_metric_families(get(f"{self.http}/metrics")):
            for sample in family.samples:
                if sample.name == f"streammlva_{name}" and sample.labels == labels:
                    return sample.value
        return None
