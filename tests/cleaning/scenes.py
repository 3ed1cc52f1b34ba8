"""Random signals of many kinds, and the ways in which one sensor can see another."""

import warnings

import numpy as np
from scipy import signal as sg

from streammlva import Cleaner, MLVAWarning, clean

COUNT = 3000
LATE = slice(COUNT // 2, None)
KINDS = ("white", "drift", "smooth", "rhythm", "pulses", "transients")


def source(random, kind, count=COUNT):
    """Of unit variance, at a random pace."""
    pace, noise = 0.01 * 10 ** random.random(), random.normal(size=count + 500)
    if kind == "drift":
        noise = np.cumsum(noise)
    elif kind == "smooth":
        noise = sg.sosfilt(sg.butter(4, 2 * pace, output="sos"), noise)
    elif kind == "rhythm":
        noise = sg.lfilter(*sg.iirpeak(2 * pace, 8), noise)
    elif kind == "pulses":
        cycles = np.cumsum(pace / 2 * (1 + sg.lfilter([0.03], [1, -0.98], noise)))
        noise = np.cos(np.pi * cycles) ** 40
    elif kind == "transients":
        noise = sg.lfilter([1], [1, pace - 1], np.abs(noise) * (random.random(len(noise)) < pace))
    return (noise[500:] - noise[500:].mean()) / noise[500:].std()


COUPLINGS = {
    "mixture": lambda x: x @ [0.8, -0.6],
    "delay": lambda x: np.append(np.zeros(170), x[:-170, 1]),
    "ringing": lambda x: sg.lfilter(*sg.iirpeak(0.12, 4), x[:, 0]),
    "slow response": lambda x: sg.lfilter([1], [1, -0.95], x[:, 0]),
    "product": lambda x: x[:, 0] * x[:, 1],
    "saturation": lambda x: np.tanh(2 * x[:, 0]),
}


def coupled(seed, coupling="mixture", kind="white", count=COUNT):
    """A sensor's own signal, that with a shared part three times as large, and the others."""
    random = np.random.default_rng(seed)
    own = source(random, kind, count)
    others = sg.lfilter([0.8], [1, -0.6], random.normal(size=(count, 2)), axis=0)
    shared = COUPLINGS[coupling](others)
    return own, own + 3 * shared / shared.std(), others


def live(signal, others, rate_hz=100, **options):
    cleaner = Cleaner(rate_hz, **options)
    return np.concatenate([cleaner.push(signal, others), cleaner.flush()])


def whole(signal, others, rate_hz=100, **options):
    with warnings.catch_warnings(action="ignore", category=MLVAWarning):
        return clean(signal, using=others, rate_hz=rate_hz, **options)


def error(found, truth, rows=LATE):
    """Relative to the truth, and means aside."""
    return np.nanstd((found - truth)[rows]) / truth.std()
