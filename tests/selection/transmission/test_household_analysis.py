import json

import numpy as np
import pytest

from darkfigure import selection
from darkfigure.cli.app import run
from darkfigure.errors import CheckFailedWarning, InputError
from darkfigure.inference.result import Result
from darkfigure.selection.transmission import estimation, predictive
from darkfigure.selection.transmission.parameters import NAMES
from darkfigure.selection.transmission.reading import read_study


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
    assert tuple(stored["estimates"]) == NAMES
    assert stored["checks"]["passed"]
    assert stored["checks"]["ess"] >= 400
    assert "selection_ignored" in [warning["code"] for warning in stored["warnings"]]
    assert (tmp_path / "fit.png").stat().st_size > 5000
    observed = selection.plot_attack_rates(Result.load(tmp_path / "a.json")).axes[0].lines[0]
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
    monkeypatch.setattr(estimation, "_FIRST_SWEEPS", 25)
    monkeypatch.setattr(estimation, "_MAX_DOUBLINGS", 1)
    with pytest.warns(CheckFailedWarning, match="not converged"):
        result = selection.households("omicron", "mcmc", selection="random", draws=100)
    assert (result.checks["passed"], result.settings["sweeps"]) == (False, 50)
    assert result.data["synthetic"]


def test_the_predictive_check_passes_the_truth_and_flags_a_wrong_posterior(frame):
    study, truth = read_study(frame, "child", None, {}), frame.attrs["parameters"]

    def warnings(**changes):
        draws = {name: np.array([value]) for name, value in (truth | changes).items()}
        rng = np.random.default_rng(0)
        figures = predictive.check_attack_rates(study.design, study.records, draws, 0.95, rng)
        return predictive.misfit(figures)

    assert warnings() == []
    assert "0-5" in warnings(sus_infant=20)[0].message


def test_simulating_refuses_unknown_and_impossible_parameters():
    with pytest.raises(InputError, match="no parameter 'gamma'"):
        selection.simulate_households(parameters={"gamma": 1})
    with pytest.raises(InputError, match="beta must lie"):
        selection.simulate_households(parameters={"beta": 0})
