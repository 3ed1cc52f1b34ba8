"""A sample of all that a stream has seen, whose windows keep their coordinates for good.

One fit sees only the recent past, and stretches the present state over the whole plane. The memory
holds the map still: a regression through its windows gives the coordinates, and windows unlike
all of them are first laid out by their distances to them.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from streammlva.manifold.kernels import MIN_EXPONENT, squared_distances
from streammlva.manifold.principal_axes import principal_axes
from streammlva.manifold.sample import NEIGHBOURS, OTHER_STATE, Metric, Sample, spacing

# The regression is mostly linear, so that it carries on beyond the sample, and has a ridge, so
# that it does not follow the windows' noise. Both are relative to the height of its kernel.
LINEAR, RIDGE = 30.0, 0.3
# States are told apart on this many principal axes beyond the coordinates' number.
SPARE_AXES = 6
# A window lies this share of the way from its neighbours' place to the regression's. A state
# returns a little changed, and the regression alone would slide it towards the next one.
REGRESSION_SHARE = 0.2
# A difference below this share of the sample's mean squared distance is no new state.
RESOLUTION = 0.005
# Neighbours are also near in place, with this weight, since windows hold specific variables too.
PLACE_WEIGHT = 0.3
# Stress has a minimum on each side of the old points, so the search starts on several.
SIDES, STEPS = 3, 20
# Another side is taken only if it leaves less than this share of the stress.
BETTER = 0.8


@dataclass(frozen=True)
class Memory:
    """A sample, and the map through it.

    Attributes:
        origin: Per sensor, the centre of the first reference.
        axes: From the metric's columns to their principal axes, which leave out most noise.
        spacing: The usual squared distance between neighbours in the sample.
        slopes: (sum of d, k) the linear part of the regression.
        bumps: (M, k) the height of its kernel at each window.
    """

    sample: Sample
    origin: list[np.ndarray]
    metric: Metric
    axes: np.ndarray
    spacing: float
    slopes: np.ndarray
    bumps: np.ndarray

    @classmethod
    def of(cls, sample: Sample, origin: list[np.ndarray] | None = None) -> Self:
        """Thin the sample to its bound, and fit the map by kernel ridge regression."""
        sample = sample.thinned()
        metric = Metric.of(sample.windows)
        points = metric(sample.windows)
        distances = squared_distances(points, points)
        usual = spacing(distances)
        gram = _kernel(distances, usual) + LINEAR * points @ points.T + RIDGE * np.eye(len(sample))
        bumps = np.linalg.solve(gram, sample.coordinates - sample.coordinates.mean(axis=0))
        axes = _axes(points, sample)
        slopes = LINEAR * points.T @ bumps
        return cls(sample, origin or metric.centres, metric, axes, usual, slopes, bumps)

    def with_sample(self, sample: Sample) -> Self:
        return self.of(sample, self.origin)

    def locate(self, windows: Sequence[np.ndarray | None]) -> tuple[np.ndarray, np.ndarray]:
        """(m, k) coordinates, and (m,) distances from the sample in units of its spacing."""
        points, (own, keys, centre, gain) = self.metric(self._completed(windows)), self._points
        distances = squared_distances(points, own)
        regressed = _kernel(distances, self.spacing) @ self.bumps + points @ self.slopes + centre
        near = _neighbour_weights(
            squared_distances(np.hstack([points @ self.axes, gain * regressed]), keys)
        )
        coordinates = near @ self.sample.coordinates
        coordinates += REGRESSION_SHARE * (regressed - coordinates)
        return coordinates, np.sqrt(distances.min(axis=1) / self.spacing)

    def placed(self, recent: Sample) -> Sample:
        """Recent windows where the map has them, or if they are new, in a place of their own."""
        coordinates, count = self.locate(recent.windows)[0], len(self.sample)
        pool = self.sample.then(recent).windows
        points = Metric.of(pool)(pool)
        points = points @ _axes(points, recent)
        distances = squared_distances(points, points)
        old = distances[:count, :count]
        nearest = np.sort(distances[count:, :count])[:, :NEIGHBOURS].mean(axis=1)
        newness = (np.sqrt(nearest / (spacing(old) + RESOLUTION * old.mean())) - 1).clip(0, 1)
        if (new := np.flatnonzero(newness)).size:
            rows = np.r_[:count, count + new]
            noise, fixed = 2 * spacing(distances), self.sample.coordinates
            laid = lay_out(distances[np.ix_(rows, rows)], noise, fixed, coordinates[new])
            coordinates[new] += newness[new, None] * (laid - coordinates[new])
        return replace(recent, coordinates=coordinates)

    def vouches(self, recent: Sample) -> float:
        """A shared score for windows within which nothing common varies, such as those of a rest.

        Their state must once have been seen to be shared, and the sensors must still agree on which
        remembered windows are near and which are far.
        """
        pairs = zip(*map(self.metric.each, (recent.windows, self.sample.windows)), strict=True)
        distances = np.array([squared_distances(new, old) for new, old in pairs])
        nearest = distances.sum(axis=0).argsort(axis=1)[:, :NEIGHBOURS]
        once = np.median(self.sample.shared[nearest].max(axis=1))
        profiles = np.sqrt(distances)
        profiles -= profiles.mean(axis=2, keepdims=True)
        profiles /= np.linalg.norm(profiles, axis=2, keepdims=True) + 1e-100
        others = (profiles.sum(axis=0) - profiles) / (len(profiles) - 1)
        return float(min(once, np.median(np.vecdot(profiles, others), axis=1).min()))

    @cached_property
    def _points(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, float]:
        """The sample under the metric, its keys to neighbours, its centre, and the places' gain."""
        points, places = self.metric(self.sample.windows), self.sample.coordinates
        scores = points @ self.axes
        gain = PLACE_WEIGHT * np.sqrt(
            scores.var(axis=0).sum() / (places.var(axis=0).sum() + 1e-100)
        )
        return points, np.hstack([scores, gain * places]), places.mean(axis=0), gain

    def _completed(self, windows: Sequence[np.ndarray | None]) -> list[np.ndarray]:
        """A missing sensor gets the mean of the remembered windows that the others are nearest."""
        present = [x for x in windows if x is not None]
        if len(present) == len(windows):
            return present
        parts = zip(
            windows, self.sample.windows, self.metric.centres, self.metric.gains, strict=True
        )
        distances = [
            squared_distances((x - c) * g, (old - c) * g) for x, old, c, g in parts if x is not None
        ]
        near = _neighbour_weights(np.sum(distances, axis=0))
        return [
            near @ old if x is None else x
            for x, old in zip(windows, self.sample.windows, strict=True)
        ]


def _axes(points: np.ndarray, sample: Sample) -> np.ndarray:
    count = sample.coordinates.shape[1] + SPARE_AXES
    return principal_axes(points, count, seed=0, min_axes=count).axes


def _kernel(distances: np.ndarray, usual: float) -> np.ndarray:
    return np.exp(np.maximum(distances / (-(OTHER_STATE**2) * usual), MIN_EXPONENT))


def _neighbour_weights(distances: np.ndarray) -> np.ndarray:
    """Weights that sum to 1 and cover the nearest few, however far those are."""
    excess = distances - distances.min(axis=1, keepdims=True)
    scale = np.partition(excess, NEIGHBOURS + 1, axis=1)[:, [NEIGHBOURS + 1]] + 1e-100
    weights = np.exp(np.maximum(-excess / scale, MIN_EXPONENT))
    return weights / weights.sum(axis=1, keepdims=True)


def lay_out(
    distances: np.ndarray, noise: float, fixed: np.ndarray, guess: np.ndarray
) -> np.ndarray:
    """Add points to a map by their distances, without moving those that are on it.

    This is stress majorization (de Leeuw, 1977), with weights that fall steeply with distance, so
    that a point stays beside what it resembles.

    Args:
        distances: Squared, among the (n, k) `fixed` points and then the new ones.
        noise: What noise adds to each of them. Left in, it would spread every state out.

    Returns:
        (m, k) places for the new points, near their `guess` unless another side suits them better.
    """
    n = len(fixed)
    scale = 2 * fixed.var(axis=0).sum() / (distances[:n, :n].mean() + 1e-100)
    wanted = np.sqrt(scale * np.maximum(distances[n:] - noise, 0))
    weights = np.square(noise / (distances[n:] + noise))
    np.fill_diagonal(weights[:, n:], 0)
    # A trace of pull towards the guess holds a group of points that is far from all others.
    pull = 1e-9 * weights.max()
    solver = np.linalg.inv(np.diag(weights.sum(axis=1) + pull) - weights[:, n:])
    held, pushes = weights[:, :n] @ fixed + pull * guess, weights * wanted

    def settled(places: np.ndarray) -> tuple[float, np.ndarray]:
        for _ in range(STEPS):
            everything = np.vstack([fixed, places])
            found = np.sqrt(squared_distances(places, everything) + 1e-12)
            push = pushes / found
            places = solver @ (held + push.sum(axis=1)[:, None] * places - push @ everything)
        return float(np.vdot(weights, np.square(found - wanted))), places

    sides = np.random.default_rng(0).normal(size=(SIDES, fixed.shape[1]))
    sides *= wanted[:, :n].mean() / np.linalg.norm(sides, axis=1, keepdims=True)
    stress, places = settled(guess)
    other = min((settled(guess + side) for side in (*sides, *-sides)), key=lambda tried: tried[0])
    return other[1] if other[0] < BETTER * stress else places
