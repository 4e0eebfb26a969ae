"""The homogeneous model, against Ball's system in 300 to 600 digits (epidemic-selection.json)."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from darkfigure import CheckFailedWarning, InputError, NotEstimableError, Result, epidemic, neural
from darkfigure.epidemic.homogeneous.model import FinalSize
from darkfigure.epidemic.networks import network_for

# Cases, people, period variance; the posterior's mean and sd, and the prior chance of the data.
REFERENCE = [
    (25, 100, 0, 1.1319, 0.2266, 0.0012995),
    (25, 100, 1, 1.1582, 0.3244, 0.0010568),
    (25, 100, 10, 1.2709, 0.7167, 0.00064324),
    (50, 100, 0, 1.3959, 0.1994, 0.0014203),
    (50, 100, 1, 1.4049, 0.2803, 0.00087498),
    (50, 100, 10, 1.452, 0.6231, 0.00032451),
    (75, 100, 0, 1.8515, 0.2277, 0.0032091),
    (75, 100, 1, 1.8587, 0.3099, 0.0018748),
    (75, 100, 10, 1.8325, 0.6403, 0.00041465),
    (5, 100, 1, 0.9696, 0.5735, 0.01574),
    (80, 100, 1, 2.0147, 0.3294, 0.0023095),
    (30, 120, 1, 1.1594, 0.2971, 0.00077651),
    (240, 300, 1, 2.0125, 0.1928, 0.00081648),
    (350, 1500, 1, 1.1428, 0.0864, 1.9099e-05),
]


def r0(infected, people, variance, method="auto", **options):
    given = {"population": people, "period_variance": variance, **options}
    return epidemic.final_size(infected, method, **given).estimates["r0"]


def assert_close(found, mean, sd):
    assert found.mean == pytest.approx(mean, rel=0.02)
    assert found.sd == pytest.approx(sd, rel=0.05)


@pytest.mark.parametrize(("infected", "people", "variance", "mean", "sd", "evidence"), REFERENCE)
def test_the_reference_cases(infected, people, variance, mean, sd, evidence):
    exact = epidemic.final_size(infected, "exact", population=people, period_variance=variance)
    assert exact.estimates["r0"][3:] == pytest.approx((mean, sd), abs=1e-4)
    assert exact.details["evidence"] == pytest.approx(evidence, rel=1e-4)
    assert exact.draws["r0"].mean() == pytest.approx(mean, rel=1e-3)
    for method in ("auto", "neural"):
        assert_close(r0(infected, people, variance, method), mean, sd)


@pytest.mark.parametrize("variance", [0, 1, 10])
@pytest.mark.parametrize(
    ("infected", "people"), [(1, 10), (10, 10), (2, 100_000), (120, 100_000), (59, 60), (150, 150)]
)
def test_the_corners_of_the_range(infected, people, variance):
    result = epidemic.final_size(infected, population=people, period_variance=variance)
    assert result.checks["passed"]
    assert_close(result.estimates["r0"], *r0(infected, people, variance, "exact")[3:])


@pytest.mark.parametrize("variance", [0, 10])
def test_a_large_outbreak_follows_the_central_limit_theorem(variance):
    attack, people = 0.4, 100_000
    rate = -np.log1p(-attack) / attack
    sd = np.sqrt((1 + rate**2 * variance * (1 - attack)) / (people * attack * (1 - attack)))
    found = r0(40_000, people, variance)
    assert found.mean == pytest.approx(rate, abs=0.1 * sd)
    assert found.sd == pytest.approx(sd, rel=0.05)


@pytest.mark.parametrize(("shift", "stretch"), [(0.5, 1), (0, 0.3), (0, 5)])
def test_the_weights_flag_a_wrong_network(shift, stretch, monkeypatch):
    right = FinalSize.anchor

    def wrong(*given):
        centre, sd = right(*given)
        return centre + shift, sd * stretch

    monkeypatch.setattr(FinalSize, "anchor", wrong)
    with pytest.warns(CheckFailedWarning, match="does not confirm"):
        epidemic.final_size(20, population=80)


def test_one_case_in_closed_form():
    """With constant periods, the posterior is exponential with the rate 1 + (N - 1) / N."""
    found = r0(1, 50, 0, "exact", level=0.8)
    assert found == pytest.approx(np.array([*-np.log([0.5, 0.9, 0.1]), 1, 1]) / 1.98, rel=1e-4)


@settings(max_examples=40)
@given(st.integers(10, 100_000), st.floats(0, 1), st.floats(0, 10))
def test_every_outbreak_in_the_range_gets_a_checked_answer(people, share, variance):
    options = {"population": people, "period_variance": variance, "draws": 200}
    result = epidemic.final_size(max(round(share * people), 1), **options)
    assert result.checks["passed"]
    assert 0 < result.estimates["r0"].lower < result.estimates["r0"].upper < 40


@pytest.mark.parametrize(
    "model",
    [FinalSize(), FinalSize((10, 30)), FinalSize((20_000, 100_000), (10, 10))],
    ids=["whole", "small", "large"],
)
def test_the_shipped_network_is_calibrated(model):
    network = network_for("final-size", None)
    assert neural.check(network, model, simulations=500, draws=100, classifier=False).passed


@pytest.mark.parametrize("sampled", [None, 12])
def test_abc_agrees_with_exact(sampled):
    exact, found = (r0(7, 30, 0.5, method, sampled=sampled) for method in ("exact", "abc"))
    assert found.mean == pytest.approx(exact.mean, abs=4 * exact.sd / np.sqrt(1000))
    assert found.sd == pytest.approx(exact.sd, rel=0.13)


def test_abc_tells_of_its_tolerance():
    def run(**options):
        return epidemic.final_size("abakaliki", "abc", **{"simulations": 100_000, **options})

    chosen = run(draws=300)
    assert chosen.details["tolerance"] in (1, 2, 3)
    assert [notice.code for notice in chosen.warnings] == ["abc_tolerance"]
    assert len(chosen.draws["r0"]) == 300
    assert [notice.code for notice in run(tolerance=0).warnings] == ["few_draws"]
    with pytest.raises(NotEstimableError, match="give --tolerance"):
        run(tolerance=0, simulations=5000)
    with pytest.warns(CheckFailedWarning, match="never spread"):
        run(tolerance=40)


def test_the_prediction_follows_the_exact_law(tmp_path):
    result = epidemic.final_size(1, "exact", population=50, period_variance=0)
    result.save(tmp_path / "result.json")
    check = epidemic.predictive_check(Result.load(tmp_path / "result.json"))
    assert (check.replicates == 1).mean() == pytest.approx(1.98 / 2.96, abs=0.02)
    assert check.summary()["observed"].tolist() == [1]


@pytest.mark.parametrize(
    ("infected", "options", "message"),
    [
        (130, {"population": 120}, "more than the 120 people"),
        (0, {"population": 120}, "no case"),
        (2.5, {"population": 120}, "whole number"),
        (3, {}, "Give both"),
        ("lagos", {}, "is bundled"),
        ("abakaliki", {"population": 99}, "own counts"),
        (3, {"population": 20, "sampled": 30}, "--sampled is 30"),
        (3, {"population": 20, "period_variance": -1}, "--period-variance must"),
        (3, {"population": 9, "method": "neural"}, "epidemic train final-size --population 9 "),
        (3, {"population": 50, "sampled": 10, "method": "neural"}, "--sampled-fraction 0.2"),
        (3, {"population": 50, "prior_r0": 2, "method": "neural"}, "only Exp.1. priors. Leave out"),
        (3, {"population": 50, "prior_r0": "2;1"}, "a mean and an sd such as"),
        (3, {"population": 50, "prior_r0": (1, 100)}, "times the mean"),
    ],
)
def test_bad_input(infected, options, message):
    with pytest.raises(InputError, match=message):
        epidemic.final_size(infected, **options)


def test_exact_refuses_what_would_take_too_long():
    with pytest.raises(NotEstimableError, match="up to 2,000 cases"):
        r0(3000, 5000, 0, "exact")
