"""Real processes: workers, a dask cluster on loopback, signals and kills."""

import json
import os
import random
import signal
import sqlite3
import subprocess
import sys
import time
from contextlib import ExitStack, closing, contextmanager, suppress

import numpy as np
import psutil
import pytest

import sim

pytestmark = pytest.mark.skipif(os.name != "posix", reason="uses POSIX signals")


DEVICE = """
import pathlib, crossbar
def device():
    sigma = float(pathlib.Path(__file__).with_name("sigma.txt").read_text())
    return crossbar.PolynomialDevice(5, 100, (sigma,))
"""
# The fixtures that spare a test the drawing do not reach another process.
BLANK_FIGURES = """
import sim.report.rendering
sim.report.rendering.render = lambda figure: {"svg": b""}
"""
COMMAND = BLANK_FIGURES + "import sim.cli; sim.cli.main()"
# A fresh interpreter takes seconds to reach its first chunk. This one gets ready once, and then for
# a line of its input it forks a run, names it, and at the next line gives its exit code.
LAUNCHER = """
import os, sys
import sim.cli.campaign_commands, sim.config
config, out = sys.argv[1:]
point = sim.config.load_campaign(config).points[0][1]
point.run(0, 1)
sys.argv[1:] = ["run", config, "--out", out, "--workers", "1"]
for _ in sys.stdin:
    if not (pid := os.fork()):
        os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
        sim.cli.main()
        sys.exit()
    print(pid, flush=True)
    sys.stdin.readline()
    print(os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1]), flush=True)
"""


@contextmanager
def process(*arguments, cwd, **streams):
    command = [sys.executable, *map(str, arguments)]
    pipes = {"stdout": subprocess.DEVNULL, "stderr": subprocess.PIPE, "text": True} | streams
    # A shell starts a background job with Ctrl-C ignored, and the child would inherit that.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    with subprocess.Popen(command, cwd=cwd, start_new_session=True, **pipes) as child:
        try:
            yield child
        finally:
            with suppress(ProcessLookupError):
                os.killpg(child.pid, signal.SIGKILL)


def wait_for(condition, pause=0.05, timeout=120):
    deadline = time.monotonic() + timeout
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(pause)


def chips_stored(folder):
    """A quick count, since `sim.load` would take more time than the run that is waited for."""
    address = (folder / "campaign.sqlite").as_uri() + "?mode=rw"
    try:
        with closing(sqlite3.connect(address, uri=True)) as store:
            return store.execute("SELECT total(stop - start) FROM chunks").fetchone()[0]
    except sqlite3.OperationalError:  # The run has not made it yet.
        return 0


@pytest.fixture(scope="module")
def campaign(tmp_path_factory):
    """A config with files, a device of its own and an early stop, and its table from one worker."""
    folder = tmp_path_factory.mktemp("campaign")
    np.save(folder / "w.npy", np.random.default_rng(0).standard_normal((40, 30)))
    (folder / "mine.py").write_text(DEVICE)
    (folder / "sigma.txt").write_text("0.5")
    config = {
        "experiment": "fault_injection",
        "weights": {"file": "w.npy"},
        "crossbar": {"device": "mine:device", "read_noise": 0.01, "adc_bits": 10},
        "faults": {"kind": "short", "count": 1},
        "budget": {"chips": 96, "reads": 1500},
        "cases": [{"seed": 1, "budget.failures": 5000}, {"seed": 2}],
    }
    (folder / "c.yaml").write_text(json.dumps(config))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("sim.report.rendering.render", lambda figure: {"svg": b""})
        first, second = sim.run(folder / "c.yaml", folder / "one", workers=1)
    assert (first["stopped"], second["stopped"]) == ("failures", "budget")
    return folder / "c.yaml", (folder / "one" / "results.csv").read_text()


def start_run(config, folder, *options):
    return process("-c", COMMAND, "run", config, "--out", folder, *options, cwd=folder.parent)


@pytest.mark.slow
def test_two_workers_one_of_them_killed_in_a_script_with_no_main_guard(campaign, tmp_path):
    config, expected = campaign
    (tmp_path / "script.py").write_text(
        f"{BLANK_FIGURES}sim.run({str(config)!r}, 'out', workers=2)"
    )
    with process("script.py", cwd=tmp_path) as child:
        wait_for(lambda: chips_stored(tmp_path / "out"))
        max(psutil.Process(child.pid).children(), key=lambda p: p.memory_info().rss).kill()
        assert child.wait(120) == 0, child.stderr.read()
    assert (tmp_path / "out" / "results.csv").read_text() == expected


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="elsewhere the command spawns its workers")
def test_the_commands_workers_are_forked_and_spawned_ones_replace_them(campaign, tmp_path):
    config, expected = campaign
    out = tmp_path / "out"
    with start_run(config, out, "--workers", 2) as child:
        command = psutil.Process(child.pid)

        def forks():
            return [each for each in command.children() if each.cmdline() == command.cmdline()]

        wait_for(lambda: chips_stored(out))
        first, second = forks()
        first.kill()
        wait_for(lambda: not second.is_running())
        before = chips_stored(out)
        wait_for(lambda: chips_stored(out) > before + 8)  # More than were on their way.
        assert not forks()
        assert child.wait(120) == 0, child.stderr.read()
    assert (out / "results.csv").read_text() == expected


@pytest.mark.slow
def test_twenty_kills_at_random_moments(campaign, tmp_path):
    config, expected = campaign
    rng, out, progress = random.Random(1), tmp_path / "out", []
    streams = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": None}
    with process("-c", BLANK_FIGURES + LAUNCHER, config, out, cwd=tmp_path, **streams) as launcher:

        def next_answer():
            print(file=launcher.stdin, flush=True)
            return int(launcher.stdout.readline())

        for _ in range(20):
            before, run = chips_stored(out), psutil.Process(next_answer())
            wait_for(lambda: chips_stored(out) > before or run.status() == "zombie", 0.02)  # noqa: B023
            time.sleep(rng.uniform(0, 0.04))
            run.kill()
            assert next_answer() in (-signal.SIGKILL, 0)
            progress.append(sum(row["chips"] for row in sim.load(out)))
    assert len(set(progress)) >= 10
    sim.run(config, out, workers=1)
    assert (out / "results.csv").read_text() == expected


@pytest.mark.slow
def test_ctrl_c_leaves_a_partial_report_and_no_worker(campaign, tmp_path):
    out = tmp_path / "out"
    with start_run(campaign[0], out, "--workers", 2, "--set", "budget.chips=1e6") as child:
        wait_for(lambda: chips_stored(out))
        workers = psutil.Process(child.pid).children()
        os.killpg(child.pid, signal.SIGINT)
        assert child.wait(120) == 130
        assert "Traceback" not in child.stderr.read()
        wait_for(lambda: not any(w.is_running() and w.status() != "zombie" for w in workers))
    assert "Partial results" in (out / "report.html").read_text()


@pytest.mark.slow
def test_a_dask_cluster_with_no_shared_files_and_a_worker_killed(campaign, tmp_path):
    config, expected = campaign
    for name in ("c.yaml", "w.npy", "mine.py", "sigma.txt"):
        (tmp_path / name).write_bytes((config.parent / name).read_bytes())
    contact, out = tmp_path / "scheduler.json", tmp_path / "out"
    local = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")
    shared = ("--scheduler-file", contact, *local)
    with ExitStack() as stack:

        def dask(*arguments):
            return stack.enter_context(process("-m", "dask", *arguments, *shared, cwd=tmp_path))

        dask("scheduler", "--port", 0)
        wait_for(lambda: contact.exists() and contact.read_text().rstrip().endswith("}"))
        workers = [dask("worker", "--nthreads", 1, "--no-nanny") for _ in range(2)]
        address = json.loads(contact.read_text())["address"]
        child = stack.enter_context(start_run(tmp_path / "c.yaml", out, "--scheduler", address))
        wait_for((out / "campaign.sqlite").exists)
        for name in ("w.npy", "mine.py", "sigma.txt"):
            (tmp_path / name).unlink()  # The workers can have them only from their tasks.
        wait_for(lambda: chips_stored(out) > 24)
        workers[0].kill()
        assert sim.load(out).partial
        assert child.wait(120) == 0, child.stderr.read()
    assert (out / "results.csv").read_text() == expected


@pytest.mark.slow
def test_help_imports_nothing_heavy_and_torch_is_optional(tmp_path):
    script = """
import sys
import sim.cli
assert not {"numpy", "numba", "pydantic", "matplotlib"} & set(sys.modules)
import sim.cli.campaign_commands
assert not {"matplotlib", "scipy.optimize", "torch"} & set(sys.modules)
sys.modules["torch"] = None
assert sim.run({"experiment": "code_comparison"}, "out", workers=1)[0]["n"] == 129
for attempt in (lambda: sim.nn, lambda: sim.run({"experiment": "network"}, "other")):
    try:
        attempt()
    except (ImportError, sim.InputError) as error:
        assert '".[nn]"' in str(error)
    else:
        raise AssertionError
"""
    with process("-c", script, cwd=tmp_path) as child:
        assert child.wait(120) == 0, child.stderr.read()


@pytest.mark.slow
def test_a_second_process_compiles_nothing(tmp_path):
    script = """
import sys
import numba.core.event
import sim
with numba.core.event.install_recorder("numba:compile") as compiled:
    sim.Accelerator([[1.0, 2.0]], crossbar={"read_noise": 0.01, "adc_bits": 8}).read([1.0])
sys.exit(len(compiled.buffer))
"""
    for _ in range(2):
        with process("-c", script, cwd=tmp_path) as child:
            compilations = child.wait(120)
        if not compilations:  # Another process has compiled them already.
            break
    assert compilations == 0
