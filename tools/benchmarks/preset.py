"""The whole `replay --preset fetal-ecg` command on five minutes of six leads, and start-up."""

import statistics
import tempfile

import edfio
from benchmarks._command import cost
from benchmarks._ecg import RATE_HZ, RECORD

from streammlva.synthetic.ecg import pregnancy

DURATION_S = 300


def run():
    with tempfile.TemporaryDirectory() as folder:
        name, signals = _signals()
        edfio.Edf(signals).write(f"{folder}/record.edf")
        replay = [
            "replay",
            f"{folder}/record.edf",
            "--preset",
            "fetal-ecg",
            "--out",
            f"{folder}/out",
        ]
        wall_s, cpu_s, peak_mb = map(
            statistics.median, zip(*(cost(replay) for _ in range(3)), strict=True)
        )
    print(f"{name}, {DURATION_S} s of {len(signals)} leads, with start-up, refits and the report:")
    print(f"{DURATION_S / wall_s:.0f}x real time, {cpu_s:.1f} s of CPU, {peak_mb:.0f} MB")
    print(f"--help: {statistics.median(cost(['--help'])[0] for _ in range(9)):.2f} s")


def _signals():
    if RECORD.exists():
        name, leads = RECORD.name, {s.label: s.data for s in edfio.read_edf(RECORD).signals}
    else:
        name, made = "simulated ECG", pregnancy(DURATION_S, RATE_HZ, abdomen_leads=5)
        leads = {"Thorax": made.thorax[:, 0]}
        leads |= {f"Abdomen_{number}": lead for number, lead in enumerate(made.abdomen.T, 1)}
    count = DURATION_S * RATE_HZ
    return name, [edfio.EdfSignal(lead[:count], RATE_HZ, label=k) for k, lead in leads.items()]
