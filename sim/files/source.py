"""The settings that point at an array in a file."""

import hashlib
from collections.abc import Iterator
from functools import lru_cache
from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import (
    BaseModel,
    BeforeValidator,
    PrivateAttr,
    SerializationInfo,
    ValidationInfo,
    field_serializer,
    model_validator,
)

from crossbar import Settings
from ecc.arrays import Floats
from sim.errors import InputError
from sim.files import binary
from sim.files.delimited import Layout, parse_table
from sim.files.origin import resolved_path, resolved_setting
from sim.files.table import Table
from sim.files.text import checked_size, decode, read_bytes

LARGEST_TEXT_BYTES = 512 * 2**20
LARGEST_BINARY_BYTES = 16 * 2**30
_TEXT_SUFFIXES = (".csv", ".tsv", ".txt", ".tab", ".dat")


def _beside_the_config(path: Any, info: ValidationInfo) -> Any:
    return (
        resolved_setting(str(path), info, resolved_path) if isinstance(path, str | Path) else path
    )


FilePath = Annotated[str, BeforeValidator(_beside_the_config)]


class FileSource(Settings):
    """Once read, the array travels with the settings, so a worker needs no file system."""

    file: FilePath | None = None
    """Path of a .npy, .npz, .safetensors, .csv or .tsv file, relative to the config."""
    key: str | None = None
    """Name of the array, in a file that holds several."""
    transpose: bool = False
    """Whether to swap rows and columns, as for PyTorch's outputs × inputs."""
    header: bool | None = None
    """Whether the first row of a text file names the columns. Left out: detected."""
    index: bool | None = None
    """Whether the first column of a text file labels the rows. Left out: detected."""
    delimiter: Literal[",", ";", "\t", "|", " "] | None = None
    """The character between the values of a text file. Left out: detected."""

    #: What `index` falls back on. A table whose columns are picked by name needs no detection.
    default_index: ClassVar[bool | None] = None
    _table: Table | None = PrivateAttr(None)

    @model_validator(mode="after")
    def _options_fit_the_file(self) -> Self:
        if self.file is None:
            self.refuse_unused("without `file`", *FileSource.model_fields)
        elif Path(self.file).suffix.lower() in binary.SUFFIXES:
            self.refuse_unused("on a binary file", "header", "index", "delimiter")
        else:
            self.refuse_unused("on a text file", "key")
        return self

    @field_serializer("file")
    def _by_content(self, file: str | None, info: SerializationInfo) -> str | None:
        """Results belong to what a file holds, not to where it is."""
        return self.table().digest if file and (info.context or {}).get("by_content") else file

    def table(self) -> Table:
        if self._table is None:
            if self.file is None:
                raise InputError("`file` is missing")
            path = Path(self.file)
            checked_size(path, LARGEST_BINARY_BYTES)
            index = self.default_index if self.index is None else self.index
            status = path.stat()
            version = (status.st_mtime_ns, status.st_ctime_ns, status.st_size)
            self._table = _read(path, self.key, Layout(self.header, index, self.delimiter), version)
        return self._table

    def array(self) -> Floats:
        """The values, none of them NaN or infinite."""
        values = self.table().finite()
        return values.T if self.transpose else values

    def matrix(self) -> Floats:
        values = self.array()
        if values.ndim != 2:
            raise InputError(f"{self.file}: holds shape {values.shape}, but a matrix is needed")
        return values


def file_sources(settings: Any) -> Iterator[FileSource]:
    """Every source with a file, at any depth of a settings model."""
    if isinstance(settings, FileSource) and settings.file:
        yield settings
    if isinstance(settings, BaseModel):
        settings = tuple(value for _, value in settings)
    if isinstance(settings, tuple):
        for part in settings:
            yield from file_sources(part)


@lru_cache(maxsize=8)
def _read(path: Path, key: str | None, layout: Layout, version: tuple[int, ...]) -> Table:
    """Cached, so that the points of a sweep share one copy. `version` keeps the cache fresh."""
    suffix = Path(path.name.lower().removesuffix(".gz")).suffix
    if suffix in _TEXT_SUFFIXES:
        content = read_bytes(path, LARGEST_TEXT_BYTES)
        # Only headings can hold letters beyond ASCII, so a wrong code page changes no number.
        text = decode(content, path, fallback="cp1252")
        return parse_table(text, path, hashlib.sha256(content).hexdigest(), layout)
    if path.suffix.lower() not in binary.SUFFIXES:
        raise InputError(
            f"{path}: save it as .npy, .npz, .safetensors, .csv or .tsv. "
            "Pickles, PyTorch's .pt among them, are never loaded"
        )
    values = binary.read_array(path, key)
    with path.open("rb") as stream:
        return Table(hashlib.file_digest(stream, "sha256").hexdigest(), str(path), values)
