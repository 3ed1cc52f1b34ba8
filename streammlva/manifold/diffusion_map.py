"""A diffusion map of one set of points, and its extension to new ones."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from streammlva.errors import FitError
from streammlva.manifold.alignment import Anchors, align
from streammlva.manifold.graph import Spectrum, diffusion_spectrum
from streammlva.manifold.harmonics import independent_first
from streammlva.manifold.kernels import LandmarkKernel, landmark_kernel
from streammlva.manifold.packing import pack, unpack
from streammlva.manifold.validation import FEWEST_WINDOWS

# The extension's kernel overlaps a few landmarks: smooth, yet on one branch of a folded curve.
N_NEAREST = 4
WIDTH = 0.7
# Keeps the values at landmarks that overlap heavily from swinging against each other.
RIDGE = 0.01


@dataclass(frozen=True)
class Extension:
    """Nystrom extension: a kernel row times the (L, k) values of the coordinates at landmarks."""

    kernel: LandmarkKernel
    values: np.ndarray
    connected: bool

    def __call__(self, points: np.ndarray) -> np.ndarray:
        return self.kernel.rows(points)[0] @ self.values


def diffusion_map(points: np.ndarray, count: int, seed: int) -> Extension:
    """`count` coordinates, of variance about 1, for (n, d) centred points."""
    spectrum = diffusion_spectrum(points, count, seed)
    kernel = landmark_kernel(points, N_NEAREST, WIDTH, seed)
    return extend(spectrum, count, kernel, kernel.rows(points[spectrum.nodes])[0])


def extend(spectrum: Spectrum, count: int, kernel: LandmarkKernel, rows: np.ndarray) -> Extension:
    """Choose `count` eigenfunctions, and fit them with the kernel's `rows` at the graph's nodes."""
    coordinates = spectrum.functions[:, independent_first(spectrum.functions, count)]
    return Extension(kernel, landmark_values(rows, coordinates), spectrum.connected)


def landmark_values(rows: np.ndarray, functions: np.ndarray) -> np.ndarray:
    """(L, k) values for which (n, L) kernel `rows` give back (n, k) `functions`."""
    gram = rows.T @ rows + RIDGE * np.diag(rows.sum(axis=0) + 1)
    return np.linalg.solve(gram, rows.T @ functions)


@dataclass(frozen=True)
class _State:
    centre: np.ndarray
    extension: Extension
    typical_distance: float
    anchors: Anchors | None


class DiffusionMap:
    """Diffusion coordinates of one (n, d) array.

    >>> angle = np.linspace(0, 2 * np.pi, 300, endpoint=False)
    >>> ellipse = np.column_stack([3 * np.cos(angle), np.sin(angle)])
    >>> circle = DiffusionMap(2).fit(ellipse).transform(ellipse)
    >>> bool(np.ptp(np.hypot(*circle.T)) < 0.3)
    True
    """

    def __init__(self, n_components: int, seed: int = 0) -> None:
        self.n_components = n_components
        self.seed = seed

    def fit(self, x: np.ndarray) -> Self:
        if len(x) < FEWEST_WINDOWS:
            raise FitError(f"{len(x)} windows are too few to fit: give at least {FEWEST_WINDOWS}")
        if not np.isfinite(x).all() or not np.ptp(x, axis=0).any():
            raise FitError("the windows are all alike, or not finite: check the signal")
        centre = x.mean(axis=0, dtype=float)
        extension = diffusion_map(x - centre, self.n_components, self.seed)
        distance = extension.kernel.rows(x - centre)[1].mean() + extension.kernel.smallest_scale
        self._state = _State(centre, extension, float(distance), None)
        return self

    def transform(self, x: np.ndarray) -> np.ndarray:
        return self._state.extension(x - self._state.centre)

    def align_to(self, previous: "DiffusionMap", x: np.ndarray) -> Self:
        """Turn the coordinates onto those of an earlier fit, as the two see the rows `x`."""
        (turn,), anchors = align(self._locate, previous._locate, [x], previous._state.anchors)
        extension = replace(self._state.extension, values=self._state.extension.values @ turn)
        self._state = replace(self._state, extension=extension, anchors=anchors)
        return self

    def _locate(self, batch: list[np.ndarray]) -> tuple[list[np.ndarray], np.ndarray]:
        state = self._state
        rows, distance = state.extension.kernel.rows(batch[0] - state.centre)
        return [rows @ state.extension.values], np.sqrt(distance / state.typical_distance)

    def to_arrays(self) -> dict[str, np.ndarray]:
        return pack(self._state, "map")

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, np.ndarray]) -> Self:
        state = unpack(_State, arrays, "map")
        model = cls(state.extension.values.shape[1])
        model._state = state
        return model
