"""Split group labels such as ``A&B``, ``AB`` or ``134`` into the names of their lists."""

import re
from collections.abc import Sequence

from darkfigure.files.cells import fold
from darkfigure.files.numbers import parse_number

__all__ = ["says_only", "split_labels"]

_JOINERS = tuple(map(re.escape, "&+∩;|,"))
# These also occur inside names, so they count only where the parts are labels themselves.
_WEAK_JOINERS = (r"\s(?:and|AND|And|x|und|et|y|en)\s", *map(re.escape, "/:*_-."), r"\s")
_AND = re.compile(_WEAK_JOINERS[0])
_ONLY = re.compile(r"^(?:only|just)[ _]|[ _]\(?(?:only|alone)\)?$", re.IGNORECASE)
_NEGATED = re.compile(r"(?:not |[!~¬]).*", re.IGNORECASE)
_BUT_NOT = re.compile(r",?\s(?:but |and )?(?=not )", re.IGNORECASE)
_NO_LIST = re.compile(r"none|neither|no lists?|unseen|unobserved|hidden|0|∅|\(?none\)?|\{\}")
_MOST_SEGMENTED = 300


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
    atoms = sorted(whole - {""}, key=len) if len(whole) <= _MOST_SEGMENTED else []
    return [_segmented(label, atoms) for label in bare]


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


def _segmented(label: str, atoms: list[str]) -> list[str]:
    """Split ``PoliceNGO`` into labels that occur alone, or else leave it whole."""
    folded = label.lower()
    if len(folded) != len(label) or len(label) > 200:
        return [label]
    reached: dict[int, list[str]] = {0: []}
    for start in range(len(label)):
        for atom in atoms if start in reached else ():
            end = start + len(atom)
            longer = len(reached[start]) >= len(reached.get(end, []))
            if folded.startswith(atom, start) and longer:
                reached[end] = [*reached[start], label[start:end]]
    return reached.get(len(label), [label])
