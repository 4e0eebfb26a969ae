"""Refusals that ask which of several readings is meant.

The choices are data, and the hints in the message are written from them. So a program, a page
with buttons and a user who pastes a hint all get the same reading.
"""

import csv
import io
import math
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from darkfigure.errors import Choice, InputError
from darkfigure.files.quoting import printable, shell_command

__all__ = ["QuestionError", "ask", "choice", "hint_of"]

_FLAGS = {"marks": "--mark", "roles": "--role"}


class QuestionError(InputError):
    """An `InputError` with choices. `problem` is its message without the question and hints."""

    problem = ""


def ask(problem: str, question: str, choices: Iterable[Choice]) -> QuestionError:
    """Return the error to raise. The likeliest choice should come first.

    Examples
    --------
    >>> print(ask("Two columns hold counts.", "Which?", [choice("Both", count=["men", "a b"])]))
    Two columns hold counts. Which?
      Both: --count "men,a b"
    """
    choices = tuple(choices)
    # Nothing follows a hint on its line, so that no full stop is copied with it.
    lines = [f"{problem} {question}", *(f"  {_described(each)}: {each.hint}" for each in choices)]
    error = QuestionError("\n".join(map(printable, lines)))
    error.problem, error.question, error.choices = problem, question, choices
    return error


def choice(label: str, **keywords: Any) -> Choice:
    """Return the choice that these keywords give."""
    return Choice(label, keywords, hint_of(**keywords))


def hint_of(**keywords: Any) -> str:
    """Write keywords as flags that can be pasted into any shell.

    Examples
    --------
    >>> print(hint_of(lists=["in_*"], marks={"-": 0, "no answer": 0}))
    --lists "in_*" --mark=-=0 --mark "no answer=0"
    """
    return shell_command(word for item in keywords.items() for word in _words(*item))


def _words(keyword: str, value: Any) -> Iterator[str]:
    flag = _FLAGS.get(keyword, "--" + keyword.replace("_", "-"))
    if isinstance(value, Mapping):
        texts = [f"{key}={item}" for key, item in value.items()]
    else:
        texts = [_joined(value) if isinstance(value, list | tuple) else str(value)]
    for text in texts:
        yield from [f"{flag}={text}"] if text.startswith("-") else [flag, text]


def _joined(names: Iterable[str]) -> str:
    line = io.StringIO()
    csv.writer(line, lineterminator="").writerow(names)
    return line.getvalue()


def _described(each: Choice) -> str:
    if each.seen is None or each.overlap is None:
        return each.label
    return f"{each.label} ({_span(*each.seen)} seen, {_span(*each.overlap)} on two or more lists)"


def _span(lower: float, upper: float) -> str:
    if upper == math.inf:
        return f"at least {lower:,.0f}"
    return f"{lower:,.0f}" if lower == upper else f"{lower:,.0f} to {upper:,.0f}"
