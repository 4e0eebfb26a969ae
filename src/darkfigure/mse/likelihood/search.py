"""``search``: the hierarchical log-linear model with the lowest AIC or BIC, out of all of them.

For a model with p coefficients and n people seen,

    AIC = -2 log likelihood + 2 p,    BIC = -2 log likelihood + p log n.

Every model has all main effects, and none has the term of all lists. By default every order is
tried up to five lists, and only pairs above that, in at most 32,768 models. The interval is that of
the best model alone, as in Baillargeon and Rivest (2007).
"""

from functools import cache
from typing import Any, NamedTuple

import numpy as np

from darkfigure.arrays import Array, read_only
from darkfigure.errors import InputError, NotEstimableError
from darkfigure.inference.options import one_of
from darkfigure.inference.result import Notice, Result
from darkfigure.mse.likelihood.existence import has_nobody
from darkfigure.mse.likelihood.fit import (
    NO_OVERLAP,
    Cells,
    Fit,
    arrange,
    fit_models,
    has_overlap,
    main_terms,
    maximise,
    models_at_once,
    term_columns,
    terms_of_size,
)
from darkfigure.mse.likelihood.reporting import (
    INTERVALS,
    Populations,
    criteria,
    fit_result,
    goodness_of_fit,
    likelihood_populations,
)
from darkfigure.mse.results import Request
from darkfigure.mse.table import Table
from darkfigure.progress import Progress

__all__ = ["estimate", "hierarchical_models"]


_RANKED = 10
_MAX_LISTS_FOR_ALL_ORDERS = 5
# Models whose criteria differ by less than this are about equally well supported.
_CLOSE = 2.0

_MAX_MODELS = 2**15


class _Candidate(NamedTuple):
    terms: list[int]
    score: float
    fit: Fit
    populations: Populations


def estimate(
    table: Table,
    request: Request,
    *,
    criterion: str,
    max_order: int | None,
    interval: str,
    progress: Progress,
) -> Result:
    """Score every model up to `max_order`, and report the best with its rivals."""
    one_of(interval, "interval", INTERVALS)
    cells = arrange(table)
    if max_order is None:
        max_order = cells.n_lists if cells.n_lists <= _MAX_LISTS_FOR_ALL_ORDERS else 2
    # The term of all lists together would fit any hidden count.
    max_order = min(max_order, cells.n_lists - 1)
    family = hierarchical_models(cells.n_lists, max_order)
    if not has_overlap(cells.lower):
        raise NotEstimableError(NO_OVERLAP)

    scores = _score_models(cells, family, criterion, progress)
    # Rounding lets the smaller of two tied models win, whatever their last digits.
    order = np.argsort(scores.criterion.round(6), kind="stable")
    ranked = []
    # If no model is usable, refitting the first, independence, raises the reason.
    for index in order[scores.usable[order]][:_RANKED].tolist() or [0]:
        terms = family.model(index)
        fit = maximise(term_columns(terms, cells.n_lists), cells.lower, cells.upper)
        populations = likelihood_populations(fit, interval, request.level)
        ranked.append(_Candidate(terms, float(scores.criterion[index]), fit, populations))

    best, unusable = ranked[0], scores.criterion[~scores.usable]
    return fit_result(
        table,
        request,
        best.fit,
        cells.coefficient_places(best.terms),
        best.populations,
        settings={"criterion": criterion, "max_order": max_order, "interval": interval},
        remarks=_remarks(cells, best, criterion, max_order, len(order), len(unusable)),
        details={
            "model": _model(cells, best),
            "models": len(order),
            "models_not_estimable": len(unusable),
            "ranking": [_row(cells, candidate) for candidate in ranked],
        },
        warnings=[
            *_about_rivals(cells, ranked, criterion),
            *_about_unusable(int((unusable < best.score - 1e-6).sum()), criterion),
        ],
    )


def _model(cells: Cells, candidate: _Candidate) -> list[list[str]]:
    return [cells.names(term) for term in sorted(_generators(candidate.terms), key=cells.places)]


def _spelled(cells: Cells, candidate: _Candidate) -> str:
    return f"[{', '.join(':'.join(names) for names in _model(cells, candidate))}]"


def _row(cells: Cells, candidate: _Candidate) -> dict[str, Any]:
    fit, goodness = candidate.fit, goodness_of_fit(candidate.fit)
    return {
        "model": _model(cells, candidate),
        "hidden": candidate.populations.hidden._asdict(),
        "total": candidate.populations.total._asdict(),
        "deviance": goodness.deviance,
        "df": goodness.df,
        **criteria(fit.log_likelihood, len(fit.columns), fit.lower.sum()),
    }


def _remarks(
    cells: Cells, best: _Candidate, criterion: str, max_order: int, models: int, unusable: int
) -> list[str]:
    limited = f" with terms of up to {max_order} lists" if max_order < cells.n_lists - 1 else ""
    remarks = [
        f"Of {models:,} hierarchical model{'s' * (models > 1)}{limited}, {_spelled(cells, best)} "
        f"has the lowest {criterion.upper()}. The intervals take that model as given."
    ]
    if unusable:
        remarks.append(f"Models passed over because they give no estimate: {unusable:,}.")
    return remarks


def _about_rivals(cells: Cells, ranked: list[_Candidate], criterion: str) -> list[Notice]:
    best, shown = ranked[0], ranked[0].populations.hidden
    for rival in ranked[1:]:
        inside = (shown.lower or 0) <= rival.fit.hidden <= (shown.upper or np.inf)
        if rival.score - best.score < _CLOSE and not inside:
            message = (
                f"The model {_spelled(cells, rival)} is about as well supported "
                f"({criterion.upper()} higher by {abs(rival.score - best.score):.1f}), but puts "
                f"the hidden population at {rival.fit.hidden:,.0f}, outside the interval. Report "
                "both, or use a method that averages over models."
            )
            return [Notice("model_sensitive", message)]
    return []


def _about_unusable(better: int, criterion: str) -> list[Notice]:
    if not better:
        return []
    message = (
        f"A lower {criterion.upper()} is reached by {better:,} of the models that give no "
        "estimate, so the data also support hidden populations that the interval leaves out."
    )
    return [Notice("better_model_not_estimable", message)]


class Family(NamedTuple):
    """Some terms (terms,), and whether each model (models, terms) has each."""

    terms: Array
    has: Array

    def model(self, index: int) -> list[int]:
        """Return the terms of one model."""
        return self.terms[self.has[index]].tolist()


class Scores(NamedTuple):
    """Each model's information criterion, and whether it gives an estimate."""

    criterion: Array
    usable: Array


@cache
def hierarchical_models(n_lists: int, max_order: int) -> Family:
    """Return the models with all main effects and every part of their terms, smallest first."""
    terms = main_terms(n_lists)
    has = np.ones((1, len(terms)), dtype=bool)
    for size in range(2, max_order + 1):
        for term in terms_of_size(n_lists, size):
            parts = [at for at, other in enumerate(terms) if other & term == other]
            extended = has[has[:, parts].all(axis=1)]
            if len(has) + len(extended) > _MAX_MODELS:
                remedy = "Use --max-order 2" if n_lists == 6 else "Choose six lists with --lists"
                raise InputError(
                    f"{n_lists} lists with terms of up to {max_order} lists give millions of "
                    f"models, and the search takes at most {_MAX_MODELS:,}. {remedy}, or use "
                    "--method stepwise."
                )
            added = np.repeat([False, True], [len(has), len(extended)])
            has = np.column_stack([np.vstack([has, extended]), added])
            terms.append(term)
    by_size = np.argsort(has.sum(axis=1), kind="stable")
    return Family(read_only(np.array(terms)), read_only(has[by_size]))


def _generators(terms: list[int]) -> list[int]:
    """Return the terms that are part of no other."""
    return [term for term in terms if sum(term & other == term for other in terms) == 1]


def _score_models(cells: Cells, family: Family, criterion: str, progress: Progress) -> Scores:
    """Score every model, and fit only once those that differ in nothing but idle terms.

    A term is idle if nobody has some part of it, because that part has emptied its cells already.
    """
    terms = family.terms
    empty = terms[has_nobody(term_columns(terms, cells.n_lists), cells.lower, cells.upper), None]
    is_idle = ((terms & empty == empty) & (terms != empty)).any(axis=0)
    working = family.has[:, ~is_idle]
    # Each model becomes one string of bytes, which sorts far faster than a row.
    codes = np.ascontiguousarray(working).view(f"S{working.shape[1]}")[:, 0]
    _, first, same_as = np.unique(codes, return_index=True, return_inverse=True)
    heights, usable = _fit_all(cells, Family(terms[~is_idle], working[first]), progress)
    found = criteria(heights[same_as], family.has.sum(axis=1), cells.lower.sum())
    return Scores(found[criterion], usable[same_as])


def _fit_all(cells: Cells, family: Family, progress: Progress) -> tuple[Array, Array]:
    """Return each model's log likelihood and `Fits.usable`. Those of one size go together."""
    sizes, done = family.has.sum(axis=1), 0
    heights, usable = np.empty(len(sizes)), np.empty(len(sizes), dtype=bool)
    for size in np.unique(sizes).tolist():
        models, step = np.flatnonzero(sizes == size), models_at_once(size, len(cells.lower))
        for start in range(0, len(models), step):
            rows = models[start : start + step]
            terms = family.terms[np.nonzero(family.has[rows])[1]].reshape(len(rows), size)
            lower, upper = (np.tile(bound, (len(rows), 1)) for bound in (cells.lower, cells.upper))
            fits = fit_models(term_columns(terms, cells.n_lists), lower, upper)
            heights[rows], usable[rows] = fits.peak.log_likelihood, fits.usable
            done += len(rows)
            progress("Fitting models", done, len(sizes))
    return heights, usable
