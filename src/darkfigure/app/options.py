"""The options of an analysis of lists, as fields in plain words."""

from darkfigure.app.controls import Field, Form

__all__ = ["ADJUSTING", "ALL", "METHODS", "READING"]

METHODS = {
    "robust": "Robust: allows for many kinds of dependence",
    "auto": "Main model: pairs of lists may be related",
    "average": "Main model, averaged over which pairs are related",
    "mle": "Main model by maximum likelihood",
    "stepwise": "Pairs of lists chosen stepwise",
    "search": "The best of all log-linear models",
    "ssvs": "Stochastic search over interactions",
    "graphical": "Average of graphical models",
    "latent-class": "Latent classes of people",
    "independence": "Independent lists",
    "petersen": "Petersen's formula, for two lists",
    "chao": "Chao's lower bound",
    "zelterman": "Zelterman's formula",
    "sample-coverage": "Sample coverage",
    "huggins": "Huggins's regression on covariates",
    "m0": "M0: everybody and every list alike",
    "mt": "Mt: the lists differ",
    "mh": "Mh: people differ",
    "mth": "Mth: people and lists differ",
    "exact": "Main model, with no neural network",
    "npe": "Main model, from the network's draws alone",
    "nbe": "Main model, from the network's quantiles alone",
}

_DETECTED = {"": "Detect it"}
_LAYOUTS = {
    "counts": "A column for each list, and a count",
    "people": "A row for each person",
    "groups": "A row for each group, such as A&B",
    "inclusive": "Groups that include those on further lists",
    "histories": "Histories, such as 0110",
    "transposed": "A row for each list, and a row of counts",
    "long": "A row for each sighting",
    "ids": "The IDs on each list",
    "hub": "The Hidden Harms Hub's template",
    "rows": "A row for each list, and a column for each person",
    "sizes": "The sizes of two lists, and their overlap",
    "exclusive": "On the first list only, the second only, and both",
    "rounds": "Rounds of a survey that hands out tokens",
    "times-seen": "One register, with the times that each person was seen",
}

READING = Form(
    "reading_options",
    Field(
        "censored", "Range of a hidden count", "What a mark such as * stands for: 1-4, or unknown."
    ),
    Field("rounded", "Counts are rounded to", "5, 10, or midpoint6."),
    Field("marks", "Meaning of each mark", "One a line, such as x=unknown or NA=0.", "lines"),
    Field("omit", "Lists to leave out", "Their names, with commas between."),
    Field("merge", "Lists to treat as one", "One a line, such as police=PF+NCA.", "lines"),
    Field("totals", "Rows that are totals", "Such as All, or none."),
    Field("sheet", "Sheet", "Its name, or its number from 1."),
    Field("layout", "Layout", kind="select", choices=_DETECTED | _LAYOUTS),
    Field("lists", "The lists", "Their columns, or names for lists that have none."),
    Field("count", "Column of counts", "Or two bounds, as low..high."),
    Field("id", "Column of IDs", "Or several that identify a person together."),
    Field(
        "imputations", "Column of imputations", "If the file holds the same people several times."
    ),
    Field("separator", "Character between columns", "Such as ; or tab."),
    Field(
        "decimal", "Decimal mark", kind="select", choices=_DETECTED | {".": "Point", ",": "Comma"}
    ),
    Field(
        "date_order",
        "Order of dates",
        kind="select",
        choices=_DETECTED | {"dmy": "Day first", "mdy": "Month first", "ymd": "Year first"},
    ),
    Field("encoding", "Encoding", "Such as cp1252, if accents look wrong."),
)

ADJUSTING = Form(
    "adjust",
    Field(
        "by",
        "Split by",
        "Groups that are easier or harder to find bias an estimate that ignores them.",
        "columns",
    ),
    Field(
        "groups",
        "What to do with those columns",
        kind="radio",
        choices={
            "apart": "Estimate each group (stratum) alone, and add them up",
            "pooled": "Let small groups borrow from the rest, and add them up",
            "joint": "Fit one model, with the columns as covariates",
        },
        default="apart",
    ),
    Field("bands", "Bands", "To group numbers or dates: age=15,30,45 or date=month.", "lines"),
    Field("not_covered", "Groups not covered", "By a list, such as shelter=south.", "lines"),
    Field(
        "missing",
        "Blank values",
        kind="select",
        choices={
            "": "Fill in, where it matters",
            "impute": "Always fill in (impute)",
            "stratum": "Keep as a group",
        },
    ),
    Field("missed_matches", "Matches missed", "The share that linking missed: 5%, or 2-8%."),
    Field("false_matches", "Matches that are false", "A share or a range, likewise."),
    Field(
        "method",
        "Method",
        kind="select",
        choices={"": "Robust, and main model"} | METHODS,
    ),
    Field("pairs", "Pairs of related lists", "For the main model: A:B,A:C, or none. Usually all."),
    Field("interaction_sd", "Strength of relations", "For the main model. By default 4.", "number"),
    Field("level", "Level of the intervals", "By default 0.95.", "number"),
    Field("seed", "Seed", "Of the random numbers. By default 0.", "whole"),
)

ALL = Form(
    "lists",
    *READING.fields.values(),
    *ADJUSTING.fields.values(),
    Field("covariates", "Fit one model"),
    Field("pool", "Let small groups borrow"),
    Field("roles", "The role above a column"),
)
"""For wording messages, which may name the field of either form."""
