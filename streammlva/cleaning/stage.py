"""The first stage of a stream: filtered signal in, residuals out."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol

import numpy as np

from streammlva.cleaning.templates.fitting import WaveformModel
from streammlva.cleaning.templates.separator import Separated
from streammlva.waveform.segment import Segment


class Residual(NamedTuple):
    """Some of one sensor's samples, as (n, channels) in the input's units.

    Attributes:
        numbers: (n,) each sample's place in the stream.
        source: What the residual was taken from: the signal, with dead channels imputed.
        flags: Those of a `waveform` event that the mask does not tell.
    """

    sensor: str
    numbers: np.ndarray
    signal: np.ndarray
    source: np.ndarray
    residual: np.ndarray
    mask: np.ndarray
    flags: tuple[str, ...] = ()


class Matched(NamedTuple):
    """Windows that were matched with templates, and the samples from `first` that they complete."""

    numbers: np.ndarray
    common: np.ndarray
    novelty: np.ndarray
    first: int
    separated: Separated


@dataclass(frozen=True)
class Cleaned:
    residuals: list[Residual] = field(default_factory=list)
    matched: list[Matched] = field(default_factory=list)


class Fitted(Protocol):
    """What a cleaner may take from the stream's model."""

    @property
    def gains(self) -> Mapping[str, np.ndarray]: ...

    @property
    def dense(self) -> WaveformModel | None: ...


class CleaningStage:
    """This base cleans nothing. It serves frames, whose residual comes with their coordinates.

    Attributes:
        lag_s: How far residuals can be behind the input, which must be kept for so long.
        lead_s: How much of a segment's start gets no residual.
    """

    lag_s = lead_s = 0.0

    def adopt(self, model: Fitted) -> None:
        """Work with this model from now on."""

    def due_s(self, segment: Segment, prompt: bool) -> float:
        """When to `push` next, if that is before the next step."""
        return math.inf

    def push(self, segment: Segment, until_s: float = math.inf) -> Cleaned:
        """Clean what the segment has gained; what had to wait for a model, only up to `until_s`."""
        return Cleaned()

    def flush(self, segment: Segment) -> Cleaned:
        """The same at the segment's end, where nothing may wait for later samples."""
        return self.push(segment)

    def state(self) -> dict[str, np.ndarray]:
        """What it has learnt by itself, beside the model."""
        return {}

    def restore(self, state: Mapping[str, np.ndarray]) -> None:
        """Start from an earlier `state`, as after a gap."""

    def why_unchanged(self, segments: Sequence[Segment]) -> str | None:
        """A warning if it has taken nothing out of any sensor, judging by this recent past."""
        return None
