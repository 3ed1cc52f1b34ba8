"""Gaussian kernels with a local scale, between windows and a few landmarks."""

from dataclasses import dataclass, field

import numpy as np
from scipy.sparse import csc_array

from streammlva.manifold.packing import stored_as

# Enough to resolve a closed curve finely and a surface coarsely; each window costs this many exps.
MAX_LANDMARKS = 128
# A landmark is the mean of at least about this many windows, which averages noise out of it.
WINDOWS_PER_LANDMARK = 6
MIN_LANDMARKS = 12
# Landmarks only have to be evenly spread, so k-means stops early and sees a sample.
LLOYD_STEPS = 3
MAX_CLUSTERED = 2048
# The median distance of this many windows is steady to a few per cent.
MAX_HELD_OUT = 700
# Keeps the scale above rounding error where landmarks coincide, relative to the variance.
MIN_SCALE = 1e-6
# exp() is slow where it underflows, and products of such weights would be denormal.
MIN_EXPONENT = -50.0
# Cross-validation holds out runs of consecutive rows, because overlapping windows are dependent.
N_FOLDS = 12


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
        scale_weights: (k,) the local scale is this sum of distances to the k nearest landmarks.
    """

    landmarks: np.ndarray
    offsets: np.ndarray
    scale_weights: np.ndarray = field(metadata=stored_as("reach"))
    min_scale: float = field(metadata=stored_as("smallest_scale"))

    def weights(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """(m, L) weights that sum to 1, and the (m,) squared distances to the nearest landmark."""
        weights, closest = self.weigh(points)
        return weights, np.abs(np.vecdot(points, points) - closest - closest)

    def weigh(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The weights, and each point's greatest `_closeness` to a landmark.

        Distances count from the nearest landmark's, so that noise, which adds the same to all of
        them, does not widen the kernel.
        """
        closeness = points.dot(self.landmarks)
        closeness += self.offsets
        nearest, count = closeness.copy(), len(self.scale_weights)
        nearest.partition(-count)
        nearest = nearest[:, -count:]
        nearest.sort()
        best = nearest[:, -1:]
        closeness -= best
        scale = (best - nearest).dot(self.scale_weights)
        closeness /= (scale + self.min_scale)[:, None]
        weights = np.exp(np.maximum(closeness, MIN_EXPONENT, out=closeness), out=closeness)
        weights /= np.add.reduce(weights, 1, keepdims=True)
        return weights, best[:, 0]


def landmark_kernel(points: np.ndarray, n_nearest: int, width: float, seed: int) -> LandmarkKernel:
    """A kernel whose scale is `width` times the mean over a window's `n_nearest` landmarks."""
    landmarks = k_means(points, seed)
    n_nearest = min(n_nearest, len(landmarks))
    variance = float(np.vdot(points, points)) / len(points) or 1.0
    return LandmarkKernel(
        np.ascontiguousarray(landmarks.T),
        -np.vecdot(landmarks, landmarks) / 2,
        np.full(n_nearest, width / n_nearest),
        MIN_SCALE * variance,
    )


def held_out_growth(points: np.ndarray, kernel: LandmarkKernel) -> float:
    """How many times larger the squared distance to the landmarks is for windows yet to come.

    Each fold is measured against landmarks that are averaged without it.
    """
    points = points[:: len(points) // MAX_HELD_OUT + 1]
    count = len(kernel.offsets)
    cells = _closeness(points, kernel.landmarks.T).argmax(axis=1)
    folds = np.arange(len(points)) * N_FOLDS // len(points)
    sums, sizes = _cell_sums(points, folds * count + cells, N_FOLDS * count)
    sums, sizes = sums.reshape(N_FOLDS, count, -1), sizes.reshape(N_FOLDS, count)
    held_out = np.vecdot(points, points)
    others = zip(sums.sum(axis=0) - sums, sizes.sum(axis=0) - sizes, strict=True)
    for fold, (total, size) in enumerate(others):
        landmarks = total[size > 0] / size[size > 0, None]
        rows = folds == fold
        held_out[rows] -= 2 * _closeness(points[rows], landmarks).max(axis=1)
    fitted = np.square(points - kernel.landmarks.T[cells]).sum(axis=1)
    floor = kernel.min_scale
    return float((np.median(held_out) + floor) / (np.median(fitted) + floor))


def k_means(points: np.ndarray, seed: int) -> np.ndarray:
    """(L, d) evenly spread landmarks of (n, d) points."""
    count = min(max(len(points) // WINDOWS_PER_LANDMARK, MIN_LANDMARKS), MAX_LANDMARKS)
    points = points[np.random.default_rng(seed).permutation(len(points))[:MAX_CLUSTERED]]
    centres, scale = points[:count], np.abs(points).max() or 1
    coarse = (points / scale).astype(np.float32)
    for _ in range(LLOYD_STEPS):
        cells = _closeness(coarse, (centres / scale).astype(np.float32)).argmax(axis=1)
        sums, sizes = _cell_sums(points, cells, len(centres))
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
