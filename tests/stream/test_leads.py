import numpy as np
import pytest

from streammlva.synthetic.ecg import pregnancy
from streammlva.waveform.leads import lead_faults

TIME_S = np.arange(1000) / 1000
ECG = pregnancy(1).abdomen[:, 0]


@pytest.mark.parametrize(
    ("values", "fault"),
    [
        (np.full(1000, 3.0), "flat"),
        (np.where(TIME_S < 0.6, np.nan, ECG), "missing"),
        (np.sin(2 * np.pi * 50.1 * TIME_S), "mains hum"),
        (7 + np.sin(2 * np.pi * 60 * TIME_S), "mains hum"),
        (np.minimum(ECG, np.quantile(ECG, 0.8)), "clipped"),
        (ECG, None),
        (np.round(ECG / 4), None),
        (np.sin(2 * np.pi * 10 * TIME_S), None),
        (ECG + 10 * ECG.std() * np.sin(2 * np.pi * 50 * TIME_S), None),
    ],
)
def test_a_lead_is_named_for_its_own_fault_only(values, fault):
    assert lead_faults(np.column_stack([ECG, values]), 1000) == ({1: fault} if fault else {})
