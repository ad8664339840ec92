"""A circuit's Verilog, and that of its test bench."""

import re
from pathlib import Path

import jinja2
from amaranth.back import verilog

from sim.circuit import designs
from sim.circuit.plan import Job, Plan, SharedPlan, signed_bits

USUAL_NAME = "decoder"
_TIMED_WORDS = 200


def module(plan: Plan, name: str = USUAL_NAME, warning: str = "") -> str:
    """The design, under a comment that says how to drive it and gives any `warning`."""
    circuit = designs.built(plan)
    about = f"A decoder for words of {plan.n} samples. {type(circuit).__doc__}"
    about += (
        f"Beats in a word: {plan.beats}. Signed {plan.word_bits}-bit samples in each: {plan.lanes}."
    )
    lines = [*about.replace("−", "-").splitlines(), *warning.splitlines()]
    heading = "".join(f"// {line.strip()}".strip() + "\n" for line in lines)
    text = verilog.convert(circuit, name=name, emit_src=False)
    # Yosys triggers its `always @*` blocks by this initialiser, but in SystemVerilog an initialiser
    # raises no event. So it is rewritten as an assignment.
    waking = r"reg (\\\$auto\S+dump_module\S+ ) *= 0;"
    return heading + re.sub(waking, r"reg \1;\n  initial #0 \1= 0;", text)


def bench_name(name: str) -> str:
    """The name of the bench's own module."""
    return "bench" if name == USUAL_NAME else f"{name}_bench"


def bench(plan: Plan, words: int, name: str = USUAL_NAME) -> str:
    """The Verilog of a test bench in which each tile sends `words` words."""
    values = {"clean_cycles": plan.cycles(False), "searched_cycles": plan.cycles(True)}
    if isinstance(plan, SharedPlan) and plan.syndrome_entries:
        values["searched_cycles"], values["scan_cycles"] = map(
            plan.job_cycles, (Job.LOCATE, Job.SCAN)
        )
        values["syndrome_bits"] = plan.syndrome_entries * plan.syndrome_bits
    template = Path(__file__).with_name("bench.v.jinja").read_text("utf-8")
    text: str = jinja2.Template(template, keep_trailing_newline=True).render(
        name=name,
        bench=bench_name(name),
        tiles=plan.tiles,
        words=words,
        beats=plan.beats,
        width=plan.lanes * plan.word_bits,
        column_bits=signed_bits(plan.n),
        timed=min(_TIMED_WORDS, words // 2),
        **values,
    )
    return text
