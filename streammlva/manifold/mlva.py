"""Multimodal latent variable analysis: what sensors share, and what each sees alone."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from streammlva.errors import FitError, InputError
from streammlva.manifold.alignment import rotation_onto
from streammlva.manifold.diffusion_map import DiffusionMap, _Map, _rows
from streammlva.manifold.model_file import File, read_arrays, write_arrays
from streammlva.manifold.packing import pack, unpack


class MLVAWarning(UserWarning):
    """A fit succeeded, but there is a reason to doubt it."""


@dataclass(frozen=True)
class Separation:
    """Coordinates of m windows; `specific` and `residual` hold one array per sensor."""

    common: np.ndarray
    specific: list[np.ndarray]
    residual: list[np.ndarray]
    novelty: np.ndarray


@dataclass(frozen=True)
class _Fit:
    centres: list[np.ndarray]
    weights: np.ndarray
    common: _Map
    typical: float
    shared: float
    means: list[np.ndarray]
    bases: list[np.ndarray]
    specific: list[_Map]


class MLVA:
    """Separates synchronized sensors into common and sensor-specific variables."""

    def __init__(
        self, n_common=2, n_specific=2, *, method="registered", n_neighbours=None, rank=None, seed=0
    ):
        self.n_common, self.n_specific, self.method = n_common, n_specific, method
        self.n_neighbours, self.rank, self.seed = n_neighbours, rank, seed

    def fit(self, sensors: Sequence[np.ndarray], *, warn: bool = True) -> Self:
        if len(sensors[0]) < 50:
            raise FitError(f"{len(sensors[0])} windows are too few to fit: give at least 50")
        centres = [x.mean(0) for x in sensors]
        whiten, scores = [], []
        for k, x in enumerate(sensors):
            if not np.isfinite(x).all() or not np.ptp(x, axis=0).any():
                raise FitError(f"sensor {k + 1} is constant or not finite: check its signal")
            x = x - centres[k]
            power, axes = np.linalg.eigh(x.T @ x / len(x))
            whiten.append(axes[:, -24:] / np.sqrt(power[-24:] + 0.01 * power[-1]))
            scores.append(x @ whiten[-1])
        joint = np.hstack(scores)
        cross = joint.T @ joint / len(joint)
        edges = np.cumsum([0] + [s.shape[1] for s in scores])
        for a, b in zip(edges[:-1], edges[1:], strict=True):
            cross[a:b, a:b] = 0
        strength, vectors = np.linalg.eigh(cross / (len(sensors) - 1))
        vectors = vectors[:, -12:] * np.maximum(strength[-12:], 0)
        weights = np.vstack(
            [w @ v for w, v in zip(whiten, np.split(vectors, edges[1:-1]), strict=True)]
        )
        place = (np.hstack(sensors) - np.concatenate(centres)) @ weights
        common = DiffusionMap(self.n_common, self.seed).fit(place)._map
        rows, distance = _rows(place / common.scale, common.landmarks)
        means, bases, specific = [], [], []
        for x in sensors if self.n_specific else []:
            means.append(rows.T @ x / rows.sum(0)[:, None])
            residual = x - rows @ means[-1]
            bases.append(np.linalg.eigh(residual.T @ residual)[1][:, -12:])
            specific.append(DiffusionMap(self.n_specific, self.seed).fit(residual @ bases[-1])._map)
        self.shared_ = float(np.clip(strength[-1], 0, 1))
        self._fit = _Fit(
            centres, weights, common, distance.mean() + 1e-12, self.shared_, means, bases, specific
        )
        self.warnings_ = (
            ["the sensors share little: check that they watch one source"]
            if self.shared_ < 0.3
            else []
        )
        for message in self.warnings_ if warn else []:
            warnings.warn(message, MLVAWarning, stacklevel=2)
        self.embedding_ = self.transform(sensors)
        return self

    def _locate(self, sensors):
        fit = self._fit
        joint = np.hstack(sensors)
        if not np.isfinite(joint).all():
            raise InputError("a window holds NaN or infinity: drop or fill it")
        place = (joint - np.concatenate(fit.centres)) @ fit.weights
        rows, distance = _rows(place / fit.common.scale, fit.common.landmarks)
        return rows, np.sqrt(distance / fit.typical)

    def transform_common(self, sensors):
        rows, novelty = self._locate(sensors)
        return rows @ self._fit.common.values, novelty

    def transform(self, sensors):
        fit = self._fit
        rows, novelty = self._locate(sensors)
        residual = [x - rows @ mean for x, mean in zip(sensors, fit.means, strict=False)]
        specific = [
            _rows(r @ b / m.scale, m.landmarks)[0] @ m.values
            for r, b, m in zip(residual, fit.bases, fit.specific, strict=True)
        ]
        return Separation(rows @ fit.common.values, specific, residual, novelty)

    def align_to(self, previous, batch):
        new, old = self.transform(batch), previous.transform(batch)
        turns = [
            rotation_onto(a, b)
            for a, b in zip([new.common, *new.specific], [old.common, *old.specific], strict=True)
        ]
        maps = [
            replace(m, values=m.values @ t)
            for m, t in zip([self._fit.common, *self._fit.specific], turns, strict=True)
        ]
        self._fit = replace(self._fit, common=maps[0], specific=maps[1:])
        own = self.embedding_
        self.embedding_ = replace(
            own,
            common=own.common @ turns[0],
            specific=[s @ t for s, t in zip(own.specific, turns[1:], strict=True)],
        )
        return self

    def to_arrays(self) -> dict[str, np.ndarray]:
        return pack(self._fit, "fit")

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, np.ndarray]) -> Self:
        fit = unpack(_Fit, arrays, "fit")
        model = cls(
            fit.common.values.shape[1], fit.specific[0].values.shape[1] if fit.specific else 0
        )
        model._fit, model.shared_, model.warnings_ = fit, fit.shared, []
        return model

    def save(self, path: File) -> None:
        write_arrays(path, self.to_arrays())

    @classmethod
    def load(cls, path: File) -> Self:
        return cls.from_arrays(read_arrays(path))
