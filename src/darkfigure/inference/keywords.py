"""The options that outbreaks and selected studies have in common."""

from typing import Annotated, TypedDict

from darkfigure.inference.options import Option

__all__ = ["FILE", "NETWORK", "READING", "CheckKeywords", "FileKeywords"]

FILE, NETWORK = "Reading the file", "The network"
"""Panels of ``--help``."""


class FileKeywords(TypedDict, total=False):
    """How to read a file, where that is not detected."""

    sheet: Annotated[str | None, Option(str, "NAME", "The sheet of a workbook.", group=FILE)]
    encoding: Annotated[
        str | None, Option(str, "NAME", "The encoding of a text file, such as cp1252.", group=FILE)
    ]
    separator: Annotated[
        str | None, Option(str, "CHARACTER", "What stands between columns.", group=FILE)
    ]
    decimal: Annotated[
        str | None, Option(str, "CHARACTER", "The decimal mark, '.' or ','.", group=FILE)
    ]


READING = tuple(FileKeywords.__annotations__)


class CheckKeywords(TypedDict, total=False):
    """Whether to test a network at the design of these data."""

    check: Annotated[
        bool,
        Option(
            bool,
            "",
            "Also test calibration on fresh simulations, and run the classifier test on the data.",
            False,
            group=NETWORK,
        ),
    ]
