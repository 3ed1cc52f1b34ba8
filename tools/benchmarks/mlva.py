"""MLVA beside the dense Algorithm 1 and datafold; how it grows with the reference and with age."""

import itertools
import json
import multiprocessing
import os
import resource
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
from benchmarks._ecg import HOP, PAPER_WINDOWS, RATE_HZ, ROOT, read_leads, windows
from benchmarks._timing import measure, median_s

from streammlva import MLVA, Processor

# datafold needs NumPy below 1.27, which this project cannot share.
PEER = "datafold==2.0.2"
PEER_ENVIRONMENT = ROOT / ".venv-datafold"
STREAM_MINUTES = 30
# MLVA and the peer take turns, and each keeps its best median: other load only ever adds time.
ROUNDS = 3


def run():
    name, leads, _ = read_leads()
    reference = [windows(lead, 0, PAPER_WINDOWS) for lead in leads]
    new = [windows(lead, PAPER_WINDOWS, PAPER_WINDOWS) for lead in leads]
    print(f"{name}, {PAPER_WINDOWS} windows of 256 samples, two sensors, CPU time, one thread")
    print(f"{'':32}{'fit, s':>10}{'one window, ms':>16}{'in a batch, ms':>16}")
    own_rounds, peer_rounds = [], []
    for number in range(ROUNDS):
        own_rounds.append(_time_mlva(reference, new, "registered", repeats=3))
        if len(peer_rounds) == number and (peer := _time_peer(reference, new)):
            peer_rounds.append(peer)
    own = np.min(own_rounds, axis=0)
    _print_row("MLVA()", own)
    _print_row('MLVA(method="paper")', _time_mlva(reference, new, "paper", repeats=1))
    if peer_rounds:
        peer = np.min(peer_rounds, axis=0)
        _print_row("datafold, common variable only", peer)
        fit, one, batch = np.divide(peer, own)
        print(f"{'datafold / MLVA()':32}{fit:9.1f}x{one:15.1f}x{batch:15.1f}x")
    _print_growth()
    _print_ageing(leads)


def _print_row(name, times_s):
    print(
        f"{name:32}{times_s[0]:10.3f}{times_s[1] * 1e3:16.3f}{times_s[2] * 1e3:16.4f}", flush=True
    )


def _time_mlva(reference, new, method, repeats):
    return measure(
        lambda: MLVA(method=method).fit(reference, warn=False),
        lambda model, rows: model.transform([sensor[rows] for sensor in new]),
        len(new[0]),
        repeats,
    )


def _time_peer(reference, new):
    with tempfile.TemporaryDirectory() as folder:
        np.save(f"{folder}/windows.npy", [reference, new])
        script = Path(__file__).with_name("_datafold.py")
        try:
            answer = subprocess.check_output([_peer_python(), script, f"{folder}/windows.npy"])
        except (OSError, subprocess.CalledProcessError):
            print("datafold did not install or run: set DATAFOLD_PYTHON to a Python 3.11 with it")
            return None
    return json.loads(answer)


def _peer_python():
    if given := os.environ.get("DATAFOLD_PYTHON"):
        return given
    python, installed = PEER_ENVIRONMENT / "bin/python", PEER_ENVIRONMENT / "installed"
    if not installed.exists():
        print(f"Installing {PEER} into {PEER_ENVIRONMENT.name}", file=sys.stderr)
        subprocess.check_call([sys.executable, "-m", "venv", PEER_ENVIRONMENT])
        subprocess.check_call([python, "-m", "pip", "install", "--quiet", PEER], stdout=sys.stderr)
        installed.touch()
    return python


def _print_growth():
    print(f"\n{'reference windows':32}{'fit, s':>10}{'one window, ms':>16}{'peak, MB':>16}")
    for count in (2000, 20_000):
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as fresh:
            fit_s, one_s, peak_mb = fresh.submit(_fit_alone, count).result()
        print(f"{count:<32}{fit_s:10.3f}{one_s * 1e3:16.3f}{peak_mb:16.0f}", flush=True)


def _fit_alone(count):
    # The record is a little short of 20,000 hops.
    reference = [windows(lead, 0, count, HOP - 1) for lead in read_leads()[1]]
    fit_s = median_s(lambda _: MLVA().fit(reference, warn=False), 3)
    model = MLVA().fit(reference, warn=False)
    one_s = median_s(lambda row: model.transform([x[row : row + 1] for x in reference]), 200)
    return fit_s, one_s, _peak_mb()


def _peak_mb():
    """This process's peak resident memory; on Linux, getrusage would include its parent's."""
    if sys.platform == "darwin":
        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    lines = Path("/proc/self/status").read_text().splitlines()
    return next(int(line.split()[1]) for line in lines if line.startswith("VmHWM")) * 1024 / 1e6


def _print_ageing(leads):
    """An old and a young stream take turns, so that a change in the machine's load hits both."""
    print(f"\n{'minute of the stream':32}{'ms a window, whole Processor, median':>42}")
    streams = {minute: _seconds_of_stream(leads) for minute in (2, STREAM_MINUTES)}
    for minute, stream in streams.items():
        list(itertools.islice(stream, (minute - 1) * 60))
    times_s = np.median(list(itertools.islice(zip(*streams.values(), strict=True), 60)), axis=0)
    for minute, time_s in zip(streams, times_s, strict=True):
        print(f"{minute:<32}{time_s * 1e3 * HOP / RATE_HZ:42.3f}")


def _seconds_of_stream(leads):
    """The CPU time of each second of a record that goes round and round through a processor."""
    processor = Processor({"thorax": RATE_HZ, "abdomen": RATE_HZ})
    for second in itertools.count():
        rows = np.arange(second * RATE_HZ, (second + 1) * RATE_HZ) % len(leads[0])
        start = time.process_time()
        processor.push("thorax", leads[0][rows])
        processor.push("abdomen", leads[1][rows])
        yield time.process_time() - start
