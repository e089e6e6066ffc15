"""Keep the C allocator from handing a sampler's scratch arrays back to the system after every block.

Each would be faulted in again page by page. On cheap paths that takes longer than the sampling, above all under
Dask's nanny, which has glibc give back anything over 64 kB.
"""

from __future__ import annotations

import ctypes
import platform
from functools import cache

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3  # from malloc.h
_LARGEST_KEPT = 32 * 2**20  # glibc's own limits rise this far once a large array has been freed


@cache
def keep_freed_memory() -> None:
    if platform.libc_ver()[0] == "glibc":
        libc = ctypes.CDLL(None)
        libc.mallopt(_M_MMAP_THRESHOLD, _LARGEST_KEPT)
        libc.mallopt(_M_TRIM_THRESHOLD, 2 * _LARGEST_KEPT)
