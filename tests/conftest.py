import os

import numpy as np
import pytest
from hypothesis import settings
from typer.testing import CliRunner

from sim.cli import app
from sim.report import rendering

# Test processes run side by side, and idle BLAS threads would only take each other's cores.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("OMP_NUM_THREADS", "1")

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(autouse=True, scope="session")
def one_blas_thread():
    import scipy.linalg  # noqa: F401

    from sim.campaign.workers import one_thread

    with one_thread():
        yield


@pytest.fixture
def svg_only(monkeypatch):
    """For tests of many small runs, most of whose time would go into PDFs and PNGs."""
    monkeypatch.setattr(rendering, "FORMATS", {"svg": rendering.FORMATS["svg"]})


@pytest.fixture
def rng():
    return np.random.default_rng(2603)


@pytest.fixture
def cli(tmp_path, monkeypatch):
    """Run the command in an empty folder. An exception that it lets through fails the test."""
    monkeypatch.chdir(tmp_path)
    return lambda *arguments: CliRunner().invoke(
        app, [str(argument) for argument in arguments], catch_exceptions=False
    )
