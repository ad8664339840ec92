"""Import a folder's modules from source, isolated from other modules of the same names."""

import atexit
import importlib
import importlib.util
import shutil
import sys
import tempfile
import uuid
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from importlib.machinery import ModuleSpec, SourceFileLoader
from pathlib import Path
from types import CodeType, ModuleType

import numba

from sim.plugins.names import module_file
from sim.plugins.ownership import is_users_file, users_modules

# The prefix for a user's module whose name a library already has, such as code.py.
_RENAMED = "_users_"
_active: list[Importer] = []


class Importer:
    """An import hook that loads one folder's modules from their source.

    While it is active, its modules stand in `sys.modules` in place of the caller's own. So an edit
    is seen by the next importer, and two folders may each have their `mine.py`.
    """

    def __init__(self, root: Path, paths: Sequence[str], read: Callable[[str], bytes]) -> None:
        self.root = root
        self._read = read
        #: The folders to put at the front of `sys.path`: the root, and any that its modules came
        #: from.
        self.paths = list(paths) or [str(root)]
        self._modules: dict[str, ModuleType] = {}

    def load(self, module: str) -> ModuleType:
        """Import a module of the folder. Call it while this importer is active."""
        if (file := module_file(self.root, module)) is None:
            raise ImportError(f"there is no {self.root.joinpath(*module.split('.'))}.py")
        if file.stem != "__init__" and str(file.parent) not in sys.path:
            sys.path.insert(1, str(file.parent))  # So it can import its siblings, like a script.
        if module not in sys.modules:
            importlib.invalidate_caches()  # The file may be newer than Python's view of its folder.
        elif is_imported_afresh(sys.modules[module]):  # A fast path, since this runs for each chip.
            return sys.modules[module]
        top = module.partition(".")[0]
        taken = top in sys.stdlib_module_names or top in sys.modules.keys() - users_modules().keys()
        return importlib.import_module(_RENAMED + module if taken else module)

    @contextmanager
    def active(self) -> Iterator[None]:
        """Put this importer's modules and paths in place, and take them out again afterwards."""
        outer = _active[-1] if _active else None
        if outer is self:
            yield
            return
        displaced = _swap_modules(self._modules)
        outer_paths = sys.path[:]
        if outer:
            outer._modules = displaced
        _active.append(self)
        sys.path[:0] = self.paths
        sys.meta_path.insert(0, self)
        try:
            yield
        finally:
            sys.meta_path.remove(_active.pop())
            self.paths += [p for p in sys.path if p not in outer_paths and p not in self.paths]
            sys.path[:] = outer_paths
            self._modules = _swap_modules(outer._modules if outer else displaced)

    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        """Find a module as Python does, but give a user's source file our own loader."""
        if name.startswith(_RENAMED) and path is None:
            return self._renamed(name)
        finders = (finder for finder in sys.meta_path if not isinstance(finder, Importer))
        specs = (finder.find_spec(name, path, target) for finder in finders)
        spec = next(filter(None, specs), None)
        if spec and isinstance(spec.loader, SourceFileLoader) and is_users_file(spec.loader.path):
            spec.loader = _SourceOnly(name, spec.loader.path, self._read)
            depth = name.count(".") + (spec.submodule_search_locations is not None)
            if (home := str(Path(spec.loader.path).parents[depth])) not in self.paths:
                self.paths.append(home)
        return spec

    def _renamed(self, name: str) -> ModuleSpec | None:
        original = name.removeprefix(_RENAMED)
        if file := module_file(self.root, original):
            loader = _SourceOnly(name, str(file), self._read)
            return importlib.util.spec_from_file_location(name, file, loader=loader)
        raise ImportError(
            f"{original} is the name of a library: rename the folder {self.root / original}"
        )


@cache
def scratch_folder() -> str:
    """The temporary folder of this process, which removes it when it ends."""
    atexit.register(shutil.rmtree, folder := tempfile.mkdtemp(prefix="crossbar-ecc-"), True)
    return folder


class _SourceOnly(SourceFileLoader):
    """A loader that ignores .pyc files, which miss an edit of equal length within one second."""

    def __init__(self, name: str, path: str, read: Callable[[str], bytes]) -> None:
        super().__init__(name, path)
        self._read = read

    def get_code(self, fullname: str) -> CodeType:
        return compile(self._read(self.path), self.path, "exec", dont_inherit=True)

    def exec_module(self, module: ModuleType) -> None:
        """Run the module without numba's usual cache, which keeps stale globals and callees."""
        usual = numba.config.CACHE_DIR
        numba.config.CACHE_DIR = f"{scratch_folder()}/{uuid.uuid4().hex}"
        try:
            super().exec_module(module)
        finally:
            numba.config.CACHE_DIR = usual


def _swap_modules(modules: dict[str, ModuleType]) -> dict[str, ModuleType]:
    """Replace the user's modules in `sys.modules` by `modules`, and return the old ones."""
    displaced = users_modules()
    for name in displaced:
        del sys.modules[name]
    sys.modules.update(modules)
    return displaced


def is_imported_afresh(module: ModuleType) -> bool:
    """Whether an `Importer` loaded this module."""
    return isinstance(module.__spec__ and module.__spec__.loader, _SourceOnly)
