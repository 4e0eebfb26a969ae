"""Reading households: the true table, or a question whose hint gives it, and never another."""

import io
import shlex
from collections import Counter

import numpy as np
import pytest
from epidemic.household_files import made_up, verdict
from typer.testing import CliRunner

from darkfigure import InputError, epidemic
from darkfigure.cli.epidemic import epidemic as command
from darkfigure.epidemic.two_level.reading import read_households

SEATTLE_A = [[15, 11, 0, 0], [12, 17, 21, 0], [4, 4, 4, 5]]
SIDE_BY_SIDE = """,Influenza B,,,,,Influenza A,,
No. infected,Household size,,,,,Household size,,
,1,2,3,4,5,1,2,3
0,9,12,18,9,4,15,12,4
1,1,6,6,4,3,11,17,4
2,,2,3,4,0,,21,4
3,,,1,3,2,,,5
4,,,,0,0,,,
5,,,,,0,,,
Total,10,20,28,20,9,26,50,17
"""


def read(text, **options):
    return read_households(io.BytesIO(text.encode()), options)


def cells(text, **options):
    return read(text, **options).groups.cells().T.tolist()


def test_no_made_up_file_is_misread():
    # The last three resemble another layout: people with sizes, and ages that could be counts.
    seeds = *range(150), 10_504, 11_831, 12_995
    found = Counter(verdict(*made_up(np.random.default_rng(seed))) for seed in seeds)
    assert found.keys() == {"read", "asked"}


@pytest.mark.parametrize(
    "text",
    [
        "cas,1,2,3\n0,15,12,4\n1,11,17,4\n2,,21,4\n3,,,5\n",
        "Größe;0;1;2;3\n1;15;11\n2;12;17;21\n3;4;4;4;5\n",
        "No. infected,Household size,,\n,1,2,3\n0,15,12,4\n1,11,17,4\n2,-,21,4\n3,-,-,5\n",
        ",1人,2人,3人,合計\n0,15,12,4,31\n1,11,17,4,32\n2,,21,4,25\n3,,,5,5\n合計,26,50,17,93\n",
        "V1,V2,V3\n15,1,0\n11,1,1\n12,2,0\n17,2,1\n21,2,2\n4,3,0\n4,3,1\n4,3,2\n5,3,3\n",
        "infected,uninfected,n\n0,1,15\n1,0,11\n0,2,12\n1,1,17\n2,0,21\n0,3,4\n1,2,4\n2,1,4\n3,0,5",
    ],
    ids=["wide", "transposed", "two-headers", "totals", "long", "uninfected"],
)
def test_a_table_as_it_is_printed(text):
    assert read(text).groups.table().tolist() == SEATTLE_A


def test_two_tables_side_by_side():
    with pytest.raises(InputError, match="2 outbreaks, side by side"):
        read(SIDE_BY_SIDE)
    assert read(SIDE_BY_SIDE, outbreak=2).groups.table().tolist() == SEATTLE_A
    assert (
        read(SIDE_BY_SIDE, outbreak="1").in_words() == "56 infected of 259 people in 87 households"
    )


def test_stacked_outbreaks_are_offered_apart():
    rows = [f"{year},2,{cases},{9 - cases}" for year in ("hiver", "été") for cases in range(3)]
    text = "\n".join(["saison,taille,cas,n", *rows, "été,3,0,5", "été,3,1,2"])
    with pytest.raises(InputError, match="'saison' parts outbreaks") as asked:
        read(text)
    apart = read(text, **asked.value.choices[-1].keywords, outbreak="hiver")
    assert apart.groups.table().tolist() == [[0, 0, 0], [9, 8, 7]]


def test_people_with_index_cases():
    text = (
        "foyer,rôle,test\nA,source,positif\nA,contact,négatif\nA,contact,positif\n"
        "B,source,positif\nB,source,positif\nB,contact,négatif\nC,contact,négatif\nC,source,positif"
    )
    expected = [[2, 1, 1, 1], [3, 1, 2, 1], [3, 2, 2, 1]]
    assert cells(text, enrolled="index", roles=["rôle=index"]) == expected
    ticked = text.replace("source", "x").replace("contact", "")
    assert cells(ticked, enrolled="index", roles=["rôle=index"]) == expected
    states = text.replace("source,positif", "index").replace("contact,", "").replace("rôle,", "")
    states = states.replace("A", "1").replace("B", "2").replace("C", "3")
    assert cells(states, enrolled="index", positive=("index", "positif")) == expected
    with pytest.raises(InputError, match="Which of these is meant") as asked:
        read(text, enrolled="index")
    assert cells(text, enrolled="index", **asked.value.choices[0].keywords) == expected


@pytest.mark.filterwarnings("ignore::darkfigure.CheckFailedWarning")
@pytest.mark.parametrize(
    ("text", "flags", "expected"),
    [
        ("taille,cas,mes enfants\n" + "3,2,1\n4,0,2\n2,1,0\n" * 2, "", "6 infected of 18 people"),
        ("a,b,n\n1,0,8\n1,1,2\n2,0,6\n2,1,3\n", "--enrolled index", "24 infected of 47 people"),
        ("contacts,secondary\n1,0\n2,1\n2,1\n", "", "5 infected of 8 people"),
        ("household,infected\nA,1\nA,0\nB,0\nB,0\nC,1\nC,", "", "1 infected of 4 people"),
        ("household,infected\nA,krank\nA,wohl\nB,wohl\nB,wohl", "", "1 infected of 4 people"),
        (
            "household,size,infected\nA,3,1\nA,3,0\nB,2,0",
            "--enrolled index",
            "3 infected of 5 people",
        ),
        ("outbreak,size,infected\nSan José,2,1\nSan José,3,0\nZ,2,1", "", "1 infected of 5 people"),
        (
            "village,household,infected\n"
            + "".join(f"{v},{h},{x}\n" for v in "NS" for h in (1, 2, 3) for x in (h % 2, 0, 0)),
            "",
            "4 infected of 18 people in 6 households",
        ),
    ],
    ids=["which", "zeros", "contacts", "untested", "words", "no-index-row", "outbreak", "villages"],
)
def test_a_pasted_hint_gives_the_right_table(text, flags, expected, tmp_path):
    path = tmp_path / "homes.csv"
    path.write_text(text, encoding="utf-8")
    arguments = ["households", str(path), "--draws", "100", *flags.split()]
    error = CliRunner().invoke(command, arguments).exception
    outputs = [CliRunner().invoke(command, arguments + shlex.split(x.hint)) for x in error.choices]
    assert any(expected in " ".join(each.output.split()) for each in outputs)
    assert outputs[0].exit_code == 0


@pytest.mark.parametrize(
    ("text", "codes"),
    [
        ("size,infected,households\n2,0,9\n2,1,4\n2,0,3", ["rows_added"]),
        ("size,infected,town\n2,0,A\n2,2,A\n2,0,B", ["columns_ignored"]),
        ("size,infected,household\n2,0,7\n3,2,7\n2,0,8", ["rows_added"]),
        ("size,infected,id\n2,0,7\n3,2,8\n2,0,9", []),
        ("household,id,infected\nA,1,1\nA,2,0\nA,2,0\nB,3,0\nB,4,0", ["repeated_id"]),
    ],
)
def test_doubts_about_the_rows(text, codes):
    assert [notice.code for notice in read(text).warnings] == codes


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("size,infected,households\n2,1,9\n2,3,1", "row 3: a household of 2 has 3 cases"),
        ("size,infected,households\n2,0,30\n2,1,0", "No household has a case"),
        ("size,infected,households\n2,0,30\n2,1,<5", "row 3, column 'households': '<5'"),
        ("a,b,c\n2,0,30\n2,1,<5\n2,2,11", "row 3, column 'c': '<5'"),
        ("size,infected,households\n2,0,30\n2,,4", "row 3, column 'infected': it has no count"),
        ("size,infected,households\n2,0,30\n2,1,-4", "row 3, column 'households': '-4'"),
        ("size,infected,weight\n2,0,30.5\n2,1,4.2", "column 'weight'.* unweighted"),
        ("size,infected,households\n0,0,30\n2,1,4", "row 2, column 'size'"),
        ("household,size,infected\nA,3,1\nA,3,1\nB,1,0", "gives the size 3, but the rows give 2"),
        ("cases,1,2,3+\n0,15,12,4\n1,11,17,4\n2,,21,4", "'3\\+', but the model needs"),
        ("cases,1,2\n0,15,12\n1,11,17\n2,3,21", "a household of 1 cannot have 2 cases"),
        ("cases,1,2\n0,15,12\n1,11,*\n2,,21", "row 3, .*no count"),
        ("cases,1,2\n0,15,12\n1,11,17\n2,,21\nTotal,26,55", "adds up to 50, but"),
        ("name,town\nAna,X\nBo,Y", "cannot be read as households"),
    ],
)
def test_bad_files(text, message):
    with pytest.raises(InputError, match=message):
        epidemic.households(io.BytesIO(text.encode()))
