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
    """One sensor, as if nothing had arrived beyond what was given out.

    Attributes:
        count: The sender's count of the next sample.
        position: The grid index up to which all is given out or reported.
        owed: Samples from `count` on that had arrived. They are lost unless they come again.
    """

    place: Place
    count: int
    position: int
    owed: int
    used: int
    lost: int
    duplicates: int
    channels: int = 0


class ClockState(msgspec.Struct, frozen=True, kw_only=True):
    time_s: float
    sensors: dict[str, SensorState]
