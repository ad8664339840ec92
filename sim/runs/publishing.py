"""Write a run's files: results.csv, resolved.yaml, report.html and the figures."""

import itertools
from pathlib import Path

from sim.campaign.store import explained
from sim.files.parts import own_names
from sim.files.yaml import dump
from sim.report import plots
from sim.report.content import Story, table
from sim.report.output import write_csv, write_file
from sim.report.page import Section, write_page
from sim.runs.results import Results

_OUTPUTS = ("results.csv", "resolved.yaml", "report.html")


def short_table(results: Results) -> list[list[str]]:
    """The headings, then a row for each point."""
    columns = results.experiment.headline(results.points) if results.points else []
    if any(row["stopped"] != "budget" for row in results):
        columns = [*filter(None, [results.experiment.unit_name]), *columns, "stopped"]
    return table(results, results.swept_keys, columns)


def section(results: Results) -> Section:
    with plots.style():
        story = results.experiment.story(results.points) if results.points else Story()
    story.limits[:0] = (_placed(message, results) for message in results.advice)
    if own := dict.fromkeys(name for point in results.points for name in own_names(point.config)):
        story.findings.append(f"Parts of your own: {', '.join(own)}.")
    unfinished = sum(row["stopped"] == "unfinished" for row in results)
    partial = f"{unfinished} of {len(results)} points are unfinished. Run it again to go on."
    return Section(
        results.title,
        story,
        short_table(results),
        partial if unfinished else None,
        dump(results.config),
        results.files,
    )


def _placed(message: str, results: Results) -> str:
    """A warning that only some points gave says which."""
    labels = [point.label() for point in results.points if message in point.tally.advice]
    if len(labels) == len(results.points):
        return message
    others = f", and at {len(labels) - 1:,} more of the points" * (len(labels) > 1)
    return f"At {labels[0]}{others}: {message[0].lower()}{message[1:]}"


def publish(results: Results) -> Section:
    """The table goes first, so that the numbers are safe whatever happens to the drawing."""
    write_csv(results.folder / "results.csv", results)
    write_file(results.folder / "resolved.yaml", dump(results.config).encode(errors="replace"))
    drawn = section(results)
    write_page(results.folder, results.title, [drawn])
    return drawn


def keep_foreign_files(folder: Path) -> None:
    """Rename files that a run would overwrite and that no store in the folder could redraw."""
    with explained(folder):
        for path in filter(Path.exists, (folder / name for name in _OUTPUTS)):
            names = (path.with_name(f"{path.stem}.{n}{path.suffix}") for n in itertools.count(1))
            path.rename(next(name for name in names if not name.exists()))
