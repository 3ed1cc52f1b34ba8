"""The second stage of a stream: signal and residuals in, each window's coordinates out."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from streammlva.cleaning.stage import Cleaned, Residual
from streammlva.embedding.model import StreamModel
from streammlva.waveform.grid import WindowGrid
from streammlva.waveform.segment import Segment


class Coordinates(NamedTuple):
    """Some windows, one row each.

    Attributes:
        masks: The quality bits of all of a window's samples.
        beyond_s: How much signal after its end a window had to wait for.
        settled_s: Until this time, specific coordinates come from a cleaner that is still learning.
        residuals: Of frames, each less its local mean.
    """

    numbers: np.ndarray
    masks: np.ndarray
    common: np.ndarray
    specific: dict[str, np.ndarray]
    novelty: np.ndarray
    anomaly: np.ndarray
    beyond_s: float = 0.0
    settled_s: float = -math.inf
    residuals: Sequence[Residual] = ()


class Embedder(ABC):
    """`done_s` is the stream time up to which windows have covered the signal."""

    done_s = math.inf
    _model: StreamModel | None = None

    def adopt(self, model: StreamModel, grid: WindowGrid) -> None:
        """Work with this model from now on. The first may have chosen other windows."""
        self._model, self._grid = model, grid

    @abstractmethod
    def take(self, segment: Segment, cleaned: Cleaned) -> None:
        """Keep what it will need of the cleaner's output."""

    @abstractmethod
    def due_s(self, segment: Segment) -> float:
        """When to `push` next, if that is before the next step."""

    @abstractmethod
    def push(self, segment: Segment, until_s: float = math.inf) -> list[Coordinates]:
        """The windows that are whole by `until_s`, and were not yet given."""
