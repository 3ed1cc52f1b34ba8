"""Sparse Bayesian regression: tiles join one at a time, while they raise the evidence."""

import numpy as np
from scipy.linalg import lapack

from streammlva.cleaning.tiles import COSINES, Gram, Tile, surprise

# The prior variances that a tile is tried with, as multiples of what noise alone would give it.
VARIANCES = np.logspace(-1, 9, 21)
# Prior variances are estimated again this often, once all the tiles are known (MacKay, 1992).
REFINEMENTS = 2
LEADERS = 12
# A longer tile that begins at once waits for the short ones, for which it could roughly stand in.
SHORT = 16


def select(
    tiles: list[Tile], gram: Gram, cross: np.ndarray, doubts: np.ndarray, most: int
) -> tuple[list[Tile], np.ndarray]:
    """The tiles that the data bear out, and the posterior mean of their coefficients.

    Args:
        cross: (tiles, COSINES, c) the atoms' products with channels of unit noise. The channels
            share one prior, and count as one: their noise is seldom independent.
        doubts: (terms,) the evidence that it takes to bring each into use, in nats.
    """
    terms, lengths, blocks, bands = np.array(tiles).T
    own, unexplained = gram.diagonal(), cross.copy()
    priors = VARIANCES / (own.diagonal(axis1=1, axis2=2).max(axis=1)[:, None] + 1e-100)
    costs, unused = surprise(lengths, blocks, bands), np.ones(len(tiles), bool)
    factor, steps = np.empty((most * COSINES, len(tiles) * COSINES)), 0
    chosen, variances = list[int](), list[float]()
    odds, stale = np.full(len(tiles), np.inf), True
    waiting = (lengths > SHORT) & (blocks == 0) & (bands <= 0)
    while len(chosen) < most:
        # A tile's odds seldom rise as others join, so only the leaders are scored at each step.
        tried = np.argsort(-odds, kind="stable")[: len(tiles) - len(chosen)]
        tried = tried if stale else tried[:LEADERS]
        if not len(tried):
            break
        powers, axes = np.linalg.eigh(own[tried])
        squares = np.square(axes.mT @ unexplained[tried]).mean(axis=2)[:, None]
        ratios = priors[tried, :, None] * powers.clip(0)[:, None]
        evidence = (priors[tried, :, None] * squares / (1 + ratios) - np.log1p(ratios)).sum(2) / 2
        odds[tried] = evidence.max(axis=1) - (costs + doubts[terms] * unused)[tried]
        odds[waiting] = -1e300
        best = int(tried[place := odds[tried].argmax()])
        if odds[best] <= 0 and stale:
            if not waiting.any():
                break
            waiting[:] = False
        if stale := odds[best] <= 0:
            continue
        if odds[best] < odds.max():
            continue
        chosen.append(best)
        variances.append(priors[best, evidence[place].argmax()])
        root = axes[place] / np.sqrt(powers[place].clip(0) + 1 / variances[-1])
        earlier = factor[:steps].T @ factor[:steps, best * COSINES : (best + 1) * COSINES]
        step = (gram.row(best).reshape(-1, COSINES) - earlier) @ root
        unexplained -= (step @ (root.T @ unexplained[best])).reshape(cross.shape)
        own -= step.reshape(own.shape) @ step.reshape(own.shape).mT
        factor[steps : steps + COSINES], steps = step.T, steps + COSINES
        odds[best], unused[terms == terms[best]] = -np.inf, False
    if not chosen:
        return [], cross[:0]
    among = np.concatenate([gram.row(tile)[chosen] for tile in chosen], axis=2)
    mean = _posterior(np.concatenate(among), np.concatenate(cross[chosen]), np.array(variances))
    return [tiles[tile] for tile in chosen], mean.reshape(len(chosen), COSINES, -1)


def _posterior(gram: np.ndarray, cross: np.ndarray, variances: np.ndarray) -> np.ndarray:
    for _ in range(REFINEMENTS + 1):
        ridge = 1 / np.repeat(variances, COSINES) + gram.diagonal() / VARIANCES[-1]
        root = lapack.dtrtri(np.linalg.cholesky(gram + np.diag(ridge)), lower=True)[0]
        mean = root.T @ (root @ cross)
        determined = (1 - ridge * np.square(root).sum(axis=0)).reshape(-1, COSINES).sum(axis=1)
        power = np.square(mean).mean(axis=1).reshape(-1, COSINES).sum(axis=1)
        variances = power / np.maximum(determined, 1e-3) + 1e-100
    return mean
