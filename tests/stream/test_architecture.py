"""The table of steps in docs/architecture.md is true."""

import re
import sys
from pathlib import Path

import pytest

from streammlva import Processor
from streammlva.synthetic.ecg import pregnancy
from tests.stream.scenes import RATES, cycles, feed

PAGE = Path(__file__).parents[2].joinpath("docs/architecture.md").read_text()
ROWS = [line.split("|")[2:-1] for line in PAGE.split("\n## ")[1].splitlines() if line[:2] == "| "]
NAMED = [set(re.findall(r"`([\w.]+)`", "".join(cells))) for cells in zip(*ROWS[1:], strict=True)]


def called_by_a_stream(processor, sensors):
    """The qualified names of what it calls. Inside `MLVA`, any method may call another."""
    called = set()

    def note(frame, event, _):
        if event == "call" and "manifold" not in frame.f_back.f_globals["__name__"]:
            called.add(frame.f_code.co_qualname)

    sys.setprofile(note)
    try:
        feed(processor, sensors)
    finally:
        sys.setprofile(None)
    return called


@pytest.mark.parametrize(("column", "preset"), list(enumerate([None, "auto", "fetal-ecg"])))
def test_a_preset_calls_the_steps_of_its_column_and_no_others(column, preset):
    rates, sensors, options = RATES, cycles(10)[0], {"hop_s": 0.04}
    if preset == "fetal-ecg":
        rates, sensors = {"abdomen": 250}, {"abdomen": pregnancy(12, rate_hz=250).abdomen}
        options = {}
    timing = {"warmup_s": 7, "refit_every_s": 2, "swap_delay_s": 0}
    called = called_by_a_stream(Processor(rates, preset=preset, **timing, **options), sensors)
    assert len(NAMED[column]) >= 8
    assert called & set().union(*NAMED) == NAMED[column]
