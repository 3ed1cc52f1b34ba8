"""Latency through the daemon: from sending a window's last sample to holding its embedding."""

import subprocess
import tempfile
from contextlib import contextmanager, nullcontext

import numpy as np
from benchmarks._daemon import PROGRAM, DaemonProcess
from benchmarks._ecg import ROOT, read_leads
from benchmarks._live import RATE_HZ, completing_chunks, drive, percentiles

from streammlva import Settings

SIMULATED = ROOT / "replay_data/pregnancy.edf"
DURATION_S = 60
# Samples in a message: one hop, so that each completes a window.
CHUNK = 16
# Three times as often as by default, so that many windows meet a running refit.
REFIT_EVERY_S = 10


def run():
    name, (thorax, abdomen), _ = read_leads()
    length = DURATION_S * RATE_HZ
    sensors = {"thorax": thorax[:length], "abdomen": abdomen[:length]}
    chunks = completing_chunks(sensors, Settings(refit_every_s=REFIT_EVERY_S), CHUNK)
    print(f"{name}, {DURATION_S} s in real time, {CHUNK} ms chunks, latency in ms")
    print(f"{'':32}{'windows':>8}{'median':>8}{'p99':>8}{'worst':>8}{'lost':>6}")
    for case in ("alone", "with --record and --state", "beside a flooding stream"):
        with tempfile.TemporaryDirectory() as folder:
            flags = ["--refit-every", REFIT_EVERY_S]
            if "--record" in case:
                flags += ["--record", f"{folder}/record", "--state", f"{folder}/state"]
            with (
                DaemonProcess(folder, *flags) as daemon,
                _flood(daemon) if "flood" in case else nullcontext(),
            ):
                outcome = drive(daemon, {"timed": sensors}, CHUNK, chunks)[0]["timed"]
        lost = outcome.lost + len(chunks) - outcome.windows
        _print_row(case, outcome.latencies_ms, lost)
        if case == "alone":
            # A fit takes most of the half second after it is asked for.
            ages_s = np.subtract.outer(outcome.times_s, [fit.requested_s for fit in outcome.fits])
            refitting = ((ages_s > -0.13) & (ages_s < 0.37)).any(axis=1)
            _print_row("  while a refit runs", np.array(outcome.latencies_ms)[refitting], lost)


@contextmanager
def _flood(daemon):
    flags = ["--sensor", "a=1", "--sensor", "b=2", "--loop", "--speed", "0", "--to", daemon.listen]
    with subprocess.Popen([*PROGRAM, "send", SIMULATED, *flags], stderr=subprocess.DEVNULL) as send:
        try:
            yield
            if send.poll() is not None:
                raise RuntimeError("the flooding sender stopped early")
        finally:
            send.kill()


def _print_row(case, latencies_ms, lost):
    figures = "".join(f"{value:8.2f}" for value in percentiles(latencies_ms))
    print(f"{case:32}{len(latencies_ms):8}{figures}{lost:6}", flush=True)
