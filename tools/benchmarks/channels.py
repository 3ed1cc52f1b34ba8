"""EEG of more and more channels against two ECG leads, beside the last release. Linux only."""

import numpy as np
from benchmarks._ecg import ROOT
from benchmarks._release import released_code, stream_cost
from scipy.signal import lfilter

from streammlva.synthetic.ecg import pregnancy

RATE_HZ, DURATION_S, CHUNK = 500, 80, 20
WAVEFORMS = {"window_s": 0.8, "hop_s": 0.04, "specific_window_s": 0.8, "band_hz": (1, 40)}
CASES = {"specific window": WAVEFORMS, "--preset auto": {"preset": "auto"}}


def run():
    print(f"{DURATION_S} s at {RATE_HZ} Hz in 40 ms chunks, refits included")
    print(f"{'':18}{'channels':>9}{'x real time':>13}{'MB':>7}{'release: x':>13}{'MB':>7}")
    with released_code() as release:
        for name, settings in CASES.items():
            for channels in (64, 256):
                sensors = _sensors(channels)
                codes = [ROOT, release] if release else [ROOT]
                costs = (stream_cost(code, sensors, RATE_HZ, CHUNK, **settings) for code in codes)
                figures = "".join(f"{speed:13.1f}{mb:7.0f}" for speed, mb in costs)
                print(f"{name:18}{channels:9}{figures}", flush=True)


def _sensors(channels):
    random, heart = np.random.default_rng(0), pregnancy(DURATION_S, RATE_HZ, abdomen_leads=2)
    eeg = lfilter([0.3], [1, -0.95], random.normal(size=(len(heart.thorax), channels)), axis=0)
    artefact = heart.thorax[:, :1] / heart.thorax[:, 0].std() * random.normal(size=channels)
    return {"ecg": heart.abdomen, "eeg": eeg + artefact}
