"""The cleaner: one sensor, less what the other sensors predict of it."""

import math
import os
import warnings
from collections.abc import Mapping
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from streammlva.cleaning import whole
from streammlva.cleaning.arguments import checked_rate, paired
from streammlva.cleaning.bursts import Bursts
from streammlva.cleaning.flatness import without_flat_spells
from streammlva.cleaning.learner import Knowledge
from streammlva.cleaning.live import Live
from streammlva.cleaning.share import ExplainedShare
from streammlva.errors import InputError
from streammlva.manifold.mlva import MLVAWarning
from streammlva.manifold.model_file import File, read_arrays, write_arrays
from streammlva.manifold.packing import pack, under, unpack

# By default a sample waits this long, but for no fewer and no more samples than these.
LOOK_AHEAD_S, MIN_AHEAD, MAX_AHEAD = 1.0, 5, 1024


def samples_ahead(rate_hz: float, look_ahead_s: float | None) -> int:
    """How many later samples a cleaned sample waits for."""
    if look_ahead_s is None:
        return int(np.clip(LOOK_AHEAD_S * rate_hz, MIN_AHEAD, MAX_AHEAD))
    return math.floor(min(look_ahead_s * rate_hz + 1e-9, MAX_AHEAD))


class Cleaner:
    """Takes out of a signal what other sensors predict of it, beyond chance and its own past.

    Arrays are (samples,) or (samples, channels), and the result has the signal's form. NaN is
    missing: it is not learnt from, and stays NaN. Where the others are all missing or flat, the
    signal passes unchanged.

    Args:
        rate_hz: The sample rate of the signal and of the others.
        look_ahead_s: The longest that a sample waits for later ones, from 0. By default 1 s, or
            5 samples if those are longer. No sample waits for more than 1,024 others.
        bursts: Take the shared part out only while it stands out. For blinks, whose electrodes
            also see the brain.

    Example:
        >>> own, hum = np.random.default_rng(0).normal(size=(2, 4000))
        >>> cleaner = Cleaner(250, look_ahead_s=0)
        >>> cleaned = cleaner.push(own + 3 * hum, hum)
        >>> bool(np.std((cleaned - own)[2000:]) < 0.1)
        True
    """

    def __init__(
        self, rate_hz: float, look_ahead_s: float | None = None, bursts: bool = False
    ) -> None:
        if look_ahead_s is not None and not look_ahead_s >= 0:
            raise InputError(f"look_ahead_s must be 0 or more, not {look_ahead_s}")
        self.rate_hz, self.look_ahead_s = checked_rate(rate_hz), look_ahead_s
        self.bursts, self._ahead = bool(bursts), samples_ahead(self.rate_hz, look_ahead_s)
        self._live: Live | None = None
        self._one_dimensional = True

    @property
    def explained(self) -> np.ndarray:
        """Per channel, the share of power that was predicted of samples not yet learnt from."""
        return np.zeros(0) if self._live is None else self._live.share.value

    @property
    def settling(self) -> bool:
        """Whether it has had too few samples, so far, to prove even a strong coupling."""
        return self._live is None or self._live.learner.known < whole.NEEDED_SAMPLES

    def push(self, signal: ArrayLike, others: ArrayLike) -> np.ndarray:
        """The next cleaned samples. It learns as it goes, however the chunks are cut."""
        own, other = paired(signal, others, whole=False)
        if self._live is None:
            self._live = Live(len(own), len(other), self._ahead, self.bursts, self.rate_hz)
        self._check_channels(self._live, own, other)
        self._one_dimensional = np.ndim(signal) == 1
        return self._shaped(self._live.push(own, other))

    def flush(self) -> np.ndarray:
        """The samples that still wait. Later ones count as following a gap."""
        return np.zeros(0) if self._live is None else self._shaped(self._live.flush())

    def fit(self, signal: ArrayLike, others: ArrayLike) -> Self:
        """Learn from a recording, in place of all that was learnt before. Returns the cleaner."""
        own, other = map(without_flat_spells, paired(signal, others, whole=True))
        own, other = own[:, -whole.MAX_STRETCH :], other[:, -whole.MAX_STRETCH :]
        self._live = live = Live(len(own), len(other), self._ahead, self.bursts, self.rate_hz)
        inputs = other
        if live.bursts and own.size:
            live.bursts.resume(Bursts.of(other), other.shape[1])
            inputs = live.bursts.bursts.keep(other, self._ahead - live.filter_ahead)[0]
        calibration, past = whole.calibrated(own, inputs, live.filter_ahead)
        if calibration is None or not calibration.shared.any():
            warnings.warn(whole.why_unchanged(own, other, self.rate_hz), MLVAWarning, stacklevel=2)
        if calibration is not None:
            live.learner.resume(Knowledge.of(calibration.lesson, calibration.records, past))
            (share := ExplainedShare(len(own))).add(own, own - calibration.unseen)
            live.share.earlier = share.value
        return self

    def transform(self, signal: ArrayLike, others: ArrayLike) -> np.ndarray:
        """A whole clip, cleaned by what has been learnt. It learns nothing, and changes nothing."""
        own, other = paired(signal, others, whole=False)
        if (live := self._live) is None:
            raise InputError("this Cleaner has learnt nothing yet: call fit, or load one")
        self._check_channels(live, own, other)
        shared = np.zeros(own.shape)
        if own.size and (knowledge := live.learner.knowledge()) is not None:
            other, gate = without_flat_spells(other), np.ones(own.shape[1])
            if live.bursts:
                other, gate = live.bursts.bursts.keep(other, own.shape[1])
            shared = whole.frozen(knowledge, without_flat_spells(own), other, live.filter_ahead)
            shared *= gate
        return (own - shared).T.reshape(np.shape(signal))

    def save(self, file: File) -> None:
        """Write the settings and what has been learnt, to a path or an open binary file."""
        if self._live is None or self._live.learner.knowledge() is None:
            raise InputError("this Cleaner has learnt nothing yet: call fit before save")
        write_arrays(file, {f"cleaner/{name}": array for name, array in self.state().items()})

    @classmethod
    def load(cls, file: File) -> Self:
        """Read what `save` wrote."""
        arrays = under(read_arrays(file), "cleaner/")
        try:
            return cls.restored(arrays)
        except (LookupError, TypeError, ValueError) as error:
            name = file if isinstance(file, str | os.PathLike) else "the file"
            raise InputError(f"{name} is damaged, or was not saved by a Cleaner") from error

    def state(self) -> dict[str, np.ndarray]:
        """What `save` writes, as named arrays, for a program that stores them with its own."""
        arrays = pack([self.rate_hz, self._ahead / self.rate_hz, float(self.bursts)], "settings")
        if self._live is not None and (knowledge := self._live.learner.knowledge()) is not None:
            arrays |= pack(knowledge, "knowledge") | pack(self._live.share.value, "explained")
            arrays |= pack(self._live.bursts and self._live.bursts.bursts, "bursts")
        return arrays

    @classmethod
    def restored(cls, arrays: Mapping[str, np.ndarray]) -> Self:
        """A cleaner with that `state`. It goes on as after a gap."""
        rate_hz, look_ahead_s, bursts = unpack(list[float], arrays, "settings")
        cleaner = cls(rate_hz, look_ahead_s, bool(bursts))
        knowledge: Knowledge | None = unpack(Knowledge | None, arrays, "knowledge")
        if knowledge is not None:
            cleaner._live = live = Live(
                *knowledge.channels, cleaner._ahead, cleaner.bursts, rate_hz
            )
            live.learner.resume(knowledge)
            live.share.earlier = unpack(np.ndarray, arrays, "explained")
            if live.bursts:
                live.bursts.resume(unpack(Bursts, arrays, "bursts"), knowledge.lesson.samples)
        return cleaner

    def _shaped(self, residual: np.ndarray) -> np.ndarray:
        return residual[0] if self._one_dimensional and len(residual) == 1 else residual.T

    @staticmethod
    def _check_channels(live: Live, own: np.ndarray, other: np.ndarray) -> None:
        if (len(own), len(other)) != (live.channels, live.other_channels):
            raise InputError(
                f"this Cleaner cleans {live.channels} channels with {live.other_channels} others, "
                f"but was given {len(own)} and {len(other)}: give them as (samples, channels)"
            )
