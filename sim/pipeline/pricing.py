"""The total cost of a chip's fault protection, in energy, throughput, area and memory."""

from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, get_args

from numpy.typing import ArrayLike

from sim.accelerator import Accelerator, memory
from sim.accelerator.diagnosis import Reference
from sim.accelerator.scoring import leaving_no_trace
from sim.accelerator.settings.sections import as_section
from sim.accelerator.settings.units import advise_on_units
from sim.accelerator.upkeep import SYNDROMES, Work
from sim.circuit.plan import Job, SharedPlan
from sim.pipeline.activity import Activity, record
from sim.pipeline.area import analog_area, digital_area
from sim.pipeline.arrays import Arrays
from sim.pipeline.circuits import Circuit, circuits_of
from sim.pipeline.energy import Parts, analog_parts, digital_parts, scanning_pj, upkeep_pj
from sim.pipeline.flow import least_latency_ns, least_period_ns
from sim.pipeline.offset import offset_area, offset_energy
from sim.pipeline.settings import Analog, PipelineConfig
from sim.pipeline.stages import analog_stages, chip_stages, shared_job_ns
from sim.report.numbers import change, number


@dataclass(frozen=True, repr=False)
class Price:
    """The energy, time, area and memory of a chip, compared with an unprotected chip's.

    The **bare** chip holds the same weights with no protection. Energy and time are for one read.
    An energy or an area is None where the preset has no figures for it.
    """

    #: The energy in pJ and the area in µm², by part, and the protection's stored bits, by item.
    parts: Parts
    area_parts: Parts
    memory: dict[str, int]
    bare_energy_pj: float | None
    bare_area_um2: float | None
    #: The time from one read to the next at the highest throughput, upkeep included.
    period_ns: float
    bare_period_ns: float
    #: The time that one read takes when no other is in its way.
    latency_ns: float
    bare_latency_ns: float
    tiles: int
    bare_tiles: int

    @property
    def energy_pj(self) -> float | None:
        return None if self.bare_energy_pj is None else sum(self.parts.values())

    @property
    def area_um2(self) -> float | None:
        return None if self.bare_area_um2 is None else sum(self.area_parts.values())

    @property
    def stored_bits(self) -> int:
        return sum(self.memory.values())

    @property
    def energy_cost(self) -> float | None:
        """The energy that protection adds, as a fraction of an unprotected chip's energy."""
        return _added(self.energy_pj, self.bare_energy_pj)

    @property
    def area_cost(self) -> float | None:
        """The area that protection adds, as a fraction of an unprotected chip's area."""
        return _added(self.area_um2, self.bare_area_um2)

    @property
    def throughput_cost(self) -> float:
        """The fraction of an unprotected chip's peak throughput that is lost to protection."""
        return 1 - self.bare_period_ns / self.period_ns

    def __repr__(self) -> str:
        def total(value: float | None, bare: float | None, unit: str, parts: Parts) -> str:
            if value is None:
                return "the preset has no figures"
            by_part = ", ".join(f"{name} {number(amount, 3)}" for name, amount in parts.items())
            cost = change(_added(value, bare))
            return f"{cost}, {number(value)} {unit} against {number(bare)} ({by_part})"

        items = ", ".join(f"{name} {bits:,}" for name, bits in self.memory.items())
        lines = [
            f"{type(self).__name__}, beside the chip with no protection:",
            f"energy {total(self.energy_pj, self.bare_energy_pj, 'pJ', self.parts)}",
            f"throughput {change(-self.throughput_cost)}, {number(self.period_ns)} ns apart "
            f"against {number(self.bare_period_ns)}",
            f"area {total(self.area_um2, self.bare_area_um2, 'µm²', self.area_parts)}",
            f"memory {self.stored_bits:,} bits ({items or 'none'})",
        ]
        return "\n  ".join(lines)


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
    figures = config.analog(chip.hardware)
    passes = len(chip.hardware.word_shares)
    arrays = Arrays.of(chip, activity)
    bare = Arrays.bare(chip, passes)
    references = {*references, *chip.upkeep.references}
    widths = config.widths(chip.hardware)
    memories: list[Mapping[str, int]] = [memory.of_tile(t, references, widths) for t in chip.tiles]
    stored = summed(memories)

    circuits = circuits_of(chip, activity.decoders, config)
    spread = config.spread_over_reads
    scanners = [circuit for circuit in circuits if circuit.scans]
    stages = chip_stages(chip, config, activity, circuits)
    period = least_period_ns(stages, config.queue_depth, passes)

    if parts := analog_parts(arrays, figures, passes) or {}:
        parts |= offset_energy(chip, arrays, config)
        parts |= digital_parts(chip, config, activity, circuits, memories)
        parts["leakage"] = period * sum(circuit.figures.leakage_mw for circuit in circuits)
        read_pj = sum(parts.values())
        for name, work in chip.upkeep.jobs.items():
            energy = upkeep_pj(work, chip, config, read_pj)
            if name == SYNDROMES and scanners:
                energy = work.reads * read_pj + scanning_pj(work, chip, config, scanners)
            part = "scans" if name == SYNDROMES else name
            parts[part] = parts.get(part, 0.0) + energy / spread
    if area := analog_area(arrays, figures) or {}:
        bits = sum(stored.values())
        area |= offset_area(chip, arrays, config)
        area |= digital_area(chip, config, activity, circuits, bits, repairs=bool(references))

    # The first programming comes before any read, and so holds none up.
    in_use = [work for name, work in chip.upkeep.jobs.items() if name != "programming"]
    paused = sum(work.reads * period + work.writes * config.write_ns for work in in_use)
    waiting = max(_scan_read_ns(scanners, figures) - period, 0.0)
    paused += chip.upkeep.jobs.get(SYNDROMES, Work()).reads * waiting
    serving = period * spread / (period * spread + paused)
    if seconds is not None:
        serving = max(1 - 1e-9 * paused / seconds, 1e-9)
    bare_stages = analog_stages(bare, figures)
    return Price(
        parts=summed([parts]),
        area_parts=summed([area]),
        memory=stored,
        bare_energy_pj=_total(
            analog_parts(bare, figures, passes), offset_energy(chip, bare, config)
        ),
        bare_area_um2=_total(analog_area(bare, figures), offset_area(chip, bare, config)),
        period_ns=period / serving,
        bare_period_ns=least_period_ns(bare_stages, config.queue_depth, passes),
        latency_ns=least_latency_ns(stages, passes),
        bare_latency_ns=least_latency_ns(bare_stages, passes),
        tiles=len(chip.tiles),
        bare_tiles=len(bare.rows),
    )


def _scan_read_ns(scanners: Sequence[Circuit], figures: Analog) -> float:
    """Return the ns that one read of a scan takes, when tiles take turns on shared circuits.

    The slowest of the circuits in `scanners` sets the time. With none, it is 0.
    """
    return max(
        (
            plan.tiles * shared_job_ns(plan, Job.SCAN, clock_ghz, figures)
            for plan, _, _, clock_ghz in scanners
            if isinstance(plan, SharedPlan)
        ),
        default=0.0,
    )


def summed(amounts: Collection[Mapping[str, Any]]) -> dict[str, Any]:
    """Add up mappings by key, and leave out the keys whose total is zero."""
    totals = Counter[str]()
    for amount in amounts:
        totals.update(amount)
    return dict(+totals)


def _total(analog: Parts | None, digital: Parts) -> float | None:
    """Return the sum of the `analog` and `digital` costs, or None if `analog` is None."""
    return None if analog is None else sum((analog | digital).values())


def _added(value: float | None, bare: float | None) -> float | None:
    """The share by which `value` exceeds `bare`, or None if either is missing."""
    return round(value / bare - 1, 12) + 0.0 if value is not None and bare else None
