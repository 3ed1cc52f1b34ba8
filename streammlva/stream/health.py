"""Each sensor's part of a status event: its faulty channels, and its count of samples."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field

import msgspec

from streammlva.clocks.pieces import grid_count
from streammlva.clocks.synchronizer import Synchronizer
from streammlva.stream.events import Gap, SensorStatus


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

    def count_dropped(self, spans: Iterable[tuple[float, float]], reason: str) -> Iterator[Gap]:
        """Count and report signal that was dropped before it was projected."""
        for start_s, end_s in spans:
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
                    duration_s=round(end_s - start_s, 9),
                    reason=reason,
                    samples=samples,
                )
