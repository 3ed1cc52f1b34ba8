"""Measures that tell what a train of beats is: a heart, which heart, a machine or a muscle."""

import math

import numpy as np
from scipy.ndimage import uniform_filter1d
from scipy.signal.windows import tukey

from streammlva.ecg.detector import PEAK_WIDTH, around, near
from streammlva.ecg.physiology import ADULT, ADULT_HZ, FETUS, RATE_HZ
from streammlva.waveform.covariance import whitener

# Samples around a beat whose spectrum is taken: its QRS complex, and room for a taper.
_SPAN = ADULT.qrs + PEAK_WIDTH
_HZ = np.fft.rfftfreq(2 * _SPAN, 1 / RATE_HZ)
_ADULT_BAND = np.abs(_HZ - ADULT_HZ) < ADULT_HZ / 2
# The steadiest heart strays from a fixed period by this many times the error of timing it.
STEADIEST = 2.5
# However clear a pulse is, it is timed no better than to a tenth of a sample.
MIN_ERROR_S = 0.1 / RATE_HZ
# Successive beats stray together, so it takes this many to tell anything new.
BEATS_ALIKE = 4
# A P wave's height as a share of its QRS complex's, and in standard errors of the mean beat.
P_WAVE_SHARE, P_WAVE_ERRORS = (0.03, 0.3), 8
# The odds that a beat of hers keeps to one phase of her cycle; and that another heart's does not.
LOCKED_ODDS = 4.0


class Spectrum:
    """The power spectrum, over all leads, of what the beats have in common."""

    def __init__(self, signal: np.ndarray, beats: np.ndarray) -> None:
        shapes = around(signal, beats, _SPAN) * tukey(_SPAN)[:, None]
        energy = (shapes**2).sum(axis=(1, 2)) + 1e-30
        weights = 1 / np.maximum(energy, np.median(energy))
        spectra = np.fft.rfft(shapes * (weights / weights.sum())[:, None, None], 2 * _SPAN, axis=1)
        # Products of different beats only: a beat times itself would add its noise.
        own = (np.abs(spectra) ** 2).sum(axis=(0, 2))
        power = ((np.abs(spectra.sum(axis=0)) ** 2).sum(axis=1) - own).clip(0) + 1e-30
        # The narrower a complex, the higher its centroid, and the less of it in an adult's band.
        self.centroid_hz = float(power @ _HZ / power.sum())
        self.size = math.sqrt(power[_ADULT_BAND].sum())
        # The size of the beats with their noise, whether or not they are alike.
        self.full_size = math.sqrt(len(beats) * own[_ADULT_BAND].sum() + 1e-30)


def best_lead(signal: np.ndarray, shape: np.ndarray) -> np.ndarray:
    """(n, 1): the mixture of leads in which a beat's `shape` stands highest above all else."""
    whiten = whitener(signal.T @ signal)
    return signal @ whiten @ np.linalg.svd(shape @ whiten)[2][:1].T


def repeatability(output: np.ndarray, beats: np.ndarray) -> float:
    """The share of the beats' energy that is one short shape, in a matched filter's output.

    It is near 1 for a QRS complex. Muscle bursts differ each time, and a ripple is not short.
    """
    length, cleared = FETUS.refractory, output.copy()
    mean = np.median(around(output, beats, length), axis=0)
    core = around(mean, np.array([length // 2]), FETUS.qrs + 1)[0]
    cleared[around(np.arange(len(output)), beats, length)] -= mean
    power = uniform_filter1d(cleared**2, len(core))
    between = np.median(power[(beats[1:] + beats[:-1]) // 2])
    scatter = max(0, np.median(power[beats]) - between) * len(core)
    return float(core @ core / (mean @ mean + scatter + 1e-30))


def clock_llr(beats_s: np.ndarray, error_s: float) -> float:
    """The evidence that the beats keep to one fixed period, within the error of timing them.

    Spans of many periods are then as exact as one, whereas a heart drifts. Medians pass over the
    pulses that are missed, or mistimed by what they fall on.
    """
    if len(beats_s) < 2 * BEATS_ALIKE:
        return 0.0
    spans_s, period_s = (beats_s[:, None] - beats_s).ravel(), _median(np.diff(beats_s))
    spans_s = spans_s[spans_s > period_s / 2]
    periods = np.rint(spans_s / period_s)
    off_s = _median(np.abs(spans_s - periods * _median(spans_s / periods)))
    stray = off_s / math.hypot(error_s, MIN_ERROR_S)
    return len(beats_s) / BEATS_ALIKE * math.log(STEADIEST / max(stray, 1))


def _median(values: np.ndarray) -> float:
    """NumPy's own spends most of its time on checks."""
    ordered = np.sort(values)
    return float(ordered[len(values) // 2] + ordered[(len(values) - 1) // 2]) / 2


def p_wave(lead: np.ndarray, beats: np.ndarray) -> float:
    """Over 1 if a small, slow wave comes 50 to 130 ms before the beats. None heralds a pulse."""
    shapes = around(lead[:, 0], beats, 2 * ADULT.qrs)
    early, mean = slice(FETUS.qrs + 2), shapes.mean(axis=0)
    # A mean over a cycle of the mains also takes out the ringing of its notch.
    before = uniform_filter1d(shapes, round(RATE_HZ / 50), axis=1)[:, early]
    low, high = np.multiply(P_WAVE_SHARE, np.ptp(mean)) + 1e-30
    error = before.std(axis=0).mean() / math.sqrt(len(beats))
    # The start of a long pulse is large, and would look small only once smoothed.
    small = high / (np.ptp(mean[early]) + 1e-30)
    return float(min(np.ptp(before.mean(axis=0)) / max(low, P_WAVE_ERRORS * error), small))


def locked_llr(beats: np.ndarray, maternal_beats: np.ndarray, every_beat: bool = False) -> float:
    """The evidence that the beats keep to one phase of her cycle: one to a cycle, or every one."""
    offsets = (beats[:, None] - maternal_beats).ravel()
    offsets = np.sort(offsets[np.abs(offsets) < ADULT.cycle])
    together = np.searchsorted(offsets, offsets + FETUS.qrs / 2) - np.arange(len(offsets))
    cycles = near(maternal_beats, beats, ADULT.cycle / 2).sum() + 1
    count = len(beats) if every_beat else min(len(beats), cycles)
    return math.log(LOCKED_ODDS) * float(2 * together.max(initial=0) - count)
