"""A config as data: read, overridden by dotted keys, and written back with its defaults."""

import json
import os
from collections.abc import Mapping
from dataclasses import replace
from functools import reduce
from pathlib import Path
from typing import Any

import ecc
from crossbar.devices.models import is_device
from sim.campaign.sweep import assigned
from sim.errors import InputError
from sim.experiments import Experiment
from sim.files.yaml import Document, read_document
from sim.plugins import adopt

ConfigSource = str | os.PathLike[str] | Mapping[str, Any] | Document


def as_document(source: ConfigSource, overrides: Mapping[str, Any] | None = None) -> Document:
    """Read a config from a file or a mapping, and set `overrides` in it by dotted key.

    A key that is overridden is no longer swept.
    """
    if isinstance(source, Mapping):
        document = Document(_as_json(source))
    else:
        document = source if isinstance(source, Document) else read_document(Path(source))
    data = document.data
    if isinstance(data.get("sweep"), dict):
        data = data | {"sweep": _flattened(data["sweep"])}
    for key, value in _as_json(overrides or {}).items():
        try:
            data = _overridden(data, key, value)
        except ValueError as error:
            raise InputError(f"--set {key}: {error}") from error
    return replace(document, data=data, overridden=(*document.overridden, *(overrides or ())))


def _as_json(mapping: Mapping[str, Any]) -> dict[str, Any]:
    def plain(value: Any) -> Any:
        if hasattr(value, "model_dump"):
            return value.model_dump(exclude_unset=True)
        if isinstance(value, os.PathLike):
            return os.fspath(value)
        if isinstance(value, range):
            return list(value)
        if hasattr(value, "tolist"):
            return value.tolist()
        if callable(value) or is_device(value) or isinstance(value, ecc.Code | ecc.Family):
            return adopt(value)
        if isinstance(value, ecc.Decoder):
            raise InputError("a config takes a decoder's class, since it builds one for each code")
        raise InputError(f"a config cannot hold a {type(value).__name__}")

    data: dict[str, Any] = json.loads(json.dumps(dict(mapping), default=plain))
    return data


def _flattened(sweep: dict[str, Any]) -> dict[str, Any]:
    """Return `sweep` with dotted keys: `outlier: {ratio: [...]}` becomes `outlier.ratio: [...]`."""
    flat: dict[str, Any] = {}
    for key, value in sweep.items():
        if isinstance(value, dict) and value and not value.keys() & {"from", "to", "points"}:
            flat |= {f"{key}.{name}": item for name, item in _flattened(value).items()}
        else:
            flat[key] = value
    return flat


def _overridden(data: dict[str, Any], key: str, value: Any) -> dict[str, Any]:
    sweep = data.get("sweep") if isinstance(data.get("sweep"), dict) else None
    if key.startswith("sweep."):
        name, _, part = key.removeprefix("sweep.").rpartition(".")
        if sweep and isinstance(sweep.get(name), dict):
            return data | {"sweep": sweep | {name: sweep[name] | {part: value}}}
        return data | {"sweep": (sweep or {}) | {key.removeprefix("sweep."): value}}

    def without_key(section: dict[str, Any]) -> dict[str, Any]:
        return {
            name: item for name, item in section.items() if not f"{name}.".startswith(f"{key}.")
        }

    def in_case(case: Any) -> Any:
        if not isinstance(case, dict):
            return case
        for name in case:  # A case that sets a whole section would otherwise undo the override.
            if key.startswith(f"{name}."):
                case = case | {name: assigned(case[name], key.removeprefix(f"{name}."), value)}
        return without_key(case)

    if sweep:
        swept = {
            name: [in_case({name: item})[name] for item in values]
            if isinstance(values, list)
            else values
            for name, values in without_key(sweep).items()
        }
        data = data | {"sweep": swept}
    if isinstance(data.get("cases"), list):
        data = data | {"cases": [in_case(case) for case in data["cases"]]}
    changed: dict[str, Any] = assigned(data, key, value)
    return changed


def with_defaults(given: dict[str, Any], points: list[Experiment]) -> dict[str, Any]:
    """The config, with the defaults filled in that all its points share."""
    shared = reduce(_common, (p.model_dump(mode="json", exclude_none=True) for p in points))
    return {"experiment": shared["experiment"]} | _merged(shared, given)


def _common(first: dict[str, Any], second: dict[str, Any]) -> dict[str, Any]:
    common = {}
    for key, value in first.items():
        if isinstance(value, dict) and isinstance(second.get(key), dict):
            common[key] = _common(value, second[key])
        elif value == second.get(key):
            common[key] = value
    return common


def _merged(defaults: dict[str, Any], given: dict[str, Any]) -> dict[str, Any]:
    """`given` merged over `defaults`. Of equal values the validated one stays: 100000, not 1e5."""
    merged = dict(defaults)
    for key, value in given.items():
        if isinstance(value, dict) and isinstance(defaults.get(key), dict):
            merged[key] = _merged(defaults[key], value)
        elif value != defaults.get(key) or key not in defaults:
            merged[key] = value
    return merged
