"""Design and cost the decoder circuits of a chip, for `pipeline.decoder: circuit`."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import ecc
from sim.accelerator import Accelerator
from sim.accelerator.scrubbing.references import whole_checks
from sim.accelerator.tile.adc_decoder import AdcDecoder
from sim.circuit import model
from sim.circuit.plan import CircuitPlan, Job, Member, Plan, SharedPlan, WiredPlan
from sim.circuit.scaling import Process
from sim.errors import InputError
from sim.pipeline.presets import Analog
from sim.pipeline.settings import PipelineConfig


class Circuit(NamedTuple):
    """One decoder circuit with its cost, and the indices of the tiles that it serves."""

    plan: Plan
    tiles: list[int]
    figures: model.Figures
    #: The process that the figures are for.
    process: Process
    #: The chip's clock, or the circuit's highest if that is lower.
    clock_ghz: float

    def on(self, config: PipelineConfig, analog: Analog) -> Circuit:
        """The same circuit in the process of `config`, on a chip with the `analog` clock."""
        figures = self.figures.scaled(self.process, config.process)
        clock_ghz = min(analog.clock_ghz, figures.clock_mhz / 1e3)
        return Circuit(self.plan, self.tiles, figures, config.process, clock_ghz)

    @property
    def decodes(self) -> bool:
        """Whether the circuit checks ordinary reads. If not, it only serves the scans."""
        return not isinstance(self.plan, SharedPlan) or Job.CHECK in self.plan.jobs

    @property
    def scans(self) -> bool:
        return isinstance(self.plan, SharedPlan) and Job.SCAN in self.plan.jobs


def circuits_of(
    chip: Accelerator, decoders: Sequence[ecc.Decoder], config: PipelineConfig
) -> list[Circuit]:
    """Return the decoder circuits that `chip` needs for its tiles' `decoders`, with their costs.

    The list is empty unless `pipeline.decoder` is `circuit`.
    """
    if config.decoder != "circuit":
        return []
    plans = list(plans_of(chip, decoders, config))
    measured = config.measured
    if measured and plans and not any(plan.is_called(measured.design) for plan, _ in plans):
        raise InputError(
            f'pipeline.measured.design: these figures are of "{measured.design}", but the chip has '
            f'"{plans[0][0].full_title}". To measure that, give this config to `crossbar-ecc '
            "circuit`"
        )
    found = []
    analog = config.analog(chip.hardware)
    for plan, tiles in plans:
        if measured and plan.is_called(measured.design):
            figures, process = measured.figures, measured.process
        else:
            figures, process = model.fitted(plan), model.FITTED_PROCESS
        circuit = Circuit(plan, tiles, figures, process, figures.clock_mhz / 1e3)
        found.append(circuit.on(config, analog))
    return found


def plans_of(
    chip: Accelerator, decoders: Sequence[ecc.Decoder], config: PipelineConfig
) -> Iterator[tuple[Plan, list[int]]]:
    """Yield the design of each circuit that the chip needs, with the tiles that it serves.

    Tiles share a circuit only if their words have the same number of outputs, of the same bit
    width.
    """
    scans = chip.spec.scans_syndromes and not config.scans_on_host
    if not all(isinstance(decoder, AdcDecoder) for decoder in decoders) or (
        scans and not chip.hardware.adc_bits
    ):
        raise ValueError(
            'only the integer decoder has a circuit. Make the chip with decoder={"kind": '
            '"integer"}, code={"bits": "auto"} and `adc_bits`, or leave `pipeline.decoder` out'
        )
    alike: dict[Any, list[tuple[int, Member]]] = defaultdict(list)
    for index, tile in enumerate(chip.tiles):
        decoder: Any = decoders[index] if decoders else None
        core = decoder and decoder.core
        bits: int = decoder.word_bits if decoder else chip.hardware.adc_bits or 0
        if config.wired and isinstance(core, ecc.IntegerDecoder):
            yield WiredPlan(core, bits, tile.n, config.search_lanes), [index]
        elif isinstance(core, ecc.IntegerDecoder | ecc.Weight2Decoder):
            yield CircuitPlan(core, bits, config.decoder_lanes), [index]
        member = Member.of(core, whole_checks(tile) if scans else None)
        if member.checker or member.checks is not None:
            rows = 0 if member.checks is None else len(member.checks)
            alike[tile.n, rows, bits].append((index, member))
    for (_, _, bits), served in alike.items():
        for first in range(0, len(served), config.tiles_per_decoder):
            tiles, members = zip(*served[first : first + config.tiles_per_decoder], strict=True)
            yield SharedPlan(members, bits, config.decoder_lanes, config.search_lanes), list(tiles)
