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
from sim.pipeline.energy import analog_parts, digital_parts
from sim.pipeline.flow import least_latency_ns, least_period_ns
from sim.pipeline.inputs import InputWork
from sim.pipeline.loads import with_loads
from sim.pipeline.offset import offset_area, offset_energy
from sim.pipeline.presets import PRESETS
from sim.pipeline.settings import PipelineConfig
from sim.pipeline.stages import analog_stages, chip_stages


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
    presets = {name: pricer.price(config.on_preset(name), seconds) for name in PRESETS}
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
        self._activity = activity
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
        self._memories = [memory.of_tile(tile, self._design) for tile in chip.tiles]
        self._on_host = summed([stored.on_host for stored in self._memories])
        self._stored = summed([*(stored.on_chip for stored in self._memories), self._on_host])

    def price(self, config: PipelineConfig, seconds: float | None) -> Price:
        chip = self._chip
        passes = self._passes
        bare = self._bare
        figures = config.analog_of(chip)
        circuits = [circuit.on(config, figures) for circuit in self._circuits]
        stages = chip_stages(chip, config, self._activity, circuits, self._arrays)
        bare_stages = analog_stages(bare, figures)
        period = least_period_ns(stages, config.queue_depth, passes)
        parts = self._read_energy(config, circuits, period)
        reads = config.spread_over_reads
        if seconds is not None:  # A slow preset cannot make all the reads of a life.
            reads = max(min(reads, 1e9 * seconds / period), 1.0)
        parts |= maintenance.energy_parts(chip, config, circuits, sum(parts.values()), reads)
        bare_energy = analog_parts(bare, figures, passes) | offset_energy(chip, bare, config)
        bare_area = analog_area(bare, figures) | offset_area(chip, bare, config)
        bare_energy |= self._bare_input_work.energy(config)
        bare_area |= self._bare_input_work.area(config, bare)
        return Price(
            parts=summed([parts]),
            area_parts=summed([self._area(config, circuits)]),
            memory=self._stored,
            bare_energy_pj=sum(bare_energy.values()),
            bare_area_um2=sum(bare_area.values()),
            period_ns=period / maintenance.serving_share(chip, config, circuits, period, seconds),
            bare_period_ns=least_period_ns(bare_stages, config.queue_depth, passes),
            latency_ns=least_latency_ns(stages, passes),
            bare_latency_ns=least_latency_ns(bare_stages, passes),
            tiles=len(chip.tiles),
            bare_tiles=len(bare.rows),
            host_memory=self._on_host,
            corrections=memory.most_corrections(chip.tiles) if self._design.has_table else {},
            unpaused_period_ns=period,
            preset=config.preset,
        )

    def _read_energy(
        self, config: PipelineConfig, circuits: Sequence[Circuit], period_ns: float
    ) -> dict[str, float]:
        chip = self._chip
        arrays = self._arrays
        tables = [stored.on_chip for stored in self._memories]
        parts = analog_parts(arrays, config.analog_of(chip), self._passes)
        parts |= offset_energy(chip, arrays, config)
        parts |= self._input_work.energy(config)
        parts |= digital_parts(chip, config, self._activity, circuits, arrays, tables)
        parts["leakage"] = period_ns * sum(circuit.figures.leakage_mw for circuit in circuits)
        return parts

    def _area(self, config: PipelineConfig, circuits: Sequence[Circuit]) -> dict[str, float]:
        chip = self._chip
        tables = [stored.on_chip for stored in self._memories]
        parts = analog_area(self._arrays, config.analog_of(chip))
        parts |= offset_area(chip, self._arrays, config)
        parts |= self._input_work.area(config, self._arrays)
        parts |= digital_area(chip, config, circuits, tables, has_table=self._design.has_table)
        return parts
