"""What windows are compared by: their waveform, or their spectrum."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import zip_longest

import numpy as np

from streammlva.manifold.principal_axes import largest_eigenpairs
from streammlva.waveform.windows import taper, windows_of

# Welch's method: a window holds this many segments end to end, and they overlap by three quarters.
SEGMENTS, OVERLAPS = 4, 4
# The shortest window whose segments have two frequencies above 0.
MIN_SPECTRUM_SAMPLES = 16
MAX_BANDS = 32
# More channels are reduced to this many components, so that a window costs the same for any cap.
MAX_CHANNELS = 8
# Windows are cut about this many values at a time, which stay in the processor's cache.
CACHED_SAMPLES = 2**15


@dataclass(frozen=True)
class Extractor:
    """Takes one sensor's samples to the features of its windows.

    Attributes:
        gains: (channels,) even out the channels' units.
        mix: (channels, k) reduces a sensor with many channels to a few components.
    """

    gains: np.ndarray
    mix: np.ndarray | None
    kind: str | None

    def __call__(self, samples: np.ndarray, starts: np.ndarray, length: int) -> np.ndarray:
        signal = samples * self.gains if self.mix is None else samples * self.gains @ self.mix
        windows = windows_of(signal.T, length, axis=1).transpose(1, 0, 2)
        count = 1 + CACHED_SAMPLES // windows[0].size
        features = as_features(windows[starts[:count]], self.kind)
        if len(starts) > count:
            first, features = features, np.empty((len(starts), features.shape[1]))
            features[:count] = first
            for at in range(count, len(starts), count):
                features[at : at + count] = as_features(windows[starts[at : at + count]], self.kind)
        return features


def extractors(
    gains: Mapping[str, np.ndarray], mixes: Sequence[np.ndarray | None], kind: str | None
) -> dict[str, Extractor]:
    """One for each sensor. A version-1 model has no `mixes`, and keeps all its channels."""
    pairs = zip_longest(gains.items(), mixes)
    return {name: Extractor(gain, mix, kind) for (name, gain), mix in pairs}


def choose_mixes(signals: list[np.ndarray]) -> list[np.ndarray | None]:
    """Per sensor, the components that are strongest, and that covary most with the other sensors.

    `signals` are (n, channels) centred samples, taken at the same times.
    """
    mixes: list[np.ndarray | None] = [None] * len(signals)
    for number, signal in enumerate(signals):
        if signal.shape[1] > MAX_CHANNELS:
            cross = np.hstack(signals[:number] + signals[number + 1 :]).T @ signal
            scatters = (x / (np.trace(x) or 1) for x in (signal.T @ signal, cross.T @ cross))
            mixes[number] = largest_eigenpairs(sum(scatters, np.zeros(1)), MAX_CHANNELS)[1]
    return mixes


def as_features(windows: np.ndarray, kind: str | None = "waveform") -> np.ndarray:
    """(windows, features) from (windows, channels, length).

    A window loses its mean, unless it is a single sample. An outline is what that hides and more:
    each channel's mean and spread.
    """
    means = np.add.reduce(windows, 2) / windows.shape[2]
    if windows.shape[2] > 1 or kind == "outline":
        windows = windows - means[..., None]
    if kind == "outline":
        return np.concatenate([means, np.sqrt(np.vecdot(windows, windows) / windows.shape[2])], 1)
    if kind == "spectrum":
        length = windows.shape[2] // SEGMENTS
        segments = windows_of(windows, length, axis=2)[:, :, :: max(1, length // OVERLAPS)]
        segments = segments - segments.mean(axis=3, keepdims=True)
        power = np.square(np.abs(np.fft.rfft(segments * taper(length)))).sum(axis=2)
        # The floor is for a channel that is flat, or left out.
        windows = np.log(np.add.reduceat(power, _band_starts(length // 2), axis=2) + 1e-12)
    return windows.reshape(len(windows), -1)


def _band_starts(frequencies: int) -> np.ndarray:
    """Each band's first frequency. Where there are many, higher bands are wider."""
    bands = np.arange(min(MAX_BANDS, frequencies))
    return 1 + bands + ((frequencies - len(bands)) * (bands / len(bands)) ** 2).astype(int)
