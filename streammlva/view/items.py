"""Events as a page takes them: JSON, cut down to what a screen can show."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple, Self

import msgspec
import numpy as np

from streammlva.stream.events import Beat, Embedding, Gap, Marker, ModelEvent, Waveform

MAX_COORDINATES = 6
# Six seconds across a laptop's screen are then still about three samples a pixel.
MAX_RATE_HZ = 500
# A piece's range is cut into 128 to 256 levels: finer than a trace is tall.
_LEVEL_BITS = 8
# A piece of one sample has no range, and keeps this many bits of its value instead.
_VALUE_BITS = 20


def encode(event: Embedding | Beat | Marker | Gap | ModelEvent) -> bytes:
    if not isinstance(event, Embedding):
        return msgspec.json.encode(event)
    return msgspec.json.encode(
        {
            "kind": event.kind,
            "time_s": event.time_s,
            "common": _rounded(event.common),
            "specific": {name: _rounded(own) for name, own in event.specific.items()},
            "novelty": significant(event.novelty),
            "anomaly": None if event.anomaly is None else significant(event.anomaly),
            "flags": event.flags,
        }
    )


class Piece(NamedTuple):
    """A waveform as an array, which is turned into JSON only if a page is to show it.

    Attributes:
        pair: (2, channels, n) the signal and the residual.
        preview: Whether it stands in, with nothing removed, until there are residuals.
    """

    time_s: float
    sensor: str
    rate_hz: float
    pair: np.ndarray
    preview: bool = False

    @classmethod
    def of(cls, event: Waveform) -> Self:
        preview = not len(event.residual)
        pair = np.array([event.signal, event.signal if preview else event.residual], float)
        return cls(event.time_s, event.sensor, event.rate_hz, pair, preview)

    @property
    def end_s(self) -> float:
        return self.time_s + self.pair.shape[2] / self.rate_hz

    def cut(self, every_s: float) -> Iterator[Self]:
        """Pieces of which none crosses a multiple of `every_s`."""
        start = 0
        while start < self.pair.shape[2]:
            time_s = self.time_s + start / self.rate_hz
            end = start + max(1, math.ceil((every_s - time_s % every_s) * self.rate_hz - 1e-6))
            yield self._replace(time_s=time_s, pair=self.pair[..., start:end])
            start = end

    def encode(self, channels: Sequence[int], max_rate_hz: float = MAX_RATE_HZ) -> bytes:
        """Those of the channels that it has: signal, residual, and what was removed."""
        held = [k for k in channels if 0 <= k < self.pair.shape[1]]
        signal, residual = np.nan_to_num(self.pair[:, held], posinf=0, neginf=0)
        stride = math.ceil(self.rate_hz / max_rate_hz)
        rows = np.vstack([signal, residual, signal - residual])
        levels, exponents = _quantised(_peaks(rows, stride))
        piece = {
            "kind": "waveform",
            "time_s": round(self.time_s, 6),
            "sensor": self.sensor,
            "rate_hz": self.rate_hz / stride,
            "channels": held,
        }
        if self.preview:
            piece["preview"] = True
        for at, part in enumerate(("signal", "residual", "removed")):
            own = slice(at * len(held), (at + 1) * len(held))
            piece[part] = {"levels": levels[own], "exponents": exponents[own]}
        return msgspec.json.encode(piece)


def significant(value: float, digits: int = 3) -> float:
    return float(f"{value:.{digits}g}")


def _rounded(coordinates: list[float]) -> list[float]:
    return [significant(value) for value in coordinates[:MAX_COORDINATES]]


def _peaks(rows: np.ndarray, stride: int) -> np.ndarray:
    """Of each `stride` samples the one furthest from the mean, so that no spike is thinned away."""
    if stride == 1:
        return rows
    short = -rows.shape[1] % stride
    groups = np.hstack([rows, rows[:, -1:].repeat(short, 1)]).reshape(len(rows), -1, stride)
    furthest = np.abs(groups - rows.mean(1)[:, None, None]).argmax(2, keepdims=True)
    return np.take_along_axis(groups, furthest, 2)[..., 0]


def _quantised(rows: np.ndarray) -> tuple[list[list[int]], list[int]]:
    """Whole numbers, and for each row the power of two that turns them back into values."""
    spread = np.ptp(rows, axis=1)
    exponents = np.where(
        spread > 0, np.frexp(spread)[1] - _LEVEL_BITS, np.frexp(rows[:, 0])[1] - _VALUE_BITS
    )
    levels = np.rint(np.ldexp(rows, -exponents[:, None])).astype(np.int64)
    return levels.tolist(), exponents.tolist()
