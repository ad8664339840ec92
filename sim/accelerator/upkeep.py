"""Count the cost of a chip's maintenance: the reads, writes and arithmetic outside normal use.

The arithmetic runs on the host which loaded the weights, so it takes no area on the chip. The data
that travel between the two are counted.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from sim.accelerator.diagnosis.search import MOST_KEPT
from sim.accelerator.settings.sections import HardwareConfig
from sim.accelerator.tile.tile import Tile

#: The part of the scans that needs only syndromes, and so can run on a circuit and not on the host.
SYNDROMES = "scans by syndromes"


@dataclass
class Work:
    """The reads, writes, arithmetic and data transfers that one maintenance job has used.

    Only work beyond that of an unprotected chip is counted.
    """

    #: Reads of the whole chip.
    reads: float = 0
    #: Devices that were set.
    writes: float = 0
    multiply_adds: float = 0
    #: Inputs, outputs and weights that went to the host or came from it.
    transfers: float = 0


@dataclass
class Upkeep:
    """The running account of a chip's maintenance work, by job, such as scans or diagnosis.

    It also records the references, syndromes or weights, that diagnoses have used.
    """

    #: How many tiles the chip has. A read of one tile alone counts as that share of a read.
    tiles: int = 1
    jobs: dict[str, Work] = field(default_factory=dict)
    references: set[str] = field(default_factory=set)

    @property
    def reads(self) -> float:
        return sum(work.reads for work in self.jobs.values())

    @property
    def writes(self) -> float:
        """The number of device writes since the chip was first programmed."""
        return sum(work.writes for name, work in self.jobs.items() if name != "programming")

    def job(self, name: str) -> Work:
        """Return the `Work` charged to the job `name`, creating an empty account if it is new."""
        return self.jobs.setdefault(name, Work())

    def add_programming(self, tiles: Sequence[Tile], hardware: HardwareConfig) -> None:
        """Charge the `programming` job for the work that protection adds to first programming.

        That work is writing parity and copies, testing for stuck devices, placing the weights, and
        reading them back.
        """
        work = self.job("programming")
        tests = 0 if hardware.programming == "plain" else 2
        read_back = (hardware.parity_read_back or 0) if tiles[0].code else 0
        work.reads += (tests + read_back) * tiles[0].row_count  # All tiles are read at once.
        for tile in tiles:
            rows = tile.row_count
            r = tile.band.r
            written = (len(tile.labels) if tile.copy else r) + tile.spares_used
            tested = tests * tile.array.width
            work.writes += tile.devices_per_cell * rows * (written + tested)
            work.transfers += rows * (written + tile.devices_per_cell * tested + read_back * tile.k)
            work.multiply_adds += rows * tile.k * (r + read_back)
            if tile.array.routing.is_placed:
                work.multiply_adds += tile.array.placement_multiply_adds

    def add_calibration(self, tiles: Sequence[Tile], reads: int, words: int) -> None:
        """Charge the `calibration` job for measuring the syndromes' baseline and noise.

        Setting the converters' ranges is not charged, since an unprotected chip needs it too.

        It took `reads` reads, each of which gave `words` words on every tile.
        """
        if not tiles[0].code:
            return
        work = self.job("calibration")
        work.reads += reads
        for tile in tiles:
            rows = tile.row_count
            r = tile.band.r
            work.transfers += reads * words * (rows + tile.n)
            work.multiply_adds += reads * words * tile.n * r
            if tile.calibration.baseline:
                work.multiply_adds += _regression(reads * words, rows, r)
            if tile.decoding.statistical and tile.array.read_noise.varies:
                # Each score and its variance in each read, from which the thresholds are widened.
                work.multiply_adds += (reads * words * (rows + r) + rows * tile.n) * tile.n

    def add_diagnosis(self, tiles: Sequence[Tile], reads: int, words: int, reference: str) -> None:
        """Charge the `diagnosis` job for its reads, its regression and its search for faults.

        Each of its `reads` reads gave `words` words on every tile. `reference` is what they were
        checked against: "syndromes" or "weights".
        """
        work = self.job("diagnosis")
        work.reads += reads
        self.references.add(reference)
        for tile in tiles:
            rows = tile.row_count
            for_each_cell = MOST_KEPT * tile.band.r**2 if reference == "syndromes" else 1
            work.transfers += reads * words * (rows + tile.n)
            work.multiply_adds += _regression(reads * words, rows, tile.n)
            work.multiply_adds += rows * tile.n * for_each_cell

    def add_row_reads(self, job: str, tile: Tile, rows: float, reads: int) -> None:
        """Charge `job` for test reads, and for averaging them and computing syndromes.

        Each of `rows` rows is read `reads` times.
        """
        work = self.job(job)
        work.reads += rows * reads / self.tiles
        work.transfers += rows * reads * tile.n
        work.multiply_adds += rows * tile.n * (reads + 2 * max(tile.band.r, 3))

    def add_exchange_search(self, job: str, tile: Tile, rows: int) -> None:
        """Charge `job` for finding swaps for `rows` rows, at two passes over the tile per row."""
        self.job(job).multiply_adds += 2 * rows * tile.weights.size

    def history(self) -> dict[str, Any]:
        jobs = {name: vars(work) for name, work in self.jobs.items()}
        return {"jobs": jobs, "references": sorted(self.references)}

    def resume(self, history: Mapping[str, Any] | None) -> None:
        """Restore the account from a saved `history`, which is None for release 0.2.0's chips."""
        if history:
            self.jobs = {name: Work(**work) for name, work in history["jobs"].items()}
            self.references = set(history["references"])


def _regression(reads: int, rows: int, outputs: int) -> float:
    """Return the multiply-adds needed to form and solve a least-squares problem of this size."""
    return reads * rows * ((rows + 1) / 2 + outputs) + rows**3
