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
N_STRETCHES = 12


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
    count = len(kernel.offsets)
    cells = _closeness(points, kernel.landmarks.T).argmax(axis=1)
    stretches = np.arange(len(points)) * N_STRETCHES // len(points)
    sums, sizes = _cell_sums(points, stretches * count + cells, N_STRETCHES * count)
    sums, sizes = sums.reshape(N_STRETCHES, count, -1), sizes.reshape(N_STRETCHES, count)
    held_out = np.vecdot(points, points)
    others = zip(sums.sum(axis=0) - sums, sizes.sum(axis=0) - sizes, strict=True)
    for stretch, (total, size) in enumerate(others):
        landmarks = total[size > 0] / size[size > 0, None]
        rows = stretches == stretch
        held_out[rows] -= 2 * _closeness(points[rows], landmarks).max(axis=1)
    fitted = np.square(points - kernel.landmarks.T[cells]).sum(axis=1)
    floor = kernel.smallest_scale
    return float((np.median(held_out) + floor) / (np.median(fitted) + floor))


def _k_means(points: np.ndarray, seed: int) -> np.ndarray:
    count = min(max(len(points) // WINDOWS_PER_LANDMARK, FEWEST_LANDMARKS), MOST_LANDMARKS)
    points = points[np.random.default_rng(seed).permutation(len(points))[:MOST_CLUSTERED]]
    centres = points[:count]
    for _ in range(LLOYD_STEPS):
        sums, sizes = _cell_sums(points, _closeness(points, centres).argmax(axis=1), len(centres))
        centres = sums[sizes > 0] / sizes[sizes > 0, None]
    return centres


def _closeness(points: np.ndarray, centres: np.ndarray) -> np.ndarray:
    """Half of a point's squared norm, less half of its squared distance to each centre."""
    closeness = points @ centres.T
    closeness -= np.vecdot(centres, centres) / 2
    return closeness


def _cell_sums(points: np.ndarray, cells: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    size = len(points)
    members = csc_array((np.ones(size), cells, np.arange(size + 1)), shape=(count, size))
    return members @ points, np.bincount(cells, minlength=count)
