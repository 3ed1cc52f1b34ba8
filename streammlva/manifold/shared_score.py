"""How much sensors share, measured on windows that the measure was not fitted on.

Any two sets of overlapping windows predict each other in sample, because neighbours in time are
neighbours in both. So whole stretches of rows are held out.
"""

import numpy as np
from scipy.linalg import eigh

from streammlva.manifold.features import joint_features, whitener
from streammlva.manifold.kernels import N_STRETCHES

# Unrelated sensors score about 0 and stay under 0.35 even on 10 s; related ones score 0.7 to 1.
SHARE_NOTHING = 0.4
RIDGE = 0.03
# The score is that of the strongest few common functions together.
N_FUNCTIONS = 4


def shared_between(centred: list[np.ndarray], seed: int) -> np.ndarray:
    """`shared_scores` for one (N, d) array of centred windows per sensor."""
    features = joint_features(centred, seed)
    return shared_scores(split_grams(features.values)[1], features.blocks)


def split_grams(features: np.ndarray) -> tuple[np.ndarray, list[np.ndarray]]:
    """The covariance of (N, f) centred features, and that of each half about its own mean."""
    stretches = np.array_split(features, N_STRETCHES)
    whole, halves = 0, []
    for side in (0, 1):
        # Thue-Morse order: taking turns could give each half its own part of a cycle.
        rows = np.concatenate([s for i, s in enumerate(stretches) if i.bit_count() % 2 == side])
        scatter, mean = rows.T @ rows, rows.mean(axis=0)
        whole = whole + scatter / len(features)
        halves.append(scatter / len(rows) - np.outer(mean, mean))
    return np.asarray(whole), halves


def shared_scores(halves: list[np.ndarray], blocks: list[slice]) -> np.ndarray:
    """Per sensor, the held-out correlation of its best common functions with the other sensors'."""
    scores = [_held_out(fitted, held, blocks) for fitted, held in (halves, halves[::-1])]
    return np.clip(np.mean(scores, axis=0), 0, 1)


def _held_out(fitted: np.ndarray, held: np.ndarray, blocks: list[slice]) -> list[float]:
    whiteners = [whitener(fitted[block, block], RIDGE) for block in blocks]
    scores = []
    for block, white in zip(blocks, whiteners, strict=True):
        others = [(b, w) for b, w in zip(blocks, whiteners, strict=True) if b != block]
        steps = [w.T @ fitted[b, block] @ white for b, w in others]
        round_trip = sum(step.T @ step for step in steps)
        size = len(round_trip)
        strengths, functions = eigh(round_trip, subset_by_index=(size - N_FUNCTIONS, size - 1))
        functions = functions * strengths**2
        own, theirs = np.zeros((2, len(held), N_FUNCTIONS))
        own[block] = white @ functions
        for (b, w), step in zip(others, steps, strict=True):
            theirs[b] = w @ (step @ functions)
        spread = np.sqrt(abs(np.vdot(own, held @ own) * np.vdot(theirs, held @ theirs)))
        scores.append(float(np.vdot(own, held @ theirs) / (spread + 1e-100)))
    return scores
