"""The selection with interval cells, the bootstrap, and many tables at once."""

import numpy as np
import pytest
from scipy import stats

from darkfigure import mse
from darkfigure.errors import CheckFailedWarning
from darkfigure.inference.result import Failure
from darkfigure.mse.likelihood import pair_selection
from darkfigure.mse.likelihood.pair_selection import (
    bca_interval,
    coarsen,
    reusing_selections,
    select_pairs,
)
from darkfigure.mse.table import all_patterns

Z = stats.norm.ppf(0.975)


def three_lists(lower, upper=None):
    return mse.Table("ABC", all_patterns(3), lower, upper)


def suppressed(counts, most):
    small = (counts > 0) & (counts <= most)
    return np.where(small, 1.0, counts), np.where(small, most, counts).astype(float)


def test_bca_limits_match_scipy():
    sample = np.random.default_rng(0).exponential(size=30)
    theirs = stats.bootstrap([sample], np.mean, n_resamples=20_000, random_state=0)
    jackknife = (sample.sum() - sample) / 29
    ours = bca_interval(sample.mean(), theirs.bootstrap_distribution, jackknife, np.ones(30), Z)
    # The two rules for a quantile differ by less than one order statistic.
    assert ours[:2] == pytest.approx(tuple(theirs.confidence_interval), rel=1e-3)


def test_coarsening_splits_the_counts_into_ranges_like_the_cells_own():
    counts = np.arange(10)[:, None]
    lower, upper = coarsen(counts, np.array([1.0, 3, 4]), np.array([4.0, 3, np.inf]))
    assert lower.T.tolist() == [[0, *[1] * 4, *[5] * 4, 9], list(range(10)), [0, 1, 2, 3, *[4] * 6]]
    assert upper[:, 0].tolist() == [0, *[4] * 4, *[8] * 4, 12]
    assert upper[:, 1].tolist() == list(range(10))
    assert upper[:, 2].tolist() == [0, 1, 2, 3, *[np.inf] * 6]


def test_suppression_neither_invents_pairs_nor_hides_a_strong_one():
    rng, flags = np.random.default_rng(0), all_patterns(4)
    rates = 1500 * np.exp(flags @ [-2, -2.3, -2.6, -2.9])
    counts = rng.poisson(rates, (1000, 15)).astype(float)
    exact, hidden = (
        select_pairs(*bounds, 0.02).added.any(axis=1).mean()
        for bounds in ((counts, counts), suppressed(counts, 9))
    )
    assert hidden < exact + 3 * np.sqrt(2 * exact / 1000)
    planted = rng.poisson(rates * np.exp(1.5 * flags[:, 2] * flags[:, 3]), (200, 15))
    assert (select_pairs(*suppressed(planted, 9), 0.02).added[:, 0] == 0b1100).mean() > 0.9


def test_a_lower_threshold_needs_no_fit_and_selects_as_it_would_alone(monkeypatch):
    rng = np.random.default_rng(0)
    bounds = suppressed(rng.poisson(rng.gamma(0.4, 10, (300, 15))), 2)
    alone = {threshold: select_pairs(*bounds, threshold) for threshold in (0, 0.001, 0.02, 0.3)}
    assert (alone[0.02].failed >= 0).any()
    with reusing_selections():
        select_pairs(*bounds, 0.01)
        select_pairs(*bounds, 0.3)
        monkeypatch.delattr(pair_selection, "fit_pairs")
        for threshold, expected in alone.items():
            for found, own in zip(select_pairs(*bounds, threshold), expected, strict=True):
                np.testing.assert_allclose(found, own, rtol=1e-9)


def test_the_strongest_pair_comes_first_when_p_values_underflow():
    flags = all_patterns(4)
    pairs = 0.3 * flags[:, 0] * flags[:, 1] + 2 * flags[:, 2] * flags[:, 3]
    counts = np.round(1e8 * np.exp(flags @ [-1, -1.5, -3, -3.5] + pairs))
    result = mse.estimate(mse.Table("ABCD", flags, counts), "stepwise", bootstrap=0)
    assert result.details["steps"][0] == {"pair": ["C", "D"], "p_value": 0}
    assert result.estimates["hidden"].estimate == pytest.approx(1e8, rel=1e-5)


def test_the_bootstrap_covers_with_suppressed_cells():
    rng, flags, runs = np.random.default_rng(0), all_patterns(3), 100
    chances = np.where(flags, [0.3, 0.2, 0.15], [0.7, 0.8, 0.85]).prod(axis=1)
    covered = 0
    for counts in rng.multinomial(300, [*chances, 1 - chances.sum()], runs)[:, :-1]:
        table = three_lists(*suppressed(counts, 9))
        total = mse.estimate(table, "stepwise", bootstrap=200, level=0.8).estimates["total"]
        covered += total.lower < 300 < total.upper
    assert abs(covered / runs - 0.8) < 3.5 * np.sqrt(0.8 * 0.2 / runs)


def test_a_significant_pair_that_fails_a_check_is_reported():
    result = mse.estimate(
        three_lists([40, 30, 6, 20, 0, 0, 0]), "stepwise", threshold=1, bootstrap=0
    )
    assert result.settings["pairs"] == [["A", "C"], ["B", "C"]]
    assert result.details["blocked"] == [{"pair": ["A", "B"], "check": "identifiability"}]
    assert "pair_blocked" in dict(result.warnings)


def test_replicates_with_no_overlap_are_counted_and_lift_the_upper_limit():
    result = mse.estimate(three_lists([40, 30, 1, 20, 1, 0, 0]), "stepwise", level=0.999)
    share = (1 - 2 / 92) ** 92
    failed = result.details["replicates_failed"]
    assert abs(failed - 1000 * share) < 4 * np.sqrt(1000 * share * (1 - share))
    assert result.details["failures"] == {"no_overlap": failed, "nobody_hidden": 0, "left_out": 0}
    assert result.estimates["total"].upper is None
    assert {"replicates_failed", "no_upper_limit"} <= set(dict(result.warnings))


def test_replicates_with_everybody_on_one_list_count_as_nobody_hidden():
    result = mse.estimate(mse.Table("AB", all_patterns(2), [30, 1, 20]), "stepwise")
    assert result.details["failures"]["nobody_hidden"] > 250
    assert result.estimates["hidden"].lower == 0


def test_many_replicates_with_no_estimate_fail_the_check():
    # Only the one person on B and C keeps the hidden count finite.
    sparse = three_lists([0, 30, 9, 20, 0, 1, 0], [np.inf, 30, 9, 20, np.inf, 1, np.inf])
    with pytest.warns(CheckFailedWarning):
        result = mse.estimate(sparse, "stepwise", bootstrap=200)
    assert result.warnings[0].code == "check_failed"
    assert result.details["failures"]["left_out"] > 10


def test_too_few_replicates_are_flagged_and_the_seed_decides_them():
    uk = mse.read_table("uk")
    first, again, other = (mse.estimate(uk, "stepwise", bootstrap=20, seed=s) for s in (1, 1, 2))
    assert "bootstrap_tail" in dict(first.warnings)
    assert first.estimates["total"] == again.estimates["total"] != other.estimates["total"]


def test_without_a_bootstrap_any_likelihood_interval_can_be_chosen():
    king = mse.read_table("king")
    for interval in ("wald", "profile", "multinomial"):
        result = mse.estimate(king, "stepwise", interval=interval)
        assert result.settings["bootstrap"] == 0
        assert "selection_ignored" in dict(result.warnings)
        if interval != "multinomial":
            fixed = mse.estimate(king, "mle", pairs=result.settings["pairs"], interval=interval)
            assert result.estimates["total"][:3] == pytest.approx(fixed.estimates["total"][:3])


def test_a_batch_gives_what_single_calls_give():
    uk, rng = mse.read_table("uk"), np.random.default_rng(0)
    tables = [mse.Table(uk.lists, uk.patterns, rng.poisson(uk.lower * s)) for s in (0.05, 0.5, 2)]
    tables += [
        mse.read_table("king"),
        three_lists([30, 40, 0, 50, 0, 0, 0]),
        three_lists([30, 0, 0, 0, 0, 0, 0]),
        three_lists([30, 40, 5, 0, 0, 0, 0]),
    ]
    outcomes = mse.estimate_many(tables, "stepwise", bootstrap=0, keep_going=True, prior="paper")
    assert [isinstance(each, Failure) for each in outcomes] == [*[False] * 4, True, True, False]
    for table, outcome in zip(tables, outcomes, strict=True):
        if not isinstance(outcome, Failure):
            single = mse.estimate(table, "stepwise", bootstrap=0)
            assert outcome.settings == single.settings
            assert outcome.estimates["total"] == pytest.approx(single.estimates["total"])


@pytest.mark.parametrize("overlap", [(1, 9), (10, 19)])
def test_the_interval_allows_for_every_count_in_a_wide_overlap(overlap):
    low, high = overlap
    table = mse.Table("AB", [[1, 0], [0, 1], [1, 1]], [400, 300, low], [400, 300, high])
    hidden = mse.estimate(table, "stepwise", bootstrap=200).estimates["hidden"]
    assert hidden.lower < 120_000 / high
    assert (hidden.upper or np.inf) > 120_000 / low
    assert hidden.upper is not None or low == 1


def test_too_few_replicates_fail_the_check():
    with pytest.warns(UserWarning, match="too few replicates"):
        mse.estimate(mse.read_table("uk"), "stepwise", bootstrap=5)
