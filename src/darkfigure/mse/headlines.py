"""What is shown when no method is named: the robust estimate, with the main model's beside it."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Unpack

from darkfigure.errors import NotEstimableError
from darkfigure.files.writing import PathLike
from darkfigure.inference.display import Displayed, Section
from darkfigure.inference.notices import Notice
from darkfigure.inference.result import Failure, Result, warn_if_failed
from darkfigure.mse.call import Call
from darkfigure.mse.covariates.imputations import Data
from darkfigure.mse.estimation import estimate, estimate_either
from darkfigure.mse.methods import METHODS, Keywords
from darkfigure.mse.robust.estimation import is_robust
from darkfigure.mse.table import MAX_DENSE_LISTS
from darkfigure.neural.store import open_network
from darkfigure.parallel.workers import Scheduler, Workers
from darkfigure.progress import Progress, silent

__all__ = ["Headline", "first_method", "first_options", "headline", "with_robust"]

_TOO_MANY_LISTS = Failure(f"The main model takes at most {MAX_DENSE_LISTS} lists.")
_NOT_POOLED = Failure("It takes each stratum alone, and --pool asks for one model of them all.")


@dataclass(frozen=True, eq=False)
class Headline(Displayed):
    """The two estimates that ``darkfigure estimate`` shows. At least one is a `Result`.

    Attributes
    ----------
    robust, main
        The results of the methods ``robust`` and ``auto``, or why there is none.
    """

    robust: Result | Failure
    main: Result | Failure

    @property
    def lead(self) -> Result:
        """The estimate to quote: the robust one, if there is one."""
        return next(each for each in (self.robust, self.main) if isinstance(each, Result))

    @property
    def advice(self) -> str:
        """Which estimate to quote, and why."""
        if isinstance(self.robust, Failure):
            return (
                f"There is no robust estimate. {self.robust.error} The figure is the main model's, "
                "and its interval does not allow for that model being wrong."
            )
        if not self.robust.strata and any(x.code == "no_overlap" for x in self.robust.warnings):
            return "Quote no figure: the lists do not overlap, so only the prior speaks."
        if self.robust.checks["passed"] is False:
            return "Quote no figure until you have read the warnings: the robust check failed."
        advice = "Quote the robust estimate: its interval allows for many kinds of dependence"
        if isinstance(self.main, Failure):
            return f"{advice} between lists. {self.main.error}"
        return f"{advice} between lists, while the main model's holds only if that model is right."

    @property
    def warnings(self) -> tuple[Notice, ...]:
        """The warnings of both estimates, each once."""
        results = (each for each in (self.robust, self.main) if isinstance(each, Result))
        return tuple(dict.fromkeys(notice for each in results for notice in each.warnings))

    @cached_property
    def result(self) -> Result:
        """What ``--json`` prints: the main model's result, if any, with ``details.robust``."""
        base = self.main if isinstance(self.main, Result) else self.lead
        robust = self.robust.to_dict() if isinstance(self.robust, Result) else self.robust._asdict()
        return replace(base, details={**base.details, "robust": robust | {"advice": self.advice}})

    def _sections(self) -> list[Section]:
        return self.result._sections()


@METHODS.documented
def headline(
    table: Data,
    *,
    joint: bool = False,
    level: float = 0.95,
    seed: int = 0,
    jobs: int = 1,
    scheduler: Scheduler = None,
    checkpoint: PathLike | None = None,
    progress: Progress | None = None,
    **options: Unpack[Keywords],
) -> Headline:
    """Return the robust estimate and the main model's, as ``darkfigure estimate`` shows them.

    Outside the range of ``robust`` there is only the main model's, and above 15 lists only the
    robust one. Each option goes to the estimate that takes it. The arguments are those of
    `estimate`.

    Raises
    ------
    NotEstimableError
        If the main model refuses the data or, above 15 lists, if ``robust`` does.

    Examples
    --------
    >>> from darkfigure import mse
    >>> found = mse.headline(mse.read_table("uk"))
    >>> found.lead.method, found.main.method
    ('robust', 'auto')
    """
    method = first_method(table)
    first = estimate(
        table,
        method,
        joint=joint,
        level=level,
        seed=seed,
        jobs=jobs,
        scheduler=scheduler,
        checkpoint=checkpoint,
        progress=progress,
        **first_options(table, options),
    )
    found = with_robust(first, table, options, progress or silent)
    if found.lead is not first:
        warn_if_failed([found.lead])
    return found


def first_method(data: Data) -> str:
    """Return the method whose figures are under ``estimates`` when none is named."""
    return "robust" if len(getattr(data, "lists", ())) > MAX_DENSE_LISTS else "auto"


def first_options(data: Data, options: Mapping[str, Any]) -> dict[str, Any]:
    """Return the options of `first_method`: all, except a network that is meant for the other."""
    is_for_other = first_method(data) == "auto" and _has_robust_network(options)
    return {name: value for name, value in options.items() if name != "network" or not is_for_other}


def with_robust(
    first: Result, data: Data, options: Mapping[str, Any], progress: Progress
) -> Headline:
    """Put the robust estimate beside the result of `first_method`.

    It takes a millisecond for each table, so it is never sent to workers or saved.
    """
    if first.method == "robust":
        return Headline(first, _TOO_MANY_LISTS)
    if first.settings.get("pool"):
        return Headline(_NOT_POOLED, first)
    own = {name: value for name, value in options.items() if METHODS.takes("robust", name)}
    if not _has_robust_network(options):
        own.pop("network", None)
    call = Call("robust", first.level, first.seed, own)
    try:
        robust = estimate_either(data, call, Workers(), progress)
    except NotEstimableError as error:
        return Headline(Failure(str(error)), first)
    # A sum that lacks some strata or imputations must not be quoted ahead of one that has them.
    for label, each in robust.strata.items():
        if isinstance(each, Failure) and isinstance(first.strata.get(label), Result):
            return Headline(Failure(f"For the stratum {label}: {each.error}"), first)
    if all(code != "imputations_failed" for code, _ in first.warnings):
        for code, message in robust.warnings:
            if code == "imputations_failed":
                return Headline(Failure(message), first)
    return Headline(robust, first)


def _has_robust_network(options: Mapping[str, Any]) -> bool:
    return options.get("network") is not None and is_robust(open_network(options["network"]))
