"""Run every check of the paper, and write the page."""

from pathlib import Path

from sim.campaign.store import FILE_NAME, locked
from sim.campaign.workers import one_thread
from sim.errors import InputError
from sim.paper.checks import Part
from sim.paper.table1 import table1
from sim.paper.theorems import theorem1, theorem2, theorem3
from sim.paper.worst_noise import worst_noise
from sim.progress import following, in_turn
from sim.report import rendering
from sim.report.output import write_csv
from sim.report.page import write_page
from sim.runs.folder import keep_foreign_files
from sim.runs.results import LIST_OF_RUNS

_TABLE = "paper.csv"


def check_paper(folder: Path) -> list[Part]:
    """Write report.html, its figures, and paper.csv with a line for each check."""
    if (folder / FILE_NAME).exists() or (folder / LIST_OF_RUNS).exists():
        raise InputError(f"{folder} holds other results. Choose another folder with --out")
    with locked(folder):
        with following("Checking the paper", shown=True), one_thread(), rendering.style():
            parts = [
                part() for part in in_turn([table1, theorem1, theorem2, theorem3, worst_noise])
            ]
        if not (folder / _TABLE).exists():
            keep_foreign_files(folder)
        write_csv(folder / _TABLE, [check.row() for part in parts for check in part.checks])
        write_page(folder, "Song and Cai's paper, checked", [part.section for part in parts])
    return parts
