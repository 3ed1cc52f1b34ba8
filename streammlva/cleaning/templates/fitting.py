"""Fits a waveform separation on a reference signal."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from streammlva.cleaning.templates.matcher import TemplateMatcher
from streammlva.cleaning.templates.model import WaveformModel
from streammlva.cleaning.templates.neighbours import NEIGHBOURS, TemplateLibrary, candidate_starts
from streammlva.cleaning.templates.separator import Separated, Separator
from streammlva.errors import FitError
from streammlva.manifold.diffusion_map import DiffusionMap
from streammlva.manifold.mlva import MLVA
from streammlva.waveform.covariance import impute, robust_covariance
from streammlva.waveform.envelope import fit_envelope
from streammlva.waveform.layout import Layout
from streammlva.waveform.windows import clean_throughout, filtered, windows_of

# Windows separated at once; it keeps the arrays of their neighbours within the processor's cache.
BATCH_WINDOWS = 48
# Each graph is fitted on about this many windows, then extended to the rest.
GRAPH_WINDOWS = 500
# This share of a regressor's half-windows is taken to hold no common event.
QUIET_SHARE = 0.3


@dataclass(frozen=True)
class Signal:
    """A reference: (n, channels) samples, and what is known to be wrong with them.

    Attributes:
        indices: (n,), each sample's index in its stream.
        clean: (n,), False where no fit may learn from a sample.
        dead: (n, channels), where a channel is to be imputed from the others.
        unknown: (n, channels), where a sample is dead or was filled in.
        low_hz: The lower edge of the band that the samples were filtered to.
    """

    samples: np.ndarray
    indices: np.ndarray
    clean: np.ndarray
    dead: np.ndarray
    unknown: np.ndarray
    low_hz: float | None = None


def fit_waveforms(
    signal: Signal,
    layout: Layout,
    view_names: Sequence[str],
    *,
    hop: int,
    envelope_length: int,
    n_common: int,
    n_specific: int,
) -> tuple[WaveformModel, Separated, list[np.ndarray]]:
    """Fit a model, and separate the reference itself, each window without its own samples.

    Returns:
        The model; the separated reference; and the batch on which to align the model, which is
        whole windows and then each sensor's envelopes.
    """
    length = layout.length
    starts = _graph_starts(signal.clean, length)
    features = layout.features(signal.samples, starts)
    mlva = MLVA(n_common, 0, scale=False).fit(features, warn=False, names=view_names)
    batch = [windows_of(signal.samples, length)[starts[::3]]]
    matcher = _fit_matcher(signal, layout, mlva)

    signal_covariance = robust_covariance(signal.samples, 4 * length, signal.clean)
    samples = impute(signal.samples, signal.dead, signal_covariance)
    separated = _separate_all(samples, signal.indices, matcher, mlva, hop)
    covariance = robust_covariance(separated.residual, length, signal.clean)
    residual = impute(separated.residual, signal.unknown, covariance)

    starts = _graph_starts(signal.clean, envelope_length + 1)
    envelopes, maps = [], []
    for channels in layout.sensors:
        envelopes.append(fit_envelope(residual[:, channels], signal.clean, envelope_length))
        batch.append(envelopes[-1].features(residual[:, channels], starts))
        sound = signal.samples[:, channels].any()
        maps.append(DiffusionMap.fit(batch[-1], n_specific) if sound else None)
    model = WaveformModel(
        mlva, maps, matcher, signal_covariance, covariance, envelopes, n_specific, np.eye(n_common)
    )
    return model, replace(separated, residual=residual), batch


def _graph_starts(clean: np.ndarray, length: int) -> np.ndarray:
    starts = np.flatnonzero(clean_throughout(clean, length))
    if len(starts) < max(4 * length, 8 * NEIGHBOURS):
        raise FitError(
            "too little of the reference is free of gaps, NaNs and faulty leads: check the sensors"
        )
    return starts[:: 1 + len(starts) // GRAPH_WINDOWS]


def _fit_matcher(signal: Signal, layout: Layout, mlva: MLVA) -> TemplateMatcher:
    samples, length, filters = signal.samples, layout.length, layout.spatial_filters
    starts = candidate_starts(len(samples), length)
    common = mlva.transform_common(layout.features(samples, starts))[0]
    usable = clean_throughout(signal.clean, length)[starts]
    library = TemplateLibrary(
        samples, filters, length, common, usable, signal.indices, layout.high_pass
    )
    power = filtered(samples @ filters, layout.high_pass)[signal.clean] ** 2
    power = windows_of(power, length // 2)[:: length // 2].mean(axis=1)
    # The floor keeps the fit well posed on a signal with no noise at all.
    quiet = np.maximum(np.quantile(power, QUIET_SHARE, axis=0), 1e-6 * (power.mean() or 1.0))
    return TemplateMatcher(layout, library, quiet)


def _separate_all(
    samples: np.ndarray, indices: np.ndarray, matcher: TemplateMatcher, mlva: MLVA, hop: int
) -> Separated:
    """The residual and the neighbours are 0 at the edges, which no window's middle reaches."""
    length = matcher.layout.length
    separator, starts = Separator(length, hop), np.arange(0, len(samples) - length + 1, hop)
    parts = [
        separator.separate(mlva, matcher, samples[at[0] : at[-1] + length], indices[at])[0]
        for at in np.split(starts, range(BATCH_WINDOWS, len(starts), BATCH_WINDOWS))
    ]
    residual = np.concatenate([part.residual for part in parts])
    neighbours = np.concatenate([part.neighbours for part in parts])
    margins = ((separator.offset, len(samples) - separator.offset - len(residual)), (0, 0))
    return Separated(samples, np.pad(residual, margins), np.pad(neighbours, margins))
