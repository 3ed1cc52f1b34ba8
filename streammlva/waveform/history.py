"""The recent past of a stream, in bounded memory, as unbroken segments."""

import math
from collections.abc import Mapping

from streammlva.clocks.pieces import Aligned
from streammlva.stream.settings import Settings
from streammlva.waveform.grid import WindowGrid
from streammlva.waveform.segment import Segment, Span

# Filters run through a hole this short, such as a dropped radio packet, and need not start again.
BRIDGE_S = 0.25


class History:
    """Lengths here count signal, not time: an outage does not erase what came before it.

    Attributes:
        broken: Whether a hole has come since the last piece.
    """

    def __init__(self, rates: Mapping[str, float], settings: Settings, grid: WindowGrid) -> None:
        self._rates, self._settings, self._grid = rates, settings, grid
        self.broken = True
        self.segments: list[Segment] = []

    @property
    def signal_s(self) -> float:
        return sum(segment.end_s - segment.start_s for segment in self.segments)

    def append(self, piece: Aligned) -> None:
        if self.broken and not (self.segments and self.segments[-1].can_bridge(piece, BRIDGE_S)):
            self.segments.append(Segment(self._rates, self._settings, self._grid, piece))
        self.broken = False
        self.segments[-1].append(piece)

    def recent(self, length_s: float) -> list[Span]:
        """A copy of the last `length_s` of signal."""
        from_s = self._time_before(length_s)
        return [s.span(from_s, copy=True) for s in self.segments if s.end_s > from_s]

    def keep(self, length_s: float) -> list[tuple[float, float]]:
        """Forget all but the last `length_s` of signal; returns the times of what was dropped."""
        from_s = self._time_before(length_s)
        old = [segment for segment in self.segments if segment.start_s < from_s]
        dropped = [(segment.start_s, min(segment.end_s, from_s)) for segment in old]
        for segment in old:
            if segment.end_s > from_s:
                segment.forget_before(from_s)
            else:
                self.segments.remove(segment)
        self.broken |= not self.segments
        return dropped

    def _time_before(self, length_s: float) -> float:
        for segment in reversed(self.segments):
            if segment.end_s - segment.start_s >= length_s:
                return segment.end_s - length_s
            length_s -= segment.end_s - segment.start_s
        return -math.inf
