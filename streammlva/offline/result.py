"""What `process` gives."""

import heapq
import math
import os
import textwrap
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from operator import attrgetter
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from streammlva.embedding.model import StreamModel
from streammlva.errors import InputError
from streammlva.recordings.output import writer
from streammlva.recordings.output.staging import staged
from streammlva.recordings.output.tables import BEAT_COLUMNS, MARKER_COLUMNS, embedding_columns
from streammlva.recordings.track import Annotation, MneHeader, Start, runs_of
from streammlva.stream.events import Embedding, Event, Waveform
from streammlva.stream.preset import find_preset
from streammlva.stream.settings import Settings
from streammlva.view.report import Report

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame

_GAP_COLUMNS = ("time_s", "sensor", "duration_s", "reason", "samples")
_PIECE_S = 1.0
_REPR_WIDTH = 88


class Origin(NamedTuple):
    """What the source said beside its samples, which exports carry on."""

    start: Start | None = None
    spans: Sequence[Annotation] = ()
    header: MneHeader | None = None


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """The separation of one recording. Each dict is by sensor.

    Attributes:
        signal: (n, channels) in the input's unit; row i is at i / `rate_hz[name]` seconds.
            Unless a filter or resampling was asked for, it is the input.
        residual: The cleaned signal: the same, less what the other sensors explain. Gaps are NaN.
        rate_hz: The sample rate of those two.
        labels: Each channel's label.
        units: Each channel's unit, or "".
        time_s: (m,) the centre of each window.
        common: (m, n_common) coordinates of what the sensors share.
        specific: (m, n_specific) coordinates of what each sensor sees alone.
        novelty: (m,) distance from the signal that the model learnt from; about 1 is usual.
        flags: Per window, a list of names such as "doubtful".
        warnings: Reasons to doubt the result, one line each.
        settings: Those that were used, with what `auto` chose.
        model: The last model; None if none could be fitted.
        events: Every event but the waveforms, in order.
        anomaly: (m,) like `novelty`, but against what has been normal, so a lasting fault keeps it
            high through refits.
    """

    signal: dict[str, np.ndarray]
    residual: dict[str, np.ndarray]
    rate_hz: dict[str, float]
    labels: dict[str, list[str]]
    units: dict[str, list[str]]
    time_s: np.ndarray
    common: np.ndarray
    specific: dict[str, np.ndarray]
    novelty: np.ndarray
    flags: list[list[str]]
    warnings: list[str]
    settings: Settings
    model: StreamModel | None
    events: list[Event]
    anomaly: np.ndarray = field(default_factory=lambda: np.zeros(0))
    _origin: Origin = field(default_factory=Origin)

    @cached_property
    def embeddings(self) -> "DataFrame":
        """One row for each window, with the columns of `embeddings.csv`."""
        from pandas import DataFrame

        windows = [event for event in self.events if isinstance(event, Embedding)]
        coordinates = np.hstack([self.common, *self.specific.values()]).T if windows else ()
        models, flags = [window.model for window in windows], list(map("|".join, self.flags))
        values = [self.time_s, models, *coordinates, self.novelty, flags, self.anomaly]
        columns = embedding_columns(windows[0] if windows else None)
        return DataFrame(dict(zip(columns, values, strict=True)))

    @cached_property
    def beats(self) -> "DataFrame":
        """One row for each heartbeat, with the columns of `beats.csv`."""
        return self._table("beat", BEAT_COLUMNS).astype({"time_s": float, "bpm": float})

    @cached_property
    def gaps(self) -> "DataFrame":
        """One row for each `gap` event."""
        return self._table("gap", _GAP_COLUMNS)

    @cached_property
    def markers(self) -> "DataFrame":
        """The time and label of each marker, such as a file's annotations."""
        return self._table("marker", MARKER_COLUMNS)

    @cached_property
    def explained(self) -> dict[str, np.ndarray]:
        """(channels,) the share of each channel's variance that was taken out, from 0 to 1."""
        shares = {}
        for name, signal in self.signal.items():
            own, left = (np.ma.masked_invalid(x).var(axis=0) for x in (signal, self.residual[name]))
            shares[name] = np.ma.filled(1 - left / own, 0.0).clip(0, 1)
        return shares

    @property
    def duration_s(self) -> float:
        """The length of the longest sensor's signal."""
        return max(len(self.signal[name]) / rate_hz for name, rate_hz in self.rate_hz.items())

    def plot(
        self, channels: str | Sequence[str] | None = None, span_s: tuple[float, float] | None = None
    ) -> "Figure":
        """Draw what was taken out, and then the scores or heart rates.

        Each channel gets its signal, residual and what was removed: whole, in detail, as spectra,
        and as the mean around the commonest marker. Zooming and panning redraw from the samples.
        The scatter plots have one dot for each window, at its first two common or specific
        coordinates. A cycle makes a ring.

        Args:
            channels: Labels of the channels to draw. By default one of each sensor: that from
                which most was taken out, or that which shows a fetus best.
            span_s: The start and end of the detail, in seconds. By default a typical stretch
                among those from which something was taken out.

        Returns:
            The matplotlib figure. Outside a notebook, call its `savefig`, or `pyplot.show()`.
        """
        from streammlva.offline.plotting import plot

        return plot(self, [channels] if isinstance(channels, str) else channels, span_s)

    def report(self, path: str | os.PathLike[str] = "report.html") -> Path:
        """Write the page that `replay` writes: one HTML file, which needs no network.

        Args:
            path: The file to write.

        Returns:
            That path.
        """
        title = self.events[-1].stream
        report = Report(
            title, self.settings, rates=self.rate_hz, labels=self.labels, units=self.units
        )
        time_of = attrgetter("time_s")
        waveforms = (self._waveforms(title, name) for name in self.signal)
        report.add(heapq.merge(*waveforms, sorted(self.events, key=time_of), key=time_of))
        report.write(Path(path))
        return Path(path)

    def save(self, folder: str | os.PathLike[str]) -> Path:
        """Write the files of `replay --residual`: all of them, or none.

        Args:
            folder: Made if need be. An earlier replay's files in it are replaced.

        Returns:
            That folder.
        """
        out, stream = Path(folder), self.events[-1].stream
        beats = any(event.kind == "beat" for event in self.events)
        with suppress(InputError):  # a preset that was given as an object has no name to find
            beats |= find_preset(self.settings.preset).gives_beats
        with staged(out) as stage:
            with writer.EventWriter(
                stage,
                beats=beats,
                residual=True,
                labels=self.labels,
                units=self.units,
                start=self._origin.start,
                spans=self._origin.spans,
            ) as files:
                files.add(self.events)
                for name in self.signal:
                    files.add(self._waveforms(stream, name))
            self.report(stage / writer.REPORT)
            writer.remove_earlier(out)
        return out

    def to_mne(self, *sensors: str) -> Any:
        """The residual as an MNE `Raw`, with markers and gaps as annotations.

        If MNE read the input, its channel types, positions and annotations are kept. To get a
        whole `Raw` back with only some channels changed, use `clean`.

        Args:
            *sensors: The sensors to take, which must share a rate; by default all.

        Returns:
            An `mne.io.RawArray`, in volts where the unit is known. Missing samples are 0 in it.
        """
        from streammlva.offline.mne_export import to_raw

        if unknown := [name for name in sensors if name not in self.signal]:
            raise InputError(f"there is no sensor {unknown[0]!r}: use one of {list(self.signal)}")
        return to_raw(self, sensors or tuple(self.signal), self._origin)

    def __repr__(self) -> str:
        settings, width = self.settings, max(map(len, self.signal))
        lines = [f"Result of {self.duration_s:.0f} s, preset {settings.preset}"]
        for name, signal in self.signal.items():
            low, high = (f"{f(self.explained[name], default=0):.0%}" for f in (min, max))
            share = low if low == high else f"{low} to {high}"
            channels = _counted(signal.shape[1], "channel")
            lines.append(
                f"  {name:{width}}  {channels} at {self.rate_hz[name]:g} Hz, {share} explained"
            )
        counts = [_counted(len(self.time_s), "window")]
        if self.model:
            counts[0] += f" of {settings.window_s:g} s"
        counts += [_counted(len(t), w) for w, t in (("gap", self.gaps), ("marker", self.markers))]
        lines.append(f"  {', '.join(counts)}")
        for source, own in self.beats.groupby("source"):
            rate = f", mean {1 / (1 / own.bpm).mean():.0f} bpm" if own.bpm.count() else ""
            lines.append(f"  {_counted(len(own), f'{source} beat')}{rate}")
        for text in self.warnings:
            lines += textwrap.wrap(f"  warning: {text}", _REPR_WIDTH, subsequent_indent="    ")
        lines.append("  See .residual, .embeddings, .plot() and .report()")
        return "\n".join(lines)

    def _table(self, kind: str, columns: Sequence[str]) -> "DataFrame":
        from pandas import DataFrame

        rows = [attrgetter(*columns)(event) for event in self.events if event.kind == kind]
        return DataFrame(rows, columns=list(columns))

    def _waveforms(self, stream: str, name: str) -> Iterator[Event]:
        rate_hz, signal, residual = self.rate_hz[name], self.signal[name], self.residual[name]
        step = math.ceil(_PIECE_S * rate_hz)
        for start, end in runs_of(np.isfinite(signal).any(axis=1)):
            for first in range(start, end, step):
                rows = slice(first, min(first + step, end))
                yield Waveform(
                    stream=stream,
                    time_s=first / rate_hz,
                    sensor=name,
                    rate_hz=rate_hz,
                    signal=signal[rows].T.tolist(),
                    residual=residual[rows].T.tolist(),
                )


def _counted(count: int, what: str) -> str:
    return f"{count:,} {what}{'s' * (count != 1)}"
