"""Turn pydantic's errors into messages with the file, the line, the key and the right spelling."""

import re
from collections.abc import Callable, Sequence
from typing import Any

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from crossbar.settings import SettingError, models_in
from sim.errors import InputError, suggestion

KeyPath = tuple[str, ...]
#: Gives the file and the line that a key came from.
Locator = Callable[[KeyPath], str]

_MOST_REPORTED = 8


def explain(
    error: ValidationError | SettingError,
    model: type[BaseModel],
    data: Any,
    locate: Locator,
    other_keys: Sequence[str] = (),
) -> InputError:
    """The `InputError` that gives each problem of a failed validation with its place.

    `other_keys` are also allowed at the top, and were taken out before validation.
    """
    problems: dict[KeyPath, str] = {}
    if isinstance(error, SettingError):
        problems[tuple(error.key.split("."))] = error.problem
    else:
        for details in error.errors():
            path, problem = _key_path(data, details["loc"]), _problem(details, model, other_keys)
            cause = details.get("ctx", {}).get("error")
            if isinstance(cause, SettingError):
                path, problem = (*path, *cause.key.split(".")), cause.problem
            problems.setdefault(path, problem)  # A union reports once for each of its members.
    lines = [
        ": ".join(filter(None, [locate(path), ".".join(path), problem]))
        for path, problem in problems.items()
    ]
    return InputError("\n".join(lines[:_MOST_REPORTED]))


def _key_path(data: Any, location: Sequence[str | int]) -> KeyPath:
    """The keys as the user wrote them, without the indices and type names that pydantic adds."""
    path = []
    for part in location:
        if isinstance(data, dict) and isinstance(part, str):
            data = data.get(part)
        elif isinstance(data, list) and isinstance(part, int) and part < len(data):
            data = data[part]
        else:
            continue
        path.append(str(part))
    return tuple(path)


def _problem(details: ErrorDetails, model: type[BaseModel], other_keys: Sequence[str]) -> str:
    kind, given, context = details["type"], details["input"], details.get("ctx", {})
    shown = repr(given)[:60]
    if kind == "extra_forbidden":
        *parents, key = details["loc"]
        for parent in parents:
            if parent in model.model_fields:
                model = next(models_in(model.model_fields[str(parent)].annotation), model)
        known = [field.alias or name for name, field in model.model_fields.items()]
        hint = suggestion(str(key), known + ([] if parents else [*other_keys]))
        own = [name for name in known if name.endswith("options")]
        return f"unknown key. {hint}" + "".join(
            f" The settings of a part of your own go under `{name}`." for name in own
        )
    if kind == "literal_error":
        choices = re.findall(r"'([^']*)'", context["expected"])
        return f"{shown} is not a choice. {suggestion(str(given), choices)}"
    if kind == "missing":
        return "is missing"
    if kind == "value_error":
        return str(context["error"])
    if kind == "model_type":
        return f"should be a section of keys and values, not {shown}"
    message = details["msg"].removeprefix("Input ").partition(", unable to")[0]
    has_comma = isinstance(given, str) and re.fullmatch(r"-?\d+,\d+", given)
    hint = ". Use a decimal point, and no thousands separator" if has_comma else ""
    return f"{message.partition(', got a')[0]}, not {shown}{hint}"
