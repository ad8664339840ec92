"""Print a table in the terminal."""

from collections.abc import Sequence

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

_MOST_ROWS = 40


def print_table(rows: Sequence[Sequence[str]], most_rows: int | None = _MOST_ROWS) -> None:
    """Print rows, of which the first holds the headings. No cell is cut or read as markup."""
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False)
    for index, heading in enumerate(rows[0]):
        table.add_column(Text(heading), justify="right" if index else "left", overflow="fold")
    shown = rows[1:][:most_rows]
    for row in shown:
        table.add_row(*map(Text, row))
    console = Console()
    (console if console.is_terminal else Console(width=240)).print(table)
    if len(shown) < len(rows) - 1:
        print(f"… and {len(rows) - 1 - len(shown):,} more rows in results.csv")
