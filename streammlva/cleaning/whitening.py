"""Takes from a signal what its own past predicts, which leaves its innovations.

A smooth signal has far fewer independent values than samples, so any other smooth signal seems to
explain it. Its innovations are independent, and only a real coupling predicts them.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg
from scipy.ndimage import maximum_filter1d, minimum_filter1d, uniform_filter1d
from scipy.signal import lfilter

from streammlva.cleaning.filtering import convolve
from streammlva.waveform.periodicity import autocorrelate

# Each coefficient is estimated from this many samples, which adds 1 / this to the innovations.
SAMPLES_PER_COEFFICIENT, MIN_ORDER, MAX_ORDER = 24, 6, 256
# No band counts as quieter than this share of the mean power.
FLOOR = 1e-5
# A stretch whose power is more than this many times this quantile is an event, and not noise.
OUTLYING_POWER, USUAL, STRETCH = 2.0, 0.8, 16
# The whitener's inverse is this many times as long.
COLOUR_ORDERS = 4
# Channels share a whitener if it leaves at most this many times the power that their own would.
ALIKE, COMPARED_ORDER = 1.5, 64


@dataclass(frozen=True)
class Noise:
    """A prediction-error filter, and the median and deviation of each channel's innovations."""

    whitener: np.ndarray
    medians: np.ndarray
    deviations: np.ndarray

    @classmethod
    def of(
        cls, residual: np.ndarray, known: np.ndarray, sizes: np.ndarray, white: bool = False
    ) -> tuple["Noise", np.ndarray, np.ndarray]:
        """The noise of (c, n) rows, their `weighted` unit innovations, and the weights.

        Args:
            sizes: (c,) of what was subtracted, whose rounding error is no signal.
            white: Whether to take the spectrum for flat.
        """
        whitener = np.ones(1) if white else _whitener(_autocorrelations(residual).mean(axis=0))
        counted = minimum_filter1d(known.any(axis=0), MIN_ORDER)[len(whitener) - 1 :]
        innovations = convolve(residual, whitener)
        weights = _calm_weights(innovations, counted) * _taper(len(counted), len(counted) // 32)
        places = np.argsort(~counted, kind="stable")[
            : max(1, counted.sum()) : 1 + counted.sum() // 4096
        ]
        medians = np.median(innovations[:, places], axis=1)
        innovations = weighted(innovations, weights)
        samples = known[:, len(whitener) - 1 :] @ weights**2
        floor = FLOOR * (whitener @ whitener) * residual.var(axis=1) + (1e-9 * sizes) ** 2
        variances = np.vecdot(innovations, innovations) / np.maximum(samples, 1) + floor
        deviations = np.sqrt(np.where(variances > 0, variances, 1))
        return cls(whitener, medians, deviations), innovations / deviations[:, None], weights

    def colour(self) -> np.ndarray:
        """The taps that undo the whitener, faded out so that a drift is not summed for ever."""
        count = COLOUR_ORDERS * len(self.whitener)
        return (
            lfilter([1], self.whitener, np.eye(1, count)[0]) * _taper(2 * count, count // 2)[count:]
        )

    @classmethod
    def alone(cls, signal: np.ndarray) -> "Noise":
        """Of (c, n) rows from which nothing is subtracted, and in which NaN is missing."""
        known = ~np.isnan(signal)
        return cls.of(bridged(signal, known), known, np.zeros(len(signal)))[0]


def alike(rows: np.ndarray) -> list[np.ndarray]:
    """The numbers of the (c, n) rows, in groups that one whitener serves."""
    if len(rows) == 1:
        return [np.zeros(1, int)]
    lags = _autocorrelations(rows)[:, : COMPARED_ORDER + 1]
    whiteners = np.array([_whitener(row) for row in lags])
    both_sides = lags * np.where(np.arange(lags.shape[1]), 2, 1)
    left = autocorrelate(whiteners, lags.shape[1]) @ both_sides.T
    # A whitener fits its own row better than it fits the truth, by chance.
    serves = left <= ALIKE * (1 + 2 * lags.shape[1] / rows.shape[1]) * left.diagonal()
    serves &= serves.T
    groups, waiting = [], np.ones(len(rows), bool)
    while waiting.any():
        members = serves[((serves & waiting).sum(axis=1) * waiting).argmax()] & waiting
        groups.append(np.flatnonzero(members))
        waiting &= ~members
    return groups


def bridged(rows: np.ndarray, known: np.ndarray) -> np.ndarray:
    """The rows with straight lines over what is not known. A step would ring through the filter."""
    if known.all():
        return rows
    bridges, places = np.zeros(rows.shape), np.arange(rows.shape[1])
    for bridge, row, kept in zip(bridges, rows, np.broadcast_to(known, rows.shape), strict=True):
        if kept.all():
            bridge[:] = row
        elif kept.any():
            bridge[:] = np.interp(places, places[kept], row[kept])
    return bridges


def continuation(rows: np.ndarray, count: int) -> np.ndarray:
    """(c, count) what the past of (c, n) rows predicts of their next samples."""
    known = ~np.isnan(rows)
    if rows.shape[1] <= 2 * MIN_ORDER:
        return np.nan_to_num(rows[:, -1:]).repeat(count, axis=1)
    rows = bridged(rows, known)
    means, guesses = rows.mean(axis=1, keepdims=True), np.zeros((len(rows), count))
    for guess, row, lags in zip(guesses, rows - means, _autocorrelations(rows), strict=True):
        whitener = _whitener(lags)
        state = lfilter(-whitener[1:], 1, row[-len(whitener) :], zi=np.zeros(len(whitener) - 2))
        guess[:] = lfilter([1], whitener, guess, zi=np.append(state[0][-1], state[1]))[0]
    return guesses + means


def weighted(rows: np.ndarray, weights: np.ndarray) -> np.ndarray:
    return (rows - (rows @ weights**2 / (weights @ weights + 1e-300))[:, None]) * weights


def _autocorrelations(rows: np.ndarray) -> np.ndarray:
    """(c, order + 1), each 1 at lag 0."""
    count = rows.shape[1]
    order = int(np.clip(count // SAMPLES_PER_COEFFICIENT, MIN_ORDER, MAX_ORDER))
    low, middle, high = np.quantile(rows[:, :: 1 + count // 1024], [0.01, 0.5, 0.99], axis=1)
    centred = rows - middle[:, None]
    # One spike would make any spectrum white.
    reach = np.where(high > low, 2 * (high - low), np.inf)[:, None]
    lags = autocorrelate(
        weighted(centred.clip(-reach, reach), _taper(count, count // 8)), order + 1
    )
    lags /= lags[:, :1] + 1e-300
    lags[:, 0] = 1 + FLOOR
    return lags


def _whitener(autocorrelation: np.ndarray) -> np.ndarray:
    """By the Yule-Walker equations."""
    return np.append(1, -linalg.solve_toeplitz(autocorrelation[:-1], autocorrelation[1:]))


def _taper(count: int, ramp: int) -> np.ndarray:
    taper, rise = np.ones(count), np.sin(np.pi / 2 * (np.arange(ramp) + 0.5) / max(ramp, 1)) ** 2
    taper[:ramp], taper[count - ramp :] = rise, rise[::-1]
    return taper


def _calm_weights(innovations: np.ndarray, counted: np.ndarray) -> np.ndarray:
    """(n,) amplitudes that bring the loud stretches of (c, n) innovations down to the usual."""
    if not counted.any():
        return np.zeros(len(counted))
    power = np.square(weighted(innovations, counted.astype(float)))
    places = np.flatnonzero(counted)[:: 1 + len(counted) // 512]
    around = power[:, (places[:, None] - np.arange(STRETCH)).clip(0)].mean(axis=2)
    usual = np.maximum(np.quantile(around, USUAL, axis=1), FLOOR * power.mean(axis=1)) + 1e-300
    excess = uniform_filter1d(1 / usual @ power, STRETCH) / (len(power) * OUTLYING_POWER)
    calm = np.maximum(maximum_filter1d(excess, STRETCH), 1) ** -0.5
    return counted * uniform_filter1d(calm, STRETCH)
