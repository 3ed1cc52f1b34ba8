"""The filtered recent past of a stream between two breaks."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from streammlva.stream.clocks.pieces import Aligned
from streammlva.stream.filters import SensorFilter
from streammlva.stream.leads import lead_faults
from streammlva.stream.settings import Settings
from streammlva.stream.tape import Tape
from streammlva.stream.windows import WindowGrid

# Marks on a sample: it was not a number; it never arrived; its channel was faulty at the time;
# that fault was worse than clipping, and left no signal at all.
MISSING, LOST, FAULTY, DEAD = 1, 2, 4, 8
# No sensor measures this much; the square of anything larger overflows single precision.
LARGEST_SAMPLE = 1e18


def doubtful_samples(marks: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Where a channel is dead, and where else too a sample is not a measurement.

    A clipped channel is neither: between its clipped peaks it is as good as any.
    """
    return marks & DEAD > 0, marks & (DEAD | MISSING | LOST) > 0


@dataclass(frozen=True)
class Stretch:
    """Unbroken filtered signal: per sensor, the first sample's number and (n, channels) arrays."""

    first: dict[str, int]
    samples: dict[str, np.ndarray]
    marks: dict[str, np.ndarray]

    def spans(self) -> dict[str, tuple[int, int]]:
        return {name: (at, at + len(self.samples[name])) for name, at in self.first.items()}

    def side_by_side(
        self, gains: Mapping[str, np.ndarray], first: int, end: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """Scaled samples and their marks, for sensors of one rate; both 0 in a channel left out."""
        rows = {name: slice(first - self.first[name], end - self.first[name]) for name in gains}
        gain = np.concatenate(list(gains.values()))
        samples = np.concatenate([self.samples[name][rows[name]] for name in gains], axis=1)
        marks = np.concatenate([self.marks[name][rows[name]] for name in gains], axis=1)
        return samples * gain, marks * (gain > 0)


class _Sensor:
    def __init__(self, rate_hz: float, settings: Settings, first: int, channels: int) -> None:
        self.filter = SensorFilter(rate_hz, settings, first, channels)
        self.raw = Tape(first, channels)
        self.raw_marks = Tape(first, channels, np.uint8)
        self.samples = Tape(self.filter.first, channels)
        self.marks = Tape(self.filter.first, channels, np.uint8)
        self.filtered_to = self.checked_to = self.marked_to = first
        self.faulty = np.zeros(channels, np.uint8)


class Segment:
    """Filters what is appended, marks doubtful samples, and keeps both until told to forget."""

    def __init__(
        self, rates: Mapping[str, float], settings: Settings, grid: WindowGrid, opening: Aligned
    ) -> None:
        self._rates, self._grid = rates, grid
        self._sensors = {
            name: _Sensor(rate, settings, opening.first[name], opening.samples[name].shape[1])
            for name, rate in rates.items()
        }
        self.start_s = self.end_s = min(opening.first[name] / rates[name] for name in rates)

    def append(self, piece: Aligned) -> None:
        """Take in samples; any that were skipped since the last piece are marked as lost."""
        for name, sensor in self._sensors.items():
            samples = piece.samples[name]
            if lost := piece.first[name] - sensor.raw.end:
                self.filter()
                sensor.raw.append(np.full((lost, samples.shape[1]), np.nan))
                self._filter(name, LOST)
            sensor.raw.append(samples)
        self.end_s = piece.end_s

    def can_bridge(self, piece: Aligned, longest_s: float) -> bool:
        """Whether the hole before `piece` is short enough for the filters to run through it."""
        return all(
            0 < piece.first[name] - sensor.raw.end <= longest_s * self._rates[name]
            for name, sensor in self._sensors.items()
        )

    def filter(self) -> None:
        """Bring the filtered signal up to date. Done on demand: it costs most per call."""
        for name, sensor in self._sensors.items():
            if sensor.filtered_to < sensor.raw.end:
                self._filter(name, MISSING)

    def _filter(self, name: str, mark: int) -> None:
        sensor = self._sensors[name]
        raw = sensor.raw.read(sensor.filtered_to, sensor.raw.end)
        missing = ~(np.abs(raw) < LARGEST_SAMPLE)
        sensor.raw_marks.append(missing * np.uint8(mark))
        if spoilt := missing.any():
            raw[missing] = np.nan
            sensor.marked_to = sensor.raw.end
        samples = sensor.filter(raw, missing if spoilt else None)
        sensor.filtered_to = sensor.raw.end
        if len(samples):
            sensor.marks.append(self._marks_for(name, len(samples)) | sensor.faulty)
            sensor.samples.append(samples)

    def _marks_for(self, name: str, count: int) -> np.ndarray:
        sensor, step = self._sensors[name], self._rates[name] / self._grid.rates[name]
        if sensor.marked_to <= sensor.marks.end * step:
            return np.zeros((count, 1), np.uint8)
        edges = np.ceil((sensor.marks.end + np.arange(count + 1)) * step).astype(np.int64)
        marks = sensor.raw_marks.read(edges[0], edges[-1])
        return np.bitwise_or.reduceat(marks, edges[:-1] - edges[0], axis=0)

    def check_leads(self) -> dict[str, dict[int, str]]:
        """Judge each channel on what came since the last check, and mark the faulty ones."""
        self.filter()
        faults = {}
        for name, sensor in self._sensors.items():
            rate_hz, step = self._rates[name], self._rates[name] / self._grid.rates[name]
            raw = sensor.raw.read(sensor.checked_to, sensor.raw.end)
            # In frames and feature vectors, a constant or saturated entry is ordinary.
            faults[name] = lead_faults(raw, rate_hz) if self._grid.lengths[name] > 1 else {}
            sensor.faulty[:] = 0
            for channel, fault in faults[name].items():
                sensor.faulty[channel] = FAULTY if fault == "clipped" else FAULTY | DEAD
            marks = sensor.marks.read(math.ceil(sensor.checked_to / step), sensor.marks.end)
            marks[:] = marks & (MISSING | LOST) | sensor.faulty
            sensor.checked_to = sensor.raw.end
            sensor.raw.forget_before(sensor.raw.end)
            sensor.raw_marks.forget_before(int(sensor.marks.end * step))
        return faults

    def stretch(self, from_s: float = -math.inf, *, copy: bool = False) -> Stretch:
        """The filtered signal from a stream time on."""
        self.filter()
        stretch = Stretch({}, {}, {})
        for name, sensor in self._sensors.items():
            first = math.floor(max(from_s * self._grid.rates[name], sensor.samples.start))
            samples = sensor.samples.read(first, sensor.samples.end)
            marks = sensor.marks.read(first, sensor.marks.end)
            stretch.first[name] = sensor.samples.end - len(samples)
            stretch.samples[name] = samples.copy() if copy else samples
            stretch.marks[name] = marks.copy() if copy else marks
        return stretch

    def forget_before(self, time_s: float) -> None:
        self.start_s = max(self.start_s, time_s)
        for name, sensor in self._sensors.items():
            first = math.floor(time_s * self._grid.rates[name])
            sensor.samples.forget_before(first)
            sensor.marks.forget_before(first)
