"""Turn pydantic's validation errors into messages with the key, the problem and what to write."""

import difflib
import re
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, get_args

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from crossbar.spelling import meant

KeyPath = tuple[str, ...]
MOST_REPORTED = 8
_WITH_A_UNIT = re.compile(r"\s*([-+]?\d*\.?\d+(?:e[-+]?\d+)?)\s*(%|[^\W\d_][^\W_]*)\s*", re.I)
_ON = ("true", "yes", "on")
_OFF = ("false", "no", "off", "none")


class SettingError(ValueError):
    """A setting whose value conflicts with other settings, or with a file.

    - `key`: the setting, such as `wires.row_ohm`.
    - `problem`: what is wrong with it.
    """

    def __init__(self, key: str, problem: str) -> None:
        super().__init__(key, problem)
        self.key = key
        self.problem = problem

    def __str__(self) -> str:
        return f"{self.key}: {self.problem}"


class InvalidSettings(ValidationError):
    """pydantic's `ValidationError`, with the same `errors()`, but a message in plain words."""

    message = ""

    @classmethod
    def of(cls, error: ValidationError, problems: dict[KeyPath, str]) -> InvalidSettings:
        lines = [": ".join(filter(None, [".".join(at), text])) for at, text in problems.items()]
        details: Any = error.errors()
        worded: InvalidSettings = cls.from_exception_data(error.title, details)
        worded.message = "\n".join(lines[:MOST_REPORTED])
        return worded

    def __str__(self) -> str:
        return self.message

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.message!r})"

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self).from_exception_data, (self.title, self.errors()), vars(self)


def suggestion(word: str, choices: Iterable[str]) -> str:
    """The choice that was plainly meant, or else all the choices."""
    names = list(dict.fromkeys(choices))
    name = meant(str(word), names)
    return f"Did you mean {name!r}?" if name else f"Choose from: {', '.join(names)}."


def models_in(annotation: Any) -> Iterator[type[BaseModel]]:
    """The settings models inside a field's type."""
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation
    for argument in get_args(annotation):
        yield from models_in(argument)


def problems_of(
    error: ValidationError,
    model: type[BaseModel],
    data: Any,
    other_keys: Sequence[str] = (),
    section: str | None = None,
) -> dict[KeyPath, str]:
    """Each problem of a failed validation of `data`, under the keys that lead to it.

    `other_keys` are also allowed at the top, and were taken out before validation. With `section`,
    it was only that field of `model` that was validated.
    """
    problems: dict[KeyPath, str] = {}
    for details in error.errors():
        if section:
            details["loc"] = (section, *details["loc"])
        path = _key_path({section: data} if section else data, details["loc"])
        problem = _problem(details, model, path, other_keys)
        cause = details.get("ctx", {}).get("error")
        if isinstance(cause, SettingError):
            path = (*path, *cause.key.split("."))
            problem = cause.problem
        problems.setdefault(path, problem)  # A union reports once for each of its members.
    return problems


def _key_path(data: Any, location: Sequence[str | int]) -> KeyPath:
    """The keys as the user wrote them, without the indices and type names that pydantic adds."""
    path = []
    for part in location:
        if isinstance(data, dict) and isinstance(part, str):
            data = data.get(part)
        elif isinstance(data, list | tuple) and isinstance(part, int) and part < len(data):
            data = data[part]
        else:
            continue
        path.append(str(part))
    return tuple(path)


def _problem(
    details: ErrorDetails, root: type[BaseModel], path: KeyPath, other_keys: Sequence[str]
) -> str:
    kind = details["type"]
    given = details["input"]
    context = details.get("ctx", {})
    shown = repr(given)[:60]
    key = ".".join(path)
    model = root
    for parent in path[:-1]:
        if parent in model.model_fields:
            model = next(models_in(model.model_fields[parent].annotation), model)
    if kind == "extra_forbidden":
        return _unknown(str(details["loc"][-1]), model, root, other_keys if not path[1:] else ())
    field = model.model_fields.get(path[-1]) if path else None
    is_section = (
        field and any(models_in(field.annotation)) and float not in get_args(field.annotation)
    )
    if field and is_section and field.default is None and str(given).lower() in (*_ON, *_OFF):
        if str(given).lower() in _OFF:
            return f"is a section, and no switch. To go without it, write `{key}: null`"
        return f"is a section, and no switch. For its defaults, write `{key}: {{}}`"
    if kind == "literal_error":
        choices = re.findall(r"'([^']*)'", context["expected"])
        if not choices:  # They are numbers.
            return f"{shown} is not a choice. Choose from: {context['expected']}."
        return f"{shown} is not a choice. {suggestion(str(given), choices)}"
    if kind == "missing":
        return "is missing"
    if kind == "value_error":
        return str(context["error"])
    if kind == "model_type":
        return f"should be a section of keys and values, not {shown}"
    message = details["msg"].removeprefix("Input ").partition(", unable to")[0]
    hint = _as_a_number(given, context.get("le"), field.description if field else None)
    return f"{message.partition(', got a')[0]}, not {shown}{hint}"


def _unknown(
    key: str, model: type[BaseModel], root: type[BaseModel], other_keys: Sequence[str]
) -> str:
    known = [field.alias or name for name, field in model.model_fields.items()]
    hint = suggestion(key, [*known, *other_keys])
    if "." in key and key.partition(".")[0] in known:
        section, _, rest = key.partition(".")
        return f"unknown key. A section's keys stand inside it, as in `{section}: {{{rest}: …}}`."
    if not difflib.get_close_matches(key.lower(), known, cutoff=0.85):
        homes = sorted(homes_of(key, root), key=lambda home: home.count("."))
        nearest = [f"`{home}`" for home in homes if home.count(".") == homes[0].count(".")]
        if 0 < len(nearest) <= 3:
            return f"unknown key. It belongs elsewhere: {' or '.join(nearest)}."
    option_keys = [name for name in known if name.endswith("options")]
    return f"unknown key. {hint}" + "".join(
        f" The settings of a part of your own go under `{name}`." for name in option_keys
    )


def homes_of(key: str, model: type[BaseModel]) -> Iterator[str]:
    """The dotted keys in `model` that end in `key`."""
    for name, field in model.model_fields.items():
        if name == key:
            yield name
        if inner := next(models_in(field.annotation), None):
            yield from (f"{name}.{home}" for home in homes_of(key, inner))


def _as_a_number(given: Any, most: Any, description: str | None) -> str:
    """How to write what was given, if it looks like a percentage or has a unit."""
    if most == 1 and isinstance(given, int | float) and 1 < given <= 100:
        return f". It is a share, so for {given:g}% write {given / 100:g}"
    if not isinstance(given, str):
        return ""
    if re.fullmatch(r"-?\d+,\d+", given):
        return ". Use a decimal point, and no thousands separator"
    if not (parts := _WITH_A_UNIT.fullmatch(given)):
        return ""
    if parts[2] == "%":
        return f". For {parts[1]}%, write {float(parts[1]) / 100:g}"
    meaning = " ".join((description or "").split()).rstrip(".")
    return ". Write the number with no unit" + (f". This setting is: {meaning}" if meaning else "")
