"""Find the example configs that ship with the project, and list those of the demo."""

from pathlib import Path
from typing import Any

from sim.errors import InputError, suggestion

#: What `crossbar-ecc demo` runs, in the order of its page.
DEMO = ("fault_injection", "chip_ratio", "latency", "threshold_sweep", "lifetime", "throughput")

#: What the demo overrides in those configs, so that it finishes within a minute.
DEMO_OVERRIDES: dict[str, dict[str, Any]] = {
    "fault_injection": {"budget.chips": 40},
    "chip_ratio": {"budget.chips": 16},
    "latency": {"sweep.code.n": [9, 33, 129, 513], "budget.seconds": 0.2},
    "lifetime": {
        "title": "The life of a small chip, with ideal wires",
        "budget.chips": 6,
        "crossbar.wires": {},
        "weights.random.rows": 64,
        "cases": [
            {"repair.method": "rewrite"},
            {"repair.method": "partner"},
            {"repair.method": "digital", "crossbar.correction_table.cells": 256},
        ],
    },
}


def shipped() -> dict[str, Path]:
    """Each example's path by name. They are inside an installed package, and beside a clone's."""
    package = Path(__file__).parent.parent
    folder = package / "configs" if (package / "configs").is_dir() else package.parent / "configs"
    return {path.stem: path for path in sorted(folder.glob("*.yaml"))}


def example(name: str) -> Path:
    """The path of the shipped config of this name."""
    examples = shipped()
    stem = name.removesuffix(".yaml")
    if stem not in examples:
        raise InputError(f"there is no example {name!r}. {suggestion(stem, examples)}")
    return examples[stem]


def summary(path: Path) -> str:
    """An example's first line, which says what it shows."""
    return path.read_text(encoding="utf-8").partition("\n")[0].removeprefix("# ")
