"""A week of a slow stream with `auto`, through flat spells, spikes, gaps and changes of regime."""

import time
from collections import Counter

import numpy as np
import psutil
from scipy.signal import lfilter

from streammlva import Processor

RATE_HZ, DAYS = 0.1, 7
HOUR = round(3600 * RATE_HZ)
DAY = 24 * HOUR


def scene(seed=0):
    """A gauge that follows the weather, what it has of its own, and the hours that never arrive."""
    random = np.random.default_rng(seed)
    weather = lfilter([1], [1, -0.9], random.normal(size=DAYS * DAY))
    own = 0.3 * lfilter([1], [1, -0.5], random.normal(size=len(weather)))
    gauge, lost = own.copy(), set()
    for day in range(DAYS):
        today, gain, lag = slice(day * DAY, (day + 1) * DAY), random.uniform(0.7, 1.5), day % 3
        gauge[today] += (-1) ** day * gain * np.roll(weather, lag)[today]
    for day in range(DAYS):
        flat, spike, gap = 24 * day + random.choice(np.arange(3, 20, 3), 3, replace=False)
        faulty = (weather, gauge)[day % 2]
        faulty[flat * HOUR : (flat + 2) * HOUR] = faulty[flat * HOUR]
        faulty[spike * HOUR] += 1e3
        lost.add(gap)
    return {"weather": weather, "gauge": gauge}, own, lost


def run():
    sensors, own, lost = scene()
    rates = dict.fromkeys(sensors, RATE_HZ)
    processor = Processor(rates, preset="auto", picks="gauge", waveforms=True)
    cleaned, counts, began = np.full(len(own), np.nan), Counter(), time.process_time()

    def take(events):
        for event in events:
            counts[getattr(event, "outcome", event.kind)] += 1
            if event.kind == "waveform" and event.sensor == "gauge":
                first = round(event.time_s * RATE_HZ)
                cleaned[first : first + len(event.residual[0])] = event.residual[0]

    def snr_db(hour):
        rows = slice(hour * HOUR, (hour + 1) * HOUR)
        return 10 * np.log10(np.var(own[rows]) / np.var(cleaned[rows] - own[rows]))

    print(f"{'day':>4}{'MB':>6}{'CPU s':>7}{'dB in hour 2':>14}{'in hour 23':>12}")
    for hour in sorted(set(range(24 * DAYS)) - lost):
        for name, samples in sensors.items():
            take(processor.push(name, samples[hour * HOUR : (hour + 1) * HOUR], index=hour * HOUR))
        if hour % 24 == 23:
            memory_mb, cpu_s = (
                psutil.Process().memory_info().rss / 2**20,
                time.process_time() - began,
            )
            figures = (
                f"{memory_mb:6.0f}{cpu_s:7.0f}{snr_db(hour - 22):14.1f}{snr_db(hour - 1):12.1f}"
            )
            print(f"{hour // 24 + 1:4}{figures}", flush=True)
    take(processor.finish())
    print(
        f"second hour {snr_db(1):.1f} dB, last hour {snr_db(24 * DAYS - 1):.1f} dB; {dict(counts)}"
    )
