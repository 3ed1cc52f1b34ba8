"""Delimited text."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from streammlva.errors import InputError
from streammlva.recordings.hints import Hints
from streammlva.recordings.track import Block, Contents, Track


def read_text(path: Path, hints: Hints) -> Contents:
    with path.open() as file:
        labels = [label.strip() for label in file.readline().split(",")]
        values = np.loadtxt(file, delimiter=",", ndmin=2)
    rate_hz = hints.rate_hz
    if labels[0].lower().startswith("time"):
        rate_hz = rate_hz or round((len(values) - 1) / (values[-1, 0] - values[0, 0]), 6)
        labels, values = labels[1:], values[:, 1:]
    if rate_hz is None:
        raise InputError(f"{path} has no time column and states no rate: give --rate HZ")

    def read(columns: Sequence[int]) -> Iterator[Block]:
        yield Block(0, values[:, columns])

    units = [""] * len(labels)
    track = Track(labels=labels, units=units, rate_hz=rate_hz, length=len(values), read=read)
    return Contents(format="text", tracks=[track])
