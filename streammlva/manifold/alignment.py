"""Turning one fit's coordinates onto another's."""

import numpy as np


def nearest_rotation(matrix: np.ndarray) -> np.ndarray:
    """The orthogonal factor of a matrix, or of each in a stack (orthogonal Procrustes)."""
    left, _, right = np.linalg.svd(matrix, full_matrices=False)
    return left @ right


def rotation_onto(coordinates: np.ndarray, target: np.ndarray) -> np.ndarray:
    """The rotation or reflection R for which `coordinates @ R` is nearest to `target`.

    A circle has a double eigenvalue, so two fits differ by any rotation, not only by signs.
    """
    return nearest_rotation(coordinates.T @ target)
