"""What a refit takes over from the last fit, so that a point means tomorrow what it meant today.

States keep the places that the memory gave them. A rhythm is followed instead: its coordinates are
its phase, which the newest fit knows best, and the memory only says where the cycle starts.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from streammlva.manifold.alignment import FAMILIAR_NOVELTY, nearest_rotation
from streammlva.manifold.memory import Memory
from streammlva.manifold.sample import OTHER_STATE, Sample

# In spacings of a sample: up to this distance, it knows a window.
KNOWN = OTHER_STATE / 2
# Fewer remembered windows than this could agree with a fit by chance.
MIN_WITNESSES = 20
# The share of their variance in which two sets of coordinates must agree to be one variable.
MIN_AGREEMENT = 0.75
# A fit that gives most of the memory its places this closely is the same map, drawn more finely.
SAME_MAP = 0.95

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
        same = np.flatnonzero(strangeness.max(axis=0) < KNOWN)
        own, places = locate(sample.rows(same).windows), sample.coordinates[same]
        moved = _before_a_move(sample, strangeness, locate) if singly else None
        # Confirmed places bind a fit. Others may date from a change that no fit yet understood.
        firm = sample.confirmed[same]
        bound = not moved and firm.sum() >= MIN_WITNESSES
        source, target = moved or ((own[firm], places[firm]) if bound else (own, places))
        rotation = nearest_rotation(source.T @ target)
        agreement = _agreement(source @ rotation, target)
        if agreement < MIN_AGREEMENT:
            rotation, cyclic = unturned, cyclic and not bound
        steady = agreement > SAME_MAP and len(same) > len(sample) / 2
        if follows := steady or (cyclic and (moved is not None or self._is_concentric(recent))):
            own, fresh = own @ rotation, recent.coordinates @ rotation
        elif moved:
            own, fresh = (_regressed(*moved, x) for x in (own, recent.coordinates))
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


def _before_a_move(
    sample: Sample, strangeness: np.ndarray, locate: Locate
) -> tuple[np.ndarray, np.ndarray] | None:
    """If a sensor has changed its view of the same variable: new and old coordinates to match.

    The witnesses are remembered windows that are strange to that sensor and known to another.
    """
    for sensor, own in enumerate(strangeness):
        witnesses = sample.rows(
            np.flatnonzero((own < KNOWN) & (strangeness.max(axis=0) > OTHER_STATE))
        )
        if len(witnesses) >= MIN_WITNESSES:
            found = locate([x if at == sensor else None for at, x in enumerate(witnesses.windows)])
            target = witnesses.coordinates
            # They must span the new fit, whose coordinates have a variance of 1.
            agreement = _agreement(_regressed(found, target, found), target)
            if found.var(axis=0).mean() > 0.5 and agreement > MIN_AGREEMENT:
                return found, target
    return None


def _agreement(found: np.ndarray, target: np.ndarray) -> float:
    if len(target) < MIN_WITNESSES:
        return 0.0
    return float(1 - np.square(found - target).mean() / (target.var(axis=0).mean() + 1e-100))


def _regressed(source: np.ndarray, target: np.ndarray, points: np.ndarray) -> np.ndarray:
    """The points under the affine map that takes the source nearest to the target."""
    centre, offset = source.mean(axis=0), target.mean(axis=0)
    return (points - centre) @ np.linalg.lstsq(source - centre, target - offset)[0] + offset
