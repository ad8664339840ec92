"""A run's results, read back from its store."""

from __future__ import annotations

import html
import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from sim.campaign.store import FILE_NAME, open_store
from sim.campaign.track import Track
from sim.errors import InputError
from sim.experiments import EXPERIMENTS, Experiment
from sim.experiments.chips.price_story import preset_words
from sim.files.origin import STORED
from sim.report import rendering
from sim.report.content import Row, Story, Table, table
from sim.report.numbers import counted
from sim.report.sweep_view import Result, by_leaves, merged, own_value
from sim.runs.followable import followable

if TYPE_CHECKING:
    from matplotlib.figure import Figure

#: The file in which `compare` names the folders that it read.
LIST_OF_RUNS = "compared.txt"
_ROWS_SHOWN = 20


class Results(list[Row]):
    """The results of a run: a list with one dict for each row of results.csv.

    `pandas.DataFrame(results)` turns it into a data frame.
    """

    def __init__(
        self, folder: Path, description: Mapping[str, Any], tracks: list[Track[Experiment]]
    ) -> None:
        self.folder = folder
        #: The resolved config, the SHA-256 of each input file, and the release that ran it.
        self.config: dict[str, Any] = description["config"]
        self.files: dict[str, str] = description["files"]
        #: What was left out of the input files, such as a header.
        self.file_notes: list[str] = description.get("file_notes", [])
        self.version: str = description["version"]
        self.tracks = tracks
        self.experiment = EXPERIMENTS[self.config["experiment"]]
        #: The points that have any results.
        self.points: list[Result[Any]] = []
        self.swept_keys = list(
            dict.fromkeys(key for point in description["points"] for key in point["swept"])
        )
        for point, track in zip(description["points"], tracks, strict=True):
            row: Row = {key: point["swept"].get(key) for key in self.swept_keys}
            if track.point.unit_name:
                row[track.point.unit_name] = track.done
            if track.done:
                row |= track.point.row(track.tally)
                self.points.append(Result(track.point, point["swept"], track.tally, row))
            row["stopped"] = track.stopped or "unfinished"
            if track.point.title:
                row["title"] = track.point.title
            self.append(row)
        self.experiment.complete_rows(self.points)

    @property
    def partial(self) -> bool:
        """Whether the run was interrupted, or is still going on."""
        return not all(track.stopped for track in self.tracks)

    @property
    def advice(self) -> list[str]:
        """The run's warnings, each naming the affected points and the relevant setting."""
        points = self.experiment.relabelled(by_leaves(self.points))
        given = merged(points, lambda p: p.config.advice(p.tally, p.row))
        return self._followable(given)

    @property
    def title(self) -> str:
        return str(self.config.get("title") or self.config["experiment"].replace("_", " "))

    @property
    def report(self) -> Path:
        return self.folder / "report.html"

    def further_rows(self) -> list[Row]:
        """The rows of the experiment's second table, such as life.csv, with their swept keys."""
        return self._with_swept_keys(lambda point: point.config.further_rows(point.tally))

    def tail(self) -> list[Row]:
        """The rows of tail.csv: the share of the reads that are off by more than each size."""
        return self._with_swept_keys(lambda point: point.config.tail_rows(point.tally))

    def _with_swept_keys(self, rows_of: Callable[[Result[Any]], list[Row]]) -> list[Row]:
        return [
            {key: point.swept.get(key) for key in self.swept_keys} | row
            for point in self.points
            for row in rows_of(point)
        ]

    def differences(self) -> list[Row]:
        """Return the rows of differences.csv: pairwise differences between protections.

        Each difference comes with its confidence interval.
        """
        return self.experiment.differences(by_leaves(self.points)) if self.points else []

    def table(self) -> list[list[str]]:
        """The report's short table, as text: the headings, then a row for each point."""
        return [list(map(str, row)) for row in short_table(self).cells]

    def story(self) -> Story:
        """The report's findings, limits, tables and plots."""
        with rendering.style():
            story = self.experiment.story(by_leaves(self.points)) if self.points else Story()
        story.findings = self._followable(story.findings)
        story.limits = self._followable(story.limits)
        return story

    def _followable(self, texts: list[str]) -> list[str]:
        return followable(texts, [point.config for point in self.points])

    def figures(self) -> dict[str, Figure]:
        """The report's plots, drawn anew, by the names of their files under figures/."""
        numbered = enumerate(self.story().plots, start=1)
        return {f"{index:02}-{plot.name}": plot.figure for index, plot in numbered}

    def __repr__(self) -> str:
        cells = self.table()[: 1 + _ROWS_SHOWN]
        widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
        lines = ("  ".join(map(str.rjust, row, widths, strict=True)) for row in cells)
        return "\n".join([self._heading(), *lines])

    def _repr_html_(self) -> str:
        rows = "".join(
            "<tr>" + "".join(f"<{tag}>{html.escape(cell)}</{tag}>" for cell in row) + "</tr>"
            for tag, row in zip(["th"] + ["td"] * _ROWS_SHOWN, self.table(), strict=False)
        )
        return f"<table><caption>{html.escape(self._heading())}</caption>{rows}</table>"

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        """Show the table in IPython, which would otherwise print a plain list of rows."""
        printer.text(repr(self))

    def _heading(self) -> str:
        heading = f"{self.title}: {counted(len(self), 'point')}"
        if self.partial:
            heading += ", unfinished"
        if len(self) > _ROWS_SHOWN:
            heading += f", of which {_ROWS_SHOWN} are shown"
        return f"{heading}, in {self.folder}"


def short_table(results: Results) -> Table:
    """Build the report's summary table: a row of headings, then a row for each point.

    Cells with a confidence interval are `WithInterval` strings, so that the page can style the
    interval.
    """
    experiment = results.experiment
    columns = experiment.headline(results.points) if results.points else []
    if any(row["stopped"] != "budget" for row in results):
        columns = [*filter(None, [experiment.unit_name]), *columns, "stopped"]
    keys = results.swept_keys
    rows = [
        row | {key: own_value(track.point, key) for key in keys if row[key] is None}
        for row, track in zip(results, results.tracks, strict=True)
    ]
    if len(results.points) == len(results):
        points = experiment.relabelled(results.points)
        keys = list(dict.fromkeys(key for point in points for key in point.swept))
        rows = [row | point.swept for row, point in zip(rows, points, strict=True)]
    caption = "results.csv has every point and every column."
    if preset := preset_words(results) if "energy_cost" in columns else "":
        caption = f"The price is that {preset}. {caption}"
    return Table(caption, table(experiment, rows, keys, columns), keys=len(keys))


def load(folder: str | os.PathLike[str], run: int | None = None) -> Results:
    """Load the results of a run from an output folder: the latest, or number `run`, from 1.

    It needs only the store, and none of the input files.

    >>> import sim, tempfile
    >>> with tempfile.TemporaryDirectory() as out:
    ...     _ = sim.run({"experiment": "code_comparison", "code": {"n": 9}}, out, workers=1)
    ...     load(out).table()[1][:2]
    ['9', '3']
    """
    path = Path(folder)
    if (path / LIST_OF_RUNS).exists() and not (path / FILE_NAME).exists():
        raise InputError(f"{path} is a comparison. Give the runs that its {LIST_OF_RUNS} lists")
    with open_store(path) as store:
        runs = store.run_count()
        number = runs if run is None else run
        if not 1 <= number <= runs:
            raise InputError(f"{path} holds {runs} runs, so there is no run {number}")
        description = store.run(number)
        try:
            model = EXPERIMENTS[description["config"]["experiment"]]
            tracks = [
                Track(model.model_validate(point["settings"], context=STORED), point["key"])
                for point in description["points"]
            ]
        except (KeyError, ValueError) as error:
            raise InputError(
                f"{path}: run {number} has settings that this release does not know. It is "
                f"damaged, or its release, {description.get('version')}, is newer: {error}"
            ) from error
        for track in tracks:
            track.catch_up(store)
    return Results(path, description, tracks)
