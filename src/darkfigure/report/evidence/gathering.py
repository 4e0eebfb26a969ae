"""Run the estimate and every check. One that fails leaves its reason, and the others go on."""

import warnings
from collections.abc import Callable, Collection, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

from darkfigure import mse
from darkfigure.errors import (
    CheckFailedWarning,
    DarkfigureError,
    InputError,
    NotEstimableError,
    RunError,
)
from darkfigure.files.writing import PathLike
from darkfigure.inference.result import Failure, Result
from darkfigure.mse.call import Call, describe_run
from darkfigure.mse.covariates.imputations import Data
from darkfigure.mse.headlines import first_options, with_robust
from darkfigure.mse.reliability.findings import figures_of
from darkfigure.mse.reliability.sensitivity import at_interaction, parse_conclusion, tipping_points
from darkfigure.parallel.workers import Scheduler, Workers
from darkfigure.progress import Progress, silent
from darkfigure.report.evidence.plan import Job, Plan, Run

__all__ = [
    "OF_MAIN_MODEL",
    "Evidence",
    "Fit",
    "FullWay",
    "Part",
    "Spread",
    "checked_job",
    "gather",
    "reason_of",
]

OF_MAIN_MODEL = ("fit", "sensitivity", "linkage", "untestable", "trajectory")
"""The checks that stay with the main model when the robust estimate leads."""

_NOT_OF_ROBUST = "This check is of the main model, and not of the robust estimate."
_INTERACTIONS = tuple(step / 4 for step in range(-6, 7))


class Part(NamedTuple):
    """What a check found, and how it was made."""

    found: Any
    notes: tuple[str, ...] = ()
    is_pooled: bool = False


class Fit(NamedTuple):
    """A predictive check. With strata it is of the worst fitted, and each has its p-value."""

    check: mse.PredictiveCheck
    stratum: str | None
    p_values: Mapping[str, float]
    is_of_estimate: bool = True


class FullWay(NamedTuple):
    """The estimate at each full-way interaction, and where the user's conclusion changes."""

    rows: list[dict[str, Any]]
    conclusion: Mapping[str, Any] | None


class Evidence(NamedTuple):
    """Everything that a report shows. `table` is the data with any strata summed.

    `result` is the estimate that leads. If no method was named, `headline` has both estimates.
    """

    job: Job
    table: mse.Table
    result: Result | Failure
    parts: Mapping[str, Part | Failure]
    headline: mse.Headline | None = None

    @property
    def method(self) -> str:
        """The method of the estimate that leads."""
        return self.headline.lead.method if self.headline else self.job.method

    @property
    def beside(self) -> Result | None:
        """The main model's estimate, if the robust one leads it."""
        main = self.headline.main if self.headline else None
        return main if isinstance(main, Result) and main is not self.result else None


class Spread(NamedTuple):
    """Where the work runs and where it is saved, none of which changes a figure."""

    jobs: int
    scheduler: Scheduler
    checkpoint: PathLike | None


def checked_job(job: Job) -> Job:
    """Refuse a bad argument before any work, and drop the options that were not given."""
    if not isinstance(job.data, Data):
        raise InputError(
            f"Expected a Table or Strata, but got a {type(job.data).__name__}. "
            "Read it with mse.read_table."
        )
    Call(job.method, job.level, job.seed, dict(job.options))
    if job.conclusion is not None:
        parse_conclusion(job.conclusion)
    given = {name: value for name, value in job.options.items() if value is not None}
    return job._replace(options=given)


def reason_of(error: Exception) -> str:
    """Say why a section is missing, also if the cause is a fault of ours."""
    if isinstance(error, DarkfigureError):
        return str(error)
    return f"darkfigure met an error that it did not expect ({type(error).__name__}: {error})."


def gather(
    job: Job, *, spread: Spread, progress: Progress | None, without: Collection[str] = ()
) -> Evidence:
    """Return the estimate and the checks, except those named in `without`."""
    choices = {"method": job.method, "covariates": job.joint, "level": job.level, "seed": job.seed}
    run = describe_run("report", job.data, job.options, **choices)
    with Workers(*spread, run) as workers, warnings.catch_warnings():
        # A failed check is shown where it occurs.
        warnings.simplefilter("ignore", CheckFailedWarning)
        work = _Work(job, workers, progress or silent)
        checks: dict[str, Callable[[], Part]] = {
            "methods": work.compare,
            "fit": work.fit,
            "sensitivity": work.sensitivity,
            "linkage": work.linkage,
            "untestable": work.full_way,
            "bias": work.bias,
            "consistency": work.consistency,
            "trajectory": work.trajectory,
        }
        parts: dict[str, Part | Failure] = {}
        if len(job.data.lists) == 1:
            # The other checks are of the overlap between lists.
            checks = {"methods": work.compare}
        for name in (name for name in checks if name not in without):
            try:
                parts[name] = checks[name]()
            except RunError:
                raise
            except Exception as error:
                parts[name] = Failure(reason_of(error))
    lead = work.headline.lead if work.headline else work.result
    if lead is not work.result:
        for name, part in parts.items():
            if name in OF_MAIN_MODEL and isinstance(part, Part):
                parts[name] = part._replace(notes=(_NOT_OF_ROBUST, *part.notes))
    return Evidence(job, work.plan.table, lead, parts, work.headline)


class _Work:
    def __init__(self, job: Job, workers: Workers, progress: Progress) -> None:
        options = job.options
        if job.adds_robust:
            job = job._replace(options=first_options(job.data, options))
        self.job, self.plan = job, Plan(job)
        self._shared: dict[str, Any] = {
            "level": job.level,
            "seed": job.seed,
            "scheduler": workers,
            "progress": progress,
        }
        self.result: Result | Failure
        try:
            self.result = mse.estimate(
                job.data, job.method, joint=job.joint, **self._shared, **job.options
            )
        except NotEstimableError as error:
            self.result = Failure(str(error))
        self.headline: mse.Headline | None = None
        if job.adds_robust and isinstance(self.result, Result):
            self.headline = with_robust(self.result, job.data, options, progress)

    def compare(self) -> Part:
        run = self.plan.compare()
        # These have run already, and their rows must be the figures at the top.
        made = {"robust": self.headline.robust} if self.headline else {}
        made[self.job.method] = self.result
        made = {name: made[name] for name in run.methods if name in made and not run.is_pooled}
        part = self._part(mse.compare, run, [name for name in run.methods if name not in made])
        rows = [{"method": name, **figures_of(each)} for name, each in made.items()]
        results = {**made, **part.found.results}
        return part._replace(
            found=replace(part.found, rows=(*rows, *part.found.rows), results=results)
        )

    def sensitivity(self) -> Part:
        run = self.plan.sensitivity()
        part = self._part(mse.sensitivity, run, run.methods[0])
        baseline, *rows = part.found.rows
        if not rows:
            raise NotEstimableError(
                "There is no choice to change: no list can be left out or merged, and every count "
                "is exact."
            )
        if self._repeats_estimate(run):
            baseline = {**baseline, **figures_of(self.result)}
        return part._replace(found=replace(part.found, rows=(baseline, *rows)))

    def linkage(self) -> Part:
        run = self.plan.linkage()
        return self._part(mse.sensitivity, run, run.methods[0])

    def consistency(self) -> Part:
        run = self.plan.consistency()
        return self._part(mse.consistency, run, run.methods)

    def trajectory(self) -> Part:
        run = self.plan.trajectory()
        return self._part(mse.trajectory, run, run.methods[0])

    def bias(self) -> Part:
        return Part(mse.bias(lists=sorted({2, 3, min(len(self.job.data.lists), 15)})))

    def full_way(self) -> Part:
        result, text = self.result, self.job.conclusion
        if isinstance(result, Failure) or result.estimates["total"].estimate is None:
            raise NotEstimableError("There is no estimate of the total to start from.")
        rows = [
            {"gamma": gamma, **figures_of(replace(result, estimates=at_interaction(result, gamma)))}
            for gamma in _INTERACTIONS
        ]
        conclusion = None if text is None else tipping_points(result, parse_conclusion(text))
        notes = ("The same departure is applied to every stratum.",) if result.strata else ()
        return Part(FullWay(rows, conclusion), notes)

    def fit(self) -> Part:
        data, result = self.job.data, self.result
        if isinstance(result, Result) and isinstance(data, mse.Table) and _can_simulate(result):
            return Part(Fit(mse.predictive_check(data, result), None, {}))
        if isinstance(result, Result) and isinstance(data, mse.Strata) and not self.job.joint:
            p_values = {
                label: each.checks["fit_p_value"]
                for label, each in result.strata.items()
                if isinstance(each, Result) and each.checks.get("fit_p_value") is not None
            }
            worst = min(p_values, key=lambda label: (p_values[label], label), default=None)
            if worst is not None and _can_simulate(own := self._with_draws(data, result, worst)):
                return Part(Fit(mse.predictive_check(data.covered(worst), own), worst, p_values))
        run = self.plan.main_model()
        part = self._part(mse.estimate, run, "auto")
        check = mse.predictive_check(self.plan.table, part.found)
        return part._replace(found=Fit(check, None, {}, is_of_estimate=False))

    def _with_draws(self, strata: mse.Strata, result: Result, label: str) -> Result:
        """Return a stratum's result. If its draws were dropped, it is fitted again."""
        own = result.strata[label]
        if isinstance(own, Result) and own.draws:
            return own
        alone = mse.Strata(
            strata.by,
            {strata.levels[label]: strata[label]},
            not_covered={strata.levels[label]: strata.not_covered.get(label, ())},
        )
        options = {**self.job.options, "missing": "stratum"}
        (refitted,) = mse.estimate(
            alone, self.job.method, **self._shared, **options
        ).strata.values()
        return refitted if isinstance(refitted, Result) else result

    def _repeats_estimate(self, run: Run) -> bool:
        return not run.is_pooled and run.methods[0] == self.job.method

    def _part(self, analysis: Callable[..., Any], run: Run, methods: Any) -> Part:
        found = analysis(run.data, methods, **self._shared, **run.keywords)
        return Part(found, run.notes, is_pooled=run.is_pooled)


def _can_simulate(result: Result) -> bool:
    return "fit_p_value" in result.checks and "intercept" in result.draws
