"""Every head and every summary network learns a posterior that is known in closed form.

The networks are tiny and train for seconds, so the bounds are on their error and not on Monte Carlo
error. Each is well below the error of the prior, or of the nearest simpler head.
"""

import numpy as np
import pytest
from known_models import CorrelatedRates, Groups, LostSign, Sample
from scipy import stats

from darkfigure import InputError, neural

SMALL = {
    "width": 32,
    "depth": 2,
    "summary_size": 16,
    "head_width": 32,
    "set_width": 16,
    "epochs": 4,
    "simulations": 16384,
    "learning_rate": 5e-3,
    "test_simulations": 0,
}


def trained(model, folder, **options):
    neural.train(model, folder / "network.npz", **SMALL | options)
    return neural.Network.load(folder / "network.npz")


@pytest.mark.parametrize("head", ["log-normal", "coupling", "flow-matching"])
def test_a_correlated_log_normal(head, tmp_path):
    model, data = CorrelatedRates(), np.array([[1, -0.5]])
    network, exact = trained(model, tmp_path, head=head), model.exact(data[0])
    draws = neural.sample(network, data, draws=4000)
    logs = np.log(np.column_stack([draws["a"][0], draws["b"][0]]))
    assert logs.mean(axis=0) == pytest.approx(exact.mean, abs=0.08)
    assert np.cov(logs.T) == pytest.approx(exact.cov, rel=0.15)
    error = neural.log_density(network, draws, data)[0] - exact.logpdf(logs) + logs.sum(axis=1)
    assert abs(error.mean()) < 0.02
    assert error.std() < 0.2
    assert neural.log_density(network, {"a": [[-1]], "b": [[1]]}, data) == -np.inf


def test_the_quantile_head(tmp_path):
    model, data = CorrelatedRates(), np.array([1, -0.5])
    network, exact = trained(model, tmp_path, head="quantile"), model.exact(data)
    result = neural.estimate(network, data, level=0.8)
    wanted = stats.norm(exact.mean[0], exact.cov[0, 0] ** 0.5).ppf([0.5, 0.1, 0.9])
    assert np.log(result.estimates["a"][:3]) == pytest.approx(wanted, abs=0.1)
    assert not result.draws
    with pytest.raises(InputError, match="no density"):
        neural.log_density(network, {"a": [[1]], "b": [[1]]}, data[None])


@pytest.mark.parametrize(
    ("head", "distance"), [("mixture", 0.04), ("flow-matching", 0.08), ("consistency", 0.08)]
)
def test_two_modes(head, distance, tmp_path):
    """The best Gaussian is at a distance of 0.18, and puts 0.30 between the modes."""
    model, seen = LostSign(), np.array([1.5])
    network = trained(model, tmp_path, head=head, epochs=8)
    draws = neural.sample(network, seen, draws=10_000)["x"][0]
    assert stats.kstest(draws, lambda x: model.exact(1.5, x, "cdf")).statistic < distance
    assert np.mean(np.abs(draws) < 0.5) < 0.14
    if head != "consistency":
        grid = np.linspace(-5, 5, 1001)
        mass = np.exp(neural.log_density(network, {"x": grid[None]}, seen)[0]) / 100
        assert mass.sum() == pytest.approx(1, abs=0.005)
        assert stats.kstest(draws, lambda x: np.interp(x, grid, mass.cumsum())).statistic < 0.025


@pytest.mark.parametrize(
    ("model", "summary"),
    [(Sample(), "deep-set"), (Sample(), "set-transformer"), (Groups(), "nested-sets")],
)
def test_sets_of_varying_size(model, summary, tmp_path):
    options = {"head": "log-normal", "summary": summary, "simulations": 4096, "passes": 4}
    network, data = trained(model, tmp_path, **options), neural.simulate(model, 100, seed=1).data
    draws = neural.sample(network, data, draws=2000)["mean"]
    mean, sd = np.array([(each.mean(), each.std()) for each in map(model.exact, data)]).T
    assert np.abs((draws.mean(axis=1) - mean) / sd).mean() < 0.15
    assert np.abs(draws.std(axis=1) / sd - 1).mean() < 0.08

    # Neither the order of the members nor the padding that other sets bring changes anything.
    smallest = min(range(100), key=lambda row: abs(len(data[row]) - 2))
    points = {"mean": np.tile([-1.0, 0, 1], (100, 1))}
    among_others = neural.log_density(network, points, data)[smallest]
    alone = neural.log_density(network, {"mean": points["mean"][:1]}, [data[smallest][::-1]])
    assert alone[0] == pytest.approx(among_others, abs=1e-3)
