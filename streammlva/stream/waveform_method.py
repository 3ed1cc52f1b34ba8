"""The waveform method: templates give a residual signal, whose envelope is then embedded."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np

from streammlva.cleaning.templates.fitting import fit_waveforms
from streammlva.cleaning.templates.model import WaveformModel
from streammlva.cleaning.templates.separator import Separator
from streammlva.embedding.anomaly import Baseline
from streammlva.embedding.model import StreamModel
from streammlva.embedding.reference import Reference
from streammlva.errors import InputError
from streammlva.manifold.alignment import align
from streammlva.stream.events import Event, Waveform
from streammlva.stream.method import Method
from streammlva.stream.preset import Tracker
from streammlva.stream.projector import Job, Projector
from streammlva.waveform.covariance import impute
from streammlva.waveform.grid import MIN_WINDOW_LENGTHS, WindowGrid, reciprocal
from streammlva.waveform.sample_buffer import SampleBuffer
from streammlva.waveform.segment import BRIDGED, LOST, Segment, Span, unmeasured

# Sliding a neighbour, and an envelope, mean nothing in a shorter window.
MIN_SAMPLES = 32


class WaveformProjector(Projector):
    """A window's embedding waits until the residual around it fills the specific window."""

    def __init__(self, stream: str, grid: WindowGrid, segment: Segment, tracker: Tracker) -> None:
        super().__init__(stream, grid, segment, tracker)
        self._rate_hz, self._length, self._hop = grid.waveform_shape
        self._separator = Separator(self._length, self._hop)
        self._residual: SampleBuffer | None = None
        # Per window that waits: its quality mask, novelty, anomaly and common coordinates.
        self._waiting = SampleBuffer(0, 0)

    def _project_windows(self, span: Span, numbers: np.ndarray, job: Job) -> list[Event]:
        model, starts = _waveform_model(job.model), numbers * self._hop
        first, end = int(starts[0]), int(starts[-1]) + self._length
        samples, mask = span.side_by_side(job.model.gains, first, end)
        dead, unknown = unmeasured(mask)
        signal = impute(samples, dead, model.signal_covariance)
        found, common, novelty = self._separator.separate(model.mlva, model.matcher, signal, starts)

        done = slice(self._separator.offset, self._separator.offset + len(found.residual))
        residual = impute(found.residual, unknown[done], model.residual_covariance)
        first += done.start
        found = replace(found, residual=residual, bridged=(mask[done] & BRIDGED).any(axis=1))
        self._tracker.observe(first, found, job.model.knowledge)
        if self._residual is None:
            self._residual = SampleBuffer(first, signal.shape[1])
            self._waiting = SampleBuffer(int(numbers[0]), 3 + common.shape[1])
        self._residual.append(residual)
        masks = self._window_masks(span, numbers, job.model)
        baseline, names = job.model.baseline, list(job.model.gains)
        anomaly = baseline(span, self._grid, names, numbers) if baseline else novelty
        self._waiting.append(np.column_stack([masks, novelty, anomaly, common @ model.rotation]))

        events = self._ready_embeddings(self._residual, job)
        for name, own in zip(job.model.gains, model.matcher.layout.sensors, strict=True):
            if job.meter:
                job.meter.add(name, found.signal[:, own], residual[:, own])
        if job.waveforms:
            events += self._waveforms(first, samples[done], residual, job.model)
        return events

    def _ready_embeddings(self, buffer: SampleBuffer, job: Job) -> list[Event]:
        model, waiting = _waveform_model(job.model), self._waiting
        size = model.envelopes[0].length + 1
        numbers = np.arange(waiting.start, waiting.end)
        starts = numbers * self._hop + (self._length - size) // 2
        ready = int((starts + size <= buffer.end).sum())
        rows = waiting.read(waiting.start, waiting.start + ready)
        waiting.forget_before(waiting.start + ready)
        masks, numbers, starts = rows[:, 0].astype(np.uint8), numbers[:ready], starts[:ready]
        given = (starts >= buffer.start) & (masks & LOST == 0)
        residual, starts = buffer.read(buffer.start, buffer.end), starts[given] - buffer.start
        buffer.forget_before(buffer.end - size - self._hop)
        if not len(starts):
            return []
        specific = dict(zip(job.model.gains, model.specific(residual, starts), strict=True))
        job = replace(job, late_until_s=job.late_until_s - size / 2 / self._rate_hz)
        common, scores = rows[given, 3:], rows[given, 1:3].T
        return list(self._embeddings(job, numbers[given], masks[given], common, specific, *scores))

    def _waveforms(
        self, first: int, signal: np.ndarray, residual: np.ndarray, model: StreamModel
    ) -> Iterator[Waveform]:
        sensors = _waveform_model(model).matcher.layout.sensors
        for (name, gain), own in zip(model.gains.items(), sensors, strict=True):
            scale = reciprocal(gain)
            yield Waveform(
                stream=self._stream,
                time_s=round(first / self._rate_hz - self._grid.delay_s, 9),
                sensor=name,
                rate_hz=self._rate_hz,
                signal=(signal[:, own] * scale).T.tolist(),
                residual=(residual[:, own] * scale).T.tolist(),
            )


def _waveform_model(model: StreamModel | None) -> WaveformModel:
    assert model is not None and model.dense is not None
    return model.dense


@dataclass(frozen=True)
class WaveformMethod(Method):
    projector = WaveformProjector
    # Calls cost more than the samples do. Any longer, and a beat could not be told within 1 s.
    step_s = 0.5

    def __post_init__(self) -> None:
        rate_hz, length, hop = self.grid.waveform_shape
        if self.settings.band_hz is None:
            raise InputError("templates need signals without offsets: set --band too")
        if (slowest_hz := min(self.grid.rates.values())) != rate_hz:
            raise InputError(
                f"a specific window needs all sensors at one rate: set --resample {slowest_hz:g}"
            )
        if min(length, self._specific_s * rate_hz) < MIN_SAMPLES:
            raise InputError(
                f"with a specific window, both windows need {MIN_SAMPLES} samples: make "
                f"--window and --specific-window at least {MIN_SAMPLES / rate_hz:.3g}"
            )
        if 2 * hop > length:
            raise InputError("with a specific window, --hop may be half of --window at most")

    @property
    def _specific_s(self) -> float:
        return self.settings.specific_window_s or 0.0

    @property
    def needed_s(self) -> float:
        # The fit takes its windows at any shift, so the hop does not matter.
        return MIN_WINDOW_LENGTHS * max(self.grid.window_s, self._specific_s / 2)

    def projects_at_steps(self, prompt: bool) -> bool:
        return not prompt

    def start_from(self, model: StreamModel) -> StreamModel:
        if model.dense is None:
            raise InputError(
                "this model has no specific window, which a preset needs too: "
                "fit one with `streammlva fit` and the same settings"
            )
        return super().start_from(model)

    def fit(
        self, reference: Reference, gains: Mapping[str, np.ndarray], previous: StreamModel | None
    ) -> tuple[StreamModel, list[np.ndarray]]:
        rate_hz, length, hop = self.grid.waveform_shape
        signal, channels = reference.signal(gains), {name: len(g) for name, g in gains.items()}
        signal = replace(signal, low_hz=(self.settings.band_hz or [None])[0])
        if self.preset.has_templates:
            layout, view_names = self.preset.layout(channels, signal, length)
        else:
            # A stream that started from a version-1 model goes on with that model's layout.
            layout, view_names = _waveform_model(previous).matcher.layout, list(channels)
        model, separated, batch = fit_waveforms(
            signal,
            layout,
            view_names,
            hop=hop,
            envelope_length=round(self._specific_s * rate_hz),
            n_common=self.settings.n_common,
            n_specific=self.settings.n_specific,
        )
        learnt = previous.knowledge if previous else None
        state = self.preset.learn(channels, layout, signal.clean, separated, learnt)
        baseline = Baseline.after(previous.baseline if previous else None, reference, gains, ())
        return StreamModel(model.mlva, dense=model, knowledge=state, baseline=baseline), batch

    def align(
        self, model: StreamModel, previous: StreamModel, batch: list[np.ndarray]
    ) -> StreamModel:
        new, old = _waveform_model(model), _waveform_model(previous)
        maps = [
            align(own, earlier, [envelopes]) if own and earlier else own
            for own, earlier, envelopes in zip(new.maps, old.maps, batch[1:], strict=True)
        ]
        return replace(model, dense=replace(align(new, old, batch[:1]), maps=maps))
