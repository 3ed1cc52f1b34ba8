"""Latency through the daemon: from sending a sample to holding its embedding, or its residual."""

import subprocess
import tempfile
import time
from contextlib import contextmanager, nullcontext

import numpy as np
from benchmarks._daemon import PROGRAM, DaemonProcess
from benchmarks._ecg import ROOT, read_leads
from benchmarks._live import RATE_HZ, completing_chunks, drive, percentiles
from scipy.signal import lfilter

from streammlva import Sender, Settings, Subscriber

SIMULATED = ROOT / "replay_data/pregnancy.edf"
DURATION_S = 60
# Samples in a message: one hop, so that each completes a window.
CHUNK = 16
# Three times as often as by default, so that many windows meet a running refit.
REFIT_EVERY_S = 10
# A closed loop: EEG that is cleaned of two eye channels, also in 16 ms chunks.
EEG_HZ, EEG_CHANNELS, EEG_CHUNK = 500, 32, 8
LOOP_FLAGS = ["--preset", "auto", "--look-ahead", 0.05, "--picks", "eeg"]


def run():
    embeddings()
    closed_loop()


def closed_loop():
    random, length = np.random.default_rng(0), DURATION_S * EEG_HZ
    eog = lfilter([1], [1, -0.98], random.normal(size=(length, 2)), axis=0)
    own = lfilter([1], [1, -0.9], random.normal(size=(length, EEG_CHANNELS)), axis=0)
    eeg = own + eog @ random.normal(size=(2, EEG_CHANNELS))
    with (
        tempfile.TemporaryDirectory() as folder,
        DaemonProcess(folder, *LOOP_FLAGS, "--refit-every", REFIT_EVERY_S) as daemon,
    ):
        latencies_ms, cleaned, fits_s = _time_samples(daemon, {"eog": eog, "eeg": eeg})
    print(f"{EEG_CHANNELS} channels at {EEG_HZ} Hz,", *LOOP_FLAGS)
    print(f"{'':32}{'samples':>8}{'median':>8}{'p99':>8}{'worst':>8}{'lost':>6}")
    ages_s = np.subtract.outer(np.arange(len(latencies_ms)) / EEG_HZ, fits_s)
    _print_row("cleaned", latencies_ms, length - len(cleaned))
    refitting = ((ages_s > 0) & (ages_s < Settings().swap_delay_s + 0.5)).any(axis=1)
    _print_row("  while a refit runs", latencies_ms[refitting], length - len(cleaned))
    late = slice(length // 2, len(cleaned))
    left = np.var(cleaned[late] - own[late]) / np.var(eeg - own)
    print(f"the eyes are {-10 * np.log10(left):.0f} dB down in the second half")


def _time_samples(daemon, sensors):
    """Each sample's latency, but for the last ones; the residual; and when fits were asked for."""
    sent_at, held_at, pieces, fits_s = [], [], [], []

    def take(event):
        if event.kind == "waveform" and event.sensor == "eeg":
            held_at.extend([time.perf_counter()] * len(event.residual[0]))
            pieces.append(np.transpose(event.residual))
        elif event.kind == "model":
            fits_s.append(event.requested_s)

    with Subscriber(daemon.publish, waveforms=True, until_end=True, timeout_s=60) as events:
        while not all(events.connected.values()):
            events.receive(0.01)
        with Sender(daemon.listen, rates=dict.fromkeys(sensors, EEG_HZ)) as sender:
            began = time.perf_counter() + 0.5
            for first in range(0, len(sensors["eeg"]), EEG_CHUNK):
                due = began + first / EEG_HZ
                while event := events.receive(due - time.perf_counter()):
                    take(event)
                # A chunk that leaves late, because this thread is behind, counts from when due.
                sent_at.extend([due] * EEG_CHUNK)
                for name, samples in sensors.items():
                    sender.send(name, samples[first : first + EEG_CHUNK])
        for event in events:
            take(event)
    # The end of the stream, and not later samples, releases the last ones.
    count = len(held_at) - EEG_HZ // 10
    return 1e3 * (np.array(held_at[:count]) - sent_at[:count]), np.vstack(pieces), fits_s


def embeddings():
    name, (thorax, abdomen), _ = read_leads()
    length = DURATION_S * RATE_HZ
    sensors = {"thorax": thorax[:length], "abdomen": abdomen[:length]}
    chunks = completing_chunks(sensors, Settings(refit_every_s=REFIT_EVERY_S), CHUNK)
    print(f"{name}, {DURATION_S} s in real time, {CHUNK} ms chunks, latency in ms")
    print(f"{'':32}{'windows':>8}{'median':>8}{'p99':>8}{'worst':>8}{'lost':>6}")
    for case in ("alone", "with --record and --state", "beside a flooding stream"):
        with tempfile.TemporaryDirectory() as folder:
            flags = ["--refit-every", REFIT_EVERY_S, "--picks", ""]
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
