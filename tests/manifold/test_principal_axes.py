import numpy as np
import pytest

from streammlva.manifold.principal_axes import principal_axes


@pytest.mark.parametrize("n_features", [40, 300, 900])
def test_the_axes_above_the_noise_are_found(n_features):
    random = np.random.default_rng(0)
    true = np.linalg.qr(random.normal(size=(n_features, 6)))[0]
    rows = random.normal(size=(600, 6)) @ true.T * 3 + 0.1 * random.normal(size=(600, n_features))
    found = principal_axes(rows - rows.mean(axis=0), 24, seed=0)
    assert np.linalg.svd(true.T @ found.axes[:, :6], compute_uv=False).min() > 0.99
    assert found.axes.shape[1] < 16
