import io

import numpy as np
import pandas as pd
import pytest

from darkfigure import selection
from darkfigure.errors import InputError, NotEstimableError
from darkfigure.selection.transmission.design import Design
from darkfigure.selection.transmission.model import synthetic_cohorts
from darkfigure.selection.transmission.parameters import as_rates
from darkfigure.selection.transmission.predictive import attack_rates
from darkfigure.selection.transmission.reading import read_study
from darkfigure.selection.transmission.records import Records
from darkfigure.selection.transmission.settings import changes_in

LINE_LIST = """household,age,protected,status,day,last_negative,positive,end_day
a,8,0,symptomatic,30,25,31,80
a,40,1,asymptomatic,33,31,40,80
a,38,0,none,,78,,80
b,4,0,asymptomatic,12,,12,60
b,18,0,none,,57,,60
"""
VISITS = """household,member,age,vaccinated,visit1_day,visit2_day,pcr1,pcr2,onset_day,diary_end_day
1,0,8,0,1,4,1,1,0,7
1,1,44,0,1,4,0,1,3,7
2,0,9,0,2,5,1,0,0,8
2,1,,1,2,5,0,,4,8
"""


def read(text, scheme="child", preset=None, **changes):
    return read_study(io.StringIO(text), scheme, preset, changes)


def codes(study):
    return [warning.code for warning in study.warnings]


@pytest.mark.parametrize("seed", range(3))
def test_a_simulated_study_is_read_back_in_any_order_and_on_any_calendar(seed):
    frame = selection.simulate_households("omicron", seed=seed)
    cohort, truth = synthetic_cohorts()[1], frame.attrs["parameters"]
    design = Design(*cohort, "child")
    rates = as_rates({name: np.array([value]) for name, value in truth.items()})
    simulated = design.simulate(np.random.default_rng(seed), rates)
    study = read_study(frame, "child", None, {})
    assert (study.cohort, study.warnings) == (cohort, [])

    def people(records):
        return sorted(np.column_stack([design.roster.age, design.roster.end, *records]).tolist())

    assert people(study.records) == people([values[0] for values in simulated])
    other = frame.sample(frac=1, random_state=seed)
    other[["day", "last_negative", "positive", "end_day"]] += 400
    other["household"] = other["household"].str[::-1]
    for ours, theirs in zip(
        study.records, read_study(other, "child", None, {}).records, strict=True
    ):
        np.testing.assert_array_equal(ours, theirs)


@pytest.mark.parametrize(
    ("text", "old", "new", "message"),
    [
        (LINE_LIST, "30,25,31", "30,31,31", "row 2, column 'last_negative': it is not before"),
        (LINE_LIST, "33,31,40", "33,31,32", "row 3, column 'positive': the last positive"),
        (LINE_LIST, "33,31,40", "33,31,81", "row 3, column 'positive': it is after end_day"),
        (LINE_LIST, "none,,78", "none,5,78", "row 4, column 'day': the status is none"),
        (LINE_LIST, "30,25,31", ",25,31", "row 2, column 'day': a case has no day"),
        (LINE_LIST, "30,25,31", "30.5,25,31", "row 2, column 'day': it is not a whole day"),
        (LINE_LIST, "30,25,31", "2021-03-01,25,31", "row 2, column 'day': '2021-03-01' is not a"),
        (
            LINE_LIST,
            "57,,60",
            ",,11",
            "row 6, column 'end_day': it is before the household's first",
        ),
        (LINE_LIST, "asymptomatic,12,,12", "none,,,", "row 5, .* nobody in this household"),
        (LINE_LIST, "1,asymptomatic", "1,mild", "row 3, column 'status': 'mild'"),
        (LINE_LIST, "a,38", "a,-9", "row 4, column 'age': -9 is no age"),
        (LINE_LIST, "a,38", "c,38", "row 4, column 'household': this household has 1 row"),
        (LINE_LIST, "b,4,", "b,18,", "1 of 2 have none: 'b'"),
        (LINE_LIST, "end_day", "end", "no column end_day"),
        (
            VISITS,
            "1,1,44,0,1,4",
            "1,1,44,0,5,4",
            "row 3, column 'visit2_day': it is before an earlier",
        ),
        (VISITS, "1,1,44,0,1,4", "1,1,44,0,1,", "row 3, column 'visit2_day': it is blank"),
        (VISITS, "0,1,3,7", "0,2,3,7", "row 3, column 'pcr2': '2' is neither"),
        (VISITS, "0,1,3,7", "0,1,9,7", "row 3, column 'onset_day': it is after"),
        (VISITS, "0,1,3,7", "0,1,-1,7", "row 3, column 'onset_day': it is before the index"),
        (VISITS, "2,0,9", "2,2,9", "row 4, .* exactly one member 0"),
        (VISITS, "1,1,44", "1,0,44", "row 3, column 'member': this household has it twice"),
    ],
    ids=lambda value: value[:20],
)
def test_bad_rows_are_named(text, old, new, message):
    with pytest.raises(InputError, match=message):
        read(text.replace(old, new), preset="alpha" if text is LINE_LIST else None)


def test_swabs_may_be_written_as_signs():
    frame = pd.read_csv(io.StringIO(VISITS))
    frame[["pcr1", "pcr2"]] = frame[["pcr1", "pcr2"]].map({0: "-", 1: "+"}.get)
    signed = read_study(frame, "child", None, {}).records
    np.testing.assert_array_equal(signed.results, read(VISITS).records.results)


def test_no_settings_are_applied_unasked():
    with pytest.raises(InputError, match="does not say which pathogen"):
        read(LINE_LIST)
    with pytest.raises(InputError, match="also needs symptom_test"):
        read(LINE_LIST, preset="influenza")
    with pytest.raises(InputError, match="variant says omicron"):
        read_study(selection.simulate_households("omicron"), "child", "alpha", {})
    assert "influenza, the default" in read(VISITS).remarks[0]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"generation": 3}, "not a setting"),
        ({"other_illness_daily": 0.1}, "not a setting for a line list"),
        ({"asymptomatic": 40}, "from 0 to 0.95"),
        ({"generation_mean": float("nan")}, "must be a number"),
        ({"positivity": 1}, "must be a list"),
        ({"positivity": [0, 0]}, "0 on every day"),
        ({"follow_up_tests": [1.5]}, "whole days"),
    ],
)
def test_bad_settings(changes, message):
    with pytest.raises(InputError, match=message):
        read(LINE_LIST, preset="alpha", **changes)


def test_settings_come_from_a_file(tmp_path):
    (path := tmp_path / "own.json").write_text('{"generation_mean": 9, "follow_up_tests": []}')
    course = read(LINE_LIST, preset="alpha", **changes_in(path)).design.course
    assert course.kernel @ np.arange(len(course.kernel)) == pytest.approx(9, abs=0.01)
    assert len(course.follow_up_tests) == 0
    path.write_text("generation_mean = 9")
    with pytest.raises(InputError, match="not valid JSON"):
        changes_in(path)


def test_what_is_assumed_or_contradicted_is_told():
    assert codes(read(LINE_LIST, preset="alpha")) == []
    assert codes(read(VISITS)) == ["missing_ages"]
    late = read(LINE_LIST.replace("30,25,31", "30,25,60"), preset="alpha")
    assert codes(late) == ["records_contradict_settings"]
    assert "(rows 2)" in late.warnings[0].message
    with pytest.raises(NotEstimableError, match="No household's index patient is 18 or over"):
        read(VISITS, "adult")


@pytest.mark.parametrize(
    ("scheme", "households", "contacts", "infected"),
    # From reference/epidemic-selection.json.
    [("random", 322, 1015, 135), ("child", 238, 770, 115), ("adult", 84, 245, 20)],
)
def test_hong_kong_has_the_reference_counts(shared_data, scheme, households, contacts, infected):
    path = shared_data / "selection" / "hongkong_flu_2008.csv"
    study = read_study(path, scheme, None, {})
    roster = study.design.roster
    assert (len(roster.last_day), len(roster.home)) == (households, households + contacts)
    cases, swabbed = attack_rates(roster, Records(*(values[None] for values in study.records)))
    assert cases[0, -1] == infected
    assert ("households_left_out" in codes(study)) == (scheme != "random")
    if scheme == "random":
        results = pd.read_csv(path).query("member > 0")[["pcr1", "pcr2", "pcr3"]]
        assert swabbed[0, -1] == results.notna().any(axis=1).sum()


def visits(**columns):
    return pd.read_csv(io.StringIO(VISITS)).assign(**columns)


@pytest.mark.parametrize(("yes", "no"), [("+", "-"), ("Detected", "not detected")])
def test_a_visit_with_no_positive_swab_keeps_its_negative_ones(yes, no):
    numbers = read_study(visits(pcr2=0), "child", None, {})
    words = read_study(visits(pcr1=[yes, no, yes, no], pcr2=no), "child", None, {})
    np.testing.assert_array_equal(words.records.results, numbers.records.results)


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"pcr1": [1, "-", 1, "-"], "pcr2": [1, 1, "ND", "ND"]}, "No swab is negative"),
        ({"pcr1": ["pos", "ND", "pos", "neg"]}, "'ND' is neither"),
        ({"visit4_day": 6, "pcr4": 1}, "visit4_day would not be read"),
        ({"pcr0": 1}, "pcr0 would not be read"),
        ({"age": ["8,5", "44", "9", "old"]}, "'old' is not a number"),
    ],
)
def test_no_swab_or_age_is_silently_misread(columns, message):
    with pytest.raises(InputError, match=message):
        read_study(visits(**columns), "child", None, {})


def test_doubtful_columns_are_warned_of_and_a_blank_variant_is_none():
    study = read_study(visits(age=[1, 3, 1, 3], protected=0, variant=""), "child", None, {})
    assert {"no_adults", "column_ignored"} <= set(codes(study))
    assert study.preset == "influenza"


def same_study(first, second):
    assert first.cohort == second.cohort
    for ours, theirs in zip(first.records, second.records, strict=True):
        np.testing.assert_array_equal(ours, theirs)


def dated(text, form, first="2021-12-20"):
    frame = pd.read_csv(io.StringIO(text))
    for name in frame:
        if name.endswith("day") or name in ("last_negative", "positive"):
            days = pd.Timestamp(first) + pd.to_timedelta(frame[name], "D")
            frame[name] = days.dt.strftime(form)
    return frame


@pytest.mark.parametrize("form", ["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%y", "%Y%m%d", "%d%b%Y"])
@pytest.mark.parametrize(
    ("text", "preset"), [(LINE_LIST, "alpha"), (VISITS, None)], ids=["list", "visits"]
)
def test_days_may_be_dates(form, text, preset):
    same_study(read_study(dated(text, form), "child", preset, {}), read(text, preset=preset))


def test_dates_that_could_be_swapped_are_asked_about():
    frame = dated(VISITS, "%d/%m/%Y", first="2008-03-01")
    with pytest.raises(InputError, match="--date-order dmy") as refusal:
        read_study(frame, "child", None, {})
    keywords = refusal.value.choices[0].keywords
    same_study(read_study(frame, "child", None, {}, **keywords), read(VISITS))


@pytest.mark.parametrize(
    "ages",
    [
        ["6-11", "18+", "35 to 44", "<1", "18"],
        ["8 ans", "40", "38 y", "11 months", ">17"],
        # The last was born 18 years to the day before the household's first case.
        ["2013-06-30", "1981-05-14", "1983-02-27", "2021-11-30", "2004-01-01"],
    ],
)
def test_ages_may_be_bands_or_births(ages):
    frame = dated(LINE_LIST, "%Y-%m-%d").assign(age=ages)
    same_study(read_study(frame, "child", "alpha", {}), read(LINE_LIST, preset="alpha"))


def test_a_band_across_two_groups_is_refused():
    with pytest.raises(InputError, match="row 2, column 'age': '5-9' is not a number, or a band"):
        read(LINE_LIST.replace("a,8,", "a,5-9,"), preset="alpha")


def test_columns_and_statuses_in_another_language():
    text = LINE_LIST.replace("household,age", "ménage,âge").replace("asymptomatic", "silencieux")
    text = text.replace("symptomatic", "malade").replace("none", "sain")
    with pytest.raises(InputError, match="--columns household=NAME,age=NAME"):
        read(text, preset="alpha")
    options = {
        "columns": {"household": "menage", "age": "âge"},
        "statuses": ["sain", "malade", "silencieux"],
    }
    study = read_study(io.StringIO(text), "child", "alpha", {}, **options)
    same_study(study, read(LINE_LIST, preset="alpha"))


@pytest.mark.parametrize("kind", ["study", "household"])
def test_a_person_twice_is_noticed_whatever_the_column_is_called(kind):
    frame = selection.simulate_households("omicron")
    numbers = frame.index if kind == "study" else frame.groupby("household").cumcount()
    frame = frame.assign(Nr=numbers, Größe=np.random.default_rng(0).integers(90, 190, len(frame)))
    assert codes(read_study(frame, "child", None, {})) == []
    twice = read_study(pd.concat([frame, frame[40:41]], ignore_index=True), "child", None, {})
    assert "'Nr' repeats an earlier person in the rows 235" in dict(twice.warnings)["repeated_id"]


def test_an_index_patient_with_no_positive_swab_is_warned_of():
    study = read(VISITS.replace("2,0,9,0,2,5,1,0", "2,0,9,0,2,5,0,0"))
    assert (
        "1 of 2 index patients have no positive swab (rows 4)"
        in (dict(study.warnings)["index_unconfirmed"])
    )
