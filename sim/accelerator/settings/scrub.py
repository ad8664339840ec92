"""The `scrub` section: how a chip's rows are scanned between reads."""

from typing import Annotated, Literal

from pydantic import Field

from crossbar import Settings
from crossbar.array.row_access import SCAN_RANGE
from crossbar.settings import Called

Reference = Literal["syndromes", "weights"]


class ScrubConfig(Settings):
    """Scans between reads, which drive each row alone to see whether it has changed."""

    every_s: Annotated[float, Called("time between scans", "a scan every {} s", "s")] = Field(
        default=60.0, gt=0, le=1e15
    )
    """Seconds from one scan to the next, in the `lifetime` experiment."""
    reads: Annotated[int, Called("reads of a row in a scan", "{} reads a row")] = Field(
        default=16, ge=1, le=2**16
    )
    """Number of reads of each row in a scan. A second look takes four times as many."""
    reference: Annotated[Reference, Called("what a scan goes by", "scans against the {}")] = (
        "syndromes"
    )
    """What a row is compared with: its stored syndrome, or the host's weights. Neither needs a
    code on the chip."""
    false_alarm: float = Field(default=1e-9, ge=1e-14, le=0.1)
    """Probability that a scan raises an alarm for a row that has not changed."""
    adc_range: Annotated[
        Annotated[float, Field(ge=2, le=1e6)] | Literal["fixed"],
        Called("the ADC's range in a scan", "a scan range: {}"),
    ] = SCAN_RANGE
    """The ADC's range in a scan, in full-scale weights. `fixed` is for an ADC that cannot change
    its range."""
    on_hit: Annotated[bool, Called("scans after hits", "scans after hits: {}")] = False
    """Whether a tile is also scanned at once, when its decoder names one column, or raises a flag,
    in 8 of 256 ordinary reads. That needs a code."""

    @property
    def own_range(self) -> float | None:
        """The ADC's range during a scan, or None if the ADC keeps its usual, fixed range."""
        return None if self.adc_range == "fixed" else self.adc_range
