import io
from pathlib import Path

import numpy as np
import pytest

from streammlva import MLVA, InputError
from streammlva.manifold import model_file
from streammlva.synthetic.tori import tori
from tests.manifold.scenes import assert_same

FIXTURES = Path(__file__).parent / "fixtures"


@pytest.fixture
def path(fitted, tmp_path):
    fitted.save(tmp_path / "tori.mlva")
    return tmp_path / "tori.mlva"


@pytest.mark.parametrize("method", ["registered", "paper"])
def test_a_loaded_model_is_the_saved_one(method, unseen, tmp_path):
    sensors = tori(200).sensors
    model = MLVA(method=method, n_neighbours=30).fit(sensors)
    model.align_to(MLVA(seed=1).fit(sensors), sensors).save(tmp_path / "model")
    loaded = MLVA.load(tmp_path / "model")
    assert_same(loaded.transform(unseen.sensors), model.transform(unseen.sensors), 1e-12)
    assert (loaded.get_params(), loaded.shared_) == (model.get_params(), model.shared_)
    assert [file.name for file in tmp_path.iterdir()] == ["model"]


def test_warnings_are_kept(seen):
    model, file = MLVA().fit([seen.sensors[0], seen.sensors[1][::-1]], warn=False), io.BytesIO()
    model.save(file)
    assert "share almost nothing" in MLVA.load(file).warnings_[0]


def test_format_1_still_opens_and_gives_what_it_gave():
    """Each row of the table: two sensors' samples, then all coordinates and the novelty."""
    table = np.loadtxt(FIXTURES / "format-1.csv", delimiter=",")
    out = MLVA.load(FIXTURES / "format-1.mlva").transform([table[:, :3], table[:, 3:6]])
    found = np.column_stack([out.common, *out.specific, out.novelty])
    np.testing.assert_allclose(found, table[:, 6:], atol=1e-7)


@pytest.mark.parametrize(
    "damage",
    [
        lambda content: b"",
        lambda content: b"not a model",
        lambda content: content[: len(content) // 2],
        lambda content: content[:5000] + bytes(3000) + content[8000:],
    ],
    ids=["empty", "text", "cut", "zeroed"],
)
def test_a_damaged_file_is_refused(path, damage):
    path.write_bytes(damage(path.read_bytes()))
    with pytest.raises(InputError, match="damaged"):
        MLVA.load(path)


@pytest.mark.parametrize("value", [None, np.zeros(5), np.array([np.nan])], ids=str)
def test_arrays_that_do_not_fit_together_are_refused(fitted, value):
    arrays = fitted.to_arrays() | {"mlva/registered/common/offsets": value}
    with pytest.raises(InputError, match="damaged"):
        MLVA.from_arrays({name: array for name, array in arrays.items() if array is not None})


def test_a_pickled_array_is_never_loaded(path):
    with path.open("wb") as file:
        np.savez(file, streammlva_format=1, mlva=np.array([{}]))
    with pytest.raises(InputError, match="damaged or is not"):
        MLVA.load(path)


def test_a_newer_file_asks_for_an_upgrade(fitted, path, monkeypatch):
    with monkeypatch.context() as later:
        later.setattr(model_file, "FORMAT_VERSION", model_file.FORMAT_VERSION + 1)
        fitted.save(path)
    with pytest.raises(InputError, match=r"newer.*upgrade"):
        MLVA.load(path)


def test_a_missing_file_or_folder_is_named(fitted, tmp_path):
    with pytest.raises(InputError, match="cannot read"):
        MLVA.load(tmp_path / "absent")
    with pytest.raises(InputError, match="cannot write"):
        fitted.save(tmp_path / "absent" / "model")
