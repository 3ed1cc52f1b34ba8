"""The smooth functions of one sensor's windows: linear ones, and landmark weights."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.linalg import cholesky, lapack

from streammlva.manifold.kernels import LandmarkKernel, held_out_growth, landmark_kernel
from streammlva.manifold.principal_axes import principal_axes

# Room for two sharp sources of a dozen harmonics each.
MAX_AXES = 48
# Fewer windows than this for each axis would let any two sensors predict each other.
WINDOWS_PER_AXIS = 10
# A short table still gets up to this many axes, or a third of its rows: the ridge guards those.
FEW_AXES = 16
# Axes down to this share of the largest variance weigh alike, so a small source is resolved too.
WHITENING_FLOOR = 0.1
# About the landmarks that surround a point on a surface.
N_NEAREST = 6
WIDTH = 1.0
# Linear features outweigh the kernel's, whose leading variances are about 1, because they separate
# a faint source from a strong one exactly where the two add up.
LINEAR_WEIGHT = 2.0


@dataclass(frozen=True)
class Features:
    """Takes (m, d) centred windows to (m, L) landmark weights and (m, p) scores on scaled axes.

    Attributes:
        axes: (d, p) principal axes, each times its gain.
        inverse_gains: (p,) takes scores back to the windows' own unit.
        outside_weight: Puts squared distance outside the axes on the scores' scale.
    """

    axes: np.ndarray
    inverse_gains: np.ndarray
    outside_weight: float
    kernel: LandmarkKernel

    def __call__(self, centred: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The (m, L + p) features, and each window's squared distance to its nearest landmark."""
        return self.of_scores(centred, centred.dot(self.axes))

    def of_scores(self, centred: np.ndarray, scores: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        weights, distance = self.kernel.weights(scores)
        inside = scores * self.inverse_gains
        outside = np.abs(np.vecdot(centred, centred) - np.vecdot(inside, inside))
        return np.concatenate([weights, scores], axis=1), distance + self.outside_weight * outside

    def factors(self, means: np.ndarray) -> np.ndarray:
        """A factor per feature that makes the features' Gram matrix a diffusion operator."""
        n_axes = self.axes.shape[1]
        masses = means[:-n_axes] + 1e-6
        return np.concatenate([1 / np.sqrt(masses), np.full(n_axes, LINEAR_WEIGHT)])


def fit_features(centred: np.ndarray, seed: int) -> tuple[Features, np.ndarray]:
    """The features, and the windows' scores."""
    count = max(len(centred) // WINDOWS_PER_AXIS, min(len(centred) // 3, FEW_AXES))
    found = principal_axes(centred, min(MAX_AXES, count), seed)
    gains = found.gains(WHITENING_FLOOR)
    axes, scores = found.axes * gains, found.scores * gains
    kernel = landmark_kernel(scores, N_NEAREST, WIDTH, seed)
    return Features(axes, 1 / gains, float(gains.min() ** 2), kernel), scores


@dataclass(frozen=True)
class JointFeatures:
    """All sensors' features of the reference, side by side.

    Attributes:
        values: (N, f) the features less their `means`, times their `factors`.
        blocks: Each sensor's columns.
        scores: Per sensor, the windows on its scaled axes.
        distances: Per sensor, each window's squared distance to its nearest landmark.
        growths: Per sensor, how many times larger that distance is for new windows.
    """

    sensors: list[Features]
    values: np.ndarray
    means: np.ndarray
    factors: np.ndarray
    blocks: list[slice]
    scores: list[np.ndarray]
    distances: list[np.ndarray]
    growths: list[float]


def joint_features(centred: list[np.ndarray], seed: int) -> JointFeatures:
    sensors, scores = zip(*(fit_features(windows, seed) for windows in centred), strict=True)
    values, distances = zip(*map(Features.of_scores, sensors, centred, scores), strict=True)
    edges = np.cumsum([0, *(own.shape[1] for own in values)])
    blocks = [slice(start, end) for start, end in pairwise(edges)]
    growths = [held_out_growth(own, f.kernel) for f, own in zip(sensors, scores, strict=True)]
    joint = np.hstack(values)
    means = joint.mean(axis=0)
    factors = np.concatenate([f.factors(means[b]) for f, b in zip(sensors, blocks, strict=True)])
    joint -= means
    joint *= factors
    return JointFeatures(
        [*sensors], joint, means, factors, blocks, [*scores], [*distances], growths
    )


def whitener(gram: np.ndarray, ridge: float) -> np.ndarray:
    """An upper triangular W for which W' (gram + ridge I) W = I."""
    factor = cholesky(gram + ridge * np.eye(len(gram)), check_finite=False)
    return lapack.dtrtri(factor, overwrite_c=True)[0]
