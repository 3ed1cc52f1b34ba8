import subprocess
import sys

import numpy as np
import pytest

from streammlva.ecg.scoring import beat_f1
from tests.conftest import ROOT

TRUE_S = np.arange(0.5, 10, 0.5)


@pytest.mark.parametrize(
    ("found_s", "f1"),
    [
        (TRUE_S + 0.05, 32 / 33),
        (TRUE_S + 0.06, 0),
        (TRUE_S[:0], 0),
        (np.repeat(TRUE_S, 2), 2 / 3),
        (np.r_[0.2, TRUE_S[1:-1], 9.7], 1),
    ],
)
def test_beats_match_one_to_one_inside_the_span(found_s, f1):
    assert beat_f1(TRUE_S, found_s, (0, 10)) == pytest.approx(f1)


def evaluate(data, folder, names, *flags):
    for name in names:
        for path in data.glob(f"*/{name}.*"):
            (folder / path.name).symlink_to(path)
    command = [sys.executable, ROOT / "tools/evaluate", folder, "--jobs", "1", *flags]
    lines = subprocess.run(command, capture_output=True, text=True, check=True).stdout.splitlines()
    rows = [line.strip("| ").split(" | ") for line in lines]
    return {row[0]: [float(cell) for cell in row[1:]] for row in rows if row[0] in names}


def test_the_hardest_records_are_tracked_in_time(data, tmp_path):
    names = ["a02", "a07", "a56", "a63", "a68", "ecgca274"]
    scores = evaluate(data, tmp_path, names, "--quick")
    f1, _, phase_r2, delay_s = np.transpose([scores[name] for name in names])
    assert f1.min() > 0.97
    assert np.median(phase_r2) > 0.85
    assert delay_s.max() <= 2


def test_on_one_lead_the_separation_is_what_finds_the_fetus(data, tmp_path):
    separated, not_separated, _ = evaluate(data, tmp_path, ["a07"])["a07"]
    assert separated > 0.95 > 0.8 > not_separated


def test_a_wide_band_keeps_a_real_st_segment(data):
    command = [sys.executable, ROOT / "tools/evaluate", data, "--stress", "shape", "--jobs", "1"]
    table = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    assert float(table.split("|")[-2]) > 0.9
