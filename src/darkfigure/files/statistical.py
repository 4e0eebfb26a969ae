"""Read the files of Stata, SPSS and SAS, and Parquet."""

import io
from dataclasses import replace
from pathlib import PurePath
from typing import Any

from darkfigure.errors import import_extra
from darkfigure.files import limits
from darkfigure.files.cells import to_text, truth
from darkfigure.files.column import Column
from darkfigure.files.frames import sheet_from_frame
from darkfigure.files.sheet import Sheet
from darkfigure.files.workbooks import refusing_damage

__all__ = ["read_statistical", "statistical_format"]

_KINDS = {
    "parquet": "a Parquet file",
    "dta": "a Stata file",
    "sav": "an SPSS file",
    "por": "an SPSS file",
    "sas7bdat": "a SAS file",
    "xport": "a SAS file",
}
_SIGNATURES = {
    b"PAR1\x15": "parquet",
    b"<stata_dta>": "dta",
    b"$FL2": "sav",
    b"$FL3": "sav",
    b"HEADER RECORD*******": "xport",
    bytes(12) + b"\xc2\xea\x81\x60": "sas7bdat",
}


def statistical_format(content: bytes, name: str) -> str | None:
    """Return the format that the content's first bytes, or failing them its name, announce."""
    for signature, kind in _SIGNATURES.items():
        if content.startswith(signature):
            return kind
    suffix = PurePath(name).suffix.lower().lstrip(".")
    is_old_stata = len(content) > 3 and 102 <= content[0] <= 115 and content[1] in (1, 2)
    return "dta" if is_old_stata else suffix if suffix in _KINDS else None


def read_statistical(
    content: bytes, kind: str, *, where: str, title: str, encoding: str | None
) -> Sheet:
    """Read a file whose format `statistical_format` gave."""
    labels: dict[str, dict[Any, str]] = {}
    missing: dict[str, dict[str, str]] = {}
    with refusing_damage(where, _KINDS[kind]):
        if kind == "parquet":
            frame = _read_parquet(content, where)
        else:
            readstat = import_extra("pyreadstat", extra="formats", purpose=f"Reading {where}")
            read = getattr(readstat, f"read_{kind}")
            options = {"encoding": encoding} if encoding and kind != "por" else {}
            _, about = read(io.BytesIO(content), metadataonly=True, **options)
            limits.check_shape(where, about.number_rows or 0, about.number_columns)
            codes = {"user_missing": True} if kind in ("sav", "dta", "sas7bdat") else {}
            frame, about = read(io.BytesIO(content), **options, **codes)
            labels = about.variable_value_labels
            missing = {name: _missing_codes(frame[name], name, about) for name in frame}
    sheet = sheet_from_frame(frame, where=where, title=title)
    labelled = {
        name: _labelled(column, labels.get(name, {}), missing.get(name, {}))
        for name, column in sheet.columns.items()
        if name in labels or missing.get(name)
    }
    return replace(sheet, columns=sheet.columns | labelled)


def _read_parquet(content: bytes, where: str) -> Any:
    parquet = import_extra("pyarrow.parquet", extra="formats", purpose=f"Reading {where}")
    source = parquet.ParquetFile(io.BytesIO(content))
    about = source.metadata
    limits.check_shape(where, about.num_rows, about.num_columns)
    unpacked = sum(about.row_group(group).total_byte_size for group in range(about.num_row_groups))
    limits.check_limit(where, unpacked, limits.MAX_FILE_BYTES, "bytes when unpacked")
    return source.read(use_threads=False).to_pandas(use_threads=False)


def _missing_codes(values: Any, name: str, about: Any) -> dict[str, str]:
    """The codes for missing that a column uses, each with the text to show if it has no label."""
    letters = about.missing_user_values.get(name, ())
    ranges = about.missing_ranges.get(name, ())
    found = {to_text(letter): f".{letter}" for letter in letters}
    for value in values.dropna().unique() if ranges else ():
        alike = [each for each in ranges if isinstance(each["lo"], str) == isinstance(value, str)]
        if to_text(value) and any(each["lo"] <= value <= each["hi"] for each in alike):
            found[to_text(value)] = f"missing ({to_text(value)})"
    return found


def _labelled(column: Column, value_labels: dict[Any, str], missing: dict[str, str]) -> Column:
    """Show the labels, except where that would hide that a column holds just 0 and 1."""
    labels = {to_text(value): to_text(label) for value, label in value_labels.items()}
    gaps = {code: labels.get(code) or text for code, text in missing.items()}
    # Where only ticks are wanted, a 0 is often declared missing.
    if set(column.texts) <= {"0", "1", ""} and gaps.get("0") == missing.get("0"):
        gaps = {code: "0" if code == "0" else text for code, text in gaps.items()}
    valid = set(column.texts) - set(gaps) - {""}
    says_yes_or_no = all(truth(labels.get(text, text)) is not None for text in valid)
    keeps_codes = {"0", "1"} & set(labels) and valid <= {"0", "1"} and not says_yes_or_no
    column = column.respelled(gaps if keeps_codes else labels | gaps)
    column.labels, column.missing = labels if keeps_codes else {}, frozenset(gaps.values())
    return column
