"""The classical estimates and the exact posterior, against figures found without them."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import expit
from surveys import MARGINS, UNCERTAIN, codes, estimate, people

from darkfigure import CheckFailedWarning, InputError, selection
from darkfigure.inference.importance import Weighted
from darkfigure.selection.methods import prevalence_method
from darkfigure.selection.survey import joint

ONE_GROUP = pd.DataFrame({"variable": ["site"], "level": ["a"], "share": [1]})


def one_cell(positive, tested):
    return pd.DataFrame({"site": ["a"], "tested": [tested], "result": [positive]})


def assert_draws_follow(result, values, weights, name="prevalence"):
    """Kolmogorov's test at 0.1%, with draws counted twice over for their resampling."""
    draws, order = result.draws[name], np.argsort(values)
    weights = weights / weights.sum()
    exact = np.interp(np.sort(draws), values[order], weights[order].cumsum())
    distance = np.abs(exact - (np.arange(len(draws)) + 0.5) / len(draws)).max()
    assert result.checks["passed"]
    assert distance < 1.95 * np.sqrt(2 / len(draws) + weights @ weights)


# From survey::rake in R, as in reference/epidemic-selection.json.
@pytest.mark.parametrize(
    ("name", "outcome", "raked", "unweighted", "error"),
    [
        ("in_strat", "missed_target", 0.174728840793017, 0.24, 0.024967),
        ("in_srs", "api_below_500", 0.135313835515643, 0.14, 0.019603),
        ("in_clus1", "missed_target", 0.140166661244525, 0.12568306010929, 0.031126),
    ],
)
def test_schools_match_r(schools, name, outcome, raked, unweighted, error):
    frame, margins = schools
    found, plain = (
        estimate(frame[frame[name] == 1], method, margins, outcome=outcome).estimates["prevalence"]
        for method in ("raking", "unadjusted")
    )
    assert (found.estimate, plain.estimate) == pytest.approx((raked, unweighted), abs=1e-8)
    # 1,000 resamples know an sd to 2%, and R's is a linearisation.
    assert found.sd == pytest.approx(error, rel=0.1)


@pytest.mark.parametrize(
    ("order", "expected"), [("drop-first", 0.108504488517873), ("rake-first", 0.111306898272792)]
)
def test_nhanes_matches_r(nhanes, order, expected):
    result = estimate(nhanes[0], margins=nhanes[1], outcome="positive", raking_order=order)
    assert result.estimates["prevalence"].estimate == pytest.approx(expected, abs=1e-8)
    assert result.data["rounds"][0]["sampled"] == 8591


def test_the_schools_posterior_matches_the_reference(schools):
    frame, margins = schools
    result = estimate(frame[frame["in_strat"] == 1], "exact", margins, outcome="missed_target")
    found = result.estimates["prevalence"]
    assert result.settings["reference"] == {"stype": "E", "meals": "0-24", "ell": "0-9"}
    assert (found.mean, found.sd) == pytest.approx((0.20082, 0.02704), abs=4 * 0.027 / 2000**0.5)


def test_raking_to_one_margin_is_post_stratification():
    rows = people(no_age=0)
    rates = rows.groupby("age")["result"].mean() @ np.array([0.2, 0.5, 0.3])
    result = estimate(rows, margins=MARGINS[:3], sensitivity=0.9, specificity=0.98)
    assert result.estimates["prevalence"].estimate == pytest.approx((rates - 0.02) / 0.88)


def test_the_bootstrap_carries_the_uncertainty_of_the_test():
    options = {"sensitivity": (900, 1000), "specificity": "980/1000", "bootstrap": 4000}
    found = estimate(one_cell(400, 4000), "unadjusted", ONE_GROUP, **options).estimates[
        "prevalence"
    ]
    rate = 0.08 / 0.88
    variance = 0.1 * 0.9 / 4000 + rate**2 * 0.09 / 1000 + (1 - rate) ** 2 * 0.0196 / 1000
    assert found.estimate == pytest.approx(rate)
    assert found.sd == pytest.approx(np.sqrt(variance) / 0.88, rel=4 / 8000**0.5)


def test_the_posterior_against_weighted_draws_from_the_prior():
    """Written person by person, with gaps, an uncertain test, and informative missingness."""
    rows, rng, n = people(120, no_age=0.2, untested=0.3), np.random.default_rng(1), 150_000
    ages, sizes = ["0-9", "10-79", "80+"], ["1", "3-4"]
    by_age, by_size = np.array([0.2, 0.5, 0.3]), np.array([0.6, 0.4])
    log_odds = rng.normal(-3, 1, (n, 1, 1)) + rng.normal(0, 0.5, (n, 3, 1)) * [[1], [0], [1]]
    log_odds = log_odds + rng.normal(0, 0.5, (n, 1, 2)) * [0, 1]
    risk, hidden = expit(log_odds), expit(log_odds + rng.normal(np.log(2), 0.4, (n, 1, 1)))
    positive = risk * rng.beta(86, 16, (n, 1, 1)) + (1 - risk) * rng.beta(5, 397, (n, 1, 1))
    counts, log_weights = np.zeros((2, 3, 2)), np.zeros(n)
    for (age, size, result), times in rows.value_counts(dropna=False).items():
        own = by_age if pd.isna(age) else np.eye(3)[ages.index(age)]
        counts[int(pd.isna(result)), :, sizes.index(size)] += times * own
        chance = positive[:, :, sizes.index(size)] @ own
        log_weights += 0 if pd.isna(result) else times * np.log(chance if result else 1 - chance)
    for _ in range(100):
        counts *= (by_age / counts.sum(axis=(0, 2)))[:, None]
        counts *= by_size / counts.sum(axis=(0, 1))
    values = (counts[0] * risk + counts[1] * hidden).sum(axis=(1, 2))
    weights = np.exp(log_weights - log_weights.max())
    result = estimate(rows, "exact", by="age", **UNCERTAIN)
    assert_draws_follow(result, values, weights)
    of_the_old = (counts[0] * risk + counts[1] * hidden)[:, 2].sum(axis=1) / 0.3
    assert_draws_follow(result, of_the_old, weights, "prevalence.age=80+")
    with pytest.raises(AssertionError):
        assert_draws_follow(estimate(rows, "exact"), values, weights)


def test_a_curved_posterior_against_quadrature():
    """Most positives may be false, so the weights fail and the test is drawn first."""
    result = estimate(one_cell(500, 30_000), "exact", ONE_GROUP, specificity="399/401", draws=1000)
    log_odds = np.linspace(-9, -3, 20_000)
    risk = expit(log_odds)[:, None]
    apparent = 500 / 30_000 + np.linspace(-0.005, 0.005, 101)
    density = stats.binom.pmf(500, 30_000, apparent) / (1 - risk)
    density *= stats.beta.pdf((apparent - risk) / (1 - risk), 3, 400)
    assert result.computed_by == "nested-importance"
    assert_draws_follow(result, risk[:, 0], density.sum(axis=1) * stats.norm.pdf(log_odds, -3, 1))


def test_markov_chains_take_over_from_weights_that_fail(monkeypatch):
    monkeypatch.setattr(Weighted, "passes", lambda self, wanted: False)
    result = estimate(one_cell(3, 40), "exact", ONE_GROUP, draws=500)
    log_odds = np.linspace(-8, 2, 20_000)
    density = stats.binom.pmf(3, 40, expit(log_odds)) * stats.norm.pdf(log_odds, -3, 1)
    assert result.computed_by == "hmc"
    assert_draws_follow(result, expit(log_odds), density)


def two_rounds():
    return pd.concat([one_cell(12, 4000).assign(round=1), one_cell(200, 4000).assign(round=2)])


def test_rounds_that_share_a_test_against_quadrature():
    """The first round shows that few positives are false, which the second alone cannot know."""
    options = {"sensitivity": "45/50", "specificity": "98/100"}
    middles = (np.arange(40) + 0.5) / 40
    sensitivity = stats.beta.ppf(middles, 46, 6)[:, None, None]
    false = np.linspace(0, 0.008, 81)[:, None] + 0.00005
    log_odds = np.linspace(-9, -2, 3000)
    chance = false + (sensitivity - false) * expit(log_odds)
    prior = stats.norm.pdf(log_odds, -3, 1)
    first, second = (stats.binom.pmf(each, 4000, chance) * prior for each in (12, 200))
    test = stats.beta.pdf(false, 3, 99)
    result = estimate(two_rounds(), "exact", ONE_GROUP, **options)
    for name, own, other in (("prevalence.1", first, second), ("prevalence.2", second, first)):
        weights = (test * own * other.sum(axis=2, keepdims=True)).sum(axis=(0, 1))
        # The grid is no sample, so its own weights add nothing to the tolerance.
        fine = np.linspace(-9, -2, 300_000)
        assert_draws_follow(result, expit(fine), np.interp(fine, log_odds, weights), name)
    alone = estimate(two_rounds()[1:], "exact", ONE_GROUP, **options)
    with pytest.raises(AssertionError):
        assert_draws_follow(alone, expit(log_odds), weights)
    of_test = (test[:, 0] * first.sum(axis=2) * second.sum(axis=2)).sum(axis=0)
    found = result.details["test"]["specificity"]
    expected = 1 - of_test @ false[:, 0] / of_test.sum()
    assert found["mean"] == pytest.approx(
        expected, abs=4 * found["sd"] / result.checks["ess"] ** 0.5
    )


def test_a_joint_posterior_that_is_badly_sampled_fails_its_check(monkeypatch):
    monkeypatch.setattr(joint, "_pilot", lambda *_: (np.array([-3.0]), np.eye(1) / 1e4))
    monkeypatch.setattr(joint, "_ATTEMPTS", 1)
    with pytest.warns(CheckFailedWarning, match="joint posterior"):
        estimate(two_rounds(), "exact", ONE_GROUP, specificity="98/100")


def test_with_no_method_the_posterior_is_exact_and_nothing_is_trained():
    result = selection.prevalence(people(), outcome="result", margins=MARGINS, jobs=1, check=False)
    assert result.estimates == estimate(people(), "exact").estimates
    assert (result.method, result.details["network"]) == ("exact", None)
    assert {"calibrated", "typicality", "distance_from_exact"} < set(result.checks)
    for option in ({"epochs": 3}, {"network": "a.npz"}, {"check": True}, {"jobs": 2}):
        assert prevalence_method("auto", option) == "neural"


@pytest.mark.parametrize("level", [0.1, 0.95])
@pytest.mark.parametrize("validation", ["60/60", "59/60", 0.99])
def test_a_bootstrap_interval_holds_its_estimate(level, validation):
    options = {"sensitivity": "20/20", "specificity": validation, "level": level}
    found = estimate(one_cell(5500, 110_000), "raking", ONE_GROUP, **options).estimates[
        "prevalence"
    ]
    assert found.lower <= found.estimate <= found.upper


def test_a_perfect_validation_leaves_room_for_a_perfect_test():
    """Half the resamples take it as perfect, so the upper limit is their 95% point."""
    options = {"specificity": "60/60", "bootstrap": 4000}
    found = estimate(one_cell(5500, 110_000), "raking", ONE_GROUP, **options).estimates[
        "prevalence"
    ]
    error = np.sqrt(0.05 * 0.95 / 110_000)
    assert found.upper == pytest.approx(0.05 + 1.645 * error, abs=0.25 * error)


def test_raked_groups_are_weighted_means_and_add_up():
    rows = people(no_age=0, untested=0)
    found = estimate(rows, by="age,size,age:size", bootstrap=20).estimates
    for (age, size), rate in rows.groupby(["age", "size"])["result"].mean().items():
        assert found[f"prevalence.age={age},size={size}"].estimate == pytest.approx(rate)
    for _, part in MARGINS.groupby("variable"):
        own = [found[f"prevalence.{x}={y}"].estimate for x, y in part.to_numpy()[:, :2]]
        assert part["share"] @ np.array(own) == pytest.approx(found["prevalence"].estimate)
    with pytest.raises(InputError, match="--by names 'sex'"):
        estimate(rows, by="sex")


def test_a_prior_on_the_missing_removes_their_bias():
    rng = np.random.default_rng(2)
    rows = people(40_000, untested=0, no_age=0)
    truth = estimate(rows, bootstrap=20).estimates["prevalence"].estimate
    gone = rng.random(len(rows)) < expit(-1 + np.log(3) * rows["result"])
    rows["result"] = rows["result"].mask(gone)
    blind, aware = (
        estimate(rows, "exact", draws=500, missing_odds_ratio=ratio).estimates["prevalence"]
        for ratio in (1, 3)
    )
    assert abs(aware.estimate - truth) < 3 * aware.sd
    assert truth - blind.estimate > 10 * blind.sd


def test_many_covariates_with_many_gaps():
    rng, names = np.random.default_rng(3), [f"v{index}" for index in range(9)]
    rows = pd.DataFrame(rng.choice(["a", "b", "c", "d"], (600, 9)), columns=names)
    rows.iloc[:3] = None
    rows["result"] = rng.random(600) < 0.1
    margins = pd.DataFrame([(x, y, 0.25) for x in names for y in "abcd"], columns=MARGINS.columns)
    result = estimate(rows, "exact", margins, draws=200)
    found = result.estimates["prevalence"]
    assert result.checks["passed"]
    assert abs(found.estimate - rows["result"].mean()) < found.sd


def test_the_synthetic_preset_says_so_and_is_recovered():
    result = selection.prevalence("munich", "exact", draws=500)
    assert "synthetic_data" in codes(result)
    assert [each["sampled"] for each in result.data["rounds"]] == [5577] * 5
    for name, found in result.estimates.items():
        assert abs(found.estimate - result.details["truth"][name]) < 3.3 * found.sd
    assert abs(np.corrcoef(list(result.draws.values())) - np.eye(5)).max() < 4 / 500**0.5


def _interacting():
    rows = people(4000, no_age=0)
    odd = (rows["age"] == "80+") & (rows["size"] == "1") & (np.arange(4000) % 3 == 0)
    return rows.assign(result=rows["result"].mask(odd, 1))


@pytest.mark.parametrize(
    ("sample", "method", "options", "expected"),
    [
        (people(), "exact", {}, set()),
        (people(), "raking", {}, set()),
        (people(intercept=0.5), "exact", {}, {"prior_conflict"}),
        (people(intercept=0.5), "exact", {"intercept_mean": 0}, set()),
        (people(3000), "exact", {"effect_sd": 0.05}, {"prior_conflict"}),
        (_interacting(), "exact", {"effect_sd": 2}, {"poor_fit"}),
        (people(untested=0.4), "raking", {}, {"many_outcomes_missing"}),
        (people(untested=0.4), "exact", {"missing_odds_sd": 0.5}, set()),
        (people(no_age=0.3), "raking", {}, {"many_covariates_missing"}),
        (people(intercept=-5), "raking", {}, {"few_events"}),
        (people(), "unadjusted", {"specificity": 0.7}, {"beyond_test_accuracy"}),
        (
            people(ages=(0.9, 0.005, 0.095), no_age=0, untested=0),
            "raking",
            {"margins": MARGINS[:3]},
            {"uneven_weights", "resamples_failed"},
        ),
    ],
)
def test_warnings(sample, method, options, expected):
    assert codes(estimate(sample, method, **options)) == expected
