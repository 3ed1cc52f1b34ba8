"""What goes into a processor."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True, slots=True)
class Chunk:
    """Consecutive samples of one sensor.

    Attributes:
        samples: (n, channels) floats.
        index: The sender's count of the first sample; None follows on from the last chunk.
        time_s: The first sample's time stamp, on a clock that the stream's sensors share, with
            any origin; None places samples by their count alone.
        session: Names one run of the sender. A new value means that its count started again.
    """

    sensor: str
    samples: np.ndarray
    index: int | None = None
    time_s: float | None = None
    session: str = ""
