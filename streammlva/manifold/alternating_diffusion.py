"""Step 1: the common variable, by alternating diffusion and its refinement.

A step of diffusion on a sensor replaces a function of the windows by its best fit among that
sensor's smooth functions. Steps that alternate between sensors keep only what all of them see.
Everything runs on the features' Gram matrix, so no N x N kernel is formed.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag

from streammlva.manifold.features import Features, joint_features, whitener
from streammlva.manifold.graph import diffusion_spectrum
from streammlva.manifold.harmonics import independent_first
from streammlva.manifold.principal_axes import principal_axes
from streammlva.manifold.shared_score import shared_scores, split_grams

# A step keeps the functions whose diffusion eigenvalue is above this, and damps the rest.
STEP_RIDGE = 1e-3
# Diffusion stops when what a round keeps is within this share of what the last one kept.
SETTLED_LOSS = 0.1
MOST_ROUNDS = 6
# A sensor counts in inverse proportion to its own share of its variance, plus this.
SMALLEST_OWN_SHARE = 0.01
EXTENSION_RIDGE = 0.01
# An eigenfunction is common if every sensor explains this much of what the best one does.
SMALLEST_AGREEMENT = 0.5
PLACE_AXES = 24
# Coordinates of a window far from the reference stop at this multiple of the largest fitted.
OVERSHOOT = 1.1


@dataclass(frozen=True)
class CommonMap:
    """Takes windows to their common coordinates and to their place.

    The place is the common part of the signals themselves. It tells neighbours in the common
    variable apart more finely than a few coordinates do.

    Attributes:
        weights: Per sensor, from its features to the coordinates and the place side by side.
    """

    features: list[Features]
    weights: list[np.ndarray]
    offset: np.ndarray
    n_common: int
    radius: float

    def __call__(
        self, centred: list[np.ndarray]
    ) -> tuple[np.ndarray, np.ndarray, list[np.ndarray]]:
        """The coordinates, the place, and each sensor's squared distance from its landmarks."""
        both, distances = self.offset, []
        for windows, features, weights in zip(centred, self.features, self.weights, strict=True):
            values, distance = features(windows)
            both = both + values @ weights
            distances.append(distance)
        coordinates = both[:, : self.n_common]
        lengths = np.sqrt(np.vecdot(coordinates, coordinates))
        coordinates = coordinates * (self.radius / np.maximum(lengths, self.radius))[:, None]
        return coordinates, both[:, self.n_common :], distances


@dataclass(frozen=True)
class CommonFit:
    """The map, with what the later steps need to know about the reference.

    Attributes:
        diffusion: (N, k) points whose distances are diffusion distances in the common variable.
        shared: Per sensor, its held-out correlation with the others.
    """

    map: CommonMap
    coordinates: np.ndarray
    place: np.ndarray
    diffusion: np.ndarray
    distances: list[np.ndarray]
    growths: list[float]
    shared: np.ndarray
    connected: bool


def fit_common(centred: list[np.ndarray], count: int, seed: int) -> CommonFit:
    """`count` common coordinates for one (N, d) array of centred windows per sensor."""
    found = joint_features(centred, seed)
    features, joint, blocks = found.sensors, found.values, found.blocks
    gram, halves = split_grams(joint)

    n_axes = [f.axes.shape[1] for f in features]
    parts = common_parts(gram, blocks, n_axes)
    signals = np.hstack([joint[:, block] @ part for block, part in zip(blocks, parts, strict=True)])
    to_functions, slowness, chosen, connected = refine(joint, blocks, signals, count, seed)
    functions = joint @ to_functions

    # Both count alike in the place: the signals are precise, the functions have no folds.
    stretch = slowness * np.sqrt(np.vdot(signals, signals) / len(signals) / 2)
    place = np.hstack([signals, functions * stretch])
    axes = principal_axes(place, PLACE_AXES, seed).axes
    to_place = np.hstack([block_diag(*parts), to_functions * stretch]) @ axes
    weights = found.factors[:, None] * np.hstack([to_functions[:, chosen], to_place])
    coordinates = functions[:, chosen]
    radius = OVERSHOOT * float(np.linalg.norm(coordinates, axis=1).max())
    return CommonFit(
        CommonMap(features, [weights[b] for b in blocks], -found.means @ weights, count, radius),
        coordinates,
        place @ axes,
        functions * slowness,
        found.distances,
        found.growths,
        shared_scores(halves, blocks),
        connected,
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
) -> tuple[np.ndarray, np.ndarray, list[int], bool]:
    """The refinement: a diffusion map of the common parts, extended through the features.

    Returns the map from features to the common eigenfunctions, their slowness, which of them
    are the coordinates, and whether the graph was connected.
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
    return (
        white @ (white.T @ cross[:, kept]),
        spectrum.slowness[kept],
        independent_first(spectrum.functions[:, kept], count),
        spectrum.connected,
    )
