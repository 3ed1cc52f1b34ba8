"""What a synchronizer needs to continue its time axis in another process."""

import msgspec


class Place(msgspec.Struct, frozen=True):
    """How a sender's samples map to a sensor's grid.

    Attributes:
        session: The run of the sender that counted them; None before the first.
        shift: A sample's grid index minus its count.
        origin_s: The time stamp of stream time 0; None for samples without stamps.
    """

    session: str | None = None
    shift: int = 0
    origin_s: float | None = None


class SensorState(msgspec.Struct, frozen=True, kw_only=True):
    """Where one sensor stands. Samples that wait are counted, and not kept.

    Attributes:
        count: How far the sender's count has come.
        owed: The samples before `count` that were waiting. They are lost unless they come again.
        position: The grid index up to which all is given out or reported.
    """

    place: Place
    count: int
    position: int
    owed: int
    used: int
    lost: int
    duplicates: int
    channels: int


class ClockState(msgspec.Struct, frozen=True, kw_only=True):
    time_s: float
    sensors: dict[str, SensorState]
