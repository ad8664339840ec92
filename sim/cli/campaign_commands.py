"""The commands `demo`, `paper`, `run`, `recommend`, `report`, `compare` and `replay`."""

import sys
from functools import partial
from pathlib import Path
from typing import Any

from sim.campaign.workers import meanwhile, open_workers
from sim.cli import summary
from sim.cli.terminal import print_prose, print_table
from sim.config import examples, load_campaign
from sim.errors import InputError
from sim.files.yaml import dump
from sim.paper.page import check_paper
from sim.recommendation import recommend
from sim.report.page import Section, write_page
from sim.runs import replay
from sim.runs.comparing import comparison_page
from sim.runs.publishing import publish
from sim.runs.results import load
from sim.runs.running import run_campaign


def run_demo(folder: Path) -> None:
    """Run the demo's configs, print their verdicts, and put them all on one page."""
    # The `lifetime` run is the longest, and gets the second core. The decoders are timed last, when
    # nothing else runs. They are compiled first, while the second core compiles the chip's kernels.
    longest = "lifetime"
    timed = "latency"
    jobs = {
        name: partial(_demo_part, name, examples.DEMO_OVERRIDES.get(name), folder)
        for name in examples.DEMO
    }
    with meanwhile(partial(jobs[longest], progress=False)) as finish:
        _compile_decoders(timed)
        others = (name for name in jobs if name not in (longest, timed))
        parts = {name: jobs[name](progress=True) for name in others}
        parts[longest] = finish()
    parts[timed] = jobs[timed](progress=True)
    sections = [parts[name] for name in examples.DEMO]
    for section in sections:
        summary.show_briefly(section)
    page = write_page(folder, "A crossbar, its faults and its code", sections)
    print(f"Report: {page.resolve()}")


def _compile_decoders(name: str) -> None:
    """Run a `latency` example on a short code and for an instant, to compile its kernels."""
    briefly = {"sweep.code.n": [9], "budget.seconds": 0.001}
    for _, point in load_campaign(examples.example(name), briefly).points:
        point.run(0, 1)


def _demo_part(
    name: str, overrides: dict[str, Any] | None, folder: Path, *, progress: bool
) -> Section:
    with open_workers(1, None) as workers:
        campaign = load_campaign(examples.example(name), overrides)
        return run_campaign(campaign, folder / name, workers, progress)[1]


def show_paper(folder: Path) -> bool:
    """Check the paper, and print Table 1 and each verdict. Returns whether every check holds."""
    parts = check_paper(folder)
    summary.show(parts[0].section)
    print_prose(parts[0].section.story.findings[1])  # On the row of Table 1 that has no code here.
    print_prose(*(part.section.story.findings[0] for part in parts[1:]))
    print(f"Report: {(folder / 'report.html').resolve()}")
    return all(check.holds for part in parts for check in part.checks)


def run_config(
    config: Path, folder: Path, overrides: dict[str, Any], count: int | None, scheduler: str | None
) -> None:
    """Run a config on `count` workers or on a scheduler, and print its results."""
    if not config.exists() and (name := config.stem) in examples.shipped():
        hint = f"To start from the example of that name: crossbar-ecc example {name} > {name}.yaml"
        raise InputError(f"{config}: no such file. {hint}")
    with open_workers(count, scheduler, fork=True) as workers:
        campaign = load_campaign(config, overrides)
        try:
            _, section = run_campaign(campaign, folder, workers, progress=True)
        except KeyboardInterrupt:
            if (page := folder / "report.html").exists():
                print(f"Partial report: {page.resolve()}", file=sys.stderr)
            raise
    _conclude(section, folder)


def recommend_protection(
    config: Path, folder: Path, overrides: dict[str, Any], count: int | None, scheduler: str | None
) -> None:
    """Rank the protections for a config, and print the advice."""
    advice = recommend(config, folder, overrides=overrides, workers=count, scheduler=scheduler)
    print_prose(advice.setup, advice.findings[0])
    print_table(advice.table)
    print_prose(advice.caption, *advice.findings[1:])
    if advice.config:
        print(f"Config: {advice.config.resolve()}")
    print(f"Report: {(folder / 'report.html').resolve()}")


def redraw(folder: Path, run: int | None) -> None:
    """Write results.csv and the report again from a folder's store."""
    _conclude(publish(load(folder, run)), folder)


def compare_runs(folders: list[Path], out: Path) -> None:
    """Put stored runs on one page, and print its verdicts."""
    for section in comparison_page(folders, out)[1]:
        summary.show_with_limits(section)
    print(f"Report: {(out / 'report.html').resolve()}")


def show_failures(folder: Path, failure: int | None, run: int | None) -> None:
    """List a run's recorded failures, or replay the one with the number `failure`."""
    results = load(folder, run)
    if failure is not None:
        details = replay.replay(results, failure)
        print(f"# {replay.summary(details)}\n{dump(details)}", end="")
    elif recorded := replay.failures(results):
        place = ["trial"] if len(recorded[0].address) == 1 else ["chip", "read", "word"]
        rows = [
            [str(index), entry.point.label(), entry.kind, *map(str, entry.address)]
            for index, entry in enumerate(recorded, start=1)
        ]
        print_table([["number", "point", "kind", *place], *rows], most_rows=None)
        print(f"To see one again: crossbar-ecc replay {folder} NUMBER")
    else:
        print("No failure was recorded.")


def _conclude(section: Section, folder: Path) -> None:
    summary.show_with_limits(section)
    print(f"Report: {(folder / 'report.html').resolve()}")
