"""Turning one fit's coordinates onto another's."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

# A rotation has few unknowns, so a sample of the batch settles it.
MOST_COMPARED = 1024
N_ANCHORS = 48
# Each refit undoes about a third of the turn that has built up since the anchors were set.
ANCHOR_WEIGHT = 0.5
# A window that is more novel than this to a fit says little about that fit's orientation.
FAMILIAR_NOVELTY = 3.0

# From one array per sensor to one array of coordinates per variable, and the novelty.
Locate = Callable[[list[np.ndarray]], tuple[list[np.ndarray], np.ndarray]]


@dataclass(frozen=True)
class Anchors:
    """A few windows and the coordinates that they first had, handed on from fit to fit.

    Turning each fit onto the last alone would add up the small errors into a random walk.
    """

    windows: list[np.ndarray]
    coordinates: list[np.ndarray]


def nearest_rotation(matrix: np.ndarray) -> np.ndarray:
    """The orthogonal factor of a matrix, or of each in a stack (orthogonal Procrustes)."""
    left, _, right = np.linalg.svd(matrix, full_matrices=False)
    return left @ right


def align(
    new: Locate, old: Locate, batch: list[np.ndarray], anchors: Anchors | None
) -> tuple[list[np.ndarray], Anchors]:
    """Per variable, the rotation that takes the new fit onto the old; and the anchors to hand on.

    A circle has a double eigenvalue, so two fits differ by any rotation, not only by signs.
    """
    rows = np.random.default_rng(0).permutation(len(batch[0]))[:MOST_COMPARED]
    batch = [windows[rows] for windows in batch]
    coordinates, (targets, novelty) = new(batch)[0], old(batch)
    trust = 1 / np.maximum(novelty / FAMILIAR_NOVELTY, 1) ** 2
    trust = trust[:, None] / len(trust)
    overlaps = [own.T @ (trust * target) for own, target in zip(coordinates, targets, strict=True)]
    kept = Anchors([windows[:0] for windows in batch], [target[:0] for target in targets])
    if anchors:
        placed, novelty = new(anchors.windows)
        familiar = novelty < FAMILIAR_NOVELTY
        kept = Anchors(
            [windows[familiar] for windows in anchors.windows],
            [target[familiar] for target in anchors.coordinates],
        )
        for overlap, own, target in zip(overlaps, placed, kept.coordinates, strict=True):
            overlap += ANCHOR_WEIGHT / N_ANCHORS * own[familiar].T @ target
    turns = [nearest_rotation(overlap) for overlap in overlaps]
    turned = [own @ turn for own, turn in zip(coordinates, turns, strict=True)]
    return turns, Anchors(_filled(kept.windows, batch), _filled(kept.coordinates, turned))


def _filled(kept: list[np.ndarray], fresh: list[np.ndarray]) -> list[np.ndarray]:
    return [
        np.concatenate([old, new[len(old) : N_ANCHORS]])
        for old, new in zip(kept, fresh, strict=True)
    ]
