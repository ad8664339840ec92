"""The base of every settings model, and how a setting gets its name in plain words."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, get_args

from pydantic import BaseModel, ConfigDict, ValidationInfo, field_validator


class SettingError(ValueError):
    """A bad value that shows only beside other settings or a file. `key` may be dotted."""

    def __init__(self, key: str, problem: str) -> None:
        super().__init__(key, problem)
        self.key, self.problem = key, problem

    def __str__(self) -> str:
        return f"{self.key}: {self.problem}"


@dataclass(frozen=True)
class Called:
    """A setting's name in plain words, for reports. It goes in the field's `Annotated` type."""

    #: What an axis or a heading calls it.
    label: str
    #: What follows "with" in a sentence, where {} stands for the value.
    phrase: str


class Settings(BaseModel):
    """A section of settings: frozen, with no unknown keys and no NaN.

    The string under a field is its description.
    """

    model_config = ConfigDict(
        frozen=True, extra="forbid", allow_inf_nan=False, use_attribute_docstrings=True
    )

    @field_validator("*", mode="before")
    @classmethod
    def _a_switch_is_no_number(cls, value: Any, info: ValidationInfo) -> Any:
        annotation = cls.model_fields[info.field_name or ""].annotation
        if isinstance(value, bool) and bool not in (annotation, *get_args(annotation)):
            raise ValueError("takes a value, not true or false")
        return value

    def changed(self, *names: str) -> list[str]:
        """Those of the named settings that differ from their defaults."""
        fields = type(self).model_fields
        return [name for name in names if getattr(self, name) != fields[name].default]

    def refuse_unused(self, reason: str, *names: str) -> None:
        """A setting that would be accepted and then ignored is an error."""
        for name in self.changed(*names):
            raise SettingError(name, f"does nothing {reason}")


def models_in(annotation: Any) -> Iterator[type[BaseModel]]:
    """The settings models inside a field's type."""
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation
    for argument in get_args(annotation):
        yield from models_in(argument)
