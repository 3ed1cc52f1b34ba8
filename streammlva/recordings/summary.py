"""What was understood of a recording, as plain data and as text for a terminal."""

from collections.abc import Mapping, Sequence
from datetime import UTC, datetime, timedelta
from typing import Any

from streammlva.recordings.recording import Recording
from streammlva.recordings.selection import full_label
from streammlva.recordings.track import Contents, Start

_GAPS_SHOWN = 5


def summarize(recording: Recording, sensors: Mapping[str, Sequence[int]]) -> dict[str, Any]:
    """Channels are numbered from 1, and times count from the recording's first sample."""
    return {
        "files": [_file(name, contents) for name, contents in recording.files.items()],
        "duration_s": _rounded(recording.duration_s),
        "channels": [_channel(recording, i) for i in range(len(recording.channels))],
        "gaps": _gaps(recording),
        "sensors": {name: [i + 1 for i in own] for name, own in sensors.items()},
    }


def _file(name: str, contents: Contents) -> dict[str, Any]:
    return {
        "path": name,
        "format": contents.format,
        "start": _moment(min(track.start or Start() for track in contents.tracks)),
        "time_column": contents.time_column,
        "lines": contents.lines,
        "notes": contents.notes,
        "warnings": contents.warnings,
    }


def _channel(recording: Recording, i: int) -> dict[str, Any]:
    channel = recording.channels[i]
    track = channel.track
    return {
        "number": i + 1,
        "label": full_label(channel),
        "rate_hz": channel.rate_hz,
        "unit": channel.unit,
        "samples": None if track.length is None else track.length - track.gaps.samples,
        "start_s": _rounded(recording.offsets_s[track]),
        "duration_s": None if track.length is None else _rounded(track.length / track.rate_hz),
        "gap_count": track.gaps.count,
        "auxiliary": channel.auxiliary,
        "bad": channel.bad,
        "types": list(channel.kinds),
    }


def _gaps(recording: Recording) -> list[dict[str, Any]]:
    numbers: dict[tuple[float, float], list[int]] = {}
    for number, channel in enumerate(recording.channels, 1):
        for first, length in channel.track.gaps.listed:
            time_s = recording.offsets_s[channel.track] + first / channel.rate_hz
            gap = (round(time_s, 6), round(length / channel.rate_hz, 6))
            numbers.setdefault(gap, []).append(number)
    return [
        {"time_s": time_s, "duration_s": duration_s, "channels": own}
        for (time_s, duration_s), own in sorted(numbers.items())
    ]


def _rounded(seconds: float | None) -> float | None:
    return None if seconds is None else round(seconds, 6)


def _moment(start: Start) -> str | None:
    if start.clock == "elapsed":
        return None
    moment = datetime.fromtimestamp(0, UTC) + timedelta(seconds=round(start.seconds, 6))
    return (moment.replace(tzinfo=None) if start.clock == "date" else moment.time()).isoformat()


def as_text(summary: Mapping[str, Any]) -> str:
    facts = []
    for file in summary["files"]:
        facts.append(("file", f"{file['path']} ({file['format']})"))
        facts += [(key.replace("_", " "), file[key]) for key in ("start", "time_column")]
        facts.append(("lines", _lines(file["lines"])))
        facts += [("note", note) for note in file["notes"]]
    duration_s = summary["duration_s"]
    facts.append(("length", "unknown (a pipe)" if duration_s is None else f"{duration_s:.10g} s"))
    facts += [("" if at else "gaps", line) for at, line in enumerate(_gap_lines(summary))]
    picked = [f"{name}={_numbers(own)}" for name, own in summary["sensors"].items()]
    facts.append(("sensors", " ".join(picked) or "choose them with --sensor NAME=CHANNELS"))
    table = [("#", "channel", "rate (Hz)", "unit", "samples", "starts (s)", "")]
    table += [
        (
            str(channel["number"]),
            channel["label"],
            f"{channel['rate_hz']:.10g}",
            channel["unit"],
            "" if channel["samples"] is None else str(channel["samples"]),
            f"{channel['start_s']:.10g}",
            " ".join([*channel["types"], *(key for key in ("auxiliary", "bad") if channel[key])]),
        )
        for channel in summary["channels"]
    ]
    return f"{aligned([fact for fact in facts if fact[1]])}\n\n{aligned(table)}"


def _lines(lines: Mapping[str, Sequence[int]] | None) -> str:
    if not lines:
        return ""
    header = " and ".join(map(str, lines["header"])) or "none"
    return f"header {header}; samples from {' to '.join(map(str, lines['samples']))}"


def _gap_lines(summary: Mapping[str, Any]) -> list[str]:
    gaps, channels = summary["gaps"], summary["channels"]
    lines = [
        f"{gap['duration_s']:.10g} s at {gap['time_s']:.10g} s"
        + (f", channels {_numbers(gap['channels'])}" * (len(gap["channels"]) < len(channels)))
        for gap in gaps[:_GAPS_SHOWN]
    ]
    if len(gaps) > _GAPS_SHOWN:
        count = max(len(gaps), *(channel["gap_count"] for channel in channels))
        lines.append(f"and {count - _GAPS_SHOWN} more (see --json)")
    return lines or ["none"]


def _numbers(numbers: Sequence[int]) -> str:
    """As --sensor takes them."""
    if len(numbers) > 2 and list(numbers) == list(range(numbers[0], numbers[-1] + 1)):
        return f"{numbers[0]}-{numbers[-1]}"
    return ",".join(map(str, numbers))


def aligned(rows: Sequence[Sequence[str]]) -> str:
    # A file's own text must not steer the terminal.
    cells = [["".join(c if c.isprintable() else " " for c in cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in cells)
