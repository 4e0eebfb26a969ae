"""The Bayesian methods against reference posteriors, quadrature, each other and simulation."""

import json

import numpy as np
import pytest
from scipy import stats
from tables import codes, dense_table, independent_table, table_of

from darkfigure import mse
from darkfigure.inference.importance import importance_sample
from darkfigure.mse.loglinear.exact import _around_anchor, sample_by_hmc
from darkfigure.mse.loglinear.model import prepare
from darkfigure.mse.loglinear.posterior import Posterior, Sample
from darkfigure.mse.loglinear.simulation import Recipe
from darkfigure.mse.results import Request

OPTIONS = {"default": {}, "paper": {"prior": "paper"}, "interaction_sd_1": {"interaction_sd": 1}}
# The intercept's median, limits and sd, from 400,000 importance draws confirmed by NumPyro.
BUNDLED = {"uk": (8.9505, 8.1177, 9.6922, 0.4016), "king": (7.5311, 6.6863, 8.4858, 0.458)}
LEVELS = np.array([0.5, 0.025, 0.975])


def assert_matches(result, median, lower, upper, sd):
    found = result.estimates["intercept"]
    assert result.checks["passed"]
    assert result.checks["ess"] >= 4000
    assert found.estimate == pytest.approx(median, abs=0.08 * sd)
    assert (found.lower, found.upper) == pytest.approx((lower, upper), abs=0.25 * sd)


def assert_agree(first, second, ess):
    """Two sets of draws have the same quantiles, within 4.5 Monte Carlo errors."""
    error = 4.5 * np.sqrt(2 * LEVELS * (1 - LEVELS) / ess)
    shares = (first[:, None] <= np.quantile(second, LEVELS)).mean(axis=0)
    assert (np.abs(shares - LEVELS) < error).all(), shares


@pytest.mark.parametrize("method", ["auto", "exact"])
@pytest.mark.parametrize("name", BUNDLED)
def test_the_bundled_tables(name, method):
    result = mse.estimate(mse.read_table(name), method)
    assert result.computed_by == {"auto": "npe+importance", "exact": "exact"}[method]
    assert_matches(result, *BUNDLED[name])


@pytest.mark.parametrize("method", ["auto", "exact"])
def test_every_reference_posterior(shared_lists, method):
    path = shared_lists.parents[1] / "reference" / "loglinear-posterior.json"
    for name, priors in json.loads(path.read_text())["tables"].items():
        table = mse.read_table(
            shared_lists / f"{name}.csv", censored=(1, 4) if name == "king" else None
        )
        for prior, reference in priors.items():
            result = mse.estimate(table, method, **OPTIONS[prior])
            assert_matches(result, *(reference[key] for key in ("median", "lower", "upper", "sd")))


@pytest.mark.parametrize(("method", "tolerance"), [("npe", 0.05), ("nbe", 0.08)])
@pytest.mark.parametrize("name", BUNDLED)
def test_the_networks_alone(name, method, tolerance):
    result = mse.estimate(mse.read_table(name), method)
    assert result.estimates["hidden"].estimate == pytest.approx(
        np.exp(BUNDLED[name][0]), rel=tolerance
    )
    assert result.checks["passed"] is not False


@pytest.mark.parametrize("sampler", ["importance", "hmc"])
@pytest.mark.parametrize("prior", ["default", "paper"])
def test_two_lists_against_quadrature(sampler, prior):
    """With the paper's prior, this posterior lies against the intercept's upper bound."""
    table = table_of(2, {"A": 300, "B": 200, "AB": (1, 4)})
    low, high = {"default": (6, 17), "paper": (6, 10)}[prior]
    edges = np.linspace(low, high, 441)
    intercept, first, second = np.meshgrid(
        (edges[1:] + edges[:-1]) / 2,
        np.log(300) + np.linspace(-0.35, 0.35, 31),
        np.log(200) + np.linspace(-0.4, 0.4, 31),
        indexing="ij",
        sparse=True,
    )
    both = stats.poisson(np.exp(first + second - intercept))
    density = stats.poisson.pmf(300, np.exp(first)) * stats.poisson.pmf(200, np.exp(second))
    density = density * sum(both.pmf(count) for count in range(1, 5))
    density *= stats.norm.pdf(first - intercept, 0, 4) * stats.norm.pdf(second - intercept, 0, 4)
    exact = np.cumsum(density.sum(axis=(1, 2))) / density.sum()

    posterior = Posterior(prepare([table], prior, None, None), Request("exact", 0, 0.95))
    if sampler == "hmc":
        sample = sample_by_hmc(posterior, 4000)
    else:
        weighted = importance_sample(_around_anchor(posterior), posterior.log_density, wanted=4000)
        sample = Sample.from_weighted(weighted, posterior.rng, 4000, "exact")
    found = (sample.coefficients[:, :1] <= edges[1:]).mean(axis=0)
    assert sample.checks["ess"] >= 4000
    assert np.abs(found - exact).max() < np.sqrt(
        5 / min(sample.checks["ess"], len(sample.coefficients))
    )


@pytest.mark.slow
def test_sparse_eight_lists_agree_with_nuts(shared_lists):
    table = mse.read_table(shared_lists / "new_orleans_8.csv")
    exact, nuts = mse.estimate(table, "exact"), mse.estimate(table, "nuts", draws=4000)
    assert exact.checks["passed"]
    assert nuts.checks["passed"]
    ess = min(exact.checks["ess"], nuts.checks["ess"])
    assert_agree(exact.draws["intercept"], nuts.draws["intercept"], ess)


def test_sparse_eleven_lists_converge():
    table = independent_table(0, np.linspace(0.004, 0.04, 11), 2000)
    result = mse.estimate(table)
    assert (result.computed_by, result.details["sampler"]) == ("exact", "hmc")
    assert result.checks["passed"]
    assert result.checks["ess"] >= 4000
    assert "used_exact" in codes(result)


@pytest.mark.slow
def test_nuts_agrees_on_every_kind_of_cell():
    cells = {"A": 120, "B": (60, 140), "C": (0, np.inf), "AB": (1, 4), "AC": (10, np.inf), "BC": 9}
    table = table_of(3, cells | {"ABC": (0, 4)})
    options = {"pairs": [("A", "B")], "interaction_sd": 1}
    auto, nuts = mse.estimate(table, **options), mse.estimate(table, "nuts", draws=4000, **options)
    assert nuts.checks["r_hat"] < 1.01
    assert list(nuts.estimates) == list(auto.estimates)
    for name in ("intercept", "total", "gamma.A:B"):
        assert_agree(auto.draws[name], nuts.draws[name], nuts.checks["min_ess"])


@pytest.mark.filterwarnings("ignore::darkfigure.CheckFailedWarning")
@pytest.mark.parametrize(
    "n_lists", [3, *(pytest.param(each, marks=pytest.mark.slow) for each in (4, 5, 6))]
)
def test_the_shipped_networks_on_simulated_tables(n_lists):
    """Ranks of the truth are uniform, and both heads stay near the weighted posterior."""
    recipe = Recipe("anchored", n_lists, ("default",), (4.0, 4.0), "any")
    problems, truth = recipe.tables(np.random.default_rng(n_lists), 200)
    usual = np.flatnonzero((problems.prior_sd[:, 1:] == 4).all(axis=1))[:60]
    tables = [dense_table(problems.lower[row], problems.upper[row]) for row in usual]
    # The tables share one seed, so the medians' Monte Carlo errors do not average out. With 1,500
    # draws they would use up the whole tolerance.
    checked = mse.estimate_many(tables, draws=15_000)
    ranks = [
        (result.draws["intercept"] < truth[row, 0]).mean()
        for result, row in zip(checked, usual, strict=True)
    ]
    assert stats.kstest(ranks, "uniform").pvalue > 0.001
    assert np.mean([result.computed_by == "exact" for result in checked]) <= 0.1
    medians = np.array([result.estimates["intercept"].estimate for result in checked])
    for method in ("npe", "nbe"):
        own = [
            result.estimates["intercept"].estimate for result in mse.estimate_many(tables, method)
        ]
        assert np.abs(own - medians).mean() <= 0.05


@pytest.mark.parametrize(
    "cells",
    [
        {"AB": (1, 4), "AC": (0, 10), "BC": (0, 10), "ABC": (0, 10), "A": 9, "B": (0, 10), "C": 14},
        {"A": (0, np.inf), "B": 300, "C": 200, "AB": 60, "AC": 50, "BC": 90, "ABC": 20},
    ],
)
def test_the_quantile_head_gives_the_total_with_interval_cells(cells):
    table = table_of(3, cells)
    # With the usual 4,000 draws, the error of so long a tail would use up the whole tolerance.
    draws = mse.estimate(table, pairs=[], draws=100_000).draws
    found = mse.estimate(table, "nbe", pairs=[]).estimates
    for name in ("hidden", "total"):
        expected = np.quantile(draws[name], LEVELS)
        assert found[name][:3] == pytest.approx(expected, abs=1 + 0.3 * draws[name].std())


def test_counts_of_a_trillion():
    """So many people swamp the prior, and three lists then have a closed form."""
    cells = dict.fromkeys("ABC", 10**9) | dict.fromkeys(["AB", "AC", "BC"], 32 * 10**9)
    result = mse.estimate(table_of(3, cells | {"ABC": (10**12, 10**12 + 99)}))
    hidden, expected = result.estimates["hidden"], 10**12 / 32**3
    # The intercept is a signed sum of seven log counts, and the count adds its own variance.
    variance = expected**2 * (1e-12 + sum(1 / count for count in cells.values())) + expected
    assert result.checks["passed"]
    assert hidden.sd == pytest.approx(np.sqrt(variance), rel=0.05)
    assert hidden.estimate == pytest.approx(expected, abs=0.08 * hidden.sd)


@pytest.mark.parametrize("scale", [10**3, 10**6])
def test_a_mode_at_the_edge_of_a_huge_open_cell(scale):
    """The cell's wall is a thousandth as wide as the posterior, which the anchor has to find."""
    cells = {"A": 4 * scale, "B": 3 * scale, "C": (3 * scale, np.inf), "BC": (0, np.inf)}
    table = table_of(3, cells | {"AB": scale // 2, "AC": scale // 3, "ABC": scale // 20})
    result = mse.estimate(table, "exact")
    assert (result.checks["passed"], result.details["sampler"]) == (True, "importance")
    assert np.std(result.draws["intercept"] + result.draws["beta.C"]) > 1
