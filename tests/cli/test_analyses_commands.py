import csv

import pytest

from darkfigure.mse.methods import METHODS

NAMED = """<script>,$x_1$,=SUM(A1),count
1,0,0,150
0,1,0,140
0,0,1,130
1,1,0,39
1,0,1,37
0,1,1,35
1,1,1,12
"""


def test_compare_runs_all_and_gives_reasons(darkfigure, tmp_path):
    path = tmp_path / "two.csv"
    path.write_text("A,B,count\n1,0,300\n0,1,200\n1,1,100\n")
    outcome = darkfigure("compare", path, "--json", "--draws", 400, "--bootstrap", 50)
    rows = {row["method"]: row for row in outcome.json["rows"]}
    assert outcome.status == 0
    assert list(rows) == [name for name in METHODS if name != "nuts"]
    assert "No network is shipped for 2 lists" in rows["npe"]["error"]
    assert rows["independence"]["total"] == pytest.approx(1200)
    assert (
        outcome.json["results"]["auto"]["estimates"]["total"]["estimate"] == rows["auto"]["total"]
    )


def test_compare_as_text(darkfigure):
    outcome = darkfigure(
        "compare", "uk", "--method", "mle", "--method", "independence", "--prior", "paper"
    )
    assert "mle 8,489 11,233 6,505 to 21,903" in outcome.words
    assert "from 11,233 to 13,444" in outcome.words
    assert "No method of this analysis uses --prior" in outcome.words


@pytest.mark.parametrize(
    "arguments",
    [
        "compare --method mle,nbe",
        "sensitivity --method mle --analyses omit,full-way --conclusion total>900",
        "consistency --method independence",
        "trajectory --method nbe --orderings 3 --points 4",
    ],
)
def test_each_analysis_gives_text_json_csv_and_a_plot(darkfigure, tmp_path, arguments):
    path, output, plot = tmp_path / "named.csv", tmp_path / "rows.csv", tmp_path / "plot.svg"
    path.write_text(NAMED)
    command, *options = arguments.split()
    text = darkfigure(command, path, *options, "-o", output, "--plot", plot)
    content = darkfigure(command, path, *options, "--json").json
    assert (text.status, content["schema"], content["analysis"]) == (0, 1, command)
    rows = list(csv.DictReader(output.read_text().splitlines()))
    assert [list(row) for row in rows] == [list(row) for row in content["rows"]]
    if command in ("sensitivity", "consistency"):
        assert all(name in text.out for name in ("<script>", "$x_1$", "=SUM(A1)"))
        assert "$x_1$" in plot.read_text()
        assert not any(cell.startswith("=") for row in rows for cell in row.values())


def test_the_consistency_summary_has_the_documented_shape(darkfigure):
    summary = darkfigure("consistency", "uk", "king", "--method", "nbe", "--json").json["summary"]
    assert summary["nbe"].keys() >= {"tables", "mean", "rmse", "median", "coverage"}
    assert summary["nbe"]["tables"] == 7


def test_bias(darkfigure):
    assert "-44.4%" in darkfigure("bias", "--beta", "1,8", "--lists", 2).out
    assert darkfigure("bias", "--probabilities", "4,2,2,2", "--json").json["summary"][
        "bias"
    ] == pytest.approx(-0.2)
    assert darkfigure("bias", "--beta", "one").status == 2


@pytest.mark.parametrize("option", [["--threshold", 5], ["--pairs", "LA:Q"]])
def test_a_wrong_option_stops_a_comparison(darkfigure, option):
    assert darkfigure("compare", "uk", "--method", "stepwise,mle,independence", *option).status == 2
