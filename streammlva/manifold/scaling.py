"""Puts columns of any unit on one scale."""

import numpy as np

# A spread below this share of a column's values is rounding error.
ROUNDING = 1e-12
# With a mean of up to this many spreads, a variance from the mean square loses two digits at most.
MAX_OFFSET = 10.0
# Columns whose spreads lie within this ratio may have one unit.
ONE_UNIT_RATIO = 50.0
# More such columns than this are the pixels of an image, or the samples of a window.
MANY_COLUMNS = 100
# A residual below this share of the largest variance is the local mean's error, and stays small.
RESIDUAL_FLOOR = 0.02


def inverse_spreads(rows: np.ndarray) -> np.ndarray:
    """(d,) one over each column's standard deviation, or 0 for a column that is constant."""
    mean, squares = rows.mean(axis=0), np.einsum("ij,ij->j", rows, rows) / len(rows)
    spreads = np.sqrt(np.abs(squares - mean**2))
    offset = ~(np.abs(mean) < MAX_OFFSET * spreads)
    spreads[offset] = rows[:, offset].std(axis=0)
    varies = spreads > ROUNDING * np.abs(rows[0])
    return np.divide(1, spreads, out=np.zeros(len(spreads)), where=varies)


def column_gains(rows: np.ndarray, *, is_cloud: bool) -> np.ndarray | None:
    """(d,) factors that standardize the columns; None to leave them as they are.

    Columns that may have one unit keep it where their sizes mean something: standardizing would
    stretch a thin torus, and make an image's still background as loud as what moves.
    """
    gains = inverse_spreads(rows)
    if not (varying := gains[gains > 0]).size:
        return None
    if len(gains) > MANY_COLUMNS:
        if np.quantile(varying, 0.9) < ONE_UNIT_RATIO * varying.min():
            return None
    elif not is_cloud and varying.max() < ONE_UNIT_RATIO * varying.min():
        return None
    # Never 0, so that a constant column keeps its residual, and a change of it still shows.
    return np.where(gains > 0, gains, varying.min())


def residual_gains(residual: np.ndarray) -> np.ndarray:
    """(d,) factors for what is left of standardized columns.

    Without them, a column would count for less the more of it the common variable takes.
    """
    variances = residual.var(axis=0)
    return 1 / np.sqrt(variances + RESIDUAL_FLOOR * variances.max() + 1e-100)
