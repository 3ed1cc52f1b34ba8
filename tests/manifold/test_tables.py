"""Common variables that are clouds, in tables of any width and unit."""

import numpy as np
import pytest
from scipy.sparse import csr_array

from streammlva import MLVA, InputError
from streammlva.manifold.sample import MAX_WINDOWS, Sample
from streammlva.synthetic.tori import angle_r2, tori

STRENGTHS, FITTED = np.array([0.9, 0.65, 0.4]), 600


def factors(n_sensors=2, own_size=1):
    """Three shared factors, which two sensors see with the correlations `STRENGTHS`."""
    random = np.random.default_rng(1)
    shared, views = random.normal(size=(1000, 3)), []
    for _ in range(n_sensors):
        seen = shared * STRENGTHS**0.5 + random.normal(size=shared.shape) * (1 - STRENGTHS) ** 0.5
        hidden = np.hstack([seen, own_size * random.normal(size=shared.shape)])
        views.append(hidden @ random.normal(size=(6, 12)) + 0.1 * random.normal(size=(1000, 12)))
    return views, shared


def fit(views, count=3, rows=FITTED):
    return MLVA(count, 0).fit([x[:rows] for x in views])


def explained(common, shared):
    """(3,) the R² of each factor on the rows that were not fitted."""
    x, y = (z[FITTED:] - z[FITTED:].mean(axis=0) for z in (common, shared))
    return 1 - np.linalg.lstsq(x, y)[1] / np.square(y).sum(axis=0)


@pytest.mark.parametrize("own_size", [1, 5])
def test_coordinates_come_in_the_order_of_their_true_correlations(own_size):
    views, shared = factors(own_size=own_size)
    model = fit(views, 5)
    assert model.correlations_[:3] == pytest.approx(STRENGTHS, abs=0.2)
    assert model.correlations_[4] < 0.2
    assert (np.diff(model.correlations_) <= 0).all()
    assert (explained(model.transform(views).common[:, :3], shared) > [0.9, 0.7, 0.4]).all()


def test_more_sensors_give_better_coordinates():
    views, shared = factors(6)
    two, six = (
        explained(fit(some, 4).transform(some).common, shared) for some in (views[:2], views)
    )
    assert (six > two).all()


def test_loadings_are_the_columns_correlations():
    views = [x[:FITTED] for x in factors()[0]]
    model = fit(views)
    for x, loadings in zip(views, model.loadings_, strict=True):
        expected = np.corrcoef(x.T, model.embedding_.common.T)[:12, 12:]
        np.testing.assert_allclose(loadings, expected, atol=1e-6)


def test_the_unit_of_a_column_changes_nothing_in_a_cloud():
    views, units = factors()[0], 10.0 ** np.random.default_rng(0).integers(-3, 4, 12)
    other = [x * units for x in views]
    found, expected = fit(other).transform(other), fit(views).transform(views)
    np.testing.assert_allclose(found.common, expected.common, atol=1e-4)
    np.testing.assert_allclose(found.residual[0] / units, expected.residual[0], atol=1e-3)


def test_tori_are_found_in_columns_of_other_units():
    scene = tori(1000)
    out = MLVA().fit_transform([x * [1, 1e3, 1e-2] for x in scene.sensors])
    assert min(map(angle_r2, [out.common, *out.specific], [scene.common, *scene.specific])) > 0.95


@pytest.mark.parametrize("views", [factors()[0], tori(1000).sensors], ids=["cloud", "ring"])
def test_dropping_rows_flips_no_sign(views):
    first, *others = (fit(views, 2, FITTED - k).transform(views).common for k in range(4))
    assert min(np.corrcoef(first.T, z.T).diagonal(2).min() for z in others) > 0.9


def test_the_sensor_that_is_there_gives_the_common_coordinates(fitted, unseen):
    whole, alone = fitted.transform(unseen.sensors), fitted.transform([None, unseen.sensors[1]])
    assert np.square(alone.common - whole.common).mean() < 0.02
    assert np.isnan(alone.specific[0]).all() and np.isnan(alone.residual[0]).all()
    assert angle_r2(alone.specific[1], unseen.specific[1]) > 0.9
    assert np.median(alone.novelty) == pytest.approx(1, abs=0.3)
    with pytest.raises(InputError, match="every sensor is None"):
        fitted.transform([None, None])


def test_sparse_and_categorical_sensors_are_named(seen):
    with pytest.raises(InputError, match="sensor 1 is a sparse matrix"):
        MLVA().fit([seen.sensors[0], csr_array(seen.sensors[1])])
    with pytest.raises(InputError, match="column 0 of sensor 1 is categorical"):
        MLVA().fit([seen.sensors[0], np.full((700, 2), "red")])


def test_a_memory_stays_bounded_and_keeps_a_rare_state_but_few_artefacts():
    random = np.random.default_rng(0)

    def reference(state):
        rows, labels = random.normal(size=(128, 6)) + 8 * state, np.full((128, 1), state)
        rows[0], labels[0] = 10 * random.normal(size=6), -1
        return Sample.of([rows[:, :3], rows[:, 3:]], labels, 1.0)

    sample = reference(1)
    for _ in range(100):
        sample = sample.then(reference(0)).thinned()
    assert len(sample) == MAX_WINDOWS
    assert np.sum(sample.coordinates == 1) >= 3
    assert np.sum(sample.coordinates == 0) > MAX_WINDOWS / 2


@pytest.mark.parametrize("count", [2, 4, 8])
def test_a_few_rows_in_order_give_as_many_coordinates_as_were_asked_for(count):
    random = np.random.default_rng(count)
    for rows in range(30, 42, 2):
        shared = np.linspace(-1, 1, rows)[:, None]
        views = [shared * random.normal(size=8) + random.normal(0, 0.1, (rows, 8)) for _ in "ab"]
        common = MLVA(count, 0).fit(views, warn=False).transform(views).common
        assert common.shape == (rows, count)
        assert abs(np.corrcoef(common[:, 0], shared[:, 0])[0, 1]) > 0.9
