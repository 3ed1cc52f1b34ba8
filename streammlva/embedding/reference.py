"""Chooses the channels and windows of the recent past that a fit may learn from."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import uniform_filter1d

from streammlva.cleaning.templates.fitting import Signal
from streammlva.embedding.features import Extractor, choose_mixes
from streammlva.errors import FitError
from streammlva.waveform.grid import MIN_WINDOWS, WindowGrid, reciprocal
from streammlva.waveform.segment import DEAD, FAULTY, LOST, MISSING, Span, unmeasured

# A channel that is faulty for more of the reference than this is left out whole.
FAULTY_SHARE = 0.3
# Holding the last value is harmless over a few samples of a window, as at a saturated peak.
MISSING_SHARE = 0.1
# More windows than this are thinned out: they would cost memory and add nothing.
MAX_WINDOWS = 20_000


@dataclass(frozen=True)
class Reference:
    """Filtered signal to fit on, oldest span first."""

    grid: WindowGrid
    spans: Sequence[Span]

    @property
    def length_s(self) -> float:
        name, rate_hz = max(self.grid.rates.items(), key=lambda item: item[1])
        return sum(len(span.samples[name]) for span in self.spans) / rate_hz

    def gains(
        self, previous: Mapping[str, np.ndarray] | None, optional: Collection[str] = ()
    ) -> dict[str, np.ndarray]:
        """A factor per channel that evens out units, and 0 for a channel to leave out.

        Sensors keep their order from the last fit, and channels their factor, so that the two fits
        can be compared.
        """
        gains = {}
        for name in previous or self.spans[0].samples:
            samples = np.concatenate([span.samples[name] for span in self.spans])
            mask = np.concatenate([span.mask[name] for span in self.spans])
            gain = np.ones(samples.shape[1])
            if self.grid.lengths[name] > 1:
                gain = _inverse_spread(samples, self.grid.lengths[name])
            if previous is not None:
                gain = np.where((previous[name] > 0) & (gain > 0), previous[name], gain)
            bad_share = (mask & (FAULTY | MISSING) > 0).mean(axis=0)
            sound = bad_share <= FAULTY_SHARE
            # With nothing better to start from, a clipped channel is worth a fit and a warning.
            if previous is None and not sound.any() and name not in optional:
                sound = (mask & (DEAD | MISSING) > 0).mean(axis=0) <= FAULTY_SHARE
            gains[name] = gain * sound
            if not gains[name].any() and name not in optional:
                raise FitError(
                    f"sensor {name!r} is flat, clipped, missing or only mains hum: "
                    "check its connection"
                )
        return gains

    def is_faulty(self, name: str, gains: np.ndarray) -> bool:
        """Whether a sensor is used although none of its channels is sound."""
        mask = np.concatenate([span.mask[name] for span in self.spans])
        return bool(((mask[:, gains > 0] & FAULTY > 0).mean(axis=0) > FAULTY_SHARE).any())

    def _clean_windows(self, gains: Mapping[str, np.ndarray]) -> Iterator[tuple[Span, np.ndarray]]:
        """Each span with the numbers of its windows that are clean enough to learn from."""
        grid = self.grid
        spoilers = {
            name: LOST if self.is_faulty(name, gain) else LOST | FAULTY
            for name, gain in gains.items()
        }
        ranges = [grid.within(span.extents()) for span in self.spans]
        stride = 1 + sum(map(len, ranges)) // MAX_WINDOWS
        for span, whole in zip(self.spans, ranges, strict=True):
            numbers = np.arange(whole.start, whole.stop, stride)
            for name, gain in gains.items():
                mask = np.bitwise_or.reduce(span.mask[name][:, gain > 0], axis=1)
                if not mask.any():
                    continue
                mask = grid.cut(name, mask[:, None], span.first[name], numbers)[:, 0]
                numbers = numbers[
                    ~(mask & spoilers[name]).any(axis=1)
                    & ((mask & MISSING).mean(axis=1) <= MISSING_SHARE)
                ]
            if len(numbers):
                yield span, numbers

    def signal(self, gains: Mapping[str, np.ndarray]) -> Signal:
        """The spans end to end, for sensors of one rate."""
        parts = []
        for span in self.spans:
            firsts, ends = zip(*span.extents().values(), strict=True)
            if max(firsts) < min(ends):
                samples, mask = span.side_by_side(gains, max(firsts), min(ends))
                # No clean window may cross from one span to the next.
                mask[:1] |= LOST
                parts.append((samples, mask, np.arange(max(firsts), min(ends))))
        if not parts:
            raise FitError("the reference is all gaps: check the sensors")
        samples, mask, numbers = (np.concatenate(arrays) for arrays in zip(*parts, strict=True))
        trusted = np.concatenate([[self.is_faulty(n, g)] * len(g) for n, g in gains.items()])
        faulty = (mask & FAULTY > 0) & ~trusted
        missing = (mask & MISSING > 0).any(axis=1).astype(float)
        clean = uniform_filter1d(missing, self.grid.waveform_shape[1]) <= MISSING_SHARE
        clean &= ~(faulty | (mask & LOST > 0)).any(axis=1)
        return Signal(samples, numbers, clean, *unmeasured(mask))

    def mixes(self, gains: Mapping[str, np.ndarray]) -> list[np.ndarray | None]:
        """Per sensor, the few components that stand for its channels; None to keep them all."""
        grid, signals = self.grid, []
        if grid.frames:
            return [None] * len(gains)
        clean = list(self._clean_windows(gains))
        for name, gain in gains.items():
            # Steps between the middles of consecutive windows leave out offsets and drift.
            middles = [
                span.samples[name][
                    grid.starts(name, n) - span.first[name] + grid.lengths[name] // 2
                ]
                for span, n in clean
            ]
            signals.append(np.diff(np.vstack([np.zeros((0, len(gain))), *middles]), axis=0) * gain)
        return choose_mixes(signals)

    def batch(
        self, extractors: Mapping[str, Extractor], least: int = MIN_WINDOWS
    ) -> list[np.ndarray]:
        """One (windows, features) array per sensor."""
        clean = list(self._clean_windows({name: own.gains for name, own in extractors.items()}))
        count = sum(len(numbers) for _, numbers in clean)
        if count < least:
            raise FitError(
                f"only {count} windows of the reference are free of gaps, NaNs and faulty leads, "
                f"and a fit needs {least}: check the sensors"
            )
        return [
            np.concatenate([span.features(self.grid, name, n, own) for span, n in clean])
            for name, own in extractors.items()
        ]

    def residual(self, name: str, gain: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """A sensor's scaled residuals end to end, and which of their samples are clean."""
        spoilers = MISSING | LOST if self.is_faulty(name, gain) else MISSING | LOST | FAULTY
        residuals, clean = [], []
        for span in self.spans:
            residuals.append(span.residuals[name] * gain)
            mask = span.mask[name][: len(residuals[-1]), gain > 0]
            spoilt = uniform_filter1d((mask & spoilers).any(axis=1) * 1.0, self.grid.lengths[name])
            # No clean window may cross from one span to the next.
            clean.append((spoilt <= MISSING_SHARE) & (np.arange(len(mask)) > 0))
        return np.concatenate(residuals), np.concatenate(clean)


def _inverse_spread(samples: np.ndarray, length: int) -> np.ndarray:
    """Per channel, one over the 90th percentile of the windows' spread, which artefacts spare."""
    count = len(samples) // length
    if not count:
        return np.ones(samples.shape[1])
    blocks = samples[: count * length].reshape(count, length, -1)
    spread = np.where(np.ptp(blocks, axis=1) > 0, blocks.std(axis=1), 0)
    typical = np.quantile(spread, 0.9, axis=0)
    typical = np.where(typical > 0, typical, spread.max(axis=0))
    return reciprocal(typical)


def in_use(gains: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    """Without the sensors that have no sound channel."""
    return {name: gain for name, gain in gains.items() if gain.any()}
