"""Decoders. A new one is a subclass of `Decoder` in a file here, and a line in `DECODERS`."""

from collections.abc import Callable

from ecc.decoders.base import Decoder
from ecc.decoders.d1 import D1Decoder
from ecc.decoders.detection import DetectionDecoder
from ecc.decoders.disjunct import DisjunctDecoder
from ecc.decoders.integer import IntegerDecoder
from ecc.decoders.optimal import OptimalDecoder
from ecc.decoders.pairwise import PairwiseDecoder
from ecc.decoders.screened import ScreenedDecoder
from ecc.decoders.weight2 import Weight2Decoder

#: The decoders that work from a bound δ. Each takes (code, delta) and its own keywords.
DECODERS: dict[str, Callable[..., Decoder]] = {
    "d1": D1Decoder,
    "integer": IntegerDecoder,
    "optimal": OptimalDecoder,
    "pairwise": PairwiseDecoder,
    "weight2": Weight2Decoder,
    "disjunct": DisjunctDecoder,
    "detection": DetectionDecoder,
    "screened": ScreenedDecoder,
}

#: The built-in decoders. Any other entry of `DECODERS` was added by a user.
SHIPPED_DECODERS = dict(DECODERS)
