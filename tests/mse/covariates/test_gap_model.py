"""The imputed counts, against closed forms and against the counts that were hidden."""

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from tables import any_table, dense_table, reordered, table_of

from darkfigure import mse
from darkfigure.mse.covariates.missing import gaps_in
from darkfigure.mse.covariates.people import People
from darkfigure.mse.strata import BLANK, pooled_table
from darkfigure.mse.table import all_patterns, dense_bounds

PATTERNS = all_patterns(3)


def expected_counts(size, chances):
    return size * np.where(PATTERNS, chances, 1 - np.array(chances)).prod(axis=1)


def by_sex(women, men, blank):
    tables = {("f",): women, ("m",): men, (BLANK,): blank}
    return mse.Strata(["sex"], {level: dense_table(each) for level, each in tables.items()})


def imputed(strata, label, size=300, seed=0):
    gaps, rng = gaps_in(strata), np.random.default_rng(seed)
    return np.array([dense_bounds([gaps.filled(rng)[label]])[0][0] for _ in range(size)])


def test_a_pattern_with_many_known_values_has_the_beta_binomial_posterior():
    # The shares by pattern follow no model, so only each pattern's own people can tell.
    women = np.array([900, 200, 300, 500, 900, 400, 100])
    draws = imputed(by_sex(women, 1000 - women, np.full(7, 2000)), "f") - women
    share = women / 1000
    sd = np.sqrt(2000 * share * (1 - share) * (1 + 2000 / 1000))
    assert (np.abs(draws.mean(axis=0) - 2000 * share) < 0.4 * sd).all()
    assert draws.std(axis=0) / sd == pytest.approx(1, abs=4 / np.sqrt(2 * len(draws)))


def test_a_list_that_never_records_is_split_as_its_overlaps_show():
    women, men = (
        expected_counts(10**5, each).round() for each in ([0.3, 0.2, 0.5], [0.4, 0.3, 0.1])
    )
    only_third = np.arange(7) == 3
    draws = imputed(by_sex(women * ~only_third, men * ~only_third, (women + men) * only_third), "f")
    assert np.median(draws[:, 3]) == pytest.approx(women[3], rel=0.01)
    assert (draws[:, ~only_third] == women[~only_third]).all()


def test_gaps_in_two_covariates_use_each_other():
    counts = expected_counts(20_000, [0.4, 0.3, 0.3])
    shares = {("f", "young"): 0.4, ("f", "old"): 0.1, ("m", "young"): 0.1, ("m", "old"): 0.4}
    shares |= {("f", BLANK): 1.0, (BLANK, "old"): 0.5, (BLANK, BLANK): 0.5}
    tables = {level: dense_table((share * counts).round()) for level, share in shares.items()}
    draws = imputed(mse.Strata(["sex", "age"], tables), "f / young", size=30).sum(axis=1)
    # The maximum likelihood, by EM on the table of sex and age alone.
    chances = np.full((2, 2), 0.25)
    for _ in range(200):
        full = np.array([[0.4, 0.1], [0.1, 0.4]]) + 0.5 * chances
        full[0] += chances[0] / chances[0].sum()
        full[:, 1] += 0.5 * chances[:, 1] / chances[:, 1].sum()
        chances = full / full.sum()
    assert draws.mean() == pytest.approx(3 * counts.sum() * chances[0, 0], rel=0.01)


def test_the_sum_over_strata_stays_and_the_order_of_lists_changes_nothing():
    tables = {
        ("f",): table_of(3, {"A": 90, "B": (1, 4), "AC": 30, "BC": (0, np.inf), "ABC": 7}),
        ("m",): table_of(3, {"A": 40, "B": 70, "AB": (10, 14), "BC": 9}),
        ("NA",): table_of(3, {"A": (1, 4), "C": (100, 104), "AC": (2, np.inf)}),
    }
    strata = mse.Strata(["sex"], tables)
    turned = mse.Strata(
        ["sex"], {key: reordered(tables[key], [2, 0, 1]) for key in [*tables][::-1]}
    )
    one, other = (gaps_in(each).filled(np.random.default_rng(3)) for each in (strata, turned))
    assert list(one) == ["f", "m"]
    assert pooled_table(one) == pooled_table(strata)
    assert all(reordered(one[label], [2, 0, 1]) == other[label] for label in one)


LEVELS = st.tuples(st.sampled_from(["f", "m", BLANK]), st.sampled_from(["1", "2", "3", BLANK]))


@settings(max_examples=8, phases=[Phase.generate])
@given(st.dictionaries(LEVELS, any_table(3, 3), max_size=5), any_table(3, 3))
def test_any_counts_are_shared_out_whole(tables, table):
    needed = dict.fromkeys([("f", BLANK), (BLANK, "1")], table)
    strata = mse.Strata(["sex", "age"], needed | tables)
    gaps = gaps_in(strata)
    filled = gaps.filled(np.random.default_rng(0))
    assert gaps_in(filled) is None
    assert pooled_table(filled) == pooled_table(strata)
    assert next(gaps.about_imputing(20)).code == "covariate_imputed"


def test_nobody_is_put_where_their_list_does_not_reach():
    tables = {
        ("north",): table_of(3, {"A": 90, "B": 50, "AB": 20, "AC": 30, "BC": 9}),
        ("south",): table_of(3, {"A": 90, "B": 50, "AB": 20}),
        (BLANK,): table_of(3, {"A": 10, "C": 100}),
    }
    strata = mse.Strata(["region"], tables, not_covered={("south",): ["C"]})
    assert not imputed(strata, "south", size=20)[:, 3:].any()
    assert gaps_in(strata).filled(np.random.default_rng(0)).not_covered == {"south": ("C",)}


def test_a_value_that_is_known_only_beside_a_blank_gets_its_strata():
    table = table_of(2, {"A": 50, "B": 40, "AB": 20})
    levels = [("north", "f"), ("north", "m"), ("south", BLANK)]
    strata = mse.Strata(["region", "sex"], dict.fromkeys(levels, table))
    filled = gaps_in(strata).filled(np.random.default_rng(0))
    assert sum(each.seen[0] for label, each in filled.items() if "south" in label) == 110


def test_the_test_of_dependence_keeps_its_level_and_finds_a_careless_list():
    rng, rates = np.random.default_rng(0), expected_counts(1000, [0.3, 0.3, 0.2])

    def verdicts(blank_shares, size):
        for _ in range(size):
            blank = rng.poisson(rates * blank_shares)
            known = rng.poisson(rates * (1 - blank_shares) / 2, (2, 7))
            yield gaps_in(by_sex(*known, blank)).depends_on_lists

    assert sum(verdicts(np.full(7, 0.15), 500)) <= 5 + 3 * np.sqrt(5)
    assert all(verdicts(np.where(PATTERNS, [0.1, 0.1, 0.5], 1).prod(axis=1), 20))


def test_a_numeric_covariate_is_imputed_as_the_lists_suggest():
    rng = np.random.default_rng(0)
    age = rng.normal(40, 10, 30_000)
    chances = 1 / (1 + np.exp(1 - np.outer(age - 40, [0.0, 0.02, 0.1])))
    flags = rng.random(chances.shape) < chances
    flags, age = flags[flags.any(axis=1)], age[flags.any(axis=1)]
    only_third = ~flags[:, :2].any(axis=1)
    people = People("ABC", flags, {"age": np.where(only_third, np.nan, age)})
    filled = gaps_in(people).filled(rng)
    ages = filled.covariates["age"].values[~filled.patterns[:, :2].any(axis=1)]
    assert filled.table() == people.table()
    assert age[only_third].mean() - age[~only_third].mean() > 4
    assert ages.mean() == pytest.approx(age[only_third].mean(), abs=1)
