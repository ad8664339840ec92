"""Have the allocator keep freed buffers for the next block of work."""

from functools import cache

import numpy as np

# Just under the largest block from which glibc still learns.
_LESSON_BYTES = 31 * 2**20


@cache
def keep_freed_memory() -> None:
    """Have glibc keep freed buffers, so that the next block of work reuses their pages.

    glibc hands back to the system all but twice the largest block that it has seen freed, and
    each page then faults when it is next used. One large block, never touched, raises that mark,
    as any large array would. The process keeps at most 64 MiB more.
    """
    np.empty(_LESSON_BYTES, np.uint8)
