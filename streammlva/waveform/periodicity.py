"""Finds the period at which a signal repeats, by its autocorrelation."""

import numpy as np
from scipy import fft
from scipy.ndimage import uniform_filter1d
from scipy.signal import find_peaks

# A rhythm repeats at every multiple of its period, so take the first peak this near the highest.
FUNDAMENTAL_SHARE = 0.8


def autocorrelate(rows: np.ndarray, lags: int) -> np.ndarray:
    """(..., lags) sums of each row's products with its own past."""
    size = fft.next_fast_len(rows.shape[-1] + lags, real=True)
    spectra = fft.rfft(rows, size)
    return fft.irfft(spectra.real**2 + spectra.imag**2, size)[..., :lags]


def autocorrelation(signal: np.ndarray, lags: int) -> np.ndarray:
    """(lags,) for all of an (n, channels) signal together, without drift slower than the lags."""
    signal = signal - uniform_filter1d(signal, lags, axis=0)
    # Evening out the power keeps one burst from deciding.
    # A running sum over silence can round to less than 0.
    power = np.abs(uniform_filter1d(np.square(signal).sum(axis=1), lags))
    signal = signal / np.sqrt(np.maximum(power, np.median(power)) + 1e-300)[:, None]
    products = autocorrelate(signal.T, lags).sum(axis=0)
    return products / (products[0] or 1)


def fundamental(correlation: np.ndarray, shortest: int) -> tuple[int, float]:
    """The period of at least `shortest` lags, and the correlation there; zeros if there is none."""
    peaks, found = find_peaks(correlation, prominence=0)
    # A ripple on the slope of a slower process is no rhythm, however high it lies.
    heights = np.minimum(correlation[peaks], found["prominences"]) * (peaks >= shortest)
    if heights.max(initial=0) <= 0:
        return 0, 0.0
    first = np.argmax(heights >= FUNDAMENTAL_SHARE * heights.max())
    return int(peaks[first]), float(heights[first])
