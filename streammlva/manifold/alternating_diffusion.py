"""Step 1: the common variable, by alternating diffusion and its refinement.

A step of diffusion on a sensor replaces a function of the windows by its best fit among that
sensor's smooth functions. Steps that alternate between sensors keep only what all of them see.
Everything runs on the features' Gram matrix, so no N x N kernel is formed.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import block_diag

from streammlva.manifold.diffusion_map import Extension, extend, landmark_values
from streammlva.manifold.features import Features, joint_features, whitener
from streammlva.manifold.graph import Spectrum, diffusion_spectrum
from streammlva.manifold.kernels import held_out_growth, landmark_kernel
from streammlva.manifold.pooling import Pool, fit_pool
from streammlva.manifold.principal_axes import principal_axes
from streammlva.manifold.shared_score import shared_scores, split_grams
from streammlva.manifold.time_order import follow_steps

# A step keeps the functions whose diffusion eigenvalue is above this, and damps the rest.
STEP_RIDGE = 1e-3
# Diffusion stops when what a round keeps is within this share of what the last one kept.
SETTLED_LOSS = 0.01
# Each round also wears away the weak harmonics that tell a nearly symmetric source's sides apart.
MOST_ROUNDS = 6
# A sensor counts in inverse proportion to its own share of its variance, plus this.
SMALLEST_OWN_SHARE = 0.01
# Keeps the features' fit of the eigenfunctions from following noise.
EXTENSION_RIDGE = 0.01
# An eigenfunction is common if every sensor explains this much of what the best one does.
SMALLEST_AGREEMENT = 0.5
# The place needs no more axes than a sharp pulse's windows do.
PLACE_AXES = 24
# A walk is slow to leave a one-off event, which then stands out in one of the first few functions:
# by this many standard deviations, twice a circle's radius.
N_WATCHED = 4
STRAY_VALUE = 3.0
# The place's kernel is wide enough that sums of its rows follow a curve without ripple.
N_NEAREST = 8
WIDTH = 0.6
# The diffusion coordinates outweigh the signals in the place, or its landmarks would resolve what
# is left of the specific variables in those.
DIFFUSION_WEIGHT = 12.0


@dataclass(frozen=True)
class CommonMap:
    """Takes windows to their place in the common variable, and from there to coordinates.

    The place is the common part of the signals themselves. It tells neighbours apart more finely
    than a few coordinates do.

    Attributes:
        weights: Per sensor, from its features to its term of the place.
        offsets: (sensors, 1, p) the means of those terms.
        extension: From the place to the coordinates.
    """

    features: list[Features]
    weights: list[np.ndarray]
    offsets: np.ndarray
    pool: Pool
    extension: Extension

    def __call__(
        self, centred: list[np.ndarray]
    ) -> tuple[np.ndarray, np.ndarray, list[np.ndarray]]:
        """Coordinates, kernel rows, and squared distances to each sensor's landmarks and these."""
        terms, distances = [], []
        for windows, features, weights in zip(centred, self.features, self.weights, strict=True):
            values, distance = features(windows)
            terms.append(values @ weights)
            distances.append(distance)
        place = self.pool(np.array(terms) - self.offsets, distances)
        rows, distance = self.extension.kernel.rows(place)
        return rows @ self.extension.values, rows, [*distances, distance]


@dataclass(frozen=True)
class CommonFit:
    """The map, with what the later steps need to know about the reference.

    Attributes:
        rows: (N, L) each window's weights on the landmarks of the common variable.
        diffusion: (N, k) points whose distances are diffusion distances in the common variable.
        distances: What the map gives for the reference.
        growths: How many times larger each of those is for new windows.
        shared: Per sensor, its held-out correlation with the others.
        strays: (N,) which windows belong to a one-off event that claims a leading function.
    """

    map: CommonMap
    rows: np.ndarray
    diffusion: np.ndarray
    distances: list[np.ndarray]
    growths: list[float]
    shared: np.ndarray
    strays: np.ndarray


def fit_common(centred: list[np.ndarray], count: int, seed: int) -> CommonFit:
    """`count` common coordinates for one (N, d) array of centred windows per sensor."""
    found = joint_features(centred, seed)
    joint, blocks = found.values, found.blocks
    gram, halves = split_grams(joint)
    parts = common_parts(gram, blocks, [features.axes.shape[1] for features in found.sensors])
    signals = np.hstack([joint[:, block] @ part for block, part in zip(blocks, parts, strict=True)])
    spectrum, to_functions = refine(joint, blocks, signals, count, seed)
    diffusion = joint @ to_functions

    stretch = np.sqrt(DIFFUSION_WEIGHT * np.vdot(signals, signals) / len(signals))
    axes = principal_axes(np.hstack([signals, stretch * diffusion]), PLACE_AXES, seed).axes
    to_place = np.hstack([block_diag(*parts), stretch * to_functions]) @ axes
    weights = [found.factors[block, None] * to_place[block] for block in blocks]
    offsets = np.array([found.means[None, b] @ w for b, w in zip(blocks, weights, strict=True)])
    terms = np.array([joint[:, block] @ to_place[block] for block in blocks])
    pool = fit_pool(terms, found.distances, [f.kernel.smallest_scale for f in found.sensors])
    place = pool(terms, found.distances)
    kernel = landmark_kernel(place, N_NEAREST, WIDTH, seed)
    rows, distance = kernel.rows(place)
    spectrum = follow_steps(spectrum, rows, diffusion)
    extension = extend(spectrum, count, kernel, rows[spectrum.nodes])
    leading = landmark_values(rows[spectrum.nodes], spectrum.functions[:, :N_WATCHED])
    return CommonFit(
        CommonMap(found.sensors, weights, offsets, pool, extension),
        rows,
        diffusion,
        [*found.distances, distance],
        [*found.growths, held_out_growth(place, kernel)],
        shared_scores(halves, found),
        np.abs(rows @ leading).max(axis=1) > STRAY_VALUE,
    )


def common_parts(gram: np.ndarray, blocks: list[slice], n_axes: list[int]) -> list[np.ndarray]:
    """Per sensor, the map from its features to the common part of its last `n_axes`, the scores.

    A sensor with little of its own weighs more: it places a window best.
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
        parts.append(own @ common * share / (1 - share + SMALLEST_OWN_SHARE))
    return parts


def alternate(functions: np.ndarray, steps: list[np.ndarray]) -> tuple[np.ndarray, float]:
    """Diffuse a sensor's functions to each other sensor and back, until they settle.

    Returns them at unit variance, and the share of their variance that was common.
    """
    # An order that the data sets, so that the order in which sensors are given does not matter.
    steps = sorted(steps, key=np.linalg.norm)
    start, kept = functions, 1.0
    for _ in range(MOST_ROUNDS):
        before = np.linalg.norm(functions)
        for step in steps:
            functions = step.T @ (step @ functions)
        after = np.linalg.norm(functions) + 1e-100
        functions = functions / after
        if abs(after / before - kept) < SETTLED_LOSS * after / before:
            break
        kept = after / before
    return functions, max(float(np.vdot(start, functions)) ** 2, 1e-12)


def refine(
    joint: np.ndarray, blocks: list[slice], signals: np.ndarray, count: int, seed: int
) -> tuple[Spectrum, np.ndarray]:
    """The refinement: a diffusion map of the common parts.

    Returns those eigenfunctions that all sensors see, and the map from the features to the
    diffusion coordinates that they give.
    """
    spectrum = diffusion_spectrum(signals, count, seed)
    rows = joint[spectrum.nodes]
    gram, cross = rows.T @ rows / len(rows), rows.T @ spectrum.functions / len(rows)
    explained = np.array(
        [np.square(whitener(gram[b, b], EXTENSION_RIDGE).T @ cross[b]).sum(axis=0) for b in blocks]
    )
    one_sided = explained.min(axis=0) < SMALLEST_AGREEMENT * explained.max(axis=0)
    one_sided[0] = False
    kept = np.sort(np.argsort(one_sided, kind="stable")[: max(count, (~one_sided).sum())])
    white = whitener(gram, EXTENSION_RIDGE)
    spectrum = replace(
        spectrum, functions=spectrum.functions[:, kept], slowness=spectrum.slowness[kept]
    )
    return spectrum, white @ (white.T @ cross[:, kept]) * spectrum.slowness
