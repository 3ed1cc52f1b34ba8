"""A bounded sample of windows with their coordinates, in which rare states survive."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from streammlva.manifold.kernels import squared_distances
from streammlva.manifold.scaling import inverse_spreads

# A few dozen windows for each of a dozen states. Large windows, such as images, get fewer.
MAX_WINDOWS, FEWEST_WINDOWS, MAX_VALUES = 400, 64, 100_000
# Windows that one reference offers.
CANDIDATES = 128
# The nearest few windows may overlap a window in time, so its spacing is the distance to this one.
NEIGHBOURS = 4
# In spacings: beyond this a window belongs to another state, however far that is.
OTHER_STATE = 3.0


@dataclass(frozen=True)
class Sample:
    """Windows in the order of their time.

    Attributes:
        windows: Per sensor, (M, d).
        coordinates: (M, k) the place of each.
        counts: (M,) how many windows each stands for.
        shared: (M,) the best evidence, as a shared score, that all sensors saw its state.
        confirmed: (M,) whether a later fit has given it the same place.
    """

    windows: list[np.ndarray]
    coordinates: np.ndarray
    counts: np.ndarray
    shared: np.ndarray
    confirmed: np.ndarray

    @classmethod
    def of(cls, batch: list[np.ndarray], coordinates: np.ndarray, shared: float) -> Self:
        """Rows from all along a reference."""
        # Equal steps could fall in step with a rhythm, so each stretch gives a row at random.
        edges = np.unique(np.linspace(0, len(coordinates), CANDIDATES + 1).astype(int))
        ones = np.ones(len(coordinates))
        whole = cls(batch, coordinates, ones, shared * ones, ones < 0)
        return whole.rows(np.random.default_rng(0).integers(edges[:-1], edges[1:]))

    def __len__(self) -> int:
        return len(self.counts)

    def rows(self, rows: np.ndarray) -> Self:
        windows = [own[rows] for own in self.windows]
        columns = self.coordinates, self.counts, self.shared, self.confirmed
        return type(self)(windows, *(column[rows] for column in columns))

    def then(self, later: Self) -> Self:
        return type(self)(
            [np.vstack(pair) for pair in zip(self.windows, later.windows, strict=True)],
            np.vstack([self.coordinates, later.coordinates]),
            np.append(self.counts, later.counts),
            np.append(self.shared, later.shared),
            np.append(self.confirmed, later.confirmed),
        )

    def thinned(self) -> Self:
        """Within its bound: each window that goes hands its count to its nearest neighbour.

        The one that is least missed goes first: it stands for few, and has a near neighbour. That
        distance saturates, or artefacts would crowd out all else.
        """
        points = Metric.of(self.windows)(self.windows)
        size = np.clip(MAX_VALUES // points.shape[1], FEWEST_WINDOWS, MAX_WINDOWS)
        distances = squared_distances(points, points)
        loss = distances / (distances + OTHER_STATE**2 * spacing(distances))
        np.fill_diagonal(loss, np.inf)
        counts, rows = self.counts.copy(), np.arange(len(self))
        # References overlap, and a window that was offered again would pass for its own neighbour.
        again = np.tril(loss < 1e-6).any(axis=1) & (rows > NEIGHBOURS)
        counts[again], loss[:, again] = 0, np.inf
        nearest = loss.argmin(axis=1)
        for _ in range(np.count_nonzero(counts) - size):
            costs = np.where(counts > 0, np.sqrt(counts) * loss[rows, nearest], np.inf)
            # Of equals the latest goes, so that the first coordinates stay.
            gone = len(costs) - 1 - costs[::-1].argmin()
            counts[nearest[gone]] += counts[gone]
            counts[gone], loss[:, gone] = 0, np.inf
            nearest[nearest == gone] = loss[nearest == gone].argmin(axis=1)
        return replace(self, counts=counts).rows(np.flatnonzero(counts))

    def strangeness(self, windows: list[np.ndarray]) -> np.ndarray:
        """(sensors, m) each window's distance to the sample, in units of that sensor's spacing."""
        metric = Metric.of(self.windows)
        pairs = zip(metric.each(windows), metric.each(self.windows), strict=True)
        squares = [
            squared_distances(new, old).min(axis=1) / spacing(squared_distances(old, old))
            for new, old in pairs
        ]
        return np.sqrt(squares)


@dataclass(frozen=True)
class Metric:
    """Evens out the columns and the sensors of some windows, to a variance of 1 in all."""

    centres: list[np.ndarray]
    gains: list[np.ndarray]

    @classmethod
    def of(cls, windows: list[np.ndarray]) -> Self:
        gains = [inverse_spreads(own) / np.sqrt(own.shape[1] * len(windows)) for own in windows]
        return cls([own.mean(axis=0) for own in windows], gains)

    def each(self, windows: list[np.ndarray]) -> list[np.ndarray]:
        return [(x - c) * g for x, c, g in zip(windows, self.centres, self.gains, strict=True)]

    def __call__(self, windows: list[np.ndarray]) -> np.ndarray:
        return np.hstack(self.each(windows))


def spacing(distances: np.ndarray) -> float:
    """The usual squared distance between neighbours, from all (M, M) squared distances."""
    neighbours = np.partition(distances, NEIGHBOURS, axis=1)[:, NEIGHBOURS]
    return float(np.median(neighbours) + 1e-6 * distances.mean() + 1e-100)
