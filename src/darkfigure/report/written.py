"""What writing a report or an export returns."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from darkfigure.inference.mappings import frozen
from darkfigure.inference.result import SCHEMA, Failure, Result, to_plain
from darkfigure.version import __version__

__all__ = ["Written"]


@dataclass(frozen=True, eq=False, kw_only=True)
class Written:
    """The files that were written, and what is in them.

    Attributes
    ----------
    files
        The page, or every file of the export.
    result
        The estimate, or why there is none. For an export it is that of the released counts.
    missing
        The sections that could not be made, each with its reason.
    conclusion
        If one was stated, the full-way interaction at which it changes, as in `mse.sensitivity`.
    withheld
        For an export, what was left out of it, each with its reason.
    """

    files: tuple[Path, ...]
    result: Result | Failure = field(repr=False)
    missing: Mapping[str, str]
    conclusion: Mapping[str, Any] | None = None
    withheld: Mapping[str, str] = field(default_factory=dict, repr=False)

    def __post_init__(self) -> None:
        for name in ("missing", "withheld"):
            object.__setattr__(self, name, frozen(getattr(self, name)))

    def to_dict(self) -> dict[str, Any]:
        """Return what ``--json`` prints: the estimate's own fields, and those of this record."""
        if isinstance(self.result, Failure):
            content = {"schema": SCHEMA, "version": __version__, "error": self.result.error}
        else:
            content = self.result.to_dict()
        own = {name: getattr(self, name) for name in ("missing", "conclusion", "withheld")}
        return content | {"files": [str(path) for path in self.files]} | to_plain(own)
