"""Chooses the window, the hop and the features from a warm-up, where they are not given."""

from collections.abc import Mapping
from dataclasses import replace

import msgspec
import numpy as np

from streammlva.embedding.features import MIN_SPECTRUM_SAMPLES, extractors
from streammlva.embedding.reference import Reference
from streammlva.embedding.specific import MAX_COMPONENTS, MIN_RHYTHM
from streammlva.manifold.principal_axes import largest_eigenpairs
from streammlva.manifold.shared_score import shared_between
from streammlva.stream.settings import PAPER_HOP_S, Settings
from streammlva.waveform.grid import MIN_WINDOW_LENGTHS, MIN_WINDOWS, WindowGrid
from streammlva.waveform.periodicity import autocorrelation, fundamental
from streammlva.waveform.segment import Span

# A warm-up of twenty cycles then gives the thousand windows that a graph can use.
HOPS_PER_WINDOW = 50
# Without a rhythm that all sensors have, a window is this share of the longest that can be fitted.
APERIODIC_SHARE = 0.5


def choose_settings(
    settings: Settings, reference: Reference, gains: Mapping[str, np.ndarray]
) -> Settings:
    """The settings with a window, a hop and features."""
    grid = reference.grid
    window_s, hop_s = settings.window_s, settings.hop_s
    if window_s is None:
        longest_s = max(grid.window_s, reference.length_s / MIN_WINDOW_LENGTHS)
        window_s = _period_s(reference, gains) or APERIODIC_SHARE * longest_s
        window_s = float(f"{np.clip(window_s, grid.window_s, longest_s):.3g}")
    if hop_s is None:
        longest_s = (reference.length_s - window_s) / (2 * MIN_WINDOWS)
        hop_s = min(max(window_s / HOPS_PER_WINDOW, min(PAPER_HOP_S, window_s / 4)), longest_s)
        # A shorter hop would repeat the slowest sensor's windows.
        hop_s = max(hop_s, 1 / min(grid.rates.values()))
    settings = msgspec.structs.replace(settings, window_s=window_s, hop_s=hop_s)
    grid = WindowGrid.of(grid.rates, settings)
    features = settings.features or _features(settings, replace(reference, grid=grid), gains)
    return msgspec.structs.replace(settings, hop_s=round(grid.hop_s, 9), features=features)


def describe(settings: Settings) -> str:
    return (
        f"using --window {settings.window_s:g} --hop {settings.hop_s:.3g} "
        f"--features {settings.features}"
    )


def _period_s(reference: Reference, gains: Mapping[str, np.ndarray]) -> float:
    """The period at which all sensors repeat, or 0."""
    rates, span = reference.grid.rates, max(reference.spans, key=_size)
    rate_hz = max(rates.values())
    length_s = min(len(span.samples[name]) / rate for name, rate in rates.items())
    lags_s = np.arange(int(length_s / 4 * rate_hz)) / rate_hz
    correlations = []
    for name, gain in gains.items():
        signal = (span.samples[name] - span.samples[name].mean(axis=0)) * gain
        signal = signal @ largest_eigenpairs(signal.T @ signal, MAX_COMPONENTS)[1]
        if (lags := len(signal) // 4) < 3:
            return 0.0
        own = autocorrelation(signal, lags)
        correlations.append(np.interp(lags_s, np.arange(lags) / rates[name], own))
    shortest = round(reference.grid.window_s * rate_hz)
    period, rhythm = fundamental(np.min(correlations, axis=0), shortest)
    return period / rate_hz if rhythm > MIN_RHYTHM else 0.0


def _features(settings: Settings, reference: Reference, gains: Mapping[str, np.ndarray]) -> str:
    """Waveforms, unless the sensors share their spectra and not their waveforms."""

    def shared(features: str) -> bool:
        batch = reference.batch(extractors(gains, reference.mixes(gains), features))
        batch = [windows - windows.mean(axis=0) for windows in batch]
        return shared_between(batch, seed=0).is_real

    if settings.specific_window_s or min(reference.grid.lengths.values()) < MIN_SPECTRUM_SAMPLES:
        return "waveform"
    return "spectrum" if not shared("waveform") and shared("spectrum") else "waveform"


def _size(span: Span) -> int:
    return sum(map(len, span.samples.values()))
