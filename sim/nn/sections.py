"""The settings of each layer's chips: those of the whole model, with `by_layer`'s changes."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any

from pydantic import ValidationError

from sim.accelerator import ChipCodeConfig, ChipDecoderConfig, ChipFaultConfig, HardwareConfig
from sim.accelerator.settings.spec import ChipSpec
from sim.errors import suggestion
from sim.nn.names import about_layer, matching

#: For each name or pattern of layers, the sections that differ there.
ByLayer = Mapping[str, Mapping[str, Any]]
_MODELS = (ChipCodeConfig, ChipDecoderConfig, HardwareConfig, ChipFaultConfig)


def specs_by_name(
    names: Sequence[str], on_chips: Collection[str], usual: ChipSpec, by_layer: ByLayer | None
) -> dict[str, ChipSpec]:
    """Return a `ChipSpec` for each layer in `on_chips`: `usual`, with `by_layer`'s overrides.

    Where several patterns of `by_layer` match a layer, the last one wins.
    """
    if not all(
        isinstance(each, Mapping) for each in (by_layer or {}, *dict(by_layer or {}).values())
    ):
        raise ValueError('by_layer maps layers to sections, as {"head": {"code": "none"}}')
    specs = dict.fromkeys(on_chips, usual)
    for pattern, changes in (by_layer or {}).items():
        if not (covered := matching(names, pattern) & {*on_chips}):
            raise ValueError(f"no layer of {pattern!r} is on chips")
        for name in filter(covered.__contains__, on_chips):
            with about_layer(name):
                specs[name] = _changed(specs[name], changes)
    return specs


def _merged(section: Any, changes: Mapping[str, Any]) -> dict[str, Any]:
    given = {key: getattr(section, key) for key in getattr(section, "model_fields_set", ())}
    return given | {
        key: _merged(given.get(key), change)
        if isinstance(change, Mapping) and change and not key.endswith("options")
        else change
        for key, change in changes.items()
    }


def _changed(spec: ChipSpec, changes: Mapping[str, Any]) -> ChipSpec:
    """Return a copy of a layer's `ChipSpec` with the settings in `changes` overridden.

    A change that names a code family or a fault kind replaces that whole section.
    """
    parts: dict[str, Any] = dict(vars(spec))
    for name, change in changes.items():
        if name not in parts:
            raise ValueError(f"{name!r} is no section. {suggestion(name, parts)}")
        usual = parts[name][0] if name == "faults" and len(parts[name]) == 1 else parts[name]
        is_new = (
            not isinstance(change, Mapping) or ("kind" if name == "faults" else "family") in change
        )
        parts[name] = change if is_new else _merged(usual, change)
    try:
        return ChipSpec.of(**parts)
    except ValidationError as error:
        first = error.errors()[0]
        key = ".".join(part for part in first["loc"] if isinstance(part, str))
        problem = first["msg"].removeprefix("Value error, ")
        if first["type"] == "extra_forbidden":
            known = (k for model in _MODELS for k in model.model_fields)
            problem = f"unknown key. {suggestion(key, known)[:200]}"
        raise ValueError(f"{key}{': ' * bool(key)}{problem}") from None
