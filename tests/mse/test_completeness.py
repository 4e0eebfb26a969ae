import numpy as np
import pytest
from hypothesis import given, settings
from tables import any_table, table_of

from darkfigure import mse
from darkfigure.errors import CheckFailedWarning

TABLE = table_of(3, {"A": 400, "B": 300, "C": 200, "AB": 90, "AC": 60, "BC": 50, "ABC": 20})


def shares(result):
    found = result.details["completeness"]
    return {
        name: list(each.values()) for name, each in [*found["lists"].items(), ("all", found["all"])]
    }


@pytest.mark.parametrize("method", ["auto", "nbe", "mle", "chao", "graphical", "mth"])
def test_a_share_is_the_people_seen_over_the_total(method):
    result = mse.estimate(TABLE, method)
    total = result.estimates["total"]
    totals = np.array([total.estimate, total.upper, total.lower])
    for name, seen in {"A": 570, "B": 460, "C": 330, "all": 1120}.items():
        assert shares(result)[name] == pytest.approx(seen / totals)


def test_the_text_shows_each_share():
    result = mse.estimate(TABLE, "mle")
    assert f"All lists together {shares(result)['all'][0]:.1%}" in " ".join(str(result).split())


def test_a_missing_cell_makes_only_its_own_lists_size_uncertain():
    cells = {"A": 400, "B": 300, "C": (0, np.inf), "AB": 90, "AC": 60, "BC": 50, "ABC": 20}
    result = mse.estimate(table_of(3, cells), "exact", pairs="none")
    hidden, total = result.draws["hidden"], result.draws["total"]
    sizes = {"A": 570, "C": total - hidden - 790, "all": total - hidden}
    for name, size in sizes.items():
        expected = np.quantile(size / total, [0.5, 0.025, 0.975])
        found = shares(result)[name]
        assert found == pytest.approx(expected, abs=0.003)


def test_a_sum_counts_only_the_strata_that_were_estimated():
    apart = table_of(3, {"A": 5000})
    strata = mse.Strata(["area"], {("a",): TABLE, ("b",): TABLE, ("c",): apart})
    with pytest.warns(CheckFailedWarning):
        result = mse.estimate(strata, "mle")
    alone = shares(mse.estimate(TABLE, "mle"))
    assert shares(result.strata["a"]) == alone
    assert [each[0] for each in shares(result).values()] == pytest.approx(
        [each[0] for each in alone.values()]
    )


@settings(max_examples=25)
@given(any_table(least=3))
def test_shares_are_ordered_and_no_list_exceeds_all(table):
    found = shares(mse.estimate_many([table], "nbe")[0])
    for estimate, lower, upper in found.values():
        assert 0 <= lower <= estimate <= upper <= 1
        assert estimate <= found["all"][0] + 1e-9
