"""Where the time goes, in a protected read and in a campaign's trial."""

import cProfile
import pstats
from collections.abc import Callable

from benchmarks import campaign, chip
from benchmarks.timing import print_markdown
from sim.config import load_campaign

STEPS = {
    "matrix product": ("_noisy_product",),
    "random numbers": ("_fill", "_to_normal", "_to_uniform"),
    "DAC, adding noise, ADC": ("_drive", "_add_scaled", "_sample", "_compose"),
    "baseline and outputs": ("restore_parity", "accumulate"),
    "decoder": ("form_syndromes", "_name"),
}


def shares(work: Callable[[], object]) -> list[str]:
    work()
    with cProfile.Profile() as profile:
        for _ in range(20):
            work()
    functions = pstats.Stats(profile).stats
    total = sum(entry[2] for entry in functions.values())
    parts = [
        sum(entry[2] for key, entry in functions.items() if key[2] in names) / total
        for names in STEPS.values()
    ]
    return [f"{part:.0%}" if part else "" for part in (*parts, 1 - sum(parts))]


def report() -> None:
    _, inputs, protected = chip.calibrated_chip()
    point = load_campaign(campaign.config(campaign.TRIALS)).points[0][1]
    print_markdown(
        [
            ["Work", *STEPS, "Python and the rest"],
            ["`chip.read`", *shares(lambda: protected.read(inputs))],
            ["`threshold_sweep`", *shares(lambda: point.run(0, campaign.TRIALS))],
        ]
    )
