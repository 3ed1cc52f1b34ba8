"""Each sensor's part of a status event: faulty channels, counts of samples, explained power."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from statistics import fmean

import msgspec
import numpy as np

from streammlva.cleaning.stage import Residual
from streammlva.clocks.pieces import grid_count
from streammlva.clocks.synchronizer import Synchronizer
from streammlva.stream.events import Gap, SensorStatus
from streammlva.waveform.segment import LOST, MISSING

# The meter's sums fade by this factor with each status, so they describe about the last ten.
FADE = 0.9


@dataclass
class SensorHealth:
    """Adds to the clocks' totals what only the later stages know.

    Attributes:
        faults: Per sensor, what is wrong with each faulty channel.
        unprojected: Per sensor, the samples that were dropped before any window covered them.
    """

    stream: str
    clocks: Synchronizer
    rates: Mapping[str, float]
    labels: Mapping[str, Sequence[str]]
    faults: dict[str, dict[int, str]] = field(default_factory=dict)
    unprojected: Counter[str] = field(default_factory=Counter)

    def sensors(self, explained: Mapping[str, float]) -> dict[str, SensorStatus]:
        sensors = {}
        for name, sensor in self.clocks.sensors().items():
            labels = self.labels.get(name, ())
            sensors[name] = msgspec.structs.replace(
                sensor,
                samples_used=sensor.samples_used - self.unprojected[name],
                samples_lost=sensor.samples_lost + self.unprojected[name],
                explained=explained.get(name),
                bad_channels={
                    labels[channel] if channel < len(labels) else str(channel + 1): fault
                    for channel, fault in self.faults.get(name, {}).items()
                },
            )
        return sensors

    def count_dropped(
        self, spans: Sequence[tuple[float, float]], reason: str, lead_s: float = 0.0
    ) -> Iterator[Gap]:
        """Count and report signal that was dropped. The last gap lasts `lead_s` longer."""
        for start_s, end_s in spans:
            beyond_s = lead_s * (end_s == spans[-1][1])
            for name, sensor in self.clocks.sensors().items():
                rate = self.rates[name]
                samples = grid_count(end_s, rate) - grid_count(start_s, rate)
                # The grid holds more than was sent where a slow clock's samples were repeated.
                samples = min(samples, sensor.samples_used - self.unprojected[name])
                self.unprojected[name] += samples
                yield Gap(
                    stream=self.stream,
                    time_s=round(start_s, 9),
                    sensor=name,
                    duration_s=round(end_s + beyond_s - start_s, 9),
                    reason=reason,
                    samples=samples,
                )


def is_stalled(sensors: Mapping[str, SensorStatus]) -> bool:
    """Whether a sensor is silent, and no two remain that can go on without it."""
    return sum(sensor.state == "ok" for sensor in sensors.values()) < min(2, len(sensors))


class PowerMeter:
    def __init__(self) -> None:
        # Per sensor: the count of rows, and the (2, 2, columns) sums and sums of squares.
        self._sums: dict[str, tuple[float, np.ndarray]] = {}

    def add(self, piece: Residual) -> None:
        both = np.array([piece.source.T, piece.residual.T])
        if np.count_nonzero(piece.mask):
            both = both[..., ~(piece.mask & (MISSING | LOST)).any(axis=1)]
        sums = np.array([np.add.reduce(both, 2), np.vecdot(both, both)])
        count, before = self._sums.get(piece.sensor, (0.0, np.float64(0)))
        self._sums[piece.sensor] = count + both.shape[2], before + sums

    def fade(self) -> None:
        self._sums = {name: (FADE * n, FADE * sums) for name, (n, sums) in self._sums.items()}

    def explained(self) -> dict[str, float]:
        """From 0 to 1, the mean over each sensor's columns that vary."""
        shares = {}
        for name, (count, (sums, squares)) in self._sums.items():
            signal, residual = squares - np.square(sums) / max(count, 1e-300)
            if (varies := signal > 1e-12 * squares[0]).any():
                share = 1 - fmean((residual[varies] / signal[varies]).tolist())
                shares[name] = round(min(max(share, 0.0), 1.0), 3)
        return shares
