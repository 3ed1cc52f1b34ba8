import numpy as np

from streammlva import MLVA
from streammlva.synthetic.tori import angle_r2

N_NEW = 500


def circle(angle, radius=1.0):
    return radius * np.column_stack([np.cos(angle), np.sin(angle)])


def angles(count, n_samples, seed=0):
    return np.random.default_rng(seed).uniform(0, 2 * np.pi, (count, n_samples))


def sliding(signal, length=256, hop=16):
    windows = np.lib.stride_tricks.sliding_window_view(signal, length)[::hop]
    return windows - windows.mean(axis=1, keepdims=True)


def arrays(out):
    return [out.common, *out.specific, *out.residual, out.novelty]


def assert_same(first, second, tolerance=1e-9):
    for one, other in zip(arrays(first), arrays(second), strict=True):
        np.testing.assert_allclose(one, other, rtol=0, atol=tolerance)


def assert_recovered(model, scene):
    out = model.transform(scene.sensors)
    assert angle_r2(out.common, scene.common) >= 0.95
    for coordinates, angle in zip(out.specific, scene.specific, strict=True):
        assert angle_r2(coordinates, angle) >= 0.95
        assert angle_r2(coordinates, scene.common) < 0.05


def assert_recovers_new_samples(scene):
    model = MLVA().fit(scene.rows(slice(-N_NEW)).sensors)
    assert_recovered(model, scene.rows(slice(-N_NEW, None)))
