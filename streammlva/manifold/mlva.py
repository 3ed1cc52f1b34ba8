"""Multimodal latent variable analysis: what sensors share, and what each sees alone."""

import inspect
import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from streammlva.errors import InputError
from streammlva.manifold.alignment import Anchors, align
from streammlva.manifold.model_file import File, read_arrays, write_arrays
from streammlva.manifold.packing import pack, unpack
from streammlva.manifold.paper import PaperModel, fit_paper
from streammlva.manifold.registered import RegisteredModel, fit_registered
from streammlva.manifold.screening import diagnose, screen
from streammlva.manifold.separation import Separation
from streammlva.manifold.validation import (
    Sensors,
    as_batch,
    as_reference,
    check_count,
    sensor_labels,
)

METHODS = {"registered": fit_registered, "paper": fit_paper}
# Half of the landmarks: more coordinates than this could not be told apart.
MOST_COORDINATES = 48
# Rows projected at once: the work stays in the processor's cache, and memory stays bounded.
BATCH_WINDOWS = 256


class MLVAWarning(UserWarning):
    """A fit succeeded, but there is a reason to doubt it."""


@dataclass(frozen=True)
class _Parameters:
    n_common: int
    n_specific: int
    method: str
    n_neighbours: int | None
    rank: int | None
    seed: int


@dataclass(frozen=True)
class _State:
    """All that a fit leaves, and that a file holds.

    Attributes:
        turns: The rotation of the common coordinates, then of each sensor's specific ones.
    """

    parameters: _Parameters
    labels: list[str]
    centres: list[np.ndarray]
    registered: RegisteredModel | None
    paper: PaperModel | None
    shared: float
    warnings: list[str]
    connected: bool
    turns: list[np.ndarray]
    anchors: Anchors | None


class MLVA:
    """Separates synchronized sensors into a common variable and sensor-specific ones.

    Args:
        n_common: Coordinates of the common variable; a cycle takes two.
        n_specific: Coordinates of each sensor's own variable; 0 skips them.
        method: "registered", or "paper" for Algorithm 1 as published.
        n_neighbours: The paper's q, the windows in a neighbourhood of the common variable.
            By default the data sets it, or it is 15 for "paper".
        rank: The rank of the local covariances. By default the data sets it, or 2 for "paper".
        seed: Picks the landmarks. Equal input and seed give an equal model.

    Attributes:
        embedding_: The `Separation` of the reference. A file does not hold it.
        shared_: From 0 to 1, the held-out correlation with the others of the least related sensor.
        warnings_: Reasons to doubt the fit, one line each.
        connected_: False if a warning is about a disconnected graph.
        n_features_: Each sensor's d.

    >>> from streammlva.synthetic.tori import angle_r2, tori
    >>> seen, new = tori(1000, seed=1), tori(200, seed=2)
    >>> out = MLVA().fit(seen.sensors).transform(new.sensors)
    >>> angle_r2(out.common, new.common) > 0.95, angle_r2(out.specific[0], new.specific[0]) > 0.95
    (True, True)
    """

    def __init__(
        self,
        n_common: int = 2,
        n_specific: int = 2,
        *,
        method: str = "registered",
        n_neighbours: int | None = None,
        rank: int | None = None,
        seed: int = 0,
    ) -> None:
        self.n_common = n_common
        self.n_specific = n_specific
        self.method = method
        self.n_neighbours = n_neighbours
        self.rank = rank
        self.seed = seed

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        return {name: getattr(self, name) for name in inspect.signature(MLVA).parameters}

    def set_params(self, **params: Any) -> Self:
        if unknown := params.keys() - self.get_params().keys():
            raise InputError(f"MLVA has no {min(unknown)!r}: choose from {list(self.get_params())}")
        vars(self).update(params)
        return self

    def __repr__(self) -> str:
        defaults = MLVA().get_params()
        changed = (f"{k}={v!r}" for k, v in self.get_params().items() if v != defaults[k])
        return f"MLVA({', '.join(changed)})"

    def fit(
        self,
        sensors: Sensors,
        y: None = None,
        *,
        warn: bool = True,
        names: Sequence[str] | None = None,
    ) -> Self:
        """Fit on a reference: one (n, d) array per sensor, row i of each from the same time.

        Further axes, as of frames, are flattened. `names` are the sensors' names in messages.
        Without `warn`, doubts only go to `warnings_`. `y` is ignored.
        """
        labels = sensor_labels(sensors, names)
        arrays = as_reference(sensors, labels)
        usable, doubts = screen(arrays, labels)
        centred = [windows[usable] for windows in arrays]
        chosen = self._checked_parameters(len(centred[0]))
        centres = [windows.mean(axis=0) for windows in centred]
        for windows, centre in zip(centred, centres, strict=True):
            windows -= centre
        model, embedding, findings = METHODS[self.method](
            centred, self.n_common, self.n_specific, self.n_neighbours, self.rank, self.seed
        )
        self._adopt(
            _State(
                chosen,
                labels,
                centres,
                model if isinstance(model, RegisteredModel) else None,
                model if isinstance(model, PaperModel) else None,
                float(findings.shared.min()),
                doubts + diagnose(findings, labels),
                findings.common_connected and all(findings.specific_connected),
                [],
                None,
            )
        )
        self.embedding_ = embedding if usable.all() else self.transform(arrays)
        for message in self.warnings_ if warn else []:
            warnings.warn(message, MLVAWarning, stacklevel=2)
        return self

    def fit_transform(self, sensors: Sensors, y: None = None) -> Separation:
        return self.fit(sensors).embedding_

    def transform(self, sensors: Sensors) -> Separation:
        """Place new windows, one (m, d) array per sensor, without a refit."""
        state, model = self._fitted()
        parts = [model.separate(batch) for batch in self._batches(sensors)]
        found = parts[0] if len(parts) == 1 else Separation.joined(parts)
        return found.turned(state.turns) if state.turns else found

    def transform_common(self, sensors: Sensors) -> tuple[np.ndarray, np.ndarray]:
        """Only the common coordinates and the novelty, in about half of the time."""
        state, model = self._fitted()
        parts = [model.locate(batch)[:2] for batch in self._batches(sensors)]
        common, novelty = map(np.concatenate, zip(*parts, strict=True))
        return common @ state.turns[0] if state.turns else common, novelty

    def align_to(self, previous: "MLVA", sensors: Sensors) -> Self:
        """Rotate the coordinates onto those of an earlier fit, as the two see these windows."""
        state, earlier = self._fitted()[0], previous._fitted()[0]
        if self._shape() != previous._shape():
            raise InputError(
                "only fits of the same sensors with the same n_common and n_specific can be aligned"
            )
        batch = as_batch(sensors, self.n_features_, state.labels)
        if not len(batch[0]):
            raise InputError("fits cannot be aligned on no windows: give some of the reference")
        turns, anchors = align(self._coordinates, previous._coordinates, batch, earlier.anchors)
        if hasattr(self, "embedding_"):
            self.embedding_ = self.embedding_.turned(turns)
        if state.turns:
            turns = [first @ then for first, then in zip(state.turns, turns, strict=True)]
        self._adopt(replace(state, turns=turns, anchors=anchors))
        return self

    def save(self, path: File) -> None:
        """Write the model as versioned arrays."""
        write_arrays(path, self.to_arrays())

    @classmethod
    def load(cls, path: File) -> Self:
        """Read what `save` wrote; InputError for a missing, damaged or newer file."""
        return cls.from_arrays(read_arrays(path))

    def to_arrays(self) -> dict[str, np.ndarray]:
        return pack(self._fitted()[0], "mlva")

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, np.ndarray]) -> Self:
        try:
            state = unpack(_State, arrays, "mlva")
            model = cls(**vars(state.parameters))
            model._adopt(state)
            # Arrays that do not fit together fail here, and not later in a stream.
            model.transform([centre[None] for centre in state.centres])
        except (IndexError, KeyError, TypeError, ValueError) as error:
            raise InputError("the model's arrays are damaged: fit the model again") from error
        return model

    def _checked_parameters(self, n_windows: int) -> _Parameters:
        if self.method not in list(METHODS):
            raise InputError(f"method must be one of {list(METHODS)}, not {self.method!r}")
        most = min(MOST_COORDINATES, n_windows // 4)
        check_count("n_common", self.n_common, 1, most)
        check_count("n_specific", self.n_specific, 0, most)
        check_count("seed", self.seed, 0, 2**63 - 1)
        if self.n_neighbours is not None:
            check_count("n_neighbours", self.n_neighbours, 2, n_windows)
        if self.rank is not None:
            check_count("rank", self.rank, 1)
        return _Parameters(**self.get_params())

    def _adopt(self, state: _State) -> None:
        self._state = state
        self.n_features_ = [len(centre) for centre in state.centres]
        self.shared_, self.connected_ = state.shared, state.connected
        self.warnings_ = list(state.warnings)

    def _fitted(self) -> tuple[_State, RegisteredModel | PaperModel]:
        state: _State | None = getattr(self, "_state", None)
        model = (state.registered or state.paper) if state else None
        if state is None or model is None:
            raise InputError("this MLVA is not fitted yet: call fit or load first")
        return state, model

    def _shape(self) -> tuple[list[int], int, int]:
        return self.n_features_, self._state.parameters.n_common, self._state.parameters.n_specific

    def _batches(self, sensors: Sensors) -> Iterator[list[np.ndarray]]:
        arrays = as_batch(sensors, self.n_features_, self._state.labels)
        for first in range(0, len(arrays[0]) or 1, BATCH_WINDOWS):
            yield [
                windows[first : first + BATCH_WINDOWS] - centre
                for windows, centre in zip(arrays, self._state.centres, strict=True)
            ]

    def _coordinates(self, batch: list[np.ndarray]) -> tuple[list[np.ndarray], np.ndarray]:
        found = self.transform(batch)
        return [found.common, *found.specific], found.novelty
