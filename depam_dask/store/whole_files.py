"""Refuse a file that was cut short: Blosc would read past its end, and may give wrong numbers."""

import re
from typing import Any

from zarr.storage import WrapperStore

from depam_dask.errors import InputError

_OWN_CHUNK = re.compile(r"\w+/c(\.\d+)+")
_BLOSC_HEADER_BYTES = 16


def require_whole(content: Any, store: str, key: str) -> None:
    """Check a chunk or a shard by its Blosc header, which ends with the length of its data."""
    header = bytes(content[:_BLOSC_HEADER_BYTES])
    is_blosc = header.startswith(b"\x02")
    if is_blosc and len(content) < max(_BLOSC_HEADER_BYTES, int.from_bytes(header[12:], "little")):
        raise InputError(
            f"{store} is damaged ({key} is cut short). Copy it again, or remove that file and "
            "give the same `depam run` command again."
        )


class WholeFiles(WrapperStore):
    """A Zarr store that checks each file which is read whole. An empty one counts as absent."""

    async def get(self, key: str, prototype: Any = None, byte_range: Any = None) -> Any:
        content = await super().get(key, prototype, byte_range)
        if content is None or not _OWN_CHUNK.fullmatch(key):
            return content
        if not len(content):
            return None
        if byte_range is None:
            require_whole(content.as_numpy_array(), "The store", key)
        return content
