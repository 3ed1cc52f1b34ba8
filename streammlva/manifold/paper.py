"""Algorithm 1 of Papyan and Talmon as published, on N x N kernels, with a Nystrom extension.

Each kernel is the paper's transposed: its rows sum to 1 where the paper's columns do.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import eigh

from streammlva.errors import InputError
from streammlva.manifold.features import joint_features
from streammlva.manifold.graph import with_fixed_signs
from streammlva.manifold.kernels import squared_distances
from streammlva.manifold.novelty import Novelty, fit_novelty
from streammlva.manifold.separation import Diagnostics, Separation
from streammlva.manifold.shared_score import agreement, sharing, split_grams

# The paper gives no value for these four. The scale's neighbours include the window itself, so
# that a reference window that comes again gets the scale that it had.
SCALE_NEIGHBOURS = 20
ROUNDS = 2
DEFAULT_RANK = 2
# The paper uses 11, 15 and 21.
DEFAULT_NEIGHBOURS = 15
# Several N x N matrices are held at once: 2 GB at this size.
MAX_WINDOWS = 6000
# Neighbourhoods decomposed at once, which bounds memory on large frames.
BATCH = 128
CUT_EIGENVALUE = 1e-9


def local_scales(distances: np.ndarray) -> np.ndarray:
    """Each row's mean squared distance to its nearest reference windows."""
    nearest = np.partition(distances, SCALE_NEIGHBOURS - 1)[:, :SCALE_NEIGHBOURS]
    return nearest.mean(axis=1) + 1e-9 * distances.mean(axis=1) + 1e-100


def exponents(distances: np.ndarray, reference_scales: np.ndarray) -> np.ndarray:
    """Equation 2's exponents, with the geometric mean of two windows' scales as epsilon."""
    return -distances / np.sqrt(local_scales(distances))[:, None] / np.sqrt(reference_scales)


def transitions(distances: np.ndarray, reference_scales: np.ndarray) -> np.ndarray:
    """Kernel rows that sum to 1, however far from the reference."""
    rows = exponents(distances, reference_scales)
    rows = np.exp(np.maximum(rows - rows.max(axis=1, keepdims=True), -100))
    return rows / rows.sum(axis=1, keepdims=True)


@dataclass(frozen=True)
class ExactMap:
    """Equation 3's embedding. A transition row times an eigenvector is the eigenvalue times it."""

    scales: np.ndarray
    eigenvectors: np.ndarray
    connected: bool

    def __call__(self, distances: np.ndarray) -> np.ndarray:
        return transitions(distances, self.scales) @ self.eigenvectors


def exact_map(distances: np.ndarray, count: int) -> ExactMap:
    """Step 4, and the refinement in step 1: diffusion maps on (N, N) squared distances."""
    scales, size = local_scales(distances), len(distances)
    kernel = np.exp(np.maximum(exponents(distances, scales), -100))
    roots = np.sqrt(kernel.sum(axis=1))
    kernel /= np.outer(roots, roots)
    values, vectors = eigh(kernel, subset_by_index=(size - count - 1, size - 1), overwrite_a=True)
    vectors = vectors[:, -2::-1] / roots[:, None] * np.linalg.norm(roots)
    return ExactMap(scales, with_fixed_signs(vectors), bool(values[-2] < 1 - CUT_EIGENVALUE))


def alternating_diffusion(kernels: list[np.ndarray]) -> np.ndarray:
    """Step 1: all steps of the walk but its first, which a new window takes by itself."""
    return np.linalg.multi_dot((kernels * ROUNDS)[1:])


def neighbourhoods(common: np.ndarray, reference: np.ndarray, size: int) -> np.ndarray:
    """Step 2a: (m, size) rows of the reference that are nearest in the common variable."""
    return np.argpartition(squared_distances(common, reference), size - 1)[:, :size]


def local_gaussians(
    reference: np.ndarray, neighbours: np.ndarray, rank: int
) -> tuple[np.ndarray, np.ndarray]:
    """Step 2b: (m, d) means, and (m, rank, d) factors F of the covariances' pseudo-inverses F'F."""
    means, factors = [], []
    for batch in np.array_split(neighbours, len(neighbours) // BATCH + 1):
        clouds = reference[batch]
        means.append(clouds.mean(axis=1))
        _, spreads, axes = np.linalg.svd(clouds - means[-1][:, None], full_matrices=False)
        spreads = spreads[:, :rank, None] / np.sqrt(batch.shape[1])
        real = spreads > 1e-7 * spreads[:, :1] + 1e-12 * np.abs(clouds).max(initial=0)
        factors.append(axes[:, :rank] * real / np.where(real, spreads, 1))
    return np.concatenate(means), np.concatenate(factors)


def one_sided_mahalanobis(own: np.ndarray, factors: np.ndarray, others: np.ndarray) -> np.ndarray:
    """Step 3: (m, n) squared distances between residuals, under the m covariances of `own`."""
    distances = np.zeros((len(own), len(others)))
    for axis in factors.transpose(1, 0, 2):
        distances += np.square(axis @ others.T - np.vecdot(axis, own)[:, None])
    return distances


@dataclass(frozen=True)
class SpecificMap:
    residuals: np.ndarray
    factors: np.ndarray
    map: ExactMap

    def __call__(self, residuals: np.ndarray, factors: np.ndarray) -> np.ndarray:
        distances = one_sided_mahalanobis(residuals, factors, self.residuals)
        distances += one_sided_mahalanobis(self.residuals, self.factors, residuals).T
        return self.map(distances)


@dataclass(frozen=True)
class PaperModel:
    """A fitted model, which holds the whole reference and two N x N matrices.

    Attributes:
        scales: The first sensor's local scales; the walk starts on that sensor.
        walk: The steps after the first.
        destinations: Where the walk leads from each reference window.
    """

    reference: list[np.ndarray]
    scales: np.ndarray
    walk: np.ndarray
    destinations: np.ndarray
    refinement: ExactMap
    common: np.ndarray
    novelty: Novelty
    specific: list[SpecificMap]
    n_neighbours: int
    rank: int

    def locate(
        self, centred: list[np.ndarray], absent: Sequence[int] = ()
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The common coordinates, the novelty, and the neighbours in the common variable."""
        if absent:
            raise InputError("the paper's method needs every sensor: use the default method")
        distances = [squared_distances(*pair) for pair in zip(centred, self.reference, strict=True)]
        reached = transitions(distances[0], self.scales) @ self.walk
        common = self.refinement(squared_distances(reached, self.destinations))
        neighbours = neighbourhoods(common, self.common, self.n_neighbours)
        return common, self.novelty([*map(local_scales, distances)]), neighbours

    def separate(self, centred: list[np.ndarray], absent: Sequence[int] = ()) -> Separation:
        common, novelty, neighbours = self.locate(centred, absent)
        residuals, specific = [], []
        for sensor, (windows, reference) in enumerate(zip(centred, self.reference, strict=True)):
            means, factors = local_gaussians(reference, neighbours, self.rank)
            residuals.append(windows - means)
            own = self.specific[sensor](residuals[-1], factors) if self.specific else common[:, :0]
            specific.append(own)
        return Separation(common, specific, residuals, novelty)


def fit_paper(
    centred: list[np.ndarray],
    n_common: int,
    n_specific: int,
    n_neighbours: int | None,
    rank: int | None,
    seed: int,
) -> tuple[PaperModel, Separation, Diagnostics]:
    """The model, its separation of the reference, and the fit's diagnostics."""
    if len(centred[0]) > MAX_WINDOWS:
        raise InputError(
            f"the paper's method needs N x N kernels, and {len(centred[0])} windows are too many: "
            f"give at most {MAX_WINDOWS}, or use the default method"
        )
    n_neighbours, rank = n_neighbours or DEFAULT_NEIGHBOURS, rank or DEFAULT_RANK
    distances = [squared_distances(windows, windows) for windows in centred]
    scales = [local_scales(own) for own in distances]
    kernels = [transitions(*pair) for pair in zip(distances, scales, strict=True)]
    del distances
    walk = alternating_diffusion(kernels)
    destinations = kernels[0] @ walk
    del kernels
    diffusion_distances = squared_distances(destinations, destinations)
    refinement = exact_map(diffusion_distances, n_common)
    common = refinement(diffusion_distances)
    neighbours = neighbourhoods(common, common, n_neighbours)
    residuals, maps, specific = [], [], []
    for windows in centred:
        means, factors = local_gaussians(windows, neighbours, rank)
        residuals.append(windows - means)
        if not n_specific:
            specific.append(common[:, :0])
            continue
        mahalanobis = one_sided_mahalanobis(residuals[-1], factors, residuals[-1])
        mahalanobis = mahalanobis + mahalanobis.T
        maps.append(SpecificMap(residuals[-1].copy(), factors, exact_map(mahalanobis, n_specific)))
        specific.append(maps[-1].map(mahalanobis))
    novelty = fit_novelty(scales, [1e-100] * len(centred), [1.0] * len(centred))
    model = PaperModel(
        centred,
        scales[0],
        walk,
        destinations,
        refinement,
        common,
        novelty,
        maps,
        n_neighbours,
        rank,
    )
    found = joint_features(centred, seed)
    gram, halves = split_grams(found.values)
    return (
        model,
        Separation(common.copy(), specific, residuals, novelty(scales)),
        Diagnostics(
            sharing(halves, found),
            refinement.connected,
            ["other" if m.map.connected else "clusters" for m in maps],
            agreement(gram, found, common),
        ),
    )
