"""Merges the sensors' breaks into holes in the stream, and reports each as `gap` events."""

import math
from collections import deque
from collections.abc import Mapping

from streammlva.clocks.axis import REMEMBERED
from streammlva.clocks.jitter_buffer import Break, JitterBuffer
from streammlva.clocks.pieces import Hole, grid_count
from streammlva.stream.events import Gap
from streammlva.stream.settings import slowness

# Bridged samples are reported this often, and so is a long hole, whose unused samples pile up.
REPORT_EVERY_S = 5.0
_EPSILON_S = 1e-9


class Holes:
    def __init__(self, stream: str, buffers: Mapping[str, JitterBuffer]) -> None:
        self._stream, self._buffers = stream, buffers
        self._reported_origins: deque[float | None] = deque(maxlen=REMEMBERED)
        self.report_s = REPORT_EVERY_S * slowness(own.rate_hz for own in buffers.values())
        # Per absent sensor, the first and end sample of a silence that is not yet reported.
        self._silences: dict[str, tuple[int, int]] = {}

    def absent(self, time_s: float) -> dict[str, Break]:
        """The sensors with a break at this time, if two others can go on without them."""
        broken = {
            name: own.breaks[0]
            for name, own in self._buffers.items()
            if own.breaks and own.breaks[0].start / own.rate_hz <= time_s + _EPSILON_S
        }
        # One that never began has no channels to fill.
        known = all(own.channels for own in self._buffers.values())
        return broken if known and len(self._buffers) - len(broken) >= 2 else {}

    def pass_over(self, name: str, end_s: float) -> list[Gap]:
        """Go on up to this time within an absent sensor's break."""
        buffer, gaps = self._buffers[name], []
        hole = buffer.breaks[0]
        if hole.reason == "silent" and not hole.lost:
            start, end = self._silences.get(name, (hole.start, hole.start))
            if end != hole.start:
                gaps, start = [self._gap(name, start, end, "silent", 0)], hole.start
            self._silences[name] = start, hole.end
        elif self._is_news(hole):
            gaps = [self._gap(name, hole.start, hole.end, hole.reason or "", hole.lost)]
        buffer.settle(hole)
        if hole.end / buffer.rate_hz <= end_s + _EPSILON_S:
            buffer.breaks.popleft()
        return gaps

    def take(self, time_s: float, ready_s: float) -> Hole | None:
        """The hole that begins at `time_s`, once every sensor is known beyond it."""
        end_s = time_s
        for buffer in self._buffers.values():
            for hole in buffer.breaks:
                if hole.start / buffer.rate_hz > time_s + _EPSILON_S:
                    break
                end_s = max(end_s, hole.end / buffer.rate_hz)
        unused_s = min(buffer.first_rows_s for buffer in self._buffers.values())
        if unused_s < end_s:
            pieces = math.floor(max(unused_s, time_s) / self.report_s + 1e-6) + 1
            end_s = min(end_s, pieces * self.report_s)
        if ready_s < end_s - _EPSILON_S or ready_s <= time_s + _EPSILON_S:
            return None
        gaps = [gap for name in self._buffers for gap in self._clear(name, time_s, end_s)]
        return Hole(end_s, self.bridged() + sorted(gaps, key=lambda gap: gap.time_s))

    def bridged(self) -> list[Gap]:
        """One event for all that each sensor had bridged since the last call, or was silent for."""
        gaps = [self._gap(name, *span, "silent", 0) for name, span in self._silences.items()]
        self._silences.clear()
        for name, buffer in self._buffers.items():
            if samples := buffer.bridged:
                start = buffer.bridged_from
                gaps.append(self._gap(name, start, start + samples, "bridged", samples))
                buffer.bridged, buffer.lost = 0, buffer.lost + samples
        return sorted(gaps, key=lambda gap: gap.time_s)

    def _clear(self, name: str, time_s: float, end_s: float) -> list[Gap]:
        buffer = self._buffers[name]
        begun_s = max(time_s + _EPSILON_S, end_s - _EPSILON_S)
        gaps = []
        while buffer.breaks and (hole := buffer.breaks[0]).start / buffer.rate_hz <= begun_s:
            gaps += self._unmatched(name, hole.start)
            if self._is_news(hole):
                gaps.append(self._gap(name, hole.start, hole.end, hole.reason or "", hole.lost))
            buffer.settle(hole)
            if hole.end / buffer.rate_hz > end_s + _EPSILON_S:
                return gaps
            buffer.breaks.popleft()
        return gaps + self._unmatched(name, grid_count(end_s, buffer.rate_hz))

    def _unmatched(self, name: str, end: int) -> list[Gap]:
        buffer = self._buffers[name]
        start = buffer.position
        samples = buffer.discard(end)
        return [self._gap(name, start, buffer.position, "unmatched", samples)] if samples else []

    def _is_news(self, hole: Break) -> bool:
        """Whether to report a break. Only the first sensor to meet a clock step reports it."""
        if hole.reason != "clock step":
            return hole.reason is not None
        known = hole.origin_s in self._reported_origins
        self._reported_origins.append(hole.origin_s)
        return not known or hole.lost > 0 or hole.end > hole.start

    def _gap(self, name: str, start: int, end: int, reason: str, samples: int) -> Gap:
        rate_hz = self._buffers[name].rate_hz
        return Gap(
            stream=self._stream,
            time_s=round(start / rate_hz, 9),
            sensor=name,
            duration_s=round((end - start) / rate_hz, 9),
            reason=reason,
            samples=samples,
        )
