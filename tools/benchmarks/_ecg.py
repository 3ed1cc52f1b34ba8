"""The paper's thorax and abdomen signals, and its windows of them."""

import os
from pathlib import Path

import edfio
import numpy as np

from streammlva.synthetic.ecg import pregnancy

ROOT = Path(__file__).parents[2]
DATA = Path(os.environ.get("STREAMMLVA_DATA", ROOT.parent / "shared/data"))
RECORD = DATA / "nifecgdb/ecgca840.edf"
RATE_HZ = 1000
WINDOW, HOP = 256, 16
PAPER_WINDOWS = 2033


def read_leads(path=RECORD):
    """A name, the two leads, and the maternal beats in seconds; simulated if the file is absent."""
    if not path.exists():
        made = pregnancy(320.0, RATE_HZ)
        return "simulated ECG", [made.thorax[:, 0], made.abdomen[:, 0]], made.maternal_beats_s
    edf = edfio.read_edf(path)
    leads = [edf.get_signal(label).data for label in ("Thorax_1", "Abdomen_1")]
    return path.name, leads, np.array([note.onset for note in edf.annotations])


def windows(lead, first, count, hop=HOP):
    """Windows `first` and on, each less its mean."""
    cut = np.lib.stride_tricks.sliding_window_view(lead, WINDOW)[::hop][first : first + count]
    return cut - cut.mean(axis=1, keepdims=True)
