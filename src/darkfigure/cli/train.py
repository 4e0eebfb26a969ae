"""``darkfigure train``."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any

import typer

from darkfigure import mse
from darkfigure.cli.options import Jobs, Scheduler
from darkfigure.cli.output import Json, Seed, emit_json, emit_text, showing_progress
from darkfigure.errors import InputError
from darkfigure.files.quoting import printable
from darkfigure.inference.display import columns
from darkfigure.inference.options import flag
from darkfigure.inference.result import SCHEMA
from darkfigure.version import __version__

__all__ = ["train"]

_DEFAULTS = mse.train_network.__kwdefaults__ or {}


def _option(text: str, panel: str) -> Any:
    return typer.Option(help=text, rich_help_panel=panel)


_FOR_ROBUST = (
    *("width", "depth", "summary_size", "epochs", "simulations", "learning_rate"),
    *("test_tables", "seed", "jobs", "scheduler"),
)
_COVERS, _SHAPE, _RUN = "What the network covers", "Its shape", "The run"


def train(
    context: typer.Context,
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="FILE", help="The network file to write.")
    ],
    lists: Annotated[int | None, _option("The number of lists, 2 to 15.", _COVERS)] = None,
    recipe: Annotated[str, _option("anchored, the paper's plain, or robust.", _SHAPE)] = _DEFAULTS[
        "recipe"
    ],
    censored: Annotated[
        str | None,
        _option("The suppressed range, like 0-10, or none. Anchored: any. Plain: none.", _COVERS),
    ] = None,
    prior: Annotated[
        str | None, _option("default or paper. Anchored: both. Plain: paper.", _COVERS)
    ] = None,
    interaction_sd: Annotated[
        float | None, _option("The interactions' scale. Anchored: 0.25 to 4. Plain: 4.", _COVERS)
    ] = None,
    heads: Annotated[str, _option("both, npe or nbe.", _SHAPE)] = _DEFAULTS["heads"],
    width: Annotated[int, _option("Units in each hidden layer.", _SHAPE)] = _DEFAULTS["width"],
    depth: Annotated[int, _option("Hidden layers.", _SHAPE)] = _DEFAULTS["depth"],
    summary_size: Annotated[int, _option("Outputs of the encoder.", _SHAPE)] = _DEFAULTS[
        "summary_size"
    ],
    epochs: Annotated[int, _option("The most epochs.", _RUN)] = _DEFAULTS["epochs"],
    simulations: Annotated[
        int | None, _option("Fresh tables in each epoch. Anchored: 8192. Plain: 131072.", _RUN)
    ] = None,
    patience: Annotated[int, _option("Epochs without a gain that stop it.", _RUN)] = _DEFAULTS[
        "patience"
    ],
    learning_rate: Annotated[float, _option("The peak step size.", _RUN)] = _DEFAULTS[
        "learning_rate"
    ],
    test_tables: Annotated[int, _option("Tables that measure accuracy.", _RUN)] = _DEFAULTS[
        "test_tables"
    ],
    seed: Seed = 0,
    jobs: Jobs = 1,
    scheduler: Scheduler = None,
    as_json: Json = False,
) -> None:
    """Train a network for tables of lists. If it is stopped, the same command resumes it."""
    if recipe == "robust":
        _train_robust(context, output, as_json)
        return
    if lists is None:
        raise InputError("Say how many lists the network is for, as in --lists 5.")
    with showing_progress() as progress:
        record = mse.train_network(
            output,
            censored=_range(censored),
            lists=lists,
            recipe=recipe,
            prior=prior,
            interaction_sd=interaction_sd,
            heads=heads,
            width=width,
            depth=depth,
            summary_size=summary_size,
            epochs=epochs,
            simulations=simulations,
            patience=patience,
            learning_rate=learning_rate,
            test_tables=test_tables,
            seed=seed,
            jobs=jobs,
            scheduler=scheduler,
            progress=progress,
        )
    if as_json:
        emit_json({"schema": SCHEMA, "version": __version__, **record})
    else:
        emit_text(_text(record, output))


def _train_robust(context: typer.Context, output: Path, as_json: bool) -> None:
    """Train with the shipped network's settings, except those that the user gave."""
    from darkfigure.mse.robust import model

    given = {
        name: value
        for name, value in context.params.items()
        if getattr(context.get_parameter_source(name), "name", "") != "DEFAULT"
        and name not in ("output", "recipe", "as_json")
    }
    if stray := [name for name in given if name not in _FOR_ROBUST]:
        raise InputError(
            f"One robust network serves all tables under one prior, so leave out {flag(stray[0])}."
        )
    flags = [f"{flag(name)} {value}" for name, value in given.items() if name != "scheduler"]
    command = " ".join(["darkfigure train --recipe robust -o robust.npz", *flags])
    if "test_tables" in given:
        given["test_simulations"] = given.pop("test_tables")
    with showing_progress() as progress:
        record = model.train(output, progress=progress, command=command, **given).record
    if as_json:
        emit_json({"schema": SCHEMA, "version": __version__, **record})
        return
    accuracy = record["accuracy"] or {"passed": None}
    verdict = {True: "passed", False: "FAILED", None: "skipped"}[accuracy["passed"]]
    emit_text(printable(f"Wrote {output}, which {verdict} its calibration. Use it with --network."))


def _range(text: str | None) -> tuple[int, int] | None:
    if text is None:
        return None
    if text.strip().lower() == "none":
        return 0, 0
    if not (match := re.fullmatch(r"\s*(\d{1,9})\s*[-\N{EN DASH}]\s*(\d{1,9})\s*", text)):
        raise InputError(f"--censored {text!r} is not a range. Write it like 0-10, or none.")
    return int(match[1]), int(match[2])


def _text(record: Mapping[str, Any], output: Path) -> str:
    accuracy = record["accuracy"]
    rows: list[tuple[str, ...]] = [
        ("Head", "95% intervals that hold", "Error from the truth", "Error from the exact median")
    ]
    for head in filter(accuracy.__contains__, ("npe", "nbe")):
        errors = (accuracy[head][name] for name in ("error_from_truth", "error_from_exact"))
        shown = ("not measured" if error is None else f"{error:.3f}" for error in errors)
        rows.append((head, f"{accuracy[head]['coverage']:.1%}", *shown))
    epochs = len(record["training"]["validation_losses"])
    return "\n".join(
        [
            printable(f"Wrote {output} after epoch {epochs}. Use it with --network."),
            f"The log of the hidden count, on {accuracy['tables']:,} fresh tables:",
            columns(rows, "<>>>"),
        ]
    )
