"""Write the folder for an output checker, completely or not at all."""

import io
import os
import secrets
import shutil
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Unpack

from darkfigure.errors import InputError
from darkfigure.files.writing import PathLike, cause_and_remedy, write_csv
from darkfigure.inference.options import whole_number
from darkfigure.inference.result import Failure, Result
from darkfigure.mse.headlines import Headline
from darkfigure.mse.methods import METHODS, Keywords
from darkfigure.mse.strata import Strata
from darkfigure.mse.table import Table
from darkfigure.parallel.workers import Scheduler
from darkfigure.progress import Progress, silent
from darkfigure.report.evidence.gathering import Evidence, Spread, checked_job, gather, reason_of
from darkfigure.report.evidence.plan import Job
from darkfigure.report.export import protection
from darkfigure.report.export.items import Item, Items
from darkfigure.report.export.protection import protected
from darkfigure.report.provenance import Origin, Written, command_of, without_folders
from darkfigure.version import __version__

__all__ = ["MIN_COUNT", "export_for_checking", "write_export"]

MIN_COUNT = 10
_NOT_MADE = "It could not be made from the released counts. "


@METHODS.documented
def export_for_checking(
    table: Table | Strata,
    folder: PathLike,
    method: str | None = "auto",
    *,
    min_count: int = MIN_COUNT,
    conclusion: str | None = None,
    joint: bool = False,
    level: float = 0.95,
    seed: int = 0,
    jobs: int = 1,
    scheduler: Scheduler = None,
    checkpoint: PathLike | None = None,
    progress: Progress | None = None,
    **options: Unpack[Keywords],
) -> Written:
    """Write the report's tables and figures as CSV and PNG, with no count below `min_count`.

    Small counts are first replaced by a range, and everything is then computed from that table.
    So nothing released can give one away, and the estimate differs from that of `mse.estimate`.

    Parameters
    ----------
    folder
        A new or empty folder.

    The other arguments are those of `write_report`.
    """
    job = Job.of(table, method, options, joint, level, seed, conclusion)
    return write_export(job, folder, min_count, Spread(jobs, scheduler, checkpoint), progress)


def write_export(
    job: Job, folder: PathLike, least: int, spread: Spread, progress: Progress | None
) -> Written:
    """Protect the data, analyse what is left, and write it."""
    job, destination = checked_job(job), Path(folder)
    least = whole_number(least, "min_count", 2, 10**6)
    if "membership" in job.options:
        raise InputError(
            "--membership would take the suppressed counts of an export for unconfirmed people. "
            "Leave it out."
        )
    _check_folder(destination)
    saved = spread.checkpoint
    if saved and Path(saved).expanduser().resolve().is_relative_to(destination.resolve()):
        raise InputError(
            f"The checkpoint {saved} is not for release, so it cannot be inside the export. "
            "Name another folder."
        )
    # From here on, the confidential counts are out of reach.
    released = protected(job.data, least)
    job = job._replace(data=released)
    tables = released.values() if isinstance(released, Strata) else [released]
    has_ranges = any((table.lower < table.upper).any() for table in tables)
    evidence = gather(job, spread=spread, progress=progress, without=["consistency"] * has_ranges)

    def as_released(each: Result | Failure) -> Result | Failure:
        if not isinstance(each, Result):
            return each
        warnings = protection.released_warnings(each, least, has_ranges=has_ranges)
        return replace(each, warnings=warnings)

    result = as_released(evidence.result)
    notices = result.warnings if isinstance(result, Result) else ()
    if both := evidence.headline:
        both = Headline(as_released(both.robust), as_released(both.main))
        result, notices = both.result, both.warnings
    has_strata = isinstance(job.data, Strata)
    withheld = protection.withheld(least, has_strata=has_strata, has_ranges=has_ranges)
    with _staged(destination) as stage:
        contents, missing = _write_sections(stage, evidence, least, progress or silent)
        left_out = {
            **withheld,
            **{f"section {name}": _NOT_MADE + text for name, text in missing.items()},
        }
        write_csv(stage / "withheld.csv", ("withheld", "reason"), left_out.items())
        write_csv(stage / "warnings.csv", ("code", "warning"), notices)
        write_csv(stage / "about.csv", ("topic", "text"), _about(job, least, contents))
        names = sorted(path.name for path in stage.iterdir())
    untestable = evidence.parts["untestable"]
    return Written(
        files=tuple(destination / name for name in names),
        result=result,
        missing=missing,
        conclusion=None if isinstance(untestable, Failure) else untestable.found.conclusion,
        withheld=withheld,
    )


def _write_sections(
    stage: Path, evidence: Evidence, least: int, progress: Progress
) -> tuple[dict[str, str], dict[str, str]]:
    """Return what each file holds, and why each section that is missing is so."""
    items, contents, missing = Items(evidence, least), {}, {}
    names = [
        "data",
        *["robust"] * bool(evidence.beside),
        "estimate",
        *["strata"] * isinstance(evidence.job.data, Strata),
        *evidence.parts,
    ]
    for done, name in enumerate(names):
        progress("Drawing", done, len(names))
        part = evidence.parts.get(name)
        if isinstance(part, Failure):
            missing[name] = without_folders(part.error)
            continue
        try:
            made = [(item, _png(item)) for item in getattr(items, name)(*(part or ())[:1])]
        except Exception as error:
            missing[name] = without_folders(reason_of(error))
            continue
        for item, picture in made:
            write_csv(stage / f"{item.name}.csv", item.header, item.rows)
            contents[f"{item.name}.csv"] = " ".join([item.about, *(part.notes if part else ())])
            if picture:
                (stage / f"{item.name}.png").write_bytes(picture)
                contents[f"{item.name}.png"] = f"Drawn from {item.name}.csv."
    return contents, missing


def _png(item: Item) -> bytes | None:
    if item.draw is None:
        return None
    stream = io.BytesIO()
    item.draw().savefig(stream, format="png", dpi=150, metadata={"Software": None})
    return stream.getvalue()


def _about(job: Job, least: int, contents: Mapping[str, str]) -> list[tuple[str, str]]:
    origin = Origin(names=("counts.csv",), reading={"censored": f"0-{least - 1}"})
    return [
        ("what", "An estimate of a population's size from overlapping lists, and checks of it."),
        *protection.rules(least, has_strata=isinstance(job.data, Strata)),
        ("intervals", f"{job.level * 100:g}% probability or confidence."),
        ("software", f"darkfigure {__version__}"),
        ("rerun", command_of("report", job, origin, ["-o", "report.html"])),
        *contents.items(),
        ("warnings.csv", "What a reader must know before using the estimate."),
        ("withheld.csv", "What was left out, and why."),
    ]


def _check_folder(folder: Path) -> None:
    try:
        is_taken = folder.exists() and (not folder.is_dir() or any(folder.iterdir()))
    except OSError as error:
        raise InputError(
            f"Cannot export to {folder}: {error.strerror}. Choose another place."
        ) from error
    if is_taken:
        raise InputError(
            f"Cannot export to {folder}: it is not an empty folder. Name a new one, so that no "
            "other file reaches the checker with the export."
        )
    home = folder if folder.is_dir() else folder.parent
    if not home.is_dir() or not os.access(home, os.W_OK):
        raise InputError(
            f"Cannot export to {folder}: the folder {home} does not exist or is read-only. "
            "Create it, or choose another place."
        )


@contextmanager
def _staged(folder: Path) -> Iterator[Path]:
    """Give a hidden folder whose files move into `folder` once all of them are written."""
    home = folder if folder.is_dir() else folder.parent
    stage = home / f".{secrets.token_hex(8)}.partial"
    try:
        stage.mkdir()
        yield stage
        if home == folder:
            for path in list(stage.iterdir()):
                path.rename(folder / path.name)
        else:
            stage.rename(folder)
    except OSError as error:
        raise InputError(f"Cannot export to {folder}: {cause_and_remedy(error)}") from error
    finally:
        shutil.rmtree(stage, ignore_errors=True)
