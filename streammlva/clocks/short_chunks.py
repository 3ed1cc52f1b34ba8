"""Joins short chunks that simply continue one another, since each costs more than its samples."""

from collections.abc import Mapping

import numpy as np

from streammlva.clocks.chunk import Chunk


class ShortChunks:
    """Holds chunks back while they cannot complete a step, and so could give no event."""

    def __init__(self) -> None:
        self._room: dict[str, int] = {}
        # Per sensor: the index, session and channels that a chunk has if it continues the last.
        self._expected: dict[str, tuple[int | None, str, int]] = {}
        # Per sensor, in the order of their latest chunks.
        self._held: dict[str, list[np.ndarray]] = {}

    def expect_after(self, chunk: Chunk, room: Mapping[str, int]) -> None:
        """Hold what follows this chunk, up to `room` samples of each sensor."""
        count, channels = chunk.samples.shape
        index = None if chunk.index is None else int(chunk.index) + count
        self._expected[chunk.sensor] = index, chunk.session, channels
        self._room = dict(room)

    def hold(self, sensor: str, rows: np.ndarray, index: int | None, session: str) -> bool:
        count, channels = rows.shape
        if not 0 < count < self._room.get(sensor, 0):
            return False
        if (index, session, channels) != self._expected.get(sensor) or isinstance(index, float):
            return False
        self._room[sensor] -= count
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
