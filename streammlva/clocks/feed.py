"""One sensor's pipeline, from chunks to samples on its grid."""

from streammlva.clocks.aligner import Aligner, CountAligner
from streammlva.clocks.axis import TimeAxis
from streammlva.clocks.chunk import Chunk
from streammlva.clocks.jitter_buffer import JitterBuffer
from streammlva.clocks.pieces import grid_count
from streammlva.clocks.sequencer import Part, Sequencer
from streammlva.clocks.stamp_steps import StampSteps
from streammlva.clocks.state import ClockMapping, SensorState
from streammlva.clocks.timestamp_aligner import TimestampAligner
from streammlva.stream.events import SensorStatus

# After a resume, resent samples keep their grid index if their clock slipped no more than this.
RESUMED_SLIPS = 2
# Beyond this a float no longer holds a stamp to the millisecond.
MAX_STAMP_S = 1e13


class Feed:
    """Chunks pass through a `Sequencer`, `StampSteps` and an `Aligner`, into a `JitterBuffer`.

    Attributes:
        reach_s: The stream time of the newest sample, even if it is not aligned yet.
        silent: Whether it was marked silent, and has sent nothing since.
        left_behind: Whether the other sensors, since then, have gone on without it.
    """

    def __init__(
        self, name: str, rate_hz: float, axis: TimeAxis, resume: SensorState | None = None
    ) -> None:
        self.name, self.rate_hz, self._axis = name, rate_hz, axis
        self.leap_s = axis.leap_s
        self.buffer = JitterBuffer(rate_hz, grid_count(axis.head_s, rate_hz))
        self._sequencer = Sequencer(rate_hz)
        self.stamp_steps = StampSteps(rate_hz)
        self.aligner: Aligner | None = None
        self.silent = self.left_behind = self._continues = False
        if resume:
            self._resume(resume)
        self.reach_s = self.end_s

    def _resume(self, state: SensorState) -> None:
        buffer, mapping = self.buffer, state.mapping
        if state.position > buffer.end:
            buffer.add_break(state.position, None)
        buffer.used, buffer.lost, buffer.channels = state.used, state.lost, state.channels
        buffer.bridged, buffer.bridged_from = state.bridged
        self._sequencer.duplicates = state.duplicates
        self._sequencer.fingerprints.load(state.count, state.fingerprints)
        count = state.count - state.waiting
        if mapping.session is None or not (state.used or state.lost or state.position):
            self._sequencer.resume(mapping.session, count, state.waiting)
            return
        if abs(count + mapping.shift - state.position) <= RESUMED_SLIPS:
            mapping = ClockMapping(mapping.session, state.position - count, mapping.origin_s)
        else:  # a hole or a restart lay among the samples that waited
            count = state.count
            if state.waiting or count + mapping.shift > buffer.end:
                buffer.add_break(count + mapping.shift, "lost", state.waiting)
        self._sequencer.resume(mapping.session, count, state.count - count)
        if mapping.origin_s is None:
            self.aligner = CountAligner(buffer, self._axis, mapping)
        else:
            self._axis.origin_s = mapping.origin_s
            self.aligner = TimestampAligner(buffer, self._axis, mapping, count, "")

    @property
    def end_s(self) -> float:
        """The time up to which this sensor is aligned."""
        return self.buffer.end / self.rate_hz

    def accept(self, chunk: Chunk, others_s: float) -> None:
        """`others_s` is the greatest `reach_s` among the other sensors."""
        sequencer = self._sequencer
        self.silent, self.left_behind, self._continues = False, False, chunk.continues
        parts = sequencer.accept(chunk, self._axis.head_s)
        # Across a step of the clock, stamps do not tell how much was lost.
        same_clock = not self._axis.stepped_after(self.reach_s)
        for part in parts:
            self._align(self.stamp_steps.add(part, same_clock))
        if sequencer.late_samples:
            self.buffer.add_late(sequencer.late_samples)
            sequencer.late_samples = 0
        self._measure_reach()
        lag_s = others_s - self.reach_s
        if self.aligner and not sequencer.restarting and self.aligner.note_lag(lag_s):
            self._measure_reach()

    def mark_silent(self) -> None:
        if not self.silent:
            self.silent = True
            self.flush()
            if isinstance(self.aligner, CountAligner):
                self.aligner.expect_return()

    def release(self, *, last: bool = False) -> None:
        """Wait no longer for chunks that are out of order."""
        for part in self._sequencer.close() if last else self._sequencer.flush():
            self._align(self.stamp_steps.add(part))
        if last:
            self._align(self.stamp_steps.flush())

    def flush(self) -> None:
        """Align every sample that is held back, on the evidence so far."""
        self.release()
        if self.aligner and not self.awaits_origin:
            self.aligner.flush()
        self._measure_reach()

    @property
    def stamped(self) -> bool:
        return isinstance(self.aligner, TimestampAligner)

    @property
    def steady(self) -> bool:
        """Whether samples that continue the count would go straight into the buffer."""
        counted = isinstance(self.aligner, CountAligner) and not self.aligner.on_probation
        undecided = self.silent or self.buffer.breaks or self.stamp_steps.held_samples
        return counted and self._sequencer.in_order and not undecided

    @property
    def awaits_origin(self) -> bool:
        return self._axis.origin_s is None and self.stamped

    def count_of(self, index: float | None, session: str | None) -> tuple[str | None, float]:
        """The session and count of a sender's index; None stands for the present of either."""
        sequencer = self._sequencer
        if session not in (None, sequencer.session):
            return session, index or 0
        return sequencer.session, sequencer.highest if index is None else sequencer.count_of(index)

    def _measure_reach(self) -> None:
        if self.aligner is None or self._sequencer.restarting:
            self.reach_s = max(self.reach_s, self.end_s)
        else:
            count = self._sequencer.highest + self.stamp_steps.added
            self.reach_s = (count + self.aligner.mapping.shift) / self.rate_hz

    def _align(self, parts: list[Part]) -> None:
        for part in parts:
            if part.stamp_s is not None and abs(part.stamp_s) > MAX_STAMP_S:
                part = part._replace(stamp_s=None)
            if self.aligner is None:
                self.aligner = self._first_aligner(part)
                part = part._replace(lost=0) if self._continues else part
            elif part.restarted:
                self.aligner = self._next_aligner(self.aligner, part)
            self.aligner.add(part)

    def _first_aligner(self, part: Part) -> Aligner:
        buffer, axis = self.buffer, self._axis
        if part.stamp_s is not None:
            mapping = ClockMapping(part.session, buffer.end - part.first)
            return TimestampAligner(buffer, axis, mapping, part.first, "")
        shift = self._shift_to(axis.anchor_for(self.name, part.session, 0.0), part)
        mapping = ClockMapping(part.session, shift)
        reason = "restart" if self._continues and part.lost else "silent" if shift > 0 else ""
        return CountAligner(buffer, axis, mapping, reason)

    def _next_aligner(self, old: Aligner, part: Part) -> Aligner:
        buffer, axis = self.buffer, self._axis
        if isinstance(old, TimestampAligner) and axis.origin_s is None:
            axis.origin_s = old.first_stamps_s()[1]
        old.flush()
        # A session's name proves that two sensors restarted together; without one, time must.
        after_s = self.end_s if part.session == old.mapping.session else 0.0
        wish_s = max(self.end_s, part.arrived_s)
        anchor_s = axis.anchor_for(self.name, part.session, wish_s, after_s)
        shift = self._shift_to(anchor_s, part)
        if part.stamp_s is None:
            return CountAligner(buffer, axis, ClockMapping(part.session, shift), "restart")
        if axis.origin_s is None:
            axis.origin_s = part.stamp_s - (part.first + shift) / self.rate_hz
        mapping = ClockMapping(part.session, shift, old.mapping.origin_s)
        return TimestampAligner(buffer, axis, mapping, part.first, "restart")

    def _shift_to(self, anchor_s: float, part: Part) -> int:
        return grid_count(anchor_s, self.rate_hz) - (part.first - part.lost)

    @property
    def waiting(self) -> int:
        held = self.stamp_steps.held_samples + (self.aligner.held.samples if self.aligner else 0)
        return self.buffer.waiting + held + self._sequencer.highest - self._sequencer.next

    def status(self, *, silent: bool) -> SensorStatus:
        buffer, waiting = self.buffer, self.waiting + self.buffer.bridged
        return SensorStatus(
            state="silent" if silent else "ok",
            rate_hz=self.rate_hz,
            samples_in=buffer.used + buffer.lost + waiting,
            samples_used=buffer.used,
            samples_lost=buffer.lost,
            samples_waiting=waiting,
            samples_duplicate=self._sequencer.duplicates,
        )

    def state(self) -> SensorState:
        buffer, sequencer = self.buffer, self._sequencer
        mapping = self.aligner.mapping if self.aligner else ClockMapping()
        # The state is in the sender's own numbers, as a new sequencer will see them.
        count, waiting = sequencer.highest - sequencer.wrapped, self.waiting
        waiting -= self.stamp_steps.added_among_last(sequencer.highest, waiting)
        shift = mapping.shift + sequencer.wrapped + self.stamp_steps.added
        if sequencer.restarting:
            shift = grid_count(self._axis.head_s, self.rate_hz) - sequencer.next
        return SensorState(
            mapping=ClockMapping(sequencer.session, shift, mapping.origin_s),
            count=count,
            waiting=waiting,
            position=buffer.position,
            used=buffer.used,
            lost=buffer.lost,
            duplicates=sequencer.duplicates,
            channels=buffer.channels,
            bridged=(buffer.bridged, buffer.bridged_from),
            fingerprints=sequencer.fingerprints.save(sequencer.highest, sequencer.next),
        )
