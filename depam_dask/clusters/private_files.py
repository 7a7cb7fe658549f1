"""Folders and files on the cluster's shared disk that only their user can read."""

import os
import tempfile
from pathlib import Path

from depam_dask.clusters.cluster_config import ClusterConfig
from depam_dask.errors import InputError


def private_folder(config: ClusterConfig, prefix: str) -> Path:
    """Make a new folder that every node sees, and the folder for logs."""
    try:
        for parent in filter(None, [config.shared_folder, config.folder("log-directory")]):
            parent.mkdir(parents=True, exist_ok=True)
        return Path(tempfile.mkdtemp(prefix=prefix, dir=config.shared_folder))
    except OSError as error:
        raise InputError(
            f"Cannot make a folder for the jobs' files: {error}. In the cluster file, set "
            "shared-temp-directory (and log-directory) to a folder of yours that all nodes share."
        ) from error


def write_private(file: Path, text: str) -> Path:
    """Write a file that is closed to others from its first moment."""
    descriptor = os.open(file, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600)
    with open(descriptor, "w", encoding="utf-8") as stream:
        stream.write(text)
    return file
