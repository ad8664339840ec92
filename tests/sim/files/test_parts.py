"""Users' own decoders, families, devices and models."""

import importlib
import os
import runpy
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import torch
from safetensors.numpy import save_file

import crossbar
import ecc
import sim
from sim.files.yaml import dump
from sim.plugins.fingerprint import fingerprint
from sim.runs import publishing, replay

pytestmark = pytest.mark.usefixtures("one_worker_process")

EXAMPLES = Path(__file__).parents[3] / "examples" / "own_parts"
ALWAYS = """
import os
from pathlib import Path
import numpy as np
import ecc
HERE = Path(__file__).parent
{top}
class Always(ecc.Decoder):
    guarantee, operations = np.inf, 1
    def __init__(self, code, delta, verdict=None):
        super().__init__(code, delta)
        {built}
    def _decode(self, words):
        {late}
        return np.full((len(words), 1), int({verdict}))
"""
CHANNEL = {"experiment": "threshold_sweep", "code": {"n": 9}, "budget": {"trials": 100}}
CHIP = {
    "experiment": "fault_injection",
    "weights": {"random": {"rows": 8, "columns": 11}},
    "calibration": {"reads": 50},
    "faults": {"kind": "short", "count": 1},
    "budget": {"chips": 4, "reads": 50},
}


def always(verdict="-1", top="", built="pass", late="pass"):
    return ALWAYS.format(verdict=verdict, top=top, built=built, late=late)


def write(folder, files):
    for name, content in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(content if isinstance(content, str) else dump(content))


@pytest.fixture
def run(tmp_path):
    """Run a config that lies in a folder other than the working one."""

    def run(config, out="out", workers=1):
        write(tmp_path, {"c.yaml": config})
        return sim.run(tmp_path / "c.yaml", tmp_path / out, workers=workers)

    return run


@pytest.fixture
def no_page(monkeypatch):
    """For tests that run one campaign again and again, and look only at its rows."""
    monkeypatch.setattr(publishing, "write_page", lambda *arguments: None)


def with_decoder(kind="mine:Always", **section):
    return CHANNEL | {"decoder": {"kind": kind, **section}}


@pytest.mark.slow
def test_the_example_decoder_is_swept_against_d1_and_opens_without_its_code(tmp_path, cli):
    study = shutil.copytree(EXAMPLES, tmp_path / "study")
    assert cli("run", study / "decoder.yaml", "--out", "two", "--workers", 2).exit_code == 0
    rows = sim.run(study / "decoder.yaml", "one", workers=1)
    assert sim.run("two/resolved.yaml", "again", workers=1)[-5]["located"] == rows[-5]["located"]
    located = {(r["decoder_used"], r["outlier.ratio"]): r["located_rate"] for r in rows}
    assert located["d1", 200] == 0 < 0.99 < located["my_decoder:LeastResidual", 200]
    assert replay.replay(rows, len(replay.failures(rows)))["outcome"]
    shutil.rmtree(study)
    assert cli("report", "two").exit_code == 0
    assert Path("two/results.csv").read_text() == Path("one/results.csv").read_text()
    assert "my_decoder:LeastResidual" in Path("two/report.html").read_text("utf-8")
    assert "are needed to replay" in cli("replay", "two", len(replay.failures(rows))).stderr


@pytest.mark.slow
@pytest.mark.parametrize("name", ["family", "device", "mapping", "placer", "model"])
def test_the_other_examples_run(name, tmp_path):
    study = shutil.copytree(EXAMPLES, tmp_path / "study")
    if name == "model":
        runpy.run_path(str(study / "my_model.py"), run_name="__main__")
    overrides = {} if name == "family" else {"budget.chips": 2}
    rows = sim.run(study / f"{name}.yaml", tmp_path / "out", overrides=overrides, workers=1)
    if name == "family":
        assert rows[-1]["gamma2"] != rows[3]["gamma2"]
        assert (rows[-1]["k"], rows[-1]["r"]) == (128, 3)
    elif name == "device":
        assert rows[2]["error_healthy"] > 2 * rows[0]["error_healthy"]
    elif name == "mapping":  # Half of a pair's devices rest at g_min, where stuck-off is harmless.
        pair, two_sided = (row["error_corrected"] for row in rows[1::2])
        assert two_sided > 1.3 * pair
    elif name == "placer":
        assert rows[1]["error_corrected"] < 0.9 * rows[0]["error_corrected"]
    else:
        assert rows[0]["float_accuracy"] == 1


def as_text(folder, verdict):
    write(folder, {"v.txt": str(verdict)})


def as_module(folder, verdict):
    """Of the same length and with the same time, which a stale .pyc file would survive."""
    write(folder, {"helper.py": f"V = {verdict:2}", "lib/deep.py": f"V = {verdict:2}"})
    for name in ("helper.py", "lib/deep.py"):
        os.utime(folder / name, (0, 0))


def hidden(folder, verdict):
    write(folder, {".cache/v.txt": str(verdict)})


def by_variable(folder, verdict):
    os.environ["PARTS_TEST_VERDICT"] = str(verdict)


def natively(folder, verdict):
    save_file({"v": np.array([verdict])}, folder / "v.safetensors")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("source", "change"),
    [
        (always("helper.V", top="import helper"), as_module),
        (always("V", top="from lib.deep import V"), as_module),
        (
            always("V", top="import sys; sys.path.append(f'{HERE}/lib'); from deep import V"),
            as_module,
        ),
        (always("helper.V", late="import helper"), as_module),
        (always("V", top="V = (HERE / 'v.txt').read_text()"), as_text),
        (always("np.loadtxt(HERE / 'v.txt')"), as_text),
        (
            always(
                "self.v",
                top="from safetensors.numpy import load_file",
                built="self.v = load_file(HERE / 'v.safetensors')['v'][0]",
            ),
            natively,
        ),
        (always("np.loadtxt(HERE / '.cache/v.txt')"), hidden),
        (always("os.environ['PARTS_TEST_VERDICT']"), by_variable),
        (
            always(
                "kernel()",
                top="import numba\nV = np.loadtxt(HERE / 'v.txt', ndmin=1)\n"
                "kernel = numba.njit(cache=True)(lambda: V[0])",
            ),
            as_text,
        ),
    ],
    ids=[
        "helper",
        "package",
        "path",
        "late import",
        "at import",
        "in each call",
        "native reader",
        "hidden folder",
        "variable",
        "numba's cache",
    ],
)
@pytest.mark.usefixtures("no_page")
def test_a_change_to_what_the_code_loads_is_seen_and_nothing_else_runs_again(
    source, change, run, tmp_path, monkeypatch
):
    write(tmp_path, {"mine.py": source})
    for verdict, alarms in ((-1, 0), (3, 100)):
        change(tmp_path, verdict)
        with monkeypatch.context() as patch:  # The caller's own copy must not be the one that runs.
            patch.syspath_prepend(tmp_path)
            if change is as_module:
                importlib.import_module("helper")
        assert run(with_decoder())[0]["false_alarm"] == alarms
    sys.modules.pop("helper", None)
    monkeypatch.setattr(sim.experiments.Experiment, "run", None)
    assert run(with_decoder())[0]["false_alarm"] == 100


def test_a_file_that_is_first_read_in_mid_run_is_refused(run, tmp_path):
    write(tmp_path, {"mine.py": always(late="len(words) == 100 and open(HERE / 'v.txt').close()")})
    as_text(tmp_path, 1)
    with pytest.raises(sim.InputError, match="only in the middle of a run"):
        run(with_decoder())


@pytest.mark.slow
def test_a_part_that_comes_out_differently_on_a_worker_is_refused(run, tmp_path):
    family = "import numpy as np\ndef f(n): return np.random.default_rng().standard_normal((3, n))"
    write(tmp_path, {"mine.py": family})
    with pytest.raises(sim.InputError, match="mine:f behaves differently"):
        run(CHANNEL | {"code": {"family": "mine:f", "n": 9}}, workers=2)


@pytest.mark.slow
def test_modules_of_one_name_stay_apart_and_leave_no_trace(run, tmp_path):
    for folder, verdict in (("a", -1), ("b", 3)):
        files = {"code.py": always("V", late="from helper import V"), "helper.py": f"V = {verdict}"}
        write(tmp_path / f"v-{folder}", files)
    paths, kinds = sys.path[:], ["v-a/code.py:Always", "v-b/code.py:Always"]
    for workers in (1, 2):
        rows = run(CHANNEL | {"sweep": {"decoder.kind": kinds}}, f"out{workers}", workers)
        assert [row["false_alarm"] for row in rows] == [0, 100]
    assert sys.path == paths
    assert "helper" not in sys.modules
    assert hasattr(importlib.import_module("code"), "InteractiveConsole")


@pytest.mark.slow
@pytest.mark.usefixtures("no_page")
def test_lines_in_the_tables_and_objects_reach_workers_and_a_change_is_seen(tmp_path, monkeypatch):
    def silent_above(limit):
        class Mine(ecc.D1Decoder):
            def _decode(self, words):
                return np.where((named := super()._decode(words)) > limit, ecc.CLEAN, named)

        return Mine

    def run(workers=2, **changes):
        config = CHIP | {"code": {"family": "mine"}, "crossbar": {"device": "mine"}} | changes
        return sim.run(config, tmp_path, workers=workers)

    with monkeypatch.context() as patch:
        patch.setitem(ecc.FAMILIES, "mine", ecc.Family(lambda k: ecc.mds(k=k), decoder="own"))
        patch.setitem(ecc.DECODERS, "own", silent_above(99))
        patch.setitem(crossbar.DEVICES, "mine", crossbar.PolynomialDevice(1, 9, (1e-4,)))
        (first,) = run()
        assert (first["n"], first["decoder_used"], first["located"] > 100) == (13, "own", True)
        patch.setitem(ecc.DECODERS, "own", silent_above(-1))
        assert run()[0]["located"] == 0
        patch.setitem(crossbar.DEVICES, "mine", crossbar.PolynomialDevice(1, 9, (1e-2,)))
        assert run(1)[0]["error_healthy"] > 50 * first["error_healthy"]
        (given,) = run(crossbar={"device": crossbar.PolynomialDevice(1, 9)})
        assert given["error_healthy"] < 1e-12
    assert sim.load(tmp_path, 1) == [first]


@pytest.mark.slow
def test_a_shipped_line_that_was_replaced_is_the_users(tmp_path, monkeypatch):
    config = CHIP | {"crossbar": {"device": "rram_wan"}}
    assert sim.run(config, tmp_path, workers=1)[0]["error_healthy"] > 0.01
    monkeypatch.setitem(crossbar.DEVICES, "rram_wan", crossbar.PolynomialDevice(1, 9))
    assert sim.run(config, tmp_path, workers=2)[0]["error_healthy"] < 1e-12


def test_a_chip_takes_parts_outside_a_campaign(tmp_path, monkeypatch):
    class Offset:
        g_min_us, g_max_us, __hash__ = 0.0, 10.0, None

        def error(self, targets, rng):
            targets *= 0.1
            return targets

    monkeypatch.setitem(crossbar.DEVICES, "offset", Offset())
    for device in (Offset(), "offset"):
        assert crossbar.Crossbar([[1.0]], {"device": device}).read([1.0]) == pytest.approx(1.1)
        chip = sim.Accelerator([[2.0]], crossbar={"device": device})
        assert chip.read([1.0]).values == pytest.approx(2.2)
    monkeypatch.chdir(tmp_path)
    for verdict in (-1, 2):
        write(tmp_path, {"mine.py": always(verdict)})
        chip = sim.Accelerator(np.eye(4), decoder={"kind": "mine:Always"})
        assert chip.read(np.ones(4)).verdicts == [verdict]


@pytest.mark.parametrize(
    "source",
    [
        "def family(n): return ecc.mds(n)",
        "def family(k): return ecc.mds(k=k).H",
        "def family(n=None, k=None): return ecc.mds(n, k=k)",
        "def family(): return ecc.mds(20)",
        "family = ecc.mds(20)",
    ],
)
def test_a_family_may_take_either_size_or_none(source, tmp_path):
    write(tmp_path, {"mine.py": f"import ecc\n{source}"})
    code = {"family": f"{tmp_path}/mine.py:family"}
    chip = sim.Accelerator(np.ones((2, 11)), code=code, crossbar={"columns": 9})
    assert [(tile.n, tile.k) for tile in chip.tiles] == [(9, 7), (6, 4)]


@pytest.mark.parametrize(
    ("source", "config", "message"),
    [
        (always(), with_decoder("mien:Always"), "decoder: mien:Always cannot be imported"),
        (always(), with_decoder("mine:Alwys"), "Did you mean 'Always'"),
        (
            always(),
            with_decoder(options={"verdic": 1}),
            "options.verdic: .* Did you mean 'verdict'",
        ),
        (always(), with_decoder(verdict=1), "go under `options`"),
        (always(), with_decoder(theta=1), "theta: does nothing for the mine:Always decoder"),
        (always(), with_decoder("d1", options={"a": 1}), "is for a decoder of your own"),
        (always("1 / 0"), with_decoder(), r"mine.py:\d+: ZeroDivisionError"),
        (always("next(TURNS)", top="TURNS = iter(range(9))"), with_decoder(), "second try"),
        (always("99"), with_decoder(), "a column's index"),
        ("class Always(:", with_decoder(), "mine.py:1: invalid syntax"),
        ("import ecc\nclass Always(ecc.Decoder): ...", with_decoder(), "abstract"),
        ("def Always(code, delta): ...", with_decoder(), "subclass of ecc.Decoder"),
        ("def Always(code, delta, x): ...", with_decoder(), "missing a required argument: 'x'"),
        ("class D: g_min_us = 1", CHIP | {"crossbar": {"device": "mine:D"}}, "has no g_max_us"),
        (
            "import ecc\nf = lambda n: ecc.mds(7)",
            CHANNEL | {"code": {"family": "mine:f", "n": 9}},
            r"gave a \[7, 5\] code for n = 9",
        ),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 40 else "",
)
def test_a_part_that_is_wrong_is_explained_before_anything_runs(
    source, config, message, run, tmp_path
):
    write(tmp_path, {"mine.py": source})
    with pytest.raises(sim.InputError, match=message):
        run(config)
    assert not (tmp_path / "out").exists()


NET = """
import torch
class Net(torch.nn.Module):
    def forward(self, x):
        return {sign} * self.inner(x)
    def __init__(self):
        super().__init__()
        self.inner = torch.nn.Linear(2, 2, bias=False)
"""
BUILD = """
import torch
from pathlib import Path
def build():
    from models.net import Net
    model = Net()
    model.load_state_dict(torch.load(Path(__file__).with_name("net.pt"), weights_only=True))
    return model
"""


@pytest.mark.slow
@pytest.mark.usefixtures("no_page")
def test_a_model_in_a_package_follows_its_code_and_its_checkpoint(run, tmp_path, rng):
    def accuracy(sign, weight, **where):
        write(tmp_path, {"mine.py": BUILD, "models/net.py": NET.format(sign=sign)})
        torch.save({"inner.weight": weight * torch.eye(2)}, tmp_path / "net.pt")
        config = {"experiment": "network", "model": "mine:build", "data": {"file": "d.npz"}}
        return run(config | {"budget": {"chips": 2}}, **where)[0]["healthy_accuracy"]

    calibration, inputs = rng.random((2, 50, 2))
    np.savez(tmp_path / "d", calibration=calibration, inputs=inputs, labels=inputs.argmax(axis=1))
    assert accuracy(-1, 1, workers=2) == 0
    assert accuracy(+1, 1) == 1
    assert accuracy(+1, -1, out="new") == 0


@pytest.mark.slow
def test_a_fingerprint_is_the_same_in_another_process_and_follows_code_and_data(tmp_path):
    script = """
import functools, numba, numpy as np, ecc
from sim.plugins.fingerprint import fingerprint
TABLE = np.arange({})
@numba.njit
def kernel(x): return x + {}
class Mine(ecc.D1Decoder):
    names = {{"a", "b", "c"}}
    @functools.cached_property
    def table(self): return TABLE
    def _decode(self, words): return kernel(super()._decode(words))
print(fingerprint(Mine(ecc.mds(5))))
"""

    def printed(*versions):
        command = [sys.executable, "-c", "".join(script.format(*each) for each in versions)]
        return subprocess.run(command, capture_output=True, check=True).stdout.split()

    *changed, again = printed((4, 0), (3, 1), (3, 0))
    assert printed((3, 0)) == [again]
    assert len({*changed, again}) == 3
    fresh, used = ecc.Code([[1, 2, 3]]), ecc.Code([[1, 2, 3]])
    assert used.G.shape == (2, 3)
    assert fingerprint(fresh) == fingerprint(used)
