"""Calls that mypy must accept, and calls that it must refuse. `make lint` checks both.

Strict mypy reports a `type: ignore` that hides nothing, so each one here is an assertion.
"""

from typing import Any

import crossbar
import sim

WEIGHTS = [[1.0]]


def accepted(from_yaml: dict[str, Any]) -> None:
    noise = crossbar.NoiseConfig(delta=0.01)
    chip = sim.Accelerator(
        WEIGHTS,
        code=sim.ChipCodeConfig(family="mds"),
        decoder=sim.ChipDecoderConfig(correction="subtract"),
        crossbar=sim.HardwareConfig(rows=8, noise=noise, copies=sim.Copies(count=3)),
        faults=[sim.ChipFaultConfig(kind="short", count=1), {"kind": "stuck_on", "rate": 0.1}],
        scrub=sim.ScrubConfig(reads=4),
    )
    sim.price(chip, [1.0], pipeline=sim.PipelineConfig(preset="hermes"))
    sim.Accelerator(WEIGHTS, code="none", crossbar={"adc_bits": 8}, faults=from_yaml, scrub={})
    sim.Accelerator(WEIGHTS, crossbar=crossbar.CrossbarConfig(adc_bits=8))


def refused(chip: sim.Accelerator) -> None:
    sim.HardwareConfig(adc_bit=8)  # type: ignore[call-arg]
    sim.HardwareConfig(adc_bits="8")  # type: ignore[arg-type]
    sim.ChipDecoderConfig(correction="substract")  # type: ignore[arg-type]
    sim.Accelerator(WEIGHTS, hardware={})  # type: ignore[call-arg]
    sim.Accelerator(WEIGHTS, decoder=sim.HardwareConfig())  # type: ignore[arg-type]
    chip.inject_faults("short")  # type: ignore[arg-type]
    sim.price(chip, [1.0], pipeline=sim.ScrubConfig())  # type: ignore[arg-type]
