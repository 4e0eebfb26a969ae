"""The summary of graphs: what cannot change it, and that it learns what only the edges tell."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from darkfigure import neural
from darkfigure.neural import graphs


class Friendships(neural.Model):
    """Each ordered pair of 3 or 4 people gives one noisy reading of a normal mean."""

    def prior(self, rng, n, context):
        return {"mean": rng.standard_normal(n)}

    def population(self, rng, parameters, context):
        return parameters["mean"]

    def observe(self, rng, population, parameters, context):
        sizes = rng.integers(3, 5, len(population))
        return [rng.normal(mean, 2, (k, k)) for mean, k in zip(population, sizes, strict=True)]

    def features(self, data, context, anchor):
        return neural.Graphs([np.ones((len(x), 1)) for x in data], [x[..., None] for x in data])


def summary(nodes, edges, size):
    weights = graphs.new_summary(np.random.default_rng(0), 8, 1, 2, 3)
    return graphs.summarise(np, weights, np.ones((1, 1)), *graphs.padded([nodes], [edges], size))


@settings(max_examples=20, deadline=None)
@given(st.integers(2, 9), st.integers(0, 5), st.integers(0, 1000))
def test_only_the_graph_matters_and_not_its_order_padding_or_diagonal(size, padding, seed):
    rng = np.random.default_rng(seed)
    nodes, edges = rng.normal(size=(size, 2)), rng.normal(size=(size, size, 3))
    order, plain = rng.permutation(size), summary(nodes, edges, size)
    moved = edges[order][:, order] + np.eye(size)[..., None]
    assert np.allclose(summary(nodes[order], moved, size + padding), plain, atol=1e-5)
    assert not np.allclose(summary(nodes, edges + 1, size), plain, atol=1e-3)


def test_a_pass_takes_every_graph_in_a_batch_that_has_room_for_it():
    sizes = np.random.default_rng(0).integers(2, 41, 500)
    nodes = [np.zeros((size, 1)) for size in sizes]
    batches = graphs.batch_rows(np.random.default_rng(0), nodes, 32)
    assert set(np.concatenate([rows for _, rows in batches])) == set(range(500))
    assert all(2 * size / 3 < sizes[row] <= size for size, rows in batches for row in rows)
    assert len({(size, len(rows)) for size, rows in batches}) == 11


@pytest.mark.parametrize(
    ("edges", "symptom"),
    [(np.zeros((2, 3, 1)), "nodes .* with edges"), (np.full((2, 2, 1), np.inf), "infinite")],
)
def test_a_faulty_graph_is_named(edges, symptom):
    class Faulty(Friendships):
        def features(self, data, context, anchor):
            return neural.Graphs([np.ones((2, 1))] * len(data), [edges] * len(data))

    with pytest.raises(neural.SimulatorError, match=symptom):
        neural.train(Faulty(), summary="graph")


@pytest.mark.slow
def test_it_learns_the_conjugate_posterior_and_survives_its_file(tmp_path):
    small = {"width": 16, "depth": 1, "summary_size": 8, "set_width": 16, "test_simulations": 0}
    path, model = tmp_path / "graph.npz", Friendships()
    neural.train(model, path, head="log-normal", summary="graph", epochs=8, passes=2, **small)
    data = neural.simulate(model, 200, seed=1).data
    drawn = neural.sample(path, data, model=model, draws=2000)["mean"]
    precision = np.array([1 + len(x) * (len(x) - 1) / 4 for x in data])
    mean = np.array([(x.sum() - x.trace()) / 4 for x in data]) / precision
    assert np.sqrt(np.mean((drawn.mean(axis=1) - mean) ** 2 * precision)) < 0.15
    assert np.mean(drawn.std(axis=1) * np.sqrt(precision)) == pytest.approx(1, abs=0.05)
