import gc
import os
from pathlib import Path

import numpy as np
import pytest
from hypothesis import settings
from typer.testing import CliRunner

from sim.campaign import workers
from sim.cli import app
from sim.report import rendering

# Test processes run side by side, and idle BLAS threads would only take each other's cores.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("OMP_NUM_THREADS", "1")

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")

# numba's compiler and matplotlib make millions of small objects, and little garbage.
gc.set_threshold(50_000)

TESTS = Path(__file__).parent
#: These start first, so that no worker is left alone with one of them at the end.
SLOWEST = (
    "test_designs.py",
    "test_flow.py",
    "test_processes.py",
    "test_commands.py",
    "test_parts.py",
    "test_statistics.py",
    "test_advice.py",
    "test_every_setting_acts.py",
    "test_docs.py",
)
KINDS_LAID_OUT = set()


def pytest_collection_modifyitems(items):
    items.sort(key=lambda item: item.path.name not in SLOWEST)


def pytest_collection_finish():
    """Spare each later garbage collection the walk through PyTorch and the other imports."""
    gc.freeze()


@pytest.fixture(autouse=True, scope="session")
def one_blas_thread():
    import scipy.linalg  # noqa: F401

    with workers.one_thread():
        yield


@pytest.fixture(autouse=True)
def blank_figures(request, monkeypatch):
    """A run builds its figures, but their files are empty, since drawing takes most of its time.

    The tests of the report draw them, and so do those that use one of the three fixtures below.
    """
    asks = {"every_format", "svg_only", "each_kind_of_figure"} & {*request.fixturenames}
    if not (asks or request.path.is_relative_to(TESTS / "sim" / "report")):
        monkeypatch.setattr(rendering, "render", lambda figure: {"svg": b""})


@pytest.fixture
def every_format():
    """Draw the figures as a user gets them."""


def kind_of(figure):
    return tuple((axes.get_xlabel(), axes.get_ylabel()) for axes in figure.axes)


@pytest.fixture
def svg_only(monkeypatch):
    """Draw the figures, but with no PDFs and PNGs. Only the first of each kind is laid out."""
    draw = rendering.render

    def render(figure):
        layout = figure.get_layout_engine()
        figure.set_layout_engine(None)
        files = draw(figure)  # Before the layout, so that no file depends on the tests' order.
        if kind_of(figure) not in KINDS_LAID_OUT:
            KINDS_LAID_OUT.add(kind_of(figure))
            layout.execute(figure)
        return files

    monkeypatch.setattr(rendering, "FORMATS", {"svg": rendering.FORMATS["svg"]})
    monkeypatch.setattr(rendering, "render", render)


@pytest.fixture
def each_kind_of_figure(svg_only, monkeypatch):
    """Draw the first figure of each kind. A sweep repeats a kind for each of its settings."""
    draw, kinds = rendering.render, set()

    def render(figure):
        is_new = kind_of(figure) not in kinds
        kinds.add(kind_of(figure))
        return draw(figure) if is_new else {"svg": b""}

    monkeypatch.setattr(rendering, "render", render)


@pytest.fixture
def one_worker_process(monkeypatch):
    """Give a pool a single process, where a test asks only what reaches a worker."""
    spawned = workers._spawned
    monkeypatch.setattr(workers, "_spawned", lambda count: spawned(1))


@pytest.fixture
def one_preset(monkeypatch):
    """Price chips on the default preset alone, where thousands are built for their statistics."""
    from sim.pipeline.unit_costs import on_each_preset

    monkeypatch.setattr(
        "sim.pipeline.pricing.on_each_preset", lambda *of: {"isaac": on_each_preset(*of)["isaac"]}
    )


@pytest.fixture
def no_silent_columns(monkeypatch):
    """Leave the silent errors out of rows, where hundreds are made for their other intervals."""
    for name in ("columns", "count_columns"):
        monkeypatch.setattr(f"sim.experiments.chips.silent_errors.{name}", lambda *_: {})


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
