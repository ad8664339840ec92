"""The base of every settings model, and the markers that go in a field's `Annotated` type."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache
from typing import TYPE_CHECKING, Any, Self, cast, get_args

from pydantic import BaseModel, ConfigDict, ValidationError, ValidationInfo, field_validator

from crossbar.problems import InvalidSettings, problems_of
from crossbar.problems import SettingError as SettingError
from crossbar.problems import models_in as models_in


@dataclass(frozen=True)
class Called:
    """A setting's name in plain words, for reports."""

    #: What an axis or a heading calls it.
    label: str
    #: What follows "with" in a sentence, where {} stands for the value.
    phrase: str
    #: The unit, which an axis or a heading puts in brackets after the label.
    unit: str = ""


@dataclass(frozen=True, kw_only=True)
class Paired:
    """Keeps a setting out of the seed, so points that differ only in it get the same random draws.

    On a section, it holds for every key of the section.
    """

    #: For a section whose model is shared: the one key of it that is meant.
    only: str | None = None


@dataclass(frozen=True)
class Protects(Paired):
    """Marks a setting that says how a chip is protected, and not which faults or noise it meets.

    Such a setting is `Paired`, and a report compares the points that differ only in it. In the
    `crossbar` section, the unprotected chip has its default.
    """

    #: What a report calls the protection. Text applies while the setting differs from its default,
    #: and {} in it stands for the value. A function gets the section that has the field, and
    #: returns None while the protection is off. A setting that only tunes another has no name.
    name: str | Callable[[Any], str | None] | None = None
    #: Where the name stands when a chip has several protections. The lowest comes first.
    order: int = 100


def marker_of[Marker](model: type, field: str, kind: type[Marker]) -> Marker | None:
    """A field's marker of this kind. A field that overrides another inherits that one's marker."""
    marker: Marker | None = _cached_marker_of(model, field, kind)
    return marker


def _marker_of(model: type, field: str, kind: type) -> Any:
    for base in model.__mro__:
        if info := getattr(base, "model_fields", {}).get(field):
            for marker in info.metadata:
                if marker is kind:
                    raise TypeError(
                        f"{model.__name__}.{field}: write {kind.__name__}(…), with brackets"
                    )
                if isinstance(marker, kind):
                    return marker
    return None


# It is cached, since every simulated chip asks for the markers of all its settings.
_cached_marker_of = cast(Callable[[type, str, type], Any], cache(_marker_of))


def _marked_keys(model: type[BaseModel], kind: type[Paired]) -> tuple[str, ...]:
    """The dotted keys of a model, and of its sections, that have a marker of this kind."""
    keys = []
    for field, info in model.model_fields.items():
        if marker := marker_of(model, field, kind):
            keys.append(f"{field}.{marker.only}" if marker.only else field)
        for section in models_in(info.annotation):
            keys += [f"{field}.{key}" for key in marked_keys(section, kind)]
    return tuple(keys)


# It is cached, since every simulated chip asks for it.
marked_keys = cast(Callable[[type[BaseModel], type[Paired]], tuple[str, ...]], cache(_marked_keys))


@contextmanager
def in_plain_words(model: type[BaseModel], data: Any, section: str | None = None) -> Iterator[None]:
    """Turn pydantic's errors into plain messages. `data` is for `model`, or for its `section`."""
    try:
        yield
    except ValidationError as error:
        problems = problems_of(error, model, data, section=section)
        raise InvalidSettings.of(error, problems) from None


if TYPE_CHECKING:
    from pydantic._internal._model_construction import ModelMetaclass as _Worded
else:

    class _Worded(type(BaseModel)):
        """A metaclass that rewords a constructor's errors. An `__init__` would lose the context."""

        def __call__(cls, /, *args: Any, **data: Any) -> Any:
            with in_plain_words(cls, data):
                return super().__call__(*args, **data)


class Settings(BaseModel, metaclass=_Worded):
    """A section of settings: frozen, with no unknown keys and no NaN.

    The string under a field is its description.
    """

    model_config = ConfigDict(
        frozen=True, extra="forbid", allow_inf_nan=False, use_attribute_docstrings=True
    )

    @classmethod
    def model_validate(cls, obj: Any, **options: Any) -> Self:
        """Validate a mapping as these settings. An error says in plain words what is wrong."""
        with in_plain_words(cls, obj):
            return super().model_validate(obj, **options)

    @field_validator("*", mode="before")
    @classmethod
    def _a_switch_is_no_number(cls, value: Any, info: ValidationInfo) -> Any:
        annotation = cls.model_fields[info.field_name or ""].annotation
        if isinstance(value, bool) and bool not in (annotation, *get_args(annotation)):
            raise ValueError("takes a value, not true or false")
        return value

    def changed(self, *names: str) -> list[str]:
        """Those of the named settings that differ from their defaults."""
        fields = self.__pydantic_fields__
        return [name for name in names if getattr(self, name) != fields[name].default]

    def refuse_unused(self, reason: str, *names: str) -> None:
        """Raise a `SettingError` if a named setting was changed, since it would be ignored."""
        for name in self.changed(*names):
            raise SettingError(name, f"does nothing {reason}")
