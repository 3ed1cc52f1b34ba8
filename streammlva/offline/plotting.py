"""A result as one matplotlib figure."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from streammlva.errors import InputError, import_extra
from streammlva.offline.result import Result

_SIGNAL, _RESIDUAL, _MARKER = "#aab1bd", "#3b43c4", "#19794a"
_WARNING = "#a85f00"
_HEARTS = {"fetal": "#c2255c", "maternal": "#1668b8"}
_MAX_SENSORS = 6
# A longer trace is drawn by the lowest and highest value of each of this many stretches.
_COLUMNS = 1500
_DETAIL_WINDOWS, _MIN_DETAIL_SAMPLES = 10, 200
_MAX_MARKER_LABELS = 12
_MAX_POINTS = 3000
_BEAT_S = 0.02
# MNE keeps everything in volts, which makes an EEG's axis hard to read.
_SMALL_V = 1e-3
# Users' labels are text, even with a $ in them.
_STYLE = {
    "text.parse_math": False,
    "font.size": 9,
    "axes.titlesize": 9,
    "axes.titlelocation": "left",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "legend.frameon": False,
}


def plot(result: Result, labels: Sequence[str] | None, span_s: tuple[float, float] | None) -> Any:
    pyplot = import_extra("matplotlib.pyplot", "plot", "plot()")
    shown = [_find(result, label) for label in labels or ()] or _default_channels(result)
    span_s = span_s or _default_span(result, *shown[0])
    if not (span_s[0] < span_s[1] and span_s[0] < result.duration_s and span_s[1] > 0):
        raise InputError(f"span_s must be a start and an end within 0 to {result.duration_s:g} s")
    with pyplot.rc_context(_STYLE):
        figure = pyplot.figure(figsize=(11, 1.75 * len(shown) + 2.1), layout="constrained")
        grid = figure.add_gridspec(len(shown) + 1, 2)
        trend = figure.add_subplot(grid[-1, 0], xlim=(0, result.duration_s), xlabel="time (s)")
        for row, (sensor, channel) in enumerate(shown):
            whole = figure.add_subplot(grid[row, 0], sharex=trend)
            detail = figure.add_subplot(grid[row, 1], xlim=span_s)
            _draw_channel(whole, detail, result, sensor, channel, span_s)
            _draw_markers(whole, detail, result, span_s, named=row == 0)
            if row == 0:
                whole.legend(ncols=2, loc="upper right", frameon=True, borderpad=0.2, fontsize=8)
                detail.legend(ncols=4, loc="lower right", bbox_to_anchor=(1, 1), borderaxespad=0)
        (_draw_rates if len(result.beats) else _draw_novelty)(trend, result)
        sensors = dict.fromkeys(name for name, _ in shown if name in result.specific)
        clouds = {"common": result.common} | {
            f"specific to {name}": result.specific[name] for name in list(sensors)[:2]
        }
        cells = grid[-1, 1].subgridspec(1, len(clouds))
        for cell, (title, coordinates) in zip(cells, clouds.items(), strict=True):
            _draw_cloud(figure.add_subplot(cell), title, result.time_s, coordinates)
        if result.warnings:
            figure.suptitle(f"Warning: {result.warnings[0]}", color=_WARNING, size=9, wrap=True)
    return figure


def _find(result: Result, label: str) -> tuple[str, int]:
    for sensor, labels in result.labels.items():
        if label in labels:
            return sensor, labels.index(label)
    if label in result.labels:
        return label, int(np.argmax(result.explained[label]))
    known = [label for labels in result.labels.values() for label in labels]
    raise InputError(f"there is no channel {label!r}: use one of {', '.join(known)}")


def _default_channels(result: Result) -> list[tuple[str, int]]:
    fetal_s = result.beats.time_s[result.beats.source == "fetal"].to_numpy()
    shown = []
    for sensor, residual in list(result.residual.items())[:_MAX_SENSORS]:
        score, rate_hz = result.explained[sensor], result.rate_hz[sensor]
        if len(fetal_s) and sensor == "abdomen":
            rows = ((fetal_s[:, None] + np.linspace(-_BEAT_S, _BEAT_S, 9)) * rate_hz).astype(int)
            power = np.nan_to_num(residual) ** 2
            score = power.take(rows.ravel(), 0, mode="clip").mean(0) / (power.mean(0) + 1e-300)
        shown.append((sensor, int(np.argmax(score))))
    return sorted(shown, key=lambda pair: pair[0] != "abdomen") if len(fetal_s) else shown


def _default_span(result: Result, sensor: str, channel: int) -> tuple[float, float]:
    """A stretch from which much was taken out; not the most, which tends to be a fault."""
    rate_hz = result.rate_hz[sensor]
    length = max(
        _MIN_DETAIL_SAMPLES, round(_DETAIL_WINDOWS * (result.settings.window_s or 0) * rate_hz)
    )
    removed = np.nan_to_num(result.signal[sensor][:, channel] - result.residual[sensor][:, channel])
    if len(removed) < length:
        return 0.0, result.duration_s
    power = removed[: len(removed) // length * length].reshape(-1, length).var(axis=1)
    first = int(np.argsort(power)[int(0.8 * len(power))]) * length
    peak = first + int(np.argmax(np.abs(removed[first : first + length])))
    first = min(max(0, peak - length // 2), len(removed) - length)
    return first / rate_hz, (first + length) / rate_hz


def _draw_channel(
    whole: Any, detail: Any, result: Result, sensor: str, channel: int, span_s: tuple[float, float]
) -> None:
    rate_hz, label = result.rate_hz[sensor], result.labels[sensor][channel]
    first, end = max(0, int(span_s[0] * rate_hz)), int(span_s[1] * rate_hz) + 2
    unit, scale = result.units[sensor][channel], 1.0
    if unit == "V" and np.nanstd(np.append(result.signal[sensor][:, channel], 0)) < _SMALL_V:
        unit, scale = "\N{MICRO SIGN}V", 1e6
    for part, colour in (("signal", _SIGNAL), ("residual", _RESIDUAL)):
        values = getattr(result, part)[sensor][:, channel] * scale
        key = "residual (cleaned)" if part == "residual" else part
        whole.plot(*_thinned(values, 0, rate_hz), color=colour, linewidth=0.6)
        detail.plot(*_thinned(values[first:end], first, rate_hz), color=colour, lw=1, label=key)
    name = sensor if label == sensor else f"{sensor}: {label}"
    whole.set_title(
        f"{name}, {result.explained[sensor][channel]:.0%} explained by {_explainer(result)}"
    )
    whole.set_ylabel(unit)
    whole.axvspan(*span_s, color=_RESIDUAL, alpha=0.12, linewidth=0, label="detail")
    settling = (
        t for t, flags in zip(result.time_s, result.flags, strict=True) if "settling" in flags
    )
    if settled_s := max(settling, default=0):
        whole.axvspan(0, settled_s, color=_WARNING, alpha=0.15, linewidth=0, label="learning")
    for source, beats in result.beats.groupby("source") if sensor == "abdomen" else ():
        times_s = beats.time_s[beats.time_s.between(*span_s)]
        top = {"transform": detail.get_xaxis_transform(), "color": _HEARTS[source]}
        detail.plot(times_s, np.full(len(times_s), 0.97), "v", ms=4, label=f"{source} beat", **top)


def _explainer(result: Result) -> str:
    return "the mother's ECG" if len(result.beats) else "the other sensors"


def _thinned(values: np.ndarray, first: int, rate_hz: float) -> tuple[np.ndarray, np.ndarray]:
    if len(values) <= 2 * _COLUMNS:
        return (first + np.arange(len(values))) / rate_hz, values
    starts = np.linspace(0, len(values), _COLUMNS, endpoint=False).astype(int)
    ends = np.column_stack([np.fmin.reduceat(values, starts), np.fmax.reduceat(values, starts)])
    return (first + starts.repeat(2)) / rate_hz, ends.ravel()


def _draw_markers(
    whole: Any, detail: Any, result: Result, span_s: tuple[float, float], named: bool
) -> None:
    markers = result.markers
    if markers.empty:
        return
    whole.vlines(markers.time_s, 0, 0.05, _MARKER, lw=0.6, transform=whole.get_xaxis_transform())
    near, along = markers[markers.time_s.between(*span_s)], detail.get_xaxis_transform()
    detail.vlines(near.time_s, 0, 1, _MARKER, "dotted", linewidth=0.8, transform=along)
    if named and len(near) <= _MAX_MARKER_LABELS:
        for time_s, label in zip(near.time_s, near.label, strict=True):
            style = {"color": _MARKER, "size": 8, "rotation": 90, "ha": "right", "clip_on": True}
            detail.text(time_s, 0.02, label[:20], transform=along, **style)


def _draw_novelty(axes: Any, result: Result) -> None:
    axes.set_title("distance (about 1 is usual)")
    if len(result.time_s) > 1:
        steps = np.diff(result.time_s)
        breaks = np.flatnonzero(steps > 1.5 * np.median(steps)) + 1
        for label, colour, scores in (
            ("anomaly", "#a85f00", result.anomaly),
            ("novelty", "#47536b", result.novelty),
        ):
            line = (np.insert(values, breaks, np.nan) for values in (result.time_s, scores))
            axes.plot(*line, color=colour, linewidth=0.6, label=label)
        axes.legend(ncols=2, loc="lower right", bbox_to_anchor=(1, 1), borderaxespad=0)
        axes.set_ylim(0)


def _draw_rates(axes: Any, result: Result) -> None:
    axes.set_title("heart rate (bpm)")
    for source, beats in result.beats.groupby("source"):
        axes.plot(beats.time_s, beats.bpm, ".", ms=2.5, color=_HEARTS[source], label=source)
    axes.legend(ncols=2, loc="lower right", bbox_to_anchor=(1, 1), borderaxespad=0, markerscale=3)


def _draw_cloud(axes: Any, title: str, time_s: np.ndarray, coordinates: np.ndarray) -> None:
    """The first two coordinates against each other; a lone one against time."""
    points = np.column_stack([time_s, coordinates])[:, -2 if coordinates.shape[1] < 2 else 1 :]
    points = points[:: len(points) // _MAX_POINTS + 1]
    axes.scatter(points[:, 0], points[:, 1], s=2, color=_RESIDUAL, alpha=0.35, linewidths=0)
    names = (
        ("time", "coordinate 1") if coordinates.shape[1] < 2 else ("coordinate 1", "coordinate 2")
    )
    axes.set(xticks=[], yticks=[], xlabel=names[0], ylabel=names[1], box_aspect=1)
    axes.set_title(title, fontsize=8)
