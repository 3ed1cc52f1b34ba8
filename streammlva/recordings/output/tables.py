"""The CSV files of a replay. Numbers keep every digit, so a table equals the events it holds."""

import csv
from typing import TextIO

from streammlva.stream.events import Beat, Embedding, Marker

BEAT_COLUMNS = ("time_s", "source", "emitted_s", "bpm", "quality")
MARKER_COLUMNS = ("time_s", "label")
_FORMULA_STARTS = ("=", "+", "-", "@")


def as_text(cell: str) -> str:
    """A cell that a spreadsheet shows, and does not calculate."""
    return f"'{cell}" if cell.lstrip().startswith(_FORMULA_STARTS) else cell


class EmbeddingsTable:
    """Takes its columns from the first embedding."""

    def __init__(self, file: TextIO) -> None:
        self._file = file
        self._sensors: list[str] | None = None

    def add(self, embedding: Embedding) -> None:
        if self._sensors is None:
            self._sensors = list(embedding.specific)
            csv.writer(self._file, lineterminator="\n").writerow(embedding_columns(embedding))
        numbers = [embedding.time_s, embedding.model, *embedding.common]
        for sensor in self._sensors:
            numbers += embedding.specific[sensor]
        numbers.append(embedding.novelty)
        cells = [*map(str, numbers), "|".join(embedding.flags), str(embedding.anomaly or "")]
        self._file.write(",".join(cells) + "\n")

    def finish(self) -> None:
        """A table without rows still needs a header, to be a table."""
        if self._sensors is None:
            self._file.write(",".join(embedding_columns(None)) + "\n")


class BeatsTable:
    def __init__(self, file: TextIO) -> None:
        self._rows = csv.writer(file, lineterminator="\n")
        self._rows.writerow(BEAT_COLUMNS)

    def add(self, beat: Beat) -> None:
        self._rows.writerow([beat.time_s, beat.source, beat.emitted_s, beat.bpm, beat.quality])


class MarkersTable:
    def __init__(self, file: TextIO) -> None:
        # Quoted always, since a carriage return alone would not be.
        self._rows = csv.writer(file, lineterminator="\n", quoting=csv.QUOTE_NONNUMERIC)
        file.write(",".join(MARKER_COLUMNS) + "\n")

    def add(self, marker: Marker) -> None:
        self._rows.writerow([marker.time_s, as_text(marker.label)])


def embedding_columns(embedding: Embedding | None) -> list[str]:
    coordinates = map(as_text, embedding.coordinate_names() if embedding else ())
    return ["time_s", "model", *coordinates, "novelty", "flags", "anomaly"]
