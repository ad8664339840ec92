"""`stored_bits` counts all that a read or a diagnosis uses.

Every array and table that a tile holds is disturbed in turn. One that changes a read or a diagnosis
must be counted, or be listed here as something that the protection does not store.
"""

import copy
import fnmatch
import warnings

import numpy as np
import pytest
from support import REALISTIC

import sim
from sim.accelerator import memory

ROWS, COLUMNS, PARITY = 16, 10, 3
WIRES = {"wires": {"row_ohm": 2, "column_ohm": 2, "compensation": "gain"}}
#: For the state at each path of a tile: the items that count it, and the bits of each number.
COUNTED = {
    "weights": (["copy"], 8 * COLUMNS / (COLUMNS + PARITY)),  # Its parity follows from the data.
    "code.H": (["decoder"], 16),
    "gains": (["decoder"], 16),
    "budget.shape": (["decoder"], 16),
    "budget.whitener": (["decoder"], 16),
    "calibration.noise": (["decoder"], 16),
    "calibration.baseline.offsets": (["baseline"], 16),
    "calibration.baseline.row_variances": (["row variances"], 16),
    "calibration.baseline.covariance": (["covariance"], 8),  # It is symmetric.
    "calibration.baseline.corrections": (["doubts"], 1),
    "corrections.errors": (["corrections"], 24),
    "corrections.at_birth": (["doubts"], 1),
    "corrections.sigmas": (["doubts"], 16),
    "sketch.*": (["sketch"], 4),
    "budget.static.means": (["wires", "stuck devices"], 0.1),
    "budget.static.*": (["expected errors"], 16),
    "array._stuck": (["stuck devices"], 0.1),
    "array._wiring._design.attenuation": (["wires"], 16),
    "array.routing.rows": (["row order"], 4),
    "array.routing.physical": (["column order"], 4),
    "array.routing.signs": (["column order"], 1),
}
NOT_STORED = (
    # A chip with no protection has these too.
    *("scales", "labels", "array.adc.*", "array._wiring.*gains", "array._gauge.*"),
    # The devices themselves, and what simulates them.
    *("array.truth.*", "array._noise.*", "array._wiring._design.aimed"),
    # These follow from H and the syndrome's axes, or are worked out from the copy.
    *("code.*", "budget.signatures", "budget._rounding_per_eps"),
)


def held(value, path="", seen=None):
    """Each array and each table of numbers that can be reached from `value`, with its path."""
    seen = set() if seen is None else seen
    if id(value) in seen:
        return
    seen.add(id(value))
    is_table = isinstance(value, dict) and all(np.isscalar(each) for each in value.values())
    if isinstance(value, np.ndarray) or is_table or (isinstance(value, list) and is_numbers(value)):
        if len(value):
            yield path, value
    elif isinstance(value, dict | list | tuple):
        for key, each in value.items() if isinstance(value, dict) else enumerate(value):
            yield from held(each, f"{path}.{key}", seen)
    elif type(value).__module__.startswith(("sim", "ecc", "crossbar")) and hasattr(
        value, "__dict__"
    ):
        for name, each in vars(value).items():
            yield from held(each, f"{path}.{name}".lstrip("."), seen)


def is_numbers(values):
    return all(isinstance(each, float) for each in values)


def is_plain_order(path, value):
    """Lines that are all in their own places, with their own signs, need no table."""
    return "routing" in path and (np.all(value == 1) or np.all(value == np.arange(len(value))))


def disturb(value):
    if isinstance(value, dict):
        value.update({key: 1.5 * each + 0.1 for key, each in value.items()})
    elif np.asarray(value).dtype.kind == "f":
        value[:] = 1.5 * np.asarray(value) + 0.01
    else:
        value[:] = np.roll(value, 1)


def outcome(chip, reference, inputs):
    try:
        with warnings.catch_warnings(action="ignore"):
            values, found = (
                chip.read(inputs[:40]).values,
                chip.diagnose(inputs, reference=reference),
            )
    except ValueError, IndexError, np.linalg.LinAlgError:
        return None
    return values.tolist(), list(found), found.squared_error, found.squared_error_healthy


def used_chip(reference, hardware, rng):
    born = {"kind": "stuck_on", "rate": 0.05, "born": True} if "programming" in hardware else None
    chip = sim.Accelerator(
        rng.standard_normal((ROWS, COLUMNS)),
        crossbar=REALISTIC | hardware,
        decoder={"thresholds": "statistical", "correction": "subtract", "false_alarm": 0.2},
        faults=born,
    )
    chip.calibrate(inputs := rng.random((300, ROWS)))
    chip.inject(3, 7, "stuck_at", conductance_us=150)
    chip.repair(chip.diagnose(inputs, reference=reference))
    chip.inject(8, 2, "stuck_at", conductance_us=150)
    return chip, inputs


def uncounted(chip, reference, inputs):
    """The paths of the state that matters, and that `stored_bits` has too few bits for."""
    bits = memory.of_tile(chip.tiles[0], [reference], memory.Widths())
    assert bits.total() == chip.stored_bits(reference)
    expected, found = outcome(copy.deepcopy(chip), reference, inputs), []
    for path, value in held(chip.tiles[0]):
        items, each = next((v for k, v in COUNTED.items() if fnmatch.fnmatch(path, k)), ([], 1))
        if sum(bits[item] for item in items) >= each * (
            len(value) if isinstance(value, dict) else np.size(value)
        ):
            continue
        if is_plain_order(path, value):
            continue
        if items or not any(fnmatch.fnmatch(path, pattern) for pattern in NOT_STORED):
            other = copy.deepcopy(chip)
            disturb(dict(held(other.tiles[0]))[path])
            if outcome(other, reference, inputs) != expected:
                found.append(path)
    return found


@pytest.mark.slow
@pytest.mark.parametrize("reference", ["syndromes", "weights"])
@pytest.mark.parametrize(
    "hardware", [{}, WIRES, {"programming": "placed"}], ids=["plain", "wires", "placed"]
)
def test_all_state_that_a_read_or_a_diagnosis_uses_is_counted(reference, hardware, rng):
    chip, inputs = used_chip(reference, hardware, rng)
    assert uncounted(chip, reference, inputs) == []


def test_state_that_is_left_out_of_the_count_is_noticed(rng, monkeypatch):
    chip, inputs = used_chip("syndromes", WIRES, rng)
    counting = memory._for_diagnosis
    left_out = ("covariance", "wires", "sketch")
    monkeypatch.setattr(
        memory, "_for_diagnosis", lambda *of: (x for x in counting(*of) if x[0] not in left_out)
    )
    assert {*uncounted(chip, "syndromes", inputs)} >= {
        "calibration.baseline.covariance",
        "array._wiring._design.attenuation",
        "sketch.histograms",
    }


def test_each_item_has_the_bits_that_the_manual_gives_it(rng):
    weights, inputs = rng.standard_normal((ROWS, COLUMNS)), rng.random((200, ROWS))
    chip = sim.Accelerator(weights, crossbar={"variation": 0.02}, decoder={"correction": "none"})
    chip.calibrate(inputs, baseline=False)
    n = COLUMNS + PARITY
    decoder = 16 * (PARITY * n + 2 * PARITY**2 + PARITY + 4)
    assert chip.stored_bits() == decoder
    # Two histograms of 61 bins, each line's size, and each column's peak with its row of 4 bits.
    sketch = 16 * (2 * 61 + ROWS + n) + (16 + 4) * n
    assert chip.stored_bits("syndromes") == decoder + sketch + 16 * 3 * n
    assert chip.stored_bits("weights") == chip.stored_bits("syndromes") + 8 * ROWS * COLUMNS
    chip.calibrate(inputs)
    assert chip.stored_bits() == decoder + 16 * PARITY * ROWS
