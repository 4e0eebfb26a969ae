"""The likelihood methods against R, on 1,000 people of the Paquid cohort.

Weibull and splines: SmoothHazard 2025.07.24, ``idm`` with its defaults. The reset clock, which it
lacks: a separate fit with SciPy. Cox: survival 3.5-3, ``coxph(Surv(start, stop, event) ~ ...)``.
"""

import pandas as pd
import pytest

from darkfigure.selection import illness_death

AGE = {"covariates": "certif,male"}
STUDY = {"covariates": "male,age_z", "time_scale": "study"}
# Options, log likelihood, effects, their standard errors, shapes and rates.
WEIBULL = {
    "age left truncated": (
        AGE,
        -3048.7910,
        [-0.5194, -0.1221, 0.1268, 0.5363, -0.2079, 0.5792],
        [0.2016, 0.1597, 0.1264, 0.1199, 0.2324, 0.1865],
        [11.188, 8.6275, 7.5019],
        [0.010998, 0.010783, 0.012941],
    ),
    "age no truncation": (
        AGE | {"delayed_entry": False},
        -3322.1748,
        [-0.41, -0.049, 0.2364, 0.5984, -0.2684, 0.4971],
        [0.2028, 0.1635, 0.1212, 0.1143, 0.2363, 0.1861],
        [14.9054, 13.4258, 6.1116],
        [0.010651, 0.010532, 0.01386],
    ),
    "time on study": (
        STUDY,
        -3046.4377,
        [-0.1583, 0.683, 0.5565, 0.6916, 0.5424, 0.4557],
        [0.1547, 0.0831, 0.1229, 0.0621, 0.1746, 0.1072],
        [2.035, 1.2856, 1.3852],
        [0.060711, 0.042414, 0.13006],
    ),
    "time on study clock reset": (
        STUDY | {"clock": "reset"},
        -3047.7280,
        [-0.1746, 0.6468, 0.5301, 0.7144, 0.54, 0.3724],
        [0.159, 0.0895, 0.1165, 0.0585, 0.1869, 0.1019],
        [1.958, 1.3519, 1.2152],
        [0.058031, 0.046509, 0.188055],
    ),
}
# Options, partial log likelihoods, effects, their standard errors, and people at risk.
COX = {
    "age onset at diagnosis": (
        AGE,
        [-987.926, -3347.9545, -392.2807],
        [-0.39919, -0.0427, -0.01228, 0.47047, -0.33538, 0.55921],
        [0.19554, 0.15929, 0.09672, 0.08313, 0.25578, 0.20694],
        [810, 1000, 164],
    ),
    "age onset at midpoint": (
        AGE | {"onset": "midpoint"},
        [-1012.8602, -3322.5882, -441.9463],
        [-0.45941, -0.1692, -0.03046, 0.44071, -0.25565, 0.68222],
        [0.1954, 0.15833, 0.09672, 0.08295, 0.25511, 0.2051],
        [810, 1000, 186],
    ),
    "time on study onset at diagnosis": (
        STUDY,
        [-1018.5543, -3625.4265, -451.031],
        [-0.08078, 0.75646, 0.4674, 0.75897, 0.50905, 0.39755],
        [0.15912, 0.089, 0.08256, 0.04282, 0.19954, 0.12321],
        [810, 1000, 164],
    ),
    "time on study onset at midpoint": (
        STUDY | {"onset": "midpoint"},
        [-1066.8322, -3599.439, -502.0677],
        [-0.2272, 0.62242, 0.43341, 0.76887, 0.62925, 0.53911],
        [0.15806, 0.08587, 0.08246, 0.04262, 0.19953, 0.12361],
        [810, 1000, 186],
    ),
}
SPLINES = [-0.4981, -0.0558, 0.129, 0.5043, -0.2037, 0.6449]
SPLINE_ERRORS = [0.2075, 0.1659, 0.1283, 0.1215, 0.2388, 0.1934]


@pytest.fixture(scope="module")
def paquid(shared_data):
    frame = pd.read_csv(shared_data / "selection" / "paq1000.csv")
    return frame.assign(age_z=(frame.entry_age - frame.entry_age.mean()) / frame.entry_age.std())


def column(result, prefix, name="estimate"):
    return result.summary().filter(like=prefix, axis=0)[name].tolist()


@pytest.mark.parametrize("case", WEIBULL)
def test_weibull(paquid, case):
    options, log_likelihood, effects, errors, shapes, rates = WEIBULL[case]
    result = illness_death(paquid, "weibull", **options)
    assert result.checks == {
        "passed": True,
        "log_likelihood": pytest.approx(log_likelihood, abs=1e-3),
    }
    assert column(result, "beta") == pytest.approx(effects, abs=1e-3)
    assert column(result, "beta", "sd") == pytest.approx(errors, rel=0.01)
    assert column(result, "shape") == pytest.approx(shapes, rel=1e-3)
    assert column(result, "rate") == pytest.approx(rates, rel=1e-3)


def test_weibull_without_covariates(paquid):
    result = illness_death(paquid, "weibull")
    assert result.checks["log_likelihood"] == pytest.approx(-3075.3077, abs=1e-3)


@pytest.mark.parametrize("case", COX)
def test_cox(paquid, case):
    options, log_likelihoods, effects, errors, people = COX[case]
    result = illness_death(paquid, "cox", **options)
    fits = pd.DataFrame(result.to_dict()["details"]["transitions"]).T
    assert fits["partial_log_likelihood"].tolist() == pytest.approx(log_likelihoods, abs=1e-4)
    assert fits["people"].tolist() == people
    assert column(result, "beta") == pytest.approx(effects, abs=1e-5)
    assert column(result, "beta", "sd") == pytest.approx(errors, abs=1e-5)


def test_splines_with_the_smoothing_of_the_reference(paquid):
    result = illness_death(paquid, "splines", smoothing=(1e6, 5e5, 2e4), **AGE)
    assert result.details["penalised_log_likelihood"] == pytest.approx(-3046.8476, abs=1e-3)
    assert column(result, "beta") == pytest.approx(SPLINES, abs=1e-3)
    assert column(result, "beta", "sd") == pytest.approx(SPLINE_ERRORS, rel=0.01)


def test_splines_with_their_own_smoothing(paquid):
    result = illness_death(paquid, "splines", **AGE)
    assert result.checks["passed"]
    assert column(result, "beta") == pytest.approx(SPLINES, abs=0.05)
