"""One sensor's landmark diffusion map, with its Nystrom extension."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.linalg import eigh

from streammlva.manifold.alignment import rotation_onto
from streammlva.manifold.packing import pack, unpack


def _rows(x: np.ndarray, landmarks: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    squared = (landmarks**2).sum(1) - 2 * x @ landmarks.T
    nearest = squared.min(1, keepdims=True)
    squared -= nearest
    k = min(8, len(landmarks) - 1)
    scale = np.partition(squared, k, axis=1)[:, :k].mean(1, keepdims=True) + 1e-12
    rows = np.exp(np.maximum(-squared / scale, -50))
    return rows / rows.sum(1, keepdims=True), np.maximum(nearest[:, 0] + (x**2).sum(1), 0)


@dataclass(frozen=True)
class _Map:
    scale: float
    landmarks: np.ndarray
    values: np.ndarray


class DiffusionMap:
    """Diffusion coordinates of one (n, d) array."""

    def __init__(self, n_components: int, seed: int = 0) -> None:
        self.n_components = n_components
        self.seed = seed

    def fit(self, x: np.ndarray) -> Self:
        scale = float(x.std()) or 1.0
        x = x / scale
        landmarks = x[np.random.default_rng(self.seed).permutation(len(x))[:256]]
        for _ in range(2):
            rows = _rows(x, landmarks)[0] ** 4
            landmarks = rows.T @ x / rows.sum(0)[:, None]
        rows = _rows(x, landmarks)[0]
        rows_scaled = rows / np.sqrt(rows.sum(0))
        vectors = eigh(rows_scaled.T @ rows_scaled)[1][:, ::-1][:, 1 : self.n_components + 1]
        values = vectors / np.sqrt(rows.sum(0))[:, None]
        self._map = _Map(scale, landmarks, values / (rows @ values).std(0))
        return self

    def transform(self, x: np.ndarray) -> np.ndarray:
        return _rows(x / self._map.scale, self._map.landmarks)[0] @ self._map.values

    def align_to(self, previous: "DiffusionMap", x: np.ndarray) -> Self:
        rotation = rotation_onto(self.transform(x), previous.transform(x))
        self._map = _Map(self._map.scale, self._map.landmarks, self._map.values @ rotation)
        return self

    def to_arrays(self) -> dict[str, np.ndarray]:
        return pack(self._map, "map")

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, np.ndarray]) -> Self:
        fitted = unpack(_Map, arrays, "map")
        model = cls(fitted.values.shape[1])
        model._map = fitted
        return model
