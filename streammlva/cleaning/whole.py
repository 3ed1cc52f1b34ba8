"""Cleans a whole recording, in which every sample has a future as well as a past."""

import warnings
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike

from streammlva.cleaning.arguments import checked_rate, paired
from streammlva.cleaning.bursts import Bursts
from streammlva.cleaning.calibration import Calibration, calibrate
from streammlva.cleaning.cascade import LASTING
from streammlva.cleaning.coupling import MAX_REACH
from streammlva.cleaning.estimates import Estimates
from streammlva.cleaning.flatness import without_flat_spells
from streammlva.cleaning.guard import guarded
from streammlva.cleaning.learner import Knowledge
from streammlva.cleaning.past import Past
from streammlva.cleaning.trust import gains_of
from streammlva.manifold.mlva import MLVAWarning

# A longer recording is cleaned in stretches, which bounds the memory. They fade into each other.
MAX_STRETCH, OVERLAP = 2**17, 2**11
# About how many samples it takes to prove a strong coupling.
NEEDED_SAMPLES = 200
# Filters that reach beyond a clip read this many predicted samples, and then the last of those.
MARGIN = 256


def clean(
    signal: ArrayLike, using: ArrayLike, rate_hz: float, *, bursts: bool = False
) -> np.ndarray:
    """The signal, in its own shape, less what the other sensors predict of it.

    Args:
        signal: (n,) or (n, channels). NaN is missing: it is not learnt from, and stays NaN.
        using: The other sensors at the same times, likewise.
        rate_hz: Only for messages. Every length comes from the signal.
        bursts: Take the shared part out only while it stands out.
    """
    rate_hz, (own, others) = checked_rate(rate_hz), paired(signal, using, whole=True)
    sound, others = without_flat_spells(own), without_flat_spells(others)
    shared, count = np.zeros(own.shape), own.shape[1]
    edges = np.linspace(0, count, -(-count // MAX_STRETCH) + 1).astype(int)
    for first, last in pairwise(edges):
        start, end = max(0, first - OVERLAP), min(count, last + OVERLAP)
        inputs, gate = others[:, start:end], np.ones(end - start)
        if bursts:
            inputs, gate = Bursts.of(inputs).keep(inputs, count)
        calibration, _ = calibrated(sound[:, start:end], inputs, MAX_REACH)
        if calibration is None:
            continue
        places = np.arange(start, end)
        rise = np.clip((places - start) / (2 * OVERLAP), 0, 1) if start else 1
        fall = np.clip((end - places) / (2 * OVERLAP), 0, 1) if end < count else 1
        shared[:, start:end] += calibration.shared * (gate * rise * fall)
    if not shared.any():
        warnings.warn(why_unchanged(sound, others, rate_hz), MLVAWarning, stacklevel=3)
    return (own - shared).T.reshape(np.shape(signal))


def calibrated(
    signal: np.ndarray, others: np.ndarray, ahead: int
) -> tuple[Calibration | None, Past]:
    past = enclosed(Past(len(signal), len(others)), signal, others)
    return calibrate(past, MARGIN, MARGIN + signal.shape[1], ahead), past


def frozen(knowledge: Knowledge, signal: np.ndarray, others: np.ndarray, ahead: int) -> np.ndarray:
    """The shared part of a clip, by the lesson and the trust that it has earned."""
    past, lesson, count = knowledge.past(), knowledge.lesson, signal.shape[1]
    learnt, start = past.end, past.end + MARGIN
    end = start + count
    lasting = Estimates(lesson, enclosed(past, signal, others), ahead, learnt)(start, end)[0]
    lasting *= gains_of(knowledge.records[LASTING])[:, None]
    return guarded(past.measured(start, end)[0], lasting, lesson.limits)


def enclosed(past: Past, signal: np.ndarray, others: np.ndarray) -> Past:
    """The past with a clip added, and a gap of `MARGIN` samples on each side of that."""
    past.append_gap(MARGIN, before=np.vstack([signal, others]))
    past.append(signal, others)
    past.append_gap(MARGIN)
    return past


def why_unchanged(signal: np.ndarray, others: np.ndarray, rate_hz: float) -> str:
    """A warning for (channels, n) samples from which nothing was taken out."""
    measured = ~np.isnan(signal).all(axis=0)
    known = int((measured & ~np.isnan(others).all(axis=0)).sum())
    if known >= NEEDED_SAMPLES:
        cause = "the other sensors predict nothing of it beyond chance"
    elif signal.shape[1] < NEEDED_SAMPLES:
        cause = (
            f"{signal.shape[1]} samples ({signal.shape[1] / rate_hz:.3g} s) are too short to learn "
            f"from, which takes {NEEDED_SAMPLES} or more. Fit a Cleaner on a longer recording"
        )
    elif measured.sum() < NEEDED_SAMPLES:
        cause = "it is flat or missing"
    else:
        cause = "the other sensors are flat or missing"
    return f"nothing was taken out, so the cleaned signal equals the input: {cause}"
