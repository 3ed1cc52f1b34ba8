"""Specific coordinates of a residual waveform, by whichever description suits it.

A train of spikes is embedded by its envelope, because the windows between its spikes all look
alike. Anything smooth, a pulse or a drift, is embedded by the principal components of its windows.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.ndimage import uniform_filter1d

from streammlva.errors import FitError
from streammlva.manifold.alignment import Anchors, align
from streammlva.manifold.diffusion_map import DiffusionMap
from streammlva.manifold.principal_axes import largest_eigenpairs, principal_components
from streammlva.manifold.validation import MIN_WINDOWS
from streammlva.waveform.envelope import MIN_LENGTH, Envelope, fit_envelope
from streammlva.waveform.periodicity import autocorrelation, fundamental
from streammlva.waveform.windows import clean_throughout, windows_of

# A map is fitted on about this many windows.
FIT_WINDOWS = 500
# The residual's channels are reduced to this many principal components. Spikes may be a weak source
# among them, so they get more.
MAX_COMPONENTS, MAX_SOURCES = 4, 8
# Kurtosis of the slope within a typical window. A sine has 1.5, and Gaussian noise 3.
SPIKY_KURTOSIS = 4.5
# The autocorrelation at its period that makes a rhythm; half a minute of noise stays below it.
# Only a clear one is preferred to a drift that is stronger.
MIN_RHYTHM, CLEAR_RHYTHM = 0.2, 0.5
# Spikes too faint for the kurtosis show as an envelope this many times as periodic as the waveform.
ENVELOPE_LEAD = 2
# An envelope window holds this many periods, so that it always has a spike near its middle.
ENVELOPE_PERIODS = 1.8
# A residual drifts if this share of its variance is slower than the longest window.
DRIFT_SHARE = 0.3


@dataclass(frozen=True)
class DelayMap:
    """Principal components of a residual's windows (singular spectrum analysis).

    Attributes:
        mix: (channels, k) to the residual's strongest components.
        rhythmic: Whether windows lose their mean, which would hide a rhythm but is a drift itself.
        loadings: (length k, n_specific) of the windows less their `centre`.
    """

    mix: np.ndarray
    rhythmic: bool
    centre: np.ndarray
    loadings: np.ndarray
    anchors: Anchors | None = None

    def features(self, residual: np.ndarray, starts: np.ndarray, length: int) -> np.ndarray:
        windows = windows_of(residual @ self.mix, length)[starts]
        if self.rhythmic:
            windows = windows - windows.mean(axis=1, keepdims=True)
        return windows.reshape(len(starts), -1)

    def transform(self, features: np.ndarray) -> np.ndarray:
        return (features - self.centre) @ self.loadings

    def coordinates(self, batch: list[np.ndarray]) -> tuple[list[np.ndarray], np.ndarray]:
        return [self.transform(batch[0])], np.ones(len(batch[0]))

    def rotated(self, rotations: list[np.ndarray], anchors: Anchors) -> Self:
        return replace(self, loadings=self.loadings @ rotations[0], anchors=anchors)


@dataclass(frozen=True)
class SpecificMap:
    """One sensor's map from `length` samples of its residual: by `delays`, or by the next two.

    Attributes:
        is_noise: Whether no fit has found spikes, a rhythm or a drift.
        contested: Whether the last fit would have chosen another kind.
    """

    length: int
    is_noise: bool
    delays: DelayMap | None = None
    envelope: Envelope | None = None
    diffusion: DiffusionMap | None = None
    contested: bool = False

    @property
    def kind(self) -> str:
        return (
            "spikes" if self.delays is None else "a rhythm" if self.delays.rhythmic else "a drift"
        )

    def transform(self, residual: np.ndarray, starts: np.ndarray) -> np.ndarray:
        """(m, n_specific) for the windows of an (n, channels) residual at each start."""
        if self.delays:
            return self.delays.transform(self.delays.features(residual, starts, self.length))
        assert self.envelope is not None and self.diffusion is not None
        return self.diffusion.transform(self.envelope.features(residual, starts))


def fit_specific(
    residual: np.ndarray,
    clean: np.ndarray,
    count: int,
    lengths: range,
    previous: SpecificMap | None,
) -> SpecificMap:
    """`count` coordinates of an (n, channels) residual, aligned with the previous ones.

    Args:
        clean: (n,) the samples that may be learnt from.
        lengths: The window lengths to choose among. Without a rhythm, the shortest is taken.
        previous: Its description is kept, so that coordinates keep their meaning from fit to fit.
            It gives way if it found only noise, or if two fits in a row prefer another.
    """
    _fit_starts(clean, lengths.start)
    form = found = _choose_form(residual, clean, lengths)
    if previous:
        differs = found.kind != previous.kind and not found.is_noise
        if (differs and previous.contested) or (previous.is_noise and not found.is_noise):
            previous = None
        else:
            form = replace(
                previous, is_noise=found.is_noise and previous.is_noise, contested=differs
            )
    starts = _fit_starts(clean, form.length)

    if form.delays is None:
        axes = largest_eigenpairs(np.atleast_2d(np.cov(residual[clean].T)), MAX_SOURCES)[1]
        envelope = fit_envelope(residual @ axes, clean, form.length - 1)
        envelope = replace(envelope, mix=axes @ envelope.mix)
        features = envelope.features(residual, starts)
        diffusion = DiffusionMap.fit(features, count)
        if previous and previous.diffusion:
            diffusion = align(diffusion, previous.diffusion, [features])
        return replace(form, envelope=envelope, diffusion=diffusion)

    features = form.delays.features(residual, starts, form.length)
    centre = features.mean(axis=0)
    centred = features - centre
    # No window counts for more than the median one, or a burst would claim the first component.
    sizes = np.linalg.norm(centred, axis=1, keepdims=True) + 1e-300
    loadings = principal_components(centred * np.minimum(1, np.median(sizes) / sizes), count)
    delays = replace(form.delays, centre=centre, loadings=loadings, anchors=None)
    if previous and previous.delays:
        delays = align(delays, previous.delays, [features])
    return replace(form, delays=delays)


def _fit_starts(clean: np.ndarray, length: int) -> np.ndarray:
    """Where the windows to fit on start; FitError if there are too few."""
    starts = np.flatnonzero(clean_throughout(clean, length))
    if len(starts) < MIN_WINDOWS:
        raise FitError("too little of the residual is free of gaps and NaNs: check the sensors")
    return starts[:: 1 + len(starts) // FIT_WINDOWS]


def _choose_form(residual: np.ndarray, clean: np.ndarray, lengths: range) -> SpecificMap:
    """The description and window that suit this residual, as a map that is not yet fitted."""
    centred = (residual - residual[clean].mean(axis=0)) * clean[:, None]
    mix = largest_eigenpairs(centred.T @ centred, MAX_COMPONENTS)[1]
    signal, lags = centred @ mix, min(lengths.stop, len(residual) // 3)
    slope = np.diff(signal, axis=0) * (clean[1:] & clean[:-1])[:, None]

    def window(samples: float) -> int:
        return int(np.clip(round(samples), lengths.start, lengths.stop - 1))

    period, rhythm = fundamental(autocorrelation(signal, lags), 2)
    drifts = uniform_filter1d(signal, lags, axis=0).var() > DRIFT_SHARE * signal.var()
    if lengths.stop > MIN_LENGTH + 1:
        level = np.sqrt(uniform_filter1d(np.square(slope), 1 + lags // 64, axis=0).clip(0))
        interval, regularity = fundamental(autocorrelation(level, lags), lengths.start // 2)
        faint_spikes = not drifts and regularity > max(MIN_RHYTHM, ENVELOPE_LEAD * rhythm)
        if faint_spikes or _kurtosis(slope, lags) > SPIKY_KURTOSIS:
            return SpecificMap(window(max(ENVELOPE_PERIODS * interval, MIN_LENGTH + 1)), False)

    rhythmic = rhythm > (CLEAR_RHYTHM if drifts else MIN_RHYTHM)
    length = window(period if rhythmic else 0)
    delays = DelayMap(mix, rhythmic, np.zeros(0), np.zeros(0))
    return SpecificMap(length, not (rhythmic or drifts), delays)


def _kurtosis(signal: np.ndarray, length: int) -> float:
    """The median over blocks of this length, for the spikiest channel."""
    squares = np.square(signal[: len(signal) // length * length]).reshape(-1, length, len(signal.T))
    squares = squares / (squares.mean(axis=1, keepdims=True) + 1e-300)
    return float(np.median(np.square(squares).mean(axis=1), axis=0).max())
