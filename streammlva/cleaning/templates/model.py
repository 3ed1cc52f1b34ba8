"""A fitted waveform separation: the templates, and diffusion maps of the residuals' envelopes."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from streammlva.cleaning.templates.matcher import TemplateMatcher
from streammlva.manifold.alignment import Anchors
from streammlva.manifold.diffusion_map import DiffusionMap
from streammlva.manifold.mlva import MLVA
from streammlva.manifold.packing import pack, stored_as, under, unpack
from streammlva.waveform.envelope import Envelope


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
