"""Resolve the paths and the modules in a config against the folder that it came from."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

from pydantic import ValidationInfo

#: The context in which to validate the settings of a stored run.
STORED = {"stored": True}


class Origin:
    """A config's folder, with a record of what each relative path in the config resolved to.

    Give its `context` to pydantic when the config is validated.
    """

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.resolved: dict[tuple[str | None, str], str] = {}

    @property
    def context(self) -> dict[str, Any]:
        return {"origin": self}

    def absolute(self, value: Any, key: str = "") -> Any:
        """The config's data, with each relative path replaced by the path that it resolved to."""
        if isinstance(value, dict):
            return {name: self.absolute(item, name) for name, item in value.items()}
        if isinstance(value, list):
            return [self.absolute(item, key) for item in value]
        if isinstance(value, str):
            return self.resolved.get((key.rpartition(".")[2], value), value)
        return value


def resolved_path(path: str, folder: Path) -> str:
    """The absolute form of a path that may start with ~ or be relative to `folder`."""
    return os.path.abspath(folder / os.path.expanduser(path))


def is_stored(info: ValidationInfo) -> bool:
    """Whether pydantic is loading the settings of a stored run, which were valid when it ran."""
    return bool((info.context or {}).get("stored"))


def resolved_setting(value: str, info: ValidationInfo, resolve: Callable[[str, Path], str]) -> str:
    """Return a setting's path or module, made absolute by `resolve`, and record it in the `Origin`.

    It is relative to the config's folder, or to the working directory if there is no config file.
    """
    origin: Origin = (info.context or {}).get("origin") or Origin(Path())
    resolved = resolve(value, origin.folder)
    origin.resolved[info.field_name, value] = resolved
    return resolved
