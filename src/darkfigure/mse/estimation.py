"""The public calls: estimate one table, or many."""

from collections.abc import Iterable, Sequence
from itertools import islice
from typing import Any

from darkfigure.errors import NotEstimableError
from darkfigure.files.writing import PathLike
from darkfigure.inference.result import Failure, Result, warn_if_failed
from darkfigure.mse.call import Call, describe_run
from darkfigure.mse.strata import Strata
from darkfigure.mse.stratified import estimate_either
from darkfigure.mse.table import Table
from darkfigure.parallel.workers import Scheduler, Workers
from darkfigure.progress import Progress, silent

__all__ = ["estimate", "estimate_many"]


def estimate(
    table: Table | Strata,
    method: str = "auto",
    *,
    joint: bool = False,
    level: float = 0.95,
    seed: int = 0,
    jobs: int = 1,
    scheduler: Scheduler = None,
    checkpoint: PathLike | None = None,
    progress: Progress | None = None,
    **options: Any,
) -> Result:
    """Estimate how many people are on none of the lists.

    Parameters
    ----------
    table
        From `read_table`, or made directly. `Strata` are estimated one by one and then summed.
    method
        ``auto`` weights a network's draws by the exact likelihood, and falls back on ``exact``.
        ``docs/guide/methods.md`` describes the others.
    joint
        Fit one model to all `Strata`, with their columns as covariates.
    level, seed
        The probability that the intervals hold, and the seed of all randomness.
    jobs, scheduler
        How many processes share the strata or the bootstrap; or else a Dask scheduler's address,
        a Dask client or any ``concurrent.futures`` executor. Neither changes the result.
    checkpoint
        A folder in which finished work is saved. The same call then resumes a killed run.
    progress
        Called during long work with the stage's name, the units done, and the units in all.
    **options
        The method's flags, with ``_`` for ``-``. The main model takes ``prior`` (``"default"`` or
        ``"paper"``), ``interaction_sd`` (4), ``pairs`` (like ``[("A", "B")]``; all by default),
        ``network`` (a file) and ``draws``. An option that only other methods use gives the
        warning ``option_ignored``.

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
        if joint:
            result = workers.once(call.jointly, table, progress=progress)
        else:
            result = estimate_either(table, call, workers, progress)
    warn_if_failed([result])
    return workers.noted(result)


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
    **options: Any,
) -> list[Any]:
    """Return what `estimate` gives for each table, in order. ``nbe`` does hundreds at a time.

    With `keep_going`, a table whose data do not allow the estimate gets a `Failure`
    in place of a result. The other arguments are those of `estimate`.
    """
    call = Call(method, level, seed, options)
    # A checkpoint must see all the data to know them again.
    tables = tables if checkpoint is None else list(tables)
    run = describe_run("estimate_many", tables, options, **call.request._asdict())
    results: list[Result | Failure] = []
    total = len(tables) if isinstance(tables, Sequence) else 0
    remaining, size = iter(tables), call.tables_a_task(total)
    batches = iter(lambda: list(islice(remaining, size)), [])
    with Workers(jobs, scheduler, checkpoint, run) as workers:
        for outcomes in workers.map(call.many, batches):
            for outcome in outcomes:
                if isinstance(outcome, Failure) and not keep_going:
                    raise NotEstimableError(f"Table {len(results) + 1}: {outcome.error}")
                results.append(workers.noted(outcome))
            (progress or silent)("Estimating", len(results), total)
    warn_if_failed([result for result in results if isinstance(result, Result)])
    return results
