"""Distinguish PyTorch's axis order for convolution weights from that of Keras and Flax.

PyTorch has outputs × channels × kernel, and the others kernel × channels × outputs.
"""

import logging
import re
from functools import lru_cache

from sim.files.table import Table

# The longest side of a usual convolution kernel, and of a rare one.
_USUAL_SIDE = 7
_RARE_SIDE = 11
_UNLIKELY, _RARE, _USUAL = range(3)
# As in conv1d/kernel:0 and conv_kernel, and in the layers/conv1d/vars/0 of Keras 3.
_NAME_OF_KERAS = re.compile(r"kernel[^./]*(\.\w*value\w*)?$|(^|/)vars/\d+$", re.IGNORECASE)
_NAME_OF_PYTORCH = re.compile(r"(^|[._])weight(_orig|_v)?$")
_LOG = logging.getLogger("sim.files")


def may_be_of_keras(table: Table) -> bool:
    """Whether the array's name or its shape suggests Keras's order and not PyTorch's."""
    shape = table.values.shape
    as_keras = _likelihood(shape[:-2])
    as_pytorch = _likelihood(shape[2:])
    if _NAME_OF_KERAS.search(table.array_name):
        # A 1-D kernel can have any length, so for an array of three axes the name alone decides.
        return len(shape) == 3 or (as_keras, as_pytorch) != (_UNLIKELY, _USUAL)
    if as_keras > as_pytorch or shape[-1] > max(_USUAL_SIDE, shape[0]):
        return True
    if as_keras == as_pytorch and not _NAME_OF_PYTORCH.search(table.array_name):
        _note_the_guess(table.path, shape)
    return False


def _likelihood(kernel: tuple[int, ...]) -> int:
    is_square = len({*kernel}) == 1
    if is_square and kernel[0] in (1, 3, 5, 7):
        return _USUAL
    is_line = len({*kernel} - {1}) == 1 and max(kernel) % 2 == 1
    return _RARE if (is_square or is_line) and max(kernel) <= _RARE_SIDE else _UNLIKELY


@lru_cache(maxsize=8)
def _note_the_guess(path: str, shape: tuple[int, ...]) -> None:
    """Say which order of axes was assumed. It is cached, so that a sweep says so only once."""
    _LOG.warning(
        f"{path}: the shape {shape} is read as PyTorch's outputs × channels × kernel, but fits "
        "Keras's order as well. Set `outputs_last` to say which it is."
    )
