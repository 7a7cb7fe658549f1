"""`to_store` writes what Dask would compute, whatever the graph, and reads the audio once."""

import json
import threading

import dask
import dask.array as da
import numpy as np
import pytest
import xarray as xr
from dask.blockwise import Blockwise
from distributed import Client
from signals import files_of, noise, record, tone

import depam_dask as depam
from depam_dask.compute import tasks
from depam_dask.compute.reporting.preview import PreviewGrid
from depam_dask.lazy.neighbours import WithMargins
from depam_dask.store.cubes import cube_layout
from depam_dask.timeline import row_reader

pytestmark = pytest.mark.filterwarnings("ignore::depam_dask.DepamWarning")

SETTINGS = {"segment": 1, "window": 256, "features": "psd,tol,spl"}


def opened(audio, **keywords):
    samples = depam.open_audio(audio, chunks=5, **SETTINGS | keywords)
    return samples, depam.features(samples)


def of_samples(samples, cube):
    top = samples.data.map_blocks(lambda block: block.max(axis=-1), drop_axis=2, dtype="f4")
    return cube.assign(top=(("time", "channel"), top))


def masked(samples, cube):
    return cube.assign(quiet=cube.spl.copy(data=da.ma.masked_greater(cube.spl.data, -30)))


ONE_READING = {
    "plain": lambda samples, cube: cube,
    "dask's map_blocks": of_samples,
    "xarray's map_blocks": lambda samples, cube: cube.assign(
        twice=cube.tol.map_blocks(lambda block: 2 * block, template=cube.tol)
    ),
    "one chunk": lambda samples, cube: cube.chunk(time=-1),
    "other chunks": lambda samples, cube: cube.chunk(time=7, frequency=50),
    "rolling": lambda samples, cube: cube.assign(smooth=cube.spl.rolling(time=4).mean()),
    "running sum": lambda samples, cube: cube.assign(total=cube.spl.fillna(0).cumsum("time")),
    "selection": lambda samples, cube: cube.isel(time=slice(2, None, 3), frequency=[3, 9]),
    "part in memory": lambda samples, cube: cube.assign(row=("time", np.arange(60))),
    "masked": masked,
}
OTHERS = {
    "less the mean": lambda samples, cube: cube.assign(anomaly=cube.tol - cube.tol.mean("time")),
    "lazy constant": lambda samples, cube: cube.assign(most=cube.psd.max("time")),
    "resampled": lambda samples, cube: cube.resample(time="3s").max(),
    "persisted": lambda samples, cube: cube.persist().assign(again=cube.spl.persist() + 1),
    "optimised": lambda samples, cube: dask.optimize(cube)[0],
    "in memory": lambda samples, cube: cube.compute(),
    "whole seconds": lambda samples, cube: cube.assign(effort=cube.effort.astype(int)),
}


@pytest.fixture(scope="module")
def cluster():
    options = {"host": "127.0.0.1", "dashboard_address": None, "set_as_default": False}
    with Client(n_workers=1, threads_per_worker=2, **options) as client:
        yield client


@pytest.fixture
def client(cluster):
    with dask.config.set(scheduler=cluster), cluster.as_current():
        yield cluster


def assert_written(cube, store):
    stored = depam.to_store(cube, store, quiet=True)
    assert stored.depam_status == "complete"
    xr.testing.assert_equal(stored.compute(), cube.compute().transpose("time", "channel", ...))


@pytest.mark.parametrize("step", ONE_READING | OTHERS)
def test_on_threads(audio, tmp_path, step):
    assert_written((ONE_READING | OTHERS)[step](*opened(audio)), tmp_path / "out")


@pytest.mark.parametrize("step", ONE_READING | OTHERS)
def test_on_a_cluster_whose_workers_write(audio, tmp_path, client, step, monkeypatch):
    if step != "in memory":
        monkeypatch.setattr(tasks, "write_rows", None)  # in this process alone
    assert_written((ONE_READING | OTHERS)[step](*opened(audio)), tmp_path / "out")


def test_a_store_that_the_workers_cannot_see(audio, tmp_path, client, capsys):
    cube = OTHERS["less the mean"](*opened(audio))
    stored = depam.to_store(cube, f"memory://{tmp_path.name}")
    assert "this process writes it" in capsys.readouterr().out
    xr.testing.assert_equal(stored.compute(scheduler="threads"), cube.compute())


def test_margins_on_a_cluster(audio, tmp_path, client):
    assert_written(opened(audio, features="sel_weighted", sensitivity=-170)[1], tmp_path / "out")


def test_a_stored_cube_on_a_cluster(audio, tmp_path, client):
    cube = depam.run(audio, tmp_path / "first", quiet=True, workers=1, **SETTINGS)
    assert_written(cube.isel(time=slice(3, None)).assign(loud=cube.spl > -30), tmp_path / "out")


@pytest.fixture
def rows_read(monkeypatch):
    times, read = [], row_reader.RowReader.read

    def noting(reader, timeline, *arrays):
        times.extend(timeline.times.tolist())
        return read(reader, timeline, *arrays)

    monkeypatch.setattr(row_reader.RowReader, "read", noting)
    return times


@pytest.mark.parametrize("step", ONE_READING)
def test_audio_is_read_once(audio, tmp_path, rows_read, step):
    depam.to_store(ONE_READING[step](*opened(audio)), tmp_path / "out")
    assert len(rows_read) == len(set(rows_read)) == 60


def test_rows_with_margins_are_read_once(audio, tmp_path, rows_read):
    _, cube = opened(audio, features="sel_weighted", sensitivity=-170)
    stored = depam.to_store(cube, tmp_path / "out")
    assert len(rows_read) == 60
    assert stored.equals(cube)


def test_a_mean_over_time_is_computed_once(audio, tmp_path, rows_read):
    depam.to_store(OTHERS["less the mean"](*opened(audio)), tmp_path / "out")
    assert 60 < len(rows_read) <= 120


def test_only_a_tasks_own_part_of_the_graph_is_built(audio, tmp_path, monkeypatch):
    cube = of_samples(*opened(audio, features="sel_weighted", sensitivity=-170))
    sizes, tasks_of = [], Blockwise._dict.fget

    def noting(layer):
        sizes.append(len(layer))
        return tasks_of(layer)

    monkeypatch.setattr(Blockwise, "_dict", property(noting))
    monkeypatch.setattr(WithMargins, "__iter__", None)
    depam.to_store(cube, tmp_path / "out")
    assert max(sizes) <= 3  # of 12 chunks


def test_the_record_is_that_of_run(audio, tmp_path):
    depam.run(audio, tmp_path / "run", quiet=True, **SETTINGS)
    with pytest.warns(depam.DepamWarning, match="in all, first at 3.5 s"):
        depam.to_store(opened(audio)[1], tmp_path / "lazy")
    assert depam.status(tmp_path / "lazy").problems == depam.status(tmp_path / "run").problems
    ours, runs = files_of(tmp_path / "lazy"), files_of(tmp_path / "run")
    assert all(ours[key] == runs[key] for key in runs if "/c." in key)


def test_findings_are_kept(tmp_path):
    record(tmp_path / "in", noise(20, rms=1e-4)[:, 0] + tone(20, 3.3, 0.5))
    samples = depam.open_audio(tmp_path / "in", segment=10, window=256)
    cube = depam.features(samples, check=True)
    assert json.loads(cube.depam_findings)
    assert depam.to_store(cube, tmp_path / "out").depam_findings == cube.depam_findings


def test_progress_is_shown_unless_quiet(audio, tmp_path, capsys):
    _, cube = opened(audio)
    depam.to_store(cube, tmp_path / "quiet", quiet=True)
    assert not capsys.readouterr().out
    depam.to_store(cube, tmp_path / "out")
    assert "100%  0.02 of 0.02 h of audio" in capsys.readouterr().out


def test_a_synchronous_scheduler_gets_one_thread(audio, tmp_path):
    threads = set()

    def noting(block):
        threads.add(threading.get_ident())
        return block

    _, cube = opened(audio)
    same = cube.spl.copy(data=cube.spl.data.map_blocks(noting, meta=cube.spl.data._meta))
    with dask.config.set(scheduler="synchronous"):
        depam.to_store(cube.assign(same=same), tmp_path / "out")
    assert len(threads) == 1


def test_a_chunk_of_the_wrong_shape_is_not_broadcast(audio, tmp_path):
    _, cube = opened(audio)
    wrong = cube.tol.copy(data=cube.tol.data.map_blocks(lambda b: b[..., :1], dtype="f4"))
    with pytest.raises(depam.InputError, match="A chunk of wrong has the shape"):
        depam.to_store(cube.assign(wrong=wrong), tmp_path / "out")


def test_the_spectrogram_takes_the_first_variable_that_is_a_spectrum(audio):
    _, cube = opened(audio)
    for changed in (
        cube.isel(frequency=3),
        cube.drop_vars("frequency"),
        cube.sortby(-cube.frequency),
    ):
        layout = cube_layout(changed.drop_attrs())
        assert PreviewGrid.of(layout, np.ones(len(layout.times))).variable == "tol"
