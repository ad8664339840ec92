"""Try the candidates, race them, confirm the winner on fresh chips, and write what was found."""

import os
import textwrap
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from sim.campaign.store import locked
from sim.campaign.workers import open_workers
from sim.config.documents import ConfigSource, as_document
from sim.files.origin import Origin
from sim.files.yaml import Document, dump
from sim.recommendation import story, tables
from sim.recommendation.exploring import explore, first_chips
from sim.recommendation.outcome import Outcome
from sim.recommendation.question import read_question
from sim.recommendation.racing import race
from sim.recommendation.ranking import ranking_of
from sim.recommendation.trials import CANDIDATES, Simulator
from sim.recommendation.what_if import changes_that_help
from sim.report.content import Row
from sim.report.output import write_csv, write_file
from sim.report.page import Section, write_page
from sim.runs.folder import keep_foreign_files

_CONFIG_NAME = "recommended.yaml"
_MOST_CONFIRMATIONS = 3


@dataclass(frozen=True)
class Recommendation:
    """The result of `recommend`: every candidate's figures, and the winner's config."""

    #: A row for each candidate, as in results.csv.
    candidates: list[Row]
    #: The winner's figures from fresh chips, and the config that gives them. None with no winner.
    promised: Row | None
    config: Path | None
    #: The verdict, and then any remarks.
    findings: list[str]
    #: The best trade-offs, as text: the headings, then the rows.
    table: list[list[str]]
    #: What was run, in one line, and what stands under the table.
    setup: str = ""
    caption: str = ""


def recommend(
    config: ConfigSource,
    out: str | os.PathLike[str] = "results",
    *,
    overrides: Mapping[str, Any] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: bool = True,
) -> Recommendation:
    """Find the protection that suits a matrix or a model, at one moment or over a life.

    Write a report to `out`, and return a `Recommendation`. After an interruption, the same call
    goes on where it stopped. The keyword arguments are those of `sim.run`.
    """
    document = as_document(config, overrides)
    folder = Path(out)
    origin = Origin(document.folder)
    question = read_question(document, origin)
    given = origin.absolute(document.data)
    with locked(folder), open_workers(workers, scheduler) as pool:
        if not (folder / CANDIDATES).exists():
            keep_foreign_files(folder)
        simulator = Simulator(question, Document(given, document.name), folder, pool, progress)
        return _publish(_choose(simulator), folder, given)


def _choose(simulator: Simulator) -> Outcome:
    """Explore, race and confirm. A winner that fails on fresh chips gives way to the next."""
    question = simulator.question
    chips = first_chips(simulator)
    with simulator.workload.point.running():  # The options may need the user's own parts.
        explored = explore(simulator, chips)
    trials, finalists = race(simulator, explored, chips)
    ranking = ranking_of(question, trials[0].row, finalists)
    if not ranking.winner(finalists):
        ranking = ranking_of(question, trials[0].row, trials)
    outcome = Outcome(question, ranking, trials, simulator.refused, simulator.too_wide)
    untested = list(trials)
    for _ in range(_MOST_CONFIRMATIONS):
        best = ranking.winner([t for t in finalists if t in untested]) or ranking.winner(untested)
        if best is None:
            break
        untested.remove(best)
        fresh = simulator.confirm(best)
        if ranking.qualifies(fresh):
            return replace(outcome, winner=fresh)
        outcome = replace(outcome, unconfirmed=[*outcome.unconfirmed, fresh])
    return replace(outcome, helpful_changes=changes_that_help(simulator, outcome))


def _publish(outcome: Outcome, folder: Path, given: dict[str, Any]) -> Recommendation:
    """Write results.csv, the winner's config and the report."""
    rows = tables.result_rows(outcome)
    write_csv(folder / "results.csv", rows)
    content = story.report(outcome)
    findings = list(map(str, content.findings))
    path = folder / _CONFIG_NAME
    promised = None
    if winner := outcome.winner:
        promised = tables.result_row(winner, outcome.ranking)
        comments = "".join(f"# {line}\n" for line in textwrap.wrap(findings[0], 96))
        write_file(path, (comments + dump(winner.config)).encode())
    elif path.exists():
        path.replace(folder / "recommended.earlier.yaml")
    title = outcome.question.title or "Which protection to build"
    every = tables.every_candidate(outcome)
    write_page(folder, title, [Section(title, content, every, config=dump(given))])
    story.pass_on_advice(outcome)
    table = content.tables[0]
    cells = [list(map(str, row)) for row in table.cells]
    written = path if winner else None
    return Recommendation(rows, promised, written, findings, cells, content.setup, table.caption)
