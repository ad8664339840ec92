"""Let pytest collect the doctests without running any of the project's modules twice."""

import importlib
from pathlib import Path

ROOT = Path(__file__).parent
PACKAGES = ("ecc", "crossbar", "sim")


def pytest_collect_file(file_path):
    """Import a source file's package in the ordinary way, before pytest imports the file.

    Under `--import-mode=importlib`, pytest runs a module even if importing its package has just
    done so. Its classes then exist twice, and those that are registered cannot be pickled.
    """
    if file_path.suffix == ".py" and any(file_path.is_relative_to(ROOT / p) for p in PACKAGES):
        importlib.import_module(".".join(file_path.parent.relative_to(ROOT).parts))
