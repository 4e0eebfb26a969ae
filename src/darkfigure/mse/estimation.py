"""The public calls: estimate one table, or many."""

from collections.abc import Iterable, Sequence
from functools import partial
from itertools import islice
from typing import Any, Unpack

from darkfigure.errors import NotEstimableError
from darkfigure.files.writing import PathLike
from darkfigure.inference.result import Failure, Result, warn_if_failed
from darkfigure.mse.call import Call, describe_run
from darkfigure.mse.completeness import with_completeness
from darkfigure.mse.covariates.fitting import estimate_versions
from darkfigure.mse.covariates.imputations import Data, Version
from darkfigure.mse.covariates.people import People
from darkfigure.mse.methods import METHODS, Keywords
from darkfigure.mse.results import explained
from darkfigure.mse.strata import Strata
from darkfigure.mse.stratified import estimate_strata
from darkfigure.mse.table import Table
from darkfigure.parallel.fingerprints import saved_as
from darkfigure.parallel.workers import Scheduler, Workers
from darkfigure.progress import Progress, silent

__all__ = ["estimate", "estimate_either", "estimate_many"]


@METHODS.documented
def estimate(
    table: Data,
    method: str = "auto",
    *,
    joint: bool = False,
    level: float = 0.95,
    seed: int = 0,
    jobs: int = 1,
    scheduler: Scheduler = None,
    checkpoint: PathLike | None = None,
    progress: Progress | None = None,
    **options: Unpack[Keywords],
) -> Result:
    """Estimate how many people are on none of the lists.

    Parameters
    ----------
    table
        From `read_table`, or made directly. `Strata` are estimated one by one and then summed.
        With ``pool`` they share one model, and ``huggins`` takes `People`.
        `Imputations` are estimated one by one and then pooled.
    method
        ``auto`` weights a network's draws by the exact likelihood, and falls back on ``exact``.
        ``docs/guide/methods.md`` describes the others. An option that only other methods use gives
        the warning ``option_ignored``.
    joint
        Fit one model to all `Strata`, with their columns as covariates.
    level, seed
        The probability that the intervals hold, and the seed of all randomness.
    jobs, scheduler
        How many processes share the strata, imputations or bootstrap; or else a Dask scheduler's
        address, a Dask client or any ``concurrent.futures`` executor. Neither changes the result.
    checkpoint
        A folder in which finished work is saved. The same call then resumes a killed run.
    progress
        Called during long work with the stage's name, the units done, and the units in all.

    Returns
    -------
    Result
        ``hidden``, ``total`` and the model's coefficients, with the check and the warnings.

    Raises
    ------
    InputError
        If an option or a file is wrong.
    NotEstimableError
        If the data do not allow this estimate.

    Examples
    --------
    >>> from darkfigure import mse
    >>> result = mse.estimate(mse.read_table("uk"), "mle")
    >>> round(result.estimates["hidden"].estimate)
    8489
    """
    call, progress = Call(method, level, seed, options), progress or silent
    run = describe_run("estimate", table, options, **call.request._asdict(), covariates=joint)
    with Workers(jobs, scheduler, checkpoint, run) as workers:
        result = estimate_either(table, call, workers, progress, joint=joint)
    warn_if_failed([result])
    return workers.noted(result)


@METHODS.documented
def estimate_many(
    tables: Iterable[Table],
    method: str = "auto",
    *,
    level: float = 0.95,
    seed: int = 0,
    jobs: int = 1,
    scheduler: Scheduler = None,
    checkpoint: PathLike | None = None,
    progress: Progress | None = None,
    keep_going: bool = False,
    **options: Unpack[Keywords],
) -> list[Any]:
    """Return what `estimate` gives for each table, in order. ``nbe`` does thousands at a time.

    With `keep_going`, a table whose data do not allow the estimate gets a `Failure`
    in place of a result. The other arguments are those of `estimate`.
    """
    call = Call(method, level, seed, options)
    # A checkpoint must see all the data to know them again.
    tables = tables if checkpoint is None else list(tables)
    run = describe_run("estimate_many", tables, options, **call.request._asdict())
    results: list[Result | Failure] = []
    total = len(tables) if isinstance(tables, Sequence) else 0
    remaining, size = iter(tables), call.tables_a_task(total, saved=checkpoint is not None)
    batches = iter(lambda: list(islice(remaining, size)), [])
    work = partial(_estimate_each, call) if _changes_tables(call) else call.many
    with Workers(jobs, scheduler, checkpoint, run) as workers:
        for outcomes in workers.map(work, batches):
            for outcome in outcomes:
                if isinstance(outcome, Failure) and not keep_going:
                    raise NotEstimableError(f"Table {len(results) + 1}: {outcome.error}")
                results.append(workers.noted(outcome))
            (progress or silent)("Estimating", len(results), total)
    warn_if_failed([result for result in results if isinstance(result, Result)])
    return results


def estimate_either(
    data: Data, call: Call, workers: Workers, progress: Progress, *, joint: bool = False
) -> Result:
    """Estimate any kind of data, sharing out what can be shared.

    Every analysis comes through here, so this is the place for the options that apply to any
    method, which are in ``call.choice.common``.
    """
    if isinstance(data, Table) and not _changes_tables(call):
        return _estimate_as_given(data, call, workers, progress, joint=joint)
    if isinstance(data, People) and _needs_strata(data, call):
        joint, data = bool(data.covariates), data.strata()
    fit = partial(_estimate_as_given, joint=joint)
    return explained(estimate_versions(data, fit, call, workers, progress))


def _needs_strata(people: People, call: Call) -> bool:
    """Matches are corrected in tables, which hold the same model if covariates are categories."""
    relinks = not call.choice.given.keys().isdisjoint(("missed_matches", "false_matches"))
    are_categories = all(each.labels for each in people.covariates.values())
    is_same = are_categories and people.by.keys() <= people.covariates.keys()
    return not call.method.takes_people or (relinks and is_same and bool(people.covariates))


def _changes_tables(call: Call) -> bool:
    return not call.choice.given.keys().isdisjoint(("missing", "missed_matches", "false_matches"))


@saved_as("as given")
def _estimate_as_given(
    data: Version, call: Call, workers: Workers, progress: Progress, *, joint: bool
) -> Result:
    if isinstance(data, People) and not call.method.takes_people:
        joint, data = bool(data.covariates), data.strata()
    if joint or isinstance(data, People):
        result = workers.once(call.jointly, data, progress=progress)
    elif isinstance(data, Strata) and call.choice.own.get("pool"):
        result = workers.once(call.pooled, data, progress=progress)
    elif isinstance(data, Strata):
        result = estimate_strata(data, call, workers, progress)
    elif call.bootstraps or not workers.sends_or_saves:
        result = call.one(data, progress, workers=workers)
    else:
        result = workers.once(call.one, data, progress=progress)
    return explained(with_completeness(result, data) if isinstance(data, Strata) else result)


@saved_as("corrected tables")
def _estimate_each(call: Call, tables: Sequence[Table]) -> list[Result | Failure]:
    outcomes: list[Result | Failure] = []
    for table in tables:
        try:
            outcomes.append(estimate_either(table, call, Workers(), silent))
        except NotEstimableError as error:
            outcomes.append(Failure(str(error)))
    return outcomes
