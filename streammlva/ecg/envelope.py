"""The QRS envelope, in which the mother's beats show whatever their shape."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.ndimage import convolve1d, uniform_filter1d

from streammlva.ecg.detector import around, running_max, running_quantile
from streammlva.ecg.physiology import ADULT, CERTAIN
from streammlva.waveform.windows import windows_of

# Samples over which the envelope is smoothed.
QRS = ADULT.qrs // 2 + 1
# A Gaussian's slope, which passes 8 to 25 Hz, where normal and ventricular beats are alike in size.
_TIME = (np.arange(QRS) - QRS // 2) / 2.7
_SLOPE = _TIME * np.exp(-(_TIME**2) / 2)
# These samples before a beat hold no other of hers: only P waves, the fetus, machines and noise.
BEFORE = np.arange(ADULT.qrs, ADULT.refractory)
# A beat exceeds, by this margin, what lies there before most beats.
MARGIN, MOST = 1.7, 0.8
# No beat of hers is below this share of her usual one. A background above it is motion.
MIN_SHARE = 0.25
# The background is what the envelope mostly exceeds, over this many samples before and after.
BACKGROUND_BEFORE, BACKGROUND_AFTER = 2 * ADULT.cycle, ADULT.qrs
# A peak this many times the background is no part of it. Electrode motion reaches about five.
PROMINENCE = 6.0


@dataclass(frozen=True)
class QrsEnvelope:
    """`weights` sum the leads' power so that her usual beat is 1; no beat is below `threshold`."""

    weights: np.ndarray
    threshold: float

    @classmethod
    def fit(cls, signal: np.ndarray, beats: np.ndarray) -> Self:
        power = _power(signal)
        usual = np.median(around(power, beats, ADULT.qrs).max(axis=1), axis=0)
        before = power.take(beats[:, None] - BEFORE, axis=0, mode="clip")
        floor = usual.max() / (2 * PROMINENCE) ** 2 + 1e-30
        weights = 1 / (np.quantile(before.max(axis=1), MOST, axis=0) + floor)
        weights /= usual @ weights or 1.0
        others = np.sqrt(np.quantile((before @ weights).max(axis=1), MOST))
        return cls(weights, max(MIN_SHARE, MARGIN * float(others)))

    def level(self, signal: np.ndarray) -> np.ndarray:
        return np.sqrt(_power(signal) @ self.weights)

    def calm(self, signal: np.ndarray, clean: np.ndarray) -> float:
        """The evidence that the beats stand above a background with no motion in it; else 0."""
        levels = running_quantile(self.level(signal), 1 - MOST, BACKGROUND_BEFORE, BACKGROUND_AFTER)
        background = np.median(levels[clean]) + 1e-30
        return max(-CERTAIN * math.log2(PROMINENCE * background), 0)

    def beats(self, level: np.ndarray) -> tuple[np.ndarray, float]:
        """The rows of the peaks that can only be hers, and the background at the end."""
        # Within 0.36 s of a beat, a peak under half its size is its T wave (Pan and Tompkins).
        recent = running_max(level, ADULT.cycle // 2 + 1, origin=ADULT.cycle // 2 // 2)
        is_peak = level >= running_max(level, 2 * ADULT.qrs - 1)
        rows = (is_peak & (level > np.maximum(recent / 2, self.threshold))).nonzero()[0]
        background = _background_at(level, np.concatenate([rows, [-1]]))
        return rows[level[rows] > PROMINENCE * background[:-1]], float(background[-1])


def _background_at(level: np.ndarray, rows: np.ndarray) -> np.ndarray:
    size = BACKGROUND_BEFORE + 1 + BACKGROUND_AFTER
    if len(level) < size:
        return np.full(len(rows), np.quantile(level, 1 - MOST))
    ends = level[:BACKGROUND_BEFORE][::-1], level[-BACKGROUND_AFTER:][::-1]
    nearby, rank = (
        windows_of(np.concatenate([ends[0], level, ends[1]]), size)[rows],
        int((1 - MOST) * size),
    )
    nearby.partition(rank)
    return nearby[:, rank]


def _power(signal: np.ndarray) -> np.ndarray:
    power = convolve1d(signal, _SLOPE, axis=0, output=np.empty(signal.shape), mode="nearest")
    power *= power
    return np.maximum(uniform_filter1d(power, QRS, axis=0, output=power), 0)
