"""The fetal preset where it could mislead. Each task yields measures with their values."""

import numpy as np
from evaluation import fetal_runs as runs
from evaluation.baselines import band_pass
from evaluation.fetal_runs import MITDB_HZ, RATE_HZ, Run, r_peak
from scipy.io import loadmat
from scipy.signal import butter, sosfiltfilt
from scipy.signal.windows import tukey
from threadpoolctl import threadpool_limits

# Intervals in seconds, and their relative spread.
RHYTHMS = {
    "Bigeminy": ([0.31, 0.49], 0.01),
    "Wide bigeminy": ([0.29, 0.56], 0.01),
    "Trigeminy": ([0.42, 0.3, 0.54], 0.01),
    "240 bpm": ([0.25], 0.01),
    "55 bpm": ([1.09], 0.01),
    "Very steady": ([0.41], 0.003),
}


def motion(data, random):
    noise = loadmat(data / "nstdb/EM.mat")["EM"]

    def run(x, rate_hz, share, from_s=0):
        starts = MITDB_HZ * random.integers(1600, size=2)
        pieces = (noise[start:][: len(x) // rate_hz * MITDB_HZ] for start in starts)
        z = np.hstack([runs.resampled(z, MITDB_HZ, rate_hz) for z in pieces])[:, : x.shape[1]]
        z *= share * r_peak(x, rate_hz).max() / band_pass(z, 5, 80, rate_hz).std(axis=0)
        onset = np.clip(np.arange(len(x)) / rate_hz - from_s + 1, 0, 1)
        return Run(x + z * onset[:, None], rate_hz)

    kinds = ((0.3, 0), (0.5, 0), (0.5, 30))
    shown = [run(x, MITDB_HZ, *kind).shown() for _, x, _ in runs.adults(data, 70) for kind in kinds]
    yield "Motion, no fetus: shown", np.mean(shown)
    records = runs.pregnancies(data, random, 8)
    results = [(run(x, RATE_HZ, share), true_s) for x, true_s in records for share in (0.3, 0.5)]
    yield "Motion: wrong", np.mean([result.wrong(true_s) for result, true_s in results])
    yield "Motion: F1", np.mean([result.f1(true_s) for result, true_s in results])


def machines(data, random):
    time_s, decay = np.arange(60 * RATE_HZ) / RATE_HZ, np.arange(80)

    def pulses(shape):
        train = np.zeros(len(time_s))
        train[(RATE_HZ * np.arange(0.1, 59.9, 1 / random.uniform(1.9, 2.5))).astype(int)] = 1
        return np.convolve(train, shape)[: len(time_s)]

    def bursts(hz, power):
        muscle = band_pass(random.normal(size=len(time_s)), 20, 200, RATE_HZ)
        return muscle * np.maximum(np.sin(2 * np.pi * hz * time_s), 0) ** power

    def run(x, source, share):
        size = share * r_peak(x).max() / np.abs(band_pass(source, 5, 80, RATE_HZ))[1000:-1000].max()
        return Run(x + np.outer(size * source, random.uniform(-1, 1, x.shape[1])))

    ringing = np.exp(-decay / 15) * np.sin(0.2 * decay)
    clocked = [pulses(shape) for shape in ([1.0], np.tile(np.eye(10)[0], 7), ringing, np.ones(10))]
    sources, mother = [*clocked, bursts(2, 8), bursts(4.5, 4)], runs.steady_adult(data, 60)
    yield "Machines, no fetus: shown", np.mean([run(mother, z, 0.2).shown() for z in sources])
    f1 = [run(x, z, 0.7).f1(true_s) for x, _, true_s in runs.labours(data, 60) for z in clocked]
    yield "Machines: F1", np.mean(f1)


def adults(data, _random):
    results = [(Run(x, MITDB_HZ), true_s) for _, x, true_s in runs.adults(data, 180)]
    yield "Adults: shown, at worst", max(result.shown() for result, _ in results)
    f1 = [result.f1(true_s, "maternal", 0.15) for result, true_s in results]
    yield "Adults: maternal F1", np.mean(f1)
    yield "Adults: maternal F1, at worst", min(f1)


def rhythms(data, random):
    _, scalp, beats_s = next(runs.labours(data, 100))
    rows = (RATE_HZ * beats_s[2:-2]).astype(int)[:, None] + np.arange(-100, 101)
    shape = band_pass(scalp, 1, 150, RATE_HZ)[rows].mean(axis=0) * tukey(201)
    mother = runs.steady_adult(data, 70)
    for name, (intervals_s, spread) in RHYTHMS.items():
        intervals_s = np.resize(intervals_s, 400) * random.uniform(0.95, 1.05)
        true_s = 0.3 + np.cumsum(intervals_s * (1 + spread * random.normal(size=400)))
        true_s, train = true_s[true_s < 69.7], np.zeros(len(mother))
        train[np.round(RATE_HZ * true_s).astype(int)] = 1
        result = Run(mother + _on(mother, np.convolve(train, shape / np.abs(shape).max(), "same")))
        yield f"{name}: F1", result.f1(true_s)
        yield f"{name}: shown and right", result.shown() - result.wrong(true_s)


def changes(data, _random):
    waits_s, wrong, at_s = [], [], 45
    for x, _, true_s in runs.labours(data, 100):
        for mix in (4 * np.eye(4), np.eye(4) / 4, -np.eye(4), np.eye(4)[[3, 1, 2, 0]]):
            result = Run(np.vstack([x[: at_s * RATE_HZ], x[at_s * RATE_HZ :] @ mix]))
            whole = np.convolve(runs.matched(true_s, result.beats_s()), np.ones(10), "valid") == 10
            waits_s.append(true_s[:-9][whole & (true_s[:-9] > at_s)].min(initial=100) - at_s)
            wrong.append(result.wrong(true_s))
    yield "Changes: seconds to ten beats in a row, at worst", max(waits_s)
    yield "Changes: wrong", np.mean(wrong)


def few_leads(data, random):
    records = list(runs.pregnancies(data, random, 10))
    results = [(Run(lead), true_s) for x, true_s in records for lead in x.T]
    yield "One lead: F1", np.mean([result.f1(true_s) for result, true_s in results])
    yield "One lead: wrong", np.mean([result.wrong(true_s) for result, true_s in results])
    delays_s = np.concatenate([Run(x).delays_s() for x, _ in records])
    yield "Four leads: beats within 1 s", np.mean(delays_s <= 1)


def amplifiers(data, random):
    def through(kind, hz):
        sections = butter(2, hz, kind, fs=RATE_HZ, output="sos")
        return lambda x: Run(sosfiltfilt(sections, x, axis=0))

    def sampled(hz):
        return lambda x: Run(runs.resampled(x, RATE_HZ, hz), hz)

    def rounded(x):
        step = np.ptp(x) / 2**10
        return Run(step * np.round(x / step))

    kinds = {f"Low-pass at {hz} Hz": through("lowpass", hz) for hz in (35, 45, 70)}
    kinds |= {f"High-pass at {hz} Hz": through("highpass", hz) for hz in (0.05, 3, 10)}
    kinds |= {f"Sampled at {hz} Hz": sampled(hz) for hz in (250, 500)} | {"10 bits": rounded}
    records = list(runs.pregnancies(data, random, None))
    for name, run in kinds.items():
        yield f"{name}: F1", np.mean([run(x).f1(true_s) for x, true_s in records])
    f1 = [Run(x, 800).f1(RATE_HZ / 800 * true_s) for x, true_s in records]
    yield "Both hearts 25% slower and wider: F1", np.mean(f1)


def shape(data, _random):
    _, scalp, beats_s = next(runs.labours(data, 90))
    mother, scalp = runs.steady_adult(data, 90), band_pass(scalp, 0.7, 100, RATE_HZ)
    fetus = _on(mother, scalp / r_peak(scalp))
    waves = [e for e in Run(mother + fetus, band_hz=(0.5, 100.0)).events if e.kind == "waveform"]
    residual = np.concatenate([wave.residual[0] for wave in waves])
    time_s = waves[0].time_s + np.arange(len(residual)) / waves[0].rate_hz
    st_t = beats_s[(beats_s > 22) & (beats_s < 87), None] + np.arange(0.06, 0.3, 0.004)
    true = np.interp(st_t, np.arange(len(fetus)) / RATE_HZ, fetus[:, 0]).mean(axis=0)
    found = np.interp(st_t, time_s, residual).mean(axis=0)
    yield "ST-T of the mean beat: correlation", np.corrcoef(true, found)[0, 1]


def _on(mother, fetus):
    """A fetal signal of unit height, on her two leads, at a fifth of her size."""
    return np.outer(fetus, 0.2 * r_peak(mother) * [1, -0.7])


TASKS = {
    task.__name__: task
    for task in (motion, machines, adults, rhythms, changes, few_leads, amplifiers, shape)
}


def run_task(name, data, seed):
    with threadpool_limits(1):
        return list(TASKS[name](data, np.random.default_rng(seed)))
