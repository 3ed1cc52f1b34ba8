"""The lasting coupling: filters from the other sensors' terms to some channels of this one."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from streammlva.cleaning.filtering import Correlator, Filters, convolve, extract
from streammlva.cleaning.selection import select
from streammlva.cleaning.terms import CURVED, LEADING
from streammlva.cleaning.tiles import (
    COSINES,
    LENGTHS,
    Dictionary,
    Gram,
    Tile,
    near_tiles,
    promising,
)
from streammlva.cleaning.whitening import Noise, bridged, weighted
from streammlva.waveform.periodicity import autocorrelate

# A response is sought over this share of the samples that it is learnt from.
REACH_SHARE, MAX_REACH = 1 / 4, 2 * int(LENGTHS[-1])
MAX_TILES, BOLD_TILES = 64, 3
# Each tile costs by the terms times the lags that are in play, and a round by at most this.
MAX_WORK = 2**21
# A round tries this many new tiles, and one more for each that it has.
OFFERED = 24
# A round that changes the residual by less than this share of its power is the last.
SETTLED = 0.05
# In nats, for a curve that is all peaks. A few of those coincide with the sensor's own by chance.
CURVE_DOUBT = 30
# New tiles are sought in this many principal components of the channels.
SEARCHED_COMPONENTS = 3


@dataclass(frozen=True)
class Coupling:
    """Filters, as the fields of (k, 4) tiles and their (k, COSINES, channels) coefficients."""

    tiles: np.ndarray
    coefficients: np.ndarray

    @classmethod
    def none(cls, channels: int) -> "Coupling":
        return cls(np.zeros((0, 4), int), np.zeros((0, COSINES, channels)))

    @cached_property
    def _filters(self) -> tuple[np.ndarray, int, Filters]:
        dictionary = Dictionary([Tile(*fields) for fields in self.tiles.tolist()])
        return dictionary.terms, dictionary.first, Filters(dictionary.responses(self.coefficients))

    @property
    def reach(self) -> tuple[int, int]:
        """How many earlier samples the filters use, and how many later ones."""
        lengths, firsts = self.tiles[:, 1], self.tiles[:, 1] * self.tiles[:, 2]
        return int((firsts + lengths).max(initial=0)), int(-firsts.min(initial=0))

    def less(self, other: "Coupling") -> "Coupling":
        tiles, places = np.unique(np.vstack([self.tiles, other.tiles]), axis=0, return_inverse=True)
        coefficients = np.zeros((len(tiles), *self.coefficients.shape[1:]))
        np.add.at(coefficients, places, np.vstack([self.coefficients, -other.coefficients]))
        return Coupling(tiles, coefficients)

    def predict(self, terms: np.ndarray, start: int, end: int) -> np.ndarray:
        """(channels, end - start) from (terms, n), which count as 0 beyond their ends."""
        if not len(self.tiles):
            return np.zeros((self.coefficients.shape[2], end - start))
        used, first, filters = self._filters
        return filters(extract(terms[used], start - first - filters.length + 1, end - first))


class CouplingFit:
    """Generalised least squares: each band and each moment counts by how quiet the residual is.

    Args:
        signal: (c, n) channels that are `alike`, with NaN where there is nothing to learn.
        ahead: How many later samples of the terms a filter may use.
    """

    def __init__(
        self, signal: np.ndarray, terms: np.ndarray, linear_count: int, ahead: int
    ) -> None:
        self._signal, self._known = signal, ~np.isnan(signal)
        self._terms, self._bridged = terms, bridged(terms, self._known.any(axis=0))
        self._ahead, self._reach = ahead, min(int(REACH_SHARE * signal.shape[1]), MAX_REACH)
        self._linear_count = linear_count
        self._doubts = np.full(len(terms), np.log(len(terms)))
        self._doubts[linear_count:] += CURVE_DOUBT * _peakedness(terms[linear_count:])
        self._near = [
            tile
            for term in range(len(terms))
            if not LEADING <= term < linear_count
            for tile in near_tiles(term, ahead, term < linear_count)
        ]

    def __call__(self, coupling: Coupling, rounds: int) -> tuple[Coupling, Noise, np.ndarray]:
        """From this start: the coupling, the noise that it leaves, and its prediction.

        The noise and the filters are estimated in turn.
        """
        prediction, known = self._predict(coupling), self._known
        residual, sizes = bridged(self._signal - prediction, known), prediction.std(axis=1)
        # A shared rhythm that is not yet explained would pass for noise, and be ignored for good.
        # So the first noise is what plain least squares can leave.
        noise, errors, weights = Noise.of(residual, known, sizes, white=True)
        bold = self._improve(Coupling.none(len(residual)), noise, errors, weights, BOLD_TILES)
        left = residual - bridged(self._predict(bold), known)
        for _ in range(rounds):
            noise, errors, weights = Noise.of(left, known, sizes)
            if left is not residual:
                errors = weighted(convolve(residual, noise.whitener), weights)
                errors /= noise.deviations[:, None]
            coupling = self._improve(coupling, noise, errors, weights, MAX_TILES)
            prediction = self._predict(coupling)
            residual, sizes = bridged(self._signal - prediction, known), prediction.std(axis=1)
            change = residual - left
            slow = change.var(axis=1) / (left.var(axis=1) + 1e-300)
            quick = (convolve(change, noise.whitener) * weights).var(axis=1) / noise.deviations**2
            if max(slow.mean(), quick.mean()) <= SETTLED:
                break
            left = residual
        return coupling, noise, prediction

    def _predict(self, coupling: Coupling) -> np.ndarray:
        return coupling.predict(self._terms, 0, self._terms.shape[1])

    def _improve(
        self, coupling: Coupling, noise: Noise, errors: np.ndarray, weights: np.ndarray, most: int
    ) -> Coupling:
        """One Newton step, from the innovations of the coupling's residual.

        Its gradient is exact, so to treat the terms as stationary slows the fit but adds no bias.
        """
        inputs = weighted(convolve(self._bridged, noise.whitener), weights)
        new, own = self._near, autocorrelate(inputs, max(self._reach, *coupling.reach))
        if most == BOLD_TILES:
            # Curves give a rhythm's harmonics, but those of many channels would fit anything.
            few = self._linear_count <= CURVED
            new = [tile for tile in new if few or tile.term < self._linear_count]
        else:
            count = OFFERED + len(coupling.tiles)
            sought = own[:, : self._reach]
            new = [*new, *promising(_components(errors), inputs, sought, self._ahead, count)]
        kept = [Tile(*fields) for fields in coupling.tiles.tolist()]
        new = [tile for tile in new if tile.first + tile.length <= self._reach]
        dictionary = Dictionary(list(dict.fromkeys(kept + new)))
        gram = Gram(dictionary, inputs, own)
        lags = Correlator(inputs[dictionary.terms], dictionary.first, dictionary.end)(errors)
        cross = dictionary.project(lags)
        for number, coefficients in enumerate(coupling.coefficients):
            cross += gram.row(number) @ (coefficients / noise.deviations)
        most = min(most, max(BOLD_TILES, MAX_WORK // (len(dictionary.terms) * lags.shape[2])))
        chosen, coefficients = select(dictionary.tiles, gram, cross, self._doubts, most)
        return Coupling(np.array(chosen, int).reshape(-1, 4), coefficients * noise.deviations)


def _peakedness(rows: np.ndarray) -> np.ndarray:
    """By kurtosis: from 0 for a rhythm or Gaussian noise, to 1 for a product of two noises."""
    squares = np.square(rows)
    kurtosis = np.square(squares).mean(axis=1) / (np.square(squares.mean(axis=1)) + 1e-300)
    return np.clip((kurtosis - 3) / 6, 0, 1)


def _components(rows: np.ndarray) -> np.ndarray:
    if len(rows) <= SEARCHED_COMPONENTS:
        return rows
    powers, axes = np.linalg.eigh(rows @ rows.T)
    scales = np.sqrt(powers.mean() / np.maximum(powers, 1e-6 * powers.mean() + 1e-300))
    return (axes * scales).T[-SEARCHED_COMPONENTS:] @ rows
