"""Results as people read them: the report, and the export for output checkers."""

from typing import TYPE_CHECKING

from darkfigure.lazy import late_imports

if TYPE_CHECKING:
    from darkfigure.report.export.writing import export_for_checking
    from darkfigure.report.page.writing import write_report
    from darkfigure.report.provenance import Written

__all__ = ["Written", "export_for_checking", "write_report"]

__getattr__, __dir__ = late_imports(
    __name__,
    {
        ".export.writing": ["export_for_checking"],
        ".page.writing": ["write_report"],
        ".provenance": ["Written"],
    },
)
