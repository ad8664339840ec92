"""Each weight mapping behind resistive wires, against a nodal analysis and against ngspice."""

import re
import shutil
import subprocess

import numpy as np
import pytest
from nodal import nodal_currents
from support import rms

from crossbar import MAPPINGS, Crossbar, Fault

OHMS = {"row_ohm": 3, "column_ohm": 7, "driver_ohm": 40, "sense_ohm": 25, "access_ohm": 300}
every_mapping = pytest.mark.parametrize("mapping", list(MAPPINGS))


def outputs_of(mapping, currents, inputs):
    """Four outputs in full-scale weights, from the µA of devices of 5 to 100 µS."""
    if mapping == "offset":
        return (currents[:, :4] - 52.5 * inputs.sum(axis=1, keepdims=True)) / 47.5
    if mapping == "offset_column":
        return (currents[:, :4] - currents[:, 4:5]) / 47.5
    signs = [0.5, 0.5, -0.5, -0.5] if mapping == "double_pair" else [1, -1]
    return (currents.reshape(len(inputs), -1, len(signs)) @ signs)[:, :4] / 95


def faulty_array(mapping, rng, **wires):
    config = {"mapping": mapping, "wires": OHMS | wires, "variation": 0.05, "spares": 2}
    array = Crossbar(rng.uniform(-0.9, 0.9, (9, 4)), config)
    for fault in (Fault("short", 2, 1), Fault("stuck_on", 5, 4), Fault("dead_row", 3, 0)):
        array.inject(fault)
    return array


@every_mapping
def test_outputs_are_those_of_a_nodal_solve(mapping, rng):
    array = faulty_array(mapping, rng)
    inputs = rng.uniform(-1, 1, (5, 9))
    grid = np.moveaxis(array.conductances, 0, -1).reshape(9, -1)
    expected = outputs_of(mapping, nodal_currents(grid, inputs, **OHMS), inputs)
    assert array.read(inputs) == pytest.approx(expected, abs=1e-9)


@every_mapping
def test_a_transient_is_a_short_of_one_of_the_devices(mapping, rng):
    weights = rng.uniform(-1, 1, (2, 2))
    config = {"mapping": mapping, "wires": OHMS | {"compensation": "gain"}}
    array = Crossbar(weights, config)
    array.add_transients(rate=1.0)
    hit = np.unique(array.read(np.tile([0.3, 0.8], (200, 1))).round(9), axis=0)
    lasting = []
    for device, row, column in np.ndindex(array.conductances.shape):
        broken = Crossbar(weights, config)
        broken.inject(Fault("short", row, column, array.mapping.device_names[device]))
        lasting.append(broken.read([0.3, 0.8]).round(9))
    assert hit == pytest.approx(np.unique(lasting, axis=0), abs=1e-8)


@every_mapping
def test_compensation_restores_the_weights_and_its_error_is_forecast(mapping, rng):
    weights = rng.uniform(-0.9, 0.9, (32, 16))
    errors = []
    for compensation in ("none", "gain", "program"):
        wires = {"row_ohm": 2, "column_ohm": 2, "compensation": compensation}
        array = Crossbar(weights, {"mapping": mapping, "wires": wires, "spares": 1})
        assert array.static_error(weights).means == pytest.approx(array.matrix() - weights)
        errors.append(rms(array.matrix() - weights))
    assert errors[1] < 0.6 * errors[0]
    assert errors[2] < 0.01 * errors[0]


@pytest.mark.skipif(not shutil.which("ngspice"), reason="ngspice is not installed")
@every_mapping
def test_ngspice_gives_the_outputs_by_the_netlists_formulas(mapping, rng, tmp_path):
    array = faulty_array(mapping, rng, compensation="program")
    array.move_to_spare(1, array.intended[:, 1])
    inputs = rng.uniform(-1, 1, 9)
    text = array.netlist(inputs)
    (tmp_path / "array.cir").write_text(text, "utf-8")
    command = ["ngspice", "-b", "-r", "array.raw", "array.cir"]
    subprocess.run(command, cwd=tmp_path, check=True, capture_output=True)
    header, _, body = (tmp_path / "array.raw").read_bytes().partition(b"Binary:\n")
    names = re.findall(r"^\t\d+\t(\S+)", header.decode(), re.M)
    solved = dict(zip(names, np.frombuffer(body).tolist(), strict=True))
    text = re.sub(r"i\(Vout\d+\)", lambda name: repr(solved[name[0].lower()]), text)
    text = text.replace("the sum of all Vin", repr(float(inputs.sum())))
    outputs = [eval(formula) for formula in re.findall(r"output \d = (.*)", text)]
    assert array.read(inputs) == pytest.approx(outputs, abs=1e-9)
