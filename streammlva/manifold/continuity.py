"""What a refit takes over from the last fit, so that a point means tomorrow what it meant today.

States keep the places that the memory gave them. A rhythm is followed instead: its coordinates are
its phase, which the newest fit knows best, and the memory only says where the cycle starts.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from streammlva.manifold.alignment import FAMILIAR_NOVELTY, nearest_rotation
from streammlva.manifold.memory import KNOWN, NEW, Memory, Sample

# Fewer remembered windows than this could agree with a fit by chance.
MIN_WITNESSES = 20
# The share of their variance in which two sets of coordinates must agree to be one variable.
MIN_AGREEMENT = 0.75
# A rhythm turns at least this often in a reference, and mostly one way.
MIN_TURNS, MIN_ONE_WAY = 3, 0.5
# On a ring the radius varies by less than this share; in a Gaussian cloud, by half.
RING_SPREAD = 0.25

# A fit's own common coordinates of some windows, of which a sensor may be None.
Locate = Callable[[Sequence[np.ndarray | None]], np.ndarray]


@dataclass(frozen=True)
class Continuity:
    """The memory, and whether the fit's own coordinates hold for the windows that it knows."""

    memory: Memory
    follows: bool

    def __call__(
        self, windows: Sequence[np.ndarray | None], own: np.ndarray, novelty: np.ndarray
    ) -> np.ndarray:
        """The coordinates of windows, given the fit's own and its novelty."""
        if not self.follows:
            return self.memory.locate(windows)[0]
        if novelty.max(initial=0) <= FAMILIAR_NOVELTY:
            return own
        remembered, distance = self.memory.locate(windows)
        forgotten = (novelty / FAMILIAR_NOVELTY - 1).clip(0, 1)
        share = forgotten * ((NEW - distance) / (NEW - KNOWN)).clip(0, 1)
        return own + share[:, None] * (remembered - own)

    def extended(
        self, recent: Sample, cyclic: bool, locate: Locate, singly: bool
    ) -> tuple[Self, np.ndarray]:
        """With a new fit's reference; and the (k, k) rotation that the fit's coordinates need.

        `singly` says whether `locate` can do with one sensor.
        """
        sample, present = self.memory.sample, Memory.of(recent)
        strangeness = present.strangeness(sample.windows)
        same = np.flatnonzero(strangeness.max(axis=0) < KNOWN)
        own = locate(sample.rows(same).windows)
        moved = _before_a_move(sample, strangeness, locate) if singly else None
        rotation = np.eye(own.shape[1])
        if follows := cyclic and (moved is not None or self._is_concentric(recent)):
            source, target = moved or (own, sample.coordinates[same])
            turned = nearest_rotation(source.T @ target)
            rotation = turned if _agree(source @ turned, target) else rotation
            own, recent = own @ rotation, replace(recent, coordinates=recent.coordinates @ rotation)
        elif moved:
            own, places = (_regressed(*moved, x) for x in (own, recent.coordinates))
            recent = replace(recent, coordinates=places)
        else:
            return type(self)(
                self.memory.with_sample(sample.then(self.memory.placed(recent))), False
            ), rotation
        # Windows of the change itself were placed before any fit could understand it.
        misplaced = same[np.square(own - sample.coordinates[same]).mean(axis=1) > 1 - MIN_AGREEMENT]
        kept = sample.rows(np.delete(np.arange(len(sample.counts)), misplaced))
        return type(self)(self.memory.with_sample(kept.then(recent)), follows), rotation

    def _is_concentric(self, recent: Sample) -> bool:
        """Whether the windows circle the first reference's centre, and not a state of their own."""
        return all(
            np.square(own.mean(axis=0) - origin).sum() < own.var(axis=0).sum()
            for own, origin in zip(recent.windows, self.memory.origin, strict=True)
        )


def is_cyclic(coordinates: np.ndarray) -> bool:
    """Whether the first two coordinates wind about their centre in time, or form a ring."""
    if coordinates.shape[1] < 2:
        return False
    points = (coordinates[:, :2] - coordinates[:, :2].mean(axis=0)) @ [1, 1j]
    steps = np.angle(points[1:] * points[:-1].conj())
    if abs(steps.sum()) > max(2 * np.pi * MIN_TURNS, MIN_ONE_WAY * np.abs(steps).sum()):
        return True
    # A few states lie on a ring too, but leave most of it empty.
    filled = np.histogram(np.angle(points), 24, (-np.pi, np.pi))[0].min() > len(points) / 240
    return bool(filled and np.abs(points).std() < RING_SPREAD * np.abs(points).mean())


def _before_a_move(
    sample: Sample, strangeness: np.ndarray, locate: Locate
) -> tuple[np.ndarray, np.ndarray] | None:
    """If a sensor has changed its view of the same variable: new and old coordinates to match.

    The witnesses are remembered windows that are strange to that sensor and known to another.
    """
    for sensor, own in enumerate(strangeness):
        witnesses = sample.rows(np.flatnonzero((own < KNOWN) & (strangeness.max(axis=0) > NEW)))
        if len(witnesses.counts) >= MIN_WITNESSES:
            found = locate([x if at == sensor else None for at, x in enumerate(witnesses.windows)])
            target = witnesses.coordinates
            # They must span the new fit, whose coordinates have a variance of 1.
            if found.var(axis=0).mean() > 0.5 and _agree(_regressed(found, target, found), target):
                return found, target
    return None


def _agree(found: np.ndarray, target: np.ndarray) -> bool:
    if len(target) < MIN_WITNESSES:
        return False
    return np.square(found - target).mean() < (1 - MIN_AGREEMENT) * target.var(axis=0).mean()


def _regressed(source: np.ndarray, target: np.ndarray, points: np.ndarray) -> np.ndarray:
    """The points under the affine map that takes the source nearest to the target."""
    centre, offset = source.mean(axis=0), target.mean(axis=0)
    return (points - centre) @ np.linalg.lstsq(source - centre, target - offset)[0] + offset
