"""The likelihood methods against integration, known truths and their own invariances."""

import json

import numpy as np
import pandas as pd
import pytest
from cohorts import EFFECTS, RATES, SHAPES, cohort_frame, cohort_of
from scipy.integrate import quad

from darkfigure.errors import CheckFailedWarning, InputError, NotEstimableError
from darkfigure.selection import illness_death, plot_illness_death
from darkfigure.selection.multistate.design import Form
from darkfigure.selection.multistate.weibull import likelihood_of

BOTH = {"covariates": ["smoker", "weight"]}
TIMES = ["entry_age", "last_healthy_age", "diagnosis_age", "exit_age"]
FORM = Form([1.0] * 3, ["smoker"], [0.0], [1.0])
# Shapes below 1 make the integrand infinite at an end.
POINT = np.array([[-2.5, -0.3, 0.4], [-3.0, 0.3, -0.2], [-1.0, -0.4, 0.3]])


def by_integration(cohort, person):
    low, high, end = (each[person] for each in (cohort.last_healthy, cohort.diagnosis, cohort.exit))
    dead, shapes = cohort.dead[person], np.exp(POINT[:, 1])
    risks = np.exp(POINT[:, 0] + POINT[:, 2] * cohort.covariates[person, 0])

    def hazard(k, t):
        return risks[k] * t ** (shapes[k] - 1)

    def surviving(k, start, stop):
        return np.exp(-risks[k] * (stop ** shapes[k] - start ** shapes[k]) / shapes[k])

    def healthy(t):
        return surviving(0, cohort.entry[person], t) * surviving(1, cohort.entry[person], t)

    def falling_ill(u):
        start, stop = (0, end - u) if cohort.clock == "reset" else (u, end)
        return healthy(u) * hazard(0, u) * surviving(2, start, stop) * hazard(2, stop) ** dead

    total = 0 if cohort.ill[person] else healthy(end) * hazard(1, end) ** dead
    if high > low:
        return total + quad(falling_ill, low, high)[0]
    return falling_ill(high) if cohort.ill[person] else total


@pytest.mark.parametrize("clock", ["forward", "reset"])
@pytest.mark.parametrize("time_scale", ["age", "study"])
def test_the_likelihood_and_its_derivatives(time_scale, clock):
    frame = cohort_frame(40)
    exact = frame.index[frame.dementia == 1][0]
    frame.loc[exact, "last_healthy_age"] = frame.diagnosis_age[exact]
    cohort = cohort_of(frame, ("smoker",), time_scale, clock)
    likelihood, point = likelihood_of(cohort, FORM, 40), POINT.ravel()
    value, gradient, information = likelihood(point)
    wanted = sum(np.log(by_integration(cohort, person)) for person in range(len(cohort)))
    assert value == pytest.approx(wanted, abs=1e-4)
    for index, nudge in enumerate(1e-5 * np.eye(len(point))):
        above, below = likelihood(point + nudge), likelihood(point - nudge)
        assert gradient[index] == pytest.approx((above.value - below.value) / 2e-5, abs=1e-4)
        bend = (below.gradient - above.gradient) / 2e-5
        assert information[index] == pytest.approx(bend, abs=1e-3)


@pytest.fixture(scope="module")
def large():
    return cohort_frame(1000, seed=1)


def true_curve(result, index):
    curve = pd.DataFrame(list(result.to_dict()["details"]["cumulative_hazards"].values())[index])
    means = result.details["covariate_means"]
    risk = np.exp(sum(EFFECTS[name][index] * mean for name, mean in means.items()))
    baseline = (RATES[index] * curve.time) ** SHAPES[index]
    return curve.assign(truth=risk * (baseline - baseline[0]))


@pytest.mark.parametrize("method", ["weibull", "splines"])
def test_the_truth_is_recovered(large, method):
    result = illness_death(large, method, level=0.999, **BOTH)
    assert result.checks["passed"]
    for index, transition in enumerate(["01", "02", "12"]):
        for name, effects in EFFECTS.items():
            found = result.estimates[f"beta_{transition}.{name}"]
            assert found.lower < effects[index] < found.upper
        late = true_curve(result, index).iloc[45]
        assert late.lower < late.truth < late.upper < 3 * late.lower


def test_cox_counts_hidden_illness_as_death_without_it(large):
    result = illness_death(large, "cox")
    exact = illness_death(large, "weibull")
    naive, right = (x.details["cumulative_hazards"]["02"] for x in (result, exact))
    assert naive["estimate"][45] > right["upper"][45]
    assert result.warnings[0].code == "ignores_hidden_illness"


def test_the_cox_curve_without_covariates_is_nelson_aalen():
    frame = cohort_frame(200)
    curve = illness_death(frame, "cox").details["cumulative_hazards"]["02"]
    stop = frame.diagnosis_age.fillna(frame.exit_age)
    deaths = stop[(frame.death == 1) & (frame.dementia == 0) & (stop <= curve["time"][40])]
    steps = np.array([1 / ((frame.entry_age < time) & (stop >= time)).sum() for time in deaths])
    assert curve["estimate"][40] == pytest.approx(steps.sum())
    reach = 1.959964 * np.sqrt(steps @ steps) / steps.sum()
    assert curve["upper"][40] == pytest.approx(steps.sum() * np.exp(reach))


@pytest.mark.parametrize("method", ["weibull", "splines", "cox"])
def test_units_and_the_order_of_rows_change_nothing(method):
    frame = cohort_frame(200)
    other = frame.sample(frac=1, random_state=0).assign(weight=lambda x: 1000 * x.weight + 75_000)
    other[TIMES] *= 365.25
    first, second = (illness_death(each, method, **BOTH) for each in (frame, other))
    for name in first.summary().filter(like="beta", axis=0).index:
        scale = 1000 if name.endswith("weight") else 1
        scaled = [scale * figure for figure in second.estimates[name][:3]]
        assert scaled == pytest.approx(first.estimates[name][:3], abs=1e-4)
    for transition, curve in first.details["cumulative_hazards"].items():
        upper = second.details["cumulative_hazards"][transition]["upper"]
        assert upper[30] == pytest.approx(curve["upper"][30], rel=1e-3)


@pytest.mark.parametrize("method", ["weibull", "cox"])
def test_a_group_without_events_fails_the_check(method):
    frame = cohort_frame(200)
    frame["spared"] = (frame.last_healthy_age == frame.exit_age) & (frame.index % 2 == 0)
    with pytest.warns(CheckFailedWarning, match="beta_01.spared"):
        result = illness_death(frame, method, covariates="spared")
    assert result.estimates["beta_01.spared"].estimate is None
    json.dumps(result.to_dict(), allow_nan=False)
    assert plot_illness_death(result).legends[0].texts[0].get_text().endswith("(check failed)")


def test_a_transition_that_is_never_seen():
    frame = cohort_frame(200)
    with pytest.raises(NotEstimableError, match="from ill to dead"):
        illness_death(frame.assign(death=frame.death * (1 - frame.dementia)), "weibull")


def test_the_plot_compares_methods_and_keeps_names_as_text():
    frame = cohort_frame(200).rename(columns={"smoker": r"$\cost$"})
    results = [illness_death(frame, x, covariates=[r"$\cost$"]) for x in ("weibull", "cox")]
    figure = plot_illness_death(*results)
    figure.draw_without_rendering()
    drawn = figure.axes[0].lines[1].get_ydata()
    assert list(drawn) == list(results[1].details["cumulative_hazards"]["01"]["estimate"])
    with pytest.raises(InputError, match="different time scales"):
        plot_illness_death(results[0], illness_death(frame, "cox", time_scale="study"))
