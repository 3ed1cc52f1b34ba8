"""The status of a stream, where the daemon knows more than its processor."""

from collections.abc import Set

from msgspec.structs import replace

from streammlva.monitor.roster import Roster
from streammlva.stream.events import SensorStatus, Status


def gathering(stream: str, roster: Roster) -> Status:
    """For a stream that has no processor yet."""
    missing = ", ".join(map(repr, roster.missing))
    return Status(
        stream=stream,
        time_s=0.0,
        state="warming up",
        model=0,
        model_age_s=None,
        sensors={name: SensorStatus(rate_hz=s.rate_hz) for name, s in roster.sensors.items()},
        message=f"waiting for sensor {missing}" if missing else "waiting for more sensors",
    )


def with_silent(status: Status, silent: Set[str]) -> Status:
    """Name the sensors that the wall clock has found silent, and show no stale rate."""
    if not silent or status.state == "ended":
        return status
    sensors = {
        name: replace(sensor, state="silent") if name in silent else sensor
        for name, sensor in status.sensors.items()
    }
    return replace(status, state="stalled", sensors=sensors, hearts=None)
