"""Analog error-correcting codes: families, exact heights and decoders, with no hardware model."""

from ecc.adversary import Adversary, Attack
from ecc.balancing import balance
from ecc.bounds import TooLargeError, gamma_bound, gamma_lower_bound
from ecc.certificates.certify import Certificate, certify
from ecc.certificates.checker import check_certificate
from ecc.code import Code
from ecc.decoders import DECODERS
from ecc.decoders.base import CLEAN, FLAGGED, Decoder, rounding_margin
from ecc.decoders.contract import ContractError, check_decoder
from ecc.decoders.d1 import D1Decoder
from ecc.decoders.detection import DetectionDecoder
from ecc.decoders.disjunct import DisjunctDecoder
from ecc.decoders.integer import IntegerDecoder
from ecc.decoders.optimal import OptimalDecoder
from ecc.decoders.pairwise import PairwiseDecoder
from ecc.decoders.scores import ScoreDecoder
from ecc.decoders.screened import ScreenedDecoder
from ecc.decoders.statistical import StatisticalDecoder
from ecc.decoders.verifying import VerifyingDecoder
from ecc.decoders.weight2 import Weight2Decoder
from ecc.families import FAMILIES, Family
from ecc.families.checksum import checksum
from ecc.families.construction1 import construction1, construction1_bounds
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
from ecc.heights import extremal_codeword, gamma, height, height_profile
from ecc.lewis import lewis_basis
from ecc.quantizing import quantize

__all__ = [
    "CLEAN",
    "DECODERS",
    "FAMILIES",
    "FLAGGED",
    "Adversary",
    "Attack",
    "Certificate",
    "Code",
    "ContractError",
    "D1Decoder",
    "Decoder",
    "DetectionDecoder",
    "DisjunctDecoder",
    "Family",
    "IntegerDecoder",
    "OptimalDecoder",
    "PairwiseDecoder",
    "ScoreDecoder",
    "ScreenedDecoder",
    "StatisticalDecoder",
    "TooLargeError",
    "VerifyingDecoder",
    "Weight2Decoder",
    "balance",
    "certify",
    "check_certificate",
    "check_decoder",
    "checksum",
    "construction1",
    "construction1_bounds",
    "detection",
    "disjunct",
    "dodecahedral",
    "extremal_codeword",
    "gamma",
    "gamma_bound",
    "gamma_lower_bound",
    "height",
    "height_profile",
    "icosahedral",
    "lewis_basis",
    "mds",
    "packing",
    "permutation",
    "quantize",
    "repetition",
    "rounding_margin",
    "screened",
    "search_code",
    "spherical",
    "weight2",
]
