"""Tells a cycle from other shapes, by its coordinates."""

import numpy as np

# A rhythm turns at least this often in a reference, and mostly one way.
MIN_TURNS, MIN_ONE_WAY = 3, 0.5
# On a ring the radius varies by less than this share; in a Gaussian cloud, by half.
RING_SPREAD = 0.25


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
