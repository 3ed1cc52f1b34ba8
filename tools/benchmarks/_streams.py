"""The method's accuracy through the processor, across refits; for tools/reproduce and the tests.

No sensor is picked for cleaning: it would take most of the time, and changes no coordinate here.
"""

import edfio
import numpy as np

from streammlva import Processor, Settings
from streammlva.synthetic.tori import angle_r2, tori


def replay(signals, rate_hz, settings):
    """Times, common and specific coordinates, and the number of models."""
    processor = Processor(dict.fromkeys(signals, rate_hz), settings)
    events = []
    for first in range(0, min(map(len, signals.values())), rate_hz):
        for name, samples in signals.items():
            events += processor.push(name, samples[first : first + rate_hz])
    rows = [event for event in events + processor.finish() if event.kind == "embedding"]
    return (
        np.array([row.time_s for row in rows]),
        np.array([row.common for row in rows]),
        [np.array([row.specific[name] for row in rows]) for name in signals],
        len({row.model for row in rows}),
    )


def maternal_r2(path, duration_s=None):
    """How well one linear map gives the annotated phase, and the number of models."""
    edf = edfio.read_edf(path)
    labels = {"thorax": "Thorax_1", "abdomen": "Abdomen_1"}
    leads = {
        name: edf.get_signal(label).data[: duration_s and duration_s * 1000]
        for name, label in labels.items()
    }
    time_s, common, _, n_models = replay(leads, 1000, Settings(picks=()))
    beats_s = [note.onset for note in edf.annotations]
    return angle_r2(common, 2 * np.pi * np.interp(time_s, beats_s, range(len(beats_s)))), n_models


def rate_errors_bpm(folder):
    """Per span of 20 s, how far the common variable's turning rate is from the monitor's."""
    signals = np.loadtxt(folder / "bidmc_01_Signals.csv", delimiter=",", skiprows=1)
    monitor = np.genfromtxt(folder / "bidmc_01_Numerics.csv", delimiter=",", skip_header=1)
    sensors = {"ecg": signals[:, 5], "oximeter": signals[:, 2]}
    time_s, common, _, _ = replay(sensors, 125, Settings(window_s=0.6, picks=()))
    edges_s = np.arange(0.5, time_s[-1], 20)
    turns = np.interp(edges_s, time_s, np.unwrap(np.angle(common @ [1, 1j])) / (2 * np.pi))
    true = [np.nanmean(monitor[int(start) : int(start) + 20, 1]) for start in edges_s[:-1]]
    return np.abs(np.diff(turns)) * 3 - true


def refitted_tori_r2():
    """R² of each hidden angle under one linear map, and the number of models."""
    scene = tori(500 + 103 * 150, noise=0.05)
    settings = Settings(
        window_s=0, hop_s=0, warmup_s=5, reference_s=5, refit_every_s=1.5, swap_delay_s=0.5
    )
    _, common, specific, n_models = replay(
        dict(zip("ab", scene.sensors, strict=True)), 100, settings
    )
    return list(map(angle_r2, [common, *specific], [scene.common, *scene.specific])), n_models
