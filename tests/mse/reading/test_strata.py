"""Splitting a source into strata."""

import pickle

import pandas as pd
import pytest

from darkfigure import InputError
from darkfigure.mse import read_strata, read_table

NORTH = {"10": 40, "01": 30, "11": 6}
SOUTH = {"10": 20, "01": 11, "11": 5}
TEXT = "region,A,B,n|north,1,0,40|north,0,1,30|north,1,1,6|south,1,0,20|south,0,1,11|south,1,1,5"
MARGIN = "|{0},1,0,60|{0},0,1,41|{0},1,1,11"


def frame(cells):
    return pd.DataFrame([[*map(int, h), n] for h, n in cells.items()], columns=["A", "B", "n"])


@pytest.mark.parametrize(
    ("text", "options"),
    [
        (TEXT, {"by": "Region"}),
        (TEXT.replace("|north,1,1", "| North ,1,1"), {"by": "region"}),
        ("region,A,B,n|north,1,0,40|,0,1,30|,1,1,6|south,1,0,20|,0,1,11|,1,1,5", {"by": "region"}),
        (TEXT + MARGIN.format("Total"), {"by": "region"}),
        (TEXT + MARGIN.format("England"), {"by": "region"}),
        (TEXT.replace("|south,1,0", "|north total,,,76|south,1,0"), {"by": "region"}),
        ("region,10,01,11|south,20,11,5|north,40,30,6", {"by": "region"}),
        ("A,B,north,south|1,0,40,20|0,1,30,11|1,1,6,5", {"by": "column", "count": "north,south"}),
    ],
)
def test_every_form_gives_the_same_strata(text, options, write, cells):
    strata = read_strata(write(text), **options)
    assert [(k, cells(v)) for k, v in strata.items()] == [("north", NORTH), ("south", SOUTH)]


@pytest.mark.parametrize("label", ["Total", "All regions", "England"])
def test_a_margin_is_not_summed_with_its_parts(label, read):
    assert read(TEXT + MARGIN.format(label)).seen == (112, 112)


def test_a_total_that_is_not_the_sum_is_refused(refusal):
    assert "row 8" in refusal(TEXT + MARGIN.format("Total").replace("60", "70"))


def test_empty_strata_and_lists_are_kept(write, notes):
    strata = read_strata(write(TEXT + "|east,1,0,9|west,1,0,0|isles,0,0,4|,1,1,2"), by="region")
    assert {table.lists for table in strata.values()} == {("A", "B")}
    assert strata["west"].seen == strata["isles"].seen == (0, 0)
    assert (
        notes(strata["east"])["empty_list"] == "Nobody is on 'B'. --omit leaves an empty list out."
    )
    assert strata["(blank)"].seen == (2, 2)
    assert "blank_stratum" in notes(strata)


def test_strata_cannot_be_changed_but_can_be_sent(write):
    strata = read_strata(write(TEXT), by="region")
    with pytest.raises(TypeError):
        strata.levels["north"] = ("east",)
    assert pickle.loads(pickle.dumps(strata)) == strata


def test_a_sheet_or_a_file_for_each_stratum(tmp_path, cells, notes):
    path = tmp_path / "regions.xlsx"
    total = {history: NORTH[history] + SOUTH[history] for history in NORTH}
    with pd.ExcelWriter(path) as book:
        pd.DataFrame({"Notes": ["Draft"]}).to_excel(book, sheet_name="Notes", index=False)
        frame(NORTH).to_excel(book, sheet_name="north", index=False)
        frame(SOUTH)[["n", "B", "A"]].to_excel(book, sheet_name="south", index=False, startrow=3)
        frame({}).to_excel(book, sheet_name="west", index=False)
        frame(total).to_excel(book, sheet_name="Total", index=False)
    strata = read_strata(path, by="sheet")
    assert {k: cells(v) for k, v in strata.items()} == {"north": NORTH, "south": SOUTH, "west": {}}
    assert "'Notes'" in notes(strata)["sheets_left_out"]
    assert cells(read_table(path, sheet="South")) != cells(read_table(path, sheet=2)) == NORTH
    with pytest.raises(InputError, match="--by sheet"):
        read_table(path)
    frames = {"north": frame(NORTH), "south": frame(SOUTH)}
    for name, each in frames.items():
        each.to_csv(tmp_path / f"{name}.csv", index=False)
    for source in (frames, sorted(tmp_path.glob("*.csv"))):
        assert cells(read_strata(source, by="file")["south"]) == SOUTH


def test_an_error_names_the_sheet_of_a_stratum():
    with pytest.raises(InputError, match="'south', row 3, column 'n'"):
        read_strata({"north": frame(NORTH), "south": frame(SOUTH | {"11": -5})}, by="sheet")


def test_sightings_are_matched_within_each_stratum(write, cells, notes):
    strata = read_strata(write("id,list,year|1,a,20|1,b,20|2,a,20|1,a,21|3,b,21"), by="year")
    assert cells(strata["20"]) == {"10": 1, "11": 1}
    assert cells(strata["21"]) == {"10": 1, "01": 1}
    assert "ids_in_several_strata" in notes(strata)


def test_an_id_column_is_not_taken_for_strata(write):
    people = "|".join(f"{i},{i % 2},{1 - i % 4 // 3}" for i in range(100))
    with pytest.raises(InputError, match="100 strata"):
        read_strata(write("case,A,B|" + people), by="case")


def test_too_many_strata_are_refused():
    rows = pd.DataFrame({"site": range(20_001), "A": 1, "B": 0, "count": 5})
    with pytest.raises(InputError, match="20,000 strata"):
        read_strata(pd.concat([rows, rows.assign(A=0, B=1)] * 2), by="site")


def test_the_published_strata(shared_lists):
    strata = read_strata(shared_lists / "scotland_pwid.csv", by=["Region", "Gender", "Age"])
    assert strata.levels["GGC / Male / Young"] == ("GGC", "Male", "Young")
    assert (len(strata), sum(table.seen[1] for table in strata.values())) == (8, 5670)
    strata = read_strata(shared_lists / "spina_bifida.csv", by="ethnicity")
    assert [table.seen[0] for table in strata.values()] == [36, 583, 2]


def test_mistakes_in_asking_for_strata_are_explained(write):
    with pytest.raises(InputError, match="read_strata"):
        read_table(write(TEXT), by="region")
    with pytest.raises(InputError, match="which --by or --covariates names"):
        read_strata(write(TEXT), by="area")
