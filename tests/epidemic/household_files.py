"""Made-up files of households, in random layouts and languages, with columns that mislead."""

import numpy as np
import pandas as pd

from darkfigure import InputError
from darkfigure.epidemic.two_level.likelihood import Groups
from darkfigure.epidemic.two_level.reading import read_households

NAMES = {
    "size": ["size", "taille", "Größe", "miembros", "世帯人数", "v7", "Household size"],
    "infected": ["infected", "malades", "Fälle", "contagiados", "感染者", "q12b", "pcr"],
    "count": ["households", "n", "foyers", "Anzahl", "hogares", "世帯数", "Freq"],
    "household": ["household", "ménage", "Haushalt", "vivienda", "世帯", "hid"],
    "index": ["index", "cas_source", "Indexfall", "primario", "初発"],
}
ANSWERS = [(0, 1), ("no", "yes"), ("négatif", "positif"), ("nein", "ja"), ("陰性", "陽性"), (2, 1)]


def made_up(rng):
    """Return a data frame, the options that say how it was enrolled, and its true households."""
    n, enrolled = int(rng.choice([12, 40, 150, 600])), rng.choice([None, None, "index", "any"])
    sizes = 1 + rng.binomial(6, 0.4, n)
    index = np.minimum(rng.choice([1, 1, 1, 1, 2], n), sizes) * (enrolled == "index")
    layout = rng.choice(["counts", "wide", "households", "people"])
    if layout == "wide" or rng.random() < 0.5:
        index = np.minimum(index, 1)
    cases = index + rng.binomial(sizes - index, rng.beta(1, 2, n))
    cases = np.maximum(cases, (enrolled == "any") | (np.arange(n) == 0))
    truth = Groups.of_cells(sizes, index, cases, np.ones(n, int))
    homes = pd.DataFrame({"size": sizes, "infected": cases})
    if index.max() > 1:
        homes["index"] = index
    writers = {"counts": _counts, "wide": _wide, "households": _households, "people": _people}
    frame = writers[layout](rng, homes)
    if layout != "wide":
        frame = frame[rng.permutation(frame.columns)]
        frame = frame.rename(columns={role: rng.choice(names) for role, names in NAMES.items()})
    return frame, {"enrolled": enrolled}, truth


def verdict(source, options, truth, depth=0):
    """Return read, asked (some choice gives the truth), stuck or misread."""
    try:
        found = read_households(source, options).groups
    except InputError as error:
        answers = (
            verdict(source, options | each.keywords, truth, depth + 1) for each in error.choices
        )
        return "asked" if depth < 3 and any(x in ("read", "asked") for x in answers) else "stuck"
    return "read" if np.array_equal(found.cells(), truth.cells()) else "misread"


def _decoys(rng, frame, makers):
    chosen = rng.permutation(list(makers))[: rng.integers(3)]
    return frame.assign(**{name: makers[name](len(frame)) for name in chosen})


def _counts(rng, homes):
    frame = homes.value_counts().rename("count").reset_index()
    frame = frame.sort_values(list(homes)) if rng.random() < 0.7 else frame
    makers = {
        "part": lambda n: (100 * frame["count"] / len(homes)).round(1),
        "année": lambda n: np.full(n, 2021),
        "ligne": lambda n: np.arange(n) + 1,
    }
    return _decoys(rng, frame, makers)


def _wide(rng, homes):
    table = pd.crosstab(homes["infected"], homes["size"]).astype(object)
    table = table.mask(
        table.index.values[:, None] > table.columns.values, rng.choice(["", "-", "0"])
    )
    table = table.T if rng.random() < 0.5 else table
    table.columns = list(map(rng.choice(["{}", "k{}", "{} pers."]).format, table.columns))
    return table.rename_axis(rng.choice(["cas", "Personen", "数"])).reset_index()


def _households(rng, homes):
    makers = {
        "household": lambda n: rng.permutation(n) + 101,
        "Alter": lambda n: rng.integers(20, 90, n),
        "barrio": lambda n: rng.choice(["Norte", "Sur", "Este"], n),
        "enfants": lambda n: rng.binomial(homes["size"] - 1, 0.4),
        "revenu": lambda n: rng.lognormal(10, 1, n).round(2),
    }
    return _decoys(rng, homes, makers)


def _people(rng, homes):
    people = homes.loc[homes.index.repeat(homes["size"])]
    member, answers = people.groupby(level=0).cumcount(), ANSWERS[rng.integers(len(ANSWERS))]
    label = rng.choice(["{}", "H{:04}", "2021{:03}"]).format
    frame = pd.DataFrame(
        {
            "household": [label(number + 1) for number in people.index],
            "infected": np.take(answers, (member < people["infected"]) * 1),
        }
    )
    if "index" in homes:
        frame["index"] = np.take(answers, (member < people["index"]) * 1)
    makers = {
        "size": lambda n: people["size"].values,
        "edad": lambda n: rng.integers(0, 90, n),
        "sexe": lambda n: rng.choice(["H", "F"], n),
        "geimpft": lambda n: rng.integers(2, size=n),
        "rang": lambda n: member.values + 1,
        "personne": lambda n: np.arange(n) + 5001,
        "Datum": lambda n: [f"2021-03-{1 + number % 28:02}" for number in people.index],
    }
    frame = _decoys(rng, frame, makers)
    return frame.sample(frac=1, random_state=0) if rng.random() < 0.3 else frame
