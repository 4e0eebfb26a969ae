"""What the name of a column, a sheet or a level suggests. It breaks ties, and decides no more."""

import re
from collections.abc import Callable

from darkfigure.files.cells import is_total, words

__all__ = [
    "bound_named",
    "is_count",
    "is_covariate",
    "is_grouping",
    "is_history",
    "is_identifier",
    "is_label",
    "is_margin",
    "is_notes_sheet",
    "is_overlap",
    "is_person",
    "is_person_id",
    "is_possible_count",
    "is_presence",
    "is_remark",
    "is_sample",
    "says_list",
]


def _named(pattern: str) -> Callable[[str], bool]:
    """A test of a name, whose words are written in lower case with a space between them."""
    return lambda name: re.fullmatch(pattern, " ".join(words(name[:200]))) is not None


_PEOPLE = (
    "(?:people|persons|individuals|cases|victims|patients|clients|records|deaths|animals|obs"
    "|observations|subjects|children|women|men|users)"
)
_PERSON = (
    "(?:person|case|patient|client|victim|subject|individual|participant|respondent|record|animal"
    "|unique|study|match|entity|link|anon|pseudo|hashed|user|child|national|nhs)"
)
_ID = "(?:id|ids|identifier|uid|uuid|pid|ident)"
_SERIAL = "(?:no|nr|num|number|code|key|ref|reference|hash)"

is_count = _named(
    rf"(?:(?:cell|observed|raw) )?(?:counts?|freq|frequency|frequencies)(?: n| of {_PEOPLE})?"
    rf"|(?:n|no|num|number|total|total number)(?: of)? {_PEOPLE}|(?:{_PERSON}|{_PEOPLE}) count"
    "|anzahl|häufigkeit|aantal|effectifs?|fréquence|frecuencia|frequenza|frequência|antal|conteo"
)
is_possible_count = _named(
    rf"n|y|totals?|number|num|cnt|size|value|values|observed|sum|{_PEOPLE}|cantidad|casos"
    r"|(?:counts?|freq|n)(?: \w+)? (?:rounded|redacted|suppressed|midpoint)(?: \d+)?"
)
is_person = _named(_PERSON)
is_person_id = _named(
    rf"(?:{_PERSON} ?)*{_ID}(?: {_SERIAL})?|(?:{_PERSON} ?)+{_SERIAL}|{_ID} {_PERSON}|pseudonym"
)
is_identifier = _named(
    rf"(?:.* )?{_ID}(?: .*)?|(?:{_PERSON} ?)*(?:{_ID}|{_SERIAL}|name)|{_PERSON}|full name"
    "|names|pseudonym|email|tag|index|row|serial|nombre|nom|naam"
)
is_covariate = _named(
    r"(?:is |has |was )?(?:sex|gender|sexo|sexe|geschlecht|geslacht|male|female|man|woman|boy|girl"
    r"|minor|child|adult|youth|young|old|elderly|juvenile|underage|age(?: \w+)*|(?:under|over) \d+"
    r"|dead|died|alive|deceased|urban|rural|foreign|foreign born|migrant|citizen|native|married"
    r"|employed|unemployed|pregnant|disabled|smoker|white|black|hispanic|indigenous|civilian"
    r"|ethnicity|race|nationality|region|district|province|county|state|country|area|site|zone"
    r"|year|yr|month|week|day|date|period|wave|quarter|stratum|strata|cohort|status|consent"
    r"|eligible|duplicate|valid|verified|confirmed|matched|included?|excluded?|treated|outcome"
    r"|suppressed|censored|redacted|rounded|percent|percentage|pct|share|proportion|degree)"
    r"(?: flag| ind| bin| binary| code| group| yn| 01| male| female| m| f)?"
)
says_list = _named(r"(?:in|on|list|source|src|seen|captured|reported|found)(?: .+)|.+ list")
is_label = _named(
    r"(?:data |list |source |capture |reporting )?(?:lists?|sources?|groups?|labels?|sets?"
    r"|combinations?|combo|patterns?|intersections?|overlaps?|cells?|membership|agency|agencies"
    r"|register|registry|dataset|database|organi[sz]ation|org|system|occasion|sample|service"
    r"|provider|variable|liste|lijst|lista|quelle|bron|fuente)"
    r"(?: names?| id| code| number| no| of lists)?"
)
is_presence = _named(
    r"(?:is )?(?:value|present|seen|captured|caught|observed|detected|listed|on list|in list"
    "|member|flag|indicator)"
)
is_remark = _named(r"(?:\w+ )?(?:notes?|remarks?|comments?|footnotes?)")
is_grouping = _named(
    r"(?:household|hh|family|event|incident|village|school|facility|postcode|zip)(?: \w+)?"
)
is_sample = _named(r"n ?[12]?|m|c|s|k|marked|tagged|caught|captured|(?:first|second)(?: \w+)?")
is_overlap = _named(r"m ?2?|n 12|r|re ?(?:captured|captures?|caught)|overlap|both|matched|matches")
is_history = _named(r"ch|(?:capture |encounter |cap )?(?:history|histories|hist)|capture pattern")
is_notes_sheet = _named(
    r"(?:\w+ )?(?:notes?|read ?me|cover|contents|metadata|info|information|about|key|legend"
    r"|code ?book|dictionary|instructions|definitions|guidance)(?: sheet| page)?"
)
_is_all = _named(r"all(?: \w+){0,2}|both(?: sexes)?|overall|persons|combined|pooled|any")
_is_lower = _named(r"(?:count |n )?(?:lower|low|lo|lb|min|minimum)(?: bound| limit| count)?")
_is_upper = _named(r"(?:count |n )?(?:upper|high|hi|ub|max|maximum)(?: bound| limit| count)?")


def is_margin(level: str) -> bool:
    """Whether the value of a covariate reads as all its other values together."""
    return is_total(level) or (_is_all(level) and "other" not in level.lower())


def bound_named(name: str) -> str | None:
    """Return ``lower`` or ``upper`` if the name is that of a bound."""
    return "lower" if _is_lower(name) else "upper" if _is_upper(name) else None
