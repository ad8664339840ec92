"""What holds for every valid chip, through any series of operations.

Each case draws its settings and its operations from its number. For other cases than the usual
ones, give their range: `CHIP_CASES=1000:3000 pytest tests/sim/accelerator/test_properties.py`.
"""

import os
import warnings
from copy import deepcopy

import numpy as np
import pytest
import torch
from random_chips import AGEING, METHODS, Draws
from support import rms

import sim
from sim.accelerator.advice import MISCORRECTS
from sim.accelerator.scoring import leaving_no_trace
from sim.accelerator.snapshot import restored, snapshot
from sim.errors import gathered_advice
from sim.files import bundle

# These have found faults: a second short that diagnosis invented, thresholds that missed a spare's
# own gain, and healthy rows that a coarse ADC made look dead.
FOUND_FAULTS = (1063, 7508, 7935)
CASES = sorted({*range(*map(int, os.environ.get("CHIP_CASES", "0:48").split(":"))), *FOUND_FAULTS})
STEPS = 8


class Case:
    """A chip, a copy that was restored from it, and the same hardware with no protection."""

    def __init__(self, number, advice):
        #: The warnings so far.
        self.advice = advice
        self.draws = draws = Draws(number)
        self.weights = draws.weights
        self.inputs = draws.inputs
        self.model = self.converted() if draws.sometimes(0.25) else None
        self.seed = self.model.chips[0].seed if self.model else number
        self.chip = self.model.chips[0] if self.model else self.new_chip()
        plain = self.chip.spec.unprotected().with_faults(self.chip.spec.faults)
        self.bare = sim.Accelerator(self.weights, **vars(plain), seed=self.seed)
        self.copy = None
        #: Histories that were put aside, each with a copy and with what the chip gave next.
        self.kept = []
        self.has_the_bare_chips_faults = True
        #: Whether a fault has fallen on an earlier one, whose repair no longer fits until the next.
        self.has_an_outdated_repair = False
        self.baseline = draws.sometimes(0.7)
        self.bare.calibrate(self.inputs)
        self.chip.calibrate(self.inputs, baseline=self.baseline)
        #: The largest error of a weight in a typical column, as single noisy reads show it.
        self.healthy_error = np.median(np.abs(self.held() - self.weights).max(axis=0))
        self.restore()

    def new_chip(self):
        return sim.Accelerator(self.weights, **self.draws.sections, seed=self.seed)

    def converted(self):
        layer = torch.nn.Linear(*self.weights.shape, bias=False, dtype=torch.float64)
        layer.weight.data = torch.tensor(self.weights.T)
        return sim.nn.convert(layer, **self.draws.sections, progress=False)

    def on_both(self, operation):
        """Do the same to the chip and to its copy, which must answer alike."""
        answer = operation(self.chip)
        assert_alike(operation(self.copy), answer)
        return answer

    def outputs(self, chip, inputs=None, **options):
        with leaving_no_trace([chip]):
            return chip.read(self.inputs if inputs is None else inputs, **options).values

    def held(self):
        """The weights, as reads of single rows show them."""
        full_scale = self.chip.dac.full_scale
        inputs = full_scale * np.eye(len(self.weights))
        return self.outputs(self.chip, inputs, correct=False) / full_scale

    # The operations.

    def restore(self):
        if self.model:
            loaded = self.converted()
            loaded.load_state_dict(self.model.state_dict())
            self.copy = loaded.chips[0]
        elif self.draws.sometimes(0.5):
            saved = bundle.from_bytes(bundle.to_bytes(snapshot(self.chip)))
            self.copy = restored(saved, self.weights, self.chip)
        else:
            self.copy = self.copy if self.copy and self.draws.sometimes(0.3) else self.new_chip()
            self.copy.resume(history := self.chip.history())
            self.kept.append((history, deepcopy(history), self.outputs(self.chip)))

    def read(self):
        inputs = self.inputs[: self.draws.one_of(1, 7, 300)]
        self.on_both(lambda chip: vars(chip.read(inputs)))

    def inject(self):
        fault = self.draws.fault()
        before = self.held()
        placed = self.on_both(lambda chip: chip.inject(**fault))
        if "parity" in fault:  # The bare chip has no such device to pull a row down.
            drags = fault["kind"] == "short" and "wires" in self.draws.crossbar
            self.has_the_bare_chips_faults &= not drags
        else:
            self.follow_on_the_bare_chip(lambda: self.bare.inject(**fault))
            self.check_numbers(fault, placed, self.held() - before)

    def inject_at_random(self):
        section = {"kind": self.draws.one_of("stuck_on", "stuck_off", "transient"), "rate": 0.01}
        if section["kind"] == "transient":
            section["multiple"] = 2
        self.on_both(lambda chip: chip.inject_faults(section))
        self.follow_on_the_bare_chip(lambda: self.bare.inject_faults(section))

    def follow_on_the_bare_chip(self, inject):
        """The two chips' faults differ once a new one falls on a dead column or on a short.

        A spare can break where the dead column that it stands for cannot. And a milder fault heals
        a short, while a digital correction for that short stays until the next repair. On
        devices that age, scans pass over every pair that was mended, so any second fault counts.
        """
        earlier = every = list(self.bare.injected)
        if not (self.chip.spec.scrub and self.draws.crossbar.get("device") in AGEING):
            earlier = [each for each in earlier if each.kind in ("dead_column", "short")]
        for new in inject():
            self.has_the_bare_chips_faults &= not any(cross(new, old) for old in earlier)
            self.has_an_outdated_repair |= any(cross(new, old) for old in every)

    def age(self):
        if self.draws.crossbar.get("device") in AGEING:
            seconds = self.chip.tiles[0].array.age_s + self.draws.one_of(60, 1e4, 1e6)
            self.on_both(lambda chip: chip.drift_to(seconds))
            self.bare.drift_to(seconds)

    def calibrate(self):
        self.on_both(lambda chip: chip.calibrate(self.inputs, baseline=self.baseline))
        self.bare.calibrate(self.inputs)

    def refresh(self):
        self.on_both(lambda chip: chip.refresh())

    def find(self):
        """Diagnose or scrub. Returns what each of the two chips found."""
        has_syndromes = self.draws.code != "none" and self.draws.sometimes(0.5)
        reference = "syndromes" if has_syndromes else "weights"
        scrubs = self.chip.spec.scrub and self.draws.sometimes(0.7)
        found = {
            chip: chip.scrub() if scrubs else chip.diagnose(self.inputs, reference=reference)
            for chip in (self.chip, self.copy)
        }
        assert_alike(*([[*each], vars(each)] for each in found.values()))
        return found

    def repair(self):
        found, method = self.find(), self.draws.one_of(*METHODS)
        reads = self.chip.upkeep.reads
        repairs = self.on_both(lambda chip: chip.repair(found[chip], method))
        if method not in ("partner", "rewrite") and not self.chip.spec.scrub:
            assert self.chip.upkeep.reads == reads, "such a repair needs no test reads"
        self.has_an_outdated_repair = False
        self.check_replaced_columns(repairs)
        if self.draws.sometimes(0.2):  # The same findings once more, which must do no harm.
            method = self.draws.one_of(*METHODS)
            self.on_both(lambda chip: chip.repair(found[chip], method))

    def inject_and_repair(self):
        self.inject()
        self.repair()

    # What must hold.

    def check_numbers(self, fault, placed, changes):
        """A fault is listed, and shows, in the row and the column that it was given."""
        row, column = fault.get("row"), fault.get("column")
        assert {(each.row, each.column) for each in placed} == {(row, column)}
        is_hit = np.zeros(changes.shape, dtype=bool)
        is_hit[tuple(slice(None) if at is None else at for at in (row, column))] = True
        if "wires" not in self.draws.crossbar:
            assert np.abs(changes[~is_hit]).max() < 1e-9
        elif np.abs(changes).max() > 0.3:  # Through the wires, the fault's own lines move too.
            on_its_lines = is_hit.any(axis=0) | is_hit.any(axis=1, keepdims=True)
            assert on_its_lines.flat[np.abs(changes).argmax()]

    def check_replaced_columns(self, repairs):
        """A recomputed column gives the user's weights, and so do a spare's sound devices."""
        hardware = self.draws.crossbar
        if {"weight_slices", "copies"} & hardware.keys():
            return
        held = self.held()
        for repair in repairs:
            tile = self.chip.tiles[repair.tile]
            if repair.column is None or tile.array.has_transients:
                continue
            errors = np.abs(held - self.weights)[tile.rows, repair.column]
            if repair.action == "recomputed":
                assert errors.max() < 0.05
            elif repair.action == "moved" and not {"wires", "device"} & hardware.keys():
                is_sound = ~tile.array.faulty_cells()[:, repair.position]
                assert errors[is_sound].max(initial=0) < 0.05 + 4 * self.healthy_error

    def check_copy(self):
        self.on_both(self.outputs)
        self.on_both(lambda chip: [chip.upkeep.jobs, chip.stored_bits(), chip.digital_share])
        self.on_both(lambda chip: [tile.weights for tile in chip.tiles])

    def check_error(self):
        if self.has_an_outdated_repair or not self.has_the_bare_chips_faults:
            return
        exact = self.inputs @ self.weights
        outputs = self.outputs(self.chip)
        if MISCORRECTS in self.advice:  # The user has been told, and follows the advice.
            outputs = self.outputs(self.chip, correct=False)
        # The presets' errors have heavy tails, and the two chips draw their own.
        factor = 2.0 if "device" in self.draws.crossbar else 1.5
        if "adc_bits" in self.draws.crossbar and "short" in {f.kind for f in self.bare.injected}:
            factor *= max(1.0, adc_range(self.chip) / adc_range(self.bare))
        bare = rms(self.outputs(self.bare) - exact)
        assert rms(outputs - exact) < factor * bare + 0.02 * rms(exact)

    def check_kept_histories(self):
        for history, as_taken, outputs in self.kept:
            np.testing.assert_equal(history, as_taken)
            self.copy.resume(history)
            assert_alike(self.outputs(self.copy), outputs)


def adc_range(chip):
    """Parity columns can widen it, and then a short is clipped later."""
    return max(np.max(tile.array.adc.full_scale) for tile in chip.tiles)


def cross(first, second):
    """Whether two faults share a weight. A dead line has None for its other coordinate."""
    pairs = ((first.row, second.row), (first.column, second.column))
    return all(None in pair or pair[0] == pair[1] for pair in pairs)


def assert_alike(first, second):
    """Equal, but for floating-point rounding."""
    if hasattr(first, "__dataclass_fields__"):
        assert_alike(vars(first), vars(second))
    elif isinstance(first, dict):
        assert first.keys() == second.keys()
        assert_alike([*first.values()], [second[key] for key in first])
    elif isinstance(first, list | tuple):
        assert len(first) == len(second)
        for pair in zip(first, second, strict=True):
            assert_alike(*pair)
    elif isinstance(first, float | np.ndarray):
        assert np.allclose(first, second, rtol=1e-6, atol=1e-6)
    else:
        assert first == second


OPERATIONS = (
    *[Case.inject_and_repair] * 7,
    *[Case.restore] * 4,
    *[Case.inject, Case.age, Case.refresh] * 2,
    *(Case.read, Case.find, Case.repair, Case.inject_at_random, Case.calibrate),
)


@pytest.mark.slow
@pytest.mark.parametrize("number", CASES)
def test_a_chip_through_random_operations(number):
    with warnings.catch_warnings(action="error"), gathered_advice() as advice:
        case = Case(number, advice)
        print(case.draws.sections)
        for _ in range(STEPS):
            operation = case.draws.one_of(*OPERATIONS)
            print(operation.__name__)
            operation(case)
            case.check_copy()
            case.check_error()
        case.restore()
        case.inject_and_repair()
        case.check_copy()
        case.check_error()
        case.check_kept_histories()
