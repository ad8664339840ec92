"""The files of a circuit: its Verilog, and a test bench with its words."""

import re
from collections.abc import Iterable
from pathlib import Path

import jinja2
import numpy as np
from amaranth.back import verilog

from ecc.arrays import Integers
from sim.circuit.hardware import DecoderCircuit
from sim.circuit.plan import CircuitPlan, signed_bits

_TIMED_WORDS = 200


def transfers(plan: CircuitPlan, words: Integers) -> list[int]:
    """The words as the values that the port `in_data` takes, cycle by cycle."""
    samples = plan.by_beat(words).transpose(2, 0, 1).reshape(-1, plan.lanes) % (1 << plan.word_bits)
    shifts = np.array([1 << lane * plan.word_bits for lane in range(plan.lanes)], dtype=object)
    return list(samples.astype(object) @ shifts)


def files(plan: CircuitPlan, words: Integers) -> dict[str, str]:
    """The text of the Verilog, the bench, its vectors and H, each by its file's name."""
    code, column_bits = plan.decoder.code, signed_bits(plan.decoder.code.n)
    verdicts = plan.decoder.locate(words) % (1 << column_bits)
    verdicts += plan.searches(words) << column_bits
    template = Path(__file__).with_name("bench.v.jinja").read_text("utf-8")
    bench = jinja2.Template(template, keep_trailing_newline=True)
    about = f"A decoder for the [{code.n}, {code.k}] code of H.csv. {DecoderCircuit.__doc__}"
    about += f"There are {plan.beats} beats, of {plan.lanes} signed {plan.word_bits}-bit samples."
    heading = "".join(
        f"// {line.strip().replace('−', '-')}".strip() + "\n" for line in about.splitlines()
    )
    module = verilog.convert(DecoderCircuit(plan), name="decoder", emit_src=False)
    # Yosys wakes its `always @*` blocks by this initialiser, which in SystemVerilog is no event.
    module = re.sub(
        r"reg (\\\$auto\S+dump_module\S+ ) *= 0;", r"reg \1;\n  initial #0 \1= 0;", module
    )
    return {
        "decoder.v": heading + module,
        "bench.v": bench.render(
            words=len(words),
            beats=plan.beats,
            width=plan.lanes * plan.word_bits,
            column_bits=column_bits,
            timed=min(_TIMED_WORDS, len(words) // 2),
            clean_cycles=plan.cycles(False),
            searched_cycles=plan.cycles(True),
        ),
        "words.hex": _hex_lines(transfers(plan, words)),
        "verdicts.hex": _hex_lines(verdicts.tolist()),
        "H.csv": "".join(",".join(map(str, row)) + "\n" for row in plan.checks.tolist()),
    }


def _hex_lines(values: Iterable[int]) -> str:
    return "".join(f"{value:x}\n" for value in values)
