"""Every hierarchical model of some lists, and the likelihood of each."""

from functools import cache
from typing import NamedTuple

import numpy as np

from darkfigure.arrays import Array, read_only
from darkfigure.errors import InputError
from darkfigure.inference.progress import Progress
from darkfigure.mse.likelihood.fit import fit_models, models_at_once
from darkfigure.mse.likelihood.reporting import criteria
from darkfigure.mse.likelihood.terms import Cells, main_terms, term_columns, terms_of_size

__all__ = ["Family", "Scores", "generators", "hierarchical_models", "score_models"]

_MAX_MODELS = 2**15


class Family(NamedTuple):
    """Some terms (terms,), and whether each model (models, terms) has each. Smallest first."""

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
    """Return the models with all main effects, and with the parts of every term that they have."""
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


def generators(terms: list[int]) -> list[int]:
    """Return the terms that are part of no other."""
    return [term for term in terms if sum(term & other == term for other in terms) == 1]


def score_models(cells: Cells, family: Family, criterion: str, progress: Progress) -> Scores:
    """Fit every model, those of one size together."""
    sizes = family.has.sum(axis=1)
    scores = Scores(np.empty(len(sizes)), np.empty(len(sizes), dtype=bool))
    for size in np.unique(sizes).tolist():
        models, step = np.flatnonzero(sizes == size), models_at_once(size, len(cells.lower))
        for start in range(0, len(models), step):
            rows = models[start : start + step]
            terms = family.terms[np.nonzero(family.has[rows])[1]].reshape(len(rows), size)
            lower, upper = (np.tile(bound, (len(rows), 1)) for bound in (cells.lower, cells.upper))
            fits = fit_models(term_columns(terms, cells.n_lists), lower, upper)
            scores.usable[rows] = fits.usable
            found = criteria(fits.peak.log_likelihood, size, cells.lower.sum())
            scores.criterion[rows] = found[criterion]
            progress("Fitting models", int(rows[-1]) + 1, len(sizes))
    return scores
