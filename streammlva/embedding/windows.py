"""`MLVA` on sliding windows of the signal: the embedder, and the fit of its model."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from itertools import pairwise

import numpy as np

from streammlva.cleaning.stage import Cleaned, Residual
from streammlva.embedding.anomaly import Baseline
from streammlva.embedding.features import MIN_SPECTRUM_SAMPLES, extractors
from streammlva.embedding.model import StreamModel
from streammlva.embedding.reference import Reference, in_use
from streammlva.embedding.specific import SpecificMap, fit_specific
from streammlva.embedding.stage import Coordinates, Embedder
from streammlva.errors import InputError, option
from streammlva.manifold.mlva import MLVA, carry_on
from streammlva.manifold.screening import noise_note
from streammlva.stream.settings import Settings
from streammlva.waveform.grid import MIN_CHOSEN_SAMPLES, WindowCursor, WindowGrid, reciprocal
from streammlva.waveform.segment import ABSENT, DEAD, FAULTY, LOST, Segment, Span

# A specific window that is not given is at least this long, and at most this share of a reference.
MIN_SPECIFIC_S, MAX_SPECIFIC_SHARE = 0.4, 0.1
# About how long a new cleaner takes to trust what it has learnt.
SETTLING_S = 5.0


class WindowEmbedder(Embedder):
    """If the model embeds the residual waveform, a window waits for the residual around it."""

    def __init__(self, settings: Settings, grid: WindowGrid) -> None:
        name = min(grid.lengths, key=grid.lengths.__getitem__)
        if settings.features == "spectrum" and grid.lengths[name] < MIN_SPECTRUM_SAMPLES:
            raise InputError(
                f"a window of sensor {name!r} is too short for a spectrum: make "
                f"{option('window_s')} at least {MIN_SPECTRUM_SAMPLES / grid.rates[name]:.3g}"
            )
        if settings.specific_window_s and grid.frames:
            raise InputError(f"frames have no waveform: leave out {option('specific_window_s')}")
        self._grid, self._windows = grid, WindowCursor(grid)
        self._keeps_residuals = _embeds_residuals(settings, grid)
        self.done_s = self._settled_s = -math.inf

    def adopt(self, model: StreamModel, grid: WindowGrid) -> None:
        super().adopt(model, grid)
        self._windows.grid, self._keeps_residuals = grid, bool(model.specific)
        self._gains = in_use(model.gains)

    def take(self, segment: Segment, cleaned: Cleaned) -> None:
        for piece in cleaned.residuals if self._keeps_residuals else ():
            if "settling" in piece.flags:
                until_s = segment.start_s + SETTLING_S * (self._settled_s == -math.inf)
                given_s = piece.numbers.max(initial=0) / self._grid.rates[piece.sensor]
                self._settled_s = max(self._settled_s, until_s, given_s)
            segment.keep_residual(piece.sensor, piece.residual)

    def due_s(self, segment: Segment) -> float:
        # Residuals come once a step, and calls cost more than samples do.
        waits = self._model is None or self._keeps_residuals
        return math.inf if waits else self._windows.next_end_s(segment.start_s)

    def push(self, segment: Segment, until_s: float = math.inf) -> list[Coordinates]:
        if (model := self._model) is None:
            return []
        span, found, gains = segment.span(), [], self._gains
        extents = span.extents()
        for name, own in zip(gains, () if segment.closed else model.specific, strict=False):
            first, end = extents[name]
            beyond = own.length + self._offset(name, own) - self._grid.lengths[name]
            extents[name] = first, min(end, first + len(span.residuals[name]) - beyond)
        for numbers in self._windows.batches(extents, until_s):
            masks = span.window_masks(self._grid, numbers, gains)
            numbers, masks = numbers[masks & LOST == 0], masks[masks & LOST == 0]
            for run, dead in self._runs(span, numbers, masks):
                found.append(self._embed(span, numbers[run], masks[run], dead, model))
        self.done_s = max(self._windows.covered_to_s, segment.start_s)
        return found

    def _runs(
        self, span: Span, numbers: np.ndarray, masks: np.ndarray
    ) -> Iterator[tuple[slice, np.ndarray]]:
        """Runs of windows, each with the sensors to do without. At least two always remain."""
        dead = np.zeros((len(numbers), len(self._gains)), bool)
        if len(self._gains) > 2 and (masks & (DEAD | ABSENT)).any():
            for column, (name, gain) in zip(dead.T, self._gains.items(), strict=True):
                own = span.window_masks(self._grid, numbers, {name: gain}, np.bitwise_and)
                column[:] = own & (DEAD | ABSENT)
            dead[(~dead).sum(axis=1) < 2] = False
        changes = np.flatnonzero((dead[1:] != dead[:-1]).any(axis=1)) + 1
        for start, end in pairwise([0, *changes, len(dead)] if len(dead) else ()):
            yield slice(start, end), dead[start]

    def _embed(
        self,
        span: Span,
        numbers: np.ndarray,
        masks: np.ndarray,
        dead: np.ndarray,
        model: StreamModel,
    ) -> Coordinates:
        assert model.settings is not None
        grid, names, residuals = self._grid, list(self._gains), []
        features = [
            span.features(grid, name, numbers, own)
            for name, own in extractors(self._gains, model.mixes, model.settings.features).items()
        ]
        present = [None if out else rows for rows, out in zip(features, dead, strict=True)]
        if model.specific:
            common, novelty = model.mlva.transform_common(present)
            specific = [
                self._specific(span, name, numbers, own, model.gains[name])
                for name, own in zip(names, model.specific, strict=True)
            ]
        else:
            found = model.mlva.transform(present)
            common, specific, novelty = found.common, list(found.specific), found.novelty
            if model.spreads:
                scores = np.hstack(found.residual) / np.concatenate(model.spreads)
                novelty = np.sqrt(np.nanmean(np.square(scores), axis=1))
            # A frame is one sample, so its residual is the waveform's.
            for name, rest in zip(names if grid.frames else (), found.residual, strict=False):
                rows, scale = grid.starts(name, numbers), reciprocal(model.gains[name])
                signal, mask = (x[name][rows - span.first[name]] for x in (span.samples, span.mask))
                source = signal * (scale > 0)
                residuals.append(Residual(name, rows, signal, source, rest * scale, mask))
        baseline = model.baseline
        anomaly = baseline(span, grid, names, numbers, features) if baseline else novelty
        own = dict.fromkeys(model.gains, np.zeros_like(specific[0]))
        own |= {name: x for name, x, out in zip(names, specific, dead, strict=True) if not out}
        if len(names) < len(own):
            masks = masks | FAULTY
        settled_s = self._settled_s if model.specific else -math.inf
        return Coordinates(numbers, masks, common, own, novelty, anomaly, 0.0, settled_s, residuals)

    def _offset(self, name: str, own: SpecificMap) -> int:
        """From a window's start to that of the specific window with the same centre."""
        return (self._grid.lengths[name] - own.length) // 2

    def _specific(
        self, span: Span, name: str, numbers: np.ndarray, own: SpecificMap, gain: np.ndarray
    ) -> np.ndarray:
        starts = self._grid.starts(name, numbers) + self._offset(name, own) - span.first[name]
        # At a segment's ends, the first or last sample stands in for those beyond.
        rows = np.arange(starts[0], starts[-1] + own.length)
        residual = span.residuals[name].take(rows, axis=0, mode="clip")
        return own.transform(residual * gain, starts - starts[0])


def fit_windows(
    settings: Settings,
    reference: Reference,
    gains: Mapping[str, np.ndarray],
    previous: StreamModel | None,
) -> StreamModel:
    """A new model, whose coordinates carry on from the previous one's."""
    grid, mixes = reference.grid, previous.mixes if previous else reference.mixes(gains)
    batch = reference.batch(extractors(gains, mixes, settings.features))
    of_residuals = _embeds_residuals(settings, grid)
    n_specific = 0 if of_residuals else settings.n_specific
    # The gains have evened out the channels of a window, but not the entries of a frame.
    mlva = MLVA(settings.n_common, n_specific, method=settings.method, scale=grid.frames)
    model = StreamModel(mlva.fit(batch, warn=False, names=list(gains)), mixes=mixes)
    if settings.features == "spectrum":
        spreads = [residual.std(axis=0) + 1e-3 for residual in mlva.embedding_.residual]
        model = replace(model, spreads=spreads)
    carry_on(mlva, previous.mlva if previous else None, batch)
    baseline = Baseline.after(previous.baseline if previous else None, reference, gains, batch)
    for number, (name, gain) in enumerate(gains.items() if of_residuals else ()):
        earlier, rate_hz = previous.specific[number] if previous else None, grid.rates[name]
        residual, clean = reference.residual(name, gain)
        if previous is None:
            clean[: min(round(SETTLING_S * rate_hz), len(clean) // 3)] = False
        lengths = _specific_lengths(settings, rate_hz, len(residual))
        model.specific.append(fit_specific(residual, clean, settings.n_specific, lengths, earlier))
        model.notes.append(_describe(name, model.specific[-1], rate_hz))
    return replace(model, baseline=baseline)


def _embeds_residuals(settings: Settings, grid: WindowGrid) -> bool:
    return not grid.frames and settings.specific_window_s != 0 and settings.features != "spectrum"


def _specific_lengths(settings: Settings, rate_hz: float, n_samples: int) -> range:
    if settings.specific_window_s:
        length = max(2, round(settings.specific_window_s * rate_hz))
        return range(length, length + 1)
    shortest = max(MIN_CHOSEN_SAMPLES, round(MIN_SPECIFIC_S * rate_hz))
    longest = max(2, round(MAX_SPECIFIC_SHARE * n_samples))
    return range(min(shortest, longest), longest + 1)


def _describe(name: str, own: SpecificMap, rate_hz: float) -> str:
    if own.is_noise:
        return noise_note(f"sensor {name!r}")
    length_s = own.length / rate_hz
    return f"the specific coordinates of sensor {name!r} follow {own.kind} over {length_s:.3g} s"
