"""Drives one processor by the wall clock, in time slices, and in a way that replay can repeat.

The processor gets a new batch of input only when it has processed the last. So its output
depends on the batches and on when fits took over, and the journal holds both.
"""

import contextlib
import time
from collections import defaultdict
from collections.abc import Callable
from concurrent.futures import CancelledError, Executor, Future, InvalidStateError
from typing import Any

from msgspec.structs import replace

from streammlva.clocks.chunk import Room
from streammlva.clocks.steps import STEP_S
from streammlva.errors import InputError
from streammlva.monitor.detectors import PaceDetector, SilenceDetector
from streammlva.monitor.journal import Batch, Start
from streammlva.monitor.output import StreamOutput
from streammlva.monitor.sender_registry import SenderRegistry
from streammlva.monitor.session import Session
from streammlva.stream.events import Event, Waveform
from streammlva.transport import wire

# The longest that one stream keeps the others waiting, give or take one step.
_SLICE_S = 0.002
# There is no output before the first model, so even live input can wait a little for it. With more
# than a few streams it does not wait: their first models take over one by one, which staggers
# their refits.
_FIRST_FIT_WAIT_S = 4.0
_FEW_STREAMS = 4
# Up to this many streams get each window as it becomes whole, which can keep half a core busy. More
# get theirs once a step. A rule by load would flicker, and make every stream's latency erratic.
PROMPT_STREAMS = 10
# Input that is faster than real time waits for a due fit, unless that seems to hang.
_FIT_WAIT_S = 120.0


class Engine:
    def __init__(
        self,
        start: Start,
        executor: Executor,
        senders: SenderRegistry,
        output: StreamOutput,
        refuse: Callable[[Session, InputError, int], None],
    ) -> None:
        self.gate, self._start = FitGate(executor), start
        self.processor = start.processor(self.gate)
        self._senders, self._output, self._refuse = senders, output, refuse
        self.silence = SilenceDetector({name: s.rate_hz for name, s in start.sensors.items()})
        self._pace = PaceDetector(self.processor.time_s, time.monotonic())
        self._wait_until: float | None = None
        self._silent: list[str] = []
        self._chunk_s = 0.0
        # Each sensor's signal taken since stream time last moved between batches, and that time.
        self._taken_s: dict[str, float] = defaultdict(float)
        self._fed_at_s = self.processor.time_s
        self._needed = Room()
        self._latest: dict[str, wire.Samples] = {}
        self._fresh = True
        self._gated = False
        self.closed = self.paused = False
        self.taken: list[wire.Input] = []
        output.begin(start)

    @property
    def drained(self) -> bool:
        """Whether all the input taken so far is processed."""
        return self.processor.idle and not self.processor.awaited_fit and not self._fresh

    @property
    def lag_s(self) -> float:
        """Unprocessed signal in the processor, the queues and the senders. Gaps do not count."""
        taken_s = max(self._taken_s.values(), default=0.0)
        senders_s = max((session.backlog_s for session in self._senders.sessions), default=0.0)
        return min(self.processor.backlog_s, taken_s) + senders_s

    @property
    def gathering(self) -> bool:
        """Whether new input is left queued until there is enough for a window or a step."""
        return bool(self._needed)

    def has_work(self, now: float) -> bool:
        """Whether there is something to do even without new input."""
        if (fit := self.processor.awaited_fit) is None:
            return not self.drained or bool(self._silent)
        return fit.done() or self._overdue(now)

    def can_wait(self, message: wire.Input | wire.Close) -> bool:
        """Whether a new message may stay queued, since it can complete nothing.

        A slice costs more than the samples in it do. Only a lone sender's messages wait, because
        the order in which several senders' came tells how far each lags. They wait here and not
        in the processor, because what that has taken is journalled and acknowledged.
        """
        if not isinstance(message, wire.Samples) or message.sensor not in self._needed:
            return False
        return self._needed.absorbs(message.sensor, message.length) and message.quiet

    def wait(self, elapsed_s: float) -> None:
        if self.drained and not self.closed:
            self._silent = self.silence.wait(elapsed_s)

    def run_slice(self, now: float, end: str | None) -> list[Event]:
        """Process for one time slice. With an `end` reason, close the input; else fill `taken`."""
        processor = self.processor
        self.taken = []
        late = processor.awaited_fit and not processor.awaited_fit.done() and self._overdue(now)
        staggered = late or (self._crowded and not self._gated)
        if staggered and processor.model is None and not self.closed:
            self._gated = True
            self.gate.shut()
        if late:
            processor.postpone_swap()
        elif self.drained and not self.closed:
            processor.prompt = self._output.open_streams <= PROMPT_STREAMS
            self._output.resume_recording(processor)
            self._feed(now, end)
        self._fresh = False
        events = processor.advance(STEP_S, wait=False)
        while not processor.idle and time.monotonic() - now < _SLICE_S:
            events += processor.advance(STEP_S, wait=False)
        if processor.awaited_fit is None:
            self._wait_until = None
        elif self._wait_until is None:
            self._wait_until = now + self._patience_s(now)
        steady = self.drained and len(self._senders.sessions) == 1 and not self._senders.waiting
        self._needed = Room(processor.samples_needed if steady else {})
        return self._start.with_units(events)

    def preview(self) -> list[Waveform]:
        return self._start.with_units(self.processor.preview())

    @property
    def _crowded(self) -> bool:
        return self._output.open_streams > _FEW_STREAMS

    def _overdue(self, now: float) -> bool:
        if self.closed or self._wait_until is None:
            return False
        return now >= self._wait_until or self.paused

    def _patience_s(self, now: float) -> float:
        """How long to wait for a fit that is due, before going on without it."""
        processor = self.processor
        # The slowest sender sets the pace.
        queued_s = min((session.backlog_s for session in self._senders.sessions), default=0.0)
        if not self._pace.live(processor.time_s + queued_s, now):
            return _FIT_WAIT_S
        if processor.settings.look_ahead_s is not None:
            return 0.0
        if processor.model is None and not self._crowded:
            return _FIRST_FIT_WAIT_S
        # A fit that is asked for and due within one long chunk has had no time at all.
        return processor.settings.swap_delay_s if self._chunk_s > 2 * STEP_S else 0.0

    def _feed(self, now: float, end: str | None) -> None:
        processor = self.processor
        if processor.time_s > self._fed_at_s:
            self._fed_at_s = processor.time_s
            self._taken_s.clear()
        taking = end is None and not self.paused
        batch = list(self._senders.next_batch(self._waiting_s(), now)) if taking else []
        for session, message in self._joined(batch) if self.gathering else batch:
            try:
                processor.accept(message.chunk())
            except InputError as error:
                self._refuse(session, error, message.sequence)
                continue
            self.taken.append(message)
            if isinstance(message, wire.Samples):
                self._latest[message.sensor] = message
                self._chunk_s = session.duration_s(message)
                self._taken_s[message.sensor] += self._chunk_s
                self.silence.hear(message.sensor, self._chunk_s)
        if not self._senders.waiting:
            self._pace.note(processor.time_s + processor.backlog_s, now)
        heard = {message.sensor for message in self.taken if message.length}
        silent, self._silent = [name for name in self._silent if name not in heard], []
        for name in silent:
            self.silence.mark(name)
            processor.mark_silent(name)
        if end is not None:
            processor.close_input(end)
            self.gate.open()
            self.closed = True
        if self.taken or silent or self.closed:
            self._output.record(Batch(self.taken, silent, end, processor.prompt))

    def _joined(self, batch: list[tuple[Session, wire.Input]]) -> list[tuple[Session, wire.Input]]:
        """A lone sender's batch in fewer messages, if each only continues its sensor's last.

        The latest ones stay apart: they tell how far each sensor lags.
        """
        runs = {name: [message] for name, message in self._latest.items()}
        for session, message in batch:
            run = runs.pop(message.sensor, None)
            lone = session is batch[0][0]
            if not (
                run and lone and isinstance(message, wire.Samples) and message.follows(run[-1])
            ):
                return batch
            runs[message.sensor] = [*run, message]
        joined = [
            replace(run[1], data=b"".join(own.data for own in run[1:-1]))
            for run in runs.values()
            if len(run) > 2
        ]
        joined += [run[-1] for run in runs.values() if len(run) > 1]
        return [(batch[0][0], message) for message in joined]

    def _waiting_s(self) -> dict[str, float]:
        """How far each sensor is ahead of the rest, if the stream has several senders."""
        if len(self._senders.sessions) < 2:
            return {}
        given_up = self.silence.given_up
        return {
            name: sensor.samples_waiting / sensor.rate_hz
            for name, sensor in self.processor.status().sensors.items()
            if name not in given_up
        }


class FitGate(Executor):
    """Submits one stream's fits. While the gate is shut, a finished fit looks unfinished.

    So late first fits take over one at a time. Each brings a burst of work, all the windows of its
    warm-up, and many bursts at once would each last as long as all of them together.
    """

    def __init__(self, executor: Executor) -> None:
        self._executor = executor
        self._job: tuple[Future, Future] | None = None
        self._shut = False

    @property
    def holding(self) -> bool:
        return self._shut and self._job is not None and self._job[0].done()

    def submit(self, fn: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future:
        real = self._executor.submit(fn, *args, **kwargs)
        shown: Future = Future()
        self._job = (real, shown)
        real.add_done_callback(lambda _: self._pass_on())
        return shown

    def shut(self) -> None:
        self._shut = True

    def open(self) -> None:
        self._shut = False
        self._pass_on()

    def cancel(self) -> None:
        """Cancel the fit of a stream that has ended."""
        if self._job:
            self._job[0].cancel()

    def _pass_on(self) -> None:
        job = self._job
        if self._shut or job is None or not job[0].done():
            return
        real, shown = job
        # The worker's thread may be here at the same time, or the fit may have been cancelled.
        with contextlib.suppress(InvalidStateError, CancelledError):
            if error := real.exception():
                shown.set_exception(error)
            else:
                shown.set_result(real.result())
