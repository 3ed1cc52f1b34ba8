"""What a stage carries from one piece of signal to the next.

A piece may end in an unfinished block. That part is given again with the next piece, so each
class here moves on by the finished part alone, and the cut of the chunks changes nothing.
"""

import math
from functools import cache

import numpy as np
from scipy.signal import lfilter

# Whatever is learnt sample by sample is learnt in blocks of this many.
BLOCK = 8
# Up to this many items are summed by one product of matrices, which spares a live piece its calls.
SHORT_PIECE = 32
_ALL = np.array(True)


class Memory:
    """Exponentially fading sums along the first axis.

    Args:
        both_ways: Whether later items count too, as they may in a whole recording.
    """

    def __init__(self, length: float, both_ways: bool = False) -> None:
        self._decay, self._both_ways = math.exp(-1 / length), both_ways
        self.sums = np.zeros(())

    def __call__(self, items: np.ndarray, finished: int) -> np.ndarray:
        """For each item, the sum of the others. An item has no say in its own."""
        sums = self._before(items, self.sums)
        if finished:
            self.sums = self._decay * sums[finished - 1] + items[finished - 1]
        if self._both_ways:
            sums += self._before(items[::-1], np.zeros(()))[::-1]
        return sums

    def _before(self, items: np.ndarray, start: np.ndarray) -> np.ndarray:
        if (count := len(items)) <= SHORT_PIECE:
            fading = _fading(self._decay)[:count]
            sums = (fading[:, 1 : count + 1] @ items.reshape(count, -1)).reshape(items.shape)
            return sums + fading[:, 0].reshape(-1, *[1] * (items.ndim - 1)) * start
        if items[0].size < 256:
            initial = np.broadcast_to(start, items[:1].shape)
            return lfilter([0, 1], [1, -self._decay], items, axis=0, zi=initial)[0]
        sums = np.empty(items.shape, items.dtype)
        sums[0] = start
        for number in range(1, len(items)):
            np.multiply(sums[number - 1], self._decay, out=sums[number])
            sums[number] += items[number - 1]
        return sums


class Tail:
    """Puts the last `length` finished samples in front of a piece; at first, its first sample."""

    def __init__(self, length: int) -> None:
        self._length = length
        self._rows: np.ndarray | None = None

    def __call__(self, rows: np.ndarray, finished: int, known: np.ndarray = _ALL) -> np.ndarray:
        """A sample that is not `known` repeats the one before it."""
        if self._rows is None:
            self._rows = np.nan_to_num(rows[..., :1]).repeat(self._length, axis=-1)
        joined = np.concatenate([self._rows, rows], axis=-1)
        if not known.all():
            places = np.where(known, np.arange(rows.shape[-1]) + 1, 0)
            last = self._length - 1 + np.maximum.accumulate(places, axis=-1)
            last = np.broadcast_to(last, rows.shape)
            joined[..., self._length :] = np.take_along_axis(joined, last, axis=-1)
        self._rows = joined[..., finished : finished + self._length].copy()
        return joined


@cache
def _fading(decay: float) -> np.ndarray:
    """What is left at each item of the sum before the first, and then of each earlier item."""
    ages = np.arange(SHORT_PIECE)[:, None] - np.arange(SHORT_PIECE + 1)
    return np.tril(decay ** ages.clip(0))


def in_blocks(rows: np.ndarray, size: int = BLOCK) -> np.ndarray:
    """A (blocks, c, size) view of (c, n) rows."""
    return rows.reshape(len(rows), -1, size).transpose(1, 0, 2)


def in_rows(blocks: np.ndarray) -> np.ndarray:
    return blocks.transpose(1, 0, 2).reshape(blocks.shape[1], -1)
