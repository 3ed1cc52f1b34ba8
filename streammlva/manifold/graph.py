"""The slowest functions of a random walk on the windows' neighbour graph."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import cho_factor, cho_solve, eigh
from scipy.sparse import csr_array

# n random points fix an angle to an R² of about 1 - 3.3 / n, and the solver costs n³.
MOST_NODES = 1024
# The kernel's width as a share of the nodes. Narrow, so that a curve that passes close to itself
# is not short-circuited; the wider ones are only tried if the graph falls apart.
WIDTH_SHARES = (0.015, 0.04, 0.1)
NARROWEST_WIDTH = 8
# An edge that only one end asks for mostly leads from an outlier or across a fold.
ONE_SIDED_WEIGHT = 0.015
# First eigenvalues, in units of a ring's. An open curve has 1/4, so far below that the graph is
# cut; a noisy curve has a few, a surface tens; and a clean ring stays near 1 as the kernel widens.
CUT_RATE = 0.05
CURVE_RATE = 4.0
SHORT_CIRCUIT_RATE = 1.25
WIDENING = 2.5
# A function that lives on a smaller share of the nodes describes an artefact.
SMALLEST_SUPPORT = 0.1
# Functions beyond those asked for, among which weaker variables are looked for.
SPARE_FUNCTIONS = 10
# The solver's spare columns and steps; its error falls by a ratio of eigenvalues at each.
SPARE_COLUMNS = 4
SOLVER_STEPS = 4


@dataclass(frozen=True)
class Spectrum:
    """Eigenfunctions of a graph on some of the rows, slowest first.

    Attributes:
        nodes: (n,) the rows that are in the graph.
        weights: (n, n) the graph.
        functions: (n, k), each of mean 0 and variance 1.
        slowness: (k,) the time that the walk takes to forget each, relative to the first.
        connected: Whether the walk can get from any large part of the graph to any other.
    """

    nodes: np.ndarray
    weights: csr_array
    functions: np.ndarray
    slowness: np.ndarray
    connected: bool


def diffusion_spectrum(points: np.ndarray, count: int, seed: int) -> Spectrum:
    """At least `count` eigenfunctions, from a kernel that neither cuts nor short-circuits."""
    nodes = np.random.default_rng(seed).permutation(len(points))[:MOST_NODES]
    points = points[nodes]
    for share in WIDTH_SHARES:
        share = max(share, min(NARROWEST_WIDTH / len(nodes), WIDTH_SHARES[-1]))
        weights = neighbour_graph(points, share * len(nodes))
        ring = ring_rate(share)
        rates, functions = slowest_functions(weights, count + SPARE_FUNCTIONS, ring / 4, seed)
        local = np.mean(np.square(np.square(functions)), axis=0) > 1 / SMALLEST_SUPPORT
        order = np.argsort(local, kind="stable")[: max(count, np.count_nonzero(~local))]
        rates, functions = rates[order] / ring, functions[:, order]
        if connected := bool(rates[0] > CUT_RATE):
            break
    if connected and rates[0] < CURVE_RATE and share < WIDTH_SHARES[-1]:
        # A curve that the narrow kernel has unfolded: a wider one bridges its chance gaps.
        wider = min(WIDENING * share, WIDTH_SHARES[-1])
        wide_rates, wide = rayleigh_ritz(neighbour_graph(points, wider * len(nodes)), functions)
        wide_rates /= ring_rate(wider)
        if wide_rates[:2].mean() < max(SHORT_CIRCUIT_RATE, rates[:2].mean()):
            rates, functions = wide_rates, wide
    rates = np.maximum(rates, 1 / 4)
    return Spectrum(nodes, weights, functions, np.minimum(rates[0] / rates, 1), connected)


def ring_rate(share: float) -> float:
    """The first eigenvalue on an evenly sampled ring, for a kernel as wide as `share` of it."""
    return (np.pi * share) ** 2 / 4


def neighbour_graph(points: np.ndarray, width: float) -> csr_array:
    """Symmetric weights that fall with a neighbour's rank, not its distance.

    The scale is then local, and the walk spends equal time on equally many windows: a cycle that
    is sampled evenly comes out as an even circle, however the sensor stretches it.
    """
    count = len(points)
    n_neighbours = min(int(2 * width), count - 1)
    distances = points @ (-2 * points.T)
    distances += np.vecdot(points, points)
    np.fill_diagonal(distances, np.inf)
    nearest = np.argpartition(distances, n_neighbours - 1)[:, :n_neighbours]
    ranking = np.take_along_axis(distances, nearest, axis=1).argsort()
    asked = csr_array(
        (
            np.tile(np.exp(-np.square(np.arange(n_neighbours) / width)), count),
            np.take_along_axis(nearest, ranking, axis=1).ravel(),
            np.arange(count + 1) * n_neighbours,
        ),
        shape=(count, count),
    )
    return asked.multiply(asked.T).sqrt() + ONE_SIDED_WEIGHT * (asked + asked.T)


def slowest_functions(
    weights: csr_array, count: int, shift: float, seed: int
) -> tuple[np.ndarray, np.ndarray]:
    """The Laplacian's smallest eigenvalues but the first, with functions of unit variance.

    Inverse iteration on a block: a circle's eigenvalues are double, and a solver that follows
    one vector at a time can miss one of a pair.
    """
    degrees = weights.sum(axis=1)[:, None]
    shifted = (-weights).toarray()
    np.fill_diagonal(shifted, degrees * (1 + shift))
    factor = cho_factor(shifted.T, lower=True, overwrite_a=True, check_finite=False)
    n_columns = min(count + SPARE_COLUMNS, len(degrees) - 1)
    block = np.random.default_rng(seed).normal(size=(len(degrees), n_columns))
    roots = np.sqrt(degrees)
    for _ in range(SOLVER_STEPS):
        block = cho_solve(factor, degrees * block, check_finite=False)
        block -= degrees.T @ block / degrees.sum()
        block = np.linalg.qr(roots * block)[0] / roots
    rates, functions = rayleigh_ritz(weights, block)
    return rates[:count], functions[:, :count]


def rayleigh_ritz(weights: csr_array, block: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The Laplacian's eigenvalues and eigenfunctions among sums of the block's columns."""
    weighted = weights.sum(axis=1)[:, None] * block
    rates, turn = eigh(block.T @ (weighted - weights @ block), block.T @ weighted)
    return rates, standardized(block @ turn)


def standardized(functions: np.ndarray) -> np.ndarray:
    """Each column with mean 0, variance 1 and a fixed sign."""
    return with_fixed_signs((functions - functions.mean(axis=0)) / (functions.std(axis=0) + 1e-100))


def with_fixed_signs(functions: np.ndarray) -> np.ndarray:
    """Each column with the sign that makes its first entry positive."""
    return functions * np.where(functions[0] < 0, -1, 1)
