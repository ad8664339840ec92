"""`stored_bits` counts all that a read, a diagnosis or a scan uses, in the place where it is used.

Every array and table that a tile holds is disturbed in turn. One that changes the outcome must be
counted, or be listed here as something that the protection does not store.
"""

import copy
import fnmatch
import warnings
from collections import Counter

import numpy as np
import pytest
from support import REALISTIC

import sim
from sim.accelerator import memory

ROWS, COLUMNS, PARITY = 16, 10, 3
WIRES = {"wires": {"row_ohm": 2, "column_ohm": 2, "compensation": "gain"}}
STATISTICAL = {"thresholds": "statistical", "correction": "subtract", "false_alarm": 0.2}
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
    # A read uses these in the form in which the host has loaded them.
    "corrections._tables.*": (["corrections"], 8),
    "_current._row_variances": (["row variances"], 16),
    "_current._built.*": (["decoder"], 8),
    "records.syndromes": (["syndromes"], 16),
    "records._pairs": (["known pairs"], 0.1),
    "records.mendings": (["row counters"], 16),
    "records.stored_s": (["row counters"], 32),
    "records.written_s": (["row counters"], 32),
    "scanner.reference._checks": (["syndromes", "decoder"], 16),
    "array._wiring._response": (["wire response"], 1),  # It follows from two numbers a line.
}
#: A scan uses only these parts of the sketch.
FOR_A_SCAN = {"sketch.*_sizes": (["line sizes"], 16)}
NOT_STORED = (
    # A chip with no protection has these too.
    *("scales", "labels", "array.adc.*", "array._wiring.*gains", "array._gauge.*"),
    # The devices themselves, and what simulates them.
    *("array.truth.*", "array.noise_source.*", "array._wiring._design.aimed"),
    # These follow from H and the syndrome's axes, or are worked out from the copy.
    *("code.*", "budget.signatures", "budget._rounding_per_eps"),
    # The host works these out from the data sheet. The reader is the simulated ADC and its noise.
    *("scanner.reference._axes_for.*", "tester.forecast.*", "tester.access.reader.*"),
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
    """Lines that are all in their own places, with their own signs and gains, need no table."""
    if path == "gains":
        return np.all(value == 1)
    return "routing" in path and (np.all(value == 1) or np.all(value == np.arange(len(value))))


def disturb(value):
    if isinstance(value, dict):
        value.update({key: 1.5 * each + 0.1 for key, each in value.items()})
    elif np.asarray(value).dtype.kind == "f":
        value[:] = 1.5 * np.asarray(value) + 0.01
    else:
        value[:] = np.roll(value, 1)


def outcome(act, chip):
    try:
        with warnings.catch_warnings(action="ignore"):
            return act(chip)
    except ValueError, IndexError, np.linalg.LinAlgError:
        return None


def state_of(chip):
    """The paths and arrays of a chip's one tile, and of what scans it."""
    seen = set()
    return dict(held(chip.tiles[0], seen=seen)) | dict(held(chip.service(0), seen=seen))


def booked(chip, references=()):
    design = memory.Design.of(chip.tiles, chip.spec, references, memory.Widths())
    return memory.of_tile(chip.tiles[0], design)


def uncounted(chip, act, bits, counted=COUNTED):
    """The paths of the state that changes `act`'s outcome, and that `bits` has too few for."""
    expected, found = outcome(act, copy.deepcopy(chip)), []
    assert expected
    for path, value in state_of(chip).items():
        items, each = next((v for k, v in counted.items() if fnmatch.fnmatch(path, k)), ([], 1))
        if sum(bits[item] for item in items) >= each * (
            len(value) if isinstance(value, dict) else np.size(value)
        ):
            continue
        if is_plain_order(path, value):
            continue
        if items or not any(fnmatch.fnmatch(path, pattern) for pattern in NOT_STORED):
            other = copy.deepcopy(chip)
            disturb(state_of(other)[path])
            if outcome(act, other) != expected:
                found.append(path)
    return found


def used_chip(reference, hardware, rng, decoder=None):
    born = {"kind": "stuck_on", "rate": 0.05, "born": True} if "programming" in hardware else None
    chip = sim.Accelerator(
        rng.standard_normal((ROWS, COLUMNS)),
        crossbar=REALISTIC | hardware,
        decoder=decoder or STATISTICAL,
        faults=born,
    )
    chip.calibrate(inputs := rng.random((300, ROWS)))
    chip.inject(3, 7, "stuck_at", conductance_us=150)
    chip.repair(chip.diagnose(inputs, reference=reference))
    chip.inject(8, 2, "stuck_at", conductance_us=150)
    return chip, inputs


def reading_and_diagnosing(inputs, reference):
    def act(chip):
        values = chip.read(inputs[:40]).values
        found = chip.diagnose(inputs, reference=reference)
        return values.tolist(), list(found), found.squared_error, found.squared_error_healthy

    return act


@pytest.mark.slow
@pytest.mark.parametrize("reference", ["syndromes", "weights"])
@pytest.mark.parametrize(
    "hardware", [{}, WIRES, {"programming": "placed"}], ids=["plain", "wires", "placed"]
)
def test_all_state_that_a_read_or_a_diagnosis_uses_is_counted(reference, hardware, rng):
    chip, inputs = used_chip(reference, hardware, rng)
    bits = booked(chip, [reference])
    assert bits.total() == chip.stored_bits(reference)
    act = reading_and_diagnosing(inputs, reference)
    assert uncounted(chip, act, bits.on_chip + bits.on_host) == []


def test_state_that_is_left_out_of_the_count_is_noticed(rng):
    chip, inputs = used_chip("syndromes", WIRES, rng)
    on_chip, on_host = booked(chip, ["syndromes"])
    for item in ("covariance", "wires", "sketch"):
        del on_host[item]
    assert {*uncounted(chip, reading_and_diagnosing(inputs, "syndromes"), on_chip + on_host)} >= {
        "calibration.baseline.covariance",
        "array._wiring._design.attenuation",
        "sketch.histograms",
    }


@pytest.mark.parametrize(
    ("decoder", "needed"),
    [
        (STATISTICAL, {"row variances": "_current._row_variances"}),
        ({"ratio": 3}, {"copy": "weights"}),
    ],
    ids=["statistical", "recomputing"],
)
def test_a_read_uses_nothing_that_is_booked_to_the_host(decoder, needed, rng):
    chip, inputs = used_chip("syndromes", WIRES | {"programming": "placed"}, rng, decoder)
    chip.read(inputs)  # By now the host has worked out the thresholds, and loaded them.
    on_chip = booked(chip, ["syndromes"]).on_chip

    def read(chip):
        return chip.read(inputs).values.tolist()

    assert uncounted(chip, read, on_chip) == []
    needed |= {"baseline": "calibration.baseline.offsets"}
    for item in needed:
        del on_chip[item]
    assert {*uncounted(chip, read, on_chip)} == {*needed.values()}


def test_a_recomputed_column_needs_only_its_own_weights_on_the_chip(rng):
    chip, inputs = used_chip("weights", {}, rng)
    chip.inject(5, 4, "short")
    chip.repair(chip.diagnose(inputs, reference="weights"))
    assert booked(chip, ["weights"]).on_chip["copy"] == 8 * ROWS
    chip.read(inputs)
    other = copy.deepcopy(chip)
    other.tiles[0].weights[:, np.arange(COLUMNS + PARITY) != 4] = np.nan
    assert np.array_equal(other.read(inputs).values, chip.read(inputs).values)


@pytest.mark.parametrize(
    ("reference", "hardware", "needed"),
    [
        ("syndromes", WIRES, {"syndromes": "records.syndromes"}),
        ("weights", WIRES, {"copy": "weights", "wire response": "array._wiring._response"}),
        ("syndromes", {"device": "pcm"}, {"syndromes": "records.syndromes"}),
    ],
    ids=["by syndromes", "by weights", "ageing"],
)
def test_a_scan_uses_nothing_that_is_booked_nowhere(reference, hardware, needed, rng):
    chip = sim.Accelerator(
        rng.standard_normal((ROWS, COLUMNS)),
        code="none",
        crossbar=REALISTIC | hardware | {"programming": "placed"},
        faults={"kind": "stuck_on", "rate": 0.05, "born": True},
        scrub={"reference": reference},
    )
    chip.calibrate(rng.random((50, ROWS)))
    chip.inject(3, 7, "stuck_on")
    chip.repair(chip.scrub(), "rewrite")
    chip.inject(8, 2, "stuck_at", conductance_us=150)
    chip.inject(row=5, kind="dead_row")
    if "device" in hardware:
        chip.drift_to(100)
    chip.scrub()

    def scan(chip):
        found = chip.scrub()
        return list(found), found.dead_rows, found.changed_rows

    bits = sum(booked(chip), start=Counter())
    counted = FOR_A_SCAN | COUNTED | {"weights": (["copy"], 8)}
    assert uncounted(chip, scan, bits, counted) == []
    for item in needed:
        del bits[item]
    assert {*uncounted(chip, scan, bits, counted)} >= {*needed.values()}


def test_each_item_has_the_bits_that_the_manual_gives_it(rng):
    weights, inputs = rng.standard_normal((ROWS, COLUMNS)), rng.random((200, ROWS))
    chip = sim.Accelerator(weights, crossbar={"variation": 0.02}, decoder={"correction": "none"})
    chip.calibrate(inputs, baseline=False)
    n = COLUMNS + PARITY
    decoder = 16 * (PARITY * n + 2 * PARITY**2 + PARITY + 4)
    assert chip.stored_bits() == decoder
    # Two histograms of 61 bins, each line's size, and each column's peak with its row of 4 bits.
    sketch = 16 * (2 * 61 + ROWS + n) + (16 + 4) * n
    corrections = 16 * (4 + 4 + 16)
    assert chip.stored_bits("syndromes") == decoder + sketch + 16 * 3 * n + corrections
    assert chip.stored_bits("weights") == chip.stored_bits("syndromes") + 8 * ROWS * COLUMNS
    chip.calibrate(inputs)
    assert chip.stored_bits() == decoder + 16 * PARITY * ROWS
