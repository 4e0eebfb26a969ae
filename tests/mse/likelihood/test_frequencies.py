"""Estimators from how often people were seen: registers, sample coverage, and many lists."""

import numpy as np
import pytest
from scipy.optimize import minimize_scalar
from scipy.stats import poisson

from darkfigure import mse
from darkfigure.errors import InputError, NotEstimableError
from darkfigure.mse.likelihood import closed_population

# Illegal immigrants by the times that the Dutch police stopped them (van der Heijden et al. 2003).
DUTCH = mse.Register(range(1, 7), [1645, 183, 37, 13, 1, 1])


def table_of(rng, size, chances):
    flags = rng.random((size, np.shape(chances)[-1])) < chances
    flags = flags[flags.any(axis=1)]
    return mse.Table([f"L{k:02}" for k in range(flags.shape[1])], flags, np.ones(len(flags)))


@pytest.mark.parametrize(
    ("method", "total"), [("chao", 9273.5), ("zelterman", 9424.6), ("m0", 7079.9)]
)
def test_closed_forms(method, total):
    result = mse.estimate(DUTCH, method)
    assert result.estimates["total"].estimate == pytest.approx(total, abs=0.06)
    assert ("poor_fit" in dict(result.warnings)) == (method == "m0")


def test_intervals_cover_and_the_test_holds_its_level():
    rng, covered, flagged = np.random.default_rng(0), np.zeros(3), 0
    for _ in range(200):
        counts = np.bincount(rng.poisson(0.8, 2000))[1:]
        register = mse.Register(np.arange(1, len(counts) + 1), counts)
        results = [mse.estimate(register, method) for method in ("chao", "zelterman", "m0")]
        covered += [
            x.estimates["total"].lower <= 2000 <= x.estimates["total"].upper for x in results
        ]
        flagged += bool(results[-1].warnings)
    assert ((covered >= 180) & (covered <= 198)).all()
    assert flagged <= 20


def test_an_open_last_class_is_censored():
    def loss(rate):
        logs = np.log([*poisson.pmf([1, 2], rate), poisson.sf(2, rate)]) - poisson.logsf(0, rate)
        return -logs @ [300, 200, 150]

    rate = minimize_scalar(loss, bounds=(0.1, 5), options={"xatol": 1e-9}).x
    result = mse.estimate(mse.Register([1, 2, 3], [300, 200, 150], or_more=True), "m0")
    assert result.estimates["total"].estimate == pytest.approx(650 / poisson.sf(0, rate), 1e-6)


def test_ranges_widen_a_register_and_strata_add_up():
    ranged = mse.Register([1, 2, 3], [1645, 140, 1], [1645, 226, 4])
    exact, wide = (mse.estimate(each, "chao").estimates["hidden"] for each in (DUTCH, ranged))
    assert wide.lower < exact.lower < exact.upper < wide.upper
    both = mse.estimate(mse.Strata(["sex"], {("f",): DUTCH, ("m",): DUTCH}), "chao")
    assert both.estimates["hidden"].estimate == pytest.approx(2 * exact.estimate)
    assert [row["method"] for row in mse.compare(DUTCH).rows] == ["chao", "zelterman", "m0"]


def test_what_a_register_refuses():
    with pytest.raises(InputError, match="--method chao"):
        mse.estimate(DUTCH)
    with pytest.raises(NotEstimableError, match="exactly twice"):
        mse.estimate(mse.Register([1, 2], [50, 9], or_more=True), "zelterman")
    with pytest.raises(NotEstimableError, match="more than once"):
        mse.estimate(mse.Register([1], [50]), "m0")
    with pytest.raises(InputError, match="between lists"):
        mse.estimate(DUTCH, "chao", missed_matches=0.05)
    with pytest.raises(InputError, match="no lists to change"):
        mse.sensitivity(DUTCH, "chao")
    with pytest.raises(InputError, match="never seen"):
        mse.Register([0, 1], [5, 50])


def test_zelterman_is_exact_for_binomial_counts():
    patterns = (np.arange(1, 16)[:, None] >> np.arange(4)) & 1
    table = mse.Table("ABCD", patterns, 3 ** (4 - patterns.sum(axis=1)))
    assert mse.estimate(table, "zelterman").estimates["hidden"].estimate == pytest.approx(81)


# CARE1::estN(z, method = "SC"): the coverage, Nhat-0, Nhat and Nhat-1.
@pytest.mark.parametrize(
    ("name", "figures"),
    [
        ("lists/kosovo", (0.4710129, 7633.549, 15045.88, 9102.586)),
        ("lists/hiv", (0.1263415, 11496.62, 222168.2, 12463.72)),
        ("more-lists/lesbian_allegheny", (0.464611, 3835.467, 9792.688, 4728.83)),
    ],
)
def test_sample_coverage_matches_r(shared_data, name, figures):
    result = mse.estimate(mse.read_table(shared_data / f"{name}.csv"), "sample-coverage")
    totals = [each["estimate"] for each in result.details["totals"].values()]
    assert [result.details["coverage"], *totals] == pytest.approx(figures, rel=1e-6)
    assert result.settings["estimator"] == "one-step"
    assert "low_coverage" in dict(result.warnings)


def test_sample_coverage_corrects_for_people_who_differ():
    rng = np.random.default_rng(0)
    tables = [table_of(rng, 2000, rng.gamma(8, 0.05, (2000, 1)) * np.ones(4)) for _ in range(60)]
    results = [mse.estimate(table, "sample-coverage") for table in tables]
    assert {result.settings["estimator"] for result in results} == {"dependent"}
    totals = np.array([result.estimates["total"].estimate for result in results])
    assert totals.mean() == pytest.approx(2000, rel=0.02)
    assert np.mean([x.details["totals"]["independent"]["estimate"] for x in results]) < 1920
    sd = np.mean([result.estimates["total"].sd for result in results])
    assert sd == pytest.approx(totals.std(ddof=1), rel=3 / np.sqrt(120))


def test_sample_coverage_takes_ranges_and_two_lists():
    table = table_of(np.random.default_rng(0), 1000, [0.5, 0.4, 0.45])
    ranged = mse.Table(table.lists, table.patterns, table.lower - 3, table.upper + 3)
    exact, wide = (mse.estimate(x, "sample-coverage").estimates["total"] for x in (table, ranged))
    assert abs(wide.estimate - exact.estimate) < exact.sd / 3
    two = mse.Table("AB", [[1, 0], [0, 1], [1, 1]], [60, 30, 20])
    assert mse.estimate(two, "sample-coverage").estimates["hidden"].estimate == pytest.approx(90)
    with pytest.raises(NotEstimableError, match="needs three lists"):
        mse.estimate(two, "sample-coverage", estimator="dependent")


FORMS = [("m0", None), *(("mh", form) for form in ("chao", "poisson", "darroch", "gamma"))]


@pytest.mark.parametrize("interval", ["multinomial", "profile"])
@pytest.mark.parametrize(("method", "form"), FORMS)
def test_counting_by_size_gives_the_fit_of_all_patterns(monkeypatch, method, form, interval):
    rng = np.random.default_rng(0)
    table = table_of(rng, 800, rng.beta(2, 8, (800, 1)) * np.ones(6))
    options = {"heterogeneity": form, "interval": interval}
    expected = mse.estimate(table, method, **options).estimates
    monkeypatch.setattr(closed_population, "MAX_DENSE_LISTS", 5)
    found = mse.estimate(table, method, **options).estimates
    assert found["total"][:3] == pytest.approx(expected["total"][:3], rel=1e-5)


@pytest.mark.parametrize("n_lists", [18, 40])
@pytest.mark.parametrize(("method", "form"), FORMS)
def test_many_lists(method, form, n_lists):
    table = table_of(np.random.default_rng(1), 3000, np.full(n_lists, 1 / n_lists))
    total = mse.estimate(table, method, heterogeneity=form).estimates["total"]
    assert abs(total.estimate - 3000) < 3.5 * total.sd < 1500
