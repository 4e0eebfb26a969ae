"""How a method and an option are described, for the library and the command line alike."""

import importlib
from types import ModuleType
from typing import NamedTuple

__all__ = ["Method", "Option"]


class Option(NamedTuple):
    """A keyword of some methods: its type on the command line, its placeholder and its help."""

    kind: type
    metavar: str
    help: str


class Method(NamedTuple):
    """A module of ``estimators`` with a function ``estimate(table, request, **options)``.

    The module may also have ``estimate_jointly``, for `Strata` whose columns are covariates of
    one model, and ``estimate_batch(tables, requests, **options)``, for tables with as many lists
    and requests that differ only in their seeds. A batch may hold a `Failure`.

    A method with the option ``bootstrap`` also has ``replicates(**options)``, their number, and
    its ``estimate`` takes the `Workers` that share them.

    Attributes
    ----------
    options
        The keywords that it takes, ``progress`` included.
    computation
        Completes "Computed by", in plain words.
    assumes
        Completes "People are matched correctly across lists, and". Empty if the result's
        ``pairs`` setting says it.
    is_posterior
        Whether its figures are posterior quantiles, which decides how strata are summed.
    """

    module: str
    options: tuple[str, ...]
    computation: str
    assumes: str = ""
    is_posterior: bool = True

    def load(self) -> ModuleType:
        """Import the module, which is done only when the method is used."""
        return importlib.import_module(f"darkfigure.mse.estimators.{self.module}")
