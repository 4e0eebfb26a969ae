"""Reports of data with blank covariates, imputations, linkage error and uneven coverage."""

import html
import json
import re
import shlex

import pytest

HEADER = "clinic,court,refuge,area,count"
NORTH = {"1,0,0": 400, "0,1,0": 300, "1,1,0": 90, "1,0,1": 60, "0,1,1": 50, "1,1,1": 20}


def rows(area, cells=NORTH, more=""):
    return [f"{flags},{area},{count}{more}" for flags, count in cells.items()]


def words(page, section):
    found = re.search(f'<section id="{section}">(.*?)</section>', page.read_text("utf-8"), re.S)
    return " ".join(html.unescape(re.sub("<.*?>", " ", found[1])).split())


@pytest.fixture
def report_of(command, brief, tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def write(lines, options):
        (tmp_path / "data.csv").write_text("\n".join(lines))
        method = ["--method", "independence", "--interval", "wald"]
        assert command("report", "data.csv", *method, *shlex.split(options), "--json") == 0
        return json.loads(capsys.readouterr().out)

    return write


def test_imputed_gaps_and_corrected_matches_are_shown(report_of, tmp_path):
    south = {**NORTH, "1,0,0": 250}
    lines = [HEADER, *rows("north"), *rows("south", south), "0,0,1,,400"]
    written = report_of(lines, "--by area --missed-matches 2-4% --n-imputations 6 -o r.html")
    page = tmp_path / "r.html"
    assert written["missing"] == {}
    assert "Only on refuge 100.0%" in words(page, "imputations")
    assert "never recorded" in words(page, "imputations")
    assert "2 strata" in words(page, "strata")
    assert "blank" not in words(page, "strata")
    share = written["details"]["completeness"]["lists"]["court"]["estimate"]
    assert f"court {share:.1%}" in words(page, "completeness")
    assert "10% of matches missed" in words(page, "linkage")
    assert "only 5 imputations" in words(page, "methods")
    assert "takes the matches as they are" in words(page, "trajectory")
    assert "missing at random" in words(page, "assumptions")
    assert "People are matched correctly" not in words(page, "assumptions")


def test_the_users_imputations_are_pooled_and_the_command_reruns(report_of, tmp_path):
    cells = {**NORTH, "0,0,1": 200}
    lines = [f"{HEADER},m", *(x for m in "12" for area in "ns" for x in rows(area, cells, f",{m}"))]
    written = report_of(lines, "--by area --imputations m -o r.html")
    assert written["missing"] == {}
    assert written["data"]["seen"]["lower"] == 2240
    assert "fitted in 2 versions" in words(tmp_path / "r.html", "imputations")
    assert re.search("--imputations m .*--by area", words(tmp_path / "r.html", "rerun"))


def test_an_export_keeps_what_a_list_does_not_cover(report_of, command, tmp_path, capsys):
    south = {"1,0,NA": 300, "0,1,NA": 200, "1,1,NA": 100}
    lines = [HEADER, *rows("north", {**NORTH, "0,0,1": 200}), *rows("south", south)]
    written = report_of(lines, "--by area --export out")
    assert written["strata"]["south"]["estimates"]["total"]["estimate"] == pytest.approx(1200)
    assert command("table", tmp_path / "out" / "counts.csv", "--by", "area", "--json") == 0
    assert json.loads(capsys.readouterr().out)["not_covered"] == {"south": ["refuge"]}


def test_an_export_refuses_imputations(command, tmp_path, capsys):
    source = tmp_path / "data.csv"
    cells = {**NORTH, "0,0,1": 200}
    source.write_text("\n".join([HEADER, *rows("first", cells), *rows("second", cells)]))
    assert command("report", source, "--imputations", "area", "--export", tmp_path / "out") == 2
    assert "differences between several imputations" in " ".join(capsys.readouterr().err.split())
