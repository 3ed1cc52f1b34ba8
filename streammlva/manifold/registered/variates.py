"""Common coordinates where the common variable is a cloud, and neither a curve nor a surface.

A few eigenfunctions of a graph cannot hold a cloud of many dimensions. Its coordinates are the
principal components of what the sensors share: multi-set CCA (Kettenring, 1971) finds the shared
functions, and each counts by its correlation on rows that it was not fitted on.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import block_diag, eigh

from streammlva.manifold.features import JointFeatures, whitener
from streammlva.manifold.graph import MAX_NODES, nearest_neighbours
from streammlva.manifold.shared_score import MIN_SHARED, term_correlations
from streammlva.manifold.validation import MIN_WINDOWS

# A function's ridge is this many rows' worth of a landmark's variance, so it fades as rows grow.
# A heavy one is the steadiest, but lets a strong specific source hide a faint common one.
# Only the axes get a lighter one: the landmarks are many, and would bring harmonics to the fore.
RIDGE_ROWS = (500.0, 10.0, 0.2)
# A lighter one must raise the held-out squared correlations by this factor, and beyond chance.
LIGHTER_GAIN, MIN_GAIN = 1.2, 0.03
# Beyond the coordinates asked for; weaker functions than these add nothing to them.
SPARE_FUNCTIONS = 32
# Even a function that shows no correlation on new rows can fill a coordinate that was asked for.
MIN_CORRELATION = 0.01
# On a curve or a surface, neighbours in the coordinates leave a few per cent of the shared
# functions unexplained. In more dimensions than two cycles take, neighbours are no longer near.
MAX_UNEXPLAINED, NEIGHBOURS, MAX_DIMENSIONS = 0.12, 5, 4
# A shared function of which this much is unexplained is a variable that the coordinates lack.
MISSED = 0.9


@dataclass(frozen=True)
class SharedFunctions:
    """Canonical variates, each the sum of one term for each sensor.

    Attributes:
        weights: (f, m) from the joint features to functions of variance 1.
        correlations: (m,) falling, between the sensors' terms on held-out rows.
    """

    weights: np.ndarray
    correlations: np.ndarray
    ridge: float


def shared_functions(
    gram: np.ndarray, halves: list[np.ndarray], found: JointFeatures, count: int
) -> SharedFunctions:
    """From the features' covariance on the whole reference, and on each half of it."""
    size, best = min(count + SPARE_FUNCTIONS, len(gram)), None
    for ridge in RIDGE_ROWS:
        held_out = [
            term_correlations(held, _canonical(fitted, found, ridge, size), found.blocks)
            for fitted, held in (halves, halves[::-1])
        ]
        beyond_chance = np.mean(held_out, axis=0) - 1 / np.sqrt(len(found.values))
        correlations = np.sort(beyond_chance)[::-1].clip(MIN_CORRELATION)
        score = np.square(correlations[:count]).sum()
        if best is None or score > LIGHTER_GAIN * best[0] + MIN_GAIN:
            best = score, ridge, correlations
    assert best is not None
    return SharedFunctions(_canonical(gram, found, best[1], size), best[2], best[1])


def is_cloud(shared: SharedFunctions, joint: np.ndarray, coordinates: np.ndarray) -> bool:
    """Whether much of what is shared is no function of these (N, k) coordinates."""
    if len(joint) < MIN_WINDOWS:
        return True
    rows = slice(None, None, len(joint) // MAX_NODES + 1)
    functions = joint[rows] @ shared.weights
    nearest = nearest_neighbours(coordinates[rows, :MAX_DIMENSIONS], NEIGHBOURS)
    unexplained = np.square(functions - functions[nearest].mean(axis=1)).mean(axis=0)
    missed = (unexplained > MISSED) & (shared.correlations > MIN_SHARED)
    return bool(
        missed.any() or np.average(unexplained, weights=shared.correlations**4) > MAX_UNEXPLAINED
    )


def principal_variates(
    gram: np.ndarray, shared: SharedFunctions, found: JointFeatures, count: int
) -> np.ndarray:
    """(f, count) from the joint features to uncorrelated coordinates of variance 1."""
    signals = []
    for block, sensor in zip(found.blocks, found.sensors, strict=True):
        scores = np.arange(block.stop - sensor.axes.shape[1], block.stop)
        size = np.sqrt(np.square(sensor.inverse_gains) @ gram[scores, scores])
        signals.append(gram[:, scores] * sensor.inverse_gains / size * np.sqrt(len(sensor.axes)))
    explained = shared.weights.T @ np.hstack(signals)
    if shared.ridge < RIDGE_ROWS[0]:
        # The common sources are faint, so a function's size in the signals would mislead.
        explained = np.eye(len(explained))
    explained *= shared.correlations[:, None]
    axes = np.linalg.svd(explained)[0]
    weights = _standardized(shared.weights @ axes[:, :count], gram)
    weights = np.pad(weights, ((0, 0), (0, count - weights.shape[1])))
    return weights @ whitener(weights.T @ gram @ weights, 1e-6)


def held_out_correlations(
    halves: list[np.ndarray], weights: np.ndarray, found: JointFeatures, shared: SharedFunctions
) -> np.ndarray:
    """(k,) how well the sensors agree on each function, as each half learns it for the other."""
    scores = []
    for fitted, held in (halves, halves[::-1]):
        own = replace(
            shared, weights=_canonical(fitted, found, shared.ridge, len(shared.correlations))
        )
        basis = principal_variates(fitted, own, found, weights.shape[1])
        nearest = np.linalg.lstsq(basis.T @ fitted @ basis, basis.T @ fitted @ weights)[0]
        scores.append(term_correlations(held, basis @ nearest, found.blocks))
    return np.mean(scores, axis=0).clip(0, 1)


def _canonical(gram: np.ndarray, found: JointFeatures, rows: float, count: int) -> np.ndarray:
    within, whiteners = [gram[block, block] for block in found.blocks], []
    for own, sensor in zip(within, found.sensors, strict=True):
        # The ridge is even in the columns, so it undoes the axes' gains and damps weak axes most.
        ridge = np.full(len(own), RIDGE_ROWS[0] / rows)
        ridge[-len(sensor.inverse_gains) :] = np.square(
            sensor.inverse_gains[0] / sensor.inverse_gains
        )
        whiteners.append(whitener(own + np.diag(rows / len(found.values) * ridge), 0))
    white = block_diag(*whiteners)
    between = white.T @ (gram - block_diag(*within)) @ white
    vectors = eigh(between, subset_by_index=(len(gram) - count, len(gram) - 1))[1]
    return _standardized(white @ vectors[:, ::-1], gram)


def _standardized(weights: np.ndarray, gram: np.ndarray) -> np.ndarray:
    """To variance 1; a function that is constant but for rounding stays small."""
    return weights / np.sqrt(np.abs(np.sum(weights * (gram @ weights), axis=0)) + 1e-9)
