"""Step 2: neighbourhoods in the common variable, and each sensor's mean within them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from streammlva.manifold.features import whitener
from streammlva.manifold.kernels import squared_distances
from streammlva.manifold.principal_axes import largest_eigenpairs

# A local mean is a sum of basis functions, ordered by their smoothness under a kernel this wide.
FUNCTION_SHARE = 0.05
SINKHORN_STEPS = 5
# A covariance needs more windows than a mean, so its neighbourhoods are fewer and wider.
N_PATCHES = 32
PATCH_SHARE = 0.07
# The gain in deviance that one more basis function must bring along one axis. Akaike's 2 is too
# lenient, because whatever is fitted by chance is lost from the specific variable.
AXIS_PENALTY = 3.0
# The remaining axes are pooled, so their chance gain is close to its mean of 1.
POOLED_PENALTY = 1.3
# The search ends after this many functions in a row that gain nothing. Finer ones may gain again,
# but only by fitting the specific variable.
PATIENCE = 8
# A residual this many times the size that nine in ten stay within is an outlier.
OUTLIER_RESIDUAL = 2.5
# Outliers with less than this share of the variance are only a long tail.
HARMLESS_SHARE = 0.1
# Residuals that correlate more than this from row to row are prewhitened. The bar is low, because
# a plain mean has absorbed their slowest part, and errors in the common variable add noise.
MIN_CORRELATION = 0.3
# Nearer to 1, differencing would amplify the common variable's noise until it shrank the means.
PREWHITENING = 0.9


@dataclass(frozen=True)
class Neighbourhoods:
    """Where the reference lies in the common variable.

    Attributes:
        weights: (N, L) each window's weights on the landmarks.
        basis: (L, k) functions of the common variable, orthonormal on the reference, smooth first.
        patches: (L, A) each landmark's shares in wider neighbourhoods, which sum to 1.
    """

    weights: np.ndarray
    basis: np.ndarray
    patches: np.ndarray

    @cached_property
    def prewhitened(self) -> tuple[np.ndarray, np.ndarray]:
        """The weights and the basis for the windows' steps from row to row.

        These weights take the sums over the steps straight from the windows.
        """
        steps = _steps(self.weights)
        weights = np.zeros_like(self.weights)
        weights[1:] = steps
        weights[:-1] -= PREWHITENING * steps
        return weights, _orthonormal(self.basis, steps)


def find_neighbourhoods(
    weights: np.ndarray, diffusion: np.ndarray, size: int | None
) -> Neighbourhoods:
    """Step 2a: neighbourhoods of about `size` windows; by default, of a share of the reference."""
    masses = weights.mean(axis=0)
    landmarks = weights.T @ diffusion / (len(weights) * masses[:, None])
    distances = squared_distances(landmarks, landmarks)
    closer = _rank_distances(distances, masses)
    count = len(weights) // size if size else len(masses)
    basis = _orthonormal(_smooth_functions(closer, masses, count), weights)
    share = size / len(weights) if size else PATCH_SHARE
    reach = np.square(closer[:, _farthest_points(distances)] / share)
    patches = np.exp(np.maximum(reach.min(axis=1, keepdims=True) - reach, -50))
    patches /= patches.sum(axis=1, keepdims=True)
    return Neighbourhoods(weights, basis, patches)


def _rank_distances(distances: np.ndarray, masses: np.ndarray) -> np.ndarray:
    """A rank distance between landmarks: the share of the reference that lies between them."""
    order = distances.argsort()
    closer = np.empty_like(distances)
    np.put_along_axis(closer, order, masses[order].cumsum(axis=1) - masses[order] / 2, axis=1)
    return (closer + closer.T) / 2


def _smooth_functions(closer: np.ndarray, masses: np.ndarray, count: int) -> np.ndarray:
    """The constant, then the eigenfunctions of a walk that keeps the landmarks' masses."""
    kernel = np.exp(-np.minimum(np.square(closer / FUNCTION_SHARE), 50))
    scaling = np.ones(len(masses))
    for _ in range(SINKHORN_STEPS):
        scaling = np.sqrt(scaling / (kernel @ (scaling * masses)))
    kernel *= np.outer(scaling * masses, scaling * masses)
    roots = np.sqrt(kernel.sum(axis=1))
    walk = kernel / np.outer(roots, roots)
    # Lifts the constant clear of the others, which share its eigenvalue if the graph is cut.
    walk += np.outer(roots, roots)
    return largest_eigenpairs(walk, count)[1] / roots[:, None]


def _farthest_points(distances: np.ndarray) -> list[int]:
    """Landmarks that are each the farthest from those before."""
    chosen, gaps = [0], distances[0]
    while len(chosen) < min(N_PATCHES, len(distances)):
        chosen.append(int(gaps.argmax()))
        gaps = np.minimum(gaps, distances[chosen[-1]])
    return chosen


def robust_local_means(
    centred: np.ndarray, scores: np.ndarray, axes: np.ndarray, around: Neighbourhoods
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The local means, the residuals, and the residuals with their outliers set to zero.

    `scores` are the windows on the (d, p) orthonormal `axes`.
    """
    weights, basis, energy = around.weights, around.basis, np.vecdot(centred, centred)
    # A first pass, within the axes alone, finds the outliers and the correlation in time.
    sums = weights.T @ scores, np.vdot(scores, scores)
    inside = weights @ local_means(*sums, scores, np.eye(axes.shape[1]), basis)
    left = scores - inside
    sizes = np.vecdot(left, left) + np.abs(energy - np.vecdot(scores, scores))
    outliers = sizes > OUTLIER_RESIDUAL**2 * np.quantile(sizes, 0.9)
    outliers &= sizes[outliers].sum() >= HARMLESS_SHARE * sizes.sum()
    clipped = centred
    if outliers.any():
        clipped, scores = centred.copy(), np.where(outliers[:, None], inside, scores)
        clipped[outliers], left[outliers] = inside[outliers] @ axes.T, 0
        energy[outliers] = np.vecdot(inside[outliers], inside[outliers])
    if np.vdot(left[1:], left[:-1]) > MIN_CORRELATION * sizes[~outliers].sum():
        means = _prewhitened_means(clipped, energy, scores, axes, around)
    else:
        means = local_means(weights.T @ clipped, energy.sum(), scores, axes, basis)
    residual = weights @ means
    np.subtract(centred, residual, out=residual)
    return means, residual, residual * ~outliers[:, None] if outliers.any() else residual


def _prewhitened_means(
    centred: np.ndarray,
    energy: np.ndarray,
    scores: np.ndarray,
    axes: np.ndarray,
    around: Neighbourhoods,
) -> np.ndarray:
    """Local means by generalised least squares, for residuals that are correlated in time.

    A slow specific variable passes through few states, so by chance it is nearly a function of
    the common one, and a plain mean absorbs it. Its steps from row to row are many and independent.
    """
    weights, basis = around.prewhitened
    total = energy[1:].sum() + PREWHITENING**2 * energy[:-1].sum()
    total -= 2 * PREWHITENING * np.vdot(centred[1:], centred[:-1])
    means = local_means(weights.T @ centred, total, _steps(scores), axes, basis)
    # The steps say little about the constant.
    return means + centred.mean(axis=0) - around.weights.mean(axis=0) @ means


def _steps(rows: np.ndarray) -> np.ndarray:
    return rows[1:] - PREWHITENING * rows[:-1]


def _orthonormal(basis: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Gram-Schmidt on the functions `weights @ basis`, which keeps the smooth ones first."""
    return basis @ whitener(basis.T @ (weights.T @ weights) @ basis / len(weights), 1e-5)


def local_means(
    sums: np.ndarray, energy: float, scores: np.ndarray, axes: np.ndarray, basis: np.ndarray
) -> np.ndarray:
    """Step 2b: (L, d) values at the landmarks, which the weights take to the local means.

    Each of the (d, p) orthonormal `axes` gets its own neighbourhood size: as fine as the common
    source needs along it, and no finer. The windows enter by their (L, d) weighted `sums`, their
    `energy` in all, and their `scores` on those axes.
    """
    count = len(scores)
    coefficients = basis.T @ sums / count
    along = coefficients @ axes
    across = coefficients - along @ axes.T
    variances = np.einsum("ij,ij->j", scores, scores) / count
    total = energy / count
    variances = np.append(variances, total - variances.sum())
    explained = np.column_stack([np.square(along), np.vecdot(across, across)]).cumsum(axis=0)
    penalties = np.append(np.full(axes.shape[1], AXIS_PENALTY), POOLED_PENALTY)
    order = np.arange(len(coefficients))[:, None]
    costs = count * np.log(np.maximum(variances - explained, 1e-12 * total)) + penalties * order
    gaining = (costs[PATIENCE:] < costs[:-PATIENCE]).any(axis=1)
    if not gaining.all():
        costs = costs[: gaining.argmin() + PATIENCE]
    kept = order <= costs.argmin(axis=0)
    return basis @ ((along * kept[:, :-1]) @ axes.T + across * kept[:, -1:])
