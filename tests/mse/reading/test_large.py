"""Files large enough for the bulk reader give what small ones do."""

import numpy as np
import pandas as pd
import pytest

from darkfigure import InputError
from darkfigure.files.column import BulkColumn
from darkfigure.mse import Table, read_strata, read_table

ROWS = 80_000


@pytest.fixture(scope="module")
def people():
    codes = np.random.default_rng(0).integers(1, 8, ROWS)
    frame = pd.DataFrame({name: codes >> place & 1 for place, name in enumerate("ABC")})
    frame.insert(0, "id", [f"P{number:09d}" for number in range(ROWS)])
    return frame.assign(region=np.where(np.arange(ROWS) < 70_000, "north", "the far south-west"))


@pytest.fixture(scope="module")
def expected(people):
    return Table(list("ABC"), people[list("ABC")], np.ones(ROWS))


def test_people_with_titles_and_notes(people, expected, write):
    path = write(f"All people||{people.to_csv(index=False)}Total,1,2,3|Source: a, b, c, d, e, f")
    assert read_table(path) == read_table(people) == expected
    assert read_strata(path, by="region")["the far south-west"].seen == (10_000, 10_000)
    with pytest.raises(InputError, match="20,000 strata"):
        read_strata(path, by="id")


@pytest.mark.parametrize(
    ("column", "cell", "cause"), [("B", "N/A", "--mark"), ("id", "P000000007", "earlier row")]
)
def test_one_bad_cell_is_found(column, cell, cause, people, write):
    changed = people.astype(object)
    changed.loc[60_000, column] = cell
    with pytest.raises(InputError, match=f"(?s)row 60002, column '{column}'.*{cause}"):
        read_table(write(changed.to_csv(index=False)))


@pytest.mark.parametrize("respell", [str, str.lower, "{} ".format])
def test_sightings(respell, people, expected, write):
    long = people.melt("id", list("ABC"), "list").query("value == 1")[["id", "list"]]
    long["id"] = long["id"].where(long["list"] != "B", long["id"].map(respell))
    assert read_table(write(long.to_csv(index=False))) == read_table(long) == expected


def test_dates_beside_an_id(people, expected, write):
    days = (np.datetime64("2020-01-01") + np.arange(ROWS) * 7 % 900).astype(str)
    dated = people[["id"]].assign(**{name: np.where(people[name], days, "") for name in "ABC"})
    assert read_table(write(dated.to_csv(index=False))) == read_table(dated) == expected


def test_ids_that_share_a_hash_stay_apart(monkeypatch):
    values = np.array([b"a1", b"b2", b"c3", b"a1", b"b2", b"d4"], dtype="S8")
    hashes = np.array([1, 1, 1, 1, 1, 2], dtype=np.uint64) << np.uint64(40)
    monkeypatch.setattr(BulkColumn, "hashes", lambda self: hashes.copy())
    numbers = BulkColumn(values).distinct()
    assert ((numbers[:, None] == numbers) == (values[:, None] == values)).all()
    assert set(numbers) == {0, 1, 2, 3}
