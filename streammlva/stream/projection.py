"""Decides which windows are projected when: new ones at once, the warm-up's once a model exists."""

import math
from collections import deque
from statistics import median

import numpy as np

from streammlva.stream.events import Embedding, Event
from streammlva.stream.power_meter import PowerMeter
from streammlva.stream.preset import Tracker
from streammlva.stream.projector import Job, Projector
from streammlva.stream.residuals import SETTLING_S, Residuals
from streammlva.stream.scheduler import Scheduler
from streammlva.waveform.history import History
from streammlva.waveform.segment import Segment

# Shorter pieces of the warm-up cost nearly as much as this one.
_LEAST_CATCH_UP_S = 1.5


class Projection:
    """Runs the method's projector over the history's segments, oldest first.

    Attributes:
        segment: The one that input is being added to, until it is closed.
        meter: How much of each sensor's power is explained.
        behind: Whether windows from before the first model still wait to be projected.
    """

    def __init__(
        self, stream: str, history: History, scheduler: Scheduler, tracker: Tracker
    ) -> None:
        self._stream, self._tracker = stream, tracker
        self._history, self._scheduler = history, scheduler
        self.segment: Segment | None = None
        self._projector: Projector | None = None
        self._residuals: Residuals | None = None
        self._late_until_s = self._caught_up_s = self._settled_s = -math.inf
        self.meter = PowerMeter()
        self.behind = False
        self._latest: deque[Embedding] = deque()

    @property
    def anomaly(self) -> float | None:
        """The median over the latest second of windows."""
        return round(median(e.anomaly or 0.0 for e in self._latest), 3) if self._latest else None

    def project_new(self, waveforms: bool, prompt: bool) -> list[Event]:
        """The events of the windows that the latest samples complete."""
        segment, events = self._history.segments[-1], []
        if segment is not self.segment:
            events, self.segment = self.close_segment(waveforms), segment
        if self._projects_at_once(prompt):
            projector = self._projector_of(segment)
            if segment.end_s >= projector.next_end_s:
                events += self._project(projector, math.inf, waveforms)
        return events

    def next_window_s(self, prompt: bool) -> float:
        """`project_new` has nothing to give before the input reaches this time."""
        if not self._projects_at_once(prompt):
            return math.inf
        return self._projector.next_end_s if self._projector else 0.0

    def step(self, waveforms: bool, *, closing: bool = False) -> list[Event]:
        """Update the canceller's residuals, and project the windows that wait for a step."""
        method, events = self._scheduler.method, []
        if self.segment is None:
            return []
        if method.cancels and (waveforms or method.reads_residual):
            if self._residuals is None:
                self._residuals = Residuals(self._stream, method.grid, self.meter)
                self._settled_s = self.segment.start_s + SETTLING_S
            events = self._residuals.update(self.segment, waveforms, method.reads_residual, closing)
        else:
            self._residuals = None
        if self._scheduler.model and method.projects_at_steps(prompt=False):
            events += self._project(self._projector_of(self.segment), math.inf, waveforms)
        return events

    def close_segment(self, waveforms: bool) -> list[Event]:
        """The events that were waiting for later samples, which will never come."""
        events, self.segment = self.step(waveforms, closing=True), None
        return events

    def begin(self, time_s: float) -> None:
        """The first model has come, so all windows up to this time are late."""
        self.behind, self._late_until_s = True, time_s

    def catch_up(self, max_s: float, waveforms: bool) -> tuple[list[Event], float]:
        """Project about `max_s` of the late windows; returns their events, and how much it was."""
        segment = next((s for s in self._history.segments if s.end_s > self._caught_up_s), None)
        if segment is None:
            self.behind = False
            return [], 0.0
        from_s = max(self._caught_up_s, segment.start_s)
        self._caught_up_s = min(from_s + max(max_s, _LEAST_CATCH_UP_S), segment.end_s)
        until_s = math.inf if self._caught_up_s == segment.end_s else self._caught_up_s
        events = self._project(self._projector_of(segment), until_s, waveforms)
        return events, self._caught_up_s - from_s

    def waiting_s(self) -> list[tuple[float, float]]:
        """The spans of signal that no projected window covers yet."""
        segments, projector = self._history.segments, self._projector
        if projector is None or projector.segment not in segments:
            return [(segment.start_s, segment.end_s) for segment in segments]
        later = segments[segments.index(projector.segment) + 1 :]
        spans = [(segment.start_s, segment.end_s) for segment in later]
        return [(projector.covered_to_s, projector.segment.end_s), *spans]

    def _projects_at_once(self, prompt: bool) -> bool:
        scheduler = self._scheduler
        return scheduler.model is not None and not scheduler.method.projects_at_steps(prompt)

    def _projector_of(self, segment: Segment) -> Projector:
        if self._projector is None or self._projector.segment is not segment:
            method = self._scheduler.method
            self._projector = method.projector(self._stream, method.grid, segment, self._tracker)
        return self._projector

    def _project(self, projector: Projector, until_s: float, waveforms: bool) -> list[Event]:
        scheduler = self._scheduler
        assert scheduler.model is not None
        job = Job(
            scheduler.model,
            scheduler.number,
            scheduler.doubtful,
            until_s,
            self._late_until_s,
            settled_s=self._settled_s if scheduler.method.reads_residual else -math.inf,
            waveforms=waveforms and not scheduler.method.cancels,
            meter=None if self._residuals else self.meter,
        )
        events = projector.project(job)
        embeddings = [event for event in events if isinstance(event, Embedding)]
        self._latest += embeddings
        while self._latest and self._latest[0].time_s <= self._latest[-1].time_s - 1:
            self._latest.popleft()
        novelty = [e.novelty for e in embeddings if not {"late", "missing"} & set(e.flags)]
        self._scheduler.policy.drift.observe(np.array(novelty))
        return events
