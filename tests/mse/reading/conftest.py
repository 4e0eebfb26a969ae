import itertools

import pytest

from darkfigure import InputError
from darkfigure.mse import Table, read_table


@pytest.fixture
def write(tmp_path):
    """Write text to a new file. In the text, a bar stands for a line end."""
    numbers = itertools.count()

    def write_file(text, name=None):
        path = tmp_path / (name or f"table{next(numbers)}.csv")
        path.write_text(text.replace("|", "\n") + "\n", encoding="utf-8")
        return path

    return write_file


@pytest.fixture
def read(write):
    return lambda text, **options: read_table(write(text), **options)


@pytest.fixture
def refusal(read):
    """The message with which a text is refused."""

    def message(text, **options):
        with pytest.raises(InputError) as caught:
            read(text, **options)
        return str(caught.value)

    return message


@pytest.fixture
def cells():
    """A table's cells by their history, as counts or pairs of bounds."""

    def by_history(table: Table):
        return {
            "".join(map(str, pattern)): lower if lower == upper else (lower, upper)
            for pattern, lower, upper in zip(table.patterns, table.lower, table.upper, strict=True)
        }

    return by_history


@pytest.fixture
def notes():
    """The messages of a table's notes, by their code."""

    def by_code(table):
        codes = {note.code for note in table.notes}
        return {c: " ".join(n.message for n in table.notes if n.code == c) for c in codes}

    return by_code
