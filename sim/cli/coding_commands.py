"""What `code`, `bench` and `circuit` do and print."""

import math
import shlex
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from pydantic import ValidationError

import ecc
from crossbar import Settings
from sim.campaign.sweep import assigned
from sim.campaign.workers import one_thread
from sim.circuit.energy import Logic
from sim.circuit.plan import CircuitPlan, signed_bits
from sim.circuit.synthesis import synthesise
from sim.circuit.trial_words import trial_words
from sim.cli import latency
from sim.cli.terminal import print_table
from sim.coding.code_figures import DECODER_LABELS, adc_bits, code_figures
from sim.coding.codes import CodeConfig
from sim.coding.decoders import DecoderConfig
from sim.coding.families import FAMILIES
from sim.config.validation import explain
from sim.errors import InputError
from sim.files.parts import short_name
from sim.report.numbers import number
from sim.report.output import write_csv, write_file

_CODE_LIMIT_S = 30.0
_RUN_BENCH = "iverilog -o bench bench.v decoder.v && vvp bench"
_CIRCUIT_LABELS = {
    "bits": "bits of H",
    "word_bits": "bits of a sample",
    "lanes": "lanes",
    "guarantee_ratio": "proven Δ/δ",
    "cycles_clean": "cycles for a clean word",
    "cycles_searched": "cycles for a faulty word",
    "cycles_between_clean": "cycles between clean words",
    "energy_clean_pj": "pJ for a clean word, at 45 nm",
    "energy_searched_pj": "pJ for a faulty word",
    "cells": "cells",
    "flip_flops": "of which flip-flops",
    "logic_depth": "logic depth, in gates",
    "area": "area, in the library's unit",
}


class _Choice(Settings):
    code: CodeConfig
    decoder: DecoderConfig = DecoderConfig()


@contextmanager
def _as_bad_input() -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        raise InputError(str(error)) from error


def _chosen(source: str, options: dict[str, Any]) -> _Choice:
    is_file = not FAMILIES.knows(source) and (Path(source).suffix or Path(source).exists())
    data = {"code": {"file" if is_file else "family": source}}
    with _as_bad_input():
        for key, value in options.items():
            data = assigned(data, key, value)
    try:
        return _Choice.model_validate(data)
    except ValidationError as error:
        raise explain(error, _Choice, data, lambda _: "") from error


def _built_code(source: str, options: dict[str, Any]) -> ecc.Code:
    config = _chosen(source, {f"code.{key}": value for key, value in options.items()}).code
    with _as_bad_input():
        return config.build()


def describe_code(source: str, options: dict[str, Any], with_heights: bool) -> None:
    """Print a code's exact heights, and what each decoder guarantees on it."""
    code = _built_code(source, options)
    figures = code_figures(code, _CODE_LIMIT_S)

    def shown(name: str) -> str:
        value = figures[name]
        return "too long to compute" if value is None else f"{value:.6g}".replace("inf", "∞")

    print(f"{short_name(code.name)}: n = {code.n}, k = {code.k}, r = {code.r}")
    print(f"coherence ρ = {shown('coherence')}")
    print(f"exact Γ₁ = {shown('gamma1')}")
    print(f"exact Γ₂ = {shown('gamma2')}, where Theorem 1's bound is {shown('gamma2_bound')}")
    rows = [
        [label, shown(name), str(adc_bits(ratio))]
        for name, label in DECODER_LABELS.items()
        if (ratio := figures[name])
    ]
    print_table([["decoder", "Δ/δ", "ADC bits needed"], *rows])
    if with_heights:
        with _as_bad_input():
            profile = ecc.height_profile(code)[1 : code.r + 2]
        rows = [[str(m), number(h), number(2 * h + 2)] for m, h in enumerate(profile, start=1)]
        print_table([["m", "height", "Γₘ"], *rows], most_rows=None)


def measure_latency(
    source: str, lengths: list[str] | None, options: dict[str, Any], csv: Path | None
) -> None:
    """Time a decoder at several lengths, and print the table."""
    choice = _chosen(source, options)
    given = [part.strip() for text in lengths or () for part in text.split(",")]
    if not all(map(str.isdecimal, given)):
        raise InputError(f"--n takes lengths, such as 33,129, not {','.join(given)!r}")
    if given and choice.code.changed("n", "k"):
        raise InputError("give the length with --n or with --set, not both")
    is_open = choice.code.any_size and not choice.code.changed("n", "k")
    decoders, failures = [], []
    usual: Sequence[int | None] = latency.LENGTHS if is_open else [None]
    for n in [*map(int, given)] or usual:
        try:
            code = choice.code.build(n=n)
            # The noise of the timed words is uniform in ±1.
            decoders.append(choice.decoder.build(code, 1.0, code.checks @ code.checks.T / 3))
        except ValueError as error:  # A family need not have every one of the default lengths.
            failures.append(error)
    if failures and (given or not decoders):
        raise InputError(str(failures[0]))
    names = {"code": short_name(decoders[0].code.name), "decoder": type(decoders[0]).__name__}
    cpu = latency.cpu_name()
    print(f"{names['decoder']} on {names['code']}, in float64 on one thread of {cpu}.")
    print("Times are in ns. Unless stated, 1% of the words have an outlier.")
    with one_thread():
        rows = [{"n": each.code.n} | latency.decoder_latency(each) for each in decoders]
    cells = [[str(row["n"]), *(f"{row[key]:,.0f}" for key in latency.FIGURES)] for row in rows]
    print_table([["n", *latency.FIGURES.values()], *cells])
    if csv:
        write_csv(csv, [names | row | {"cpu": cpu} for row in rows])


class CircuitRequest(NamedTuple):
    """The flags of `circuit` that are not about the code."""

    word_bits: int
    delta: float
    lanes: int
    false_alarm: float | None
    words: int
    library: Path | None
    synthesis: bool


def write_circuit(source: str, options: dict[str, Any], asked: CircuitRequest, out: Path) -> None:
    """Write a decoder's Verilog and test bench into `out`, and print its figures."""
    try:
        from sim.circuit import verilog
    except ImportError as error:
        raise InputError('circuits need Amaranth. In a clone: pip install ".[circuit]"') from error
    if asked.library and not asked.synthesis:
        raise InputError("--liberty does nothing with --no-synthesis")
    code = _built_code(source, {"bits": "auto"} | options)
    statistical = {"thresholds": "statistical", "false_alarm": asked.false_alarm}
    with _as_bad_input():
        settings = DecoderConfig.model_validate(
            {"kind": "integer"} | (statistical if asked.false_alarm else {})
        )
        covariance = code.checks @ code.checks.T * asked.delta**2 / 3
        decoder = settings.build(code, asked.delta, covariance, asked.word_bits)
    plan = CircuitPlan(decoder, asked.word_bits, asked.lanes)
    texts = verilog.files(plan, trial_words(plan, asked.words))
    order = np.argsort(code.permutation)
    if is_moved := code.name == "file" and (order != np.arange(code.n)).any():
        texts["order.csv"] = ",".join(map(str, order)) + "\n"
    for name, text in texts.items():
        write_file(out / name, text.encode())
    figures = _circuit_figures(plan, asked.delta)
    if asked.synthesis:
        print("Synthesising with Yosys…", file=sys.stderr)
        figures |= synthesise(texts["decoder.v"], asked.library)
    write_csv(out / "figures.csv", [figures])
    print(f"{short_name(code.name)} [{code.n}, {code.k}], decoded in integers")
    rows = [
        [label, number(figures[key])] for key, label in _CIRCUIT_LABELS.items() if key in figures
    ]
    print_table([["figure", "value"], *rows])
    if is_moved:
        print(
            "Your columns were reordered, to put the parity last. For each sample of a word, "
            "order.csv gives its column in your file."
        )
    if code.name == "weight2" and asked.false_alarm:
        print("A false-alarm rate takes D₁'s circuit, and not the weight-2 code's own.")
    if math.isfinite(decoder.guarantee) and decoder.guarantee >= 2**asked.word_bits:
        print(
            f"Δ is {decoder.guarantee:.0f} steps, which is more than words of {asked.word_bits} "
            "bits can show. Try more --word-bits, a --false-alarm rate, or the weight2 code."
        )
    print(f"To run the bench: cd {shlex.quote(str(out))} && {_RUN_BENCH}")


def _circuit_figures(plan: CircuitPlan, delta: float) -> dict[str, Any]:
    clean_pj = Logic().clean_word_pj(plan)
    return {
        "n": plan.decoder.code.n,
        "k": plan.decoder.code.k,
        "bits": signed_bits(plan.checks),
        "word_bits": plan.word_bits,
        "lanes": plan.lanes,
        "guarantee_ratio": plan.decoder.guarantee / delta if plan.decoder.proven else None,
        "cycles_clean": plan.cycles(False),
        "cycles_searched": plan.cycles(True),
        "cycles_between_clean": plan.beats,
        "energy_clean_pj": clean_pj,
        "energy_searched_pj": clean_pj + Logic().search_pj(plan),
    }
