"""The JSON Schema of a config, and the config reference. Both come from the settings models."""

import json
import types
from typing import Annotated, Any, Literal, Union, get_args, get_origin

from pydantic import BaseModel
from pydantic.fields import FieldInfo
from pydantic.json_schema import models_json_schema

from crossbar.settings import models_in
from sim.campaign.sweep import Range
from sim.experiments import EXPERIMENTS, Experiment
from sim.files.source import FileSource
from sim.plugins import PartName
from sim.recommendation import QUESTIONS, Recommend

_ROOTS: dict[str, type[BaseModel]] = {**EXPERIMENTS, "recommend": Recommend}
_SWEEP = "Dotted keys, each with a list of values or a range. Every combination is a point."
_CASES = (
    "A list of {dotted key: value} mappings, for keys that change together. "
    "A value that is a section replaces the whole section."
)
_LIMITS = {"ge": "≥", "gt": ">", "le": "≤", "lt": "<"}


def json_schema() -> dict[str, Any]:
    """The JSON Schema of a config, for any experiment or for `recommend`."""
    roots = list(dict.fromkeys([*_ROOTS.values(), *QUESTIONS.values()]))
    models: list[type[BaseModel]] = [*roots, Range]
    references, schema = models_json_schema([(model, "validation") for model in models])
    values = {"anyOf": [{"type": "array", "minItems": 1}, references[Range, "validation"]]}
    for model in EXPERIMENTS.values():
        schema["$defs"][model.__name__]["properties"] |= {
            "sweep": {"description": _SWEEP, "type": "object", "additionalProperties": values},
            "cases": {"description": _CASES, "type": "array", "items": {"type": "object"}},
        }
    return {
        "$schema": "https://json-schema.org/draft/2020-12/schema",
        "title": "A crossbar-ecc config",
        "anyOf": [references[model, "validation"] for model in roots],
        **schema,
    }


def reference() -> str:
    """The config reference in Markdown, which is docs/reference/config.md."""
    sections: dict[type[BaseModel], str] = {model: name for name, model in _ROOTS.items()}
    pending = list(sections)
    for model in pending:
        for name, field in model.model_fields.items():
            for inner in models_in(field.annotation):
                if inner not in sections and inner is not FileSource:
                    sections[inner] = inner.model_config.get("title") or _free_name(
                        name, sections[model], set(sections.values())
                    )
                    pending.append(inner)
    sections |= {FileSource: "Files", Range: "Ranges"}

    shared = Experiment.model_fields
    parts = [
        "# Config reference\n\n`crossbar-ecc schema --markdown` prints this page, and "
        "`crossbar-ecc schema` the JSON Schema for editors. A key with no default may be left out, "
        "unless it is marked as required.\n\n## Every config\n\n"
        + _table(shared, sections)
        + f"| `sweep` | [ranges](#ranges) or lists | | {_SWEEP} |\n| `cases` | | | {_CASES} |\n"
    ]
    for model, title in sections.items():
        takes_files = issubclass(model, FileSource) and model is not FileSource
        inherited = (
            FileSource.model_fields if takes_files else shared if model in _ROOTS.values() else {}
        )
        fields = {name: f for name, f in model.model_fields.items() if name not in inherited}
        about = " ".join((model.__doc__ or "").split())
        if takes_files:
            about += " It also takes the keys under [Files](#files)."
        parts.append(f"## {title}\n\n{about}\n\n{_table(fields, sections)}")
    return "\n".join(parts)


def _free_name(name: str, parent: str, taken: set[str]) -> str:
    """A section's title: its key, with its parent's title added if the key is already taken."""
    return f"{name} as in {parent}" if name in taken else name


def _table(fields: dict[str, FieldInfo], sections: dict[type[BaseModel], str]) -> str:
    lines = ["| Key | Values | Default | Meaning |", "|---|---|---|---|"]
    for name, field in fields.items():
        limits = [
            f"{sign} {getattr(rule, attribute):g}"
            for rule in field.metadata
            for attribute, sign in _LIMITS.items()
            if hasattr(rule, attribute)
        ]
        values = ", ".join([*_choices(field, sections), *limits])
        default = "required" if field.is_required() else _default(field.default)
        meaning = " ".join((field.description or "").split())
        cells = (f"`{field.alias or name}`", values, default, meaning)
        lines.append("| " + " | ".join(cell.replace("|", "\\|") for cell in cells) + " |")
    return "\n".join(lines) + "\n"


def _choices(field: FieldInfo, sections: dict[type[BaseModel], str]) -> list[str]:
    for rule in field.metadata:
        if isinstance(rule, PartName):
            return [*(f"`{name}`" for name in rule.choices), "[`module:Name`](../how-to/parts.md)"]
    return [_values(field.annotation, sections)]


def _default(value: Any) -> str:
    if isinstance(value, BaseModel):
        value = value.model_dump(exclude_defaults=True, exclude_none=True)
    return "" if value in (None, {}, ()) else f"`{json.dumps(value).replace(chr(34), '')}`"


def _values(annotation: Any, sections: dict[type[BaseModel], str]) -> str:
    origin = get_origin(annotation)
    arguments = get_args(annotation)
    if model := next(models_in(annotation), None):
        return f"[{sections[model]}](#{sections[model].lower().replace(' ', '-')})"
    if origin is Literal:
        return ", ".join(f"`{json.dumps(choice).strip(chr(34))}`" for choice in arguments)
    if origin in (Union, types.UnionType):
        return " or ".join(_values(part, sections) for part in arguments if part is not type(None))
    if origin is Annotated:
        return _values(arguments[0], sections)
    names = {int: "whole number", float: "number", bool: "true or false", str: "text"}
    return "mapping" if origin is dict else names.get(annotation, "list")
