"""darkfigure estimates what biased, incomplete data leave out.

The public interface is what this module and its packages `mse`, `report`, `epidemic`, `selection`,
`neural` and `studies` list in ``__all__``. Every other module is private and may change between
releases.
"""

from typing import TYPE_CHECKING, Any

from darkfigure.errors import (
    CheckFailedWarning,
    DarkfigureError,
    InputError,
    MissingExtraError,
    NotEstimableError,
)
from darkfigure.version import __version__

if TYPE_CHECKING:
    from darkfigure.inference.result import Estimate, Failure, Notice, Result

__all__ = [
    "CheckFailedWarning",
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


def __getattr__(name: str) -> Any:
    # Imported late, because the command line sets NumPy's threads before NumPy loads.
    if name in __all__:
        from darkfigure.inference import result

        return getattr(result, name)
    raise AttributeError(f"module 'darkfigure' has no attribute {name!r}")
