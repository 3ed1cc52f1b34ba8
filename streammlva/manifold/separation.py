"""What a model says about a batch of windows."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from streammlva.manifold.graph import Shape
from streammlva.manifold.shared_score import Sharing


@dataclass(frozen=True)
class Separation:
    """The hidden variables of m windows.

    Attributes:
        common: (m, n_common) coordinates of what all sensors share.
        specific: Per sensor, (m, n_specific) coordinates of what it sees alone.
        residual: Per sensor, its (m, d) windows less their local mean given the common variable.
        novelty: (m,) distance from the reference, about 1 on data like it.
    """

    common: np.ndarray
    specific: list[np.ndarray]
    residual: list[np.ndarray]
    novelty: np.ndarray

    @classmethod
    def joined(cls, parts: list[Self]) -> Self:
        """The windows of several batches, one after the other."""
        return cls(
            np.concatenate([part.common for part in parts]),
            [np.concatenate(own) for own in zip(*(part.specific for part in parts), strict=True)],
            [np.concatenate(own) for own in zip(*(part.residual for part in parts), strict=True)],
            np.concatenate([part.novelty for part in parts]),
        )

    def rotated(self, rotations: list[np.ndarray]) -> "Separation":
        """With the common coordinates rotated, and then each sensor's specific ones."""
        if not rotations:
            return self
        specific = [
            own @ rotation for own, rotation in zip(self.specific, rotations[1:], strict=True)
        ]
        return Separation(self.common @ rotations[0], specific, self.residual, self.novelty)


@dataclass(frozen=True)
class Diagnostics:
    """What a fit measured on its reference, from which its warnings are worded.

    Attributes:
        correlations: (n_common,) how well the sensors agree on each common coordinate.
    """

    shared: Sharing
    common_connected: bool
    specific_shapes: list[Shape]
    correlations: np.ndarray
