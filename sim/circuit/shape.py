"""Plan a decoder circuit for a code alone, without a chip to take the settings from."""

from typing import Any, NamedTuple

import ecc
from sim.circuit.plan import CircuitPlan, Member, Plan, SharedPlan, WiredPlan
from sim.coding.decoders import CHECKING


class Shape(NamedTuple):
    """The design parameters of a decoder circuit, as the `circuit` command's flags give them."""

    design: str | None = None
    word_bits: int = 8
    delta: float = 0.5
    false_alarm: float | None = None
    proven: bool = False
    lanes: int = 16
    search_lanes: int = 1
    tiles: int = 1

    def design_for(self, code: ecc.Code) -> str:
        """The design that was chosen, or else the one that suits the code."""
        return self.design or ("shared" if code.name in CHECKING else "multiplying")


def plan_for(code: ecc.Code, shape: Shape) -> Plan:
    """Plan a decoder circuit with the design parameters `shape`, for a code with an integer H."""
    design = shape.design_for(code)
    noise: dict[str, Any] = {}
    if shape.false_alarm:
        covariance = code.checks @ code.checks.T * shape.delta**2 / 3
        noise = {"false_alarm": shape.false_alarm, "covariance": covariance}
    decoder: ecc.Decoder
    if code.name == "detection":
        decoder = ecc.DetectionDecoder(code, shape.delta, **noise)
    elif code.name == "weight2" and design == "multiplying" and not noise:
        decoder = ecc.Weight2Decoder(code, shape.delta)
    else:
        decoder = ecc.IntegerDecoder(code, shape.delta, shape.word_bits, **noise)
    if design == "multiplying":
        return CircuitPlan(decoder, shape.word_bits, shape.lanes)
    if design == "wired":
        return WiredPlan(decoder, shape.word_bits, code.n, shape.search_lanes)
    if decoder.corrects:
        decoder = ecc.ScreenedDecoder(code, shape.delta, locator=decoder, **noise)
    members = (Member.of(decoder),) * shape.tiles
    return SharedPlan(members, shape.word_bits, shape.lanes, shape.search_lanes)
