"""MLVA as a river transformer."""

import re
import warnings
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
from river import base

from streammlva.embedding.features import as_features
from streammlva.errors import FitError, InputError
from streammlva.manifold.mlva import MLVA, MLVAWarning, carry_on
from streammlva.manifold.validation import MIN_WINDOWS, check_count
from streammlva.stream.events import Trigger
from streammlva.stream.refit_policy import RefitPolicy, reject_if_unshared

# A single number cannot hold two variables, so such sensors get a window of this many samples.
SCALAR_WINDOW = 64
# Windows in one block of the drift detector; the stream's half second at the paper's hop.
DRIFT_BLOCK = 32


class OnlineMLVA(base.Transformer):
    """Learns from one sample at a time, and refits on the recent past.

    Args:
        sensors: Each sensor's name and its features. By default, features whose names differ only
            in a final number form a sensor (`left_1`, `left_2`); a value may also be an array.
        window: Samples in a window. By default 1, or 64 if every sensor is a single number.
        hop: Samples from one learnt window to the next.
        warmup: Windows before the first fit.
        reference: The most recent windows that a fit learns from.
        refit_every: Windows between fits; 0 for none by the timer.
        drift: Whether a rise in novelty also causes a refit.
        n_common: As for `MLVA`.
        n_specific: As for `MLVA`.
        method: As for `MLVA`.
        seed: As for `MLVA`.

    Attributes:
        model: The `MLVA` in use, or None. Each takes over the last one's memory, so a state
            that returns gets the common coordinates that it had.
        n_fits: How many models have been in use.

    Example:
        >>> from streammlva.synthetic.tori import tori
        >>> model = OnlineMLVA()
        >>> for left, right in zip(*tori(400).sensors):
        ...     model.learn_one({"left": left, "right": right})
        >>> list(model.transform_one({"left": left, "right": right}))
        ['common_1', 'common_2', 'left_1', 'left_2', 'right_1', 'right_2', 'novelty']
    """

    def __init__(
        self,
        sensors: Mapping[str, Sequence[Hashable]] | None = None,
        *,
        window: int | None = None,
        hop: int = 1,
        warmup: int = 400,
        reference: int = 2000,
        refit_every: int = 1000,
        drift: bool = True,
        n_common: int = 2,
        n_specific: int = 2,
        method: str = "registered",
        seed: int = 0,
    ) -> None:
        check_count("window", 1 if window is None else window, 1)
        check_count("hop", hop, 1)
        check_count("warmup", warmup, MIN_WINDOWS)
        check_count("reference", reference, MIN_WINDOWS)
        check_count("refit_every", refit_every, 0)
        self.sensors = sensors
        self.window = window
        self.hop = hop
        self.warmup = warmup
        self.reference = reference
        self.refit_every = refit_every
        self.drift = drift
        self.n_common = n_common
        self.n_specific = n_specific
        self.method = method
        self.seed = seed
        self.model: MLVA | None = None
        self.n_fits = 0
        self._groups: dict[str, list[Hashable]] = {}
        self._edges = np.zeros(0, int)
        self._recent = np.zeros((0, 0))
        self._windows = np.zeros((0, 0))
        self._n_samples = self._n_windows = 0
        self._policy = RefitPolicy(warmup, refit_every, retry=warmup)

    def learn_one(self, x: dict[Hashable, Any]) -> None:
        """Take one sample, and fit if a fit is due.

        Args:
            x: Each feature's value: a number, or an array of the same size each time.
        """
        if not self._groups:
            self._lay_out(x)
        self._recent = np.vstack([self._recent[1:], self._sample(x)])
        self._n_samples += 1
        if self._n_samples % self.hop or not np.isfinite(self._recent).all():
            return
        self._windows[self._n_windows % len(self._windows)] = as_features(self._recent.T[None])[0]
        self._n_windows += 1
        if self.model and self.drift and self._n_windows % DRIFT_BLOCK == 0:
            self._policy.drift.observe(self.model.transform_common(self._latest(DRIFT_BLOCK))[1])
            self._policy.check_drift()
        if self._n_windows >= self.warmup and (trigger := self._policy.trigger(self._n_windows)):
            self._refit(trigger)

    def transform_one(self, x: dict[Hashable, Any]) -> dict[Hashable, Any]:
        """The coordinates of the window that ends with this sample.

        Args:
            x: A sample, as for `learn_one`.

        Returns:
            `common_1..`, `<sensor>_1..` and `novelty`. It is empty until the first fit, and for a
            window in which a feature is missing or not finite.
        """
        if self.model is None:
            return {}
        sample, recent = self._sample(x), self._recent
        # A pipeline that learns asks about the sample that it has just taught.
        if not np.array_equal(sample, recent[-1]):
            recent = np.vstack([recent[1:], sample])
        if not np.isfinite(recent).all():
            return {}
        found = self.model.transform(self._split(as_features(recent.T[None])))
        variables = zip(["common", *self._groups], [found.common, *found.specific], strict=True)
        features: dict[Hashable, Any] = {
            f"{name}_{number}": value
            for name, coordinates in variables
            for number, value in enumerate(coordinates[0].tolist(), 1)
        }
        return features | {"novelty": float(found.novelty[0])}

    def _lay_out(self, x: dict[Hashable, Any]) -> None:
        groups = _groups(x) if self.sensors is None else dict(self.sensors)
        named: dict[str, list[Any]] = {
            name: [own] if isinstance(own, str) else list(own) for name, own in groups.items()
        }
        if len(named) < 2 or not all(named.values()) or "common" in named:
            raise InputError(
                f"OnlineMLVA needs two or more sensors with features, none of them named 'common', "
                f"not {named}: set `sensors`"
            )
        if absent := [key for own in named.values() for key in own if key not in x]:
            raise InputError(f"the first sample has no feature {absent[0]!r}: it has {list(x)}")
        sizes = [sum(np.size(x[key]) for key in own) for own in named.values()]
        length = self.window or (SCALAR_WINDOW if max(sizes) == 1 else 1)
        self._groups, self._edges = named, np.cumsum(sizes) * length
        self._recent = np.full((length, sum(sizes)), np.nan)
        self._windows = np.zeros((max(self.reference, DRIFT_BLOCK), self._recent.size))

    def _sample(self, x: dict[Hashable, Any]) -> np.ndarray:
        """The sensors' values in one row; NaN throughout if one is missing."""
        values: list[Any] = [x.get(key) for own in self._groups.values() for key in own]
        size = self._recent.shape[1]
        if any(value is None for value in values):
            return np.full(size, np.nan)
        try:
            return np.concatenate(values, axis=None).astype(float).reshape(size)
        except (TypeError, ValueError) as error:
            raise InputError(
                f"the sensors' features must hold {size} numbers in each sample, as in the first: "
                "check them, or leave others out with `sensors`"
            ) from error

    def _split(self, windows: np.ndarray) -> list[np.ndarray]:
        return np.split(windows, self._edges[:-1], axis=1)

    def _latest(self, count: int) -> list[np.ndarray]:
        numbers = np.arange(max(self._n_windows - count, 0), self._n_windows)
        return self._split(self._windows[numbers % len(self._windows)])

    def _refit(self, trigger: Trigger) -> None:
        batch, previous = self._latest(self.reference), self.model
        model = MLVA(self.n_common, self.n_specific, method=self.method, seed=self.seed)
        try:
            model.fit(batch, warn=False, names=list(self._groups))
            carry_on(model, previous, batch)
            if previous:
                reject_if_unshared(model, previous)
        except FitError as error:
            self._policy.rejected(self._n_windows)
            warnings.warn(f"a fit was rejected, because {error}", MLVAWarning, stacklevel=3)
            return
        self.model = model
        self.n_fits += 1
        self._policy.adopted(self._n_windows, trigger)
        for message in model.warnings_:
            warnings.warn(message, MLVAWarning, stacklevel=3)


def _groups(x: dict[Hashable, Any]) -> dict[str, list[Hashable]]:
    """Features by their names less a final number; each alone if that leaves a single sensor."""
    keys = sorted(x, key=str)
    groups: dict[str, list[Hashable]] = {}
    for key in keys:
        stem = str(key) if np.ndim(x[key]) else re.sub(r"[\W_]*\d+$", "", str(key))
        groups.setdefault(stem or str(key), []).append(key)
    return groups if len(groups) > 1 else {str(key): [key] for key in keys}
