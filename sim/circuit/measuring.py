"""Synthesise a circuit to count its gates, and to measure its area, clock and energy."""

import shutil
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

import ecc
from sim.circuit import verilog
from sim.circuit.flow import switching, synthesis, timing
from sim.circuit.flow.liberty import Library
from sim.circuit.flow.netlist import Netlist
from sim.circuit.plan import CircuitPlan, Job, Plan, SharedPlan
from sim.circuit.tables import decoders_of
from sim.circuit.trial_words import ordinary_words
from sim.circuit.vectors import Traffic, answers, hex_files

# How many words the energy is averaged over. A search takes many cycles, so a few are enough.
_CLEAN_WORDS = 32
_SEARCHED_WORDS = 4


def measure(
    plan: Plan, text: str, name: str = verilog.USUAL_NAME, library: Library | None = None
) -> dict[str, Any]:
    """Measure the Verilog module in `text`. Figures whose tool is not installed are left out."""
    with tempfile.TemporaryDirectory() as place:
        figures = synthesis.count_gates(text, name, folder := Path(place))
        if library:
            netlist = synthesis.map_to_cells(name, library, folder)
            figures |= {"area": netlist.area, "leakage_mw": netlist.leakage_mw}
            if library.has_timing and shutil.which("sta"):
                figures["clock_mhz"] = 1e3 / timing.shortest_period_ns(netlist, folder)
            if library.has_timing and shutil.which("iverilog"):
                figures |= _energies(plan, netlist, folder) | {"volts": library.volts}
    return figures


def _energies(plan: Plan, netlist: Netlist, folder: Path) -> dict[str, float]:
    """The pJ for a clean word, the pJ that a search adds, and the pJ for a word of a scan."""
    count = max(-(-_CLEAN_WORDS // plan.tiles), _SEARCHED_WORDS) + 1
    bench = verilog.bench(plan, count, netlist.name)
    meter = switching.Meter(netlist, bench, verilog.bench_name(netlist.name), folder)

    def energy_of(job: Job, words: int, tiles: int) -> float:
        traffic = [_traffic(plan, tile, job, count) for tile in range(plan.tiles)]
        return meter.switched_pj(hex_files(plan, traffic), words, tiles)

    if isinstance(plan, SharedPlan):
        names = {Job.LOCATE: "hit_pj", Job.SCAN: "scan_pj"}
        energies = {
            names[job]: energy_of(job, _SEARCHED_WORDS + 1, 1) for job in plan.jobs if job in names
        }
        return energies | (
            {"clean_pj": energy_of(Job.CHECK, count, plan.tiles)} if Job.CHECK in plan.jobs else {}
        )
    assert isinstance(plan, CircuitPlan)
    energies = {"clean_pj": energy_of(Job.CHECK, count, 1)}
    if isinstance(plan.decoder, ecc.IntegerDecoder):
        energies["hit_pj"] = energy_of(Job.LOCATE, _SEARCHED_WORDS + 1, 1) - energies["clean_pj"]
    return energies


def _traffic(plan: Plan, tile: int, job: Job, count: int) -> Traffic:
    """Return `count` typical words for a tile, with which to measure the energy of `job`.

    As far as possible, they trigger the column search if `job` is `Job.LOCATE`, and not otherwise.
    """
    rng = np.random.default_rng(tile)
    half = 2 ** (plan.word_bits - 1)
    words = rng.normal(0, half / 4, (8 * count, plan.n)).round().clip(-half, half - 1)
    if job == Job.CHECK:
        words = ordinary_words(decoders_of(plan, tile)[-1].code, half, 8 * count, rng).round()
    traffic = Traffic(words.astype(np.int64), np.full(len(words), job.value))
    is_unsuited = answers(plan, tile, traffic)[1] != (job == Job.LOCATE)
    chosen = np.argsort(is_unsuited, kind="stable")[:count]
    return Traffic(traffic.words[chosen], traffic.jobs[chosen])
