"""Each kind of step against importance sampling from the prior as the paper states it."""

import numpy as np
import pytest
from scipy import stats
from scipy.special import softmax

from darkfigure import mse
from darkfigure.inference.mcmc import effective_size
from darkfigure.mse.latent_class.counts import (
    draw_between,
    draw_binomial,
    draw_gamma,
    draw_poisson,
    log_between,
)
from darkfigure.mse.latent_class.model import LEAST_PEOPLE, SIZE, Cells, fill_rates, log_likelihood
from darkfigure.mse.latent_class.sampler import FIGURES, LatentChains
from darkfigure.mse.poisson import Intervals
from darkfigure.mse.table import all_patterns

CLASSES = 4
LOWER, UPPER = np.array([9, 6, 0, 5, 0, 1, 3]), np.array([9, 6, 0, 5, 0, 4, 3])
TABLE = mse.Table("ABC", all_patterns(3), LOWER, UPPER)


def features(hidden, seen, active):
    return np.array([hidden <= 5, hidden <= 20, hidden <= 60, seen == 24, active < 2, active > 2])


@pytest.fixture(scope="module")
def weighted():
    """The features' means and standard errors. Under the prior 1 / N, the likelihood of the
    classes is the multinomial one of the people seen, divided by their number."""
    rng, n = np.random.default_rng(0), 600_000
    concentration = np.maximum(rng.gamma(0.25, 1 / 0.25, n), 1e-300)
    kept = rng.random((CLASSES, n)) ** (1 / concentration)
    kept[-1] = 0
    weights = (1 - kept) * np.vstack([np.ones(n), kept[:-1].cumprod(axis=0)])
    chances = rng.random((3, CLASSES, n))
    cells = np.array(
        [
            (weights * np.where(row[:, None, None], chances, 1 - chances).prod(axis=0)).sum(axis=0)
            for row in all_patterns(3)
        ]
    )
    found, extra = cells.sum(axis=0), rng.integers(4, size=n)
    counts = LOWER + np.outer(extra, UPPER > LOWER)
    seen = counts.sum(axis=1)
    importance = softmax(stats.multinomial.logpmf(counts, seen, (cells / found).T) - np.log(seen))
    population = rng.gamma(seen) / found
    active = (population * weights > LEAST_PEOPLE).sum(axis=0)
    values = features(rng.poisson(population * (1 - found)), seen, active)
    means = values @ importance
    return means, np.sqrt((values - means[:, None]) ** 2 @ importance**2)


@pytest.mark.parametrize(
    ("moves", "jumps", "regroupings", "draws"),
    [(0, 0, 0, 5000), (200, 0, 0, 300), (0, 60, 0, 300), (0, 0, 100, 1500)],
    ids=["conjugate", "pair moves", "jumps", "regrouping"],
)
def test_each_kind_of_step_keeps_the_posterior(weighted, moves, jumps, regroupings, draws):
    chains = LatentChains(np.random.default_rng(0), TABLE, CLASSES)
    list(chains.stage(200, 1))
    chains.moves, chains.jumps, chains.regroupings = moves, jumps, regroupings
    figures = np.array(list(chains.stage(draws, 1)))
    found = features(*(figures[..., FIGURES.index(name)] for name in ("hidden", "seen", "active")))
    for values, mean, error in zip(found, *weighted, strict=True):
        error = np.hypot(error, values.std() / np.sqrt(effective_size(1.0 * values)))
        assert error < 0.02
        assert values.mean() == pytest.approx(mean, abs=4 * error)


@pytest.mark.parametrize("upper", [LOWER, UPPER], ids=["exact", "censored"])
def test_the_likelihood_follows_changes_to_the_classes(upper):
    table, rng = mse.Table("ABC", all_patterns(3), LOWER, upper), np.random.default_rng(0)
    cells, state = Cells.of(table), np.zeros((CLASSES, 3 - SIZE))
    rates = np.zeros((CLASSES + 1, len(cells.members)))
    for k in [*range(CLASSES), 2, 0, 2]:
        state[k, :SIZE], state[k, SIZE] = rng.random(3), rng.gamma(9)
        fill_rates(cells.members, state, k, np.zeros(3), rates)
    chances = state[:, None, :SIZE]
    rate = state[:, SIZE] @ np.where(all_patterns(3), chances, 1 - chances).prod(axis=2)
    expected = np.log(stats.poisson.cdf(upper, rate) - stats.poisson.cdf(LOWER - 1, rate)).sum()
    expected -= stats.poisson.logpmf(LOWER, LOWER)[upper == LOWER].sum()
    assert log_likelihood(cells, rates, -np.inf) == pytest.approx(expected)
    assert log_likelihood(cells, rates, expected - 1e-6) == pytest.approx(expected)
    assert log_likelihood(cells, rates, -1e-6) == -np.inf


@pytest.mark.parametrize("rate", [1e-3, 2.5, 80, 5000, 5200, 3e6, 1e12])
def test_interval_probabilities_agree_with_the_main_models(rate):
    scores = np.array([-60, -9, -3, -0.05, 0, 1, 6.5, 40])
    ends = np.unique(np.maximum(np.r_[0, 1, rate / 2, rate + np.sqrt(rate) * scores], 0).round())
    bounds = [
        (low, high) for low in ends for high in (low + 3, low + 600, np.inf, *ends[ends > low])
    ]
    lower, upper = np.array(bounds).T
    expected = Intervals(lower, upper).log_probability(np.full((len(lower), 1), np.log(rate)))
    found = [log_between(low, high, rate) for low, high in bounds]
    assert found == pytest.approx(expected[:, 0], rel=1e-7, abs=1e-5)


@pytest.mark.parametrize(("lower", "upper", "rate"), [(1, 4, 30), (40, np.inf, 20), (0, 90, 100)])
def test_truncated_draws_follow_the_poisson(lower, upper, rate):
    rng = np.random.default_rng(0)
    draws = np.array([draw_between(rng, lower, upper, rate) for _ in range(1500)])
    counts = np.arange(lower, min(upper, 200) + 1)
    exact = softmax(stats.poisson.logpmf(counts, rate)).cumsum()
    distance = np.abs((draws[:, None] <= counts).mean(axis=0) - exact).max()
    assert distance < stats.kstwo.isf(0.001, len(draws))
    assert lower <= draws.min() <= draws.max() <= upper


@pytest.mark.parametrize(
    ("count", "chance"),
    [(3, 0.4), (60, 0.39), (60, 0.6), (900, 0.97), (1e12, 0.3), (1e15, 5e-15), (7, 0.0), (7, 1.0)],
)
def test_binomial_draws_follow_the_binomial(count, chance):
    rng = np.random.default_rng(0)
    draws = np.array([draw_binomial(rng, float(count), chance) for _ in range(4000)])
    assert_follows(stats.binom(count, chance), draws, rng)


@pytest.mark.parametrize("rate", [0.0, 0.3, 23.9, 24.5, 700.0, 1e9])
def test_poisson_draws_follow_the_poisson(rate):
    rng = np.random.default_rng(0)
    assert_follows(
        stats.poisson(rate), np.array([draw_poisson(rng, rate) for _ in range(4000)]), rng
    )


@pytest.mark.parametrize("shape", [1.0, 1.25, 9.25, 1e13])
def test_gamma_draws_follow_the_gamma(shape):
    rng = np.random.default_rng(0)
    draws = [draw_gamma(rng, shape) for _ in range(20_000)]
    assert stats.kstest(draws, stats.gamma(shape).cdf).pvalue > 1e-3


def assert_follows(law, draws, rng):
    below = law.cdf(draws - 1)
    ranks = below + rng.random(len(draws)) * (law.cdf(draws) - below)
    assert stats.kstest(ranks, "uniform").pvalue > 1e-3
