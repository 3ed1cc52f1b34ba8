"""Chooses a stream's stages, and passes its signal through them: cleaner, embedder, tracker."""

import math
from collections import deque
from collections.abc import Mapping, Sequence
from statistics import median
from typing import NamedTuple

import numpy as np

from streammlva.cleaning.sensors import SensorCleaners
from streammlva.cleaning.stage import Cleaned, CleaningStage, Residual
from streammlva.cleaning.templates.cleaner import TemplateCleaner
from streammlva.clocks.steps import SLOW_STEP_SAMPLES, STEP_S
from streammlva.embedding.envelopes import EnvelopeEmbedder
from streammlva.embedding.model import StreamModel
from streammlva.embedding.stage import Embedder
from streammlva.embedding.windows import WindowEmbedder
from streammlva.errors import InputError, option
from streammlva.stream.events import Embedding, Waveform
from streammlva.stream.fitting import Fitter, TemplateFitter
from streammlva.stream.health import PowerMeter
from streammlva.stream.outgoing import Outgoing
from streammlva.stream.preset import Preset, Tracker, check_hooks
from streammlva.stream.scheduler import Scheduler
from streammlva.stream.settings import Settings
from streammlva.waveform.grid import WindowGrid
from streammlva.waveform.history import History
from streammlva.waveform.segment import Segment

# With templates, calls cost more than samples do. Any longer, and a beat could not be told in 1 s.
TEMPLATE_STEP_S = 0.5
# Shorter pieces of the warm-up cost nearly as much as this one.
LEAST_CATCH_UP_S = 1.5
# Bounds the piece that one who first looks late in a warm-up gets.
MAX_PREVIEW_VALUES = 250_000


class Stages(NamedTuple):
    cleaner: CleaningStage
    embedder: Embedder
    tracker: Tracker
    fitter: Fitter
    step_s: float


def choose_stages(
    stream: str,
    rates: Mapping[str, float],
    settings: Settings,
    preset: Preset,
    start: StreamModel | None,
) -> Stages:
    """Check the stream, and make its stages."""
    if settings.preset != preset.settings.preset:
        raise InputError(
            f"the settings are for preset {settings.preset!r}, not for this one: leave them out, "
            "and change the preset's by keyword"
        )
    preset.check(rates, settings)
    grid = WindowGrid.of(rates, settings)
    check_hooks(preset, tracker := preset.tracker(stream, grid))
    templates = preset.has_templates or bool(start and start.dense)
    steered = settings.look_ahead_s is not None or settings.picks is not None or settings.bursts
    if steered and (templates or grid.frames):
        raise InputError(
            f"{'this preset is' if templates else 'frames are'} cleaned by the model: "
            f"leave out {option('look_ahead_s')}, {option('picks')} and {option('bursts')}"
        )
    for name in set(settings.picks or ()) - rates.keys():
        raise InputError(
            f"{option('picks')} names no sensor {name!r}: pick from {', '.join(rates)}"
        )
    if settings.look_ahead_s is not None and settings.look_ahead_s < grid.wait_s:
        raise InputError(
            f"{option('resample_hz')} alone holds a sample back for {grid.wait_s:.3g} s: "
            f"give at least that as {option('look_ahead_s')}, or a higher rate"
        )
    if not templates:
        cleaner = CleaningStage() if grid.frames else SensorCleaners(settings, grid)
        fitter = Fitter(settings, preset, grid)
        rate_hz = max(grid.rates.values())
        step_s = STEP_S if round(rate_hz, 1) >= 1 else SLOW_STEP_SAMPLES / rate_hz
        return Stages(cleaner, WindowEmbedder(settings, grid), tracker, fitter, step_s)
    embedder, fitter = EnvelopeEmbedder(settings, grid), TemplateFitter(settings, preset, grid)
    if start and start.dense is None:
        raise InputError(
            "this model has no specific window, which a preset needs too: "
            "fit one with `streammlva fit` and the same settings"
        )
    return Stages(TemplateCleaner(grid), embedder, tracker, fitter, TEMPLATE_STEP_S)


class Pipeline:
    """Runs the stages at each step, and between steps when one says that it is due.

    Attributes:
        segment: The one that input is being added to, until it is closed.
        meter: How much of each sensor's power is explained.
        behind: Whether windows from before the first model still wait.
        cleaned_s: Per sensor, the time up to which its residual has been given.
    """

    def __init__(
        self, stages: Stages, history: History, scheduler: Scheduler, outgoing: Outgoing
    ) -> None:
        self._cleaner, self._embedder, self._tracker, *_ = stages
        self._history, self._scheduler, self._outgoing = history, scheduler, outgoing
        self.segment: Segment | None = None
        self.meter, self.behind = PowerMeter(), False
        self._late_s = self._caught_up_s = -math.inf
        self.cleaned_s: dict[str, float] = {}
        # If the input goes on meanwhile, each step must gain on it.
        self._catch_up_s = max(LEAST_CATCH_UP_S, 3 * max(stages.step_s, stages.fitter.grid.hop_s))
        self._latest: deque[Embedding] = deque()
        self._previewed: dict[str, int] = {}

    @property
    def anomaly(self) -> float | None:
        """The median over the latest second of windows."""
        return round(median(e.anomaly or 0.0 for e in self._latest), 3) if self._latest else None

    def adopt(self, model: StreamModel, late_s: float | None = None) -> None:
        """Hand a model to the stages. If it is the first, the windows up to `late_s` waited."""
        self._cleaner.adopt(model)
        self._embedder.adopt(model, self._scheduler.fitter.grid)
        if late_s is not None:
            self.behind, self._late_s = True, late_s

    def due_s(self, prompt: bool) -> float:
        """`push` has nothing to give before the input reaches this time."""
        if (segment := self.segment) is None:
            return 0.0
        return min(self._cleaner.due_s(segment, prompt), self._embedder.due_s(segment))

    def push(self, prompt: bool) -> None:
        """The history has grown."""
        if (segment := self._history.segments[-1]) is not self.segment:
            self.flush()
            self.segment = segment
        if segment.end_s >= self._cleaner.due_s(segment, prompt):
            self._pass_on(segment, self._cleaner.push(segment))
        if segment.end_s >= self._embedder.due_s(segment) and not self.behind:
            self._embed(segment)

    def step(self) -> None:
        if segment := self.segment:
            self._pass_on(segment, self._cleaner.push(segment))
            if self.behind:
                self._late_s = segment.end_s
                self.catch_up(0.0)
            else:
                self._embed(segment)

    def flush(self) -> None:
        """Close the segment: give what was waiting for later samples, which will never come."""
        if segment := self.segment:
            self._pass_on(segment, self._cleaner.flush(segment))
            self.segment, segment.closed = None, True
            if not self.behind:
                self._embed(segment)

    def catch_up(self, max_s: float) -> float:
        """Work on about `max_s` of the signal that waited for the first model; returns how much."""
        segment = next((s for s in self._history.segments if s.end_s > self._caught_up_s), None)
        if segment is None:
            self.behind = False
            return 0.0
        from_s = max(self._caught_up_s, segment.start_s)
        self._caught_up_s = min(from_s + max(max_s, self._catch_up_s), segment.end_s)
        until_s = math.inf if self._caught_up_s == segment.end_s else self._caught_up_s
        self._pass_on(segment, self._cleaner.push(segment, until_s))
        self._embed(segment, until_s)
        self.behind = self._caught_up_s < self._history.segments[-1].end_s
        return self._caught_up_s - from_s

    def waiting_s(self) -> list[tuple[float, float]]:
        """The spans of signal that some stage has not yet dealt with."""
        cleaned_s = (
            self.cleaned_s.get(name, -math.inf) for name in self._scheduler.fitter.grid.rates
        )
        done_s, segments = min(self._embedder.done_s, *cleaned_s), self._history.segments
        return [(max(own.start_s, done_s), own.end_s) for own in segments if own.end_s > done_s]

    def preview(self) -> list[Waveform]:
        """The signal since the last call, while no residual can be given for want of a model."""
        if self._scheduler.model or isinstance(self._cleaner, SensorCleaners) or not self.segment:
            return []
        grid, events = self._scheduler.fitter.grid, list[Waveform]()
        for name in grid.rates:
            first, signal, mask = self.segment.newest(
                name, self._previewed.get(name, 0), MAX_PREVIEW_VALUES
            )
            if len(signal):
                self._previewed[name] = end = first + len(signal)
                piece = Residual(name, np.arange(first, end), signal, signal, signal[:, :0], mask)
                events += self._outgoing.runs(piece, grid)
        return events

    def _pass_on(self, segment: Segment, cleaned: Cleaned) -> None:
        for matched in cleaned.matched:
            assert self._scheduler.model is not None
            self._tracker.observe(matched.first, matched.separated, self._scheduler.model.knowledge)
        self._embedder.take(segment, cleaned)
        self._give(cleaned.residuals)

    def _give(self, residuals: Sequence[Residual]) -> None:
        grid = self._scheduler.fitter.grid
        for piece in (own for own in residuals if len(own.numbers)):
            end_s = float(piece.numbers[-1] + 1) / grid.rates[piece.sensor]
            self.cleaned_s[piece.sensor] = end_s - grid.delay_s
            self.meter.add(piece)
            self._outgoing.add_residual(piece, grid)

    def _embed(self, segment: Segment, until_s: float = math.inf) -> None:
        scheduler, latest = self._scheduler, self._latest
        for found in self._embedder.push(segment, until_s):
            state = scheduler.fitter.grid, scheduler.number, scheduler.doubtful, self._late_s
            latest += (events := self._outgoing.add_windows(found, *state))
            self._give(found.residuals)
            while latest[0].time_s <= latest[-1].time_s - 1:
                latest.popleft()
            novelty = [e.novelty for e in events if not {"late", "missing"} & set(e.flags)]
            scheduler.policy.drift.observe(np.array(novelty))
