"""Gathers a stream's input and events into a `Result`."""

import math
import re
from collections.abc import Iterable

import numpy as np

from streammlva.clocks.chunk import Chunk, Mark
from streammlva.embedding.model import StreamModel
from streammlva.errors import InputError
from streammlva.offline.playback import RecordedRun
from streammlva.offline.result import Origin, Result
from streammlva.recordings.limits import is_mostly_gap
from streammlva.recordings.source import Source, Withheld
from streammlva.recordings.track import Annotation
from streammlva.stream.events import Embedding, End, Event, Marker, ModelEvent, Waveform
from streammlva.stream.settings import Settings
from streammlva.waveform.filters import SensorFilter, wait_s
from streammlva.waveform.grid import WindowGrid

# Samples as (n, channels), each run with the number of its first row.
Runs = list[tuple[int, np.ndarray]]
# Samples filtered at once, which bounds the memory of resampling.
_BLOCK = 4096


class Collector:
    """Takes events as they come."""

    def __init__(self, source: Source | RecordedRun, settings: Settings) -> None:
        self._source, self._settings = source, settings
        grid = WindowGrid.of(source.rates, settings)
        self._rates, self._delay_s = grid.rates, grid.delay_s
        # A daemon's recording counts samples as its senders did, and not along the stream.
        self._on_grid = isinstance(source, Source)
        filtered = bool(settings.band_hz or settings.notch_hz) or not self._on_grid
        self._changed = {
            name: filtered or rate != self._rates[name] for name, rate in source.rates.items()
        }
        self._inputs: dict[str, Runs] = {name: [] for name in self._rates}
        self._signals: dict[str, Runs] = {name: [] for name in self._rates}
        self._residuals: dict[str, Runs] = {name: [] for name in self._rates}
        # Masks of the samples that were withheld from the stream, and so were not cleaned.
        self._withheld: dict[str, Runs] = {name: [] for name in self._rates}
        self._events: list[Event] = []

    def add(self, chunk: Chunk | Mark | None, events: Iterable[Event]) -> None:
        if isinstance(chunk, Withheld):
            self._withheld[chunk.sensor].append((chunk.recorded.index or 0, chunk.mask))
            chunk = chunk.recorded
        if isinstance(chunk, Chunk):
            self._inputs[chunk.sensor].append((chunk.index or 0, chunk.samples))
        for event in events:
            if isinstance(event, Waveform):
                first = round(event.time_s * event.rate_hz)
                self._residuals[event.sensor].append((first, np.transpose(event.residual)))
                if self._changed[event.sensor]:
                    self._signals[event.sensor].append((first, np.transpose(event.signal)))
            else:
                self._events.append(event)

    def warnings(self) -> list[str]:
        """What the fits warned of, each kind once, with the part of the recording it concerns."""
        kinds: dict[tuple[str, str], list[ModelEvent]] = {}
        for event in self._events:
            if isinstance(event, ModelEvent) and event.message:
                kind = event.outcome, re.sub(r"\b\d[\d.]*", "", event.message)
                kinds.setdefault(kind, []).append(event)
        windows = [event for event in self._events if isinstance(event, Embedding)]
        texts = []
        for (outcome, _), fits in kinds.items():
            models = {fit.model for fit in fits}
            times_s = [window.time_s for window in windows if window.model in models]
            where = ""
            if outcome != "adopted":
                where = f"{len(fits)} fit(s) {outcome}, first at {fits[0].time_s:.0f} s: "
            elif 0 < len(times_s) < len(windows):
                share = len(times_s) / len(windows)
                where = f"in {share:.0%} of the windows, first at {times_s[0]:.0f} s, "
            texts.append(where + fits[0].message)
        return [end.warning for end in self._events if isinstance(end, End) and end.warning] + texts

    def result(self, model: StreamModel | None, warnings: list[str]) -> Result:
        pairs = {name: self._waveforms(name) for name in self._rates}
        windows = [event for event in self._events if isinstance(event, Embedding)]
        settings = (model and model.settings) or self._settings
        counts = {name: signal.shape[1] for name, (signal, _) in pairs.items()}
        return Result(
            signal={name: signal for name, (signal, _) in pairs.items()},
            residual={name: residual for name, (_, residual) in pairs.items()},
            rate_hz=self._rates,
            labels={
                name: self._source.labels[name] or [f"{name}_{k + 1}" for k in range(count)]
                for name, count in counts.items()
            },
            units={name: self._source.units[name] or [""] * n for name, n in counts.items()},
            time_s=np.array([window.time_s for window in windows]),
            common=np.reshape([window.common for window in windows], (-1, settings.n_common)),
            specific={
                name: np.reshape([w.specific[name] for w in windows], (-1, settings.n_specific))
                for name in (windows[0].specific if windows else self._rates)
            },
            novelty=np.array([window.novelty for window in windows]),
            anomaly=np.array([window.anomaly for window in windows], float),
            flags=[window.flags for window in windows],
            warnings=warnings,
            settings=settings,
            model=model,
            events=self._events,
            _origin=self._origin(),
        )

    def _origin(self) -> Origin:
        if isinstance(source := self._source, Source):
            return Origin(source.start, source.spans, source.header)
        markers = (event for event in self._events if isinstance(event, Marker))
        return Origin(spans=[Annotation(marker.time_s, marker.label) for marker in markers])

    def _waveforms(self, name: str) -> tuple[np.ndarray, np.ndarray]:
        """A sensor's signal and residual."""
        inputs = self._inputs.pop(name)
        channels = inputs[0][1].shape[1] if inputs else len(self._source.labels[name])
        runs = inputs if self._on_grid else self._signals[name]
        length = max((first + len(rows) for first, rows in runs), default=0)
        if is_mostly_gap(channels * sum(len(rows) for _, rows in runs), channels * length):
            raise InputError(
                f"sensor {name!r} spans {length / self._source.rates[name]:.3g} s, nearly all of "
                "it gaps, as if its clock leaps: process each stretch alone, or use `replay`"
            )
        signal = given = _filled(np.full((length, channels), np.nan), runs)
        withheld = _filled(np.zeros(given.shape, bool), self._withheld[name])
        if self._on_grid and self._changed[name]:
            step = self._source.rates[name] / self._rates[name]
            filtered = self._filtered(name, given)
            rows = (np.arange(math.ceil(length / step - 1e-6)) * step).astype(int)
            given, withheld = given[rows], withheld[rows]
            unseen = _filled(np.full(given.shape, np.nan), filtered)
            signal = np.where(withheld, unseen, _filled(unseen.copy(), self._signals[name]))
            signal[~np.isfinite(given)] = np.nan
        residual = np.where(withheld, signal, _filled(signal.copy(), self._residuals[name]))
        residual[~np.isfinite(given)] = np.nan
        return signal, residual

    def _filtered(self, name: str, samples: np.ndarray) -> Runs:
        """The filtered input, for the rows that no event covers, such as the first half window."""
        rate_hz = self._source.rates[name]
        own = SensorFilter(rate_hz, self._settings, 0, samples.shape[1])
        # The last value is held until the filters have given all that they delay.
        tail = math.ceil((self._delay_s + wait_s(rate_hz, self._settings)) * rate_hz) + 2
        blocks = [samples[at : at + _BLOCK] for at in range(0, len(samples), _BLOCK)]
        blocks.append(np.full((tail, samples.shape[1]), np.nan))
        rows = np.concatenate([own(block, ~np.isfinite(block)) for block in blocks])
        return [(round(-self._delay_s * self._rates[name]), rows)]


def _filled(array: np.ndarray, runs: Runs) -> np.ndarray:
    """The array with the runs written into it, as far as they lie within it."""
    for first, rows in runs:
        start, end = max(first, 0), min(first + len(rows), len(array))
        if start < end:
            array[start:end] = rows[start - first : end - first]
    return array
