"""A result as one matplotlib figure."""

from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from streammlva.errors import InputError, import_extra
from streammlva.offline.zoomable import draw_moments, draw_samples
from streammlva.view.comparison import Comparison, display_unit, removed_share

if TYPE_CHECKING:
    from streammlva.offline.result import Result
_SIGNAL, _RESIDUAL, _REMOVED, _MARKER = "#aab1bd", "#3b43c4", "#d9560b", "#19794a"
_WARNING = "#a85f00"
_HEARTS = {"fetal": "#c2255c", "maternal": "#1668b8"}
_MAX_SENSORS = 6
_DETAIL_WINDOWS, _MIN_DETAIL_SAMPLES = 10, 200
_MAX_MARKER_LABELS, _LABEL_CHARACTERS = 12, 20
_MAX_POINTS = 3000
_BEAT_S = 0.02
# As in the pages: longer than the slowest heartbeat.
_LONGEST_BEAT_S = 2.5
_NAMED_BARS = 70
# A spectrum's axis ends this far under its peak, or a filter's stop band would flatten the rest.
_DEPTH_DB = 70
# Users' labels are text, even with a $ in them.
_STYLE = {
    "text.parse_math": False,
    "font.size": 9,
    "axes.titlesize": 9,
    "axes.titlelocation": "left",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "legend.frameon": False,
    "legend.fontsize": 8,
    "axes.formatter.useoffset": False,
}
_ABOVE = {"ncols": 4, "loc": "lower right", "bbox_to_anchor": (1, 1), "borderaxespad": 0}


def plot(result: "Result", labels: Sequence[str] | None, span_s: tuple[float, float] | None) -> Any:
    pyplot = import_extra("matplotlib.pyplot", "plot", "plot()")
    shown = [_find(result, label) for label in labels or ()] or _default_channels(result)
    span_s = span_s or _default_span(result, shown)
    if not (span_s[0] < span_s[1] and span_s[0] < result.duration_s and span_s[1] > 0):
        raise InputError(f"span_s must be a start and an end within 0 to {result.duration_s:g} s")
    with pyplot.rc_context(_STYLE):
        heights = [1, 1] * len(shown) + [0.55, 1.1]
        figure = pyplot.figure(figsize=(11, 2.5 * len(shown) + 3.1), layout="constrained")
        grid = figure.add_gridspec(len(heights), 3, height_ratios=heights, width_ratios=[5, 5, 4])
        trend = figure.add_subplot(grid[-1, 0], xlim=(0, result.duration_s), xlabel="time (s)")
        details: list[Any] = []
        for row, (sensor, channel) in enumerate(shown):
            traces = []
            for at in (2 * row, 2 * row + 1):
                whole = figure.add_subplot(grid[at, 0], sharex=trend)
                limits = {"sharex": details[0]} if details else {"xlim": span_s}
                details.append(figure.add_subplot(grid[at, 1], **limits))
                traces.append((whole, details[-1]))
            pair = _draw_channel(traces[0], traces[1], result, sensor, channel)
            _draw_comparison(figure, grid, 2 * row, result, result.rate_hz[sensor], pair)
            if row == 0:
                figure.legend(*_keys(traces), loc="outside lower center", ncols=8)
                for axes in traces[0]:
                    axes.callbacks.connect("xlim_changed", partial(_name_markers, result))
                    _name_markers(result, axes)
        details[-1].set_xlabel("time (s)")
        _draw_shares(figure.add_subplot(grid[-2, :]), result, shown)
        (_draw_rates if len(result.beats) else _draw_novelty)(trend, result)
        sensors = dict.fromkeys(name for name, _ in shown if name in result.specific)
        clouds = {"common": result.common} | {
            f"specific to {name}": result.specific[name] for name in list(sensors)[:2]
        }
        cells = grid[-1, 1:].subgridspec(1, len(clouds))
        for cell, (title, coordinates) in zip(cells, clouds.items(), strict=True):
            _draw_cloud(figure.add_subplot(cell), title, result.time_s, coordinates)
        if result.warnings:
            figure.suptitle(f"Warning: {result.warnings[0]}", color=_WARNING, size=9, wrap=True)
    return figure


def _find(result: "Result", label: str) -> tuple[str, int]:
    for sensor, labels in result.labels.items():
        if label in labels:
            return sensor, labels.index(label)
    if label in result.labels:
        return label, int(np.argmax(result.explained[label]))
    known = [label for labels in result.labels.values() for label in labels]
    raise InputError(f"there is no channel {label!r}: use one of {', '.join(known)}")


def _default_channels(result: "Result") -> list[tuple[str, int]]:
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


def _default_span(result: "Result", shown: Sequence[tuple[str, int]]) -> tuple[float, float]:
    """The median of the stretches from which something was taken; the most tends to be a fault."""
    sensor, channel = max(shown, key=lambda own: removed_share(_pair(result, *own)))
    rate_hz, pair = result.rate_hz[sensor], _pair(result, sensor, channel)
    length = max(
        _MIN_DETAIL_SAMPLES, round(_DETAIL_WINDOWS * (result.settings.window_s or 0) * rate_hz)
    )
    if (count := pair.shape[1]) < length:
        return 0.0, result.duration_s
    stretches = np.array_split(pair, count // length, axis=1)
    # Each counts by its share, so quiet stretches count for nothing, and a fault only once.
    shares = np.array([removed_share(own) for own in stretches])
    removed = [np.ma.masked_invalid(signal - residual) for signal, residual in stretches]
    sizes = [np.ma.filled(np.abs(own - own.mean()), 0) for own in removed]
    order = np.argsort([own.max() for own in sizes])
    median = order[np.searchsorted(shares[order].cumsum(), shares.sum() / 2)]
    peak = sum(map(len, sizes[:median])) + int(sizes[median].argmax())
    first = min(max(0, peak - length // 2), count - length)
    return first / rate_hz, (first + length) / rate_hz


def _pair(result: "Result", sensor: str, channel: int) -> np.ndarray:
    return np.array([part[sensor][:, channel] for part in (result.signal, result.residual)])


def _draw_channel(
    kept: tuple[Any, Any], taken: tuple[Any, Any], result: "Result", sensor: str, channel: int
) -> np.ndarray:
    """Each pair of axes is the whole and the detail. Gives signal and residual, as drawn."""
    rate_hz, label = result.rate_hz[sensor], result.labels[sensor][channel]
    pair = _pair(result, sensor, channel)
    spread = float(np.ma.masked_invalid(pair[:1]).std(axis=1).filled(0)[0])
    factor, unit = display_unit(result.units[sensor][channel], spread)
    signal, residual = pair = pair * factor
    removed = signal - residual
    for own, other, width in zip(kept, taken, (0.6, 1), strict=True):
        draw_samples(own, signal, rate_hz, color=_SIGNAL, lw=width, label="signal")
        draw_samples(own, residual, rate_hz, color=_RESIDUAL, lw=width, label="residual (cleaned)")
        draw_samples(other, removed, rate_hz, color=_REMOVED, lw=width, label="removed")
        own.callbacks.connect("ylim_changed", partial(_match_scale, other))
        other.callbacks.connect("xlim_changed", lambda axes, own=own: _match_scale(axes, own))
        _match_scale(other, own)
        own.tick_params(labelbottom=False)
    kept[0].set_title(sensor if label == sensor else f"{sensor}: {label}", weight="bold")
    kept[1].set_title("detail")
    by = "the mother's ECG" if len(result.beats) else "the other sensors"
    taken[0].set_title(f"removed: {result.explained[sensor][channel]:.0%} explained by {by}")
    for whole in (kept[0], taken[0]):
        whole.set_ylabel(unit)
    _draw_annotations(*kept, result, sensor)
    return pair


def _match_scale(taken: Any, kept: Any) -> None:
    """At least the signal's scale, so that a little that was removed also looks little."""
    values = np.ma.masked_invalid(taken.lines[0].get_ydata())
    if taken.get_autoscaley_on() and values.count():
        half = max(np.ptp(kept.get_ylim()), 1.1 * values.ptp()) / 2
        middle = (values.min() + values.max()) / 2
        taken.set_ylim(middle - half, middle + half, auto=None)


def _draw_annotations(whole: Any, detail: Any, result: "Result", sensor: str) -> None:
    shade = whole.axvspan(*detail.get_xlim(), color=_RESIDUAL, alpha=0.12, lw=0, label="detail")
    detail.callbacks.connect("xlim_changed", partial(_move_shade, shade))
    settling = (
        t for t, flags in zip(result.time_s, result.flags, strict=True) if "settling" in flags
    )
    if settled_s := max(settling, default=0):
        whole.axvspan(0, settled_s, color=_WARNING, alpha=0.15, linewidth=0, label="learning")
    for axes in (whole, detail):
        along = {"transform": axes.get_xaxis_transform(), "scalex": False, "scaley": False}
        for source, beats in result.beats.groupby("source"):
            if source == "maternal" or sensor == "abdomen":
                style = {"ms": 4, "color": _HEARTS[source], "label": f"{source} beat"}
                draw_moments(axes, beats.time_s, [0.97], marker="v", ls="", **style, **along)
        if len(times_s := result.markers.time_s):
            style = {"transform": along["transform"], "label": "marker"}
            axes.vlines(times_s, 0, 0.05, _MARKER, linewidth=0.6, **style)
            draw_moments(axes, times_s, [0, 1, np.nan], color=_MARKER, ls=":", lw=0.8, **along)


def _move_shade(shade: Any, detail: Any) -> None:
    from_s, to_s = detail.get_xlim()
    shade.set(x=from_s, width=to_s - from_s)


def _name_markers(result: "Result", axes: Any) -> None:
    for text in list(axes.texts):
        text.remove()
    near = result.markers[result.markers.time_s.between(*axes.get_xlim())]
    style = {"color": _MARKER, "size": 8, "rotation": 90, "ha": "right", "va": "bottom"}
    along = {"transform": axes.get_xaxis_transform(), "parse_math": False, "clip_on": True}
    along["bbox"] = {"facecolor": "white", "alpha": 0.7, "linewidth": 0, "pad": 0}
    for time_s, label in near.to_numpy() if len(near) <= _MAX_MARKER_LABELS else ():
        axes.text(time_s, 0.02, label[:_LABEL_CHARACTERS], **along, **style)


def _keys(traces: Sequence[tuple[Any, Any]]) -> tuple[list[Any], list[str]]:
    (whole, detail), (_, taken) = traces
    keys: dict[str, Any] = {}
    for axes in (detail, taken, whole):
        for handle, label in zip(*axes.get_legend_handles_labels(), strict=True):
            keys.setdefault(label, handle)
    return list(keys.values()), list(keys)


def _draw_comparison(
    figure: Any, grid: Any, row: int, result: "Result", rate_hz: float, pair: np.ndarray
) -> None:
    """The spectra; and under them the mean around the commonest marker, if there is one."""
    comparison = Comparison(rate_hz, 1)
    for time_s, label in result.markers.to_numpy():
        comparison.mark(time_s, label)
    comparison.add(0, pair[:, None])
    comparison.finish()
    (hz, power), means = comparison.spectra(), comparison.marker_means()[:1]
    axes = figure.add_subplot(grid[row : row + 2 - len(means), 2], xscale="log")
    levels = 10 * np.log10(np.where(power[:, 0] > 0, power[:, 0], np.nan))
    for own, colour, width in zip(levels, (_SIGNAL, _RESIDUAL, _REMOVED), (2.5, 1, 1), strict=True):
        axes.plot(hz, own, color=colour, linewidth=width)
    if np.isfinite(levels[:2]).any():
        low, high = np.nanmin(levels[:2]), np.nanmax(levels[:2])
        axes.set_ylim(max(low, high - _DEPTH_DB) - 5, high + 5)
    axes.xaxis.set_major_formatter("{x:g} Hz")
    axes.xaxis.set_minor_formatter("")
    axes.set_title("spectra (dB)")
    for mean in means:
        axes = figure.add_subplot(grid[row + 1, 2])
        for own, colour, width in zip(mean.values, (_SIGNAL, _RESIDUAL), (2.5, 1), strict=True):
            axes.plot(mean.time_s, own[0], color=colour, linewidth=width)
        axes.axvline(0, color=_MARKER, linestyle="dotted", linewidth=0.8)
        axes.xaxis.set_major_formatter("{x:g} s")
        axes.set_title(f"mean around {mean.label[:_LABEL_CHARACTERS]} ({mean.markers:,})")


def _draw_shares(axes: Any, result: "Result", shown: Sequence[tuple[str, int]]) -> None:
    """Every channel's `explained`, with those that are drawn above in full colour."""
    channels = [(sensor, k) for sensor, own in result.labels.items() for k in range(len(own))]
    shares = 100 * np.concatenate([result.explained[sensor] for sensor in result.labels])
    places = np.arange(len(channels))
    colours = [(_REMOVED, 1 if channel in shown else 0.4) for channel in channels]
    axes.bar(places, shares, color=colours)
    named = places[:: len(places) // _NAMED_BARS + 1]
    labels = [result.labels[s][k][:_LABEL_CHARACTERS] for s, k in (channels[i] for i in named)]
    crowded = len(labels) * max(map(len, labels)) > 1.5 * _NAMED_BARS
    axes.set_xticks(named, labels, rotation=90 * crowded, size=8)
    axes.set(ylim=(0, 100), xlim=(-0.6, max(len(places), 8) - 0.4), ylabel="%")
    axes.set_title("explained, in each channel")


def _draw_novelty(axes: Any, result: "Result") -> None:
    axes.set_title("distance (1 is usual)")
    if len(result.time_s) > 1:
        longest_s = 1.5 * float(np.median(np.diff(result.time_s)))
        for label, colour, scores in (
            ("anomaly", "#a85f00", result.anomaly),
            ("novelty", "#47536b", result.novelty),
        ):
            line = _broken(result.time_s, scores, longest_s)
            axes.plot(*line, color=colour, linewidth=0.6, label=label)
        axes.legend(**_ABOVE)
        axes.set_ylim(0)


def _draw_rates(axes: Any, result: "Result") -> None:
    """As lines, since a lone dot of a slow fetal beat would be lost among the mother's."""
    axes.set_title("heart rate (bpm)")
    for source in ("maternal", "fetal"):
        if len(beats := result.beats[result.beats.source == source].sort_values("time_s")):
            line = _broken(beats.time_s.to_numpy(), beats.bpm.to_numpy(), _LONGEST_BEAT_S)
            axes.plot(*line, ".-", ms=1.5, lw=0.8, color=_HEARTS[source], label=source)
    axes.legend(**_ABOVE)


def _broken(time_s: np.ndarray, values: np.ndarray, longest_s: float) -> list[np.ndarray]:
    """A line that bridges no step longer than `longest_s`."""
    breaks = np.flatnonzero(np.diff(time_s) > longest_s) + 1
    return [np.insert(own, breaks, np.nan) for own in (time_s, values)]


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
