"""The CSV files of a replay. Numbers keep every digit, so a table equals the events it holds."""

import csv
from collections.abc import Iterable
from typing import TextIO

from streammlva.stream.events import Beat, Embedding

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
            csv.writer(self._file, lineterminator="\n").writerow(_columns(embedding))
        numbers = [embedding.time_s, embedding.model, *embedding.common]
        for sensor in self._sensors:
            numbers += embedding.specific[sensor]
        numbers.append(embedding.novelty)
        self._file.write(f"{','.join(map(str, numbers))},{'|'.join(embedding.flags)}\n")

    def finish(self) -> None:
        """A table without rows still needs a header, to be a table."""
        if self._sensors is None:
            self._file.write("time_s,model,novelty,flags\n")


class BeatsTable:
    def __init__(self, file: TextIO) -> None:
        self._rows = csv.writer(file, lineterminator="\n")
        self._rows.writerow(["time_s", "source", "emitted_s", "bpm", "quality"])

    def add(self, beat: Beat) -> None:
        self._rows.writerow([beat.time_s, beat.source, beat.emitted_s, beat.bpm, beat.quality])


def _columns(embedding: Embedding) -> Iterable[str]:
    groups = {"common": embedding.common}
    for sensor, coordinates in embedding.specific.items():
        name = as_text(sensor)
        while name in groups:
            name = f"sensor_{name}"
        groups[name] = coordinates
    numbered = [f"{name}_{k}" for name, own in groups.items() for k in range(1, len(own) + 1)]
    return ["time_s", "model", *numbered, "novelty", "flags"]
