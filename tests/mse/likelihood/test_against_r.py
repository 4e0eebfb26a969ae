"""Every deterministic figure of SparseMSE 2.0.1 and Rcapture 1.4-4, on the published tables."""

import numpy as np
import pytest
from scipy.special import ndtr, xlogy

from darkfigure import mse
from darkfigure.errors import NotEstimableError
from darkfigure.mse.likelihood.pair_selection import fit_pairs
from darkfigure.mse.table import all_patterns, dense_bounds

BOOTSTRAPPED = ["uk", "new_orleans", "netherlands", "western_us", "australia"]
TABLES = [
    *BOOTSTRAPPED,
    *["uk_6", "netherlands_6", "new_orleans_8", "kosovo", "hiv", "spina_bifida", "hare"],
]
FORMS = {"Chao (LB)": "chao", "Poisson2": "poisson", "Darroch": "darroch", "Gamma3.5": "gamma"}


def four_digits(expected):
    return pytest.approx(expected, rel=5e-5)


def limits(result):
    return list(result.estimates["total"][1:3])


def added(result):
    return [":".join(step["pair"]) for step in result.details["steps"]]


def assert_same_fit(result, expected):
    assert result.estimates["total"].estimate == four_digits(expected["estimate"])
    assert result.estimates["intercept"].sd == four_digits(expected["intercept_se"])
    assert limits(result) == four_digits(expected["wald_log_95"])
    for name in ("deviance", "df", "aic"):
        assert result.details[name] == four_digits(expected[name])
    for name, value in expected["coefficients"].items():
        prefix = "gamma." if ":" in name else "beta."
        found = result.estimates["intercept" if name == "(Intercept)" else prefix + name].estimate
        assert found == (four_digits(value) if isinstance(value, float) else None)


def reweighted_standard_error(design, counts, tolerance):
    """Iteratively reweighted least squares, until the deviance changes by this share."""
    rate, before = counts + 0.1, np.inf
    for _ in range(100):
        covariance = np.linalg.inv(design.T * rate @ design)
        coefficients = covariance @ design.T @ (rate * np.log(rate) + counts - rate)
        rate = np.exp(design @ coefficients)
        deviance = 2 * (xlogy(counts, counts / rate) - counts + rate).sum()
        if abs(deviance - before) < tolerance * (deviance + 0.1):
            break
        before = deviance
    hidden = np.exp(coefficients[0])
    return np.sqrt(hidden + hidden**2 * covariance[0, 0])


def conditioned(table, name):
    place = table.lists.index(name)
    others = np.delete(table.patterns, place, axis=1)
    kept = (table.patterns[:, place] == 1) & others.any(axis=1)
    return mse.Table(np.delete(table.lists, place), others[kept], table.lower[kept])


def test_the_bundled_uk_table():
    uk = mse.read_table("uk")
    stepwise = mse.estimate(uk, "stepwise", bootstrap=20)
    assert stepwise.estimates["total"].estimate == four_digits(11312.99)
    assert added(stepwise) == ["LA:NG", "NG:GP", "PFNCA:GP", "LA:PFNCA", "GO:GP", "NG:GO"]
    assert stepwise.details["acceleration"] == four_digits(-0.01218108)
    assert limits(mse.estimate(uk, "independence")) == four_digits([12003.997, 15160.291])
    assert limits(mse.estimate(uk, "mt")) == four_digits([11985.116, 15165.899])
    assert mse.estimate(uk, "mth").estimates["total"].estimate == four_digits(13570.027)


@pytest.mark.parametrize("name", TABLES)
def test_independence_with_each_interval(published, name):
    table, expected = published(name)
    assert_same_fit(mse.estimate(table, "independence", interval="wald"), expected["independence"])
    roots = expected["independence"]["poisson_profile_95_exact_roots"]
    assert limits(mse.estimate(table, "independence")) == four_digits(roots)

    profile, result = expected["rcapture"]["mt_multinomial_profile"], mse.estimate(table, "mt")
    assert limits(result) == four_digits(profile["interval_95"])
    best = result.details["multinomial_hidden"] + expected["n_observed"]
    assert best == four_digits(profile["estimate"])


@pytest.mark.parametrize("name", TABLES)
def test_all_pairs(published, name):
    table, expected = published(name)
    result = mse.estimate(table, "mle")
    assert result.estimates["total"].estimate == four_digits(expected["all_pairs"]["estimate"])
    assert limits(result) == four_digits(expected["all_pairs"]["wald_log_95"])


@pytest.mark.parametrize("name", TABLES)
def test_closed_population_models(published, name):
    table, expected = published(name)
    for label, figures in expected["rcapture"]["closedp"].items():
        method, _, form = label.partition(" ")
        options = {"heterogeneity": FORMS[form]} if form else {}
        result = mse.estimate(table, method.lower(), interval="wald", **options)
        assert result.estimates["total"].estimate == four_digits(figures["abundance"])
        assert result.details["deviance"] == four_digits(figures["deviance"])

        # Nobody is on all eight lists, so eta8 is minus infinity. R stops while it is positive.
        extra = ["eta8"] if name == "new_orleans_8" and form == "Chao (LB)" else []
        charges = {"df": -1, "aic": 2, "bic": np.log(expected["n_observed"])}
        for field, charge in charges.items():
            assert result.details[field] + charge * len(extra) == four_digits(figures[field])
        if form == "Chao (LB)":
            dropped = expected["rcapture"]["chao_columns_dropped"][method + "C"]
            assert result.details["dropped"] == dropped + extra


@pytest.mark.parametrize("name", TABLES)
def test_standard_errors_are_those_of_r_when_its_iteration_is_finished(published, name):
    """R takes the covariance from its last step but one, which costs up to 4 in 10,000."""
    table, expected = published(name)
    counts, flags = dense_bounds([table])[0][0], all_patterns(len(table.lists))
    k = flags.sum(axis=1).astype(float)
    shapes = {"poisson": 2**k - 1, "darroch": k**2 / 2, "gamma": np.log(3.5 / (3.5 + k))}
    for label, figures in expected["rcapture"]["closedp"].items():
        method, _, form = label.partition(" ")
        options = {"heterogeneity": FORMS[form]} if form else {}
        result = mse.estimate(table, method.lower(), interval="wald", **options)
        columns = [np.ones_like(k), flags if "t" in method else k]
        if form == "Chao (LB)":
            kept = [int(key[3:]) for key in result.estimates if key.startswith("eta")]
            columns += [np.maximum(k - size + 1, 0) for size in kept]
        elif form:
            columns.append(shapes[FORMS[form]])
        design, sd = np.column_stack(columns), result.estimates["total"].sd
        assert sd == four_digits(reweighted_standard_error(design, counts, 1e-13))
        assert sd == four_digits(figures["se"]) or figures["se"] == four_digits(
            reweighted_standard_error(design, counts, 1e-8)
        )


@pytest.mark.parametrize("name", ["hiv", "uk"])
def test_model_search(published, name):
    table, expected = published(name)
    search, result = expected["rcapture"]["model_search"], mse.estimate(table, "search")
    assert result.details["models"] == search["n_models"]
    assert result.estimates["total"].estimate == four_digits(search["best_by_bic"][0]["abundance"])
    for row, figures in zip(result.details["ranking"][:5], search["best_by_bic"], strict=True):
        digits = {"".join(str(table.lists.index(n) + 1) for n in term) for term in row["model"]}
        assert digits == set(figures["model"].strip("[]").split(","))
        assert row["total"]["estimate"] == four_digits(figures["abundance"])
        assert row["total"]["sd"] == four_digits(figures["se"])
        for field in ("deviance", "df", "aic", "bic"):
            assert row[field] == four_digits(figures[field])
    assert ("model_sensitive" in dict(result.warnings)) == (name == "uk")


@pytest.mark.parametrize("name", [*TABLES, "artificial_3"])
def test_stepwise_selection(published, name):
    table, expected = published(name)
    result, stepwise = mse.estimate(table, "stepwise", bootstrap=0), expected["stepwise"]
    assert added(result) == stepwise["pairs_in_order_added"]
    assert_same_fit(result, stepwise)
    p_values = [step["p"] for step in stepwise["path"] if step["added"]]
    found = [step["p_value"] for step in result.details["steps"]]
    assert found == pytest.approx(p_values, rel=5e-5, abs=0)
    infinite = {key[6:] for key, value in result.estimates.items() if value.estimate is None}
    assert infinite == set(stepwise["pairs_at_minus_infinity"])


def test_stepwise_thresholds(published):
    table, expected = published("uk")
    ends = [
        {"threshold": 0, "estimate": expected["independence"]["estimate"]},
        {"threshold": 1, "estimate": expected["all_pairs"]["estimate"]},
    ]
    for row in expected["stepwise_threshold"] + ends:
        result = mse.estimate(table, "stepwise", threshold=row["threshold"], bootstrap=0)
        assert result.estimates["total"].estimate == four_digits(row["estimate"])


def test_existence_and_identifiability_codes(published):
    table, expected = published("artificial_3")
    terms = {"A:B": 0b011, "A:C": 0b101, "B:C": 0b110}
    for model in expected["models"]:
        pairs = np.array([[terms[pair] for pair in model["pairs"]]], dtype=int)
        fits = fit_pairs(*dense_bounds([table]), pairs)
        code = 1 if not fits.support.exists[0] else 0 if fits.support.identified[0] else 2
        assert code == model["check_code"]
        assert fits.usable[0] == (model["estimate"] is not None)
        if model["estimate"]:
            assert fits.hidden[0] + 96 == four_digits(model["estimate"])


@pytest.mark.parametrize("name", BOOTSTRAPPED)
def test_bootstrap(published, name):
    table, expected = published(name)
    details, theirs = mse.estimate(table, "stepwise").details, expected["stepwise"]["bootstrap"]
    assert details["acceleration"] == four_digits(theirs["acceleration"])
    # Each z0 comes from a binomial share of 1,000 replicates.
    share = ndtr(theirs["z0"])
    assert abs(ndtr(details["z0"]) - share) < 4 * np.sqrt(2 * share * (1 - share) / 1000)


def conditioned_fits(table, row):
    """Return both fits of a conditioned table, after holding them to R's."""
    independence, theirs = mse.estimate(table, "independence", interval="wald"), row["independence"]
    assert_same_fit(independence, theirs.get("after_dropping_empty_lists", theirs))
    stepwise, theirs = mse.estimate(table, "stepwise", bootstrap=20), row["stepwise"]
    assert added(stepwise) == theirs["pairs_in_order_added"]
    assert stepwise.estimates["total"].estimate == four_digits(theirs["estimate"])
    assert stepwise.details["acceleration"] == four_digits(theirs["bootstrap"]["acceleration"])
    return independence, stepwise


@pytest.mark.parametrize("name", ["LA", "NG", "PFNCA", "GO"])
def test_uk_conditioned_on_one_list(published, name):
    table, expected = published("uk")
    (row,) = (row for row in expected["conditioned"] if row["reference_list"] == name)
    conditioned_fits(conditioned(table, name), row)


def test_tables_conditioned_on_one_list(published, reference):
    errors = {"independence": [], "stepwise": []}
    for row in reference["internal_consistency"]["tables"]:
        table = conditioned(published(row["dataset"])[0], row["reference_list"])
        if not row["overlap"]:
            for method in errors:
                with pytest.raises(NotEstimableError, match="more than one list"):
                    mse.estimate(table, method)
            continue
        for result in conditioned_fits(table, row):
            errors[result.method].append(np.log(result.estimates["total"].estimate / row["truth"]))

    summary = reference["internal_consistency"]["recomputed"]
    for method, key in {"independence": "independence_all_ten", "stepwise": "stepwise"}.items():
        assert np.sqrt(np.mean(np.square(errors[method]))) == four_digits(summary[key]["rmse"])
