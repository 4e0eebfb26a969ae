"""Read a column whose cells give a pattern: as names such as ``A&B``, or as a history, ``0101``."""

import difflib
import re
from collections import Counter
from collections.abc import Sequence
from functools import lru_cache

from darkfigure.errors import InputError
from darkfigure.files.cells import fold, is_mark, listed, natural_order, parse_number, quoted, words
from darkfigure.files.questions import ask, choice
from darkfigure.files.sheet import Sheet
from darkfigure.mse.reading.notes import Notes
from darkfigure.mse.reading.options import Options
from darkfigure.mse.reading.records import check_list_count

__all__ = [
    "MAX_LABELS",
    "are_histories",
    "history_digits",
    "joins_lists",
    "names_every_list",
    "read_groups",
    "read_histories",
    "says_only",
    "split_labels",
    "unnamed_lists",
]

_JOINERS = tuple(map(re.escape, "&+∩;|,"))
# These also occur inside names, so they count only where the parts are labels themselves.
_WEAK_JOINERS = (r"\s(?:and|AND|And|x|und|et|y|en)\s", *map(re.escape, "/:*_-."), r"\s")
_AND = re.compile(_WEAK_JOINERS[0])
_ONLY = re.compile(r"^(?:only|just)[ _]|[ _]\(?(?:only|alone)\)?$", re.IGNORECASE)
_NEGATED = re.compile(r"(?:not |[!~¬]).*", re.IGNORECASE)
_BUT_NOT = re.compile(r",?\s(?:but |and )?(?=not )", re.IGNORECASE)
_NO_LIST = re.compile(r"none|neither|no lists?|unseen|unobserved|hidden|0|∅|\(?none\)?|\{\}")
_MOST_SEGMENTED = 300

MAX_LABELS = 2**16
_GROUP_LAYOUTS = ("groups", "inclusive")
_NUMBERS = ("two", "three", "four", "five", "six", "seven", "eight", "nine", "ten")
_EVERY_LIST = re.compile(
    rf"(?:on |in )?(?:(both)|all(?: (\d{{1,2}}|{'|'.join(_NUMBERS)}))?)(?: lists| sources)?"
)
_HISTORY = re.compile(r"[a-z]{0,2}[_'.]?[(\[]?([01](?:[-_,; |]{0,2}[01])*)[)\]]?(?:\.0+)?;?", re.I)
_LETTERS = (str.maketrans("YN", "10"), str.maketrans("TF", "10"))
_DOTTED = re.compile(r"[01.]*\.[01.]*")


def names_every_list(label: str) -> bool:
    """Whether the label is one such as ``Both`` or ``All three``."""
    return _EVERY_LIST.fullmatch(fold(label)) is not None


def joins_lists(labels: Sequence[str]) -> bool:
    """Whether some label is made of other labels, as ``A&B`` is."""
    return _joins_lists(tuple(dict.fromkeys(labels))[:300])


@lru_cache(maxsize=64)
def _joins_lists(labels: tuple[str, ...]) -> bool:
    members = split_labels(labels, (), cautious=False)
    alone = {fold(names[0]) for names in members if len(names) == 1}
    return any(len(names) > 1 and alone.issuperset(map(fold, names)) for names in members)


def says_only(label: str) -> bool:
    """Whether the label says that its people are on no other list."""
    return bool(_ONLY.search(label) or _BUT_NOT.search(label) or re.search("[!~¬]", label))


def split_labels(labels: Sequence[str], known: Sequence[str], *, cautious: bool) -> list[list[str]]:
    """Return the names in each label. `known` are names that the user has given.

    Labels that usually name one list each are split `cautious`-ly: only into known parts.

    Examples
    --------
    >>> split_labels(["A only", "B", "A & B"], [], cautious=False)
    [['A'], ['B'], ['A', 'B']]
    >>> split_labels(["1", "2", "134"], [], cautious=False)
    [['1'], ['2'], ['1', '3', '4']]
    """
    bare = [_bare(label) for label in labels]
    names = {fold(name) for name in known}
    whole = names | {fold(label) for label in bare}

    def proven(joiner: str) -> bool:
        splits = (_parts(label, joiner) for label in bare if fold(label) not in names)
        return any(len(parts) > 1 and whole.issuperset(map(fold, parts)) for parts in splits)

    joiners = list(filter(proven, _JOINERS))
    if not joiners and not cautious:
        joiners = [each for each in _JOINERS if any(re.search(each, label) for label in bare)]
    if joiners and not any(_AND.search(label) and _is_single(label, bare) for label in bare):
        joiners.append(_AND.pattern)
    joiners = joiners or list(filter(proven, _WEAK_JOINERS))[:1]
    if joiners:
        joiner = "|".join(joiners)
        split = [[label] if fold(label) in names else _parts(label, joiner) for label in bare]
        return [[part for part in parts if not _NEGATED.fullmatch(part)] for parts in split]
    if cautious:
        return [[label] if label else [] for label in bare]
    if _are_initials(bare, names):
        return [list(label) if _is_spelled(label, bare) else [label] for label in bare]
    atoms = whole - {""} if len(whole) <= _MOST_SEGMENTED else set()
    lengths = sorted(set(map(len, atoms)))
    return [_segmented(label, atoms, lengths) for label in bare]


def _bare(label: str) -> str:
    if _NO_LIST.fullmatch(fold(label)):
        return ""
    number = parse_number(label, ".") if "," not in label and " " not in label else None
    if number is not None and number.is_integer() and not label.isdecimal():
        return f"{number:.0f}"
    label = _BUT_NOT.split(_ONLY.sub("", label))[0]
    return label[1:-1].strip() if re.fullmatch(r"[({\[][^(){}\[\]]*[)}\]]", label) else label


def _parts(label: str, joiner: str) -> list[str]:
    parts = (part.strip(" '\"") for part in re.split(joiner, label))
    return [part.removeprefix("and ") for part in parts if part]


def _is_single(label: str, labels: Sequence[str]) -> bool:
    """Whether a label such as ``Health and Safety`` is the name of one list."""
    parts = _parts(label, "|".join(_JOINERS))
    alone = set(map(fold, labels))
    return any(not alone.issuperset(map(fold, _AND.split(p))) for p in parts if _AND.search(p))


def _is_spelled(label: str, labels: Sequence[str]) -> bool:
    """Whether the label is of single letters or digits, like the others."""
    among_digits = 2 * sum(map(str.isdecimal, labels[:100])) > len(labels[:100])
    return not label or (label.isdecimal() if among_digits else label.isalnum())


def _are_initials(labels: Sequence[str], names: set[str]) -> bool:
    if 2 * sum(map(str.isdecimal, labels)) > len(labels):
        return all(len(name) == 1 for name in names)
    singles = {fold(label) for label in labels if len(label) == 1} | names
    longer = [label for label in labels if len(label) > 1]
    spelled = sum(2 * len(singles & set(fold(label))) >= len(label) for label in longer)
    return all(len(name) == 1 for name in names) and 2 * spelled > len(longer)


def _segmented(label: str, atoms: set[str], lengths: list[int]) -> list[str]:
    """Split ``PoliceNGO`` into labels that occur alone, or else leave it whole."""
    folded = label.lower()
    if len(folded) != len(label) or len(label) > 200:
        return [label]
    reached: dict[int, list[str]] = {0: []}
    for start in range(len(label)):
        for length in lengths if start in reached else ():
            end = start + length
            longer = len(reached[start]) >= len(reached.get(end, []))
            if end <= len(label) and folded[start:end] in atoms and longer:
                reached[end] = [*reached[start], label[start:end]]
    return reached.get(len(label), [label])


def read_groups(
    sheet: Sheet, name: str, options: Options, notes: Notes, *, one_each: bool, typed: bool = True
) -> tuple[tuple[str, ...], list[int]]:
    """Return the lists, and the pattern of each distinct text in the column.

    With `one_each`, a cell usually names one list. Names that were not `typed` in cells, such as
    those of files, are taken as they stand.
    """
    column = sheet.columns[name]
    if column.bulky or len(column.texts) > MAX_LABELS:
        raise InputError(
            f"{sheet.place(0, name)}: this column has too many values to name lists, and may "
            "hold IDs. Name the column of lists with --lists COLUMN, and that of IDs with --id."
        )
    chosen = options.lists if len(options.lists) > 1 else ()
    known = [*chosen, *options.omit, *(each for group in options.merge.values() for each in group)]
    members = [[text] for text in column.texts]
    if typed:
        members = _members(sheet, name, known, one_each, told=options.layout in _GROUP_LAYOUTS)
    rows = column.tally
    spellings: dict[str, Counter[str]] = {}
    for text, names in zip(column.texts, members, strict=True):
        if typed:
            _check_label(sheet, name, text, names, known)
        for each in names:
            spellings.setdefault(fold(each), Counter())[each] += rows[text]
    found = {key: min(seen, key=lambda s: (-seen[s], s)) for key, seen in spellings.items()}
    lists = _chosen(sheet, chosen, found, notes) or sorted(found.values(), key=natural_order)
    check_list_count(lists, sheet.where)
    if typed:
        _refuse_typos(sheet, name, members, found, set(map(fold, known)), lists)
    rare = [each for each in lists if spellings[fold(each)].total() <= min(2, len(sheet) / 50)]
    if one_each and typed and rare and not chosen:
        notes.add(
            "rare_list",
            f"{listed(rare)} occurs once or twice only, and was read as a list. If it is a typo, "
            "correct it or use --merge; --lists confirms it.",
        )
    bits = {fold(each): 1 << place for place, each in enumerate(lists)}
    return tuple(lists), [sum({bits.get(fold(each), 0) for each in names}) for names in members]


def _members(
    sheet: Sheet, name: str, known: list[str], one_each: bool, *, told: bool
) -> list[list[str]]:
    """The names in each label. ``Both`` and ``All three`` hold all that the other labels name."""
    column = sheet.columns[name]
    matches = {text: _EVERY_LIST.fullmatch(fold(text)) for text in column.texts}
    every = {t: match for t, match in matches.items() if match and fold(t) not in map(fold, known)}
    labels = [text for text in column.texts if text not in every]
    members = dict(zip(labels, split_labels(labels, known, cautious=one_each), strict=True))
    lists = list({fold(each): each for names in members.values() for each in names}.values())
    widest = max((len(set(map(fold, names))) for names in members.values()), default=0)
    for text, match in every.items():
        number = "two" if match[1] else match[2]
        stated = _NUMBERS.index(number) + 2 if number in _NUMBERS else int(number or 0)
        if stated != len(lists) or (widest == len(lists) and not one_each):
            problem = "does not name its lists. Write their names, as in A&B, or none for no list"
        elif not (one_each or told or widest > 1 or any(map(says_only, labels))):
            raise ask(
                f"{sheet.place(column.first(text), name)}: {quoted(text)} may be the people on "
                "every list. Delete the row if it is a total.",
                "Do the other rows include them?",
                [choice("No", layout="groups"), choice("Yes", layout="inclusive")],
            )
        else:
            members[text] = lists
            continue
        raise InputError(f"{sheet.place(column.first(text), name)}: {quoted(text)} {problem}.")
    return [members[text] for text in column.texts]


def _check_label(sheet: Sheet, name: str, text: str, names: list[str], known: list[str]) -> None:
    if fold(text) in map(fold, known):
        return
    unknown = bool(names) and len(text) > 1 and is_mark(text) and fold(text) != "np"
    if not text or unknown or text in "-?*.":
        problem = "does not name its lists. Write their names, as in A&B, or none for no list"
    elif len(set(map(fold, names))) < len(names) and "".join(names) == text:
        problem = "names a list twice. If the labels are capture histories, use --layout histories"
    else:
        return
    place = sheet.place(sheet.columns[name].first(text), name)
    raise InputError(f"{place}: {quoted(text) if text else 'the blank'} {problem}.")


def _chosen(
    sheet: Sheet, chosen: tuple[str, ...], found: dict[str, str], notes: Notes
) -> list[str]:
    for each in chosen:
        if fold(each) not in found:
            raise InputError(
                f"{sheet.where} has no list {quoted(each)}, which --lists names. Choose among "
                f"{listed(found.values(), 20)}."
            )
    lists = [found[fold(each)] for each in chosen]
    others = [each for each in found.values() if each not in lists]
    if lists and others:
        notes.add("lists_left_out", f"Not named by --lists, and left out: {listed(others)}.")
    return list(dict.fromkeys(lists))


def _refuse_typos(
    sheet: Sheet,
    name: str,
    members: list[list[str]],
    found: dict[str, str],
    known: set[str],
    lists: list[str],
) -> None:
    column = sheet.columns[name]
    rows = column.tally
    uses: Counter[str] = Counter()
    label_of: dict[str, str] = {}
    for text, names in zip(column.texts, members, strict=True):
        for key in map(fold, names):
            uses[key] += rows[text]
            label_of.setdefault(key, text)
    alone = {fold(names[0]) for names in members if len(names) == 1}
    shared = {fold(each) for names in members if len(names) > 1 for each in names}
    kept = list(map(fold, lists))
    for key in sorted(set(found) - known, key=lambda each: (uses[each], each))[:200]:
        like = [other for other in kept if uses[other] >= uses[key] and _are_alike(key, other)]
        lost = sorted(shared - alone)
        if like:
            problem = f"may be a misspelling of {quoted(found[like[0]])}"
        elif key in kept and uses[key] == 1 and key not in alone and len(members) > 3:
            problem = "occurs in this label only, and may be a typo"
        elif key in kept and key not in shared and lost:
            problem = f"overlaps no list, and may stand for {quoted(found[lost[0]])} alone"
        else:
            continue
        meant = like[:1] or (lost[:1] if "stand for" in problem else [])
        choices = [
            choice(f"It is {quoted(found[k])}", merge={found[k]: f"{found[k]}+{found[key]}"})
            for k in meant
        ]
        raise ask(
            f"{sheet.place(column.first(label_of[key]), name)}: {quoted(found[key])} {problem}.",
            "Is it a list of its own?",
            [*choices, choice("It is a list of its own", lists=lists)],
        )


def _are_alike(first: str, second: str) -> bool:
    """Whether two names differ as a typo does, and not as ``clinic A`` and ``clinic B`` do."""
    one, other = words(first[:100]), words(second[:100])
    if first == second or not one or not other:
        return False
    if "".join(one) == "".join(other):
        return True
    differing = set(one) ^ set(other)
    if all(word.isdigit() or len(word) == 1 or word in ("ii", "iii", "iv") for word in differing):
        return False
    rest = ["".join(word for word in each if word in differing) for each in (one, other)]
    if len(rest[0]) >= 3 and sorted(rest[0]) == sorted(rest[1]):
        return True
    return (
        max(map(len, rest)) >= 4 and difflib.SequenceMatcher(None, rest[0], rest[1]).ratio() >= 0.8
    )


def history_digits(text: str) -> str | None:
    """Return the 0s and 1s of ``0101``, ``X0101``, ``(0, 1, 0, 1)`` or ``NYNY``."""
    if len(text) > 200:
        return None
    if len(text) > 1 and text.isalpha():
        spelled = [text.upper().translate(letters) for letters in _LETTERS]
        return next((each for each in spelled if set(each) <= {"0", "1"}), None)
    match = _HISTORY.fullmatch(text)
    return re.sub("[^01]", "", match[1]) if match else None


def are_histories(texts: Sequence[str]) -> bool:
    """Whether the labels are capture histories, but for a few that are mistyped."""
    dotted = _with_dots(texts)
    plain = (text.replace(".", "0") if text in dotted else text for text in texts if text)
    digits = [each for each in map(history_digits, plain) if each]
    return len(digits) > max(1, 0.6 * sum(map(bool, texts))) and max(map(len, digits)) > 1


def unnamed_lists(count: int, options: Options, where: str) -> tuple[str, ...]:
    """Name lists that the file does not name: by ``--lists``, or by number."""
    names = list(options.lists) if len(options.lists) > 1 else []
    if names and len(names) != count:
        raise InputError(
            f"{where} has {count} lists with no names, and --lists gives {len(names)}. Give a "
            "name for each, in order, and leave lists out with --omit."
        )
    names = names or [f"list{number}" for number in range(1, count + 1)]
    check_list_count(names, where)
    return tuple(names)


def read_histories(
    sheet: Sheet, name: str, options: Options, notes: Notes, *, certain: bool
) -> tuple[tuple[str, ...], list[int]]:
    """Return the lists, and the pattern of each distinct text in the column.

    Unless the column is `certain` to hold histories, labels of unequal length are refused.
    """
    column = sheet.columns[name]
    histories = []
    dotted = _with_dots(column.texts)
    if dotted:
        notes.add(
            "occasion_not_sampled",
            f"{sheet.place(column.first(dotted[0]), name)}: the dot in {quoted(dotted[0])} and its "
            "like means not looked for, and was read as not seen. If those could have been seen, "
            "the total is too high.",
        )
    for text in column.texts:
        digits = history_digits(text.replace(".", "0") if text in dotted else text)
        if digits is None:
            raise InputError(
                f"{sheet.place(column.first(text), name)}: {quoted(text)} is not a capture "
                "history. Write a 0 or 1 for each list, as in 0101."
            )
        histories.append(digits)
    length = max(map(len, histories))
    # Histories that lost their zeros never start with one, and may all be too short.
    lost_zeros = not any(len(each) > 1 and each[0] == "0" for each in histories)
    if lost_zeros and certain:
        length = max(length, len(options.lists))
    short = [t for t, each in zip(column.texts, histories, strict=True) if len(each) < length]
    if short:
        place = f"{sheet.place(column.first(short[0]), name)}: {quoted(short[0])}"
        if not lost_zeros:
            raise InputError(
                f"{place} is shorter than the longest capture history, which has {length} digits. "
                "Give every history a digit for each list."
            )
        if not certain:
            raise ask(
                f"{place} may be a capture history that lost its leading zeros, or a group label "
                "that numbers the lists.",
                "Which is it?",
                [choice("A history", layout="histories"), choice("A label", layout="groups")],
            )
        notes.add(
            "zeros_restored",
            f"Short histories had lost their leading zeros: {quoted(short[0])} was read as "
            f"{(history_digits(short[0]) or '').zfill(length)}.",
        )
    lists = unnamed_lists(length, options, sheet.where)
    return lists, [int(digits.zfill(length)[::-1], 2) for digits in histories]


def _with_dots(texts: Sequence[str]) -> list[str]:
    """MARK's histories with a dot, which are as long as the rest, as the number 1.0 is not."""
    dotted = [text for text in texts if _DOTTED.fullmatch(text)]
    lengths = {len(text) for text in texts}
    return dotted if len(lengths) == 1 and not all(text.endswith(".0") for text in texts) else []
