"""Small signals that a daemon fits quickly."""

import time

import numpy as np

RATE_HZ = 200
RATES = {"a": RATE_HZ, "b": RATE_HZ}


def wave(sensor, times_s, channels=1):
    """One rhythm that all sensors see, each in its own shape, and one of the sensor's own."""
    own = sum(sensor.encode()) % 7
    phase = 2 * np.pi * 1.13 * times_s[:, None] + np.arange(channels)
    common = np.sin(phase + own) + 0.5 * np.sin(2 * phase)
    return common + 0.3 * np.sin(2 * np.pi * (3.1 + 0.77 * own) * times_s[:, None])


def samples(sensor, from_s, to_s, rate_hz=RATE_HZ, channels=1):
    return wave(
        sensor, np.arange(round(from_s * rate_hz), round(to_s * rate_hz)) / rate_hz, channels
    )


def feed(sender, from_s, to_s, sensors="ab", chunk_s=0.5, live=False):
    """Send a span, with each chunk's index; `live` sends it in real time."""
    started = time.monotonic()
    for start_s in np.arange(from_s, to_s - 1e-9, chunk_s):
        end_s = min(start_s + chunk_s, to_s)
        if live:
            time.sleep(max(0, started + end_s - from_s - time.monotonic()))
        for name in sensors:
            sender.send(name, samples(name, start_s, end_s), index=round(start_s * RATE_HZ))
