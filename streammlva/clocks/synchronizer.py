"""Puts the chunks of a stream's sensors on one time axis.

Every decision is taken as input comes in. So the output depends on the order of the input, but
never on when it is taken, and a recording of the input repeats it.
"""

import math
import operator
from collections.abc import Mapping

import numpy as np

from streammlva.clocks.axis import TimeAxis
from streammlva.clocks.chunk import Chunk, Mark
from streammlva.clocks.feed import Feed
from streammlva.clocks.holes import Holes
from streammlva.clocks.marks import MarkAligner
from streammlva.clocks.pieces import Aligned, Hole, grid_count
from streammlva.clocks.state import ClockState
from streammlva.clocks.timestamp_aligner import TimestampAligner
from streammlva.errors import InputError
from streammlva.stream.events import SensorStatus
from streammlva.stream.settings import slowness

# What one sensor may have waiting for the others: 35 minutes of four channels at 1 kHz.
WAITING_BYTES = 64 * 2**20
# How long the others' samples are kept for a silent sensor, whose backlog may yet arrive.
PATIENCE_S = 30.0
# The same, if two sensors remain, which can go on without it.
SPARE_PATIENCE_S = 5.0
# A sensor that sends nothing while another goes this far past it is named as silent.
SILENT_S = 1.5
# No unit of time gives a larger stamp, and sums of smaller ones cannot overflow.
MAX_STAMP = 1e30


class Synchronizer:
    def __init__(
        self,
        rates: Mapping[str, float],
        stream: str,
        *,
        resume: ClockState | None = None,
        hurried: bool = False,
    ) -> None:
        """If `hurried`, two sensors do not wait at all for a third that was marked silent."""
        self._slowness = slowness(rates.values())
        self._spare_patience_s = 0.0 if hurried else SPARE_PATIENCE_S * self._slowness
        self._time_s = resume.time_s if resume else 0.0
        self._axis = TimeAxis(self._time_s, max(rates.values()))
        states = resume.sensors if resume else {}
        self._feeds = {
            name: Feed(name, rate_hz, self._axis, states.get(name))
            for name, rate_hz in rates.items()
        }
        feeds = self._feeds.values()
        self._others = {feed.name: [each for each in feeds if each is not feed] for feed in feeds}
        self._buffers = {name: feed.buffer for name, feed in self._feeds.items()}
        self._holes = Holes(stream, self._buffers)
        self.marks = MarkAligner(self._feeds, resume.marks if resume else ())
        self._quiet_after_s = dict.fromkeys(rates, self._time_s + SILENT_S)
        self._earlier_head_s = self._time_s
        self._finished = False

    @property
    def head_s(self) -> float:
        """How far input has come, leaving out what only waits for a silent sensor."""
        silent = [feed.end_s for feed in self._feeds.values() if feed.silent]
        return min(silent, default=self._axis.head_s)

    def accept(self, chunk: Chunk) -> None:
        chunk = self._checked(chunk)
        if not len(chunk.samples):
            return
        feed, axis = self._feeds[chunk.sensor], self._axis
        others_s, silent, stamped = 0.0, False, False
        for other in self._others[feed.name]:
            others_s = other.reach_s if other.reach_s > others_s else others_s
            silent, stamped = silent or other.silent, stamped or other.stamped
        feed.accept(chunk, others_s)
        if axis.origin_s is None and (stamped or feed.stamped) and self._all_started():
            self._set_origin()
        self._earlier_head_s, axis.head_s = axis.head_s, max(others_s, feed.reach_s)
        pause_s = max(SILENT_S, 2 * len(chunk.samples) / feed.rate_hz)
        self._quiet_after_s[feed.name] = axis.head_s + pause_s
        if self._bound(feed) or silent:
            self._lose_patience()
        if self.marks.waiting:
            self.marks.update()

    def room_before(self, time_s: float) -> dict[str, int]:
        """Each sensor's samples that are missing up to a time; none unless all is steady."""
        if self.marks.waiting or not all(feed.steady for feed in self._feeds.values()):
            return {}
        return {name: grid_count(time_s, b.rate_hz) - b.end for name, b in self._buffers.items()}

    def mark(self, mark: Mark) -> None:
        if mark.sensor is not None:
            self._feed(mark.sensor)
        self.marks.add(mark)

    @property
    def origin_s(self) -> float | None:
        """The time stamp of stream time 0 on the senders' clock as it is now, if there is one."""
        mappings = (feed.aligner.mapping for feed in self._feeds.values() if feed.aligner)
        return next((own.origin_s for own in mappings if own.origin_s is not None), None)

    def mark_silent(self, sensor: str) -> None:
        """Report a sensor as silent until its next chunk, and wait only `PATIENCE_S` for it."""
        feed = self._feed(sensor)
        if not self._finished:
            feed.release()
            if feed.awaits_origin and all(other.aligner for other in self._feeds.values()):
                self._set_origin()
            feed.mark_silent()
            self._lose_patience()

    def finish(self) -> None:
        self._finished = True
        for feed in self._feeds.values():
            feed.release(last=True)
        self._set_origin()
        for feed in self._feeds.values():
            feed.flush()
        end_s = self._axis.head_s = max(feed.end_s for feed in self._feeds.values())
        for feed in self._feeds.values():
            feed.buffer.give_up(end_s, "silent" if end_s - feed.end_s > SILENT_S else None)
        self.marks.update(last=True)

    def take(self, max_s: float) -> Aligned | Hole | None:
        """The next piece, or None until more input comes. An `Aligned` is at most `max_s` long."""
        start_s, ready_s, hole_s = self._time_s, math.inf, math.inf
        absent = self._holes.absent(start_s) if len(self._buffers) > 2 else {}
        for name, buffer in self._buffers.items():
            if (end_s := buffer.end / buffer.rate_hz) < ready_s:
                ready_s = end_s
            if buffer.breaks:
                edge = absent[name].end if name in absent else buffer.breaks[0].start
                hole_s = min(hole_s, edge / buffer.rate_hz)
        if absent and ready_s <= start_s + 1e-9:
            # Whether the others have a break here too shows only once they have gone beyond.
            if not self._finished:
                return None
            absent, hole_s = {}, start_s
        if hole_s <= start_s + 1e-9 and not absent:
            hole = self._holes.take(start_s, math.inf if self._finished else ready_s)
            self._time_s = hole.end_s if hole else start_s
            return hole
        if ready_s <= start_s:
            gaps = self._holes.bridged() if self._finished else []
            return Hole(start_s, gaps) if gaps else None
        every_s = self._holes.report_s
        report_s = (math.floor(start_s / every_s + 1e-9) + 1) * every_s
        self._time_s = max(start_s, min(ready_s, hole_s, start_s + max_s, report_s))
        piece = Aligned({}, {}, self._time_s)
        for name, buffer in self._buffers.items():
            if name in absent:
                first, end = (grid_count(at_s, buffer.rate_hz) for at_s in (start_s, self._time_s))
                piece.first[name] = first
                piece.samples[name] = np.full((end - first, buffer.channels), np.nan)
                piece.absent.append(name)
                piece.gaps.extend(self._holes.pass_over(name, self._time_s))
                continue
            piece.first[name], piece.samples[name], bridged = buffer.use(self._time_s)
            if bridged is not None:
                piece.bridged[name] = bridged
        if self._time_s > report_s - 1e-9:
            piece.gaps.extend(self._holes.bridged())
        return piece

    @property
    def problem(self) -> str:
        """What is wrong with a sensor's time stamps, if anything."""
        for name, feed in self._feeds.items():
            if problem := feed.stamp_steps.problem:
                return f"the time stamps of sensor {name!r} {problem}"
        return ""

    def sensors(self) -> dict[str, SensorStatus]:
        return {
            name: feed.status(silent=feed.silent or self._looks_silent(feed))
            for name, feed in self._feeds.items()
        }

    def state(self) -> ClockState:
        sensors = {name: feed.state() for name, feed in self._feeds.items()}
        return ClockState(time_s=self._time_s, sensors=sensors, marks=list(self.marks.waiting))

    def _feed(self, sensor: str) -> Feed:
        if sensor not in self._feeds:
            raise InputError(f"unknown sensor {sensor!r}: use one of {list(self._feeds)}")
        return self._feeds[sensor]

    def _checked(self, chunk: Chunk) -> Chunk:
        """The chunk with a copy of its samples, and without a stamp that tells no time."""
        buffer = self._feed(chunk.sensor).buffer
        rows = np.array(chunk.samples, dtype=np.float64, order="C")
        if rows.ndim == 1:
            rows = rows[:, None]
        try:
            index = None if chunk.index is None else operator.index(chunk.index)
            stamp_s = math.nan if chunk.time_s is None else float(chunk.time_s)
        except (TypeError, ValueError) as error:
            raise InputError("index must be a whole number, and time_s a number") from error
        if index is not None and not 0 <= index <= 2**53:
            raise InputError(f"a sample index must be from 0 to 2**53, not {index}")
        if len(rows) and rows.shape[1:] != (buffer.channels or None,):
            if buffer.channels or rows.ndim != 2 or not rows.size:
                raise InputError(
                    f"sensor {chunk.sensor!r} has samples shaped {rows.shape}: give "
                    f"(n, {buffer.channels or 'channels'}), with the same channels every time"
                )
            buffer.channels = rows.shape[1]
        time_s = stamp_s if abs(stamp_s) < MAX_STAMP else None
        flags = chunk.inferred, chunk.continues
        return Chunk(chunk.sensor, rows, index, time_s, chunk.session, *flags)

    def _all_started(self) -> bool:
        return all(
            feed.aligner.gathered if isinstance(feed.aligner, TimestampAligner) else feed.aligner
            for feed in self._feeds.values()
        )

    def _set_origin(self) -> None:
        """Make the earliest stamp time 0, or count 0 if some sensor has only its count."""
        aligners = [feed.aligner for feed in self._feeds.values() if feed.aligner]
        stamped = [aligner for aligner in aligners if isinstance(aligner, TimestampAligner)]
        if self._axis.origin_s is None and stamped:
            all_stamped = len(stamped) == len(aligners)
            self._axis.origin_s = min(aligner.first_stamps_s()[all_stamped] for aligner in stamped)
            for aligner in stamped:
                aligner.start()

    def _bound(self, feed: Feed) -> bool:
        """Whether this sensor's buffer is over its limit; if so, stop waiting for the others."""
        if feed.aligner and feed.aligner.held.bytes > WAITING_BYTES:
            self._set_origin()
            feed.flush()
        if full := feed.buffer.bytes > WAITING_BYTES:
            too_old_s = feed.buffer.time_of_last(WAITING_BYTES)
            for other in self._feeds.values():
                if other.end_s < too_old_s:
                    other.mark_silent()
                    other.buffer.give_up(feed.buffer.time_of_last(WAITING_BYTES // 2), "silent")
        return full

    def _lose_patience(self) -> None:
        sound_s = sorted(feed.end_s for feed in self._feeds.values() if not feed.silent)
        for feed in self._feeds.values():
            # One that has yet to begin starts at count 0, however late it comes.
            if not feed.silent or not feed.aligner or feed.awaits_origin:
                continue
            if len(sound_s) < 2:
                pieces = (self._axis.head_s - PATIENCE_S * self._slowness) // self._holes.report_s
                feed.buffer.give_up(pieces * self._holes.report_s, "silent")
            elif feed.left_behind or sound_s[0] - feed.end_s >= self._spare_patience_s:
                feed.left_behind = True
                feed.buffer.give_up(sound_s[0], "silent")

    def _looks_silent(self, feed: Feed) -> bool:
        """Ignores the newest chunk: one long chunk does not show that the others are silent."""
        if self._finished or self._time_s < feed.end_s - 1e-9:
            return False
        return self._earlier_head_s > self._quiet_after_s[feed.name]
