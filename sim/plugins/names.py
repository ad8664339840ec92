"""Parse a part's name of the form `module:Name`, and find the file of its module."""

import re
import sys
from importlib.machinery import all_suffixes
from pathlib import Path
from typing import NamedTuple

from sim.files.origin import resolved_path
from sim.plugins.ownership import is_users_file

PATTERN = r"^.+:[A-Za-z_][\w.]*$"


class PartAddress(NamedTuple):
    """A parsed `module:Name`."""

    #: The folder that the module is imported from. None for an installed one.
    root: Path | None
    module: str
    name: str

    @classmethod
    def parse(cls, text: str) -> PartAddress:
        """From `module:Name`, `folder/module.py:Name` or `folder/package.module:Name`."""
        location, _, name = text.rpartition(":")
        path = Path(location)
        return cls(path.parent if path.is_absolute() else None, path.name.removesuffix(".py"), name)


def is_reference(text: str) -> bool:
    """Whether a text has the form `module:Name`."""
    return bool(re.match(PATTERN, text))


def short_name(text: str) -> str:
    """What a report calls a part. It does not depend on where the file lies.

    >>> short_name("/studies/one/mine.py:MyDecoder"), short_name("d1")
    ('mine:MyDecoder', 'd1')
    """
    return "{1}:{2}".format(*PartAddress.parse(text)) if is_reference(text) else text


def resolved_reference(text: str, folder: Path) -> str:
    """Return a `module:Name` with the module as an absolute path, if it is the user's.

    The module is looked for in `folder` first. Any other text is returned unchanged.
    """
    if not is_reference(text):
        return text
    location, _, name = text.rpartition(":")
    home = Path(resolved_path(".", folder))
    if location.endswith(".py") or Path(location).name != location:
        path = Path(resolved_path(location, folder))
        root = path.parent
        module = path.name.removesuffix(".py")
        inner = root.relative_to(home).parts if root.is_relative_to(home) else ()
        if not Path(location).is_absolute() and all(map(str.isidentifier, inner)) and inner:
            root = home
            module = ".".join([*inner, module])
    else:
        roots = (Path(resolved_path(entry, Path())) for entry in [str(home), *sys.path])
        found = next((root for root in roots if module_file(root, location)), None)
        if found is None or (found != home and not is_users_file(str(found / location))):
            return text
        root = found
        module = location
    is_package = "." in module or (root / module / "__init__.py").is_file()
    return f"{root / module}{'' if is_package else '.py'}:{name}"


def module_file(root: Path, module: str) -> Path | None:
    """The file of a dotted module under `root`, or None if it has none there."""
    stem = root.joinpath(*module.split("."))
    files = [stem / "__init__.py", *(Path(f"{stem}{suffix}") for suffix in all_suffixes())]
    return next(filter(Path.is_file, files), None)
