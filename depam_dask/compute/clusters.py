"""What a cluster would be, told without starting it."""

import os
from os import PathLike
from pathlib import Path

from depam_dask.compute.cluster_config import count, load_cluster
from depam_dask.compute.job_scripts import worker_script


def cluster_memory_per_thread(cluster: str | PathLike) -> int | None:
    """The bytes that each worker thread of a cluster may use. Nothing is started."""
    config = load_cluster(cluster)
    return config.memory // config.cores


def job_script(cluster: str | PathLike, jobs: int | None = None) -> str:
    """The script of a cluster's worker jobs, for the user to read. Nothing is started."""
    config = load_cluster(cluster)
    jobs = count(1 if jobs is None else jobs, "--jobs")
    if config.local:
        return f"# {os.fspath(cluster)!r} has no worker jobs: it computes on the run's machine.\n"
    folder = Path(config.shared_folder, "cluster-XXXXXXXX")
    script = worker_script(config, "tls://SCHEDULER:PORT", "job1", folder)
    return f"{script}# {jobs} such job{'s are' if jobs > 1 else ' is'} kept until the run ends.\n"
