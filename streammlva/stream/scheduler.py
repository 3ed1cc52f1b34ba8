"""Asks for fits, runs them one at a time, and swaps their models in."""

import math
from collections.abc import Iterable, Mapping
from concurrent.futures import Executor, Future
from dataclasses import dataclass, replace

import numpy as np

from streammlva.clocks.steps import EPSILON_S
from streammlva.embedding.model import StreamModel
from streammlva.embedding.reference import Reference
from streammlva.errors import FitError
from streammlva.stream.checkpoint import Checkpoint
from streammlva.stream.events import ModelEvent, Outcome, Trigger
from streammlva.stream.fitting import Fitter
from streammlva.stream.preset import Tracker
from streammlva.stream.refit_policy import RefitPolicy, UnsharedError
from streammlva.stream.settings import slowness
from streammlva.waveform.history import History

# Soon enough to recover from an artefact, slow enough not to spin on a dead sensor.
RETRY_S = 5.0


@dataclass
class _Pending:
    future: "Future[StreamModel]"
    trigger: Trigger
    requested_s: float
    due_s: float
    postponed: bool = False


class Scheduler:
    """Holds the model in use, and decides when the next one takes over.

    Attributes:
        fitter: It has the settings that the first fit chose.
        number: The model's number, 0 for none.
        fits: How many fits have been asked for.
        problem: Why the last fit gave no model, if it gave none.
        hurried: Whether the end of the stream has made a fit due.
    """

    def __init__(
        self,
        stream: str,
        fitter: Fitter,
        executor: Executor | None,
        swaps: Iterable[ModelEvent] | None,
        resume: Checkpoint | None,
    ) -> None:
        self._stream, self.fitter, self._executor = stream, fitter, executor
        self._recorded = None if swaps is None else {event.fit: event for event in swaps}
        self._pending: _Pending | None = None
        settings, retry_s = fitter.settings, RETRY_S * slowness(fitter.grid.rates.values())
        self.policy = RefitPolicy(settings.warmup_s, settings.refit_every_s, retry_s)
        self.model: StreamModel | None = None
        self.number, self.fits = (resume.model, resume.fits) if resume else (0, 0)
        self.adopted_s = resume.adopted_s if resume else 0.0
        self._changed_s = -math.inf
        self.problem, self._unshared, self.hurried = "", False, False

    @property
    def doubtful(self) -> bool:
        """Whether the model has a warning, or a later fit found that nothing is shared any more."""
        return self._unshared or bool(self.model and self.model.doubts)

    @property
    def warmup_s(self) -> float:
        return max(self.fitter.settings.warmup_s, self.fitter.needed_s)

    @property
    def reference_s(self) -> float:
        least_s = self.fitter.needed_s if self.model else self.warmup_s
        return max(self.fitter.settings.reference_s, least_s)

    def start_from(self, model: StreamModel, time_s: float) -> list[ModelEvent]:
        """Use a stored model. It is announced, unless a resumed stream was already using it."""
        self.model = model.for_stream(self.fitter.settings, self.fitter.grid)
        self.fitter = self.fitter.following(self.model)
        self.policy.adopted(time_s, "loaded")
        if self.number:
            return []
        self.number = 1
        return [self._event("adopted", "loaded", time_s, time_s)]

    def request_if_due(self, history: History, time_s: float, tracker: Tracker) -> None:
        """Once a fit's worth of signal is unrecognised, nothing older enters a fit again."""
        if self._pending:
            return
        settings, needed_s = self.fitter.settings, self.fitter.needed_s
        trigger = self.policy.trigger(time_s + EPSILON_S, tracker.provisional)
        unrecognised_s = tracker.unrecognised_s
        # The last such fit gets as long again to prove itself.
        if settings.drift and unrecognised_s >= needed_s <= time_s - self._changed_s - needed_s:
            self._changed_s = time_s - needed_s
            self._request(history, "drift", time_s)
        elif trigger and history.signal_s >= self.warmup_s - EPSILON_S:
            self._request(history, trigger, time_s)

    def request_last(self, history: History, time_s: float) -> bool:
        """At the end of a stream with no model, make a fit due at once; False if none can be."""
        if not (self._pending or self.problem) and history.signal_s >= self.fitter.needed_s:
            self._request(history, "warmup", time_s)
        if self._pending:
            self._pending.due_s, self._pending.postponed = -math.inf, False
            self.hurried = True
        return self._pending is not None

    def due(self, time_s: float) -> "Future[StreamModel] | None":
        """The fit that should take over now, whether or not it is done."""
        if (pending := self._pending) is None or time_s < pending.due_s - EPSILON_S:
            return None
        return None if pending.postponed and not pending.future.done() else pending.future

    def postpone(self) -> None:
        if self._pending:
            self._pending.postponed = True

    def cancel(self) -> None:
        if self._pending:
            self._pending.future.cancel()
        self._pending = None

    def swap(self, time_s: float, cleaners: Mapping[str, np.ndarray]) -> ModelEvent:
        """Wait for the running fit. Adopt its model, with the cleaners' state, or say why not."""
        pending, self._pending, time_s = self._pending, None, round(time_s, 9)
        assert pending is not None
        error = pending.future.exception() if not pending.future.cancelled() else RuntimeError()
        self._unshared = isinstance(error, UnsharedError)
        if error is not None:
            self.problem = str(error) or f"the fit ended with {type(error).__name__}"
            self.policy.rejected(time_s)
            outcome: Outcome = "rejected" if isinstance(error, FitError) else "failed"
            return self._event(outcome, pending.trigger, pending.requested_s, time_s)
        self.model = replace(pending.future.result(), cleaners=cleaners)
        self.adopted_s, self.problem = time_s, ""
        self.fitter, self.number = self.fitter.following(self.model), self.number + 1
        # A late fit delays the next as much, so streams that began together stagger themselves.
        started_s = max(pending.requested_s, time_s - self.fitter.settings.swap_delay_s)
        self.policy.adopted(started_s, pending.trigger)
        return self._event("adopted", pending.trigger, pending.requested_s, time_s)

    def _request(self, history: History, trigger: Trigger, time_s: float) -> None:
        self.fits += 1
        time_s = round(time_s, 9)
        due_s = time_s + self.fitter.settings.swap_delay_s
        if self._recorded is not None:
            # A fit that the live run never saw finish does not take over in its replay either.
            due_s = self._recorded[self.fits].time_s if self.fits in self._recorded else math.inf
        length_s = min(self.reference_s, time_s - self._changed_s)
        future = self._submit(Reference(self.fitter.grid, history.recent(length_s)))
        self._pending = _Pending(future, trigger, time_s, due_s)

    def _submit(self, reference: Reference) -> "Future[StreamModel]":
        future: Future[StreamModel] = Future()
        recorded = (self._recorded or {}).get(self.fits)
        previous = self.model and replace(self.model, cleaners={})
        try:
            if recorded and recorded.outcome == "failed":
                raise RuntimeError(recorded.message)
            if self._executor:
                return self._executor.submit(self.fitter.next_model, reference, previous)
            future.set_result(self.fitter.next_model(reference, previous))
        except Exception as error:  # noqa: BLE001 - reported as a failed fit, as from a worker
            future.set_exception(error)
        return future

    def _event(
        self, outcome: Outcome, trigger: Trigger, requested_s: float, time_s: float
    ) -> ModelEvent:
        adopted = self.model if outcome == "adopted" else None
        return ModelEvent(
            stream=self._stream,
            time_s=time_s,
            model=self.number,
            fit=0 if trigger == "loaded" else self.fits,
            outcome=outcome,
            trigger=trigger,
            requested_s=requested_s,
            shared=adopted.mlva.shared_ if adopted else None,
            message="; ".join(adopted.doubts) if adopted else self.problem,
            notes=adopted.notes if adopted else [],
        )
