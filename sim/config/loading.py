"""Expand a config into its points, one for each combination of swept values, and check them."""

import json
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Any

from pydantic import ValidationError

from crossbar import SettingError
from crossbar.spelling import meant
from sim.campaign.sweep import Range, Spaced, assigned, combinations
from sim.config.documents import ConfigSource, as_document, with_defaults
from sim.config.validation import KeyPath, Locator, advise_on_blanks, explain
from sim.errors import InputError, suggestion
from sim.experiments import EXPERIMENTS, Experiment
from sim.files.origin import Origin
from sim.files.yaml import Document
from sim.plugins import UserCode

CAMPAIGN_KEYS = ("sweep", "cases")


@dataclass(frozen=True)
class Campaign:
    """A valid config, expanded into its points."""

    name: str
    #: Each point's swept values, by dotted key, and its settings.
    points: list[tuple[dict[str, Any], Experiment]]
    #: The config with its defaults filled in and its paths absolute. It runs as it is.
    resolved: dict[str, Any]


def load_campaign(source: ConfigSource, overrides: Mapping[str, Any] | None = None) -> Campaign:
    """Read a config, expand its sweep, and check every point. A bad one is an `InputError`.

    >>> config = {"experiment": "code_comparison", "sweep": {"code.n": [9, 19]}}
    >>> [swept for swept, _ in load_campaign(config).points]
    [{'code.n': 9}, {'code.n': 19}]
    """
    document = as_document(source, overrides)
    base = {key: value for key, value in document.data.items() if key not in CAMPAIGN_KEYS}
    model = _experiment(document)
    origin = Origin(document.folder)
    advise_on_blanks(document, model)
    try:
        settings = list(combinations(_axes(document), _cases(document)))
    except SettingError as error:
        raise InputError(f"{document.where(('sweep',))}: {error}") from error

    @contextmanager
    def point_data(case: int, swept: dict[str, Any]) -> Iterator[Any]:
        data = _with_values(document, base, swept)
        try:
            yield data
        except (ValidationError, SettingError) as error:
            problem = explain(error, model, data, _locator(document, case, swept), CAMPAIGN_KEYS)
            values = ", ".join(f"{key} = {value}" for key, value in swept.items())
            raise InputError(f"{problem}\n(at {values})" if swept else str(problem)) from error

    validate = partial(model.model_validate, context=origin.context)
    points: dict[str, tuple[int, dict[str, Any], Experiment]] = {}
    for case, swept in settings:
        swept = _rounded(swept, _with_values(document, base, swept), validate)
        with point_data(case, swept) as data:
            points.setdefault(json.dumps(swept), (case, swept, validate(data)))
    user_code = UserCode()
    # Only once every point has passed the quick checks are files read and codes built.
    for case, swept, point in points.values():
        with point_data(case, swept):
            point.prepare(user_code)
    kept = [(json.loads(text), point) for text, (_, _, point) in points.items()]
    resolved = with_defaults(origin.absolute(document.data), [point for _, point in kept])
    return Campaign(document.name, kept, resolved)


def _experiment(document: Document) -> type[Experiment]:
    name = document.data.get("experiment")
    if isinstance(name, str) and name in EXPERIMENTS:
        return EXPERIMENTS[name]
    if "recommend" in document.data:
        raise InputError(f"{document.name}: this config is for `crossbar-ecc recommend`")
    for key in document.data if name is None else ():
        if meant(str(key), ["experiment"]):
            hint = suggestion(key, ["experiment"])
            raise InputError(f"{document.where((key,))}: {key}: unknown key. {hint}")
    problem = "is missing" if name is None else f"{name!r} is not a choice"
    hint = suggestion(str(name or ""), EXPERIMENTS)
    raise InputError(f"{document.where(('experiment',))}: experiment: {problem}. {hint}")


def _axes(document: Document) -> dict[str, list[Any]]:
    sweep = document.data.get("sweep") or {}
    if not isinstance(sweep, dict):
        raise InputError(f"{document.where(('sweep',))}: sweep: should map keys to their values")
    return {key: _values(document, key, values) for key, values in sweep.items()}


def _values(document: Document, key: str, values: Any) -> list[Any]:
    place = f"{document.where(('sweep', key))}: sweep.{key}"
    if isinstance(values, list) and values:
        return values
    if not isinstance(values, dict):
        raise InputError(f"{place}: should be a list of values, or {{from, to, points, scale}}")
    try:
        return Range.model_validate(values).values()
    except ValidationError as error:
        raise explain(error, Range, values, lambda _: place) from error


def _cases(document: Document) -> list[dict[str, Any]]:
    cases = document.data.get("cases") or [{}]
    if not isinstance(cases, list) or not all(isinstance(case, dict) for case in cases):
        raise InputError(
            f"{document.where(('cases',))}: cases: should be a list of {{key: value}} mappings"
        )
    for index, case in enumerate(cases):
        for key in case.keys() & (document.data.get("sweep") or {}):
            where = document.where(("cases", str(index), key))
            raise InputError(f"{where}: {key}: is also in `sweep`, which would override it")
    return cases


def _with_values(document: Document, base: dict[str, Any], swept: dict[str, Any]) -> Any:
    data = base
    for key in sorted(swept, key=lambda key: key.count(".")):  # Sections before their own keys.
        try:
            data = assigned(data, key, swept[key])
        except ValueError as error:
            raise InputError(f"{document.where(('sweep', key))}: {key}: {error}") from error
    return data


def _rounded(swept: dict[str, Any], data: Any, validate: Callable[[Any], Any]) -> dict[str, Any]:
    """Return a point's `swept` values, rounding those from a from/to range that must be integers.

    To find which must be, `validate` is tried on the point's config, `data`.
    """
    if not any(isinstance(value, Spaced) for value in swept.values()):
        return swept
    fractional = []
    try:
        validate(data)
    except ValidationError as error:
        fractional = [
            problem["input"] for problem in error.errors() if problem["type"] == "int_from_float"
        ]
    return {
        key: round(value)
        if isinstance(value, Spaced) and (value.is_integer() or any(value is f for f in fractional))
        else value
        for key, value in swept.items()
    }


def _locator(document: Document, case: int, swept: dict[str, Any]) -> Locator:
    def locate(path: KeyPath) -> str:
        def concerns(key: str) -> bool:
            parts = tuple(part for part in key.split(".") if not part.isdecimal())
            path_parts = tuple(part for part in path if not part.isdecimal())
            return bool(path_parts) and parts[: len(path_parts)] == path_parts[: len(parts)]

        for key in filter(concerns, document.overridden):
            return f"--set {key}"
        for key in filter(concerns, swept):
            in_case = ("cases", str(case), key)
            return document.where(in_case if in_case in document.lines else ("sweep", key))
        return document.where(path)

    return locate
