"""The time axis that a stream's sensors share: the stamp of time 0, and where a new count starts.

The first sensor to meet a clock step or a restart sets these. The others reuse its values, and so
stay aligned with it.
"""

from collections import deque
from itertools import takewhile
from typing import NamedTuple

# A stamp further than this ahead of every sensor means that the clock was set; less is an outage.
LEAP_S = 3600.0
# Sensors meet the same step within this long of each other, however their chunks are cut.
SAME_STEP_S = 5.0
# Two sensors' jittery stamps can disagree by this much about the size of a step.
SEAMLESS_S = 0.5
# Counts that restart this close together are taken to start at the same moment.
SAME_RESTART_S = 0.25
# How many clock steps and restarts are kept for a sensor that lags behind the others.
REMEMBERED = 64


class _Origin(NamedTuple):
    stamp_s: float
    from_s: float


class _Anchor(NamedTuple):
    session: str
    time_s: float
    sensors: set[str]


class TimeAxis:
    """Shared by a stream's feeds.

    Attributes:
        head_s: The stream time that the leading sensor has reached.
        origin_s: The stamp of stream time 0 at the start; None until all sensors have shown theirs.
    """

    def __init__(self, head_s: float, rate_hz: float) -> None:
        self.head_s = head_s
        # For a slow stream, an hour is only a few lost samples.
        self.leap_s = LEAP_S * max(1.0, 1 / rate_hz)
        self.origin_s: float | None = None
        self._origins: deque[_Origin] = deque(maxlen=REMEMBERED)
        self._anchors: deque[_Anchor] = deque(maxlen=REMEMBERED)

    def origin_for(
        self, stamp_s: float, own_s: float, *, earliest_s: float, expected_s: float
    ) -> float:
        """The origin that a sensor uses from this stamp on; `own_s` is the one it used so far.

        If no known origin puts the stamp after `earliest_s`, a new one puts it at `expected_s`.
        """
        latest_s = max(expected_s, self.head_s) + self.leap_s
        newer = list(takewhile(lambda origin: origin.stamp_s != own_s, reversed(self._origins)))
        if newer and earliest_s <= newer[-1].from_s + SAME_STEP_S:
            # If an origin leaves no hole, this sensor has met the step that made that origin.
            for origin in [_Origin(own_s, 0.0), *reversed(newer)]:
                if 0 <= stamp_s - origin.stamp_s - earliest_s <= SEAMLESS_S:
                    return origin.stamp_s
            # Otherwise the step may have come while this sensor was silent.
            for origin in newer:
                from_s = max(earliest_s, origin.from_s - SEAMLESS_S)
                if from_s <= stamp_s - origin.stamp_s <= latest_s:
                    return origin.stamp_s
        if earliest_s <= stamp_s - own_s <= latest_s:
            return own_s
        self._origins.append(_Origin(stamp_s - expected_s, expected_s))
        return stamp_s - expected_s

    def stepped_after(self, time_s: float) -> bool:
        return bool(self._origins) and self._origins[-1].from_s > time_s

    def anchor_for(self, sensor: str, session: str, wish_s: float, after_s: float = 0.0) -> float:
        """The stream time at which a sensor's new count starts.

        That is `wish_s`, unless another sensor of the session restarted near or after `after_s`.
        """
        for anchor in self._anchors:
            together = after_s <= anchor.time_s + SAME_RESTART_S
            if anchor.session == session and sensor not in anchor.sensors and together:
                anchor.sensors.add(sensor)
                return anchor.time_s
        self._anchors.append(_Anchor(session, wish_s, {sensor}))
        return wish_s
