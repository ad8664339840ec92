"""The energy and the time of a chip's upkeep: programming, calibration, scans and repairs."""

from collections import defaultdict
from collections.abc import Sequence

from sim.accelerator import Accelerator
from sim.accelerator.upkeep import SYNDROMES, Work
from sim.circuit.plan import Job, SharedPlan
from sim.pipeline.circuits import Circuit
from sim.pipeline.costs import Parts
from sim.pipeline.energy import ASSUMED_BITS
from sim.pipeline.stages import shared_job_ns
from sim.pipeline.unit_costs import UnitCosts


def energy_parts(
    chip: Accelerator,
    costs: UnitCosts,
    circuits: Sequence[Circuit],
    read_pj: float,
    reads: float,
) -> Parts:
    """Each job's energy, spread over so many `reads`. A read of a job takes `read_pj`."""
    scanners = [circuit for circuit in circuits if circuit.scans]
    parts = defaultdict[str, float](float)
    for name, work in chip.upkeep.jobs.items():
        energy = work.reads * read_pj + work.writes * costs.config.write_pj
        if name == SYNDROMES and scanners:
            energy += work.reads * _scan_read_pj(chip, costs, scanners)
        else:
            energy += work.multiply_adds * costs.host_logic.host_product_pj(
                costs.config.number_bits
            )
            energy += _bits_moved(work, chip) * costs.config.host_pj
        parts["scans" if name == SYNDROMES else name] += energy / reads
    return parts


def serving_share(
    chip: Accelerator,
    costs: UnitCosts,
    circuits: Sequence[Circuit],
    period_ns: float,
    reads: float,
    seconds: float | None,
) -> float:
    """The share of the time in which the chip serves reads, each of which takes `period_ns`.

    The time is `seconds`, or else that of so many `reads` and their upkeep.
    """
    scanners = [circuit for circuit in circuits if circuit.scans]
    paused_ns = 0.0
    for name, work in chip.upkeep.jobs.items():
        if name == "programming":  # It comes before any read, and so holds none up.
            continue
        if name == SYNDROMES and scanners:
            waiting_ns = work.reads * _scan_read_ns(chip, costs, scanners)
        else:
            waiting_ns = _link_ns(work, chip, costs)
        # The chip has no buffer for test reads, so they go no faster than their results leave.
        paused_ns += max(work.reads * period_ns, waiting_ns) + work.writes * costs.config.write_ns
    if seconds is not None:
        return max(1 - 1e-9 * paused_ns / seconds, 1e-9)
    serving_ns = period_ns * reads
    return serving_ns / (serving_ns + paused_ns)


def _bits_moved(work: Work, chip: Accelerator) -> float:
    return work.transfers * (chip.hardware.adc_bits or ASSUMED_BITS)


def _link_ns(work: Work, chip: Accelerator, costs: UnitCosts) -> float:
    """The time for which a job's data occupy the link to the host, which all tiles share."""
    bits_per_ns = 8e-3 * costs.config.host_mb_per_s * len(chip.tiles)
    return _bits_moved(work, chip) / bits_per_ns


def _scan_read_pj(chip: Accelerator, costs: UnitCosts, scanners: Sequence[Circuit]) -> float:
    """The energy of the arithmetic on one read of a scan, if circuits on the chip do it.

    Each word's syndrome is multiplied by its input and added to its row's sum. Testing that sum
    takes r² multiply-adds.
    """
    logic = costs.logic
    bits = costs.config.number_bits
    total = 0.0
    assert chip.spec.scrub
    for circuit in scanners:
        plan = circuit.plan
        assert isinstance(plan, SharedPlan)
        r = plan.syndrome_entries
        adding_up = logic.stored_product_pj(r, bits, plan.syndrome_bits, r * bits)
        stored = r * bits * chip.tiles[circuit.tiles[0]].row_count
        testing = logic.stored_product_pj(r * r, bits, bits, stored) / chip.spec.scrub.reads
        total += len(circuit.tiles) * (circuit.figures.scan_pj + adding_up + testing)
    return total


def _scan_read_ns(chip: Accelerator, costs: UnitCosts, scanners: Sequence[Circuit]) -> float:
    """The time of one read of a scan, when tiles take turns on the slowest of the `scanners`."""
    figures = costs.analog
    return max(
        circuit.plan.tiles * shared_job_ns(circuit.plan, Job.SCAN, circuit.clock_ghz, figures)
        for circuit in scanners
        if isinstance(circuit.plan, SharedPlan)
    )
