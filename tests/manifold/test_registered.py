"""The default method recovers every hidden angle, on samples that it was not fitted on."""

import numpy as np
import pytest

from streammlva import MLVA
from streammlva.synthetic.figures import turning_figures
from streammlva.synthetic.tori import angle_r2, tori
from tests.manifold.scenes import N_NEW, angles, assert_recovers_new_samples, circle

TORI = {
    "paper": {"n_samples": 3000},
    "three": {"minor_radii": (4, 2, 3)},
    "thin": {"minor_radii": (1, 0.5)},
    "fat": {"minor_radii": (8, 6)},
    "noisy": {"noise": 0.2},
    "embedded": {"noise": 0.2, "n_dimensions": 120},
}
CAMERAS = {
    "steady speeds": {},
    "random angles": {"speeds": None},
    "noisy": {"speeds": None, "noise": 0.15},
    "faint common figure": {"contrasts": (0.25, 1, 1), "noise": 0.02},
    "faint own figures": {"contrasts": (1, 0.2, 0.3), "noise": 0.02, "speeds": None},
    "twenty poses": {"speeds": (0.15, -0.10333, 0.06567)},
}


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("name", TORI)
def test_tori(name, seed):
    assert_recovers_new_samples(tori(**{"n_samples": 1000 + N_NEW, **TORI[name]}, seed=seed))


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("name", CAMERAS)
def test_cameras(name, seed):
    assert_recovers_new_samples(turning_figures(1200 + N_NEW, size=16, seed=seed, **CAMERAS[name]))


@pytest.mark.parametrize(
    "lens",
    [
        lambda points: points * [1, 1, 3],
        lambda points: points * [1, 1, 0.4],
        lambda points: np.tanh(points @ np.random.default_rng(0).normal(size=(3, 20)) / 20),
    ],
    ids=["tall", "flat", "bent"],
)
def test_distorted_tori(lens):
    scene = tori(1500 + N_NEW)
    assert_recovers_new_samples(scene._replace(sensors=[lens(x) for x in scene.sensors]))


def test_spare_coordinates_do_not_take_in_the_other_variables(seen, unseen):
    out = MLVA(n_common=4, n_specific=4).fit(seen.sensors).transform(unseen.sensors)
    assert angle_r2(out.common[:, :2], unseen.common) > 0.95
    for coordinates, angle in zip(out.specific, unseen.specific, strict=True):
        assert angle_r2(out.common, angle) < 0.05
        assert angle_r2(coordinates, unseen.common) < 0.05


def test_the_residual_is_what_the_common_variable_leaves():
    common, first, second = angles(3, 1000)
    own = circle(first, 0.5) @ np.eye(2, 4, 1)
    sensors = [np.hstack([circle(common), circle(2 * common)]) + own + 7]
    sensors.append(np.hstack([circle(common), circle(second)]))
    residual = MLVA().fit(sensors).embedding_.residual[0]
    assert np.square(residual - own).sum() < 0.06 * np.square(own).sum()
