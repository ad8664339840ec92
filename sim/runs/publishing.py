"""Write a run's files: results.csv, resolved.yaml, report.html and the figures."""

from collections.abc import Sequence

from sim.files.yaml import dump
from sim.plugins import own_names
from sim.report.content import Row
from sim.report.output import write_csv, write_file
from sim.report.page import Section, write_page
from sim.runs.folder import DIFFERENCES, TAIL, write_further_tables
from sim.runs.results import Results, short_table

TIMED_ANEW = "Another run times every point anew."


def section(results: Results) -> Section:
    """Build one run's section of the HTML report: findings, warnings, table and settings."""
    story = results.story()
    story.limits = list(dict.fromkeys(results.advice + story.limits))
    if users_parts := dict.fromkeys(
        name for point in results.points for name in own_names(point.config)
    ):
        story.findings.append(f"Parts of your own: {', '.join(users_parts)}.")
    unfinished = sum(row["stopped"] == "unfinished" for row in results)
    what_next = TIMED_ANEW if results.experiment.is_timed else "Run it again to go on."
    partial = f"{unfinished} of {len(results)} points are unfinished. {what_next}"
    points = short_table(results)
    return Section(
        results.title,
        story,
        points.cells,
        partial if unfinished else None,
        dump(results.config),
        results.files,
        results.file_notes,
        points.keys,
        points.caption,
    )


def further_tables(parts: Sequence[Results]) -> dict[str, list[Row]]:
    """Return the rows of each CSV file other than results.csv, by file name.

    `parts` holds the results of each section of the report.
    """
    tables = {
        DIFFERENCES: [row for part in parts for row in part.differences()],
        TAIL: [row for part in parts for row in part.tail()],
    }
    for part in parts:
        if name := part.experiment.further_table:
            tables.setdefault(name, []).extend(part.further_rows())
    return tables


def publish(results: Results) -> Section:
    """Write a run's files. The tables go first, so that a failed plot cannot lose them."""
    write_csv(results.folder / "results.csv", results)
    write_further_tables(results.folder, further_tables([results]))
    write_file(results.folder / "resolved.yaml", dump(results.config).encode(errors="replace"))
    drawn = section(results)
    write_page(results.folder, results.title, [drawn])
    return drawn
