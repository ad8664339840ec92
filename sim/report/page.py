"""Write report.html, one file that opens offline, and the files of its figures."""

import base64
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path

import jinja2
from markupsafe import Markup, escape

from sim.report import wording
from sim.report.content import Story, Table
from sim.report.numbers import WithInterval
from sim.report.output import write_file
from sim.version import __version__

_MOST_ROWS = 200
#: A table with more rows than this is too long to stand beside a verdict.
ROWS_ON_A_SCREEN = 20
_MOST_FINDINGS = 4
_MOST_LIMITS = 8
_OUR_FIGURES = re.compile(r"\d\d-[a-z-]+\.(svg|png|pdf)")


@dataclass(frozen=True)
class Section:
    """The content of one campaign's section of the HTML report."""

    title: str
    story: Story
    #: The headings, and then the rows.
    table: list[list[str]]
    #: Why the results are partial, if they are.
    partial: str | None = None
    config: str = ""
    #: The SHA-256 of each input file.
    files: dict[str, str] = field(default_factory=dict)
    #: What was left out of those files.
    file_notes: Sequence[str] = ()
    #: How many of the table's first columns say which point a row is.
    key_columns: int = 1
    #: What stands under the table.
    caption: str = "results.csv has every point and every column."

    @property
    def points(self) -> Table:
        """The table with a row for each point."""
        has_intervals = any(isinstance(cell, WithInterval) for row in self.table for cell in row)
        caption = "Brackets hold 95% intervals. " * has_intervals + self.caption
        return Table(caption, self.table, keys=self.key_columns)

    @property
    def beside_the_verdict(self) -> list[Table]:
        """The story's leading tables, or else that of the points if it is short."""
        if leading := [table for table in self.story.tables if table.leads]:
            return leading
        return [self.points] if len(self.table[1:]) <= ROWS_ON_A_SCREEN else []

    @property
    def further_tables(self) -> list[Table]:
        """The tables that do not stand beside the verdict."""
        every = [self.points, *self.story.tables]
        return [table for table in every if table not in self.beside_the_verdict]


def write_page(folder: Path, title: str, sections: Sequence[Section]) -> Path:
    """Write report.html, and each of its plots as SVG, PDF and PNG under figures/."""
    written = set()
    every_plot = [plot for section in sections for plot in section.story.plots]
    for index, plot in enumerate(every_plot, start=1):
        for kind, content in plot.files.items():
            written.add(name := f"{index:02}-{plot.name}.{kind}")
            write_file(folder / "figures" / name, content)
    for path in (folder / "figures").glob("*"):
        if path.name not in written and _OUR_FIGURES.fullmatch(path.name):
            path.unlink()  # It shows an earlier run, which `report --run` can draw again.
    page = _template().render(
        title=title,
        sections=sections,
        image=lambda plot: base64.b64encode(plot.files["svg"]).decode(),
        terms=wording.terms_in(text for section in sections for text in _texts(section)),
        openings=[text for text in dict.fromkeys(s.story.opening for s in sections) if text],
        version=__version__,
        most_rows=_MOST_ROWS,
        most_findings=_MOST_FINDINGS,
        most_limits=_MOST_LIMITS,
    )
    write_file(folder / "report.html", page.encode(errors="replace"))
    return folder / "report.html"


@cache
def _template() -> jinja2.Template:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("sim.report", ""), autoescape=True, trim_blocks=True
    )
    environment.filters["prose"] = _prose
    return environment.get_template("page.html")


def _texts(section: Section) -> list[str]:
    story = section.story
    captions = [plot.caption for plot in story.plots] + [table.caption for table in story.tables]
    return [
        story.opening,
        story.setup,
        story.conditions,
        *story.findings,
        *story.limits,
        *captions,
        *section.table[0],
        *(heading for table in story.tables for heading in table.cells[0]),
    ]


def _prose(text: str) -> Markup:
    """Text as HTML. What stands between backticks is set as code, and no line ends inside 1e-9."""
    html = re.sub(r"\b[\d.]+e-\d+", r'<span class="number">\g<0></span>', str(escape(text)))
    return Markup(re.sub(r"`([^`]+)`", r"<code>\1</code>", html))
