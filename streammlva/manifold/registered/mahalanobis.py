"""Steps 2b and 3: local covariances, and a Mahalanobis metric in registered frames.

Where the specific variable's directions rotate with the common variable, as the minor circle of a
torus does, residuals from different neighbourhoods cannot be subtracted as they stand. Each
neighbourhood's principal axes are rotated to agree with its neighbours' first.
"""

from dataclasses import dataclass

import numpy as np

from streammlva.manifold.alignment import nearest_rotation
from streammlva.manifold.principal_axes import (
    PrincipalAxes,
    largest_eigenpairs,
    principal_axes,
    principal_components,
)
from streammlva.manifold.registered.local_means import Neighbourhoods

# A residual holds one source, so it needs half as many axes as a sensor's two sources.
MAX_AXES = 24
# Local axes beyond this many are too uncertain to be registered.
MAX_RANK = 3
# Rotation is looked for among this many of the leading axes.
ROTATING_AXES = 12
# More windows than this would not improve the covariances.
MAX_WINDOWS = 4096
# Frames rotate if some axis has this many times more variance overall than in a neighbourhood.
ROTATION_RATIO = 2.7
# A variance, or a window's weight, below this share of the largest is ignored.
NEGLIGIBLE_SHARE = 0.01
# Stands in for the pseudo-inverse's cut: axes below this share of the largest variance fade out.
WHITENING_FLOOR = 0.05
# Higher for local frames, whose variances come from few windows.
LOCAL_FLOOR = 0.2
# A round cycle has half of its local variance on the first axis; an interval has nearly all.
ONE_AXIS_SHARE = 0.7


@dataclass(frozen=True)
class Frames:
    """Takes residuals to points whose Euclidean distance is their Mahalanobis distance.

    Attributes:
        axes: (d, p) axes of the residuals.
        local: (L, p * rank) each landmark's frame within the axes; None if frames do not rotate.
    """

    axes: np.ndarray
    local: np.ndarray | None

    def __call__(self, residual: np.ndarray, weights: np.ndarray) -> np.ndarray:
        scores = residual.dot(self.axes)
        if self.local is None:
            return scores
        n_axes = self.axes.shape[1]
        frames = (weights @ self.local).reshape(len(weights), n_axes, self.local.shape[1] // n_axes)
        return (scores[:, None] @ frames)[:, 0]


@dataclass(frozen=True)
class LocalGeometry:
    """The residuals' principal axes, and their covariances within each neighbourhood.

    Attributes:
        covariances: (A, p, p).
        variances: (p,) the held-out variance along each neighbourhood's own axes, averaged.
        overlaps: (A, A) how many windows two neighbourhoods share.
        patches: (L, A) each landmark's shares in the neighbourhoods.
    """

    overall: PrincipalAxes
    covariances: np.ndarray
    variances: np.ndarray
    overlaps: np.ndarray
    patches: np.ndarray

    @property
    def is_one_dimensional(self) -> bool:
        return bool(self.variances[0] > ONE_AXIS_SHARE * self.variances.sum())

    def mahalanobis_frames(self, rank: int | None) -> Frames:
        """Frames of this rank; by default, the data says whether they rotate, and their rank."""
        rank = rank or rotating_rank(self.variances, self.overall.variances)
        if rank is None:
            return Frames(self.overall.axes * self.overall.gains(WHITENING_FLOOR), None)
        return Frames(self.overall.axes, self._registered(rank).reshape(len(self.patches), -1))

    def linear_frames(self, residual: np.ndarray, weights: np.ndarray, count: int) -> Frames:
        """Frames that give the coordinates of a one-dimensional specific variable directly.

        They are the principal components of the registered local axis beside the overall axes.
        Where registration cannot tell which way an axis points, as between clusters, the overall
        axes still keep its two ends apart. Unlike eigenfunctions, they hold beyond the reference.
        """
        axes, local = self.overall.axes, self._registered(1)
        identity = np.eye(axes.shape[1]) / np.sqrt(self.overall.variances[0] + 1e-100)
        local = np.concatenate([local, np.tile(identity, (len(local), 1, 1))], axis=2)
        points = Frames(axes, local.reshape(len(local), -1))(residual, weights)
        local = local @ principal_components(points, count)
        return Frames(axes, local.reshape(len(local), -1))

    def _registered(self, rank: int) -> np.ndarray:
        """(L, p, rank) each landmark's whitened local axes, rotated to agree with each other."""
        variances, axes = largest_eigenpairs(self.covariances, rank)
        variances = np.abs(variances) + LOCAL_FLOOR * variances[:, :1] + 1e-100
        frames = axes / np.sqrt(variances)[:, None] @ register(axes, self.overlaps)
        return np.tensordot(self.patches, frames, 1)


def local_geometry(residual: np.ndarray, around: Neighbourhoods, seed: int) -> LocalGeometry:
    overall = principal_axes(residual, MAX_AXES, seed)
    sample = np.random.default_rng(seed).permutation(len(residual))[:MAX_WINDOWS]
    scores, shares = overall.scores[sample], (around.weights @ around.patches)[sample]
    halves = [local_covariances(scores[half::2], shares[half::2]) for half in (0, 1)]
    variances = local_variances(halves, shares.mean(axis=0))
    return LocalGeometry(
        overall, (halves[0] + halves[1]) / 2, variances, shares.T @ shares, around.patches
    )


def local_covariances(scores: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """(A, p, p) covariances of (n, p) residuals, given their (n, A) shares in neighbourhoods."""
    covariances = []
    for weights in shares.T:
        near = weights > NEGLIGIBLE_SHARE * weights.max()
        members = scores[near]
        covariances.append(members.T * (weights[near] / weights[near].sum()) @ members)
    return np.array(covariances)


def local_variances(halves: list[np.ndarray], masses: np.ndarray) -> np.ndarray:
    """The mean variance along a neighbourhood's first axis, its second, and so on.

    Axes come from one half of the windows and their variance from the other: in sample, any small
    neighbourhood seems to need fewer axes.
    """
    local = np.zeros(halves[0].shape[1])
    count = min(len(local), ROTATING_AXES)
    for fitted, held in (halves, halves[::-1]):
        axes = largest_eigenpairs(fitted[:, :count, :count], count)[1]
        local[:count] += masses @ ((held[:, :count, :count] @ axes) * axes).sum(axis=1) / 2
        local[count:] += masses @ held.diagonal(axis1=1, axis2=2)[:, count:] / 2
    return local


def rotating_rank(local: np.ndarray, overall: np.ndarray) -> int | None:
    """The rank of the local covariances; None if their axes do not rotate."""
    floor = NEGLIGIBLE_SHARE * overall[0] + 1e-100
    ratios = ((overall + floor) / (local + floor))[1 : MAX_RANK + 1]
    if ratios.max(initial=0) < ROTATION_RATIO:
        return None
    # The last axis with a high ratio, not the highest: a flat ellipse has rank two.
    return int(np.flatnonzero(ratios > np.sqrt(ratios.max()))[-1]) + 1


def register(axes: np.ndarray, overlaps: np.ndarray) -> np.ndarray:
    """(A, r, r) rotations that make (A, p, r) local axes agree wherever neighbourhoods overlap.

    Neighbours are joined by their Procrustes rotation, and the leading eigenvectors of that
    connection graph are one frame for all (Singer and Wu, 2012).
    """
    count, _, rank = axes.shape
    weights = np.square(overlaps) + 1e-100
    np.fill_diagonal(weights, 0)
    roots = np.sqrt(weights.sum(axis=1))
    weights /= np.outer(roots, roots)
    first, second = np.nonzero(np.tril(weights) > 1e-3)
    rotations = nearest_rotation(axes[first].mT @ axes[second])
    connection = np.zeros((count, rank, count, rank))
    # eigh reads the lower triangle only.
    connection[first, :, second] = weights[first, second, None, None] * rotations
    sections = largest_eigenpairs(connection.reshape(count * rank, -1), rank)[1]
    return nearest_rotation(sections.reshape(count, rank, rank))
