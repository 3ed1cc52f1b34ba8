"""A matched filter for one heart, and the evidence that each of its peaks is a beat."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import maximum_filter1d, median_filter, uniform_filter1d

from streammlva.ecg.rhythm import Rhythm
from streammlva.manifold.dense.neighbours import windows_of

# The rate at which the preset works; lengths in samples here are for it.
RATE_HZ = 250.0
# Noise is judged from this many samples before each one, and after it.
NOISE_BEFORE, NOISE_AFTER = 150, 50
PEAK_WIDTH = 9
# The median of squared Gaussian noise, smoothed over a peak's width, as a share of its variance.
MEDIAN_TO_VARIANCE = 0.75
# The share of the reference's noise that is always assumed, however quiet the moment.
LASTING_NOISE = 0.2
# A beat's height varies by this share, with breathing and with where it falls between samples.
HEIGHT_SPREAD = 0.22
# A beat is expected to stand this many deviations above the noise, at least and at most. With the
# floor, noise that drowns the heart counts against it, and ends its rhythm.
FAINTEST, CLEAREST = 3.0, 12.0
# The share of noise that is artefact, and its scale: one spike alone must prove little.
ARTEFACT_SHARE, ARTEFACT_SCALE = 0.02, 2.5
MOST_EVIDENCE, LEAST_EVIDENCE = 10.0, -3.0
# Gaussian noise seldom gives a peak more evidence than this.
CLEAR_PEAK = 3.0
# Neighbours this many times as noisy as usual are within chance.
USUAL_SPREAD = 1.3


@dataclass(frozen=True)
class Detector:
    """A learnt heart.

    Attributes:
        shape: (length, channels), the mean beat.
        taps: (length, channels), the filter matched to it.
        height: The filter's usual output at a beat.
        noise: Its usual variance between beats.
        bank_power: The filter's output power at each row of the reference, in units of what a
            sample's neighbours usually show.
    """

    shape: np.ndarray
    taps: np.ndarray
    height: float
    noise: float
    bank_power: np.ndarray

    def excess_noise(self, neighbours: np.ndarray) -> np.ndarray:
        """What the common part leaves behind at each sample, in units of the usual noise."""
        return np.maximum(typical_of_neighbours(self.bank_power, neighbours) - USUAL_SPREAD, 0)


def typical_of_neighbours(values: np.ndarray, neighbours: np.ndarray) -> np.ndarray:
    """A little above the median, which the few neighbours that hold a beat do not move."""
    rank = int(0.6 * neighbours.shape[1])
    return np.sort(values[neighbours], axis=1)[:, rank]


def patches(signal: np.ndarray, length: int) -> np.ndarray:
    """(n, length * channels): the samples around each one."""
    padded = np.zeros((len(signal) + length - 1, signal.shape[1]), signal.dtype)
    padded[length // 2 :][: len(signal)] = signal
    return windows_of(padded, length).reshape(len(signal), -1)


def peak_power(output: np.ndarray) -> np.ndarray:
    # A running sum can round to just below 0 after an artefact.
    return np.maximum(uniform_filter1d(output * output, PEAK_WIDTH), 0)


def running_noise(output: np.ndarray) -> np.ndarray:
    size, origin = NOISE_BEFORE + NOISE_AFTER + 1, (NOISE_BEFORE - NOISE_AFTER) // 2
    return median_filter(peak_power(output), size, origin=origin) / MEDIAN_TO_VARIANCE


def variance(detector: Detector, running: np.ndarray, excess: np.ndarray | float) -> np.ndarray:
    noise = (1 - LASTING_NOISE) * running + (LASTING_NOISE + excess) * detector.noise
    return np.maximum(noise, (detector.height / CLEAREST) ** 2)


def candidates(
    output: np.ndarray, noise: np.ndarray, height: float
) -> tuple[np.ndarray, np.ndarray]:
    """A filter output's peaks, in fractional samples, and each one's log likelihood ratio."""
    deviation = np.sqrt(noise)
    score = output / deviation
    is_peak = (score >= maximum_filter1d(score, PEAK_WIDTH)) & (score > 0.3)
    at = np.flatnonzero(is_peak[1:-1]) + 1
    before, peak, after = score[at - 1], score[at], score[at + 1]
    expected = height / deviation[at]
    if_beat = np.minimum(_log_density(peak, expected), _log_density(peak, expected.clip(FAINTEST)))
    if_artefact = math.log(ARTEFACT_SHARE / ARTEFACT_SCALE) - 3 * np.log1p(
        (peak / ARTEFACT_SCALE) ** 2 / 5
    )
    evidence = np.minimum(if_beat - np.logaddexp(-0.5 * peak**2, if_artefact), MOST_EVIDENCE)
    vertex = (after - before) / (2 * np.maximum(2 * peak - before - after, 1e-12))
    worth = evidence > LEAST_EVIDENCE
    return (at + vertex)[worth], evidence[worth]


def _log_density(peak: np.ndarray, expected: np.ndarray) -> np.ndarray:
    spread = 1 + (HEIGHT_SPREAD * expected) ** 2
    return -0.5 * ((peak - expected) ** 2 / spread + np.log(spread))


def follow(
    rhythm: Rhythm, output: np.ndarray, noise: np.ndarray, height: float
) -> tuple[float, np.ndarray]:
    """The score and the rows of the best rhythm in a whole reference.

    Clear peaks that the rhythm leaves out count against it: random spikes all look alike too, and
    some of them always fall into step.
    """
    rows, evidence = candidates(output, noise, height)
    for row, nats in zip(rows.tolist(), evidence.tolist(), strict=True):
        rhythm.add(row / RATE_HZ, nats)
    score, links = rhythm.best(len(output) / RATE_HZ)
    beats = np.array([round(link.time_s * RATE_HZ) for link in links], dtype=np.int64)
    left_out = (np.abs(rows[:, None] - beats) > 2 * PEAK_WIDTH).all(axis=1)
    return score - np.maximum(evidence[left_out] - CLEAR_PEAK, 0).sum(), beats
