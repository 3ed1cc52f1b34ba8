"""pyPhotometry's .ppd: the length of a JSON header, that header, then 16-bit words.

A word's upper 15 bits are an analog sample, and its lowest is a digital input. The signals take
turns. From version 1.1, a pulsed mode follows each word with one taken while the light was off.
"""

import json
import re
from collections.abc import Iterator, Sequence
from datetime import UTC, datetime
from pathlib import Path

import numpy as np

from streammlva.errors import InputError
from streammlva.recordings.hints import Hints
from streammlva.recordings.track import BLOCK_VALUES, Block, Contents, Start, Track

_MAX_SIGNALS = 8


def read_ppd(path: Path, hints: Hints) -> Contents:
    try:
        with path.open("rb") as file:
            header = json.loads(file.read(int.from_bytes(file.read(2), "little")))
            offset = file.tell()
        analog, digital = (int(header.get(f"n_{own}_signals", 2)) for own in ("analog", "digital"))
        if not 0 <= digital <= analog <= _MAX_SIGNALS or not analog:
            raise ValueError(f"{analog} analog and {digital} digital signals")
        volts = np.resize(np.array(header["volts_per_division"], float), analog)
        rate_hz, mode = float(header["sampling_rate"]), str(header["mode"])
        version = [int(number) for number in re.findall(r"\d+", str(header.get("version")))]
        date = datetime.fromisoformat(header["date_time"]).replace(tzinfo=UTC)
    except (ValueError, KeyError, TypeError, AttributeError) as error:
        raise InputError(f"{path} has no pyPhotometry header ({error}): copy it again") from None
    words = 2 if version >= [1, 1] and "pulsed" in mode else 1
    row_bytes = 2 * words * analog
    length, spare = divmod(path.stat().st_size - offset, row_bytes)

    def read(columns: Sequence[int]) -> Iterator[Block]:
        step = BLOCK_VALUES // analog
        with path.open("rb") as file:
            file.seek(offset)
            for first in range(0, length, step):
                data = file.read(min(step, length - first) * row_bytes)
                stored = np.frombuffer(data, "<u2").reshape(-1, analog, words)
                levels = (stored >> 1).astype(float)
                lit = (levels[..., 0] - levels[..., 1:].sum(axis=2)) * volts
                yield Block(first, np.c_[lit, stored[:, :digital, 0] & 1][:, columns])

    track = Track(
        labels=[f"analog_{k + 1}" for k in range(analog)]
        + [f"digital_{k + 1}" for k in range(digital)],
        units=["V"] * analog + [""] * digital,
        rate_hz=rate_hz,
        length=length,
        read=read,
        start=Start(date.timestamp(), "date"),
        auxiliary=frozenset(range(analog, analog + digital)),
    )
    contents = Contents(format="pyPhotometry", tracks=[track] * (length > 0), notes=[mode])
    if spare:
        contents.warnings.append(f"cut off within a sample: read the {length} whole ones")
    return contents
