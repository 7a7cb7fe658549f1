"""Whole runs on a real SLURM equal a run on this machine, bit for bit."""

import os
import re
import shutil
import subprocess
import sys

import cloudpickle
import pytest
import xarray as xr
from made_files import noise, put, wav
from signals import HUNG

import depam_dask as depam
from depam_dask.compute import submission

pytestmark = pytest.mark.xdist_group("slurm")

SETTINGS = {"segment": 5, "sensitivity": -170, "features": "psd,tol,spl,gate:peak_behind_gate"}
# Notes each job that measures. While the file "jobs-wanted" asks for more jobs than have been
# seen, it holds back all but the first rows, so that jobs are sure to end in mid-run.
GATE = """
import contextlib, os, pathlib, time
import depam_dask as depam

def measure(segments):
    if job := os.environ.get("SLURM_JOB_ID"):
        wanted, here = pathlib.Path("jobs-wanted"), pathlib.Path()
        (here / f"seen-{job}").touch()
        with contextlib.suppress(FileNotFoundError):
            while int(wanted.read_text()) > len(list(here.glob("seen-*"))):
                if abs(segments.samples).max() < 0.9:
                    break
                (here / f"held-{job}").touch()
                time.sleep(0.05)
    return segments.samples.max(axis=-1)

peak_behind_gate = depam.Feature("peak_behind_gate", measure, units="1")
"""


def command(name, audio, store, *flags):
    settings = [f"--{key}={value}" for key, value in SETTINGS.items()]
    return [sys.executable, "-m", "depam_dask", name, audio, "-o", store, *settings, *flags]


@pytest.fixture(scope="module")
def audio(tmp_path_factory):
    folder = tmp_path_factory.mktemp("runs") / 'it\'s "the" $HOME\n#SBATCH -p nowhere'
    for minute in range(6):
        samples = noise(60 * 48000, seed=minute)
        if minute == 4:
            samples[1000] = 32000  # what the gate waits at
        put(folder, f"site_20210610T12{minute:02}00.wav", wav(samples, 48000))
    return folder


@pytest.fixture(scope="module")
def local(audio):
    (audio.parent / "gate.py").write_text(GATE)
    store = audio.parent / "local.zarr"
    subprocess.run(command("run", audio, store, "--workers=1"), cwd=audio.parent, check=True)
    cube = xr.open_zarr(store).load()
    assert cube.spl.count() == 72
    return cube


@pytest.fixture
def store(queue, local, tmp_path, monkeypatch):
    """Where a run writes, in a current folder that has the gate."""
    (tmp_path / "gate.py").write_text(GATE)
    monkeypatch.chdir(tmp_path)
    yield tmp_path / "o'ut $1.zarr"
    if gate := sys.modules.pop("gate", None):  # a run in this process imported it
        cloudpickle.unregister_pickle_by_value(gate)


def assert_same_bits(store, local):
    cube = xr.open_zarr(store).load()
    assert set(cube.variables) == set(local.variables)
    for name, variable in local.variables.items():
        assert cube[name].values.tobytes() == variable.values.tobytes(), name


def slurm(*words):
    return subprocess.check_output(words, text=True).strip()


def rows_done(store):
    return depam.status(store).rows_done if (store / "effort/c.0").exists() else 0


def jobs_seen(folder, kind="seen"):
    return {file.name.partition("-")[2] for file in folder.glob(f"{kind}-*")}


@pytest.mark.parametrize("system", ["slurm", "pbs"])
def test_a_run_on_worker_jobs(audio, store, local, cluster_file, system):
    flags = ["--cluster", cluster_file(system), "--jobs=2"]
    done = subprocess.run(command("run", audio, store, *flags), capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert "Dashboard: http://127.0.0.1:" in done.stdout + done.stderr
    assert "Traceback" not in done.stderr
    assert jobs_seen(store.parent)
    assert_same_bits(store, local)


def test_pulses_and_resampling_on_worker_jobs(queue, tmp_path, cluster_file):
    samples = noise(40 * 48000) // 300
    for second in range(2, 40, 3):
        samples[second * 48000 :][:2400] *= 100
    for part in (0, 1):
        half = samples[part * 20 * 48000 :][: 20 * 48000]
        put(tmp_path / "in", f"site_20210610T1200{20 * part:02}.wav", wav(half, 48000))
    audio, lowered = tmp_path / "in", {"resample": 2000, "segment": 5, "quiet": True}
    found = depam.pulses(audio, cluster=cluster_file(), quiet=True)
    assert len(found) == 13
    assert found.equals(depam.pulses(audio, workers=1, quiet=True))
    depam.run(audio, tmp_path / "far", cluster=cluster_file(), **lowered)
    assert_same_bits(tmp_path / "far", depam.run(audio, tmp_path / "near", **lowered))


def test_a_run_whose_job_is_cancelled_midway(audio, store, local, cluster_file, until):
    (store.parent / "jobs-wanted").write_text("2")
    with subprocess.Popen(command("run", audio, store, "--cluster", cluster_file())) as run:
        try:
            (job,) = until(lambda: jobs_seen(store.parent, "held"))
            subprocess.run(["scancel", job], check=True)
            assert run.wait(HUNG) == 0
        finally:
            run.terminate()
    assert len(jobs_seen(store.parent)) == 2
    assert_same_bits(store, local)


def test_a_notebooks_run_whose_workers_expire(audio, store, local, cluster_file, monkeypatch):
    (store.parent / "jobs-wanted").write_text("2")
    monkeypatch.syspath_prepend(store.parent)
    # Each job lives twice as long as the last, since a busy machine does nothing in 4 s.
    doubling = ["echo >>started", "life=$((2 << $(wc -l <started)))s"]
    lifetime = {"worker-extra-args": ["--lifetime", "$life"], "job-script-prologue": doubling}
    with depam.start_cluster(cluster_file(cores=2, processes=2, **lifetime), quiet=True):
        depam.run(audio, store, quiet=True, **SETTINGS)
    assert len(jobs_seen(store.parent)) >= 2
    assert_same_bits(store, local)


@pytest.mark.parametrize(("system", "one_node"), [("slurm", False), ("pbs", True)])
def test_a_submitted_run_resumes_after_its_job_is_ended(
    audio, store, local, cluster_file, queue, until, system, one_node
):
    file = cluster_file(system, rest={"depam": {"local": one_node}})

    def submit():
        arguments = command("submit", audio, store, "--cluster", file)
        said = subprocess.run(arguments, capture_output=True, text=True, check=True).stdout
        return re.search(r"Submitted job (\d+)", said)[1]

    (store.parent / "jobs-wanted").write_text("2")
    driver = submit()
    until(lambda: jobs_seen(store.parent, "held"))
    assert len(queue()) == (1 if one_node else 2)
    subprocess.run(["scancel", driver], check=True)  # SIGTERM, then SIGKILL, as at the walltime
    until(lambda: not subprocess.check_output(["squeue", "-h"]))
    assert xr.open_zarr(store).attrs["depam_status"] == "partial"

    submit()
    until(lambda: not queue())
    assert_same_bits(store, local)


@pytest.mark.parametrize("fate", ["suspended", "lost"])
def test_a_run_whose_job_stops_answering(audio, store, local, cluster_file, until, request, fate):
    lose_node = request.getfixturevalue("lose_node") if fate == "lost" else None
    (store.parent / "jobs-wanted").write_text("99")
    file = cluster_file(rest={"distributed": {"scheduler": {"worker-ttl": "10s"}}})
    arguments = command("run", audio, store, "--cluster", file, "--jobs=2")
    with subprocess.Popen(arguments, stderr=subprocess.PIPE, text=True) as run:
        try:
            job = min(until(lambda: jobs_seen(store.parent, "held")))
            if lose_node:
                lose_node(slurm("squeue", "-hj", job, "-o%N"))
            else:
                slurm("scontrol", "suspend", job)
            assert any(f"Job {job} has not answered for 10 s" in line for line in run.stderr)
            (store.parent / "jobs-wanted").unlink()
            said = run.communicate(timeout=HUNG)[1]
            assert (run.returncode, "Traceback" in said) == (0, False), said
        finally:
            run.terminate()
    assert_same_bits(store, local)


def test_a_requeued_driver_overwrites_once(audio, store, local, cluster_file, shared, queue, until):
    depam.run(audio, store, features="peak", segment=60, quiet=True)
    (store.parent / "jobs-wanted").write_text("99")
    file = cluster_file(cores=2)  # one thread writes while the gate holds the other
    said = slurm(*command("submit", audio, store, "--overwrite", "--cluster", file))
    driver, (log,) = re.search(r"Submitted job (\d+)", said)[1], shared.glob("submit-*")
    until(lambda: jobs_seen(store.parent, "held") and rows_done(store))
    slurm("scontrol", "requeue", driver)
    until(lambda: slurm("squeue", "-hj", driver, "-o%t") == "PD")
    kept = rows_done(store)
    (store.parent / "jobs-wanted").unlink()
    # Not at once: a node may refuse a job that comes back in the second in which it was ended.
    slurm("scontrol", "update", f"job={driver}", "StartTime=now+3")
    until(lambda: not queue())
    assert 0 < kept < 72
    assert f"{kept} of 72" in (log / "driver.log").read_text()
    assert_same_bits(store, local)


def test_a_submitted_run_carries_on_in_a_new_job(
    audio, store, local, cluster_file, shared, queue, until, monkeypatch
):
    (store.parent / "jobs-wanted").write_text("2")
    monkeypatch.syspath_prepend(store.parent)
    monkeypatch.setattr(submission, "working_seconds", lambda *_: 0)
    file = cluster_file(cores=2, rest={"depam": {"local": True, "resubmit": 1}})
    first = depam.submit(audio, store, cluster=file, overwrite=True, **SETTINGS)
    until(lambda: not queue())
    (log,) = shared.glob("submit-*/driver.log")
    second = re.search(r"Job (\d+) continues the run", log.read_text())[1]
    assert jobs_seen(store.parent) == {first, second}
    assert re.search(r"Resuming +[1-9]\d* of 72", log.read_text())
    assert "Traceback" not in log.read_text()
    assert_same_bits(store, local)


def test_a_terminated_driver_frees_the_store_and_speaks_before_it_waits_for_its_jobs(
    audio, store, cluster_file, queue, until, monkeypatch
):
    slow = (
        f'until [ -e {store.parent}/go ]; do sleep 0.1; done; exec {shutil.which("scancel")} "$@"'
    )
    (store.parent / "scancel").write_text(f"#!/bin/sh\n{slow}\n")
    (store.parent / "scancel").chmod(0o755)
    variables = os.environ | {"PATH": f"{store.parent}:{os.environ['PATH']}"}
    file = cluster_file(**{"job-extra-directives": ["--hold"]})
    arguments = command("run", audio, store, "--overwrite", "--cluster", file)
    with subprocess.Popen(arguments, stderr=subprocess.PIPE, text=True, env=variables) as run:
        try:
            until((store / "_depam/catalog.json").exists)
            run.terminate()
            assert any("same command without --overwrite" in line for line in run.stderr)
            until(lambda: not (store / "_depam/lock").exists())
            assert (run.poll(), len(queue())) == (None, 1)
        finally:
            (store.parent / "go").touch()
        assert "Interrupted" not in run.stderr.read()
    assert run.returncode == 1
