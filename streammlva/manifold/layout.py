"""Adds points to a map by their distances, without moving those that are on it.

This is stress majorization (de Leeuw, 1977), with weights that fall steeply with distance, so that
a point stays beside what it resembles.
"""

import numpy as np

from streammlva.manifold.kernels import squared_distances

# Stress has a minimum on each side of the old points, so the search starts on several.
SIDES, STEPS = 3, 20
# Another side is taken only if it leaves less than this share of the stress.
BETTER = 0.8


def lay_out(
    distances: np.ndarray, noise: float, fixed: np.ndarray, guess: np.ndarray
) -> np.ndarray:
    """(m, k) places for new points, near their `guess` unless another side suits them better.

    Args:
        distances: Squared, among the (n, k) `fixed` points and then the new ones.
        noise: What noise adds to each of them. Left in, it would spread every state out.
    """
    n = len(fixed)
    scale = 2 * fixed.var(axis=0).sum() / (distances[:n, :n].mean() + 1e-100)
    wanted = np.sqrt(scale * np.maximum(distances[n:] - noise, 0))
    weights = np.square(noise / (distances[n:] + noise))
    np.fill_diagonal(weights[:, n:], 0)
    # A trace of pull towards the guess holds a group of points that is far from all others.
    pull = 1e-9 * weights.max()
    solver = np.linalg.inv(np.diag(weights.sum(axis=1) + pull) - weights[:, n:])
    held, pushes = weights[:, :n] @ fixed + pull * guess, weights * wanted

    def settled(places: np.ndarray) -> tuple[float, np.ndarray]:
        for _ in range(STEPS):
            everything = np.vstack([fixed, places])
            found = np.sqrt(squared_distances(places, everything) + 1e-12)
            push = pushes / found
            places = solver @ (held + push.sum(axis=1)[:, None] * places - push @ everything)
        return float(np.vdot(weights, np.square(found - wanted))), places

    sides = np.random.default_rng(0).normal(size=(SIDES, fixed.shape[1]))
    sides *= wanted[:, :n].mean() / np.linalg.norm(sides, axis=1, keepdims=True)
    stress, places = settled(guess)
    other = min((settled(guess + side) for side in (*sides, *-sides)), key=lambda tried: tried[0])
    return other[1] if other[0] < BETTER * stress else places
