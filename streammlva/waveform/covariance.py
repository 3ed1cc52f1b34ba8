"""Covariance between channels: estimated robustly, and used to impute a missing one."""

import numpy as np
from scipy.ndimage import uniform_filter1d

# Directions weaker than this share of the strongest are rounding, as between two equal channels.
MIN_POWER = 1e-8


def whitener(covariance: np.ndarray) -> np.ndarray:
    """The symmetric W for which `x @ W` has unit covariance."""
    power, axes = np.linalg.eigh(covariance)
    return (axes / np.sqrt(np.maximum(power, MIN_POWER * power[-1] or 1.0))) @ axes.T


def robust_weights(energy: np.ndarray, span: int, clean: np.ndarray) -> np.ndarray:
    """1 where the energy over `span` samples is at most its median; less in bursts."""
    level = uniform_filter1d(energy, span)
    usual = np.median(level[clean])
    return clean * (usual / np.maximum(level, usual) if usual > 0 else 1.0)


def robust_covariance(signal: np.ndarray, span: int, clean: np.ndarray) -> np.ndarray:
    """The covariance of (n, channels) about zero, with bursts weighted down."""
    weights = clean.astype(float)
    for _ in range(2):
        covariance = (signal.T * weights) @ signal / weights.sum()
        weights = robust_weights(((signal @ whitener(covariance)) ** 2).sum(axis=1), span, clean)
    return (signal.T * weights) @ signal / weights.sum()


def impute(signal: np.ndarray, unknown: np.ndarray, covariance: np.ndarray) -> np.ndarray:
    """(n, channels) with each unknown sample estimated linearly from the other channels."""
    if not np.count_nonzero(unknown):
        return signal
    signal = signal.copy()
    for bad in np.unique(unknown[unknown.any(axis=1)], axis=0):
        rows = np.flatnonzero((unknown == bad).all(axis=1))[:, None]
        inverse = np.linalg.pinv(covariance[~bad][:, ~bad], 100 * MIN_POWER, hermitian=True)
        signal[rows, bad] = signal[rows, ~bad] @ inverse @ covariance[~bad][:, bad]
    return signal
