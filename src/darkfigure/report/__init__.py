"""Results as people read them: the report, the export for output checkers, files and figures."""

from typing import TYPE_CHECKING

from darkfigure.lazy import late_imports

if TYPE_CHECKING:
    from darkfigure.report.commands import command_line
    from darkfigure.report.export.writing import export_for_checking
    from darkfigure.report.figures import plot_upset
    from darkfigure.report.page.writing import write_report
    from darkfigure.report.previews import preview
    from darkfigure.report.provenance import Written
    from darkfigure.report.result_files import write_result
    from darkfigure.report.table_text import reading_summary

__all__ = [
    "Written",
    "command_line",
    "export_for_checking",
    "plot_upset",
    "preview",
    "reading_summary",
    "write_report",
    "write_result",
]

__getattr__, __dir__ = late_imports(
    __name__,
    {
        ".commands": ["command_line"],
        ".export.writing": ["export_for_checking"],
        ".figures": ["plot_upset"],
        ".page.writing": ["write_report"],
        ".previews": ["preview"],
        ".provenance": ["Written"],
        ".result_files": ["write_result"],
        ".table_text": ["reading_summary"],
    },
)
