"""A table as the network sees it: a graph with the lists as nodes and their pairs as edges.

Most features are the log of a count, or of its ratio to what a classical model expects. No
feature depends on the order of the lists. The shipped network depends on all of this arithmetic.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from darkfigure.arrays import Array
from darkfigure.mse.robust.prior import most_simulated

__all__ = ["Cells", "Described", "describe", "independent_counts"]

_ENTRIES_A_BLOCK = 2**17
_LOOSE_RATIO = 12
_FILLING_ROUNDS = 4
_MOST_FILLED_FOR_EACH_KNOWN = 20
_BISECTIONS = 18
_LEAST_HIDDEN, _MOST_HIDDEN_FOR_EACH_SEEN = 0.02, 500.0
# People are counted by how many lists they are on: 1, 2, ..., 6, 7 or 8, 9 to 12, ...
_TIMES = np.array([1, 2, 3, 4, 5, 6, 7, 9, 13, 20])


@dataclass(frozen=True, slots=True)
class Cells:
    """A table's cells: each one's lists as the bits of a code, and the bounds of its count."""

    n_lists: int
    codes: Array
    lower: Array
    upper: Array


@dataclass(frozen=True, slots=True)
class Described:
    """A table as a graph, with first guesses at what the network infers.

    Attributes
    ----------
    nodes, edges, values
        The features (lists, columns), (lists, lists, columns) and (columns,).
    hidden
        One more than a classical estimate of the hidden count.
    excess, width
        A guess at how many were seen beyond the lower bounds, and the most that there can be.
    overlaps
        Whether anybody may be on two lists.
    unit
        How many people the network takes for one. Above 1 for a table that is larger than any
        simulation with as many lists.
    """

    nodes: Array
    edges: Array
    values: Array
    hidden: float
    excess: float
    width: float
    unit: float
    overlaps: bool


class _Tallies(NamedTuple):
    """Sums over the cells. The first axis runs over the versions of the counts in `_versions`."""

    times: Array  # (4, n, bins): people by the number of their lists
    on_all: Array  # (4, n, 2): people on all lists, and on all but one
    sizes: Array  # (4, n, K)
    by_times: Array  # (4, n, 5, K): of each list, people on 1, 2, 3, 4 and all but one of the lists
    doubles: Array  # (4, n, K, K): people on a pair and on nothing else
    overlaps: Array  # (3, n, K, K)
    triples: Array  # (n, K, K): people on a pair and on one more list


def describe(tables: Sequence[Cells]) -> list[Described]:
    """Describe tables in which every list may hold somebody."""
    described: dict[int, Described] = {}
    for rows in _blocks(tables):
        described.update(zip(rows, _describe_block([tables[row] for row in rows]), strict=True))
    return [described[row] for row in range(len(tables))]


def independent_counts(patterns: Array, lower: Array, upper: Array) -> Array:
    """Return roughly what each of a table's cells would hold if its lists were independent."""
    flags = patterns[None].astype(float)
    return _independent_counts(flags, _filled(flags, lower[None], upper[None]))[0]


def _blocks(tables: Sequence[Cells]) -> Iterator[list[int]]:
    """Group tables with as many lists and about as many cells, so that little is padding."""
    shapes = [(table.n_lists, len(table.codes)) for table in tables]
    rows: list[int] = []
    for row in sorted(range(len(tables)), key=shapes.__getitem__):
        n_lists, n_cells = shapes[row]
        is_full = len(rows) * n_lists * max(n_cells, n_lists) > _ENTRIES_A_BLOCK
        if rows and (is_full or n_lists != shapes[rows[0]][0]):
            yield rows
            rows = []
        rows.append(row)
    if rows:
        yield rows


def _describe_block(tables: list[Cells]) -> Iterator[Described]:
    patterns, lower, upper = _padded(tables)
    n_lists, counts = patterns.shape[2], _filled(patterns, lower, upper)
    excess, width = (counts - lower).sum(axis=1), (upper - lower).sum(axis=1)
    unit = np.maximum(counts.sum(axis=1) / most_simulated(n_lists), 1)
    versions = _versions(counts, lower, upper)
    versions[:3] /= unit[:, None]
    tallies = _tally(patterns, versions)
    guesses = _Guesses.of(tallies)
    nodes, edges = _nodes(tallies, guesses), _edges(tallies, guesses)
    values = _values(tallies, guesses, width / unit)
    figures = np.array([guesses.hidden * unit, excess, width, unit]).tolist()
    overlaps = (tallies.overlaps[0] > 0).any(axis=(1, 2)).tolist()
    return map(Described, nodes, edges, values, *figures, overlaps)


def _padded(tables: list[Cells]) -> tuple[Array, Array, Array]:
    """Return patterns (n, cells, K) and bounds (n, cells). Padding is on no list, and empty."""
    lengths = np.array([len(table.codes) for table in tables])
    real = np.arange(lengths.max()) < lengths[:, None]
    codes, (lower, upper) = np.zeros(real.shape, "<i8"), np.zeros((2, *real.shape))
    codes[real] = np.concatenate([table.codes for table in tables])
    lower[real] = np.concatenate([table.lower for table in tables])
    upper[real] = np.concatenate([table.upper for table in tables])
    as_bytes = codes[..., None].view(np.uint8)
    bits = np.unpackbits(as_bytes, axis=-1, count=tables[0].n_lists, bitorder="little")
    return bits.astype(float), lower, upper


def _filled(patterns: Array, lower: Array, upper: Array) -> Array:
    """Guess each count: the middle of its bounds, or if they are loose what independence gives."""
    is_loose = upper > _LOOSE_RATIO * lower
    counts = np.where(is_loose, lower, np.sqrt(lower * np.where(is_loose, 0, upper)))
    rows = np.flatnonzero(is_loose.any(axis=1))
    if not len(rows):
        return counts
    patterns, low, high, loose, some = (x[rows] for x in (patterns, lower, upper, is_loose, counts))
    known = some.sum(axis=1, keepdims=True) + 1
    room = np.clip(high - low, 1, _MOST_FILLED_FOR_EACH_KNOWN * known)
    # A loose cell of one list starts at a typical list's count, lest it look like full coverage.
    expected = (patterns.sum(axis=2) == 1) * known / patterns.shape[2]
    for done in range(_FILLING_ROUNDS + 1):
        if done:
            expected = _independent_counts(patterns, some)
        # Near a ceiling, the mean count inside the bounds lies well below it.
        inside = np.minimum(low + expected / (1 + expected / room), high)
        some = np.where(loose, inside, some)
    counts[rows] = some
    return counts


def _independent_counts(patterns: Array, counts: Array) -> Array:
    sizes, seen = (counts[:, None] @ patterns)[:, 0] + 0.1, counts.sum(axis=1) + 0.2
    hidden = _independent_hidden(sizes, seen)
    log_odds = np.log(sizes / ((seen + hidden)[:, None] - sizes))
    return hidden[:, None] * np.exp(np.minimum(patterns @ log_odds[..., None], 200)[..., 0])


def _independent_hidden(sizes: Array, seen: Array) -> Array:
    """Solve hidden / total = the product of (1 - size / total), with half a person more overlap."""
    low, high = np.log(_LEAST_HIDDEN), np.log(_MOST_HIDDEN_FOR_EACH_SEEN * (seen + 1))
    spare = np.maximum(sizes.sum(axis=1) - seen, 0) + 0.5
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        total = seen + np.exp(middle)
        shares = sizes / total[:, None]
        expected = total * (shares.sum(axis=1) - 1 + np.prod(1 - shares, axis=1))
        is_low = expected > spare
        low, high = np.where(is_low, middle, low), np.where(is_low, high, middle)
    return np.exp((low + high) / 2)


def _versions(counts: Array, lower: Array, upper: Array) -> Array:
    """Stack the guessed counts, how far each may lie below and above, and 1 for an open cell."""
    above = np.minimum(upper - counts, 10 * counts)
    return np.stack([counts, counts - lower, above, np.isinf(upper)])


def _tally(patterns: Array, versions: Array) -> _Tallies:
    n, _, n_lists = patterns.shape
    times = (patterns @ np.ones(n_lists)).astype(int)
    across = np.swapaxes(patterns, 1, 2)
    places = (np.arange(n)[:, None] * (n_lists + 1) + times).ravel()
    by_number = np.array(
        [np.bincount(places, each.ravel(), n * (n_lists + 1)) for each in versions]
    )
    by_number = by_number.reshape(4, n, -1)
    bins = np.searchsorted(_TIMES, np.arange(n_lists + 1), "right") - 1

    masks = [times > 0, *(times == number for number in (1, 2, 3, 4, n_lists - 1))]
    is_used = versions.any(axis=(1, 2))
    of_lists, overlaps = np.zeros((4, n, len(masks), n_lists)), np.zeros((3, n, n_lists, n_lists))
    for index in np.flatnonzero(is_used):
        of_lists[index] = (np.stack(masks, axis=1) * versions[index, :, None]) @ patterns
        if index < len(overlaps):
            overlaps[index] = across @ (patterns * versions[index, ..., None])

    table, cell = np.nonzero(times == 2)
    first, second = np.nonzero(patterns[table, cell])[1].reshape(-1, 2).T
    doubles = np.zeros((4, n, n_lists, n_lists))
    doubles[:, table, first, second] = doubles[:, table, second, first] = versions[:, table, cell]
    apart = 1 - np.eye(n_lists)
    return _Tallies(
        times=by_number @ (bins[:, None] == np.arange(len(_TIMES))),
        on_all=by_number[..., -2:],
        sizes=of_lists[:, :, 0],
        by_times=of_lists[:, :, 1:],
        doubles=doubles,
        overlaps=overlaps * apart,
        triples=across @ (patterns * (versions[0] * (times == 3))[..., None]) * apart,
    )


class _Guesses(NamedTuple):
    """Classical estimates of the hidden count, and what they lead one to expect."""

    seen: Array
    independent: Array
    chao: Array
    hidden: Array  # between those two
    overlaps: Array  # of each pair, if lists are independent
    doubles: Array  # of each pair, from the singles, if lists are independent
    triples: Array  # of each pair, from the singles and doubles, if only pairs interact

    @classmethod
    def of(cls, tallies: _Tallies) -> "_Guesses":
        seen, sizes = tallies.times[0].sum(axis=1), tallies.sizes[0]
        singles, doubles = tallies.by_times[0, :, 0] + 0.5, tallies.doubles[0]
        apart = 1 - np.eye(sizes.shape[1])
        products = singles[:, :, None] * singles[:, None] * apart
        independent = _independent_hidden(sizes, seen)
        chao = products.sum(axis=(1, 2)) / (doubles.sum(axis=(1, 2)) + 2)
        chao = np.minimum(chao, _MOST_HIDDEN_FOR_EACH_SEEN * seen)
        hidden = np.sqrt((independent + 1) * (chao + 1))
        overlaps = sizes[:, :, None] * sizes[:, None] * apart / (seen + independent)[:, None, None]
        paths = (doubles / singles[:, None]) @ doubles
        triples = hidden[:, None, None] * paths * doubles / (products + 1 - apart)
        return cls(
            seen, independent, chao, hidden, overlaps, products / hidden[:, None, None], triples
        )


def _log_ratio(count: Array, other: Array) -> Array:
    return np.log((count + 0.5) / (other + 0.5))


def _surprise(count: Array, expected: Array) -> Array:
    """Return a Poisson residual in standard deviations, on a scale that tames large ones."""
    return np.arcsinh(2 * (np.sqrt(count + 0.375) - np.sqrt(expected + 0.375)))


def _doubt(versions: Array) -> list[Array]:
    """Say how far a sum may lie below and above its guess, and whether it has no upper bound."""
    count, below, above, *open_cells = versions
    reach = [np.sqrt(below / (count + 0.5)), np.sqrt(above / (count + above + 0.5))]
    return reach + [np.minimum(each, 2) for each in open_cells]


def _columns(columns: list[Array]) -> Array:
    return np.stack(np.broadcast_arrays(*columns), axis=-1, dtype=np.float32)


def _nodes(tallies: _Tallies, guesses: _Guesses) -> Array:
    sizes, seen = tallies.sizes[0], guesses.seen[:, None]
    singles, doubles, triples, *others = np.swapaxes(tallies.by_times[0], 0, 1)
    shared, overlaps = np.maximum(sizes - singles, 0), tallies.overlaps[0].sum(axis=2)
    elsewhere = np.maximum(seen - sizes, 0)
    return _columns(
        [
            np.log(sizes + 0.5),
            sizes / seen,
            _log_ratio(sizes, elsewhere),
            *(_log_ratio(each, sizes) for each in (singles, doubles, triples, *others, overlaps)),
            *(1 / np.sqrt(each + 1) for each in (singles, shared)),
            # Petersen's estimate from this list and all the others as one.
            np.log((singles + 0.5) * (elsewhere + 0.5) / (shared + 1) / guesses.hidden[:, None]),
            _log_ratio(overlaps, guesses.overlaps.sum(axis=2)),
            _surprise(overlaps, guesses.overlaps.sum(axis=2)),
            _log_ratio(doubles, guesses.doubles.sum(axis=2)),
            _log_ratio(2 * triples, guesses.triples.sum(axis=2)),
            *_doubt(tallies.sizes),
            *_doubt(tallies.by_times[:, :, 0]),
        ]
    )


def _edges(tallies: _Tallies, guesses: _Guesses) -> Array:
    overlaps, doubles, sizes = tallies.overlaps[0], tallies.doubles[0], tallies.sizes[0]
    return _columns(
        [
            1 / np.sqrt(overlaps + 1),
            1 / np.sqrt(doubles + 1),
            np.log(overlaps + 0.5),
            _log_ratio(overlaps, np.maximum(sizes[:, :, None] - overlaps, 0)),
            _log_ratio(overlaps, guesses.overlaps),
            _surprise(overlaps, guesses.overlaps),
            _log_ratio(doubles, overlaps),
            _log_ratio(doubles, guesses.doubles),
            _log_ratio(tallies.triples, overlaps),
            _log_ratio(tallies.triples, guesses.triples),
            *_doubt(tallies.overlaps),
            *_doubt(tallies.doubles),
        ]
    )


def _values(tallies: _Tallies, guesses: _Guesses, width: Array) -> Array:
    seen, times, sizes = guesses.seen, tallies.times[0], tallies.sizes[0]
    n_lists, captures = sizes.shape[1], sizes.sum(axis=1)
    pairs = tallies.overlaps[0].sum(axis=(1, 2)) / 2
    # The people on j lists under independence: the coefficient of x^j in the product of
    # (1 - p + p x). How the observed numbers bend away from them shows unequal ease.
    total = seen + guesses.independent
    expected = np.zeros((len(seen), 7))
    expected[:, 0] = total
    for share in (sizes / total[:, None]).T[..., None]:
        joining = share * expected
        expected -= joining
        expected[:, 1:] += joining[:, :-1]
    residuals = _surprise(tallies.overlaps[0], guesses.overlaps)
    largest = np.sort(np.hstack([sizes, np.zeros((len(seen), 2))]), axis=1)[:, -4:]
    totals = tallies.times.sum(axis=2)
    return _columns(
        [
            *(np.full(len(seen), n_lists == number) for number in (2, 3, 4, 5)),
            np.log(seen),
            1 / np.sqrt(seen + 1),
            1 / np.sqrt(np.maximum(seen - times[:, 0], 0) + 1),
            *_log_ratio(times, seen[:, None]).T[:4],
            *np.sqrt(times / seen[:, None]).T,
            *_log_ratio(tallies.on_all[0], seen[:, None]).T,
            *_log_ratio(times[:, :6], expected[:, 1:]).T,
            *_surprise(times[:, :4], expected[:, 1:5]).T,
            *(largest / seen[:, None]).T,
            np.log(captures / seen),
            np.log((sizes**2).sum(axis=1) / captures**2),
            np.log(sizes + 0.5).std(axis=1),
            np.log(guesses.hidden),
            np.log(guesses.hidden / seen),
            _log_ratio(guesses.chao, guesses.independent),
            _log_ratio(pairs, guesses.overlaps.sum(axis=(1, 2)) / 2),
            _log_ratio(times[:, 2], guesses.triples.sum(axis=(1, 2)) / 6),
            np.sqrt((residuals**2).sum(axis=(1, 2)) / (n_lists * (n_lists - 1))),
            width > 0,
            np.log1p(totals[1]),
            np.log1p(totals[2]),
            (totals[1] + 0.5) / (width + 1),
            *_doubt(totals),
            *(each for number in range(3) for each in _doubt(tallies.times[..., number])),
        ]
    )
