"""Dense neighbours: the common variable finds them, then each slides to its best alignment.

On the hop grid alone a sharp feature is misaligned by up to half a hop, and subtracting it leaves
more behind than a weak specific signal amounts to.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.ndimage import minimum_filter1d
from scipy.signal import resample_poly

# Enough to average away what each neighbour sees alone, and most cycles of a 30 s reference.
NEIGHBOURS = 24
# Places per sample at which a neighbour may lie; the linear fit absorbs the rest.
FRACTIONS = 4
# The common variable is known this many times per window length.
PLACES_PER_WINDOW = 16
# A neighbour may slide this share of a window from where the common variable put it.
REACH = 1 / 12


def windows_of(array: np.ndarray, length: int, axis: int = 0) -> np.ndarray:
    """A view in which `axis` becomes two: the window's start, and the place within the window.

    NumPy's `sliding_window_view` spends longer on its checks than one window takes to fit.
    """
    array = np.ascontiguousarray(array)
    shape = (*array.shape[:axis], array.shape[axis] - length + 1, length, *array.shape[axis + 1 :])
    strides = array.strides[: axis + 1] + array.strides[axis:]
    return np.ndarray(shape, array.dtype, array, strides=strides)


def taper(length: int) -> np.ndarray:
    return np.hanning(length + 2)[1:-1]


def reach(length: int) -> int:
    return max(2, round(REACH * length))


def places(n_samples: int, length: int) -> np.ndarray:
    """Starts of the reference windows that have room to slide."""
    margin = reach(length) + 1
    return np.arange(margin, n_samples - length - margin, max(1, length // PLACES_PER_WINDOW))


@dataclass(frozen=True)
class Bank:
    """The reference signal, from which neighbours are drawn.

    Attributes:
        signal: (n, channels).
        guide_mix: (channels, guides), the mixtures of channels on which neighbours are aligned.
        common: (places, n_common), the common variable at each of `places`.
        usable: (places,), False where the window is spoilt.
        numbers: (n,), each sample's number in its stream.
    """

    signal: np.ndarray
    guide_mix: np.ndarray
    length: int
    common: np.ndarray
    usable: np.ndarray
    numbers: np.ndarray

    @cached_property
    def _places(self) -> np.ndarray:
        return places(len(self.signal), self.length)

    @cached_property
    def _place_numbers(self) -> np.ndarray:
        return self.numbers[self._places]

    @cached_property
    def _toeplitz(self) -> np.ndarray:
        """Indexes a padded window so that each column holds it at one shift."""
        slide = reach(self.length)
        return np.arange(self.length + 2 * slide)[:, None] + 2 * slide - np.arange(2 * slide + 1)

    @cached_property
    def _fine_signal(self) -> np.ndarray:
        """The signal at every fraction of a sample: (fraction, n, channels)."""
        fine = resample_poly(self.signal, FRACTIONS, 1, axis=0, window=("kaiser", 8.0))
        return fine.reshape(len(self.signal), FRACTIONS, -1).transpose(1, 0, 2).copy()

    @cached_property
    def _fine_guides(self) -> np.ndarray:
        return self._fine_signal @ self.guide_mix

    @cached_property
    def _guide(self) -> np.ndarray:
        return np.ascontiguousarray((self.signal @ self.guide_mix).T)

    @cached_property
    def _weights(self) -> np.ndarray:
        return taper(self.length) ** 2

    @cached_property
    def _energy(self) -> np.ndarray:
        return np.correlate((self._guide**2).sum(axis=0), self._weights, "valid")

    @cached_property
    def _norms(self) -> np.ndarray:
        return np.where(self.usable, (self.common**2).sum(axis=1), np.inf)

    def nearest(self, common: np.ndarray, numbers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each window's neighbours, at most one from each pass through its common state.

        Args:
            common: (m, n_common).
            numbers: (m,), each window's first sample. A neighbour that overlaps it is left out,
                since it would hold the same specific signal.

        Returns:
            (m, NEIGHBOURS) starts, and whether each is a true neighbour or only fills the row.
        """
        distance = self._norms - 2 * common @ self.common.T
        passes = distance <= minimum_filter1d(distance, PLACES_PER_WINDOW - 1, axis=1)
        apart = np.abs(self._place_numbers - numbers[:, None]) >= self.length
        distance = np.where(passes & apart, distance, np.inf)
        chosen = np.argpartition(distance, NEIGHBOURS, axis=1)[:, :NEIGHBOURS]
        found = np.isfinite(distance[np.arange(len(chosen))[:, None], chosen])
        return self._places[chosen], found

    def align(self, guides: np.ndarray, starts: np.ndarray) -> np.ndarray:
        """Slide neighbours onto (m, guides, length) windows; gives their starts in fractions."""
        slide, length = reach(self.length), self.length
        span, shifts = self._toeplitz.shape
        padded = np.zeros((*guides.shape[:2], length + 4 * slide))
        padded[..., 2 * slide : -2 * slide] = guides * self._weights
        shifted = padded.take(self._toeplitz, axis=2)
        stretches = windows_of(self._guide, span, axis=1)[:, starts - slide]
        overlap = (stretches.transpose(1, 0, 2, 3) @ shifted).sum(axis=1)
        misfit = windows_of(self._energy, shifts)[starts - slide] - 2 * overlap
        best = misfit[..., 1:-1].argmin(axis=2) + 1
        before, at, after = misfit.reshape(-1, shifts)[
            np.arange(best.size), best.ravel() + np.array([[-1], [0], [1]])
        ]
        curvature = before - 2 * at + after
        vertex = (before - after) / (2 * np.maximum(curvature, np.abs(before - after) / 2) + 1e-30)
        exact = starts - slide + best + vertex.reshape(best.shape)
        return np.rint(exact * FRACTIONS).astype(np.int64)

    def cut_signal(self, fine_starts: np.ndarray, offset: int, count: int) -> np.ndarray:
        """(m, NEIGHBOURS, count, channels), from `offset` in each neighbour."""
        return _cut(self._fine_signal, fine_starts, offset, count)

    def cut_guides(self, fine_starts: np.ndarray, offset: int, count: int) -> np.ndarray:
        return _cut(self._fine_guides, fine_starts, offset, count)


def _cut(fine: np.ndarray, fine_starts: np.ndarray, offset: int, count: int) -> np.ndarray:
    whole, fraction = np.divmod(fine_starts, FRACTIONS)
    return windows_of(fine, count, axis=1)[fraction, whole + offset]
