"""The local check and `refine`, against conjugate posteriors."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from darkfigure import CheckFailedWarning, InputError, Result, neural
from darkfigure.neural.nearby import Neighbourhood

SMALL = {"head": "log-normal", "width": 32, "depth": 2, "summary_size": 16, "epochs": 10}
SIZE = 20
SD = (SIZE + 1) ** -0.5

quietly = pytest.mark.filterwarnings("ignore::darkfigure.CheckFailedWarning")


class Normal(neural.Model):
    """A standard normal mean, and 20 values with an sd of 1."""

    def prior(self, rng, n, context):
        return {"mean": rng.normal(size=n)}

    def population(self, rng, parameters, context):
        return rng.normal(parameters["mean"][:, None], 1, (len(parameters["mean"]), SIZE))

    def observe(self, rng, values, parameters, context):
        return values


class Spread(Normal):
    """The normal-inverse-gamma model: 3 / variance is Gamma(4), and the mean has twice the sd."""

    support = {"variance": (0, math.inf)}  # noqa: RUF012

    def prior(self, rng, n, context):
        variance = 3 / rng.gamma(4, 1, n)
        return {"mean": rng.normal(0, 2 * variance**0.5), "variance": variance}

    def population(self, rng, parameters, context):
        mean, variance = (parameters[name][:, None] for name in ("mean", "variance"))
        return rng.normal(mean, variance**0.5, (len(mean), SIZE))


class Anchored(Normal):
    """Its anchor is the exact posterior, but for a fault that a test may add."""

    def __init__(self, fault=lambda data: (0, 1)):
        self.fault = fault

    def anchor(self, data, context):
        shift, stretch = self.fault(data)
        return data.sum(axis=1) / (SIZE + 1) + SD * shift, np.full(len(data), SD) * stretch

    def features(self, data, context, anchor):
        return data


@pytest.fixture(scope="module")
def network():
    return neural.train(Normal(), **SMALL)


@pytest.fixture(scope="module")
def exact_network():
    """A network that returns its anchor."""
    trained = neural.train(Anchored(), **SMALL | {"epochs": 1}, test_simulations=0)
    blank = {
        name: 0 * trained.weights[name] for name in ("gaussian.w", "gaussian.b", "target.mean")
    }
    weights = {**trained.weights, **blank, "target.sd": np.ones(1, np.float32)}
    return replace(trained, weights=weights)


def sample(mean=0.3, outlier=None, seed=0):
    values = np.random.default_rng(seed).normal(size=SIZE)
    values += mean - values.mean()
    if outlier:
        values[3] = outlier
    return values


def assert_near(found, mean, sd):
    assert found.mean == pytest.approx(mean, abs=0.15 * sd)
    assert found.sd == pytest.approx(sd, rel=0.1)


@pytest.mark.parametrize("outlier", [6, 12, 40])
def test_an_outlier_fails_by_default_and_refining_mends_it(network, outlier, tmp_path):
    values = sample(outlier=outlier)
    network.save(tmp_path / "normal.npz")
    for model in (None, Normal()):
        with pytest.warns(CheckFailedWarning, match="neural.refine"):
            assert not neural.estimate(tmp_path / "normal.npz", values, model=model).checks[
                "passed"
            ]
    refined = neural.refine(network, values, model=Normal())
    assert_near(refined.estimates["mean"], values.sum() / (SIZE + 1), SD)
    assert refined.checks["passed"]
    assert [each.code for each in refined.warnings] == ["poor_fit"]
    refined.save(tmp_path / "refined.json")
    assert Result.load(tmp_path / "refined.json").to_dict() == refined.to_dict()


@pytest.mark.slow
@quietly
def test_an_outlier_in_a_set_of_unknown_spread():
    network, values = neural.train(Spread(), summary="deep-set", **SMALL), sample(outlier=7)
    assert neural.estimate(network, values).checks["passed"] is False
    weight, squares = SIZE + 0.25, ((values - values.mean()) ** 2).sum()
    scale = 3 + squares / 2 + SIZE * values.mean() ** 2 / (8 * weight)
    variance = stats.invgamma(4 + SIZE / 2, scale=scale)
    refined = neural.refine(network, values, model=Spread())
    assert_near(refined.estimates["variance"], variance.mean(), variance.std())
    assert_near(refined.estimates["mean"], values.sum() / weight, (variance.mean() / weight) ** 0.5)


def test_the_weights_restore_the_prior_wherever_the_rounds_are_aimed(network):
    rng = np.random.default_rng(0)
    around = Neighbourhood(network, Normal(), {}, rng, 4000)
    for centre in (2.5, -1):
        around.add_round(rng.normal(centre, 0.1, (500, 1)), 4000)
    truth, weights = around.studies().truth[:, 0], around.weights()
    assert np.mean(truth > 2) > 0.2
    # The weights estimate probabilities with no normalising, and these are their errors.
    for cut in (-1, 0, 2, 2.5):
        error = np.linalg.norm(weights[truth > cut])
        assert weights[truth > cut].sum() == pytest.approx(stats.norm.sf(cut), abs=4 * error)


@quietly
def test_a_right_network_is_seldom_flagged(exact_network):
    results = [
        neural.estimate(exact_network, values, model=Anchored(), seed=seed, draws=100)
        for seed, values in enumerate(neural.simulate(Normal(), 60).data)
    ]
    # At the nominal 0.7%, four or more of 60 have a chance of 1 in 1,000.
    assert sum(each.checks["passed"] is False for each in results) <= 3


@pytest.mark.parametrize(("shift", "stretch"), [(0.7, 1), (-0.7, 1), (0, 0.6), (0, 1.7)])
def test_a_fault_in_one_tail_is_found_there_and_refined_away(exact_network, shift, stretch):
    def fault(data):
        is_high = data.mean(axis=1) > 2.4
        return shift * is_high, np.where(is_high, stretch, 1)

    model, values = Anchored(fault), sample(mean=2.9)
    with pytest.warns(CheckFailedWarning, match="wrong on simulations near"):
        checks = neural.estimate(exact_network, values, model=model).checks
    assert checks["passed"] is False
    assert checks["local_shift"] == pytest.approx(-shift, abs=0.3)
    assert neural.estimate(exact_network, sample(), model=model).checks["local_p_value"] > 1e-3
    refined = neural.refine(exact_network, values, model=model)
    assert_near(refined.estimates["mean"], values.sum() / (SIZE + 1), SD)


def test_check_adds_the_local_verdict(network):
    options = {"simulations": 100, "draws": 30, "permutations": 19}
    found = neural.check(network, Normal(), data=sample(outlier=8), **options)
    assert (found.passed, found.to_dict()["local"]["passed"]) == (False, False)
    assert any("outlier" in each.message for each in found.warnings)


def test_data_that_the_prior_never_gives_are_not_passed(network):
    with pytest.warns(CheckFailedWarning, match="refined posterior may be wrong"):
        assert not neural.refine(network, sample(mean=9), model=Normal(), rounds=3).checks["passed"]


class Hidden(neural.Model):
    """A whole-number target that only the population holds, seen through a thinned count."""

    support = {"cases": (0, math.inf)}  # noqa: RUF012

    def context(self, rng, n):
        return {"people": rng.integers(500, 2000, n)}

    def prior(self, rng, n, context):
        return {"risk": rng.random(n)}

    def population(self, rng, parameters, context):
        return rng.binomial(context["people"], parameters["risk"])

    def observe(self, rng, cases, parameters, context):
        return rng.binomial(cases, 0.3)

    def target(self, parameters, cases, context):
        return {"cases": cases}


@pytest.mark.slow
def test_a_hidden_count_is_refined_from_a_poor_network():
    network = neural.train(Hidden(), **SMALL | {"epochs": 2, "simulations": 512})
    refined = neural.refine(network, 40, model=Hidden(), context={"people": 1000.0})
    cases = np.arange(1001)
    exact = stats.rv_discrete(values=(cases, (p := stats.binom.pmf(40, cases, 0.3)) / p.sum()))
    assert_near(refined.estimates["cases"], exact.mean(), exact.std())
    assert (refined.draws["cases"] % 1 == 0).all()


class Squared(Normal):
    def population(self, rng, parameters, context):
        return rng.normal(parameters["mean"] ** 2, 0.1)


@pytest.mark.slow
def test_two_modes_come_back_though_the_head_has_one():
    network = neural.train(Squared(), **SMALL | {"epochs": 2})
    draws = neural.refine(network, 2.0, model=Squared()).draws["mean"]
    grid = np.linspace(1, 2, 2001)
    density = stats.norm.pdf(grid) * stats.norm.pdf(2.0, grid**2, 0.1)
    mean = np.average(grid, weights=density)
    sd = np.average((grid - mean) ** 2, weights=density) ** 0.5
    assert np.mean(draws > 0) == pytest.approx(0.5, abs=0.05)
    assert np.abs(draws).mean() == pytest.approx(mean, abs=0.5 * sd)
    assert np.abs(draws).std() == pytest.approx(sd, rel=0.3)


@pytest.mark.parametrize("options", [{"rounds": 0}, {"simulations": 10}, {"level": 95}])
def test_bad_options(network, options):
    with pytest.raises(InputError, match=next(iter(options))):
        neural.refine(network, sample(), model=Normal(), **options)
