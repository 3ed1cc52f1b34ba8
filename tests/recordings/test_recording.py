import tracemalloc

import numpy as np
import pytest

from streammlva.recordings.reader import open_recording
from tests.recordings.formats.writing import save_edf, save_wfdb
from tests.recordings.reading import signal


def edf(folder, samples):
    save_edf(folder / "r.edf", [(str(i), 100, own) for i, own in enumerate(samples.T)])
    return folder / "r.edf"


def wfdb(folder, samples):
    return save_wfdb(folder, "r", samples, names="abcd")


def npy(folder, samples):
    np.save(folder / "r.npy", np.c_[np.arange(len(samples)) / 100, samples])
    return folder / "r.npy"


def csv(folder, samples):
    rows = [",".join(map(str, row)) for row in samples[:100]]
    lines = (f"{i // 100}.{i % 100:02},{rows[i % 100]}\n" for i in range(len(samples)))
    (folder / "r.csv").write_text("time,a,b,c,d\n" + "".join(lines))
    return folder / "r.csv"


def peak_bytes(path, length):
    tracemalloc.start()
    try:
        chunks = open_recording(path).chunks({"a": [0, 1], "b": [2, 3]}, 50)
        assert sum(len(chunk.samples) for chunk in chunks) == 2 * length
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("save", [edf, wfdb, npy, csv])
def test_a_longer_file_takes_no_more_memory(tmp_path, save):
    short, long = (peak_bytes(save(tmp_path, signal(n, 4)), n) for n in (200_000, 600_000))
    assert long - short < 3e6  # the added samples are 12.8 MB


def test_chunks_do_not_depend_on_the_format(tmp_path):
    samples = signal(90_000, 4)
    for save in (edf, wfdb, npy, csv):
        chunks = open_recording(save(tmp_path, samples)).chunks({"a": [0]}, 7)
        assert [chunk.index for chunk in chunks] == list(range(0, 90_000, 700))
