"""Sort the reads of one chip at one moment, and of its unprotected twin, by consequence."""

from ecc.arrays import Floats
from sim.accelerator import Readout, kernels
from sim.campaign.tally import Tally
from sim.experiments.chips import silent_errors
from sim.experiments.chips.census import Census, RareReads, Scale
from sim.experiments.chips.life import MatrixLife
from sim.experiments.chips.tolerance import Tolerance

# Each weighted sample has this many reads for each ordinary one, and at least so many in all.
_RARE_SHARE = 1 / 8
_FEWEST_RARE_READS = 32


class ReadOutcomes:
    """Takes the census of a faulty chip in the state that it ends in, and that of its twin.

    `unit` is that of the `tolerance`. `healthy_errors` has the worst error in each of some reads of
    the chip with no fault, and `reads` is the number of its ordinary reads with faults.
    """

    def __init__(
        self,
        life: MatrixLife,
        tolerance: Tolerance,
        unit: float,
        healthy_errors: Floats,
        reads: int,
    ) -> None:
        self._life = life
        self._reads = reads
        faults = life.point.faults
        scale = Scale(life.weights, tolerance, unit)
        self._protected = Census(life.protected, faults, scale)
        self._unprotected = Census(life.twin or life.protected, faults, scale, corrects=False)
        is_wrong = healthy_errors > tolerance.size * unit
        self._healthy_floor = float(is_wrong.sum()), float(len(is_wrong))

    def count_protected(self, readout: Readout, exact: Floats) -> None:
        self._protected.count(kernels.worst_errors(readout.values, exact), readout)

    def count_unprotected(self, values: Floats, exact: Floats) -> None:
        self._unprotected.count(kernels.worst_errors(values, exact), None)

    def close_unprotected(self) -> None:
        """End the twin's census. Call it before any repair, since the chip may be its own twin."""
        self._unprotected.close(rare=self._rare_reads())

    def close_protected(self, tally: Tally, *, reads_per_s: float) -> None:
        """End the chip's own census, and add both to `tally`."""
        censuses = self._protected, self._unprotected
        self._protected.close(rare=self._rare_reads())
        floor = silent_errors.floor_of(self._protected, self._protected.counts)
        near_floors = [silent_errors.near_floor_of(census, census.counts) for census in censuses]
        weights = None
        if self._life.protected.injected:
            floor = self._healthy_floor
            near_floors = []  # Every read is then counted plainly, which bounds the floor too.
            weights = 1 / self._protected.counted, 1 / self._unprotected.counted
        silent_errors.add_chip(
            tally,
            *censuses,
            reads=self._protected.counted,
            floor=floor,
            near_floors=near_floors,
            reads_per_s=reads_per_s,
            lasting_weights=weights,
        )

    def _rare_reads(self) -> RareReads:
        life = self._life
        reads = max(round(_RARE_SHARE * self._reads), _FEWEST_RARE_READS)
        # A lasting fault raises alarms of its own, which the ordinary reads count better.
        samples_alarms = not life.protected.injected
        return RareReads(life.inputs, reads, samples_alarms, (life.seed,))
