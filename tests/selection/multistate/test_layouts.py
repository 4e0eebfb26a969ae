"""One cohort, written as SmoothHazard, msm and survival hold it, and with dates."""

import shlex

import numpy as np
import pandas as pd
import pytest
from cohorts import cohort_frame

from darkfigure.errors import InputError
from darkfigure.files.columns import read_columns
from darkfigure.selection import illness_death
from darkfigure.selection.methods import ILLNESS_DEATH
from darkfigure.selection.multistate.reading import read_cohort

TIMES = ["entry_age", "last_healthy_age", "diagnosis_age", "exit_age"]
FRAME = cohort_frame(150)
FRAME[TIMES] = (FRAME[TIMES] * 365.25).round() / 365.25
EXACT = FRAME.assign(last_healthy_age=FRAME.diagnosis_age.fillna(FRAME.exit_age))
EXACT = EXACT[EXACT.diagnosis_age != EXACT.exit_age]
FIELDS = ("entry", "last_healthy", "diagnosis", "exit", "ill", "dead", "covariates")


def read(frame, **options):
    given = ILLNESS_DEATH.choose("weibull", {"covariates": "smoker"} | options, 0.95, 0).given
    return read_cohort(read_columns(frame, date_order=options.get("date_order")), given)


def assert_same(found, frame, **options):
    def people(cohort):
        rows = np.column_stack([getattr(cohort, name) for name in FIELDS]).round(7)
        return rows[np.lexsort(rows.T)]

    np.testing.assert_allclose(people(found.cohort), people(read(frame, **options).cohort))


def hints(frame, **options):
    """Return the keywords that pasting each hint of the refusal gives."""
    with pytest.raises(InputError) as refusal:
        read(frame, **options)
    words = [shlex.split(each.hint) for each in refusal.value.choices]
    return [
        {x[2:].replace("-", "_"): y for x, y in zip(w[::2], w[1::2], strict=True)} for w in words
    ]


def visits(frame, labels=(1, 2, 3, 99)):
    healthy, ill, dead, unknown = labels
    rows = []
    for number, row in enumerate(frame.itertuples()):
        seen = dict.fromkeys([row.entry_age, row.last_healthy_age], healthy)
        own = [*seen.items(), *[(row.diagnosis_age, ill)] * row.dementia]
        if row.death or row.exit_age > own[-1][0]:
            own.append((row.exit_age, dead if row.death else ill if row.dementia else unknown))
        rows += [(f"P{number}", k, *each, row.smoker) for k, each in enumerate(own)]
    table = pd.DataFrame(rows, columns=["sujet", "visite", "âge", "état", "smoker"])
    return table.sample(frac=1, random_state=0, ignore_index=True)


@pytest.mark.parametrize("labels", [(1, 2, 3, None), ("sain", "dément", "décédé", "NA")])
def test_a_row_for_each_visit_is_found_by_its_structure(labels):
    found = read(visits(FRAME, labels))
    assert_same(found, FRAME)
    assert not found.warnings


def test_a_code_for_alive_but_unseen_is_asked_about():
    frame = visits(FRAME)
    first, second = hints(frame)
    assert (first, second) == ({"states": "1,2,3,99"}, {"states": "1,2,99,3"})
    assert_same(read(frame, **first), FRAME)


def test_two_clocks_and_two_stages_are_asked_about():
    frame = visits(FRAME, (1, 2, 4, None))
    frame["années"] = frame["âge"] - frame.groupby("sujet")["âge"].transform("min")
    frame.loc[(frame["état"] == 2) & (frame.index % 2 == 0), "état"] = 3
    by_age, by_years = hints(frame)
    (states,) = hints(frame, **by_age)
    assert_same(read(frame, **by_age, **states), FRAME)
    assert_same(read(frame, **by_years, **states), FRAME, time_scale="study")


def test_what_the_model_cannot_hold_is_told():
    extra = pd.DataFrame(
        [("A", 70, 2, 0), ("A", 72, 3, 0), ("B", 70, 1, 0), ("B", 72, 2, 1), ("B", 74, 1, 1)],
        columns=["sujet", "âge", "état", "smoker"],
    )
    frame = pd.concat([visits(FRAME, (1, 2, 3, None)).drop(columns="visite"), extra])
    found = read(frame)
    assert set(dict(found.warnings)) == {"people_left_out", "recovery_ignored", "covariate_changes"}
    assert len(found.cohort) == len(FRAME) + 1
    frame = pd.concat([frame, extra[:1].assign(sujet="C", état=3), extra[1:2].assign(sujet="C")])
    with pytest.raises(InputError, match="dies, and has a later row"):
        read(frame, id="sujet", time="âge", state="état", states="1,2,3")


def test_times_and_statuses_as_in_survival():
    frame = pd.DataFrame(
        {
            "entry_age": EXACT.entry_age,
            "ptime": EXACT.last_healthy_age,
            "pstat": EXACT.dementia,
            "futime": EXACT.exit_age,
            "status": EXACT.death + 1,
            "smoker": EXACT.smoker,
        }
    )
    options = {"diagnosis": "ptime", "illness": "pstat", "exit": "futime", "death": "status"}
    dead = hints(frame, **options)[0]
    found = read(frame, **options, **dead)
    assert_same(found, EXACT)
    assert list(dict(found.warnings)) == ["onset_taken_as_exact"]


def test_spells_as_in_survival():
    rows = []
    for row in EXACT.itertuples():
        start = row.diagnosis_age if row.dementia else row.entry_age
        rows += [(row.Index, row.entry_age, start, "pcm", row.smoker)] * row.dementia
        rows.append(
            (row.Index, start, row.exit_age, "death" if row.death else "censor", row.smoker)
        )
    frame = pd.DataFrame(rows, columns=["id", "tstart", "tstop", "event", "smoker"])
    assert_same(read(frame), EXACT)


@pytest.mark.parametrize("form", ["%Y-%m-%d", "%Y%m%d", "%d.%m.%Y", "%b %d, %Y"])
def test_dates_count_from_entry_or_from_birth(form):
    born = pd.Timestamp("1905-01-01") + pd.to_timedelta(FRAME.index * 37, "D")
    days = {name: born + pd.to_timedelta((FRAME[name] * 365.25).round(), "D") for name in TIMES}
    frame = FRAME.assign(
        **{x: y.dt.strftime(form) for x, y in days.items()}, dob=born.strftime(form)
    )
    assert_same(read(frame, born="dob"), FRAME)
    found = read(frame)
    assert_same(found, FRAME, time_scale="study")
    assert "time_scale_assumed" in dict(found.warnings)
    with pytest.raises(InputError, match="--born"):
        read(frame, time_scale="age")


def test_a_programs_numbers_for_dates_are_not_silently_ages():
    serial = FRAME.assign(**{name: 8000 + FRAME[name] * 365.25 for name in TIMES})
    assert "time_scale_assumed" in dict(read(serial).warnings)
    assert not read(serial, time_scale="study").warnings


def test_with_exact_times_the_hazard_ratios_hold_the_truth():
    """Competing exponential times, written as survival would, with no entry and no visits."""
    rng = np.random.default_rng(0)
    x = rng.integers(2, size=3000)
    truth = {"01": 2.0, "02": 0.7, "12": 1.4}
    onset, direct, after = (rng.exponential(8 / ratio**x) for ratio in truth.values())
    death = np.where(onset < direct, onset + after, direct)
    frame = pd.DataFrame(
        {"x": x, "t1": np.fmin(np.fmin(onset, direct), 9), "t2": np.fmin(death, 9)}
    )
    frame = frame.assign(s1=onset == frame.t1, s2=death < 9)
    names = {"diagnosis": "t1", "illness": "s1", "exit": "t2", "death": "s2"}
    result = illness_death(frame, "weibull", covariates="x", level=0.999, **names)
    for transition, ratio in truth.items():
        found = result.estimates[f"hazard_ratio_{transition}.x"]
        assert 0.6 * ratio < found.lower < ratio < found.upper < 1.6 * ratio
