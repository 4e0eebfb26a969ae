import io
import json
import re

import numpy as np
import pytest

from darkfigure import selection
from darkfigure.cli.app import run
from darkfigure.errors import CheckFailedWarning, InputError
from darkfigure.inference.result import Result
from darkfigure.selection.transmission import mcmc, predictive
from darkfigure.selection.transmission.design import Design
from darkfigure.selection.transmission.model import synthetic_cohorts
from darkfigure.selection.transmission.parameters import NAMES, as_rates, secondary_attack_risks
from darkfigure.selection.transmission.reading import read_study
from darkfigure.selection.transmission.settings import NEVER
from darkfigure.selection.transmission.warnings import about_fit


@pytest.fixture(scope="module")
def frame():
    return selection.simulate_households("omicron", selection="child")


def command(*arguments):
    with pytest.raises(SystemExit) as stop:
        run(["selection", "households", *map(str, arguments)])
    return stop.value.code or 0


def test_the_command_with_mcmc(frame, tmp_path, capsys):
    frame.head(frame.household.le("synthetic-015").sum()).to_csv(tmp_path / "a.csv", index=False)
    files = ["-o", tmp_path / "a.json", "--plot-fit", tmp_path / "fit.png"]
    assert command(tmp_path / "a.csv", "--selection", "child", "--method", "mcmc", *files) == 0
    words = " ".join(capsys.readouterr().out.split())
    assert "preset omicron, which the column variant names" in words
    assert "Attack rate, 0-5" in words
    stored = json.loads((tmp_path / "a.json").read_text())
    assert tuple(stored["estimates"])[: len(NAMES)] == NAMES
    beta, risk = (stored["estimates"][name] for name in ("beta", "secondary_attack_risk"))
    assert risk["upper"] == pytest.approx(1 - np.exp(-beta["upper"]))
    assert stored["checks"]["passed"]
    assert stored["checks"]["ess"] >= 400
    assert "selection_ignored" in [warning["code"] for warning in stored["warnings"]]
    assert (tmp_path / "fit.png").stat().st_size > 5000
    result = Result.load(tmp_path / "a.json")
    (axes,) = selection.plot_attack_rates(result).axes
    assert [each.get_text().split("\n")[-1] for each in axes.get_xticklabels()] == re.findall(
        r"\), (p = [\d.]*\d)", words
    )
    scales = {each.get_title("left"): each.get_xscale() for each in result.plot().axes}
    assert (scales["sus_child"], scales["delta"]) == ("log", "linear")
    (observed,) = (line for line in axes.lines if line.get_label() == "observed")
    assert observed.get_ydata()[-1] == stored["details"]["attack_rates"]["all"]["observed"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--selection", "infant"], "--selection must be random or child or adult"),
        (["--selection", "child", "--settings", "alpha"], "write --preset alpha"),
    ],
)
def test_bad_options(arguments, message, capsys):
    assert command("omicron", *arguments) == 2
    assert message in " ".join(capsys.readouterr().err.split())


def test_chains_that_are_too_short_fail_the_check(monkeypatch):
    monkeypatch.setattr(mcmc, "_FIRST_SWEEPS", 25)
    monkeypatch.setattr(mcmc, "_MAX_DOUBLINGS", 1)
    with pytest.warns(CheckFailedWarning, match="not converged"):
        result = selection.households("omicron", "mcmc", selection="random", draws=100)
    assert (result.checks["passed"], result.settings["sweeps"]) == (False, 50)
    assert result.data["synthetic"]


@pytest.mark.filterwarnings("ignore::darkfigure.CheckFailedWarning")
def test_random_inclusion_is_not_warned_of_for_home_visits(monkeypatch):
    monkeypatch.setattr(mcmc, "_FIRST_SWEEPS", 25)
    monkeypatch.setattr(mcmc, "_MAX_DOUBLINGS", 0)
    text = (
        "household,member,age,visit1_day,pcr1,onset_day,diary_end_day\n1,0,8,1,1,0,7\n1,1,44,1,0,,7"
    )
    for scheme in ("random", "child"):
        result = selection.households(io.StringIO(text), "mcmc", selection=scheme, draws=100)
        assert ("selection_ignored" in dict(result.warnings)) == (scheme == "child")


def test_the_risk_to_a_housemate_is_that_of_the_simulator():
    """The first case is the only source when the third and fourth members cannot be infected."""
    settings = {**synthetic_cohorts()[0].settings, "asymptomatic": 0, "background_hazard": 0}
    household = ((1, 0, 90), (3, 0, 90), (0, 0, 90), (0, 0, 90))
    truth = dict.fromkeys(NAMES, 1) | {"beta": 0.3, "delta": 1, "sus_child": 2, "sus_infant": 0}
    truth = {name: np.full(20_000, value, float) for name, value in truth.items()}
    design = Design(settings, (household,), "random")
    infected, _ = design.population(np.random.default_rng(0), as_rates(truth))
    child = infected[infected[:, 1] == infected.min(axis=1), 0] != NEVER
    expected = secondary_attack_risks(truth)["secondary_attack_risk.child"][0]
    assert child.mean() == pytest.approx(expected, abs=4 * 0.5 / len(child) ** 0.5)


def test_inclusion_through_a_child_makes_the_first_infected_younger():
    """With no spread at all, the first infected must be the one who was included."""
    cohort = synthetic_cohorts()[1]
    cohort = cohort._replace(settings={**cohort.settings, "background_hazard": 0})
    rates, rng = np.zeros((3, len(NAMES) + 1)), np.random.default_rng(0)
    assert (cohort.design("child").first_infected(rng, rates) < 3).all()
    assert (cohort.design("adult").first_infected(rng, rates) == 3).all()


def test_the_predictive_check_passes_the_truth_and_flags_a_wrong_posterior(frame):
    study, truth = read_study(frame, "child", None, {}), frame.attrs["parameters"]

    def warnings(**changes):
        draws = {name: np.array([value]) for name, value in (truth | changes).items()}
        rng = np.random.default_rng(0)
        figures = predictive.check_attack_rates(study.design, study.records, draws, 0.95, rng)
        return about_fit(figures)

    assert warnings() == []
    assert "0-5" in warnings(sus_infant=20)[0].message


def test_simulating_refuses_unknown_and_impossible_parameters():
    with pytest.raises(InputError, match="no parameter 'gamma'"):
        selection.simulate_households(parameters={"gamma": 1})
    with pytest.raises(InputError, match="beta must lie"):
        selection.simulate_households(parameters={"beta": 0})
