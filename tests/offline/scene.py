"""Two channels that a third disturbs, in the forms in which users hold them."""

import datetime
import warnings

import mne
import numpy as np
import pandas as pd

with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
    import obspy

RATE, COUNT = 100, 1500
START = datetime.datetime(2024, 3, 5, 10, 0, 0, 250_000, tzinfo=datetime.UTC)
STAMPS = pd.date_range(START, periods=COUNT, freq="10ms")
*_OWN, REF = np.random.default_rng(0).normal(size=(3, COUNT))
OWN = np.transpose(_OWN)
MIXED = OWN + np.outer(REF, [3, -2])
TRIGGER = 5.0 * (np.arange(COUNT) % 400 == 7)


def error(cleaned, rows=slice(None), column=slice(None)):
    """In units of the wanted signal; about 2.5 for what was not cleaned."""
    return np.std(np.asarray(cleaned, float)[rows] - OWN[rows, column])


def frame():
    columns = {"a": MIXED[:, 0], "note": "sit", "ref": REF, "b": MIXED[:, 1], "trigger": TRIGGER}
    return pd.DataFrame(columns, STAMPS)


def raw(**more_eog):
    rows = {"Fz": MIXED[:, 0], "VEOG": REF, "STI": TRIGGER * 1e5, "Cz": MIXED[:, 1], **more_eog}
    kinds = ["eeg", "eog", "stim", "eeg", *["eog"] * len(more_eog)]
    info = mne.create_info(list(rows), RATE, kinds).set_meas_date(START)
    info["chs"][0]["loc"][:3] = 0, 0.0625, 0.0625
    own = mne.io.RawArray(np.array(list(rows.values())) * 1e-5, info, 300, verbose="error")
    marks = mne.Annotations([2], [0.5], ["tone"], ch_names=[["Cz"]], extras=[{"hz": 440}])
    return own.set_annotations(marks)


def eeg(own):
    return own.get_data(["Fz", "Cz"]).T * 1e5


def stream():
    """Counts, with a second missing from the vertical."""
    about = {"network": "XX", "station": "A", "sampling_rate": RATE}
    start, traces = obspy.UTCDateTime(START), []
    for code, values, first, end in (
        ("BHZ", MIXED[:, 0], 0, 600),
        ("BDH", REF, 0, COUNT),
        ("BHZ", MIXED[:, 0], 700, COUNT),
    ):
        stats = about | {"channel": code, "starttime": start + first / RATE}
        traces.append(obspy.Trace((1000 * values[first:end]).round().astype(np.int32), stats))
    return obspy.Stream(traces)
