"""Finds the labelled records under a folder, laid out as PhysioNet has them or in any other way."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import wfdb

from streammlva.presets.fetal_ecg import pick_leads
from streammlva.recordings.reader import open_recording
from streammlva.recordings.source import Source

SETS = ("CinC 2013", "ADFECGDB", "NIFECGDB")
# NIFECGDB has no fetal labels of its own; those in `*.fetal.txt` cover this span.
ALGORITHM_SPAN_S = (40.0, 100.0)
# Signal read past the labelled span, so that its last beats are announced as a stream would.
RUN_ON_S = 3.0


@dataclass(frozen=True)
class Record:
    dataset: str
    name: str
    rate_hz: float
    sensors: dict[str, np.ndarray]
    fetal_beats_s: np.ndarray
    span_s: tuple[float, float]


def labelled(folder: Path) -> Iterator[Path]:
    """The label files. An EDF's `.qrs` beats are fetal only where there is a scalp lead."""
    yield from sorted(folder.rglob("*.fqrs"))
    for path in sorted(folder.rglob("*.edf.qrs")):
        with open_recording([path.with_suffix("")]) as recording:
            if any("direct" in channel.label.casefold() for channel in recording.channels):
                yield path
    yield from sorted(folder.rglob("*.fetal.txt"))


def read(labels: Path) -> Record:
    name = labels.name.split(".")[0]
    dataset = SETS[[".fqrs", ".qrs", ".txt"].index(labels.suffix)]
    recording = open_recording([labels.with_name(name + (".hea", ".edf")[dataset != SETS[0]])])
    with Source(recording, pick_leads([c.label for c in recording.channels])) as source:
        chunks = list(source.chunks(60.0))
    rate_hz = source.rates["abdomen"]
    if dataset == "NIFECGDB":
        beats_s, span_s = np.loadtxt(labels), ALGORITHM_SPAN_S
    else:
        beats_s = wfdb.rdann(str(labels.with_suffix("")), labels.suffix[1:]).sample / rate_hz
        span_s = (0.0, source.duration_s)
    count = round((span_s[1] + RUN_ON_S) * rate_hz)
    sensors = {
        sensor: np.concatenate([c.samples for c in chunks if c.sensor == sensor])[:count]
        for sensor in source.rates
    }
    return Record(dataset, name, rate_hz, sensors, beats_s, span_s)
