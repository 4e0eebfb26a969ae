"""A method with its checked options, ready for any number of tables."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from darkfigure.errors import InputError, NotEstimableError
from darkfigure.inference.options import (
    flag,
)
from darkfigure.inference.result import Failure, Notice, Result
from darkfigure.mse.covariates.people import People
from darkfigure.mse.loglinear.priors import checked_prior
from darkfigure.mse.methods import METHODS, OPTIONS
from darkfigure.mse.register import Register
from darkfigure.mse.results import Request, require_people
from darkfigure.mse.strata import Strata
from darkfigure.mse.table import Table
from darkfigure.parallel.fingerprints import saved_as
from darkfigure.parallel.workers import Run, Workers
from darkfigure.progress import Progress, silent

__all__ = ["Call", "describe_run"]

_CELLS_A_BATCH, _MOST_IF_QUICK = 2**14, 512
# Quick tasks that are not saved are this many times larger, which spreads NumPy's overhead thinner.
# Saved ones keep their size, so that earlier checkpoints are found again.
_UNSAVED = 4
_CELLS_IF_SLOW, _MOST_IF_SLOW, _LEAST_TASKS = 2**11, 20, 50
_LEAST_DRAWS = 500


@saved_as("call")
class Call:
    """Checks the options once. One that the method does not use becomes a warning.

    The files that options name are read here, so that workers need not see them.
    """

    def __init__(self, method: str, level: float, seed: int, options: Mapping[str, Any]) -> None:
        self.choice = METHODS.choose(method, options, level, seed)
        self.method = self.choice.method
        self.request = Request(method, self.choice.seed, self.choice.level)
        given = self.choice.given
        self._unused = [name for name in options if options[name] is not None and name not in given]
        # Saved tasks know a file by its content, and any other value as it was written.
        self._asked = {
            name: given[name] if OPTIONS[name].kind is Path else options[name] for name in given
        }

    @property
    def identity(self) -> dict[str, Any]:
        """What a checkpoint knows this call by: all that was asked for, and no option's default."""
        options = dict(sorted(self._asked.items()))
        return {**self.request._asdict(), "options": options, "unused": sorted(self._unused)}

    def for_imputation(self, seed: int, n_imputations: int) -> "Call":
        """Return the call for one of several fits whose draws will be pooled.

        The methods that batch draw independently, so each fit needs only its part of the draws.
        A Markov chain needs all of them to converge.
        """
        options = dict(self.choice.given)
        if self.method.batching != "never" and "draws" in self.choice.own:
            part = max(self.choice.own["draws"] // n_imputations, _LEAST_DRAWS)
            options["draws"] = min(part, self.choice.own["draws"])
        other = Call(self.request.method, self.request.level, seed, options)
        other.choice = replace(other.choice, ignored=self.choice.ignored)
        return other

    def without_lists(self, lists: Sequence[str], absent: Sequence[str]) -> "Call":
        """Return the call for a table that lacks some of these lists."""
        if "pairs" not in self.method.options:
            return self
        # A network of the main model is for one number of lists.
        options = {name: value for name, value in self.choice.given.items() if name != "network"}
        if "pairs" in options:
            pairs = checked_prior(lists, None, None, options["pairs"]).pairs
            options["pairs"] = [pair for pair in pairs if set(pair).isdisjoint(absent)]
        return Call(self.request.method, self.request.level, self.request.seed, options)

    @property
    def bootstraps(self) -> bool:
        """Whether one table is many fits, which workers can share."""
        counter = self.method.replicates
        return bool(counter) and self.choice.function(counter)(**self.choice.own) > 0

    @property
    def is_quick(self) -> bool:
        """Whether the method draws nothing, and does hundreds of tables at once."""
        return self.method.batching == "always" and not self.bootstraps

    def tables_a_task(self, n_tables: int, n_lists: int = 2, *, saved: bool = True) -> int:
        """Return how many tables to group. It must not depend on the number of workers."""
        if self.is_quick:
            return min(max(_CELLS_A_BATCH >> n_lists, 1), _MOST_IF_QUICK) * (
                1 if saved else _UNSAVED
            )
        # A group leaves enough tasks for progress and for workers, and its draws stay small.
        most = min(max(_CELLS_IF_SLOW >> n_lists, 1), _MOST_IF_SLOW)
        return min(n_tables // _LEAST_TASKS + 1, most)

    @saved_as("one table")
    def one(
        self, table: Table, progress: Progress = silent, *, workers: Workers | None = None
    ) -> Result:
        """Estimate one table. `workers` share a bootstrap."""
        require_people(_checked_table(table))
        (outcome,) = self._run([table], [self.request], progress, workers)
        if isinstance(outcome, Failure):
            raise NotEstimableError(outcome.error)
        return outcome

    @saved_as("joint model")
    def jointly(self, strata: Table | Strata | People, progress: Progress = silent) -> Result:
        """Fit one model in which the columns that define the strata are covariates."""
        if isinstance(strata, Table):
            raise InputError("A joint model needs covariates. Read the file with mse.read_strata.")
        if len(strata.lists) == 1:
            raise InputError(
                "A register takes no covariates. Use --by for an estimate in each group."
            )
        if isinstance(strata, Strata) and strata.not_covered:
            raise InputError(
                "Some lists do not cover every stratum, so one model of all strata cannot be "
                "fitted. Use --by, with --pool if they are small, or --omit those lists."
            )
        if not self.method.joint:
            able = [name for name, each in METHODS.items() if each.joint and not each.takes_people]
            raise InputError(
                f"The method {self.request.method} takes no covariates. Use --by for an estimate "
                f"in each stratum, or the method {' or '.join(reversed(able))}. For measurements "
                "such as age, use --method huggins."
            )
        estimate = self.choice.function(self.method.joint)
        return self._finished(estimate(strata, self.request, **self._keywords(progress)))

    @saved_as("pooled strata")
    def pooled(self, strata: Strata, progress: Progress = silent) -> Result:
        """Fit one hierarchical model, in which the strata borrow strength."""
        if len(strata.lists) == 1:
            self._require_register_method()
        given = self.choice.given
        own = {name: given[name] for name in ("interaction_sd", "pairs", "draws") if name in given}
        estimate = self.choice.function("pooled.method:estimate_pooled")
        result = estimate(strata, self.request, progress=progress, **own)
        return self._finished(result, "--pool", ("prior", "network"))

    @saved_as("many tables")
    def many(
        self, tables: Sequence[Table], seeds: Sequence[int] | None = None
    ) -> list[Result | Failure]:
        """Estimate each table or say why its data do not allow it, together where the method can.

        Strata bring their own `seeds`. Without them, a sampler gives exactly what `one` does.
        """
        requests = [self.request._replace(seed=seed) for seed in seeds or ()]
        requests = requests or [self.request] * len(tables)
        together = self.is_quick or (self.method.batching == "strata" and bool(seeds))
        outcomes: dict[int, Result | Failure] = {}
        groups: dict[int, list[int]] = {}
        for index, table in enumerate(tables):
            try:
                require_people(_checked_table(table))
                groups.setdefault(len(table.lists), []).append(index)
            except NotEstimableError as error:
                outcomes[index] = Failure(str(error))
        for n_lists, indices in groups.items():
            size = max(_UNSAVED * _CELLS_A_BATCH >> n_lists, 1) if together else 1
            for part in (indices[start : start + size] for start in range(0, len(indices), size)):
                found = self._attempt([tables[i] for i in part], [requests[i] for i in part])
                outcomes.update(zip(part, found, strict=True))
        return [outcomes[index] for index in range(len(tables))]

    def _attempt(self, tables: list[Table], requests: list[Request]) -> list[Result | Failure]:
        try:
            return self._run(tables, requests)
        except NotEstimableError as error:
            if len(tables) == 1:
                return [Failure(str(error))]
        # One by one, they show which is refused.
        pairs = zip(tables, requests, strict=True)
        return [self._attempt([table], [request])[0] for table, request in pairs]

    def _run(
        self,
        tables: list[Table],
        requests: list[Request],
        progress: Progress = silent,
        workers: Workers | None = None,
    ) -> list[Result | Failure]:
        if any(isinstance(table, Register) for table in tables):
            self._require_register_method()
            estimate = self.choice.function(self.method.register)
            return [
                self._finished(estimate(table, request), "A register", self.method.options)
                if isinstance(table, Register)
                else self._run([table], [request])[0]
                for table, request in zip(tables, requests, strict=True)
            ]
        estimate, keywords = self.choice.function(), self._keywords(progress, workers)
        if self.method.batching == "never":
            found = [estimate(*pair, **keywords) for pair in zip(tables, requests, strict=True)]
        else:
            found = estimate(tables, requests, **keywords)
        return [
            each if isinstance(each, Failure) else self._finished(each, "One table", ("pool",))
            for each in found
        ]

    def _require_register_method(self) -> None:
        if not self.method.register:
            raise InputError(
                f"This is one register of times seen, and the method {self.request.method} needs "
                "two or more lists. Use --method chao for a lower bound, or zelterman or m0."
            )

    def _keywords(self, progress: Progress, workers: Workers | None = None) -> dict[str, Any]:
        keywords = {name: value for name, value in self.choice.own.items() if name != "pool"}
        if "progress" in self.method.options:
            keywords["progress"] = progress
        if "workers" in self.method.options:
            keywords["workers"] = workers or Workers()
        return keywords

    def _finished(self, result: Result, subject: str = "", idle: Sequence[str] = ()) -> Result:
        """Warn of other methods' options, and of its own that are `idle` for this `subject`."""
        if not (self.choice.ignored or self.choice.given):
            return result
        ignored = self.choice.ignored + tuple(
            Notice("option_ignored", f"{subject} has no use for {flag(name)}.")
            for name, value in self.choice.given.items()
            if name in idle and value
        )
        return replace(result, warnings=result.warnings + ignored) if ignored else result


def describe_run(kind: str, data: Any, options: Mapping[str, Any], **choices: Any) -> Run:
    """Return what a checkpoint compares, before it lets a run of this kind resume."""
    described = {"the data": data}
    for name, value in {**choices, **options}.items():
        names_file = name in OPTIONS and OPTIONS[name].kind is Path and isinstance(value, str)
        if value is not None:
            described[flag(name)] = Path(value) if names_file else value
    return kind, described


def _checked_table(table: Table) -> Table:
    if not isinstance(table, Table):
        raise InputError(
            f"Expected a Table, but got a {type(table).__name__}. Read it with mse.read_table."
        )
    return table
