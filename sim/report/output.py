"""Write output files atomically, and keep a spreadsheet from running CSV text as a formula."""

import csv
import io
import json
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from sim.campaign.store import explained
from sim.report.content import Row


def write_file(path: Path, content: bytes) -> None:
    """Write a file atomically, and make its folder if need be."""
    draft = path.with_name(f".{path.name}.part")
    with explained(path.parent):
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            draft.write_bytes(content)
            os.replace(draft, path)
        finally:
            draft.unlink(missing_ok=True)


def write_csv(path: Path, rows: Sequence[Row]) -> None:
    """Write rows as CSV. What was not measured is left empty, never written as 0."""
    columns = list(dict.fromkeys(name for row in rows for name in row))
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(map(_cell, columns))
    writer.writerows([_cell(row.get(name)) for name in columns] for row in rows)
    write_file(path, text.getvalue().encode(errors="replace"))


def _cell(value: Any) -> Any:
    if isinstance(value, dict | list):
        return json.dumps(value, ensure_ascii=False)
    if isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@")):
        return "'" + value
    return value
