"""The figures of a `fault_injection` campaign, for results.csv and for its stopping rules."""

from functools import partial

from sim.campaign.sample import DESIGN, FEW_CARRIERS, ChipSample
from sim.campaign.statistics import Estimate, mean_ratio
from sim.campaign.tally import Tally
from sim.coding.code_figures import adc_bits
from sim.experiments import base, search
from sim.experiments.chips import silent_errors
from sim.experiments.fault_injection.settings import FaultInjectionSettings
from sim.experiments.fault_injection.work import HAS_OFFSET
from sim.report.content import Row

# Chips differ, so a few of them say little, however many failures they hold.
_FEWEST_CHIPS_TO_STOP = 8
_NO_COLUMNS = ("picture", DESIGN, HAS_OFFSET)


def stop_reason(point: FaultInjectionSettings, tally: Tally) -> str | None:
    """Return the name of the early-stopping rule that the point meets, or None to continue."""
    watched = tally.moments(point.budget.watch)
    if watched.units < _FEWEST_CHIPS_TO_STOP:
        return None
    return point.budget.reason(watched.x, point.sample(tally, "clean").rate(point.budget.watch))


def row(point: FaultInjectionSettings, tally: Tally) -> Row:
    """Return the point's row of results.csv: decoder outcome rates, output errors and price."""
    after = ("error_corrected", "error_repaired")
    row = point.columns(tally, "clean", partial(_row, point, tally), "error_unprotected", after)
    sample = point.sample(tally, "clean")
    row |= silent_errors.columns(point.tolerance, tally, sample)
    return row | silent_errors.count_columns(tally, sample)


def tail_rows(point: FaultInjectionSettings, tally: Tally) -> list[Row]:
    """Return the point's rows of tail.csv."""
    return silent_errors.tail_rows(point.tolerance, tally, point.sample(tally, "clean"))


def _row(point: FaultInjectionSettings, tally: Tally, sample: ChipSample) -> Row:
    row: Row = {"trials": int(tally.moments("clean").y)}
    row |= {name: int(tally.moments(name).x) for name in base.COUNTS}
    for name in base.COUNTS:
        row |= sample.rate(name).columns(name, "_rate")
    row |= sample.rate("located_share").columns("located_share")
    if "caught_share" in tally.sums:  # Runs of earlier releases have none.
        row |= sample.rate("caught_share").columns("caught_share")
    row["output_rms"] = mean_ratio(tally.moments("output")).sqrt().value
    row |= _errors(sample, tally)
    if point.repair:
        named = tally.moments("large_cells_named")
        row |= {"large_cells": int(named.y), "large_cells_named": int(named.x)}
        row |= sample.rate("large_cells_named").columns("large_cells_named", "_rate")
        row |= {"cells_misnamed": int(tally.sums["cells_misnamed"])} | point.repair_columns(tally)
    if point.search:
        smallest = search.smallest_located(tally, point.search, tally.moments("clean").units)
        row |= smallest.columns("smallest_located")
    for name in ("delta", "guarantee", "adc_range", "parity_gain"):
        row[name] = mean_ratio(tally.moments(name)).value if name in tally.sums else None
    if row["guarantee"]:
        row["guarantee_ratio"] = row["guarantee"] / row["delta"]
        row["adc_bits_needed"] = _adc_bits_needed(point, row)
    if "inputs_clipped" in tally.sums:  # A run of release 0.1.0 did not count them.
        row["inputs_clipped"] = int(tally.sums["inputs_clipped"])
    facts = {name: fact for name, fact in tally.facts.items() if name not in _NO_COLUMNS}
    row |= {"largest_outlier": tally.peaks["outlier"]} | facts | point.cost_columns(tally, sample)
    if "faulty_columns" in tally.sums:
        row["faulty_columns"] = sample.value("faulty_columns")
    if "faults" in tally.sums:
        row["faults_per_chip"] = float(sample.average("faults"))
    counted = [name for name in ("cells_named", "chips_beyond_repair") if name in tally.sums]
    return row | {name: int(tally.sums[name]) for name in counted}


def _errors(sample: ChipSample, tally: Tally) -> Row:
    row: Row = mean_ratio(sample.of_healthy_chips("error_healthy")).sqrt().columns("error_healthy")
    if "error_healthy_bare" in tally.sums:  # Runs of earlier releases have none.
        bare = mean_ratio(sample.of_healthy_chips("error_healthy_bare"))
        row |= bare.sqrt().columns("error_healthy_bare")
    reason = sample.shortfall
    for phase in ("unprotected", "uncorrected", "corrected", "repaired"):
        if (name := f"error_{phase}") in tally.sums:
            squared = sample.mean(name, healthy="error_healthy", unprotected="error_unprotected")
            if sample.is_carried_by_few(name):
                squared = Estimate(squared.value, None, None)
                reason = reason or FEW_CARRIERS
            row |= squared.sqrt().columns(name)
    return row | {"no_interval": reason}


def _adc_bits_needed(point: FaultInjectionSettings, row: Row) -> int | None:
    """Return the fewest ADC bits for which the decoder's guarantee Δ lies within the ADC's range.

    Return None if noise other than quantisation makes that impossible.
    """
    ratio = row["guarantee_ratio"]
    bits = point.crossbar.adc_bits
    # The ADC's own errors are so many half steps, and shrink with the step as its rounding does.
    own_steps = point.crossbar.adc_inl_steps + point.decoder.sigmas * point.crossbar.adc_noise_steps
    half_steps = 1 + 2 * own_steps
    other_noise = row["delta"] / row["adc_range"] - half_steps * 2.0**-bits if bits else 0.0
    room = 1 - ratio * max(other_noise, 0.0)
    return adc_bits(half_steps * ratio / room) if room > 0 else None
