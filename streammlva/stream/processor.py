"""Chunks of samples in, events out. No socket, thread or wall clock: it runs on stream time."""

import io
import math
from collections.abc import Iterable, Mapping, Sequence
from concurrent.futures import Executor, Future
from typing import Any

from msgspec.structs import replace
from numpy.typing import ArrayLike

from streammlva.clocks.chunk import Chunk, Mark, ShortChunks, as_rows
from streammlva.clocks.pieces import Aligned, Hole
from streammlva.clocks.steps import Steps
from streammlva.clocks.synchronizer import Synchronizer
from streammlva.embedding.model import StreamModel
from streammlva.errors import InputError, option
from streammlva.manifold.mlva import MLVA
from streammlva.manifold.model_file import read_arrays, write_arrays
from streammlva.stream.checkpoint import Checkpoint
from streammlva.stream.events import End, Event, Marker, ModelEvent, Status, Waveform
from streammlva.stream.health import SensorHealth, is_stalled
from streammlva.stream.outgoing import Outgoing
from streammlva.stream.pipeline import Pipeline, choose_stages
from streammlva.stream.preset import Preset, find_preset
from streammlva.stream.scheduler import Scheduler
from streammlva.stream.settings import Settings, for_rates, slowness, with_changes
from streammlva.waveform.history import History

DRIFT_BLOCK_S = 0.5
# After the warm-up, windows wait this long for a first model, and are then dropped.
FIRST_MODEL_WAIT_S = 40.0
# The cleaners' state is large. A checkpoint takes it anew with each model, and when the stream has
# aged by this share, within these bounds.
RENEWAL_SHARE, MIN_RENEWAL_S, MAX_RENEWAL_S = 0.5, 1.0, 60.0


class Processor:
    """Synchronizes sensors, fits a model after the warm-up, projects each window, and refits.

    `push` and `finish` are all that most programs need. A program that serves many streams calls
    their two halves instead: `accept` or `close_input`, and then `advance`.

    Args:
        rates: Each sensor's name and sample rate in Hz.
        settings: By default the model's, else the preset's, else `Settings()`.
        stream: The name that the events carry.
        preset: Such as "auto" or "fetal-ecg", or a `Preset`; by default, what `settings` name.
        model: A model to start from, in place of a warm-up.
        labels: Each sensor's channel labels, by which status names a faulty one.
        executor: Where fits run; by default in the calling thread.
        waveforms: Whether to give `waveform` events too.
        swaps: A live run's `model` events, to repeat its late and failed fits.
        resume: Carry on from this checkpoint.
        **changes: Any fields of `Settings`, which win over the preset's.

    Attributes:
        idle: Whether `advance` has nothing to do until more input comes, or `awaited_fit` is done.
        awaited_fit: The unfinished fit at which `advance(wait=False)` stopped, or None.
        prompt: Set it to have the windows of the preset "fetal-ecg" projected as each becomes
            whole. By default they wait for up to half a second, which takes half the CPU.

    Example:
        >>> from streammlva.synthetic.tori import tori
        >>> left, right = tori(500).sensors
        >>> settings = Settings(window_s=0, hop_s=0.01, warmup_s=4, swap_delay_s=0)
        >>> processor = Processor({"left": 100, "right": 100}, settings)
        >>> events = processor.push("left", left) + processor.push("right", right)
        >>> sum(event.kind == "embedding" for event in events)
        500
        >>> processor.status().state, processor.finish()[-1].kind
        ('running', 'end')
    """

    def __init__(
        self,
        rates: Mapping[str, float],
        settings: Settings | None = None,
        *,
        stream: str = "default",
        preset: str | Preset | None = None,
        model: StreamModel | MLVA | None = None,
        labels: Mapping[str, Sequence[str]] | None = None,
        executor: Executor | None = None,
        waveforms: bool = False,
        swaps: Iterable[ModelEvent] | None = None,
        resume: Checkpoint | None = None,
        **changes: Any,
    ) -> None:
        rates, start = dict(rates), StreamModel(model) if isinstance(model, MLVA) else model
        settings = settings or (start.settings if start else None)
        preset = find_preset(preset or (settings.preset if settings else None))
        self.settings = for_rates(with_changes(settings or preset.settings, changes), rates)
        if start and start.settings:
            self.settings = replace(self.settings, keep_shape=start.settings.keep_shape)
        self.stream, self.waveforms = stream, waveforms
        self.awaited_fit: Future[StreamModel] | None = None
        self.idle, self.prompt = True, False

        stages = choose_stages(stream, rates, self.settings, preset, start)
        self._tracker, self._cleaner, grid = stages.tracker, stages.cleaner, stages.fitter.grid
        # With a look-ahead, no cleaned sample waits for anything else.
        self._hurried = self.settings.look_ahead_s is not None
        self._slowness, clock = slowness(grid.rates.values()), resume.clock if resume else None
        self._clocks = Synchronizer(rates, stream, resume=clock, hurried=self._hurried)
        self._start_s = start_s = clock.time_s if clock else 0.0
        self._steps = Steps(self._clocks, max(stages.step_s, grid.hop_s), start_s)
        self._steps_per_drift_block = max(1, round(DRIFT_BLOCK_S / stages.step_s))
        self._short = ShortChunks()
        self._history = History(rates, self.settings, grid)
        self._scheduler = Scheduler(stream, stages.fitter, executor, swaps, resume)
        self._out = Outgoing(stream, self._tracker, labels or {})
        self._pipeline = Pipeline(stages, self._history, self._scheduler, self._out)
        self._health = SensorHealth(stream, self._clocks, rates, labels or {})

        self._end_reason: str | None = None
        self._ended = False
        if resume:
            self._health.unprojected.update(resume.unprojected)
            # Windows that would span the restart are missing even if no sample is.
            waiting = resume.waiting or [(start_s, start_s)]
            self._out.events += self._health.count_dropped(waiting, "restart", self._cleaner.lead_s)
        if start:
            self._out.events += self._scheduler.start_from(start, start_s)
        if self.model:
            self._pipeline.adopt(self.model)
        self._learnt, self._renew_s = resume.cleaners if resume else b"", start_s + MIN_RENEWAL_S
        if self._learnt:
            self._cleaner.restore(read_arrays(io.BytesIO(self._learnt)))
        elif self.model:
            self._cleaner.restore(self.model.cleaners)

    @property
    def model(self) -> StreamModel | None:
        """The model in use, or None during the warm-up."""
        return self._scheduler.model

    @property
    def time_s(self) -> float:
        """The stream time up to which input has been processed."""
        self._take_short_chunks()
        return self._steps.time_s

    @property
    def swapped_at_end(self) -> bool:
        """Whether the last fit takes over because the stream ended, rather than at a step."""
        return self._scheduler.hurried

    @property
    def backlog_s(self) -> float:
        """Seconds of input that have been accepted and not yet processed."""
        time_s = self.time_s
        return max(0.0, self._clocks.head_s - time_s)

    @property
    def samples_needed(self) -> dict[str, int]:
        """Per sensor, the fewest further samples that complete a window or a step, if known."""
        self._take_short_chunks()
        due_s = min(self._steps.next_s, self._pipeline.due_s(self.prompt))
        return self._clocks.room_before(due_s)

    def push(
        self,
        sensor: str,
        samples: ArrayLike,
        *,
        index: int | None = None,
        time_s: float | None = None,
        session: str = "",
    ) -> list[Event]:
        """Process the next samples of one sensor.

        Args:
            sensor: One of the names in `rates`.
            samples: (n,) or (n, channels) numbers; NaN marks a missing one.
            index: The sender's count of the first sample; None follows on from the last chunk.
            time_s: The first sample's time stamp, on a clock that the sensors share.
            session: Names one run of the sender. A new value means that its count started again.

        Returns:
            The events that these samples complete.
        """
        rows = as_rows(sensor, samples)
        if time_s is None and self._short.hold(sensor, rows, index, session):
            return []
        self.accept(chunk := Chunk(sensor, rows, index, time_s, session))
        events = self.advance()
        if time_s is None and len(rows):
            self._short.expect_after(chunk, self.samples_needed)
        return events

    def mark(
        self,
        label: str,
        sensor: str | None = None,
        *,
        index: float | None = None,
        time_s: float | None = None,
    ) -> list[Event]:
        """Label a moment. With neither `index` nor `time_s`, it follows the newest sample.

        Args:
            label: Any text.
            sensor: The sensor whose samples `index` counts.
            index: A sample, counted as in `push`.
            time_s: A time stamp as in `push`; if samples have none, seconds from the first.

        Returns:
            The `marker` event, if its sample has come; otherwise a later call gives it.

        Example:
            >>> processor = Processor({"eeg": 100, "eog": 100}, preset="auto")
            >>> _ = processor.push("eeg", [0.0] * 150)
            >>> processor.mark("tone", "eeg", index=120)
            [Marker(stream='default', time_s=1.2, label='tone')]
        """
        self.accept(Mark(label, sensor, index, time_s))
        return self.advance()

    def finish(self, reason: str = "finished") -> list[Event]:
        """End the stream, and process what is left.

        Args:
            reason: Goes into the `end` event.

        Returns:
            The remaining events, of which the last is the `end`.
        """
        self.close_input(reason)
        return self.advance()

    def accept(self, chunk: Chunk | Mark) -> None:
        """Take in a chunk, and leave the work on it to `advance`.

        Args:
            chunk: The arguments of `push`, with the samples as (n, channels) floats; or of `mark`.
        """
        if self._end_reason is not None:
            raise InputError(f"stream {self.stream!r} has ended: start a new one")
        for held in self._short.release():
            self._clocks.accept(held)
            self.idle = False
        if isinstance(chunk, Mark):
            self._clocks.mark(chunk)
            self.idle = False
            return
        gains = self.model.gains.get(chunk.sensor) if self.model else None
        if gains is not None and len(chunk.samples) and chunk.samples.shape[1:] != gains.shape:
            raise InputError(
                f"sensor {chunk.sensor!r} has {math.prod(chunk.samples.shape[1:])} channels, but "
                f"the model was fitted on {len(gains)}: give the same channels"
            )
        self._clocks.accept(chunk)
        self.idle = False

    def close_input(self, reason: str = "finished") -> None:
        """Take no more input, and leave the remaining work to `advance`.

        Args:
            reason: Goes into the `end` event.
        """
        self._take_short_chunks()
        if self._end_reason is None:
            self._end_reason, self.idle = reason, False
            self._clocks.finish()

    def mark_silent(self, sensor: str) -> None:
        """Stop waiting for a sensor that a wall clock has found dead.

        Args:
            sensor: Its name. It counts as silent until it sends again.
        """
        self._take_short_chunks()
        self._clocks.mark_silent(sensor)
        self.idle = False

    def postpone_swap(self) -> None:
        """Carry on without `awaited_fit`; it takes over at the first step after it is done."""
        if self._end_reason is None:
            self._scheduler.postpone()
            self.awaited_fit, self.idle = None, False

    def advance(self, max_s: float = math.inf, *, wait: bool = True) -> list[Event]:
        """Work on the input that has been accepted.

        Args:
            max_s: Stop after about this many seconds of it.
            wait: Whether to wait for a fit that is due. If not, stop there and set `awaited_fit`.

        Returns:
            The events of that work.
        """
        self.awaited_fit, self.idle, self._out.waveforms = None, False, self.waveforms
        for time_s, label in self._clocks.marks.aligned:
            self._out.events.append(
                Marker(stream=self.stream, time_s=round(time_s, 9), label=label)
            )
        self._clocks.marks.aligned.clear()
        until_s = self.time_s + max_s
        while (now_s := self._steps.time_s) < until_s and not self.idle:
            if self._must_catch_up:
                until_s -= self._pipeline.catch_up(until_s - now_s)
            elif self._steps.at_step:
                if self._swap(wait):
                    self._decide()
            elif piece := self._steps.take():
                self._process(piece, now_s)
            elif self._end_reason is None or self._ended:
                self.idle = True
            elif self._pipeline.segment:
                self._pipeline.flush()
            elif self.model is None and self._scheduler.request_last(self._history, self.time_s):
                self._swap(wait)
            else:
                self._end(self._end_reason)
        events, self._out.events = self._out.events, []
        return events

    def status(self) -> Status:
        """The stream's state now. While a sensor is silent `push` gives none, so ask for it.

        Returns:
            A `status` event.
        """
        self._take_short_chunks()
        scheduler = self._scheduler
        sensors = self._health.sensors(self._pipeline.meter.explained())
        working = "stalled" if is_stalled(sensors) else "running" if self.model else "warming up"
        status = Status(
            stream=self.stream,
            time_s=round(self.time_s, 9),
            state="ended" if self._ended else working,  # type: ignore[arg-type]
            model=scheduler.number,
            model_age_s=round(self.time_s - scheduler.adopted_s, 9) if self.model else None,
            sensors=sensors,
            origin_s=self._clocks.origin_s,
            anomaly=self._pipeline.anomaly,
            message=self._clocks.problem
            or scheduler.problem
            or "; ".join(self.model.doubts if self.model else ()),
        )
        waiting = self.model is None and not scheduler.problem
        return self._tracker.annotate(status, waiting or self._pipeline.behind)

    def preview(self) -> list[Waveform]:
        """The filtered signal since the last call, for display while its residual awaits a model.

        Returns:
            Waveforms with an empty `residual`. Their samples come again as `waveform` events.
        """
        return self._pipeline.preview()

    def checkpoint(self) -> Checkpoint:
        """Where the stream stands.

        Returns:
            What a new processor takes as `resume`, together with `model`, to carry on from here.
        """
        self._take_short_chunks()
        return Checkpoint(
            clock=self._clocks.state(),
            model=self._scheduler.number,
            fits=self._scheduler.fits,
            adopted_s=self._scheduler.adopted_s,
            unprojected=dict(self._health.unprojected),
            waiting=self._pipeline.waiting_s(),
            cleaned_s=dict(self._pipeline.cleaned_s),
            cleaners=self._cleaners_state(),
        )

    @property
    def _must_catch_up(self) -> bool:
        return self._pipeline.behind and not (self._hurried and self._end_reason is None)

    def _cleaners_state(self) -> bytes:
        """The same object until it is renewed, so that a store can tell when to write it."""
        if (now_s := self._steps.time_s) >= self._renew_s and (state := self._cleaner.state()):
            write_arrays(file := io.BytesIO(), state)
            wait_s = min(RENEWAL_SHARE * (now_s - self._start_s), MAX_RENEWAL_S * self._slowness)
            self._learnt, self._renew_s = file.getvalue(), now_s + max(wait_s, MIN_RENEWAL_S)
        return self._learnt

    def _take_short_chunks(self) -> None:
        if chunks := self._short.release():
            for chunk in chunks:
                self._clocks.accept(chunk)
            self._out.events = self.advance()

    def _process(self, piece: Aligned | Hole, start_s: float) -> None:
        """Buffer a piece of input, and give what it completes."""
        if isinstance(piece, Aligned):
            self._history.append(piece)
            self._pipeline.push(self.prompt)
        else:
            self._history.broken = True
            self._pipeline.step()
            self._out.events += self._tracker.step(start_s, piece.end_s + self._steps.step_s)
        self._out.events += piece.gaps

    def _swap(self, wait: bool) -> bool:
        """Let a fit that is due take over. False while that leaves something to do first."""
        if (fit := self._scheduler.due(self.time_s)) is None:
            return True
        if not wait and not fit.done():
            self.awaited_fit, self.idle = fit, True
            return False
        first = self.model is None
        self._out.events.append(self._scheduler.swap(self.time_s, self._cleaner.state()))
        if self.model and not self._scheduler.problem:
            self._renew_s = self.time_s
            self._pipeline.adopt(self.model, self.time_s if first else None)
        return not self._must_catch_up

    def _decide(self) -> None:
        """At a step: the stages, the preset's events, drift, refits; each second, a status."""
        self._pipeline.step()
        self._out.events += self._tracker.step(self.time_s, self.time_s + self._steps.step_s)
        if self.settings.drift and self._steps.number % self._steps_per_drift_block == 0:
            self._scheduler.policy.check_drift()
        new_second = self._steps.pass_step()
        if new_second and self._history.segments:
            self._health.faults = self._history.segments[-1].check_leads()
            self._forget()
        self._scheduler.request_if_due(self._history, self.time_s, self._tracker)
        if new_second:
            self._out.events.append(self.status())
            self._pipeline.meter.fade()

    def _forget(self) -> None:
        scheduler = self._scheduler
        needed_s = scheduler.reference_s, scheduler.warmup_s, self._cleaner.lag_s
        length_s = max(needed_s) + self._steps.step_s
        if self.model:
            self._history.keep(math.inf if self._pipeline.behind else length_s)
        else:
            wait_s = self.settings.swap_delay_s + FIRST_MODEL_WAIT_S * self._slowness
            dropped = self._history.keep(length_s + wait_s)
            self._out.events += self._health.count_dropped(dropped, "no model")

    def _end(self, reason: str) -> None:
        self._scheduler.cancel()
        self._out.events += self._tracker.step(self.time_s, math.inf)
        error, warning = None, self._cleaner.why_unchanged(self._history.segments)
        if self.model is None:
            if not self._scheduler.problem:
                needed_s = math.ceil(self._scheduler.fitter.needed_s * 10) / 10
                error = (
                    f"{self._history.signal_s:.3g} s of signal is too little: a fit needs at least "
                    f"{needed_s:g} s with this {option('window_s')} and {option('hop_s')}"
                )
            elif not self._scheduler.fitter.preset.reports_no_signal:
                error = self._scheduler.problem
            error = self._clocks.problem or error
            self._out.events += self._health.count_dropped(self._history.keep(0.0), "no model")
        self._ended = True
        status = self.status()
        end = End(
            stream=self.stream, time_s=status.time_s, reason=reason, error=error, warning=warning
        )
        self._out.events += [status, end]
