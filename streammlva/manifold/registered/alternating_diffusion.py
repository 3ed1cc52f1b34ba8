"""Step 1: the common variable, by alternating diffusion with ridge projections.

A diffusion step on a sensor replaces a function of the windows by its ridge regression on that
sensor's features. Steps that alternate between sensors keep only what all of them see. With two
sensors, the eigenvalues of one round are the squared canonical correlations of regularised kernel
CCA on those features. All of it runs on their Gram matrix, so no N x N kernel is formed.

References:
    Lederman and Talmon, "Learning the geometry of common latent variables using
    alternating-diffusion", Applied and Computational Harmonic Analysis 44(3), 2018.
    Bach and Jordan, "Kernel independent component analysis", JMLR 3, 2002.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Self

import numpy as np
from scipy.linalg import block_diag

from streammlva.manifold.diffusion_map import Extension, extend, landmark_values
from streammlva.manifold.features import Features, JointFeatures, joint_features, whitener
from streammlva.manifold.kernels import held_out_growth, landmark_kernel
from streammlva.manifold.orientation import is_cyclic
from streammlva.manifold.packing import stored_as
from streammlva.manifold.principal_axes import principal_axes
from streammlva.manifold.registered.refinement import add_time_edges, explained_variance, refine
from streammlva.manifold.registered.variates import (
    held_out_correlations,
    is_cloud,
    principal_variates,
    shared_functions,
)
from streammlva.manifold.shared_score import Sharing, agreement, sharing, split_grams

# A step keeps the functions whose diffusion eigenvalue is above this, and damps the rest.
STEP_RIDGE = 1e-3
# Diffusion has converged when two rounds in a row keep the same share of the norm, to within this.
TOLERANCE = 0.01
# More rounds would erase the weak harmonics that tell a nearly symmetric source's sides apart.
MAX_ROUNDS = 6
# A sensor's weight is the ratio of its common to its specific variance; this bounds the ratio.
MIN_SPECIFIC_SHARE = 0.01
# Dimension of the latent vector: enough for the harmonics of a sharp pulse.
LATENT_AXES = 24
# A one-off event is nearly cut off from the graph, so it dominates one of the first eigenfunctions.
# A window is an outlier at this many standard deviations, which is twice the radius of a circle.
OUTLIER_FUNCTIONS, OUTLIER_VALUE = 4, 3.0
# The kernel on latent vectors is wide enough to interpolate along a curve without ripple.
N_NEAREST, WIDTH = 8, 0.6
# Variance of the diffusion coordinates in the latent vector, relative to the signals'. With less,
# its landmarks would resolve what is left of the specific variables in the signals.
DIFFUSION_WEIGHT = 12.0
# A sensor is disturbed beyond twice the distance that nine in ten reference windows stay within.
DISTURBED_RATIO = 2.0
# Bounds how far the term of an uninformative sensor is scaled up when it stands alone.
MIN_TERM_SHARE = 0.05
# Each sensor explains nearly all of a common function, and half of a sum of two specific ones.
MIN_EXPLAINED = 0.75


@dataclass(frozen=True)
class Pool:
    """Sums the sensors' terms of the latent vector; the others stand in for a disturbed sensor.

    Attributes:
        trusted: (sensors, 1) the squared distance from the reference up to which a sensor has
            its full weight.
        shares: (sensors,) how much of the sum each term makes up.
    """

    trusted: np.ndarray = field(metadata=stored_as("familiar"))
    shares: np.ndarray

    def __call__(
        self, terms: np.ndarray, distances: list[np.ndarray], absent: Sequence[int] = ()
    ) -> np.ndarray:
        """(m, p) from (sensors, m, p) terms, and each sensor's distance from its reference."""
        trust = np.square(self.trusted / np.maximum(distances, self.trusted)) + 1e-100
        for sensor in absent:
            trust[sensor] = 0
        trust /= self.shares.dot(trust)
        return np.add.reduce(terms * trust[:, :, None])


@dataclass(frozen=True)
class Variates:
    """Coordinates that are a sum of one term for each sensor, as the latent vector is."""

    loadings: list[np.ndarray]
    offsets: np.ndarray
    pool: Pool

    @classmethod
    def fit(cls, found: JointFeatures, weights: np.ndarray) -> tuple[Self, np.ndarray]:
        """From (f, k) weights on the joint features; and the (N, k) values on the reference."""
        blocks = found.blocks
        loadings = [found.factors[block, None] * weights[block] for block in blocks]
        offsets = np.array(
            [found.means[None, b] @ w for b, w in zip(blocks, loadings, strict=True)]
        )
        terms = np.array([found.values[:, block] @ weights[block] for block in blocks])
        pool = _fit_pool(terms, found.distances, [f.kernel.min_scale for f in found.sensors])
        return cls(loadings, offsets, pool), pool(terms, found.distances)


@dataclass(frozen=True)
class CommonMap:
    """Takes windows to a latent vector, and that to the common coordinates.

    The latent vector holds the common part of the signals themselves. It tells neighbours apart
    more finely than a few coordinates do.

    Attributes:
        loadings: Per sensor, from its features to its term of the latent vector.
        offsets: (sensors, 1, p) the means of those terms.
        extension: From the latent vector to the coordinates.
        variates: The coordinates instead, if the common variable is a cloud.
    """

    features: list[Features]
    loadings: list[np.ndarray] = field(metadata=stored_as("weights"))
    offsets: np.ndarray
    pool: Pool
    extension: Extension
    variates: Variates | None = None

    def __call__(
        self, centred: list[np.ndarray], absent: Sequence[int] = ()
    ) -> tuple[np.ndarray, np.ndarray, list[np.ndarray]]:
        """Coordinates, landmark weights, and squared distances from the reference.

        There is one distance for each sensor, then one for the latent vector.
        """
        each = [features(windows) for features, windows in zip(self.features, centred, strict=True)]
        distances = [distance for _, distance in each]

        def pooled(part: CommonMap | Variates) -> np.ndarray:
            terms = [
                own[0].dot(loadings) for own, loadings in zip(each, part.loadings, strict=True)
            ]
            return part.pool(np.array(terms) - part.offsets, distances, absent)

        weights, distance = self.extension.kernel.weights(pooled(self))
        common = pooled(self.variates) if self.variates else weights.dot(self.extension.values)
        return common, weights, [*distances, distance]


@dataclass(frozen=True)
class CommonFit:
    """The map, with what the later steps need to know about the reference.

    Attributes:
        weights: (N, L) each window's weights on the landmarks of the common variable.
        diffusion: (N, k) points whose distances are diffusion distances in the common variable.
        distances: The map's squared distances for the reference.
        growths: How many times larger each of those is for new windows.
        outliers: (N,) the windows that dominate a leading eigenfunction.
    """

    map: CommonMap
    coordinates: np.ndarray
    correlations: np.ndarray
    features: JointFeatures
    weights: np.ndarray
    diffusion: np.ndarray
    distances: list[np.ndarray]
    growths: list[float]
    shared: Sharing
    outliers: np.ndarray

    def shared_part(self, basis: np.ndarray) -> np.ndarray:
        """The constant, and those of the (L, k) functions on the landmarks that all sensors see."""
        joint, functions = self.features.values, self.weights @ basis
        gram, cross = joint.T @ joint / len(joint), joint.T @ functions / len(joint)
        shared = explained_variance(gram, cross, self.features.blocks).min(axis=0) > MIN_EXPLAINED
        shared[0] = True
        return basis[:, shared]


def fit_common(centred: list[np.ndarray], count: int, seed: int) -> CommonFit:
    """`count` common coordinates for one (N, d) array of centred windows per sensor."""
    found = joint_features(centred, seed)
    joint, blocks = found.values, found.blocks
    gram, halves = split_grams(joint)
    parts = common_parts(gram, blocks, [features.axes.shape[1] for features in found.sensors])
    signals = np.hstack([joint[:, block] @ part for block, part in zip(blocks, parts, strict=True)])
    spectrum, to_diffusion = refine(joint, blocks, signals, count, seed)
    diffusion = joint @ to_diffusion

    # The latent vector, as a sum of one term for each sensor.
    scale = np.sqrt(DIFFUSION_WEIGHT * np.vdot(signals, signals) / len(signals))
    axes = principal_axes(np.hstack([signals, scale * diffusion]), LATENT_AXES, seed).axes
    to_latent = np.hstack([block_diag(*parts), scale * to_diffusion]) @ axes
    terms, latent = Variates.fit(found, to_latent)

    # The extension from the latent vector to the eigenfunctions.
    kernel = landmark_kernel(latent, N_NEAREST, WIDTH, seed)
    weights, distance = kernel.weights(latent)
    spectrum = add_time_edges(spectrum, weights, diffusion)
    at_nodes = weights[spectrum.nodes]
    extension = extend(spectrum, count, kernel, at_nodes)
    leading = landmark_values(at_nodes, spectrum.functions[:, :OUTLIER_FUNCTIONS])

    # The coordinates: those eigenfunctions if they hold what is shared, and variates if not.
    coordinates, variates = weights @ extension.values, None
    shared = None if is_cyclic(coordinates) else shared_functions(gram, halves, found, count)
    if shared and is_cloud(shared, joint, coordinates):
        principal = principal_variates(gram, shared, found, count)
        correlations = held_out_correlations(halves, principal, found, shared)
        variates, coordinates = Variates.fit(found, principal)
    else:
        correlations = agreement(gram, found, coordinates)
    return CommonFit(
        CommonMap(found.sensors, terms.loadings, terms.offsets, terms.pool, extension, variates),
        coordinates,
        correlations,
        found,
        weights,
        diffusion,
        [*found.distances, distance],
        [*found.growths, held_out_growth(latent, kernel)],
        sharing(halves, found),
        np.abs(weights @ leading).max(axis=1) > OUTLIER_VALUE,
    )


def common_parts(gram: np.ndarray, blocks: list[slice], n_axes: list[int]) -> list[np.ndarray]:
    """Per sensor, the map from its features to the common part of its principal scores.

    The scores are the last `n_axes` features. A sensor with little specific variance gets more
    weight, because it locates a window best.
    """
    whiteners = [whitener(gram[block, block], STEP_RIDGE) for block in blocks]
    parts = []
    for sensor, (block, own) in enumerate(zip(blocks, whiteners, strict=True)):
        steps = [
            whiteners[other].T @ gram[blocks[other], block] @ own
            for other in range(len(blocks))
            if other != sensor
        ]
        scores = gram[block, block][:, -n_axes[sensor] :]
        variance = np.trace(scores[-n_axes[sensor] :])
        common, share = alternate(own.T @ scores / np.sqrt(variance), steps)
        parts.append(own @ common * share / (1 - share + MIN_SPECIFIC_SHARE))
    return parts


def alternate(functions: np.ndarray, steps: list[np.ndarray]) -> tuple[np.ndarray, float]:
    """Diffuse a sensor's functions to each other sensor and back, until they converge.

    Returns them at unit variance, and the share of their variance that was common.
    """
    # Sorted, so that the order in which the sensors were given does not matter.
    steps = sorted(steps, key=np.linalg.norm)
    start, kept = functions, 1.0
    for _ in range(MAX_ROUNDS):
        before = np.linalg.norm(functions)
        for step in steps:
            functions = step.T @ (step @ functions)
        after = np.linalg.norm(functions) + 1e-100
        functions = functions / after
        if abs(after / before - kept) < TOLERANCE * after / before:
            break
        kept = after / before
    return functions, max(float(np.vdot(start, functions)) ** 2, 1e-12)


def _fit_pool(terms: np.ndarray, distances: list[np.ndarray], resolutions: list[float]) -> Pool:
    trusted = DISTURBED_RATIO**2 * np.quantile(distances, 0.9, axis=1) + resolutions
    total = terms.sum(axis=0)
    shares = np.array([np.vdot(term, total) for term in terms]) / (np.vdot(total, total) or 1)
    shares = np.maximum(shares, MIN_TERM_SHARE)
    return Pool(trusted[:, None], shares / shares.sum())
