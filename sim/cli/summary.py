"""Print the top of a report in the terminal: what was run, the verdict, and the table beside it."""

from sim.cli.terminal import print_prose, print_table
from sim.report.content import Table
from sim.report.numbers import counted
from sim.report.page import ROWS_ON_A_SCREEN, Section


def show(section: Section) -> None:
    """Print what was run, the verdict and its table, which together fit a screen."""
    _show_verdict(section)
    for table in section.beside_the_verdict or [section.points]:
        _show_table(table)
        if table.leads:
            print_prose(table.caption)


def show_with_limits(section: Section) -> None:
    """Do as `show`, and then say how many limits the report states."""
    show(section)
    if limits := len(section.story.limits):
        print(f"The report states {counted(limits, 'limit')} of these results.")


def show_briefly(section: Section) -> None:
    """Print the title and the verdict of one section of many, and its table if that has a price."""
    print(section.title)
    _show_verdict(section)
    if priced := [table for table in section.beside_the_verdict if table.groups]:
        _show_table(priced[0])
    else:
        print()


def _show_verdict(section: Section) -> None:
    if section.partial:
        print(f"Partial results. {section.partial}")
    print_prose(section.story.setup, *section.story.findings[:1])


def _show_table(table: Table) -> None:
    print_table(table.cells, ROWS_ON_A_SCREEN, table.keys, table.groups)
