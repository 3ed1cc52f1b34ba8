"""Runs a cleaner for each sensor of a stream, on all the other sensors at that sensor's rate."""

import math
from collections.abc import Iterator

import numpy as np

from streammlva.cleaning.cleaner import Cleaner, samples_ahead
from streammlva.stream.events import Event, Waveform
from streammlva.stream.power_meter import PowerMeter
from streammlva.waveform.filters import KERNEL_LOBES, sinc_weights
from streammlva.waveform.grid import WindowGrid
from streammlva.waveform.sample_buffer import SampleBuffer
from streammlva.waveform.segment import LOST, MISSING, Segment, Span

# Resampling a sensor for another waits this long at most, or for one sample of the slower.
MAX_WAIT_S = 0.4
# A cleaner that starts in the middle of a segment begins this far back.
START_S = 2.0
# About how long a new cleaner takes to trust what it has learnt.
SETTLING_S = 5.0


class Residuals:
    """It needs no model, and carries what it has learnt from one segment to the next."""

    def __init__(self, stream: str, grid: WindowGrid, meter: PowerMeter) -> None:
        self._stream, self._grid, self._meter = stream, grid, meter
        self._cleaners: dict[str, Cleaner] = {}
        # Per sensor, the next sample of this segment to go in, and the next to come out.
        self._next_in: dict[str, int] = {}
        self._next_out: dict[str, int] = {}

    def update(self, segment: Segment, waveforms: bool, keep: bool, closing: bool) -> list[Event]:
        """Cancel what has come since the last call.

        Args:
            waveforms: Whether to give `waveform` events.
            keep: Whether to store the residuals in the segment.
            closing: Whether the segment ends here, so that nothing may wait for later samples.
        """
        span, events = segment.span(), list[Event]()
        for name, (first, _) in span.extents().items():
            if name not in self._next_in:
                recent = math.floor((segment.end_s - START_S) * self._grid.rates[name])
                self._next_in[name] = self._next_out[name] = first if keep else max(first, recent)
            residual, at = self._cancel(span, name, closing), self._next_out[name]
            self._next_out[name] += len(residual)
            rows = slice(at - first, at - first + len(residual))
            signal, mask = span.samples[name][rows], span.mask[name][rows]
            residual = np.where(np.isnan(residual), signal, residual)
            if keep:
                buffer = segment.residuals.setdefault(name, SampleBuffer(at, residual.shape[1]))
                buffer.append(residual)
            measured = ~(mask & (MISSING | LOST)).any(axis=1)
            self._meter.add(name, signal[measured], residual[measured])
            if waveforms:
                arrived = np.flatnonzero(~(mask & LOST).any(axis=1))
                numbers, pair = at + arrived, (signal[arrived], residual[arrived])
                events += waveform_events(self._stream, self._grid, name, numbers, *pair)
        if closing:
            self._next_in.clear()
            segment.closed = True
        return events

    def _cancel(self, span: Span, name: str, closing: bool) -> np.ndarray:
        rates, extents = self._grid.rates, span.extents()
        steps = {other: rate / rates[name] for other, rate in rates.items() if other != name}
        reaches = {other: _reach(rates[other], rates[name]) for other in steps}
        start, end = self._next_in[name], extents[name][1]
        if not closing:
            ends = [math.ceil((extents[o][1] - reaches[o]) / step) for o, step in steps.items()]
            end = max(start, min(end, *ends))
        self._next_in[name], indices = end, np.arange(start, end)
        signal = _sampled(span, name, indices, 1, 0)
        others = np.hstack([_sampled(span, o, indices, steps[o], reaches[o]) for o in steps])
        if name not in self._cleaners:
            self._cleaners[name] = Cleaner(rates[name])
        residual = self._cleaners[name].push(signal, others)
        return np.concatenate([residual, self._cleaners[name].flush()]) if closing else residual


def max_lag_s(grid: WindowGrid) -> float:
    """How far a residual can be behind its signal, which must be kept for that long."""
    sample_s = 1 / min(grid.rates.values())
    ahead_s = max(samples_ahead(rate_hz, None) / rate_hz for rate_hz in grid.rates.values())
    return ahead_s + max(0.5, sample_s) + MAX_WAIT_S + sample_s


def waveform_events(
    stream: str,
    grid: WindowGrid,
    name: str,
    indices: np.ndarray,
    signal: np.ndarray,
    residual: np.ndarray,
) -> Iterator[Waveform]:
    """One event for each unbroken run among the samples with these indices."""
    for run in np.split(np.arange(len(indices)), np.flatnonzero(np.diff(indices) != 1) + 1):
        if len(run):
            yield Waveform(
                stream=stream,
                time_s=round(float(indices[run[0]]) / grid.rates[name] - grid.delay_s, 9),
                sensor=name,
                rate_hz=grid.rates[name],
                signal=signal[run].T.tolist(),
                residual=residual[run].T.tolist(),
            )


def _reach(from_hz: float, to_hz: float) -> int:
    """How many samples on each side resampling reads."""
    if from_hz == to_hz:
        return 0
    slower_hz = min(from_hz, to_hz)
    lobes = min(KERNEL_LOBES, max(1, math.floor(MAX_WAIT_S * slower_hz)))
    return math.ceil(lobes * from_hz / slower_hz)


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
