"""The templates and the maps of their residuals' envelopes, and their fit on a reference."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from streammlva.cleaning.templates.neighbours import NEIGHBOURS, TemplateLibrary, candidate_starts
from streammlva.cleaning.templates.separator import Separated, Separator, TemplateMatcher
from streammlva.errors import FitError
from streammlva.manifold.alignment import Anchors
from streammlva.manifold.diffusion_map import DiffusionMap
from streammlva.manifold.mlva import MLVA
from streammlva.manifold.packing import pack, stored_as, under, unpack
from streammlva.waveform.covariance import impute, robust_covariance
from streammlva.waveform.envelope import Envelope, fit_envelope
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


@dataclass(frozen=True)
class WaveformModel:
    """What the separator and the specific coordinates need.

    Attributes:
        mlva: Gives the common variable as the template library knows it.
        maps: Per sensor, from its envelope to its specific coordinates. A sensor with no sound
            channel has None, and coordinates of 0.
        signal_covariance: For imputing a dead channel.
        residual_covariance: For imputing the residual where a sample is unknown.
        rotation: Aligns the common coordinates with the last fit's.
    """

    mlva: MLVA = field(metadata=stored_as(None))
    maps: list[DiffusionMap | None] = field(metadata=stored_as(None))
    matcher: TemplateMatcher = field(metadata=stored_as("separator"))
    signal_covariance: np.ndarray
    residual_covariance: np.ndarray
    envelopes: list[Envelope]
    n_specific: int
    rotation: np.ndarray = field(metadata=stored_as("common_turn"))
    anchors: Anchors | None = None

    def specific(self, residual: np.ndarray, starts: np.ndarray) -> list[np.ndarray]:
        """Each sensor's own variable, in the windows of the residual at each start."""
        sensors = zip(self.matcher.layout.sensors, self.envelopes, self.maps, strict=True)
        return [
            own.transform(envelope.features(residual[:, channels], starts))
            if own
            else np.zeros((len(starts), self.n_specific))
            for channels, envelope, own in sensors
        ]

    def coordinates(self, batch: list[np.ndarray]) -> tuple[list[np.ndarray], np.ndarray]:
        """The common variable of whole windows, because each fit may mix its views differently."""
        count, length, channels = batch[0].shape
        signal, starts = batch[0].reshape(-1, channels), length * np.arange(count)
        common, novelty = self.mlva.transform_common(self.matcher.layout.features(signal, starts))
        return [common @ self.rotation], novelty

    def rotated(self, rotations: list[np.ndarray], anchors: Anchors) -> Self:
        return replace(self, rotation=self.rotation @ rotations[0], anchors=anchors)

    def to_arrays(self) -> dict[str, np.ndarray]:
        """All but `mlva`."""
        arrays = pack(self, "dense")
        for number, own in enumerate(self.maps):
            arrays |= pack(own, f"map{number}/map")
        return arrays

    @classmethod
    def from_arrays(cls, mlva: MLVA, arrays: Mapping[str, np.ndarray]) -> Self:
        model = unpack(cls, arrays, "dense", mlva=mlva, maps=[])
        parts = (under(arrays, f"map{number}/") for number in range(len(model.envelopes)))
        return replace(model, maps=[unpack(DiffusionMap | None, part, "map") for part in parts])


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
