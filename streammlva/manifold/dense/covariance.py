"""Covariance between channels: measured in spite of bursts, and used to guess a missing one."""

import numpy as np
from scipy.ndimage import uniform_filter1d

# Directions weaker than this share of the strongest are rounding, as between two equal channels.
FAINTEST = 1e-8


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


def mend(signal: np.ndarray, unknown: np.ndarray, covariance: np.ndarray) -> np.ndarray:
    """(n, channels) with the best linear guess from the others in place of each unknown sample."""
    if not unknown.any():
        return signal
    signal = signal.copy()
    for bad in np.unique(unknown[unknown.any(axis=1)], axis=0):
        rows = np.flatnonzero((unknown == bad).all(axis=1))[:, None]
        inverse = np.linalg.pinv(covariance[~bad][:, ~bad], 100 * FAINTEST, hermitian=True)
        signal[rows, bad] = signal[rows, ~bad] @ inverse @ covariance[~bad][:, bad]
    return signal
