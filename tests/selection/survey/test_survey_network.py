"""The network: calibrated, near the exact posterior, reused by later rounds, and checked."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy.special import logit
from surveys import MARGINS, UNCERTAIN, codes, estimate, people, quick_compiling

from darkfigure import CheckFailedWarning, InputError, neural
from darkfigure.selection.survey import synthetic
from darkfigure.selection.survey.model import PrevalenceModel, context_of

STORED = neural.Network.load(Path(__file__).parents[2] / "stored" / "prevalence-1.npz")


@quick_compiling()
def test_a_short_training_on_the_schools(schools, tmp_path):
    frame, margins = schools
    options = {"outcome": "missed_target", "network": tmp_path, "epochs": 2, "simulations": 1024}
    first, second = (
        estimate(frame[frame[name] == 1], "neural", margins, **options)
        for name in ("in_strat", "in_srs")
    )
    # The reference posteriors are from reference/epidemic-selection.json.
    for result, mean, sd in ((first, 0.20082, 0.02704), (second, 0.17769, 0.02565)):
        found = result.estimates["prevalence"]
        assert result.checks["passed"]
        assert (found.mean, found.sd) == pytest.approx((mean, sd), abs=0.2 * sd)
        assert found.lower < frame["missed_target"].mean() < found.upper
    (saved,) = tmp_path.iterdir()
    assert f"was read from {saved.name}" in " ".join(second.details["remarks"])


def test_it_is_calibrated_and_would_not_be_if_missingness_were_otherwise():
    model = PrevalenceModel.from_description(STORED.model)
    calibration = neural.check(STORED, model, simulations=500, draws=100, classifier=False)
    assert calibration.passed
    assert calibration.quantities["prevalence"]["contraction"] > 0.8
    priors = model.design.priors._replace(missing_odds_ratio=6)
    model.prior = PrevalenceModel(replace(model.design, priors=priors)).prior
    assert not neural.check(STORED, model, simulations=500, draws=100, classifier=False).passed


@pytest.mark.parametrize(
    "rows",
    [
        people(60, untested=0, no_age=0),
        people(1500, seed=1, untested=0.5, ages=(0.1, 0.2, 0.7)),
        people(20_000, seed=2, no_age=0.3, intercept=-1.5),
    ],
)
def test_later_rounds_reuse_it(rows):
    retyped = MARGINS.replace({"0-9": "0 to 9", "age": "Age"})[::-1]
    found = estimate(rows, "neural", retyped, network=STORED, **UNCERTAIN)
    exact = estimate(rows, "exact", seed=1, **UNCERTAIN).estimates["prevalence"]
    assert found.checks["passed"]
    assert found.estimates["prevalence"][:3] == pytest.approx(exact[:3], abs=0.4 * exact.sd)


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ({"margins": MARGINS[:3]}, "variables"),
        ({"margins": MARGINS.assign(share=[0.2, 0.5, 0.3, 0.61, 0.39])}, "shares of size"),
        ({"margins": MARGINS.assign(reference=[1, 0, 0, 1, 0])}, "reference of age"),
        ({"sensitivity": 0.85}, "sensitivity"),
        ({"intercept_mean": -2}, "intercept_mean"),
        ({"missing_odds_sd": None}, "missing_odds_sd"),
    ],
)
def test_it_refuses_another_design(change, named):
    with pytest.raises(InputError, match=f"another design.*{named}"):
        estimate(people(), "neural", network=STORED, **UNCERTAIN | change)


def test_it_refuses_other_levels():
    rows, margins = (frame.replace({"3-4": "2+"}) for frame in (people(), MARGINS))
    with pytest.raises(InputError, match="levels of size"):
        estimate(rows, "neural", margins, network=STORED, **UNCERTAIN)


@pytest.mark.parametrize(("shift", "scale"), [(0.5, 1), (0, 0.7), (0, 1.4)])
def test_the_likelihood_catches_a_wrong_network(shift, scale):
    weights = dict(STORED.weights)
    weights["target.mean"] = weights["target.mean"] + shift
    weights["target.sd"] = weights["target.sd"] * scale
    with pytest.warns(CheckFailedWarning, match="does not confirm"):
        result = estimate(people(), "neural", network=replace(STORED, weights=weights), **UNCERTAIN)
    assert result.checks["passed"] is False


def test_it_says_what_it_could_not_honour():
    rows = people(600, no_age=0.6)
    result = estimate(rows, "neural", network=STORED, epochs=3, **UNCERTAIN)
    assert {"outside_network_range", "option_ignored"} <= codes(result)


def test_the_anchor_fits_cohorts_drawn_from_one_population():
    """The preset subsamples at random, so raking has an error that the model leaves out."""
    cells, counts, truth = synthetic.simulate(synthetic.DESIGN, np.random.default_rng(0), 600, 0.36)
    weights = cells.rake(counts.tested + counts.untested).weights
    context = context_of(cells, counts.tested, counts.untested, weights)
    centre, sd = PrevalenceModel(synthetic.DESIGN).anchor(counts.positive, context)
    scores = (logit(truth) - centre) / sd
    assert counts.untested.sum() / 600 / 5577 == pytest.approx(0.36, abs=0.002)
    assert scores.mean() == pytest.approx(0, abs=4 / 600**0.5)
    assert scores.std() == pytest.approx(1, abs=4 / 1200**0.5)
