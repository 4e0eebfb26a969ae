"""The framework, on a study that takes no time."""

import json
import sys
import types
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from darkfigure import InputError, studies
from darkfigure.cli.app import run as command_line
from darkfigure.studies import presenting, running
from darkfigure.studies.contract import Comparison, Outcome, Run, Study, Target, resized, spelled

CALLS, BREAKS_AT = [], []


class Size(NamedTuple):
    tasks: int = 4
    scales: tuple[float, ...] = (1.0,)
    shape: str = "long"


def draw(seed):
    if len(CALLS) in BREAKS_AT:
        raise KeyboardInterrupt
    CALLS.append(seed)
    return np.random.default_rng(seed).normal()


def conduct(run):
    values = run.map("Drawing", draw, [run.seed_for(index) for index in range(run.size.tasks)])
    table = pd.DataFrame({"label": "=1+1", "value": np.array(values) * sum(run.size.scales)})
    return Outcome(
        tables={run.size.shape: table},
        comparisons=[Comparison("Table 1", "mean", table["value"].mean(), np.nan, 0.5)],
        targets=[Target("Be lucky", "no", met=False)],
    )


STUDY = Study(
    title="A toy",
    sizes=dict.fromkeys(("tiny", "quick", "full"), Size()),
    conduct=conduct,
    limits={"shape": ("long", "wide")},
    takes_data=True,
)


@pytest.fixture(autouse=True)
def toy(monkeypatch, tmp_path):
    """Stand in for the selection studies, and work in an empty folder."""
    for name in running.GROUPS["selection"]:
        module = f"darkfigure.studies.{name.replace('-', '_')}"
        monkeypatch.setitem(sys.modules, module, types.SimpleNamespace(STUDY=STUDY))
    monkeypatch.chdir(tmp_path)
    CALLS.clear()
    BREAKS_AT.clear()


def reproduce(output="out", **options):
    return studies.reproduce("selection-prevalence", output, **options)


def command(capsys, *arguments):
    with pytest.raises(SystemExit) as stop:
        command_line(["reproduce", *arguments])
    return stop.value.code or 0, *capsys.readouterr()


def test_the_manifest_names_its_files_and_a_command_that_makes_them_again(tmp_path, capsys):
    manifest = reproduce(settings={"tasks": 3, "scales": [1, 2.5]}, seed=7)
    assert json.loads((tmp_path / "out/manifest.json").read_text()) == manifest
    assert {path.name for path in (tmp_path / "out").iterdir()} == {*manifest["files"], "work"}
    assert (tmp_path / "out/long.csv").read_text().count("'=1+1") == 3

    status, out, _ = command(capsys, *manifest["command"].split()[2:], "--json")
    again = json.loads(out, parse_constant=pytest.fail)
    assert (status, again["folder"]) == (0, "selection-prevalence-quick")
    assert again["comparisons"] == manifest["comparisons"]
    assert again["comparisons"] != reproduce("other", settings=again["settings"])["comparisons"]


def test_a_killed_run_resumes_on_other_workers_to_the_same_results():
    BREAKS_AT.append(3)
    with pytest.raises(KeyboardInterrupt):
        reproduce()
    BREAKS_AT.clear()
    with ThreadPoolExecutor(2) as executor:
        resumed = reproduce(scheduler=executor)
    assert len(CALLS) == len(set(CALLS)) == 4
    whole = reproduce("whole")
    assert resumed["comparisons"] == whole["comparisons"]
    assert (resumed["time"]["resumed"], whole["time"]["resumed"]) == (True, False)


def test_changed_options_are_refused_and_replacing_reuses_only_valid_work(tmp_path):
    reproduce()
    with pytest.raises(InputError, match="seed was 0 and is now 1; tasks was 4 and is now 5"):
        reproduce(seed=1, settings={"tasks": 5})
    reproduce(settings={"shape": "wide"}, replace=True)
    assert len(CALLS) == 4
    assert not (tmp_path / "out/long.csv").exists()
    assert reproduce(seed=1, replace=True)["comparisons"] == reproduce("new", seed=1)["comparisons"]
    with pytest.raises(InputError, match="holds the study selection-prevalence"):
        studies.reproduce("selection-households", "out", replace=True)


def test_changed_data_are_noticed_unless_nothing_had_finished(tmp_path):
    (tmp_path / "data").mkdir()
    BREAKS_AT.append(0)
    with pytest.raises(InputError, match="--jobs"):
        reproduce(data="data", jobs=0)
    BREAKS_AT.clear()
    (tmp_path / "data/a.csv").write_text("1")
    reproduce(data="data")
    (tmp_path / "data/a.csv").write_text("2")
    with pytest.raises(InputError, match="--data was files"):
        reproduce(data="data")


@pytest.mark.parametrize("name", ["long.csv", "manifest.json", "wide.csv"])
def test_a_file_that_the_user_edited_or_added_is_never_overwritten(tmp_path, name):
    reproduce()
    (tmp_path / "out" / name).write_text("mine")
    with pytest.raises(InputError, match="will not be overwritten"):
        reproduce(settings={"shape": "wide"}, replace=True)
    assert (tmp_path / "out" / name).read_text() == "mine"
    (tmp_path / "out" / name).rename(tmp_path / "out/mine.txt")
    assert "wide.csv" in reproduce(settings={"shape": "wide"}, replace=True)["files"]
    assert (tmp_path / "out/mine.txt").exists()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("nonsense", "Choose from neural-mse"),
        ("selection --size huge", "--size must be tiny or quick or full"),
        ("selection --set tasks", "NAME=VALUE"),
        ("selection --set tasks=2 --set tasks=3", "each name once"),
        ("selection --set task=2", "It has tasks=4, scales=1.0, shape=long"),
        ("selection --set tasks=2.5", "whole numbers from 1"),
        ("selection --set scales=1,nan", "takes numbers from 0"),
        ("selection --set scales=1,1", "each given once"),
        ("selection --set shape=round", "takes long, wide"),
        ("selection --seed -1", "--seed must be"),
        ("selection --data absent", "Cannot read absent"),
        ("selection-prevalence -o .", "not an empty folder"),
        ("selection-prevalence -o notes.txt", "not an empty folder"),
        ("selection-prevalence -o notes.txt/below", "Cannot write into"),
        ("selection-prevalence -o . --data .", "the folder of the data"),
        ("interval-censoring --data .", "reads no files"),
    ],
)
def test_bad_input_is_refused_before_any_work(tmp_path, capsys, arguments, message):
    (tmp_path / "notes.txt").write_text("mine")
    status, out, err = command(capsys, *arguments.split())
    assert (status, out, CALLS) == (2, "", [])
    assert message in err
    assert [path.name for path in tmp_path.iterdir()] == ["notes.txt"]


def test_a_group_runs_each_study_in_a_folder_of_its_own(tmp_path, capsys):
    status, out, _ = command(capsys, "selection", "-o", "all")
    assert (status, out.count("Target missed: Be lucky")) == (0, 3)
    assert {path.parent.name for path in tmp_path.glob("all/*/manifest.json")} == set(
        running.GROUPS["selection"]
    )


@pytest.mark.parametrize("name", ["neural-mse", "reliability", "interval-censoring"])
@pytest.mark.parametrize("size", ["tiny", "quick", "full"])
def test_every_size_can_be_spelled_on_the_command_line(name, size):
    study = running.load(name)
    words = {key: spelled(value) for key, value in study.sizes[size]._asdict().items()}
    assert resized(study, "quick", words) == study.sizes[size]


@given(st.lists(st.lists(st.text(max_size=3) | st.integers(0, 12), max_size=3), unique_by=repr))
def test_other_labels_give_other_seeds(labels):
    run = Run(size=None, seed=0, folder=None)
    assert len({run.seed_for(*each) for each in labels}) == len(labels)


@pytest.mark.parametrize(
    "figure",
    [
        lambda a, b: presenting.mean_and_error(a),
        lambda a, b: presenting.median_and_error(a),
        lambda a, b: presenting.rmse_and_error(a),
        lambda a, b: presenting.ratio_and_error(a + b, b),
    ],
    ids=["mean", "median", "rmse", "ratio"],
)
def test_monte_carlo_errors_match_the_spread_over_repeats(figure):
    samples = np.random.default_rng(0).gamma(4, size=(1000, 2, 301))
    values, errors = np.array([figure(*each) for each in samples]).T
    # An sd from 1,000 repeats has a relative error of 1 / sqrt(2,000).
    assert np.sqrt(np.mean(errors**2)) == pytest.approx(values.std(), rel=4 / np.sqrt(2000))
