"""How a chip is protected, as a value that follows from the `Protects` markers of its settings."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

from pydantic import BaseModel

from crossbar.settings import Protects, marked_keys, marker_of
from sim.plugins import short_name


@dataclass(frozen=True)
class Technique:
    """One part of a protection, such as a code or scrubbing."""

    #: The dotted key of the setting that turns it on.
    key: str
    #: What a report calls it.
    name: str
    #: The value of that setting.
    setting: Any = field(default=None, compare=False)


@dataclass(frozen=True)
class Protection:
    """All the techniques that protect one chip. It is false if there are none.

    >>> from sim.accelerator import HardwareConfig
    >>> protection = Protection.of(HardwareConfig(programming="placed", copies=3))
    >>> protection.name, protection.keys
    ('3 copies, voted + placed programming', ('copies', 'programming'))
    """

    techniques: tuple[Technique, ...] = ()

    @classmethod
    def of(cls, settings: BaseModel) -> Protection:
        """The protection that these settings, and the sections in them, turn on."""
        ordered = sorted(_techniques(settings, prefix=""), key=lambda pair: pair[0])
        return cls(tuple(technique for _, technique in ordered))

    @property
    def name(self) -> str:
        """What a report calls it."""
        return " + ".join(technique.name for technique in self.techniques) or "none"

    @property
    def keys(self) -> tuple[str, ...]:
        """The keys of its techniques, in the order of their names."""
        return tuple(technique.key for technique in self.techniques)

    def setting(self, key: str) -> Any:
        """The value of the setting `key`, or None if that is not one of its techniques."""
        return next((part.setting for part in self.techniques if part.key == key), None)

    def __bool__(self) -> bool:
        return bool(self.techniques)


def without_protection[Section: BaseModel](section: Section) -> Section:
    """A copy of the section in which every setting that `Protects` has its default."""
    for key in marked_keys(type(section), Protects):
        section = _with_default(section, key)
    return section


def programming_name(programming: str) -> str | None:
    """What a report calls a value of `crossbar.programming`. Plain programming has no name."""
    if programming == "plain":
        return None
    if programming == "placed_rows":
        return "placed rows"
    return f"{short_name(programming)} programming"


def copies_name(copies: Any) -> str | None:
    """What a report calls a `crossbar.copies` section, if there is one."""
    if copies is None:
        return None
    return f"{copies.count} copies, {'voted' if copies.combine == 'vote' else 'averaged'}"


def _techniques(section: BaseModel, prefix: str) -> Iterator[tuple[int, Technique]]:
    """Each technique that is on in the section, with its marker's `order`."""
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
