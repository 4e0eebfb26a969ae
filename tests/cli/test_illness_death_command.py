import shutil
from pathlib import Path

import pytest
from cohorts import cohort_frame

STORED = Path(__file__).parents[1] / "stored" / "illness-death-1.npz"
COMMAND = ("selection", "illness-death")


@pytest.fixture(autouse=True)
def _folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    cohort_frame().to_csv("cohort.csv", index=False)


def test_text_and_files(darkfigure):
    options = (
        "--covariates",
        "smoker",
        "--method",
        "weibull",
        "-o",
        "fit.csv",
        "--plot",
        "fit.svg",
    )
    outcome = darkfigure(*COMMAND, "cohort.csv", *options)
    assert outcome.status == 0
    assert "400 people" in outcome.words
    assert "in age, with delayed entry" in outcome.words
    assert "beta_12.smoker" in Path("fit.csv").read_text(encoding="utf-8")
    assert "<svg" in Path("fit.svg").read_text(encoding="utf-8")


def test_a_saved_network_is_reused_and_can_be_checked(darkfigure):
    shutil.copy(STORED, "net.npz")
    options = ("--covariates", "smoker,weight", "--network", "net.npz", "--json")
    printed = darkfigure(*COMMAND, "cohort.csv", *options).json
    assert (printed["method"], printed["checks"]["passed"]) == ("neural", True)
    assert len(printed["details"]["cumulative_hazards"]["01"]["upper"]) == 61
    checked = darkfigure("check", "net.npz", "--simulations", 100, "--no-classifier", "--json").json
    assert checked["passed"]
    assert checked["quantities"]["beta_01.smoker"]["contraction"] > 0.7


def test_the_preset_is_labelled(darkfigure):
    outcome = darkfigure(*COMMAND, "framingham", "--method", "weibull", "--json")
    assert outcome.json["data"]["synthetic"]
    assert outcome.json["settings"]["covariates"] == ["male", "age_z"]
    assert "synthetic" in outcome.err


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (("--method", "bayes"), "no method 'bayes'"),
        (("--visits", "3,x"), "--visits must be numbers"),
        (("--method", "splines", "--smoothing", "1,2"), "three positive"),
        (("-o", "cohort.csv"), "is an input"),
    ],
)
def test_bad_options(darkfigure, options, message):
    outcome = darkfigure(*COMMAND, "cohort.csv", *options)
    assert (outcome.status, outcome.out) == (2, "")
    assert message in outcome.err
