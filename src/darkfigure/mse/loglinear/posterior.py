"""From draws of the coefficients to a result: the hidden count, the total, and the warnings."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from darkfigure.arrays import Array
from darkfigure.inference.importance import Weighted
from darkfigure.inference.mcmc import Chains, not_converged
from darkfigure.inference.result import Notice, Result, summarise_draws
from darkfigure.mse.loglinear.anchor import GaussianFit, fit_gaussian
from darkfigure.mse.loglinear.density import LogDensity
from darkfigure.mse.loglinear.model import Analysis, Problems
from darkfigure.mse.loglinear.predictive import draw_seen, model_p_value
from darkfigure.mse.loglinear.replicates import quick_counts
from darkfigure.mse.loglinear.shape import settled_fits
from darkfigure.mse.loglinear.warnings import about_priors, at_other_scale
from darkfigure.mse.results import Request, about_fit, about_overlaps, make_result

__all__ = ["MANY_LISTS", "Posterior", "Sample", "fit_anchors"]


MANY_LISTS = 7
"""From here on, the anchor may be too rough for a proposal or for a warning."""

_DRAWS_KEPT = 2.5


class Sample(NamedTuple):
    """Equally weighted coefficients (draws, d), chain after chain, and how they were made."""

    coefficients: Array
    computed_by: str
    checks: Mapping[str, Any]
    details: Mapping[str, Any] = {}
    warnings: Sequence[Notice] = ()
    chains: int = 1

    @classmethod
    def from_weighted(
        cls, weighted: Weighted, rng: np.random.Generator, wanted: int, computed_by: str
    ) -> "Sample":
        """Resample weighted draws that have passed their check."""
        checks = {"passed": True, "ess": weighted.ess, "pareto_k": weighted.pareto_k}
        return cls(weighted.resample(rng, int(_DRAWS_KEPT * wanted)), computed_by, checks)

    @classmethod
    def from_chains(cls, chains: Chains, computed_by: str) -> "Sample":
        """Lay Markov chains end to end, with a warning if they have not converged."""
        n_chains, _, d = chains.draws.shape
        checks = {"passed": chains.passed, **chains.convergence._asdict()}
        remedy = "Try more --draws, a smaller --interaction-sd, or fewer lists."
        warnings = not_converged(checks, remedy)
        return cls(chains.draws.reshape(-1, d), computed_by, checks, {}, warnings, n_chains)


def fit_anchors(analyses: Sequence[Analysis]) -> list[GaussianFit]:
    """Fit each table's anchor at its own and the other interaction scale, all in one pass."""
    pairs = [(each.problems, at_other_scale(each)) for each in analyses]
    fit = fit_gaussian(Problems.join([problem for pair in pairs for problem in pair]))
    return [fit.take(slice(2 * index, 2 * index + 2)) for index in range(len(pairs))]


class Posterior:
    """One table's posterior, as every sampler meets it."""

    def __init__(
        self, analysis: Analysis, request: Request, both: GaussianFit | None = None
    ) -> None:
        """`both` is this table's part of `fit_anchors`, if that has been run for many."""
        self.analysis, self.request, self.problem = analysis, request, analysis.problems
        self.rng = np.random.default_rng(request.seed)
        self._both = both

    @cached_property
    def _anchors(self) -> tuple[GaussianFit, GaussianFit]:
        both = self._both or fit_anchors([self.analysis])[0]
        return both.take(slice(0, 1)), both.take(slice(1, 2))

    @property
    def fit(self) -> GaussianFit:
        """The anchor that networks know."""
        return self._anchors[0]

    @cached_property
    def settled(self) -> list[GaussianFit]:
        """Closer Gaussians, at the table's own interaction scale and at the other."""
        return settled_fits(Problems.join([self.problem, at_other_scale(self.analysis)]))

    @cached_property
    def log_density(self) -> LogDensity:
        """The log posterior, up to a constant, as a function of coefficients (points, d)."""
        return LogDensity(self.problem)

    def result(self, sample: Sample) -> Result:
        """Draw the hidden count and the interval cells, check the fit, and summarise."""
        table, prior = self.analysis.tables[0], self.analysis.priors[0]
        hidden = quick_counts(self.rng, sample.coefficients[:, 0])
        draws = {
            "hidden": hidden,
            "total": hidden + draw_seen(self.rng, self.problem, sample.coefficients),
        }
        columns = np.ascontiguousarray(sample.coefficients.T)
        draws |= {name: columns[place] for name, place in self.analysis.positions().items()}

        p_value = model_p_value(self.rng, self.problem, sample.coefficients)
        own, other = self._anchors if self.problem.n_lists < MANY_LISTS else self.settled
        return make_result(
            table,
            self.request,
            computed_by=sample.computed_by,
            estimates=summarise_draws(draws, self.request.level),
            checks={**sample.checks, "fit_p_value": p_value},
            warnings=[
                *sample.warnings,
                *about_overlaps(table, prior),
                *about_priors(self.analysis, own.anchor, other.anchor)[0],
                *about_fit(p_value),
            ],
            settings=prior.settings(),
            details=sample.details,
            draws=draws,
            chains=sample.chains,
        )
