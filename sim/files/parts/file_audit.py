"""See which files the user's code opens, through Python's audit events."""

import hashlib
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from functools import cache, lru_cache
from types import FrameType
from typing import Any

from sim.files.parts.ownership import is_our_file, is_users_file

_SYSTEM_FOLDERS = ("/proc/", "/sys/", "/dev/", "/etc/", "/usr/share/", "/usr/lib/")
# Code is followed by its importer. Python also opens it for a traceback or a warning.
_CODE_SUFFIXES = (".py", ".pyc", ".nbi", ".nbc")


@dataclass
class Opened:
    read: set[str] = field(default_factory=set)
    written: set[str] = field(default_factory=set)


_opened: ContextVar[Opened | None] = ContextVar("opened", default=None)


@contextmanager
def watching(opened: Opened) -> Iterator[None]:
    token = _opened.set(opened)
    try:
        yield
    finally:
        _opened.reset(token)


@cache
def start_listening() -> None:
    """A hook can never be removed, so none is added until a part of the user's is met."""
    sys.addaudithook(_on_event)


def file_digest(path: str) -> str | None:
    """The SHA-256 of a file as it is now, or None if there is none."""
    if not os.path.isfile(path):
        return None
    status = os.stat(path)
    return _digest(path, status.st_mtime_ns, status.st_ctime_ns, status.st_size)


@lru_cache(maxsize=4096)
def _digest(path: str, *version: int) -> str:
    with open(path, "rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()


def _on_event(event: str, arguments: tuple[Any, ...]) -> None:
    if event != "open" or (opened := _opened.get()) is None or isinstance(arguments[0], int):
        return
    caller = _users_frame(sys._getframe(1))
    path = os.path.abspath(os.fsdecode(arguments[0]))
    if caller and _is_data(path, os.path.abspath(caller.f_code.co_filename)):
        writes = arguments[2] & (os.O_WRONLY | os.O_CREAT)
        (opened.written if writes else opened.read).add(path)


def _users_frame(frame: FrameType | None) -> FrameType | None:
    """The user's code that a library is working for, unless it is working for ours."""
    while frame:
        file = frame.f_code.co_filename
        if is_users_file(file) or frame.f_globals.get("__name__") == "__main__":
            return frame
        if os.path.isabs(file) and is_our_file(file):
            return None
        frame = frame.f_back
    return None


def _is_data(path: str, caller: str) -> bool:
    """The home folder's hidden ones hold libraries' caches and credentials, and are left alone."""
    home = os.path.expanduser("~") + os.sep
    top = path.removeprefix(home).partition(os.sep)[0]
    hidden = top.startswith(".") and not caller.startswith(home + top + os.sep)
    is_system = path.startswith(_SYSTEM_FOLDERS) or "__pycache__" in path
    return is_users_file(path) and not (hidden or is_system or path.endswith(_CODE_SUFFIXES))
