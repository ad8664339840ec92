"""Work out the total cost of a chip's fault protection, on each of the presets."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import Any, get_args

from numpy.typing import ArrayLike

from sim.accelerator import Accelerator, memory
from sim.accelerator.diagnosis import Reference
from sim.accelerator.scoring import leaving_no_trace
from sim.accelerator.settings.sections import as_section
from sim.accelerator.settings.units import advise_on_units
from sim.pipeline import maintenance
from sim.pipeline.activity import Activity, record
from sim.pipeline.area import analog_area, digital_area
from sim.pipeline.arrays import Arrays
from sim.pipeline.circuits import Circuit, circuits_of
from sim.pipeline.costs import Price, summed
from sim.pipeline.energy import DigitalWork, analog_parts
from sim.pipeline.flow import least_times
from sim.pipeline.inputs import InputWork
from sim.pipeline.loads import with_loads
from sim.pipeline.offset import offset_area, offset_energy
from sim.pipeline.settings import PipelineConfig
from sim.pipeline.stages import ReadoutWork, analog_stages
from sim.pipeline.unit_costs import UnitCosts, on_each_preset


def price(
    chip: Accelerator,
    inputs: ArrayLike,
    *,
    pipeline: PipelineConfig | Mapping[str, Any] | None = None,
    reference: Reference | None = None,
) -> Price:
    """Return the chip's `Price`: the mean energy and time of one read, and its area and memory.

    - `chip`: the chip to price. Pricing changes none of its later reads.
    - `inputs`: typical inputs. They matter because a decoder works harder on a faulty word.
    - `pipeline`: a `PipelineConfig` or a dict, with the time, energy and area of each part. The
      chip's programming, calibration, diagnosis and repair so far are spread over its
      `spread_over_reads`.
    - `reference`: charges the memory for a diagnosis against `"syndromes"` or `"weights"`. That is
      charged anyway once the chip has had such a diagnosis.

    >>> import numpy as np
    >>> chip = Accelerator(np.ones((128, 126)), code="none", crossbar={"copies": 3})
    >>> cost = price(chip, np.ones(128))
    >>> round(cost.bare_energy_pj), round(cost.energy_cost, 1)
    (276, 1.7)
    >>> round(cost.presets["hermes"].energy_cost, 1)
    1.6
    """
    if not isinstance(chip, Accelerator):
        kind = type(chip).__name__
        raise TypeError(f"price takes an Accelerator, not a {kind}. A model goes to sim.nn.price")
    config = as_section(PipelineConfig, pipeline)
    references = asked_references(reference)
    if reference == "syndromes" and not chip.spec.has_code:
        raise ValueError('with no code there are no syndromes: pass reference="weights"')
    batch: Any = inputs
    with leaving_no_trace([chip]):
        return price_of(chip, record(chip, [batch]), config, references)


def asked_references(reference: str | None) -> list[str]:
    """Return [`reference`] if it is "syndromes" or "weights", or [] if None. Otherwise raise."""
    if reference not in (None, *get_args(Reference)):
        raise ValueError(f"reference must be one of {get_args(Reference)}, not {reference!r}")
    return [reference] if reference else []


def price_of(
    chip: Accelerator,
    activity: Activity,
    config: PipelineConfig,
    references: Collection[str] = (),
    seconds: float | None = None,
) -> Price:
    """Return a chip's energy, time, area and memory, from its decoders' recorded `activity`.

    Maintenance pauses the reads. Its time is taken as a share of `seconds` if that is given, and
    otherwise spread over `spread_over_reads` reads.
    """
    advise_on_units("pipeline", config)
    pricer = _Pricer(chip, activity, config, references)
    presets = {
        name: pricer.price(costs, config.spread_over_reads, seconds)
        for name, costs in on_each_preset(config, chip).items()
    }
    return replace(presets[config.preset], presets=presets)


class _Pricer:
    """What a chip is made of and what it has done, which is the same on every preset."""

    def __init__(
        self,
        chip: Accelerator,
        activity: Activity,
        config: PipelineConfig,
        references: Collection[str],
    ) -> None:
        self._chip = chip
        self._passes = len(chip.hardware.word_shares)
        self._arrays = Arrays.of(chip, activity)
        self._bare = Arrays.bare(chip, self._passes)
        if config.read_volts:
            self._arrays, self._bare = with_loads(self._arrays, self._bare, chip, activity)
        self._circuits = circuits_of(chip, activity.decoders, config)
        self._design = memory.Design.of(
            chip.tiles,
            chip.spec,
            {*references, *chip.upkeep.references},
            config.widths(chip.hardware),
            scans_on_chip=any(circuit.scans for circuit in self._circuits),
        )
        self._input_work = InputWork(chip, is_bare=False, has_table=self._design.has_table)
        self._bare_input_work = InputWork(chip, is_bare=True)
        memories = [memory.of_tile(tile, self._design) for tile in chip.tiles]
        self._tables = [stored.on_chip for stored in memories]
        self._on_host = summed([stored.on_host for stored in memories])
        self._stored = summed([*self._tables, self._on_host])
        self._corrections = memory.most_corrections(chip.tiles) if self._design.has_table else {}
        self._readout = ReadoutWork(chip, config, activity, self._arrays)
        self._digital_work = DigitalWork(chip, activity, self._arrays, self._tables)

    def price(self, costs: UnitCosts, reads: float, seconds: float | None) -> Price:
        """The price on one preset. Upkeep is spread over so many `reads`, made in `seconds`."""
        chip = self._chip
        passes = self._passes
        bare = self._bare
        config = costs.config
        figures = costs.analog
        circuits = [circuit.on(config, figures) for circuit in self._circuits]
        stages = self._readout.stages(figures, circuits)
        period, latency = least_times(stages, config.queue_depth, passes)
        bare_times = least_times(analog_stages(bare, figures), config.queue_depth, passes)
        parts = self._read_energy(costs, circuits, period)
        if seconds is not None:  # A slow preset cannot make all the reads of a life.
            reads = max(min(reads, 1e9 * seconds / period), 1.0)
        parts |= maintenance.energy_parts(chip, costs, circuits, sum(parts.values()), reads)
        serving = maintenance.serving_share(chip, costs, circuits, period, reads, seconds)
        bare_energy = analog_parts(bare, figures, passes) | offset_energy(chip, bare, costs)
        bare_area = analog_area(bare, figures) | offset_area(chip, bare, costs)
        bare_energy |= self._bare_input_work.energy(costs)
        bare_area |= self._bare_input_work.area(costs, bare)
        return Price(
            parts=summed([parts]),
            area_parts=summed([self._area(costs, circuits)]),
            memory=self._stored,
            bare_energy_pj=sum(bare_energy.values()),
            bare_area_um2=sum(bare_area.values()),
            period_ns=period / serving,
            bare_period_ns=bare_times.period_ns,
            latency_ns=latency,
            bare_latency_ns=bare_times.latency_ns,
            tiles=len(chip.tiles),
            bare_tiles=len(bare.rows),
            host_memory=self._on_host,
            corrections=self._corrections,
            unpaused_period_ns=period,
            preset=config.preset,
        )

    def _read_energy(
        self, costs: UnitCosts, circuits: Sequence[Circuit], period_ns: float
    ) -> dict[str, float]:
        parts = analog_parts(self._arrays, costs.analog, self._passes)
        parts |= offset_energy(self._chip, self._arrays, costs)
        parts |= self._input_work.energy(costs)
        parts |= self._digital_work.energy(costs, circuits)
        parts["leakage"] = period_ns * sum(circuit.figures.leakage_mw for circuit in circuits)
        return parts

    def _area(self, costs: UnitCosts, circuits: Sequence[Circuit]) -> dict[str, float]:
        chip = self._chip
        parts = analog_area(self._arrays, costs.analog)
        parts |= offset_area(chip, self._arrays, costs)
        parts |= self._input_work.area(costs, self._arrays)
        parts |= digital_area(chip, costs, circuits, self._tables, has_table=self._design.has_table)
        return parts
