"""Explain in a report why a figure has no interval, and which setting would give it one."""

from typing import Any

from sim.advice import Advice, suggest
from sim.campaign.sample import FEW_CARRIERS, FEW_FAULTY, NONE_DRAWN
from sim.campaign.strata import STRATA
from sim.experiments.chips.sampling import Sampled
from sim.report.sweep_view import Result

_REASONS = {
    NONE_DRAWN: "No fault was drawn on any chip, so the faulty chips' figures have no interval.",
    FEW_FAULTY: "Too few chips have these faults for an interval, so the figures are only rough.",
    FEW_CARRIERS: "A few chips carry most of the error, so it has no interval.",
}


def cure(config: Sampled) -> str:
    """Return advice on which setting to change when too few chips were run for an interval."""
    by_rate = sum(bool(fault.rate and fault.is_random) for fault in config.faults)
    if not by_rate or config.is_stratified:
        return "Raise `budget.chips`."
    fewest = 2 * (1 + (STRATA - 1) * by_rate)  # Two in each stratum, if every kind is rare.
    if config.units < fewest:
        return suggest("Set {} and {}.", {"sampling": "stratified", "budget.chips": fewest})
    return suggest("Set {}.", {"sampling": "stratified"})


def notes(result: Result[Any]) -> list[str]:
    """Caveats on a point's sampling: why intervals are missing, or what they leave out."""
    config = result.config
    sentences = []
    if any(name.endswith("_unseen_high") for name in result.row):
        sentences.append(
            "A rare kind of chip that was not among these could move a figure beyond its interval. "
            "The columns of results.csv that are marked unseen allow for that."
        )
    if reason := result.row.get("no_interval"):
        sentences.append(Advice(_REASONS[reason], cure(config)))
    if config.is_stratified:
        sentences.append(
            "Chips were drawn by their number of faults, so faulty ones are far more common here "
            "than in life. Rates and means are weighted back, but counts of words or cells are "
            "not. A rate's upper limit is mostly set by how many reads of healthy chips were seen."
        )
    return sentences
