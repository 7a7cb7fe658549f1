"""A store's files, on a disk or in a bucket. Each is replaced whole or not at all."""

import hashlib
import os
import re
import shutil
import uuid
from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar

from depam_dask.errors import StorageError
from depam_dask.locations import is_url, open_filesystem, retrying, split_credentials

Result = TypeVar("Result")

TEMPORARY = re.compile(r".+\.[0-9a-f]{32}\.partial")


class StoreFolder:
    """Files by key, such as ``spl/c.0.0``. Failures are retried, then raise StorageError."""

    def __init__(self, path: Any, storage_options: Mapping[str, Any] | None = None) -> None:
        (self.name,), self._options = split_credentials([os.fspath(path)], storage_options)
        self.name = self.name.removeprefix("file://")
        self.local = not is_url(self.name)
        self._root = os.path.abspath(os.path.expanduser(self.name)) if self.local else self.name

    def __repr__(self) -> str:
        return f"StoreFolder({self.name!r})"

    def identity(self) -> str:
        """A word that is the same however the store's path is spelled."""
        place = os.path.realpath(self._root) if self.local else self._root.rstrip("/")
        return hashlib.sha256(os.fsencode(place)).hexdigest()[:12]

    def read(self, key: str) -> bytes | None:
        """The file's content, or None if there is no such file."""

        def read() -> bytes | None:
            with suppress(FileNotFoundError, NotADirectoryError):
                return self._path(key).read_bytes() if self.local else self._remote("cat_file", key)
            return None

        return self._retrying(read, "reading", key)

    def write(self, key: str, content: bytes) -> None:
        def write() -> None:
            if self.local:
                self._write_beside(key, content, os.replace)
            else:
                self._remote("pipe_file", key, content)

        self._retrying(write, "writing", key)

    def write_if_changed(self, key: str, content: bytes) -> None:
        if self.read(key) != content:
            self.write(key, content)

    def create(self, key: str, content: bytes) -> bool:
        """Write a file unless it exists; whether it was written."""

        def create() -> bool:
            with suppress(FileExistsError):
                if self.local:
                    self._write_beside(key, content, _place_exclusively)
                else:
                    self._remote("pipe_file", key, content, mode="create")
                return True
            return False

        return self._retrying(create, "writing", key)

    def names(self, key: str = "") -> list[str] | None:
        """What a folder holds; nothing if it is absent, None if it is a file."""

        def names() -> list[str] | None:
            try:
                if self.local:
                    return os.listdir(self._path(key))
                found = [path.rstrip("/") for path in self._remote("ls", key, detail=False)]
                itself = self._filesystem(key)[1].rstrip("/")
                return None if found == [itself] else [p.rpartition("/")[2] for p in found]
            except FileNotFoundError:
                return []
            except NotADirectoryError:
                return None

        return self._retrying(names, "listing", key)

    def remove(self, key: str) -> None:
        """Remove a file or a local folder, if it is there; a link, never what it points to."""

        def remove() -> None:
            with suppress(FileNotFoundError):
                if not self.local:
                    # Not rm, which expands globs and passes over a refusal for single keys.
                    self._remote("rm_file", key)
                elif (path := self._path(key)).is_dir() and not path.is_symlink():
                    shutil.rmtree(path)
                else:
                    path.unlink()

        self._retrying(remove, "removing", key)

    def zarr_store(self) -> Any:
        """The store for Zarr to read."""
        from zarr.storage import FsspecStore, LocalStore

        if self.local:
            return LocalStore(self._root, read_only=True)
        filesystem, path = self._filesystem("")
        return FsspecStore.from_mapper(filesystem.get_mapper(path), read_only=True)

    def _path(self, key: str) -> Path:
        return Path(self._root, key)

    def _filesystem(self, key: str) -> tuple[Any, str]:
        filesystem, root = open_filesystem(self._root, self._options)
        filesystem.invalidate_cache()  # other processes write here too
        return filesystem, f"{root.rstrip('/')}/{key}".rstrip("/")

    def _remote(self, method: str, key: str, *arguments: Any, **keywords: Any) -> Any:
        filesystem, path = self._filesystem(key)
        return getattr(filesystem, method)(path, *arguments, **keywords)

    def _write_beside(self, key: str, content: bytes, place: Callable[[Path, Path], None]) -> None:
        path = self._path(key)
        path.parent.mkdir(parents=True, exist_ok=True)
        temporary = path.with_name(f"{path.name}.{uuid.uuid4().hex}.partial")
        try:
            with temporary.open("wb") as file:
                file.write(content)
                file.flush()
                os.fsync(file.fileno())  # so that levels reach the disk before their effort does
            place(temporary, path)
        finally:
            temporary.unlink(missing_ok=True)

    def _retrying(self, action: Callable[[], Result], verb: str, key: str) -> Result:
        try:
            return retrying(action, f"{verb} {self.name.rstrip('/')}/{key}")
        except StorageError as error:
            raise StorageError(
                f"{error}. Check its space, permissions and connection, then give the same "
                "command again: what is done is kept."
            ) from None


def _place_exclusively(temporary: Path, path: Path) -> None:
    try:
        os.link(temporary, path)
    except FileExistsError:
        raise
    except OSError:  # exFAT and some network shares have no links
        path.touch(exist_ok=False)
        os.replace(temporary, path)
