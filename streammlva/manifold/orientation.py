"""Gives coordinates an order and signs that follow from the columns, and not from chance."""

import numpy as np

from streammlva.manifold.alignment import nearest_rotation
from streammlva.manifold.scaling import inverse_spreads
from streammlva.manifold.separation import Separation

# A rhythm turns at least this often in a reference, and mostly one way.
MIN_TURNS, MIN_ONE_WAY = 3, 0.5
# On a ring the radius varies by less than this share; in a Gaussian cloud, by half.
RING_SPREAD = 0.25


def loadings(windows: np.ndarray, coordinates: np.ndarray) -> np.ndarray:
    """(d, k) each centred column's correlation with each coordinate; 0 for a constant one."""
    if not coordinates.size:
        return np.zeros((windows.shape[1], 0))
    scores = (coordinates - coordinates.mean(axis=0)) * inverse_spreads(coordinates)
    return (scores.T @ windows * inverse_spreads(windows)).T / len(scores)


def orientations(
    found: Separation, each: list[np.ndarray], correlations: np.ndarray
) -> list[np.ndarray]:
    """A (k, k) matrix for the common coordinates, and one for each sensor's specific ones.

    Args:
        each: Per sensor, the loadings of the common coordinates.
    """
    is_ring, correlations = is_cyclic(found.common), correlations.copy()
    if is_ring:
        correlations[:2] = correlations[:2].mean()
    common = _orientation(each, is_ring)[:, np.argsort(-correlations, kind="stable")]
    pairs = zip(found.residual, found.specific, strict=True)
    return [common, *(_orientation([loadings(x, own)], is_cyclic(own)) for x, own in pairs)]


def _orientation(each: list[np.ndarray], is_ring: bool) -> np.ndarray:
    """(k, k) makes each coordinate's strongest loadings positive, given (d, k) for each sensor.

    The first two coordinates of a ring are equal at any rotation, so the columns set that too.
    """
    # Earlier columns count for more, which breaks the tie between two that mirror each other.
    weights = np.concatenate([np.linspace(1, 0.5, len(own)) for own in each])
    stacked = np.vstack(each)
    rotation = np.diag(np.where(weights @ stacked**3 < 0, -1.0, 1.0))
    if is_ring:
        ring = stacked[:, :2] * np.vecdot(stacked[:, :2], stacked[:, :2])[:, None]
        rotation[:2, :2] = nearest_rotation(ring.T @ np.column_stack([weights**4, weights**-4]))
    return rotation


def is_cyclic(coordinates: np.ndarray) -> bool:
    """Whether the first two coordinates wind about their centre in time, or form a ring."""
    if coordinates.shape[1] < 2:
        return False
    points = (coordinates[:, :2] - coordinates[:, :2].mean(axis=0)) @ [1, 1j]
    steps = np.angle(points[1:] * points[:-1].conj())
    if abs(steps.sum()) > max(2 * np.pi * MIN_TURNS, MIN_ONE_WAY * np.abs(steps).sum()):
        return True
    # A few states lie on a ring too, but leave most of it empty.
    filled = np.histogram(np.angle(points), 24, (-np.pi, np.pi))[0].min() > len(points) / 240
    return bool(filled and np.abs(points).std() < RING_SPREAD * np.abs(points).mean())
