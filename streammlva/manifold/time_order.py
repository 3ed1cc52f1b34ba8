"""Uses the order of the rows, if they turn out to be steps along the common variable.

Geometry alone misleads where a cycle passes close to itself or is sampled in clumps, as the quiet
and the sharp parts of a pulse are. Steps from one row to the next have neither fault.
"""

from dataclasses import replace

import numpy as np

from streammlva.manifold.features import whitener
from streammlva.manifold.graph import Spectrum, standardized

# Rows are steps if a coordinate's correlation falls by less than this from one to the next, which
# is fourteen rows to a cycle. With longer steps, a harmonic that they alias could seem the slowest.
LONGEST_STEP = 0.1
# The steps get the weight at which they add this much to the first eigenvalue, or the most.
ADDED_RATE = 0.05
MOST_WEIGHT = 3.0
# Far below the mass of any sum of rows that is smooth.
RIDGE = 1e-3


def follow_steps(spectrum: Spectrum, rows: np.ndarray, diffusion: np.ndarray) -> Spectrum:
    """The slowest functions of a walk that also steps to the next row; unchanged for shuffled rows.

    The functions are sums of the (N, L) kernel `rows`, so they depend on the common variable alone.
    """
    leading = diffusion[:, :2]
    # The median, because the faults that the steps are to mend show as a few long jumps.
    usual = np.median(np.square(np.diff(leading, axis=0)), axis=0)
    step = (usual / (2 * leading.var(axis=0) + 1e-100)).min()
    if step >= LONGEST_STEP or not spectrum.connected:
        return spectrum
    at_nodes, moves = rows[spectrum.nodes], np.diff(rows, axis=0)
    degrees = spectrum.weights.sum(axis=1)[:, None]
    energy = at_nodes.T @ (degrees * at_nodes - spectrum.weights @ at_nodes) / degrees.sum()
    weight = ADDED_RATE / max(step, ADDED_RATE / MOST_WEIGHT)
    energy += weight * (moves.T @ moves) / (2 * len(moves))
    # The ridge is energy too, so that sums of rows that nearly cancel do not count as slow.
    masses = rows.mean(axis=0)
    ridge = RIDGE * (np.diag(masses) - np.outer(masses, masses))
    white = whitener(rows.T @ rows / len(rows) + ridge, 1e-12)
    turn = np.linalg.eigh(white.T @ (energy + ridge) @ white)[1]
    values = white @ turn[:, 1 : spectrum.functions.shape[1] + 1]
    # Lumpy functions, as of a few repeated poses, have a short median step however long the steps.
    if np.square(moves @ values[:, :2]).mean(axis=0).max() / 2 >= LONGEST_STEP:
        return spectrum
    return replace(spectrum, functions=standardized(at_nodes @ values))
