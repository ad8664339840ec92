"""Turn a failed validation of a config into one error, with the file and the line of each key."""

from collections.abc import Callable, Sequence
from typing import Any

from pydantic import BaseModel, ValidationError

from crossbar.problems import MOST_REPORTED, SettingError, models_in, problems_of
from crossbar.problems import KeyPath as KeyPath
from sim.errors import InputError, advise
from sim.files.yaml import Document

#: Gives the file and the line that a key came from.
Locator = Callable[[KeyPath], str]


def explain(
    error: ValidationError | SettingError,
    model: type[BaseModel],
    data: Any,
    locate: Locator,
    other_keys: Sequence[str] = (),
) -> InputError:
    """Return an `InputError` that lists the problems found in validating `data` against `model`.

    `locate` gives a key's file and line. `other_keys` are also allowed at the top level, and were
    taken out before validation.
    """
    if isinstance(error, SettingError):
        problems = {tuple(error.key.split(".")): error.problem}
    else:
        problems = problems_of(error, model, data, other_keys)
    lines = [
        ": ".join(filter(None, [locate(path), ".".join(path), problem]))
        for path, problem in problems.items()
    ]
    return InputError("\n".join(lines[:MOST_REPORTED]))


def advise_on_blanks(document: Document, model: type[BaseModel]) -> None:
    """Warn of a section's key with nothing after it, which YAML reads as null and so as "off"."""
    for *parents, key in sorted(document.blanks):
        field = model.model_fields.get(key)
        is_at_the_top = not parents or (parents[0] == "cases" and len(parents) == 2)
        is_overridden = any(name.partition(".")[0] == key for name in document.overridden)
        if is_at_the_top and field and any(models_in(field.annotation)) and not is_overridden:
            remedy = "Indent its keys below it"
            if field.default is None:
                remedy = f"For its defaults, write `{key}: {{}}`"
            advise(
                f"{document.where((*parents, key))}: nothing follows {key}, so the run has no "
                f"{key}. {remedy}, or write null if you mean none."
            )
