import numpy as np
import pytest
from scipy import optimize, stats
from tables import codes, table_of

from darkfigure import NotEstimableError, mse

THREE = {"A": 50, "B": 40, "C": 30, "AB": 9, "AC": 7, "BC": 5, "ABC": 2}


@pytest.mark.parametrize(
    ("name", "expected"), [("uk", (8489, 3761, 19159)), ("king", (2127, 831, 5449))]
)
def test_the_published_tables(name, expected):
    hidden = mse.estimate(mse.read_table(name), "mle").estimates["hidden"]
    assert tuple(map(round, hidden[:3])) == expected


def test_a_pair_that_never_overlaps_has_no_coefficient():
    result = mse.estimate(mse.read_table("uk"), "mle")
    assert result.estimates["gamma.LA:GP"].estimate is None
    assert "extended_mle" in codes(result)


@pytest.mark.parametrize("n_lists", [3, 4])
def test_three_lists_have_a_closed_form_which_an_empty_list_leaves_alone(n_lists):
    result = mse.estimate(table_of(n_lists, THREE), "mle")
    counts = np.array(list(THREE.values()))
    assert result.estimates["hidden"].estimate == pytest.approx(50 * 40 * 30 * 2 / (9 * 7 * 5))
    assert result.estimates["intercept"].sd == pytest.approx(np.sqrt((1 / counts).sum()))
    assert result.checks["log_likelihood"] == pytest.approx(
        stats.poisson.logpmf(counts, counts).sum()
    )


def test_the_censored_maximum_and_profile_against_a_general_optimiser():
    table = table_of(3, THREE | {"A": (30, 70), "BC": (1, 4), "ABC": (0, 4)})
    result = mse.estimate(table, "mle", pairs="none", interval="profile")

    def best_at(intercept):
        def cost(effects):
            rate = stats.poisson(np.exp(intercept + table.patterns @ effects))
            return -np.log(rate.cdf(table.upper) - rate.cdf(table.lower - 1) + 1e-300).sum()

        return -optimize.minimize(
            cost, np.log([50, 40, 30]) - intercept, method="Nelder-Mead", tol=1e-7
        ).fun

    centre, lower, upper = result.estimates["intercept"][:3]
    top = result.checks["log_likelihood"]
    assert best_at(centre) == pytest.approx(top, abs=1e-6)
    assert max(best_at(centre - 0.01), best_at(centre + 0.01)) < top
    assert [2 * (top - best_at(end)) for end in (lower, upper)] == pytest.approx(
        [3.84146] * 2, abs=1e-4
    )


@pytest.mark.parametrize(
    ("n_lists", "cells", "pairs", "reason"),
    [
        (3, {"A": 30, "B": 40, "C": 50}, None, "more than one list"),
        (3, {"A": 30, "B": 40, "C": 50}, "none", "more than one list"),
        (2, {"A": 30, "B": 40, "AB": (0, 4)}, None, "more than one list"),
        (3, {"A": 40, "B": 30, "C": 20, "AB": 6}, None, "equally well"),
        (3, {"A": 40, "B": 30, "C": 20, "AB": 6}, "A:B", "keeps rising"),
        (3, THREE | {"ABC": 0}, None, "keeps rising"),
        (3, THREE | {"A": (10, np.inf)}, None, "keeps rising"),
        (3, THREE | {"A": (0, np.inf)}, None, "equally well"),
        (3, THREE | {"A": (1, 5000)}, None, "equally well"),
    ],
)
def test_an_mle_that_does_not_exist_is_refused(n_lists, cells, pairs, reason):
    with pytest.raises(NotEstimableError, match=reason):
        mse.estimate(table_of(n_lists, cells), "mle", pairs=pairs)


def test_a_missing_cell_is_predicted_into_the_total():
    cells = {"A": (0, np.inf), "B": 400, "C": 400, "AB": 100, "AC": 100, "BC": 100, "ABC": 25}
    total = mse.estimate(table_of(3, cells), "mle", pairs="none").estimates["total"]
    assert total.estimate == pytest.approx(3125, rel=1e-6)
