"""A dictionary of impulse responses, as tiles of lag and frequency.

A tile is a few neighbouring cosines, or decays, over one block of lags. A delay is one short tile,
and a slow response or a resonance is one long one, so every response costs few coefficients.
"""

from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np
from scipy import fft

from streammlva.cleaning.filtering import Correlator, convolve, extract

LENGTHS = 4 ** np.arange(7)
COSINES = 8
# In this band the atoms are decays, with these shares of the tile's length as time constants.
DECAYS, TIME_CONSTANTS = -1, 2 ** -np.linspace(1.5, 4, COSINES)
DECAY_LENGTHS = (64, 256, 1024)
# In nats. A decay rests on the few slowest values, with which the sensor's own events may coincide.
DECAY_DOUBT = 6


class Tile(NamedTuple):
    """The lags from `block * length` on, of one term, in one band of `COSINES` cosines."""

    term: int
    length: int
    block: int
    band: int

    @property
    def first(self) -> int:
        return self.block * self.length


@lru_cache(maxsize=256)
def atoms(length: int, band: int) -> np.ndarray:
    """(COSINES, length) responses of unit power. A short tile's spare ones are zeros."""
    if band == DECAYS:
        decays = np.exp(-np.arange(length) / (length * TIME_CONSTANTS[:, None]))
        return decays / np.linalg.norm(decays, axis=1, keepdims=True)
    return fft.idct(np.eye(COSINES, length, band * COSINES), norm="ortho")


def surprise(length: np.ndarray | int, block: np.ndarray, band: np.ndarray) -> np.ndarray:
    """Minus the log of a tile's prior odds. They fall with lag, so the sum over all is bounded."""
    # An effect that long precedes its cause is rarer still.
    early = 2 * np.log(np.maximum(-block * length / COSINES, 1))
    return (
        2
        + 1.5 * np.log1p(np.abs(block))
        + np.where(band == DECAYS, DECAY_DOUBT, np.log1p(abs(band)))
        + early
    )


def near_tiles(term: int, ahead: int, linear: bool) -> list[Tile]:
    """Those that are always tried, since most couplings lie there."""
    tiles = [Tile(term, 1, 0, 0), Tile(term, 4, 0, 0)]
    if linear:
        tiles += [Tile(term, 16, 0, 0), Tile(term, 64, 0, 0)]
        tiles += [Tile(term, length, 0, DECAYS) for length in DECAY_LENGTHS]
        tiles += [Tile(term, length, -1, 0) for length in (1, 4) if length <= ahead]
    return tiles


def promising(
    residual: np.ndarray, terms: np.ndarray, own: np.ndarray, ahead: int, most: int
) -> list[Tile]:
    """The tiles that correlate with (c, n) innovations of unit variance, best first.

    Each cosine is taken alone, which is quick and rough. `selection` has the last word.

    Args:
        own: The terms' autocorrelations, over all the lags that are sought.
    """
    reach, found = own.shape[1], []
    ahead = min(ahead, reach)
    cross = Correlator(terms, -ahead, reach)(residual)
    for length in LENGTHS[reach >= LENGTHS].tolist():
        blocks, width = np.arange(-(ahead // length), reach // length), min(length, COSINES)
        lags = cross[..., ahead + blocks[0] * length : ahead + (blocks[-1] + 1) * length]
        lags = lags.reshape(*cross.shape[:2], -1, length)
        cosines = fft.dct(lags, norm="ortho") if length > 1 else lags
        squares = np.square(cosines).mean(axis=0) / _powers(own[:, :length])[:, None]
        excess = np.maximum(squares.reshape(len(terms), len(blocks), -1, width).mean(axis=3), 1)
        odds = width / 2 * (excess - 1 - np.log(excess))
        odds -= surprise(length, blocks[:, None], np.arange(length // width))
        # Each length offers its best few, or the copies of one strong tile would fill the list.
        flat = np.flatnonzero(odds > 0)
        flat = flat[np.argsort(-odds.flat[flat], kind="stable")[: most // 3]]
        for term, block, band in zip(*np.unravel_index(flat, odds.shape), strict=True):
            tile = Tile(int(term), length, int(blocks[block]), int(band))
            found.append((float(odds[term, block, band]), tile))
    return [tile for _, tile in sorted(found, reverse=True)[:most]]


class Dictionary:
    """Some tiles, and their `atoms`.

    Attributes:
        terms: Those that the tiles name. Arrays here have one row for each.
        first, end: The lags that the tiles span.
        atoms: By its number, each tile's (COSINES, length) responses.
    """

    def __init__(self, tiles: list[Tile]) -> None:
        self.tiles = tiles
        terms, lengths, blocks, bands = np.array(tiles).T
        self.first, self.end = int((blocks * lengths).min()), int(((blocks + 1) * lengths).max())
        self.terms, self.rows = np.unique(terms, return_inverse=True)
        self._classes, self.atoms = [], dict[int, np.ndarray]()
        for length in np.unique(lengths).tolist():
            members = np.flatnonzero(lengths == length)
            starts = self.rows[members] * (self.end - self.first) + blocks[members] * length
            places = starts[:, None] - self.first + np.arange(length)
            shapes = np.array([atoms(length, band) for band in bands[members].tolist()])
            self.atoms |= zip(members.tolist(), shapes, strict=True)
            self._classes.append((members, places, shapes))

    def project(self, responses: np.ndarray, stored: np.ndarray | None = None) -> np.ndarray:
        """(tiles, COSINES, k) the products of each atom with (k, terms, lags) responses.

        Args:
            stored: If they are (k, m) excerpts, where in those each (term, lag) is.
        """
        products = np.empty((len(self.tiles), COSINES, len(responses)))
        flat = responses.reshape(len(responses), -1)
        for members, places, shapes in self._classes:
            places = places if stored is None else stored.take(places)
            products[members] = shapes @ flat.take(places, axis=1).transpose(1, 2, 0)
        return products

    def excerpts(self, extra: int) -> tuple[np.ndarray, np.ndarray]:
        """A (terms, lags + extra) mask of the tiles' lags and `extra` more, and their `stored`."""
        used = np.zeros((len(self.terms), self.end - self.first + extra), bool)
        for row, tile in zip(self.rows.tolist(), self.tiles, strict=True):
            used[row, tile.first - self.first :][: tile.length + extra] = True
        stored = np.cumsum(used, dtype=np.int32).reshape(used.shape) - 1
        return used, stored[:, : self.end - self.first].copy()

    def responses(self, coefficients: np.ndarray) -> np.ndarray:
        """The (k, terms, lags) responses that (tiles, COSINES, k) coefficients stand for."""
        responses = np.zeros((len(self.terms) * (self.end - self.first), coefficients.shape[2]))
        for members, places, shapes in self._classes:
            for place, part in zip(places, shapes.mT @ coefficients[members], strict=True):
                responses[place[0] : place[-1] + 1] += part
        return responses.T.reshape(coefficients.shape[2], len(self.terms), -1)


class Gram:
    """The inner products of stationary (terms, n) signals through a dictionary's atoms.

    Args:
        own: The signals' autocorrelations, as far as the longest tile.
    """

    def __init__(self, dictionary: Dictionary, signals: np.ndarray, own: np.ndarray) -> None:
        self._dictionary, self._own = dictionary, own
        self._rows: dict[Tile, np.ndarray] = {}
        span = dictionary.end - dictionary.first
        correlator = cache(lambda: Correlator(signals[dictionary.terms], 1 - span, span))
        self._correlations = cache(lambda term: correlator()(signals[term : term + 1])[0])
        self._excerpts = cache(dictionary.excerpts)

    def diagonal(self) -> np.ndarray:
        """(tiles, COSINES, COSINES) each tile with itself."""
        tiles = self._dictionary.tiles
        own = self._own[self._dictionary.terms]
        blocks = np.empty((len(tiles), COSINES, COSINES))
        for length in {tile.length for tile in tiles}:
            members = [number for number, tile in enumerate(tiles) if tile.length == length]
            spectra = fft.irfft(own[:, :length], 2 * length) * 2
            spectra = spectra[self._dictionary.rows[members], None, : length + 1]
            spectra[..., [0, -1]] /= 2
            shapes = fft.rfft([self._dictionary.atoms[member] for member in members], 2 * length)
            blocks[members] = shapes.view(float) @ (shapes * spectra).view(float).mT
        return blocks

    def row(self, number: int) -> np.ndarray:
        """(tiles, COSINES, COSINES) every tile with this one. Few such rows are needed."""
        dictionary, tile = self._dictionary, self._dictionary.tiles[number]
        if tile not in self._rows:
            (used, stored), start = self._excerpts(tile.length - 1), dictionary.end - tile.first
            lags = self._correlations(tile.term)[:, start - tile.length :][:, : used.shape[1]][used]
            through = convolve(lags[None], dictionary.atoms[number][: tile.length, None])
            self._rows[tile] = extract(dictionary.project(through, stored), 0, COSINES)
        return self._rows[tile]


def _powers(autocorrelation: np.ndarray) -> np.ndarray:
    """(terms, length) the power of each term through each cosine of a block."""
    length = autocorrelation.shape[1]
    both_sides = autocorrelation * np.where(np.arange(length), 2, 1)
    powers = fft.rfft(both_sides * (1 - np.arange(length) / length), 2 * length).real[:, :length]
    sines = fft.rfft(both_sides, 2 * length).imag[:, 1:length]
    powers[:, 1:] += sines / (length * np.sin(np.pi * np.arange(1, length) / length))
    return np.maximum(powers, 1e-12 * autocorrelation[:, :1]) + 1e-300
