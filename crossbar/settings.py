"""The base of every settings model, and how a setting gets its name in plain words."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Self, get_args

from pydantic import BaseModel, ConfigDict, ValidationError, ValidationInfo, field_validator

from crossbar.problems import InvalidSettings, problems_of
from crossbar.problems import SettingError as SettingError
from crossbar.problems import models_in as models_in


@dataclass(frozen=True)
class Called:
    """A setting's name in plain words, for reports. It goes in the field's `Annotated` type."""

    #: What an axis or a heading calls it.
    label: str
    #: What follows "with" in a sentence, where {} stands for the value.
    phrase: str


@contextmanager
def in_plain_words(model: type[BaseModel], data: Any, section: str | None = None) -> Iterator[None]:
    """Reword a failed validation of `data`, which is for `model` or for one `section` of it."""
    try:
        yield
    except ValidationError as error:
        problems = problems_of(error, model, data, section=section)
        raise InvalidSettings.of(error, problems) from None


if TYPE_CHECKING:
    from pydantic._internal._model_construction import ModelMetaclass as _Worded
else:

    class _Worded(type(BaseModel)):
        """Rewords a constructor's errors. With an `__init__`, sections would lose their context."""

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
        """The settings that a mapping gives. What is wrong with it is told in plain words."""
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
        """A setting that would be accepted and then ignored is an error."""
        for name in self.changed(*names):
            raise SettingError(name, f"does nothing {reason}")
