"""Turn the arguments of `circuit` into plans, either for a code or for a config's chip."""

import re
from pathlib import Path
from typing import Any, NamedTuple, get_args

import numpy as np

import ecc
from sim.circuit.plan import Design, Plan
from sim.circuit.scaling import Process
from sim.circuit.shape import Shape, plan_for
from sim.circuit.tables import alarm_sizes
from sim.cli.coding_commands import as_bad_input, built_code
from sim.coding.decoders import DecoderConfig
from sim.config import load_campaign
from sim.errors import InputError
from sim.experiments.chips.life import MatrixLife
from sim.experiments.chips.settings import OnChips
from sim.pipeline import PipelineConfig
from sim.pipeline.circuits import plans_of
from sim.plugins import short_name

# The Verilog keywords that are likely as a module's name. Any other keyword is caught by the first
# tool that reads the file.
_KEYWORDS = {
    *("always", "and", "assign", "begin", "bit", "buf", "byte", "case", "cell", "checker", "class"),
    *("config", "default", "design", "edge", "end", "event", "function", "generate", "initial"),
    *("input", "instance", "int", "integer", "interface", "library", "logic", "module", "not"),
    *("or", "output", "package", "program", "real", "reg", "signed", "small", "table", "task"),
    *("time", "type", "wire", "xor"),
}


class Request(NamedTuple):
    """One circuit to be written."""

    plan: Plan
    title: str
    #: δ in ADC steps, where one number was given for all columns.
    delta: float | None
    process: Process
    notes: list[str]
    #: For each sample, its column in the user's file, if they differ.
    order: list[int] | None = None


def checked_name(name: str) -> str:
    """The name, once it is known to suit both a Verilog module and a file beside bench.v."""
    if not re.fullmatch(r"[A-Za-z_]\w{0,99}", name, re.ASCII):
        raise InputError(f"--name takes letters, digits and _, with no digit first, not {name!r}")
    if name in _KEYWORDS or name.lower() == "bench":
        owner = "Verilog" if name in _KEYWORDS else "the test bench"
        raise InputError(f"--name cannot be {name!r}, which belongs to {owner}. Try my_{name}")
    return name


def of_code(source: str, options: dict[str, Any], shape: Shape) -> Request:
    """Plan the circuit for `source`, which is a code family's name or a file that holds H.

    `options` are keys of the `code` section, and `shape` has the circuit's design parameters.
    """
    notes = []
    if shape.design == "shared" and source == "construction1":
        source = "screened"
        notes.append(
            "The shared design needs a checksum, so the code is `screened`, which is "
            "Construction 1 with one more parity column."
        )
    code = built_code(source, {"bits": "auto"} | options)
    shape = shape._replace(design=shape.design_for(code))
    _check_flags(shape, code)
    plan = _plan(code, shape)
    span = 2**shape.word_bits - 1
    if not (shape.proven or shape.false_alarm) and (least := alarm_sizes(plan).min()) > span:
        rate = DecoderConfig().false_alarm
        plan = _plan(code, shape._replace(false_alarm=rate))
        enough = int(_plan(code, shape).guarantee).bit_length()
        notes.append(
            f"A proven threshold would take an outlier of {least:,.0f} steps, and "
            f"{shape.word_bits} bits span only {span:,}. So this one is set for a rate of {rate:g} "
            f"false alarms, and proves nothing. For a proven one that works, give --word-bits "
            f"{enough}. To keep the blind one, give --proven."
        )
    if code.name == "weight2" and isinstance(getattr(plan, "decoder", None), ecc.IntegerDecoder):
        notes.append("A false-alarm rate takes D₁'s circuit, and not the weight-2 code's own.")
    order = np.argsort(code.permutation)
    if is_moved := code.name == "file" and (order != np.arange(code.n)).any():
        notes.append(
            "Your columns were reordered, to put the parity last. For each sample of a word, "
            "order.csv gives its column in your file."
        )
    title = f"{short_name(code.name)} [{code.n}, {code.k}], decoded in integers"
    moved = order.tolist() if is_moved else None
    return Request(plan, title, shape.delta, PipelineConfig().process, notes, moved)


def of_config(path: Path, overrides: dict[str, Any]) -> list[Request]:
    """The circuits of a config's first chip, with the thresholds that its calibration gives."""
    points = load_campaign(path, overrides | {"pipeline.decoder": "circuit"}).points
    swept, point = points[0]
    if not (isinstance(point, OnChips) and point.matrix):
        raise InputError(
            f"{path}: a circuit is for a chip that holds one matrix of `weights`, as in "
            "`fault_injection`, `throughput` and `lifetime`"
        )
    chip = MatrixLife(point, 0).protected
    notes = []
    if len(points) > 1:
        values = ", ".join(f"{key} = {value}" for key, value in swept.items())
        notes.append(f"The config has {len(points)} points. This is the first, with {values}.")
    decoders: list[Any] = [tile.decoder() for tile in chip.tiles if tile.code]
    if any(
        decoder.rescales or decoder.word_bits > (chip.hardware.adc_bits or 0)
        for decoder in decoders
    ):
        notes.append(
            "This chip subtracts a baseline or corrections, or has a range for each column. That "
            "comes before the circuit, and is why its samples are wider than the ADC's codes."
        )
    requests = [
        Request(plan, f"{path.name}, {_numbered(tiles)}", None, point.pipeline.process, notes)
        for plan, tiles in plans_of(chip, decoders, point.pipeline)
    ]
    if not requests:
        raise InputError(f"{path}: its chip has no code, and no scans by syndromes, so no decoder")
    return requests


def _numbered(tiles: list[int]) -> str:
    return ("tiles " if tiles[1:] else "tile ") + ", ".join(map(str, tiles))


def _check_flags(shape: Shape, code: ecc.Code) -> None:
    if shape.design not in get_args(Design):
        raise InputError(f"--design takes {', '.join(get_args(Design))}, not {shape.design!r}")
    if code.name == "detection" and shape.design != "shared":
        raise InputError(
            "the detection code cannot locate, so it has only a checker: leave --design out"
        )
    if shape.proven and shape.false_alarm:
        raise InputError("give --proven or --false-alarm, not both")
    has_search = shape.design != "multiplying" and code.name != "detection"
    unused = {
        "tiles": shape.design != "shared",
        "lanes": shape.design == "wired",
        "search_lanes": not has_search,
    }
    for name, is_unused in unused.items():
        if is_unused and getattr(shape, name) != getattr(Shape(), name):
            flag = name.replace("_", "-")
            raise InputError(f"--{flag} does nothing in the {shape.design} design of this code")


def _plan(code: ecc.Code, shape: Shape) -> Plan:
    with as_bad_input():
        return plan_for(code, shape)
