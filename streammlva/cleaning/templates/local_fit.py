"""The local linear fit, which replaces the paper's neighbourhood mean."""

import numpy as np

# A neighbour this many times as far off as the nearer ones counts half: it holds an artefact.
OUTLIER_MISFIT = 3.0
NEARER_SHARE = 0.3


def neighbour_weights(
    regressors: np.ndarray, neighbours: np.ndarray, found: np.ndarray
) -> np.ndarray:
    """(m, q) weights that sum to 1, from (m, d) windows and their (m, q, d) neighbours."""
    differences = neighbours - regressors[:, None]
    misfit = np.vecdot(differences, differences)
    ranked = np.sort(np.where(found, misfit, misfit.max(axis=1, keepdims=True)), axis=1)
    nearer = ranked[np.arange(len(ranked)), (NEARER_SHARE * found.sum(axis=1)).astype(int)]
    scale = OUTLIER_MISFIT * np.maximum(nearer[:, None], 1e-9)
    weights = (found | ~found.any(axis=1, keepdims=True)) / (1 + (misfit / scale) ** 2)
    return weights / weights.sum(axis=1, keepdims=True)


def local_linear_weights(
    regressors: np.ndarray, neighbours: np.ndarray, weights: np.ndarray, ridge: float
) -> np.ndarray:
    """Regress each of (m, d) windows on its (m, q, d) neighbours, about their weighted mean.

    Returns:
        (m, q) weights, which mix a sensor at the neighbours' times into its common part.
    """
    root = np.sqrt(weights)[..., None]
    mean = weights[:, None] @ neighbours
    directions = neighbours - mean
    directions *= root
    gram = directions @ directions.transpose(0, 2, 1)
    gram.reshape(len(gram), -1)[:, :: weights.shape[1] + 1] += ridge
    loadings = directions @ (regressors[:, None] - mean).transpose(0, 2, 1)
    # The directions are centred, so the steps sum to 0 and leave the weights summing to 1.
    return weights + (np.linalg.solve(gram, loadings) * root)[..., 0]
