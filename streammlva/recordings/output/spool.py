"""Samples that wait on disk, so that they can be read again in bounded memory."""

from collections.abc import Iterator, Sequence
from typing import IO

import numpy as np

from streammlva.recordings.track import BLOCK_VALUES, Block


class Spool:
    """Takes blocks in time order. A hole between them costs nothing.

    Attributes:
        length: The end of the last block.
    """

    def __init__(self, file: IO[bytes], channels: int) -> None:
        self._file, self._channels = file, channels
        self._runs: list[list[int]] = []
        self.length = 0

    def add(self, block: Block) -> None:
        """Samples before time 0, or that it has already, are passed over."""
        first = max(block.first, self.length)
        if first >= block.end:
            return
        if not self._runs or first > self.length:
            self._runs.append([first, first])
        self._runs[-1][1] = self.length = block.end
        self._file.seek(0, 2)
        self._file.write(np.asarray(block.samples[first - block.first :], float).tobytes())

    def read(self, columns: Sequence[int]) -> Iterator[Block]:
        step, position = max(1, BLOCK_VALUES // self._channels), 0
        for start, end in self._runs:
            for first in range(start, end, step):
                self._file.seek(position)
                data = self._file.read(8 * self._channels * min(step, end - first))
                position += len(data)
                yield Block(first, np.frombuffer(data).reshape(-1, self._channels)[:, columns])
