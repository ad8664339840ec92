"""Read a list of faults from a table file that has one line for each fault."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple, get_args

from pydantic import ConfigDict, ValidationError

from crossbar import Settings
from crossbar.faults.lasting import StaticKind
from sim.errors import InputError, suggestion
from sim.files.cells import GROUPED, kind_of, number_in
from sim.files.delimited import split_rows
from sim.files.source import FilePath, read_text

#: A row and a column of the weights. None stands for the whole length of a dead line.
Place = tuple[int | None, int | None]
#: The coordinate that a dead line can do without.
ALONG_THE_LINE = {"dead_row": "column", "dead_column": "row"}

_NEEDED = ["row", "column", "kind"]
_OPTIONAL = ["device", "conductance_us", "multiple"]
_IGNORED = ["", "unnamed:_0", "id", "note", "notes", "comment"]
_SPELLINGS = {"col": "column", "type": "kind", "fault": "kind", "polarity": "device"}
# What people, R and pandas write in a cell that does not apply.
_BLANKS = {"", "-", "–", "—", "na", "n/a", "<na>", "nan", "null", "none"}
_WHOLE_LINE = {*_BLANKS, "*", "all", "any"}


@dataclass(frozen=True)
class SourceLines:
    """The file and line that listed each fault, for error messages. Ignored in comparisons."""

    by_place: dict[Place, str] = field(default_factory=dict, compare=False)


class _Fault(NamedTuple):
    place: Place
    #: The keys and values of its section, but for `cells`.
    settings: tuple[tuple[str, Any], ...]


class FaultList(Settings):
    """Faults from a table with the columns `row`, `column` and `kind`, counted from 0. It may also
    have `device`, `conductance_us` and `multiple`."""

    model_config = ConfigDict(title="a list of faults")

    file: FilePath
    """Path of a .csv, .tsv or .xlsx file, relative to the config."""
    key: str | None = None
    """Name of the sheet, in a workbook that holds several."""
    born: bool = False
    """Whether the faults are there before the chip is programmed."""

    def sections(self, model: type[Settings]) -> Iterator[tuple[Any, SourceLines]]:
        """Yield the table's faults as config sections of type `model`, one for each kind of fault.

        Each section lists its `cells`, and comes with the file lines that they were read from.
        """
        by_settings: dict[tuple[Any, ...], dict[Place, str]] = defaultdict(dict)
        broken_by: dict[tuple[Any, ...], int] = {}
        for line, texts in self._entries():
            where = f"{self.file}:{line}"
            place, settings = _fault(texts, where)
            kind = dict(settings)["kind"]
            device = dict(settings).get("device", "positive")
            what = (*place, kind if kind in ALONG_THE_LINE else device)
            if (earlier := broken_by.setdefault(what, line)) != line:
                raise InputError(f"{where}: line {earlier} has broken this device already")
            by_settings[settings][place] = where
        if not by_settings:
            raise InputError(f"{self.file}: lists no fault")
        born = self.model_dump(include={"born"}, exclude_unset=True)
        for settings in sorted(by_settings, key=repr):
            lines = by_settings[settings]
            cells = sorted(lines, key=lambda place: [-1 if at is None else at for at in place])
            try:
                section = model.model_validate(dict(settings) | born | {"cells": cells})
            except ValidationError as error:
                raise InputError(f"{next(iter(lines.values()))}: {error}") from None
            yield section, SourceLines(lines)

    def _entries(self) -> Iterator[tuple[int, dict[str, str]]]:
        """Yield (line number, {heading: text}) for each line of the table that lists a fault."""
        names = None
        has_begun = False
        for line, texts in split_rows(read_text(Path(self.file), self.key))[0]:
            where = f"{self.file}:{line}"
            words = list(map(_as_word, texts))
            entries = dict(zip(names or _NEEDED, map(str.strip, texts), strict=False))
            has_begun |= bool({"number", "broken"} & {*map(kind_of, texts)})
            has_begun |= _as_word(entries.get("kind", "")) in get_args(StaticKind)
            if not has_begun:
                spelt = [_SPELLINGS.get(word, word) for word in words]
                if {*_NEEDED} <= {*spelt}:  # Any other such line is a title, or gives the units.
                    names = _checked(spelt, where)
            elif not any(words[len(names or _NEEDED) :]):
                yield line, entries
            elif names:
                raise InputError(f"{where}: has more values than headings")
            else:
                raise InputError(f"{where}: has no header that has row, column, kind")


def _as_word(text: str) -> str:
    return "_".join(text.lower().replace("-", " ").split())


def _checked(names: list[str], where: str) -> list[str]:
    for name in (name for name in names if name not in _IGNORED):
        if name not in (*_NEEDED, *_OPTIONAL):
            hint = suggestion(name, [*_NEEDED, *_OPTIONAL, "note"])
            raise InputError(f"{where}: no column can be called {name!r}. {hint}")
        if names.count(name) > 1:
            raise InputError(f"{where}: two columns give the {name}. Remove one")
    return names


def _fault(texts: dict[str, str], where: str) -> _Fault:
    kind = _as_word(texts.get("kind", ""))
    if kind not in get_args(StaticKind):
        raise InputError(f"{where}: {kind!r} is no kind. {suggestion(kind, get_args(StaticKind))}")
    row, column = (_coordinate(name, texts.get(name, ""), kind, where) for name in _NEEDED[:2])
    if texts.get("device") == "-" and kind not in ALONG_THE_LINE:
        raise InputError(f"{where}: for the device '-', write negative, or leave the cell empty")
    settings: list[tuple[str, Any]] = [("kind", kind)]
    for name in _OPTIONAL:
        if (text := texts.get(name, "")).lower() not in _BLANKS:
            settings.append((name, text.lower() if name == "device" else _size(name, text, where)))
    return _Fault((row, column), tuple(settings))


def _coordinate(name: str, text: str, kind: str, where: str) -> int | None:
    is_optional = ALONG_THE_LINE.get(kind) == name
    if is_optional and text.lower() in _WHOLE_LINE:
        return None
    value = _number(name, text, where)
    if value is None or not (value >= 0 and value % 1 == 0):
        hint = ". For the whole line, leave it empty" if is_optional else ""
        raise InputError(f"{where}: the {name} must be a whole number from 0, not {text!r}{hint}")
    return int(value)


def _size(name: str, text: str, where: str) -> float:
    if (value := _number(name, text, where)) is None:
        raise InputError(f"{where}: the {name} must be a number with no unit, not {text[:40]!r}")
    return value


def _number(name: str, text: str, where: str) -> float | None:
    if GROUPED.fullmatch(text):
        raise InputError(f"{where}: the comma in the {name} {text!r} may mark thousands")
    return None if text.isalpha() else number_in(text)  # Here, "true" does not mean 1.
