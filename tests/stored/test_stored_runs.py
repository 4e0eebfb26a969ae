"""Runs that version 0.1.0 left part finished resume, and repeat none of their saved tasks.

``runs-1.zip`` holds the folder of each run below, less one task if it has several. Never
rewrite it. If one of these fails, a saved task is no longer recognised. The usual causes are a
function that lost its `saved_as`, other arguments for it, a default that became part of a call's
``identity``, and a new field of a table that has no default or is not left at it.
"""

import json
import shutil
import zipfile
from pathlib import Path

import pytest
from known_models import CorrelatedRates
from released.cases import run_command, write_inputs

from darkfigure import InputError, mse, neural
from darkfigure.parallel import saved_tasks

HERE = Path(__file__).parent
NOTE = "resumed_from_other_version"
COMMANDS = {
    "one-table": "estimate king --method exact --interaction-sd 1 --draws 400 --threshold 0.1",
    "network": "estimate three.csv --method nbe --network network-1.npz",
    "strata": "estimate regions.csv --by region --method mle --level 0.9",
    "strata-with-draws": "estimate regions.csv --by region --method auto --draws 400",
    "covariates": "estimate regions.csv --covariates region --method chao",
    "bootstrap": "estimate uk --method stepwise --bootstrap 100",
    "compare": "compare three.csv --draws 400 --bootstrap 50",
    "compare-strata": "compare regions.csv --by region --method mle,chao,independence",
    "sensitivity": "sensitivity three.csv --method independence --draws 400 --bootstrap 0",
    "consistency": "consistency uk --draws 400 --bootstrap 0",
    "trajectory": "trajectory three.csv --method independence --orderings 2 --points 3",
    "report": "report three.csv --method independence -o report.html",
}
STUDIES = ("reliability", "interval-censoring", "epidemics", "selection-prevalence")


@pytest.fixture
def unpack(tmp_path, monkeypatch):
    """Put a run's folder and the inputs here. Return the set of its tasks that are not yet used."""
    monkeypatch.chdir(tmp_path)
    write_inputs(tmp_path)
    shutil.copy(HERE / "network-1.npz", tmp_path)
    unused, load = set(), saved_tasks._load

    def watched(file):
        if outcome := load(file):
            unused.discard(file.name)
        return outcome

    def unpacked(name):
        with zipfile.ZipFile(HERE / "runs-1.zip") as archive:
            archive.extractall(members=[x for x in archive.namelist() if x.split("/")[0] == name])
        unused.update(file.name for file in Path(name).rglob("*.task"))
        assert unused
        return unused

    monkeypatch.setattr(saved_tasks, "_load", watched)
    return unpacked


def output_of(command):
    status, output, errors = run_command([*command.split(), "--json"])
    assert status == 0, errors
    return json.loads(output)


def codes(output):
    return [warning["code"] for warning in output["warnings"]]


@pytest.mark.parametrize("name", [name for name in COMMANDS if name != "report"])
def test_a_command_resumes_with_a_note(name, unpack):
    unused = unpack(name)
    output = output_of(f"{COMMANDS[name]} --checkpoint {name}")
    assert not unused
    assert codes(output).count(NOTE) == 1


@pytest.mark.parametrize("name", ["strata", "bootstrap", "compare-strata", "trajectory"])
def test_the_figures_are_those_of_a_fresh_run_and_the_run_resumes_again(name, unpack):
    unpack(name)
    resumed, fresh = (output_of(COMMANDS[name] + end) for end in (f" --checkpoint {name}", ""))
    if "estimates" in fresh:
        assert resumed["estimates"]["total"] == pytest.approx(fresh["estimates"]["total"])
    else:
        figure = "ratio" if name == "trajectory" else "total"
        found, expected = ([row[figure] for row in each["rows"]] for each in (resumed, fresh))
        assert found == pytest.approx(expected)
    files = {file: file.stat().st_mtime_ns for file in Path(name).rglob("*.task")}
    assert output_of(f"{COMMANDS[name]} --checkpoint {name}") == resumed
    assert {file: file.stat().st_mtime_ns for file in Path(name).rglob("*.task")} == files


@pytest.mark.parametrize("name", [name for name in COMMANDS if name != "network"])
def test_another_seed_is_refused(name, unpack):
    unpack(name)
    status, _, errors = run_command(f"{COMMANDS[name]} --checkpoint {name} --seed 1".split())
    assert status == 2
    assert "differs in --seed." in errors


@pytest.mark.parametrize(
    ("name", "old", "new", "change"),
    [
        ("strata", "mle", "independence", "--method"),
        ("strata", " --level 0.9", "", "--level"),
        ("strata", "mle", "mle --pairs none", "--pairs"),
        ("one-table", "--interaction-sd 1", "", "--interaction-sd"),
        ("one-table", "king", "uk", "the data"),
        ("covariates", "--covariates", "--by", "--covariates"),
        ("compare", "three.csv", "three.csv --method mle", "--method"),
    ],
)
def test_other_options_are_refused(name, old, new, change, unpack):
    unpack(name)
    command = f"{COMMANDS[name].replace(old, new)} --checkpoint {name}"
    assert f"differs in {change}." in run_command(command.split())[2]


def test_another_count_is_refused_even_in_a_stratum_that_was_not_reached(unpack):
    unpack("strata")
    Path("regions.csv").write_text(Path("regions.csv").read_text().replace("240", "241"))
    command = f"{COMMANDS['strata']} --checkpoint strata"
    assert "differs in the data." in run_command(command.split())[2]


def test_many_tables(unpack):
    unused = unpack("many")
    tables = [mse.read_table(name) for name in ("three.csv", "king", "uk")]
    results = mse.estimate_many(tables, "mle", pairs="none", checkpoint="many")
    assert not unused
    for table, result in zip(tables, results, strict=True):
        fresh = mse.estimate(table, "mle", pairs="none")
        assert result.estimates["total"] == pytest.approx(fresh.estimates["total"])
        assert NOTE in codes(result.to_dict())
    with pytest.raises(InputError, match="differs in the data"):
        mse.estimate_many(tables[::-1], "mle", pairs="none", checkpoint="many")


def test_a_table_whose_notes_are_reworded_is_still_known(unpack):
    unpack("network")
    read = mse.read_table("three.csv")
    notes = [note._replace(message="Other words.") for note in read.notes]
    table = mse.Table(read.lists, read.patterns, read.lower, notes=notes)
    mse.estimate(table, "nbe", network="network-1.npz", checkpoint="network")
    assert len(list(Path("network").rglob("*.task"))) == 1


@pytest.mark.slow
def test_a_report(unpack):
    """A later report may choose other checks, so it need not use every saved task."""
    unused = unpack("report")
    saved = len(unused)
    assert NOTE in codes(output_of(f"{COMMANDS['report']} --checkpoint report"))
    assert len(unused) < saved / 4


@pytest.mark.slow
@pytest.mark.parametrize("study", STUDIES)
def test_a_study(study, unpack):
    unused = unpack(study)
    networks = sorted(Path(study).rglob("*.npz"))
    command = f"reproduce {study} --size tiny -o {study}"
    assert "seed was 0 and is now 1" in run_command(f"{command} --seed 1".split())[2]
    assert "another release of darkfigure (0.1.0)" in output_of(command)["notes"][-1]
    assert not unused
    assert sorted(Path(study).rglob("*.npz")) == networks


@pytest.mark.slow
def test_the_training_of_a_users_model(tmp_path):
    shutil.copy(HERE / "checkpoint-1-own-model.npz", tmp_path / "run.npz.checkpoint")
    epochs = []
    neural.train(
        CorrelatedRates(),
        tmp_path / "run.npz",
        **dict.fromkeys(("width", "summary_size", "head_width"), 8),
        head="mixture",
        depth=1,
        epochs=2,
        simulations=128,
        test_simulations=0,
        progress=lambda stage, done, total: stage == "Training" and epochs.append(done),
    )
    assert epochs == [0, 2]
