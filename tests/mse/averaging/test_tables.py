"""Awkward tables, options, and the order of the input."""

import json

import numpy as np
import pytest
from scipy import stats

from darkfigure import mse
from darkfigure.errors import InputError, NotEstimableError
from darkfigure.inference.result import result_text
from darkfigure.mse.averaging.ssvs import as_compared
from darkfigure.mse.table import all_patterns

THREE, TWO = all_patterns(3), all_patterns(2)
SMALL = mse.Table("ABC", THREE, [30, 45, 12, 60, 1, 9, 2], [30, 45, 12, 60, 4, 9, 2])
both = pytest.mark.parametrize("method", ["ssvs", "average"])


def codes(result):
    return [notice.code for notice in result.warnings]


@both
@pytest.mark.parametrize(
    ("table", "code"),
    [
        (mse.Table("AB", TWO, [40, 30, 4]), "two_lists"),
        (mse.Table("ABC", np.eye(3), [30, 40, 50]), "no_overlap"),
        (mse.Table("ABC", THREE[:3], [30, 40, 5]), "empty_list"),
    ],
)
def test_weak_tables_get_an_answer_and_a_warning(method, table, code):
    result = mse.estimate(table, method, draws=400)
    assert result.checks["passed"]
    assert code in codes(result)
    assert result.draws["total"].min() >= table.seen[0]
    assert code in result_text(result, coefficients=True)
    json.dumps(result.to_dict(), allow_nan=False)


@both
def test_millions_with_missing_and_unbounded_cells_recover_the_truth(method):
    patterns, chances = all_patterns(4), np.array([0.1, 0.2, 0.3, 0.15])
    odds = np.exp(patterns @ np.log(chances / (1 - chances)) + patterns[:, 0] * patterns[:, 1])
    lower = np.random.default_rng(0).poisson(2e7 * odds).astype(float)
    truth, upper = 2e7 + lower.sum(), lower.copy()
    lower[0], lower[14], upper[[0, 14]] = 0, 10, np.inf
    result = mse.estimate(mse.Table("ABCD", patterns, lower, upper), method, draws=400)
    total = result.estimates["total"]
    assert result.checks["passed"]
    assert abs(total.mean - truth) < 4 * total.sd < 0.02 * truth
    assert result.details["median_model"]["terms"] == [["A", "B"]]
    assert result.details["interval_cells"] == "censored_likelihood"
    gamma = result.estimates["gamma.A:B"]
    assert abs(gamma.mean - 1) < 4 * gamma.sd < 0.05


def test_average_over_no_pairs_is_the_exact_independence_posterior():
    found, exact = (mse.estimate(SMALL, m, pairs="none", draws=2000) for m in ("average", "exact"))
    assert found.details["inclusion"] == {}
    for name in ("intercept", "beta.A", "beta.C"):
        assert stats.ks_2samp(found.draws[name][::5], exact.draws[name][::5]).pvalue > 1e-4


def test_average_is_unchanged_by_the_order_of_lists():
    turned = mse.Table("CBA", SMALL.patterns[:, ::-1], SMALL.lower, SMALL.upper)
    one, other = (mse.estimate(t, "average", pairs="A:B,C:A", draws=400) for t in (SMALL, turned))
    assert one.estimates["total"] == other.estimates["total"]
    assert list(one.details["inclusion"]) == ["A:B", "A:C"]
    assert one.details["inclusion"]["A:B"] == other.details["inclusion"]["B:A"]


def test_ssvs_is_unchanged_by_the_order_of_lists_strata_and_covariates():
    counts = {("n", "f"): [30, 20, 5], ("n", "m"): [25, 31, 8], ("s", "f"): [9, 14, 2]}
    tables = {values: mse.Table("AB", TWO, row) for values, row in counts.items()}
    turned = {v[::-1]: mse.Table("BA", TWO[:, ::-1], counts[v]) for v in reversed(counts)}
    one, other = (
        mse.estimate(strata, "ssvs", joint=True, draws=400)
        for strata in (mse.Strata(["region", "sex"], tables), mse.Strata(["sex", "region"], turned))
    )
    assert one.estimates["total"] == other.estimates["total"]
    assert one.strata["s / f"].estimates == other.strata["f / s"].estimates
    assert one.details["inclusion"]["region:sex"] == other.details["inclusion"]["sex:region"]
    assert "strata_absent" in codes(one)
    assert "fit_p_value" not in one.checks
    assert "s / f" in result_text(one)


@pytest.mark.parametrize(
    ("comparator", "lower", "upper"),
    [("ignore", [9, 7, 5], [9, 7, 5]), ("upper", [0, 7, 0], [9, 7, 5]), ("lower", [4, 7, 1], None)],
)
def test_a_comparator_is_the_search_on_the_changed_table(comparator, lower, upper):
    table = mse.Table("AB", TWO, [4, 7, 1], [9, 7, 5])
    result = mse.estimate(table, "ssvs", comparator=comparator, draws=400)
    same = mse.estimate(mse.Table("AB", TWO, lower, upper), "ssvs", draws=400)
    assert result.estimates == same.estimates
    assert "bounds_discarded" in codes(result)
    assert result.details["interval_cells"] == f"comparator_{comparator}"


def test_ranges_that_leave_no_posterior_are_refused():
    endless = mse.Table("AB", TWO, [4, 7, 1], [np.inf] * 3)
    with pytest.raises(NotEstimableError, match="no upper bound"):
        as_compared(endless, "ignore")
    with pytest.raises(NotEstimableError, match="No count has an upper bound"):
        mse.estimate(endless, "ssvs")
    with pytest.raises(NotEstimableError, match="Every count may be 0"):
        mse.estimate(mse.Table("AB", TWO, [0, 0, 0], [9, 7, 5]), "ssvs")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"inclusion_prior": 1}, "--inclusion-prior"),
        ({"spike_sd": 0}, "--spike-sd"),
        ({"comparator": "midpoint"}, "ignore or upper or lower"),
        ({"comparator": "upper", "membership": 0.5}, "only one"),
        ({"median_model": "yes"}, "True or False"),
        ({"pairs": "A:Z"}, "--pairs"),
    ],
)
def test_wrong_options_are_named(options, message):
    with pytest.raises(InputError, match=message):
        mse.estimate(SMALL, "ssvs", **options)


@both
def test_too_many_lists_are_refused(method):
    with pytest.raises(InputError, match="at most 12"):
        mse.estimate(mse.Table("ABCDEFGHIJKLM", np.eye(13), np.ones(13)), method)


@pytest.mark.parametrize(("levels", "message"), [(100, "coefficients"), (2000, "cells")])
def test_too_many_levels_are_refused(levels, message):
    strata = mse.Strata(["district"], {(str(level),): SMALL for level in range(levels)})
    with pytest.raises(InputError, match=message):
        mse.estimate(strata, "ssvs", joint=True)


@pytest.mark.parametrize("method", ["ssvs", "average"])
def test_many_terms_with_huge_counts_recover_the_hidden_cell(method):
    patterns = all_patterns(6)
    rates = 4e8 * np.exp(patterns @ np.linspace(-1, -2, 6) + 0.3 * patterns[:, 0] * patterns[:, 1])
    table = mse.Table("ABCDEF", patterns, np.random.default_rng(0).poisson(rates))
    result = mse.estimate(table, method, draws=400)
    hidden = result.estimates["hidden"]
    assert result.checks["passed"]
    assert abs(hidden.estimate - 4e8) < 4 * hidden.sd < 4e6
    assert result.details["median_model"]["terms"] == [["A", "B"]]
