"""The moves leave the posterior unchanged, and the checks notice when the chains have failed."""

from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from darkfigure import mse
from darkfigure.errors import CheckFailedWarning
from darkfigure.inference.mcmc import Verdict
from darkfigure.mse.averaging import sampler, search
from darkfigure.mse.averaging.factors import Crossing
from darkfigure.mse.averaging.moves import Population, plan_flips
from darkfigure.mse.averaging.proposals import Cascade, make_source
from darkfigure.mse.averaging.surrogate import Surrogate, fit_surrogate, largest_model_mode
from darkfigure.mse.poisson import Intervals
from darkfigure.mse.table import all_patterns

PAIRS = [("A", "B"), ("A", "C"), ("B", "C")]
REDRAWS = ("catalogue", "cascade")
TABLE = mse.Table("ABC", all_patterns(3), [9, 7, 3, 8, 2, 2, 1])


def model_of(table, levels=1, spike=0.001):
    tables = {(str(level),): table for level in range(levels)}
    return Crossing(["region"], tables, PAIRS).model(spike, 0.3)


def from_prior(model, rng, n):
    included = rng.random((n, len(model.terms))) < model.inclusion_prior
    coefficients = rng.standard_normal((n, len(model.slab_sd))) * model.prior_sd(included)
    coefficients[:, 0] = rng.uniform(*model.bounds, n)
    return coefficients, included


@pytest.mark.parametrize("move", ["flip", "jump", "glide", *REDRAWS])
@pytest.mark.parametrize("spike", [0.1, 1e-10])
def test_each_move_keeps_the_joint_distribution_of_parameters_and_data(move, spike):
    # Geweke's test: each chain starts at the truth behind a table of its own, which is a draw from
    # that table's posterior. If the move is right, the chains still follow the prior afterwards.
    rng, n = np.random.default_rng(0), 2000
    model = model_of(TABLE, levels=2 if move == "cascade" else 3, spike=spike)
    model = replace(model, slab_sd=0.3 * model.slab_sd, bounds=(0.5, 1.5))
    if move in REDRAWS:
        # One proposal serves all tables, so they must say little.
        model = replace(model, bounds=(-1.5, -0.5))
    start, included = from_prior(model, rng, n)
    tilt = (rng.poisson(np.exp(start @ model.design.T)) - model.lower) @ model.design
    surrogate = fit_surrogate(model, start, included)
    if move in REDRAWS:
        rough = (model.design.T @ model.design) / 4
        surrogate = Surrogate(start.mean(axis=0), np.full(len(rough), 0.5), rough)
    chains = Population(model, surrogate, rng, start, included, tilt)
    catalogue = make_source(model, surrogate)
    # Chances far from the true ones must change nothing but the speed.
    plans = plan_flips(model, np.array([0.05, 0.9, 0.5, 0.7, 0.1, 0.4]))
    for _ in range(8):
        if move == "flip":
            chains.flip(plans)
        elif move == "catalogue":
            chains.redraw(catalogue, 2, 3)
        elif move == "cascade":
            chains.redraw(Cascade(model, surrogate), 2, 3)
        elif move == "jump":
            chains.jump(catalogue)
        else:
            chains.glide(0.5)

    assert (chains.coefficients != start).any(axis=1).mean() > 0.5
    assert np.abs(chains.included.mean(axis=0) - 0.3).max() < 4 * np.sqrt(0.21 / n)
    assert (
        stats.kstest(chains.coefficients[:, 0], stats.uniform(model.bounds[0], 1).cdf).pvalue > 1e-4
    )
    scores = (chains.coefficients / model.prior_sd(chains.included))[:, 1:]
    assert np.abs(scores.mean(axis=0)).max() < 4 / np.sqrt(n)
    assert np.abs(scores.var(axis=0) - 1).max() < 4 * np.sqrt(2 / n)


@pytest.mark.parametrize("spike", [0.1, 1e-10])
def test_flips_keep_each_chains_covariance_that_of_its_model(spike):
    model = replace(model_of(TABLE, levels=3, spike=spike), inclusion_prior=0.9)
    chains, kernel = sampler.warm_up(model, np.random.default_rng(0), 400)

    def computed():
        return kernel.surrogate.posteriors(model.prior_sd(chains.included)).covariance()

    before, covariance = chains.included.copy(), computed()
    with np.errstate(all="ignore"):
        for flips in 20 * plan_flips(model, np.full(6, 0.5)):
            chains._flip(flips, covariance)
    assert (chains.included != before).mean() > 0.1
    # Even a spike's tiny entries must be right, because they give the next flip its direction.
    variances = np.diagonal(computed(), axis1=1, axis2=2)
    scale = np.minimum(variances[:, None], variances[:, :, None])
    assert np.abs((covariance - computed()) / scale).max() < 1e-9


def test_redraws_from_a_cascade_agree_with_flips_where_models_are_too_many_to_list():
    rng, patterns = np.random.default_rng(0), all_patterns(6)
    odds = np.exp(patterns @ np.linspace(-1, -2.5, 6) + 0.4 * patterns[:, 0] * patterns[:, 1])
    table = mse.Table("ABCDEF", patterns, rng.poisson(400 * odds))
    model = Crossing([], {(): table}, list(combinations("ABCDEF", 2))).model(0.001, 0.7)
    chains, kernel = sampler.warm_up(model, rng, 4000)
    assert isinstance(kernel.source, Cascade)
    means, variances = [], []
    for moves in (kernel, kernel.thorough(model)):
        draws = sampler.sample(chains, moves, 4000, max_rounds=1)
        values = np.column_stack([sampler.watched(model, draws.coefficients), draws.included])
        of_chains = values.reshape(draws.chains, -1, values.shape[1]).mean(axis=1)
        means.append(of_chains.mean(axis=0))
        variances.append(of_chains.var(axis=0, ddof=1) / draws.chains)
    assert (np.abs(means[0] - means[1]) <= 4 * np.sqrt(sum(variances))).all()


def test_ssvs_is_calibrated_on_suppressed_tables_from_its_prior(monkeypatch):
    # A rank needs far fewer draws than a quantile does.
    monkeypatch.setattr(sampler, "_WARM_UP", (5, 5, 5))
    monkeypatch.setattr(sampler, "_FIRST_ROUND", 10)
    rng, ranks, errors, variance = np.random.default_rng(0), [], 0.0, 0.0
    prior = replace(model_of(TABLE), bounds=(0, 1))
    for coefficients, included in zip(*from_prior(prior, rng, 40), strict=True):
        # A flat prior on the intercept is one on the log of the expected number seen.
        seen = np.exp(prior.design @ coefficients).sum()
        coefficients[0] += rng.uniform(np.log(100), np.log(3000)) - np.log(seen)
        counts = rng.poisson(np.exp(prior.design @ coefficients)).astype(float)
        small = (counts > 0) & (counts < 5)
        bounds = {"lower": np.where(small, 1, counts), "upper": np.where(small, 4, counts)}
        model = replace(prior, **bounds, bounds=(-np.inf, np.inf))
        draws = sampler.sample(*sampler.warm_up(model, rng, 160), 160, max_rounds=1)
        truth = model.log_hidden(coefficients[None])
        ranks.append(np.mean(model.log_hidden(draws.coefficients) < truth))
        chances = draws.included.mean(axis=0)
        errors += (included - chances).sum()
        variance += draws.included.sum(axis=1).var()
    assert stats.kstest(ranks, "uniform").pvalue > 1e-3
    assert abs(errors) < 3.5 * np.sqrt(variance)


@pytest.fixture
def independent():
    rng, model = np.random.default_rng(0), model_of(TABLE)
    return model, rng.standard_normal((16, 200, 7)), rng.random((16, 200, 3)) < 0.5


def checks_of(model, coefficients, included, wanted):
    reached = sampler.diagnose(model, coefficients, included, wanted)
    return Verdict(reached, sampler.standard_for(wanted)).checks()


def test_the_check_passes_independent_draws_if_they_are_enough(independent):
    assert checks_of(*independent, 2000)["passed"]
    assert not checks_of(*independent, 5000)["passed"]


def test_the_check_flags_a_chain_in_another_mode(independent):
    model, coefficients, included = independent
    coefficients[0, :, 0] += 3
    checks = checks_of(model, coefficients, included, 400)
    assert not checks["passed"]
    assert checks["r_hat"] > 1.01


def test_the_check_flags_a_term_that_never_switches_within_a_chain(independent):
    model, coefficients, included = independent
    included[:, :, 0] = (np.arange(16) < 5)[:, None]
    checks = checks_of(model, coefficients, included, 400)
    assert not checks["passed"]
    assert checks["r_hat"] < 1.01


def test_drift_flags_chains_that_still_move_one_way_and_chains_that_never_move():
    before, after = np.random.default_rng(0).standard_normal((2, 1000, 5))
    assert search.drift(before, after) < 4
    assert search.drift(before, after + np.eye(5)[3] * 0.4) > 4
    assert search.drift(before, before) == np.inf


@pytest.mark.parametrize("method", ["ssvs", "average"])
def test_a_stuck_sampler_fails_its_check_and_says_so_first(monkeypatch, method):
    monkeypatch.setattr(sampler, "_BUDGET", 2)
    monkeypatch.setattr(sampler.Kernel, "advance", lambda *_: (0.0, 0.8))
    monkeypatch.setattr(sampler, "make_source", lambda *_: None)
    with pytest.warns(CheckFailedWarning):
        result = mse.estimate(TABLE, method, draws=400)
    assert result.checks["passed"] is False
    assert result.warnings[0].code == "check_failed"


@settings(max_examples=30)
@given(
    st.lists(
        st.tuples(st.sampled_from([0, 1, 7, 300, 10**7]), st.sampled_from([0, 3, 40, 900, np.inf])),
        min_size=6,
        max_size=6,
    )
)
def test_the_shortcuts_agree_with_the_likelihood(cells):
    lower, width = np.array([(5, 0), *cells], dtype=float).T
    model = model_of(mse.Table("ABC", all_patterns(3), lower, lower + width))
    noise = np.random.default_rng(0).standard_normal((60, 7)) * np.geomspace(1e-4, 2, 60)[:, None]
    points = largest_model_mode(model) + noise
    exact = model.log_likelihood(points)
    careful = Intervals(model.lower, model.upper).log_probability(model.design @ points.T)
    assert exact == pytest.approx(careful.sum(axis=0), rel=1e-9, abs=1e-6)
    # A value is dropped early only if it is below the floor.
    assert np.array_equal(model.log_likelihood(points, exact - 1e-6 * (1 - exact)), exact)
    slopes, _ = model.derivatives(model.design @ points.T)
    error = np.abs(model.gradient(points) - slopes.T @ model.design).max()
    assert error < 0.05 * np.sqrt(np.where(width < np.inf, lower + width, lower) + 1).sum()
