"""Takes the common part out of a signal, window by window, and joins what is left."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from streammlva.manifold.dense.layout import Layout
from streammlva.manifold.dense.local_fit import local_linear_fit, neighbour_weights
from streammlva.manifold.dense.neighbours import FRACTIONS, Bank, taper, windows_of

# As a share of the guides' energy in a quiet window: the fit follows only what stands well above
# that, and so does not copy a specific signal that has leaked into a guide.
RIDGE = 0.5


@dataclass(frozen=True)
class Separated:
    """Consecutive samples, each array with one row for each, and unknown ones mended.

    Attributes:
        signal: (n, channels).
        residual: The signal without its common part.
        neighbours: (n, q), the rows of the bank that are most like each sample.
    """

    signal: np.ndarray
    residual: np.ndarray
    neighbours: np.ndarray


@dataclass(frozen=True)
class Separator:
    """`quiet_power` is each guide's power in a quiet window."""

    layout: Layout
    bank: Bank
    quiet_power: np.ndarray

    @cached_property
    def _groups(self) -> list[tuple[np.ndarray | slice, np.ndarray | slice]]:
        """Guides with the channels that they explain; sensors with the same guides share a fit."""
        explains = np.repeat(self.layout.explains, self.layout.channels, axis=0)
        return [
            (_index(guides), _index((explains == guides).all(axis=1)))
            for guides in np.unique(explains, axis=0)
        ]

    @cached_property
    def _fit_taper(self) -> np.ndarray:
        return np.sqrt(taper(self.layout.length // 2))[:, None]

    def pieces(
        self,
        signal: np.ndarray,
        starts: np.ndarray,
        numbers: np.ndarray,
        common: np.ndarray,
        hop: int,
    ) -> tuple[np.ndarray, np.ndarray]:
        """Fit the windows at `starts` of a signal; `numbers` are those starts in the stream.

        Returns:
            (m, 2 hop, channels), the common part in the middle of each, and (m, q), the first rows
            of their neighbours in the bank.
        """
        length, channels = self.layout.length, signal.shape[1]
        guides = windows_of(signal @ self.layout.guide_mix, length)[starts]
        places, found = self.bank.nearest(common, numbers)
        fine = self.bank.align(guides.transpose(0, 2, 1), places)
        fitted = len(self._fit_taper)
        offset = (length - fitted) // 2
        guide = guides[:, offset : offset + fitted] * self._fit_taper
        near_guide = self.bank.cut_guides(fine, offset, fitted) * self._fit_taper
        near_signal = self.bank.cut_signal(fine, length // 2 - hop, 2 * hop)

        common_part = np.empty((len(starts), 2 * hop, channels))
        for used, explained in self._groups:
            own = guide[..., used].reshape(len(starts), -1)
            theirs = near_guide[..., used].reshape(*fine.shape, -1)
            common_part[..., explained] = local_linear_fit(
                own,
                theirs,
                near_signal[..., explained].reshape(*fine.shape, -1),
                neighbour_weights(own, theirs, found),
                RIDGE * self.quiet_power[used].sum() * fitted / 2,
            ).reshape(len(starts), 2 * hop, -1)
        return common_part, (fine + FRACTIONS // 2) // FRACTIONS


def _index(chosen: np.ndarray) -> np.ndarray | slice:
    """A slice where that will do, because it copies nothing."""
    return slice(None) if chosen.all() else np.flatnonzero(chosen)


class OverlapAdd:
    """Joins the pieces of consecutive windows. Each window completes the hop before its centre."""

    def __init__(self, length: int, hop: int) -> None:
        self.offset, self._hop = length // 2 - hop, hop
        self._rise = np.sin(np.pi / 2 * (np.arange(hop)[:, None] + 0.5) / hop) ** 2
        self._tail: np.ndarray | None = None

    def add(self, pieces: np.ndarray, starts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Per completed sample: the common part, and the neighbours' rows in the bank."""
        heads, tails = pieces[:, : self._hop], pieces[:, self._hop :]
        before = np.concatenate([heads[:1] if self._tail is None else self._tail, tails[:-1]])
        self._tail = tails[-1:]
        joined = before + self._rise * (heads - before)
        rows = starts[:, None] + (self.offset + np.arange(self._hop))[:, None]
        return joined.reshape(-1, pieces.shape[2]), rows.reshape(-1, rows.shape[2])
