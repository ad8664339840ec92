"""Run the candidates, pick a winner, and measure it again on fresh chips."""

import os
import textwrap
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from crossbar import SettingError
from sim.campaign.store import locked
from sim.campaign.workers import open_workers
from sim.config import load_campaign
from sim.config.documents import ConfigSource, as_document
from sim.config.validation import advise_on_blanks, explain
from sim.errors import InputError, gathered_advice
from sim.files.origin import Origin
from sim.files.yaml import Document, dump
from sim.recommendation import story
from sim.recommendation.candidates import Candidate, Recommend, candidates
from sim.recommendation.ranking import (
    Summary,
    choose_ranking,
    helps,
    mark_trade_offs,
    share_the_unprotected_chip,
    smallest_located,
    winner,
)
from sim.report.content import Row
from sim.report.output import write_csv, write_file
from sim.report.page import Section, write_page
from sim.runs.folder import keep_foreign_files
from sim.runs.results import Results
from sim.runs.running import run_campaign

_CONFIRMATION_FACTOR = 4
_CONFIG_NAME = "recommended.yaml"
#: Runs a config into the subfolder with the given name.
Runner = Callable[[str, dict[str, Any]], Results]


@dataclass(frozen=True)
class Recommendation:
    """The result of `recommend`: every candidate's figures, and the winner's config."""

    #: A row for each candidate, as in results.csv.
    candidates: list[Row]
    #: The winner's figures from fresh chips, and the config that gives them. None if no code helps.
    promised: Row | None
    config: Path | None
    findings: list[str]
    #: The best trade-offs, as text: the headings, then the rows.
    table: list[list[str]]
    #: What was run, in one line.
    setup: str = ""


def recommend(
    config: ConfigSource,
    out: str | os.PathLike[str] = "results",
    *,
    overrides: Mapping[str, Any] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: bool = True,
) -> Recommendation:
    """Find the best code for a config's weights, hardware and faults, by simulating candidates.

    Write a report to `out`, and return a `Recommendation`. The keyword arguments are those of
    `sim.run`.
    """
    document = as_document(config, overrides)
    folder = Path(out)
    origin = Origin(document.folder)
    question = _question(document, origin)
    given = origin.absolute(document.data)
    base = {key: value for key, value in given.items() if key != "recommend"}
    base |= question.model_dump(include={"experiment", "seed", "search"})
    base["budget"] = question.budget.model_dump(exclude_none=True)
    every_candidate = list(candidates(question))
    affordable = list(filter(question.recommend.allows_columns, every_candidate))
    cases = [_case(candidate, base) for candidate in affordable]

    rows: list[Summary] = []
    promised = None
    written = None
    with locked(folder), open_workers(workers, scheduler) as pool:

        def run(name: str, data: dict[str, Any]) -> Results:
            campaign = load_campaign(Document({"title": name} | data, document.name))
            return run_campaign(campaign, folder / name, pool, progress)[0]

        if not (folder / "candidates").exists():
            keep_foreign_files(folder)
        if affordable:
            with gathered_advice():  # Only the advice on the table's candidates is passed on.
                tried = run("candidates", base | {"cases": cases})
            rows = list(map(Summary, affordable, tried, strict=True))
            if not any(section.count for section in question.faults):
                share_the_unprotected_chip(rows)
        for row in rows:
            row["within_budget"] = not question.recommend.exceeded(row)
        choose_ranking(question, rows)
        trade_offs = mark_trade_offs(rows)
        if rows:
            story.pass_on_advice(rows, tried)
        if not rows:
            findings = story.nothing_fits(
                question, [candidate for candidate in every_candidate if candidate.has_code]
            )
        elif (best := winner(rows)) is not None:
            chosen: Row = base | cases[best] | {"seed": question.seed + 1}
            chips = _CONFIRMATION_FACTOR * question.budget.chips
            chosen["budget"] = chosen["budget"] | {"chips": chips}
            confirmed = Summary(affordable[best], run("winner", chosen)[0])
            confirmed["ranked_by"] = rows[best]["ranked_by"]
            promised = dict(confirmed)
            findings = story.promise(question, confirmed) + story.rivals(rows[best], rows)
            findings += story.on_silent_errors(rows[best], rows)
            findings += story.over_budget(question, rows)
            comments = "".join(
                f"# {line}\n" for text in findings for line in textwrap.wrap(text, 96)
            )
            write_file(written := folder / _CONFIG_NAME, (comments + dump(chosen)).encode())
        elif any(map(helps, rows)):
            findings = story.too_expensive(question, rows)
        else:
            closest = min(rows, key=smallest_located)
            with gathered_advice():  # Its advice would be on hardware that the user lacks.
                changes = _what_if(run, base | _case(closest.candidate, base), question, closest)
            findings = story.no_code_helps(question, closest, changes)
            findings += story.over_budget(question, rows)
        if written is None and (stale := folder / _CONFIG_NAME).exists():
            stale.replace(folder / "recommended.earlier.yaml")

        table = story.trade_offs(trade_offs)
        write_csv(folder / "results.csv", rows)
        title = question.title or "Which code to build"
        section = Section(
            title, story.report(question, findings, rows, trade_offs), table, config=dump(given)
        )
        write_page(folder, title, [section])
    plain_rows = list(map(dict, rows))
    plain_table = [list(map(str, row)) for row in table]
    findings = list(map(str, findings))
    return Recommendation(plain_rows, promised, written, findings, plain_table, section.story.setup)


def _question(document: Document, origin: Origin) -> Recommend:
    advise_on_blanks(document, Recommend)
    try:
        question = Recommend.model_validate(document.data, context=origin.context)
        question.check()
    except (ValidationError, SettingError) as error:
        raise explain(error, Recommend, document.data, document.where) from error
    return question


def _case(candidate: Candidate, base: dict[str, Any]) -> dict[str, Any]:
    """Return the sections to override in the user's config `base`, to simulate `candidate`."""
    case: dict[str, Any] = {"code": candidate.code, "decoder": candidate.decoder}
    given = dict(base.get("crossbar") or {})
    pipeline = dict(base.get("pipeline") or {})
    hardware = given | ({"copies": candidate.copies} if candidate.copies else {})
    if candidate.programming != given.get("programming", "plain"):
        hardware["programming"] = candidate.programming
    if hardware != given:
        case["crossbar"] = hardware
    if not candidate.has_code:
        copy = (base.get("repair") or {}) | {"reference": "weights"}
        case |= {"search": None, "repair": copy if candidate.reference else None}
    # It is priced by its cheapest circuit, where it has one and the user has not asked otherwise.
    case["pipeline"] = {"decoder": "circuit", "wired": True} | pipeline
    try:
        load_campaign(base | case)
    except InputError:
        case["pipeline"] = pipeline | {"decoder": "operations"}
    return case


def _what_if(
    run: Runner, base: dict[str, Any], question: Recommend, closest: Row
) -> dict[str, Row]:
    """Simulate changes to the config `base`, such as a finer ADC or repair, when no code helps.

    `closest` is the row of the candidate that locates the smallest outliers, and `question` is the
    user's config. Return the result row of each change that makes protection help, keyed by its
    description.
    """
    hardware = question.crossbar
    finer = {"crossbar.adc_bits": min(24, hardware.adc_bits + 4)} if hardware.adc_bits else {}
    quieter = {
        f"crossbar.{key}": value / 10
        for key, value in (
            ("variation", hardware.variation),
            ("read_noise", hardware.read_noise),
            ("noise.delta", hardware.noise.delta),
        )
        if value
    }
    changes: dict[str, dict[str, Any]] = {
        "diagnosis and repair (add `repair: {}`)": {} if question.repair else {"repair": {}},
        story.COPY_ALONE: {}
        if question.repair or not question.recommend.digital_copy
        else {"code": {"family": "none"}, "decoder": {}, "repair": {"reference": "weights"}},
        "an ADC with 4 more bits": finer,
        "a tenth of the variation and noise": quieter,
        "both the finer ADC and a tenth of the noise": finer | quieter if finer and quieter else {},
        "a device with no programming error": {"crossbar.device": "generic"}
        if hardware.device not in ("generic", "measured") and not hardware.drift_s
        else {},
    }
    tried = {name: change for name, change in changes.items() if change}
    if not tried:
        return {}
    rows = run("changes", base | {"search": None, "cases": list(tried.values())})
    same = {"error_unprotected": closest["error_unprotected"]}
    return {
        name: row | same if "repair" in tried[name] else row
        for name, row in zip(tried, rows, strict=True)
        if helps(row)
    }
