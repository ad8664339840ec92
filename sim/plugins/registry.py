"""Find and build a part from its name, and validate the settings that name one."""

import copy
import inspect
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import Annotated, Any

import numpy as np
from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    GetCoreSchemaHandler,
    GetJsonSchemaHandler,
    PlainSerializer,
    SerializationInfo,
    ValidationInfo,
)
from pydantic_core import CoreSchema

from crossbar import SettingError
from crossbar.spelling import meant
from sim.errors import InputError, suggestion
from sim.files.origin import is_stored, resolved_setting
from sim.plugins.fingerprint import fingerprint
from sim.plugins.names import PATTERN, PartAddress, is_reference, resolved_reference, short_name
from sim.plugins.user_code import Usage, UserCode, located_errors

_adopted: dict[str, Any] = {}
# The user's code that is used outside a campaign. It is replaced when one of its files changes.
_standalone_code = UserCode()


def adopt(part: Any) -> str:
    """Register a user's class, function or object, and return a name for it to use in settings."""
    label = getattr(part, "__name__", type(part).__name__)
    _adopted[name := f"{label}#{fingerprint(part)[:8]}"] = part
    return name


class _HashableOptions(dict[str, Any]):
    def __hash__(self) -> int:  # type: ignore[override]
        return hash(frozenset(self))


Options = Annotated[dict[str, Any], AfterValidator(_HashableOptions)]


@dataclass(frozen=True, eq=False)
class Registry:
    """Finds and builds one kind of replaceable part, such as decoders, by name.

    `table` maps names to parts, and users may add to it. `shipped` has only the built-in ones.
    """

    kind: str
    table: Mapping[str, Any]
    shipped: Mapping[str, Any]

    def knows(self, name: str) -> bool:
        """Whether `name` is a `module:Name`, a key of `table`, or a name that `adopt` returned."""
        return is_reference(name) or self._given(name) is not None

    def is_own(self, name: str) -> bool:
        """Whether `name` stands for a part that the user supplied, and not for a built-in one."""
        return self.knows(name) and self._given(name) is not self.shipped.get(name, ...)

    @contextmanager
    def opened(self, name: str) -> Iterator[Any]:
        """A context that yields the class or function called `name`, importing it if need be.

        For a user's part, it records the files that are read, and adds the file and the line to
        errors.
        """
        if not self.knows(name):
            raise InputError(
                f"there is no {self.kind} {name!r} in this process. If it was given from Python, "
                f"give it again from there. {suggestion(name, self.table)}"
            )
        if not self.is_own(name):
            yield self.shipped[name]
            return
        with _usage() as usage:
            usage.note_part(self.kind, name, given := self._given(name))
            try:
                if given is not None:
                    with located_errors():
                        yield given
                    return
                reference = PartAddress.parse(name)
                with located_errors(), usage.module(reference) as module:
                    yield _attribute(module, reference)
            except (ImportError, SyntaxError) as error:
                raise InputError(f"{short_name(name)} cannot be imported: {error}") from error

    def parameters(self, name: str) -> set[str]:
        """The keywords that a part takes."""
        if name in self.shipped and not self.is_own(name):
            return set(shipped_parameters(self.shipped[name]))
        with self.opened(name) as part:
            return set(_signature(part, name).parameters)

    def build(
        self,
        name: str,
        make: Callable[[Any], Any],
        *,
        case: Any,
        trial: Callable[[Any], Any] = lambda built: None,
        shared: bool = True,
    ) -> Any:
        """Return `make(part)` for the part called `name`. A user's part is also tested.

        `trial` is the test, and is called on the result. `case` holds the settings that `make` and
        `trial` depend on. If `shared`, a campaign builds a user's part only once for equal
        settings.
        """
        usage = Usage.current()
        with self.opened(name) as part:
            if not self.is_own(name):
                return make(part)
            if usage is None:
                trial(built := make(part))
                return built
            key = (self.kind, name, fingerprint(case))
            built = usage.code.once(key, lambda: make(part)) if shared else make(part)
            usage.note_built(built)
            usage.note_trial(name, case, trial(built))
        return built

    def call(
        self,
        name: str,
        function: Any,
        *arguments: Any,
        options: Mapping[str, Any] | None,
        key: str = "options",
        **keywords: Any,
    ) -> Any:
        """Call `function`, the part called `name`, with the user's `options` as extra keywords.

        Return its result. `key` is the setting that holds the options, for error messages.
        """
        self.refuse_options(name, options, key)
        signature = _signature(function, name)
        takes_any = any(p.kind is p.VAR_KEYWORD for p in signature.parameters.values())
        free = list(signature.parameters)[len(arguments) :]
        if not takes_any and (unknown := (options or {}).keys() - {*free}):
            option = min(unknown)
            hint = suggestion(option, free) if free else "It takes none."
            raise SettingError(f"{key}.{option}", f"{short_name(name)} has no such option. {hint}")
        keywords |= copy.deepcopy(dict(options or {}))
        if not self.is_own(name):
            return function(*arguments, **keywords)
        try:
            signature.bind(*arguments, **keywords)
        except TypeError as error:
            problem = f"{short_name(name)}{signature} cannot be called: {error}"
            raise InputError(f"{problem}. Its own settings go under `{key}`") from error
        try:
            return function(*arguments, **keywords)
        except TypeError as error:
            if inspect.isabstract(function):
                raise InputError(f"{short_name(name)}: {error}") from error
            raise

    def refuse_options(
        self, name: str, options: Mapping[str, Any] | None, key: str = "options"
    ) -> None:
        """Raise if options are given for a shipped part."""
        if options and not self.is_own(name):
            raise SettingError(key, f"is for a {self.kind} of your own, not for {name}")

    def _given(self, name: str) -> Any:
        usage = Usage.current()
        carried = usage.code.objects if usage is not None else {}
        return carried.get((self.kind, name), self.table.get(name, _adopted.get(name)))


@contextmanager
def _usage() -> Iterator[Usage]:
    global _standalone_code
    if (usage := Usage.current()) is not None:
        yield usage
        return
    if _standalone_code.has_changed():
        _standalone_code = UserCode()
    _standalone_code.objects.clear()  # An entry of a table may have been replaced since.
    with (usage := Usage(_standalone_code)).running():
        yield usage


def _attribute(module: ModuleType, reference: PartAddress) -> Any:
    value: Any = module
    for name in reference.name.split("."):
        if not hasattr(value, name):
            public = [other for other in dir(value) if not other.startswith("_")]
            raise InputError(
                f"{reference.module} has no {name!r}. {suggestion(name, public)[:300]}"
            )
        value = getattr(value, name)
    return value


@cache
def shipped_parameters(function: Callable[..., Any]) -> Mapping[str, inspect.Parameter]:
    """The parameters of a shipped part. They are cached, since every chip asks for them."""
    return inspect.signature(function).parameters


def _signature(function: Any, name: str) -> inspect.Signature:
    if not callable(function):
        raise InputError(
            f"{short_name(name)} is a {type(function).__name__}, not a class or function"
        )
    signature = inspect.signature(function)
    bare = [p.replace(annotation=p.empty) for p in signature.parameters.values()]
    return inspect.Signature(bare)


class PartName:
    """A pydantic annotation for a setting that names a part in `registry`, such as a decoder.

    `words` are other values that the setting accepts.
    """

    def __init__(self, registry: Registry, *words: str) -> None:
        self._registry = registry
        self._words = words

    @property
    def choices(self) -> list[str]:
        return [*self._registry.table, *self._words]

    def is_own(self, name: str) -> bool:
        """Whether a part is the user's, judged by name alone so that it works for a stored run."""
        return name not in (*self._registry.shipped, *self._words)

    def __get_pydantic_core_schema__(
        self, source: Any, handler: GetCoreSchemaHandler
    ) -> CoreSchema:
        return handler.generate_schema(
            Annotated[source, BeforeValidator(self._validated), PlainSerializer(_dumped)]
        )

    def __get_pydantic_json_schema__(
        self, schema: CoreSchema, handler: GetJsonSchemaHandler
    ) -> dict[str, Any]:
        return {"anyOf": [{"enum": self.choices}, {"type": "string", "pattern": PATTERN}]}

    def _validated(self, value: Any, info: ValidationInfo) -> Any:
        if not isinstance(value, str):
            is_data = value is None or isinstance(value, int | float | list | tuple | dict | Path)
            return value if is_data else adopt(value)
        if value in self.choices or is_stored(info):  # A stored run opens without the user's code.
            return value
        if not self._registry.knows(value):
            hint = suggestion(value, self.choices)
            if not meant(value, self.choices):
                hint += f" Name your own {self._registry.kind} module:Name."
            raise ValueError(f"{value!r:.60} is not a choice. {hint}")
        return resolved_setting(value, info, resolved_reference)


def _dumped(name: str, info: SerializationInfo) -> str:
    """Serialise a part's name. When settings are hashed into a seed, its folder is left out."""
    return short_name(name) if (info.context or {}).get("by_content") else name


def own_names(settings: Any) -> Iterator[str]:
    """Yield the name of each user-supplied part in a settings model, at any depth."""
    if not isinstance(settings, BaseModel):
        return
    for key, field in type(settings).model_fields.items():
        value = getattr(settings, key)
        if any(isinstance(rule, PartName) and rule.is_own(value) for rule in field.metadata):
            yield short_name(value)
        yield from own_names(value)


def rounded(values: Any) -> Any:
    """Values rounded to seven digits of the largest, so that all processors agree on them."""
    array = np.asarray(values, dtype=np.float64)
    largest = np.abs(array[np.isfinite(array)]).max(initial=0.0) or 1.0
    return f"{largest:.6g}", np.round(array / largest, 7) + 0.0
