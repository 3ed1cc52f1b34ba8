"""Causal conditioning of one sensor: fill in missing samples, resample, band-pass, notch."""

import math
from functools import lru_cache

import numpy as np

from streammlva.errors import InputError, option
from streammlva.stream.settings import Settings
from streammlva.waveform.sample_buffer import SampleBuffer
from streammlva.waveform.windows import windows_of

# Takes 20 dB off mains that is 0.03 Hz out; a wider notch rings after every sharp spike.
NOTCH_WIDTH_HZ = 0.6
# Lobes of the resampling kernel on each side: 60 dB against aliasing for 24 ms of delay at 250 Hz.
KERNEL_LOBES = 6
# No filter edge goes nearer to the Nyquist frequency than this share of it.
USABLE_BAND = 0.9
# With `keep_shape`, a band whose edges are this many times apart has a first-order high-pass, which
# shifts the phase of slow waves less, and notches that ring half as much.
WIDE_BAND = 100
# Up to this many samples are filtered by one matrix product.
MAX_BLOCK = 128
# The resampling kernel grows with the ratio of the rates, to 10 MB a channel at this one.
MAX_DECIMATION = 100_000


def filtered_rate(rate_hz: float, settings: Settings) -> float:
    to_hz = min(rate_hz, settings.resample_hz or math.inf)
    if to_hz < (lowest_hz := rate_hz / MAX_DECIMATION):
        raise InputError(
            f"{option('resample_hz')} must be at least {lowest_hz:g} for a sensor at {rate_hz:g} Hz"
        )
    return to_hz


def wait_s(rate_hz: float, settings: Settings) -> float:
    """How long after a sample's time its filtered value can be had."""
    to_hz = filtered_rate(rate_hz, settings)
    return KERNEL_LOBES / to_hz if to_hz < rate_hz else 0.0


@lru_cache(maxsize=256)
def design(rate_hz: float, settings: Settings) -> tuple[np.ndarray | None, float]:
    """The filter's second-order sections, if any, and its delay in seconds."""
    if settings.band_hz is None and not settings.notch_hz:
        return None, 0.0
    from scipy import signal

    highest_hz = USABLE_BAND * rate_hz / 2
    sections, delay_s = [np.array([[1.0, 0, 0, 1, 0, 0]])], 0.0
    notch_width_hz = NOTCH_WIDTH_HZ
    if settings.band_hz is not None:
        low_hz, high_hz = settings.band_hz[0], min(settings.band_hz[1], highest_hz)
        if low_hz >= high_hz:
            raise InputError(
                f"a sensor at {rate_hz:g} Hz is too slow for a band from {low_hz:g} Hz: "
                "record faster, or lower the band"
            )
        sections = [signal.butter(2, [low_hz, high_hz], "bandpass", fs=rate_hz, output="sos")]
        if settings.keep_shape and high_hz > WIDE_BAND * low_hz:
            edges = ((1, low_hz, "highpass"), (2, high_hz, "lowpass"))
            sections = [np.vstack([signal.butter(*e, fs=rate_hz, output="sos") for e in edges])]
            notch_width_hz /= 2
        middle_hz = [math.sqrt(low_hz * high_hz)]
        _, delay = signal.group_delay(signal.sos2tf(sections[0]), middle_hz, fs=rate_hz)
        delay_s = float(delay[0]) / rate_hz
    for notch_hz in settings.notch_hz:
        if notch_hz < highest_hz:
            notch = signal.iirnotch(notch_hz, notch_hz / notch_width_hz, fs=rate_hz)
            sections.append(np.concatenate(notch)[None])
    return np.concatenate(sections), delay_s


def _run_sections(sections: np.ndarray, samples: np.ndarray, state: np.ndarray) -> np.ndarray:
    """The filtered samples, with the filter's new state below them."""
    from scipy.signal import sosfilt

    filtered, after = sosfilt(sections, samples, axis=0, zi=state.reshape(len(sections), 2, -1))
    return np.concatenate([filtered, after.reshape(state.shape)])


@lru_cache(maxsize=256)
def _block(rate_hz: float, settings: Settings, count: int) -> np.ndarray:
    """`_run_sections` on `count` samples as one matrix, which is quicker than a call of scipy."""
    sections = design(rate_hz, settings)[0]
    assert sections is not None
    identity = np.eye(count + 2 * len(sections))
    return _run_sections(sections, identity[:count], identity[count:])


def sinc_weights(fractions: np.ndarray, step: float, reach: int) -> np.ndarray:
    """(n, 2 reach) weights of samples 1 - reach to reach, for a point `fractions` after sample 0.

    They pass only what samples that are `step` apart can hold.
    """
    distance = np.arange(1 - reach, reach + 1) - fractions[:, None]
    taper = np.i0(6 * np.sqrt(1 - (distance / reach) ** 2))
    weights = np.sinc(USABLE_BAND * distance / step) * taper
    return weights / weights.sum(axis=1, keepdims=True)


class Resampler:
    """Windowed-sinc resampling, to a lower rate, of samples that arrive in pieces.

    Output sample j lies at time j / to_hz, so the wait for later samples shifts nothing in time.
    """

    def __init__(self, from_hz: float, to_hz: float, first: int, channels: int) -> None:
        self._step = from_hz / to_hz
        self._reach = math.ceil(KERNEL_LOBES * self._step)
        self._kernel = (
            sinc_weights(np.zeros(1), self._step, self._reach) if self._step.is_integer() else None
        )
        self._input = SampleBuffer(first - self._reach, channels)
        self.next = math.ceil(first / self._step)

    def __call__(self, samples: np.ndarray) -> np.ndarray:
        if self._input.start == self._input.end:
            self._input.append(np.repeat(samples[:1], self._reach, axis=0))
        self._input.append(samples)
        end = max(self.next, math.ceil((self._input.end - self._reach) / self._step - 1e-6))
        if end == self.next:
            return samples[:0]
        rows = self._input.read(int(self.next * self._step) + 1 - self._reach, self._input.end)
        near = windows_of(rows, 2 * self._reach)
        if self._kernel is None:
            whole, fractions = np.divmod(np.arange(self.next, end) * self._step, 1)
            weights = sinc_weights(fractions, self._step, self._reach)[:, None]
            resampled = weights @ near[(whole - whole[0]).astype(np.int64)]
        else:
            resampled = self._kernel @ near[:: int(self._step)][: end - self.next]
        self.next = end
        self._input.forget_before(int(end * self._step) - self._reach)
        return resampled[:, 0]


class SensorFilter:
    """One sensor's filters and their state, over one unbroken run of samples."""

    def __init__(self, rate_hz: float, settings: Settings, first: int, channels: int) -> None:
        to_hz = filtered_rate(rate_hz, settings)
        self._resample = Resampler(rate_hz, to_hz, first, channels) if to_hz < rate_hz else None
        self._sections = design(to_hz, settings)[0]
        self._design = (to_hz, settings)
        self._state = np.zeros((0 if self._sections is None else 2 * len(self._sections), channels))
        self._held = np.full(channels, np.nan)
        self._level = np.full(channels, np.nan)
        self.first = self._resample.next if self._resample else first

    def __call__(self, samples: np.ndarray, missing: np.ndarray | None) -> np.ndarray:
        """Filter (n, channels) samples, of which those marked in `missing` are not to be used."""
        if missing is not None:
            samples = self._hold(samples, missing)
        self._held = samples[-1]
        if self._sections is not None:
            samples = self._from_first_level(samples)
        if missing is not None:
            samples = np.nan_to_num(samples)
        if self._resample:
            samples = self._resample(samples)
        if self._sections is None or not len(samples):
            return samples
        if len(samples) > MAX_BLOCK:
            stacked = _run_sections(self._sections, samples, self._state)
        else:
            stacked = _block(*self._design, len(samples)) @ np.concatenate([samples, self._state])
        self._state = stacked[len(samples) :]
        return stacked[: len(samples)]

    def _hold(self, samples: np.ndarray, missing: np.ndarray) -> np.ndarray:
        source = np.where(missing, 0, np.arange(1, len(samples) + 1)[:, None])
        source = np.maximum.accumulate(source, axis=0)
        return np.take_along_axis(np.vstack([self._held, samples]), source, axis=0)

    def _from_first_level(self, samples: np.ndarray) -> np.ndarray:
        """Take out each channel's first value, so that an offset does not ring the filter."""
        unset = np.isnan(self._level)
        if unset.any():
            first = samples[np.isfinite(samples).argmax(axis=0), np.arange(samples.shape[1])]
            self._level = np.where(unset, first, self._level)
        return samples - self._level
