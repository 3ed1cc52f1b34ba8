"""Keeps another sensor's own drift out of this one.

A filter that is fitted on innovations is blind to the slowest band, and passes it on regardless.
"""

import numpy as np

from streammlva.cleaning.coupling import Coupling
from streammlva.cleaning.filtering import convolve
from streammlva.cleaning.tiles import COSINES, LENGTHS, atoms
from streammlva.cleaning.whitening import Noise, bridged

# A channel has taken in drift if its means over some length vary this many times as much as before.
HARM = 1.5
# That length must fit this often into the samples, and is no shorter than the whitener sees.
LEAST_MEANS, SHORTEST = 4, 16


def without_foreign_drift(
    coupling: Coupling, signal: np.ndarray, terms: np.ndarray, prediction: np.ndarray, noise: Noise
) -> tuple[Coupling, np.ndarray]:
    """The coupling and its prediction, less their running mean where that harmed the signal."""
    known, count = ~np.isnan(signal), signal.shape[1]
    before, after = bridged(signal, known), bridged(signal - prediction, known)
    lengths = LENGTHS[(LENGTHS >= SHORTEST) & (count >= LENGTHS * LEAST_MEANS)].tolist()
    harmed = np.any([_slow_power(after, n) > HARM * _slow_power(before, n) for n in lengths], 0)
    if not np.any(harmed):
        return coupling, prediction

    def error(residual: np.ndarray) -> np.ndarray:
        """Of its power and its innovations' alike, so that the mean takes nothing quick along."""
        return residual.var(axis=1) * convolve(residual, noise.whitener).var(axis=1)

    best, least, added = Coupling.none(len(signal)), error(after)[harmed].sum(), np.zeros(())
    for length in lengths:
        mean = _running_mean(coupling, length, harmed)
        slow = mean.predict(terms, 0, count)
        if (own := error(bridged(after + slow, known))[harmed].sum()) < least:
            best, least, added = mean, own, slow
    return coupling.less(best), prediction - added


def _slow_power(rows: np.ndarray, length: int) -> np.ndarray:
    blocks = rows[:, rows.shape[1] % length :].reshape(len(rows), -1, length)
    return blocks.mean(axis=2).var(axis=1)


def _running_mean(coupling: Coupling, length: int, channels: np.ndarray) -> Coupling:
    """What the coupling makes of each term's mean over the last `length` samples."""
    terms, areas = coupling.tiles[:, 0], [atoms(n, band).sum(1) for _, n, _, band in coupling.tiles]
    sums = np.einsum("ta,tac->tc", areas, coupling.coefficients)
    used = np.unique(terms)
    coefficients = np.zeros((len(used), COSINES, len(channels)))
    coefficients[:, 0] = (used[:, None] == terms) @ sums * channels / np.sqrt(length)
    return Coupling(np.array([[term, length, 0, 0] for term in used]), coefficients)
