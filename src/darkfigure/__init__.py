"""darkfigure estimates what biased, incomplete data leave out.

The public interface is what this module and `darkfigure.mse` list in ``__all__``.
Every other module is private and may change between releases.
"""

from darkfigure.errors import (
    CheckFailedWarning,
    DarkfigureError,
    InputError,
    MissingExtraError,
    NotEstimableError,
)
from darkfigure.inference.result import Estimate, Notice, Result
from darkfigure.version import __version__

__all__ = [
    "CheckFailedWarning",
    "DarkfigureError",
    "Estimate",
    "InputError",
    "MissingExtraError",
    "NotEstimableError",
    "Notice",
    "Result",
    "__version__",
]
