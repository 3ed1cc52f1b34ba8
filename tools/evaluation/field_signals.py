"""Recordings from fields that have a cleaning method of their own, and those methods."""

import json

import mne
import numpy as np
import obspy
import pandas as pd
from scipy import signal as sg
from scipy.io import loadmat, wavfile

# Of oxygenated and deoxygenated haemoglobin at 690 and 830 nm, per cm and mol/l.
EXTINCTION = np.log(10) * np.array([[276, 2051.96], [974, 693.04]])
PATH_CM, SHORT_MM = 18, 15


def zero_phase(x, edges, rate_hz=1, order=2):
    kind = "bandpass" if np.ndim(edges) else "lowpass"
    sections = sg.butter(order, edges, kind, fs=rate_hz, output="sos")
    return sg.sosfiltfilt(sections, x, axis=0, padlen=len(x) - 1, padtype="even")


def fitted(y, x):
    return x @ np.linalg.lstsq(x, y)[0]


def fibres(data, random, length_s=240):
    """Photometry: a signal and its control, in % of their means, and their rate."""
    for file in sorted(data.glob("photometry/*.ppd")):
        content = file.read_bytes()
        end = 2 + int.from_bytes(content[:2], "little")
        x = (np.frombuffer(content[end:], "<u2") >> 1).reshape(-1, 2).astype(float)
        rate_hz = json.loads(content[2:end])["sampling_rate"] // 5
        yield _in_percent(sg.resample_poly(x, 1, 5, padtype="line"), rate_hz, length_s, random)
    for file in sorted(data.glob("photometry/*.csv")):
        x = pd.read_csv(file)[["MeanInt_470nm", "MeanInt_410nm"]].to_numpy()[1:]
        yield _in_percent(x, 10, length_s, random)


def _in_percent(x, rate_hz, length_s, random):
    x = x[random.integers(len(x) - length_s * rate_hz) :][: length_s * rate_hz]
    return *(100 * x / x.mean(axis=0)).T, rate_hz


def bleaching(x, rate_hz):
    return fitted(x, np.exp(-np.arange(len(x))[:, None] / rate_hz / [100, 1000, np.inf]))


def robust_regression(signal, control, rate_hz):
    """Less the control's fit with Tukey's weights, both without their bleaching."""
    y = signal - bleaching(signal, rate_hz)
    x = zero_phase(control - bleaching(control, rate_hz), 3, rate_hz)
    weights = np.ones(len(x))
    for _ in range(10):
        slope, offset = np.polyfit(x, y, 1, w=weights)
        misses = y - slope * x - offset
        weights = (1 - np.square(misses / (7 * np.median(np.abs(misses))))).clip(0)
    return signal - slope * x


def heads(data, random, count=9):
    """fNIRS in µmol/l: some long channels' HbO, the short ones' HbO and HbR, and their rate."""
    for file in sorted(data.glob("fnirs/*.nirs")):
        stored = loadmat(file, squeeze_me=True, struct_as_record=False)
        probe, rate_hz = stored["SD"], round(1 / np.diff(stored["t"]).mean())
        pairs = probe.MeasList[probe.MeasList[:, 3] == 1, :2].astype(int) - 1
        light = np.abs(stored["d"][3 * rate_hz : -3 * rate_hz])
        apart = np.linalg.norm(probe.SrcPos[pairs[:, 0]] - probe.DetPos[pairs[:, 1]], axis=1)
        density = -np.log(light / light.mean(axis=0)).reshape(len(light), 2, -1)
        blood = 1e6 * np.linalg.inv(EXTINCTION * PATH_CM) @ density
        blood = zero_phase(blood, (0.01, 0.5), rate_hz)
        sound = (light.mean(axis=0) / light.std(axis=0)).reshape(2, -1).min(axis=0) > 5
        long = random.choice(np.flatnonzero(sound & (apart >= SHORT_MM)), count, replace=False)
        short = blood[:, :, sound & (apart < SHORT_MM)].reshape(len(blood), -1)
        yield blood[:, 0, long], short, rate_hz


def short_channel_regression(long, short, rate_hz):
    return long - fitted(long, np.linalg.svd(short / short.std(axis=0), False)[0][:, :6])


def cap(data):
    raw = mne.io.read_raw_eeglab(next(data.glob("eeg/*.set")), preload=True)
    raw.set_channel_types({name: "eog" for name in raw.ch_names if name.startswith("EOG")})
    return raw.filter(1, 40, picks="all")


def without_blink_component(raw):
    ica = mne.preprocessing.ICA(15, random_state=0).fit(raw)
    ica.exclude = [np.abs(ica.find_bads_eog(raw)[1]).max(axis=0).argmax()]
    return ica.apply(raw.copy()).get_data("eeg").T


def seafloor_days(data):
    """The vertical, two horizontals and the pressure, at 1 Hz."""
    for file in sorted(data.glob("seafloor/*BHZ.SAC")):
        files = [file.with_name(file.name.replace("BHZ", c)) for c in ("BHZ", "BH1", "BH2", "BDH")]
        yield _at_one_hertz([trace for file in files for trace in obspy.read(file)])
    for file in sorted(data.glob("seafloor/*.mseed")):
        traces = obspy.read(file).merge()
        yield _at_one_hertz([traces.select(component=code)[0] for code in "Z12H"])


def _at_one_hertz(traces):
    x = np.column_stack([trace.data for trace in traces]).astype(float)
    return sg.resample_poly(x, 1, round(traces[0].stats.sampling_rate))


def transfer_function(y, x, size):
    """Less the others through their joint transfer function, from Welch's cross-spectra."""
    x = (x - x.mean(axis=0)) / x.std(axis=0)
    both = np.column_stack([y, x]).T
    cross = sg.csd(both[:, None], both, 1, "blackmanharris", size, 3 * size // 4, None, "linear")[1]
    gains = np.linalg.solve(cross[1:, 1:].transpose(2, 0, 1), cross[1:, :1].transpose(2, 0, 1))
    taps = np.fft.fftshift(np.fft.irfft(gains[..., 0], axis=0), 0)
    taps *= sg.get_window("hann", size)[:, None]
    return y - sg.fftconvolve(x, taps, axes=0)[size // 2 :][: len(y)].sum(axis=1)


def rooms(data):
    """A microphone, what the loudspeaker played, and their rate."""
    for file in sorted(data.glob("echo/*_mic.wav")):
        (rate_hz, y), x = wavfile.read(file), wavfile.read(str(file).replace("_mic", "_lpb"))[1]
        yield 1.0 * y[: len(x)], 1.0 * x[: len(y)], rate_hz


def talker(data):
    return 1.0 * wavfile.read(next(data.glob("echo/talker/*.wav")))[1]


def kalman_canceller(y, x, size=256, parts=20):
    """A partitioned frequency-domain Kalman filter (Enzner and Vary, 2006)."""
    far, taps = np.zeros((2, parts, size + 1), complex)
    doubt, noise, left = np.full(far.shape, y.var() / x.var()), 0, y.copy()
    x = np.pad(x, (size, 0))
    for first in range(0, len(y) - size + 1, size):
        far = np.vstack([np.fft.rfft(x[first : first + 2 * size]), far[:-1]])
        left[first : first + size] -= np.fft.irfft((far * taps).sum(axis=0))[size:]
        error = np.fft.rfft(np.pad(left[first : first + size], (size, 0)))
        noise, power = 0.8 * noise + 0.2 * np.abs(error) ** 2, np.abs(far) ** 2
        step = doubt / ((doubt * power).sum(axis=0) + 2 * noise + 1e-12)
        taps += np.fft.rfft(np.fft.irfft(step * far.conj() * error)[:, :size], 2 * size)
        doubt = 0.998 * (1 - step * power / 2) * doubt + 0.002 * np.abs(taps) ** 2
    return left
