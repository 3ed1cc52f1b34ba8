"""Step 4: a diffusion map of one set of points, and its Nystrom extension to new ones."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from streammlva.errors import FitError
from streammlva.manifold.alignment import Anchors
from streammlva.manifold.graph import (
    RING_RATIO,
    Shape,
    Spectrum,
    diffusion_spectrum,
    nearest_neighbours,
)
from streammlva.manifold.kernels import LandmarkKernel, landmark_kernel, squared_distances

# The extension's kernel overlaps a few landmarks: smooth, yet on one branch of a folded curve.
N_NEAREST = 4
WIDTH = 0.7
# Keeps the values at landmarks that overlap heavily from swinging against each other.
RIDGE = 0.01
# Enough nodes to tell a function of up to three coordinates from a new variable.
HARMONIC_NODES = 384
# Neighbours of a node, as a share of the nodes and divided by the coordinates chosen so far. They
# span the clumps that a graph's eigenfunctions form, but not a period of a harmonic.
NEIGHBOUR_SHARE = 0.06
# Neighbours explain nearly all of a harmonic's variance, and none of a new variable's. Less need
# stay unexplained of the second coordinate, which is most often the other half of a circle.
NEW_SHARES = (0.2, 0.6)


@dataclass(frozen=True)
class Extension:
    """Nystrom extension: landmark weights times the (L, k) coordinates of the landmarks."""

    kernel: LandmarkKernel
    values: np.ndarray
    connected: bool

    def __call__(self, points: np.ndarray) -> np.ndarray:
        return self.kernel.weigh(points)[0].dot(self.values)


def diffusion_map(points: np.ndarray, count: int, seed: int) -> tuple[Extension, Shape, np.ndarray]:
    """A map of (n, d) centred points to `count` coordinates of variance about 1.

    With it come the shape of the points, and their own coordinates.
    """
    spectrum = diffusion_spectrum(points, count, seed)
    kernel = landmark_kernel(points, N_NEAREST, WIDTH, seed)
    weights = kernel.weigh(points)[0]
    extension = extend(spectrum, count, kernel, weights[spectrum.nodes])
    return extension, spectrum.shape, weights @ extension.values


def extend(
    spectrum: Spectrum, count: int, kernel: LandmarkKernel, weights: np.ndarray
) -> Extension:
    """Choose `count` eigenfunctions, and fit them to the nodes' landmark `weights`."""
    coordinates = spectrum.functions[
        :, independent_first(spectrum.functions, count, spectrum.relaxation_times)
    ]
    return Extension(kernel, landmark_values(weights, coordinates), spectrum.connected)


def landmark_values(weights: np.ndarray, functions: np.ndarray) -> np.ndarray:
    """(L, k) values for which (n, L) landmark `weights` give back (n, k) `functions`."""
    gram = weights.T @ weights + RIDGE * np.diag(weights.sum(axis=0) + 1)
    return np.linalg.solve(gram, weights.T @ functions)


def independent_first(functions: np.ndarray, count: int, times: np.ndarray) -> list[int]:
    """`count` columns: in order, those that earlier ones do not determine; then the harmonics.

    This is the test of Dsilva et al. (2018), with nearest neighbours as the regression. A function
    whose relaxation time is near the first one's is no harmonic: it may tell clusters apart.
    """
    sample = functions[:HARMONIC_NODES]
    chosen = [0]
    while len(chosen) < count:
        size = max(3, int(NEIGHBOUR_SHARE * len(sample) / len(chosen)))
        neighbours = nearest_neighbours(sample[:, chosen], size)
        unexplained = np.mean(np.square(sample - sample[neighbours].mean(axis=1)), axis=0)
        new = np.flatnonzero((unexplained > NEW_SHARES[len(chosen) > 1]) | (times > RING_RATIO))
        new = new[new > chosen[-1]]
        if not len(new):
            break
        chosen.append(int(new[0]))
    harmonics = [column for column in range(functions.shape[1]) if column not in chosen]
    return (chosen + harmonics)[:count]


@dataclass(frozen=True)
class DiffusionMap:
    """Diffusion coordinates of one (n, d) array, which can be aligned with an earlier map.

    >>> angle = np.linspace(0, 2 * np.pi, 300, endpoint=False)
    >>> ellipse = np.column_stack([3 * np.cos(angle), np.sin(angle)])
    >>> circle = DiffusionMap.fit(ellipse, 2).transform(ellipse)
    >>> bool(np.ptp(np.hypot(*circle.T)) < 0.3)
    True
    """

    centre: np.ndarray
    extension: Extension
    typical_distance: float
    anchors: Anchors | None = None

    @classmethod
    def fit(cls, points: np.ndarray, count: int) -> Self:
        if not np.isfinite(points).all() or not np.ptp(points, axis=0).any():
            raise FitError("the windows are all alike, or not finite: check the signal")
        centre = points.mean(axis=0, dtype=float)
        extension = diffusion_map(points - centre, count, seed=0)[0]
        distance = squared_distances(points - centre, extension.kernel.landmarks.T).min(axis=1)
        return cls(centre, extension, float(distance.mean() + extension.kernel.min_scale))

    def transform(self, points: np.ndarray) -> np.ndarray:
        return self.extension(points - self.centre)

    def coordinates(self, batch: list[np.ndarray]) -> tuple[list[np.ndarray], np.ndarray]:
        weights, distance = self.extension.kernel.weights(batch[0] - self.centre)
        return [weights @ self.extension.values], np.sqrt(distance / self.typical_distance)

    def rotated(self, rotations: list[np.ndarray], anchors: Anchors) -> Self:
        extension = replace(self.extension, values=self.extension.values @ rotations[0])
        return replace(self, extension=extension, anchors=anchors)
