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
    "transposed": "A row for each list",
    "long": "A row for each sighting",
    "ids": "The IDs on each list",
    "hub": "The Hidden Harms Hub's template",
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
        "Use those columns to",
        kind="radio",
        choices={
            "apart": "Estimate each group (stratum) alone, and add them up",
            "pooled": "Estimate each group, letting small ones borrow from the rest",
            "joint": "Fit one model, with the columns as covariates",
        },
        default="apart",
    ),
    Field("bands", "Bands", "To group numbers or dates: age=15,30,45 or date=month.", "lines"),
    Field("not_covered", "Groups that a list does not cover", "Such as shelter=south.", "lines"),
    Field(
        "missing",
        "Blank values",
        kind="select",
        choices={
            "": "Fill them in if being blank depends on the lists",
            "impute": "Always fill them in (impute)",
            "stratum": "Keep them as a group of their own",
        },
    ),
    Field("missed_matches", "Matches missed", "The share that linking missed: 5%, or 2-8%."),
    Field("false_matches", "Matches that are false", "A share or a range, likewise."),
    Field(
        "method",
        "Method",
        kind="select",
        choices={"": "Robust, with the main model beside it"} | METHODS,
    ),
    Field("level", "Level of the intervals", "By default 0.95.", "number"),
    Field("seed", "Seed", "Of the random numbers. By default 0.", "whole"),
)

ALL = Form(
    "lists",
    *READING.fields.values(),
    *ADJUSTING.fields.values(),
    Field("covariates", "Fit one model"),
    Field("pool", "Letting small ones borrow"),
    Field("roles", "The role above a column"),
)
"""For wording messages, which may name the field of either form."""
