"""How much sensors share, measured on windows that the measure was not fitted on.

Any two sets of overlapping windows predict each other in sample, because neighbours in time are
neighbours in both. So runs of consecutive rows are held out. Two steady rhythms of nearly one
frequency pass even that test, so the score is also compared with that of time-shifted copies.
"""

from dataclasses import dataclass

import numpy as np

from streammlva.manifold.features import JointFeatures, joint_features, whitener
from streammlva.manifold.kernels import N_FOLDS
from streammlva.manifold.principal_axes import largest_eigenpairs

# Unrelated sensors score near 0, and rarely over 0.3 even on a few seconds; related ones 0.7 to 1.
MIN_SHARED = 0.4
# Half of the windows support fewer functions than all of them do.
RIDGE = 0.03
# The score is that of the strongest few common functions together.
N_FUNCTIONS = 4
# Surrogates shift the sensors against each other by these shares of the rows, both ways.
SHORT_SHIFT, LONG_SHIFT = 0.1, 0.25
# Unrelated pulses and strides of 20 s pass the first score once in fifty times, and the second
# hardly ever. Rhythms that are locked more tightly need no surrogate, which they would equal.
RARE_SCORE, LOCKED_SCORE = 0.82, 0.95
# Between the two, a long shift must leave this many times more unexplained.
LONG_SHIFT_LOSS = 1.2

# Some columns of the features, and their whitener.
_Side = tuple[slice, np.ndarray]


@dataclass(frozen=True)
class Sharing:
    """Each sensor's held-out correlation with the others, and whether the least may be chance."""

    scores: np.ndarray
    by_chance: bool

    @property
    def is_real(self) -> bool:
        return bool(self.scores.min() >= MIN_SHARED) and not self.by_chance


def shared_between(centred: list[np.ndarray], seed: int) -> Sharing:
    """`sharing` for one (N, d) array of centred windows per sensor."""
    features = joint_features(centred, seed)
    return sharing(split_grams(features.values)[1], features)


def sharing(halves: list[np.ndarray], features: JointFeatures) -> Sharing:
    scores = shared_scores(halves, features)
    score = float(scores.min())
    if not MIN_SHARED <= score < LOCKED_SCORE:
        return Sharing(scores, False)
    long = [_surrogate(features, share) for share in (LONG_SHIFT, -LONG_SHIFT)]
    if score >= RARE_SCORE:
        return Sharing(scores, bool(1 - np.mean(long) < LONG_SHIFT_LOSS * (1 - score)))
    chance = max(*long, _surrogate(features, SHORT_SHIFT), _surrogate(features, -SHORT_SHIFT))
    return Sharing(scores, chance > MIN_SHARED / 2 and score - chance < MIN_SHARED * (1 - chance))


def _surrogate(features: JointFeatures, share: float) -> float:
    """The least score with the sensors shifted apart. A circular shift would break a rhythm."""
    shift = int(abs(share) * len(features.values))
    starts = np.linspace(0, shift, len(features.blocks)).astype(int)[:: 1 if share > 0 else -1]
    count = len(features.values) - shift
    parts = zip(starts, features.blocks, strict=True)
    shifted = np.hstack([features.values[at : at + count, block] for at, block in parts])
    return float(shared_scores(split_grams(shifted)[1], features).min())


def split_grams(features: np.ndarray) -> tuple[np.ndarray, list[np.ndarray]]:
    """The covariance of (N, f) centred features, and that of each half about its own mean."""
    folds = np.array_split(features, N_FOLDS)
    whole, halves = 0, []
    for side in (0, 1):
        # Thue-Morse order: alternating folds could give each half its own part of a cycle.
        rows = np.concatenate([s for i, s in enumerate(folds) if i.bit_count() % 2 == side])
        scatter, mean = rows.T @ rows, rows.mean(axis=0)
        whole = whole + scatter / len(features)
        halves.append(scatter / len(rows) - np.outer(mean, mean))
    return np.asarray(whole), halves


def shared_scores(halves: list[np.ndarray], features: JointFeatures) -> np.ndarray:
    """Per sensor, the held-out correlation of its best common functions with the other sensors'.

    One side of each comparison is linear in its windows. Two unrelated rhythms always have some
    high harmonics that nearly agree, and nonlinear functions on both sides would find them.
    """
    linear = [
        slice(block.stop - sensor.axes.shape[1], block.stop)
        for block, sensor in zip(features.blocks, features.sensors, strict=True)
    ]
    scores = np.zeros((2, len(linear)))
    for fitted, held in (halves, halves[::-1]):
        sides = [
            [(block, whitener(fitted[block, block], RIDGE)) for block in blocks]
            for blocks in (linear, features.blocks)
        ]
        for way, (own, theirs) in enumerate((sides, sides[::-1])):
            for sensor in range(len(linear)):
                others = theirs[:sensor] + theirs[sensor + 1 :]
                scores[way, sensor] += _held_out(fitted, held, own[sensor], others) / 2
    return np.clip(scores.max(axis=0), 0, 1)


def _held_out(fitted: np.ndarray, held: np.ndarray, own: _Side, others: list[_Side]) -> float:
    block, white = own
    steps = [w.T @ fitted[b, block] @ white for b, w in others]
    stacked = np.vstack(steps)
    # Right singular vectors times the fourth power of their values, from the smaller side.
    if len(stacked) < len(white):
        squares, left = largest_eigenpairs(stacked @ stacked.T, N_FUNCTIONS)
        best = stacked.T @ left * np.abs(squares) ** 1.5
    else:
        squares, functions = largest_eigenpairs(stacked.T @ stacked, N_FUNCTIONS)
        best = functions * squares**2
    mine, theirs = np.zeros((2, len(held), best.shape[1]))
    mine[block] = white @ best
    for (b, w), step in zip(others, steps, strict=True):
        theirs[b] = w @ (step @ best)
    spread = np.sqrt(abs(np.vdot(mine, held @ mine) * np.vdot(theirs, held @ theirs)))
    return float(np.vdot(mine, held @ theirs) / (spread + 1e-100))


def agreement(gram: np.ndarray, features: JointFeatures, functions: np.ndarray) -> np.ndarray:
    """(k,) the correlation between the sensors' own estimates of (N, k) functions."""
    cross, blocks = features.values.T @ functions / len(functions), features.blocks
    whiteners = [whitener(gram[block, block], RIDGE) for block in blocks]
    weights = np.vstack([w @ (w.T @ cross[b]) for w, b in zip(whiteners, blocks, strict=True)])
    return term_correlations(gram, weights, blocks).clip(0, 1)


def term_correlations(gram: np.ndarray, weights: np.ndarray, blocks: list[slice]) -> np.ndarray:
    """(k,) the correlation of a sensor's term with the sum of the others', averaged."""
    total, found = gram @ weights, []
    whole = np.sum(weights * total, axis=0)
    for block in blocks:
        own = np.sum(weights[block] * (gram[block, block] @ weights[block]), axis=0)
        mixed = np.sum(weights[block] * total[block], axis=0) - own
        found.append(mixed / np.sqrt(np.abs(own * (whole - own - 2 * mixed)) + 1e-18))
    return np.mean(found, axis=0)
