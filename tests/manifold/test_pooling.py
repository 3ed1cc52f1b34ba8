import numpy as np

from streammlva import MLVA
from streammlva.synthetic.tori import angle_r2
from tests.manifold.scenes import angles, circle


def test_the_other_sensor_stands_in_for_a_disturbed_one(fitted, unseen):
    noise = np.random.default_rng(0).normal(scale=100, size=(500, 3))
    out = fitted.transform([unseen.sensors[0], noise])
    assert angle_r2(out.common, unseen.common) > 0.9
    assert np.median(out.novelty) > 10


def test_a_one_off_event_in_the_reference_stays_novel():
    angle = 2 * np.pi * 0.0237 * np.arange(1500)
    sensors = [np.hstack([circle(angle), circle(own, 0.3)]) for own in angles(2, 1500)]
    for windows in sensors:
        windows[700:760, :2] *= 0.05
    out, steady = MLVA().fit_transform(sensors), np.r_[:700, 760:1500]
    assert angle_r2(out.common[steady], angle[steady]) > 0.95
    assert out.novelty[700:760].min() > 3
