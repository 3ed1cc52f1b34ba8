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
# Items are summed in runs of this many, by a product of matrices. If each has fewer values than the
# first, a recursive filter is quicker, and if more than the second, a plain loop.
RUN, NARROW, WIDE = 32, 64, 512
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
        rows, last = items.reshape(len(items), -1), start.ravel()
        if len(rows) > RUN and rows.shape[1] < NARROW:
            initial = np.broadcast_to(last, rows[:1].shape)
            return lfilter([0, 1], [1, -self._decay], rows, 0, initial)[0].reshape(items.shape)
        sums = np.empty(rows.shape, rows.dtype)
        if rows.shape[1] < WIDE:
            fading = _fading(self._decay)
            for first in range(0, len(rows), RUN):
                count = len(run := rows[first : first + RUN])
                faded = fading[: count + 1, 1 : count + 1] @ run + fading[: count + 1, :1] * last
                sums[first : first + count], last = faded[:-1], faded[-1]
        else:
            sums[0] = last
            for number in range(1, len(rows)):
                np.multiply(sums[number - 1], self._decay, out=sums[number])
                sums[number] += rows[number - 1]
        return sums.reshape(items.shape)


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
    ages = np.arange(RUN + 1)[:, None] - np.arange(RUN + 1)
    return np.tril(decay ** ages.clip(0))


def in_blocks(rows: np.ndarray, size: int = BLOCK) -> np.ndarray:
    """A (blocks, c, size) view of (c, n) rows."""
    return rows.reshape(len(rows), -1, size).transpose(1, 0, 2)


def in_rows(blocks: np.ndarray) -> np.ndarray:
    return blocks.transpose(1, 0, 2).reshape(blocks.shape[1], -1)
