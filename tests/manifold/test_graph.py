import numpy as np
from scipy.linalg import eigh
from scipy.spatial.distance import cdist

from streammlva.manifold import graph
from streammlva.synthetic.tori import angle_r2
from tests.manifold.scenes import angles, circle


def test_neighbours_are_the_nearest_to_within_the_dropped_bits():
    points = np.random.default_rng(0).normal(size=(300, 5))
    distances = cdist(points, points)
    found = np.take_along_axis(distances, graph.nearest_neighbours(points, 20), axis=1)
    np.testing.assert_allclose(found, np.sort(distances)[:, 1:21], rtol=1e-4)


def test_both_of_each_double_eigenvalue_are_found():
    ring = circle(np.linspace(0, 2 * np.pi, 400, endpoint=False))
    weights = graph.neighbour_graph(graph.nearest_neighbours(ring, 16), 0.02)
    degrees = np.diag(weights.sum(axis=1))
    exact = eigh(degrees - weights.toarray(), degrees, eigvals_only=True)[1:5]
    rates = graph.slowest_functions(weights, 12, 1e-4, seed=0)[0][:4]
    np.testing.assert_allclose(rates, exact, rtol=1e-3)
    np.testing.assert_allclose(rates / rates[0], [1, 1, 4, 4], rtol=0.01)


def test_an_unevenly_stretched_cycle_comes_out_even():
    (angle,) = angles(1, 1000)
    spectrum = graph.diffusion_spectrum(circle(angle + 0.9 * np.sin(angle)), 2, seed=0)
    assert angle_r2(spectrum.functions[:, :2], angle[spectrum.nodes]) > 0.98


def test_a_small_island_claims_no_function():
    (angle,) = angles(1, 1000)
    points = circle(angle)
    points[:40] = points[:40] / 100 + 9
    spectrum = graph.diffusion_spectrum(points, 2, seed=0)
    ring = spectrum.nodes >= 40
    assert spectrum.connected
    assert angle_r2(spectrum.functions[ring, :2], angle[spectrum.nodes[ring]]) > 0.98
