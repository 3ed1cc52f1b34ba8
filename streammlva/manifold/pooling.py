"""Adds up the sensors' estimates of the common variable; others stand in for a disturbed one."""

from dataclasses import dataclass

import numpy as np

# A sensor is disturbed beyond twice the distance that nine in ten reference windows stay within.
FAMILIAR = 4.0
# Bounds how far the term of a sensor that says little is blown up when it stands alone.
SMALLEST_SHARE = 0.05


@dataclass(frozen=True)
class Pool:
    """A sum of terms that keeps its size when some of them are trusted less.

    Attributes:
        familiar: (sensors, 1) the squared distance up to which a sensor is trusted in full.
        shares: (sensors,) how much of the sum each term makes up.
    """

    familiar: np.ndarray
    shares: np.ndarray

    def __call__(self, terms: np.ndarray, distances: list[np.ndarray]) -> np.ndarray:
        """(m, p) from (sensors, m, p) terms, and each sensor's distance from its reference."""
        trust = np.square(self.familiar / np.maximum(distances, self.familiar)) + 1e-100
        trust /= self.shares @ trust
        return np.add.reduce(terms * trust[:, :, None])


def fit_pool(terms: np.ndarray, distances: list[np.ndarray], resolutions: list[float]) -> Pool:
    familiar = FAMILIAR * np.quantile(distances, 0.9, axis=1) + resolutions
    total = terms.sum(axis=0)
    shares = np.array([np.vdot(term, total) for term in terms]) / (np.vdot(total, total) or 1)
    shares = np.maximum(shares, SMALLEST_SHARE)
    return Pool(familiar[:, None], shares / shares.sum())
