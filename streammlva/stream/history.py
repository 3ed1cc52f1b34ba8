"""The recent past of a stream, in bounded memory: one projector for each unbroken segment."""

import math
from collections.abc import Callable, Iterator, Mapping

from streammlva.stream.clocks.pieces import Aligned
from streammlva.stream.projection import Projector
from streammlva.stream.reference import Reference
from streammlva.stream.segment import Segment
from streammlva.stream.settings import Settings
from streammlva.stream.windows import WindowGrid

# Filters run through a hole this short, such as a dropped radio packet, and need not start again.
BRIDGE_S = 0.25


class History:
    """Lengths here count signal, not time: an outage does not erase what came before it."""

    def __init__(
        self,
        rates: Mapping[str, float],
        settings: Settings,
        grid: WindowGrid,
        new_projector: Callable[[Segment], Projector],
    ) -> None:
        self._rates, self._settings, self._grid = rates, settings, grid
        self._new_projector = new_projector
        self._broken = True
        self.projectors: list[Projector] = []

    @property
    def signal_s(self) -> float:
        return sum(p.segment.end_s - p.segment.start_s for p in self.projectors)

    def mark_break(self) -> None:
        self._broken = True

    def append(self, piece: Aligned) -> None:
        if self._broken and not (
            self.projectors and self.projectors[-1].segment.can_bridge(piece, BRIDGE_S)
        ):
            segment = Segment(self._rates, self._settings, self._grid, piece)
            self.projectors.append(self._new_projector(segment))
        self._broken = False
        self.projectors[-1].segment.append(piece)

    def reference(self, length_s: float) -> Reference:
        """A copy of the last `length_s` of signal."""
        from_s = self._time_before(length_s)
        segments = [p.segment for p in self.projectors if p.segment.end_s > from_s]
        return Reference(self._grid, [segment.stretch(from_s, copy=True) for segment in segments])

    def keep(self, length_s: float) -> Iterator[tuple[float, float]]:
        """Forget all but the last `length_s` of signal; yields the spans that go."""
        from_s = self._time_before(length_s)
        for projector in list(self.projectors):
            segment = projector.segment
            if segment.start_s >= from_s:
                break
            yield segment.start_s, min(segment.end_s, from_s)
            if segment.end_s > from_s:
                segment.forget_before(from_s)
            else:
                self.projectors.remove(projector)
        self._broken |= not self.projectors

    def _time_before(self, length_s: float) -> float:
        for projector in reversed(self.projectors):
            segment = projector.segment
            if segment.end_s - segment.start_s >= length_s:
                return segment.end_s - length_s
            length_s -= segment.end_s - segment.start_s
        return -math.inf
