"""Each sampler is right on a known target, and each diagnostic flags a wrong answer."""

import numpy as np
import pytest
from arviz_stats.base import array_stats
from scipy import signal, stats

from darkfigure.arrays import in_order
from darkfigure.inference.bends import Bends, BentForce
from darkfigure.inference.hamiltonian import Plan, Shape, Steering
from darkfigure.inference.importance import importance_sample, pareto_k
from darkfigure.inference.mcmc import MAX_R_HAT, Target, effective_size, r_hat, sample_chains
from darkfigure.inference.normals import quick_normals


def weigh(mean, sd):
    rng, proposal = np.random.default_rng(0), stats.norm(mean, sd)

    def propose(n):
        draws = proposal.rvs((n, 3), random_state=rng)
        return draws, proposal.logpdf(draws).sum(axis=1)

    return importance_sample(propose, lambda draws: -(draws**2).sum(axis=1) / 2, wanted=4000)


def test_weights_correct_a_rough_proposal():
    weighted = weigh(0.5, 1.5)
    assert weighted.passes(4000)
    draws = weighted.resample(np.random.default_rng(0), 10_000)[:, 0]
    assert stats.kstest(draws, "norm").statistic < np.sqrt(5 / weighted.ess)


@pytest.mark.parametrize(
    ("mean", "sd"), [(2, 1), (0, 0.3), (0, 12)], ids=["shifted", "narrow", "wide"]
)
def test_a_wrong_proposal_fails(mean, sd):
    assert not weigh(mean, sd).passes(4000)


@pytest.mark.parametrize("shape", [0.1, 0.5, 0.9])
def test_pareto_k_against_arviz_and_the_truth(shape):
    weights = stats.genpareto(shape).rvs(100_000, random_state=0)
    assert pareto_k(weights) == pytest.approx(
        float(array_stats.psislw(-np.log(weights))[1]), abs=0.005
    )
    assert pareto_k(weights) == pytest.approx(shape, abs=4 * (1 + shape) / np.sqrt(949))


@pytest.mark.parametrize("correlation", [-0.3, 0.0, 0.8])
def test_r_hat_and_effective_size_against_arviz(correlation):
    chains = signal.lfilter(
        [1], [1, -correlation], np.random.default_rng(0).standard_normal((4, 3000))
    )
    assert r_hat(chains) == pytest.approx(array_stats.rhat(chains), abs=1e-6)
    assert effective_size(chains) == pytest.approx(array_stats.ess(chains), rel=0.02)


@pytest.mark.parametrize("fault", ["shifted", "narrow", "drifting", "stuck", "nan"])
def test_r_hat_flags_a_bad_chain(fault):
    chains = np.random.default_rng(0).standard_normal((4, 1000))
    assert r_hat(chains) < MAX_R_HAT
    chains[0] = {
        "shifted": chains[0] + 1,
        "narrow": chains[0] / 3,
        "drifting": chains[0] + np.linspace(-2, 2, 1000),
        "stuck": 0,
        "nan": np.where(np.arange(1000) == 7, np.nan, chains[0]),
    }[fault]
    assert r_hat(chains) > MAX_R_HAT


def test_hmc_bounces_off_a_bound_and_survives_a_wrong_force():
    precision = np.linalg.inv([[1, 0.8], [0.8, 1]])
    target = Target(
        lambda x: -(x @ precision * x).sum(axis=1) / 2, lambda x: -0.9 * x @ precision, (0.5, 2)
    )
    chains = sample_chains(
        target, Shape(np.array([1.0, 1]), np.eye(2) / 2), np.random.default_rng(0), wanted=4000
    )
    first, second = chains.draws.reshape(-1, 2).T
    limit = np.sqrt(5 / chains.convergence.min_ess)
    assert chains.passed
    assert stats.kstest(first, stats.truncnorm(0.5, 2).cdf).statistic < limit
    assert stats.kstest((second - 0.8 * first) / 0.6, "norm").statistic < limit


def test_hmc_says_so_when_its_chains_are_stuck_in_two_modes():
    """The second coordinate has modes at -1 and 1, and between them a gap that no chain jumps."""

    def log_density(points):
        return -(points[:, 0] ** 2) / 2 - 200 * (np.abs(points[:, 1]) - 1) ** 2

    def force(points):
        return -points * [1, 400] + np.sign(points) * [0, 400]

    target, rng = Target(log_density, force, (-np.inf, np.inf)), np.random.default_rng(0)
    chains = sample_chains(target, Shape(np.zeros(2), np.eye(2)), rng, wanted=400)
    assert not chains.passed
    assert chains.convergence.r_hat > 1.1


def test_hmc_learns_a_spread_that_its_start_misjudges_thirtyfold():
    sd = np.array([1, 30, 1, 0.1, 1, 1])
    target = Target(
        lambda x: -((x / sd) ** 2).sum(axis=1) / 2, lambda x: -x / sd**2, (-np.inf, np.inf)
    )
    chains = sample_chains(
        target, Shape(np.zeros(6), np.eye(6)), np.random.default_rng(0), wanted=4000
    )
    assert chains.passed
    assert chains.draws.shape[:2] == (16, 375)
    assert chains.draws.std(axis=(0, 1)) == pytest.approx(sd, rel=4 / np.sqrt(2 * 2000))


def test_hmc_asks_for_a_careful_force_when_no_step_is_small_enough():
    class Careless:
        bounds, asked = (-np.inf, np.inf), False

        def log_density(self, points):
            return -(points**2).sum(axis=1) / 2

        def steering(self, mean, factor, *, careful):
            self.asked |= careful
            error = 0 if careful else 3
            return Steering(lambda scores: error - factor.T @ (mean[:, None] + factor @ scores))

    target = Careless()
    chains = sample_chains(
        target, Shape(np.zeros(3), np.eye(3)), np.random.default_rng(0), wanted=1000
    )
    assert target.asked
    assert chains.passed


def test_bends_give_their_skew_and_can_be_undone():
    wanted = np.array([0, -0.6, 0.3, -5])
    bends, scores = Bends(wanted), stats.norm.ppf((np.arange(100_000) + 0.5) / 100_000)
    values = bends.bend(scores)
    assert np.array_equal(values[0], scores)
    assert values.mean(axis=1) == pytest.approx(0, abs=1e-3)
    assert values.var(axis=1) == pytest.approx(1, abs=0.05)
    assert stats.skew(values[:3], axis=1) == pytest.approx(wanted[:3], abs=0.01)
    assert (np.diff(values) > 0).all()
    assert np.allclose(bends.unbend(values), scores)


def test_the_bent_force_is_the_gradient_with_the_jacobian():
    bends, step = Bends(np.array([0, -0.7, 0.4])), 1e-4
    scores = 2 * np.random.default_rng(0).standard_normal((3, 20))

    def slope(function, at):
        return (function(at + step) - function(at - step)) / (2 * step)

    def log_density(at):
        return bends.bend(at) - np.exp(bends.bend(at)) + np.log(slope(bends.bend, at))

    force = BentForce(bends, lambda values: 1 - np.exp(values), 20, float)
    assert force(scores) == pytest.approx(slope(log_density, scores), abs=1e-4)
    assert force.slopes == pytest.approx(slope(bends.bend, scores))


def log_gamma_chains(skewness):
    """Each coordinate but the first is the log of an exponential, whose skewness is -1.14."""
    law, calls = stats.loggamma(1), []

    def force(points):
        calls.append(1)
        return np.column_stack([-points[:, 0], 1 - np.exp(points[:, 1:])])

    target = Target(
        lambda x: (x - np.exp(x))[:, 1:].sum(axis=1) - x[:, 0] ** 2 / 2, force, (-np.inf, np.inf)
    )
    later = np.arange(12) > 0
    shape = Shape(later * law.mean(), np.diag(np.where(later, law.std(), 1)), later * skewness)
    plan = Plan(16, 9, 36, 12, 0.5)
    chains = sample_chains(target, shape, np.random.default_rng(0), wanted=4000, plan=plan)
    return chains, len(calls)


@pytest.mark.parametrize("skewness", [0, -1.14, 0.5])
def test_bends_change_no_distribution_even_if_they_go_the_wrong_way(skewness):
    chains, _ = log_gamma_chains(skewness)
    levels = np.array([0.01, 0.025, 0.5, 0.975, 0.99])
    below = chains.draws[..., 1:, None] < stats.loggamma(1).ppf(levels)
    by_chain = below.mean(axis=(1, 2))
    assert chains.passed
    assert (np.abs(by_chain.mean(axis=0) - levels) < 4.5 * stats.sem(by_chain)).all()


def test_the_right_bends_save_leaps():
    assert log_gamma_chains(-1.14)[1] < 0.75 * log_gamma_chains(0)[1]


def test_the_quick_sort_orders_all_kinds_of_number():
    values = np.random.default_rng(0).standard_normal(5000) * 10.0 ** np.arange(-250, 250, 0.1)
    values[:6] = np.inf, -np.inf, 0, -0.0, 7, 7
    ordered, places = in_order(values)
    assert np.array_equal(values[places], np.sort(values))
    assert ordered[1:-1] == pytest.approx(np.sort(values)[1:-1], rel=1e-11, abs=0)
    assert np.count_nonzero(ordered[1:] == ordered[:-1]) == 2
    assert in_order(np.array([np.nan, 2, np.nan, 1]))[1].tolist() == [3, 1, 0, 2]


def test_diagnostics_of_chains_that_repeat_their_draws():
    rng = np.random.default_rng(0)
    moves = (rng.random((4, 501)) < 0.4).cumsum(axis=1)
    chains = np.take_along_axis(rng.standard_normal((4, 502)), moves, axis=1)[:, 1:]
    assert r_hat(chains) == pytest.approx(array_stats.rhat(chains), abs=1e-6)
    assert effective_size(chains) == pytest.approx(array_stats.ess(chains), rel=0.02)


def test_quick_normals_are_independent_and_normal_into_the_tails():
    draws = quick_normals(np.random.default_rng(0), (2, 500_000))
    assert stats.kstest(draws[:, :20_000].ravel(), "norm").pvalue > 1e-3
    expected = 2e6 * stats.norm.sf(3.5)
    assert np.count_nonzero(np.abs(draws) > 3.5) == pytest.approx(expected, abs=4 * expected**0.5)
    assert abs(np.corrcoef(draws**2)[0, 1]) < 4 / np.sqrt(500_000)
    assert quick_normals(np.random.default_rng(0), (3, 5)).shape == (3, 5)
