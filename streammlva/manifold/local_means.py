"""Step 2b: a sensor's mean given the common variable."""

import numpy as np

from streammlva.manifold.neighbourhoods import Neighbourhoods

# What one more function must gain in log-likelihood along one axis: 2 would be Akaike's rule,
# but the gain by chance is taken from the specific variable.
AXIS_PENALTY = 3.0
# The remaining axes are pooled, so their chance gain is close to its mean of 1.
POOLED_PENALTY = 1.3
# After this many functions in a row that gain nothing, the common source is resolved. Finer ones
# may gain again, but by telling apart landmarks that differ in the specific variable.
BARREN_RUN = 8
# A residual this many times the size that nine in ten stay within would bend means and frames.
WILD_RESIDUAL = 2.5
# Wild residuals with less than this share of the variance are only a long tail.
HARMLESS_SHARE = 0.1


def robust_local_means(
    centred: np.ndarray, axes: np.ndarray, around: Neighbourhoods
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The local means, the residuals, and the residuals with the wild ones set to zero."""
    means = local_means(centred, axes, around)
    residual = _residual(centred, around.rows, means)
    sizes = np.vecdot(residual, residual)
    wild = sizes > WILD_RESIDUAL**2 * np.quantile(sizes, 0.9)
    if sizes[wild].sum() < HARMLESS_SHARE * sizes.sum() or not wild.any():
        return means, residual, residual
    tamed = centred.copy()
    tamed[wild] -= residual[wild]
    means = local_means(tamed, axes, around)
    residual = _residual(centred, around.rows, means)
    return means, residual, residual * ~wild[:, None]


def _residual(centred: np.ndarray, rows: np.ndarray, means: np.ndarray) -> np.ndarray:
    residual = rows @ means
    return np.subtract(centred, residual, out=residual)


def local_means(centred: np.ndarray, axes: np.ndarray, around: Neighbourhoods) -> np.ndarray:
    """(L, d) values at the landmarks; `around.rows` times these are the windows' local means.

    Each of the (d, p) orthonormal `axes` gets its own neighbourhood size: as fine as the common
    source needs along it, and no finer.
    """
    count = len(centred)
    coefficients = around.basis.T @ (around.rows.T @ centred) / count
    along = coefficients @ axes
    across = coefficients - along @ axes.T
    variances = np.square(centred @ axes).mean(axis=0)
    total = np.vdot(centred, centred) / count
    variances = np.append(variances, total - variances.sum())
    explained = np.column_stack([np.square(along), np.vecdot(across, across)]).cumsum(axis=0)
    penalties = np.append(np.full(axes.shape[1], AXIS_PENALTY), POOLED_PENALTY)
    order = np.arange(len(coefficients))[:, None]
    costs = count * np.log(np.maximum(variances - explained, 1e-12 * total)) + penalties * order
    gaining = (costs[BARREN_RUN:] < costs[:-BARREN_RUN]).any(axis=1)
    if not gaining.all():
        costs = costs[: gaining.argmin() + BARREN_RUN]
    kept = order <= costs.argmin(axis=0)
    return around.basis @ ((along * kept[:, :-1]) @ axes.T + across * kept[:, -1:])
