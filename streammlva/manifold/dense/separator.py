"""Takes the common part out of a signal, window by window, and joins what is left."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.ndimage import uniform_filter1d

from streammlva.manifold.dense.layout import Layout
from streammlva.manifold.dense.local_fit import local_linear_fit, neighbour_weights
from streammlva.manifold.dense.neighbours import FRACTIONS, Bank, taper, windows_of
from streammlva.manifold.dense.spread import steady, whitener

# As a share of the guides' energy in a quiet window: the fit follows only what stands well above
# that, and so does not copy a specific signal that has leaked into a guide.
RIDGE = 0.5
# Samples over which the local covariance is averaged, since there are few neighbours.
SPREAD_SAMPLES = 5
# The variance, relative to the usual, of a sample that is only a guess.
UNKNOWN = 1e3


@dataclass(frozen=True)
class Separated:
    """Consecutive samples, each array with one row for each.

    Attributes:
        signal: (n, channels), as it went in.
        residual: The signal without its common part.
        steadied: The residual, shrunk where the common part is uncertain or a sample unknown.
        neighbours: (n, q), the rows of the bank that are most like each sample.
    """

    signal: np.ndarray
    residual: np.ndarray
    steadied: np.ndarray
    neighbours: np.ndarray


@dataclass(frozen=True)
class Pieces:
    """The middle two hops of each of m windows.

    Attributes:
        common_part: (m, 2 hop, channels).
        spread: (m, 2 hop, channels, channels), the local covariance of the residual.
        starts: (m, q), the neighbours' first rows in the bank.
    """

    common_part: np.ndarray
    spread: np.ndarray
    starts: np.ndarray


@dataclass(frozen=True)
class Separator:
    """`quiet_power` is each guide's power in a quiet window; `covariance` is the signal's."""

    layout: Layout
    bank: Bank
    quiet_power: np.ndarray
    covariance: np.ndarray

    @cached_property
    def _groups(self) -> list[tuple[np.ndarray, np.ndarray]]:
        """Guides with the channels that they explain; sensors with the same guides share a fit."""
        explains = np.repeat(self.layout.explains, self.layout.channels, axis=0)
        return [
            (np.flatnonzero(guides), np.flatnonzero((explains == guides).all(axis=1)))
            for guides in np.unique(explains, axis=0)
        ]

    @cached_property
    def _fit_taper(self) -> np.ndarray:
        return np.sqrt(taper(self.layout.length // 2))[:, None]

    def fill(self, signal: np.ndarray, faulty: np.ndarray) -> np.ndarray:
        """Put the best linear guess from the sound channels in place of the faulty ones."""
        if not faulty.any():
            return signal
        signal = signal.copy()
        for bad in np.unique(faulty, axis=0):
            if bad.any() and not bad.all():
                rows = np.flatnonzero((faulty == bad).all(axis=1))[:, None]
                inverse = np.linalg.pinv(self.covariance[~bad][:, ~bad], 1e-6, hermitian=True)
                signal[rows, bad] = signal[rows, ~bad] @ inverse @ self.covariance[~bad][:, bad]
        return signal

    def pieces(
        self,
        signal: np.ndarray,
        starts: np.ndarray,
        numbers: np.ndarray,
        common: np.ndarray,
        hop: int,
    ) -> Pieces:
        """Fit the windows at `starts` of a signal; `numbers` are those starts in the stream."""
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
        errors = np.empty(near_signal.shape)
        for used, explained in self._groups:
            own = guide[..., used].reshape(len(starts), -1)
            theirs = near_guide[..., used].reshape(*fine.shape, -1)
            part, error = local_linear_fit(
                own,
                theirs,
                near_signal[..., explained].reshape(*fine.shape, -1),
                neighbour_weights(own, theirs, found),
                RIDGE * self.quiet_power[used].sum() * fitted / 2,
            )
            common_part[..., explained] = part.reshape(len(starts), 2 * hop, -1)
            errors[..., explained] = error.reshape(*fine.shape, 2 * hop, -1)
        errors = errors.transpose(0, 2, 1, 3)
        spread = uniform_filter1d(errors.transpose(0, 1, 3, 2) @ errors, SPREAD_SAMPLES, axis=1)
        return Pieces(common_part, spread, (fine + FRACTIONS // 2) // FRACTIONS)


class OverlapAdd:
    """Joins the pieces of consecutive windows. Each window completes the hop before its centre."""

    def __init__(self, length: int, hop: int) -> None:
        self.offset, self._hop = length // 2 - hop, hop
        self._rise = np.sin(np.pi / 2 * (np.arange(hop) + 0.5) / hop) ** 2
        self._tails: dict[str, np.ndarray] = {}

    def add(self, pieces: Pieces) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Per completed sample: the common part, its spread, and the neighbours' rows."""
        rows = pieces.starts[:, None] + (self.offset + np.arange(self._hop))[:, None]
        return (
            self._blend("part", pieces.common_part, self._rise[:, None]),
            self._blend("spread", pieces.spread, self._rise[:, None, None]),
            rows.reshape(-1, rows.shape[2]),
        )

    def _blend(self, name: str, pieces: np.ndarray, rise: np.ndarray) -> np.ndarray:
        heads, tails = pieces[:, : self._hop], pieces[:, self._hop :]
        before = np.concatenate([self._tails.get(name, heads[:1]), tails[:-1]])
        self._tails[name] = tails[-1:].copy()
        return (before + rise * (heads - before)).reshape(-1, *pieces.shape[2:])


@dataclass(frozen=True)
class Steadier:
    """`covariance` is the residual's usual one, with nothing between different sensors."""

    covariance: np.ndarray
    channels: list[int]

    @cached_property
    def _within_sensor(self) -> np.ndarray:
        owner = np.repeat(np.arange(len(self.channels)), self.channels)
        return owner == owner[:, None]

    @cached_property
    def _maps(self) -> tuple[np.ndarray, np.ndarray]:
        whiten = whitener(self.covariance * self._within_sensor)
        return whiten, np.linalg.inv(whiten)

    def __call__(self, residual: np.ndarray, spread: np.ndarray, unknown: np.ndarray) -> np.ndarray:
        spread = spread * self._within_sensor
        if unknown.any():
            spread += unknown[:, None] * np.diag(UNKNOWN * np.diag(self.covariance))
        return steady(residual, spread, *self._maps)
