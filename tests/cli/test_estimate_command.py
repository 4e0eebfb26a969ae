import csv
import json

import pytest

STRATA = """=A,[red]B\x1b,C,place,count
1,0,0,=SUM(A1),50
0,1,0,=SUM(A1),40
0,0,1,=SUM(A1),30
1,1,0,=SUM(A1),9
1,0,1,=SUM(A1),7
0,1,1,=SUM(A1),5
1,1,1,=SUM(A1),2
1,0,0,south,30
0,1,0,south,20
"""


@pytest.fixture
def file(tmp_path):
    def write(text):
        (tmp_path / "table.csv").write_text(text, encoding="utf-8")
        return tmp_path / "table.csv"

    return write


def test_the_text_says_what_a_reader_needs(darkfigure):
    outcome = darkfigure("estimate", "uk", "--method", "auto")
    figures = darkfigure("estimate", "uk", "--json").json
    hidden = figures["estimates"]["hidden"]
    assert (outcome.status, outcome.err) == (0, "")
    for words in (
        "2,744 people were seen on 5 lists: LA 94",
        "Hidden (on no list) {estimate:,.0f} {lower:,.0f} to {upper:,.0f}".format(**hidden),
        "corrected by the exact likelihood",
        "Check: passed",
        "Nobody is known to be on both LA and GP",
    ):
        assert words in outcome.words


def test_the_json_has_the_documented_shape(darkfigure):
    outcome = darkfigure(
        "estimate", "uk", "--json", "--seed", 5, "--level", 0.9, "--pairs", "NG:LA"
    )
    result = outcome.json
    head = {"schema": 1, "method": "auto", "computed_by": "npe+importance", "seed": 5, "level": 0.9}
    assert result.items() >= head.items()
    assert list(result["estimates"])[:3] == ["hidden", "total", "intercept"]
    assert [name for name in result["estimates"] if "gamma" in name] == ["gamma.LA:NG"]
    assert list(result["estimates"]["total"]) == ["estimate", "lower", "upper", "mean", "sd"]
    assert {"passed", "ess", "pareto_k"} <= set(result["checks"])
    assert all(warning["message"] in outcome.err for warning in result["warnings"])


def test_a_file_with_marks_equals_the_bundled_table(darkfigure, shared_lists):
    read = darkfigure("estimate", shared_lists / "king.csv", "--censored", "1-4", "--json").json
    assert read["estimates"] == darkfigure("estimate", "king", "--json").json["estimates"]


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("A,B,count\n1,0,5\n0,1,-1\n1,1,3\n", [], "negative"),
        ("A,B,count\n1,0,5\n0,1,2.5\n1,1,3\n", [], "whole"),
        ("A,B,count\n1,0,5\n0,1,1o\n1,1,3\n", [], "1o"),
        ("A,B,count\n1,0,5\n0,1,*\n1,1,3\n", [], "--censored"),
        ("A,B,count\n1,0,5\n0,1,*\n1,1,3\n", ["--censored", "1-4"], "is shown"),
        ("A,count\n1,5\n", [], "one list"),
        (
            ",".join("ABCDEFGHIJKLMNOP") + ",count\n" + "1," * 16 + "7\n" + "0,1," * 8 + "5\n",
            ["--method", "auto"],
            "at most 15",
        ),
        ("A,B,count\n1,0,5\n0,1,7\n1,1,3\n", ["--method", "best"], "no method"),
    ],
)
def test_bad_input_gets_one_message_and_status_2(darkfigure, file, text, options, message):
    outcome = darkfigure("estimate", file(text), "--json", *options)
    assert (outcome.status, outcome.out) == (2, "")
    assert message in outcome.err
    first, *choices = outcome.err.splitlines()
    assert first.startswith("Error: ")
    assert all(line.startswith("  ") and ": --" in line for line in choices)


def test_a_damaged_network_gets_status_2(darkfigure, file):
    outcome = darkfigure("estimate", "uk", "--network", file("not a network"))
    assert outcome.status == 2
    assert "damaged" in outcome.err


def test_an_mle_that_does_not_exist_gets_status_3(darkfigure, file):
    path = file("A,B,C,count\n1,0,0,30\n0,1,0,40\n0,0,1,50\n")
    outcome = darkfigure("estimate", path, "--method", "mle")
    assert (outcome.status, outcome.out) == (3, "")
    assert "more than one list" in outcome.err
    assert "Only the prior bounds the total" in darkfigure("estimate", path).words


def test_results_and_plots_go_to_files(darkfigure, tmp_path):
    paths = [tmp_path / name for name in ("result.json", "plot.png", "fit.pdf")]
    outcome = darkfigure(
        "estimate", "king", "--json", "-o", paths[0], "--plot", paths[1], "--plot-fit", paths[2]
    )
    assert json.loads(paths[0].read_text()) == outcome.json
    assert [path.read_bytes()[1:4] for path in paths[1:]] == [b"PNG", b"PDF"]


def test_an_input_is_never_overwritten(darkfigure, file):
    path = file(STRATA)
    outcome = darkfigure("estimate", path, "-o", path)
    assert outcome.status == 2
    assert "an input of this run" in outcome.err
    assert path.read_text(encoding="utf-8") == STRATA


def test_strata_in_text_json_and_csv(darkfigure, file, tmp_path):
    arguments = "estimate", file(STRATA), "--by", "place", "--method", "mle"
    text, result = (
        darkfigure(*arguments, "-o", tmp_path / "out.csv"),
        darkfigure(*arguments, "--json").json,
    )
    assert text.status == 0
    assert "[red]B" in text.out
    assert "\x1b" not in text.out
    assert "leave out 1 of the 2 strata" in text.words
    assert list(result["strata"]["south"]) == ["error"]
    assert result["strata"]["=SUM(A1)"]["estimates"]["hidden"]["estimate"] == pytest.approx(
        8000 / 21
    )

    rows = list(csv.DictReader((tmp_path / "out.csv").read_text(encoding="utf-8").splitlines()))
    assert [row["place"] for row in rows] == ["'=SUM(A1)", "south", "(combined)"]
    assert float(rows[2]["hidden"]) == pytest.approx(8000 / 21)
    assert "strata_missing" in rows[2]["warnings"]
    assert "no maximum likelihood estimate" in rows[1]["error"]


@pytest.mark.slow
def test_train_then_estimate(darkfigure, tmp_path):
    path = tmp_path / "four.npz"
    options = "--lists 4 --censored 1-4 --epochs 1 --simulations 128 --width 16 --test-tables 5"
    record = darkfigure("train", *options.split(), "-o", path, "--json").json
    assert record["model"]["censored"] == [1, 4]
    result = darkfigure("estimate", "king", "--network", path, "--json").json
    assert result["computed_by"] == "npe+importance"
    assert result["estimates"]["intercept"]["estimate"] == pytest.approx(7.5311, abs=0.08 * 0.458)
