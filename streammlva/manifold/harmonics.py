"""Keeps the harmonics of a strong variable from crowding out a weaker one."""

import numpy as np

from streammlva.manifold.graph import nearest_neighbours

# Enough nodes to tell a function of up to three coordinates from a new one.
MOST_NODES = 384
# Neighbours of a node, times the coordinates chosen so far: they span the clumps that a graph's
# functions form, but not a period of a harmonic.
NEIGHBOUR_SHARE = 0.06
# Neighbours leave about none of a harmonic's variance unexplained, and all of a new variable's.
# The bar is lower for the second coordinate, which is most often the other half of a circle.
NEW_SHARES = (0.2, 0.6)


def independent_first(functions: np.ndarray, count: int) -> list[int]:
    """`count` columns: in order, those that earlier ones do not determine; then the harmonics.

    This is the test of Dsilva et al. (2018), with nearest neighbours as the regression.
    """
    sample = functions[:MOST_NODES]
    chosen = [0]
    while len(chosen) < count:
        size = max(3, int(NEIGHBOUR_SHARE * len(sample) / len(chosen)))
        neighbours = nearest_neighbours(sample[:, chosen], size)
        unexplained = np.mean(np.square(sample - sample[neighbours].mean(axis=1)), axis=0)
        new = np.flatnonzero(unexplained > NEW_SHARES[len(chosen) > 1])
        new = new[new > chosen[-1]]
        if not len(new):
            break
        chosen.append(int(new[0]))
    harmonics = [column for column in range(functions.shape[1]) if column not in chosen]
    return (chosen + harmonics)[:count]
