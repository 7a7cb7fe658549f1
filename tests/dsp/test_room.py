"""Memory that serves again must never be that of an array which is still in use."""

import weakref

import numpy as np
import pytest

from depam_dask.dsp import room
from depam_dask.dsp.room import aligned, large_array, reusing_room


@pytest.fixture(autouse=True)
def alone(monkeypatch):
    """Another test's run may still be winding down."""
    monkeypatch.setattr(room, "_users", 0)
    monkeypatch.setattr(room, "_spare", [])


@pytest.mark.parametrize("dtype", [np.uint8, np.float32, np.float64, np.complex64])
def test_arrays_start_on_a_line_of_the_cache(dtype):
    arrays = [aligned(count, dtype) for count in range(1, 40)]
    assert [(a.ctypes.data % 64, len(a)) for a in arrays] == [(0, count) for count in range(1, 40)]


@pytest.mark.parametrize(
    "view", [lambda a: a[1, ::2], np.ravel, memoryview, lambda a: a.view("i4")]
)
def test_memory_serves_again_only_when_its_last_view_is_gone(view):
    with reusing_room():
        first = large_array((3, 100), np.float32)
        address, kept = first.ctypes.data, view(first)
        del first
        second = large_array((3, 100), np.float32)
        assert second.ctypes.data != address
        del kept
        assert large_array((2, 50), np.float64).ctypes.data == address
        assert large_array((4, 100), np.float32).shape == (4, 100)


def test_no_memory_is_held_after_the_work():
    with reusing_room():
        arrays = [large_array((10,), np.float32) for _ in range(2)]
        rooms = [weakref.ref(array.base.base.obj) for array in arrays]
        with reusing_room():
            del arrays[0]
        assert rooms[0]() is not None
    assert [held() is None for held in rooms] == [True, False]
    del arrays
    assert rooms[1]() is None


@pytest.mark.parametrize("order", [1, -1])
def test_rooms_of_two_sizes_keep_their_uses_in_whichever_order_they_return(order):
    with reusing_room():
        arrays = [large_array((count,), np.float32) for count in (100, 400)]
        addresses = [array.ctypes.data for array in arrays]
        for index in (0, 1)[::order]:
            arrays[index] = None
        arrays = [large_array((count,), np.float32) for count in (100, 400)]
        assert [array.ctypes.data for array in arrays] == addresses
