import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from scipy.sparse import csr_array
from sklearn.linear_model import Ridge
from sklearn.pipeline import make_pipeline
from sklearn.utils import estimator_checks

from streammlva import InputError, MLVATransformer
from streammlva.synthetic.tori import tori

COLUMNS = [f"{side}_{axis}" for side in ("left", "right") for axis in "xyz"]


@pytest.mark.filterwarnings("ignore::streammlva.MLVAWarning")
@estimator_checks.parametrize_with_checks([MLVATransformer()])
def test_scikit_learns_checks(estimator, check):
    check(estimator)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("output", ["all", "residual"])
def test_scikit_learns_checks_of_column_names(output):
    for check in (
        estimator_checks.check_transformer_get_feature_names_out,
        estimator_checks.check_transformer_get_feature_names_out_pandas,
        estimator_checks.check_set_output_transform_pandas,
    ):
        check("MLVATransformer", MLVATransformer(output=output))


def test_a_pipeline_on_frames_predicts_the_common_variable():
    seen, new = tori(800, seed=1), tori(200, seed=2)
    train, test = (pd.DataFrame(np.hstack(s.sensors), columns=COLUMNS) for s in (seen, new))
    step = MLVATransformer({"a": "left*", "b": [3, 4, 5]}, output="common")
    pipeline = make_pipeline(step, Ridge()).set_output(transform="pandas")
    assert pipeline.fit(train, np.cos(seen.common)).score(test, np.cos(new.common)) > 0.95
    assert list(step.transform(test)) == ["common_1", "common_2"]


def test_the_checks_run_the_method_itself(monkeypatch):
    def broken(*_, **__):
        raise ZeroDivisionError

    monkeypatch.setattr("streammlva.manifold.registered.model.fit_common", broken)
    with pytest.raises(ZeroDivisionError):
        estimator_checks.check_transformer_general("MLVATransformer", MLVATransformer())


@pytest.mark.filterwarnings("ignore::streammlva.MLVAWarning")
def test_thirty_rows_of_more_columns_in_any_units_give_the_shared_factor():
    random = np.random.default_rng(0)
    shared, *own = random.normal(size=(3, 130, 1))
    table = np.hstack([np.hstack([shared, 2 * z]) @ random.normal(size=(2, 60)) for z in own])
    table = (table + random.normal(size=table.shape)) * 10.0 ** random.integers(-3, 4, 120)
    found = MLVATransformer().fit(table[:30]).transform(table[30:])
    assert abs(np.corrcoef(found[:, 0], shared[30:, 0])[0, 1]) > 0.85


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda table: table.assign(left_y="red"), "'left_y' of X is categorical"),
        (lambda table: table.astype({"left_z": "category"}), "'left_z' of X is categorical"),
        (csr_array, "[Ss]parse"),
    ],
)
def test_tables_that_are_not_dense_numbers_say_so(spoil, message):
    table = pd.DataFrame(np.hstack(tori(60).sensors), columns=COLUMNS)
    with pytest.raises((InputError, TypeError), match=message):
        MLVATransformer().fit(spoil(table))


def test_a_missing_extra_says_how_to_install_it():
    code = "import sys; sys.modules['sklearn'] = None; from streammlva import *; print('ok')\n"
    code += "from streammlva import MLVATransformer"
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert done.stdout == "ok\n"
    assert "pip install '.[sklearn]'" in done.stderr
