"""What goes into a processor."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real

import numpy as np
from numpy.typing import ArrayLike

from streammlva.errors import InputError


@dataclass(frozen=True, slots=True)
class Chunk:
    """Consecutive samples of one sensor.

    Attributes:
        samples: (n, channels) floats.
        index: The sender's count of the first sample; None follows on from the last chunk.
        time_s: The first sample's time stamp, on a clock that the stream's sensors share, with
            any origin; None times samples by their count alone.
        session: Names one run of the sender. A new value means that its count started again.
        inferred: Whether `index` only counts the samples that were sent, for lack of a counter.
        continues: Whether the session began before this stream, which so has not lost the
            samples before its first.
    """

    sensor: str
    samples: np.ndarray
    index: int | None = None
    time_s: float | None = None
    session: str = ""
    inferred: bool = False
    continues: bool = False


@dataclass(frozen=True, slots=True)
class Mark:
    """A label for one moment: a sample of a sensor, a time stamp, or else the newest sample.

    Attributes:
        index: In the sender's count of that sensor; a fraction lies between two samples.
        time_s: On the clock that stamps the samples; if none does, from the stream's first sample.
        session: The run of the sender that `index` counts in; None for the present one.
    """

    label: str
    sensor: str | None = None
    index: float | None = None
    time_s: float | None = None
    session: str | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.label, str):
            raise InputError(f"a marker's label is text: give {str(self.label)[:40]!r}, in quotes")
        if self.label.encode(errors="replace").decode() != self.label:
            raise InputError(f"a marker's label is not valid Unicode: {self.label[:40]!a}")
        if self.index is not None and self.time_s is not None:
            raise InputError("a marker has one position: give index or time_s, not both")
        if self.index is not None and self.sensor is None:
            raise InputError("a marker's index counts the samples of one sensor: give sensor too")
        for name, value in (("index", self.index), ("time_s", self.time_s)):
            if value is not None and not (isinstance(value, Real) and abs(float(value)) <= 2**53):
                raise InputError(f"a marker's {name} cannot be {value!r}: give a number, or none")


def as_rows(sensor: str, samples: ArrayLike) -> np.ndarray:
    """A caller's samples as (n, channels) floats."""
    try:
        if isinstance(samples, np.ma.MaskedArray):
            samples = np.ma.filled(samples.astype(np.float64), np.nan)
        rows = np.asarray(samples, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise InputError(f"the samples of {sensor!r} are not an array of numbers") from error
    if rows.ndim == 2:
        return rows
    return rows.reshape(len(rows), math.prod(rows.shape[1:])) if rows.ndim else rows[None, None]


class Room(dict[str, int]):
    """Per sensor, the fewest further samples that complete anything: `Processor.samples_needed`."""

    def absorbs(self, sensor: str, count: int) -> bool:
        """Count these samples, and say whether they still complete nothing."""
        self[sensor] = self.get(sensor, 0) - count
        return self[sensor] > 0


class ShortChunks:
    """Joins chunks that can complete nothing, since each costs more than its samples do."""

    def __init__(self) -> None:
        self._room = Room()
        # Per sensor: the index, session and channels that a chunk has if it continues the last.
        self._expected: dict[str, tuple[int | None, str, int]] = {}
        # Per sensor, in the order of their latest chunks.
        self._held: dict[str, list[np.ndarray]] = {}

    def expect_after(self, chunk: Chunk, room: Mapping[str, int]) -> None:
        """Hold what follows this chunk, up to `room` samples of each sensor."""
        count, channels = chunk.samples.shape
        index = None if chunk.index is None else int(chunk.index) + count
        self._expected[chunk.sensor] = index, chunk.session, channels
        self._room = Room(room)

    def hold(self, sensor: str, rows: np.ndarray, index: int | None, session: str) -> bool:
        count, channels = rows.shape
        if (index, session, channels) != self._expected.get(sensor) or isinstance(index, float):
            return False
        if not (count and self._room.absorbs(sensor, count)):
            return False
        if index is not None:
            self._expected[sensor] = int(index) + count, session, channels
        self._held[sensor] = held = self._held.pop(sensor, [])
        held.append(rows.copy())
        return True

    def release(self) -> list[Chunk]:
        """What is held. The latest chunks stay apart: they tell how far each sensor lags."""
        self._room.clear()
        if not self._held:
            return []
        earlier, latest = [], []
        for sensor, (*before, last) in self._held.items():
            end, session, _ = self._expected[sensor]
            index = None if end is None else end - len(last)
            latest.append(Chunk(sensor, last, index, None, session))
            if before:
                rows = np.concatenate(before)
                index = None if index is None else index - len(rows)
                earlier.append(Chunk(sensor, rows, index, None, session))
        self._held = {}
        return earlier + latest
