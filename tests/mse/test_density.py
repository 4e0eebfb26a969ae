"""The quick density, force, algebra and draws of the main model, against the plain formulas."""

import re

import numpy as np
import pytest
from scipy import stats
from scipy.special import xlogy
from tables import dense_table, independent_table, table_of

from darkfigure import mse
from darkfigure.inference.bends import Bends
from darkfigure.inference.importance import Weighted, importance_sample, student_proposal
from darkfigure.mse.loglinear import algebra, auto, nbe, replicates
from darkfigure.mse.loglinear.anchor import fit_gaussian
from darkfigure.mse.loglinear.density import Force, LogDensity
from darkfigure.mse.loglinear.exact import _around_anchor, sample_by_hmc
from darkfigure.mse.loglinear.model import design_matrix, prepare
from darkfigure.mse.loglinear.networks import find_network
from darkfigure.mse.loglinear.posterior import Posterior
from darkfigure.mse.loglinear.predictive import draw_seen, fit_p_value, model_p_value
from darkfigure.mse.loglinear.replicates import draw_sparse
from darkfigure.mse.loglinear.shape import skewed_shape
from darkfigure.mse.loglinear.tilting import Cells, refit
from darkfigure.mse.poisson import Intervals
from darkfigure.mse.results import Request
from darkfigure.mse.table import all_patterns, dense_bounds
from darkfigure.neural.heads.coupling import Sketch


def censored(n_lists, capture, kind):
    table = independent_table(0, np.linspace(capture / 3, capture, n_lists), 3000)
    (lower,), (upper,) = dense_bounds([table])
    if kind in ("1-4", "0-4"):
        hidden = (lower >= int(kind[0])) & (lower <= 4)
        lower, upper = np.where(hidden, int(kind[0]), lower), np.where(hidden, 4, upper)
    if kind == "mixed":
        lower[:3], upper[:3] = lower[:3] // 2 * [1, 0, 1], [2 * upper[0] + 30, np.inf, np.inf]
        upper[3:6] += 3
    return dense_table(lower, upper)


def near_the_posterior(table, pairs=None, spread=0.7):
    problem = prepare([table], None, None, pairs).problems
    (mean,), (factor,) = fit_gaussian(problem).anchor.moments()
    return problem, mean, factor, spread * np.random.default_rng(0).standard_normal((len(mean), 40))


CASES = [
    (n_lists, capture, kind)
    for n_lists, capture in [(4, 0.3), (7, 0.05), (9, 0.5), (10, 0.05), (11, 0.5)]
    for kind in ("exact", "1-4", "0-4", "mixed")
]


@pytest.mark.parametrize("pairs", [None, "A:B,C:D"])
@pytest.mark.parametrize("case", CASES, ids=str)
def test_the_density_is_the_sum_over_cells(case, pairs):
    problem, mean, factor, scores = near_the_posterior(censored(*case), pairs)
    points = mean + (factor @ scores).T
    difference = LogDensity(problem)(points) - problem.log_posterior(points[None])[0]
    assert np.ptp(difference) < (1e-3 if case[2] == "0-4" else 1e-7)


def test_the_density_far_from_the_posterior():
    problem, mean, _, _ = near_the_posterior(censored(10, 0.05, "mixed"))
    points = np.tile(mean, (5, 1))
    points[1, 0], points[2, 0], points[3, 1], points[4, 1] = 20.1, -2.1, 900, np.nan
    assert (LogDensity(problem)(points)[1:] == -np.inf).all()


def test_a_missing_cell_with_a_vast_rate_does_not_swamp_the_others():
    (counts,), _ = dense_bounds([censored(9, 0.5, "exact")])
    counts[-1] = 0
    is_missing = np.arange(1, 512) & 3 == 3
    table = dense_table(np.where(is_missing, 0, counts), np.where(is_missing, np.inf, counts))
    analysis = prepare([table], None, None, None)
    problem, place = analysis.problems, analysis.positions()["gamma.A:B"]
    points = np.tile(fit_gaussian(problem).anchor.centre, (3, 1))
    points[:, place] = 0, 25, 45
    heights = LogDensity(problem)(points)
    assert heights - heights[0] == pytest.approx(-(points[:, place] ** 2) / 32, abs=1e-5)


@pytest.mark.parametrize("case", CASES, ids=str)
def test_the_force_is_near_the_gradient_and_with_care_equals_it(case):
    problem, mean, factor, scores = near_the_posterior(censored(*case), spread=0.4)
    points = mean + (factor @ scores).T
    log_rates = problem.design @ points.T
    expected, _ = Intervals(problem.lower[0], problem.upper[0]).moments(log_rates)
    slope = problem.design.T @ (expected - np.exp(log_rates)) - (problem.prior_precision * points).T
    gradient = factor.T @ slope
    assert Force(problem, mean, factor, careful=True)(scores) == pytest.approx(gradient, abs=1e-6)
    quick = Force(problem, mean, factor)
    assert np.sqrt(np.mean((quick(scores.astype(quick.dtype)) - gradient) ** 2)) < 0.05


def alike_problems(n_lists, n, pairs=None):
    return prepare([censored(n_lists, 0.3, "exact")] * n, None, None, pairs).problems


@pytest.mark.parametrize("pairs", [None, "A:B"])
@pytest.mark.parametrize(("n_lists", "n"), [(3, 1), (5, 20), (5, 1100), (7, 100), (10, 2)])
def test_the_anchors_algebra(n_lists, n, pairs):
    problems, rng = alike_problems(n_lists, n, pairs), np.random.default_rng(0)
    design, prior = design_matrix(n_lists) * problems.in_model[0], problems.prior_precision[0]
    weights, slopes = rng.lognormal(0, 2, (n, len(design))), rng.normal(size=(n, len(design)))
    at = rng.normal(size=(n, len(prior)))
    gradient = slopes @ design - prior * at
    prior[0] = 1e-4
    covariance = np.linalg.inv((design.T * weights[:, None]) @ design + np.diag(prior))
    factor = np.linalg.cholesky(covariance)
    for wanted, columns in (("peak", 1), ("cells", 1), ("factor", len(prior))):
        solved = algebra.solve(problems, at, slopes, weights, wanted)
        assert np.allclose(solved.step, (covariance @ gradient[..., None])[..., 0])
        assert np.allclose(solved.factor, factor[..., :columns])
    assert not np.triu(solved.factor, 1).any()
    variances = algebra.solve(problems, at, slopes, weights, "cells").variances
    assert np.allclose(variances, np.square(design @ factor[..., 1:]).sum(axis=2))


@pytest.mark.parametrize("n", [1, 100])
def test_a_huge_count_keeps_its_sd_among_many_lists(n):
    weights = np.ones((n, 127))
    weights[0, 2] = 1e13
    solved = algebra.solve(alike_problems(7, n), np.zeros((n, 29)), 0 * weights, weights, "cells")
    assert solved.variances[0, 2] == pytest.approx(1e-13, rel=1e-4, abs=0)


def test_cells_refitted_by_kind_get_what_each_would_alone():
    rng, n = np.random.default_rng(0), 1500
    lower = rng.choice([0.0, 0, 0, 1, 3, 14, 40], n)
    upper = lower + rng.choice([0, 0, 3, 9, 24, 25, 80, 5000, np.inf], n)
    centre, sd = np.log(lower + 1) + rng.normal(0, 1.5, n), rng.uniform(0.05, 2.5, n)
    cells = Cells(lower, upper, centre, sd, rng.normal(0, 0.3, n), rng.uniform(0, 0.9, n) / sd**2)
    # With one unbounded cell among them, few cells all take the general formula.
    others = np.flatnonzero((lower == 3) & (upper == np.inf))[:1]
    parts = np.array_split(np.arange(n), 10)
    alone = np.hstack([refit(cells.take(np.append(part, others)))[:, :-1] for part in parts])
    units = np.array([sd, sd**2, sd**0, sd**0])
    errors = np.abs(refit(cells) - alone) * units / (1 + np.abs(alone * units))
    assert np.median(errors[errors > 0]) < 1e-6
    # Single precision leaves 1e-7 over a power of the variance, which may be as low as 0.003.
    assert (errors.max(axis=1) < 1e-7 / 0.003 ** np.array([1.5, 1.5, 1.5, 2])).all()


def sparse(n_lists, low=None):
    """Nearly half of its pairs of lists have nobody in common."""
    (counts,), _ = dense_bounds([independent_table(0, np.linspace(0.005, 0.04, n_lists), 2000)])
    hidden = (counts <= 4) & (counts >= (5 if low is None else low))
    return dense_table(np.where(hidden, low or 0, counts), np.where(hidden, 4, counts))


def test_the_shape_is_near_a_sparse_posterior_where_the_anchor_is_not():
    posterior = posterior_of(sparse(9))
    draws = sample_by_hmc(posterior, 4000).coefficients
    mean, factor, skewness = skewed_shape(posterior.problem, posterior.settled[0])
    values = np.linalg.solve(factor, (draws - mean).T)
    assert np.linalg.norm(values.mean(axis=1)) < 0.6
    assert np.linalg.norm(posterior.fit.anchor.whiten(draws[None])[0].mean(axis=0)) > 2
    assert values.std(axis=1) == pytest.approx(1, abs=0.25)
    found = stats.skew(values[1:], axis=1)
    assert np.linalg.norm(found - skewness[1:]) < np.linalg.norm(found) / 3
    assert not factor[0, 1:].any()


@pytest.mark.parametrize("n_lists", [7, 9, 11])
def test_the_warning_about_the_scale_follows_the_posteriors_of_sparse_tables(n_lists):
    wide, narrow = (mse.estimate(sparse(n_lists), interaction_sd=sd) for sd in (4, 1))
    ratio = np.exp(narrow.estimates["intercept"].estimate - wide.estimates["intercept"].estimate)
    said = re.search(r"about (\d+)% (higher|lower)", " ".join(text for _, text in wide.warnings))
    if said:
        assert 1 + int(said[1]) / (100 if said[2] == "higher" else -100) == pytest.approx(
            ratio, rel=0.15
        )
    else:
        assert abs(np.log(ratio)) < np.log(1.25) + 0.15


@pytest.mark.parametrize("low", [None, 0])
def test_hmc_on_a_sparse_table_agrees_with_weighting_cell_by_cell(low):
    """The weights correct any error of the shape, so they test the chains' bends too."""
    posterior = posterior_of(sparse(7, low))
    mean, factor, skewness = skewed_shape(posterior.problem, posterior.settled[0])
    bends = Bends(skewness)

    def transform(scores):
        slopes = (bends.bend(scores.T + 1e-5) - bends.bend(scores.T - 1e-5)) / 2e-5
        return mean + (factor @ bends.bend(scores.T)).T, np.log(slopes).sum(axis=0)

    weighted = importance_sample(
        student_proposal(posterior.rng, len(mean), 30, transform),
        lambda points: posterior.problem.log_posterior(points[None])[0],
        wanted=6000,
    )
    sample = sample_by_hmc(posterior, 4000)
    assert weighted.passes(6000)
    assert sample.checks["passed"]
    assert_same_marginals(sample.coefficients, weighted, min(sample.checks["min_ess"], 6000) / 2)


def test_the_force_keeps_many_rare_cells_that_add_up(monkeypatch):
    """Without them no step is accepted often enough, and the leaps multiply."""
    calls, call = [], Force.__call__
    monkeypatch.setattr(Force, "__call__", lambda *given: calls.append(1) or call(*given))
    table = independent_table(0, np.linspace(0.02, 0.2, 11), 900)
    sample = sample_by_hmc(posterior_of(table), 4000)
    assert sample.checks["passed"]
    assert len(calls) < 8 * len(sample.coefficients) / sample.chains


def test_suppressed_cells_that_the_model_fits_very_badly_do_not_overflow():
    (counts,), _ = dense_bounds([independent_table(0, np.full(7, 0.5), 10**6)])
    is_low = np.arange(127) % 2 == 0
    table = dense_table(np.where(is_low, 0, counts), np.where(is_low, 24, counts))
    problem = prepare([table], None, None, None).problems
    points = np.zeros((3, 29))
    points[:, 0] = 3, 7, 9
    heights, expected = LogDensity(problem)(points), problem.log_posterior(points[None])[0]
    assert np.diff(heights) == pytest.approx(np.diff(expected), rel=1e-6)


def test_the_expansion_for_large_rates_keeps_every_cumulative_chance(monkeypatch):
    scores = np.linspace(-6.7, 6.7, 400_001)
    monkeypatch.setattr(replicates, "quick_normals", lambda *_: scores.astype(np.float32))
    for rate in (8.01, 12, 300):
        places, counts = draw_sparse(
            np.random.default_rng(0), np.full((1, len(scores)), np.log(rate))
        )
        chances = np.bincount(counts.astype(int), stats.norm.pdf(scores[places]))
        above = chances[:0:-1].cumsum()[::-1] / stats.norm.pdf(scores).sum()
        assert above == pytest.approx(stats.poisson.sf(np.arange(len(above)), rate), abs=1e-4)


@pytest.mark.parametrize("rate", [0.5, 150, 201, 3e8])
def test_hidden_counts_are_poisson(rate):
    n = 200_000
    counts = replicates.quick_counts(np.random.default_rng(0), np.full(n, np.log(rate)))
    points = stats.poisson.ppf([0.001, 0.025, 0.5, 0.975, 0.999], rate)
    expected, found = stats.poisson.cdf(points, rate), (counts[:, None] <= points).mean(axis=0)
    assert counts.shape == (n,)
    assert (np.abs(found - expected) < 4 * np.sqrt(expected * (1 - expected) / n)).all()


def test_the_check_counts_a_table_that_equals_the_real_one_as_no_nearer():
    """Three cells of rate 1 and count 1 are as near as any table can be."""
    ones = np.ones(3)
    assert fit_p_value(np.random.default_rng(0), ones, ones, np.full((3, 500), 1e-3)) == 1


@pytest.mark.parametrize("upper", [2, 4])
def test_the_checks_p_value_by_enumeration(upper):
    rates, n = np.array([0.004, 0.8, 2.5, 11]), 40_000
    lower, uppers = np.array([0.0, 0, 1, 16]), np.array([0.0, 0, upper, 16])

    def deviance(counts):
        return 2 * (xlogy(counts, counts / rates) - counts + rates).sum(axis=-1)

    tables = np.indices((4, 12, 20, 40)).reshape(4, -1).T
    chances = stats.poisson.pmf(tables, rates).prod(axis=1)
    is_real = ((tables >= lower) & (tables <= uppers)).all(axis=1)
    tails = [chances[deviance(tables) > deviance(real) - 1e-9].sum() for real in tables[is_real]]
    expected = np.average(tails, weights=chances[is_real])
    found = fit_p_value(
        np.random.default_rng(0), lower, uppers, np.log(rates).repeat(n).reshape(4, n)
    )
    assert found == pytest.approx(expected, abs=4 * np.sqrt(0.25 / n))


@pytest.mark.parametrize("upper", [None, 1, 4])
def test_sparse_counts_are_poisson(upper):
    rates, n = np.array([0.0005, 0.0099, 0.0101, 0.7, 6, 7.9, 9]), 200_000
    log_rates = np.repeat(np.log(rates)[:, None], n, axis=1).astype(np.float32)
    tops = None if upper is None else np.full(len(rates), float(upper))
    places, values = draw_sparse(np.random.default_rng(0), log_rates, tops)
    counts = np.bincount(places, values, log_rates.size).reshape(log_rates.shape).astype(int)
    assert len(set(places.tolist())) == len(places)
    for rate, row in zip(rates, counts, strict=True):
        chances = stats.poisson.pmf(np.arange((upper or 45) + 1), rate)
        expected = n * chances / chances.sum()
        found = np.bincount(row, minlength=len(expected))
        assert (np.abs(found - expected) < 4.5 * np.sqrt(expected) + 2).all()


@pytest.mark.parametrize("kind", ["exact", "0-4"])
def test_skipping_empty_cells_changes_neither_the_check_nor_the_total(kind):
    problem, mean, factor, _ = near_the_posterior(censored(7, 0.1, kind))
    rng, (lower,), (upper,) = np.random.default_rng(0), problem.lower, problem.upper
    points = mean + rng.standard_normal((1000, len(mean))) @ factor.T
    log_rates = problem.design @ points.T
    quick = np.mean([model_p_value(rng, problem, points) for _ in range(8)])
    plain = np.mean([fit_p_value(rng, lower, upper, log_rates) for _ in range(8)])
    assert 0.05 < plain < 0.95
    assert quick == pytest.approx(plain, abs=4 * np.sqrt(2 * 0.25 / 8000))

    means, variances = Intervals(lower, upper).moments(log_rates)
    excess = (draw_seen(rng, problem, points) - means.sum(axis=0)).sum()
    assert abs(excess) <= 4 * np.sqrt(variances.sum())


def posterior_of(table, prior=None, scale=None):
    return Posterior(prepare([table], prior, scale, None), Request("auto", 0, 0.95))


def assert_same_marginals(draws, weighted, ess):
    """Every coefficient's median and limits hold their share of the weight."""
    levels = np.array([0.025, 0.5, 0.975])
    error = np.sqrt(levels * (1 - levels) * (1 / ess + 1 / weighted.ess))
    for own, other in zip(draws.T, weighted.draws.T, strict=True):
        shares = weighted.weights @ (other[:, None] <= np.quantile(own, levels))
        assert (np.abs(shares - levels) < 4.5 * error).all()


@pytest.mark.parametrize(("n_lists", "kind"), [(7, "0-4"), (7, "mixed"), (9, "1-4")])
def test_hmc_on_many_lists_agrees_with_weighting_cell_by_cell(n_lists, kind):
    posterior = posterior_of(censored(n_lists, 0.45, kind), scale=1)
    weighted = importance_sample(
        _around_anchor(posterior),
        lambda points: posterior.problem.log_posterior(points[None])[0],
        wanted=3000,
    )
    sample = sample_by_hmc(posterior, 4000)
    assert weighted.passes(3000)
    assert sample.checks["passed"]
    assert len(sample.coefficients) >= 6000
    # The limits of chains have about half the effective draws that their bulk has.
    assert_same_marginals(sample.coefficients, weighted, min(sample.checks["min_ess"], 6000) / 2)


def test_the_sketchs_density_is_that_of_its_map():
    posterior, found = posterior_of(mse.read_table("king")), find_network(None, 4)
    network, d = found.network, found.network.n_parameters
    summary = network.summarise(found.inputs(posterior.problem, posterior.fit))
    sketch = Sketch(network.weights, network.architecture, summary, d)
    noise, shifts = 1.5 * np.random.default_rng(0).standard_normal((d, 20)), 1e-5 * np.eye(d)
    scores, log_slope = sketch.from_noise(noise)
    moved = np.array([sketch.from_noise(noise + shift[:, None])[0] for shift in shifts])
    _, log_determinant = np.linalg.slogdet((moved - scores).transpose(2, 0, 1) / 1e-5)
    assert np.ptp(log_slope) > 0.1
    assert np.ptp(log_slope - log_determinant) < 1e-3


@pytest.mark.parametrize("prior", ["default", "paper"])
def test_the_sketch_and_the_flow_give_one_posterior(prior):
    """With the paper's prior, this posterior lies against the intercept's upper bound."""
    table = table_of(3, {"A": 900, "B": 700, "C": 500, "AB": 9, "AC": (1, 4), "BC": 6})
    posterior, found = posterior_of(table, prior, 1), find_network(None, 3)
    sketched = auto.sample_checked(posterior, found, 8000)
    draws, log_flow = found.network.sample(
        found.inputs(posterior.problem, posterior.fit), posterior.rng, 20_000
    )
    log_weights = posterior.problem.log_posterior(draws[None])[0] - log_flow
    assert sketched.computed_by == "npe+importance"
    weighted = Weighted.from_log_weights(draws, log_weights)
    assert_same_marginals(sketched.coefficients, weighted, sketched.checks["ess"] / 2)


def test_the_flow_takes_over_from_a_sketch_that_fails(monkeypatch):
    monkeypatch.setattr(Sketch, "from_noise", lambda _, noise: (noise / 3, 0 * noise[0]))
    result = mse.estimate(mse.read_table("uk"))
    assert result.computed_by == "npe+importance"
    assert result.estimates["intercept"].sd == pytest.approx(0.4016, rel=0.04)


def test_a_large_batch_gives_what_single_tables_do():
    king, rng = mse.read_table("king"), np.random.default_rng(0)
    counts = rng.poisson(king.lower + 1, (600, len(king.lower)))
    tables = [
        mse.Table(king.lists, king.patterns, row, row + rng.choice([0, 0, 3, 40], len(row)))
        for row in counts
    ]
    results = mse.estimate_many(tables, "nbe")
    for table, result in list(zip(tables, results, strict=True))[::60]:
        alone = mse.estimate(table, "nbe")
        stored, expected = result.to_dict(), alone.to_dict()
        for name in (
            stored.keys() - {"estimates", "checks", "details"} | expected.keys() - stored.keys()
        ):
            assert stored[name] == expected[name]
        assert stored["checks"] == pytest.approx(expected["checks"], abs=1e-4)
        shares = (each.details["completeness"]["all"] for each in (result, alone))
        assert next(shares) == pytest.approx(next(shares), abs=1e-3)
        for name, figures in alone.estimates.items():
            slack = 1 if name in ("hidden", "total") else 1e-4
            assert result.estimates[name][:3] == pytest.approx(figures[:3], abs=slack)


@pytest.mark.filterwarnings("ignore::darkfigure.errors.CheckFailedWarning")
@pytest.mark.parametrize("people", [10**6, 10**12])
def test_single_precision_moves_no_total_of_nbe_by_much(people, monkeypatch):
    counts = np.round(people * 20.0 ** (all_patterns(4).sum(axis=1) - 4))
    lower, upper = counts.copy(), counts.copy()
    lower[-1], upper[-1] = counts[-1] * 0.9, np.inf
    found = mse.estimate(dense_table(lower, upper), "nbe", pairs="none").estimates["total"]
    monkeypatch.setattr(nbe, "_MAX_COUNT_IN_SINGLE", 0)
    expected = mse.estimate(dense_table(lower, upper), "nbe", pairs="none").estimates["total"]
    assert found[:3] == pytest.approx(expected[:3], abs=(expected.upper - expected.lower) / 400)
