"""Put the sections together, and write the page."""

import base64
import hashlib
import os
import platform
from collections.abc import Callable, Iterable, Sequence
from importlib import resources
from pathlib import Path
from typing import Any, NamedTuple, Unpack

import numpy as np
import scipy

from darkfigure.errors import InputError, import_extra
from darkfigure.files.quoting import printable
from darkfigure.files.writing import PathLike, atomic_write, check_destination
from darkfigure.inference.result import Failure
from darkfigure.mse.covariates.imputations import Data
from darkfigure.mse.methods import METHODS, Keywords
from darkfigure.mse.strata import Strata
from darkfigure.parallel.workers import Scheduler
from darkfigure.progress import Progress, silent
from darkfigure.report import provenance
from darkfigure.report.evidence.gathering import (
    OF_MAIN_MODEL,
    Evidence,
    Spread,
    checked_job,
    gather,
    reason_of,
)
from darkfigure.report.evidence.plan import Job
from darkfigure.report.page import choices, methods, overview, records, trials
from darkfigure.report.page.blocks import Block, Code, Content, Note, Picture, Points, Text
from darkfigure.report.page.overview import opening
from darkfigure.report.provenance import Origin, Written, without_folders
from darkfigure.version import __version__

__all__ = ["write_page", "write_report"]

_SECTIONS: dict[str, tuple[str, Callable[..., Content]]] = {
    "estimate": ("The estimate", overview.estimate_section),
    "strata": ("The strata", overview.strata_section),
    "data": ("The data", overview.data_section),
    "completeness": ("How complete are the lists?", records.completeness_section),
    "imputations": ("The imputations", records.imputations_section),
    "methods": ("Do other methods agree?", choices.methods_section),
    "fit": ("Does the model fit the counts?", trials.fit_section),
    "sensitivity": ("Do the analyst's choices matter?", choices.sensitivity_section),
    "linkage": ("What if matches were missed?", records.linkage_section),
    "untestable": ("What if the untestable assumption fails?", choices.untestable_section),
    "bias": ("What if people differ?", choices.bias_section),
    "consistency": ("Can the method find a known total?", trials.consistency_section),
    "trajectory": ("Do a few people decide the estimate?", trials.trajectory_section),
    "assumptions": ("What the estimate assumes", methods.assumptions_section),
    "technical": ("Methods and references", methods.technical_section),
}
_OF_A_REGISTER = ("estimate", "data", "methods", "assumptions", "technical")


class _Section(NamedTuple):
    name: str
    title: str
    blocks: Sequence[Block]
    finding: str = ""
    error: str = ""


@METHODS.documented
def write_report(
    table: Data,
    path: PathLike,
    method: str | None = "auto",
    *,
    conclusion: str | None = None,
    inputs: Iterable[PathLike] | PathLike = (),
    joint: bool = False,
    level: float = 0.95,
    seed: int = 0,
    jobs: int = 1,
    scheduler: Scheduler = None,
    checkpoint: PathLike | None = None,
    progress: Progress | None = None,
    **options: Unpack[Keywords],
) -> Written:
    """Write one HTML page with the estimate and how far it can be trusted.

    The page shows every count. For release from a secure environment, see `export_for_checking`.
    A section that cannot be made says why. So does the estimate, if the data do not allow it.

    Parameters
    ----------
    method
        None does as the command does by default: the robust estimate leads, and the main model's
        stands beside it.
    conclusion
        A statement like ``"total > 10000"``. The page then says what would overturn it.
    inputs
        The files that the table was read from. The page gives their names and hashes.

    The other arguments are those of `mse.estimate`.
    """
    job = Job.of(table, method, options, joint, level, seed, conclusion)
    files = tuple(map(Path, [inputs] if isinstance(inputs, str | os.PathLike) else inputs))
    if absent := [file for file in files if not file.expanduser().is_file()]:
        raise InputError(f"There is no file {absent[0]}. Check the path in inputs.")
    return write_page(job, path, Origin(files), Spread(jobs, scheduler, checkpoint), progress)


def write_page(
    job: Job, path: PathLike, origin: Origin, spread: Spread, progress: Progress | None
) -> Written:
    """Check what can be checked at once, do the work, and write the page atomically."""
    job, destination = checked_job(job), Path(path)
    if destination.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"Cannot write the report to {path}: end its name in .html.")
    check_destination(destination, inputs=origin.files)
    jinja2 = import_extra("jinja2", extra=None, purpose="The HTML report")
    rerun = _rerun(job, origin, destination.name)

    evidence = gather(job, spread=spread, progress=progress)
    names = [name for name in _SECTIONS if _applies(name, evidence)]
    sections = []
    for name in names:
        sections.append(_section(name, evidence))
        (progress or silent)("Drawing", len(sections), len(names))
    subject = ", ".join(Path(name).name for name in origin.names or origin.files if name != "-")
    page = _render(jinja2, evidence, [*sections, rerun], subject)
    with atomic_write(destination) as stream:
        stream.write(page.encode())
    untestable = evidence.parts.get("untestable", Failure("A register has no such check."))
    return Written(
        files=(destination,),
        result=evidence.headline.result if evidence.headline else evidence.result,
        missing={section.name: section.error for section in sections if section.error},
        conclusion=None if isinstance(untestable, Failure) else untestable.found.conclusion,
    )


def _applies(name: str, evidence: Evidence) -> bool:
    """Whether a section has a subject in these data. One that has, and cannot be made, says why."""
    result = evidence.result
    if name == "strata":
        return isinstance(evidence.job.first, Strata) or bool(getattr(result, "strata", ()))
    if name in ("completeness", "imputations"):
        return not isinstance(result, Failure) and name in result.details
    return len(evidence.table.lists) > 1 or name in _OF_A_REGISTER


def _section(name: str, evidence: Evidence) -> _Section:
    (title, build), part = _SECTIONS[name], evidence.parts.get(name)
    if isinstance(part, Failure):
        return _Section(name, title, (), error=part.error)
    try:
        content = build(evidence) if part is None else build(evidence, part.found)
    except Exception as error:
        return _Section(name, title, (), error=reason_of(error))
    notes = [Note(" ".join(part.notes))] if part and part.notes else []
    is_pooled = part is not None and part.is_pooled
    finding = (
        f"{content.finding} The strata are pooled for this check, which itself moves the total."
        if is_pooled
        else content.finding
    )
    if evidence.beside and name in OF_MAIN_MODEL:
        finding = f"Main model: {finding}"
    return _Section(name, title, [*content.blocks, *notes], finding)


def _rerun(job: Job, origin: Origin, file_name: str) -> _Section:
    call = provenance.python_call(job, file_name)
    lead = "With the same table and software, this Python call writes the report again."
    if origin.names:
        call = provenance.command_of("report", job, origin, ["-o", file_name])
        lead = "In a folder that holds any input files, this command writes the report again."
    hashes = [(f"SHA-256 of {name}", value) for name, value in provenance.file_hashes(job, origin)]
    libraries = (
        f"Python {platform.python_version()}, NumPy {np.__version__}, SciPy {scipy.__version__}"
    )
    facts = [
        *hashes,
        ("SHA-256 of the table as read", provenance.table_hash(job.data)),
        ("Seed", str(job.seed)),
        ("Software", f"darkfigure {__version__} on {libraries}"),
    ]
    return _Section(
        "rerun", "How to rerun this report", [Text(lead), Code(call), Points(facts, "facts")]
    )


def _render(jinja2: Any, evidence: Evidence, sections: list[_Section], subject: str) -> str:
    folder = resources.files(__package__)
    style = folder.joinpath("page.css").read_text("utf-8")
    environment = jinja2.Environment(
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        finalize=_shown,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    pictures = [block for each in sections for block in each.blocks if isinstance(block, Picture)]
    template = environment.from_string(folder.joinpath("page.jinja").read_text("utf-8"))
    return template.render(
        style=style,
        style_hash=base64.b64encode(hashlib.sha256(style.encode()).digest()).decode(),
        subject=subject,
        method=evidence.method,
        version=__version__,
        opening=opening(evidence),
        sections=sections,
        checks=[each for each in sections if each.name in evidence.parts],
        pictures=pictures,
    )


def _shown(value: Any) -> Any:
    """Keep folders and control characters out of all text. Markup is of a subclass, and is kept."""
    return printable(without_folders(value)) if type(value) is str else value
