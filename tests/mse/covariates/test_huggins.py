"""Conditional logistic regression, against VGAM, log-linear fits and a likelihood written out."""

import numpy as np
import pytest
from scipy.optimize import minimize

from darkfigure import mse
from darkfigure.errors import InputError, NotEstimableError

LISTS = ["A", "B", "C"]
PATTERNS = (np.arange(8)[:, None] >> np.arange(3)) & 1


def simulated(seed=0, size=2000, slopes=(0.8, 0.8, 0.8), related=0.0, bend=0.0):
    rng = np.random.default_rng(seed)
    age, sex = rng.standard_normal(size), rng.choice(["f", "m"], size)
    odds = np.outer(age, slopes) + (bend * age**2 - 0.7 - 0.5 * (sex == "m"))[:, None]
    logs = odds @ PATTERNS.T + related * PATTERNS[:, 0] * PATTERNS[:, 1]
    flags = PATTERNS[(logs + rng.gumbel(size=logs.shape)).argmax(axis=1)]
    seen = flags.any(axis=1)
    return flags[seen], age[seen], sex[seen]


def fit(flags, by=None, options=(), **covariates):
    return mse.estimate(mse.People(LISTS, flags, covariates, by=by), "huggins", **dict(options))


def codes(result):
    return {notice.code for notice in result.warnings}


# vglm(y ~ covariates, posbernoulli.t(parallel.t = ...)): N.hat, SE.N.hat, logLik and one slope.
@pytest.mark.parametrize(
    ("name", "covariates", "slopes", "figures", "term"),
    [
        ("deermice", "weight,sex", "shared", (38.9703, 1.1345, -145.9197, -1.04281), "sex"),
        ("prinia", "length,fat", "shared", (404.6445, 90.9883, -662.7585, 0.32284), "length"),
        (
            "golf_tees",
            "size,colour,exposure",
            "shared",
            (180.1415, 6.8324, -784.3276, 0.81094),
            "colour=M",
        ),
        (
            "golf_tees",
            "exposure",
            "by-list",
            (174.0188, 4.8849, -806.9657, 1.89882),
            "exposure:obs4",
        ),
    ],
)
def test_matches_vgam(shared_data, name, covariates, slopes, figures, term):
    path, lists = shared_data / "people" / f"{name}.csv", "obs*" if name == "golf_tees" else "y*"
    people = mse.read_people(path, covariates, layout="people", lists=lists)
    result = mse.estimate(people, "huggins", slopes=slopes)
    total, slope = result.estimates["total"], result.estimates[f"slope.{term}"]
    found = total.estimate, total.sd, result.checks["log_likelihood"], slope.estimate
    assert found == pytest.approx(figures, rel=1e-4)


def test_pairs_match_the_likelihood_written_out():
    flags, age, _ = simulated(size=600, related=0.7)
    cell = flags @ [1, 2, 4]

    def chances(x):
        logs = (x[:3] + x[3] * age[:, None]) @ PATTERNS.T + x[4] * PATTERNS[:, 0] * PATTERNS[:, 1]
        return np.exp(logs) / np.exp(logs).sum(axis=1, keepdims=True)

    def loss(x):
        each = chances(x)
        return -np.log(each[np.arange(len(cell)), cell] / (1 - each[:, 0])).sum()

    best = minimize(loss, np.zeros(5)).x
    found = fit(flags, options={"pairs": "B:A"}, age=age).estimates
    names = ["beta.A", "beta.B", "beta.C", "slope.age", "gamma.A:B"]
    assert [found[name].estimate for name in names] == pytest.approx(best, abs=1e-4)
    assert found["total"].estimate == pytest.approx((1 / (1 - chances(best)[:, 0])).sum(), rel=1e-4)


@pytest.mark.parametrize("width", [0, 12])
def test_slopes_by_list_on_a_category_are_separate_log_linear_fits(width):
    counts = {"f": [90, 70, 20, 60, 15, 12, 3], "m": [50, 80, 30, 40, 9, 22, 8]}
    ranges = np.array([0, 0, 1, 0, 0, 0, 1]) * width
    tables = {(k,): mse.Table(LISTS, PATTERNS[1:], v, v + ranges) for k, v in counts.items()}
    strata = mse.Strata(["sex"], tables)
    result = mse.estimate(strata, "huggins", joint=True, slopes="by-list")
    separate = mse.estimate(strata, "mt").strata
    for name in ("hidden", "total"):
        each = [separate[label].estimates[name] for label in strata]
        for label, expected in zip(strata, each, strict=True):
            own = result.strata[label].estimates[name]
            assert (own.estimate, own.sd) == pytest.approx((expected.estimate, expected.sd), 1e-4)
        assert result.estimates[name].sd == pytest.approx(np.hypot(each[0].sd, each[1].sd), 1e-4)


def test_subgroups_add_up_and_do_not_move_the_fit():
    flags, age, sex = simulated()
    whole, parted = fit(flags, age=age), fit(flags, by={"sex": sex}, age=age)
    totals = [each.estimates["total"].estimate for each in parted.strata.values()]
    assert sum(totals) == pytest.approx(whole.estimates["total"].estimate)
    assert parted.strata["m"].data["seen"]["lower"] == (sex == "m").sum()


def test_order_and_units_change_nothing():
    flags, age, sex = simulated(size=500)
    rows = np.random.default_rng(1).permutation(len(age))
    other = mse.People(LISTS[::-1], flags[rows, ::-1], {"sex": sex[rows], "age": 1e6 + age[rows]})
    expected = fit(flags, age=age, sex=sex).estimates["total"][:3]
    assert mse.estimate(other, "huggins").estimates["total"][:3] == pytest.approx(
        expected, rel=1e-6
    )


def test_a_spline_follows_a_curve_that_a_line_misses():
    flags, age, sex = simulated(size=20_000, slopes=(0.2,) * 3, bend=0.5)
    line = fit(flags, age=age, sex=sex).estimates["total"]
    curve = fit(flags, options={"splines": "AGE=4"}, age=age, sex=sex).estimates["total"]
    assert line.upper < 19_000
    assert abs(curve.estimate - 20_000) < 3 * curve.sd


def test_intervals_cover_and_the_tests_hold_their_level():
    results = [fit(f, age=a, sex=s) for f, a, s in (simulated(seed, 1000) for seed in range(100))]
    covered = sum(r.estimates["total"].lower <= 1000 <= r.estimates["total"].upper for r in results)
    assert covered >= 88
    assert sum("poor_fit" in codes(result) for result in results) <= 7


def test_wrong_models_are_flagged():
    for kind, advice in (({"related": 1.0}, "--pairs"), ({"slopes": (1, 0, -1)}, "by-list")):
        flags, age, sex = simulated(**kind)
        assert advice in dict(fit(flags, age=age, sex=sex).warnings)["poor_fit"]


def test_one_extreme_person_is_flagged():
    flags, age, _ = simulated()
    assert "tiny_chances" not in codes(fit(flags, age=age))
    age[np.flatnonzero(flags.sum(axis=1) == 1)[0]] = -9
    assert "1 of the" in dict(fit(flags, age=age).warnings)["tiny_chances"]


def test_gaps_are_imputed_or_given_a_term():
    flags, age, _ = simulated()
    complete = fit(flags, age=age).estimates["total"]
    age[::4] = np.nan
    imputed = fit(flags, options={"n_imputations": 5}, age=age)
    assert imputed.details["imputations"]["count"] == 5
    assert abs(imputed.estimates["total"].estimate - complete.estimate) < 1.5 * complete.sd
    assert "slope.age=(blank)" in fit(flags, options={"missing": "stratum"}, age=age).estimates


def test_what_the_data_do_not_identify_is_refused():
    flags, age, sex = simulated(size=500)
    with pytest.raises(NotEstimableError, match="'months' follows from 'age'"):
        fit(flags, age=age, months=12 * age + 3)
    alone = np.where((flags.sum(axis=1) == 1) & (sex == "m"), "rural", "city")
    with pytest.raises(NotEstimableError, match=r"never on two lists.*place=rural"):
        fit(flags, place=alone)
    two = flags[:, :2].any(axis=1)
    with pytest.raises(NotEstimableError, match="two lists cannot show"):
        mse.estimate(mse.People("AB", flags[two, :2], {"age": age[two]}), "huggins", pairs="A:B")
    with pytest.raises(InputError, match="only one value"):
        fit(flags, age=0 * age)
    with pytest.raises(InputError, match="blank for everybody"):
        fit(flags, age=age * np.nan)
    with pytest.raises(InputError, match="no numeric column"):
        fit(flags, options={"splines": "sex"}, age=age, sex=sex)


def test_compare_gives_other_methods_the_categories():
    flags, age, sex = simulated()
    people = mse.People(LISTS, flags, {"age": age, "sex": sex})
    rows = mse.compare(people, "huggins,mt").rows
    assert [row["covariates"] for row in rows] == ["in one model", "as strata, without age"]
    by_sex = mse.estimate(people.strata(["sex"]), "mt").estimates["total"]
    assert rows[1]["total"] == pytest.approx(by_sex.estimate)


def test_matches_are_corrected_only_with_categories():
    flags, age, sex = simulated()
    options = {"missed_matches": 0.1, "n_imputations": 3}
    corrected, plain = (fit(flags, options=each, sex=sex) for each in (options, {}))
    assert corrected.estimates["total"].estimate < 0.97 * plain.estimates["total"].estimate
    with pytest.raises(InputError, match="--bands"):
        fit(flags, options=options, age=age)
