"""What a synchronizer needs to continue its time axis in another process."""

import msgspec


class ClockState(msgspec.Struct, frozen=True, kw_only=True):
    time_s: float
