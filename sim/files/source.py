"""The settings that point at an array in a file, and the choice of a reader for it."""

import hashlib
import logging
import os
from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import (
    BaseModel,
    BeforeValidator,
    PrivateAttr,
    SerializationInfo,
    SerializerFunctionWrapHandler,
    ValidationInfo,
    model_serializer,
    model_validator,
)

from crossbar import Settings
from ecc.arrays import Floats
from sim.errors import InputError
from sim.files import binary, sparse, spreadsheet
from sim.files.delimited import Text
from sim.files.formats import Format, by_name, format_of
from sim.files.headings import Layout, parse_table
from sim.files.limits import enough_memory
from sim.files.origin import is_stored, resolved_path, resolved_setting
from sim.files.table import Table, digest_of
from sim.files.text import checked_size, decode, read_bytes

LARGEST_TEXT_BYTES = 512 * 2**20
LARGEST_BINARY_BYTES = 16 * 2**30
_SPARSE_TEXTS = (sparse.is_matrix_market, sparse.matrix_market), (sparse.is_alist, sparse.alist)
_LOG = logging.getLogger("sim.files")


def _beside_the_config(path: Any, info: ValidationInfo) -> Any:
    return (
        resolved_setting(str(path), info, resolved_path) if isinstance(path, str | Path) else path
    )


FilePath = Annotated[str, BeforeValidator(_beside_the_config)]


class FileSource(Settings):
    """An array in a file. Once read, the array travels with the settings, so a worker needs no file
    system.
    """

    file: FilePath | None = None
    """Path of a file in [any of these formats](files.md), from the config."""
    key: str | None = None
    """Name of the array or the sheet, in a file that holds several."""
    transpose: bool = False
    """Whether to swap rows and columns, as for PyTorch's outputs × inputs."""
    header: bool | None = None
    """Whether the first row of a text file names the columns. Left out: detected."""
    index: bool | None = None
    """Whether the first column of a text file labels the rows. Left out: detected."""
    delimiter: Literal[",", ";", "\t", "|", " "] | None = None
    """The character between the values of a text file. Left out: detected."""

    #: The default for `index`. A table whose columns are picked by name needs no detection.
    default_index: ClassVar[bool | None] = None
    #: The settings that only say how to parse the file, and so do not enter a seed.
    spelling: ClassVar[tuple[str, ...]] = ("key", "transpose", "header", "index", "delimiter")
    _table: Table | None = PrivateAttr(None)

    @model_validator(mode="after")
    def _options_fit_the_file(self, info: ValidationInfo) -> Self:
        if self.file is None:
            self.refuse_unused("without `file`", *FileSource.model_fields)
        elif self.changed("key", "header", "index", "delimiter") and not is_stored(info):
            path = Path(self.file)
            self._refuse_unused_options(format_of(path) if os.path.isfile(path) else by_name(path))
        return self

    def _refuse_unused_options(self, file_format: Format | None) -> None:
        if file_format == "text":
            self.refuse_unused("on a text file", "key")
        elif file_format == "workbook":
            self.refuse_unused("on a spreadsheet", "delimiter")
        elif file_format:
            self.refuse_unused("on a binary file", "header", "index", "delimiter")

    @model_serializer(mode="wrap")
    def _by_content(self, dump: SerializerFunctionWrapHandler, info: SerializationInfo) -> Any:
        """Serialise by a digest of the numbers, so that seeds ignore the file's path and format."""
        data = dump(self)
        if not (info.context or {}).get("by_content"):
            return data
        if not self.file:
            return data | {"file": None}  # The seeds of release 0.1.0 have this in them.
        digests = self.table().digests
        settings = repr(self)
        if settings not in digests:
            digests[settings] = digest_of(self.content())
        return {k: v for k, v in data.items() if k not in self.spelling} | {
            "file": digests[settings]
        }

    def content(self) -> Floats:
        """All the numbers that these settings take from the file. Random seeds depend on them."""
        return self.array()

    def table(self) -> Table:
        """The file's numbers, which are read on the first call."""
        if self._table is None:
            if self.file is None:
                raise InputError("`file` is missing")
            path = Path(self.file)
            checked_size(path, LARGEST_BINARY_BYTES)
            index = self.default_index if self.index is None else self.index
            layout = Layout(self.header, index, self.delimiter)
            with enough_memory(path):
                self._table = _read(path, self.key, layout, file_version(path))
        return self._table

    def array(self) -> Floats:
        """The values, none of them NaN or infinite."""
        values = self.table().finite()
        return values.T if self.transpose else values

    def matrix(self) -> Floats:
        """The `array`, which must have two axes."""
        values = self.array()
        if values.ndim != 2:
            raise InputError(
                f"{self.file}: holds shape {self.table().values.shape}, but a matrix is needed"
            )
        return values


def file_sources(settings: Any) -> Iterator[FileSource]:
    """Yield every `FileSource` that names a file, at any depth of a settings model."""
    if isinstance(settings, FileSource) and settings.file:
        yield settings
    if isinstance(settings, BaseModel):
        settings = tuple(value for _, value in settings)
    if isinstance(settings, tuple):
        for part in settings:
            yield from file_sources(part)


@lru_cache(maxsize=8)
def _read(path: Path, key: str | None, layout: Layout, version: tuple[int, ...]) -> Table:
    """Read a file's numbers, with caching. `key` picks an array or a sheet.

    `version` comes from `file_version`, so that a changed file is read again.
    """
    if format_of(path) not in ("text", "workbook"):
        name, values = binary.read_array(path, key)
        return Table(file_digest(path), str(path), values, array_name=name)
    text = read_text(path, key)
    for is_of_format, reader in _SPARSE_TEXTS if text.sheet_column is None else ():
        if is_of_format(text.content, path):
            if layout.header or layout.index or layout.delimiter:
                problem = "`header`, `index` and `delimiter` do nothing on a sparse matrix"
                raise InputError(f"{path}: {problem}")
            values = binary.real_array(reader(text.content, path), path)
            return Table(file_digest(path), str(path), values)
    text = replace(text, delimiter=text.delimiter or layout.delimiter)
    table = parse_table(text, file_digest(path), layout)
    if table.note:
        _LOG.warning(table.note)
    return table


def read_text(path: Path, sheet: str | None = None) -> Text:
    """A text file or a spreadsheet, as text."""
    checked_size(path, LARGEST_TEXT_BYTES)
    if format_of(path) == "workbook":
        return spreadsheet.as_text(path, sheet, LARGEST_TEXT_BYTES)
    # Only headings can hold letters beyond ASCII, so a wrong code page changes no number.
    return Text(decode(read_bytes(path, LARGEST_TEXT_BYTES), path, fallback="cp1252"), path)


def file_version(path: str | Path) -> tuple[int, ...]:
    """A file's timestamps and size, as a cache key that changes whenever the file does."""
    status = Path(path).stat()
    return status.st_mtime_ns, status.st_ctime_ns, status.st_size


def file_digest(path: Path) -> str:
    """The SHA-256 of a file's bytes."""
    with path.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()
