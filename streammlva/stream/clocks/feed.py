"""One sensor's way from chunks to its grid."""

from streammlva.stream.chunk import Chunk
from streammlva.stream.clocks.axis import Axis
from streammlva.stream.clocks.lane import Lane, grid_count
from streammlva.stream.clocks.placer import CountPlacer, Placer
from streammlva.stream.clocks.sequencer import Part, Sequencer
from streammlva.stream.clocks.stamp_placer import StampPlacer
from streammlva.stream.clocks.state import Place, SensorState
from streammlva.stream.events import SensorStatus

# Samples that waited can be resent into their old place if their clock slipped no more than this.
RESUMED_SLIPS = 2


class Feed:
    """Sequencer, then placer, then lane.

    Attributes:
        reach_s: How far the sensor has come, counting what is not placed yet.
        silent: Whether it was given up for dead, and has sent nothing since.
    """

    def __init__(
        self, name: str, rate_hz: float, axis: Axis, resume: SensorState | None = None
    ) -> None:
        self.name, self.rate_hz, self._axis = name, rate_hz, axis
        self.lane = Lane(rate_hz, grid_count(axis.head_s, rate_hz))
        self._sequencer = Sequencer(rate_hz)
        self.placer: Placer | None = None
        self.silent = False
        if resume:
            self._resume(resume)
        self.reach_s = self.end_s

    def _resume(self, state: SensorState) -> None:
        lane, place = self.lane, state.place
        if state.position > lane.end:
            lane.add_break(state.position, None)
        lane.used, lane.lost, lane.channels = state.used, state.lost, state.channels
        self._sequencer.duplicates = state.duplicates
        count = state.count - state.owed
        if not state.used and not state.lost:
            self._sequencer.resume(place.session, count, state.owed)
            return
        if abs(count + place.shift - state.position) <= RESUMED_SLIPS:
            place = Place(place.session, state.position - count, place.origin_s)
        else:  # a hole or a restart lay among the samples that waited
            count = state.count
            if state.owed or count + place.shift > lane.end:
                lane.add_break(count + place.shift, "lost", state.owed)
        self._sequencer.resume(place.session, count, state.count - count)
        if place.origin_s is None:
            self.placer = CountPlacer(lane, self._axis, place)
        else:
            self._axis.origin_s = place.origin_s
            self.placer = StampPlacer(lane, self._axis, place, count)

    @property
    def end_s(self) -> float:
        """The time up to which this sensor is placed."""
        return self.lane.end / self.rate_hz

    def accept(self, chunk: Chunk, others_s: float) -> None:
        """`others_s` is how far the furthest other sensor has come."""
        sequencer = self._sequencer
        self.silent = False
        self._place(sequencer.accept(chunk))
        if sequencer.strays:
            self.lane.add_late(sequencer.strays)
            sequencer.strays = 0
        self._measure_reach()
        if isinstance(self.placer, CountPlacer) and not sequencer.restarting:
            self.placer.note_lag(others_s - self.reach_s)
            self._measure_reach()

    def mark_silent(self) -> None:
        if not self.silent:
            self.silent = True
            self.flush()
            if isinstance(self.placer, CountPlacer):
                self.placer.expect_return()

    def release(self, *, last: bool = False) -> None:
        """Wait no longer for chunks that are out of order."""
        self._place(self._sequencer.close() if last else self._sequencer.flush())

    def flush(self) -> None:
        """Place all that can be placed now."""
        self.release()
        if self.placer and not self.awaits_origin:
            self.placer.flush()
        self._measure_reach()

    @property
    def awaits_origin(self) -> bool:
        return self._axis.origin_s is None and isinstance(self.placer, StampPlacer)

    def _measure_reach(self) -> None:
        sequencer = self._sequencer
        if self.placer is None or sequencer.restarting:
            self.reach_s = max(self.reach_s, self.end_s)
        else:
            self.reach_s = (sequencer.highest + self.placer.place.shift) / self.rate_hz

    def _place(self, parts: list[Part]) -> None:
        for part in parts:
            if self.placer is None:
                self.placer = self._first_placer(part)
            elif part.restarted:
                self.placer = self._next_placer(self.placer, part)
            self.placer.add(part)

    def _first_placer(self, part: Part) -> Placer:
        lane, axis = self.lane, self._axis
        if part.stamp_s is not None:
            return StampPlacer(lane, axis, Place(part.session, lane.end - part.first), part.first)
        shift = self._shift_to(axis.anchor_for(self.name, part.session, 0.0), part)
        return CountPlacer(lane, axis, Place(part.session, shift), "silent" if shift > 0 else None)

    def _next_placer(self, old: Placer, part: Part) -> Placer:
        lane, axis = self.lane, self._axis
        if isinstance(old, StampPlacer) and axis.origin_s is None:
            axis.origin_s = old.first_stamps_s()[1]
        old.flush()
        # A session's name proves that two sensors restarted together; without one, time must.
        after_s = self.end_s if part.session == old.place.session else 0.0
        anchor_s = axis.anchor_for(self.name, part.session, max(self.end_s, axis.head_s), after_s)
        shift = self._shift_to(anchor_s, part)
        if part.stamp_s is None:
            return CountPlacer(lane, axis, Place(part.session, shift), "restart")
        if axis.origin_s is None:
            axis.origin_s = part.stamp_s - (part.first + shift) / self.rate_hz
        place = Place(part.session, shift, old.place.origin_s)
        return StampPlacer(lane, axis, place, part.first, "restart")

    def _shift_to(self, anchor_s: float, part: Part) -> int:
        return grid_count(anchor_s, self.rate_hz) - (part.first - part.lost)

    @property
    def waiting(self) -> int:
        held = self.placer.held.samples if self.placer else 0
        return self.lane.waiting + held + self._sequencer.highest - self._sequencer.next

    def status(self, *, silent: bool) -> SensorStatus:
        lane, waiting = self.lane, self.waiting
        return SensorStatus(
            state="silent" if silent else "ok",
            rate_hz=self.rate_hz,
            samples_in=lane.used + lane.lost + waiting,
            samples_used=lane.used,
            samples_lost=lane.lost,
            samples_waiting=waiting,
            samples_duplicate=self._sequencer.duplicates,
        )

    def state(self) -> SensorState:
        lane, sequencer = self.lane, self._sequencer
        place = self.placer.place if self.placer else Place()
        shift = place.shift
        if sequencer.restarting:
            shift = grid_count(self._axis.head_s, self.rate_hz) - sequencer.next
        return SensorState(
            place=Place(sequencer.session, shift, place.origin_s),
            count=sequencer.highest,
            owed=self.waiting,
            position=lane.position,
            used=lane.used,
            lost=lane.lost,
            duplicates=sequencer.duplicates,
            channels=lane.channels,
        )
