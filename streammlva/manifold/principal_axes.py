"""A reduced basis, so that every later step costs the same for 50 features as for 50,000."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import qr

# Spare directions and passes of the randomized solver; the span matters, not each axis.
SPARE_AXES = 8
PASSES = 2
# Up to this many features, multiplying by the covariance is cheaper than by the rows twice.
MAX_FOR_COVARIANCE = 400
# Two circles need four axes, however little they stand out of the noise.
MIN_AXES = 4
# How far above the largest variance that noise alone would show an axis must be.
NOISE_MARGIN = 1.1


@dataclass(frozen=True)
class PrincipalAxes:
    """(d, p) orthonormal axes, their falling variances, and the variance of an axis of noise.

    `scores` are the rows on the axes.
    """

    axes: np.ndarray
    variances: np.ndarray
    noise: float
    scores: np.ndarray

    def gains(self, floor: float) -> np.ndarray:
        """A factor per axis that evens out the variances above `floor` times the largest."""
        variances = self.variances + 1e-12 * self.variances[0] + np.finfo(float).tiny
        signal_share = np.maximum(1 - self.noise / variances, 0.01)
        return np.sqrt(signal_share / (variances + floor * variances[0]))


def principal_axes(
    centred: np.ndarray, max_axes: int, seed: int, min_axes: int = MIN_AXES
) -> PrincipalAxes:
    """Up to `max_axes` axes of (n, d) rows that stand out of white noise."""
    n_rows, n_features = centred.shape
    if n_features <= 2 * max_axes:
        variances, axes = largest_eigenpairs(centred.T @ centred / n_rows, max_axes)
        scores = centred @ axes
    else:
        variances, axes, scores = _randomized(centred, max_axes, seed)
    variances = np.maximum(variances, 0)
    fewer, more = sorted(centred.shape)
    left = max(np.vdot(centred, centred) / n_rows - variances.sum(), 0)
    noise = float(left / (fewer - max_axes)) if fewer > max_axes else 0.0
    # The upper edge of the Marchenko-Pastur law.
    edge = noise * (1 + np.sqrt(fewer / more)) ** 2
    count = max(min_axes, np.count_nonzero(variances > NOISE_MARGIN * edge))
    axes, scores = (np.ascontiguousarray(own[:, :count]) for own in (axes, scores))
    return PrincipalAxes(axes, variances[:count], noise, scores)


def principal_components(centred: np.ndarray, count: int) -> np.ndarray:
    """(d, count) loadings, all at the scale that gives the first component variance 1.

    A weak component stays small, so that noise does not look like a second variable.
    """
    found = principal_axes(centred, max(count, MIN_AXES), seed=0, min_axes=count)
    loadings = found.axes[:, :count] / np.sqrt(found.variances[0] + 1e-100)
    return np.pad(loadings, ((0, 0), (0, count - loadings.shape[1])))


def largest_eigenpairs(symmetric: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Falling eigenvalues and their vectors, of a small matrix or of each in a stack."""
    values, vectors = np.linalg.eigh(symmetric)
    return values[..., ::-1][..., :count], vectors[..., ::-1][..., :count]


def _randomized(centred: np.ndarray, count: int, seed: int) -> tuple[np.ndarray, ...]:
    n_rows, n_features = centred.shape
    scatter = centred.T @ centred if n_features <= MAX_FOR_COVARIANCE else None
    # Starting from rows makes the result blind to the order and the orientation of the features.
    basis = centred[np.random.default_rng(seed).permutation(n_rows)[: count + SPARE_AXES]].T
    for _ in range(PASSES):
        spread = basis.T @ centred.T @ centred if scatter is None else basis.T @ scatter
        basis = qr(spread.T, mode="economic", overwrite_a=True, check_finite=False)[0]
    if scatter is None:
        scores = basis.T @ centred.T
        variances, rotation = largest_eigenpairs(scores @ scores.T / n_rows, count)
        return variances, basis @ rotation, scores.T @ rotation
    variances, rotation = largest_eigenpairs(basis.T @ scatter @ basis / n_rows, count)
    return variances, (axes := basis @ rotation), centred @ axes
