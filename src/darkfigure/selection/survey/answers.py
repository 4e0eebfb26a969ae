"""What each method is asked about a round, and what it answers."""

import itertools
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from darkfigure.arrays import Array
from darkfigure.errors import OptionError
from darkfigure.files.cells import listed, quoted, unaccented
from darkfigure.files.columns import spelling
from darkfigure.inference.calibration.ranks import Calibration
from darkfigure.inference.result import Estimate, Notice
from darkfigure.selection.survey.design import Design, Variable
from darkfigure.selection.survey.reading import Round

__all__ = ["EVERYONE", "Answer", "Answers", "Groups", "Request"]

EVERYONE = ""
"""The label of the whole population among the groups."""

_MAX_GROUPS = 500


class Groups(NamedTuple):
    """The parts of the population to estimate, everyone first: each one's level by variable."""

    levels: dict[str, dict[int, int]]

    @classmethod
    def of(cls, variables: Sequence[Variable], by: Sequence[str]) -> "Groups":
        """Return each level of the variables named, which ``age:sex`` crosses."""
        known = {unaccented(spelling(each.name)): place for place, each in enumerate(variables)}
        groups: dict[str, dict[int, int]] = {EVERYONE: {}}
        for term in by:
            names = [term] if unaccented(spelling(term)) in known else term.split(":")
            for name in (name for name in names if unaccented(spelling(name)) not in known):
                raise OptionError(
                    f"--by names {quoted(name)}, which is no variable of the margins. Choose among "
                    f"{listed((each.name for each in variables), 20)}."
                )
            places = list(dict.fromkeys(known[unaccented(spelling(name))] for name in names))
            for levels in itertools.product(*(range(len(variables[x].levels)) for x in places)):
                own = dict(zip(places, levels, strict=True))
                parts = (f"{variables[x].name}={variables[x].levels[y]}" for x, y in own.items())
                groups[",".join(parts)] = own
                if len(groups) > _MAX_GROUPS + 1:
                    raise OptionError(
                        f"--by makes over {_MAX_GROUPS} groups. Cross fewer variables."
                    )
        return cls(groups)

    def members(self, cells: Array) -> Array:
        """Return whether each cell or pattern is known to be in each group (cells, groups)."""
        columns = [
            (cells[:, list(x)] == list(x.values())).all(axis=1) for x in self.levels.values()
        ]
        return np.column_stack(columns).astype(float)


class Request(NamedTuple):
    """A round with its own seed, the level of the intervals, and the draws or resamples."""

    design: Design
    round: Round
    groups: Groups
    seed: int
    level: float
    size: int


class Answer(NamedTuple):
    """One round's estimates and draws by group, the computation behind them, and its verdict."""

    estimates: dict[str, Estimate]
    computed_by: str
    checks: dict[str, Any]
    warnings: list[Notice]
    draws: Mapping[str, Array] = {}


class Answers(NamedTuple):
    """What a method returns: an answer for each round, and what concerns them all."""

    rounds: list[Answer]
    remarks: Sequence[str] = ()
    warnings: Sequence[Notice] = ()
    details: Mapping[str, Any] = {}
    calibration: Calibration | None = None
