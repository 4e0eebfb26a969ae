"""Households enrolled because of a case, against enumeration, closed forms and simulation."""

import itertools

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from darkfigure import CheckFailedWarning, InputError, NotEstimableError, Result, epidemic
from darkfigure.epidemic.two_level.likelihood import Groups, Likelihood


def frame_of(*rows):
    names = ["size", "infected", "households", "index"]
    return pd.DataFrame(rows, columns=names[: len(rows[0])])


def codes(result):
    return [notice.code for notice in result.warnings]


def simulated(rng, sizes, index, risk, rate, variance):
    """Draw who would infect whom, and follow the links from the first cases."""
    n, members = len(sizes), np.arange(sizes.max())
    present = members < sizes[:, None]
    periods = (
        rng.gamma(1 / variance, variance, present.shape) if variance else np.ones(present.shape)
    )
    links = rng.exponential(size=(n, len(members), len(members))) < rate * periods[..., None]
    infected = present & ((members < index[:, None]) | (rng.random(present.shape) < risk))
    for _ in members:
        infected |= present & (links & infected[..., None]).any(axis=1)
    return infected.sum(axis=1)


@pytest.mark.parametrize("index", [0, 1, 2])
def test_the_chances_by_enumerating_every_graph(index):
    size, risk, rate = 4, 0.15, 0.4
    pairs, expected = list(itertools.combinations(range(size), 2)), np.zeros(size + 1)
    # With constant periods a link is tried in one direction at most, so it needs no direction.
    for links in itertools.product([0, 1], repeat=len(pairs)):
        for outside in itertools.product([0, 1], repeat=size - index):
            infected = {*range(index), *(index + np.flatnonzero(outside)).tolist()}
            for pair in list(itertools.compress(pairs, links)) * size:
                infected |= set(pair) if infected & set(pair) else set()
            chance = np.where(links, -np.expm1(-rate), np.exp(-rate)).prod()
            expected[len(infected)] += chance * np.where(outside, risk, 1 - risk).prod()
    if not index:
        expected = np.append(0, expected[1:] / expected[1:].sum())
    groups = Groups.of_cells(*np.array([[size], [index], [3], [1]]))
    likelihood = Likelihood(groups, 0, needs_a_case=not index)
    assert likelihood.chances(-np.log([1 - risk]), np.array([rate]))[0, 0] == pytest.approx(
        expected
    )
    assert likelihood(-np.log(1 - risk), rate) == pytest.approx(np.log(expected[3]))


def test_the_chances_with_gamma_periods_by_simulation():
    n, rng = 40_000, np.random.default_rng(0)
    cases = simulated(rng, np.full(n, 7), np.full(n, 2), 0.1, 0.2, 1.5)
    groups = Groups.of_cells(*np.array([[7], [2], [2], [1]]))
    chances = Likelihood(groups, 1.5).chances(-np.log([0.9]), np.array([0.2]))[0, 0]
    assert stats.chisquare(np.bincount(cases)[2:], n * chances[2:]).pvalue > 0.001


def test_pairs_have_a_beta_posterior_and_a_binomial_fit():
    pairs = frame_of((2, 1, 80), (2, 2, 20))
    beta = stats.beta(21, 81)
    found = epidemic.households(pairs, enrolled="index").estimates["secondary_attack_risk"]
    expected = *beta.ppf([0.5, 0.025, 0.975]), beta.mean(), beta.std()
    assert found == pytest.approx(expected, abs=2e-4)
    fit = epidemic.households(pairs, "mle", enrolled="index").estimates["secondary_attack_risk"]
    assert (fit.estimate, fit.sd) == pytest.approx((0.2, 0.04), abs=1e-5)
    for end in fit[1:3]:
        drop = stats.binom.logpmf(20, 100, 0.2) - stats.binom.logpmf(20, 100, end)
        assert 2 * drop == pytest.approx(stats.chi2.ppf(0.95, 1), abs=1e-4)
    known = epidemic.households(pairs, "mle", enrolled="index", community_risk=0.1)
    assert known.estimates["q_local"].estimate == pytest.approx(0.8 / 0.9, abs=1e-5)
    # An exponential prior of mean 1/4 on the rate is a Beta(4, 1) prior on q_local.
    informed = epidemic.households(pairs, enrolled="index", prior_local=0.25)
    assert informed.estimates["q_local"].mean == pytest.approx(84 / 105, abs=2e-4)


def study(rng, enrolled, risk, rate, n):
    sizes = rng.integers(2, 7, n)
    index = np.minimum(rng.choice([1, 1, 1, 2], n), sizes) * (enrolled == "index")
    cases = simulated(rng, sizes, index, risk, rate, 0.5)
    frame = pd.DataFrame({"size": sizes, "infected": cases, "index": index})[cases > 0]
    return frame.drop(columns=["index"] * (enrolled == "any"))


DESIGNS = [
    {"enrolled": "index"},
    {"enrolled": "index", "community_risk": "fit"},
    {"enrolled": "any"},
]


@pytest.mark.parametrize("design", DESIGNS, ids=["index", "index-fit", "any"])
def test_a_large_study_finds_the_truth(design, tmp_path):
    risk = 0.0 if design == DESIGNS[0] else 0.1
    frame = study(np.random.default_rng(1), design["enrolled"], risk, 0.25, 20_000)
    truth = {"secondary_attack_risk": 1 - 1.125**-2, "community_risk": risk}
    for method in ("mle", "auto"):
        result = epidemic.households(frame, method, period_variance=0.5, **design)
        assert codes(result) == []
        assert ("community_risk" in result.estimates) == bool(risk)
        for name in truth.keys() & result.estimates.keys():
            found = result.estimates[name]
            assert found.estimate == pytest.approx(truth[name], abs=4 * found.sd)
            assert found.upper - found.lower == pytest.approx(3.92 * found.sd, rel=0.05)
    result.save(tmp_path / "result.json")
    cells = epidemic.predictive_check(Result.load(tmp_path / "result.json")).summary()
    assert cells["observed"].sum() == len(frame) == pytest.approx(cells["mean"].sum())
    assert cells["observed"].between(cells["lower"], cells["upper"]).mean() > 0.85


@pytest.mark.parametrize("design", DESIGNS, ids=["index", "index-fit", "any"])
def test_the_posterior_is_calibrated(design):
    rng, ranks = np.random.default_rng(2), []
    for seed in range(60):
        pressure, rate = rng.exponential(size=2) * [design != DESIGNS[0], 1]
        frame = study(rng, design["enrolled"], -np.expm1(-pressure), rate, 40)
        if len(frame):
            given = {"period_variance": 0.5, "draws": 200, "seed": seed, **design}
            ranks.append((epidemic.households(frame, **given).draws["lambda_local"] < rate).mean())
    assert stats.kstest(ranks, "uniform").pvalue > 0.001


def test_infection_from_outside_is_noticed():
    frame = study(np.random.default_rng(3), "index", 0.2, 0.05, 2000)
    result = epidemic.households(frame, enrolled="index", period_variance=0.5)
    assert "community_infection" in codes(result)


@pytest.mark.parametrize("method", ["auto", "neural", "mle"])
def test_a_case_in_every_household_fails_the_check_until_the_design_is_given(method):
    frame = frame_of((3, 1, 30), (3, 2, 12), (3, 3, 5))
    with pytest.warns(CheckFailedWarning, match="--enrolled index"):
        result = epidemic.households(frame, method)
    assert "every_household_infected" in codes(result)
    assert epidemic.households(frame, method, enrolled="all").checks["passed"] is not False


def test_pairs_cannot_tell_the_two_risks_apart():
    pairs = frame_of((1, 1, 9), (2, 1, 80), (2, 2, 20))
    assert codes(epidemic.households(pairs, enrolled="any")) == ["rests_on_prior"]
    with pytest.raises(NotEstimableError, match="large enough"):
        epidemic.households(pairs, "mle", enrolled="any")
    with pytest.raises(NotEstimableError, match="nobody was at risk"):
        epidemic.households(frame_of((1, 1, 9, 1), (2, 2, 3, 2)), enrolled="index")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"enrolled": "index", "method": "abc"}, "cannot fit --enrolled index"),
        ({"enrolled": "any", "method": "neural"}, "cannot fit --enrolled any"),
        ({"enrolled": "any", "community_risk": 0.1}, "is for --enrolled index"),
        ({"enrolled": "index", "community_risk": 5}, "Write 2% as 0.02"),
        ({"enrolled": "index", "prior_global": 2}, "Add --community-risk fit"),
    ],
)
def test_options_that_do_not_go_together(options, message):
    with pytest.raises(InputError, match=message):
        epidemic.households(frame_of((3, 1, 30), (3, 2, 12)), **options)
