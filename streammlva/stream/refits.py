"""When fits are asked for, and when they take over."""

import math
from collections.abc import Iterable
from concurrent.futures import Executor, Future
from dataclasses import dataclass

from streammlva.errors import FitError
from streammlva.stream.events import ModelEvent, Trigger
from streammlva.stream.fitting import FitRequest, fit_model
from streammlva.stream.model import StreamModel
from streammlva.stream.settings import Settings

# Soon enough to recover from an artefact, slow enough not to spin on a dead sensor.
RETRY_S = 5.0


@dataclass
class _Pending:
    future: "Future[StreamModel]"
    trigger: Trigger
    requested_s: float
    due_s: float
    postponed: bool = False


class Refits:
    """Runs one fit at a time, and holds the model in use with its number."""

    def __init__(
        self,
        settings: Settings,
        stream: str,
        executor: Executor | None,
        swaps: Iterable[ModelEvent] | None,
    ) -> None:
        self._settings, self._stream, self._executor = settings, stream, executor
        self._recorded = None if swaps is None else {event.fit: event for event in swaps}
        self._pending: _Pending | None = None
        self._drifted = False
        self.next_s = 0.0
        self.model: StreamModel | None = None
        self.number = self.fits = 0
        self.adopted_s = 0.0
        self.problem = ""

    def start_from(self, model: StreamModel, time_s: float) -> None:
        self.model = model
        self.next_s = time_s + (self._settings.refit_every_s or math.inf)

    def note_drift(self) -> None:
        self._drifted = True

    @property
    def busy(self) -> bool:
        return self._pending is not None

    def wanted(self, time_s: float) -> Trigger | None:
        if self._pending:
            return None
        if self._drifted and not self.problem:
            return "drift"
        if time_s < self.next_s:
            return None
        return "timer" if self.model else "warmup"

    def request(self, request: FitRequest, trigger: Trigger, time_s: float) -> None:
        self.fits += 1
        self._drifted = False
        due_s = time_s + self._settings.swap_delay_s
        if self._recorded is not None:
            # A fit that the live run never saw finish does not take over in its replay either.
            due_s = self._recorded[self.fits].time_s if self.fits in self._recorded else math.inf
        self._pending = _Pending(self._submit(request), trigger, time_s, due_s)

    def _submit(self, request: FitRequest) -> "Future[StreamModel]":
        future: Future[StreamModel] = Future()
        recorded = (self._recorded or {}).get(self.fits)
        try:
            if recorded and recorded.outcome == "failed":
                raise RuntimeError(recorded.message)
            if self._executor:
                return self._executor.submit(fit_model, request)
            future.set_result(fit_model(request))
        except Exception as error:  # noqa: BLE001 - reported as a failed fit, as from a worker
            future.set_exception(error)
        return future

    def due(self, time_s: float) -> "Future[StreamModel] | None":
        """The fit that should take over now, whether or not it is done."""
        pending = self._pending
        if pending is None or time_s < pending.due_s - 1e-9:
            return None
        return None if pending.postponed and not pending.future.done() else pending.future

    def postpone(self) -> None:
        if self._pending:
            self._pending.postponed = True

    def insist(self) -> None:
        """Make the running fit due at once, because no more input will come."""
        if self._pending:
            self._pending.due_s, self._pending.postponed = -math.inf, False

    def abandon(self) -> None:
        if self._pending:
            self._pending.future.cancel()
        self._pending = None

    def settle(self, time_s: float) -> ModelEvent:
        """Wait for the running fit, and adopt its model or say why not."""
        pending, self._pending = self._pending, None
        assert pending is not None
        error = pending.future.exception() if not pending.future.cancelled() else RuntimeError()
        if error is None:
            self._adopt(pending, time_s)
        else:
            self.problem = str(error) or f"the fit ended with {type(error).__name__}"
            self.next_s = time_s + min(RETRY_S, self._settings.refit_every_s or RETRY_S)
        adopted = self.model if error is None else None
        return ModelEvent(
            stream=self._stream,
            time_s=time_s,
            model=self.number,
            fit=self.fits,
            outcome="adopted"
            if adopted
            else "rejected"
            if isinstance(error, FitError)
            else "failed",
            trigger=pending.trigger,
            requested_s=pending.requested_s,
            shared=adopted.mlva.shared_ if adopted else None,
            message="; ".join(adopted.doubts) if adopted else self.problem,
        )

    def _adopt(self, pending: _Pending, time_s: float) -> None:
        self.model, self.adopted_s = pending.future.result(), time_s
        self.number += 1
        self.problem, self._drifted = "", False
        wait_s = self._settings.refit_every_s or math.inf
        if pending.trigger == "drift":
            # This fit saw only the first seconds of the change.
            wait_s = min(wait_s, self._settings.warmup_s)
        # A late fit delays the next as much, so streams that began together stagger themselves.
        self.next_s = max(pending.requested_s, time_s - self._settings.swap_delay_s) + wait_s
