"""The whole `replay --preset fetal-ecg` command on five minutes of six leads, and start-up."""

import statistics
import tempfile

import edfio
import numpy as np
from benchmarks._command import cost
from benchmarks._ecg import RATE_HZ, RECORD, ROOT
from benchmarks._release import released_code, stream_cost

from streammlva.synthetic.ecg import pregnancy

DURATION_S, STREAM_S = 300, 140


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
    _print_chunks(signals)


def _print_chunks(signals):
    """This code and the release run in turn, and each keeps its best: other load only adds time."""
    leads = {signal.label: signal.data[: STREAM_S * RATE_HZ] for signal in signals}
    sensors = {
        name: np.column_stack([x for label, x in leads.items() if label.lower().startswith(name)])
        for name in ("thorax", "abdomen")
    }
    five_leads = {"thorax": sensors["thorax"][:, :1], "abdomen": sensors["abdomen"][:, :4]}
    print(f"{STREAM_S} s through a Processor, refits included, in multiples of real time:")
    with released_code() as release:
        for preset, chunk in ("fetal-ecg", 40), ("fetal-ecg", 8), ("auto", 40):
            auto = preset == "auto"
            given = five_leads if auto else sensors
            speeds = [
                [
                    stream_cost(code, given, RATE_HZ, chunk, preset, waveforms=auto)[0]
                    for code in (ROOT, release or ROOT)
                ]
                for _ in range(3)
            ]
            ours, released = np.max(speeds, axis=0)
            beside = f"; the release {released:.0f}x, so {released / ours:.2f} of its CPU"
            print(
                f"{preset}, {chunk} ms chunks: {ours:.0f}x{beside if release else ''}", flush=True
            )


def _signals():
    if RECORD.exists():
        name, leads = RECORD.name, {s.label: s.data for s in edfio.read_edf(RECORD).signals}
    else:
        name, made = "simulated ECG", pregnancy(DURATION_S, RATE_HZ, abdomen_leads=5)
        leads = {"Thorax": made.thorax[:, 0]}
        leads |= {f"Abdomen_{number}": lead for number, lead in enumerate(made.abdomen.T, 1)}
    count = DURATION_S * RATE_HZ
    return name, [edfio.EdfSignal(lead[:count], RATE_HZ, label=k) for k, lead in leads.items()]
