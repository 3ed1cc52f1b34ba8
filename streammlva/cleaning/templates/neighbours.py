"""Neighbours of a window: the common variable finds them, then each slides into alignment.

On the hop grid alone a sharp feature is misaligned by up to half a hop, and subtracting it leaves
more behind than a weak specific signal amounts to.
"""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy.ndimage import minimum_filter1d
from scipy.signal import resample_poly

from streammlva.manifold.packing import stored_as
from streammlva.waveform.windows import filtered, taper, windows_of

# Enough to average away what each neighbour sees alone, and most cycles of a 30 s reference.
NEIGHBOURS = 24
# Neighbours are aligned to this fraction of a sample; the linear fit absorbs the rest.
UPSAMPLING = 4
# The common variable is known this many times per window length.
STARTS_PER_WINDOW = 16
# A neighbour may slide this share of a window from where the common variable put it.
MAX_SHIFT = 1 / 12


def max_shift(length: int) -> int:
    return max(2, round(MAX_SHIFT * length))


def candidate_starts(n_samples: int, length: int) -> np.ndarray:
    """Starts of the reference windows that have room to slide."""
    margin = max_shift(length) + 1
    return np.arange(margin, n_samples - length - margin, max(1, length // STARTS_PER_WINDOW))


@dataclass(frozen=True)
class TemplateLibrary:
    """The reference signal, from which neighbours are drawn.

    Attributes:
        signal: (n, channels).
        spatial_filters: (channels, r), give the regressors, on which neighbours align.
        common: (starts, n_common), the common variable at each of `candidate_starts`.
        usable: (starts,), False where the window is spoilt.
        indices: (n,), each sample's index in its stream.
        high_pass: The layout's, for the regressors.
    """

    signal: np.ndarray
    spatial_filters: np.ndarray = field(metadata=stored_as("guide_mix"))
    length: int
    common: np.ndarray
    usable: np.ndarray
    indices: np.ndarray = field(metadata=stored_as("numbers"))
    high_pass: np.ndarray | None = None

    @cached_property
    def _starts(self) -> np.ndarray:
        return candidate_starts(len(self.signal), self.length)

    @cached_property
    def _start_indices(self) -> np.ndarray:
        return self.indices[self._starts]

    @cached_property
    def _fine_signal(self) -> np.ndarray:
        """The upsampled signal: (fraction of a sample, n, channels)."""
        fine = resample_poly(self.signal, UPSAMPLING, 1, axis=0, window=("kaiser", 8.0))
        return fine.reshape(len(self.signal), UPSAMPLING, -1).transpose(1, 0, 2).copy()

    @cached_property
    def _fine_regressors(self) -> np.ndarray:
        return filtered(self._fine_signal @ self.spatial_filters, self.high_pass, axis=1)

    @cached_property
    def _regressors(self) -> np.ndarray:
        return np.ascontiguousarray(filtered(self.signal @ self.spatial_filters, self.high_pass).T)

    @cached_property
    def _weights(self) -> np.ndarray:
        return taper(self.length) ** 2

    @cached_property
    def _energy(self) -> np.ndarray:
        return np.correlate((self._regressors**2).sum(axis=0), self._weights, "valid")

    @cached_property
    def _norms(self) -> np.ndarray:
        return np.where(self.usable, (self.common**2).sum(axis=1), np.inf)

    def nearest(self, common: np.ndarray, indices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each window's neighbours, at most one from each pass through its common state.

        Args:
            common: (m, n_common).
            indices: (m,), each window's first sample. A neighbour that overlaps it is left out,
                since it would hold the same specific signal.

        Returns:
            (m, NEIGHBOURS) starts, and whether each is a true neighbour or only fills the row.
        """
        distance = self._norms - 2 * common @ self.common.T
        minima = distance <= minimum_filter1d(distance, STARTS_PER_WINDOW - 1, 1, distance.copy())
        apart = np.abs(self._start_indices - indices[:, None]) >= self.length
        distance = np.where(minima & apart, distance, np.inf)
        chosen = np.argpartition(distance, NEIGHBOURS, axis=1)[:, :NEIGHBOURS]
        found = np.isfinite(distance[np.arange(len(chosen))[:, None], chosen])
        return self._starts[chosen], found

    def align(self, regressors: np.ndarray, starts: np.ndarray) -> np.ndarray:
        """Slide neighbours onto (m, r, length) windows; gives their upsampled starts."""
        slide, length = max_shift(self.length), self.length
        span, shifts = length + 2 * slide, 2 * slide + 1
        padded = np.zeros((*regressors.shape[:2], length + 4 * slide))
        padded[..., 2 * slide : -2 * slide] = regressors * self._weights
        # Each column holds the window at one shift.
        shifted = windows_of(padded, shifts, axis=2)[..., ::-1].copy()
        spans = windows_of(self._regressors, span, axis=1)[:, starts - slide]
        overlap = np.add.reduce(spans.transpose(1, 0, 2, 3) @ shifted, axis=1)
        misfit = windows_of(self._energy, shifts)[starts - slide] - 2 * overlap
        best = misfit[..., 1:-1].argmin(axis=2) + 1
        before, at, after = misfit.reshape(-1, shifts)[
            np.arange(best.size), best.ravel() + np.array([[-1], [0], [1]])
        ]
        curvature = before - 2 * at + after
        vertex = (before - after) / (2 * np.maximum(curvature, np.abs(before - after) / 2) + 1e-30)
        exact = starts - slide + best + vertex.reshape(best.shape)
        return np.rint(exact * UPSAMPLING).astype(np.int64)

    def cut_signal(self, fine_starts: np.ndarray, offset: int, count: int) -> np.ndarray:
        """(m, NEIGHBOURS, count, channels), from `offset` in each neighbour."""
        return _cut(self._fine_signal, fine_starts, offset, count)

    def cut_regressors(self, fine_starts: np.ndarray, offset: int, count: int) -> np.ndarray:
        return _cut(self._fine_regressors, fine_starts, offset, count)


def _cut(fine: np.ndarray, fine_starts: np.ndarray, offset: int, count: int) -> np.ndarray:
    whole, fraction = np.divmod(fine_starts, UPSAMPLING)
    return windows_of(fine, count, axis=1)[fraction, whole + offset]
