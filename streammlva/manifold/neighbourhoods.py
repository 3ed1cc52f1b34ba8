"""Step 2a: neighbourhoods in the common variable, as soft weights on landmarks."""

from dataclasses import dataclass

import numpy as np

from streammlva.manifold.features import whitener
from streammlva.manifold.kernels import squared_distances
from streammlva.manifold.principal_axes import largest_eigenpairs

# The functions that a local mean is made of are ordered by a kernel of this width.
FUNCTION_SHARE = 0.05
BALANCING_STEPS = 5
# A covariance needs more windows than a mean, so its neighbourhoods are fewer and wider.
N_PATCHES = 32
PATCH_SHARE = 0.07


@dataclass(frozen=True)
class Neighbourhoods:
    """Where the reference lies in the common variable.

    Attributes:
        rows: (N, L) each window's weights on the landmarks.
        basis: (L, k) functions of the common variable, orthonormal on the reference, smooth first.
        patches: (L, A) each landmark's shares in wider neighbourhoods, which sum to 1.
    """

    rows: np.ndarray
    basis: np.ndarray
    patches: np.ndarray


def find_neighbourhoods(
    rows: np.ndarray, diffusion: np.ndarray, size: int | None
) -> Neighbourhoods:
    """Neighbourhoods of about `size` windows; by default, of a share of the reference."""
    masses = rows.mean(axis=0)
    landmarks = rows.T @ diffusion / (len(rows) * masses[:, None])
    distances = squared_distances(landmarks, landmarks)
    closer = _mass_closer(distances, masses)
    count = len(rows) // size if size else len(masses)
    basis = _smooth_functions(closer, masses, count)
    on_reference = rows @ basis
    basis = basis @ whitener(on_reference.T @ on_reference / len(rows), 1e-5)
    share = size / len(rows) if size else PATCH_SHARE
    reach = np.square(closer[:, _spread_out(distances)] / share)
    patches = np.exp(np.maximum(reach.min(axis=1, keepdims=True) - reach, -50))
    patches /= patches.sum(axis=1, keepdims=True)
    return Neighbourhoods(rows, basis, patches)


def _mass_closer(distances: np.ndarray, masses: np.ndarray) -> np.ndarray:
    """The share of the reference that is closer to one landmark than another is, both ways."""
    order = distances.argsort()
    closer = np.empty_like(distances)
    np.put_along_axis(closer, order, masses[order].cumsum(axis=1) - masses[order] / 2, axis=1)
    return (closer + closer.T) / 2


def _smooth_functions(closer: np.ndarray, masses: np.ndarray, count: int) -> np.ndarray:
    """The constant, then the eigenfunctions of a walk that keeps the landmarks' masses."""
    weights = np.exp(-np.minimum(np.square(closer / FUNCTION_SHARE), 50))
    balance = np.ones(len(masses))
    for _ in range(BALANCING_STEPS):
        balance = np.sqrt(balance / (weights @ (balance * masses)))
    weights *= np.outer(balance * masses, balance * masses)
    roots = np.sqrt(weights.sum(axis=1))
    walk = weights / np.outer(roots, roots)
    # Lifts the constant clear of the others, which share its eigenvalue if the graph is cut.
    walk += np.outer(roots, roots)
    return largest_eigenpairs(walk, count)[1] / roots[:, None]


def _spread_out(distances: np.ndarray) -> list[int]:
    """Landmarks that are each the farthest from those before."""
    chosen, gaps = [0], distances[0]
    while len(chosen) < min(N_PATCHES, len(distances)):
        chosen.append(int(gaps.argmax()))
        gaps = np.minimum(gaps, distances[chosen[-1]])
    return chosen
