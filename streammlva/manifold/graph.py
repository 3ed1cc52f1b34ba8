"""The slowest functions of a random walk on the windows' neighbour graph."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy.linalg import blas, cho_factor, eigh
from scipy.sparse import csr_array

# n random points fix an angle to an R² of about 1 - 3.3 / n, and the solver costs n³.
# With 768, a second variable a quarter of the first one's size is lost.
MAX_NODES = 1024
# The kernel's width as a share of the nodes. Narrow, so that a curve that passes close to itself
# is not short-circuited; the wider ones are only tried if the graph falls apart.
WIDTH_SHARES = (0.015, 0.04, 0.1)
MIN_WIDTH = 8
# An edge that is not mutual mostly leads from an outlier or across a fold.
ONE_SIDED_WEIGHT = 0.015
# The first eigenvalue, in units of an evenly sampled ring's, tells the graph's shape.
# An open curve has 1/4, so far below that the graph is disconnected.
CUT_EIGENVALUE = 0.05
# A noisy curve has a few, and a surface tens.
CURVE_EIGENVALUE = 4.0
# A ring stays near 1 as the kernel widens, unless that joins two of its folds.
SHORT_CIRCUIT_EIGENVALUE = 1.25
WIDENING = 2.5
# Clusters in a ring, such as a few repeated poses, first join in an open chain. The kernel
# widens until the chain has closed.
CLOSED_EIGENVALUE = 0.6
# A ring's first two eigenvalues are equal; an open curve's are in the ratio of 1 to 4.
RING_RATIO = 0.6
# In a cloud of noise in many dimensions, the walk forgets where it was within this many steps.
NOISE_STEPS = 6.0
# A function that lives on a smaller share of the nodes describes an artefact.
MIN_SUPPORT = 0.1
# Functions beyond those outgoing for, among which weaker variables are looked for.
SPARE_FUNCTIONS = 10
# The solver's spare columns and steps; its error falls by a ratio of eigenvalues at each.
SPARE_COLUMNS = 4
SOLVER_STEPS = 4
# Joins all nodes, or the factor would fill with denormal numbers, which are slow.
MIN_WEIGHT = 1e-12
CACHED_ROWS = 64
# Squared distances below this are rounding error, and must not decide who is nearest.
ROUNDING = 1e-9

Shape = Literal["clusters", "ring", "noise", "other"]


@dataclass(frozen=True)
class Spectrum:
    """Eigenfunctions of a graph on some of the rows, slowest first.

    Attributes:
        nodes: (n,) the rows that are in the graph.
        graph: (n, n) the edges' weights.
        functions: (n, k), each of mean 0 and variance 1.
        relaxation_times: (k,) the inverse eigenvalues, relative to the first.
        shape: What the first eigenvalues say of the graph.
    """

    nodes: np.ndarray
    graph: csr_array
    functions: np.ndarray
    relaxation_times: np.ndarray
    shape: Shape

    @property
    def connected(self) -> bool:
        return self.shape != "clusters"


def diffusion_spectrum(points: np.ndarray, count: int, seed: int) -> Spectrum:
    """At least `count` eigenfunctions, from a kernel that neither cuts nor short-circuits."""
    nodes = np.random.default_rng(seed).permutation(len(points))[:MAX_NODES]
    points = points[nodes]
    for attempt, share in enumerate(WIDTH_SHARES):
        share = max(share, min(MIN_WIDTH / len(nodes), WIDTH_SHARES[-1]))
        wider = min(WIDENING * share, WIDTH_SHARES[-1])
        nearest = nearest_neighbours(points, _neighbour_count(wider, len(nodes)))
        weights = neighbour_graph(nearest, share)
        ring = ring_eigenvalue(share)
        eigenvalues, functions = slowest_functions(weights, count + SPARE_FUNCTIONS, ring / 4, seed)
        support = 1 / np.mean(np.square(np.square(functions)), axis=0)
        order = np.argsort(-np.minimum(support, MIN_SUPPORT), kind="stable")
        order = np.sort(order[: max(count, np.count_nonzero(support >= MIN_SUPPORT))])
        eigenvalues, functions = eigenvalues[order] / ring, functions[:, order]
        if eigenvalues[0] > (CLOSED_EIGENVALUE if attempt else CUT_EIGENVALUE):
            break
    connected = bool(eigenvalues[0] > CUT_EIGENVALUE)
    if connected and eigenvalues[0] < CURVE_EIGENVALUE and share < wider:
        # A curve that the narrow kernel has unfolded: a wider one bridges its chance gaps.
        wide_eigenvalues, wide = rayleigh_ritz(neighbour_graph(nearest, wider), functions)
        wide_eigenvalues /= ring_eigenvalue(wider)
        if wide_eigenvalues[:2].mean() < max(SHORT_CIRCUIT_EIGENVALUE, eigenvalues[:2].mean()):
            eigenvalues, functions = wide_eigenvalues, wide
    eigenvalues = np.maximum(eigenvalues, 1 / 4)
    times = np.minimum(eigenvalues[0] / eigenvalues, 1)
    shape: Shape = "other" if connected else "clusters"
    if connected and eigenvalues[0] < CURVE_EIGENVALUE and times[1:2].sum() > RING_RATIO:
        shape = "ring"
    elif connected and eigenvalues[0] * ring > 1 / NOISE_STEPS:
        shape = "noise"
    return Spectrum(nodes, weights, functions, times, shape)


def ring_eigenvalue(share: float) -> float:
    """The first eigenvalue on an evenly sampled ring, for a kernel as wide as `share` of it."""
    return (np.pi * share) ** 2 / 4


def nearest_neighbours(points: np.ndarray, count: int) -> np.ndarray:
    """(n, count) other rows, nearest first.

    Each row's number replaces the last bits of its distance, so a plain partition of 32-bit
    integers does the work of `argpartition` in a fifth of the time.
    """
    size = len(points)
    points = points / (np.abs(points).max() or 1)
    norms, ones = np.vecdot(points, points), np.ones(size)
    left, right = (
        np.column_stack([-2 * points, norms, ones]),
        np.vstack([points.T, ones, norms + ROUNDING]),
    )
    numbers, mask = np.arange(size, dtype=np.int32), (1 << size.bit_length()) - 1
    nearest = np.empty((size, count), np.int32)
    for rows in (slice(first, first + CACHED_ROWS) for first in range(0, size, CACHED_ROWS)):
        keys = (left[rows] @ right).astype(np.float32).view(np.int32)
        keys &= ~mask
        keys |= numbers
        np.fill_diagonal(keys[:, rows], np.iinfo(np.int32).max)
        keys.partition(count - 1)
        nearest[rows] = keys[:, :count]
    return np.sort(nearest) & mask


def neighbour_graph(nearest: np.ndarray, share: float) -> csr_array:
    """Symmetric weights that fall with a neighbour's rank, not its distance.

    The scale is then local, and the walk spends equal time on equally many windows: a cycle that
    is sampled evenly comes out as an even circle, however the sensor stretches it.
    """
    size, count = len(nearest), _neighbour_count(share, len(nearest))
    rows, columns = np.arange(size, dtype=np.int32)[:, None], nearest[:, :count]
    ranks = np.full(size * size, count, np.int16)
    ranks[rows * size + columns] = np.arange(count)
    roots = np.append(np.exp(-np.square(np.arange(count) / (share * size)) / 2), 0)
    # An edge that is mutual gets the geometric mean of its two weights, half from either end.
    halves = roots[:-1] * (roots[ranks[columns * size + rows]] / 2 + ONE_SIDED_WEIGHT * roots[:-1])
    starts = np.arange(size + 1, dtype=np.int32) * count
    outgoing = csr_array((halves.ravel(), columns.ravel(), starts), shape=(size, size))
    return outgoing + outgoing.T


def _neighbour_count(share: float, size: int) -> int:
    """How many neighbours have a weight worth keeping."""
    return int(2 * share * size)


def slowest_functions(
    weights: csr_array, count: int, shift: float, seed: int
) -> tuple[np.ndarray, np.ndarray]:
    """The Laplacian's smallest eigenvalues but the first, with functions of unit variance.

    Inverse iteration on a block: a circle's eigenvalues are double, and a solver that follows
    one vector at a time can miss one of a pair.
    """
    degrees = weights.sum(axis=1)[:, None]
    # The factor only steers the iteration, so single precision does.
    shifted = np.full(weights.shape, -MIN_WEIGHT, np.float32)
    rows = np.repeat(np.arange(0, shifted.size, len(shifted)), np.diff(weights.indptr))
    shifted.ravel()[rows + weights.indices] = -weights.data
    np.fill_diagonal(shifted, degrees * (1 + shift))
    factor = cho_factor(shifted.T, lower=True, overwrite_a=True, check_finite=False)[0]
    n_columns = min(count + SPARE_COLUMNS, len(degrees) - 1)
    block = np.random.default_rng(seed).normal(size=(len(degrees), n_columns))
    roots = np.sqrt(degrees)
    for _ in range(SOLVER_STEPS):
        # As `cho_solve`, but from the right, which is quicker for a few columns.
        solved = blas.strsm(1, factor, (degrees * block).T, side=1, lower=True, trans_a=True)
        block = blas.strsm(1, factor, solved, side=1, lower=True).T
        block = block - degrees.T @ block / degrees.sum()
        block = np.linalg.qr(roots * block)[0] / roots
    eigenvalues, functions = rayleigh_ritz(weights, block)
    return eigenvalues[:count], functions[:, :count]


def rayleigh_ritz(weights: csr_array, block: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The Laplacian's eigenvalues and eigenfunctions among sums of the block's columns."""
    weighted = weights.sum(axis=1)[:, None] * block
    eigenvalues, rotation = eigh(block.T @ (weighted - weights @ block), block.T @ weighted)
    return eigenvalues, standardized(block @ rotation)


def standardized(functions: np.ndarray) -> np.ndarray:
    """Each column with mean 0, variance 1 and a fixed sign."""
    return with_fixed_signs((functions - functions.mean(axis=0)) / (functions.std(axis=0) + 1e-100))


def with_fixed_signs(functions: np.ndarray) -> np.ndarray:
    """Each column with the sign that makes its first entry positive."""
    return functions * np.where(functions[0] < 0, -1, 1)
