"""The contracts of `make lint` can fail: each is shown an import that it must refuse."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent


@pytest.mark.slow
@pytest.mark.parametrize(
    ("module", "planted", "contract"),
    [
        ("sim/errors.py", "", None),
        ("ecc/code.py", "import crossbar", "which know neither each other nor sim"),
        ("sim/files/text.py", "def f(): import sim.report.content", "the rows below its own"),
        ("sim/pipeline/flow.py", "import sim.nn", "the rows below its own"),
        ("sim/loose.py", "", "the rows below its own"),
        ("sim/config/loading.py", "import sim.experiments.network", "a particular experiment"),
        ("sim/experiments/network/story.py", "import sim.experiments.network", "between modules"),
        ("sim/experiments/chips/loose.py", "import sim.experiments.network", "between folders"),
        ("sim/accelerator/tile/tile.py", "import sim.accelerator.diagnosis.marks", "of the chip"),
        ("sim/accelerator/loose.py", "", "of the chip"),
        ("crossbar/wires/solver.py", "import crossbar.array.healthy", "of the array"),
    ],
)
def test_a_planted_import_breaks_its_contract(module, planted, contract, tmp_path):
    for package in ("ecc", "crossbar", "sim"):
        shutil.copytree(
            ROOT / package, tmp_path / package, ignore=shutil.ignore_patterns("*.*[ci]")
        )
    with open(tmp_path / module, "a") as source:
        source.write(f"{planted}\n")
    command = [Path(sys.executable).with_name("lint-imports"), "--config", ROOT / "pyproject.toml"]
    environment = os.environ | {"PYTHONPATH": str(ROOT), "COLUMNS": "200"}
    linted = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)
    assert linted.returncode == bool(contract)
    assert (f"{contract} BROKEN" if contract else " 0 broken") in linted.stdout
