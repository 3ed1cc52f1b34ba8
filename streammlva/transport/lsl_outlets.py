"""Publishes a daemon's events as Lab Streaming Layer outlets."""

import logging
import math
import time
import zlib
from collections import defaultdict, deque
from collections.abc import Iterable, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from streammlva.stream.events import Beat, Embedding, End, Event, Marker, Status, Waveform
from streammlva.transport.lsl import library

logger = logging.getLogger(__name__)

# A stream whose stamps lie this near to a clock of this machine is taken to use that clock. Two
# machines' LSL clocks count from their own boots, and so are hardly ever this close.
_SAME_CLOCK_S = (-1.0, 30.0)
# Statuses among which the least delayed times a stream by its arrival.
_ARRIVALS = 30
# Windows from which the hop is measured; one step between them may be a gap.
_WINDOWS_FOR_RATE = 4
# Events that are kept until a first status says what time it is.
_MAX_EARLY = 10_000
# An outlet drops what it has not sent when it is closed.
_LINGER_S = 1.0
# When the origin has stepped back, stamps rise at this share of their pace until they agree.
_SLOWEST_PACE = 0.5
# Codes for labels of text lie above those of trigger lines, and are exact as float32.
_TEXT_CODES = range(2**16, 2**24)
_CODES_LOGGED = 1000


class StreamClock:
    """Turns a stream's own time into this machine's LSL clock.

    Attributes:
        origin_s: That clock's reading at stream time 0; None before the first status.
    """

    def __init__(self) -> None:
        self.origin_s: float | None = None
        self._arrivals: deque[float] = deque(maxlen=_ARRIVALS)
        self._clock: str | None = None

    def note(self, status: Status, lsl_s: float, unix_s: float) -> None:
        """Take a status, with what this machine's two clocks read when it came."""
        if not status.time_s:
            return
        self._arrivals.append(lsl_s - status.time_s)
        arrival_s = min(self._arrivals)
        origins_s = {}
        if status.origin_s is not None:
            origins_s = {"LSL": status.origin_s, "Unix": status.origin_s + lsl_s - unix_s}
        low_s, high_s = _SAME_CLOCK_S[0], _SAME_CLOCK_S[1] + status.lag_s
        near = [name for name, own in origins_s.items() if low_s < arrival_s - own < high_s]
        clock = near[0] if near else "arrival"
        self.origin_s = origins_s.get(clock, arrival_s)
        if clock != self._clock:
            how = f"its own stamps, on the {clock} clock" if near else "its arrival here"
            logger.info("stream %r is timed by %s", status.stream, how)
            self._clock = clock


class RisingStamps:
    """One outlet's stamps. They follow the origin, but never step back with it."""

    def __init__(self) -> None:
        self._time_s = self._origin_s = -math.inf

    def of(self, times_s: ArrayLike, origin_s: float) -> list[float]:
        times_s = np.atleast_1d(times_s)
        since_s = np.maximum(times_s - self._time_s, 0.0)
        origins_s = np.maximum(origin_s, self._origin_s - (1 - _SLOWEST_PACE) * since_s)
        self._time_s, self._origin_s = max(self._time_s, times_s[-1]), origins_s[-1]
        return (origins_s + times_s).tolist()


def marker_code(label: str) -> int:
    """A label's own whole number, or else one that depends on its text alone."""
    with suppress(ValueError):
        if 0 < abs(code := int(label)) < 2**31:
            return code
    return _TEXT_CODES[zlib.crc32(label.encode()) % len(_TEXT_CODES)]


class _StreamOutlets:
    """One stream's outlets, each opened when its first data shows its shape."""

    def __init__(self, stream: str) -> None:
        self._stream, self._clock = stream, StreamClock()
        self._outlets: dict[str, Any] = {}
        self._early: deque[Event] = deque(maxlen=_MAX_EARLY)
        self._windows: list[Embedding] = []
        self._markers = self._open("markers", "Markers", ["label"], 0.0, "string")
        self._codes = self._open("codes", "stim", ["code"], 0.0, "int32")
        self._logged: set[str] = set()
        self._stamps: dict[str, RisingStamps] = defaultdict(RisingStamps)

    def add(self, event: Event) -> None:
        if isinstance(event, Status):
            self._clock.note(event, library().local_clock(), time.time())
        self._early.append(event)
        while self._early and (origin_s := self._clock.origin_s) is not None:
            self._push(self._early.popleft(), origin_s)

    def _push(self, event: Event, origin_s: float) -> None:
        match event:
            case Marker():
                self._push_marker(event.label, event.time_s, origin_s)
            case Beat():
                self._push_marker(f"{event.source} beat", event.time_s, origin_s)
            case Waveform():
                self._push_residual(event, origin_s)
            case Embedding():
                self._push_embedding(event, origin_s)

    def _push_marker(self, label: str, time_s: float, origin_s: float) -> None:
        (stamp_s,), code = self._stamps["markers"].of(time_s, origin_s), marker_code(label)
        self._markers.push_sample([label], stamp_s)
        self._codes.push_sample([code], stamp_s)
        if label != str(code) and label not in self._logged and len(self._logged) < _CODES_LOGGED:
            self._logged.add(label)
            logger.info("stream %r: marker %r has the code %d", self._stream, label, code)

    def _push_residual(self, event: Waveform, origin_s: float) -> None:
        rows, part = np.array(event.residual, np.float32).T.copy(), f"{event.sensor}-residual"
        if part not in self._outlets:
            labels = event.labels or [f"{event.sensor}_{k + 1}" for k in range(rows.shape[1])]
            outlet = self._open(part, "Residual", labels, event.rate_hz, units=event.units)
            self._outlets[part] = outlet
        times_s = event.time_s + np.arange(len(rows)) / event.rate_hz
        self._outlets[part].push_chunk(rows, self._stamps[part].of(times_s, origin_s))

    def _push_embedding(self, event: Embedding, origin_s: float) -> None:
        self._windows.append(event)
        if "embedding" not in self._outlets:
            if len(self._windows) < _WINDOWS_FOR_RATE:
                return
            hop_s = np.diff([window.time_s for window in self._windows]).min()
            rate_hz = float(f"{1 / hop_s:.7g}")
            labels = [*event.coordinate_names(), "novelty"]
            self._outlets["embedding"] = self._open("embedding", "Embedding", labels, rate_hz)
        for window in self._windows:
            values = np.concatenate([window.common, *window.specific.values(), [window.novelty]])
            (stamp_s,) = self._stamps["embedding"].of(window.time_s, origin_s)
            self._outlets["embedding"].push_sample(values.tolist(), stamp_s)
        self._windows.clear()

    def _open(
        self,
        part: str,
        kind: str,
        labels: Sequence[str],
        rate_hz: float,
        values: str = "float32",
        units: Sequence[str] = (),
    ) -> Any:
        pylsl, name = library(), f"{self._stream}-{part}"
        info = pylsl.StreamInfo(name, kind, len(labels), rate_hz, values, f"streammlva {name}")
        channels = info.desc().append_child("channels")
        for label, unit in zip(labels, units or [""] * len(labels), strict=True):
            channel = channels.append_child("channel").append_child_value("label", label)
            if unit:
                channel.append_child_value("unit", unit)
        logger.info("LSL outlet %r: %d channel(s) at %g Hz", name, len(labels), rate_hz)
        return pylsl.StreamOutlet(info)


def publish(events: Iterable[Event]) -> None:
    """Give each stream its outlets, which close when it ends."""
    library()
    streams: dict[str, _StreamOutlets] = {}
    ended: deque[tuple[float, _StreamOutlets]] = deque()
    for event in events:
        while ended and ended[0][0] < time.monotonic():
            ended.popleft()
        if event.stream not in streams:
            streams[event.stream] = _StreamOutlets(event.stream)
        streams[event.stream].add(event)
        if isinstance(event, End):
            ended.append((time.monotonic() + _LINGER_S, streams.pop(event.stream)))
    time.sleep(_LINGER_S)
