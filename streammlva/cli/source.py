"""The flags that say how to read a recording, shared by every command that reads one."""

import logging
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

from streammlva.cli.options import with_flags

if TYPE_CHECKING:
    from streammlva.recordings.recording import Recording
    from streammlva.recordings.selection import Named
    from streammlva.recordings.source import Source

log = logging.getLogger(__name__)

FILE_HELP = "A recording, a folder of one file per sensor, or - for text on standard input."
SENSOR_HELP = "A sensor's channels: labels, globs or numbers from 1, with commas. Repeat it."


# Field, flag, type, placeholder, help.
_FLAGS = (
    ("sensors", "--sensor", list[str], "NAME=CHANNELS", SENSOR_HELP),
    ("others", "--with", list[Path], "FILE", "Another file of the same recording."),
    ("start_together", "--start-together", bool, None, "Ignore the files' start times."),
    ("rate_hz", "--rate", float, "HZ", "Sample rate of a file that states none."),
    ("time_column", "--time-column", str, "NAME", "Its label or number, or none."),
    ("time_unit", "--time-unit", str, "UNIT", "s, ms, us, ns, min, h or day."),
    ("time_axis", "--time-axis", int, "N", "An array's time axis, from 0."),
    ("header_row", "--header-row", int, "N", "The line that names the columns; 0 for none."),
    ("skip_rows", "--skip-rows", int, "N", "Read the table that follows the first N lines."),
    ("decimal", "--decimal", str, "MARK", "Decimal mark of text: . or ,"),
    ("encoding", "--encoding", str, "NAME", "Encoding of text, such as cp1251."),
)


@dataclass(frozen=True)
class Reading:
    """The flags' values. `hints` holds keywords of `open_recording`."""

    sensors: tuple[str, ...] = ()
    others: tuple[Path, ...] = ()
    hints: dict[str, Any] = field(default_factory=dict)


def with_reading(command: Callable[..., Any], without: Sequence[str] = ()) -> Callable[..., Any]:
    """Give a command the flags for reading files, in place of its `reading` parameter."""

    def convert(flags: dict[str, Any]) -> list[Reading]:
        sensors, others = tuple(flags.pop("sensors", None) or ()), tuple(flags.pop("others") or ())
        return [Reading(sensors, others, flags | {"start_together": bool(flags["start_together"])})]

    return with_flags(
        command, [own for own in _FLAGS if own[0] not in without], ["reading"], convert
    )


def open_files(path: Path, reading: Reading) -> "Recording":
    from streammlva.recordings.reader import open_recording

    return open_recording([path, *reading.others], **reading.hints)


def open_source(path: Path, reading: Reading, preset_name: str | None = None) -> "Source":
    """Open a recording and group its channels into sensors. Use the result in a `with`."""
    from streammlva.recordings.selection import listing
    from streammlva.recordings.source import Source

    recording = open_files(path, reading)
    sensors = pick_sensors(recording.channels, reading.sensors, preset_name)
    for name, own in sensors.items():
        if not reading.sensors:
            log.info("sensor %s: %s", name, listing(recording.channels, own))
        rates_hz = {recording.channels[i].rate_hz for i in own}
        if len(rates_hz) > 1:
            log.info("sensor %s: slower channels are interpolated to %g Hz", name, max(rates_hz))
    return Source(recording, sensors)


def pick_sensors(
    channels: Sequence["Named"], specs: Sequence[str], preset_name: str | None
) -> dict[str, list[int]]:
    """Each sensor's channels: by --sensor, else by the preset, else by the labels' own groups."""
    from streammlva.presets import find_preset
    from streammlva.recordings.selection import default_sensors, named_sensors

    if specs:
        return named_sensors(specs, channels)
    return default_sensors(channels, find_preset(preset_name).pick_leads)
