"""A signal against its residual: the figures from which every display shows what was taken out."""

import math
import re
from collections import deque
from collections.abc import Mapping, Sequence

import numpy as np
from scipy.signal import get_window

from streammlva.cleaning.share import ExplainedShare
from streammlva.stream.events import Marker
from streammlva.view.items import Piece, significant
from streammlva.view.marker_means import MarkerMean, MarkerMeans

# Of a wider sensor, such as a camera, the other channels get only their share.
MAX_CHANNELS = 256
# A live share looks as far back as a status does, but never over too few samples.
_RECENT_S, _RECENT_SAMPLES = 10.0, 100
_LABELS_SHOWN, _POINTS_SHOWN, _EARLY_MARKERS = 4, 240, 1000
_PREFIXES = ["", "m", "\N{MICRO SIGN}", "n", "p", "f"]
_PREFIXED = re.compile(r"([mµnpf]?)(V|T|T/m|A|S|M|m|m/s|Pa|W)")
# Three decades of frequency, whatever the rate.
SEGMENT = 4096
# Equally wide on a logarithmic axis: about ten to an octave.
_EDGES = np.unique(np.geomspace(1, SEGMENT // 2 + 1, 120).round().astype(int))
_FEWEST_SAMPLES = 8


class Spectra:
    """Welch's power spectra, in bounded memory; with `recent`, of only the last two segments."""

    def __init__(self, rate_hz: float, *, recent: bool = False) -> None:
        self._rate_hz, self._recent = rate_hz, recent
        self._open: np.ndarray | None = None
        self._power, self._weight = np.zeros(1), np.zeros(1)
        self._longest = 0

    def add(self, rows: np.ndarray) -> None:
        """The next (channels, n) samples, with NaN in gaps."""
        rows = rows if self._open is None else np.hstack([self._open, rows])
        while rows.shape[1] >= SEGMENT:
            power, weight = _periodogram(rows[:, :SEGMENT])
            self._power = power if self._recent else self._power + power
            self._weight = weight if self._recent else self._weight + weight
            rows, self._longest = rows[:, SEGMENT // 2 :], SEGMENT
        self._open = rows.copy()

    def value(self) -> tuple[np.ndarray, np.ndarray]:
        """Each band's frequency, and the (channels, bands) power per hertz."""
        rows = np.zeros((0, 0)) if self._open is None else self._open
        if rows.shape[1] < _FEWEST_SAMPLES:
            return np.zeros(0), np.zeros((len(rows), 0))
        power, weight = _periodogram(rows)
        density = 2 * (self._power + power) / np.maximum(self._weight + weight, 1e-300)
        bins = (_EDGES[:-1] + _EDGES[1:] - 1) / 2
        # Under two cycles a segment, the taper decides the power and not the signal.
        resolved = bins >= 2 * SEGMENT / max(self._longest, rows.shape[1])
        return bins[resolved] * self._rate_hz / SEGMENT, density[:, resolved] / self._rate_hz


def _periodogram(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mean power in each band, and the taper's energy on the samples that were there."""
    known, rows = np.isfinite(rows), rows.copy()
    steps = np.arange(rows.shape[1])
    # A bridge adds less power to a gap's edges than zeros would.
    for k in np.flatnonzero(~known.all(axis=1)):
        rows[k] = np.interp(steps, steps[known[k]], rows[k, known[k]]) if known[k].any() else 0
    taper = get_window("hann", len(steps))
    rows -= (rows @ taper / taper.sum())[:, None]
    power = np.abs(np.fft.rfft(rows * taper, SEGMENT)) ** 2
    bands = np.add.reduceat(power, _EDGES[:-1], axis=1) / np.diff(_EDGES)
    return bands, (known @ taper**2)[:, None]


class Comparison:
    """One sensor, in bounded memory. With `recent`, shares and spectra forget."""

    def __init__(self, rate_hz: float, channels: int, *, recent: bool = False) -> None:
        self._detailed = min(channels, MAX_CHANNELS)
        memory = max(_RECENT_S * rate_hz, _RECENT_SAMPLES) if recent else math.inf
        self._share = ExplainedShare(channels, memory)
        self._spectra = Spectra(rate_hz, recent=recent)
        self._means = MarkerMeans(rate_hz, 2 * self._detailed)
        self.mark = self._means.mark
        self._spreads = np.zeros(channels)
        # Short pieces are gathered, since each costs as much as a long one.
        self._pending: list[np.ndarray] = []
        self._first = self._end = 0

    def add(self, first: int, pair: np.ndarray) -> None:
        """The (2, channels, n) signal and residual, from sample number `first` on."""
        if 0 < first - self._end <= SEGMENT:
            self._pending.append(np.full((*pair.shape[:2], first - self._end), np.nan))
        elif first != self._end:
            self._digest()
            self._first = first
        self._pending.append(pair)
        self._end = first + pair.shape[2]
        if (self._end - self._first) * pair.shape[1] >= SEGMENT * min(pair.shape[1], 16):
            self._digest()

    def finish(self) -> None:
        self._digest()
        self._means.finish()

    @property
    def explained(self) -> np.ndarray:
        """(channels,) the share of variance that was taken out."""
        self._digest()
        return self._share.value

    def spectra(self) -> tuple[np.ndarray, np.ndarray]:
        """Frequencies, and the (3, channels, bands) power of signal, residual and the removed."""
        self._digest()
        hz, power = self._spectra.value()
        return hz, power.reshape(3, self._detailed, len(hz))

    def marker_means(self) -> list[MarkerMean]:
        """Their values are (2, channels, times), of signal and residual."""
        self._digest()
        shape = 2, self._detailed, -1
        return [own._replace(values=own.values.reshape(shape)) for own in self._means.value()]

    def shown(self, units: Sequence[str], channels: Sequence[int] | None) -> dict[str, object]:
        """As a page takes it: every share and unit, and the detail of these channels or of all."""
        (hz, power), means = self.spectra(), self.marker_means()[:_LABELS_SHOWN]
        units = [*units, *[""] * len(self._spreads)]
        scaled = [display_unit(*own) for own in zip(units, self._spreads, strict=False)]
        wanted = range(self._detailed) if channels is None else channels
        with np.errstate(divide="ignore"):
            detail = {
                k: {
                    "spectra_db": _listed(10 * np.log10(power[:, k] * scaled[k][0] ** 2)),
                    "means": [_listed(_thinned(own.values[:, k]) * scaled[k][0]) for own in means],
                }
                for k in wanted
                if 0 <= k < self._detailed
            }
        return {
            "explained": self.explained.round(6).tolist(),
            "units": scaled,
            "hz": _listed(hz),
            "markers": [[own.label, own.markers, _listed(_thinned(own.time_s))] for own in means],
            "detail": detail,
        }

    def _digest(self) -> None:
        if not self._pending:
            return
        pair = np.concatenate(self._pending, axis=2)
        pair[:, ~np.isfinite(pair).all(axis=0)] = np.nan
        self._share.add(*pair)
        spreads = np.ma.masked_invalid(pair[0]).std(axis=1).filled(0)
        self._spreads = np.where(spreads > 0, spreads, self._spreads)
        signal, residual = pair[:, : self._detailed]
        self._spectra.add(np.vstack([signal, residual, signal - residual]))
        self._means.add(self._first, np.vstack([signal, residual]))
        self._pending, self._first = [], self._end


class Comparisons(dict[str, Comparison]):
    """By sensor, from a stream's waveforms and markers."""

    def __init__(self, *, recent: bool = False) -> None:
        self._recent = recent
        # For the sensors whose waveforms have yet to begin.
        self._markers: deque[Marker] = deque(maxlen=_EARLY_MARKERS)

    def add(self, piece: Piece) -> None:
        if piece.sensor not in self:
            own = Comparison(piece.rate_hz, piece.pair.shape[1], recent=self._recent)
            self[piece.sensor] = own
            for marker in self._markers:
                own.mark(marker.time_s, marker.label)
        self[piece.sensor].add(round(piece.time_s * piece.rate_hz), piece.pair)

    def mark(self, marker: Marker) -> None:
        self._markers.append(marker)
        for own in self.values():
            own.mark(marker.time_s, marker.label)

    def finish(self) -> None:
        for own in self.values():
            own.finish()

    def shown(
        self, units: Mapping[str, Sequence[str]], chosen: Mapping[str, int] | None = None
    ) -> list[tuple[str, dict[str, object]]]:
        """With `chosen`, the detail of only that channel of each sensor."""
        return [
            (
                name,
                own.shown(units.get(name, ()), None if chosen is None else [chosen.get(name, 0)]),
            )
            for name, own in self.items()
        ]


def display_unit(unit: str, spread: float) -> tuple[float, str]:
    """A factor that makes small values readable, and the unit that they are then in.

    >>> display_unit("V", 3e-4), display_unit("mV", 0.2), display_unit("", 3e-5)
    ((1000000.0, 'µV'), (1.0, 'mV'), (1000000.0, 'in 1e-6'))
    """
    unit = re.sub(r"^[uμ](?=[VTASMW]$)", "\N{MICRO SIGN}", unit)
    if not 1e-100 < spread < 0.01:
        return 1.0, unit
    steps = math.ceil(-math.log10(spread) / 3)
    found = _PREFIXED.fullmatch(unit)
    if found and (at := _PREFIXES.index(found[1]) + steps) < len(_PREFIXES):
        return 1000.0**steps, _PREFIXES[at] + found[2]
    return 1000.0**steps, f"in 1e-{3 * steps} {unit}".strip()


def removed_share(pair: np.ndarray) -> float:
    """From 0 to 1: of a (2, ..., n) signal and residual, the variance removed over both parts'.

    Unlike `explained`, it is also high where cleaning did harm.
    """
    signal, residual = np.where(known := np.isfinite(pair).all(axis=0), pair, 0)
    parts = np.array([signal - residual, residual])
    means = parts.sum(axis=-1, keepdims=True) / np.maximum(known.sum(axis=-1, keepdims=True), 1)
    removed, left = np.square(known * (parts - means)).reshape(2, -1).sum(axis=1)
    return float(removed / (removed + left)) if removed else 0.0


def share_range(explained: np.ndarray) -> str:
    """The lowest and highest of a sensor's shares, as in "13% to 70%"."""
    low, high = (f"{extreme(explained, default=0):.0%}" for extreme in (min, max))
    return low if low == high else f"{low} to {high}"


def _thinned(values: np.ndarray) -> np.ndarray:
    stride = math.ceil(values.shape[-1] / _POINTS_SHOWN)
    whole = values[..., : values.shape[-1] // stride * stride]
    return whole.reshape(*values.shape[:-1], -1, stride).mean(axis=-1)


def _listed(values: np.ndarray) -> list[object]:
    if values.ndim > 1:
        return [_listed(row) for row in values]
    return [significant(own, 4) if math.isfinite(own) else None for own in values.tolist()]
