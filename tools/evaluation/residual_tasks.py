"""Tasks that score the residual waveform. Each yields rows, and draws one example on two axes.

A row is a measure and its values: by streammlva, by the best baseline, and of the input.
"""

import numpy as np
from evaluation import signals
from evaluation.baselines import band_pass, lagged, rls, sliding_ridge, template_subtraction
from evaluation.scoring import SKIPPED_S, draw, snr_db
from evaluation.signals import BEDSIDE_HZ, BEDSIDE_S, EEG_HZ, WRIST_HZ
from scipy import signal as sg

from streammlva import process


def settled_db(truth, estimate, rate_hz):
    rows = slice(SKIPPED_S * rate_hz, -2 * rate_hz)
    return snr_db(*(x.reshape(len(x), -1)[rows] for x in (truth, estimate)))


def tracked_bpm(x, count):
    """One causal tracker for every method: on the spectra of 8 s, every 2 s."""
    bpm = np.fft.rfftfreq(2048, 1 / WRIST_HZ) * 60
    kept = (bpm >= 50) & (bpm <= 200)
    bpm, x = bpm[kept], np.pad(np.nan_to_num(x), ((0, 16 * WRIST_HZ), (0, 0)))
    change, belief, found = np.exp(-0.5 * ((bpm[:, None] - bpm) / 4) ** 2) + 1e-7, 1 + 0 * bpm, []
    for first in 2 * WRIST_HZ * np.arange(count):
        piece = x[first : first + 8 * WRIST_HZ]
        power = np.abs(np.fft.rfft(piece - piece.mean(axis=0), 2048, axis=0)[kept]) ** 2
        power = (power / (power.sum(axis=0) + 1e-30)).mean(axis=1)
        belief = change @ belief * (power / (power.max() + 1e-30) + 0.02)
        belief /= belief.sum()
        found.append(bpm[belief.argmax()])
    return np.array(found)


def wrist(data, random, axes):
    """Motion is common to a runner's PPG and accelerometer; the pulse is the PPG's own."""
    errors, tracks = [], []
    for ppg, acceleration, truth in signals.treadmill_runs(data):
        result, taps = process({"ppg": ppg, "acc": acceleration}, WRIST_HZ), lagged(acceleration, 4)
        time_s = np.arange(len(ppg)) / WRIST_HZ
        own = np.transpose([np.interp(time_s, result.time_s, z) for z in result.specific["ppg"].T])
        estimates = [
            ppg,
            result.residual["ppg"],
            own,
        ]
        estimates += [rls(ppg, taps, 0.995), sliding_ridge(ppg, taps, WRIST_HZ, 8, 0.03)]
        tracks.append([truth, *(tracked_bpm(x, len(truth)) for x in estimates)])
        errors.append([np.abs(bpm - truth).mean() for bpm in tracks[-1][1:]])
    raw, residual, own, *others = np.mean(errors, axis=0)
    yield "Pulse from the residual, bpm off", residual, min(others), raw
    yield "Pulse from the specific coordinates, bpm off", own, min(others)
    order = np.argsort([row[1] for row in errors])
    for plot, number, title in zip(
        axes, order[[len(order) // 2, -1]], ("Median", "Worst"), strict=True
    ):
        for bpm, label in zip(tracks[number], ("ECG", "PPG", "its residual"), strict=False):
            plot.plot(2 * np.arange(len(bpm)) + 4, bpm, label=label)
        plot.set(title=f"{title} run", xlabel="s", ylabel="bpm")


def heart(data, random, axes):
    """A real ECG lead or pulse is added to real EMG or EEG. The other sensor is another lead."""
    eeg = sg.resample_poly(signals.eeg_channels(data)[:, random.integers(20, 32)], 125, 64)
    cases = (
        ("ECG in EMG", signals.emg(data), (5, 100), 1, 10, axes[0]),
        ("ECG in EEG", eeg, (1, 40), 1, 0, None),
        ("Pulse in EEG", eeg, (0.5, 40), 2, 10, axes[1]),
    )
    for name, clean, band, lead, level_db, plot in cases:
        scores = []
        for leads in signals.patients(data):
            sources = (x[: BEDSIDE_HZ * BEDSIDE_S] for x in (leads[0], leads[lead], clean))
            ecg, artefact, truth = (band_pass(x, *band, BEDSIDE_HZ) for x in sources)
            mixed = truth + artefact * truth.std() / artefact.std() * 10 ** (level_db / 20)
            residual = process({"ecg": ecg, "x": mixed}, BEDSIDE_HZ).residual["x"]
            rest, ecg_rest = (template_subtraction(x, ecg, BEDSIDE_HZ) for x in (mixed, ecg))
            estimates = [mixed, residual, rest]
            estimates += [
                rls(mixed, lagged(ecg, 12), 0.9995),
                sliding_ridge(rest, lagged(ecg_rest, 6), BEDSIDE_HZ, 30, 0.01),
                sliding_ridge(mixed, lagged(ecg, 100), BEDSIDE_HZ, 30, 1e-4),
            ]
            scores.append([settled_db(truth, x, BEDSIDE_HZ) for x in estimates])
            if plot and len(scores) == 1:
                _draw_excerpt(plot, name, BEDSIDE_HZ, 60, mixed, truth, residual)
        raw, ours, *others = np.mean(scores, axis=0)
        yield f"{name}, dB", ours, max(others), raw


def eyes(data, random, axes):
    """Real EOG is mixed into real EEG of another moment; then that EEG alone must be spared."""
    x = signals.eeg_channels(data)
    eog, channels = x[:, [1, 5]], random.choice(np.arange(20, 32), 6, replace=False)
    clean = np.roll(x[:, channels], EEG_HZ * random.integers(60, 170), axis=0)
    mixture = np.array([-random.uniform(0.3, 1.5, 6), random.uniform(-0.5, 0.5, 6)])
    mixed = clean + sg.sosfiltfilt(sg.butter(4, 10, fs=EEG_HZ, output="sos"), eog, 0) @ mixture
    blink_s = SKIPPED_S + np.abs(eog[SKIPPED_S * EEG_HZ :, 0]).argmax() / EEG_HZ
    cases = (("EOG in EEG", mixed), ("EEG with no artefact", clean))
    for plot, (name, eeg) in zip(axes, cases, strict=True):
        residual = process({"eog": eog, "eeg": eeg}, EEG_HZ).residual["eeg"]
        ridge = sliding_ridge(eeg, lagged(eog, 4), EEG_HZ, 60, 1e-4)
        estimates = (residual, ridge, eeg)
        yield f"{name}, dB", *(settled_db(clean, estimate, EEG_HZ) for estimate in estimates)
        _draw_excerpt(plot, name, EEG_HZ, blink_s - 1.5, eeg, clean, residual)


def _draw_excerpt(plot, title, rate_hz, start_s, *traces):
    first = int(start_s * rate_hz)
    cuts = (x.reshape(len(x), -1)[first : first + 3 * rate_hz, 0] for x in traces)
    draw(plot, title, rate_hz, *cuts, first=first, result="residual", linewidth=0.8)
