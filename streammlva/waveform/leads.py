"""Tells a channel that carries a signal from one that is dead, clipped or only hum."""

import numpy as np

MAINS_HZ = (50.0, 60.0)
# Fewer samples than this say too little about a channel.
MIN_SAMPLES = 50
# A smooth signal spends less than this share of its time at exactly its highest or lowest value.
CLIPPED_SHARE = 0.04
# ... and, however coarsely quantised, under this many times as long as at the next value.
CLIPPED_PILE_UP = 8
# What is left beside hum this strong is below an amplifier's own noise.
HUM_SHARE = 0.998
# The main lobe of a one-second Hann window, and a little for mains that wanders.
HUM_WIDTH_HZ = 2.5
# A sine's mean square is half of its peak's. A spikier signal cannot be hum.
MIN_HUM_POWER = 0.3


def lead_faults(samples: np.ndarray, rate_hz: float) -> dict[int, str]:
    """What is wrong with each faulty channel in (n, channels) raw samples: a second, or 50."""
    faults = {}
    for channel in _suspects(samples):
        values = samples[:, channel]
        finite = values[np.isfinite(values)]
        if len(finite) < len(values) / 2:
            faults[channel] = "missing"
        elif finite.min() == finite.max():
            faults[channel] = "flat"
        elif len(finite) == len(values) and _is_hum(values, rate_hz):
            faults[channel] = "mains hum"
        elif _piles_up_at_top(finite) or _piles_up_at_top(-finite):
            faults[channel] = "clipped"
    return faults


def _suspects(samples: np.ndarray) -> list[int]:
    """The channels that may be faulty, by tests that take all of them at once."""
    channels = samples.T.copy()
    channels[np.isinf(channels)] = np.nan
    top, bottom = channels.max(axis=1), channels.min(axis=1)
    at_ends = ((channels == top[:, None]) | (channels == bottom[:, None])).sum(axis=1)
    mean = channels.sum(axis=1) / len(samples)
    channels -= mean[:, None]
    variance = np.vecdot(channels, channels) / len(samples)
    spiky = variance < MIN_HUM_POWER * np.maximum(top - mean, mean - bottom) ** 2
    return np.flatnonzero(~spiky | (at_ends >= CLIPPED_SHARE * len(samples))).tolist()


def _piles_up_at_top(values: np.ndarray) -> bool:
    at_top = values == values.max()
    # Only runs count: a signal whose period is a whole number of samples repeats its peak too.
    if np.count_nonzero(at_top[1:] & at_top[:-1]) < CLIPPED_SHARE * len(values):
        return False
    rest = values[~at_top]
    return bool(at_top.sum() > CLIPPED_PILE_UP * np.count_nonzero(rest == rest.max()))


def _is_hum(values: np.ndarray, rate_hz: float) -> bool:
    centred = values - values.mean()
    centred /= np.abs(centred).max()
    power = np.abs(np.fft.rfft(centred * np.hanning(len(values)))) ** 2
    frequency = np.fft.rfftfreq(len(values), 1 / rate_hz)
    return any(
        power[np.abs(frequency - mains) <= HUM_WIDTH_HZ].sum() > HUM_SHARE * power.sum()
        for mains in MAINS_HZ
    )
