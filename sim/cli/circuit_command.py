"""The `circuit` command: write the Verilog, its bench and its tables, and print its figures."""

import math
import re
import shlex
import shutil
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple, get_args

from sim.circuit import model, tables, vectors
from sim.circuit.flow.liberty import Library
from sim.circuit.plan import Job, Plan, SharedPlan, checks_of, signed_bits
from sim.circuit.scaling import NodeNm, Process
from sim.cli.circuit_request import Request
from sim.cli.terminal import print_table
from sim.errors import InputError, advise
from sim.files.yaml import dump
from sim.report.numbers import listed, number
from sim.report.output import write_csv, write_file

_LABELS = {
    "design": "design",
    "tiles": "tiles that it serves",
    "bits": "bits of H",
    "word_bits": "bits of a sample",
    "lanes": "lanes",
    "guarantee_ratio": "proven Δ/δ",
    "guarantee_steps": "proven Δ, in ADC steps",
    "alarm_steps": "least outlier that every column shows, in steps",
    "cycles_clean": "cycles for a clean word",
    "cycles_searched": "cycles for a faulty word",
    "cycles_between_clean": "cycles between clean words",
    "cells": "cells",
    "flip_flops": "of which flip-flops",
    "logic_depth": "logic depth, in gates",
    "area": "in the library: area, in its unit",
    "library_clock_mhz": "in the library: MHz",
    "library_clean_pj": "in the library: pJ for a clean word",
    "library_hit_pj": "in the library: pJ more for a faulty word",
    "library_scan_pj": "in the library: pJ for a word of a scan",
    "leakage_mw": "in the library: mW of leakage",
    "area_um2": "at {node} nm: µm²",
    "clock_mhz": "at {node} nm: MHz",
    "energy_clean_pj": "at {node} nm: pJ for a clean word",
    "energy_searched_pj": "at {node} nm: pJ for a faulty word",
    "energy_scan_pj": "at {node} nm: pJ for a word of a scan",
}
_OUR_FILES = re.compile(r"(H|scores|checker|scan|thresholds|order|measured)(_tile\d+)?\.\w+")
_IN_THE_LIBRARY = ("clock_mhz", "clean_pj", "hit_pj", "scan_pj")


class Output(NamedTuple):
    """The flags that say what to write, and what to measure."""

    folder: Path
    name: str
    words: int
    synthesis: bool
    liberty: Path | None
    node_nm: int | None


def checked_library(output: Output) -> Library | None:
    """Check the flags that go with --liberty, and load the cell library if one was given."""
    if output.liberty and not output.synthesis:
        raise InputError("--liberty does nothing with --no-synthesis")
    if output.node_nm and not output.liberty:
        raise InputError("--node-nm is the node of the library, so it needs --liberty")
    if output.node_nm not in (None, *get_args(NodeNm)):
        raise InputError(f"--node-nm: give the nearest of {', '.join(map(str, get_args(NodeNm)))}")
    library = output.liberty and Library(output.liberty)
    if library and output.node_nm and not Process(output.node_nm, library.volts).is_covered:
        raise InputError(
            f"{output.liberty}: its {library.volts:g} V do not fit --node-nm {output.node_nm}"
        )
    return library or None


def write_circuits(requests: list[Request], output: Output, library: Library | None) -> None:
    """Write each circuit with its bench, and print its figures. Several get a folder each."""
    for index, request in enumerate(requests):
        name = f"{output.name}{index}"
        destination = (
            output._replace(folder=output.folder / name, name=name) if requests[1:] else output
        )
        _write_circuit(request, destination, library)


def _write_circuit(request: Request, output: Output, library: Library | None) -> None:
    try:
        from sim.circuit import measuring, verilog
    except ImportError as error:
        raise InputError('circuits need Amaranth. In a clone: pip install ".[circuit]"') from error
    plan = request.plan
    name = output.name
    warning = _warning(request.plan)
    traffic = vectors.trial_traffic(plan, output.words)
    texts = {
        f"{name}.v": verilog.module(plan, name, warning.replace("Δ", "Delta")),
        "bench.v": verilog.bench(plan, len(traffic[0].words), name),
        **vectors.hex_files(plan, traffic),
        **tables.table_files(plan),
    }
    if request.order:
        texts["order.csv"] = ",".join(map(str, request.order)) + "\n"
    for file, text in texts.items():
        write_file(output.folder / file, text.encode())
    flow_results: dict[str, Any] = {}
    if output.synthesis:
        also = ", and measuring it in the library, which can take minutes" if library else ""
        print(f"Synthesising with Yosys{also}…", file=sys.stderr)
        flow_results = measuring.measure(plan, texts[f"{name}.v"], name, library)
    costs = model.fitted(plan).scaled(model.FITTED_PROCESS, request.process)
    is_measured = False
    if output.node_nm and {"clock_mhz", "volts"} <= flow_results.keys():
        measured = _write_measured(plan, flow_results, output)
        costs = measured.scaled(Process(output.node_nm, flow_results["volts"]), request.process)
        is_measured = True
    figures = _plain_figures(request) | _cost_figures(costs)
    if plan.design == "multiplying" and not costs.hit_pj:  # The weight-2 decoder never searches.
        figures["energy_searched_pj"] = costs.clean_pj
    source = "the library" if is_measured else "the model"
    figures |= {"node_nm": request.process.node_nm, "scaled_from": source}
    figures |= {f"library_{k}" if k in _IN_THE_LIBRARY else k: v for k, v in flow_results.items()}
    write_csv(output.folder / "figures.csv", [figures | {"warning": warning or None}])

    print(request.title)
    node = request.process.node_nm
    rows = [
        [
            label.format(node=node),
            value if isinstance(value, str) else number(value),
        ]
        for key, label in _LABELS.items()
        if (value := figures.get(key)) is not None
    ]
    print_table([["figure", "value"], *rows], most_rows=None)
    print(*request.notes, *_about_the_figures(request, output, flow_results, is_measured), sep="\n")
    if warning:
        print(warning)
    ours = {*texts, "measured.yaml"} if is_measured else {*texts}
    present = (path.name for path in output.folder.iterdir() if _OUR_FILES.fullmatch(path.name))
    if stale := sorted({*present} - ours):
        advise(f"{output.folder} also holds {listed(stale, most=6)}, which are not of this design.")
    run = f"iverilog -o bench bench.v {name}.v && vvp bench"
    print(f"To run the bench: cd {shlex.quote(str(output.folder))} && {run}")


def _warning(plan: Plan) -> str:
    """Return "", or a warning if the decoder needs larger outliers than its inputs can hold."""
    sizes = tables.alarm_sizes(plan)
    span = 2**plan.word_bits - 1
    remedy = "Try more bits, a rate of false alarms, or the weight2 code."
    if sizes.size and sizes.max() > span:
        which = "any column" if sizes.min() > span else "some of the columns"
        return (
            f"WARNING: this design cannot see a single outlier in {which}. That takes at least "
            f"{sizes[sizes > span].min():,.0f} steps, and {plan.word_bits} bits span {span:,}. "
            + remedy
        )
    if span < plan.guarantee < math.inf:
        return (
            f"WARNING: Δ is {plan.guarantee:,.0f} steps, which is more than words of "
            f"{plan.word_bits} bits can show. {remedy}"
        )
    return ""


def _write_measured(plan: Plan, flow_results: dict[str, Any], output: Output) -> model.Figures:
    """Write measured.yaml, with the figures in the form of a config's `pipeline` section."""
    defaults = {"clean_pj": 0.0, "hit_pj": 0.0, "scan_pj": 0.0, "area_um2": flow_results["area"]}
    values = defaults | flow_results
    figures = model.Figures(*(float(f"{values[name]:.5g}") for name in model.Figures._fields))
    about = {"design": plan.full_title, "node_nm": output.node_nm, "volts": flow_results["volts"]}
    section = {"pipeline": {"decoder": "circuit", "measured": about | figures._asdict()}}
    write_file(output.folder / "measured.yaml", dump(section).encode())
    return figures


def _plain_figures(request: Request) -> dict[str, Any]:
    plan = request.plan
    is_proven = math.isfinite(request.plan.guarantee)
    figures = {"design": plan.design, "tiles": plan.tiles, "n": plan.n}
    figures |= {"word_bits": plan.word_bits, "lanes": plan.lanes}
    if not (decoders := tables.decoders_of(plan, 0)):
        return figures
    between = plan.cycles(False) + 1 if plan.design == "wired" else plan.beats
    locates = not isinstance(plan, SharedPlan) or Job.LOCATE in plan.jobs
    return figures | {
        "k": decoders[-1].code.k,
        "bits": signed_bits(checks_of(decoders[-1])),
        "guarantee_ratio": plan.guarantee / request.delta if is_proven and request.delta else None,
        "guarantee_steps": plan.guarantee if is_proven else None,
        "alarm_steps": int(tables.alarm_sizes(plan).max()),
        "cycles_clean": plan.cycles(False),
        "cycles_searched": plan.cycles(True) if locates else None,
        "cycles_between_clean": between,
    }


def _cost_figures(costs: model.Figures) -> dict[str, float | None]:
    return {
        "area_um2": costs.area_um2,
        "clock_mhz": costs.clock_mhz,
        "energy_clean_pj": costs.clean_pj or None,
        "energy_searched_pj": costs.clean_pj + costs.hit_pj if costs.hit_pj else None,
        "energy_scan_pj": costs.scan_pj or None,
    }


def _about_the_figures(
    request: Request, output: Output, flow_results: dict[str, Any], is_measured: bool
) -> Iterator[str]:
    at = f"The figures at {request.process.node_nm} nm"
    if is_measured:
        yield f"{at} are scaled from the library's."
        yield "To price a chip by them, copy the keys of measured.yaml into its `pipeline`."
        return
    yield f"{at} are not measured: they come from a model that was fitted at 180 nm, and scaled."
    if not output.liberty:
        yield "To measure them, give --liberty and --node-nm."
        return
    needs = {
        "clock_mhz": ("clock", "OpenSTA", "sta"),
        "volts": ("energy", "Icarus Verilog", "iverilog"),
    }
    for key, (figure, program, command) in needs.items():
        if key not in flow_results:
            why = (
                "the library has no timing tables"
                if shutil.which(command)
                else f"{program} is not installed"
            )
            yield f"The {figure} was not measured, since {why}."
    if not output.node_nm:
        yield "To scale the library's own figures, give its node as --node-nm."
