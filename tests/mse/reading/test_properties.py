"""Whatever is read gives a table or our own error, and a table's form does not change it."""

import io
import math
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
from hypothesis import example, given, settings
from hypothesis import strategies as st

import darkfigure
from darkfigure import InputError
from darkfigure.mse import Table, read_strata, read_table
from darkfigure.mse.reading import CAUTION_CODES
from darkfigure.mse.reading.count_cells import CellError, parse_count
from darkfigure.mse.reading.options import LAYOUTS
from darkfigure.mse.reading.plain import write_plain

NUMBERS = "0,0,0,1,1,1,,,2,17,-1,1.5,*,<5,1-4,10+,01,10,11,007,²,\N{ARABIC-INDIC DIGIT THREE}"
WORDS = "x,yes,no,NA,A,B,A&B,AB,id,list,count,n,ch,lower,upper,Total,All,sex,none,Source: a b,#,=1"
CELL = st.sampled_from(f"{NUMBERS},{WORDS}".split(","))
OPTIONS = st.fixed_dictionaries(
    {},
    optional={
        "layout": st.sampled_from(LAYOUTS),
        "censored": st.sampled_from(["1-4", "unknown"]),
    },
) | st.dictionaries(st.sampled_from(["lists", "count", "id", "omit", "by"]), CELL, max_size=1)


@st.composite
def tables(draw):
    size = draw(st.integers(2, 5))
    name = st.text("abcXYZé =+-@',;\"<", min_size=1, max_size=4).map(lambda s: s + "q")
    names = draw(st.lists(name.map(lambda s: " ".join(s.split())), min_size=size, max_size=size))
    codes = draw(st.lists(st.integers(1, 2**size - 1), min_size=1, max_size=12, unique=True))
    lower = np.array([draw(st.integers(1, 3) | st.integers(1, 10**9)) for _ in codes], float)
    widths = st.sampled_from(draw(st.sampled_from([[0], [0, 0, 3, math.inf]])))
    patterns = [[code >> place & 1 for place in range(size)] for code in codes]
    names = [f"{each}{place}" for place, each in enumerate(names)]
    return Table(names, patterns, lower, lower + [draw(widths) for _ in codes])


def reads_or_refuses(source, options):
    try:
        data = (read_strata if "by" in options else read_table)(source, **options)
    except InputError as error:
        return len(str(error)) > 20
    fewest = 1 if options.get("layout") == "times-seen" else 2
    return len(data.lists) >= fewest and data.notes[0].code == "layout"


@settings(max_examples=400)
@given(st.text("0123456789.,-+<>=≤ e*/'[]²Jan", max_size=8) | st.text(max_size=6))
def test_any_cell_is_an_interval_or_refused(text):
    for decimal in ".,":
        try:
            cell = parse_count(text, decimal)
        except CellError:
            continue
        assert 0 <= cell.lower <= cell.upper
        assert cell.lower == int(cell.lower)


@settings(max_examples=400)
@example([["2"]], ",", {"layout": "rows"})
@given(st.lists(st.lists(CELL, max_size=5), max_size=8), st.sampled_from(",; \t"), OPTIONS)
def test_any_grid_is_a_table_or_refused(rows, separator, options):
    assert reads_or_refuses(io.StringIO("\n".join(map(separator.join, rows))), options)


@settings(max_examples=300)
@given(
    st.sampled_from(
        [
            "A,B,sex,count|1,0,f,40|0,1,f,30|1,1,m,7|1,0,m,9",
            "id,list|1,A|2,A|2,B|3,B",
            "group,n|A,9|B,8|A&B,2",
            "01,10,11|9,8,2",
            "1|4|1,0,9|0,1,8|1,1,*",
            "id,A,B|1,x,|2,,x|3,x,x",
        ]
    ),
    st.lists(st.tuples(st.integers(0, 40), CELL), max_size=3),
    OPTIONS,
)
def test_any_damaged_table_is_a_table_or_refused(text, changes, options):
    parts = re.split("([,|])", text)
    for place, cell in changes:
        parts[2 * place % (len(parts) + 1)] = cell
    assert reads_or_refuses(io.StringIO("".join(parts).replace("|", "\n")), options)


@given(st.sampled_from([b"", b"PK\x03\x04", b"\xff\xfe", b"\x1f\x8b", b"A,B\n1,0\n"]), st.binary())
def test_any_bytes_are_a_table_or_refused(start, content):
    assert reads_or_refuses(io.BytesIO(start + content), {})


@given(tables())
def test_what_is_written_loads_again(tmp_path_factory, table):
    path = tmp_path_factory.getbasetemp() / "plain.csv"
    write_plain(path, table)
    assert read_table(path) == table


@settings(max_examples=50)
@given(tables(), st.randoms())
def test_the_order_of_rows_and_columns_changes_nothing(table, random):
    frame = table.to_frame()
    rows, columns = (random.sample(list(axis), len(axis)) for axis in frame.axes)
    assert read_table(frame.loc[rows, columns], lists=table.lists) == table


def test_the_manual_lists_the_notes_that_are_not_cautions():
    package = Path(darkfigure.__file__).parent
    source = "".join(
        path.read_text(encoding="utf-8")
        for folder in ("files", "mse/reading")
        for path in (package / folder).glob("*.py")
    )
    codes = set(re.findall(r'(?:notes\.add|noting|Notice)\(\s*"(\w+)"', source))
    manual = (Path(__file__).parents[3] / "docs" / "reference" / "input.md").read_text(
        encoding="utf-8"
    )
    listed = set(re.findall(r"`(\w+)`", manual.split("\n## Notes\n")[1].split("\n## ")[0]))
    assert codes - listed - CAUTION_CODES == set()
    assert listed & CAUTION_CODES == set()


def test_bundled_tables_and_small_files_need_no_heavy_package(write):
    heavy = {"pandas", "python_calamine", "charset_normalizer", "rich", "pyarrow"}
    script = (
        "import sys, scipy.special; before = set(sys.modules);"
        "from darkfigure.mse import read_table;"
        f"read_table('king'); read_table(sys.argv[1]); print({heavy} & set(sys.modules) - before)"
    )
    command = [sys.executable, "-c", script, write("é,B,n|1,0,9|0,1,8|1,1,2")]
    assert subprocess.check_output(command, text=True).strip() == "set()"
