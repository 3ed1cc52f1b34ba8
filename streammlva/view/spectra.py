"""Power spectra of a record of any length, in bounded memory."""

import numpy as np
from scipy.signal import get_window

# Three decades of frequency, whatever the rate.
SEGMENT = 4096
# Equally wide on a logarithmic axis: about ten to an octave.
_EDGES = np.unique(np.geomspace(1, SEGMENT // 2 + 1, 120).round().astype(int))
_FEWEST_SAMPLES = 8


class Spectra:
    """Welch's mean over half-overlapping segments; with `recent`, only the last two segments."""

    def __init__(self, rate_hz: float, *, recent: bool = False) -> None:
        self._rate_hz, self._recent = rate_hz, recent
        self._open: np.ndarray | None = None
        self._power, self._weight = np.zeros(1), np.zeros(1)
        self._longest = 0

    def add(self, rows: np.ndarray) -> None:
        """The next (channels, n) samples, with NaN in gaps."""
        rows = rows if self._open is None else np.hstack([self._open, rows])
        while rows.shape[1] >= SEGMENT:
            power, weight = _periodogram(rows[:, :SEGMENT])
            self._power = power if self._recent else self._power + power
            self._weight = weight if self._recent else self._weight + weight
            rows, self._longest = rows[:, SEGMENT // 2 :], SEGMENT
        self._open = rows.copy()

    def value(self) -> tuple[np.ndarray, np.ndarray]:
        """Each band's frequency, and the (channels, bands) power per hertz."""
        rows = np.zeros((0, 0)) if self._open is None else self._open
        if rows.shape[1] < _FEWEST_SAMPLES:
            return np.zeros(0), np.zeros((len(rows), 0))
        power, weight = _periodogram(rows)
        density = 2 * (self._power + power) / np.maximum(self._weight + weight, 1e-300)
        bins = (_EDGES[:-1] + _EDGES[1:] - 1) / 2
        # Under two cycles a segment, the taper decides the power and not the signal.
        resolved = bins >= 2 * SEGMENT / max(self._longest, rows.shape[1])
        return bins[resolved] * self._rate_hz / SEGMENT, density[:, resolved] / self._rate_hz


def _periodogram(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mean power in each band, and the taper's energy on the samples that were there."""
    known, rows = np.isfinite(rows), rows.copy()
    steps = np.arange(rows.shape[1])
    # A bridge adds less power to a gap's edges than zeros would.
    for k in np.flatnonzero(~known.all(axis=1)):
        rows[k] = np.interp(steps, steps[known[k]], rows[k, known[k]]) if known[k].any() else 0
    taper = get_window("hann", len(steps))
    rows -= (rows @ taper / taper.sum())[:, None]
    power = np.abs(np.fft.rfft(rows * taper, SEGMENT)) ** 2
    bands = np.add.reduceat(power, _EDGES[:-1], axis=1) / np.diff(_EDGES)
    return bands, (known @ taper**2)[:, None]
