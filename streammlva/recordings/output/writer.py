"""Sorts a stream's events into the files of an output folder."""

import logging
from array import array
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import ExitStack
from pathlib import Path
from tempfile import TemporaryFile
from typing import IO, Self, TextIO

import msgspec
import numpy as np

from streammlva.recordings.output.edf import write_edf
from streammlva.recordings.output.spool import Spool
from streammlva.recordings.output.tables import BeatsTable, EmbeddingsTable, MarkersTable
from streammlva.recordings.reader import assemble
from streammlva.recordings.track import Annotation, Block, Contents, Start, Track
from streammlva.stream.events import Beat, Embedding, Event, Marker, Waveform

EMBEDDINGS, EVENTS, BEATS = "embeddings.csv", "events.jsonl", "beats.csv"
MARKERS, RESIDUAL, REPORT = "markers.csv", "residual.edf", "report.html"
RECORD = "beats"
# The Computing in Cardiology 2013 challenge named its fetal annotations so.
EXTENSIONS = {"fetal": "fqrs", "maternal": "mqrs"}
FILES = (
    *(EMBEDDINGS, EVENTS, BEATS, MARKERS, RESIDUAL, REPORT),
    *(f"{RECORD}.{extension}" for extension in EXTENSIONS.values()),
)
_END_OF_FILE = b"\0\0"
log = logging.getLogger(__name__)


def remove_earlier(folder: Path) -> None:
    """The rest of an earlier replay's files would mislead."""
    if (folder / EVENTS).exists():
        for name in FILES:
            (folder / name).unlink(missing_ok=True)


class EventWriter:
    """Writes as events come. Leaving the `with` block without an error completes the files.

    Args:
        beats: Whether the stream can have beats; their table is then written even if it has none.
        annotation_rate_hz: Also write beats as WFDB annotations, counted at this rate.
        residual: Also write the `waveform` events' residual as EDF, with `labels` and `units`.
        start: When stream time 0 was, and `spans` the source's annotations, for that EDF.
    """

    def __init__(
        self,
        folder: Path,
        *,
        beats: bool = False,
        annotation_rate_hz: float | None = None,
        residual: bool = False,
        labels: Mapping[str, Sequence[str]] | None = None,
        units: Mapping[str, Sequence[str]] | None = None,
        start: Start | None = None,
        spans: Sequence[Annotation] = (),
    ) -> None:
        self._folder = folder
        self._encode = msgspec.json.Encoder().encode
        self._annotations = BeatAnnotations(annotation_rate_hz) if annotation_rate_hz else None
        self._residual = None
        self._markers: MarkersTable | None = None
        with ExitStack() as files:
            self._files = files
            self._events = files.enter_context((folder / EVENTS).open("wb"))
            self._embeddings = EmbeddingsTable(self._table(EMBEDDINGS))
            self._beats = BeatsTable(self._table(BEATS)) if beats else None
            if residual:
                self._residual = ResidualEdf(
                    self._scratch_file, labels or {}, units or {}, start, spans
                )
            self._files = files.pop_all()

    def _table(self, name: str) -> TextIO:
        file = (self._folder / name).open("w", encoding="utf-8", newline="")
        return self._files.enter_context(file)

    def _scratch_file(self) -> IO[bytes]:
        return self._files.enter_context(TemporaryFile(dir=self._folder))

    def add(self, events: Iterable[Event]) -> None:
        for event in events:
            if isinstance(event, Embedding):
                self._embeddings.add(event)
            elif isinstance(event, Waveform):
                if self._residual:
                    self._residual.add(event)
            else:
                self._events.write(self._encode(event) + b"\n")
                if isinstance(event, Beat) and self._beats:
                    self._beats.add(event)
                if isinstance(event, Beat) and self._annotations:
                    self._annotations.add(event)
                if isinstance(event, Marker):
                    self._markers = self._markers or MarkersTable(self._table(MARKERS))
                    self._markers.add(event)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, error_type: type[BaseException] | None, *_: object) -> None:
        with self._files:
            if error_type is not None:
                return
            self._embeddings.finish()
            if self._annotations:
                self._annotations.write(self._folder)
            if self._residual:
                self._residual.write(self._folder / RESIDUAL)


class BeatAnnotations:
    """Beats as WFDB annotation files. Samples count at `rate_hz` from the recording's start."""

    def __init__(self, rate_hz: float) -> None:
        self._rate_hz = rate_hz
        self._samples = {source: array("q") for source in EXTENSIONS}

    def add(self, beat: Beat) -> None:
        self._samples[beat.source].append(max(0, round(beat.time_s * self._rate_hz)))

    def write(self, folder: Path) -> None:
        import wfdb

        for source, samples in self._samples.items():
            if not samples:  # wfdb reads an empty file, but will not write one
                (folder / f"{RECORD}.{EXTENSIONS[source]}").write_bytes(_END_OF_FILE)
                continue
            wfdb.wrann(
                RECORD,
                EXTENSIONS[source],
                np.sort(samples),
                symbol=["N"] * len(samples),
                fs=self._rate_hz,
                write_dir=str(folder),
            )


class ResidualEdf:
    """The residual waveform as EDF. Its scale is known only at the end, so samples wait on disk.

    Sample 0 is at stream time 0, so the file lines up with the recording it came from.
    """

    def __init__(
        self,
        new_file: Callable[[], IO[bytes]],
        labels: Mapping[str, Sequence[str]],
        units: Mapping[str, Sequence[str]],
        start: Start | None,
        spans: Sequence[Annotation],
    ) -> None:
        self._new_file, self._labels, self._units = new_file, labels, units
        self._start, self._spans = start, spans
        self._sensors: dict[str, tuple[Spool, Track]] = {}

    def add(self, waveform: Waveform) -> None:
        name, count = waveform.sensor, len(waveform.residual)
        if name not in self._sensors:
            spool = Spool(self._new_file(), count)
            track = Track(
                labels=list(self._labels.get(name) or (f"{name}_{k + 1}" for k in range(count))),
                units=list(self._units.get(name) or [""] * count),
                rate_hz=waveform.rate_hz,
                length=0,
                read=spool.read,
                start=self._start,
                group=name,
            )
            self._sensors[name] = spool, track
        spool, track = self._sensors[name]
        spool.add(Block(round(waveform.time_s * track.rate_hz), np.transpose(waveform.residual)))
        track.length = spool.length

    def write(self, path: Path) -> None:
        if not (tracks := [track for _, track in self._sensors.values() if track.length]):
            log.warning("no window was projected, so there is no %s", path.name)
            return
        contents = Contents(format="residual", tracks=tracks, annotations=lambda: [*self._spans])
        for text in write_edf(path, assemble({"": contents}, {}, True), "residual of "):
            log.warning("%s: %s", path.name, text)
