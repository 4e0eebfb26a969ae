"""What is accepted, and that each refusal names its place."""

import numpy as np
import pytest
from cohorts import cohort_frame

from darkfigure.errors import InputError, NotEstimableError
from darkfigure.selection import illness_death, plot_illness_death

FRAME = cohort_frame(120)
ILL, WELL = (int(np.flatnonzero(FRAME.dementia == flag)[1]) for flag in (1, 0))


def fit(frame, **options):
    return illness_death(frame, "weibull", **{"covariates": "smoker"} | options)


@pytest.fixture(scope="module")
def plain():
    return fit(FRAME)


@pytest.mark.parametrize(
    ("row", "column", "value", "message"),
    [
        (WELL, "last_healthy_age", 60, "'last_healthy_age': 60 is before 'entry_age'"),
        (WELL, "exit_age", 60, "'exit_age': 60 is before 'last_healthy_age'"),
        (ILL, "diagnosis_age", 60, "'diagnosis_age': 60 is before 'last_healthy_age'"),
        (ILL, "diagnosis_age", 120, "is before 'diagnosis_age' .120."),
        (ILL, "diagnosis_age", "", "says ill, but 'diagnosis_age' is blank"),
        (WELL, "diagnosis_age", 70, "says not ill"),
        (WELL, "entry_age", -1, "'entry_age': the time of entry is negative"),
        (WELL, "exit_age", "", "'exit_age': it is missing"),
        (WELL, "exit_age", "2001-03-04", "'2001-03-04' is not a number"),
        (WELL, "death", 2, "'death': '2' is neither"),
        (WELL, "smoker", "", "'smoker': it is missing"),
        (WELL, "smoker", "unknown", "'smoker': it is missing.*--drop-missing"),
        (WELL, "weight", "7o", "'weight': '7o'.*--categorical"),
    ],
)
def test_a_fault_names_its_row(row, column, value, message, tmp_path):
    frame = FRAME.astype(object)
    frame.loc[row, column] = value
    frame.to_csv(tmp_path / "cohort.csv", index=False)
    with pytest.raises(InputError, match=f"row {row + 2}, .*{message}"):
        fit(tmp_path / "cohort.csv", covariates="smoker,weight")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"covariates": "height"}, "no column 'height'.*--covariates"),
        ({"covariates": "smoker,smoker"}, "twice"),
        ({"covariates": "death"}, "is an outcome"),
        ({"categorical": "weight"}, "in --covariates too"),
        ({"covariates": "weight", "categorical": "weight"}, "120 levels"),
        ({"entry": "start"}, "no column 'start'.*--entry"),
        ({"exit": "entry_age"}, "two purposes"),
        ({"clock": "backward"}, "forward or reset"),
        ({"decimal": ";"}, "--decimal must be"),
        ({"covariates": 3}, "no column '3'"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(InputError, match=message):
        fit(FRAME, **options)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"smoker": 1}, "for everyone"),
        ({"weight": 3 - 2 * FRAME.smoker}, "'weight' follows from"),
        ({"death": 0}, "No one died"),
        ({"dementia": 0, "diagnosis_age": np.nan}, "No one was diagnosed"),
    ],
)
def test_data_that_allow_no_estimate(changes, message):
    with pytest.raises(NotEstimableError, match=message):
        fit(FRAME.assign(**changes), covariates="smoker,weight")


@pytest.mark.parametrize(
    ("frame", "options"),
    [
        (FRAME.drop(columns="dementia"), {}),
        (FRAME.assign(diagnosis_age=FRAME.diagnosis_age.fillna(FRAME.last_healthy_age)), {}),
        (FRAME.assign(death=FRAME.death.map({0: "Alive", 1: "Deceased"})), {}),
        (FRAME.assign(smoker=FRAME.smoker.map({0: "no", 1: "Yes"})), {}),
        (FRAME.rename(columns={"exit_age": "Exit Age", "entry_age": "e"}), {"entry": "e"}),
    ],
)
def test_other_spellings_of_the_same_cohort(frame, options, plain):
    assert fit(frame, **options).estimates == plain.estimates


def test_levels_become_indicators():
    codes = FRAME.index % 3
    frame = FRAME.assign(
        text=np.array(["high", "low", "none"])[codes], code=codes, b=codes == 1, c=codes == 2
    )
    by_hand = fit(frame, covariates="b,c").estimates["beta_02.c"]
    assert fit(frame, covariates="text").estimates["beta_02.text=none"] == by_hand
    assert fit(frame, covariates="code", categorical="code").estimates["beta_02.code=2"] == by_hand


def test_doubtful_files_are_read_with_a_warning():
    result = fit(FRAME.drop(columns="entry_age").assign(id=FRAME.index // 2))
    assert {"no_entry_times", "repeated_id"} <= {each.code for each in result.warnings}
    assert result.estimates == fit(FRAME, delayed_entry=False).estimates


def test_a_death_recorded_as_a_healthy_visit_is_noticed(plain):
    filled = FRAME.last_healthy_age.where(FRAME.dementia == 1, FRAME.exit_age)
    assert "visit_at_death" in {
        each.code for each in fit(FRAME.assign(last_healthy_age=filled)).warnings
    }
    assert "visit_at_death" not in {each.code for each in plain.warnings}


def test_a_diagnosis_time_for_everyone_needs_the_column_of_illness():
    filled = FRAME.fillna({"diagnosis_age": FRAME.exit_age}).rename(columns={"dementia": "stroke"})
    with pytest.raises(InputError, match="--illness"):
        fit(filled)


def test_a_code_for_missing_is_not_silently_a_measurement(plain):
    coded = FRAME.assign(smoker=np.where(np.arange(len(FRAME)) < 4, 9, FRAME.smoker))
    assert "'smoker' is 9 for 4" in dict(fit(coded).warnings)["missing_code"]
    assert "missing_code" not in dict(plain.warnings)


def test_people_who_lack_a_covariate_can_be_left_out():
    frame = FRAME.assign(smoker=FRAME.smoker.astype(str).mask(FRAME.index < 7, "unknown"))
    result = fit(frame, drop_missing=True)
    assert result.estimates == fit(FRAME[7:]).estimates
    assert "7 of 120" in dict(result.warnings)["people_left_out"]


def test_a_repeated_person_is_noticed_whatever_the_column_is_called():
    frame = FRAME.assign(paciente=[f"P{7 * row}" for row in FRAME.index], centro=FRAME.index % 9)
    assert "repeated_id" not in dict(fit(frame).warnings)
    assert (
        "row 121, column 'paciente'"
        in (dict(fit(frame.iloc[[*FRAME.index, 5]].reset_index(drop=True)).warnings)["repeated_id"])
    )


def test_hazard_ratios_are_the_exponentials(plain):
    for transition in ("01", "02", "12"):
        ratio, log = (plain.estimates[f"{x}_{transition}.smoker"] for x in ("hazard_ratio", "beta"))
        assert ratio[:3] == pytest.approx(np.exp(log[:3]))
    for figure in (plot_illness_death(plain), plain.plot("hazard_ratio_01.smoker")):
        axes = figure.axes[-1]
        assert axes.get_xscale() == "log"
        assert [1, 1] in [list(line.get_xdata()) for line in axes.lines]
