"""What a refit takes over from the last fit, so that a point means tomorrow what it meant today.

States keep the places that the memory gave them. A rhythm is followed instead: its coordinates are
its phase, which the newest fit knows best, and the memory only says where the cycle starts.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from streammlva.manifold.alignment import FAMILIAR_NOVELTY, nearest_rotation
from streammlva.manifold.kernels import squared_distances
from streammlva.manifold.memory import Memory
from streammlva.manifold.sample import NEIGHBOURS, OTHER_STATE, Metric, Sample

# In spacings of a sample: up to this distance, it knows a window.
KNOWN = OTHER_STATE / 2
# Fewer remembered windows than this could agree with a fit by chance.
MIN_WITNESSES = 20
# Up to this novelty, a fit has seen the like of a remembered window.
SAME_NOVELTY = 2.0
# A move makes strange this share of what the other sensor knows; a tail of odd windows is less.
MOVED_SHARE = 1 / 3
# The share of their variance in which two sets of coordinates must agree to be one variable.
MIN_AGREEMENT = 0.75
# A fit that gives most of the memory its places this closely is the same map, drawn more finely.
SAME_MAP = 0.95

# A fit's own common coordinates and novelty of some windows, of which a sensor may be None.
Locate = Callable[[Sequence[np.ndarray | None]], tuple[np.ndarray, np.ndarray]]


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
        share = forgotten * ((OTHER_STATE - distance) / (OTHER_STATE - KNOWN)).clip(0, 1)
        return own + share[:, None] * (remembered - own)

    def extended(
        self, recent: Sample, cyclic: bool, locate: Locate, singly: bool
    ) -> tuple[Self, np.ndarray]:
        """With a new fit's reference; and the (k, k) rotation that the fit's coordinates need.

        `singly` says whether `locate` can do with one sensor.
        """
        sample, unturned = self.memory.sample, np.eye(recent.coordinates.shape[1])
        strangeness = recent.strangeness(sample.windows)
        own, novelty = locate(sample.windows)
        # Novelty also tells where each sensor knows a window, but they no longer go together so.
        same = np.flatnonzero((strangeness.max(axis=0) < KNOWN) & (novelty < SAME_NOVELTY))
        strange = (strangeness.max(axis=0) > OTHER_STATE) | (novelty > SAME_NOVELTY)
        own, places = own[same], sample.coordinates[same]
        known = strangeness < KNOWN
        moved = _Move.find(sample, known, strange, recent, locate) if singly else None
        # Confirmed places bind a fit. Others may date from a change that no fit yet understood.
        firm = sample.confirmed[same]
        bound = not moved and firm.sum() >= MIN_WITNESSES
        source, target = (own[firm], places[firm]) if bound else (own, places)
        if moved:
            source, target = moved.found, moved.witnesses.sample.coordinates
        rotation = nearest_rotation(source.T @ target)
        agreement = _agreement(source @ rotation, target)
        if agreement < MIN_AGREEMENT:
            rotation, cyclic = unturned, cyclic and not bound
        steady = agreement > SAME_MAP and len(same) > len(sample) / 2
        if follows := steady or (cyclic and (moved is not None or self._is_concentric(recent))):
            own, fresh = own @ rotation, recent.coordinates @ rotation
        elif moved:
            own, fresh = moved.places(sample.rows(same).windows), moved.fresh
        else:
            memory = self.memory.with_sample(sample.then(self.memory.placed(recent)))
            return type(self)(memory, False), unturned
        agrees = np.square(own - places).mean(axis=1) < 1 - MIN_AGREEMENT
        confirmed = sample.confirmed.copy()
        confirmed[same] |= agrees & (agreement >= MIN_AGREEMENT)
        kept = np.delete(np.arange(len(sample)), same[~agrees & ~(firm & bound)])
        sample = replace(sample, confirmed=confirmed).rows(kept)
        memory = self.memory.with_sample(sample.then(replace(recent, coordinates=fresh)))
        return type(self)(memory, follows), rotation

    def _is_concentric(self, recent: Sample) -> bool:
        """Whether the windows circle the first reference's centre, and not a state of their own."""
        return all(
            np.square(own.mean(axis=0) - origin).sum() < own.var(axis=0).sum()
            for own, origin in zip(recent.windows, self.memory.origin, strict=True)
        )


@dataclass(frozen=True)
class _Move:
    """A sensor has changed its view of the same variable.

    Attributes:
        witnesses: Remembered windows that are strange to it, and known to the `unmoved` sensor.
        found: The new fit's coordinates of them, from that sensor alone.
        fresh: Where they put the recent windows, through that sensor alone.
    """

    unmoved: int
    witnesses: Memory
    found: np.ndarray
    fresh: np.ndarray

    @classmethod
    def find(
        cls, sample: Sample, known: np.ndarray, strange: np.ndarray, recent: Sample, locate: Locate
    ) -> Self | None:
        """Given which windows each sensor still knows, and which are strange as a whole."""
        for sensor, own in enumerate(known):
            rows = np.flatnonzero(own & strange)
            if len(rows) < max(MIN_WITNESSES, MOVED_SHARE * own.sum()):
                continue
            found = locate(_alone(sample.rows(rows).windows, sensor))[0]
            # They must span the new fit, whose coordinates have a variance of 1.
            if found.var(axis=0).mean() <= 0.5:
                continue
            witnesses = Memory.of(sample.rows(rows))
            fresh = witnesses.locate(_alone(recent.windows, sensor))[0]
            if _agreement(_told_by_others(fresh, recent, sensor), fresh) > MIN_AGREEMENT:
                return cls(sensor, witnesses, found, fresh)
        return None

    def places(self, windows: list[np.ndarray]) -> np.ndarray:
        """Where the witnesses put windows from after the move."""
        return self.witnesses.locate(_alone(windows, self.unmoved))[0]


def _told_by_others(places: np.ndarray, recent: Sample, sensor: int) -> np.ndarray:
    """For each window, the mean place of those that the fit and the other sensors find most alike.

    Neighbours, and no linear map: of many states, two fits may show any two planes. The fit leaves
    out what is specific, and the sensors part the states that its plane lays on one another.
    """
    others = [own for at, own in enumerate(recent.windows) if at != sensor]
    common = recent.coordinates / np.sqrt(recent.coordinates.shape[1])
    keys, rows = np.hstack([Metric.of(others)(others), common]), np.arange(len(recent))
    distances = squared_distances(keys, keys)
    # Windows that are close in time are alike in everything.
    distances[np.abs(rows - rows[:, None]) < NEIGHBOURS] = np.inf
    return places[distances.argsort(axis=1)[:, :NEIGHBOURS]].mean(axis=1)


def _alone(windows: list[np.ndarray], sensor: int) -> list[np.ndarray | None]:
    return [x if at == sensor else None for at, x in enumerate(windows)]


def _agreement(found: np.ndarray, target: np.ndarray) -> float:
    if len(target) < MIN_WITNESSES:
        return 0.0
    return float(1 - np.square(found - target).mean() / (target.var(axis=0).mean() + 1e-100))
