"""Without a browser: the page's code gives its numbers, and it keeps to the public API."""

import ast
import importlib
import json
import math
import re
import shlex
from pathlib import Path

import pytest

import darkfigure
from darkfigure import InputError, mse, report
from darkfigure.cli import main
from darkfigure.mse.methods import METHODS
from darkfigure.mse.reading.options import LAYOUTS, ROLES

pytest.importorskip("shiny")

from darkfigure.app import options, tasks, views
from darkfigure.app.analyses import Analysis, Source, Study
from darkfigure.app.controls import Field
from darkfigure.app.steps import doubts, health, reading
from darkfigure.app.visit import _file_name
from darkfigure.app.workers import Problem

PUBLIC = [
    "darkfigure",
    *(f"darkfigure.{name}" for name in ("mse", "report", "epidemic", "selection")),
]
CELLS = {"1,0,0": 212, "0,1,0": 150, "0,0,1": 98, "1,1,0": 31, "1,0,1": 22, "0,1,1": 17}


@pytest.fixture
def source(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rows = [
        f"{cell},{sex},{age},{count + age // 10 * (sex == 'f')}"
        for cell, count in CELLS.items()
        for sex in "fm"
        for age in (20, 40, 60)
    ]
    plain = ['police,"clinic, north",shelter,sex,age,count', *rows]
    Path("plain.csv").write_text("\n".join(plain))
    Path("my lists.csv").write_text("\n".join([*plain, "1,1,1,f,20,*", "1,1,1,m,20,x"]))
    return lambda name: Source("files", tmp_path, (name,))


def printed_by(command, capsys):
    with pytest.raises(SystemExit) as stop:
        main([*shlex.split(command)[1:], "--json"])
    printed = capsys.readouterr()
    assert not stop.value.code, printed.err
    return json.loads(printed.out)


def result_of(python, capsys):
    exec(python, names := {})
    capsys.readouterr()
    return getattr(names["result"], "result", names["result"]).to_dict()


@pytest.mark.parametrize(
    ("name", "chosen"),
    [
        ("my lists.csv", {"reading": {"censored": "1-4"}, "options": {"level": 0.9, "seed": 3}}),
        ("my lists.csv", {"reading": {"marks": {"*": (1.0, 4.0), "x": (2.0, math.inf)}}}),
        ("my lists.csv", {"reading": {"marks": ["*=1-4", "x=0"], "omit": ["clinic, north"]}}),
        ("plain.csv", {"reading": {"merge": ["both=police+shelter"]}, "method": "petersen"}),
        ("plain.csv", {"reading": {"by": ["sex", "age"], "bands": ["age=30"]}, "method": "mt"}),
        ("plain.csv", {"reading": {"by": ["age"]}, "joint": True, "method": "huggins"}),
        ("plain.csv", {"reading": {"by": ["sex"]}, "joint": True, "method": "chao"}),
        (
            "plain.csv",
            {
                "reading": {"roles": {"sex": "record"}},
                "method": "mt",
                "options": {"missed_matches": "2-8%"},
            },
        ),
    ],
)
def test_the_command_and_the_python_code_give_the_pages_numbers(source, capsys, name, chosen):
    analysis = Analysis(source(name), **chosen)
    tasks.save_result(analysis, Path("page.json"))
    saved = json.loads(Path("page.json").read_text())
    assert saved["estimates"]["total"]["estimate"] > saved["data"]["seen"]["lower"]
    assert printed_by(analysis.command(), capsys) == saved
    assert result_of(analysis.python(), capsys) == saved


def test_so_do_those_of_the_other_studies(source, capsys):
    Path("sample.csv").write_text("sex,tested,positive\nf,200,20\nm,100,30\n")
    Path("census.csv").write_text("variable,level,share\nsex,f,0.5\nsex,m,0.5\n")
    for study in (
        Study("epidemic", "final_size", {"infected": 30, "population": 120}),
        Study(
            "mse",
            "plan",
            {"population": 900, "sizes": "a=300,b=200", "method": "petersen", "studies": 20},
        ),
        Study(
            "selection",
            "prevalence",
            {"outcome": "positive", "method": "raking"},
            source("sample.csv"),
            source("census.csv"),
        ),
    ):
        found = tasks.run_study(study).to_dict()
        assert printed_by(study.command(), capsys) == found
        assert result_of(study.python(), capsys) == found


def test_a_flag_that_takes_no_value_and_ones_that_are_left_out():
    keywords = {"pool": True, "joint": False, "method": None, "seed": 0, "marks": {"-": 0}}
    command = report.command_line(["estimate", "uk"], keywords)
    assert command == "darkfigure estimate uk --pool --seed 0 --mark=-=0"


def test_a_preview_adds_the_row_at_fault(source):
    (sheet,) = report.preview("my lists.csv", rows=2, around=39)
    assert (list(sheet.rows), sheet.n_rows) == ([2, 3, 38, 39], 38)
    assert dict(zip(sheet.columns, sheet.rows[39], strict=True))["count"] == "x"


def test_a_question_keeps_its_choices_and_loses_its_flags(source):
    with pytest.raises(InputError) as raised:
        mse.read_table("my lists.csv")
    problem = Problem.of(raised.value)
    assert views.place_of(problem) == ("my lists.csv", 38, "count")
    shown = str(reading.question(problem))
    assert "--" not in shown
    assert shown.count("<button") == len(raised.value.choices) > 1


def test_a_message_names_fields_in_place_of_the_flags_that_have_one():
    message = "Use --missing stratum, --rounded 10 or --draws 99."
    assert options.ALL.worded(message) == (
        "Use \u201cBlank values: Keep as a group\u201d, \u201cCounts are rounded to\u201d 10 or "
        "--draws 99."
    )
    assert options.READING.field_named_in(message) == "rounded"


@pytest.mark.parametrize(
    ("name", "label"),
    [
        ("prevalence", "Prevalence"),
        ("prevalence.2", "Prevalence, round 2"),
        ("prevalence.age=2.5-4", "Prevalence, age=2.5-4"),
        ("prevalence.2021.5.age=80+", "Prevalence, round 2021.5, age=80+"),
    ],
)
def test_the_names_of_prevalences(name, label):
    assert health._label(name) == label


def test_the_page_offers_every_method_role_layout_and_interaction():
    assert set(options.METHODS) == set(METHODS) - {"nuts"}
    assert set(reading.ROLES) == set(ROLES)
    assert set(options.READING.fields["layout"].choices) == {"", *LAYOUTS}
    rows = mse.sensitivity(mse.read_table("uk"), "mt", analyses="full-way").rows[1:]
    assert set(doubts.INTERACTIONS) <= {row["value"] for row in rows}


@pytest.mark.parametrize(
    ("kind", "text", "value"),
    [
        ("whole", "10,000", 10000),
        ("whole", " 0 ", 0),
        ("whole", "1,5", None),
        ("whole", "1.000", None),
        ("number", "0,5", None),
    ],
)
def test_a_number_with_two_readings_is_refused(kind, text, value):
    field = Field("size", "Size", kind=kind)
    if value is None:
        with pytest.raises(InputError, match="--size must be"):
            field.read(text)
    else:
        assert field.read(text) == value


@pytest.mark.parametrize(
    "name",
    [
        "../../up.csv",
        "/top.csv",
        "C:\\top.csv",
        "~/home.csv",
        "-",
        "--by.csv",
        "uk",
        "",
        "..",
        "\u00e9" * 300,
        "a\0\n.csv",
    ],
)
def test_the_name_of_an_upload_is_only_a_name(name, tmp_path):
    kept = _file_name(name)
    (tmp_path / kept).write_text("")
    assert [path.name for path in tmp_path.iterdir()] == [kept]
    assert Path(kept).suffix
    assert kept[0] not in "-~."


def names_used_by(path):
    """Yield each pair of one of our modules and a name that the file takes from it."""
    tree = ast.parse(path.read_text("utf-8"))
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from ((each.name, "") for each in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0
            yield from ((node.module, each.name) for each in node.names)
        elif isinstance(node, ast.Attribute):
            owner = getattr(node.value, "id", "")
            if f"darkfigure.{owner}" in PUBLIC:
                yield f"darkfigure.{owner}", node.attr
            elif owner != "self" and re.fullmatch(r"_(?!_|replace$|exit$)\w+", node.attr):
                yield "darkfigure.private", node.attr


def test_the_page_uses_only_public_names_and_no_numerical_library():
    files = Path(darkfigure.__file__).with_name("app").rglob("*.py")
    used = {pair for path in files for pair in names_used_by(path)}
    ours = {f"{module}.{name}" for module, name in used if module.startswith("darkfigure")}
    public = {
        f"{module}.{name}" for module in PUBLIC for name in importlib.import_module(module).__all__
    }
    assert "darkfigure.mse.headline" in ours
    assert {
        name for name in ours - public - set(PUBLIC) if not name.startswith("darkfigure.app.")
    } == set()
    assert {module.partition(".")[0] for module, _ in used}.isdisjoint(
        {"numpy", "scipy", "pandas", "statistics"}
    )
