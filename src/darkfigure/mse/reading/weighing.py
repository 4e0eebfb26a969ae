"""Try each reading that a question offers, so that the user sees what each would give."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from darkfigure.errors import Choice, InputError
from darkfigure.files.questions import QuestionError, ask
from darkfigure.mse.reading.notes import Notes
from darkfigure.mse.reading.options import Options, with_keywords
from darkfigure.mse.reading.records import Cells, Rows, flags_of, summed

__all__ = ["read_or_ask"]

Reader = Callable[[Options, Notes], Rows]

_MOST_CHOICES = 16
_MOST_ANSWERS = 8
_FURTHER_QUESTIONS = 2
# Whoever answers with one of these has chosen an analysis, which must not be assumed for them.
_NEVER_ASSUMED = {"by", "imputations", "sheet", "censored"}


class _Trial(NamedTuple):
    """A choice, and the table that it gives or the error that it meets."""

    choice: Choice
    cells: Cells | None = None
    error: InputError | None = None


def read_or_ask(read: Reader, options: Options, notes: Notes) -> Rows:
    """Return the one reading of a source, or raise its question with each choice worked out.

    A choice that leads to a further question is offered with each answer to that. One that cannot
    be read is not offered. If all give the same table, there is nothing to ask.
    """
    before = len(notes)
    try:
        return read(options, notes)
    except QuestionError as error:
        question = error
    trials = list(
        islice(_tried(read, options, question.choices, _FURTHER_QUESTIONS), _MOST_CHOICES + 1)
    )
    if len(trials) > _MOST_CHOICES:
        likeliest, *others = question.choices
        trials = [
            *_tried(read, options, (likeliest,), _FURTHER_QUESTIONS),
            *_tried(read, options, tuple(others), 0),
        ]
    if _all_agree(trials):
        del notes[before:]
        return read(with_keywords(options, trials[0].choice.keywords), notes)
    first, problem = trials[0], question.problem
    if first.error is not None:
        problem += f' The reading "{first.choice.label}" fails: {first.error}'
    choices = [trial.choice for trial in trials if trial.error is None]
    raise ask(problem, str(question.question), choices) if choices else InputError(problem)


def _tried(
    read: Reader, options: Options, choices: tuple[Choice, ...], depth: int
) -> Iterator[_Trial]:
    for place, each in enumerate(choices):
        each = each._replace(keywords=_with_given(options, dict(each.keywords)))
        try:
            yield _worked_out(read, with_keywords(options, each.keywords), each)
        except QuestionError as further:
            answers = tuple(_joined(each, answer) for answer in further.choices)
            # The range of a mark may be any, so its few examples are not multiplied.
            is_closed = not any("censored" in answer.keywords for answer in answers)
            if depth and is_closed and len(answers) <= _MOST_ANSWERS // (2 if place else 1):
                yield from _tried(read, options, answers, depth - 1)
            else:
                yield _Trial(each)
        except InputError as error:
            yield _Trial(each, error=error)


def _with_given(options: Options, keywords: dict[str, Any]) -> dict[str, Any]:
    """A repeated flag adds to the user's own, but a keyword replaces them, so it must hold them."""
    if "marks" in keywords:
        given = {mark or "blank": meaning for mark, meaning in options.marks.items()}
        keywords["marks"] = given | keywords["marks"]
    for name in {"roles", "merge"} & set(keywords):
        keywords[name] = {**getattr(options, name), **keywords[name]}
    return keywords


def _joined(first: Choice, second: Choice) -> Choice:
    keywords = {**first.keywords, **second.keywords}
    for name in {"marks", "roles", "merge"} & set(first.keywords) & set(second.keywords):
        keywords[name] = {**first.keywords[name], **second.keywords[name]}
    label = f"{first.label}; {second.label[:1].lower()}{second.label[1:]}"
    return Choice(label, keywords, f"{first.hint} {second.hint}")


def _worked_out(read: Reader, options: Options, each: Choice) -> _Trial:
    if options.imputations and options.imputations not in options.by:
        options = replace(options, by=(options.imputations, *options.by))
    rows = read(options, Notes())
    if options.imputations and rows.strata is not None:
        # The replicates are of the same people, so the first stands for all.
        first = rows.levels[int(rows.strata[0])][0]
        others = [number for number, level in rows.levels.items() if level[0] != first]
        rows = rows.without(np.isin(rows.strata, others))
    cells = summed(rows.strata, rows.codes, rows.bounds, len(rows.lists))
    several = flags_of(cells.codes, len(rows.lists)).sum(axis=1) > 1
    seen = (float(cells.lower.sum()), float(cells.upper.sum()))
    overlap = (float(cells.lower[several].sum()), float(cells.upper[several].sum()))
    return _Trial(each._replace(seen=seen, overlap=overlap), cells)


def _all_agree(trials: list[_Trial]) -> bool:
    first = trials[0].cells
    return len(trials) > 1 and all(
        first is not None
        and trial.cells is not None
        and _NEVER_ASSUMED.isdisjoint(trial.choice.keywords)
        and "lists" not in trial.choice.keywords
        and all(map(np.array_equal, first, trial.cells))
        for trial in trials
    )
