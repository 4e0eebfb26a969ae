"""A method with its checked options, ready for any number of tables."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from darkfigure.errors import InputError, NotEstimableError
from darkfigure.inference.options import (
    checked_level,
    checked_seed,
    flag,
    whole_number,
)
from darkfigure.inference.result import Failure, Notice, Result
from darkfigure.mse.methods import OPTIONS, find_method
from darkfigure.mse.results import Request, require_people
from darkfigure.mse.strata import Strata
from darkfigure.mse.table import Table
from darkfigure.neural.network import Network
from darkfigure.parallel.fingerprints import saved_as
from darkfigure.parallel.workers import Run, Workers
from darkfigure.progress import Progress, silent

__all__ = ["Call", "describe_run"]

_DRAWS_RANGE = (400, 1_000_000)
_CELLS_A_BATCH, _MOST_IF_QUICK = 2**14, 512
_CELLS_IF_SLOW, _MOST_IF_SLOW, _LEAST_TASKS = 2**11, 20, 50


@saved_as("call")
class Call:
    """Checks the options once. One that the method does not use becomes a warning.

    The files that options name are read here, so that workers need not see them.
    """

    def __init__(self, method: str, level: float, seed: int, options: dict[str, Any]) -> None:
        self.method = find_method(method)
        self.request = Request(method, checked_seed(seed), checked_level(level))
        if unknown := sorted(set(options) - set(OPTIONS)):
            raise InputError(
                f"There is no option {unknown[0]!r}. The method {method} takes "
                f"{', '.join(self.method.options) or 'none'}."
            )
        given = {name: value for name, value in options.items() if value is not None}
        self._options = {name: given[name] for name in self.method.options if name in given}
        self._unused = [name for name in given if name not in self._options]
        self._ignored = tuple(
            Notice("option_ignored", f"The method {method} does not use {flag(name)}.")
            for name in self._unused
        )
        if "draws" in self._options:
            self._options["draws"] = whole_number(self._options["draws"], "draws", *_DRAWS_RANGE)
        if not isinstance(self._options.get("network"), Network | None):
            self._options["network"] = Network.load(self._options["network"])
        if "membership" in self._options:
            from darkfigure.mse.averaging.membership import load_membership

            self._options["membership"] = load_membership(self._options["membership"])

    @property
    def identity(self) -> dict[str, Any]:
        """What a checkpoint knows this call by: all that was asked for, and no option's default."""
        options = dict(sorted(self._options.items()))
        return {**self.request._asdict(), "options": options, "unused": sorted(self._unused)}

    @property
    def bootstraps(self) -> bool:
        """Whether one table is many fits, which workers can share."""
        takes_it = "bootstrap" in self.method.options
        return takes_it and self.method.load().replicates(**self._options) > 0

    @property
    def is_quick(self) -> bool:
        """Whether the method draws nothing, and does hundreds of tables at once."""
        return self._takes_batches and "draws" not in self.method.options

    def tables_a_task(self, n_tables: int, n_lists: int = 2) -> int:
        """Return how many tables to group. It must not depend on the number of workers."""
        if self.is_quick:
            return min(max(_CELLS_A_BATCH >> n_lists, 1), _MOST_IF_QUICK)
        # A group leaves enough tasks for progress and for workers, and its draws stay small.
        most = min(max(_CELLS_IF_SLOW >> n_lists, 1), _MOST_IF_SLOW)
        return min(n_tables // _LEAST_TASKS + 1, most)

    @saved_as("one table")
    def one(
        self,
        table: Table,
        progress: Progress = silent,
        *,
        seed: int | None = None,
        workers: Workers | None = None,
    ) -> Result:
        """Estimate one table, with another seed if one is given. `workers` share a bootstrap."""
        require_people(_checked_table(table))
        options = self._with(progress)
        if "bootstrap" in self.method.options:
            options["workers"] = workers or Workers()
        return self._finished(self.method.estimator()(table, self._request(seed), **options))

    @saved_as("joint model")
    def jointly(self, strata: Table | Strata, progress: Progress = silent) -> Result:
        """Fit one model in which the columns that define the strata are covariates."""
        module = self.method.load()
        if not isinstance(strata, Strata):
            raise InputError("A joint model needs covariates. Read the file with mse.read_strata.")
        if not hasattr(module, "estimate_jointly"):
            raise InputError(
                f"The method {self.request.method} takes no covariates. Use --by for an estimate "
                "in each stratum, or the method ssvs or chao."
            )
        return self._finished(module.estimate_jointly(strata, self.request, **self._with(progress)))

    @saved_as("many tables")
    def many(
        self, tables: Sequence[Table], seeds: Sequence[int] | None = None
    ) -> list[Result | Failure]:
        """Estimate each table or say why its data do not allow it, together where the method can.

        A batch rounds differently, which can change a sampler's draws. So a sampler batches only
        strata, which bring their own `seeds`, and otherwise gives exactly what `one` does.
        """
        own: Sequence[int | None] = seeds or [None] * len(tables)
        if not (self._takes_batches if seeds else self.is_quick):
            return list(map(self._attempt, tables, own))
        outcomes: dict[int, Result | Failure] = {}
        groups: dict[int, list[int]] = {}
        for index, table in enumerate(tables):
            try:
                require_people(_checked_table(table))
                groups.setdefault(len(table.lists), []).append(index)
            except NotEstimableError as error:
                outcomes[index] = Failure(str(error))
        for n_lists, indices in groups.items():
            size = max(_CELLS_A_BATCH >> n_lists, 1)
            for part in (indices[start : start + size] for start in range(0, len(indices), size)):
                found = self._batch([tables[each] for each in part], [own[each] for each in part])
                outcomes.update(zip(part, found, strict=True))
        return [outcomes[index] for index in range(len(tables))]

    @property
    def _takes_batches(self) -> bool:
        # A bootstrap is a batch in itself.
        return hasattr(self.method.load(), "estimate_batch") and not self.bootstraps

    def _batch(self, tables: list[Table], seeds: list[int | None]) -> list[Result | Failure]:
        requests = list(map(self._request, seeds))
        try:
            found = self.method.load().estimate_batch(tables, requests, **self._options)
        except NotEstimableError:
            # One by one, they show which is refused.
            return list(map(self._attempt, tables, seeds))
        return [each if isinstance(each, Failure) else self._finished(each) for each in found]

    def _attempt(self, table: Table, seed: int | None) -> Result | Failure:
        try:
            return self.one(table, seed=seed)
        except NotEstimableError as error:
            return Failure(str(error))

    def _request(self, seed: int | None) -> Request:
        return self.request if seed is None else self.request._replace(seed=seed)

    def _with(self, progress: Progress) -> dict[str, Any]:
        return self._options | ({"progress": progress} if "progress" in self.method.options else {})

    def _finished(self, result: Result) -> Result:
        return (
            replace(result, warnings=result.warnings + self._ignored) if self._ignored else result
        )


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
