"""A method with its checked options, ready for any number of tables."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

from darkfigure.errors import InputError, NotEstimableError
from darkfigure.inference.options import flag, number_between, whole_number
from darkfigure.inference.progress import Progress, silent
from darkfigure.inference.result import Failure, Notice, Result
from darkfigure.mse.analysis import Request, require_people
from darkfigure.mse.methods import OPTIONS, find_method
from darkfigure.mse.strata import Strata
from darkfigure.mse.table import Table
from darkfigure.neural.network import Network

__all__ = ["Call"]

_DRAWS_RANGE = (400, 1_000_000)
_CELLS_A_BATCH = 2**14


class Call:
    """Checks the options once. One that the method does not use becomes a warning."""

    def __init__(self, method: str, level: float, seed: int, options: dict[str, Any]) -> None:
        self.method = find_method(method)
        self.request = Request(
            method,
            whole_number(seed, "seed", 0, 2**63 - 1),
            number_between(level, "level", 0, 1, hint="Write 95% as 0.95."),
        )
        if unknown := sorted(set(options) - set(OPTIONS)):
            raise InputError(
                f"There is no option {unknown[0]!r}. The method {method} takes "
                f"{', '.join(self.method.options) or 'none'}."
            )
        given = {name: value for name, value in options.items() if value is not None}
        self._options = {name: given[name] for name in self.method.options if name in given}
        self._ignored = tuple(
            Notice("option_ignored", f"The method {method} does not use {flag(name)}.")
            for name in given
            if name not in self._options
        )
        if "draws" in self._options:
            self._options["draws"] = whole_number(self._options["draws"], "draws", *_DRAWS_RANGE)
        if not isinstance(self._options.get("network"), Network | None):
            self._options["network"] = Network.load(self._options["network"])

    @property
    def batch_size(self) -> int:
        module = self.method.load()
        if hasattr(module, "gains_from_batches") and not module.gains_from_batches(**self._options):
            return 1
        return 512 if hasattr(module, "estimate_batch") else 1

    def one(self, table: Table, progress: Progress = silent, *, seed: int | None = None) -> Result:
        """Estimate one table, with another seed if one is given."""
        require_people(_checked_table(table))
        request = self.request if seed is None else self.request._replace(seed=seed)
        return self._finished(self.method.load().estimate(table, request, **self._with(progress)))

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

    def attempt(self, table: Table, seed: int | None = None) -> Result | Failure:
        """Estimate one table, or say why its data do not allow it."""
        try:
            return self.one(table, seed=seed)
        except NotEstimableError as error:
            return Failure(str(error))

    def seeded(self, tasks: Sequence[tuple[Table, int]]) -> list[Result | Failure]:
        """Attempt tables with the same lists, each with its seed, sharing what the method can."""
        tables, seeds = zip(*tasks, strict=True)
        if each := getattr(self.method.load(), "estimate_each", None):
            requests = [self.request._replace(seed=seed) for seed in seeds]
            # If any table is refused, they are taken one by one to find out which.
            with suppress(NotEstimableError):
                for table in tables:
                    require_people(table)
                return list(map(self._finished, each(tables, requests, **self._options)))
        return list(map(self.attempt, tables, seeds))

    def many(self, tables: Sequence[Table]) -> list[Result | Failure]:
        """Attempt several tables, together where the method can."""
        if self.batch_size == 1:
            return [self.attempt(table) for table in tables]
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
                batch = [tables[index] for index in part]
                results = self.method.load().estimate_batch(batch, self.request, **self._options)
                for index, each in zip(part, results, strict=True):
                    outcomes[index] = each if isinstance(each, Failure) else self._finished(each)
        return [outcomes[index] for index in range(len(tables))]

    def _with(self, progress: Progress) -> dict[str, Any]:
        return self._options | ({"progress": progress} if "progress" in self.method.options else {})

    def _finished(self, result: Result) -> Result:
        return (
            replace(result, warnings=result.warnings + self._ignored) if self._ignored else result
        )


def _checked_table(table: Table) -> Table:
    if not isinstance(table, Table):
        raise InputError(
            f"Expected a Table, but got a {type(table).__name__}. Read it with mse.read_table."
        )
    return table
