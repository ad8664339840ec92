"""Print prose and tables in the terminal, in at most 100 columns."""

import itertools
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
    rows: Sequence[Sequence[str]],
    most_rows: int | None = _MOST_ROWS,
    keys: int = 1,
    groups: Sequence[str] = (),
) -> None:
    """Print rows, of which the first holds the headings. No cell is cut or read as markup.

    A table that is too wide first has its text wrapped, and its intervals put under their values.
    Then it is printed in parts, each of which repeats the first `keys` columns. `groups` may give
    each column a heading above its own, which keeps it with the neighbours that share that heading.
    """
    console = Console()
    shown = rows[1:][:most_rows]
    room = min(console.width, _WIDEST) if console.is_terminal else _WIDEST
    columns = [[heading, *(row[at] for row in shown)] for at, heading in enumerate(rows[0])]
    widths = _widths(columns, room)
    groups = groups or [""] * len(columns)
    if groups[-1] and sum(widths) + _GAP * (len(widths) - 1) > room:
        # The last group gets a part of its own in any case, so it need not squeeze the others.
        last = groups.index(groups[-1])
        widths = _widths(columns[:last], room) + widths[last:]
    for part in _parts(widths, keys, room, groups):
        table = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False, padding=(0, 0, 0, 1))
        for at in part:
            table.add_column(
                Text(columns[at][0]),
                justify="right" if at >= max(keys, 1) else "left",
                width=widths[at],
                overflow="fold",
            )
        for row in shown:
            table.add_row(*(_text(row[at], widths[at]) for at in part))
        print()
        if line := _group_line(part, groups, widths):
            print(line)
        Console(width=room).print(table)
    print()
    if len(shown) < len(rows) - 1:
        print(f"… and {len(rows) - 1 - len(shown):,} more rows in results.csv")


def _group_line(part: list[int], groups: Sequence[str], widths: list[int]) -> str:
    """The line above the headings of the columns in `part`, which names their groups."""
    spans = [
        (group, sum(widths[at] + _GAP for at in columns) - _GAP)
        for group, columns in itertools.groupby(part, groups.__getitem__)
    ]
    titles = (f" {group} ".center(width, "─") if group else " " * width for group, width in spans)
    return (" " * _GAP).join(titles).rstrip()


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


def _parts(widths: list[int], keys: int, room: int, groups: Sequence[str]) -> Iterator[list[int]]:
    """Split a wide table into parts that fit, and yield each part's column indices."""

    def fits(part: list[int], within: float) -> bool:
        return sum(widths[at] + _GAP for at in part) - _GAP <= within

    while keys and not fits([*range(keys)], 0.7 * room):
        keys -= 1
    part = [*range(keys)]
    for _, columns in itertools.groupby(range(keys, len(widths)), lambda at: groups[at] or at):
        block = list(columns)
        if part[keys:] and not fits([*part, *block], room):
            yield part
            part = part[:keys]
        part = [*part, *block]
    yield part


def _text(cell: str, width: int) -> Text:
    is_stacked = isinstance(cell, WithInterval) and len(cell) > width
    return Text(cell.replace(" (", "\n(", 1) if is_stacked else cell)
