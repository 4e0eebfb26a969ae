"""Labelled controls, and the reading of what is entered in them.

They are the browser's own, in forms, so the keyboard and screen readers know them. A form is sent
whole when it is submitted and is never redrawn, so a refusal loses nothing that was entered.
"""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from htmltools import Tag, TagAttrs, TagChild, tags

from darkfigure import InputError
from darkfigure.app.guard import MAX_UPLOAD_BYTES, TOO_LARGE

__all__ = [
    "UNBOUND",
    "Field",
    "Form",
    "button",
    "checkboxes",
    "file_drop",
    "go_to",
    "more",
    "pending",
    "select",
    "slider",
    "status",
    "submit",
]

UNBOUND: TagAttrs = {"data-shiny-no-bind-input": ""}
"""Keeps Shiny from sending a control at every keystroke."""

_FLAG = re.compile(r"(?<![\w-])--([a-z]+(?:-[a-z]+)*)(?: (\w[\w-]*))?")
_SINGULAR = {"marks": "mark", "roles": "role"}
_THOUSANDS = re.compile(r"[1-9]\d{0,2}([, ]\d{3})+")


@dataclass(frozen=True)
class Field:
    """The control for one keyword.

    `kind` is ``text``, ``lines`` (a list, one item a line), ``whole``, ``number``, ``select``,
    ``radio`` or ``columns`` (a list, from checkboxes that are drawn apart).
    """

    name: str
    label: str
    hint: str = ""
    kind: str = "text"
    choices: Mapping[str, str] = field(default_factory=dict)
    default: str = ""
    required: bool = False

    @property
    def flag(self) -> str:
        return _SINGULAR.get(self.name, self.name).replace("_", "-")

    def read(self, entered: Any) -> Any:
        """Return the keyword's value, or None if the field is empty."""
        if self.kind == "columns":
            return [str(each) for each in entered or ()] or None
        text = str(entered or "").strip()
        if not text:
            if self.required:
                raise InputError(f"--{self.flag} is needed. Fill it in.")
            return None
        if self.kind == "lines":
            return [line.strip() for line in text.splitlines() if line.strip()]
        if self.choices and text not in self.choices:
            raise InputError(f"--{self.flag} must be one of the choices shown.")
        return self._number(text) if self.kind in ("whole", "number") else text

    def write(self, value: Any) -> str:
        """Return the text for a keyword's value, such as an answer to a question gives."""
        if isinstance(value, Mapping):
            return "\n".join(f"{key}={_text(item, '-')}" for key, item in value.items())
        return _text(
            value, "\n" if self.kind == "lines" else "-" if self.name == "censored" else ","
        )

    def _number(self, text: str) -> float:
        try:
            if self.kind == "number":
                return float(text)
            return int(re.sub("[, ]", "", text) if _THOUSANDS.fullmatch(text) else text)
        except ValueError:
            wanted = "a number, such as 0.5" if self.kind == "number" else "a whole number"
            raise InputError(f"--{self.flag} must be {wanted}, but is {text!r}.") from None


class Form:
    """Fields that are sent together, as the input `name`."""

    def __init__(self, name: str, *fields: Field) -> None:
        self.name = name
        self.fields = {each.name: each for each in fields}
        self._by_flag = {each.flag: each for each in fields}

    def layout(self, *children: TagChild) -> Tag:
        return tags.form(
            *children,
            _fault(self.name),
            {"data-form": self.name, "autocomplete": "off", "novalidate": ""},
            id=f"{self.name}-form",
        )

    def controls(self, *names: str) -> Tag:
        """Lay out the named fields, or all of them."""
        shown = [self.fields[name] for name in names or self.fields]
        return tags.div(*map(self._control, shown), class_="fields")

    def read(self, entered: Mapping[str, Any]) -> dict[str, Any]:
        """Return the keywords of the fields that are filled in."""
        values = {name: each.read(entered.get(name)) for name, each in self.fields.items()}
        return {name: value for name, value in values.items() if value is not None}

    def entered_for(self, keywords: Mapping[str, Any]) -> dict[str, str]:
        """Return the text of each field that has one of these keywords."""
        fields = (each for each in self.fields.values() if each.kind != "columns")
        return {
            each.name: each.write(keywords[each.name]) for each in fields if each.name in keywords
        }

    def field_named_in(self, message: str) -> str | None:
        return next((field for _, field in self.pieces(message) if field), None)

    def pieces(self, message: str) -> Iterator[tuple[str, str | None]]:
        """Part a message, with the label and the name of a field in place of its flag."""
        start = 0
        for match in _FLAG.finditer(message):
            if found := self._by_flag.get(match[1]):
                choice = found.choices.get(match[2]) if match[2] else None
                label = f"{found.label}: {choice}" if choice else found.label
                yield message[start : match.start()], None
                yield f"\u201c{label}\u201d", found.name
                start = match.end() if choice else match.end(1)
        yield message[start:], None

    def worded(self, message: str) -> str:
        return "".join(text for text, _ in self.pieces(message))

    def _control(self, each: Field) -> Tag:
        key = f"{self.name}-{each.name}"
        hint = tags.p(each.hint, id=f"{key}-hint", class_="hint") if each.hint else None
        own: TagAttrs = {
            "id": key,
            "name": each.name,
            "aria-describedby": f"{key}-hint" if hint else None,
        }
        if each.kind == "radio":
            return _choices("radio", each.name, each.label, each.choices, [each.default], hint)
        if each.kind == "select":
            control = select(each.choices, each.default, own)
        elif each.kind == "lines":
            control = tags.textarea(own, UNBOUND, rows=2, class_="form-control", spellcheck="false")
        else:
            keys = {"whole": "numeric", "number": "decimal"}.get(each.kind)
            control = tags.input(
                own,
                UNBOUND,
                type="text",
                value=each.default,
                inputmode=keys,
                class_="form-control",
                # A browser may send what it checks to a service.
                spellcheck="false",
            )
        return tags.div(tags.label(each.label, for_=key), control, hint, class_="field")


def select(choices: Mapping[str, str], chosen: str, attributes: Mapping[str, Any]) -> Tag:
    options = (
        tags.option(label, value=value, selected=value == chosen)
        for value, label in choices.items()
    )
    return tags.select(dict(attributes), UNBOUND, *options, class_="form-select")


def checkboxes(each: Field, names: Sequence[str], chosen: Sequence[str]) -> Tag:
    hint = tags.p(each.hint, class_="hint") if each.hint else None
    return _choices("checkbox", each.name, each.label, {name: name for name in names}, chosen, hint)


def _choices(
    kind: str,
    name: str,
    legend: str,
    choices: Mapping[str, str],
    chosen: Sequence[str],
    hint: TagChild,
) -> Tag:
    boxes = (
        tags.label(
            tags.input(UNBOUND, type=kind, name=name, value=value, checked=value in chosen),
            tags.span(label),
            class_="choice",
        )
        for value, label in choices.items()
    )
    return tags.fieldset(tags.legend(legend), *boxes, hint, class_="field wide")


def slider(name: str, label: str, positions: Sequence[str], start: int) -> Tag:
    """A slider that sends the index of its position, and names each in words."""
    return tags.div(
        tags.label(label, for_=f"{name}-slider"),
        tags.input(
            UNBOUND,
            {"data-slider": name, "data-positions": "\n".join(positions)},
            {"aria-valuetext": positions[start], "autocomplete": "off"},
            id=f"{name}-slider",
            type="range",
            min=0,
            max=len(positions) - 1,
            value=start,
        ),
        tags.p(positions[start], {"aria-hidden": "true"}, class_="position"),
        class_="slider",
    )


def file_drop(name: str, label: str, *, multiple: bool = False) -> Tag:
    """A place to drop files, with a button that opens the browser's chooser."""
    return tags.div(
        {"data-form": name, "data-limit": MAX_UPLOAD_BYTES, "data-too-large": TOO_LARGE},
        tags.input(id=name, type="file", multiple=multiple, class_="visually-hidden"),
        tags.label(label, for_=name, class_="btn btn-primary"),
        tags.span(f"or drop {'them' if multiple else 'it'} here"),
        # Shiny finds this bar by its name, and shows the upload's progress in it.
        tags.div(
            tags.div(class_="progress-bar"),
            id=f"{name}_progress",
            class_="progress shiny-file-input-progress",
        ),
        _fault(name),
        class_="drop",
    )


def button(*label: TagChild, send: str, value: object = "", **attributes: Any) -> Tag:
    """A button that sends its `value` as the input `send`."""
    own: TagAttrs = {"type": "button", "data-send": send, "data-value": str(value)}
    return tags.button(*label, own, **{"class_": "btn btn-outline-primary", **attributes})


def submit(label: str, *, is_main: bool = True) -> Tag:
    return tags.button(label, type="submit", class_=_look(is_main))


def pending() -> Tag:
    """Shown beside a form's button while it has changes that the figures do not reflect."""
    return tags.span("Your changes apply once you press this button.", class_="pending")


def go_to(step: str, label: str, *, is_main: bool = True) -> Tag:
    return tags.button(label, {"data-go": step}, type="button", class_=_look(is_main))


def more(summary: str, *children: TagChild, is_open: bool = False) -> Tag:
    return tags.details(tags.summary(summary), *children, open=is_open)


def status(job: str) -> Tag:
    """The progress of a job, with its buttons to cancel and to start again."""
    small = "btn btn-sm btn-outline-primary"
    return tags.div(
        {"data-job": job, "data-state": "idle"},
        tags.span(role="status"),
        tags.progress({"aria-label": "Progress"}),
        button("Cancel", send="cancel", value=job, class_=f"{small} cancel"),
        button("Start again", send="again", value=job, class_=f"{small} again"),
        class_="status",
    )


def _look(is_main: bool) -> str:
    return "btn btn-primary" if is_main else "btn btn-outline-primary"


def _fault(form: str) -> Tag:
    return tags.p(id=f"{form}-fault", class_="fault", role="alert", hidden=True)


def _text(value: Any, between: str) -> str:
    if not isinstance(value, list | tuple):
        return "" if value is None else f"{value:.15g}" if isinstance(value, float) else str(value)
    if between == "-" and value[-1] == float("inf"):
        return f"{value[0]:.0f}+" if value[0] else "unknown"
    parts = (_text(each, between) for each in value)
    return between.join(_in_quotes(part) if between == "," else part for part in parts)


def _in_quotes(name: str) -> str:
    return '"' + name.replace('"', '""') + '"' if "," in name else name
