"""Patterns of 32 to 40 lists, which overflow 32 bits, in every layout."""

import numpy as np
import pytest

from darkfigure import DarkfigureError, mse


def people(n_lists):
    rng = np.random.default_rng(n_lists)
    flags = np.vstack([np.eye(n_lists, dtype=int), rng.random((150, n_lists)) < 0.08])
    return flags[flags.any(axis=1)], [f"list_{k:02}" for k in range(n_lists)]


def spelled(layout, flags, names):
    patterns, counts = np.unique(flags, axis=0, return_counts=True)
    cells, header = list(zip(patterns, counts, strict=True)), ",".join(names)

    def commas(row):
        return ",".join(map(str, row))

    def groups(row):
        return "&".join(np.compress(row, names))

    lines = {
        "counts": [f"{header},count", *(f"{commas(row)},{n}" for row, n in cells)],
        "people": [f"id,{header}", *(f"p{i},{commas(row)}" for i, row in enumerate(flags))],
        "with times seen": [f"{header},n", *(f"{commas(row)},{row.sum()}" for row in flags)],
        "histories": ["ch,count", *(f"{commas(row).replace(',', '')},{n}" for row, n in cells)],
        "groups": ["group,count", *(f"{groups(row)},{n}" for row, n in cells)],
        "sightings": ["id,source", *(f"p{i},{names[k]}" for i, k in np.argwhere(flags))],
    }
    return "|".join(lines[layout])


@pytest.mark.parametrize("n_lists", [32, 40])
@pytest.mark.parametrize(
    "layout", ["counts", "people", "with times seen", "histories", "groups", "sightings"]
)
def test_every_layout_keeps_the_last_lists(read, layout, n_lists):
    flags, names = people(n_lists)
    table = read(spelled(layout, flags, names))
    assert table == mse.Table(table.lists, flags, np.ones(len(flags)))


def test_strata_and_merging_keep_them_too():
    flags, names = people(40)
    columns = dict(zip(names, flags.T, strict=True))
    north = np.arange(len(flags)) % 2 == 0
    strata = mse.read_strata(columns | {"area": np.where(north, "north", "south")}, by="area")
    assert next(iter(strata.values())) == mse.Table(names, flags[north], np.ones(north.sum()))
    merged = mse.read_table(columns, merge="last=list_38+list_39")
    assert (merged.lower @ merged.patterns)[-1] == flags[:, 38:].any(axis=1).sum()


@pytest.mark.parametrize("method", ["auto", "mle", "independence", "stepwise", "mth", "average"])
def test_a_method_that_needs_every_cell_refuses_before_it_allocates_them(method):
    flags, names = people(40)
    with pytest.raises(DarkfigureError, match="40 lists"):
        mse.estimate(mse.Table(names, flags, np.ones(len(flags))), method)
