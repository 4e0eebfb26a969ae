"""The hierarchical model, against importance sampling from its prior and against known totals."""

import numpy as np
import pytest

from darkfigure import mse
from darkfigure.errors import CheckFailedWarning, NotEstimableError
from darkfigure.inference.mcmc import effective_size
from darkfigure.mse.pooled import sampler
from darkfigure.mse.pooled.model import Block, Hierarchy, Likelihood

LISTS = ["A", "B", "C"]
PATTERNS = (np.arange(8)[:, None] >> np.arange(3)) & 1


def simulated(n_strata, seed=0, size=200):
    rng = np.random.default_rng(seed)
    weights = np.exp(rng.normal(-1, 0.3, (n_strata, 3)) @ PATTERNS.T)
    return rng.multinomial(size, weights / weights.sum(axis=1, keepdims=True))[:, 1:]


def strata_of(counts, upper=None, **options):
    bounds = zip(counts, counts if upper is None else upper, strict=True)
    tables = {(f"d{at}",): mse.Table(LISTS, PATTERNS[1:], *own) for at, own in enumerate(bounds)}
    return mse.Strata(["district"], tables, **options)


def test_the_chains_draw_from_the_exact_posterior():
    """Three tiny strata are far from normal. The last has a range, and lacks the third list."""
    lower = np.array([[3, 1, 1, 2, 0, 0, 1], [0, 2, 0, 1, 1, 0, 0], [2, 1, 0, 0, 0, 0, 0]], float)
    upper = lower.copy()
    upper[2, 2] = 2
    blocks = [
        Block.of(slice(0, 2), 7, lower[:2], upper[:2]),
        Block.of(slice(2, 3), 3, lower[2:], upper[2:]),
    ]
    likelihood, rng = Likelihood(3, [(0, 1)], blocks, 64), np.random.default_rng(0)
    hierarchy = Hierarchy(3, 1, 1.0, likelihood.seen()[0])
    # A narrower prior on the mean lets weighting from the prior work.
    hierarchy.centre_precision[:3] = 1
    chains = sampler.Sampler(likelihood, hierarchy, rng)
    for _ in range(2):
        chains.warm_up(30)
    draws = []
    for _ in range(250):
        chains.sweep()
        odds = np.log(likelihood.hidden_odds(chains.point.theta))
        draws.append(np.column_stack([odds, odds**2, chains.frame.roots**2]))
    draws = np.array(draws).T

    n = 200_000
    scales = np.abs(rng.standard_normal((n, 5))) * [1, 1, 1, 1, 0.5]
    centre = (rng.standard_normal((n, 8)) * hierarchy.centre_precision**-0.5).reshape(n, 2, 4)
    theta = hierarchy.design.T @ centre + rng.standard_normal((n, 3, 4)) * scales[:, None, 1:]
    theta[..., :3] += rng.standard_normal((n, 3, 1)) * scales[:, :1, None]
    cells = np.exp(theta @ np.column_stack([PATTERNS, PATTERNS[:, 0] * PATTERNS[:, 1]]).T)
    cells[:, 2, :4] += cells[:, 2, 4:]
    cells[:, 2, 4:] = 1e-300
    cells /= cells[..., 1:].sum(axis=-1, keepdims=True)
    # With the prior 1 / rate, a count y in the range weighs Gamma(3 + y) / y! * share^y.
    both = cells[:, 2, 3]
    weights = (cells[..., 1:] ** lower).prod(axis=(1, 2)) * (2 + 6 * both + 12 * both**2)
    weights /= weights.sum()
    values = np.column_stack([np.log(cells[..., 0]), np.log(cells[..., 0]) ** 2, scales])
    expected = weights @ values
    for own, mean, variance in zip(
        draws, expected, weights**2 @ (values - expected) ** 2, strict=True
    ):
        assert abs(own.mean() - mean) < 4 * np.sqrt(variance + own.var() / effective_size(own))


def test_pooling_beats_separate_fits():
    strata = strata_of(simulated(30))
    pooled, separate = mse.estimate(strata, pool=True), mse.estimate(strata, draws=400)

    def error(result):
        totals = [each.estimates["total"].estimate for each in result.strata.values()]
        return np.sqrt(np.mean(np.log(np.array(totals) / 200) ** 2))

    total = pooled.estimates["total"]
    assert pooled.checks["passed"]
    assert not pooled.warnings
    assert abs(total.estimate - 6000) < 3 * total.sd
    assert error(pooled) < 0.7 * error(separate)
    means = [each.estimates["total"].mean for each in pooled.strata.values()]
    assert sum(means) == pytest.approx(total.mean, rel=0.01)


def test_the_order_of_lists_and_strata_changes_nothing():
    strata = strata_of(simulated(4))
    turned = {
        level: mse.Table(LISTS[::-1], strata[label].patterns[:, ::-1], strata[label].lower)
        for label, level in reversed(list(strata.levels.items()))
    }
    first, second = (mse.estimate(x, pool=True) for x in (strata, mse.Strata(["district"], turned)))
    assert first.estimates["total"] == second.estimates["total"]
    assert first.strata["d2"].estimates == second.strata["d2"].estimates


def test_lists_that_do_not_cover_are_left_out_and_otherwise_flagged():
    counts = simulated(10, size=2000)
    counts[0] = np.append(counts[0, :3] + counts[0, 4:], [0] * 4)
    counts[1] = [counts[1, ::2].sum(), *[0] * 6]
    absent = {("d0",): ["C"], ("d1",): ["B", "C"]}
    result = mse.estimate(strata_of(counts, not_covered=absent), pool=True, pairs="none")
    for label in ("d0", "d1"):
        total = result.strata[label].estimates["total"]
        assert abs(total.estimate - 2000) < 3 * total.sd
    assert [notice.code for notice in result.warnings] == ["one_list_covers"]
    unmarked = mse.estimate(strata_of(np.delete(counts, 1, axis=0)), pool=True, pairs="none")
    assert "--not-covered" in dict(unmarked.strata["d0"].warnings)["empty_list"]


def test_a_stratum_of_another_kind_is_flagged():
    counts = simulated(40, size=1000)
    counts[7] = [450, 8, 20, 6, 15, 1, 1]
    result = mse.estimate(strata_of(counts), pool=True, pairs="none")
    assert dict(result.warnings)["unlike_other_strata"].startswith("In 'd7'.")


def test_ranges_empty_strata_and_saving(tmp_path):
    counts = simulated(6, size=100)
    counts[5] = 0
    small = (counts > 0) & (counts < 5)
    strata = strata_of(np.where(small, 1, counts), np.where(small, 4, counts))
    result = mse.estimate(strata, pool=True, interaction_sd=1)
    assert result.checks["passed"]
    assert "Nobody was seen" in result.strata["d5"].error
    seen = result.draws["total"] - result.draws["hidden"]
    assert result.data["seen"]["lower"] <= seen.min() < seen.max() <= result.data["seen"]["upper"]
    result.save(tmp_path / "result.json")
    assert type(result).load(tmp_path / "result.json").to_dict() == result.to_dict()


def test_chains_that_do_not_mix_fail_the_check(monkeypatch):
    monkeypatch.setattr(sampler.Sampler, "_move_top", lambda self: 0.0)
    monkeypatch.setattr("darkfigure.mse.pooled.method._BUDGET", 4)
    with pytest.warns(CheckFailedWarning, match="not converged"):
        result = mse.estimate(strata_of(simulated(5)), pool=True)
    assert result.strata["d0"].checks["passed"] is False


def test_what_cannot_be_pooled():
    counts = simulated(3)
    with pytest.raises(NotEstimableError, match="two or more strata"):
        mse.estimate(strata_of(counts[:1]), pool=True)
    with pytest.raises(NotEstimableError, match="more than one list"):
        mse.estimate(strata_of(counts * (PATTERNS[1:].sum(axis=1) == 1)), pool=True)
    alone = mse.estimate(strata_of(counts)["d0"], pool=True)
    assert "--pool" in dict(alone.warnings)["option_ignored"]


def test_the_pooled_estimate_leads_the_headline():
    assert mse.headline(strata_of(simulated(3)), pool=True).lead.computed_by == "pooled"
