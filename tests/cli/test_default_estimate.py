"""With no method named, the robust estimate leads and the main model's stands beside it."""

import csv

import numpy as np
import pytest

from darkfigure import mse


def written(tmp_path, header, rows):
    path = tmp_path / "lists.csv"
    path.write_text("\n".join(",".join(map(str, row)) for row in [header, *rows]) + "\n")
    return path


def test_the_robust_row_comes_first_and_is_the_one_to_quote(darkfigure):
    found = mse.headline(mse.read_table("uk"))
    lines = darkfigure("estimate", "uk").out.splitlines()
    first = next(index for index, line in enumerate(lines) if line.startswith("  Robust "))
    for line, result in zip(lines[first:], (found.robust, found.main), strict=False):
        assert f"{result.estimates['total'].estimate:,.0f}" in line
    assert lines[first + 1].startswith("  Main model ")
    assert lines[first + 3].startswith("Quote the robust estimate")
    assert lines[first] in str(found)


def test_json_and_csv_keep_the_main_model_and_add_the_robust_estimate(darkfigure, tmp_path):
    both = darkfigure("estimate", "uk", "--json", "--seed", 3, "-o", tmp_path / "out.csv").json
    main, robust = (
        darkfigure("estimate", "uk", "--json", "--seed", 3, "--method", name).json
        for name in ("auto", "robust")
    )
    added = both["details"].pop("robust")
    assert both == main
    assert added == robust | {"advice": added["advice"]}
    rows = {
        x["quantity"]: x
        for x in csv.DictReader((tmp_path / "out.csv").read_text("utf-8-sig").splitlines())
    }
    assert float(rows["total"]["estimate"]) == main["estimates"]["total"]["estimate"]
    assert float(rows["robust.total"]["upper"]) == robust["estimates"]["total"]["upper"]


def test_each_option_goes_to_the_estimate_that_takes_it():
    uk = mse.read_table("uk")
    found = mse.headline(uk, interaction_sd=1, network="lists-5", draws=1000, level=0.8)
    assert found.robust.estimates == mse.estimate(uk, "robust", draws=1000, level=0.8).estimates
    assert found.main.settings["interaction_sd"] == 1
    assert "option_ignored" not in [notice.code for notice in found.warnings]
    assert mse.headline(uk, network="robust").main.computed_by == "npe+importance"


def test_outside_the_range_the_main_model_stands_alone(darkfigure, tmp_path):
    path = written(tmp_path, "ABn", [(1, 0, 9_000_000), (0, 1, 8_000_000), (1, 1, 5_000_000)])
    text = darkfigure("estimate", path).out
    assert "There is no robust estimate" in text
    assert "  Robust " not in text
    assert "10,000,000" in darkfigure("estimate", path, "--json").json["details"]["robust"]["error"]
    assert darkfigure("estimate", path, "--method", "robust").status == 3


def test_above_15_lists_the_robust_estimate_stands_alone(darkfigure, tmp_path):
    flags = np.random.default_rng(0).random((600, 17)) < 0.06
    path = written(tmp_path, [f"L{k}" for k in range(17)], flags[flags.any(axis=1)].astype(int))
    found = darkfigure("estimate", path, "--json").json
    assert found["method"] == "robust"
    assert found["estimates"] == found["details"]["robust"]["estimates"]
    assert found["estimates"]["total"]["lower"] < 600 < found["estimates"]["total"]["upper"]
    assert "Main model" not in darkfigure("estimate", path).out


def test_with_no_overlap_nothing_is_to_be_quoted():
    found = mse.headline(mse.Table("ABC", np.eye(3), [200, 150, 90]))
    assert "only the prior speaks" in found.advice


@pytest.mark.parametrize(("small", "has_robust"), [(20, True), (2, False)])
def test_a_sum_that_lacks_a_stratum_is_not_put_first(darkfigure, tmp_path, small, has_robust):
    cells = [(1, 0, 0), (0, 1, 0), (0, 0, 1), (1, 1, 0)]
    rows = [(*cell, area, n) for area, n in (("north", 60), ("south", small)) for cell in cells]
    path, output = written(tmp_path, ["A", "B", "C", "area", "count"], rows), tmp_path / "out.csv"
    text = darkfigure("estimate", path, "--by", "area", "-o", output).out
    assert ("The robust estimate in each stratum" in text) == has_robust
    assert ("For the stratum south" in " ".join(text.split())) != has_robust
    assert ("robust_total" in output.read_text()) == has_robust
