"""Cells of a workbook that look blank to the loader, but are not."""

import zipfile

import odf.opendocument
import odf.table
import openpyxl
import pandas as pd
import pytest

from darkfigure import InputError
from darkfigure.mse import read_table

FRAME = pd.DataFrame(
    [[1, 0, 0, 212], [0, 1, 0, 150], [0, 0, 1, 98], [1, 1, 0, 31], [1, 0, 1, 22], [1, 1, 1, 1]],
    columns=[*"ABC", "n"],
)


@pytest.fixture
def workbook(tmp_path):
    def changed(merge=None, **values):
        book = openpyxl.Workbook()
        for row in [list(FRAME), *FRAME.to_numpy().tolist()]:
            book.active.append(row)
        for address, value in values.items():
            book.active[address] = value
        if merge:
            book.active.merge_cells(merge)
        book.save(tmp_path / "table.xlsx")
        return tmp_path / "table.xlsx"

    return changed


@pytest.mark.parametrize("row", [2, 7])
@pytest.mark.parametrize(("value", "cause"), [("#DIV/0!", "error"), ("=1+5", "no saved value")])
def test_a_failed_formula_is_not_a_hidden_count(row, value, cause, workbook):
    with pytest.raises(InputError, match=f"row {row}, column 'n'.*{cause}"):
        read_table(workbook(**{f"D{row}": value}), censored="1-4")


def test_a_column_of_unsaved_formulas_is_refused(workbook):
    with pytest.raises(InputError, match="no saved value"):
        read_table(workbook(**{f"D{row}": "=1+5" for row in range(2, 8)}), censored="1-4")


def test_formulas_outside_the_counts_do_no_harm(workbook, notes):
    table = read_table(workbook(E1="share", E2="#DIV/0!", A8="Total", D8="=SUM(D2:D7)"))
    assert table == read_table(FRAME)
    assert "row 8" in notes(table)["formulas_unsaved"]


def test_a_blank_gets_a_caution_where_errors_cannot_be_told(workbook, tmp_path, notes):
    assert "blank_may_be_error" not in notes(read_table(workbook(D7=None), censored="1-4"))
    FRAME.assign(n=[9, 8, 7, 6, 5, None]).to_excel(
        tmp_path / "table.ods", engine="odf", index=False
    )
    table = read_table(tmp_path / "table.ods", censored="1-4")
    assert "row 7" in notes(table)["blank_may_be_error"]


@pytest.mark.parametrize("kind", [int, bool])
def test_merged_flags_belong_to_each_row(kind, tmp_path):
    indexed = FRAME.astype(dict.fromkeys("ABC", kind)).set_index([*"ABC"]).sort_index()
    indexed.to_excel(tmp_path / "table.xlsx")
    assert read_table(tmp_path / "table.xlsx") == read_table(FRAME)


def test_a_merged_count_is_not_repeated(workbook):
    with pytest.raises(InputError, match="row 7, column 'n'"):
        read_table(workbook(merge="D6:D7", D6=1))


def test_a_zipped_text_file_is_named_as_such(tmp_path):
    with zipfile.ZipFile(tmp_path / "table.zip", "w") as archive:
        archive.writestr("table.csv", FRAME.to_csv())
    with pytest.raises(InputError, match="Unzip it"):
        read_table(tmp_path / "table.zip")


def test_merged_flags_in_opendocument(tmp_path):
    FRAME.sort_values("A").astype(object).assign(A=[0, "", 1, "", "", ""]).to_excel(
        tmp_path / "table.ods", engine="odf", index=False
    )
    book = odf.opendocument.load(tmp_path / "table.ods")
    rows = book.getElementsByType(odf.table.TableRow)
    for row, span in [(1, 2), (3, 4)]:
        rows[row].childNodes[0].setAttribute("numberrowsspanned", span)
    book.save(tmp_path / "merged.ods")
    assert read_table(tmp_path / "merged.ods") == read_table(FRAME)


@pytest.mark.parametrize(
    ("form", "masks"), [('[<5]"<5";0', 1), ('"*"', 1), ('[<1]"-";0', 0), ("#,##0", 0)]
)
def test_a_count_that_its_format_hides_gets_a_caution(form, masks, workbook, notes):
    book = openpyxl.load_workbook(path := workbook())
    book.active["D7"].number_format = form
    book.save(path)
    assert read_table(path) == read_table(FRAME)
    assert ("row 7, column 4" in notes(read_table(path)).get("hidden_by_format", "")) == masks


def test_hidden_rows_get_a_caution(workbook, notes):
    book = openpyxl.load_workbook(path := workbook())
    book.active.row_dimensions[4].hidden = True
    book.save(path)
    assert "first row 4" in notes(read_table(path))["hidden_rows"]


@pytest.mark.parametrize("names", ["ABCn", "XYZm"])
def test_a_second_table_is_named_by_its_place(names, tmp_path):
    second = FRAME.set_axis(list(names), axis=1)
    for place, start in [({"startcol": 5}, "column 6"), ({"startrow": 9}, "row 10")]:
        with pd.ExcelWriter(tmp_path / "two.xlsx") as book:
            FRAME.to_excel(book, index=False)
            second.to_excel(book, index=False, **place)
        with pytest.raises(InputError, match=f"{start}.*a second table starts here"):
            read_table(tmp_path / "two.xlsx")
