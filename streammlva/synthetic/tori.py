"""Tori that share their major angle, as in the paper's first experiment."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np


class Scene(NamedTuple):
    """What each sensor saw, and the hidden angles behind it in radians."""

    sensors: list[np.ndarray]
    common: np.ndarray
    specific: list[np.ndarray]

    def rows(self, which: slice) -> "Scene":
        """The same scene, cut to some of its samples."""
        return Scene(
            [sensor[which] for sensor in self.sensors],
            self.common[which],
            [angle[which] for angle in self.specific],
        )


def tori(
    n_samples: int = 3000,
    *,
    major_radius: float = 10.0,
    minor_radii: Sequence[float] = (4.0, 2.0),
    noise: float = 0.0,
    n_dimensions: int = 3,
    seed: int = 0,
) -> Scene:
    """One torus per minor radius, with Gaussian noise of standard deviation `noise`.

    Above three dimensions, each torus lies in a random subspace of its own.

    >>> [sensor.shape for sensor in tori(100).sensors]
    [(100, 3), (100, 3)]
    """
    random = np.random.default_rng(seed)
    common, *specific = random.uniform(0, 2 * np.pi, (1 + len(minor_radii), n_samples))
    sensors = []
    for radius, angle in zip(minor_radii, specific, strict=True):
        reach = major_radius + radius * np.cos(angle)
        points = np.column_stack(
            [reach * np.cos(common), reach * np.sin(common), radius * np.sin(angle)]
        )
        if n_dimensions > 3:
            points = points @ np.linalg.qr(random.normal(size=(n_dimensions, 3)))[0].T
        sensors.append(points + noise * random.normal(size=points.shape))
    return Scene(sensors, common, specific)


def angle_r2(coordinates: np.ndarray, angle: np.ndarray) -> float:
    """The share of an angle's (cos, sin) that a linear map of the coordinates explains.

    >>> angle = np.linspace(0, 2 * np.pi, 100, endpoint=False)
    >>> round(angle_r2(np.cos(angle)[:, None], angle), 3)
    0.5
    """
    target = np.column_stack([np.cos(angle), np.sin(angle)])
    target -= target.mean(axis=0)
    centred = coordinates - coordinates.mean(axis=0)
    error = target - centred @ np.linalg.lstsq(centred, target)[0]
    return float(1 - (error**2).sum() / (target**2).sum())
