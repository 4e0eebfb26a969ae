"""Chao's bound against its closed form, and the generalised form against simulation."""

import numpy as np
import pytest
from scipy import optimize
from scipy.special import expit

from darkfigure import mse
from darkfigure.errors import CheckFailedWarning, InputError, NotEstimableError
from darkfigure.inference.result import Failure
from darkfigure.mse.likelihood import imputed
from darkfigure.mse.table import all_patterns

FLAGS = all_patterns(3)
LEVELS = [("f", "old"), ("f", "young"), ("m", "old"), ("m", "young")]


def three_lists(lower, upper=None):
    return mse.Table("ABC", FLAGS, lower, upper)


def of_frequencies(once, twice, thrice=0):
    return three_lists([once, 0, 0, 0, 0, twice, thrice])


def by_group(**tables):
    return mse.Strata(["group"], {(label,): table for label, table in tables.items()})


def jointly(strata, **options):
    return mse.estimate(strata, "chao", joint=True, **options)


def test_the_bound_is_that_of_mh_when_no_coefficient_is_dropped():
    table = three_lists([120, 90, 22, 70, 17, 11, 15])
    hidden = mse.estimate(table, "chao").estimates["hidden"]
    assert hidden.estimate == pytest.approx(2 / 3 * 280**2 / (2 * 50))
    mh = mse.estimate(table, "mh").estimates["hidden"]
    assert (hidden.estimate, hidden.sd) == pytest.approx((mh.estimate, mh.sd), rel=1e-6)
    reach = np.exp(1.959964 * np.sqrt(np.log1p((hidden.sd / hidden.estimate) ** 2)))
    assert hidden[1:3] == pytest.approx((hidden.estimate / reach, hidden.estimate * reach))


def test_thirty_lists_need_no_dense_table():
    single = np.eye(30, dtype=int)
    patterns = [*single, single[0] + single[1]]
    table = mse.Table([f"list {n}" for n in range(30)], patterns, [10] * 30 + [25])
    assert mse.estimate(table, "chao").estimates["hidden"].estimate == pytest.approx(29 / 30 * 1800)


def test_imputation_widens_the_interval_beyond_any_one_completion():
    lower, upper = np.array([[120, 90, 1, 70, 1, 1, 0], [120, 90, 9, 70, 9, 9, 0]])
    result = mse.estimate(three_lists(lower, upper), "chao")
    hidden, twice = result.estimates["hidden"], round(result.details["on_two_lists"])
    filled = mse.estimate(of_frequencies(280, twice), "chao").estimates["hidden"]
    assert 3 < twice < 27
    assert hidden.lower < filled.lower < hidden.estimate < filled.upper < hidden.upper


def test_an_imputation_that_has_not_converged_fails_the_check(monkeypatch):
    sample = imputed.sample_exactly
    monkeypatch.setattr(
        imputed, "sample_exactly", lambda *a: sample(*a)._replace(checks={"passed": False})
    )
    with pytest.warns(CheckFailedWarning, match="not converged"):
        assert mse.estimate(mse.read_table("king"), "chao").checks["passed"] is False


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (of_frequencies(50, 0, 3), "exactly two"),
        (of_frequencies(0, 5, 3), "exactly one"),
        (mse.Table("AB", all_patterns(2), [9, 9, 3], [np.inf, 9, 3]), "no upper bound"),
    ],
)
def test_refusals(table, message):
    with pytest.raises(NotEstimableError, match=message):
        mse.estimate(table, "chao")


def test_one_covariate_gives_each_level_its_own_bound():
    strata = by_group(a=of_frequencies(100, 20, 2), b=of_frequencies(60, 30, 9))
    result = jointly(strata)
    own = [mse.estimate(table, "chao").estimates["total"] for table in strata.values()]
    for each, expected in zip(result.strata.values(), own, strict=True):
        assert each.estimates["total"][:3] == pytest.approx(expected[:3], rel=1e-5)
    assert result.estimates["total"].estimate == pytest.approx(sum(e.estimate for e in own))
    assert result.estimates["total"].sd == pytest.approx(np.hypot(*(e.sd for e in own)), rel=1e-5)


def test_two_covariates_follow_a_logistic_regression():
    once, twice = np.array([100, 60, 80, 30]), np.array([20, 30, 0, 25])
    design = np.array([[1, 0, 0], [1, 0, 1], [1, 1, 0], [1, 1, 1]])
    root = optimize.root(lambda b: (twice - (once + twice) * expit(design @ b)) @ design, [0, 0, 0])
    # With three lists, the odds of two lists against one are the odds of being on each list.
    odds = np.exp(design @ root.x)
    tables = dict(zip(LEVELS, map(of_frequencies, once, twice), strict=True))
    result = jointly(mse.Strata(["sex", "age"], tables))
    found = [each.estimates["hidden"].estimate for each in result.strata.values()]
    assert found == pytest.approx((once + twice) / (3 * odds + 3 * odds**2), rel=1e-5)
    backwards = jointly(mse.Strata(["sex", "age"], dict(reversed(tables.items()))))
    assert backwards.estimates == result.estimates


def test_covariates_remove_the_bias_and_the_interval_covers():
    rng, runs, sizes = np.random.default_rng(0), 300, FLAGS.sum(axis=1)
    covered, pooled = 0, []
    for _ in range(runs):
        counts = []
        for chance in expit(np.array([-2.5, -1.5, -1.5, -0.5])):
            cells = chance**sizes * (1 - chance) ** (3 - sizes)
            counts.append(rng.multinomial(1000, [*cells, 1 - cells.sum()])[:-1])
        strata = mse.Strata(
            ["sex", "age"], dict(zip(LEVELS, map(three_lists, counts), strict=True))
        )
        total = jointly(strata, level=0.8).estimates["total"]
        covered += total.lower < 4000 < total.upper
        pooled.append(mse.estimate(three_lists(sum(counts)), "chao").estimates["total"].estimate)
    assert abs(covered / runs - 0.8) < 3.5 * np.sqrt(0.8 * 0.2 / runs)
    assert np.mean(pooled) < 3600


def test_separated_and_empty_strata_are_flagged_and_the_rest_goes_on():
    good = of_frequencies(100, 20)
    strata = by_group(
        good=good, once=of_frequencies(7, 0), twice=of_frequencies(0, 4), empty=of_frequencies(0, 0)
    )
    with pytest.warns(CheckFailedWarning, match="leave out 1 of the 4 strata"):
        result = jointly(strata)
    assert isinstance(result.strata["once"], Failure)
    for label in ("twice", "empty"):
        assert result.strata[label].estimates["hidden"][:3] == (0, 0, None)
        assert "bound_is_zero" in dict(result.strata[label].warnings)
    expected = mse.estimate(good, "chao").estimates["total"].estimate + 4
    assert result.estimates["total"].estimate == pytest.approx(expected)


def test_strata_with_and_without_interval_cells_are_fitted_together():
    lower, upper = np.array([[120, 90, 22, 70, 17, 9, 0], [120, 90, 22, 70, 17, 13, 0]])
    result = jointly(by_group(a=three_lists(lower, upper), b=of_frequencies(60, 30)))
    assert result.details["interval_cells"] == "multiple_imputation"
    assert 280**2 / 156 + 40 < result.estimates["hidden"].estimate < 280**2 / 144 + 40


def test_a_covariate_with_too_many_levels_is_refused():
    strata = by_group(**{str(n): of_frequencies(5, 2) for n in range(400)})
    with pytest.raises(InputError, match="Group their values"):
        jointly(strata)
