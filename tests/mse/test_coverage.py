"""Lists that do not cover a stratum, and strata that carry the sum."""

import pytest
from tables import codes, table_of

from darkfigure import mse
from darkfigure.errors import CheckFailedWarning, InputError

NORTH = table_of(3, {"A": 400, "B": 300, "C": 200, "AB": 90, "AC": 60, "BC": 50, "ABC": 20})
SOUTH = {"A": 300, "B": 200, "AB": 100}


def regions(absent="C"):
    south = table_of(3, SOUTH if absent == "C" else {"A": 300})
    tables = {("north",): NORTH, ("south",): south}
    return mse.Strata(["region"], tables, not_covered={("south",): list(absent)})


@pytest.mark.parametrize("options", [{}, {"pairs": "A:C"}])
def test_a_stratum_is_estimated_from_the_lists_that_cover_it(options):
    result = mse.estimate(regions(), "mle", **options)
    assert result.strata["south"].estimates["total"].estimate == pytest.approx(400 * 300 / 100)
    assert result.strata["north"].estimates == mse.estimate(NORTH, "mle", **options).estimates
    assert result.data["not_covered"] == {"south": ["C"]}
    assert "empty_list" not in codes(result)


def test_a_network_for_all_lists_is_not_forced_on_a_stratum_with_fewer():
    result = mse.estimate(regions(), network="lists-3", draws=400)
    assert result.strata["south"].estimates["total"].estimate == pytest.approx(1200, rel=0.03)


def test_an_unmarked_empty_list_gets_the_hint():
    strata = mse.Strata(["region"], {("north",): NORTH, ("south",): table_of(3, SOUTH)})
    assert "--not-covered" in dict(mse.estimate(strata, "nbe").warnings)["empty_list"]


def test_one_list_is_too_few_and_a_joint_model_is_refused():
    with pytest.warns(CheckFailedWarning):
        result = mse.estimate(regions("BC"), "mle")
    assert "Fewer than two lists" in result.strata["south"].error
    with pytest.raises(InputError, match="do not cover every stratum"):
        mse.estimate(regions(), "chao", joint=True)


def test_a_merged_list_covers_what_either_does():
    rows = mse.sensitivity(regions(), "independence", analyses="merge,omit").rows
    lacks_south = {row["setting"] for row in rows if "strata_missing" in row["warnings"]}
    assert lacks_south == {"A with B", "without A", "without B"}


def test_a_stratum_that_carries_the_sum_is_named():
    alike = {(name,): table_of(2, SOUTH) for name in "abcde"}
    assert "dominant_stratum" not in codes(mse.estimate(mse.Strata(["x"], alike), "petersen"))
    two = {("a",): table_of(2, SOUTH), ("b",): table_of(2, {"A": 600, "B": 400, "AB": 200})}
    assert "dominant_stratum" not in codes(mse.estimate(mse.Strata(["x"], two), "petersen"))
    for size, words in ((60, "of its uncertainty"), (200, "of the total and")):
        thin = {("thin",): table_of(2, {"A": size, "B": size, "AB": 1})}
        warnings = dict(mse.estimate(mse.Strata(["x"], alike | thin), "petersen").warnings)
        assert warnings["dominant_stratum"].startswith("The stratum thin ")
        assert words in warnings["dominant_stratum"]
