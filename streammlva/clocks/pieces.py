"""What a synchronizer gives out. Sample j of a sensor's grid is at stream time j / rate_hz."""

import math

import msgspec
import numpy as np

from streammlva.stream.events import Gap


def grid_count(time_s: float, rate_hz: float) -> int:
    """How many grid samples lie before a stream time."""
    return math.ceil(time_s * rate_hz - 1e-4)


class Aligned(msgspec.Struct, frozen=True):
    """Every sensor's grid samples before `end_s` that were not yet given.

    It follows on from the last `Aligned` unless a `Hole` came between.

    Attributes:
        first: Each sensor's grid index of its first sample here.
        samples: Each sensor's (n, channels) float64 samples; a slow sensor's n may be 0.
        bridged: For a sensor with short losses, which of its n samples are interpolated.
        gaps: Reports of bridged samples, here or in earlier pieces, and of absent sensors.
        absent: The sensors that had nothing while two others went on. Their samples are NaN.
    """

    first: dict[str, int]
    samples: dict[str, np.ndarray]
    end_s: float
    bridged: dict[str, np.ndarray] = {}
    gaps: list[Gap] = []
    absent: list[str] = []


class Hole(msgspec.Struct, frozen=True):
    """A break that lasts until `end_s`, perhaps for no time. No filter or window may span it."""

    end_s: float
    gaps: list[Gap]
