"""The separator, which the fit and the stream both call: signal in, residual out."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from streammlva.cleaning.templates.local_fit import local_linear_weights, neighbour_weights
from streammlva.cleaning.templates.neighbours import UPSAMPLING, TemplateLibrary
from streammlva.manifold.mlva import MLVA
from streammlva.manifold.packing import stored_as
from streammlva.waveform.layout import Layout
from streammlva.waveform.windows import filtered, taper, windows_of

# As a share of the regressors' energy in a quiet window. The fit follows only what is well
# above that, so it does not copy a specific signal that has leaked into a regressor.
RIDGE = 0.5


@dataclass(frozen=True)
class TemplateMatcher:
    """The common part of a window, as a weighted sum of its aligned neighbours.

    `quiet_power` is each regressor's power in a quiet window.
    """

    layout: Layout
    library: TemplateLibrary = field(metadata=stored_as("bank"))
    quiet_power: np.ndarray

    @cached_property
    def _groups(self) -> list[tuple[np.ndarray | slice, np.ndarray | slice]]:
        """Sets of regressors, each with the channels that it explains in one fit."""
        explains = np.repeat(self.layout.explains, self.layout.channels, axis=0)
        return [
            (_index(regressors), _index((explains == regressors).all(axis=1)))
            for regressors in np.unique(explains, axis=0)
        ]

    @cached_property
    def _fit_taper(self) -> np.ndarray:
        return np.sqrt(taper(self.layout.length // 2))[:, None]

    def common_parts(
        self,
        signal: np.ndarray,
        starts: np.ndarray,
        indices: np.ndarray,
        common: np.ndarray,
        hop: int,
    ) -> tuple[np.ndarray, np.ndarray]:
        """Fit the windows at `starts` of a signal; `indices` are those starts in the stream.

        Returns:
            (m, 2 hop, channels), the common part in the middle of each, and (m, q), the first rows
            of their neighbours in the library.
        """
        length, channels = self.layout.length, signal.shape[1]
        regressors = windows_of(signal @ self.layout.spatial_filters, length)[starts]
        regressors = filtered(regressors, self.layout.high_pass, axis=1)
        candidates, found = self.library.nearest(common, indices)
        fine = self.library.align(regressors.transpose(0, 2, 1), candidates)
        fitted = len(self._fit_taper)
        offset = (length - fitted) // 2
        regressor = regressors[:, offset : offset + fitted] * self._fit_taper
        near_regressor = self.library.cut_regressors(fine, offset, fitted)
        near_regressor *= self._fit_taper
        near_signal = self.library.cut_signal(fine, length // 2 - hop, 2 * hop)

        common_part = np.empty((len(starts), 2 * hop, channels))
        for used, explained in self._groups:
            own = regressor[..., used].reshape(len(starts), -1)
            theirs = near_regressor[..., used].reshape(*fine.shape, -1)
            ridge = RIDGE * self.quiet_power[used].sum() * fitted / 2
            mix = local_linear_weights(own, theirs, neighbour_weights(own, theirs, found), ridge)
            mixed = mix[:, None] @ near_signal[..., explained].reshape(*fine.shape, -1)
            common_part[..., explained] = mixed.reshape(len(starts), 2 * hop, -1)
        return common_part, (fine + UPSAMPLING // 2) // UPSAMPLING


def _index(chosen: np.ndarray) -> np.ndarray | slice:
    """A slice where that will do, because it copies nothing."""
    return slice(None) if chosen.all() else np.flatnonzero(chosen)


@dataclass(frozen=True)
class Separated:
    """Consecutive samples, one row each, with the unknown ones imputed.

    Attributes:
        signal: (n, channels).
        residual: The signal without its common part.
        neighbours: (n, q), the rows of the template library that are most like each sample.
        bridged: (n,), where a channel's short loss was interpolated; None if that is not known.
    """

    signal: np.ndarray
    residual: np.ndarray
    neighbours: np.ndarray
    bridged: np.ndarray | None = None


class Separator:
    """Separates consecutive windows of one unbroken signal, and joins them by overlap-add.

    Each window completes the hop before its centre, which starts `offset` samples into it.
    """

    def __init__(self, length: int, hop: int) -> None:
        self.offset, self._hop = length // 2 - hop, hop
        self._fade_in = np.sin(np.pi / 2 * (np.arange(hop)[:, None] + 0.5) / hop) ** 2
        self._tail: np.ndarray | None = None

    def separate(
        self, mlva: MLVA, matcher: TemplateMatcher, signal: np.ndarray, indices: np.ndarray
    ) -> tuple[Separated, np.ndarray, np.ndarray]:
        """The samples that the next m windows complete, their common coordinates and novelty.

        Args:
            signal: (n, channels), from the first window's start to the last one's end.
            indices: (m,), the index in its stream of each window's first sample.
        """
        hop = self._hop
        starts = hop * np.arange(len(indices))
        common, novelty = mlva.transform_common(matcher.layout.features(signal, starts))
        parts, neighbours = matcher.common_parts(signal, starts, indices, common, hop)
        heads, tails = parts[:, :hop], parts[:, hop:]
        before = np.concatenate([heads[:1] if self._tail is None else self._tail, tails[:-1]])
        self._tail = tails[-1:]
        joined = (before + self._fade_in * (heads - before)).reshape(-1, signal.shape[1])
        done = signal[self.offset : self.offset + len(joined)]
        rows = neighbours[:, None] + (self.offset + np.arange(hop))[:, None]
        return Separated(done, done - joined, rows.reshape(len(done), -1)), common, novelty
