"""Tasks that score the cleaner beside each field's own method. Each draws one example.

A row is a measure and its values: by `Cleaner`, the field's method, nothing, and `clean`.
"""

from functools import partial

import mne
import numpy as np
from evaluation import field_signals as fields
from evaluation.field_signals import zero_phase
from evaluation.scoring import SKIPPED_S, draw, snr_db
from scipy import signal as sg

from streammlva import Cleaner, clean


def each_way(signal, others, rate_hz, method, **options):
    """(4, ...) the results in the order of a row."""
    cleaner = Cleaner(rate_hz, **options)
    live = np.concatenate([cleaner.push(signal, others), cleaner.flush()])
    whole = clean(signal, using=others, rate_hz=rate_hz, **options)
    return np.array([live, method(signal, others), signal, whole])


def share_kept(truth, found):
    return (truth * found).sum() / np.square(truth).sum()


def mean_around(x, onsets, before, after):
    mean = np.mean([x[i - before : i + after] for i in onsets if i <= len(x) - after], axis=0)
    return mean - mean[: before // 2].mean(axis=0)


def repeated(shape, onsets, count):
    return np.convolve(np.bincount(onsets, minlength=count), shape)[:count]


def photometry(data, random, axes):
    """Known transients are added to a real fibre; then the movements of another moment."""
    rows = []
    for plot, (signal, control, rate) in zip(axes, fields.fibres(data, random), strict=True):
        method, time_s = (
            partial(fields.robust_regression, rate_hz=rate),
            np.arange(15 * rate) / rate,
        )
        onsets = (rate * (np.arange(30, 220, 20) + random.uniform(0, 5, 10))).astype(int)
        added = repeated(2.8 * (np.exp(-time_s / 2) - np.exp(-time_s / 0.15)), onsets, len(signal))
        found = np.subtract(*(each_way(y, control, rate, method) for y in (signal + added, signal)))
        truth, *found = (mean_around(x, onsets, rate, 12 * rate) for x in (added, *found))
        bleaching = fields.bleaching(control, rate)
        moved = (control - bleaching)[::-1]
        artefact, own = zero_phase(moved, 2, rate), _unbleached(signal, rate)
        mixed = signal + artefact * own.std() / artefact.std()
        left = [_unbleached(x, rate) for x in each_way(mixed, bleaching + moved, rate, method)]
        rows.append([[share_kept(truth, x) for x in found], [snr_db(own, x) for x in left]])
        draw(plot, "Under movement", rate, left[2], own, left[3])
    yield "Photometry: share of a transient kept", *np.min(rows, axis=0)[0]
    yield "Photometry under movement, dB", *np.mean(rows, axis=0)[1]


def _unbleached(x, rate):
    return zero_phase(x - fields.bleaching(x, rate), 3, rate)[SKIPPED_S * rate : -2 * rate]


def fnirs(data, random, axes):
    """A known response is added to a copy of each real long channel, about every 35 s."""
    rows = []
    for long, short, rate in fields.heads(data, random):
        starts_s, rise = np.arange(30, len(long) / rate - 35, 35), np.arange(25 * rate) / rate / 7
        onsets = (rate * (starts_s + random.uniform(0, 10, len(starts_s)))).astype(int)
        added = repeated(0.4 * rise**5 * np.exp(5 - 5 * rise), onsets, len(long))
        added = zero_phase(added, (0.01, 0.5), rate)
        method = partial(fields.short_channel_regression, rate_hz=rate)
        found = each_way(np.hstack([long, long + added[:, None]]), short, rate, method)
        truth, *means = (mean_around(x, onsets, 4 * rate, 20 * rate).T for x in (added, *found))
        plain, responding = np.split(np.array(means), 2, axis=1)
        kept = [np.median([share_kept(truth, x) for x in way]) for way in responding - plain]
        rows.append([kept, [np.median([snr_db(truth, x) for x in way]) for way in responding]])
        if len(rows) <= len(axes):
            draw(axes[len(rows) - 1], "Mean", rate, responding[2, 0], truth, responding[3, 0])
    yield "fNIRS: share of a response kept", *np.mean(rows, axis=0)[0]
    yield "fNIRS: mean response, dB", *np.mean(rows, axis=0)[1]


def blinks(data, random, axes):
    """Real blinks, with `bursts`: what is left of their mean, and of alpha between them."""
    with mne.use_log_level("error"):
        raw = fields.cap(data)
        by_ica = fields.without_blink_component(raw)
    eeg, rate = raw.get_data("eeg").T, round(raw.info["sfreq"])
    slow = np.abs(zero_phase(eeg, (1, 8), rate))
    size = slow[:, front := slow.max(axis=0).argmax()]
    peaks = sg.find_peaks(size, max(6 * np.median(size), size.max() / 4), distance=rate)[0]
    still = np.abs(np.arange(len(eeg))[:, None] - peaks).min(axis=1) >= rate
    still[: SKIPPED_S * rate] = False
    peaks = peaks[(peaks > SKIPPED_S * rate) & (peaks < len(eeg) - rate)]
    found = each_way(eeg, raw.get_data("eog").T, rate, lambda *_: by_ica, bursts=True)
    means = found[:, peaks[:, None] + np.arange(-rate // 4, rate // 4)].mean(axis=1)
    powers = np.square(means).sum(axis=(1, 2))
    alpha = np.array([zero_phase(x, (8, 13), rate)[still].var(axis=0) for x in found])
    yield "Blinks removed, dB", *10 * np.log10(powers[2] / powers)
    yield "Share of alpha power kept between blinks", *np.median(alpha / alpha[2], axis=1)
    for plot, way, title in zip(axes, (0, 3), ("Live", "Whole"), strict=True):
        draw(plot, f"Mean blink. {title}", rate, means[2, :, front], None, means[way, :, front])


def _known_signal(name, cases, method, axes, edges=None):
    """A known signal is added to the target at a level in dB, and scored over the second half."""

    def scored(x):
        x = x if edges is None else zero_phase(x, edges, order=4)
        return x[len(x) // 2 : -len(x) // 15]

    rows = []
    for known, level_db, target, others, rate in cases:
        known = known * scored(target).std() / scored(known).std() * 10 ** (level_db / 20)
        truth, *found = map(scored, (known, *each_way(target + known, others, rate, method)))
        rows.append([[share_kept(truth, x) for x in found], [snr_db(truth, x) for x in found]])
        if len(rows) <= len(axes):
            draw(axes[len(rows) - 1], name, rate, found[2], truth, found[3])
    yield f"{name}: share kept", *np.mean(rows, axis=0)[0]
    yield f"{name}, dB", *np.mean(rows, axis=0)[1]


def seafloor(data, random, axes):
    """Tilt and compliance hide a surface wave on the vertical."""
    cases, time_s = [], np.arange(1200)
    for day in fields.seafloor_days(data):
        x, wave = day[random.integers(10_000, 40_000) :][:4800], np.zeros(4800)
        chirp = sg.chirp(time_s, 0.01, len(time_s), 0.04) * np.hanning(len(time_s))
        wave[random.integers(2400, 3200) + time_s] = chirp
        cases.append((wave, -10, x[:, 0], x[:, 1:], 1))
    method = partial(fields.transfer_function, size=384)
    yield from _known_signal("An earthquake on the seafloor", cases, method, axes, (0.005, 0.05))


def echo(data, random, axes):
    """A real talker joins a real loudspeaker's echo for the second half."""
    speech, cases = fields.talker(data), []
    for y, x, rate in fields.rooms(data):
        voice = np.resize(np.roll(speech, random.integers(len(speech))), len(y))
        cases.append((voice * (np.arange(len(y)) > len(y) // 2), -6, y, x, rate))
    yield from _known_signal("A talker under echo", cases, fields.kalman_canceller, axes)


def airframe(data, random, axes):
    """An aircraft on a shaker rings for seconds, over a known vibration in the same band."""
    records = [np.loadtxt(file, delimiter=",") for file in sorted(data.glob("airframe/*.txt"))]
    cases = [
        (zero_phase(random.normal(size=len(x)), (2, 15), 400, 4), -20, x[:, 2], x[:, :1], 400)
        for x in records
    ]
    method = partial(fields.transfer_function, size=4096)
    yield from _known_signal("A vibration in an airframe", cases, method, axes)
