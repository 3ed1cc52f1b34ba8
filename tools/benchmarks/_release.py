"""Measures a stream in a process of its own, on this code or on the last release's."""

import io
import json
import os
import subprocess
import sys
import tarfile
import tempfile
from contextlib import contextmanager
from pathlib import Path

import numpy as np
from benchmarks._ecg import ROOT

RELEASE = "5c83d49"


@contextmanager
def released_code():
    """A folder that holds the release's package; None outside a clone that has it."""
    command = ["git", "-C", ROOT, "archive", RELEASE, "streammlva"]
    archive = subprocess.run(command, capture_output=True)
    with tempfile.TemporaryDirectory() as folder:
        if not archive.returncode:
            with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
                files.extractall(folder, filter="data")
        yield None if archive.returncode else folder


def stream_cost(code, sensors, rate_hz, chunk, preset=None, **settings):
    """Multiples of real time by CPU time, refits included, and the peak memory in MB."""
    with tempfile.TemporaryDirectory() as folder:
        np.savez(f"{folder}/sensors.npz", **sensors)
        job = json.dumps([f"{folder}/sensors.npz", rate_hz, chunk, preset, settings])
        command = [sys.executable, Path(__file__).with_name("_stream_cost.py"), job]
        answer = subprocess.check_output(command, env=os.environ | {"PYTHONPATH": str(code)})
    return json.loads(answer)
