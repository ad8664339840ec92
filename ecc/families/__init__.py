"""Code families. A new one is a file here and a line in `FAMILIES`."""

from collections.abc import Callable
from dataclasses import dataclass

from ecc.code import Code
from ecc.families.checksum import checksum
from ecc.families.construction1 import construction1
from ecc.families.detection import detection
from ecc.families.disjunct import disjunct
from ecc.families.dodecahedral import dodecahedral
from ecc.families.icosahedral import icosahedral
from ecc.families.mds import mds
from ecc.families.packing import packing
from ecc.families.permutation import permutation
from ecc.families.repetition import repetition
from ecc.families.screened import screened
from ecc.families.search import search_code
from ecc.families.spherical import spherical
from ecc.families.weight2 import weight2


@dataclass(frozen=True)
class Family:
    """An entry of `FAMILIES`: how to build a family's codes, and the decoder that suits them.

    - `build`: the function that takes `n=` or `k=` and returns a `Code`.
    - `decoder`: the family's default decoder, as a key of `DECODERS`.
    - `any_size`: whether there is a code for every k. If not, a larger code is shortened to fit.
    """

    build: Callable[..., Code]
    decoder: str = "d1"
    any_size: bool = True


FAMILIES = {
    "construction1": Family(construction1),
    "packing": Family(packing),
    "search": Family(search_code, decoder="pairwise"),
    "mds": Family(mds),
    "weight2": Family(weight2, decoder="weight2"),
    "spherical": Family(spherical),
    "disjunct": Family(disjunct, decoder="disjunct"),
    "repetition": Family(repetition),
    "detection": Family(detection, decoder="detection"),
    "screened": Family(screened, decoder="screened"),
    "checksum": Family(checksum, decoder="optimal"),
    "permutation": Family(permutation, any_size=False),
    "icosahedral": Family(icosahedral, any_size=False),
    "dodecahedral": Family(dodecahedral, any_size=False),
}

#: The built-in families. Any other entry of `FAMILIES` was added by a user.
SHIPPED_FAMILIES = dict(FAMILIES)
