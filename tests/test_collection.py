"""The tests give the same results whichever of them are collected first."""

import subprocess
import sys
from pathlib import Path

import pytest

PROGRAM = """
import pickle, pytest
pytest.main(["--collect-only", "-q", "-p", "no:cacheprovider", "sim/experiments/lifetime"])
from sim.experiments import EXPERIMENTS
pickle.dumps(EXPERIMENTS)
"""


@pytest.mark.slow
def test_collecting_an_inner_package_first_leaves_its_classes_picklable():
    root = Path(__file__).parent.parent
    run = subprocess.run([sys.executable, "-c", PROGRAM], cwd=root, capture_output=True, text=True)
    assert run.returncode == 0, run.stderr
