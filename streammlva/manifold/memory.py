"""A bounded sample of all that a stream has seen, whose windows keep their coordinates for good.

One fit sees only the recent past, and stretches the present state over the whole plane. The memory
holds the map still: a regression through its windows gives the coordinates, and windows unlike
all of them are first laid out by their distances to them.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from streammlva.manifold.kernels import squared_distances
from streammlva.manifold.layout import lay_out
from streammlva.manifold.scaling import inverse_spreads

# A few dozen windows for each of a dozen states. Large windows, such as images, get fewer.
MAX_WINDOWS, FEWEST_WINDOWS, MAX_VALUES = 400, 64, 100_000
# Windows of one reference that are offered to the memory.
CANDIDATES = 128
# In spacings of the memory: a window is known up to the first distance, and new from the second.
KNOWN, NEW = 1.5, 3.0
# The regression's kernel reaches over this many spacings; beyond, its linear part carries on.
REACH = 3.0
# Of the kernel's height. The map passes close to each window, but not through its noise.
RIDGE = 0.01
LINEAR = 1.0
# The spacing leaves out this many nearest windows, which may overlap the window in time.
OVERLAPPING = 3


@dataclass(frozen=True)
class Sample:
    """Windows in the order of their time.

    Attributes:
        windows: Per sensor, (M, d).
        coordinates: (M, k) the place of each.
        counts: (M,) how many windows each stands for.
        shared: (M,) the best evidence, as a shared score, that all sensors saw its state.
    """

    windows: list[np.ndarray]
    coordinates: np.ndarray
    counts: np.ndarray
    shared: np.ndarray

    @classmethod
    def of(cls, batch: list[np.ndarray], coordinates: np.ndarray, shared: float) -> Self:
        """Evenly spaced rows of a reference."""
        # Equal steps could fall in step with a rhythm, so each stretch gives a row at random.
        edges = np.unique(np.linspace(0, len(coordinates), CANDIDATES + 1).astype(int))
        ones = np.ones(len(coordinates))
        whole = cls(batch, coordinates, ones, shared * ones)
        return whole.rows(np.random.default_rng(0).integers(edges[:-1], edges[1:]))

    def rows(self, rows: np.ndarray) -> Self:
        windows = [own[rows] for own in self.windows]
        return type(self)(windows, self.coordinates[rows], self.counts[rows], self.shared[rows])

    def then(self, later: Self) -> Self:
        return type(self)(
            [np.vstack(pair) for pair in zip(self.windows, later.windows, strict=True)],
            np.vstack([self.coordinates, later.coordinates]),
            np.append(self.counts, later.counts),
            np.append(self.shared, later.shared),
        )


@dataclass(frozen=True)
class Metric:
    """Evens out the columns and the sensors of some windows."""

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


@dataclass(frozen=True)
class Memory:
    """A sample, and the map through it.

    Attributes:
        origin: Per sensor, the centre of the first reference.
        spacing: The usual squared distance between neighbours in the sample.
        slopes: (sum of d, k) the linear part of the map, to which `offset` is added.
        bumps: (M, k) the height of the kernel at each window.
    """

    sample: Sample
    origin: list[np.ndarray]
    metric: Metric
    spacing: float
    slopes: np.ndarray
    offset: np.ndarray
    bumps: np.ndarray

    @classmethod
    def of(cls, sample: Sample, origin: list[np.ndarray] | None = None) -> Self:
        """Thin the sample to its bound, and fit the map by kernel ridge regression."""
        metric = Metric.of(sample.windows)
        points = metric(sample.windows)
        distances = squared_distances(points, points)
        size = np.clip(MAX_VALUES // points.shape[1], FEWEST_WINDOWS, MAX_WINDOWS)
        counts = _thinned(distances, sample.counts, size)
        kept = np.flatnonzero(counts)
        sample = replace(sample, counts=counts).rows(kept)
        points, distances = points[kept], distances[np.ix_(kept, kept)]
        spacing = _spacing(distances)
        gram = _kernel(distances, spacing) + LINEAR * points @ points.T + RIDGE * np.eye(len(kept))
        offset = sample.coordinates.mean(axis=0)
        bumps = np.linalg.solve(gram, sample.coordinates - offset)
        return cls(
            sample,
            origin or metric.centres,
            metric,
            spacing,
            LINEAR * points.T @ bumps,
            offset,
            bumps,
        )

    @cached_property
    def _points(self) -> np.ndarray:
        return self.metric(self.sample.windows)

    def locate(self, windows: Sequence[np.ndarray | None]) -> tuple[np.ndarray, np.ndarray]:
        """(m, k) coordinates, and (m,) distances from the sample in units of its spacing."""
        points = self.metric(self._completed(windows))
        distances = squared_distances(points, self._points)
        coordinates = _kernel(distances, self.spacing) @ self.bumps + points @ self.slopes
        return coordinates + self.offset, np.sqrt(distances.min(axis=1) / self.spacing)

    def _completed(self, windows: Sequence[np.ndarray | None]) -> list[np.ndarray]:
        """A missing sensor gets the mean of the remembered windows that the others are nearest."""
        present = [x for x in windows if x is not None]
        if len(present) == len(windows):
            return present
        parts = list(zip(windows, self.sample.windows, self.metric.gains, strict=True))
        distances = np.sum(
            [
                squared_distances((x - old[0]) * g, (old - old[0]) * g)
                for x, old, g in parts
                if x is not None
            ],
            0,
        )
        nearest = distances.argsort(axis=1)[:, : OVERLAPPING + 1]
        return [old[nearest].mean(axis=1) if x is None else x for x, old, _ in parts]

    def with_sample(self, sample: Sample) -> Self:
        return self.of(sample, self.origin)

    def strangeness(self, windows: list[np.ndarray]) -> np.ndarray:
        """(sensors, m) as the distance of `locate`, for each sensor alone."""
        pairs = zip(self.metric.each(windows), self.metric.each(self.sample.windows), strict=True)
        return np.sqrt(
            [
                squared_distances(new, old).min(axis=1) / _spacing(squared_distances(old, old))
                for new, old in pairs
            ]
        )

    def placed(self, recent: Sample) -> Sample:
        """Recent windows where the map has them, or if they are new, in a place of their own.

        The common variable is new only if it is new to every sensor.
        """
        coordinates = self.locate(recent.windows)[0]
        newness = ((self.strangeness(recent.windows).min(axis=0) - KNOWN) / (NEW - KNOWN)).clip(
            0, 1
        )
        if (new := np.flatnonzero(newness)).size:
            pool = self.sample.then(recent.rows(new))
            points = Metric.of(pool.windows)(pool.windows)
            distances = squared_distances(points, points)
            laid = lay_out(distances, self.sample.coordinates, coordinates[new])
            coordinates[new] += newness[new, None] * (laid - coordinates[new])
        return replace(recent, coordinates=coordinates)

    def vouches(self, recent: Sample) -> float:
        """A shared score for windows within which nothing common varies, such as those of a rest.

        Their state must once have been seen to be shared, and the sensors must still agree on which
        remembered windows are near and which are far.
        """
        pairs = zip(
            self.metric.each(recent.windows), self.metric.each(self.sample.windows), strict=True
        )
        distances = np.array([squared_distances(new, old) for new, old in pairs])
        nearest = distances.sum(axis=0).argsort(axis=1)[:, : OVERLAPPING + 1]
        once = np.median(self.sample.shared[nearest].max(axis=1))
        profiles = np.sqrt(distances)
        profiles -= profiles.mean(axis=2, keepdims=True)
        profiles /= np.linalg.norm(profiles, axis=2, keepdims=True) + 1e-100
        others = (profiles.sum(axis=0) - profiles) / (len(profiles) - 1)
        return float(min(once, np.median(np.vecdot(profiles, others), axis=1).min()))


def _kernel(distances: np.ndarray, spacing: float) -> np.ndarray:
    return np.exp(-np.minimum(distances / (REACH**2 * spacing), 50))


def _spacing(distances: np.ndarray) -> float:
    neighbours = np.partition(distances, OVERLAPPING + 1, axis=1)[:, OVERLAPPING + 1]
    return float(np.median(neighbours) + 1e-6 * distances.mean() + 1e-100)


def _thinned(distances: np.ndarray, counts: np.ndarray, size: int) -> np.ndarray:
    """The counts once all but `size` windows have handed theirs to their nearest neighbour.

    The window that is least missed goes first: it stands for few, and has a near neighbour. Beyond
    the distance of a new state, farther counts no more, or artefacts would crowd out all else.
    """
    loss = distances / (distances + NEW**2 * _spacing(distances))
    np.fill_diagonal(loss, np.inf)
    counts, nearest, rows = counts.copy(), loss.argmin(axis=1), np.arange(len(counts))
    for _ in range(len(counts) - size):
        # Of equals the latest goes, so that the first coordinates stay.
        costs = np.where(counts > 0, np.sqrt(counts) * loss[rows, nearest], np.inf)
        gone = len(costs) - 1 - costs[::-1].argmin()
        counts[nearest[gone]] += counts[gone]
        counts[gone], loss[:, gone] = 0, np.inf
        nearest[nearest == gone] = loss[nearest == gone].argmin(axis=1)
    return counts
