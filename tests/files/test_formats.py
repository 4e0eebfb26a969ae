"""Workbooks, the files of statistical packages, and the limits on all sources."""

import datetime
import gzip
import io
import re
import sys
import tracemalloc
import zipfile

import openpyxl
import pandas as pd
import pyreadstat
import pytest

from darkfigure import InputError, MissingExtraError
from darkfigure.files import limits
from darkfigure.files.loading import read_sheets

FRAME = pd.DataFrame({"A": [1, 0, 1], "B": [0, 1, 1], "n": [40.0, 30.0, None]})
ROWS = [["A", "B", "n"], ["1", "0", "40"], ["0", "1", "30"], ["1", "1", ""]]
WRITERS = {
    "xlsx": lambda path: FRAME.to_excel(path, index=False, startrow=2, startcol=1),
    "ods": lambda path: FRAME.to_excel(path, index=False, engine="odf"),
    "dta": lambda path: FRAME.to_stata(path, write_index=False),
    "sav": lambda path: pyreadstat.write_sav(FRAME, path),
    "zsav": lambda path: pyreadstat.write_sav(FRAME, path, compress=True),
    "xpt": lambda path: pyreadstat.write_xport(FRAME, path),
    "parquet": FRAME.to_parquet,
}


def grid(source, **options):
    (sheet,) = read_sheets(source, **options)
    return [list(sheet.columns), *(sheet.cells(row) for row in range(len(sheet)))]


@pytest.fixture(params=WRITERS)
def written(request, tmp_path):
    path = tmp_path / f"table.{request.param}"
    WRITERS[request.param](path)
    return path


def test_every_format_gives_the_same_cells_whatever_its_name(written):
    assert grid(written) == grid(io.BytesIO(written.read_bytes())) == ROWS


def test_a_file_cut_short_is_refused(written):
    written.write_bytes(written.read_bytes()[:300])
    with pytest.raises(InputError, match="damaged"):
        read_sheets(written)


def test_a_missing_package_is_named(tmp_path, monkeypatch):
    WRITERS["sav"](tmp_path / "table.sav")
    monkeypatch.setitem(sys.modules, "pyreadstat", None)
    with pytest.raises(MissingExtraError, match=r"darkfigure\[formats\]"):
        read_sheets(tmp_path / "table.sav")


def test_value_labels_show_unless_they_would_hide_flags(tmp_path):
    frame = pd.DataFrame({"A": [1, 2], "B": [0, 1], "region": [1, 2]})
    labels = {"A": {1: "Yes", 2: "No"}, "B": {0: "missed", 1: "caught"}, "region": {1: "north"}}
    pyreadstat.write_sav(frame, tmp_path / "table.sav", variable_value_labels=labels)
    assert grid(tmp_path / "table.sav")[1:] == [["Yes", "0", "north"], ["No", "1", "2"]]


def test_merged_labels_dates_and_hidden_sheets(tmp_path):
    book = openpyxl.Workbook()
    for row in [["region", "A", "n"], ["north", True, 4], [None, False, datetime.date(2024, 1, 4)]]:
        book.active.append(row)
    book.active.merge_cells("A2:A3")
    book.active["XFD900000"].font = openpyxl.styles.Font(bold=True)
    book.create_sheet("old").sheet_state = "hidden"
    book.save(tmp_path / "table.xlsx")
    assert grid(tmp_path / "table.xlsx")[2] == ["north", "FALSE", "2024-01-04"]
    with pytest.raises(InputError, match="choose among 'Sheet', 'old'"):
        read_sheets(tmp_path / "table.xlsx", sheet=["new"])


def test_a_far_cell_is_refused_before_its_sheet_is_allocated(tmp_path):
    book = openpyxl.Workbook()
    book.active["A1"] = book.active["XFD1048576"] = 1
    book.save(tmp_path / "far.xlsx")
    with pytest.raises(InputError, match="20,000,000 cells"):
        read_sheets(tmp_path / "far.xlsx")


def test_repeated_rows_are_refused_before_they_are_allocated(tmp_path):
    WRITERS["ods"](tmp_path / "small.ods")
    with zipfile.ZipFile(tmp_path / "small.ods") as small:
        parts = {name: small.read(name) for name in small.namelist()}
    repeated = b'<table:table-row table:number-rows-repeated="90000000">'
    parts["content.xml"] = re.sub(b"<table:table-row>", repeated, parts["content.xml"])
    with zipfile.ZipFile(tmp_path / "large.ods", "w") as large:
        for name, content in parts.items():
            large.writestr(name, content)
    with pytest.raises(InputError, match="20,000,000 cells"):
        read_sheets(tmp_path / "large.ods")


def test_the_unpacked_size_is_limited(tmp_path, monkeypatch):
    WRITERS["xlsx"](tmp_path / "table.xlsx")
    monkeypatch.setattr(limits, "MAX_WORKBOOK_BYTES", 6000)
    with pytest.raises(InputError, match="6,000 bytes when unpacked"):
        read_sheets(tmp_path / "table.xlsx")


def test_large_files_are_refused_in_little_memory(tmp_path):
    with (tmp_path / "large.csv").open("wb") as stream:
        stream.truncate(limits.MAX_FILE_BYTES + 1)
    (tmp_path / "long.gz").write_bytes(gzip.compress(b"1,0\n" * 2**20, 1) * 20)
    (tmp_path / "wide.csv").write_text("1," * 6000 + "1\n")
    tracemalloc.start()
    try:
        for name, unit in [("large.csv", "bytes"), ("long.gz", "rows"), ("wide.csv", "columns")]:
            with pytest.raises(InputError, match=f"{unit}, which is the limit"):
                read_sheets(tmp_path / name)
        assert tracemalloc.get_traced_memory()[1] < 20 * 2**20
    finally:
        tracemalloc.stop()
