"""What the default does where no network will serve, and the priors that users set."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from scipy import stats

from darkfigure import NotEstimableError, epidemic
from darkfigure.epidemic import quadrature
from darkfigure.epidemic.two_level.likelihood import Groups, Likelihood
from darkfigure.epidemic.two_level.posterior import _chance_of_cases

RATES = ("lambda_global", "lambda_local")


def frame_of(*rows):
    return pd.DataFrame(rows, columns=["size", "infected", "households"])


def codes(result):
    return [notice.code for notice in result.warnings]


def assert_near(found, mean, sd, shift=0.15, spread=0.1):
    assert found.mean == pytest.approx(mean, abs=shift * sd)
    assert found.sd == pytest.approx(sd, rel=spread)


@pytest.mark.parametrize(
    ("infected", "options", "used"),
    [
        (5, {"population": 8}, "exact"),
        (30, {"population": 120, "period_variance": 11}, "exact"),
        (30, {"population": 120, "prior_r0": "2,1"}, "exact"),
        (12, {"population": 150, "sampled": 40}, "exact"),
        (900, {"population": 2_000_000, "period_variance": 0}, "limit"),
        (400, {"population": 80_000, "sampled": 1000}, "limit"),
    ],
)
def test_a_final_size_falls_back_and_says_so(infected, options, used):
    result = epidemic.final_size(infected, **options)
    assert (result.computed_by, result.checks["passed"]) == (used, True)
    assert codes(result) == ["fell_back"]


@pytest.mark.parametrize(
    ("infected", "people", "sampled", "variance"),
    [(350, 1500, None, 1), (300, 300, None, 0), (300, 10**6, None, 4), (90, 2000, 300, 1)],
)
def test_the_limit_agrees_with_the_exact_posterior(infected, people, sampled, variance):
    given = {"population": people, "sampled": sampled, "period_variance": variance}
    exact, limit = (
        epidemic.final_size(infected, x, **given).estimates["r0"] for x in ("exact", "limit")
    )
    assert_near(limit, *exact[3:], shift=0.05, spread=0.04)


def test_a_city_follows_the_central_limit_theorem():
    attack, people = 0.5, 8_000_000
    rate = -np.log1p(-attack) / attack
    sd = np.sqrt((1 + rate**2 * (1 - attack)) / (people * attack * (1 - attack)))
    found = epidemic.final_size(4_000_000, population=people).estimates["r0"]
    assert_near(found, rate, sd, shift=0.04, spread=0.03)


@pytest.mark.parametrize(("mean", "sd"), [(2, 0.5), (10, 30), (50, 1), (0.01, 0.01)])
def test_a_prior_is_conjugate_for_one_case(mean, sd):
    """With constant periods the likelihood is exp(-r0 (N - 1) / N)."""
    exact = stats.gamma((mean / sd) ** 2, scale=1 / (mean / sd**2 + 0.98))
    found = epidemic.final_size(1, population=50, period_variance=0, prior_r0=(mean, sd))
    assert_near(found.estimates["r0"], exact.mean(), exact.std(), shift=0.01, spread=0.01)


def test_every_method_obeys_the_prior():
    given = {"population": 400, "prior_r0": (1, 0.1)}
    exact = epidemic.final_size(200, "exact", **given).estimates["r0"]
    assert exact.mean < 1.25
    assert_near(epidemic.final_size(200, "limit", **given).estimates["r0"], *exact[3:], shift=0.05)
    given = {"population": 20, "prior_r0": (3, 1)}
    exact = epidemic.final_size(7, "exact", **given).estimates["r0"]
    assert_near(epidemic.final_size(7, "abc", **given).estimates["r0"], *exact[3:])


@settings(max_examples=40)
@given(st.floats(0.4, 8.5), st.floats(0, 1), st.floats(-5, 0.5), st.sampled_from([0, 1, 30]))
@example(2, 0, -2, 0)
@example(2, 0, -0.69, 0)
@example(2, 0, -1.69, 1)
def test_no_final_size_is_a_dead_end(log_people, share, log_fraction, variance):
    people = int(10**log_people)
    sampled = int(np.clip(people * 10**log_fraction, 1, people))
    given = {"population": people, "sampled": sampled, "period_variance": variance, "draws": 400}
    result = epidemic.final_size(max(round(share * sampled), 1), **given)
    assert result.checks["passed"]
    assert 0 < result.estimates["r0"].lower < result.estimates["r0"].upper < 40


def test_the_chance_of_a_small_outbreak_by_simulation():
    n, given = 200_000, {"structure": [1, 1, 1], "period_variance": 0.5}
    towns = epidemic.simulate_households(1.3, 0.6, n=n, **given)
    seen = towns.pivot(index="outbreak", columns="size", values="infected").value_counts()
    expected = []
    for cases in seen.index:
        sizes, cases = np.arange(1, 4), np.array(cases)
        chance = _chance_of_cases(sizes, cases, 6, np.array([1.3]), np.array([0.6]), 0.5)[0]
        expected.append(n * chance / 6 * stats.binom.pmf(cases, sizes, 0.5).prod() * 2**6)
    assert stats.chisquare(seen, expected).pvalue > 0.001


def test_a_few_households_get_the_exact_posterior():
    """The reference is an exact rejection sampler's (epidemic-selection.json)."""
    rows = (1, 0, 1), (1, 1, 1), (2, 0, 1), (2, 1, 1), (2, 2, 1), (3, 2, 1), (3, 3, 1)
    result = epidemic.households(frame_of(*rows))
    assert (result.computed_by, codes(result)) == ("exact", ["fell_back"])
    assert_near(result.estimates["lambda_global"], 1.1304, 0.4935, shift=0.03, spread=0.02)
    assert_near(result.estimates["lambda_local"], 0.543, 0.3749, shift=0.03, spread=0.02)
    with pytest.raises(NotEstimableError, match="--method independent"):
        epidemic.households("seattle-a", "exact")


def test_independent_households_are_near_the_exact_sampler():
    found = epidemic.households("seattle-a", "independent").estimates
    assert_near(found["lambda_global"], 1.1475, 0.1539)
    assert_near(found["lambda_local"], 0.373, 0.1269)


def test_people_who_live_alone_mix_homogeneously():
    given = {"period_variance": 2, "prior_global": (1.2, 0.2)}
    found = epidemic.households(frame_of((1, 0, 200), (1, 1, 200)), **given).estimates
    exact = epidemic.final_size(
        200, "exact", population=400, period_variance=2, prior_r0=(1.2, 0.2)
    )
    assert_near(found["lambda_global"], *exact.estimates["r0"][3:], shift=0.05, spread=0.04)


@pytest.mark.parametrize("copies", [1, 100])
def test_near_saturation_the_answer_is_that_of_a_fine_grid(copies):
    cells = np.array([(7, 5, 3 * copies), (7, 6, 20 * copies), (7, 7, 97 * copies)])
    result = epidemic.households(frame_of(*cells), enrolled="all")
    assert (result.computed_by, result.checks["passed"]) == ("independent", True)
    assert "near_saturation" in codes(result)
    between, within = np.linspace(0.002, 9, 1500), np.linspace(0.0005, 0.8, 800)
    attack = cells[:, 1] @ cells[:, 2] / (7 * cells[:, 2].sum())
    at = Likelihood(Groups.of_cells(cells[:, 0], 0 * cells[:, 0], *cells[:, 1:].T), 0).given(within)
    logs = at(np.tile(between * attack, (len(within), 1))) - between - within[:, None]
    weights = np.exp(logs - logs.max())
    for name, rates, axis in zip(RATES, (between, within), (0, 1), strict=True):
        mean = np.average(rates, weights=weights.sum(axis))
        sd = np.sqrt(np.average((rates - mean) ** 2, weights=weights.sum(axis)))
        assert_near(result.estimates[name], mean, sd)


def test_many_large_households_find_the_truth():
    structure = [6000] * 5 + [0] * 9 + [20]
    towns = epidemic.simulate_households(2.0, 0.2, structure=structure, period_variance=2, n=20)
    largest = (towns["infected"] * towns["households"]).groupby(towns["outbreak"]).sum().idxmax()
    result = epidemic.households(towns, outbreak=largest, period_variance=2)
    assert result.computed_by == "independent"
    for name, truth in zip(RATES, (2.0, 0.2), strict=True):
        assert result.estimates[name].mean == pytest.approx(
            truth, abs=4 * result.estimates[name].sd
        )


@settings(max_examples=40)
@given(
    st.lists(
        st.tuples(st.integers(1, 20), st.floats(0, 1), st.floats(0, 4)), min_size=1, max_size=4
    ),
    st.sampled_from([0, 1, 8]),
)
def test_no_table_is_a_dead_end(cells, variance):
    rows = [(size, round(size * share), int(10**logs)) for size, share, logs in cells]
    frame = frame_of(*rows, (2, 1, 1))
    result = epidemic.households(frame, enrolled="all", period_variance=variance, draws=400)
    assert result.checks["passed"]
    assert all(0 <= each.lower <= each.upper < 100 for each in result.estimates.values())


def test_the_quadrature_follows_a_thin_ridge_and_flags_what_it_cannot_resolve():
    def ridge(outer):
        outer = outer[:, None]
        return lambda inner: -(outer**2) / 0.5 - (inner - outer**2) ** 2 / 2e-8

    rng = np.random.default_rng(0)
    sample = quadrature.sample_two(ridge, (-25, 7), (-25, 25), rng, 4000)
    assert sample.draws[0].std() == pytest.approx(0.5, rel=0.01)
    assert np.median(np.abs(sample.draws[1] - sample.draws[0] ** 2)) < 0.002
    assert quadrature.verdict(sample.error)["checks"]["passed"]
    rough = quadrature.sample_one(lambda x: 30 * rng.standard_normal(x.shape), (-3, 3), rng, 4000)
    assert not quadrature.verdict(rough.error)["checks"]["passed"]
