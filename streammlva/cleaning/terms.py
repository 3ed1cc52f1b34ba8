"""Turns the other sensors' channels into the inputs of a filter."""

from dataclasses import dataclass, replace

import numpy as np

from streammlva.cleaning.whitening import bridged

# More channels than this also give this many principal components, which then lead the terms.
LEADING = 6
# Products and curves are made of this many leading terms. Their number grows as its square.
CURVED = 4
# A sample is wild this many times beyond the range of all but 2% of its channel.
WILD_RANGES = 20
# Slopes of the saturating curves, per standard deviation.
SLOPES = (1.0, 3.0)


@dataclass(frozen=True)
class Terms:
    """The channels in standard units, and what their products and curves add to them.

    Attributes:
        axes: (components, channels), with no rows if there are few channels.
        limits: (2, curved) the range that was seen, beyond which no curve is known.
        straight: (curves, curved + 1) each curve's linear part and its mean, which are left out.
    """

    centre: np.ndarray
    scale: np.ndarray
    axes: np.ndarray
    limits: np.ndarray
    straight: np.ndarray

    @classmethod
    def of(cls, others: np.ndarray, live: bool) -> "Terms":
        """The terms that suit these (channels, n) samples, in which NaN is missing."""
        known = ~np.isnan(others)
        counts = np.maximum(known.sum(axis=1, keepdims=True), 1)
        mean = np.where(known, others, 0).sum(axis=1, keepdims=True) / counts
        centred = np.where(known, others - mean, 0)
        spread = np.sqrt(np.square(centred).sum(axis=1, keepdims=True) / counts)
        # A constant channel leaves only rounding error, which must not be scaled up to a signal.
        scale = np.divide(1, spread, np.zeros_like(spread), where=spread > 1e-12 * np.abs(mean))
        standard = centred * scale
        axes = np.zeros((0, len(others)))
        if len(others) > LEADING:
            powers, vectors = np.linalg.eigh(standard @ standard.T / standard.shape[1])
            # Signs that stay the same let one lesson start from the last.
            vectors *= np.where(vectors.sum(axis=0) < 0, -1, 1)
            axes = (vectors / np.sqrt(np.maximum(powers, 1e-6))).T[: -LEADING - 1 : -1]
        if live:
            # A drifting channel has no mean to converge on. About its present level, a change of
            # the filter or of the trust in it makes the least step.
            recent = slice(-max(1, others.shape[1] // 8), None)
            lately = centred[:, recent].sum(axis=1) / np.maximum(known[:, recent].sum(axis=1), 1)
            mean = mean + (drift(centred)[0] * lately)[:, None]
        terms = cls(mean, scale, axes, np.zeros(0), np.zeros(0))
        base = terms.linear(others)[:CURVED]
        design = np.vstack([base, np.ones(base.shape[1])])
        straight = _curves(base) @ design.T @ np.linalg.pinv(design @ design.T, hermitian=True)
        limits = np.array([base.min(axis=1), base.max(axis=1)])
        return replace(terms, limits=limits, straight=straight)

    @property
    def linear_count(self) -> int:
        return len(self.axes) + len(self.centre)

    def linear(self, others: np.ndarray) -> np.ndarray:
        """The leading terms and then the rest of the linear ones. What is missing counts as 0."""
        standard = np.where(np.isnan(others), 0, (others - self.centre) * self.scale)
        return np.vstack([self.axes @ standard, standard]) if len(self.axes) else standard

    def __call__(self, others: np.ndarray) -> np.ndarray:
        linear = self.linear(others)
        base = np.clip(linear[:CURVED], *self.limits[..., None])
        curves = _curves(base) - self.straight[:, :-1] @ base - self.straight[:, -1:]
        return np.vstack([linear, curves])


def drift(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """(c,) from 0 for a row that keeps its mean to 1 for one that drifts; and by how much."""
    moves = np.std([part.mean(axis=1) for part in np.array_split(rows, 4, axis=1)], axis=0)
    return np.clip(3 * moves / (rows.std(axis=1) + 1e-300) - 1, 0, 1), moves


def without_wild(rows: np.ndarray) -> np.ndarray:
    """With NaN for samples so far out that they alone would decide a fit."""
    some = rows[:, :: 1 + rows.shape[1] // 2048]
    low, high = np.quantile(bridged(some, ~np.isnan(some)), [0.01, 0.99], axis=1)[..., None]
    far = np.where(high > low, WILD_RANGES * (high - low), np.inf)
    return np.where((rows < low - far) | (rows > high + far), np.nan, rows)


def _curves(base: np.ndarray) -> np.ndarray:
    products = [row * base[number:] for number, row in enumerate(base)]
    return np.vstack([*products, *(np.tanh(slope * base) for slope in SLOPES)])
