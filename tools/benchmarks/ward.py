"""Many live streams on one daemon, started together: what each costs, and the most."""

import argparse
import math
import tempfile
import time
from dataclasses import dataclass, replace

import numpy as np
import psutil
from benchmarks._daemon import DaemonProcess
from benchmarks._live import RATE_HZ, completing_chunks, drive, percentiles

from streammlva.monitor.engine import PROMPT_STREAMS
from streammlva.presets import find_preset
from streammlva.synthetic.ecg import pregnancy

P99_LIMIT_MS = 50
_COLUMNS = (
    *("streams", "median", "p99", "worst", "lost", "fits", "first"),
    *("front %", "loop %", "fits %", "MB", "in kB/s", "out kB/s"),
)


@dataclass(frozen=True)
class Ward:
    """`chunk` is the samples in a message. Each of `stream_counts` is one run."""

    preset: str
    shards: int
    chunk: int
    stream_counts: tuple[int, ...]
    duration_s: int = 100


WARDS = {
    "fetal": Ward("fetal-ecg", 0, 40, (10, 20, 25, 30, 35)),
    "short-chunks": Ward("fetal-ecg", 0, 16, (10, 20, 25, 30, 35)),
    "shards": Ward("fetal-ecg", 2, 40, (20, 25, 30, 35)),
    "auto": Ward("auto", 2, 40, (2, 4, 8)),
}


def run(*arguments):
    parser = argparse.ArgumentParser(prog="tools/benchmark ward", description=__doc__)
    parser.add_argument("--only", choices=WARDS)
    parser.add_argument("--streams", type=int, nargs="+", help="the streams of each run")
    parser.add_argument("--seconds", type=int, help="the length of each run")
    options = parser.parse_args(arguments)
    for name in [options.only] if options.only else WARDS:
        ward = WARDS[name]
        counts, duration_s = options.streams or ward.stream_counts, options.seconds
        fill(replace(ward, stream_counts=counts, duration_s=duration_s or ward.duration_s))


def fill(ward):
    # `auto` takes its windows from the signal, so only streams that are alike can be timed alike.
    kinds = 1 if ward.preset == "auto" else max(ward.stream_counts)
    beds = [_bed(number, ward.duration_s) for number in range(kinds)]
    settings = find_preset(ward.preset).settings
    print(f"\n{ward.preset}, {ward.shards or 'no'} shards, {ward.chunk} ms chunks; latency in ms")
    print(f"{ward.duration_s} s of simulated ECG at 1 kHz, {'4 to 6' if kinds > 1 else 5} leads")
    print("first: when the last stream had a model, in s. From front % (of a core) on: per stream.")
    print(f"Above {PROMPT_STREAMS} fetal streams a loop, latency counts from the half-second step.")
    print("".join(f"{column:>9}" for column in _COLUMNS))
    held, chunks = 0, {}
    for count in ward.stream_counts:
        prompt = math.ceil(count / (ward.shards or 1)) <= PROMPT_STREAMS
        if prompt not in chunks:
            chunks[prompt] = completing_chunks(beds[0], settings, ward.chunk, prompt)
        if not _holds(ward, [beds[number % kinds] for number in range(count)], chunks[prompt]):
            print(f"does not hold {count} streams" + f", after holding {held}" * bool(held))
            return
        held = count
    print(f"holds {held} streams, the most tried")


def _bed(number, duration_s):
    scene = pregnancy(duration_s, RATE_HZ, abdomen_leads=3 + (number + 1) % 3, seed=number)
    return {"thorax": scene.thorax.astype(np.float32), "abdomen": scene.abdomen.astype(np.float32)}


def _holds(ward, beds, chunks):
    """Print one row; the daemon holds if nothing is lost, it is prompt, and refits keep up."""
    streams = {f"bed-{number}": bed for number, bed in enumerate(beds)}
    flags = ["--preset", ward.preset, *(["--shards", ward.shards] if ward.shards else [])]
    with tempfile.TemporaryDirectory() as folder, DaemonProcess(folder, *flags) as daemon:
        time.sleep(3)  # for the workers to load
        before = _usage(daemon, ward)
        outcomes, after = drive(daemon, streams, ward.chunk, chunks, lambda: _usage(daemon, ward))
    outcomes = list(outcomes.values())
    median, p99, worst = percentiles(np.concatenate([o.latencies_ms for o in outcomes]))
    lost = sum(o.lost + len(chunks) - o.windows for o in outcomes)
    fits = [len(o.fits) for o in outcomes]
    first_s = max(o.fits[0].time_s for o in outcomes)
    *cpu_s, memory_mb, bytes_in, bytes_out = (after - before) / len(beds)
    shares = [100 * own_s / ward.duration_s for own_s in cpu_s]
    rates = [size / ward.duration_s / 1e3 for size in (bytes_in, bytes_out)]
    row = [len(beds), median, p99, worst, lost, sum(fits), first_s, *shares, memory_mb, *rates]
    print("".join(f"{v:9}" if isinstance(v, int) else f"{v:9.2f}" for v in row), flush=True)
    if ward.shards:
        forwarded = 100 / shares[0]
        chunks_per_s = forwarded * len(beds[0]) * RATE_HZ / ward.chunk
        print(f"{'':9}one core of the front: {forwarded:.0f} streams, {chunks_per_s:.0f} chunks/s")
    # A stream of `auto` need not refit while its signal stays the same.
    return not lost and p99 <= P99_LIMIT_MS and min(fits) >= (1 if ward.preset == "auto" else 2)


def _usage(daemon, ward):
    """CPU time of the front, the loops and the workers; memory of all; and bytes in and out."""
    top = psutil.Process(daemon.process.pid)
    fronts, loops = ([top], top.children()) if ward.shards else ([], [top])
    groups = (fronts, loops, [worker for loop in loops for worker in loop.children()])
    return np.array(
        [
            *(sum(sum(process.cpu_times()[:2]) for process in group) for group in groups),
            sum(process.memory_info().rss for group in groups for process in group) / 2**20,
            daemon.metric("received_bytes_total"),
            daemon.metric("published_bytes_total"),
        ]
    )
