"""Where the sliding windows lie on each sensor's samples."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np

from streammlva.stream.settings import PAPER_HOP_S, PAPER_WINDOW_S, Settings
from streammlva.waveform.filters import design, filtered_rate, wait_s

# A fit needs this many windows, and this many window lengths of signal, to see any structure.
MIN_WINDOWS = 100
MIN_WINDOW_LENGTHS = 12
# A window that is not given has at least this many samples of the slowest sensor.
MIN_CHOSEN_SAMPLES = 8
# Windows that are worked on at once; it bounds the memory that catching up takes.
BATCH_WINDOWS = 256


@dataclass(frozen=True)
class WindowGrid:
    """Window number k starts at stream time k * hop_s, on every sensor.

    Attributes:
        rates: Each sensor's rate after filtering.
        lengths: Samples in each sensor's window.
        delay_s: The filters' delay, which is taken out of every reported time.
        wait_s: How long the slowest resampler holds a sample back.
    """

    rates: dict[str, float]
    lengths: dict[str, int]
    hop_s: float
    window_s: float
    delay_s: float
    wait_s: float

    @classmethod
    def of(cls, input_rates: Mapping[str, float], settings: Settings) -> Self:
        rates = {name: filtered_rate(rate, settings) for name, rate in input_rates.items()}
        window_s, hop_s = settings.window_s, settings.hop_s
        # Until they are chosen, these only set how long the warm-up must be.
        if window_s is None:
            window_s = max(PAPER_WINDOW_S, MIN_CHOSEN_SAMPLES / min(rates.values()))
        if hop_s is None:
            hop_s = max(window_s * PAPER_HOP_S / PAPER_WINDOW_S, 1 / min(rates.values()))
        lengths = {name: max(1, round(window_s * rate)) for name, rate in rates.items()}
        delays = {name: design(rate, settings)[1] for name, rate in rates.items()}
        fastest = max(rates, key=rates.__getitem__)
        hop_s = max(1, round(hop_s * rates[fastest])) / rates[fastest]
        wait = max(wait_s(rate, settings) for rate in input_rates.values())
        window_s = lengths[fastest] / rates[fastest]
        return cls(rates, lengths, hop_s, window_s, delays[fastest], wait)

    @property
    def frames(self) -> bool:
        """Whether each sample is a window of its own, as a video frame is."""
        return max(self.lengths.values()) == 1

    @property
    def waveform_shape(self) -> tuple[float, int, int]:
        """The rate, and the window and hop in samples, where all sensors have one rate."""
        rate_hz = max(self.rates.values())
        return rate_hz, max(self.lengths.values()), round(self.hop_s * rate_hz)

    def starts(self, sensor: str, numbers: np.ndarray) -> np.ndarray:
        return np.floor(numbers * self._hop(sensor) + 0.5).astype(np.int64)

    def within(self, extents: Mapping[str, tuple[int, int]]) -> range:
        """The windows that lie whole between each sensor's first and end sample."""
        first = max(self._first_from(name, start) for name, (start, _) in extents.items())
        end = min(
            self._first_from(name, end - self.lengths[name] + 1)
            for name, (_, end) in extents.items()
        )
        return range(first, max(first, end))

    def centres_s(self, numbers: np.ndarray) -> np.ndarray:
        half_s = (self.window_s - 1 / max(self.rates.values())) / 2
        return np.round(numbers * self.hop_s + half_s - self.delay_s, 9)

    def cut(self, sensor: str, rows: np.ndarray, first: int, numbers: np.ndarray) -> np.ndarray:
        """(windows, channels, length) from (n, channels) rows that begin at sample `first`."""
        index = (self.starts(sensor, numbers) - first)[:, None] + np.arange(self.lengths[sensor])
        return rows[index].transpose(0, 2, 1)

    def _hop(self, sensor: str) -> float:
        return self.hop_s * self.rates[sensor]

    def _first_from(self, sensor: str, sample: int) -> int:
        hop = self._hop(sensor)
        number = math.ceil((sample - 0.5) / hop) - 1
        # The same rounding as in `starts` decides, so that the two never disagree.
        while math.floor(number * hop + 0.5) < sample:
            number += 1
        return number


class WindowCursor:
    """Gives the number of each whole window once, in order."""

    def __init__(self, grid: WindowGrid) -> None:
        self.grid, self._next = grid, 0

    @property
    def covered_to_s(self) -> float:
        return (self._next - 1) * self.grid.hop_s + self.grid.window_s if self._next else 0.0

    def next_end_s(self, from_s: float) -> float:
        """No new window of the signal that begins at `from_s` is whole before this time."""
        grid = self.grid
        # Windows are rounded to whole samples, and so may end this much early.
        slack_s = sum(1 / rate_hz for rate_hz in set(grid.rates.values()))
        return max(self._next * grid.hop_s, from_s) + grid.window_s + grid.wait_s - slack_s

    def batches(
        self, extents: Mapping[str, tuple[int, int]], until_s: float
    ) -> Iterator[np.ndarray]:
        """The new windows between each sensor's first and end sample that end by `until_s`."""
        grid, whole = self.grid, self.grid.within(extents)
        end = whole.stop
        if until_s < math.inf:
            end = min(end, math.floor((until_s - grid.window_s) / grid.hop_s) + 1)
        for first in range(max(self._next, whole.start), end, BATCH_WINDOWS):
            self._next = min(first + BATCH_WINDOWS, end)
            yield np.arange(first, self._next)


def reciprocal(values: np.ndarray) -> np.ndarray:
    """One over each value; but 0, the gain of a channel that is left out, stays 0."""
    return np.divide(1, values, out=np.zeros_like(values), where=values > 0)
