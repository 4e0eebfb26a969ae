"""The errors that users meet, each with the exit status of the command line."""

import importlib
import re
from collections.abc import Mapping
from types import MappingProxyType, ModuleType
from typing import Any, NamedTuple

__all__ = [
    "CheckFailedWarning",
    "Choice",
    "DarkfigureError",
    "InputError",
    "MissingExtraError",
    "NotEstimableError",
    "OptionError",
    "RunError",
    "SimulatorError",
    "import_extra",
    "in_python",
]

_FLAG = re.compile(r"(?<![\w-])--([a-z]+(?:-[a-z]+)*)")
_PLURAL_KEYWORDS = {"mark": "marks", "role": "roles"}
_WITHOUT_KEYWORD = ("covariates", "help", "json", "output", "plot", "plot-fit", "plot-joint", "set")


def in_python(message: str) -> str:
    """Say how Python spells the flags that a message names, if it names any."""
    flags = (name for name in _FLAG.findall(message) if name not in _WITHOUT_KEYWORD)
    pairs = (f"--{name} as {_PLURAL_KEYWORDS.get(name, name.replace('-', '_'))}=" for name in flags)
    spelled = ", ".join(dict.fromkeys(pairs))
    return spelled and f"In Python, write {spelled}"


class Choice(NamedTuple):
    """One answer to the question of an `InputError`.

    Attributes
    ----------
    label
        The reading, in plain words.
    keywords, hint
        What gives that reading: keywords to lay over those of the call, or flags to add.
    seen, overlap
        The least and greatest number of people that it puts on any list, and on two or more.
        They are None where they do not apply, or where a further question follows.
    """

    label: str
    keywords: Mapping[str, Any]
    hint: str
    seen: tuple[float, float] | None = None
    overlap: tuple[float, float] | None = None


class DarkfigureError(Exception):
    """Base of every error that darkfigure raises on purpose."""

    exit_status = 2

    def __init__(self, *arguments: object) -> None:
        super().__init__(*arguments)
        # A traceback shows the note. The command line prints the message alone.
        if note := in_python(str(self)):
            self.add_note(note)


class InputError(DarkfigureError, ValueError):
    """A file, value or option is wrong. The message names the place, cause and remedy.

    Attributes
    ----------
    question, choices
        Where an option would settle it, a plain question and a `Choice` for each answer.
    roles
        Where a table of lists was loaded but not understood, what each column seems to hold.
    """

    question: str | None = None
    choices: tuple[Choice, ...] = ()
    roles: Mapping[str, str] = MappingProxyType({})


class OptionError(InputError):
    """An option's value is wrong whatever the data are, so no run should go on past it."""


class RunError(OptionError):
    """The workers, the scheduler or the checkpoint failed. It says nothing about the data."""


class SimulatorError(InputError):
    """A step of a model failed. The message names the step and its parameters."""


class NotEstimableError(DarkfigureError):
    """The input is valid, but the data do not allow this estimate."""

    exit_status = 3


class MissingExtraError(DarkfigureError, ImportError):
    """An optional package is not installed, or cannot be loaded. The message gives a remedy."""


class CheckFailedWarning(UserWarning):
    """A result was returned although its own check failed."""


def import_extra(module: str, *, extra: str | None, purpose: str) -> ModuleType:
    """Import an optional package, or say in one line how to install it.

    `extra` is None for a package of the default install, which a locked-down machine may lack.
    """
    try:
        return importlib.import_module(module)
    # A blocked library is an OSError, and one built for another NumPy can raise anything.
    except Exception as error:
        target = f'"darkfigure[{extra}]"' if extra else "darkfigure"
        absent = error.name if isinstance(error, ModuleNotFoundError) else None
        if absent and f"{module}.".startswith(f"{absent}."):
            raise MissingExtraError(
                f"{purpose} needs {module}, which is not installed. Run: pip install {target}"
            ) from error
        cause = " ".join(f"{type(error).__name__}: {error}".split())
        raise MissingExtraError(
            f"{purpose} needs {module}, which is installed but cannot be loaded ({cause}). If "
            "this machine blocks it, ask for it to be allowed. Otherwise mend the installation: "
            f"pip install --upgrade {target}"
        ) from error
