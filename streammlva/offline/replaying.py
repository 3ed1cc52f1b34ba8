"""A recording through a processor: to its events, to a folder of results, or to a model."""

import logging
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import dropwhile
from pathlib import Path

import msgspec

from streammlva.clocks.chunk import Chunk, Mark
from streammlva.embedding.model import StreamModel
from streammlva.errors import InputError
from streammlva.offline.loop import run
from streammlva.offline.playback import RecordedRun, find_run
from streammlva.offline.summary import Summary, Tally
from streammlva.presets import find_preset
from streammlva.recordings.output import writer
from streammlva.recordings.output.staging import staged, sweep
from streammlva.recordings.source import Source
from streammlva.stream.events import End, Event, ModelEvent
from streammlva.stream.processor import Processor
from streammlva.stream.settings import Settings, for_rates, slowness
from streammlva.view.report import Report

log = logging.getLogger(__name__)

Input = Source | RecordedRun
Progress = Callable[[float, float | None], None]


@dataclass(frozen=True, kw_only=True)
class Replay:
    """How to replay any recording. It can be pickled, so that a worker may do the work."""

    open_source: Callable[[Path], Source]
    settings: Settings
    model: StreamModel | None = None
    report: bool = True
    annotations: bool = False
    residual: bool = False

    def run(self, path: Path, out: Path, progress: Progress | None = None) -> Summary:
        """Write the results into `out`, or raise InputError and leave it as it was.

        `progress` is told the stream time reached, and the recording's length if it has one.
        """
        if path.name in writer.FILES and path.resolve().parent == out.resolve():
            raise InputError(f"the results would overwrite {path}: give another --out")
        sweep(out)
        with open_input(path, self.open_source) as source, staged(out) as stage:
            stream = source.stream if isinstance(source, RecordedRun) else stream_name(path)
            summary = self._write(source, stream, stage, progress)
            writer.remove_earlier(out)
        return summary

    def _batches(self, source: Input, stream: str) -> tuple[Settings, Iterator[list[Event]]]:
        """The events as they come, and the settings that they are made with."""
        waveforms = self.report or self.residual
        if isinstance(source, RecordedRun):
            if self.model is None and self.settings in (Settings(), source.settings):
                return source.settings, source.replay(waveforms)
            log.warning("%s: using these settings, and not the daemon's", source.path)
        processor = Processor(
            source.rates,
            self.settings,
            stream=stream,
            model=self.model,
            labels=source.labels,
            waveforms=waveforms,
        )
        return self.settings, (events for _, events in run_source(source, processor))

    def _write(
        self, source: Input, stream: str, folder: Path, progress: Progress | None
    ) -> Summary:
        settings, batches = self._batches(source, stream)
        beats = find_preset(settings.preset).gives_beats
        if self.annotations and not beats:
            raise InputError("--annotations writes beats: add --preset fetal-ecg")
        tally, noted = Tally(), set()
        report = Report(
            stream, settings, rates=source.rates, labels=source.labels, units=source.units
        )
        with writer.EventWriter(
            folder,
            beats=beats,
            annotation_rate_hz=max(source.rates.values()) if self.annotations else None,
            residual=self.residual,
            labels=source.labels,
            units=source.units,
            start=source.start if isinstance(source, Source) else None,
            spans=source.spans if isinstance(source, Source) else (),
        ) as files:
            for events in batches:
                files.add(events)
                tally.add(events)
                for note in (n for e in events if isinstance(e, ModelEvent) for n in e.notes):
                    if note not in noted:
                        noted.add(note)
                        log.info("%s: %s", stream, note)
                if self.report:
                    report.add(events)
                if progress:
                    progress(tally.summary.duration_s, source.duration_s)
            if tally.summary.status == "failed":
                raise InputError(tally.summary.message)
        if self.report:
            report.write(folder / writer.REPORT)
        return tally.summary


def open_input(path: Path, open_source: Callable[[Path], Source]) -> Input:
    """A run that a daemon recorded, or else whatever `open_source` makes of the path."""
    return find_run(path) or open_source(path)


def stream_name(path: Path) -> str:
    """The file's name, with any bytes that are not text replaced."""
    name = path.absolute().name if path.is_dir() else path.stem
    return "default" if name in ("", "-") else name.encode(errors="replace").decode()


def run_source(
    source: Input, processor: Processor, start_s: float = 0.0
) -> Iterator[tuple[Chunk | Mark | None, list[Event]]]:
    """Each piece from `start_s` on, with the events that it completes; at the end, None."""

    def early(piece: Chunk | Mark) -> bool:
        return isinstance(piece, Mark) or (piece.index or 0) < start_s * source.rates[piece.sensor]

    # Whoever reads a recording's waveforms wants arrays.
    processor._out.arrays = True
    pieces = source.marked_chunks(slowness(source.rates.values()))
    return run(processor, dropwhile(early, pieces) if start_s else pieces)


def fit_source(source: Input, settings: Settings, start_s: float) -> tuple[StreamModel, float]:
    """Fit on the first usable reference batch from `start_s` on; also gives where that ends.

    The recording is read no further, and a shorter one is fitted on what there is.
    """
    if source.duration_s is not None and start_s >= source.duration_s > 0:
        raise InputError(f"the recording lasts {source.duration_s:g} s: give an earlier --start")
    settings = for_rates(settings, source.rates)
    at_once = msgspec.structs.replace(settings, warmup_s=settings.reference_s, swap_delay_s=0.0)
    processor = Processor(source.rates, at_once, labels=source.labels)
    batches = (events for _, events in run_source(source, processor, start_s))
    events = next(own for own in batches if processor.model or any(e.kind == "end" for e in own))
    if processor.model is None:
        errors = [event.error for event in events if isinstance(event, End) and event.error]
        raise InputError(errors[0] if errors else processor.status().message)
    end_s = max(event.requested_s for event in events if isinstance(event, ModelEvent))
    timing = {"warmup_s": settings.warmup_s, "swap_delay_s": settings.swap_delay_s}
    fitted = msgspec.structs.replace(processor.model.settings or settings, **timing)
    return replace(processor.model, settings=fitted), end_s
