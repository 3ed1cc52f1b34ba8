"""The filtered recent past of a stream between two breaks."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from streammlva.clocks.pieces import Aligned
from streammlva.stream.settings import Settings
from streammlva.waveform.filters import SensorFilter, filtered_rate
from streammlva.waveform.grid import WindowGrid
from streammlva.waveform.leads import MIN_SAMPLES, lead_faults
from streammlva.waveform.sample_buffer import SampleBuffer

# Bits of the quality mask, which has one byte for each sample of each channel.
MISSING = 1  # It was not a number.
LOST = 2  # It never arrived.
FAULTY = 4  # Its channel was faulty at the time.
DEAD = 8  # That fault was worse than clipping, and left no signal at all.
BRIDGED = 16  # It was part of a short loss, and is interpolated.
ABSENT = 32  # It is missing because its sensor had nothing, while the others went on.
# No sensor measures this much; the square of anything larger overflows single precision.
MAX_SAMPLE = 1e18


def unmeasured(mask: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Two masks: where a channel is dead, and where a sample is dead, missing or lost.

    A clipped channel is neither: between its clipped peaks it is as good as any.
    """
    return mask & DEAD > 0, mask & (DEAD | MISSING | LOST) > 0


@dataclass(frozen=True)
class Span:
    """Unbroken filtered signal: per sensor, the first sample's number and (n, channels) arrays."""

    first: dict[str, int]
    samples: dict[str, np.ndarray]
    mask: dict[str, np.ndarray]
    # From the same first samples, but ending earlier. Empty unless the embedder keeps them.
    residuals: dict[str, np.ndarray]

    def features(
        self, grid: WindowGrid, name: str, numbers: np.ndarray, extractor: Callable[..., np.ndarray]
    ) -> np.ndarray:
        """(windows, features) of one sensor."""
        starts = grid.starts(name, numbers) - self.first[name]
        rows = self.samples[name][starts[0] : starts[-1] + grid.lengths[name]]
        return extractor(rows, starts - starts[0], grid.lengths[name])

    def window_masks(
        self,
        grid: WindowGrid,
        numbers: np.ndarray,
        gains: Mapping[str, np.ndarray],
        across_channels: np.ufunc = np.bitwise_or,
    ) -> np.ndarray:
        """Per window, the quality bits of all its samples in the channels that have a gain."""
        masks = np.zeros(len(numbers), np.uint8)
        for name, gain in gains.items():
            first = max(0, int(numbers[0] * grid.hop_s * grid.rates[name]) - self.first[name])
            if np.count_nonzero(mask := self.mask[name][first:]):
                used = across_channels.reduce(mask[:, gain > 0], axis=1)
                cut = grid.cut(name, used[:, None], self.first[name] + first, numbers)
                masks |= np.bitwise_or.reduce(cut, axis=(1, 2))
        return masks

    def extents(self) -> dict[str, tuple[int, int]]:
        return {name: (at, at + len(self.samples[name])) for name, at in self.first.items()}

    def side_by_side(
        self, gains: Mapping[str, np.ndarray], first: int, end: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """Scaled samples and their mask, for sensors of one rate; both 0 in a channel left out."""
        rows = {name: slice(first - self.first[name], end - self.first[name]) for name in gains}
        gain = np.concatenate(list(gains.values()))
        samples = np.concatenate([self.samples[name][rows[name]] for name in gains], axis=1)
        mask = np.concatenate([self.mask[name][rows[name]] for name in gains], axis=1)
        return samples * gain, mask * (gain > 0)


class _Sensor:
    def __init__(self, rate_hz: float, settings: Settings, first: int, channels: int) -> None:
        self.decimation = rate_hz / filtered_rate(rate_hz, settings)
        self.filter = SensorFilter(rate_hz, settings, first, channels)
        self.raw = SampleBuffer(first, channels)
        self.raw_mask = SampleBuffer(first, channels, np.uint8)
        self.samples = SampleBuffer(self.filter.first, channels)
        self.mask = SampleBuffer(self.filter.first, channels, np.uint8)
        self.residual = SampleBuffer(self.filter.first, channels)
        self.filtered_to = self.checked_to = self.masked_to = first
        self.faults: dict[int, str] = {}
        self.faulty = np.zeros(channels, np.uint8)
        self.bridged: list[np.ndarray] = []  # the numbers of such samples, until they are filtered


class Segment:
    """Filters what is appended, and keeps it with its quality mask until told to forget."""

    def __init__(
        self, rates: Mapping[str, float], settings: Settings, grid: WindowGrid, opening: Aligned
    ) -> None:
        self._rates, self._grid = rates, grid
        self._sensors = {
            name: _Sensor(rate, settings, opening.first[name], opening.samples[name].shape[1])
            for name, rate in rates.items()
        }
        self.closed = False  # Whether no more residuals will come.
        self.start_s = self.end_s = min(opening.first[name] / rates[name] for name in rates)

    def append(self, piece: Aligned) -> None:
        """Take in samples; any that were skipped since the last piece are marked as lost."""
        for name, sensor in self._sensors.items():
            samples = piece.samples[name]
            if lost := piece.first[name] - sensor.raw.end:
                self.filter()
                sensor.raw.append(np.full((lost, samples.shape[1]), np.nan))
                self._filter(name, LOST)
            if name in piece.absent and len(samples):
                self.filter()
                sensor.raw.append(samples)
                self._filter(name, MISSING | ABSENT)
                continue
            if name in piece.bridged:
                sensor.bridged.append(sensor.raw.end + np.flatnonzero(piece.bridged[name]))
            sensor.raw.append(samples)
        self.end_s = piece.end_s

    def keep_residual(self, name: str, rows: np.ndarray) -> None:
        self._sensors[name].residual.append(rows)

    def can_bridge(self, piece: Aligned, longest_s: float) -> bool:
        """Whether the hole before `piece` is short enough for the filters to run through it."""
        return all(
            0 < piece.first[name] - sensor.raw.end <= longest_s * self._rates[name]
            for name, sensor in self._sensors.items()
        )

    def filter(self) -> None:
        """Bring the filtered signal up to date. Done on demand, as a call has a fixed cost."""
        for name, sensor in self._sensors.items():
            if sensor.filtered_to < sensor.raw.end:
                self._filter(name, MISSING)

    def _filter(self, name: str, bit: int) -> None:
        sensor = self._sensors[name]
        raw = sensor.raw.read(sensor.filtered_to, sensor.raw.end)
        missing = ~(np.abs(raw) < MAX_SAMPLE)
        mask = missing * np.uint8(bit)
        if sensor.bridged:
            mask[np.concatenate(sensor.bridged) - sensor.filtered_to] |= BRIDGED
            sensor.bridged, sensor.masked_to = [], sensor.raw.end
        sensor.raw_mask.append(mask)
        if spoilt := missing.any():
            raw[missing] = np.nan
            sensor.masked_to = sensor.raw.end
        samples = sensor.filter(raw, missing if spoilt else None)
        sensor.filtered_to = sensor.raw.end
        if len(samples):
            sensor.mask.append(self._mask_for(name, len(samples)) | sensor.faulty)
            sensor.samples.append(samples)

    def _mask_for(self, name: str, count: int) -> np.ndarray:
        sensor, step = self._sensors[name], self._sensors[name].decimation
        if sensor.masked_to <= sensor.mask.end * step:
            return np.zeros((count, 1), np.uint8)
        edges = np.ceil((sensor.mask.end + np.arange(count + 1)) * step).astype(np.int64)
        mask = sensor.raw_mask.read(edges[0], edges[-1])
        return np.bitwise_or.reduceat(mask, edges[:-1] - edges[0], axis=0)

    def check_leads(self) -> dict[str, dict[int, str]]:
        """Judge each channel on what came since it was last judged, and mask the faulty ones."""
        self.filter()
        for name, sensor in self._sensors.items():
            if sensor.raw.end - sensor.checked_to >= MIN_SAMPLES:
                self._check(name, sensor)
        return {name: sensor.faults for name, sensor in self._sensors.items()}

    def _check(self, name: str, sensor: _Sensor) -> None:
        rate_hz, step = self._rates[name], sensor.decimation
        raw = sensor.raw.read(sensor.checked_to, sensor.raw.end)
        # In frames and feature vectors, a constant or saturated entry is ordinary.
        sensor.faults = lead_faults(raw, rate_hz) if self._grid.lengths[name] > 1 else {}
        # A slow quantity may well rest at a bound, as rain and daylight do, so it is only named.
        clipped = FAULTY if rate_hz >= MIN_SAMPLES else 0
        sensor.faulty[:] = 0
        for channel, fault in sensor.faults.items():
            sensor.faulty[channel] = clipped if fault == "clipped" else FAULTY | DEAD
        mask = sensor.mask.read(math.ceil(sensor.checked_to / step), sensor.mask.end)
        mask[:] = mask & ~np.uint8(FAULTY | DEAD) | sensor.faulty
        sensor.checked_to = sensor.raw.end
        sensor.raw.forget_before(sensor.raw.end)
        sensor.raw_mask.forget_before(int(sensor.mask.end * step))

    def span(self, from_s: float = -math.inf, *, copy: bool = False) -> Span:
        """The filtered signal from a stream time on."""
        self.filter()
        span = Span({}, {}, {}, {})
        for name, sensor in self._sensors.items():
            first = math.floor(max(from_s * self._grid.rates[name], sensor.samples.start))
            samples = sensor.samples.read(first, sensor.samples.end)
            mask = sensor.mask.read(first, sensor.mask.end)
            span.first[name] = sensor.samples.end - len(samples)
            span.samples[name] = samples.copy() if copy else samples
            span.mask[name] = mask.copy() if copy else mask
            residual = sensor.residual.read(first, sensor.residual.end)
            span.residuals[name] = residual.copy() if copy else residual
        return span

    def newest(self, name: str, first: int, max_values: int) -> tuple[int, np.ndarray, np.ndarray]:
        """A first sample's number, the samples and their mask, as far as they are filtered.

        Unlike `span` it filters nothing, so looking cannot change a result's rounding.
        """
        sensor = self._sensors[name]
        end, most = sensor.samples.end, max(1, max_values // len(sensor.faulty))
        first = min(end, max(first, sensor.samples.start, end - most))
        return first, sensor.samples.read(first, end), sensor.mask.read(first, end)

    def forget_before(self, time_s: float) -> None:
        self.start_s = max(self.start_s, time_s)
        for name, sensor in self._sensors.items():
            first = math.floor(time_s * self._grid.rates[name])
            sensor.samples.forget_before(first)
            sensor.mask.forget_before(first)
            sensor.residual.forget_before(first)
