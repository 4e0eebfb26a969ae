"""Read the columns that say who is on a list: as yes and no, in two other words, or by any entry.

Words are known in few languages. What holds in all is that everyone in the file is on some list.
"""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from darkfigure.arrays import Array
from darkfigure.errors import Choice, InputError
from darkfigure.files.cells import fold, is_mark, is_numberlike, listed, quoted, truth, words
from darkfigure.files.column import Column
from darkfigure.files.columns import is_missing
from darkfigure.files.questions import ask, choice
from darkfigure.files.sheet import Sheet
from darkfigure.mse.reading import vocabulary
from darkfigure.mse.reading.notes import Notes
from darkfigure.mse.reading.options import Options, expanded, mark_key
from darkfigure.mse.reading.roles import holds_dates, holds_measures, is_wordy

__all__ = [
    "as_plain_flags",
    "entries",
    "entry_kind",
    "flag_columns",
    "lists_choice",
    "on_list",
    "pattern_codes",
    "two_word_groups",
]

_MOST_SPELLINGS = 40
_MOST_NAMED = 5
_CROSSES = ("x", "\N{MULTIPLICATION SIGN}")
_NO_ENTRY = re.compile(r"[-.]?|#?n/?a|<na>|nan|nat|null|none")
_USUAL_GAPS = ("", "NA")


def flag_columns(sheet: Sheet, names: Sequence[str], options: Options) -> list[str]:
    """Return the columns that hold flags, even with a few cells that cannot be read.

    A list with a mistyped cell must be refused, not taken for a covariate and summed over.
    """
    return [name for name in names if _holds_flags(name, sheet.columns[name], options)]


def on_list(column: Column, options: Options) -> Array:
    """Return whether each flag says yes. One that cannot be read does not."""
    return column.where(_meanings(column, options).get)


def pattern_codes(sheet: Sheet, names: Sequence[str], options: Options, notes: Notes) -> Array:
    """Return each row's pattern."""
    # NumPy cannot combine uint64 with the signed integers that codes meet later.
    kind = np.min_scalar_type(2 ** len(names)) if len(names) < 32 else np.dtype(np.int64)
    codes = np.zeros(len(sheet), kind)
    for bit, name in enumerate(names):
        column = sheet.columns[name]
        if column.bulky or (len(column.texts) > _MOST_SPELLINGS):
            row = next((r for r in range(len(sheet)) if truth(column.text(r)) is None), 0)
            raise InputError(
                f"{sheet.place(row, name)}: {quoted(column.text(row))} does not say yes or no, "
                "and the column has many values and no gaps, as IDs do. Leave it out of --lists, "
                "or use --layout ids if each column holds the IDs on one list."
            )
        meanings = _meanings(column, options)
        unread = [text for text, meaning in meanings.items() if meaning is None]
        if unread:
            raise _unread_flag(sheet, names, name, min(unread, key=column.first), options)
        for text in column.texts:
            if truth(text) != meanings[text] and mark_key(text) in options.marks:
                reading = "on" if meanings[text] else "not on"
                notes.add("flag_marks", f"Among flags, {_shown(text)} means {reading} the list.")
        codes |= column.where(meanings.get).astype(codes.dtype) << codes.dtype.type(bit)
    return codes


def lists_choice(label: str, sheet: Sheet, names: Sequence[str], **keywords: object) -> Choice:
    """Return the choice of these columns as the lists. Many are named by a pattern, if one fits."""
    wanted = [name.removeprefix("column ") if name in sheet.unnamed else name for name in names]
    for stem in (re.sub(r"\d+$", "", names[0]), *words(names[0])[:1]):
        pattern = [f"{stem}*"]
        if (
            len(names) > _MOST_NAMED
            and stem
            and expanded(pattern, list(sheet.columns)) == tuple(names)
        ):
            wanted = pattern
    return choice(label, lists=wanted, **keywords)


def _meanings(column: Column, options: Options) -> dict[str, bool | None]:
    meanings = {text: truth(text) for text in column.texts}
    given = {text: options.marks.get(mark_key(text)) for text in column.texts}
    # A mark may be meant for the counts, so it turns a yes or a no only if its opposite is given.
    if {(0, 0), (1, 1)} <= set(given.values()):
        meanings |= {text: None for text in given if given[text] in ((0, 0), (1, 1))}
    yes = {fold(text) for text, meaning in meanings.items() if meaning}
    has_no = False in meanings.values()
    gaps = [text for text in column.texts if mark_key(text) in ("", "-", ".")]
    for text in column.texts:
        # Beside a tick a cross means no, and beside 0 and 1 it may hide a value.
        doubtful = fold(text) in _CROSSES and len(yes) > 1 and (has_no or "1" not in yes)
        if meanings[text] is None or doubtful:
            means_no = text in gaps and len(gaps) == 1 and not has_no
            meanings[text] = False if means_no else None
            if given[text] in ((0, 0), (1, 1)):
                meanings[text] = given[text] == (1, 1)
    return meanings


def _holds_flags(name: str, column: Column, options: Options) -> bool:
    if column.bulky or len(column.texts) > _MOST_SPELLINGS or not column.filled.any():
        return False
    if vocabulary.is_remark(name) and False not in map(truth, column.texts):
        return False
    meanings = _meanings(column, options)
    rows = column.tally
    strays = [text for text, meaning in meanings.items() if meaning is None]
    read = {fold(text) for text in column.texts if truth(text) is not None}
    if not strays:
        # A column of nothing but F is more likely a sex than an empty list.
        return (bool(read) or any(meanings.values())) and (read - {"f"} != set() or len(rows) > 1)
    if vocabulary.is_covariate(name) or not read:
        return False
    wrong = [text for text in strays if not is_mark(text) and text not in column.missing]
    if not wrong or (vocabulary.says_list(name) and len(wrong) < _MOST_NAMED):
        return True
    both = True in meanings.values() and (False in meanings.values() or "" in meanings)
    # A covariate such as a number of children has many numbers besides 0 and 1.
    share = 0.1 if any(map(is_numberlike, wrong)) else 0.4
    few = sum(rows[text] for text in wrong) <= max(share * len(column), 1 + (len(column) >= 7))
    return few and (both or bool(read & {"0", "no", "false"}))


def _shown(text: str) -> str:
    return quoted(text) if text else "a blank"


def _unread_flag(
    sheet: Sheet, names: Sequence[str], name: str, text: str, options: Options
) -> InputError:
    column = sheet.columns[name]
    rows = column.tally[text]
    more = f" (and {rows - 1:,} more like it)" if rows > 1 else ""
    merged = "" if text else " If blanks repeat the cell above, as if merged, fill them in."
    choices = [
        choice("Not on the list", marks={text or "blank": 0}),
        choice("On the list", marks={text or "blank": 1}),
    ]
    tallies = {
        each: 1
        for own in (sheet.columns[other] for other in names if not sheet.columns[other].bulky)
        for each in own.texts
        if each.isdecimal() and truth(each) is None
    }
    if text in tallies and 1 < len(tallies) < _MOST_SPELLINGS and not options.marks:
        choices = [choice("Any number above 0 is on the list", marks=tallies), choices[0]]
    others = [each for each in names if each != name and not sheet.columns[each].bulky]
    if len(others) > 1 and not options.lists:
        is_needed = not np.any([on_list(sheet.columns[each], options) for each in others], 0).all()
        given = name.removeprefix("column ") if name in sheet.unnamed else name
        without = choice(f"{quoted(name)} is not a list", roles={given: "covariate"})
        choices.insert(len(choices) if is_needed else 0, without)
    return ask(
        f"{sheet.place(column.first(text), name)}: {_shown(text)}{more} does not say whether "
        f"this row is on the list. Correct it if it is a mistake.{merged}",
        "What does it mean?",
        choices,
    )


def two_word_groups(sheet: Sheet, names: Sequence[str], options: Options) -> list[list[str]]:
    """Return the groups of columns that share two values, such as O and N, not both understood."""
    spoken = {name: _two_words(sheet.columns[name]) for name in names}
    pairs = dict.fromkeys(pair for pair in spoken.values() if len(pair) == 2)
    return [
        [name for name, own in spoken.items() if own and own <= pair]
        for pair in pairs
        if any(truth(word) is None and word not in options.marks for word in pair)
    ]


def _two_words(column: Column) -> frozenset[str]:
    """The one or two words of a column, or none if blanks are common enough to be its no."""
    if column.bulky or len(column.texts) > _MOST_SPELLINGS:
        return frozenset()
    found = frozenset(_word(text) for text in column.texts if not _is_doubtful(text, column))
    return found if len(found) <= 2 and column.tally.get("", 0) < len(column) / 4 else frozenset()


def _is_doubtful(text: str, column: Column) -> bool:
    """Whether a cell stands in for a value. A single letter is a word in some language."""
    is_letter = len(text) == 1 and text.isalpha()
    return text in column.missing or is_missing(text) or (is_mark(text) and not is_letter)


def _word(text: str) -> str:
    return fold(text).removesuffix(".0")


def entries(column: Column) -> Array:
    """Return whether each row has an entry, such as a date or a case number."""
    shown = column.sample if column.bulky else column.texts
    short = {text for text in (*shown, *_USUAL_GAPS) if len(text) < 9 and not text.isdecimal()}
    gaps = {t for t in short if _NO_ENTRY.fullmatch(mark_key(t)) or (t[1:] and truth(t) is False)}
    # Some programs fill the gaps of a join with 0, which no case number could be so often.
    if column.sample.count("0") > max(1, len(column.sample) / 20) and column.sample.count("1") < 2:
        gaps.add("0")
    return ~column.holding(gaps)


def entry_kind(column: Column) -> str | None:
    """Return ``date``, ``code`` or ``word`` for a column with entries in some of its rows only."""
    if not (has := entries(column)).any() or has.all():
        return None
    some = column.take(np.flatnonzero(has)[:200])
    if holds_measures(some) or sum(truth(text) is not None for text in some.sample) > 1:
        return None
    if holds_dates(some):
        return "date"
    return "code" if len(set(some.sample)) > max(1, 0.8 * len(some)) else "word"


def as_plain_flags(sheet: Sheet, names: Sequence[str], options: Options, notes: Notes) -> Sheet:
    """Return the sheet with 0 and 1 in those of these lists that are written in another way."""
    columns = dict(sheet.columns)
    groups = two_word_groups(sheet, names, options)
    for group in groups:
        rest = [name for name in flag_columns(sheet, names, options) if name not in group]
        if len(group) < 2 and group[0] in flag_columns(sheet, group, options):
            continue
        yes, no = _yes_and_no(sheet, group, rest, options)
        notes.add(
            "flags_inferred",
            f"In {listed(group, 30)}, {quoted(yes)} was read as on the list and {quoted(no)} as "
            "not on it. --mark confirms or corrects that.",
        )
        digits = {_word(yes): "1", _word(no): "0"}
        for name in group:
            column = columns[name]
            columns[name] = column.respelled({t: digits.get(_word(t), t) for t in column.texts})
    dated = [
        name
        for name in names
        if columns[name] is sheet.columns[name]
        and not _holds_flags("", columns[name], options)
        and entry_kind(columns[name])
    ]
    for name in dated:
        columns[name] = _entry_flags(columns[name], options)
    if dated:
        notes.add("entries_as_flags", f"In {listed(dated, 30)}, any entry means on the list.")
    return replace(sheet, columns=columns)


def _entry_flags(column: Column, options: Options) -> Column:
    """An entry becomes 1 and a gap 0. A cell such as ``unknown`` is neither, and stays."""
    has = entries(column)
    shown = set(column.sample if column.bulky else column.texts)
    texts, codes = ["0", "1"], has.astype(np.int8)
    # Among dates or numbers, a word in any language is no entry.
    is_coded = not is_wordy(column.take(np.flatnonzero(has)[:200]))
    doubtful = [
        text
        for text in sorted(shown)
        if _is_doubtful(text, column)
        or mark_key(text) in options.marks
        or (is_coded and not any(map(str.isdigit, text)))
    ]
    for text in doubtful[:_MOST_SPELLINGS]:
        codes[has & column.holding({text})] = len(texts)
        texts.append(text)
    return Column(codes, texts)


def _yes_and_no(
    sheet: Sheet, group: list[str], flags: list[str], options: Options
) -> tuple[str, str]:
    """Tell which of two words means yes: the one that leaves nobody on no list."""
    columns = [sheet.columns[name] for name in group]
    spelled = {
        _word(text): text
        for column in columns
        for text in column.texts
        if _word(text) in _two_words(column)
    }
    # 1 is yes beside 0, but beside 2 it is yes in some studies and no in others.
    said = {word: truth(word) for word in spelled if word != "1"}
    given = {word: options.marks[word] == (1, 1) for word in spelled if word in options.marks}
    beside = [on_list(sheet.columns[name], options) for name in flags if len(group) < 2]
    on_none, on_one = {}, {}
    for word in spelled:
        own = [each.holding({t for t in each.texts if _word(t) == word}) for each in columns]
        held = sum(mask.astype(np.int8) for mask in (*own, *beside))
        on_none[word], on_one[word] = (int(np.count_nonzero(held == n)) for n in (0, 1))
    first, second = sorted(
        spelled, key=lambda word: (on_none[word] > 0, said.get(word) is False, -on_one[word], word)
    )
    if given:
        is_first = given.get(first, not given.get(second))
        return (spelled[first], spelled[second]) if is_first else (spelled[second], spelled[first])
    by_word = said.get(first) is True or said.get(second) is False
    against_word = said.get(first) is False or said.get(second) is True
    # Read the wrong way round, a file with nobody on every list has most on all but one.
    is_usual = len(group) < 3 or on_one[first] >= on_one[second]
    is_sparse = on_one[first] > 3 * on_one[second] + 5
    if on_none[first]:
        by_rows = is_sparse and on_none[first] < min(on_one[first] / 10, 10 * on_none[second])
    else:
        is_ahead = on_one[first] > on_one[second] and len(group) > 2
        by_rows = by_word or is_ahead or (is_usual and on_none[second] > 0)
    if not against_word and (by_rows or (by_word and is_usual)):
        return spelled[first], spelled[second]
    readings = [(spelled[first], spelled[second]), (spelled[second], spelled[first])]
    raise ask(
        f"{sheet.where}: {listed(group)} hold {listed(readings[0])}, and the rows do not show "
        "which is yes.",
        "Which means on the list?",
        [choice(quoted(yes), marks={yes: 1, no: 0}) for yes, no in readings],
    )
