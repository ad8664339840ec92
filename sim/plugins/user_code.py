"""Record the user's code and files that a campaign depends on, and carry them to the workers."""

import hashlib
import importlib
import os
import pickle
import sys
import threading
import traceback
import uuid
from collections.abc import Callable, Hashable, Iterator
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from functools import cache, lru_cache
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple

from sim.errors import InputError
from sim.plugins.fingerprint import current_digest, fingerprint
from sim.plugins.importer import Importer, scratch_folder
from sim.plugins.names import PartAddress, short_name
from sim.plugins.ownership import is_users_data, is_users_file, location_of
from sim.plugins.pickling import pack

LARGEST_SHIPPED_BYTES = 64 * 2**20

# `sys.modules` belongs to the whole process, and a dask worker may have several threads.
_modules_lock = threading.RLock()
_current: ContextVar[Usage | None] = ContextVar("usage", default=None)


class _Payload(NamedTuple):
    """The picklable form of a `UserCode`, which is sent to a worker."""

    token: str
    files: tuple[tuple[str, str], ...]
    contents: tuple[tuple[str, bytes], ...]
    written: frozenset[str]
    paths: tuple[tuple[Path, tuple[str, ...]], ...]
    objects: bytes


class UserCode:
    """All of the user's code that one campaign runs, and every file that this code reads.

    It records the files that are read while the points are validated, before the run. Reading any
    other file during the run is an error.
    """

    def __init__(self) -> None:
        #: The SHA-256 of each file that was read, by its path.
        self.files: dict[str, str] = {}
        #: The parts that came from Python and not from a file, by their kind and name.
        self.objects: dict[tuple[str, str], Any] = {}
        self.written: set[str] = set()
        self._contents: dict[str, bytes] = {}
        self._importers: dict[Path, Importer] = {}
        self._built: dict[Hashable, Any] = {}
        self._payload: _Payload | None = None

    def importer(self, root: Path) -> Importer:
        if root not in self._importers:
            self._importers[root] = Importer(root, (), self._source)
        return self._importers[root]

    def once[Built](self, key: Hashable, build: Callable[[], Built]) -> Built:
        """Return the result of `build()`, cached by `key` so that points and chips share it."""
        if key not in self._built:
            self._built[key] = build()
        built: Built = self._built[key]
        return built

    def note_data(self, read: set[str]) -> None:
        """Record the data files that were read, and keep copies of those to be sent to workers."""
        for path in sorted(read - self.written - self.files.keys()):
            if digest := current_digest(path):
                self.files[path] = digest
                homes = (home for importer in self._importers.values() for home in importer.paths)
                is_small = os.path.getsize(path) <= LARGEST_SHIPPED_BYTES
                if is_small and any(map(Path(path).is_relative_to, homes)):
                    self._contents[path] = Path(path).read_bytes()

    def refuse_other_data(self, read: set[str]) -> None:
        """Raise if a data file was read whose content is not on record."""
        for path in sorted(read - self.written):
            if (digest := current_digest(path)) and digest not in self.files.values():
                raise InputError(
                    f"{path} has changed during the run: run the same command again"
                    if path in self.files
                    else f"your code reads {path} only in the middle of a run, where a change to "
                    "it would go unseen. Load it when the part is imported or built"
                )

    def has_changed(self) -> bool:
        """Whether any file on record has changed since it was read."""
        return any(current_digest(path) != digest for path, digest in self.files.items())

    def _source(self, path: str) -> bytes:
        if path not in self._contents:
            self._contents[path] = content = Path(path).read_bytes()
            digest = hashlib.sha256(content).hexdigest()
            if (usage := _current.get()) and usage.is_sealed and digest not in self.files.values():
                raise InputError(
                    f"your code imports {path} only in the middle of a run, where a change to it "
                    "would go unseen. Import it at the top of the module"
                )
            self.files[path] = digest
        return self._contents[path]

    def __reduce__(self) -> tuple[Any, ...]:
        if self._payload is None:
            try:
                objects = pack(self.objects)
            except Exception as error:  # Each object refuses in its own way.
                names = ", ".join(name for _, name in self.objects)
                raise InputError(
                    f"{names} cannot be sent to a worker ({error}). Put it in a file and name it "
                    "as module:Name, or run on one worker"
                ) from error
            self._payload = _Payload(
                uuid.uuid4().hex,
                tuple(self.files.items()),
                tuple(self._contents.items()),
                frozenset(self.written),
                tuple((root, tuple(each.paths)) for root, each in self._importers.items()),
                objects,
            )
        return _unpacked, (self._payload,)

    def _unpack(self, payload: _Payload) -> None:
        """Restore this object on a worker, from the original files if it has them, or copies."""
        self.files = dict(payload.files)
        self.written = set(payload.written)
        self.objects = pickle.loads(payload.objects)
        has_originals = all(
            current_digest(path) == self.files[path] for path, _ in payload.contents
        )

        def local_path(path: str | Path) -> Path:
            full = Path(path).absolute()
            return full if has_originals else Path(scratch_folder(), payload.token, *full.parts[1:])

        for path, content in payload.contents:
            self._contents[str(local_path(path))] = content
            if not has_originals:
                local_path(path).parent.mkdir(parents=True, exist_ok=True)
                local_path(path).write_bytes(content)
        for root, paths in payload.paths:
            folders = [str(local_path(path)) for path in paths]
            self._importers[root] = Importer(local_path(root), folders, self._source)


@lru_cache(maxsize=2)
def _unpacked(payload: _Payload) -> UserCode:
    """The `UserCode` of a payload. It is cached, so a worker imports and compiles it only once."""
    code = UserCode()
    code._unpack(payload)
    return code


class Usage:
    """The user's parts and files that one point of a campaign uses. It is false if it uses none."""

    def __init__(self, code: UserCode) -> None:
        self.code = code
        #: Whether the point's check has ended. The digest is then fixed, and reading a new file is
        #: an error.
        self.is_sealed = False
        self._roots: list[Path] = []
        self._scope: ExitStack | None = None
        self._read: set[str] = set()
        self._names: set[tuple[str, str]] = set()
        self._fingerprints: set[str] = set()
        self._trials: dict[str, str] = {}

    def __bool__(self) -> bool:
        return bool(self._names)

    @staticmethod
    def current() -> Usage | None:
        """Return the `Usage` whose `running` context is active, or None."""
        return _current.get()

    @contextmanager
    def running(self) -> Iterator[None]:
        """A context that runs the user's code with the modules from the point's validation.

        Data files that are read inside it are recorded. After `seal`, a new one is an error.
        """
        read = set[str]()
        token = _current.set(self)
        if self:
            _start_auditing()
        try:
            with _modules_lock, ExitStack() as stack, located_errors():
                self._scope = stack
                self._read = read
                for root in self._roots:
                    stack.enter_context(self.code.importer(root).active())
                yield
        finally:
            _current.reset(token)
            self._scope = None
        (self.code.refuse_other_data if self.is_sealed else self.code.note_data)(read)

    def note_part(self, kind: str, name: str, given: Any = None) -> None:
        """Record that the point uses a part. `given` is the part, if passed as an object."""
        _start_auditing()
        self._names.add((kind, name))
        if given is not None:
            self.code.objects.setdefault((kind, name), given)

    @contextmanager
    def module(self, reference: PartAddress) -> Iterator[ModuleType]:
        """Yield the module of a part. Inside this context, the module can import its siblings."""
        if reference.root is None:
            yield (module := importlib.import_module(reference.module))
            if not self.is_sealed:
                self._fingerprints.add(self.code.once(module, lambda: _package_digest(module)))
            return
        importer = self.code.importer(reference.root)
        if reference.root not in self._roots and self._scope:
            self._roots.append(reference.root)
            self._scope.enter_context(importer.active())  # A method may import, long after this.
        with importer.active():
            yield importer.load(reference.module)

    def note_built(self, built: Any) -> None:
        """Fingerprint a built part, to catch data that a library loaded without Python's `open`."""
        if not self.is_sealed:
            self._fingerprints.add(fingerprint(built))

    def note_trial(self, name: str, case: Any, behaviour: Any) -> None:
        """Record `behaviour`, the result of testing the part `name` with the settings `case`.

        Raise if it differs from the result that was recorded while the point was validated.
        """
        key = fingerprint([short_name(name), case])
        digest_of_trial = fingerprint(behaviour)
        if not self.is_sealed:
            self._trials.setdefault(key, digest_of_trial)
        if digest_of_trial != self._trials.get(key, digest_of_trial):
            raise InputError(
                f"{short_name(name)} behaves differently from when it was checked. It must not "
                "depend on unseeded random numbers, or on variables or files that a worker lacks"
            )

    def seal(self) -> None:
        """End the point's validation. Then `digest` is fixed, and no new file may be read."""
        for key in sorted(self._names & self.code.objects.keys()):
            self.note_built(self.code.objects[key])
        self.is_sealed = True

    def digest(self) -> list[Any]:
        """Return hashes of the user's files, built parts and test results, to key stored results.

        The files' folders are left out.
        """
        files = [(Path(path).name, digest) for path, digest in self.code.files.items()]
        return [sorted(files), sorted(self._fingerprints), sorted(self._trials.values())]


@cache
def _start_auditing() -> None:
    """Install the audit hook that records opened files. It cannot be removed, so this is lazy."""
    sys.addaudithook(_note_opened_file)


def _note_opened_file(event: str, arguments: tuple[Any, ...]) -> None:
    if event != "open" or (usage := _current.get()) is None or isinstance(arguments[0], int):
        return
    if is_users_data(path := os.path.abspath(os.fsdecode(arguments[0])), sys._getframe(1)):
        writes = arguments[2] & (os.O_WRONLY | os.O_CREAT)
        (usage.code.written if writes else usage._read).add(path)


def _package_digest(module: ModuleType) -> str:
    top = Path(location_of(importlib.import_module(module.__name__.partition(".")[0])))
    files = sorted(top.parent.rglob("*.py")) if top.stem == "__init__" else [top]
    return fingerprint([current_digest(str(file)) for file in [*files, location_of(module)]])


@contextmanager
def located_errors() -> Iterator[None]:
    """Turn an exception in the user's code into a message with its file and its line."""
    try:
        yield
    except InputError:
        raise
    except (Exception, SystemExit) as error:
        if isinstance(error, SyntaxError) and error.filename:
            raise InputError(f"{error.filename}:{error.lineno}: {error.msg}") from error
        frames = [f for f in traceback.extract_tb(error.__traceback__) if is_users_file(f.filename)]
        if not frames or not _current.get():
            raise
        place = f"{frames[-1].filename}:{frames[-1].lineno}"
        raise InputError(f"{place}: {type(error).__name__}: {error}") from error
