"""The batched engine against a linear programme, a general optimiser and closed forms."""

import numpy as np
import pytest
from scipy import optimize, stats
from scipy.special import digamma, gammaln

from darkfigure import mse
from darkfigure.errors import NotEstimableError
from darkfigure.mse.likelihood import existence, search, solver
from darkfigure.mse.likelihood.existence import find_support
from darkfigure.mse.likelihood.fit import (
    arrange,
    fit_models,
    main_terms,
    maximise,
    term_columns,
    terms_of_size,
)
from darkfigure.mse.likelihood.search import hierarchical_models
from darkfigure.mse.table import all_patterns
from darkfigure.progress import silent

Z = stats.norm.ppf(0.975)


def can_be_positive(columns, counts, cell):
    """Whether a table with the same sufficient statistics has anybody in this cell."""
    objective = -np.eye(len(counts))[cell]
    return -optimize.linprog(objective, A_eq=columns, b_eq=columns @ counts).fun > 1e-7


def censored_log_likelihood(cells, log_rate):
    rate = np.exp(log_rate)
    ranges = zip(cells.lower, cells.upper, rate, strict=True)
    return sum(
        np.logaddexp.reduce(stats.poisson.logpmf(np.arange(a, b + 1), r)) for a, b, r in ranges
    )


def test_the_support_is_the_facial_set():
    rng = np.random.default_rng(0)
    columns = term_columns(main_terms(4) + terms_of_size(4, 2), 4)
    counts = (rng.random((40, 15)) < 0.5).astype(float)
    support = find_support(np.tile(columns, (40, 1, 1)), counts, counts)
    for table, cells in zip(counts, support.cells, strict=True):
        expected = [table[c] > 0 or can_be_positive(columns, table, c) for c in range(15)]
        assert cells.tolist() == expected
    assert 0 < support.exists.sum() < 40
    ranks = [np.linalg.matrix_rank(columns[:, cells]) for cells in support.cells]
    assert support.needed.sum(axis=1).tolist() == ranks


@pytest.mark.parametrize(
    ("n_lists", "max_order", "count"), [(2, 1, 1), (3, 2, 8), (4, 3, 113), (5, 4, 6893), (4, 2, 64)]
)
def test_hierarchical_models_are_distinct_and_closed(n_lists, max_order, count):
    family = hierarchical_models(n_lists, max_order)
    assert len(np.unique(family.has, axis=0)) == len(family.has) == count
    for place, term in enumerate(family.terms):
        parts = family.terms & term == family.terms
        assert family.has[family.has[:, place]][:, parts].all()


def test_the_censored_fit_and_its_profile_match_a_general_optimiser():
    king = mse.read_table("king")
    cells, columns = arrange(king), term_columns(main_terms(4), 4)
    result = mse.estimate(king, "independence")
    start = maximise(columns, cells.lower, cells.upper).coefficients + 0.2

    best = optimize.minimize(lambda b: -censored_log_likelihood(cells, b @ columns), start)
    assert result.checks["log_likelihood"] == pytest.approx(-best.fun, abs=1e-6)
    assert result.estimates["hidden"].estimate == pytest.approx(np.exp(best.x[0]), rel=1e-4)
    for limit in result.estimates["hidden"][1:3]:
        refit = optimize.minimize(
            lambda b, h=limit: -censored_log_likelihood(cells, np.log(h) + b @ columns[1:]),
            best.x[1:],
        )
        assert 2 * (refit.fun - best.fun) == pytest.approx(Z**2, abs=1e-4)


@pytest.mark.parametrize("counts", [(40, 30, 6), (5, 3, 1), (2, 1, 50), (0, 9, 4), (4e6, 3e6, 9e5)])
def test_the_multinomial_profile_of_two_lists_has_its_closed_form(counts):
    table = mse.Table("AB", [[1, 0], [0, 1], [1, 1]], counts)
    seen, sizes = sum(counts), np.array(counts[:2]) + counts[2]

    def height(hidden):
        total = seen + hidden
        shares = stats.entropy([sizes / total, 1 - sizes / total]).sum()
        return gammaln(total + 1) - gammaln(hidden + 1) - total * shares

    _, lower, upper, *_ = mse.estimate(table, "petersen").estimates["hidden"]
    top = max(-optimize.minimize_scalar(lambda h: -height(h), bounds=(0, upper)).fun, height(0))
    assert 2 * (top - height(upper)) == pytest.approx(Z**2, abs=1e-4)
    if lower:
        assert 2 * (top - height(lower)) == pytest.approx(Z**2, abs=1e-4)
    else:
        assert 2 * (top - height(0)) <= Z**2


@pytest.mark.parametrize("scale", [1, 1e6, 1e11])
def test_a_saturated_model_has_its_closed_form_at_any_size(scale):
    counts = np.array([50 * scale, 40 * scale, 7, 30 * scale, 5 * scale, 3, 2])
    columns = term_columns(main_terms(3) + terms_of_size(3, 2), 3)
    fit = maximise(columns, counts, counts)
    assert fit.coefficients[0] == pytest.approx(np.log(counts) @ [1, 1, -1, 1, -1, -1, 1], abs=1e-5)
    assert fit.factor[0, 0] ** 2 == pytest.approx((1 / counts).sum(), rel=1e-5)


@pytest.mark.parametrize("scale", [1e2, 1e4, 1e6, 1e10])
def test_a_plateau_is_refused_at_any_size(scale):
    lower, upper = np.array([[5, 4, 1], [50, 4, 1]]) * scale
    with pytest.raises(NotEstimableError, match="intervals are so wide"):
        maximise(term_columns(main_terms(2), 2), lower, upper)


@pytest.mark.parametrize("method", ["independence", "stepwise", "search"])
def test_a_fit_that_has_not_converged_is_refused(monkeypatch, method):
    monkeypatch.setattr(solver, "_MAX_STEPS", 1)
    with pytest.raises(NotEstimableError, match="did not converge"):
        mse.estimate(mse.read_table("king"), method)


def test_the_shortcuts_find_the_cells_that_the_linear_programme_does():
    moves = np.random.default_rng(0).choice([-1.0, 0, 0, 1, 2], (400, 3, 6))
    expected = existence._escaping_by_programme(moves)
    assert 0 < expected.mean() < 1
    assert (existence._escaping(moves) == expected).all()


@pytest.mark.parametrize("counts", [(40, 30, 6), (5, 3, 1), (4e6, 3e6, 9e5)])
def test_the_multinomial_maximum_of_two_lists_solves_its_score_equation(counts):
    seen, sizes = sum(counts), np.array(counts[:2]) + counts[2]

    def score(hidden):
        total = seen + hidden
        return digamma(total + 1) - digamma(hidden + 1) + np.log1p(-sizes / total).sum()

    table = mse.Table("AB", [[1, 0], [0, 1], [1, 1]], counts)
    found = mse.estimate(table, "independence", interval="multinomial").details
    expected = optimize.brentq(score, 0.1, 100 * seen)
    assert found["multinomial_hidden"] == pytest.approx(expected, rel=1e-6)


def test_the_search_scores_models_with_idle_terms_as_their_own_fits_do():
    counts = np.random.default_rng(0).poisson(20, 15) * (np.arange(1, 16) & 3 != 3)
    cells, family = arrange(mse.Table("ABCD", all_patterns(4), counts)), hierarchical_models(4, 3)
    scores = search._score_models(cells, family, "aic", silent)
    for index, (aic, usable) in enumerate(zip(*scores, strict=True)):
        columns = term_columns(family.model(index), 4)
        own = fit_models(columns[None], cells.lower[None], cells.upper[None])
        assert usable == own.usable[0]
        assert aic == pytest.approx(2 * len(columns) - 2 * own.peak.log_likelihood[0], abs=1e-8)


@pytest.mark.parametrize("interval", ["profile", "multinomial"])
def test_the_profiles_of_the_largest_counts_are_nearly_normal(interval):
    table = mse.Table("ABCDEFGH", all_patterns(8), np.full(255, 1e13))
    hidden = mse.estimate(table, "independence", interval=interval).estimates["hidden"]
    variance = hidden.sd**2 - hidden.estimate * (interval == "profile")
    assert hidden.upper - hidden.lower == pytest.approx(2 * Z * np.sqrt(variance), rel=0.01)
