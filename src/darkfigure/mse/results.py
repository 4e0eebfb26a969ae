"""What every method for lists shares: its request, its result, and the common warnings."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import lru_cache
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np

from darkfigure.arrays import Array
from darkfigure.errors import InputError, NotEstimableError
from darkfigure.inference.mappings import Deferred, frozen
from darkfigure.inference.notices import failures_first
from darkfigure.inference.result import Notice, Result, varied
from darkfigure.mse.completeness import deferred_details, details_with_completeness
from darkfigure.mse.loglinear.priors import Prior
from darkfigure.mse.methods import METHODS
from darkfigure.mse.reading import CAUTION_CODES
from darkfigure.mse.table import Table, describe

__all__ = [
    "Request",
    "about_fit",
    "about_overlaps",
    "coefficient_names",
    "explained",
    "make_result",
    "prepared",
    "require_people",
    "result_like",
]


_MAX_SPAN = 20
_MIN_FIT_P_VALUE = 0.05
_PAIRS_NAMED = 6


class Request(NamedTuple):
    """What every method is told: its own name, the seed, and the level of the intervals."""

    method: str
    seed: int
    level: float


def require_people(table: Table) -> None:
    """Refuse a table that could only return the prior."""
    if not any(table.lower.data) and not (table.upper < np.inf).any():
        raise NotEstimableError(
            "Nobody is known to be on any list, so there is nothing to estimate from. "
            "Check that the right columns were read: darkfigure table shows them."
        )


@lru_cache(maxsize=64)
def coefficient_names(lists: tuple[str, ...]) -> tuple[str, ...]:
    """Return ``intercept``, ``beta.LIST`` for each list, and ``gamma.A:B`` for each pair."""
    names = (
        "intercept",
        *(f"beta.{name}" for name in lists),
        *(f"gamma.{first}:{second}" for first, second in combinations(lists, 2)),
    )
    if len(set(names)) < len(names):
        raise InputError("Colons in the lists' names give two pairs one name. Rename those lists.")
    return names


def make_result(
    table: Table, request: Request, *, warnings: Sequence[Notice], **fields: Any
) -> Result:
    """Return a result that describes its table, with the warnings that any method can earn."""
    observed: Mapping[str, Array] = {}
    if fields.get("draws"):
        digits = np.ascontiguousarray(table.patterns + ord("0"), np.uint32)
        observed = {
            "pattern": digits.view(f"U{len(table.lists)}")[:, 0],
            "lower": table.lower,
            "upper": table.upper,
        }
    fields["details"] = details_with_completeness(table, fields, request.level)
    fields = _in_words(request.method, fields, len(table.lists), table.seen) | fields
    hidden = fields["estimates"]["hidden"]
    return Result(
        method=request.method,
        seed=request.seed,
        level=request.level,
        warnings=_all_warnings(table, warnings, hidden.lower, hidden.upper),
        data=Deferred(describe, table),
        observed=observed,
        **fields,
    )


def result_like(
    other: Result,
    table: Table,
    request: Request,
    estimates: Deferred,
    checks: Mapping[str, Any],
    warnings: Sequence[Notice],
    limits: Sequence[float],
    seen: Sequence[float],
) -> Result:
    """Return what `make_result` would, where the `other` has the same settings and no draws.

    This is several times quicker. `limits` are the hidden count's, so that deferred estimates are
    not built, and `seen` is the table's.
    """
    changes = {
        "seed": request.seed,
        "estimates": estimates,
        "checks": frozen(checks),
        "warnings": _all_warnings(table, warnings, *limits),
        "data": Deferred(describe, table),
        "details": deferred_details(table, estimates, request.level),
        "description": _description(len(table.lists), *seen),
    }
    return varied(other, changes)


def _all_warnings(
    table: Table, own: Sequence[Notice], lower: float | None, upper: float | None
) -> tuple[Notice, ...]:
    warnings = [*own, *_about_width(lower, upper)]
    if table.notes:
        said = {notice.code for notice in warnings}
        warnings += [note for note in table.notes if note.code in CAUTION_CODES - said]
    return failures_first(warnings)


def explained(result: Result) -> Result:
    """Say what the data are, how a result was computed and what it assumes, if it does not yet."""
    seen = result.data["seen"]["lower"], result.data["seen"]["upper"]
    words = _in_words(result.method, vars(result), len(result.data["lists"]), seen)
    lacking = {name: words[name] for name in words if not getattr(result, name)}
    return replace(result, **lacking) if lacking else result


def _in_words(
    method: str, fields: Mapping[str, Any], n_lists: int, seen: tuple[float, float | None]
) -> dict[str, Any]:
    return {
        "description": _description(n_lists, *seen),
        "computation": _computation(method, fields["computed_by"]),
        "assumes": fields.get("assumes")
        or _assumptions(method, fields.get("settings", {}), n_lists),
    }


def _description(n_lists: int, least: float, most: float | None) -> str:
    people = f"{round(least):,}"
    if most != least:
        people += " or more" if most is None or most == np.inf else f" to {round(most):,}"
    where = "one register" if n_lists == 1 else f"{n_lists} lists"
    return f"{people} people were seen on {where}."


@lru_cache(maxsize=64)
def _computation(method: str, computed_by: str) -> str:
    # A method that fell back on another names that one in `computed_by`.
    used = (METHODS.get(name, METHODS[method]) for name in computed_by.split(" and "))
    return " and by ".join(dict.fromkeys(each.computation for each in used))


def _assumptions(method: str, settings: Mapping[str, Any], n_lists: int) -> str:
    text = "people are matched correctly across lists"
    if assumes := METHODS[method].assumes:
        text += f", and {assumes}"
    elif "pairs" in settings:
        pairs = settings["pairs"]
        if not pairs:
            text += ", and the lists are independent"
        elif len(pairs) == n_lists * (n_lists - 1) // 2:
            text += ", and lists depend on each other only in pairs"
        else:
            named = ", ".join(map(":".join, pairs))
            text += f", and only the pairs {named} depend on each other"
    text += ". The interval does not allow for these being wrong."
    if "intercept_bounds" in settings:
        scale = f", interaction sd {settings['interaction_sd']:g}" if settings["pairs"] else ""
        text += f" Prior: {settings['prior']}{scale}."
    return text


def _about_width(lower: float | None, upper: float | None) -> list[Notice]:
    # A handful of people is no base for a ratio.
    if lower is None or upper is None or upper <= _MAX_SPAN * max(lower, 10):
        return []
    message = (
        f"The interval's upper end is more than {_MAX_SPAN} times its lower end, so these data say "
        "little about the hidden population. Do not quote the estimate without its interval."
    )
    return [Notice("wide_interval", message)]


def about_overlaps(table: Table, prior: Prior | None = None) -> tuple[Notice, ...]:
    """Warn of too few lists, empty lists and missing overlaps. None is a method with no prior."""
    flags = table.patterns[table.lower > 0].astype(np.float32)
    return _about_overlaps(
        table.lists, (flags.T @ flags > 0).tobytes(), bool(prior and prior.pairs)
    )


@lru_cache(maxsize=4096)
def _about_overlaps(lists: tuple[str, ...], shared: bytes, has_prior: bool) -> tuple[Notice, ...]:
    overlaps = [shared[start : start + len(lists)] for start in range(0, len(shared), len(lists))]
    notices = []
    if len(lists) == 2:
        notices.append(
            Notice(
                "two_lists",
                "Two lists cannot show whether being on one makes the other more likely, so they "
                "are taken to be independent. If they tend to find the same people, the estimate "
                "is too low; if different people, too high.",
            )
        )
    used = [index for index, row in enumerate(overlaps) if row[index]]
    if len(used) < len(lists):
        empty = ", ".join(name for index, name in enumerate(lists) if index not in used)
        message = f"Nobody is known to be on {empty}. Check the file, or use --omit."
        if has_prior:
            message += " An empty list stays in this model, and can move the estimate a long way."
        if has_prior and len(used) == 2:
            message += (
                " The two other lists cannot show how they are related, so the prior decides the "
                "estimate. --pairs none takes them to be independent."
            )
        notices.append(Notice("empty_list", message))
    apart = [pair for pair in combinations(used, 2) if not overlaps[pair[0]][pair[1]]]
    if len(apart) == len(used) * (len(used) - 1) // 2:
        notices.append(
            Notice(
                "no_overlap",
                "Nobody is known to be on more than one list, so the data set no upper limit on "
                "the hidden population. Only the prior bounds the total: do not report it as a "
                "finding.",
            )
        )
    elif apart:
        named = [f"{lists[a]} and {lists[b]}" for a, b in apart[:_PAIRS_NAMED]]
        more = f" (nor on {len(apart) - len(named)} more pairs)" if apart[_PAIRS_NAMED:] else ""
        consequence = "The data cannot say how strongly such lists avoid each other" + (
            ", so the prior decides." if has_prior else "."
        )
        message = (
            f"Nobody is known to be on both {', nor on both '.join(named)}{more}. {consequence}"
        )
        notices.append(Notice("pair_never_overlaps", message))
    return tuple(notices)


def about_fit(p_value: float) -> list[Notice]:
    """Warn if tables simulated from the fit seldom lie as far from it as the real one."""
    if p_value >= _MIN_FIT_P_VALUE:
        return []
    shown = f"p = {p_value:.3f}" if p_value >= 0.001 else "p < 0.001"
    return [
        Notice(
            "poor_fit",
            f"The model reproduces the counts poorly ({shown}). The lists may depend on each "
            "other in ways that it leaves out, so the truth may lie outside the interval.",
        )
    ]


def prepared(table: Table) -> Table:
    """Return the table with its largest list first, so that a file's order changes nothing.

    Raises
    ------
    NotEstimableError
        If the counts leave the scale open, so that the prior 1 / N gives no posterior.
    """
    if not table.lower.any():
        raise NotEstimableError(
            "Every count may be zero, and this method's prior needs at least one person who is "
            "known to be on a list. Use the method auto."
        )
    if np.isinf(table.upper).sum() == 2 ** len(table.lists) - 1:
        raise NotEstimableError(
            "No count has an upper bound, so nothing limits the total. Give the range that the "
            "suppressed counts lie in."
        )
    sizes = table.lower @ table.patterns
    order = sorted(range(len(sizes)), key=lambda place: (-sizes[place], table.lists[place]))
    names = [table.lists[place] for place in order]
    return Table(names, table.patterns[:, order], table.lower, table.upper)
