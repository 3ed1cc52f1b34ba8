"""The outcome of a replay, as one row of a table."""

import csv
import statistics
from array import array
from collections.abc import Iterable
from pathlib import Path
from typing import Literal

import msgspec

from streammlva.recordings.output.tables import as_text
from streammlva.stream.events import Beat, Embedding, End, Event, Gap, ModelEvent, Status


class Summary(msgspec.Struct, kw_only=True):
    """The columns of `summary.csv`. `message` is the error, or the last model's warning."""

    recording: str = ""
    folder: str = ""
    status: Literal["done", "failed"] = "done"
    duration_s: float = 0.0
    embeddings: int = 0
    models: int = 0
    gaps: int = 0
    samples_used: int = 0
    samples_lost: int = 0
    fetal_beats: int = 0
    maternal_beats: int = 0
    fetal_bpm: float | None = None
    maternal_bpm: float | None = None
    message: str = ""


class Tally:
    """Sums up a stream's events."""

    def __init__(self) -> None:
        self.summary = Summary()
        self._rates_bpm = {"fetal": array("f"), "maternal": array("f")}

    def add(self, events: Iterable[Event]) -> None:
        summary = self.summary
        for event in events:
            match event:
                case Embedding():
                    summary.embeddings += 1
                case Beat():
                    summary.fetal_beats += event.source == "fetal"
                    summary.maternal_beats += event.source == "maternal"
                    if event.bpm is not None:
                        self._rates_bpm[event.source].append(event.bpm)
                case Gap():
                    summary.gaps += 1
                case ModelEvent():
                    summary.models += event.outcome == "adopted"
                case Status():
                    summary.duration_s, summary.message = event.time_s, event.message
                    summary.samples_used = sum(s.samples_used for s in event.sensors.values())
                    summary.samples_lost = sum(s.samples_lost for s in event.sensors.values())
                case End():
                    summary.fetal_bpm = _mean(self._rates_bpm["fetal"])
                    summary.maternal_bpm = _mean(self._rates_bpm["maternal"])
                    summary.message = "; ".join(filter(None, [event.warning, summary.message]))
                    if event.error:
                        summary.status, summary.message = "failed", event.error


def write_table(path: Path, summaries: Iterable[Summary]) -> None:
    with path.open("w", encoding="utf-8", errors="backslashreplace", newline="") as file:
        table = csv.writer(file, lineterminator="\n")
        table.writerow(Summary.__struct_fields__)
        for summary in summaries:
            cells = msgspec.structs.astuple(summary)
            table.writerow([as_text(cell) if isinstance(cell, str) else cell for cell in cells])


def _mean(rates_bpm: array) -> float | None:
    """Beats over time. A median would be one of bigeminy's two rates."""
    return round(statistics.harmonic_mean(rates_bpm), 1) if rates_bpm else None
