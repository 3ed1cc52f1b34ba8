"""The cleaning stage for any signal: a `Cleaner` for each sensor, on all the others."""

import math

import numpy as np

from streammlva.cleaning.cleaner import Cleaner, samples_ahead
from streammlva.cleaning.stage import Cleaned, CleaningStage, Residual
from streammlva.clocks.steps import EPSILON_S, STEP_S
from streammlva.errors import InputError
from streammlva.stream.settings import Settings
from streammlva.waveform.filters import KERNEL_LOBES, sinc_weights
from streammlva.waveform.grid import WindowGrid
from streammlva.waveform.segment import LOST, MISSING, Segment, Span

# Resampling a sensor for another waits this long at most, or for one sample of the slower.
MAX_WAIT_S = 0.4


class SensorCleaners(CleaningStage):
    """It needs no model, and carries what it has learnt from one segment to the next."""

    def __init__(self, settings: Settings, grid: WindowGrid) -> None:
        self._rates = grid.rates
        budget_s = settings.look_ahead_s
        if budget_s is not None and (budget_s := budget_s - grid.wait_s) < 0:
            raise InputError(
                f"--resample alone holds a sample back for {grid.wait_s:.3g} s: "
                "give at least that as --look-ahead, or a higher rate"
            )
        self._reaches: dict[str, dict[str, int]] = {}
        self._cleaners: dict[str, Cleaner] = {}
        self.lag_s, sample_s = 0.0, 1 / min(grid.rates.values())
        for name in grid.rates if settings.picks is None else settings.picks:
            rate_hz, others = grid.rates[name], {o: r for o, r in grid.rates.items() if o != name}
            self._reaches[name] = {o: _reach(r, rate_hz, budget_s) for o, r in others.items()}
            wait_s = max(self._reaches[name][o] / r for o, r in others.items())
            ahead_s = None if budget_s is None else max(0.0, budget_s - wait_s)
            self._cleaners[name] = Cleaner(rate_hz, ahead_s, settings.bursts)
            ahead_s = samples_ahead(rate_hz, ahead_s) / rate_hz
            self.lag_s = max(self.lag_s, ahead_s + 2 * wait_s + sample_s)
        # Calls cost more than samples do, so samples gather unless their delay matters.
        self._gathers = budget_s is None
        # Per sensor, the next sample of this segment to go in, and the next to come out.
        self._next_in: dict[str, int] = {}
        self._next_out: dict[str, int] = {}
        self._pushed_s = 0.0

    def due_s(self, segment: Segment, prompt: bool) -> float:
        steps = (max(self._pushed_s, segment.start_s) + EPSILON_S) // STEP_S + 1
        return steps * STEP_S - EPSILON_S if self._gathers else 0.0

    def push(self, segment: Segment, until_s: float = math.inf) -> Cleaned:
        return self._clean(segment, False) if segment.end_s > self._pushed_s else Cleaned()

    def flush(self, segment: Segment) -> Cleaned:
        cleaned = self._clean(segment, True)
        self._next_in.clear()
        return cleaned

    def _clean(self, segment: Segment, closing: bool) -> Cleaned:
        span, cleaned, self._pushed_s = segment.span(), Cleaned(), segment.end_s
        for name, (first, _) in span.extents().items():
            if name not in self._next_in:
                self._next_in[name] = self._next_out[name] = first
            residual, at = self._residual(span, name, closing), self._next_out[name]
            self._next_out[name] += len(residual)
            rows = slice(at - first, at - first + len(residual))
            signal, mask = span.samples[name][rows], span.mask[name][rows]
            residual = np.where(np.isnan(residual), signal, residual)
            numbers = np.arange(at, at + len(residual))
            cleaned.residuals.append(Residual(name, numbers, signal, signal, residual, mask))
        return cleaned

    def _residual(self, span: Span, name: str, closing: bool) -> np.ndarray:
        rates, extents = self._rates, span.extents()
        steps = {other: rate / rates[name] for other, rate in rates.items() if other != name}
        start, end = self._next_in[name], extents[name][1]
        if (reaches := self._reaches.get(name)) is None:
            self._next_in[name] = end
            return span.samples[name][start - span.first[name] :]
        if not closing:
            ends = [math.ceil((extents[o][1] - reaches[o]) / step) for o, step in steps.items()]
            end = max(start, min(end, *ends))
        self._next_in[name], indices = end, np.arange(start, end)
        signal = _sampled(span, name, indices, 1, 0)
        others = np.hstack([_sampled(span, o, indices, steps[o], reaches[o]) for o in steps])
        residual = self._cleaners[name].push(signal, others)
        return np.concatenate([residual, self._cleaners[name].flush()]) if closing else residual


def _reach(from_hz: float, to_hz: float, budget_s: float | None) -> int:
    """How many samples on each side resampling reads, which takes at most half the budget."""
    if from_hz == to_hz:
        return 0
    slower_hz = min(from_hz, to_hz)
    lobes = min(KERNEL_LOBES, max(1, math.floor(MAX_WAIT_S * slower_hz)))
    reach = math.ceil(lobes * from_hz / slower_hz)
    return reach if budget_s is None else min(reach, math.floor(budget_s / 2 * from_hz))


def _sampled(span: Span, name: str, indices: np.ndarray, step: float, reach: int) -> np.ndarray:
    """A sensor at the positions `indices * step`, with NaN where it was not measured."""
    samples, positions = span.samples[name], indices * step - span.first[name]
    if not len(samples):
        return np.full((len(indices), samples.shape[1]), np.nan)
    whole = np.floor(positions).astype(np.int64)
    nearest = np.clip(whole, 0, len(samples) - 1)
    values = samples[nearest]
    if reach:
        around = np.clip(whole[:, None] + np.arange(1 - reach, reach + 1), 0, len(samples) - 1)
        weights = sinc_weights(positions - whole, max(step, 1), reach)
        values = (weights[:, None] @ samples[around])[:, 0]
    return np.where(span.mask[name][nearest] & (MISSING | LOST), np.nan, values)
