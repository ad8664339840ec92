"""Keep runs and finished chunks in an output folder's SQLite file, which only ever grows.

The table `runs` holds a JSON description of each run. `chunks` holds zlib-compressed JSON sums for
a range of a point's trials or chips, and each chip's own figures. `PRAGMA user_version` has the
format. A store of a newer format, or a damaged one, is refused and left as it is.
"""

import errno
import json
import sqlite3
import zlib
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

import filelock

from sim.campaign.tally import Tally
from sim.errors import InputError

FILE_NAME = "campaign.sqlite"
FORMAT_VERSION = 1
_APPLICATION_ID = int.from_bytes(b"XECC")
_SCHEMA = f"""
BEGIN;
CREATE TABLE runs (
    number INTEGER PRIMARY KEY,
    started TEXT NOT NULL DEFAULT CURRENT_TIMESTAMP,
    description TEXT NOT NULL
);
CREATE TABLE chunks (
    point TEXT NOT NULL,
    start INTEGER NOT NULL,
    stop INTEGER NOT NULL,
    tally BLOB NOT NULL,
    PRIMARY KEY (point, start, stop)
);
PRAGMA application_id = {_APPLICATION_ID};
PRAGMA user_version = {FORMAT_VERSION};
COMMIT;
"""


class Store:
    """An open SQLite file of results: each run's config, and each point's finished chunks."""

    def __init__(self, connection: sqlite3.Connection) -> None:
        self._connection = connection

    def add_run(self, description: dict[str, Any]) -> None:
        """Record a run's description, unless it equals the latest one, as when a run is resumed."""
        text = json.dumps(description)
        latest = "SELECT description FROM runs ORDER BY number DESC LIMIT 1"
        if self._connection.execute(latest).fetchall() != [(text,)]:
            self._connection.execute("INSERT INTO runs (description) VALUES (?)", (text,))

    def run_count(self) -> int:
        return int(self._connection.execute("SELECT count(*) FROM runs").fetchall()[0][0])

    def run(self, number: int) -> dict[str, Any]:
        """Return the stored config and metadata of run `number`, counted from 1."""
        rows = self._connection.execute("SELECT description FROM runs WHERE number = ?", (number,))
        description: dict[str, Any] = json.loads(rows.fetchall()[0][0])
        return description

    def add_chunk(self, point: str, start: int, stop: int, tally: bytes) -> None:
        self._connection.execute(
            "INSERT OR IGNORE INTO chunks VALUES (?, ?, ?, ?)", (point, start, stop, tally)
        )

    def chunk(self, point: str, start: int, limit: int) -> tuple[int, Tally] | None:
        """Return (end index, tally) of a point's longest stored chunk that begins at `start`.

        Only chunks that end at or before `limit` count. Return None if there is none.
        """
        rows = self._connection.execute(
            "SELECT stop, tally FROM chunks WHERE point = ? AND start = ? AND stop <= ? "
            "ORDER BY stop DESC LIMIT 1",
            (point, start, limit),
        ).fetchall()
        return (rows[0][0], Tally.decode(rows[0][1])) if rows else None


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Make the folder, and lock it against other runs. The lock ends with its process."""
    lock = filelock.FileLock(folder / ".lock", blocking=False)
    with explained(folder):
        folder.mkdir(parents=True, exist_ok=True)
        try:
            lock.acquire()
        except filelock.Timeout:
            raise InputError(
                f"{folder} is busy: another run is writing to it. Wait, or choose another folder"
            ) from None
    try:
        yield
    finally:
        lock.release()


@contextmanager
def explained(folder: Path) -> Iterator[None]:
    """Turn a failure to write in `folder` into a message that says what to do."""
    try:
        yield
    except OSError as error:
        if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            raise _disk_full(folder) from error
        raise InputError(f"{folder}: cannot write there: {error.strerror}") from error


@contextmanager
def open_store(folder: Path, *, create: bool = False) -> Iterator[Store]:
    """Open and check the SQLite results file in `folder`; SQLite errors become `InputError`."""
    path = folder / FILE_NAME
    if not create and not path.is_file():
        inner = ", ".join(sorted(str(store.parent) for store in folder.glob(f"*/{FILE_NAME}"))[:8])
        hint = f". These folders in it do: {inner}" if inner else ""
        raise InputError(f"{folder} holds no results: {FILE_NAME} is missing{hint}")
    try:
        with closing(sqlite3.connect(path, timeout=30, isolation_level=None)) as connection:
            _check(connection, path, create)
            yield Store(connection)
    except sqlite3.Error as error:
        name = getattr(error, "sqlite_errorname", "")
        if name.startswith(("SQLITE_FULL", "SQLITE_IOERR")):
            raise _disk_full(folder) from error
        if name.startswith(("SQLITE_BUSY", "SQLITE_READONLY", "SQLITE_CANTOPEN", "SQLITE_PERM")):
            raise InputError(f"{path}: cannot be used: {error}") from error
        raise _damaged(path, str(error)) from error
    except (zlib.error, json.JSONDecodeError) as error:
        raise _damaged(path, str(error)) from error


def _check(connection: sqlite3.Connection, path: Path, create: bool) -> None:
    def pragma(name: str) -> Any:
        return connection.execute(f"PRAGMA {name}").fetchall()[0][0]

    if pragma("schema_version") == 0:
        if not create:
            raise InputError(f"{path} holds no results yet")
        connection.executescript(_SCHEMA)
    if pragma("application_id") != _APPLICATION_ID:
        raise _damaged(path, "it is some other program's database")
    if (version := pragma("user_version")) > FORMAT_VERSION:
        raise InputError(
            f"{path} has format {version}, from a newer crossbar-ecc. This one reads up to "
            f"format {FORMAT_VERSION}: upgrade it. The file was left as it is"
        )
    if (verdict := pragma("quick_check(1)")) != "ok":
        raise _damaged(path, " ".join(verdict.split()))


def _damaged(path: Path, reason: str) -> InputError:
    return InputError(
        f"{path} is damaged ({reason}). It was left as it is: restore it from a copy, or run into "
        "another folder, which gives the same counts again"
    )


def _disk_full(folder: Path) -> InputError:
    return InputError(
        f"{folder}: the disk is full or cannot be written. Finished chunks are kept: free some "
        "space and run the same command again"
    )
