import numpy as np
import pytest

from streammlva import MLVA, InputError
from streammlva.manifold import paper
from streammlva.manifold.alignment import nearest_rotation
from streammlva.synthetic.tori import angle_r2, tori
from tests.manifold.literal import algorithm_1


@pytest.mark.parametrize(("q", "rank"), [(11, 2), (21, 3)])
def test_it_is_the_literal_algorithm(q, rank):
    sensors = tori(250, noise=0.1, n_dimensions=5).sensors
    out = MLVA(3, 3, method="paper", n_neighbours=q, rank=rank).fit_transform(sensors)
    common, specific, residuals = algorithm_1(
        *sensors, count=3, q=q, rank=rank, k=paper.SCALE_NEIGHBOURS, m=paper.ROUNDS
    )
    np.testing.assert_allclose(out.residual, residuals, atol=1e-9)
    for found, literal in zip([out.common, *out.specific], [common, *specific], strict=True):
        # Only the order, the signs and a ring's rotation are the model's own choice.
        np.testing.assert_allclose(found, literal @ nearest_rotation(literal.T @ found), atol=1e-5)


def test_it_finds_the_major_angle_and_half_of_each_minor_one(seen, unseen):
    out = MLVA(method="paper", n_neighbours=11).fit(seen.sensors).transform(unseen.sensors)
    assert angle_r2(out.common, unseen.common) > 0.95
    for coordinates, angle in zip(out.specific, unseen.specific, strict=True):
        assert 0.35 < angle_r2(coordinates, angle) < 0.55


def test_it_takes_three_sensors():
    scene = tori(400, minor_radii=(4, 2, 3))
    assert angle_r2(MLVA(method="paper").fit_transform(scene.sensors).common, scene.common) > 0.95


def test_it_refuses_more_windows_than_it_can_hold():
    with pytest.raises(InputError, match="use the default method"):
        MLVA(method="paper").fit(tori(paper.MAX_WINDOWS + 1).sensors)
