"""Limit the size of an array from a file, by a fixed cap and by the available memory."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from sim.errors import InputError

LARGEST_ARRAY_BYTES = 4 * 2**30
# Where Linux states a container's memory, in the two versions of its control groups.
_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")
_ADVICE = "Use a part of it, or a computer with more memory"


def within_limit(path: Path, size: float, shape: tuple[int, ...] = (), copies: int = 2) -> None:
    """Refuse an array of `size` bytes if it is too large, before any memory is allocated.

    Memory must hold `copies` times that size, since using an array makes at least one more copy.
    """
    array = f"an array of {'×'.join(f'{side:,}' for side in shape)}" if shape else "the array"
    # A damaged header can give a size that no float holds.
    takes = f"{path}: {array} takes {_gib(size)}" if size < 2**80 else f"{path}: the array is vast"
    if size > LARGEST_ARRAY_BYTES:
        raise InputError(f"{takes}, which is beyond the limit of {_gib(LARGEST_ARRAY_BYTES)}")
    if copies * size > (memory := memory_bytes()):
        raise InputError(
            f"{takes}, and using it at least {copies} times that, but the memory is "
            f"{_gib(memory)}. {_ADVICE}"
        )


@contextmanager
def enough_memory(path: Path | str) -> Iterator[None]:
    """Turn a `MemoryError` into an `InputError` that names the file being read."""
    try:
        yield
    except MemoryError as error:
        size = f" ({error})" if str(error) else ""  # NumPy gives the size and the shape.
        raise InputError(
            f"{path}: does not fit in the memory that is free{size}. {_ADVICE}"
        ) from None


def memory_bytes() -> float:
    """The memory available: the least of the computer's, the container's and the process's."""
    limits = [float("inf")]
    if sys.platform != "win32":
        import resource

        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
        limits += (
            resource.getrlimit(kind)[0] for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA)
        )
    for file in _CONTAINER_LIMITS:
        with suppress(OSError, ValueError):  # It is missing, or says "max".
            limits.append(int(Path(file).read_text()))
    return min(limit for limit in limits if limit > 0)


def _gib(size: float) -> str:
    return f"{size / 2**30:,.2f} GiB"
