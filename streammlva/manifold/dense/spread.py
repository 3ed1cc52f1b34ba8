"""The residual weighed by its spread given the common variable: the Mahalanobis step, sturdily."""

import numpy as np
from scipy.ndimage import uniform_filter1d

# Directions weaker than this share of the strongest are rounding, as between two equal channels.
FAINTEST = 1e-8
# A direction whose local variance is this many times the usual is halved.
TOLERATED = 3.0


def whitener(covariance: np.ndarray) -> np.ndarray:
    """The symmetric W for which `x @ W` has unit covariance."""
    power, axes = np.linalg.eigh(covariance)
    return (axes / np.sqrt(np.maximum(power, FAINTEST * power[-1] or 1.0))) @ axes.T


def calm_weights(energy: np.ndarray, span: int, clean: np.ndarray) -> np.ndarray:
    """1 where the energy over `span` samples is at most the usual, less in bursts, 0 if unclean."""
    level = uniform_filter1d(energy, span)
    usual = np.median(level[clean])
    return clean * (usual / np.maximum(level, usual) if usual > 0 else 1.0)


def calm_covariance(signal: np.ndarray, span: int, clean: np.ndarray) -> np.ndarray:
    """The covariance of (n, channels) about zero, with no burst counting for more than its time."""
    weights = clean.astype(float)
    for _ in range(2):
        covariance = (signal.T * weights) @ signal / weights.sum()
        weights = calm_weights(((signal @ whitener(covariance)) ** 2).sum(axis=1), span, clean)
    return (signal.T * weights) @ signal / weights.sum()


def steady(
    residual: np.ndarray, spread: np.ndarray, whiten: np.ndarray, colour: np.ndarray
) -> np.ndarray:
    """Shrink each sample of (n, channels) along the directions in which its (n, channels,
    channels) local covariance exceeds the usual one, which `whiten` and its inverse describe."""
    excess = whiten @ spread @ whiten / TOLERATED
    damping = np.eye(len(whiten)) + excess @ excess
    return np.linalg.solve(damping, (residual @ whiten)[..., None])[..., 0] @ colour
