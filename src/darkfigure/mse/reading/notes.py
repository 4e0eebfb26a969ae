"""The notes that say how a table was read."""

from typing import SupportsFloat

from darkfigure.inference.result import Notice

__all__ = ["CAUTION_CODES", "Notes", "layout_of", "plural"]

CAUTION_CODES = frozenset(
    {
        "blank_may_be_error",
        "blank_stratum",
        "columns_differ",
        "constant_covariate",
        "count_guessed",
        "count_may_be_split",
        "count_possible",
        "covariate_disagrees",
        "covariate_guessed",
        "empty_band",
        "empty_list",
        "first_id_shared",
        "footnote_ignored",
        "formulas_unsaved",
        "hidden_by_format",
        "hidden_rows",
        "ids_in_several_strata",
        "ids_may_be_row_numbers",
        "imputations_differ",
        "labels_filled_down",
        "leading_zeros",
        "list_may_be_covariate",
        "list_not_covering",
        "looks_rounded",
        "loss_on_capture",
        "margin_left_out",
        "marks_differ",
        "may_be_inclusive",
        "may_be_replicates",
        "may_be_subtotal",
        "measurement_as_strata",
        "may_repeat_people",
        "missing_code",
        "occasion_not_sampled",
        "on_no_list",
        "rare_list",
        "repeats_added",
        "row_read_as_note",
        "sheet_chosen",
        "total_differs",
    }
)
"""The notes of a reading that may be wrong, which a result repeats among its warnings."""


class Notes(list[Notice]):
    """The notes of one reading, in the order in which they arose."""

    def add(self, code: str, message: str) -> None:
        """Add a note, unless it is there already."""
        if Notice(code, message) not in self:
            self.append(Notice(code, message))

    def add_layout(self, layout: str, description: str) -> None:
        """Put first the note that names the layout."""
        self.insert(0, Notice("layout", f"Layout {layout}: {description}."))


def layout_of(notes: tuple[Notice, ...]) -> str | None:
    """Return the name of the layout that the notes record."""
    messages = [note.message for note in notes if note.code == "layout"]
    return messages[0].removeprefix("Layout ").partition(":")[0] if messages else None


def plural(number: SupportsFloat, one: str, several: str | None = None) -> str:
    """Write ``1 row`` or ``1,200 rows``."""
    return f"{float(number):,.0f} {one if number == 1 else several or one + 's'}"
