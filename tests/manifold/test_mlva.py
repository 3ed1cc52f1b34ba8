import pickle

import numpy as np
import pytest
from sklearn.base import clone

from streammlva import MLVA, InputError
from streammlva.synthetic.tori import tori
from tests.manifold.scenes import arrays, assert_recovered, assert_same


@pytest.fixture(scope="module", params=["registered", "paper"])
def either(request, seen):
    return MLVA(method=request.param).fit(seen.sensors)


def test_extending_the_reference_gives_back_its_coordinates(either, seen):
    assert_same(either.transform(seen.sensors), either.embedding_, 1e-7)


def test_the_size_of_a_batch_changes_nothing(either, unseen):
    whole = arrays(either.transform(unseen.sensors))
    for row in (0, 255, 256, 499):
        single = arrays(either.transform([x[row] for x in unseen.sensors]))
        for one, batch in zip(single, whole, strict=True):
            np.testing.assert_allclose(one[0], batch[row], atol=1e-9)


def test_no_windows_give_empty_arrays(either, unseen):
    out = either.transform([x[:0] for x in unseen.sensors])
    assert [array.shape for array in arrays(out)] == [(0, 2)] * 3 + [(0, 3)] * 2 + [(0,)]


def test_a_far_window_is_novel_and_its_coordinates_stay_in_range(either):
    out = either.transform([np.full((1, 3), 1e30), np.full((1, 3), -1e6)])
    assert out.novelty[0] > 1e6
    assert np.abs([out.common, *out.specific]).max() < 5


def test_transform_is_continuous(fitted):
    path = np.linspace(0, 1, 4000)[:, None]
    out = fitted.transform([[12, 0, 3] + path * [-3, 4, -2], [11, 0, 1] + path * [-2, 3, 0]])
    for coordinates in (out.common, *out.specific):
        assert np.abs(np.diff(coordinates, axis=0)).max() < 0.02


def test_common_alone(either, unseen):
    out, (common, novelty) = (
        f(unseen.sensors) for f in (either.transform, either.transform_common)
    )
    np.testing.assert_array_equal(common, out.common)
    np.testing.assert_array_equal(novelty, out.novelty)


def test_a_fit_is_repeatable_and_leaves_its_input_alone(fitted, seen):
    given = [x.copy() for x in seen.sensors]
    assert_same(MLVA().fit_transform(given), fitted.embedding_, 0)
    np.testing.assert_array_equal(given, seen.sensors)


def test_units_change_nothing(either, seen):
    first, second = seen.sensors
    scaled, out = clone(either).fit_transform([first * 1e-9, second * 1e6 + 5e7]), either.embedding_
    for name in ("common", "specific", "novelty"):
        np.testing.assert_allclose(getattr(scaled, name), getattr(out, name), atol=1e-5)
    np.testing.assert_allclose(scaled.residual[1] / 1e6, out.residual[1], atol=1e-5)


def test_the_order_of_the_sensors_changes_nothing():
    sensors = tori(500, minor_radii=(4, 2, 3)).sensors
    forward, backward = MLVA().fit_transform(sensors), MLVA().fit_transform(sensors[::-1])
    np.testing.assert_allclose(backward.common, forward.common, atol=1e-6)
    np.testing.assert_allclose(backward.specific[::-1], forward.specific, atol=1e-6)


@pytest.mark.parametrize("method", ["registered", "paper"])
def test_specific_coordinates_can_be_skipped(method):
    sensors = tori(200).sensors
    model = MLVA(3, 0, method=method).fit(sensors)
    out = model.align_to(model, sensors).transform(sensors)
    assert [a.shape[1:] for a in arrays(out)] == [(3,), (0,), (0,), (3,), (3,), ()]


def test_given_neighbourhoods_and_rank(seen, unseen):
    assert_recovered(MLVA(n_neighbours=40, rank=2).fit(seen.sensors), unseen)


def test_habits_of_scikit_learn(fitted, unseen):
    assert repr(clone(MLVA(3, rank=2)).set_params(seed=1)) == "MLVA(n_common=3, rank=2, seed=1)"
    copy = pickle.loads(pickle.dumps(fitted))
    assert_same(copy.transform(unseen.sensors), fitted.transform(unseen.sensors), 0)
    with pytest.raises(InputError, match="no 'q'"):
        MLVA().set_params(q=3)
    with pytest.raises(InputError, match="not fitted"):
        MLVA().transform(unseen.sensors)
