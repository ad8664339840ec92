"""Keep a user's files in an output folder safe: only files that we wrote are replaced."""

import csv
import itertools
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path

from sim.campaign.store import FILE_NAME, explained, open_store
from sim.errors import InputError
from sim.experiments import EXPERIMENTS
from sim.report.content import Row
from sim.report.output import write_csv
from sim.runs.results import LIST_OF_RUNS

DIFFERENCES = "differences.csv"
_DIFFERENCES_COLUMNS = ("setting", "figure", "first", "second")
TAIL = "tail.csv"
_TAIL_COLUMNS = ("error", "silent_share", "unprotected_share")
_OUTPUTS = ("results.csv", DIFFERENCES, "resolved.yaml", "report.html")


def write_further_tables(folder: Path, tables: Mapping[str, Sequence[Row]]) -> None:
    """Write the extra CSV files beside results.csv. `tables` maps each file name to its rows.

    Extra tables left by an earlier run or comparison are deleted, so that they are not mistaken for
    new results.
    """
    tables = {name: rows for name, rows in tables.items() if rows}
    keep_foreign_tables(folder, tables)
    with explained(folder):
        for name in _own_tables(folder) - tables.keys():
            (folder / name).unlink()
    for name, rows in tables.items():
        write_csv(folder / name, rows)


def keep_foreign_tables(folder: Path, names: Iterable[str | None]) -> None:
    """Rename any file of the user's in `folder` that a table in `names` would overwrite."""
    _set_aside(folder, {name for name in names if name} - _own_tables(folder))


def keep_foreign_files(folder: Path) -> None:
    """Rename the user's files in `folder` that the first results written there would overwrite.

    Also delete the extra CSV tables, such as life.csv, that this program left there earlier.
    """
    write_further_tables(folder, {})
    _set_aside(folder, [*_OUTPUTS, LIST_OF_RUNS])


def _set_aside(folder: Path, names: Iterable[str]) -> None:
    with explained(folder):
        for path in filter(Path.exists, (folder / name for name in names)):
            numbered = (path.with_stem(f"{path.stem}.{number}") for number in itertools.count(1))
            path.rename(next(new for new in numbered if not new.exists()))


def _own_tables(folder: Path) -> set[str]:
    """Return the names of the extra CSV files in `folder` that this program wrote.

    They are told from a user's files by their column headings.
    """
    columns: dict[str, Sequence[str]] = {}
    for name in _experiments_in(folder) & EXPERIMENTS.keys():
        columns |= {DIFFERENCES: _DIFFERENCES_COLUMNS, TAIL: _TAIL_COLUMNS}
        if table := EXPERIMENTS[name].further_table:
            columns[table] = EXPERIMENTS[name].further_columns
    return {
        table
        for table, expected in columns.items()
        if any(row.keys() >= {*expected} for row in _rows(folder / table, most=1))
    }


def _experiments_in(folder: Path) -> set[str]:
    """Return the names of the experiments whose runs, or whose comparison, `folder` holds."""
    if (folder / FILE_NAME).exists():
        with suppress(InputError), open_store(folder) as store:
            numbers = range(1, store.run_count() + 1)
            return {store.run(number)["config"]["experiment"] for number in numbers}
    elif (folder / LIST_OF_RUNS).exists():
        return {row.get("experiment", "") for row in _rows(folder / "results.csv")}
    return set()


def _rows(path: Path, most: int | None = None) -> list[dict[str, str]]:
    """Read up to `most` rows of a CSV file as dicts; return [] if it is missing or unreadable."""
    try:
        with path.open(encoding="utf-8", errors="replace", newline="") as file:
            return list(itertools.islice(csv.DictReader(file), most))
    except OSError, csv.Error:
        return []
