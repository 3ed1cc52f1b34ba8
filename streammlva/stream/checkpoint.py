"""What a processor needs to carry on in another process."""

import msgspec

from streammlva.clocks.state import ClockState


class Checkpoint(msgspec.Struct, frozen=True, kw_only=True):
    """Where a stream stood. With its model, this is enough to carry on after a restart.

    `waiting` holds the spans of signal that no window had covered yet, which a restart loses.
    """

    clock: ClockState
    model: int
    fits: int
    adopted_s: float
    unprojected: dict[str, int]
    waiting: list[tuple[float, float]]
