"""Write rows into a block's files. A row counts as done once its effort is there."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray
from zarr.buffer import default_buffer_prototype
from zarr.storage import MemoryStore

from depam_dask.store.folder import StoreFolder
from depam_dask.store.layout import Sharding

# Some rows of a block, counted from its first, and each variable's values for them.
Piece = tuple[slice | NDArray[np.intp], Mapping[str, Any]]


def write_rows(
    folder: StoreFolder,
    sharding: Sharding,
    block: int,
    pieces: Sequence[Piece],
    guard: Callable[[], None],
) -> None:
    """Add rows to a block, effort last. The caller sees that a block has one writer at a time.

    `guard` is called before each file is replaced, and raises if the store is no longer ours.
    """
    # Read first: if this writer stalls and undoes a later one's rows, it undoes their effort too.
    effort = folder.read(sharding.key("effort", block))
    for name in sorted(sharding.formats, key=lambda name: name == "effort"):
        earlier = effort if name == "effort" else folder.read(sharding.key(name, block))
        new = [(rows, values[name]) for rows, values in pieces]
        _update(folder, sharding, block, name, earlier, new, guard)


def clear_rows(
    folder: StoreFolder, sharding: Sharding, rows: NDArray[np.intp], guard: Callable[[], None]
) -> None:
    """Make these rows of the store work to do again, effort first."""
    blocks, within = np.divmod(rows, sharding.rows)
    for block in np.unique(blocks).tolist():
        for name in sorted(sharding.formats, key=lambda name: name != "effort"):
            piece = within[blocks == block], sharding.formats[name].fill
            earlier = folder.read(sharding.key(name, block))
            _update(folder, sharding, block, name, earlier, [piece], guard)


def _update(
    folder: StoreFolder,
    sharding: Sharding,
    block: int,
    name: str,
    earlier: bytes | None,
    pieces: Sequence[tuple[Any, Any]],
    guard: Callable[[], None],
) -> None:
    # Zarr encodes the whole shard in memory. So its bytes depend on its values alone, not on
    # the order in which rows came, and the one write to the storage is ours to make atomic.
    files: dict[str, Any] = {}
    array = sharding.create_array(MemoryStore(files), name, sharding.rows)
    key, key_in_memory = sharding.key(name, block), sharding.key(name, 0)
    row = sharding.formats[name]
    if earlier:
        files[key_in_memory] = default_buffer_prototype().buffer.from_bytes(earlier)
        values = array[...]
        del files[key_in_memory]
    else:
        values = np.full(array.shape, row.fill, row.dtype)
    for rows, new in pieces:
        values[rows] = new

    missing = np.isnan(values) if values.dtype.kind == "f" else np.False_
    if missing.all():
        if earlier:
            guard()
            folder.remove(key)
        return
    if missing.any():
        values[missing] = np.nan  # arithmetic gives NaNs of either sign
    array[...] = values
    guard()
    folder.write(key, files[key_in_memory].to_bytes())
