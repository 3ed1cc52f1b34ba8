"""A dictionary of impulse responses, as tiles of lag and frequency.

A tile is a few neighbouring cosines over one block of lags. A delay is one short tile, and a slow
response or a resonance is one long tile, so every kind of response costs few coefficients.
"""

from typing import NamedTuple

import numpy as np
from scipy import fft

from streammlva.cleaning.filtering import convolve, correlate, extract

LENGTHS = 4 ** np.arange(7)
COSINES = 8


class Tile(NamedTuple):
    """The lags from `block * length` on, of one term, in one band of `COSINES` cosines."""

    term: int
    length: int
    block: int
    band: int

    @property
    def first(self) -> int:
        return self.block * self.length


def surprise(length: np.ndarray | int, block: np.ndarray, band: np.ndarray) -> np.ndarray:
    """Minus the log of a tile's prior odds. They fall with lag, so the sum over all is bounded."""
    # An effect that long precedes its cause is rarer still.
    early = 2 * np.log(np.maximum(-block * length / COSINES, 1))
    return 2 + 1.5 * np.log1p(np.abs(block)) + np.log1p(band) + early


def near_tiles(term: int, ahead: int, linear: bool) -> list[Tile]:
    """Those that are always tried, since most couplings lie there."""
    tiles = [Tile(term, 1, 0, 0), Tile(term, 4, 0, 0)]
    if linear:
        tiles += [Tile(term, 16, 0, 0), Tile(term, 64, 0, 0)]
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
    cross = correlate(residual, terms, -ahead, reach)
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
    """Some tiles, each with `COSINES` atoms. A short tile's spare atoms are zeros.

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
            distinct, which = np.unique(bands[members], return_inverse=True)
            cosines = distinct[:, None] * COSINES + np.arange(COSINES)
            shapes = fft.idct(1.0 * (cosines[..., None] == np.arange(length)), norm="ortho")[which]
            self.atoms |= zip(members.tolist(), shapes, strict=True)
            self._classes.append((members, places, shapes))

    def project(self, responses: np.ndarray) -> np.ndarray:
        """(tiles, COSINES, k) the products of each atom with (k, terms, lags) responses."""
        products = np.empty((len(self.tiles), COSINES, len(responses)))
        flat = responses.reshape(len(responses), -1)
        for members, places, shapes in self._classes:
            products[members] = shapes @ flat.take(places, axis=1).transpose(1, 2, 0)
        return products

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
        self._dictionary, self._signals, self._own = dictionary, signals[dictionary.terms], own
        self._rows: dict[Tile, np.ndarray] = {}
        self._correlations: dict[int, np.ndarray] = {}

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
            row, span = int(dictionary.rows[number]), dictionary.end - dictionary.first
            if row not in self._correlations:
                own = self._signals[row : row + 1]
                self._correlations[row] = correlate(own, self._signals, 1 - span, span)[0]
            start = dictionary.end - tile.first - tile.length
            lags = self._correlations[row][:, start : start + span + tile.length - 1]
            through = convolve(lags, dictionary.atoms[number][: tile.length, None])
            self._rows[tile] = extract(dictionary.project(through), 0, COSINES)
        return self._rows[tile]


def _powers(autocorrelation: np.ndarray) -> np.ndarray:
    """(terms, length) the power of each term through each cosine of a block."""
    length = autocorrelation.shape[1]
    both_sides = autocorrelation * np.where(np.arange(length), 2, 1)
    powers = fft.rfft(both_sides * (1 - np.arange(length) / length), 2 * length).real[:, :length]
    sines = fft.rfft(both_sides, 2 * length).imag[:, 1:length]
    powers[:, 1:] += sines / (length * np.sin(np.pi * np.arange(1, length) / length))
    return np.maximum(powers, 1e-12 * autocorrelation[:, :1]) + 1e-300
