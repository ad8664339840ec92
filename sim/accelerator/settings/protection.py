"""Describe a chip's fault protection, from the settings that are marked with `Protects`."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

from pydantic import BaseModel

from crossbar.settings import Protects, marked_keys, marker_of
from sim.plugins import short_name


@dataclass(frozen=True)
class Technique:
    """One fault-protection technique that a chip uses, such as a code or scrubbing."""

    #: The dotted key of the setting that turns it on.
    key: str
    #: What a report calls it.
    name: str
    #: The value of that setting.
    setting: Any = field(default=None, compare=False)


@dataclass(frozen=True)
class Protection:
    """The set of fault-protection techniques that one chip uses. It is falsy when empty.

    >>> from sim.accelerator import HardwareConfig
    >>> protection = Protection.of(HardwareConfig(programming="placed", copies=3))
    >>> protection.name, protection.keys
    ('3 copies, voted + placed programming', ('copies', 'programming'))
    """

    techniques: tuple[Technique, ...] = ()

    @classmethod
    def of(cls, settings: BaseModel) -> Protection:
        """Return the protection that `settings`, including its nested sections, turns on."""
        ordered = sorted(_techniques(settings, prefix=""), key=lambda pair: pair[0])
        return cls(tuple(technique for _, technique in ordered))

    @property
    def name(self) -> str:
        """The protection's name in reports: its techniques joined by " + ", or else "none"."""
        return " + ".join(technique.name for technique in self.techniques) or "none"

    @property
    def keys(self) -> tuple[str, ...]:
        """The dotted config key of each technique, in the order in which `name` lists them."""
        return tuple(technique.key for technique in self.techniques)

    def setting(self, key: str) -> Any:
        """Return the value of the setting `key`, or None if it turns on none of the techniques."""
        return next((part.setting for part in self.techniques if part.key == key), None)

    def __bool__(self) -> bool:
        return bool(self.techniques)


def without_protection[Section: BaseModel](section: Section) -> Section:
    """Return a copy of the config `section` with its fault-protection settings at their defaults.

    Those are the fields annotated with `Protects`.
    """
    for key in marked_keys(type(section), Protects):
        section = _with_default(section, key)
    return section


def programming_name(programming: str) -> str | None:
    """Return the name in reports of a `crossbar.programming` value, or None for `plain`."""
    if programming == "plain":
        return None
    if programming == "placed_rows":
        return "placed rows"
    return f"{short_name(programming)} programming"


def copies_name(copies: Any) -> str | None:
    """Return the name in reports of a `crossbar.copies` section, or None if `copies` is None."""
    if copies is None:
        return None
    return f"{copies.count} copies, {'voted' if copies.combine == 'vote' else 'averaged'}"


def _techniques(section: BaseModel, prefix: str) -> Iterator[tuple[int, Technique]]:
    """Yield (sort order, technique) for each protection technique that `section` turns on."""
    for key, value in section:
        marker = marker_of(type(section), key, Protects)
        if marker and (name := _name(marker, section, key)):
            yield marker.order, Technique(prefix + key, name, value)
        if isinstance(value, BaseModel):
            yield from _techniques(value, f"{prefix}{key}.")


def _name(marker: Protects, section: BaseModel, key: str) -> str | None:
    if callable(marker.name):
        return marker.name(section)
    value = getattr(section, key)
    is_on = value != type(section).model_fields[key].default
    return marker.name.format(value) if marker.name and is_on else None


def _with_default[Section: BaseModel](section: Section, key: str) -> Section:
    head, _, rest = key.partition(".")
    if not rest:
        return section.model_copy(update={head: type(section).model_fields[head].default})
    inner = getattr(section, head)
    if inner is None:
        return section
    return section.model_copy(update={head: _with_default(inner, rest)})
