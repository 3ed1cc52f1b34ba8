"""What a processor needs to carry on in another process."""

import msgspec

from streammlva.clocks.state import ClockState


class Checkpoint(msgspec.Struct, frozen=True, kw_only=True):
    """Where a stream stood. With its model, this is enough to carry on after a restart.

    Attributes:
        waiting: The spans of signal that had no window or no residual yet, which a restart loses.
        cleaned_s: Per sensor, the time up to which its residual was given.
        cleaners: What the cleaners had learnt a short while ago, as a model file's bytes.
    """

    clock: ClockState
    model: int
    fits: int
    adopted_s: float
    unprojected: dict[str, int]
    waiting: list[tuple[float, float]]
    cleaned_s: dict[str, float] | None = None
    cleaners: bytes = b""
