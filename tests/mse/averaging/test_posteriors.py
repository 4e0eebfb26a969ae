"""Both searches against brute force, and against the R package conting."""

import numpy as np
import pytest
from mse.averaging.enumeration import Enumerated, counts_of, enumerate_average, enumerate_ssvs
from scipy import stats

from darkfigure import mse
from darkfigure.mse.table import all_patterns

DRAWS = 2000
PATTERNS = all_patterns(3)
RANGES = mse.Table("ABC", PATTERNS, [20, 45, 12, 60, 1, 9, 0], [75, 45, 12, 60, 4, 9, 0])


def tolerance(chance, size, exact):
    """Four standard errors of the difference between two estimates of a probability."""
    return 4 * np.sqrt(
        max(chance * (1 - chance), 0.005) * (1 / size + exact.weights @ exact.weights)
    )


def assert_same_counts(estimates, exact, size):
    for name in ("hidden", "total"):
        for level, field in ((0.5, "estimate"), (0.025, "lower"), (0.975, "upper")):
            below, at_most = exact.share_below(name, estimates[name][field])
            slack = tolerance(level, size, exact)
            assert below - slack < level < at_most + slack, (name, level)


def assert_same(result, exact):
    assert result.checks["passed"]
    assert_same_counts(result.to_dict()["estimates"], exact, result.checks["ess"])
    size = min(0.25 / result.checks["inclusion_error"] ** 2, DRAWS)
    for term, chance in exact.inclusion.items():
        found = result.details["inclusion"][term]
        assert found == pytest.approx(chance, abs=tolerance(chance, size, exact)), term


@pytest.mark.parametrize(("prior", "spike"), [(0.5, 0.001), (0.25, 0.1)])
def test_ssvs_and_its_median_model_match_enumeration(prior, spike):
    exact = enumerate_ssvs("ABC", [2, 2, 2], 3, counts_of(RANGES), prior=prior, spike=spike)
    result = mse.estimate(RANGES, "ssvs", draws=DRAWS, inclusion_prior=prior, spike_sd=spike)
    assert_same(result, exact)

    median = result.details["median_model"]
    terms = [":".join(term) for term in median["terms"]]
    assert terms == [term for term, chance in exact.inclusion.items() if chance > 0.5]
    weights = exact.weights * (exact.terms == [term in terms for term in exact.inclusion]).all(1)
    assert median["probability"] == pytest.approx(weights.sum(), abs=tolerance(0.5, DRAWS, exact))
    assert_same_counts(median, exact._replace(weights=weights / weights.sum()), DRAWS / 4)


def test_ssvs_with_a_covariate_of_three_levels_matches_enumeration():
    counts = [[30, 22, 6, 41, 5, 4, 1], [21, 35, 5, 30, 2, 7, 0], [12, 9, 4, 33, 3, 2, 1]]
    tables = {(f"r{i}",): mse.Table("ABC", PATTERNS, row) for i, row in enumerate(counts)}
    cells = {}
    for level, table in enumerate(tables.values()):
        cells |= counts_of(table, (level,))
    exact = enumerate_ssvs([*"ABC", "region"], [2, 2, 2, 3], 3, cells, size=1000)
    result = mse.estimate(mse.Strata(["region"], tables), "ssvs", joint=True, draws=DRAWS)
    assert_same(result, exact)

    with_lists = exact.terms[:, [term.endswith("region") for term in exact.inclusion]].any(axis=1)
    assert result.details["covariate_inclusion"]["region"] == pytest.approx(
        exact.weights @ with_lists, abs=tolerance(0.5, DRAWS, exact)
    )
    parts = [each.draws for each in result.strata.values()]
    assert np.array_equal(sum(part["total"] for part in parts), result.draws["total"])
    assert [set(part["total"] - part["hidden"]) for part in parts] == [{sum(c)} for c in counts]
    # The named coefficients give each stratum's hidden rate.
    rate = np.exp(result.draws["intercept"] + result.draws["beta.region=r2"])
    residuals = (parts[2]["hidden"] - rate) / np.sqrt(rate)
    assert residuals.std() == pytest.approx(1, abs=0.1)


def test_average_matches_enumeration_on_king():
    table = mse.read_table("king")
    result = mse.estimate(table, "average", draws=DRAWS, inclusion_prior=0.6)
    assert_same(result, enumerate_average(table, prior=0.6, size=1000))
    for term, chance in result.details["inclusion"].items():
        assert np.mean(result.draws[f"gamma.{term}"] != 0) == chance
    assert mse.predictive_check(table, result).p_value == result.checks["fit_p_value"]


def test_average_matches_enumeration_where_the_prior_cuts_the_intercept():
    table = mse.Table("ABC", PATTERNS, [700, 500, 14, 900, 22, 25, 1])
    result = mse.estimate(table, "average", draws=DRAWS, prior="paper", interaction_sd=1)
    assert_same(result, enumerate_average(table, sd=1, bounds=(1, 10), size=10_000))
    assert "prior_bound" in [notice.code for notice in result.warnings]


def test_wide_ranges_of_millions_give_the_prior_within_their_box():
    # So large a count is its rate, and the likelihood is 1 inside the bounds and 0 outside.
    lower, upper = np.array([1e6, 2e6, 1e5]), np.array([4e6, 9e6, 8e5])
    rates = np.exp(np.random.default_rng(0).uniform(np.log(lower), np.log(upper), (50_000, 3)))
    hidden = rates[:, 0] * rates[:, 1] / rates[:, 2]
    weights = stats.norm.pdf(np.log(rates[:, 2:] / rates[:, :2]) / 2).prod(axis=1)
    exact = Enumerated({}, hidden, hidden + rates.sum(axis=1), weights / weights.sum(), None)
    result = mse.estimate(mse.Table("AB", all_patterns(2), lower, upper), "ssvs", draws=DRAWS)
    assert result.checks["passed"]
    assert_same_counts(result.to_dict()["estimates"], exact, DRAWS)


def test_membership_gives_the_average_of_each_completed_tables_posterior():
    # The unconfirmed are in an overlap, where each person moves the estimate and the terms.
    chances, counts = [0.2, 0.5, 0.5, 0.9], [60, 45, 0, 70, 6, 5, 0]
    table = mse.Table("ABC", PATTERNS, counts, np.add(counts, [0, 0, 0, 0, 0, 0, 4]))
    people = {"A": [1] * 4, "B": [1] * 4, "C": [1] * 4, "probability": chances}
    result = mse.estimate(table, "ssvs", membership=people, draws=DRAWS)

    mass = np.array([1.0])
    for chance in chances:
        mass = np.convolve(mass, [1 - chance, chance])
    each = [
        enumerate_ssvs("ABC", [2, 2, 2], 3, counts_of(table) | {(1, 1, 1): n}, size=1500, seed=n)
        for n in range(5)
    ]
    exact = each[0]._replace(
        inclusion={term: mass @ [e.inclusion[term] for e in each] for term in each[0].inclusion},
        hidden=np.concatenate([e.hidden for e in each]),
        total=np.concatenate([e.total for e in each]),
        weights=np.concatenate([share * e.weights for share, e in zip(mass, each, strict=True)]),
    )
    assert_same(result, exact)
    # Nothing flows back from the model, which would have expected nobody in that cell.
    members = (result.draws["total"] - result.draws["hidden"] - sum(counts)).astype(int)
    assert stats.chisquare(np.bincount(members), mass * DRAWS).pvalue > 1e-4
    assert result.details["interval_cells"] == "membership_per_person"


# conting 1.7, bict with all two-way terms: the mean of the total, its Monte Carlo error, and the
# terms that were in every draw. Its prior has a further scale parameter.
@pytest.mark.parametrize(
    ("comparator", "mean", "error"), [(None, 22_811, 234), ("ignore", 31_411, 764)]
)
def test_scotland_is_consistent_with_conting(shared_lists, comparator, mean, error):
    strata = mse.read_strata(shared_lists / "scotland_pwid.csv", by=["Region", "Gender", "Age"])
    result = mse.estimate(strata, "ssvs", joint=True, comparator=comparator, draws=400)
    total = result.estimates["total"]
    assert result.checks["passed"]
    assert abs(total.mean - mean) < 3 * np.hypot(error, total.sd / np.sqrt(result.checks["ess"]))
    certain = ["S1:Age", "S2:S4", "S2:Gender", "S3:Region", "S3:Age", "Region:Age", "Gender:Age"]
    assert all(result.details["inclusion"][term] > 0.9 for term in certain)
