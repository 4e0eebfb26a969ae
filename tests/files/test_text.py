"""However a text file was saved, it gives the same cells."""

import gzip
import io
import sys

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from darkfigure import InputError
from darkfigure.files import bulk, delimited
from darkfigure.files.loading import read_frame, read_sheets
from darkfigure.files.writing import write_csv

ROWS = [["Zürich", "Genève", "count"], ["1", "0", "40"], ["0", "1", "30"], ["1", "1", "7"]]
TEXT = "".join(",".join(row) + "\n" for row in ROWS)


def sheet_of(content, **options):
    content = content.encode() if isinstance(content, str) else content
    (sheet,) = read_sheets(io.BytesIO(content), **options)
    return sheet


def grid(sheet):
    return [list(sheet.columns), *(sheet.cells(row) for row in range(len(sheet)))]


FORMS = {
    **{
        name: TEXT.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")
    },
    **{repr(each): TEXT.replace(",", each) for each in (";", "\t", "|", " ", "   ", ", ", " ; ")},
    **{repr(each): TEXT.replace("\n", each) for each in ("\r\n", "\r", "\r\r\n", "\n\n", ",,\n")},
    "declared separator": "sep=~\n" + TEXT.replace(",", "~"),
    "mixed encodings": TEXT.encode().replace("è".encode(), "è".encode("cp1252")),
    "code fence": f"```csv\n{TEXT}```\n",
    "no last line end": TEXT.strip(),
    "gzipped": gzip.compress(TEXT.encode()),
    "quoted": "".join('"' + '","'.join(row) + '"\n' for row in ROWS),
    "decomposed accents": TEXT.replace("ü", "u\u0308"),
    "odd spaces": TEXT.replace("40", "\u00a040\u200b"),
    "empty columns": "".join(",," + ",,".join(row) + "\n" for row in ROWS),
    "titles": "Table 1\nPeople seen, by canton, 2020\n\nUpdated:,2021-03-04\n,,\n" + TEXT,
    "comments": "# made by a script\n" + TEXT.replace("40\n", "40\n# checked\n"),
    "notes": TEXT + "\nNotes\n1. Counts are of people, not visits.\n*,fewer than five people\n",
    "source": TEXT + "Source: police, clinics, 2020\n",
    "total": TEXT + "Total,,77\nProvisional figures\n",
    "total with sums": TEXT + "Grand total,2,77\n",
    "unlabelled total": TEXT + ",,77\n",
    "unlabelled sums": TEXT + "2,2,77\n",
    "header repeated": TEXT.replace("30\n", "30\nZürich,Genève,count\n"),
    "markdown": "".join(f"| {' | '.join(r)} |\n" for r in [ROWS[0], ["---"] * 3, *ROWS[1:]]),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_cells(form):
    assert grid(sheet_of(FORMS[form])) == ROWS


def test_a_guessed_encoding_is_stated_and_can_be_given():
    content = TEXT.replace("Zürich", "Полиция").replace("Genève", "Больница").encode("cp1251")
    assert "--encoding" in dict(sheet_of(content).notes)["encoding_guessed"]
    assert next(iter(sheet_of(content, encoding="cp1251").columns)) == "Полиция"


def test_places_are_those_that_the_user_sees():
    sheet = sheet_of("A title\n\n" + TEXT.replace("40\n", "40\n\n"))
    assert sheet.place(1, "count").endswith("row 6, column 'count'")


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "no rows"),
        ("A,B,count\n", "no rows"),
        (TEXT.replace("40", "1,040"), "row 2, column 4"),
        (TEXT.replace("30", '"30'), "row 3: a quotation mark"),
        (TEXT.replace("40", '"40').replace("7", '7"'), "row 2: a quotation mark"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "neither text"),
        ("<html><table></table></html>", "web page"),
        (TEXT.encode("utf-16")[:-1], "cut short"),
        (gzip.compress(TEXT.encode())[:-9], "damaged gzip"),
    ],
)
def test_a_broken_file_is_refused(content, cause):
    with pytest.raises(InputError, match=cause):
        sheet_of(content)


def test_paths_and_standard_input(tmp_path, monkeypatch):
    for path, cause in [(tmp_path, "folder"), (tmp_path / "absent.csv", "no file")]:
        with pytest.raises(InputError, match=cause):
            read_sheets(path)
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(TEXT.encode("utf-16"))))
    assert grid(read_sheets("-")[0]) == ROWS


def test_a_clean_frame_has_numbers_and_row_numbers():
    frame = read_frame(io.StringIO("Ages\n\nname;age;ill\nAna;72,5;1\nBo;NA;0\nCy;80;1\n"))
    assert frame.index.tolist() == [4, 5, 6]
    assert frame["name"].tolist() == ["Ana", "Bo", "Cy"]
    np.testing.assert_array_equal(frame["age"], [72.5, np.nan, 80])
    with pytest.raises(InputError, match="--decimal"):
        read_frame(io.StringIO("size;people\n1;1.234\n2;7\n"))


def test_written_text_is_no_formula_and_loads_again(tmp_path):
    names = ["=1+1", "+a", "-b", "@c", "'=d", "é, f"]
    write_csv(tmp_path / "out.csv", names, [[-1.5, 2.0, None, float("inf"), "=e", "f"]])
    text = (tmp_path / "out.csv").read_text(encoding="utf-8-sig")
    assert text == "'=1+1,'+a,'-b,'@c,''=d,\"é, f\"\n-1.5,2,,,'=e,f\n"
    assert grid(read_sheets(tmp_path / "out.csv")[0]) == [names, ["-1.5", "2", "", "", "=e", "f"]]


ODD_CELLS = [
    "",
    " 1",
    "007",
    "1.000",
    '"a,b"',
    '"a ""b"""',
    '""',
    "é",
    "long " * 60,
    '"a\nb"',
    '5"',
]


@settings(max_examples=40)
@given(
    st.lists(st.tuples(st.integers(0, 499), st.integers(0, 3), st.sampled_from(ODD_CELLS))),
    st.lists(st.tuples(st.integers(0, 499), st.sampled_from([0, 2, 3])), max_size=3),
    st.sampled_from(["\n", "\r\n", "\r"]),
    st.sampled_from(["", "Source: a register, 2020, as of May, checked, twice"]),
)
def test_the_bulk_reader_agrees_with_the_full_parser(changes, cuts, end, note):
    rows = [[f"P{i}", str(i % 2), str(20 + i % 9), ["north", "south"][i % 2]] for i in range(500)]
    for row, place, cell in changes:
        rows[row][place] = cell
    for row, length in cuts:
        rows[row] = rows[row][:length]
    content = end.join(["Title", "id,A,age,region", *map(",".join, rows), note])
    careful = sheet_of(content)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(delimited, "BULK_BYTES", 0)
        patch.setattr(bulk, "BLOCK_BYTES", 1000)
        quick = sheet_of(content)
    assert grid(quick) == grid(careful)
    assert quick.row_numbers.tolist() == careful.row_numbers.tolist()


def test_labels_that_do_not_recur_are_neither_a_header_nor_a_note(tmp_path):
    rows = [f"type,{level},0.25" for level in "EMHK"]
    rows += [f"{name},{low}-{low + 9},0.25" for name in ("meals", "ell") for low in (0, 10, 20, 30)]
    rows += ["country of birth,born outside the European Union,0.5", "size of house,any size,0.99"]
    path = tmp_path / "margins.csv"
    path.write_text("\n".join(["variable,level,share", *rows]))
    frame = read_frame(path)
    assert list(frame.columns) == ["variable", "level", "share"]
    assert len(frame) == len(rows)


def test_the_last_row_of_a_first_group_is_no_header():
    rows = [[home, test] for home in "ABCDEF" for test in ("index", "négatif", f"positif {home}")]
    (sheet,) = read_sheets([["foyer", "test"], *rows])
    assert (list(sheet.columns), len(sheet)) == (["foyer", "test"], 18)
