"""Results as people read them: the report, and the export for output checkers."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from darkfigure.report.export.writing import export_for_checking
    from darkfigure.report.page.writing import write_report
    from darkfigure.report.provenance import Written

__all__ = ["Written", "export_for_checking", "write_report"]

_HOMES = {
    "Written": "provenance",
    "export_for_checking": "export.writing",
    "write_report": "page.writing",
}


def __getattr__(name: str) -> Any:
    # Imported late, because every command prints through this package and few of them draw.
    if name in _HOMES:
        return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
