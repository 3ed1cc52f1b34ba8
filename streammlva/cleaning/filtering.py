"""Convolution and correlation of many rows at once."""

from collections.abc import Callable

import numpy as np
from scipy import fft

from streammlva.waveform.windows import windows_of

# Up to this many products of a lag and a sample, a transform is not worth its cost.
DIRECT_PRODUCTS = 2**14
# Nor is it for this many samples through one filter.
DIRECT_SAMPLES = 64
# More values than this are filtered in pieces, since fresh memory costs more than the transform.
LARGE = 2**18


def convolve(rows: np.ndarray, taps: np.ndarray) -> np.ndarray:
    """(..., n - m + 1) rows through (..., m) filters, where those overlap them fully."""
    length, count = taps.shape[-1], rows.shape[-1]
    if length == 1:
        return rows * taps
    if length <= 16 and taps.ndim == 3:
        return (windows_of(rows, length, 1) @ taps[:, 0, ::-1].T).transpose(2, 0, 1)
    if taps.ndim == 1 and count - length < DIRECT_SAMPLES:
        return np.vecdot(windows_of(rows, length, 1), taps[::-1].copy())
    if taps.ndim == 1 and rows.ndim == 2 and (step := _step(len(rows), length)) < count - length:
        return _in_pieces(lambda piece: convolve(piece, taps), rows, len(rows), length, step)
    size = fft.next_fast_len(count, real=True)
    return fft.irfft(fft.rfft(rows, size) * fft.rfft(taps, size), size)[..., length - 1 : count]


class Filters:
    """(c, r, m) filters, each channel of which sums r rows."""

    def __init__(self, taps: np.ndarray) -> None:
        self._taps, self.length = taps, taps.shape[2]
        self._spectra: dict[int, np.ndarray] = {}

    def __call__(self, rows: np.ndarray) -> np.ndarray:
        """(c, n - m + 1) from (r, n)."""
        length, count = self.length, rows.shape[1] - self.length + 1
        if length * count <= DIRECT_PRODUCTS:
            lagged = windows_of(rows, length, 1)[..., ::-1].mT
            return self._taps.reshape(len(self._taps), -1) @ lagged.reshape(-1, count)
        if (step := _step(max(self._taps.shape[:2]), length)) < count:
            return _in_pieces(self, rows, len(self._taps), length, step)
        size = 1 << (length - 2 + min(count, max(2 * length, 256))).bit_length()
        # Read once: a lesson in the background uses these filters too.
        if (responses := self._spectra.get(size)) is None:
            responses = fft.rfft(self._taps, size).transpose(2, 0, 1).copy()
            self._spectra = {size: responses}
        spectra = fft.rfft(_blocks(rows, size, size - length + 1, count)).transpose(2, 0, 1)
        mixed = (responses @ spectra.copy()).transpose(1, 2, 0)
        return fft.irfft(mixed, size)[..., length - 1 :].reshape(len(self._taps), -1)[:, :count]


class Correlator:
    """Correlates rows with these (b, n) early ones, at the lags from `first` to before `end`."""

    def __init__(self, early: np.ndarray, first: int, end: int) -> None:
        self._lags, count = end - first, early.shape[-1]
        self._size = fft.next_fast_len(self._lags - 1 + min(count, max(self._lags, 256)), real=True)
        self._step = self._size - self._lags + 1
        blocks = _blocks(extract(early, 1 - end, count - first), self._size, self._step, count)
        self._spectra = fft.rfft(blocks).transpose(2, 1, 0).copy()

    def __call__(self, late: np.ndarray) -> np.ndarray:
        """(a, b, lags) sums over t of late[a, t] early[b, t - lag]."""
        own = fft.rfft(_blocks(late, self._step, self._step, late.shape[-1]), self._size).conj()
        products = (own.transpose(2, 0, 1).copy() @ self._spectra).transpose(1, 2, 0)
        return fft.irfft(products.copy(), self._size)[..., self._lags - 1 :: -1]


def extract(rows: np.ndarray, start: int, end: int, fill: float = 0.0) -> np.ndarray:
    """A copy of the columns from `start` to `end`, with `fill` where there are none."""
    piece = np.full((*rows.shape[:-1], end - start), fill, rows.dtype)
    first, last = max(start, 0), min(end, rows.shape[-1])
    if last > first:
        piece[..., first - start : last - start] = rows[..., first:last]
    return piece


def _step(channels: int, length: int) -> int:
    return max(LARGE // channels, 8 * length)


def _in_pieces(
    apply: Callable[[np.ndarray], np.ndarray],
    rows: np.ndarray,
    channels: int,
    length: int,
    step: int,
) -> np.ndarray:
    result = np.empty((channels, rows.shape[1] - length + 1))
    for start in range(0, result.shape[1], step):
        result[:, start : start + step] = apply(rows[:, start : start + step + length - 1])
    return result


def _blocks(rows: np.ndarray, size: int, step: int, count: int) -> np.ndarray:
    """The pieces of `size` that start at each multiple of `step` below `count`."""
    padded = extract(rows, 0, (count - 1) // step * step + size)
    return windows_of(padded, size, 1)[..., ::step, :]
