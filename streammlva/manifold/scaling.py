"""Puts columns of any unit on one scale."""

import numpy as np

# A spread below this share of a column's values is rounding error.
ROUNDING = 1e-12


def inverse_spreads(rows: np.ndarray) -> np.ndarray:
    """(d,) one over each column's standard deviation, or 0 for a column that is constant."""
    spreads = rows.std(axis=0)
    varies = spreads > ROUNDING * np.abs(rows).max(axis=0)
    return np.divide(1, spreads, out=np.zeros(len(spreads)), where=varies)
