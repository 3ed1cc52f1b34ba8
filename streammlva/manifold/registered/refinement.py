"""Step 1, the refinement: a diffusion map of what alternating diffusion left of the signals."""

from dataclasses import replace

import numpy as np

from streammlva.manifold.features import whitener
from streammlva.manifold.graph import Spectrum, diffusion_spectrum, standardized

# Keeps the regression of the eigenfunctions on the features from following noise.
EXTENSION_RIDGE = 0.01
# An eigenfunction is common if every sensor explains this much of what the best sensor does.
MIN_AGREEMENT = 0.5
# Rows are in time order if a coordinate's correlation falls by less than this from one to the next,
# which is fourteen rows to a cycle. With longer steps an aliased harmonic could seem the slowest.
MAX_STEP = 0.1
# Time edges are weighted to add this much to the first eigenvalue, up to the largest weight.
ADDED_EIGENVALUE, MAX_TIME_WEIGHT = 0.05, 3.0
# Far below the variance of any smooth function of the landmark weights.
TIME_RIDGE = 1e-3


def refine(
    joint: np.ndarray, blocks: list[slice], signals: np.ndarray, count: int, seed: int
) -> tuple[Spectrum, np.ndarray]:
    """The eigenfunctions that all sensors see, and the map from features to diffusion coordinates.

    Args:
        joint: (N, f) all sensors' features; `blocks` are each sensor's columns.
        signals: (N, p) the common parts of the sensors' windows.
    """
    spectrum = diffusion_spectrum(signals, count, seed)
    nodes = joint[spectrum.nodes]
    gram, cross = nodes.T @ nodes / len(nodes), nodes.T @ spectrum.functions / len(nodes)
    explained = explained_variance(gram, cross, blocks)
    one_sided = explained.min(axis=0) < MIN_AGREEMENT * explained.max(axis=0)
    one_sided[0] = False
    kept = np.sort(np.argsort(one_sided, kind="stable")[: max(count, (~one_sided).sum())])
    white = whitener(gram, EXTENSION_RIDGE)
    times = spectrum.relaxation_times[kept]
    spectrum = replace(spectrum, functions=spectrum.functions[:, kept], relaxation_times=times)
    return spectrum, white @ (white.T @ cross[:, kept]) * times


def explained_variance(gram: np.ndarray, cross: np.ndarray, blocks: list[slice]) -> np.ndarray:
    """(sensors, k) how much of k functions each sensor explains, from their (f, k) covariance."""
    return np.array(
        [np.square(whitener(gram[b, b], EXTENSION_RIDGE).T @ cross[b]).sum(axis=0) for b in blocks]
    )


def add_time_edges(spectrum: Spectrum, weights: np.ndarray, diffusion: np.ndarray) -> Spectrum:
    """The eigenfunctions once each row is also joined to the next; unchanged for shuffled rows.

    Geometry alone misleads where a cycle passes close to itself or is sampled in clumps, as a
    pulse is. Time order has neither fault. The new functions are linear in the (N, L) landmark
    `weights`, so they still depend on the common variable alone.
    """
    leading = diffusion[:, :2]
    # The median, because the faults that time edges repair show as a few long jumps.
    usual = np.median(np.square(np.diff(leading, axis=0)), axis=0)
    step = (usual / (2 * leading.var(axis=0) + 1e-100)).min()
    if step >= MAX_STEP or not spectrum.connected:
        return spectrum
    at_nodes, moves = weights[spectrum.nodes], np.diff(weights, axis=0)
    degrees = spectrum.graph.sum(axis=1)[:, None]
    energy = at_nodes.T @ (degrees * at_nodes - spectrum.graph @ at_nodes) / degrees.sum()
    time_weight = ADDED_EIGENVALUE / max(step, ADDED_EIGENVALUE / MAX_TIME_WEIGHT)
    energy += time_weight * (moves.T @ moves) / (2 * len(moves))
    # The ridge adds to the energy too, or a function that is nearly 0 would count as smooth.
    masses = weights.mean(axis=0)
    ridge = TIME_RIDGE * (np.diag(masses) - np.outer(masses, masses))
    white = whitener(weights.T @ weights / len(weights) + ridge, 1e-12)
    # A few rows have too few landmarks to give that many functions.
    if white.shape[1] <= spectrum.functions.shape[1]:
        return spectrum
    eigenvectors = np.linalg.eigh(white.T @ (energy + ridge) @ white)[1]
    values = white @ eigenvectors[:, 1 : spectrum.functions.shape[1] + 1]
    # Clustered rows, as of a few repeated poses, have a short median step even when shuffled.
    if np.square(moves @ values[:, :2]).mean(axis=0).max() / 2 >= MAX_STEP:
        return spectrum
    return replace(spectrum, functions=standardized(at_nodes @ values))
