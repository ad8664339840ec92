"""Choose how many false alarms of a tile's scans to simulate; the rest only add to the cost."""

import math

from sim.accelerator.repair import Method
from sim.accelerator.scrubbing.row_tester import CONFIRMATION_REPEATS, SMALLEST, RowTester
from sim.errors import advise

# The most false alarms to run in one tile's life: if all are harmless, and if some cause repairs.
_MOST_IF_HARMLESS = 32
_MOST_IF_HARMFUL = 100_000
# A false alarm that the confirmation read bears out is no further off than this many σ.
_CONFIRMED_SIGMAS = 5
_FEWEST_CHECKS = 3


def share_to_run(tester: RowTester, method: Method, life_s: float) -> float:
    """Return the fraction of a tile's false alarms to simulate, to keep the run time bounded.

    `tester` scans the tile's rows, `method` is the repair method, and the life lasts `life_s`
    seconds.
    """
    scrub = tester.config
    if scrub.reference == "weights":  # The short cuts draw no alarm for a row that is unchanged.
        return 1.0
    expected = scrub.false_alarm * len(tester.every_row) * life_s / scrub.every_s
    if expected <= _MOST_IF_HARMLESS:
        return 1.0
    # Rewriting compares the row with the host's weights before it changes anything.
    if method == "rewrite" or not _noise_can_pass_for_a_fault(tester):
        return _MOST_IF_HARMLESS / expected
    if expected > _MOST_IF_HARMFUL:
        advise(
            f"A tile's scans raise more than {_MOST_IF_HARMFUL:,} false alarms, and are so noisy "
            "that some of those lead to repairs. Only that many are simulated, so the life has too "
            "few such repairs. Lower `scrub.false_alarm`."
        )
    return min(_MOST_IF_HARMFUL / expected, 1.0)


def _noise_can_pass_for_a_fault(tester: RowTester) -> bool:
    """Whether read noise in a row's scan can be mistaken for a fault that needs repair.

    A scan estimates a cell's error from the row's syndrome. That estimate is √(n/r) times as noisy
    as a direct reading of the cell.
    """
    tile = tester.tile
    variance = 2 / CONFIRMATION_REPEATS * float(tester.access.scatter().mean())
    sigma = math.sqrt(variance * tile.n / max(tile.band.r, _FEWEST_CHECKS))
    return _CONFIRMED_SIGMAS * sigma > SMALLEST
