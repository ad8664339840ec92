"""Make the memory allocator keep freed buffers for the next block of work."""

from functools import cache

import numpy as np

# Just under the largest block that still raises glibc's threshold.
_BLOCK_BYTES = 31 * 2**20


@cache
def keep_freed_memory() -> None:
    """Make glibc keep freed buffers, so that the next block of work reuses their pages.

    glibc returns free memory to the system above twice the largest block that it has seen freed,
    and each returned page then costs a page fault. Freeing one large, untouched block raises that
    threshold, as any large array would. The process keeps at most 64 MiB more.
    """
    np.empty(_BLOCK_BYTES, np.uint8)
