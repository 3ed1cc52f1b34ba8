"""All that one fit of `MLVA` leaves: what its file holds, and its map to the coordinates."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from streammlva.manifold.alignment import FAMILIAR_NOVELTY, Anchors
from streammlva.manifold.continuity import Continuity
from streammlva.manifold.memory import Memory
from streammlva.manifold.orientation import is_cyclic
from streammlva.manifold.packing import stored_as
from streammlva.manifold.paper import PaperModel
from streammlva.manifold.registered.model import RegisteredModel
from streammlva.manifold.sample import Sample
from streammlva.manifold.separation import Separation
from streammlva.manifold.shared_score import MIN_SHARED
from streammlva.manifold.validation import Sensors, as_batch

# Rows projected at once: the work stays in the processor's cache, and memory stays bounded.
BATCH_WINDOWS = 256


@dataclass(frozen=True)
class Parameters:
    n_common: int
    n_specific: int
    method: str
    n_neighbours: int | None
    rank: int | None
    seed: int
    scale: bool = False


@dataclass(frozen=True)
class Fit:
    """All that a fit leaves, and that a file holds.

    Attributes:
        rotations: Of the common coordinates, then of each sensor's specific ones.
        gains: Per sensor, a factor for each column; None if they are not scaled.
        doubt: The warning that the sensors share little, which a memory may lift.
        continuity: The memory, once the fit is part of a stream.
    """

    parameters: Parameters
    labels: list[str]
    centres: list[np.ndarray]
    registered: RegisteredModel | None
    paper: PaperModel | None
    shared: float
    warnings: list[str]
    connected: bool
    rotations: list[np.ndarray] = field(metadata=stored_as("turns"))
    anchors: Anchors | None
    notes: list[str]
    gains: list[np.ndarray | None]
    correlations: np.ndarray | None
    loadings: list[np.ndarray]
    doubt: str | None = None
    continuity: Continuity | None = None

    @property
    def model(self) -> RegisteredModel | PaperModel:
        if model := self.registered or self.paper:
            return model
        raise KeyError("the fitted method")

    def separate(self, sensors: Sensors) -> Separation:
        windows, absent = self._checked(sensors)
        parts = [self.model.separate(batch, absent) for batch in self._batches(windows)]
        found = (parts[0] if len(parts) == 1 else Separation.joined(parts)).rotated(self.rotations)
        found = self.in_units(found)
        for sensor in absent:
            found.specific[sensor][:] = found.residual[sensor][:] = np.nan
        if self.continuity is None:
            return found
        return replace(found, common=self.continuity(windows, found.common, found.novelty))

    def in_units(self, found: Separation) -> Separation:
        """With the residuals of scaled columns back in the columns' own units."""
        if all(gains is None for gains in self.gains):
            return found
        pairs = zip(found.residual, self.gains, strict=True)
        return replace(found, residual=[x if gains is None else x / gains for x, gains in pairs])

    def locate(self, sensors: Sensors) -> tuple[np.ndarray, np.ndarray]:
        """The common coordinates and the novelty."""
        windows, absent = self._checked(sensors)
        parts = [self.model.locate(batch, absent)[:2] for batch in self._batches(windows)]
        common, novelty = map(np.concatenate, zip(*parts, strict=True))
        common = common @ self.rotations[0] if self.rotations else common
        return self.continuity(windows, common, novelty) if self.continuity else common, novelty

    def coordinates(self, batch: list[np.ndarray]) -> tuple[list[np.ndarray], np.ndarray]:
        if not self.parameters.n_specific:
            common, novelty = self.locate(batch)
            return [common, *(common[:, :0] for _ in batch)], novelty
        found = self.separate(batch)
        return [found.common, *found.specific], found.novelty

    def rotated(self, rotations: list[np.ndarray], anchors: Anchors | None) -> Self:
        correlations = self.correlations
        if correlations is not None:
            correlations = correlations @ np.square(rotations[0])
        loadings = [own @ rotations[0] for own in self.loadings]
        if self.rotations:
            rotations = [a @ b for a, b in zip(self.rotations, rotations, strict=True)]
        return replace(
            self, rotations=rotations, anchors=anchors, correlations=correlations, loadings=loadings
        )

    def continued(
        self, earlier: Continuity | None, batch: list[np.ndarray], found: Separation
    ) -> Self:
        """With the earlier fit's memory and this fit's reference in it, or with a new memory.

        `found` is the fit's separation of it, which the paper's extension does not repeat.
        """
        own, novelty = self.locate(batch) if self.paper else (found.common, found.novelty)
        evidence = self.shared * (self.doubt is None)
        # Artefacts, which the fit left out, are not remembered either.
        rows = novelty <= max(FAMILIAR_NOVELTY, np.median(novelty))
        recent = Sample.of([windows[rows] for windows in batch], own[rows], evidence)
        if earlier is None:
            return replace(self, continuity=Continuity(Memory.of(recent), follows=True))
        fit = self
        if self.doubt and (evidence := earlier.memory.vouches(recent)) >= MIN_SHARED:
            recent = replace(recent, shared=np.full_like(recent.shared, evidence))
            fit = replace(self, shared=evidence, doubt=None)
        continuity, rotation = earlier.extended(
            recent, is_cyclic(own), self.locate, self.paper is None
        )
        rotations = [self.rotations[0] @ rotation, *self.rotations[1:]]
        return replace(fit, rotations=rotations, continuity=continuity)

    def _checked(self, sensors: Sensors) -> tuple[list[np.ndarray | None], list[int]]:
        """Each sensor's array or None, and the positions of the Nones."""
        arrays = iter(as_batch(sensors, [len(centre) for centre in self.centres], self.labels))
        absent = [at for at, given in enumerate(sensors) if given is None]
        return [None if given is None else next(arrays) for given in sensors], absent

    def _batches(self, windows: list[np.ndarray | None]) -> Iterator[list[np.ndarray]]:
        """Centred, with a missing sensor at its centre."""
        count = next(len(x) for x in windows if x is not None)
        for first in range(0, count or 1, BATCH_WINDOWS):
            size = min(BATCH_WINDOWS, count - first)
            batch = [
                np.zeros((size, len(centre))) if x is None else x[first : first + size] - centre
                for x, centre in zip(windows, self.centres, strict=True)
            ]
            for centred, gains in zip(batch, self.gains, strict=False):
                if gains is not None:
                    centred *= gains
            yield batch
