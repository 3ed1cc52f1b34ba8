import numpy as np
import pytest

from streammlva import MLVA, InputError
from streammlva.manifold.alignment import align
from streammlva.manifold.diffusion_map import DiffusionMap
from streammlva.synthetic.tori import tori
from tests.manifold.scenes import angles, assert_same, circle


def test_a_refit_lands_on_the_last_fit(fitted, unseen):
    sensors = tori(700, seed=3).sensors
    refit = MLVA().fit(sensors).align_to(fitted, sensors)
    new, old = refit.transform(unseen.sensors), fitted.transform(unseen.sensors)
    assert (
        np.square(np.subtract([new.common, *new.specific], [old.common, *old.specific])).mean()
        < 0.06
    )
    assert_same(refit.embedding_, refit.transform(sensors))
    assert_same(refit.align_to(refit, sensors).transform(unseen.sensors), new, 1e-6)


def largest_turn(anchored):
    """Over 2000 fits of a circle, each at a random rotation and with errors of its own."""
    random, turns, anchors = np.random.default_rng(0), [], None

    def fit(turn):
        def locate(batch):
            errors = 0.2 * random.normal(size=batch[0].shape)
            return [(batch[0] + errors) @ turn], np.ones(len(errors))

        return locate

    previous = fit(np.eye(2))
    for _ in range(2000):
        turn = np.linalg.qr(random.normal(size=(2, 2)))[0]
        batch = [circle(random.uniform(0, 2 * np.pi, 60))]
        (onto,), anchors = align(fit(turn), previous, batch, anchors if anchored else None)
        previous = fit(turn @ onto)
        turns.append(np.arccos(min(np.trace(turn @ onto) / 2, 1)))
    return max(turns)


def test_anchors_keep_the_orientation_from_wandering():
    assert largest_turn(anchored=True) < 0.25 < 0.75 < largest_turn(anchored=False)


def test_diffusion_maps_are_aligned_too():
    first, second = (circle(angle) for angle in angles(2, 400))
    old = DiffusionMap(2).fit(first)
    new = DiffusionMap(2).fit(second).align_to(old, second)
    assert np.square(new.transform(first) - old.transform(first)).mean() < 0.05


def test_unlike_fits_are_refused(fitted, seen):
    with pytest.raises(InputError, match="same n_common"):
        MLVA(3).fit(seen.sensors).align_to(fitted, seen.sensors)
