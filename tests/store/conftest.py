import pytest
from signals import noise, record

from depam_dask.compute import parts
from depam_dask.store import layout


@pytest.fixture
def small_blocks(monkeypatch):
    """Blocks of four rows and tasks of one, so that a small deployment has many."""
    monkeypatch.setattr(layout, "_SHARD_ROWS", (4, 4))
    monkeypatch.setattr(parts, "_LEAST_TASK_SAMPLES", 1)


@pytest.fixture
def add_file(tmp_path):
    """Add a file to the deployment in tmp_path / "in"."""

    def add(at, seconds=25, seed=0):
        return record(tmp_path / "in", noise(seconds, seed=at + seed), at)

    return add
