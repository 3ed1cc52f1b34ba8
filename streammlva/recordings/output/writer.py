"""Sorts a stream's events into the files of an output folder."""

from collections.abc import Iterable, Mapping, Sequence
from contextlib import ExitStack
from pathlib import Path
from tempfile import TemporaryFile
from typing import IO, Self, TextIO

import msgspec

from streammlva.recordings.output.annotations import EXTENSIONS, RECORD, BeatAnnotations
from streammlva.recordings.output.residual import ResidualEdf
from streammlva.recordings.output.tables import BeatsTable, EmbeddingsTable, MarkersTable
from streammlva.recordings.track import Annotation, Start
from streammlva.stream.events import Beat, Embedding, Event, Marker, Waveform

EMBEDDINGS, EVENTS, BEATS = "embeddings.csv", "events.jsonl", "beats.csv"
MARKERS, RESIDUAL, REPORT = "markers.csv", "residual.edf", "report.html"
FILES = (
    *(EMBEDDINGS, EVENTS, BEATS, MARKERS, RESIDUAL, REPORT),
    *(f"{RECORD}.{extension}" for extension in EXTENSIONS.values()),
)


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
