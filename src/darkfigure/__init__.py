"""darkfigure estimates what biased, incomplete data leave out.

The public interface is what this module and its packages `mse`, `report`, `epidemic`, `selection`,
`neural` and `studies` list in ``__all__``. Every other module is private and may change between
releases.
"""

from typing import TYPE_CHECKING

from darkfigure.errors import (
    CheckFailedWarning,
    Choice,
    DarkfigureError,
    InputError,
    MissingExtraError,
    NotEstimableError,
)
from darkfigure.lazy import late_imports
from darkfigure.version import __version__

if TYPE_CHECKING:
    from darkfigure.inference.result import Estimate, Failure, Notice, Result

__all__ = [
    "CheckFailedWarning",
    "Choice",
    "DarkfigureError",
    "Estimate",
    "Failure",
    "InputError",
    "MissingExtraError",
    "NotEstimableError",
    "Notice",
    "Result",
    "__version__",
]

__getattr__, __dir__ = late_imports(
    __name__,
    {
        ".inference.result": ["Estimate", "Failure", "Notice", "Result"],
    },
)
