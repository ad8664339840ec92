"""`python -m benchmarks.lives [TABLE]...` prints tables of docs/how-to/lifetime.md.

`time` is the cost of a life, `harm` tries every policy against doing nothing, `short_cuts` sets the
short cuts beside a life that runs every scan, and `resnet` needs `huggingface_hub`.
"""

import itertools
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import loky
import numpy as np

from benchmarks.timing import best_times, duration, print_markdown
from sim.campaign.workers import one_thread
from sim.config import load_campaign
from sim.config.examples import example
from sim.experiments.chips.life import MatrixLife
from sim.experiments.lifetime.judges import MatrixJudge
from sim.experiments.lifetime.settings import YEAR_S
from sim.experiments.lifetime.years import Years
from sim.report.numbers import change, with_interval

IDEAL_WIRES = {"crossbar.wires": {}}


def point_with(changes: dict[str, Any]) -> Any:
    """The shipped life, with rewriting, and with these keys changed."""
    return load_campaign(example("lifetime"), changes | {"cases": [{}]}).points[0][1]


def row_with(changes: dict[str, Any]) -> dict[str, Any]:
    point = point_with(changes)
    with one_thread():
        return dict(point.row(point.run(0, point.units)))


def rows_with(changes: list[dict[str, Any]]) -> list[dict[str, Any]]:
    return list(loky.get_reusable_executor().map(row_with, changes))


def time() -> Iterator[list[str]]:
    yield ["Life", "Making and calibrating", "The life", "Times"]
    for label, changes in {
        "300 faults, real wires": {},
        "300 faults, ideal wires": IDEAL_WIRES,
        "the same, in 100 years": IDEAL_WIRES | {"life.years": 100},
        "the same, with a scan each second": IDEAL_WIRES | {"scrub.every_s": 1},
        "30 faults": IDEAL_WIRES | {"faults": {"kind": "stuck_on", "count": 30}},
        "900 faults": IDEAL_WIRES | {"faults": {"kind": "stuck_on", "count": 900}},
    }.items():
        usual = {"faults": {"kind": "stuck_on", "count": 300}, "calibration.reads": 16_384}
        point = point_with(usual | changes)

        def make(point: Any = point) -> MatrixLife:
            life = MatrixLife(point, 0)
            assert life.protected.is_calibrated
            return life

        def live(point: Any = point) -> None:
            life = make(point)
            chip, judge = life.protected, MatrixJudge(life, point.budget.reads)
            years = Years(point, chip, [chip], life.specs, judge, protected=True)
            years.run(np.linspace(0, point.life.seconds, 50)[1:-1])

        with one_thread():
            making, both = best_times(make, live, rounds=2)
        yield [label, duration(making), duration(both - making), f"{both / making - 1:.0f}"]


def harm() -> Iterator[list[str]]:
    """Each entry is the mean error over that with no policy, at the worst rate and period."""
    kinds = {
        "`stuck_on`": ({"kind": "stuck_on"}, (1e-4, 0.01, 0.11), {}),
        "`stuck_off`": ({"kind": "stuck_off"}, (1e-4, 0.01, 0.11), {}),
        "`stuck_at` 50 µS": ({"kind": "stuck_at", "conductance_us": 50}, (1e-4, 0.01, 0.11), {}),
        "`short`": ({"kind": "short"}, (1e-4, 0.01), {}),
        "`dead_column`": ({"kind": "dead_column"}, (0.01, 0.11), {}),
        "`dead_row`": ({"kind": "dead_row"}, (0.01, 0.11), {}),
        "`stuck_on`, on `pcm`": ({"kind": "stuck_on"}, (1e-4, 0.01), {"crossbar.device": "pcm"}),
    }
    methods = ("rewrite", "partner", "digital")
    small = {"weights.random": {"rows": 64, "columns": 62}, "budget.chips": 4, "life.looks": 24}
    small |= {"crossbar.correction_table": None}
    yield ["Fault", *(f"`{method}`" for method in methods)]
    for label, (kind, rates, hardware) in kinds.items():
        worst = []
        for method in methods:
            cases = [
                IDEAL_WIRES
                | small
                | hardware
                | {"faults": kind | {"rate": rate}, "scrub.every_s": every, "repair.method": method}
                for rate, every in itertools.product(rates, (60, YEAR_S))
            ]
            ratios = [row["error_mean"] / row["error_unprotected_mean"] for row in rows_with(cases)]
            worst.append(f"{max(ratios):.3f}")
        yield [label, *worst]


def short_cuts() -> Iterator[list[str]]:
    yield ["Life", "Steps", "Error at the end", "Mean error", "Writes a device", "Energy"]
    short = {"scrub.every_s": 10 * YEAR_S / 200.5, "life.looks": 48, "budget.chips": 8}
    small = short | {"weights.random": {"rows": 48, "columns": 46}}
    cases = {
        "Rewriting, behind wires of 1 Ω": small
        | {"crossbar.wires.row_ohm": 1, "crossbar.wires.column_ohm": 1},
        "Partners": short | IDEAL_WIRES | {"repair.method": "partner"},
        "PCM, refreshed 40 times": small
        | IDEAL_WIRES
        | {"crossbar.device": "pcm", "refresh.every_s": YEAR_S / 4.05},
    }
    for label, changes in cases.items():
        rows = rows_with([changes | {"life.short_cuts": cuts} for cuts in (True, False)])
        for steps, row in zip(("Short cuts", "Every scan"), rows, strict=True):
            errors = (with_interval(row, name) for name in ("error_end", "error_mean"))
            yield [
                label,
                steps,
                *errors,
                f"{row['writes_per_device']:.3g}",
                change(row["energy_cost"]),
            ]


def resnet() -> Iterator[list[str]]:
    from benchmarks.accuracy import resnet_block

    with tempfile.TemporaryDirectory() as folder:
        np.save(path := Path(folder, "block.npy"), resnet_block())
        row = row_with(
            {"weights": {"file": str(path)}, "life.looks": 48, "crossbar.correction_table": None}
        )
    names = ("error_unprotected", "error_end")
    yield ["No protection", "At the end", "Energy", "Throughput", "Area", "Writes", "Survived"]
    yield [
        *(f"{row[name] / row['error_healthy_bare']:.2f}" for name in names),
        *map(change, (row["energy_cost"], -row["throughput_cost"], row["area_cost"])),
        f"{row['writes_per_device']:.2g}",
        f"{row['survived_share']:.0%}",
    ]


if __name__ == "__main__":
    tables = {table.__name__: table for table in (time, harm, short_cuts, resnet)}
    for name in sys.argv[1:] or list(tables)[:-1]:
        print_markdown(list(tables[name]()))
