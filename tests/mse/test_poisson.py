"""The interval likelihood and its draws, against 60-digit arithmetic."""

import mpmath
import numpy as np
import pytest
from scipy import stats

from darkfigure.mse.poisson import Intervals, draw_counts, draw_in_intervals

mpmath.mp.dps = 60


def ours(lower, upper, log_rate):
    cells = Intervals(np.array([lower], float), np.array([upper], float))
    log_rate = np.array([[log_rate]])
    log_probability = cells.log_probability(log_rate)
    return log_probability.item(), *(x.item() for x in cells.moments(log_rate, log_probability))


def log_pmf(count, log_rate):
    return count * mpmath.mpf(log_rate) - mpmath.exp(log_rate) - mpmath.loggamma(count + 1)


def by_summing(lower, upper, log_rate):
    terms = {count: mpmath.exp(log_pmf(count, log_rate)) for count in range(lower, upper + 1)}
    total = sum(terms.values())
    mean = sum(count * term for count, term in terms.items()) / total
    variance = sum((count - mean) ** 2 * term for count, term in terms.items()) / total
    return float(mpmath.log(total)), float(mean), float(variance)


def by_integrating(lower, upper, log_rate):
    """Sum a smooth, huge range of terms as an integral, with Euler and Maclaurin's correction."""
    rate = mpmath.exp(log_rate)
    peak = min(max(rate, lower), upper)
    scale = 1 / (abs(mpmath.log(rate / peak)) + 1 / mpmath.sqrt(peak))
    start, end = max(lower - 0.5, peak - 60 * scale), min(upper + 0.5, peak + 60 * scale)

    def term(count):
        return mpmath.exp(log_pmf(count, log_rate) - log_pmf(peak, log_rate))

    total = mpmath.quad(term, mpmath.linspace(start, end, 9), method="gauss-legendre", maxdegree=4)
    total -= (mpmath.diff(term, end) - mpmath.diff(term, start)) / 24
    return float(mpmath.log(total) + log_pmf(peak, log_rate))


SMALL = [(0, 0), (7, 7), (1, 4), (0, 10), (0, 24), (0, 25), (8, 12), (1, 122), (300, 420)]


@pytest.mark.parametrize(("lower", "upper"), SMALL)
def test_small_intervals_are_right_far_into_both_tails(lower, upper):
    for log_rate in [-800, -60, -9, -2, 0, 1, 2.5, 3.4, 4.3, 5, 5.9, 6.3, 9, 30, 120]:
        expected, found = by_summing(lower, upper, log_rate), ours(lower, upper, log_rate)
        assert found[0] == pytest.approx(expected[0], rel=1e-11, abs=1e-11)
        assert found[1] == pytest.approx(expected[1], rel=1e-6, abs=1e-6)
        assert found[2] == pytest.approx(expected[2], rel=1e-3, abs=1e-3)


@pytest.mark.parametrize("lower", [9000, 9990])
def test_the_tails_of_counts_just_short_of_large(lower):
    for away in (-45, -30, -8, -4.7, 0, 6, 9, 30, 50):
        log_rate = np.log(lower) + away / np.sqrt(lower)
        expected, found = by_summing(lower, lower + 90, log_rate), ours(lower, lower + 90, log_rate)
        assert found[0] == pytest.approx(expected[0], rel=1e-9)


@pytest.mark.parametrize("copies", [1, 100])
def test_all_three_figures_at_once_are_those_of_one_at_a_time(copies):
    bounds = [*SMALL, (0, np.inf), (5, np.inf), (10**6, 10**6 + 4)]
    log_rates = np.array([-60, -2, 1, 3.4, 5.9, 13.8, 120])
    expected = [[ours(*cell, log_rate) for log_rate in log_rates] for cell in bounds]
    cells = Intervals(*np.tile(np.array(bounds, dtype=float), (copies, 1)).T)
    found = cells.with_moments(np.tile(log_rates, (len(cells.lower), 1)))
    assert np.allclose(np.dstack(found)[-len(bounds) :], expected, rtol=1e-9, atol=1e-9)


@pytest.mark.parametrize("count", [10**4, 10**7, 10**12])
@pytest.mark.parametrize("width", [0, 4, 60, 400])
def test_huge_counts_keep_their_digits(count, width):
    for distance in [-90, -5, -3, 0, 0.5, 3.9, 4.6, 40]:
        log_rate = np.log(count + distance * count**0.5)
        expected = by_summing(count, count + width, log_rate)[0]
        # One rounding of the log rate, which is near 28, moves the answer by this much.
        rounding = 1e-14 * (abs(distance) + 1) * count**0.5
        assert ours(count, count + width, log_rate)[0] == pytest.approx(
            expected, abs=1e-7 + 20 * rounding
        )


@pytest.mark.parametrize("count", [10**8, 10**12])
@pytest.mark.parametrize("shape", ["below", "above", "between"])
def test_huge_wide_intervals(count, shape):
    ends = {
        "below": (0, count),
        "above": (count, np.inf),
        "between": (count, count + int(count**0.5)),
    }
    for distance in [-50, -6, -4.2, -1, 0, 2, 4.2, 6, 50]:
        log_rate = np.log(count + distance * count**0.5)
        expected = by_integrating(*ends[shape], log_rate)
        assert ours(*ends[shape], log_rate)[0] == pytest.approx(expected, rel=1e-8, abs=1e-7)


def test_unbounded_cells():
    assert ours(0, np.inf, 50.0)[0] == 0
    for log_rate in [-300, -3, 2, 3]:
        expected = by_summing(10, 200, log_rate)
        assert ours(10, np.inf, log_rate) == pytest.approx(expected, rel=1e-6, abs=1e-6)


@pytest.mark.parametrize(
    ("lower", "upper", "rate"),
    [
        (1, 4, 2.5),
        (0, 10, 30),
        (1, 122, 60),
        (1, 60, 90),
        (50, np.inf, 20),
        (0, np.inf, 3),
        (200, 260, 5),
    ],
)
def test_draws_follow_the_truncated_poisson(lower, upper, rate):
    n, bounds = 20_000, np.array([[lower], [upper]], float)
    draws = draw_in_intervals(np.random.default_rng(0), *bounds, np.full((1, n), np.log(rate)))[0]
    counts = np.arange(lower, min(upper, 400) + 1)
    log_mass = stats.poisson.logpmf(counts, rate)
    expected = np.cumsum(np.exp(log_mass - np.logaddexp.reduce(log_mass)))
    assert lower <= draws.min() <= draws.max() <= upper
    # The Dvoretzky-Kiefer-Wolfowitz bound, at a level of 1 in 10,000.
    assert np.abs((draws[:, None] <= counts).mean(axis=0) - expected).max() < np.sqrt(5 / n)


def test_draws_at_a_huge_rate_have_its_mean_and_variance():
    n, rate = 20_000, 1e15
    scores = (draw_counts(np.random.default_rng(0), np.full(n, np.log(rate))) - rate) / rate**0.5
    assert abs(scores.mean()) < 4 / n**0.5
    assert abs(scores.var() - 1) < 4 * (2 / n) ** 0.5
