"""The cleaning stage for any signal: a `Cleaner` for each sensor, on all the others."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from streammlva.cleaning.cleaner import Cleaner, samples_ahead
from streammlva.cleaning.flatness import without_flat_spells
from streammlva.cleaning.stage import Cleaned, CleaningStage, Residual
from streammlva.cleaning.whole import why_unchanged
from streammlva.clocks.steps import EPSILON_S, SLOW_STEP_SAMPLES, STEP_S
from streammlva.errors import InputError
from streammlva.manifold.packing import under
from streammlva.stream.settings import Settings
from streammlva.waveform.filters import KERNEL_LOBES, sinc_weights
from streammlva.waveform.grid import WindowGrid
from streammlva.waveform.segment import DEAD, LOST, MISSING, Segment, Span

# Resampling a sensor for another waits this long at most, or for one sample of the slower.
MAX_WAIT_S = 0.4
# Calls cost more than samples do. So with no look-ahead set, input gathers for up to the first
# length, as far as that keeps a sample's whole wait within the second.
MAX_GATHER_S, DEFAULT_DELAY_S = 1.0, 2.0


class SensorCleaners(CleaningStage):
    """It needs no model, and carries what it has learnt from one segment to the next."""

    def __init__(self, settings: Settings, grid: WindowGrid) -> None:
        self._rates = grid.rates
        budget_s = settings.look_ahead_s
        if budget_s is not None:
            budget_s -= grid.wait_s
        self._reaches: dict[str, dict[str, int]] = {}
        self._cleaners: dict[str, Cleaner] = {}
        self.lag_s, delay_s, sample_s = 0.0, 0.0, 1 / min(grid.rates.values())
        for name in grid.rates if settings.picks is None else settings.picks:
            rate_hz, others = grid.rates[name], {o: r for o, r in grid.rates.items() if o != name}
            self._reaches[name] = {o: _reach(r, rate_hz, budget_s) for o, r in others.items()}
            wait_s = max(self._reaches[name][o] / r for o, r in others.items())
            ahead_s = None if budget_s is None else max(0.0, budget_s - wait_s)
            self._cleaners[name] = Cleaner(rate_hz, ahead_s, settings.bursts)
            ahead_s = samples_ahead(rate_hz, ahead_s) / rate_hz
            self.lag_s = max(self.lag_s, ahead_s + 2 * wait_s + sample_s)
            delay_s = max(delay_s, ahead_s + wait_s + grid.wait_s)
        spare_s = min(DEFAULT_DELAY_S - delay_s, MAX_GATHER_S)
        self._gather_s = max(1, spare_s // STEP_S) * STEP_S if budget_s is None else 0.0
        self.lag_s += self._gather_s
        # Per sensor, the next sample of this segment to go in, and the next to come out.
        self._next_in: dict[str, int] = {}
        self._next_out: dict[str, int] = {}
        self._pushed_s, self._has_changed = 0.0, False

    def due_s(self, segment: Segment, prompt: bool) -> float:
        if not self._gather_s:
            return 0.0
        gathered = (max(self._pushed_s, segment.start_s) + EPSILON_S) // self._gather_s
        return (gathered + 1) * self._gather_s - EPSILON_S

    def push(self, segment: Segment, until_s: float = math.inf) -> Cleaned:
        is_due = segment.end_s > self._pushed_s and segment.end_s >= self.due_s(segment, False)
        return self._clean(segment, False) if is_due else Cleaned()

    def flush(self, segment: Segment) -> Cleaned:
        cleaned = self._clean(segment, True)
        self._next_in.clear()
        return cleaned

    def _clean(self, segment: Segment, closing: bool) -> Cleaned:
        span, cleaned, self._pushed_s = segment.span(), Cleaned(), segment.end_s
        for name, (first, _) in span.extents().items():
            if name not in self._next_in:
                self._next_in[name] = self._next_out[name] = first
            settling = name in self._cleaners and self._cleaners[name].settling
            residual, at = self._residual(span, name, closing), self._next_out[name]
            self._next_out[name] += len(residual)
            rows = slice(at - first, at - first + len(residual))
            signal, mask = span.samples[name][rows], span.mask[name][rows]
            residual = np.where(np.isnan(residual), signal, residual)
            numbers = np.arange(at, at + len(residual))
            kept = (residual == signal).all(axis=1)
            self._has_changed |= not kept.all()
            uncleaned = kept & ~(mask & MISSING).all(axis=1) & (not self._rests(span, name))
            # What has gathered still goes out, and is flagged, about a step at a time.
            size = max(math.ceil(STEP_S * self._rates[name]), SLOW_STEP_SAMPLES)
            for rows in (slice(row, row + size) for row in range(0, max(len(kept), 1), size)):
                flags = ("settling",) if settling else ("uncleaned",) * bool(uncleaned[rows].any())
                own, left = signal[rows], residual[rows]
                piece = Residual(name, numbers[rows], own, own, left, mask[rows], flags)
                cleaned.residuals.append(piece)
        return cleaned

    def _rests(self, span: Span, name: str) -> bool:
        """Whether samples pass unchanged only because there is no burst in them."""
        cleaner = self._cleaners.get(name)
        if cleaner is None or not (cleaner.bursts and (cleaner.explained > 0).any()):
            return False
        return not all((span.mask[o][-1:] & (MISSING | DEAD)).all() for o in self._reaches[name])

    def state(self) -> dict[str, np.ndarray]:
        # Sensors are numbered by the order of their names, which may be any text.
        numbers = {name: number for number, name in enumerate(sorted(self._rates))}
        state: dict[str, np.ndarray] = {}
        for name, cleaner in self._cleaners.items():
            own = cleaner.state() | {"others": [numbers[other] for other in self._reaches[name]]}
            state |= {f"{numbers[name]}/{key}": np.array(array) for key, array in own.items()}
        return state

    def restore(self, state: Mapping[str, np.ndarray]) -> None:
        """A cleaner that had another look-ahead, or was set otherwise to bursts, starts anew."""
        names = sorted(self._rates)
        for name, fresh in self._cleaners.items():
            if not (own := under(state, f"{names.index(name)}/")):
                continue
            try:
                cleaner = Cleaner.restored(own)
                reaches = {
                    names[other]: self._reaches[name][names[other]] for other in own["others"]
                }
            except (LookupError, TypeError, ValueError) as error:
                raise InputError(f"the stored cleaner of {name!r} is damaged: fit again") from error
            if _manner(cleaner) == _manner(fresh):
                self._cleaners[name], self._reaches[name] = cleaner, reaches

    def why_unchanged(self, segments: Sequence[Segment]) -> str | None:
        if self._has_changed or not (segments and self._cleaners):
            return None
        span = max(segments, key=lambda own: own.end_s - own.start_s).span()
        name = max(self._cleaners, key=lambda own: len(span.samples[own]))
        pair = self._paired(span, name, np.arange(*span.extents()[name]))
        signal, others = (without_flat_spells(rows.T) if len(rows) else rows.T for rows in pair)
        return why_unchanged(signal, others, self._rates[name])

    def _paired(self, span: Span, name: str, numbers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """These samples of a sensor, and the other sensors at their times."""
        others = [
            _sampled(span, other, numbers, self._rates[other] / self._rates[name], reach)
            for other, reach in self._reaches[name].items()
        ]
        return _sampled(span, name, numbers, 1, 0), np.hstack(others)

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
        self._next_in[name] = end
        residual = self._cleaners[name].push(*self._paired(span, name, np.arange(start, end)))
        return np.concatenate([residual, self._cleaners[name].flush()]) if closing else residual


def _manner(cleaner: Cleaner) -> tuple[bool, int]:
    return cleaner.bursts, samples_ahead(cleaner.rate_hz, cleaner.look_ahead_s)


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
