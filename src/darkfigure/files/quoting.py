"""Users' text where it must stay text: in a command to paste, a terminal, a plot or a page."""

import os
import re
import shlex
import unicodedata
from collections.abc import Iterable

__all__ = ["printable", "shell_command", "shell_word"]

_BARE = re.compile(r"[\w+=:,./-]+")
# What one shell or another still acts on between double quotes.
_ACTIVE_IN_QUOTES = re.compile(r'["$`\\!%\n]')
_ON_WINDOWS = os.name == "nt"

_UNSAFE_CATEGORIES = ("Cc", "Cs", "Zl", "Zp")
_DIRECTION_OVERRIDES = [*range(0x202A, 0x202F), *range(0x2066, 0x206A)]
_NOT_IN_XML = [0xFFFE, 0xFFFF]
_UNSAFE_LETTERS = frozenset(map(chr, _DIRECTION_OVERRIDES + _NOT_IN_XML))


def shell_word(text: str) -> str:
    """Quote one argument, so that it can be pasted into ``cmd.exe`` or a POSIX shell.

    Double quotes mean the same in both. The rare text that they do not protect is quoted for the
    shell of this machine.

    >>> print(shell_word("police,clinic"), shell_word("total > 10000"), shell_word("in_*"))
    police,clinic "total > 10000" "in_*"
    """
    if _BARE.fullmatch(text):
        return text
    if not _ACTIVE_IN_QUOTES.search(text):
        return f'"{text}"'
    return _for_cmd(text) if _ON_WINDOWS else shlex.quote(text)


def shell_command(words: Iterable[str]) -> str:
    """Join arguments into a command that can be pasted."""
    return " ".join(map(shell_word, words))


def _for_cmd(text: str) -> str:
    # A doubled quote keeps cmd.exe inside the quotes, and backslashes count only before a quote.
    # It expands %NAME% even there, so each percent sign is escaped outside them.
    parts = (re.sub(r'(\\+)(?="|\Z)', r"\1\1", part) for part in text.split("%"))
    return "^%".join('"' + part.replace('"', '""') + '"' if part else "" for part in parts)


def printable(text: str) -> str:
    """Spell out the characters that could move the cursor, reorder the line or break XML."""
    if text.isprintable():
        return text
    return "".join(
        ascii(letter)[1:-1]
        if unicodedata.category(letter) in _UNSAFE_CATEGORIES or letter in _UNSAFE_LETTERS
        else letter
        for letter in text
    )
