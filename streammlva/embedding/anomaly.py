"""A stream's anomaly score: its windows against those of its first reference."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from streammlva.embedding.features import Extractor
from streammlva.embedding.reference import Reference
from streammlva.manifold.kernels import N_FOLDS
from streammlva.manifold.normal import Normal
from streammlva.waveform.grid import WindowGrid
from streammlva.waveform.segment import Span


@dataclass(frozen=True)
class Baseline:
    """What has been normal: each channel's level and spread, and the windows' features.

    Attributes:
        gains: Per sensor, those of the fit that set the baseline. A channel that dies later is
            left out of refits, but still counts here.
    """

    gains: list[np.ndarray]
    normal: Normal

    @classmethod
    def after(
        cls,
        earlier: Self | None,
        reference: Reference,
        gains: Mapping[str, np.ndarray],
        batch: Sequence[np.ndarray],
    ) -> Self:
        """The earlier baseline; a new one if there is none, or if a channel has come to life.

        `batch` holds each sensor's features, or nothing if the outlines are to stand alone.
        """
        if earlier and earlier._covers(gains):
            return earlier
        outlines = [] if reference.grid.frames else reference.batch(_outliners(gains), N_FOLDS)
        return cls(list(gains.values()), Normal.fit(_descriptions(outlines, batch)))

    def _covers(self, gains: Mapping[str, np.ndarray]) -> bool:
        return all(own[new > 0].all() for own, new in zip(self.gains, gains.values(), strict=True))

    def __call__(
        self,
        span: Span,
        grid: WindowGrid,
        names: Sequence[str],
        numbers: np.ndarray,
        features: Sequence[np.ndarray] = (),
    ) -> np.ndarray:
        """The score of each numbered window. `features` are as the `batch` of the fit was."""
        outliners = {} if grid.frames else _outliners(dict(zip(names, self.gains, strict=True)))
        outlines = [span.features(grid, name, numbers, own) for name, own in outliners.items()]
        return self.normal(_descriptions(outlines, features))


def _outliners(gains: Mapping[str, np.ndarray]) -> dict[str, Extractor]:
    return {name: Extractor(gain, None, "outline") for name, gain in gains.items()}


def _descriptions(*kinds: Sequence[np.ndarray]) -> list[np.ndarray]:
    return [np.concatenate(sensors, axis=1) for sensors in kinds if len(sensors)]
