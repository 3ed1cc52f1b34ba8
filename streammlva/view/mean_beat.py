"""The mean fetal beat in each abdomen lead's residual, and a drawing of it."""

from collections import deque
from collections.abc import Sequence
from html import escape

import numpy as np

from streammlva.stream.events import Beat, Event, Waveform
from streammlva.view.comparison import display_unit

# From before the P wave to after the T wave.
BEFORE_S, AFTER_S = 0.16, 0.3
# Doubtful beats, and those on the mother's QRS complex, would blur the mean.
MIN_QUALITY = 0.8
# The residual is kept this long, because the first beats wait for the end of the warm-up.
KEPT_S = 25.0
MAX_LEADS = 12
_WIDTH, _HEIGHT = 225, 100


class MeanBeat:
    """Takes a stream's events, in bounded memory. `count` beats have gone into the mean."""

    def __init__(self) -> None:
        self._pieces: deque[tuple[np.ndarray, np.ndarray]] = deque()
        self._waiting_s: deque[float] = deque(maxlen=200)
        self._offsets_s = self._sum = np.zeros(0)
        self.count = 0

    def add(self, event: Event) -> None:
        if isinstance(event, Beat) and event.source == "fetal" and event.quality >= MIN_QUALITY:
            self._waiting_s.append(event.time_s)
        elif isinstance(event, Waveform) and event.sensor == "abdomen":
            residual = np.array(event.residual[:MAX_LEADS], np.float32)
            if not self.count:
                self._offsets_s = np.arange(-BEFORE_S, AFTER_S, 1 / event.rate_hz)
                self._sum = np.zeros((len(residual), len(self._offsets_s)))
            time_s = event.time_s + np.arange(residual.shape[1]) / event.rate_hz
            self._pieces.append((time_s, residual))
            while self._waiting_s and self._waiting_s[0] + AFTER_S < time_s[-1]:
                self._add_beat(self._waiting_s.popleft() + self._offsets_s)
            while self._pieces[0][0][-1] < event.time_s - KEPT_S:
                self._pieces.popleft()

    def _add_beat(self, wanted_s: np.ndarray) -> None:
        pieces = []
        for piece in reversed(self._pieces):
            pieces.append(piece)
            if piece[0][0] <= wanted_s[0]:
                break
        time_s, residual = (np.hstack(parts) for parts in zip(*pieces[::-1], strict=True))
        covered = ((time_s > wanted_s[0]) & (time_s < wanted_s[-1])).sum() >= len(wanted_s) - 2
        if covered and np.isfinite(residual).all():
            self._sum += [np.interp(wanted_s, time_s, lead) for lead in residual]
            self.count += 1

    def figures(self, labels: Sequence[str], units: Sequence[str]) -> str:
        """HTML: one small plot for each lead, on a grid of 100 ms from the R peak."""
        html = []
        for number, mean in enumerate(self._sum / self.count):
            label = labels[number] if number < len(labels) else f"Lead {number + 1}"
            factor, unit = display_unit(units[number] if number < len(units) else "", np.ptp(mean))
            size = f"{factor * np.ptp(mean):.3g} {unit}".strip()
            heights = _HEIGHT * (0.05 + 0.9 * (mean.max() - mean) / (np.ptp(mean) or 1.0))
            points = zip(_x(self._offsets_s), heights, strict=True)
            line = " ".join(f"{x:.1f},{y:.1f}" for x, y in points)
            grid = "".join(f"M{x:.1f} 0V{_HEIGHT}" for x in _x(np.array([-0.1, 0, 0.1, 0.2])))
            html.append(
                f"<figure><figcaption>{escape(label)} · {escape(size)} peak to peak</figcaption>"
                f'<svg viewBox="0 0 {_WIDTH} {_HEIGHT}" role="img" aria-label="Mean fetal beat">'
                f'<path d="{grid}"/><polyline points="{line}"/></svg></figure>'
            )
        return "".join(html)


def _x(offsets_s: np.ndarray) -> np.ndarray:
    return _WIDTH * (offsets_s + BEFORE_S) / (BEFORE_S + AFTER_S)
