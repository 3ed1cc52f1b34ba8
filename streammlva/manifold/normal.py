"""How far a window is from what has been normal. Refits leave this alone, so a fault stays high."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from streammlva.manifold.kernels import N_FOLDS, k_means, squared_distances
from streammlva.manifold.principal_axes import principal_axes
from streammlva.manifold.scaling import inverse_spreads

# Whitened axes. What lies outside them counts by its size alone.
MAX_AXES = 32
# Fewer windows than this for each axis would leave the weak axes to chance.
WINDOWS_PER_AXIS = 10
# Of a column's variance. Below it, a direction is taken for exact, and is not whitened further.
VARIANCE_FLOOR = 0.01
# A trend within the reference, such as a warming motor's, is expected to go on this much further.
TREND_ROOM = 3.0
# A column that was constant has changed once it moves by this share of its value.
CONSTANT_TOLERANCE = 1e-3
# More windows than this would not improve a covariance.
MAX_WINDOWS = 2048


@dataclass(frozen=True)
class Gauge:
    """The squared Mahalanobis distance to the nearest landmark of some normal rows.

    Unlike the distance to their mean, it also rises inside a ring and between two states.

    Attributes:
        gains: (d,) standardize the columns.
        axes: (d, p) orthonormal, and `whitener` (p, p) for the scores on them.
        landmarks: (L, p) among the whitened scores.
    """

    centre: np.ndarray
    gains: np.ndarray
    axes: np.ndarray
    whitener: np.ndarray
    outside_weight: float
    landmarks: np.ndarray

    @classmethod
    def fit(cls, rows: np.ndarray) -> Self:
        centre, gains = rows.mean(axis=0), inverse_spreads(rows)
        gains = np.where(gains > 0, gains, 1 / np.where(centre, CONSTANT_TOLERANCE * centre, 1))
        scaled = rows - centre
        scaled *= gains
        count = max(1, min(MAX_AXES, len(rows) // WINDOWS_PER_AXIS))
        found = principal_axes(scaled, count, seed=0, min_axes=count)
        scores = found.scores
        trend = TREND_ROOM * scores[len(rows) // 2 :].mean(axis=0)
        covariance = np.diag(found.variances + VARIANCE_FLOOR) + np.outer(trend, trend)
        whitener = np.linalg.cholesky(np.linalg.inv(covariance))
        outside_weight = 1 / (found.noise + VARIANCE_FLOOR)
        return cls(
            centre, gains, found.axes, whitener, outside_weight, k_means(scores @ whitener, 0)
        )

    def __call__(self, rows: np.ndarray) -> np.ndarray:
        scaled = rows - self.centre
        scaled *= self.gains
        scores = scaled.dot(self.axes)
        outside = np.abs(np.vecdot(scaled, scaled) - np.vecdot(scores, scores))
        nearest = squared_distances(scores.dot(self.whitener), self.landmarks).min(axis=1)
        # The floor keeps a signal that repeats exactly from being judged by its rounding errors.
        return nearest + self.outside_weight * outside + VARIANCE_FLOOR


@dataclass(frozen=True)
class Normal:
    """One gauge for each description of a window, so that many columns cannot drown a few.

    >>> random = np.random.default_rng(0)
    >>> normal = Normal.fit([random.normal(size=(500, 4))])
    >>> new = random.normal(size=(500, 4))
    >>> [round(np.median(normal([rows]))) for rows in (new, new + [6, 0, 0, 0])]
    [1, 5]
    """

    gauges: list[Gauge]
    usual: np.ndarray

    @classmethod
    def fit(cls, descriptions: list[np.ndarray]) -> Self:
        """From (n, d) arrays that describe the same windows, in the order of their time."""
        descriptions = [rows[:: len(rows) // MAX_WINDOWS + 1] for rows in descriptions]
        usual = np.array([_held_out(rows) for rows in descriptions])
        return cls([Gauge.fit(rows) for rows in descriptions], usual)

    def __call__(self, descriptions: list[np.ndarray]) -> np.ndarray:
        """(m,) the largest of the distances, each in units of its usual size."""
        distances = [gauge(rows) for gauge, rows in zip(self.gauges, descriptions, strict=True)]
        return np.sqrt(np.max(distances / self.usual[:, None], axis=0))


def _held_out(rows: np.ndarray) -> float:
    """The usual distance of windows that a gauge was not fitted on."""
    thirds = np.arange(len(rows)) * N_FOLDS // len(rows) % 3
    distances = [Gauge.fit(rows[thirds != k])(rows[thirds == k]) for k in range(3)]
    return float(np.median(np.concatenate(distances)))
