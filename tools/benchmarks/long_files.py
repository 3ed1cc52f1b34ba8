"""Peak memory of `replay` on long files, against 5 minutes of the same signal."""

import tempfile
from pathlib import Path

import edfio
import numpy as np
from benchmarks._command import cost

SIMULATED = Path(__file__).parents[2] / "replay_data/pregnancy.edf"
RATE_HZ, LOOP_S = 1000, 60
# Fewer windows and refits than by default, which would make this take half an hour.
FLAGS = ["--hop", "0.128", "--refit-every", "240"]


def run():
    print(f"replay {' '.join(FLAGS)}, with its report; 5 leads at 1 kHz")
    print(f"{'file':8}{'minutes':>8}{'size MB':>9}{'peak MB':>9}{'CPU s':>7}")
    for write, minutes in ((_edf, 5), (_edf, 480), (_csv, 5), (_csv, 340)):
        with tempfile.TemporaryDirectory() as folder:
            path = write(Path(folder), minutes)
            _, cpu_s, peak_mb = cost(["replay", path, *FLAGS, "--out", f"{folder}/out"])
            size_mb = path.stat().st_size / 1e6
            print(f"{path.suffix:8}{minutes:8}{size_mb:9.0f}{peak_mb:9.0f}{cpu_s:7.0f}", flush=True)


def _edf(folder, minutes):
    whole = edfio.Edf(edfio.read_edf(SIMULATED).signals, data_record_duration=1).to_bytes()
    start = int(whole[184:192])
    with (path := folder / "long.edf").open("wb") as file:
        file.write(whole[:236] + b"%-8d" % (minutes * LOOP_S) + whole[244:start])
        for _ in range(minutes):
            file.write(whole[start:])
    return path


def _csv(folder, minutes):
    signals = edfio.read_edf(SIMULATED).signals
    rows = [
        f".{at % RATE_HZ:03}," + ",".join(f"{value:.4f}" for value in row) + "\n"
        for at, row in enumerate(np.transpose([signal.data for signal in signals]))
    ]
    with (path := folder / "long.csv").open("w") as file:
        file.write(",".join(["time", *(signal.label for signal in signals)]) + "\n")
        for second in range(minutes * LOOP_S):
            first = second % LOOP_S * RATE_HZ
            file.write(str(second).join(["", *rows[first : first + RATE_HZ]]))
    return path
