"""Bands, lists that leave strata out, imputations and people, from files."""

import numpy as np
import pandas as pd
import pytest

from darkfigure import mse
from darkfigure.errors import InputError
from darkfigure.mse.reading.plain import write_plain


def people(size=600, seed=0):
    rng = np.random.default_rng(seed)
    flags = (rng.random((size, 3)) < 0.4).astype(int)
    frame = pd.DataFrame(flags, columns=["clinic", "court", "refuge"])
    frame["age"] = rng.integers(0, 80, size)
    frame["area"] = rng.choice(["coast", "hills"], size)
    frame["day"] = np.datetime64("2021-11-01") + rng.integers(0, 120, size)
    return frame[flags.any(axis=1)].reset_index(drop=True)


def seen(strata):
    return {label: table.seen[0] for label, table in strata.items()}


def codes(data):
    return {note.code for note in data.notes}


def test_a_band_holds_its_lower_end():
    frame = people()
    strata = mse.read_strata(frame, by="age", bands="age=5,15,60")
    expected = pd.cut(frame["age"], [-1, 5, 15, 60, 99], right=False).value_counts(sort=False)
    assert list(strata) == ["<5", "5 to <15", "15 to <60", "60+"]
    assert list(seen(strata).values()) == expected.tolist()


@pytest.mark.parametrize(
    ("rule", "labels", "period"),
    [
        ("month", ["2021-11", "2021-12", "2022-01", "2022-02"], "M"),
        ("quarter", ["2021 Q4", "2022 Q1"], "Q"),
        ("year", ["2021", "2022"], "Y"),
        ("2022-01-01", ["<2022-01-01", "2022-01-01+"], "Y"),
    ],
)
def test_dates_are_banded_by_the_calendar(rule, labels, period):
    frame = people()
    expected = frame["day"].dt.to_period(period).value_counts().sort_index().tolist()
    frame["day"] = frame["day"].dt.strftime("%d/%m/%Y")
    assert seen(mse.read_strata(frame, by="day", bands={"day": rule})) == dict(
        zip(labels, expected, strict=True)
    )


def test_counts_with_ranges_of_age_and_a_total_are_banded():
    ages = {"<1": 10, "1-14": 20, "15": 30, "85+": 40, "Total": 100}
    rows = [(a, b, age, n) for age, n in ages.items() for a, b in [(1, 0), (0, 1), (1, 1)]]
    frame = pd.DataFrame(rows, columns=["clinic", "court", "age", "count"])
    strata = mse.read_strata(frame, by="age", bands="age=15")
    assert seen(strata) == {"<15": 90, "15+": 210}
    assert "repeats_added" not in codes(strata)
    with pytest.raises(InputError, match=r"'1-14' lies in more than one band"):
        mse.read_strata(frame, by="age", bands="age=10")


def test_ages_that_differ_within_a_band_do_not_conflict():
    rows = [(f"p{n}", "clinic", 31 + n % 9) for n in range(60)]
    rows += [(f"p{n}", "court", 32 + n % 9) for n in range(30, 90)]
    rows += [("q1", "court", 70), ("q2", "clinic", 70)]
    frame = pd.DataFrame(rows, columns=["id", "source", "age"])
    assert seen(mse.read_strata(frame, by="age", bands="age=50")) == {"<50": 90, "50+": 2}


@pytest.mark.parametrize("column", ["age", "day"])
def test_a_measurement_without_bands_gets_the_hint(column):
    assert "--bands" in dict(mse.read_strata(people(), by=column).notes)["measurement_as_strata"]
    districts = people(3000).assign(age=lambda frame: frame["age"] % 25)
    assert "measurement_as_strata" not in codes(mse.read_strata(districts, by="age"))


@pytest.mark.parametrize("code", [999, -99, -1, None])
def test_a_code_for_missing_is_not_silently_an_age(code):
    frame = people()
    frame["age"] = frame["age"].mask(frame.index % 20 == 0, np.nan if code is None else code)
    strata = mse.read_strata(frame, by="age", bands="age=40")
    fits = (
        mse.estimate(strata, "independence"),
        mse.estimate(mse.read_people(frame, "age"), "huggins"),
    )
    for fit in fits:
        message = dict(fit.warnings).get("missing_code")
        assert message is None if code is None else f"'age', {code} is unlike" in message


@pytest.mark.parametrize(
    ("word", "lists", "is_named"),
    [
        ("ei tiedossa", ["refuge"], True),
        ("9", ["court", "refuge"], True),
        ("unknown", ["refuge"], False),
        ("island", [], False),
    ],
)
def test_a_value_that_marks_who_did_not_record_it_is_named(word, lists, is_named):
    frame = people()[["clinic", "court", "refuge", "area"]]
    recording = frame.drop(columns=["area", *lists]).any(axis=1)
    frame = frame.assign(area=frame["area"].where(recording, word))
    message = dict(mse.read_strata(frame, by="area").notes).get("missing_code", "")
    assert (f"'area' is '{word}' for exactly" in message) if is_named else not message


def test_a_band_that_holds_nobody_is_named():
    strata = mse.read_strata(people(), by="age", bands="age=40,100")
    assert list(strata) == ["<40", "40 to <100"]
    assert "'100+'" in dict(strata.notes)["empty_band"]


@pytest.mark.parametrize(
    ("by", "bands", "message"),
    [
        ("age", "age=30,15", "in rising order"),
        ("age", "15,30", "name each column once"),
        ("age", "age=month", "holds no calendar dates"),
        ("day", "day=15,30", "holds dates, but its --bands are numbers"),
        ("area", "area=15", r"row \d+.*'(coast|hills)' is not a number"),
        ("area", "age=15", "nothing uses the groups"),
    ],
)
def test_bands_that_cannot_be_made(by, bands, message):
    with pytest.raises(InputError, match=message):
        mse.read_strata(people(), by=by, bands=bands)


@pytest.mark.parametrize(("value", "words"), [("coast", "only one value"), ("", "blank for every")])
def test_a_covariate_that_splits_nothing(value, words):
    frame = people().assign(area=value)
    assert words in dict(mse.read_strata(frame, by="area").notes)["constant_covariate"]
    with pytest.raises(InputError, match=words):
        mse.read_people(frame, "area")


@pytest.mark.parametrize("make", [lambda n: n + 1000, lambda n: f"k{n}"])
def test_an_id_is_no_covariate(make):
    frame = people()
    frame["ref"] = [make(n) for n in range(len(frame))]
    with pytest.raises(InputError, match="--bands"):
        mse.read_strata(frame, by="ref")
    with pytest.raises(InputError, match="as an ID has"):
        mse.read_people(frame, "ref")


def unreached(mark):
    frame = people().astype({"refuge": object})
    frame = frame[(frame["area"] == "coast") | (frame["clinic"] + frame["court"] > 0)]
    frame.loc[frame["area"] == "hills", "refuge"] = mark
    return frame


@pytest.mark.parametrize("mark", ["NA", "", "."])
def test_a_list_that_is_missing_throughout_a_stratum_does_not_cover_it(mark, tmp_path):
    strata = mse.read_strata(unreached(mark), by="area")
    assert strata.not_covered == {"hills": ("refuge",)}
    assert "list_not_covering" in codes(strata)
    assert "list_not_covering" not in codes(
        mse.read_strata(unreached(mark), by="area", not_covered="refuge=hills")
    )
    write_plain(tmp_path / "plain.csv", strata)
    again = mse.read_strata(tmp_path / "plain.csv", by="area")
    assert (again, again.not_covered) == (strata, strata.not_covered)


def test_a_stray_gap_or_a_given_mark_is_not_taken_for_coverage():
    frame = unreached("NA")
    assert not mse.read_strata(frame, by="area", marks={"NA": 0}).not_covered
    frame.loc[frame.index[frame["area"] == "coast"][0], "refuge"] = "NA"
    with pytest.raises(InputError, match="NA"):
        mse.read_strata(frame, by="area")


def test_a_list_is_marked_by_the_value_of_any_column():
    strata = mse.read_strata(
        unreached(0), by="area,age", bands="age=40", not_covered={"REFUGE": "Hills"}
    )
    assert list(strata.not_covered) == ["hills / <40", "hills / 40+"]


@pytest.mark.parametrize(
    ("mark", "message"),
    [("refuge=coast", "but it holds"), ("refuge=moon", "no stratum"), ("army=hills", "no list")],
)
def test_a_wrong_mark_of_coverage(mark, message):
    with pytest.raises(InputError, match=message):
        mse.read_strata(unreached(0), by="area", not_covered=mark)


def stacked(*frames):
    return pd.concat(
        frame.assign(id=[f"p{n}" for n in frame.index], m=m) for m, frame in enumerate(frames, 1)
    )


def test_imputations_are_parted_and_written_again(tmp_path):
    frame = people()
    other = frame.assign(area=frame["area"].to_numpy()[::-1])
    data = mse.read_strata(stacked(frame, other), by="area", imputations="m")
    assert dict(data) == {
        "1": mse.read_strata(frame, by="area"),
        "2": mse.read_strata(other, by="area"),
    }
    assert not codes(data) & {"linkages", "imputations_differ"}
    write_plain(tmp_path / "plain.csv", data)
    assert mse.read_strata(tmp_path / "plain.csv", by="area", imputations="m") == data


def test_imputations_of_other_people_are_not_pooled_in_silence():
    frame = people()
    data = mse.read_table(stacked(frame, frame[20:]), imputations="m")
    assert "hold different people" in dict(data.notes)["imputations_differ"]
    with pytest.raises(InputError, match=r"hold different people.*--by"):
        mse.read_table(stacked(frame, frame[:100]), imputations="m")
    with pytest.raises(InputError, match="nothing to pool"):
        mse.read_table(stacked(frame), imputations="m")


def test_people_keep_numbers_dates_and_categories():
    frame = people().astype({"age": float})
    frame.loc[:9, ["age", "area"]] = None
    found = mse.read_people(frame, "age,area,day")
    assert found.table() == mse.read_table(frame)
    assert np.array_equal(found.covariates["age"].values, frame["age"], equal_nan=True)
    assert found.covariates["area"].labels == ("coast", "hills")
    assert 2021.8 < found.covariates["day"].values.min() < 2021.9
    assert found.strata(["area"]) == mse.read_strata(frame, by="area")


def test_people_with_bands_subgroups_counts_and_imputations():
    counts = people().groupby(["clinic", "court", "refuge", "age", "area"]).size()
    frame = counts.rename("count").reset_index()
    both = pd.concat(frame.assign(m=m) for m in "ab")
    found = mse.read_people(both, "age", by="area", bands="age=40", imputations="m")["b"]
    assert found.strata() == mse.read_strata(people(), by="age,area", bands="age=40")
    assert list(found.by) == ["area"]


def test_a_mistyped_number_is_refused_and_makes_no_categories():
    frame = people().astype({"age": object})
    frame.loc[5, "age"] = "4O"
    with pytest.raises(InputError, match="'4O' is not a number"):
        mse.read_people(frame, "age")
