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


def local_linear_fit(
    regressors: np.ndarray,
    regressor_neighbours: np.ndarray,
    neighbours: np.ndarray,
    weights: np.ndarray,
    ridge: float,
) -> np.ndarray:
    """Regress each window of the regressors on its neighbours; mix a sensor's likewise.

    Args:
        regressors: (m, d).
        regressor_neighbours: (m, q, d).
        neighbours: (m, q, e), the sensor at the neighbours' times.
        weights: (m, q).

    Returns:
        (m, e), the sensor's common part.
    """
    row, root = weights[:, None], np.sqrt(weights)[..., None]
    regressor_mean = row @ regressor_neighbours
    directions = (regressor_neighbours - regressor_mean) * root
    gram = directions @ directions.transpose(0, 2, 1) + ridge * np.eye(weights.shape[1])
    loadings = directions @ (regressors[:, None] - regressor_mean).transpose(0, 2, 1)
    steps = (np.linalg.solve(gram, loadings) * root).transpose(0, 2, 1)
    # The directions are centred, so the steps sum to 0 and leave the weights summing to 1.
    return ((row + steps) @ neighbours)[:, 0]
