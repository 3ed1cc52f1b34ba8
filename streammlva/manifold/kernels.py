"""Gaussian kernels with a local scale, between windows and a few landmarks."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csc_array

# Enough to resolve a closed curve finely and a surface coarsely; each window costs this many exps.
MOST_LANDMARKS = 128
# A landmark is the mean of at least about this many windows, which averages noise out of it.
WINDOWS_PER_LANDMARK = 6
FEWEST_LANDMARKS = 12
# Landmarks only have to be evenly spread, so k-means stops early and sees a sample.
LLOYD_STEPS = 3
MOST_CLUSTERED = 2048
# Keeps the scale above rounding error where landmarks coincide, relative to the variance.
SMALLEST_SCALE = 1e-6
# exp() is slow where it underflows, and products of such weights would be denormal.
SMALLEST_EXPONENT = -50.0
# Overlapping windows are held out in stretches, or each would be vouched for by its neighbours.
N_STRETCHES = 10


def squared_distances(points: np.ndarray, others: np.ndarray) -> np.ndarray:
    """(m, n) squared distances between (m, d) and (n, d) points."""
    squared = points @ (-2 * others.T)
    squared += np.vecdot(others, others)
    squared += np.vecdot(points, points)[:, None]
    return np.maximum(squared, 0, out=squared)


@dataclass(frozen=True)
class LandmarkKernel:
    """Weights on the landmarks that are continuous in the window, and never underflow.

    Attributes:
        landmarks: (d, L), one a column.
        offsets: (L,) minus half of each landmark's squared norm.
        reach: (k,) weights that turn the distances of the k nearest landmarks into a scale.
    """

    landmarks: np.ndarray
    offsets: np.ndarray
    reach: np.ndarray
    smallest_scale: float

    def rows(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """(m, L) weights that sum to 1, and each point's squared distance to its nearest landmark.

        Distances count from the nearest landmark's, so that noise, which adds the same to all of
        them, does not widen the kernel.
        """
        closeness = points @ self.landmarks
        closeness += self.offsets
        nearest = np.sort(closeness)[:, -len(self.reach) :]
        best = nearest[:, -1:]
        closeness -= best
        closeness /= ((best - nearest) @ self.reach + self.smallest_scale)[:, None]
        rows = np.exp(np.maximum(closeness, SMALLEST_EXPONENT, out=closeness), out=closeness)
        rows /= np.add.reduce(rows, axis=1, keepdims=True)
        return rows, np.abs(np.vecdot(points, points) - 2 * best[:, 0])


def landmark_kernel(points: np.ndarray, n_nearest: int, width: float, seed: int) -> LandmarkKernel:
    """A kernel whose scale is `width` times the mean over a window's `n_nearest` landmarks."""
    landmarks = _k_means(points, seed)
    n_nearest = min(n_nearest, len(landmarks))
    variance = float(np.vdot(points, points)) / len(points) or 1.0
    return LandmarkKernel(
        np.ascontiguousarray(landmarks.T),
        -np.vecdot(landmarks, landmarks) / 2,
        np.full(n_nearest, width / n_nearest),
        SMALLEST_SCALE * variance,
    )


def held_out_growth(points: np.ndarray, kernel: LandmarkKernel) -> float:
    """How many times larger the squared distance to the landmarks is for windows yet to come.

    Each stretch of rows is measured against landmarks that are averaged without it.
    """
    points = points[:: len(points) // MOST_CLUSTERED + 1]
    distances = squared_distances(points, kernel.landmarks.T)
    members = distances.argmin(axis=1) == np.arange(distances.shape[1])[:, None]
    sums, sizes, held_out = members @ points, members.sum(axis=1), 0.0
    for rows in np.array_split(np.arange(len(points)), N_STRETCHES):
        left = sizes - members[:, rows].sum(axis=1)
        landmarks = (sums - members[:, rows] @ points[rows])[left > 0] / left[left > 0, None]
        held_out += squared_distances(points[rows], landmarks).min(axis=1).sum()
    floor = len(points) * kernel.smallest_scale
    return float((held_out + floor) / (distances.min(axis=1).sum() + floor))


def _k_means(points: np.ndarray, seed: int) -> np.ndarray:
    count = min(max(len(points) // WINDOWS_PER_LANDMARK, FEWEST_LANDMARKS), MOST_LANDMARKS)
    points = points[np.random.default_rng(seed).permutation(len(points))[:MOST_CLUSTERED]]
    centres = points[:count]
    for _ in range(LLOYD_STEPS):
        closeness = points @ centres.T
        closeness -= np.vecdot(centres, centres) / 2
        cells = closeness.argmax(axis=1)
        members = csc_array((np.ones(len(points)), cells, np.arange(len(points) + 1)))
        sizes = np.bincount(cells)
        centres = (members @ points)[sizes > 0] / sizes[sizes > 0, None]
    return centres
