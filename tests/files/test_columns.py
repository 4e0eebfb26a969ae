import datetime
import io

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from darkfigure.errors import InputError
from darkfigure.files.columns import read_columns
from darkfigure.files.dates import date_readings, is_date, iso_date

FORMATS = (
    "%Y-%m-%d|%Y/%m/%d|%Y%m%d|%d/%m/%Y|%m/%d/%Y|%d.%m.%Y|%d%m%Y|%d%b%Y|%d-%b-%y|%B %d, %Y|%m/%d/%y"
    "|%A, %d %B %Y|%Y-%m-%dT%H:%M:%SZ|%d%b%Y:%H:%M:%S|%m/%d/%Y %I:%M %p|%Y. %m. %d.|%d/%m/%y"
)


@settings(max_examples=200, derandomize=True, deadline=None)
@given(
    st.lists(st.dates(datetime.date(1960, 1, 1), datetime.date(2024, 1, 1)), min_size=1),
    st.sampled_from(FORMATS.split("|")),
)
def test_the_true_dates_are_always_among_the_readings(dates, form):
    readings = date_readings([date.strftime(form) for date in dates])
    assert [str(date) for date in dates] in [list(map(iso_date, x)) for x in readings.values()]


@pytest.mark.parametrize(
    "text",
    [
        "5 de marzo de 2020",
        "5. März 2020",
        "mar. 5 mars 2020",
        "5th of March, 2020",
        "5 марта 2020",
        "2020年3月5日",
        "5.III.2020",
        "2020-03-05 23:10:00+01:00",
    ],
)
def test_dates_in_other_languages(text):
    assert [iso_date(days[0]) for days in date_readings([text]).values()] == ["2020-03-05"]


@pytest.mark.parametrize("text", ["3-4", "1.234.567", "20200305", "31/02/2020", "May", "A-12-20"])
def test_what_is_no_date(text):
    assert not is_date(text)


def test_day_and_month_are_settled_by_any_column_or_asked_for():
    table = {"in": ["03/04/2020", "05/04/2020"], "out": ["25/04/2020", ""]}
    times = read_columns(table).times(["in", "out"])
    assert times.are_dates
    np.testing.assert_array_equal(times.values["out"] - times.values["in"], [22, np.nan])
    with pytest.raises(InputError, match=r"2020-04-03: --date-order dmy\s+2020-03-04"):
        read_columns(table).times(["in"])
    assert np.diff(read_columns(table, date_order="mdy").times(["in"]).values["in"]) == 61
    with pytest.raises(InputError, match="'25/04/2020' is no date in the order mdy"):
        read_columns(table, date_order="mdy").times(["in", "out"])


def test_numbers_among_dates():
    mixed = read_columns({"a": ["2020-03-05", 43896], "b": [72.5, 3], "c": [19890131, 19890201]})
    assert np.diff(mixed.times(["a"]).values["a"]) == np.diff(mixed.times(["c"]).values["c"]) == 1
    assert not mixed.times(["b"]).are_dates
    with pytest.raises(InputError, match=r"column 'b'.*'72.5' is not a date"):
        mixed.times(["a", "b"])


def test_types_and_their_errors():
    columns = read_columns(
        {
            "Âge Moyen": ["1,5", "unknown", "3"],
            "état": ["Deceased", "alive", "NA"],
            "ville": ["Genève", "geneve", "Bern"],
        }
    )
    age = columns.find("age_moyen", "--age")
    np.testing.assert_array_equal(columns.numbers(age, blanks=True), [1.5, np.nan, 3])
    np.testing.assert_array_equal(columns.flags("état", blanks=True), [1, 0, np.nan])
    np.testing.assert_array_equal(columns.flags("ville", yes=["GENEVE"]), [1, 1, 0])
    assert columns.levels("ville").codes.tolist() == [1, 1, 0]
    with pytest.raises(InputError, match=r"row 2, column 'Âge Moyen': it is missing"):
        columns.numbers(age)
    with pytest.raises(InputError, match=r"row 1, column 'ville' \(and 2 more rows\): 'Genève' is"):
        columns.flags("ville")
    with pytest.raises(InputError, match="'1,5' is not a count"):
        columns.counts(age, blanks=True)


def test_a_row_of_units_is_left_out_and_a_person_is_not():
    rest = {"age": [30, 40, 50, 60, 70, 80], "sex": list("fmfmfm")}
    units = read_columns({"age": ["Jahre", *rest["age"]], "sex": ["1 = f, 2 = m", *rest["sex"]]})
    assert (len(units), len(units.notes)) == (6, 1)
    assert len(read_columns({"age": ["", *rest["age"]], "sex": ["f", *rest["sex"]]})) == 7


def test_a_full_row_of_units_is_not_the_header():
    text = "id,age,result\nNr.,Jahre,0/1\n" + "".join(f"{k},{30 + k},{k % 2}\n" for k in range(9))
    columns = read_columns(io.StringIO(text), holding="result")
    assert (list(columns), len(columns)) == (["id", "age", "result"], 9)
    assert [code for code, _ in columns.notes] == ["row_read_as_note"]


def test_an_identifier_is_known_by_its_content():
    rng = np.random.default_rng(0)
    age, sex = rng.integers(18, 90, 200), rng.integers(2, size=200)
    table = {
        "Alter": age,
        "Einkommen": rng.integers(1000, 4000, 200),
        "Haushalt": np.arange(200) // 2,
        "Teilnehmer": rng.permutation(10**5)[:200],
    }
    traits, twice = 2 * (age // 20) + sex, np.r_[:200, :15]
    assert read_columns(table).repeated_id(list(table), traits) is None
    columns = read_columns({name: values[twice] for name, values in table.items()})
    name, rows = columns.repeated_id(list(table), traits[twice])
    assert (name, np.flatnonzero(rows).tolist()) == ("Teilnehmer", list(range(200, 215)))
    assert columns.repeated_id(list(table), traits[twice], within=np.arange(215) // 200) is None


def test_what_spss_and_stata_declare_missing_is_missing(tmp_path):
    readstat = pytest.importorskip("pyreadstat")
    labels = {0: "nie", 1: "tak"}
    frame = pd.DataFrame({"ill": [0, 1, 9], "age": [99, 40, 50]})
    codes = {"ill": [9], "age": [99]}
    spss = {"ill": labels | {9: "odmowa"}, "age": {99: "brak"}}
    readstat.write_sav(frame, tmp_path / "a.sav", variable_value_labels=spss, missing_ranges=codes)
    readstat.write_dta(
        frame.astype(object).replace({9: "a", 99: "b"}),
        tmp_path / "a.dta",
        variable_value_labels={"ill": labels | {"a": "odmowa"}},
        missing_user_values={"ill": ["a"], "age": ["b"]},
    )
    for name in ("a.sav", "a.dta"):
        columns = read_columns(tmp_path / name)
        np.testing.assert_array_equal(columns.flags("ill", blanks=True), [0, 1, np.nan])
        np.testing.assert_array_equal(
            columns.flags("ill", blanks=True, yes=["nie"]), [1, 0, np.nan]
        )
        np.testing.assert_array_equal(columns.numbers("age", blanks=True), [np.nan, 40, 50])
