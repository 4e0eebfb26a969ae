"""The export, judged as an output checker would: from the files alone."""

import csv
import math
import re
import shlex
import struct

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import Bounds, LinearConstraint, milp
from tables import any_table, table_of

from darkfigure import InputError, NotEstimableError, mse, report
from darkfigure.mse.table import dense_bounds
from darkfigure.report.export import writing
from darkfigure.report.export.protection import protected

COUNTS_OF_PEOPLE = re.compile("count|estimate|lower|upper|truth|(total|predicted).*")


def rows_of(path):
    with path.open(encoding="utf-8-sig", newline="") as stream:
        return list(csv.DictReader(stream))


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def stated_bounds(text):
    numbers = [int(number) for number in re.findall(r"\d+", text)]
    if text.startswith("<"):
        return 0, numbers[0] - 1
    return numbers[0], math.inf if text.endswith("+") else numbers[-1]


def deducible_ranges(folder, known_total=None):
    """Find each suppressed count's least and greatest value, given every linear fact released.

    The unknowns are the cells and the hidden count. Each total under a full-way interaction is
    read as seen + hidden * exp(-gamma), to within the step that it was rounded to.
    """
    cells = [stated_bounds(row["count"]) for row in rows_of(folder / "counts.csv")]
    sums, limits = [], []
    for row in rows_of(folder / "untestable.csv"):
        sums.append([*[1] * len(cells), math.exp(-float(row["gamma"]))])
        limits.append(float(row["total"]) + np.array([-10, 10]))
    if known_total:
        sums.append([*[1] * len(cells), 0])
        limits.append([known_total, known_total])
    facts = LinearConstraint(np.array(sums), *np.array(limits).T)
    bounds = Bounds(*np.array([*cells, (0, math.inf)]).T)
    return [
        tuple(sign * milp(sign * unit, constraints=facts, bounds=bounds).fun for sign in (1, -1))
        for unit, (_, upper) in zip(np.eye(len(cells) + 1), cells, strict=False)
        if upper < 10
    ]


def test_the_export_holds_only_tables_and_their_figures(export):
    files = contents(export)
    assert {name.rpartition(".")[2] for name in files} == {"csv", "png"}
    figures = [name for name in files if name.endswith(".png")]
    assert len(figures) == 11
    assert all(rows_of(export / name.replace(".png", ".csv")) for name in figures)
    assert set(files) - {row["topic"] for row in rows_of(export / "about.csv")} == {"about.csv"}
    withheld = [row["withheld"] for row in rows_of(export / "withheld.csv")]
    assert {"counts below 10", "the hidden population", "the test on known totals"} <= set(withheld)
    assert not [each for each in withheld if each.startswith("section")]
    assert "counts_suppressed" in [row["code"] for row in rows_of(export / "warnings.csv")]


def test_figures_carry_no_metadata(export):
    for path in export.glob("*.png"):
        content, place, kinds = path.read_bytes(), 8, set()
        while place < len(content):
            length, kind = struct.unpack_from(">I4s", content, place)
            kinds, place = kinds | {kind}, place + length + 12
        assert kinds == {b"IHDR", b"pHYs", b"IDAT", b"IEND"}


def test_no_column_of_people_shows_a_small_number_or_the_observed_total(export):
    numbers = [
        float(value)
        for path in export.glob("*.csv")
        for row in rows_of(path)
        for name, value in row.items()
        if COUNTS_OF_PEOPLE.fullmatch(name) and re.fullmatch(r"[\d.]+", value)
    ]
    assert len(numbers) > 100
    assert min(numbers) >= 10
    text = b"".join(path.read_bytes() for path in export.glob("*.csv")).decode()
    assert not re.search("1,?207|my lists|secret project|[0-9a-f]{64}", text)


def test_a_linear_programme_pins_no_count_down_unless_the_total_is_added(export):
    ((least, most),) = deducible_ranges(export)
    assert least <= 3 <= most
    assert most - least >= 5
    assert deducible_ranges(export, known_total=1207) == [pytest.approx((3, 3))]


def test_every_byte_is_the_same_whatever_the_small_count(export, lists_file, brief):
    source = lists_file(0)
    folder = source.with_name("other")
    report.export_for_checking(mse.read_table(source), folder, None, conclusion="total > 2000")
    assert contents(folder) == contents(export)


def test_strata_and_closed_forms_give_nothing_away(tmp_path, brief):
    """Petersen's estimate can be solved for the overlap, and a stratum's name shows a person."""

    def exported(name, overlap, **small):
        tables = {
            ("north",): table_of(2, {"A": 400, "B": 300, "AB": overlap}),
            ("south",): table_of(2, {"A": 200, "B": 100, "AB": 25}),
            **{(label,): table_of(2, cells) for label, cells in small.items()},
        }
        strata = mse.Strata(["area"], dict(reversed(tables.items())) if small else tables)
        written = report.export_for_checking(strata, tmp_path / name, "petersen")
        return contents(tmp_path / name), written.to_dict() | {"files": None}

    first = exported("first", 2)
    assert first == exported("second", 9, island={"A": 1})
    assert "strata.png" in first[0]
    assert b"north,yes,yes,<10" in first[0]["counts.csv"]


def test_names_are_as_typed_and_the_counts_give_the_estimate_again(export, names):
    header = list(rows_of(export / "counts.csv")[0])
    # The apostrophe keeps a spreadsheet from running the name, and our reader removes it.
    assert header == ["<script>", "$x_1$", "'=SUM(A1)", "count"]
    about = {row["topic"]: row["text"] for row in rows_of(export / "about.csv")}
    assert shlex.split(about["rerun"])[2:5] == ["counts.csv", "--censored", "0-9"]
    table = mse.read_table(export / "counts.csv", censored="0-9")
    assert table.lists == names
    again = mse.estimate(table).estimates["total"].estimate
    assert float(rows_of(export / "estimate.csv")[0]["estimate"]) == pytest.approx(again, abs=5)


@settings(max_examples=60)
@given(any_table(), st.integers(2, 20), st.randoms())
def test_protection_keeps_the_truth_and_forgets_small_counts(table, least, random):
    released = protected(table, least)
    (low,), (high,) = dense_bounds([released])
    (lower,), (upper,) = dense_bounds([table])
    assert ((low <= lower) & (upper <= high)).all()
    assert ((high - low >= least - 1) | ((low == high) & (low >= least))).all()
    redrawn = np.array([random.randrange(least) for _ in lower])
    bounds = (np.where(upper < least, redrawn, bound) for bound in (lower, upper))
    assert protected(mse.Table(table.lists, released.patterns, *bounds), least) == released
    assert protected(released, least) == released


def test_the_ends_of_a_range_do_not_show_a_small_difference():
    released = protected(table_of(2, {"A": (20, 23), "B": (8, 12), "AB": 10}), 10)
    assert released == table_of(2, {"A": (20, 29), "B": (0, 19), "AB": 10})


def test_a_table_with_no_small_count_is_exported_whole(lists_file, brief):
    source = lists_file(12)
    table, folder = mse.read_table(source), source.with_name("export")
    folder.mkdir()
    written = report.export_for_checking(table, folder, "mle", min_count=12)
    assert written.result.estimates == mse.estimate(table, "mle").estimates
    assert sorted(written.files) == sorted(folder.iterdir())
    assert rows_of(folder / "consistency.csv")[0]["truth"] == "533"
    assert not written.missing


def test_nothing_is_written_beside_other_files_or_in_part(tmp_path, monkeypatch):
    table = table_of(2, {"A": 400, "B": 300, "AB": 50})
    with pytest.raises(NotEstimableError, match="nothing can be released"):
        report.export_for_checking(table, tmp_path / "out", min_count=500)

    def full_disk(stage, *_):
        (stage / "counts.csv").touch()
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(writing, "_write_sections", full_disk)
    monkeypatch.setattr(writing, "gather", lambda job, **_: writing.Evidence(job, table, None, {}))
    with pytest.raises(InputError, match="No space left"):
        report.export_for_checking(table, tmp_path / "out")
    assert not list(tmp_path.iterdir())
    (tmp_path / "confidential.csv").touch()
    with pytest.raises(InputError, match="not an empty folder"):
        report.export_for_checking(table, tmp_path)
