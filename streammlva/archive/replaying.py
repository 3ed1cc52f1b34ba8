"""One recording in, one folder of results out."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from pathlib import Path

from streammlva.archive.summary import Summary, Tally
from streammlva.errors import InputError
from streammlva.presets import find_preset
from streammlva.recordings.output import writer
from streammlva.recordings.output.staging import staged, sweep
from streammlva.recordings.source import Source
from streammlva.stream.events import Event
from streammlva.stream.model import StreamModel
from streammlva.stream.processor import Processor
from streammlva.stream.settings import Settings

Progress = Callable[[float, float | None], None]


@dataclass(frozen=True)
class Playback:
    """A stream's events in batches, and what the files need to know of it."""

    stream: str
    settings: Settings
    rates: Mapping[str, float]
    labels: Mapping[str, Sequence[str]]
    units: Mapping[str, Sequence[str]]
    duration_s: float | None
    batches: Iterator[list[Event]]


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
        with self._play(path) as playback:
            if self.annotations and not playback.settings.preset:
                raise InputError("--annotations writes beats: add --preset fetal-ecg")
            sweep(out)
            with staged(out) as stage:
                summary = self._write(playback, stage, progress)
                if (out / writer.EVENTS).exists():  # the rest of an earlier replay would mislead
                    for name in writer.FILES:
                        (out / name).unlink(missing_ok=True)
        return summary

    def _play(self, path: Path) -> AbstractContextManager[Playback]:
        return self._play_file(path, self.report or self.residual)

    @contextmanager
    def _play_file(self, path: Path, waveforms: bool) -> Iterator[Playback]:
        with self.open_source(path) as source:
            processor = Processor(
                source.rates,
                self.settings,
                stream=stream_name(path),
                preset=find_preset(self.settings.preset),
                model=self.model,
                labels=source.labels,
                waveforms=waveforms,
            )
            yield Playback(
                processor.stream,
                self.settings,
                source.rates,
                source.labels,
                source.units,
                source.duration_s,
                _process(source, processor),
            )

    def _write(self, playback: Playback, folder: Path, progress: Progress | None) -> Summary:
        tally = Tally()
        with writer.EventWriter(
            folder,
            beats=playback.settings.preset is not None,
            annotation_rate_hz=max(playback.rates.values()) if self.annotations else None,
            residual=self.residual,
            labels=playback.labels,
            units=playback.units,
        ) as files:
            for events in playback.batches:
                files.add(events)
                tally.add(events)
                if progress:
                    progress(tally.summary.duration_s, playback.duration_s)
            if tally.summary.status == "failed":
                raise InputError(tally.summary.message)
        return tally.summary


def stream_name(path: Path) -> str:
    """The file's name, with any bytes that are not text replaced."""
    name = path.absolute().name if path.is_dir() else path.stem
    return "default" if name in ("", "-") else name.encode(errors="replace").decode()


def _process(source: Source, processor: Processor) -> Iterator[list[Event]]:
    for chunk in source.chunks():
        processor.accept(chunk)
        yield processor.advance()
    yield processor.finish()
