"""Keeps of the other sensors only what stands out from their usual level, such as blinks.

Between bursts there is then nothing to subtract, and nothing to learn from. That matters too: an
eye's electrode sees the brain through another coupling than the blink's.
"""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import maximum_filter1d, uniform_filter1d

from streammlva.cleaning.lesson import LEAST_SAMPLES
from streammlva.cleaning.memory import Tail
from streammlva.cleaning.whitening import bridged
from streammlva.waveform.periodicity import autocorrelate
from streammlva.waveform.sample_buffer import SampleBuffer

# A burst begins at the first multiple of a channel's median power, and is whole from the second.
# Those are about 4 and 5 standard deviations of Gaussian noise.
ONSET, WHOLE = 30.0, 60.0
# In widths: how far a burst's flanks reach, and the stretch whose mean is the level.
FLANK, LEVEL = 8, 128
# What is usual is measured on at most this many samples.
MAX_MEASURED = 2**15


@dataclass(frozen=True)
class Bursts:
    """What is usual for some channels.

    Attributes:
        width: The lag at which their autocorrelation has fallen to a half.
        usual: (channels, 1) the median of their power over that many samples.
    """

    width: int
    usual: np.ndarray

    @classmethod
    def of(cls, rows: np.ndarray) -> "Bursts":
        rows = bridged(rows, known := ~np.isnan(rows))
        longest = max(2, rows.shape[1] // LEVEL)
        # Drift would set the width. So it is measured off the level that bursts stand highest on.
        lengths = [4 * longest, *(n for n in (longest, longest // 4) if n >= LEAST_SAMPLES)]
        lags = autocorrelate(max((_off_level(rows, n) for n in lengths), key=_height), longest)
        lags = (lags / (lags[:, :1] + 1e-300)).sum(axis=0)
        width = int(np.append(lags > lags[0] / 2, False)[1:].argmin()) + 1
        power = _trailing(np.square(_off_level(rows, LEVEL * width)), width)
        usual = [np.median(p[k]) if k.any() else np.inf for p, k in zip(power, known, strict=True)]
        return cls(width, np.clip(usual, 1e-200, 1e200)[:, None])

    def keep(
        self, rows: np.ndarray, ahead: int, held: np.ndarray | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """The bursts of (c, n) rows, and their (n,) gate, by at most `ahead` later samples.

        Args:
            held: The rows without NaN, if a bridge over it would read the future.
        """
        width, flank = self.width, FLANK * self.width
        moving = _off_level(bridged(rows, ~np.isnan(rows)) if held is None else held, LEVEL * width)
        power = (_trailing(np.square(moving), width) / self.usual).max(axis=0)
        ahead = min(ahead, flank)
        share = np.append(np.clip((power - ONSET) / (WHOLE - ONSET), 0, 1), np.zeros(ahead))
        share = maximum_filter1d(share, ahead + flank, origin=(ahead + flank - 1) // 2)
        share = _trailing(share, max(1, ahead // 2))[ahead:]
        share *= share > 1e-9
        return np.where(np.isnan(rows), np.nan, moving * share), share


class LiveBursts:
    """Passes a signal and the bursts of the others on, `ahead` samples late."""

    def __init__(self, channels: int, other_channels: int, ahead: int) -> None:
        self._channels, self._ahead = channels, ahead
        self._rows, self._last = SampleBuffer(0, channels + 2 * other_channels), Tail(1)
        self._given, self._next_measure = 0, LEAST_SAMPLES
        self.bursts = Bursts(1, np.full((other_channels, 1), 1e200))

    def resume(self, bursts: Bursts, samples: int) -> None:
        """Keep what was measured on that many samples until half as many have come."""
        self.bursts, self._next_measure = bursts, max(LEAST_SAMPLES, samples // 2)

    def push(self, rows: np.ndarray) -> np.ndarray:
        """The signal and then the others, as (channels, n) rows. One more comes out: the gate."""
        others = rows[self._channels :]
        held = self._last(others, rows.shape[1], ~np.isnan(others))[:, 1:]
        self._rows.append(np.vstack([rows, held]).T)
        return self._give(self._rows.end - self._ahead)

    def flush(self) -> np.ndarray:
        return self._give(self._rows.end)

    def _give(self, limit: int) -> np.ndarray:
        channels, count = self._channels, len(self.bursts.usual)
        pieces = [np.zeros((channels + count + 1, 0))]
        while (start := self._given) < limit:
            self._given = end = min(limit, self._next_measure)
            first = max(self._rows.start, start - (LEVEL + 3 * FLANK) * self.bursts.width)
            rows = self._rows.read(first, end + self._ahead).T
            kept = self.bursts.keep(rows[channels:-count], self._ahead, rows[-count:])
            pieces.append(np.vstack([rows[:channels], *kept])[:, start - first : end - first])
            if end == self._next_measure:
                self._rows.forget_before(end - MAX_MEASURED)
                self.bursts = Bursts.of(self._rows.read(0, end).T[channels:-count])
                self._next_measure += min(end, MAX_MEASURED) // 2
        return np.hstack(pieces)


def _height(rows: np.ndarray) -> float:
    """How far the peaks of the most peaked row stand above its median power."""
    usual, peak = np.quantile(np.square(rows), [0.5, 0.997], axis=1)
    return (peak / (usual + 1e-6 * peak + 1e-300)).max()


def _trailing(rows: np.ndarray, length: int) -> np.ndarray:
    return uniform_filter1d(rows, length, mode="nearest", origin=(length - 1) // 2)


def _off_level(rows: np.ndarray, length: int) -> np.ndarray:
    return rows - _trailing(rows, length)
