"""Decoders. A new one is a subclass of `Decoder` in a file here, and a line in `DECODERS`."""

from collections.abc import Callable

from ecc.decoders.base import CLEAN, FLAGGED, Decoder, rounding_margin
from ecc.decoders.contract import ContractError, check_decoder
from ecc.decoders.d1 import D1Decoder
from ecc.decoders.detection import DetectionDecoder
from ecc.decoders.disjunct import DisjunctDecoder
from ecc.decoders.integer import IntegerDecoder
from ecc.decoders.optimal import OptimalDecoder
from ecc.decoders.scores import ScoreDecoder
from ecc.decoders.statistical import StatisticalDecoder
from ecc.decoders.weight2 import Weight2Decoder

#: The decoders that work from a bound δ. Each takes (code, delta) and its own keywords.
DECODERS: dict[str, Callable[..., Decoder]] = {
    "d1": D1Decoder,
    "integer": IntegerDecoder,
    "optimal": OptimalDecoder,
    "weight2": Weight2Decoder,
    "disjunct": DisjunctDecoder,
    "detection": DetectionDecoder,
}

#: The table as it ships. Any other line is a user's own.
SHIPPED_DECODERS = dict(DECODERS)

__all__ = [
    "CLEAN",
    "DECODERS",
    "FLAGGED",
    "ContractError",
    "D1Decoder",
    "Decoder",
    "DetectionDecoder",
    "DisjunctDecoder",
    "IntegerDecoder",
    "OptimalDecoder",
    "ScoreDecoder",
    "StatisticalDecoder",
    "Weight2Decoder",
    "check_decoder",
    "rounding_margin",
]
