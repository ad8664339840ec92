"""Distinguish the user's code and data from Python's, libraries' and this project's."""

import os
import site
import sys
import sysconfig
from functools import lru_cache
from importlib.machinery import EXTENSION_SUFFIXES
from pathlib import Path
from types import FrameType, ModuleType

_OUR_PACKAGES = ("ecc", "crossbar", "sim")
_OUR_FOLDERS = [Path(__file__).resolve().parents[2] / name for name in _OUR_PACKAGES]
_LIBRARY_FOLDERS = [
    Path(folder).resolve()
    for folder in (
        *(sysconfig.get_path(name) for name in ("stdlib", "platstdlib", "purelib", "scripts")),
        *site.getsitepackages(),
        site.getusersitepackages(),
    )
]
_SYSTEM_FOLDERS = ("/proc/", "/sys/", "/dev/", "/etc/", "/usr/share/", "/usr/lib/")
# Source files are tracked by the importer, and not as data: Python also opens them for a traceback
# or a warning.
_CODE_SUFFIXES = (".py", ".pyc", ".nbi", ".nbc")
_COMPILED_SUFFIXES = tuple(EXTENSION_SUFFIXES)


@lru_cache(maxsize=4096)
def _is_our_file(path: str) -> bool:
    return any(map(Path(path).resolve().is_relative_to, _OUR_FOLDERS))


@lru_cache(maxsize=16384)
def is_users_file(path: str) -> bool:
    """Whether `path` is absolute and outside this project, Python and installed libraries.

    Other packages that are installed as editable count as the user's.

    >>> is_users_file(__file__)
    False
    """
    if not os.path.isabs(path) or _is_our_file(path):
        return False
    real = Path(path).resolve()
    return "site-packages" not in real.parts and not any(map(real.is_relative_to, _LIBRARY_FOLDERS))


def location_of(module: object) -> str:
    """A module's file, or the first folder of a package with none. It loads no lazy module."""
    names = object.__getattribute__(module, "__dict__") if isinstance(module, ModuleType) else {}
    if file := names.get("__file__"):
        return str(file)
    # Iterating over a namespace package's path would search for it again.
    folders = getattr(names.get("__path__"), "__dict__", {}).get("_path") or [""]
    return str(folders[0])


def users_modules() -> dict[str, ModuleType]:
    """Return the user's loaded modules by name, except those that cannot be imported again.

    Those are `__main__` and the packages with compiled extensions.
    """
    loaded = {name: location_of(module) for name, module in list(sys.modules.items())}
    own = {name: path for name, path in loaded.items() if is_users_file(path)}
    fixed = {"__main__", "__mp_main__"} | {
        name.partition(".")[0] for name, path in loaded.items() if path.endswith(_COMPILED_SUFFIXES)
    }
    return {name: sys.modules[name] for name in own if name.partition(".")[0] not in fixed}


def is_users_definition(value: object) -> bool:
    """Whether a class or a function was defined in the user's code.

    It is taken to be if its module is `__main__`, or is not loaded and not in the standard library.
    """
    name = getattr(value, "__module__", None) or "__main__"
    if name == "__main__" or name not in sys.modules:
        return name.partition(".")[0] not in sys.stdlib_module_names
    return is_users_file(location_of(sys.modules[name]))


def is_users_data(path: str, frame: FrameType | None) -> bool:
    """Whether `path`, opened from `frame`, is a data file that the user's code asked for."""
    if (caller := _users_caller(frame)) is None:
        return False
    # Hidden folders in the home directory hold libraries' caches and credentials, and are not
    # tracked.
    home = os.path.expanduser("~") + os.sep
    top = path.removeprefix(home).partition(os.sep)[0]
    hidden = top.startswith(".") and not caller.startswith(home + top + os.sep)
    is_system = path.startswith(_SYSTEM_FOLDERS) or "__pycache__" in path
    # A library may look through every package's entry points when it is imported, as PyTorch does.
    is_metadata = os.path.dirname(path).endswith((".egg-info", ".dist-info"))
    is_ignored = hidden or is_system or is_metadata or path.endswith(_CODE_SUFFIXES)
    return is_users_file(path) and not is_ignored


def _users_caller(frame: FrameType | None) -> str | None:
    """Return the file of the innermost user code on the call stack, starting at `frame`.

    Return None if there is none, or if this project's code is reached first.
    """
    while frame:
        file = frame.f_code.co_filename
        if is_users_file(file) or frame.f_globals.get("__name__") == "__main__":
            return os.path.abspath(file)
        if os.path.isabs(file) and _is_our_file(file):
            return None
        frame = frame.f_back
    return None
