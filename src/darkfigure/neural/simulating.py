"""Run a model's steps on batches, and turn a fault in one into a message that names it."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from darkfigure.arrays import Array, read_only
from darkfigure.errors import DarkfigureError, SimulatorError
from darkfigure.inference.options import checked_seed, whole_number
from darkfigure.neural.model import Data, Model, Simulated, Values, defines

__all__ = [
    "Fault",
    "TooFewKeptError",
    "arrays_in",
    "attempt",
    "drawn",
    "given_parameters",
    "in_chunks",
    "is_pandas",
    "join",
    "join_padded",
    "locating",
    "named",
    "padded",
    "require_finite",
    "require_model",
    "run",
    "simulate",
    "take",
]


# With fewer kept than this, a run would take longer than anyone means it to.
_MAX_TRIES_FOR_ONE = 20_000
_MASKED = "The network would see what the mask hides. Fill it with a code, and add a flag."


def is_pandas(value: Any) -> bool:
    """Whether this is a data frame or a series, without importing pandas."""
    return hasattr(value, "iloc")


def named(value: Any) -> Any:
    """Return a data frame's columns or a series' entries as a dict, and anything else as it is."""
    return {str(name): each for name, each in value.items()} if is_pandas(value) else value


def take(batch: Any, rows: Array) -> Any:
    """Return the rows with these indices."""
    if isinstance(batch, Mapping):
        return {name: take(values, rows) for name, values in batch.items()}
    return [batch[row] for row in rows] if isinstance(batch, list) else batch[rows]


def join(parts: Sequence[Any]) -> Any:
    """Lay batches of one form end to end."""
    if isinstance(parts[0], Mapping):
        return {name: join([part[name] for part in parts]) for name in parts[0]}
    if isinstance(parts[0], list):
        return [each for part in parts for each in part]
    return parts[0] if len(parts) == 1 else np.concatenate(parts)


def join_padded(parts: Sequence[Array]) -> Array:
    """Lay arrays end to end, with zeros wherever one is smaller than the others."""
    shape = np.max([part.shape[1:] for part in parts], axis=0)
    if all(part.shape[1:] == tuple(shape) for part in parts):
        return join(parts)
    gaps = ([(0, 0), *((0, gap) for gap in shape - part.shape[1:])] for part in parts)
    return join([np.pad(part, gap) for part, gap in zip(parts, gaps, strict=True)])


def arrays_in(value: Any, depth: int = 3) -> Iterator[Array]:
    """Yield the numbers in nested dicts, tuples and lists, as arrays."""
    if isinstance(value, np.ndarray | np.generic | float):
        yield np.asanyarray(value)
    elif depth and isinstance(value, Mapping | tuple | list):
        for item in value.values() if isinstance(value, Mapping) else value:
            yield from arrays_in(item, depth - 1)


def padded(sets: Sequence[Any], *, nested: bool) -> tuple[Array, Array]:
    """Return sets of any sizes as items and counts. A member is a number or a row of numbers."""
    if nested:
        items, counts = padded([group for groups in sets for group in groups], nested=False)
        sizes = np.array([len(groups) for groups in sets])
        return _spread(items, sizes), _spread(counts, sizes)
    members = [np.asarray(each, np.float32).reshape(len(each), -1) for each in sets if len(each)]
    rows = np.concatenate(members) if members else np.zeros((0, 1), np.float32)
    sizes = np.array([len(each) for each in sets], dtype=int)
    return _spread(rows, sizes), _spread(np.ones(len(rows), np.float32), sizes)


def _spread(rows: Array, sizes: Array) -> Array:
    # Each new shape costs a compilation, so the room grows in a few coarse steps.
    largest = max(int(sizes.max(initial=1)), 1)
    step = 1 << max(largest.bit_length() - 3, 0)
    room = -(-largest // step) * step
    spread = np.zeros((len(sizes), room, *rows.shape[1:]), np.float32)
    spread[np.arange(room) < sizes[:, None]] = rows
    return spread


class Fault(Exception):
    """What went wrong in a step of a model, and in which row of the batch if that is known."""

    def __init__(self, step: str, symptom: str, row: int | None = None, remedy: str = "") -> None:
        super().__init__(step, symptom, row, remedy)
        self.step, self.symptom, self.row, self.remedy = step, symptom, row, remedy


class TooFewKeptError(SimulatorError):
    """A model's `keep` drops nearly every simulation."""


def simulate(model: Model, n: int, *, seed: int = 0) -> Simulated:
    """Return n simulated studies: their ``parameters``, ``context``, ``data`` and ``targets``."""
    return run(model, np.random.default_rng(checked_seed(seed)), whole_number(n, "n", 1, 10**9))


def run(model: Model, rng: np.random.Generator, n: int) -> Simulated:
    """Return n simulations that the model keeps."""
    try:
        return Simulated(*map(join, zip(*in_chunks(model, rng, n), strict=True)))
    except (ValueError, KeyError) as error:
        if isinstance(error, DarkfigureError):
            raise
        raise SimulatorError(
            f"{type(model).__name__}.observe returned data of different shapes in different "
            "calls. Give every data set one shape, or return a list of sets."
        ) from error


def require_model(model: Any) -> None:
    """Refuse anything but an instance of a `Model`."""
    if not isinstance(model, Model):
        raise SimulatorError(
            f"The model is {model!r}. Pass an instance of a subclass of neural.Model: "
            "MyModel(), not MyModel."
        )


def in_chunks(model: Model, rng: np.random.Generator, n: int) -> Iterator[Simulated]:
    """Yield n kept simulations in all, at most ``model.chunk`` at a time."""
    require_model(model)
    if defines(model, "parts"):
        yield from _of_parts(model, rng, n)
        return
    kept = tried = 0
    while kept < n:
        if tried > _MAX_TRIES_FOR_ONE * (kept + 5):
            raise TooFewKeptError(
                f"{type(model).__name__}.keep kept only {kept} of {tried:,} simulations. "
                "Narrow the prior, or keep more."
            )
        wanted = n - kept
        if defines(model, "keep"):
            wanted = int(wanted * (tried + 1) / (kept + 1) * 1.1) + 8
        size = min(wanted, max(int(model.chunk), 1))
        context = drawn(model, "context", rng, size)
        parameters = drawn(model, "prior", rng, size, context)
        part, chance = given_parameters(model, rng, parameters, context, size)
        rows = np.arange(size) if chance is None else np.flatnonzero(rng.random(size) < chance)
        rows = rows[: n - kept]
        kept, tried = kept + len(rows), tried + size
        if len(rows):
            yield part if len(rows) == size else Simulated(*(take(x, rows) for x in part))


def _of_parts(model: Model, rng: np.random.Generator, n: int) -> Iterator[Simulated]:
    parts = locating(model, {}, 1, lambda _: list(attempt(model, "parts", rng, n)))
    if (total := sum(size for _, size in parts)) != n:
        raise SimulatorError(
            f"{type(model).__name__}.parts shared out {total} simulations, and {n} were asked "
            "for. Return pairs of a model and a number, with numbers that sum to n."
        )
    simulated = [run(part, rng, size) for part, size in parts if size]
    whole, step = [join(each) for each in zip(*simulated, strict=True)], max(int(model.chunk), 1)
    for start in range(0, n, step):
        yield Simulated(*(take(each, np.arange(start, min(start + step, n))) for each in whole))


def attempt(model: Model, step: str, *arguments: Any) -> Any:
    """Call a method of the model. Whatever it raises by accident becomes a `Fault`."""
    try:
        return getattr(model, step)(*arguments)
    except (DarkfigureError, MemoryError):
        raise
    except Exception as error:
        raise Fault(step, f"raised {type(error).__name__} ({error})") from error


def locating(model: Model, known: Values, n: int, work: Callable[[Array | None], Any]) -> Any:
    """Return ``work(None)``. If it faults, find a row that does, and name its `known` values.

    ``work(rows)`` does the same for some of the n rows.
    """
    try:
        return work(None)
    except Fault as first:
        fault, rows = first, np.arange(n)
    for _ in range(n.bit_length()):
        if fault.row is not None or len(rows) == 1:
            break
        for half in np.array_split(rows, 2):
            try:
                work(half)
            except Fault as again:
                if (again.step, again.symptom[:12]) == (fault.step, fault.symptom[:12]):
                    # A wrong shape is best told for the batch that was asked for.
                    fault, rows = again if again.__cause__ else fault, half
                    break
        else:
            break
    rows = rows if fault.row is None else rows[fault.row : fault.row + 1]
    what = f"{type(model).__name__}.{fault.step} {fault.symptom}{_shown(known, rows)}".rstrip(",")
    remedy = (
        fault.remedy or "Mend that method, or change the prior so that it gives no such values."
    )
    raise SimulatorError(f"{what}. {remedy}") from fault.__cause__


def require_finite(step: str, what: str, values: Array) -> None:
    """Fault at the first row that holds NaN or an infinity."""
    if not (finite := np.isfinite(values)).all():
        row = int(np.argmin(finite.reshape(len(values), -1).all(axis=1)))
        kind = "NaN" if np.isnan(values[row]).any() else "an infinite value"
        raise Fault(step, f"returned {kind} in {what}", row)


def drawn(model: Model, step: str, rng: np.random.Generator, n: int, *given: Values) -> Values:
    """Return n draws of the ``context`` or the ``prior``."""
    return locating(model, {}, 1, lambda _: _named(step, attempt(model, step, rng, n, *given), n))


def given_parameters(
    model: Model, rng: np.random.Generator, parameters: Values, context: Values, n: int
) -> tuple[Simulated, Array | None]:
    """Return n studies that have these parameters, and each one's chance of being kept, if any."""

    def work(rows: Array | None) -> tuple[Simulated, Array | None]:
        if rows is None:
            return _from_parameters(model, rng, parameters, context, n)
        some = take(parameters, rows), take(context, rows)
        return _from_parameters(model, rng, *some, len(rows))

    return locating(model, {**parameters, **context}, n, work)


def _from_parameters(
    model: Model, rng: np.random.Generator, parameters: Values, context: Values, n: int
) -> tuple[Simulated, Array | None]:
    population = attempt(model, "population", rng, parameters, context)
    _refuse_nan("population", population, n)
    if isinstance(population, np.ndarray) and population.ndim == 0:
        raise Fault("population", f"returned one number for {n} simulations")
    # The targets are copied first, since observing may overwrite the population.
    targets = _named("target", attempt(model, "target", parameters, population, context), n)
    data = _data(attempt(model, "observe", rng, population, parameters, context), n)
    _refuse_nan("observe", data, n)
    chance = None
    if defines(model, "keep"):
        chance = _rows("keep", "its result", attempt(model, "keep", data, context), n)
        if chance.ndim != 1:
            raise Fault("keep", f"returned the shape {chance.shape} instead of {(n,)}", 0)
        _refuse_nan("keep", chance, n)
    return Simulated(parameters, context, data, targets), chance


def _named(step: str, values: Any, n: int) -> dict[str, Array]:
    if not isinstance(values := _columns(values), Mapping):
        raise Fault(step, f"returned a {type(values).__name__} instead of a dict of arrays")
    # Read-only, because a simulator that changed its parameters would corrupt the targets.
    named = {
        str(name): read_only(_rows(step, repr(name), each, n).copy())
        for name, each in values.items()
    }
    _refuse_nan(step, named, n)
    return named


def _columns(values: Any) -> Any:
    # A series has a row for each simulation, and its index names nothing.
    return named(values) if getattr(values, "ndim", 0) == 2 else values


def _data(data: Any, n: int) -> Data:
    if isinstance(data := _columns(data), Mapping):
        if not data:
            raise Fault("observe", "returned an empty dict", 0, "Return what is seen.")
        return {str(name): _rows("observe", repr(name), each, n) for name, each in data.items()}
    if not isinstance(data, list):
        return _rows("observe", "the data", data, n)
    if len(data) != n:
        raise Fault("observe", f"returned a list of {len(data)} data sets for {n} simulations")
    return data


def _rows(step: str, what: str, values: Any, n: int) -> Array:
    if np.ma.is_masked(values):
        raise Fault(step, f"returned a masked array in {what}", remedy=_MASKED)
    try:
        array = np.asarray(values)
    except ValueError:
        raise Fault(step, f"returned rows of different lengths in {what}") from None
    if array.dtype.kind not in "biuf":
        raise Fault(step, f"returned something other than numbers in {what}")
    if array.shape[:1] != (n,):
        expected = f"{n} rows were expected, one for each simulation,"
        raise Fault(step, f"returned the shape {array.shape} in {what} where {expected}")
    return array


def _refuse_nan(step: str, value: Any, n: int) -> None:
    if isinstance(value, list) and len(value) == n:
        for row, each in enumerate(value):
            for array in arrays_in(each):
                if step == "observe" and np.ma.is_masked(array):
                    raise Fault(step, "returned a masked array", row, _MASKED)
                if array.dtype.kind == "f" and np.isnan(array).any():
                    raise Fault(step, "returned NaN", row)
        return
    for array in arrays_in(value):
        if array.dtype.kind == "f" and (bad := np.isnan(array)).any():
            has_rows = bad.shape[:1] == (n,)
            first = int(np.argmax(bad.reshape(n, -1).any(axis=1))) if has_rows else None
            raise Fault(step, "returned NaN", first)


def _shown(known: Values, rows: Array) -> str:
    def one(values: Array) -> str:
        if len(rows) > 1:
            return f"{values[rows].min():.6g} to {values[rows].max():.6g}"
        value = values[rows[0]]
        return f"{value:.8g}" if value.ndim == 0 else np.array2string(value, threshold=12)

    text = ", ".join(f"{name}={one(values)}" for name, values in known.items() if values.size)
    return text and (f" with {text}" if len(rows) == 1 else f" in a batch with {text}")
