"""A matched filter for one heart, and the log-likelihood ratio (LLR) of each of its peaks."""

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter1d, rank_filter, uniform_filter1d

from streammlva.ecg import physiology
from streammlva.ecg.physiology import ADULT, CERTAIN, FETUS, LIKELY, MAX_LLR, RARE, RATE_HZ
from streammlva.ecg.rhythm import RhythmSearch
from streammlva.manifold.packing import stored_as
from streammlva.waveform.windows import windows_of

# Noise is judged over one of her cycles before each sample, and up to the next fetal beat after it.
NOISE_BEFORE, NOISE_AFTER = ADULT.cycle, FETUS.refractory
PEAK_WIDTH = FETUS.qrs // 2 + 1
# The median of squared Gaussian noise, smoothed over a peak's width, as a share of its variance.
MEDIAN_TO_VARIANCE = 0.75
# The weight of the reference's noise level against the running one, so that a lull fools nothing.
PRIOR_WEIGHT = 0.2
# A beat's height varies by this share, with breathing and with where it falls between samples.
HEIGHT_SPREAD = 0.22
# Bounds on a beat's expected height, in standard deviations of the noise. The highest peaks of
# noise reach the lower one, so peaks get negative LLRs when noise drowns the heart.
MIN_SNR, MAX_SNR = 2.3, 12.0
# Up to this many times the usual noise power at a sample's neighbours is put down to chance.
CHANCE_POWER = 1.3
# Within this many samples of her R peak a fetal peak may be her residue, so it proves next to
# nothing; and the separation may have taken part of it, so its height varies twice as much.
MASKED, MASKED_LLR = 12, 0.5
NO_BEATS = np.zeros(0, np.int64)


class Peaks(NamedTuple):
    """Candidate beats in time order: their fractional rows, and LLRs of beat against noise."""

    rows: np.ndarray = NO_BEATS
    llrs: np.ndarray = NO_BEATS


@dataclass(frozen=True)
class Detector:
    """A learnt heart.

    Attributes:
        shape: (length, channels), the mean beat.
        taps: (length, channels), the filter matched to it.
        height: The filter's usual output at a beat.
        noise: Its usual variance between beats.
        reference_power: The filter's output power at each row of the reference, relative to its
            usual level.
    """

    shape: np.ndarray
    taps: np.ndarray
    height: float
    noise: float
    reference_power: np.ndarray = field(metadata=stored_as("bank_power"))

    @property
    def snr(self) -> float:
        return self.height / math.sqrt(self.noise + 1e-30)

    @cached_property
    def timing_error_s(self) -> float:
        """The Cramér-Rao bound on timing a beat: the sharper and taller the peak, the less."""
        products = self.taps @ self.shape.T
        sharpness = 2 - (products.trace(1) + products.trace(-1)) / (products.trace() + 1e-30)
        return 1 / (RATE_HZ * self.snr * math.sqrt(max(sharpness, 1e-9)))

    def output(self, signal: np.ndarray) -> np.ndarray:
        """The product of the taps with each sample's patch, without forming the patches."""
        products = self.taps.dot(_padded(signal, len(self.taps)).T)
        diagonals = windows_of(products.ravel(), len(signal))[:: products.shape[1] + 1]
        return np.add.reduce(diagonals)

    def excess_noise(self, neighbours: np.ndarray) -> np.ndarray:
        """The power of the maternal residue at each sample, in units of the usual noise."""
        return excess_power(typical_of_neighbours(self.reference_power, neighbours))

    def variance(self, running: np.ndarray, excess: np.ndarray | float = 0.0) -> np.ndarray:
        noise = (1 - PRIOR_WEIGHT) * running + (PRIOR_WEIGHT + excess) * self.noise
        return np.maximum(noise, (self.height / MAX_SNR) ** 2)

    def peaks(
        self,
        output: np.ndarray,
        variance: np.ndarray,
        maternal_beats: np.ndarray = NO_BEATS,
        hiding: np.ndarray = NO_BEATS,
    ) -> Peaks:
        """The output's peaks, and the rows of `hiding`, where a beat may show no peak."""
        deviation = np.sqrt(variance)
        score = output / deviation
        is_peak = (score >= running_max(score, PEAK_WIDTH)) & (score > 0)
        found = is_peak.copy()
        found[hiding] = True
        at = found[1:-1].nonzero()[0] + 1
        before, peak, after = score[at - 1], score[at], score[at + 1]
        masked, expected = near(at, maternal_beats, MASKED), self.height / deviation[at]
        expected = np.array([expected, np.maximum(expected, MIN_SNR)])
        spread = 1 + ((1 + masked) * HEIGHT_SPREAD * expected) ** 2
        if_beat = -0.5 * ((peak - expected) ** 2 / spread + np.log(spread)).max(axis=0)
        # One spike alone must prove little.
        if_artefact = np.log(RARE * math.sqrt(2 * math.pi) * physiology.heavy_tailed(peak, MIN_SNR))
        llrs = if_beat - np.logaddexp(-0.5 * peak**2, if_artefact)
        llrs = np.minimum(llrs, np.where(masked, MASKED_LLR, MAX_LLR))
        vertex = (after - before) / (2 * np.maximum(2 * peak - before - after, 1e-12)) * is_peak[at]
        kept = llrs > -LIKELY
        return Peaks((at + vertex)[kept], llrs[kept])


def typical_of_neighbours(values: np.ndarray, neighbours: np.ndarray) -> np.ndarray:
    """The median over each sample's neighbours: the few that hold a beat don't move it."""
    theirs = values.take(neighbours)
    theirs.sort()
    return theirs[:, neighbours.shape[1] // 2]


def excess_power(relative: np.ndarray) -> np.ndarray:
    return np.maximum(relative - CHANCE_POWER, 0)


def patches(signal: np.ndarray, length: int) -> np.ndarray:
    """(n, length * channels): the samples around each one."""
    return windows_of(_padded(signal, length), length).reshape(len(signal), -1)


def _padded(signal: np.ndarray, length: int) -> np.ndarray:
    padded = np.zeros((len(signal) + length - 1, signal.shape[1]), signal.dtype)
    padded[length // 2 :][: len(signal)] = signal
    return padded


def around(signal: np.ndarray, beats: np.ndarray, length: int) -> np.ndarray:
    """(beats, length, ...): the samples centred on each beat."""
    return signal.take(beats[:, None] + np.arange(length) - length // 2, axis=0, mode="clip")


def near(times: np.ndarray, others: np.ndarray, reach: float) -> np.ndarray:
    """Whether each time has one of the sorted `others` within `reach`."""
    return others.searchsorted(times + reach) > others.searchsorted(times - reach)


def peak_power(output: np.ndarray) -> np.ndarray:
    power = output * output
    # A running sum can round to just below 0 after an artefact.
    return np.maximum(uniform_filter1d(power, PEAK_WIDTH, output=power), 0)


def running_noise(output: np.ndarray) -> np.ndarray:
    return running_quantile(peak_power(output), 0.5, NOISE_BEFORE, NOISE_AFTER) / MEDIAN_TO_VARIANCE


def running_quantile(values: np.ndarray, share: float, before: int, after: int) -> np.ndarray:
    size, out = before + after + 1, np.empty_like(values)
    return rank_filter(values, int(share * size), size, output=out, origin=(before - after) // 2)


def running_max(values: np.ndarray, size: int, origin: int = 0) -> np.ndarray:
    # Left to make its own output, SciPy takes longer over that than over the filter.
    return maximum_filter1d(values, size, output=np.empty_like(values), origin=origin)


def best_rhythm(
    heart: physiology.Physiology, peaks: Peaks, length: int
) -> tuple[float, np.ndarray]:
    """The score of the best rhythm in a reference of `length` samples, and its beats' rows.

    Clear peaks that the rhythm leaves out count against it, because among many random spikes
    some always fall into a rhythm.
    """
    # It starts at half the cost of a tracked one, so that a rough guess finds beats to refine.
    rhythm = RhythmSearch(heart, CERTAIN)
    rhythm.add(peaks.rows / RATE_HZ, peaks.llrs)
    score, path = rhythm.best(length / RATE_HZ)
    beats = np.array([beat.time_s * RATE_HZ for beat in path])
    left_out = peaks.llrs[~near(peaks.rows, beats, FETUS.qrs)]
    return score - np.maximum(left_out - LIKELY, 0).sum(), beats
