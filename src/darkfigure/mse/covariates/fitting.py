"""Fit data that must first be imputed or corrected for linkage error, and pool the fits.

The user's imputations, the imputing of gaps, and the correction of matches all give several
versions of the data, and they combine. Each version is one task of the parallel map.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from darkfigure.errors import InputError, NotEstimableError
from darkfigure.inference.notices import Notice
from darkfigure.inference.result import Failure, Result
from darkfigure.mse.call import Call
from darkfigure.mse.covariates.imputations import Data, Imputations, Version, as_table
from darkfigure.mse.covariates.missing import Gaps, gaps_in
from darkfigure.mse.covariates.people import People
from darkfigure.mse.covariates.pooling import between_share, pooled, spanning, thinned
from darkfigure.mse.linkage import FACTORS, Rate, relinked
from darkfigure.mse.reading import CAUTION_CODES
from darkfigure.mse.strata import Strata
from darkfigure.mse.stratified import seed_of
from darkfigure.mse.table import Table, describe
from darkfigure.parallel.fingerprints import saved_as
from darkfigure.parallel.workers import Workers
from darkfigure.progress import Progress, silent

__all__ = ["Versions", "estimate_versions"]

Fit = Callable[[Version, Call, Workers, Progress], Result]

# The interval's ends need this many imputations if all of the variance lies between them.
_ENOUGH_IMPUTATIONS = 40
_TOLERABLE_LACK = 0.1
_MATCHED = "people are matched correctly across lists"


class Versions:
    """The versions of some data that the options common to all methods call for."""

    def __init__(self, data: Data, options: Mapping[str, Any]) -> None:
        self.data, self._missing = data, options.get("missing")
        self.given: list[Version] = list(data.values()) if isinstance(data, Imputations) else [data]
        self.missed, self.false = (
            options.get(name) or Rate() for name in ("missed_matches", "false_matches")
        )
        self._gaps = list(map(gaps_in, self.given))
        self.gaps: Gaps | None = next(filter(None, self._gaps), None)
        self._wanted = options.get("n_imputations") or 1
        self._called_for = self._lacking = 0.0

    @property
    def imputes(self) -> bool:
        """Whether gaps in the covariates are imputed. Those of `People` can form no stratum."""
        if self.gaps is None or self._missing is not None:
            return self.gaps is not None and self._missing == "impute"
        is_called_for = isinstance(self.given[0], People) or self.gaps.depends_on_lists
        return is_called_for and self.gaps.is_imputable

    @property
    def relinks(self) -> bool:
        """Whether matches are corrected."""
        return bool(self.missed.high or self.false.high)

    def __len__(self) -> int:
        each = -(-self._wanted // len(self.given)) if self.imputes or self.relinks else 1
        return each * len(self.given)

    def drawn(self, seed: int) -> Iterator[Version]:
        """Yield each version. Gaps come first, since a record that was left apart may have one."""
        if self.relinks and isinstance(self.given[0], People):
            raise InputError(
                "Matches are corrected in a table of counts, which numeric covariates do not give. "
                "Group them with --bands, and use --by."
            )
        if self.relinks and len(self.data.lists) == 1:
            raise InputError(
                "Matches are corrected between lists, and this is one register. Leave out "
                "--missed-matches and --false-matches."
            )
        rng = np.random.default_rng([seed, 2])
        rates = zip(
            *(rate.spread(rng, len(self)) for rate in (self.missed, self.false)), strict=True
        )
        factors = FACTORS.spread(np.random.default_rng([seed, 3]), len(self))
        for number, (missed, false) in enumerate(rates):
            place = number % len(self.given)
            version, gaps = self.given[place], self._gaps[place]
            if gaps and self.imputes:
                version = gaps.filled(rng)
            if self.relinks and not isinstance(version, People):
                change = partial(
                    self._relinked, missed, false, factors[number], int(rng.integers(2**62))
                )
                version = (
                    version.changed(change) if isinstance(version, Strata) else change(version)
                )
            yield version

    def notices(self) -> Iterator[Notice]:
        """Say what was done about gaps, and whether the records could supply the missed matches."""
        if self.gaps:
            about = self.gaps.about_imputing(len(self)) if self.imputes else None
            yield from about or self.gaps.about_keeping()
        elif self._missing is not None and isinstance(self.given[0], Table):
            message = "--missing is for the columns of --by or --covariates, and none is named."
            yield Notice("option_ignored", message)
        if self._lacking > _TOLERABLE_LACK * self._called_for:
            message = (
                f"Too few people are on one list alone for {self.missed} of matches to have been "
                f"missed: {self._lacking / self._called_for:.0%} of the correction had no records "
                "to join. The rate is probably too high for some list."
            )
            yield Notice("linkage_rate_too_high", message)

    def _relinked(
        self, missed: float, false: float, factor: float, seed: int, table: Table
    ) -> Table:
        # The numbers depend on the table, and not on its place among the strata.
        own = np.sort(table.lower).astype(np.int64).tolist()
        found = relinked(table, missed, false, np.random.default_rng([seed, *own]), factor)
        self._called_for += found.wanted
        self._lacking += found.lacking
        return found.table


def estimate_versions(
    data: Data, fit: Fit, call: Call, workers: Workers, progress: Progress
) -> Result:
    """Return what `fit` gives for the data or, if they have several versions, the pooled fits."""
    versions = Versions(data, call.choice.common)
    if len(versions) == 1:
        result, notices = fit(versions.given[0], call, workers, progress), tuple(versions.notices())
        return replace(result, warnings=(*notices, *result.warnings)) if notices else result

    size, seed, outcomes = len(versions), call.request.seed, list[Result | Failure]()
    seeds = (seed_of(f"imputation {number}", seed) for number in range(size))
    progress("Fitting imputations", 0, size)
    tasks = zip(versions.drawn(seed), seeds, strict=True)
    for outcome in workers.map(partial(_fit_version, fit, call, size), tasks):
        outcomes.append(outcome)
        progress("Fitting imputations", len(outcomes), size)
    outcome = pooled(outcomes)
    if isinstance(outcome, Failure):
        raise NotEstimableError(f"No imputation could be estimated. For the first: {outcome.error}")
    return _described(replace(outcome, seed=seed), versions, outcomes)


@saved_as("imputation")
def _fit_version(fit: Fit, call: Call, size: int, task: tuple[Version, int]) -> Result | Failure:
    version, seed = task
    try:
        result = fit(version, call.for_imputation(seed, size), Workers(), silent)
    except NotEstimableError as error:
        return Failure(str(error))
    return thinned(result, size, call.choice.given.get("draws", 0))


def _described(result: Result, versions: Versions, outcomes: Sequence[Result | Failure]) -> Result:
    """Describe the data as they were given, and say how they were changed and pooled."""
    data, share = versions.data, between_share(outcomes)
    # No stratum of blanks is left once they are imputed.
    outdated = {"blank_stratum"} if versions.imputes else set()
    notes = [note for note in data.notes if note.code not in outdated]
    given = spanning([describe(as_table(each)) for each in versions.given])
    block = {**result.data, "seen": given["seen"], "list_sizes": given["list_sizes"]}
    block["notes"] = [note._asdict() for note in notes]
    strata = dict(result.strata)
    if isinstance(data, Strata) and not versions.imputes:
        for label, each in result.strata.items():
            if isinstance(each, Result):
                seen = describe(data[label])["seen"]
                strata[label] = replace(each, data={**each.data, "seen": seen})

    details = {**result.details, "imputations": _figures(result, outcomes, share)}
    remarks = [_about_pooling(result, versions), *result.details["remarks"]]
    assumes = result.assumes
    if versions.gaps and versions.imputes:
        details["missing"] = versions.gaps.figures()
    if versions.relinks:
        details["linkage"] = {
            "missed_matches": list(versions.missed),
            "false_matches": list(versions.false),
            "seen": result.data["seen"],
        }
        errors = _errors(versions)
        low, high = result.data["seen"]["lower"], result.data["seen"]["upper"]
        people = f"{low:,} or more" if high is None else f"{low:,} to {high:,}"
        remarks.insert(0, f"If {errors}, the lists hold {people} different people.")
        assumes = assumes.replace(_MATCHED, f"{errors}, whatever the person or the list")
    warnings = (
        *versions.notices(),
        *_about_few(len(outcomes), share, versions),
        *(notice for notice in result.warnings if notice.code not in outdated),
        *(note for note in notes if note.code in CAUTION_CODES),
    )
    return replace(
        result,
        warnings=tuple(dict.fromkeys(warnings)),
        data=block,
        details=details | {"remarks": remarks},
        strata=strata,
        description="",
        assumes=assumes,
    )


def _figures(
    result: Result, outcomes: Sequence[Result | Failure], share: float | None
) -> dict[str, Any]:
    return {
        "count": len(outcomes),
        "rule": "mixed draws" if result.draws else "rubin",
        "between_share": share,
        "totals": [
            each.estimates["total"].estimate if isinstance(each, Result) else None
            for each in outcomes
        ],
    }


def _errors(versions: Versions) -> str:
    parts = [f"{versions.missed} of true matches were missed"] * bool(versions.missed.high)
    parts += [f"{versions.false} of the matches made are false"] * bool(versions.false.high)
    return " and ".join(parts)


def _about_pooling(result: Result, versions: Versions) -> str:
    what = "imputations" if versions.imputes or len(versions.given) > 1 else "corrected tables"
    how = "mixing their draws" if result.draws else "Rubin's rules on the log scale"
    return f"The fits of {result.checks['imputations']:,} {what} were pooled by {how}."


def _about_few(size: int, share: float | None, versions: Versions) -> list[Notice]:
    if share is None or size >= _ENOUGH_IMPUTATIONS * share:
        return []
    remedy = f"Make {_ENOUGH_IMPUTATIONS} or more."
    if len(versions.given) == 1:
        remedy = f"Use --n-imputations {_ENOUGH_IMPUTATIONS} or more."
    message = (
        f"{share:.0%} of the variance lies between the imputations, and {size} are too few to "
        f"measure that well, so the limits are rough. {remedy}"
    )
    return [Notice("few_imputations", message)]
