"""Memory for samples: aligned for the vector loops, and used again, since new memory is slow."""

import threading
import weakref
from collections.abc import Iterator
from contextlib import contextmanager
from math import prod
from typing import Any

import numpy as np
from numpy.typing import NDArray

_lock = threading.Lock()
_users = 0
_spare: list[NDArray[np.uint8]] = []


def aligned(count: int, dtype: Any = np.float32) -> NDArray[Any]:
    """An empty array that starts on a line of the cache, so that no vector lies across two."""
    room = np.empty(count + 64 // np.dtype(dtype).itemsize, dtype)
    return room[-room.ctypes.data % 64 // room.itemsize :][:count]


@contextmanager
def reusing_room() -> Iterator[None]:
    """Within it, the memory of a `large_array` that nothing refers to is kept for the next one."""
    global _users, _spare
    with _lock:
        _users += 1
    try:
        yield
    finally:
        with _lock:
            _users -= 1
            if not _users:
                _spare.clear()
                _spare = []  # arrays that are still in use return to the old list, and go with it


def large_array(shape: tuple[int, ...], dtype: Any) -> NDArray[Any]:
    """An empty, aligned array."""
    size = prod(shape) * np.dtype(dtype).itemsize
    with _lock:
        if not (_users and size):
            return aligned(prod(shape), dtype).reshape(shape)
        # The smallest room that fits. If none does, a new one takes the place of the smallest.
        spare, sizes = _spare, [(len(r) < size, len(r), n) for n, r in enumerate(_spare)]
        room = spare.pop(min(sizes)[2]) if sizes else None
    if room is None or len(room) < size:
        room = aligned(size, np.uint8)
    # Every view of this array refers to it, and not to `room`, since a memoryview is between them.
    array = np.frombuffer(room.data[:size], dtype)
    weakref.finalize(array, spare.append, room)
    return array.reshape(shape)
