"""The sections that each layer's chips are built with."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any, NamedTuple

from pydantic import ValidationError

import ecc
from sim.accelerator import ChipCodeConfig, ChipDecoderConfig, ChipFaultConfig, HardwareConfig
from sim.accelerator.settings.faults import fault_sections
from sim.accelerator.settings.sections import as_section
from sim.errors import suggestion
from sim.nn.names import about_layer, matching

#: For each name or pattern of layers, the sections that differ there.
ByLayer = Mapping[str, Mapping[str, Any]]
_MODELS = (ChipCodeConfig, ChipDecoderConfig, HardwareConfig, ChipFaultConfig)


class Sections(NamedTuple):
    code: ChipCodeConfig | ecc.Code
    decoder: ChipDecoderConfig
    crossbar: HardwareConfig
    faults: Sequence[ChipFaultConfig]

    @classmethod
    def of(cls, code: Any, decoder: Any, crossbar: Any, faults: Any) -> "Sections":
        return cls(
            code if isinstance(code, ecc.Code) else as_section(ChipCodeConfig, code),
            as_section(ChipDecoderConfig, decoder),
            as_section(HardwareConfig, crossbar),
            fault_sections(faults),
        )

    def changed(self, changes: Mapping[str, Any]) -> "Sections":
        """A mapping changes a section key by key. A new family or kind of fault replaces it."""
        parts: dict[str, Any] = self._asdict()
        for name, change in changes.items():
            if name not in parts:
                raise ValueError(f"{name!r} is no section. {suggestion(name, parts)}")
            usual = parts[name][0] if name == "faults" and len(parts[name]) == 1 else parts[name]
            is_new = (
                not isinstance(change, Mapping)
                or ("kind" if name == "faults" else "family") in change
            )
            parts[name] = change if is_new else _merged(usual, change)
        try:
            return Sections.of(**parts)
        except ValidationError as error:
            first = error.errors()[0]
            key = ".".join(part for part in first["loc"] if isinstance(part, str))
            problem = first["msg"].removeprefix("Value error, ")
            if first["type"] == "extra_forbidden":
                known = (k for model in _MODELS for k in model.model_fields)
                problem = f"unknown key. {suggestion(key, known)[:200]}"
            raise ValueError(f"{key}{': ' * bool(key)}{problem}") from None


def sections_by_name(
    names: Sequence[str], on_chips: Collection[str], usual: Sections, by_layer: ByLayer | None
) -> dict[str, Sections]:
    """Where several patterns cover a layer, a later one wins."""
    if not all(
        isinstance(each, Mapping) for each in (by_layer or {}, *dict(by_layer or {}).values())
    ):
        raise ValueError('by_layer maps layers to sections, as {"head": {"code": "none"}}')
    sections = dict.fromkeys(on_chips, usual)
    for pattern, changes in (by_layer or {}).items():
        if not (covered := matching(names, pattern) & {*on_chips}):
            raise ValueError(f"no layer of {pattern!r} is on chips")
        for name in filter(covered.__contains__, on_chips):
            with about_layer(name):
                sections[name] = sections[name].changed(changes)
    return sections


def _merged(section: Any, changes: Mapping[str, Any]) -> dict[str, Any]:
    given = {key: getattr(section, key) for key in getattr(section, "model_fields_set", ())}
    return given | {
        key: _merged(given.get(key), change)
        if isinstance(change, Mapping) and change and not key.endswith("options")
        else change
        for key, change in changes.items()
    }
