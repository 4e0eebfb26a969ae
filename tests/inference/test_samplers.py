"""Each sampler is right on a known target, and each diagnostic flags a wrong answer."""

import numpy as np
import pytest
from arviz_stats.base import array_stats
from scipy import signal, stats

from darkfigure.inference.hamiltonian import Steering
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


@pytest.mark.parametrize("fault", ["shifted", "narrow", "drifting", "stuck"])
def test_r_hat_flags_a_bad_chain(fault):
    chains = np.random.default_rng(0).standard_normal((4, 1000))
    assert r_hat(chains) < MAX_R_HAT
    chains[0] = {
        "shifted": chains[0] + 1,
        "narrow": chains[0] / 3,
        "drifting": chains[0] + np.linspace(-2, 2, 1000),
        "stuck": 0,
    }[fault]
    assert r_hat(chains) > MAX_R_HAT


def test_hmc_bounces_off_a_bound_and_survives_a_wrong_force():
    precision = np.linalg.inv([[1, 0.8], [0.8, 1]])
    target = Target(
        lambda x: -(x @ precision * x).sum(axis=1) / 2, lambda x: -0.9 * x @ precision, (0.5, 2)
    )
    chains = sample_chains(
        target, np.array([1.0, 1]), np.eye(2) / 2, np.random.default_rng(0), wanted=4000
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
    chains = sample_chains(target, np.zeros(2), np.eye(2), rng, wanted=400)
    assert not chains.passed
    assert chains.convergence.r_hat > 1.1


def test_hmc_learns_a_spread_that_its_start_misjudges_thirtyfold():
    sd = np.array([1, 30, 1, 0.1, 1, 1])
    target = Target(
        lambda x: -((x / sd) ** 2).sum(axis=1) / 2, lambda x: -x / sd**2, (-np.inf, np.inf)
    )
    chains = sample_chains(target, np.zeros(6), np.eye(6), np.random.default_rng(0), wanted=4000)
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
    chains = sample_chains(target, np.zeros(3), np.eye(3), np.random.default_rng(0), wanted=1000)
    assert target.asked
    assert chains.passed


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
