import base64
import hashlib
import html
import json
import re
import shlex
import subprocess
import sys
from xml.etree import ElementTree

import pytest
from tables import dense_table, independent_table, table_of

from darkfigure import Failure, InputError, __version__, mse, report
from darkfigure.errors import NotEstimableError
from darkfigure.mse.methods import METHODS
from darkfigure.report.evidence.gathering import Evidence
from darkfigure.report.evidence.plan import Job, Plan
from darkfigure.report.figures import plot_upset
from darkfigure.report.page import methods
from darkfigure.report.page.overview import opening
from darkfigure.report.provenance import Origin, command_of, table_hash, without_folders

TWO_LISTS = table_of(2, {"A": 400, "B": 300, "AB": 50})


def words(page, section=None):
    text = page.read_text("utf-8")
    pattern = f'<section id="{section}">(.*?)</section>' if section else "<header>(.*?)</header>"
    return " ".join(html.unescape(re.sub("<.*?>", " ", re.search(pattern, text, re.S)[1])).split())


def figure_texts(page):
    for encoded in re.findall(r'svg\+xml;base64,([^"]*)', page.read_text("utf-8")):
        drawing = ElementTree.fromstring(base64.b64decode(encoded))
        yield [node.text for node in drawing.iter("{http://www.w3.org/2000/svg}text")]


def job_of(data, method="auto", **options):
    return Job(data, method, options, False, 0.95, 0, None)


def opening_of(table, method):
    return opening(Evidence(job_of(table, method), table, mse.estimate(table, method), {}))


def test_the_page_opens_with_the_estimate_of_the_library(full_report):
    source, page = full_report
    total = mse.estimate(mse.read_table(source), "robust", seed=3).estimates["total"]
    estimate, lower, upper = (f"{float(f'{value:.3g}'):,.0f}" for value in total[:3])
    assert f"About {estimate} people 95% interval: {lower} to {upper} The 3 lists" in words(page)
    exact = f"{total.estimate:,.0f} {total.lower:,.0f} to {total.upper:,.0f}"
    assert exact in words(page, "estimate")
    assert exact in words(page, "methods")
    assert "supports the claim that the total population is above 2,000" in words(page)
    assert "could not be made" not in page.read_text("utf-8")


def test_names_appear_as_typed_in_text_and_figures(full_report, names):
    page = full_report[1]
    assert "<script" not in page.read_text("utf-8")
    assert all(name in words(page, "data") for name in names)
    _, upset, _, fit, _, lists, *_ = figure_texts(page)
    assert set(names) <= set(upset) & set(fit)
    assert {f"without {name}" for name in names} <= set(lists)


def test_the_page_says_how_to_rerun_it_and_names_no_folder(full_report):
    source, page = full_report
    rerun = words(page, "rerun")
    assert hashlib.sha256(source.read_bytes()).hexdigest() in rerun
    assert f"darkfigure {__version__}" in rerun
    assert (
        'darkfigure report "my lists.csv" --level 0.95 --conclusion "total > 2000" '
        "--seed 3 -o report.html"
    ) in rerun
    assert "secret project" not in page.read_text("utf-8")


def test_the_printed_command_writes_the_same_page(command, brief, tmp_path, monkeypatch, capsys):
    source = tmp_path / "secret project" / "by sex.csv"
    source.parent.mkdir()
    rows = "1,0,f,90 0,1,f,80 1,1,f,* 1,0,m,70 0,1,m,60 1,1,m,15 1,0,x,30 0,1,x,20"
    source.write_text("\n".join(["A,B,sex,count", *rows.split()]))
    first = tmp_path / "report.html"
    given = ("--by", "sex", "--mark", "*=5-9", "--method", "independence", "--interval", "wald")
    assert command("report", source, *given, "-o", first, "--json") == 0
    printed = json.loads(capsys.readouterr().out)
    assert printed["files"] == [str(first)]
    assert list(printed["missing"]) == ["consistency"]
    assert "This total is incomplete" in words(first)
    assert printed["strata"]["x"]["error"] in words(first, "strata")

    monkeypatch.chdir(source.parent)
    line = html.unescape(re.search("<pre>(.*?)</pre>", first.read_text("utf-8"))[1])
    assert command(*shlex.split(line)[1:]) == 0
    assert (source.parent / "report.html").read_bytes() == first.read_bytes()


def test_a_section_that_fails_says_why_and_the_rest_is_written(tmp_path, brief, monkeypatch):
    def broken(*_, **__):
        raise ZeroDivisionError("<b>a fault</b>")

    monkeypatch.setattr(mse, "trajectory", broken)
    monkeypatch.setattr(mse.Findings, "plot", broken)
    page, stages = tmp_path / "report.html", set()
    written = report.write_report(
        TWO_LISTS, page, "petersen", progress=lambda stage, *_: stages.add(stage)
    )
    drawn = {"methods", "sensitivity", "linkage", "bias"}
    assert set(written.missing) == {*drawn, "consistency", "trajectory"}
    assert "ZeroDivisionError: <b>a fault</b>" in words(page, "trajectory")
    assert "three or more" in words(page, "consistency")
    assert words(page).count("Not checked.") == 6
    assert "not of the estimate at the top" in words(page, "fit")
    assert "report.write_report(table, 'report.html', method='petersen'" in words(page, "rerun")
    assert {"Comparing methods", "Drawing"} <= stages


def test_with_no_estimate_the_page_is_written_and_the_status_is_3(command, brief, tmp_path, capsys):
    source, page = tmp_path / "apart.csv", tmp_path / "report.html"
    source.write_text("A,B,count\n1,0,40\n0,1,30\n")
    assert command("report", source, "--method", "independence", "-o", page, "--json") == 3
    reason = json.loads(capsys.readouterr().out)["error"]
    assert "No estimate" in words(page)
    assert reason in words(page)
    assert "The size of each list" in words(page, "data")


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [
        ((), "Give either"),
        (("-o", "r.html", "--export", "out"), "Give either"),
        (("-o", "r.html", "--min-count", 5), "protects only an --export"),
        (("-o", "r.pdf"), "end its name in .html"),
        (("-o", "absent/r.html"), "does not exist"),
        (("-o", "r.html", "--conclusion", "big"), "cannot be read"),
        (("-o", "r.html", "--method", "stepwize"), "Did you mean stepwise"),
        (("-o", "r.html", "--pairs", "LA:XX"), "not two different lists"),
        (("-o", "r.html", "--jobs", 0), "--jobs"),
        (("--export", "out", "--min-count", 1), "--min-count"),
        (("--export", "absent/out"), "does not exist"),
        (("--export", "out", "--method", "ssvs", "--membership", 0.5), "unconfirmed"),
    ],
)
def test_bad_arguments_are_refused_and_write_nothing(
    command, tmp_path, monkeypatch, capsys, arguments, complaint
):
    monkeypatch.chdir(tmp_path)
    assert command("report", "uk", *arguments) == 2
    assert complaint in capsys.readouterr().err
    assert not list(tmp_path.iterdir())


def test_an_input_is_never_overwritten(tmp_path):
    source = tmp_path / "lists.html"
    source.write_text("A,B,count\n1,0,4\n0,1,3\n1,1,2\n")
    with pytest.raises(InputError, match="an input of this run"):
        report.write_report(TWO_LISTS, source, inputs=source)


def test_a_figure_that_must_not_be_quoted_says_so():
    assert "Do not quote" in opening_of(table_of(2, {"A": 40, "B": 30}), "exact").alarms[0]
    assert not opening_of(TWO_LISTS, "exact").alarms


def test_a_lower_bound_is_called_one():
    table = independent_table(0, [0.2] * 3, 2000)
    for method, is_bound in (("chao", True), ("mth", True), ("mt", False)):
        assert ("lower bound" in opening_of(table, method).sentences[-1]) == is_bound


def test_rounding_never_puts_the_total_below_the_number_seen():
    shown = opening_of(table_of(2, {"A": 10, "B": 10, "AB": 12_324}), "independence")
    assert shown.figure == "About 12,344 people"


def test_the_upset_plot_marks_ranges():
    bars = plot_upset(table_of(3, {"A": 40, "B": (20, float("inf")), "AB": (1, 4), "C": 9})).axes[0]
    assert [text.get_text() for text in bars.texts] == ["40", "20+", "9", "1\N{EN DASH}4"]
    hatched = [(bar.get_y(), bar.get_height()) for bar in bars.patches if bar.get_hatch()]
    assert hatched == [(20, 22), (1, 3)]


@pytest.mark.parametrize("method", METHODS)
def test_every_method_is_described_with_a_listed_reference(method):
    failed = dict.fromkeys(("methods", "consistency"), Failure(""))
    evidence = Evidence(job_of(TWO_LISTS, method), TWO_LISTS, Failure(""), failed)
    paragraph, *references = methods.technical_section(evidence).blocks
    assert METHODS[method].summary
    assert f"method {method}; {METHODS[method].source}" in paragraph.text
    author, year = re.fullmatch(r"([\w-]+)\D*(\d*)", METHODS[method].source).groups()
    assert any(each.text.startswith(author) and year in each.text for each in references)


def test_the_plan_bounds_the_work_and_says_how():
    table = independent_table(0, [0.2] * 4, 2000)
    slow = Plan(job_of(table, "ssvs")).trajectory()
    assert slow.methods == ("nbe",)
    assert "stands in for ssvs" in slow.notes[0]
    assert Plan(job_of(table, bootstrap=50)).sensitivity().keywords["bootstrap"] == 50
    assert Plan(job_of(table, bootstrap=5000)).sensitivity().keywords["bootstrap"] == 200
    for size, is_pooled in ((12, False), (13, True)):
        strata = mse.Strata(["area"], {(str(index),): table for index in range(size)})
        run = Plan(job_of(strata)).sensitivity()
        assert isinstance(run.data, mse.Table) == is_pooled == ("one table" in run.notes[0])
    for upper, is_swept in ((5, True), (9, False)):
        run = Plan(job_of(dense_table([5] * 31, [upper] * 31))).sensitivity()
        assert ("kappa" in run.keywords["analyses"]) == is_swept != ("not varied" in run.notes[-1])
    large = Plan(job_of(dense_table([5] * (2**9 - 1))))
    for check in (large.sensitivity, large.consistency, large.trajectory):
        with pytest.raises(NotEstimableError, match="too long for a report"):
            check()


def test_folders_leave_messages_and_commands(tmp_path):
    file = tmp_path / "a folder, with commas" / "net work.npz"
    file.parent.mkdir()
    file.touch()
    message = f"{file}, sheet 'Police/NCA': 1/2 of {file}."
    assert without_folders(message) == "net work.npz, sheet 'Police/NCA': 1/2 of net work.npz."
    job = job_of(TWO_LISTS, network=file, pairs=[("A", "B")], median_model=True)
    line = command_of("report", job, Origin(names=("data/uk",), reading={"merge": ["X=A+B"]}))
    assert shlex.split(line)[2:12] == [
        *("./uk", "--merge", "X=A+B", "--method", "auto"),
        *("--network", "net work.npz", "--pairs", "A:B", "--median-model"),
    ]


def test_the_hash_of_a_table_follows_its_cells_alone():
    same = mse.read_table({"group": ["A", "B", "B&A"], "count": [400, 300, 50]})
    other = table_of(2, {"A": 400, "B": 300, "AB": (50, 51)})
    assert table_hash(same) == table_hash(TWO_LISTS) != table_hash(other)


def test_other_commands_load_none_of_the_report():
    script = (
        "import sys, darkfigure.cli.app; from darkfigure import report;"
        "print([name for name in sys.modules if name.startswith(("
        "'jinja2', 'matplotlib', 'darkfigure.report.page', 'darkfigure.report.e'))])"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "[]\n"
