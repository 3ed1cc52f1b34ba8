"""What a synchronizer needs to continue its time axis in another process."""

import math

import msgspec


class ClockMapping(msgspec.Struct, frozen=True):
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
    """One sensor's position and totals. It holds no samples.

    Attributes:
        count: The sender's count after the newest sample.
        waiting: Samples before `count` that were not yet used. They are lost unless resent.
        position: The grid index up to which all is given out or reported.
        bridged: The count and the first grid index of bridged samples that are not yet reported.
        fingerprints: Of a few recent samples, to recognise them if they are resent.
    """

    mapping: ClockMapping = msgspec.field(name="place")
    count: int
    position: int
    waiting: int = msgspec.field(name="owed")
    used: int
    lost: int
    duplicates: int
    channels: int
    bridged: tuple[int, int] = (0, 0)
    fingerprints: bytes = b""


class WaitingMark(msgspec.Struct, frozen=True):
    """A marker at `stamp_s`, or if that is None at `count` in a session of a sensor.

    Attributes:
        arrived_s: The stream time that the sensor had reached when the marker came.
        time_s: Its stream time by the evidence so far; NaN while there is none.
        settled: Whether `time_s` is final, since a restart has changed what `count` means.
    """

    label: str
    sensor: str
    session: str | None
    count: float
    stamp_s: float | None
    arrived_s: float
    time_s: float = math.nan
    settled: bool = False

    @property
    def known(self) -> bool:
        return not math.isnan(self.time_s)


class ClockState(msgspec.Struct, frozen=True, kw_only=True):
    time_s: float
    sensors: dict[str, SensorState]
    marks: list[WaitingMark] = []
