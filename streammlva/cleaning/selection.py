"""Sparse Bayesian regression: tiles join one at a time, while they raise the evidence."""

import numpy as np
from scipy.linalg import lapack

from streammlva.cleaning.tiles import COSINES, Gram, Tile, surprise

# The prior variances that a tile is tried with, as multiples of what noise alone would give it.
VARIANCES = np.logspace(-1, 9, 21)
# Prior variances are estimated again this often, once all the tiles are known (MacKay, 1992).
REFINEMENTS = 2


def select(
    tiles: list[Tile], gram: Gram, cross: np.ndarray, term_count: int, most: int
) -> tuple[list[Tile], np.ndarray]:
    """The tiles that the data bear out, and the posterior mean of their coefficients.

    Args:
        cross: (tiles, COSINES, c) the atoms' products with channels of unit noise. The channels
            share one prior, and count as one: their noise is seldom independent.
        term_count: Among how many terms the tiles were sought.
    """
    terms, _, blocks, bands = np.array(tiles).T
    own, unexplained = gram.diagonal(), cross.copy()
    priors = VARIANCES / (own.diagonal(axis1=1, axis2=2).max(axis=1)[:, None] + 1e-100)
    costs, unused = surprise(blocks, bands), np.ones(len(tiles), bool)
    factor = np.zeros((len(tiles), COSINES, 0))
    chosen, variances = list[int](), list[float]()
    while len(chosen) < most:
        powers, axes = np.linalg.eigh(own)
        squares = np.square(axes.mT @ unexplained).mean(axis=2)[:, None]
        ratios = priors[..., None] * powers.clip(0)[:, None]
        evidence = (priors[..., None] * squares / (1 + ratios) - np.log1p(ratios)).sum(axis=2) / 2
        odds = evidence.max(axis=1) - costs - np.log(term_count) * unused
        odds[chosen] = 0
        if odds[best := int(odds.argmax())] <= 0:
            break
        chosen.append(best)
        variances.append(priors[best, evidence[best].argmax()])
        root = axes[best] / np.sqrt(powers[best].clip(0) + 1 / variances[-1])
        step = (gram.row(best) - factor @ factor[best].T) @ root
        unexplained -= step @ (root.T @ unexplained[best])
        own -= step @ step.mT
        factor = np.concatenate([factor, step], axis=2)
        unused[terms == terms[best]] = False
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
