"""One of HERMES's devices, from the published fits to the sum of two."""

import math
from dataclasses import replace
from functools import partial

from crossbar.devices import ageing
from crossbar.devices.models import AgeingDevice, PolynomialDevice
from crossbar.jit import Floats

# Independent errors partly cancel in a sum of two, so each device's relative error is larger.
_ALONE = math.sqrt(2)
_DRIFT = partial(ageing.hermes_drift, spread_factor=_ALONE)


def one_of_two(both: PolynomialDevice) -> PolynomialDevice:
    """The device of which two in parallel have the range and the errors of `pcm_hermes`.

    `both` is that preset, perhaps with its own law of drift and its 1/f noise.
    """
    coefficients = tuple(term * _ALONE / 2 for term in both.coefficients)
    one = replace(both, g_max_us=both.g_max_us / 2, coefficients=coefficients)
    if not isinstance(one, AgeingDevice):
        return one
    law = _DRIFT if one.law is ageing.hermes_drift else one.law
    return replace(one, law=law, flicker=one.flicker and one.flicker._replace(size=_flicker))


def _flicker(g: Floats, present: Floats) -> Floats:
    return _ALONE * ageing.FLICKERS["pcm_hermes"].size(g, 2 * present)
