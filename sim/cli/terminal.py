"""Print prose and tables in the terminal, in at most 100 columns."""

import textwrap
from collections.abc import Iterator, Sequence

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from sim.report.numbers import WithInterval

_MOST_ROWS = 40
_WIDEST = 100
# The narrowest width to which text is wrapped, and the gap between two columns.
_NARROWEST_TEXT = 24
_GAP = 2


def print_prose(*paragraphs: str) -> None:
    """Print each paragraph that is not empty. Lines are broken only at spaces."""
    for paragraph in filter(None, paragraphs):
        print(textwrap.fill(paragraph, _WIDEST, break_long_words=False, break_on_hyphens=False))


def print_table(
    rows: Sequence[Sequence[str]], most_rows: int | None = _MOST_ROWS, keys: int = 1
) -> None:
    """Print rows, of which the first holds the headings. No cell is cut or read as markup.

    A table that is too wide first has its text wrapped, and its intervals put under their values.
    Then it is printed in parts, each of which repeats the first `keys` columns.
    """
    console = Console()
    shown = rows[1:][:most_rows]
    room = min(console.width, _WIDEST) if console.is_terminal else _WIDEST
    columns = [[heading, *(row[at] for row in shown)] for at, heading in enumerate(rows[0])]
    widths = _widths(columns, room)
    for part in _parts(widths, keys, room):
        table = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False, padding=(0, 0, 0, 1))
        for at in part:
            table.add_column(
                Text(columns[at][0]),
                justify="right" if at else "left",
                width=widths[at],
                overflow="fold",
            )
        for row in shown:
            table.add_row(*(_text(row[at], widths[at]) for at in part))
        print()
        Console(width=room).print(table)
    print()
    if len(shown) < len(rows) - 1:
        print(f"… and {len(rows) - 1 - len(shown):,} more rows in results.csv")


def _widths(columns: list[list[str]], room: int) -> list[int]:
    """Each column's width, after the fewest steps that make the table fit in `room`.

    Step 1 wraps the headings, and step 2 long text. Step 3 wraps text further, and puts intervals
    under their values.
    """

    def least(cell: str, step: int) -> int:
        if isinstance(cell, WithInterval):
            return max(len(cell.value), len(cell.interval)) if step > 2 else len(cell)
        limit = {0: room, 1: room, 2: 2 * _NARROWEST_TEXT}.get(step, _NARROWEST_TEXT)
        return max(map(len, textwrap.wrap(cell, limit)), default=0)

    for step in range(4):
        widths = []
        for heading, *cells in columns:
            words = [min(len(word), _NARROWEST_TEXT) for word in heading.split()]
            top = max([*words, len(heading) // 3]) if step else len(heading)
            widths.append(max([1, top, *(least(cell, step) for cell in cells)]))
        if sum(widths) + _GAP * (len(widths) - 1) <= room:
            break
    return widths


def _parts(widths: list[int], keys: int, room: int) -> Iterator[list[int]]:
    """Split a wide table into parts that fit, and yield each part's column indices."""

    def fits(part: list[int], within: float) -> bool:
        return sum(widths[at] + _GAP for at in part) - _GAP <= within

    while keys and not fits([*range(keys)], 0.7 * room):
        keys -= 1
    part = [*range(keys)]
    for at in range(keys, len(widths)):
        if part[keys:] and not fits([*part, at], room):
            yield part
            part = part[:keys]
        part = [*part, at]
    yield part


def _text(cell: str, width: int) -> Text:
    is_stacked = isinstance(cell, WithInterval) and len(cell) > width
    return Text(cell.replace(" (", "\n(", 1) if is_stacked else cell)
