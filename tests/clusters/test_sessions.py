import logging
import os
import subprocess
import sys
import time
from unittest import mock

import psutil
import pytest
from distributed import Client, KilledWorker, LocalCluster, Status
from signals import HUNG

from depam_dask import ClusterError, InputError, __version__, start_cluster
from depam_dask.clusters import borrowed_cluster
from depam_dask.clusters.local_cluster import MachineCluster

ON_LOOPBACK = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": "127.0.0.1:0"}


@pytest.fixture
def borrowed():
    """Someone else's cluster, with more workers than scheduler_info lists by default."""
    options = {"n_workers": 7, "threads_per_worker": 2, "memory_limit": "8GB", "processes": False}
    with LocalCluster(**options, **ON_LOOPBACK, scheduler_kwargs={"dashboard": False}) as cluster:
        yield cluster


def test_an_unguarded_script_gets_its_cores_and_leaves_no_worker_when_killed(tmp_path):
    script = tmp_path / "unguarded.py"
    script.write_text("""
import os, time
import depam_dask as depam
print("began", flush=True)
client = depam.start_cluster("local", workers=5, dashboard_address="0", quiet=True)
print(sorted(client.nthreads().values()), os.environ["OMP_NUM_THREADS"])
print(client.submit(lambda: os.environ["OMP_NUM_THREADS"]).result(), flush=True)
time.sleep(300)
""")
    environment = os.environ | {"OMP_NUM_THREADS": "28"}
    with subprocess.Popen(
        [sys.executable, script], stdout=subprocess.PIPE, text=True, env=environment
    ) as driver:
        try:
            assert [driver.stdout.readline() for _ in range(3)] == ["began\n", "[2, 3] 28\n", "1\n"]
            family = psutil.Process(driver.pid).children(recursive=True)
            sockets = [
                c for p in [psutil.Process(driver.pid), *family] for c in p.net_connections()
            ]
            assert {c.laddr.ip for c in sockets if c.status == "LISTEN"} == {"127.0.0.1"}
        finally:
            driver.kill()
        assert driver.stdout.read() == ""  # The pipe closes when the last worker has gone.


def test_a_task_that_crashes_its_workers_is_given_up(session_on):
    with session_on(workers=1) as session:
        assert (session.threads(), session.watched, session.said) == (1, False, [])
        session.client.cluster.scheduler.allowed_failures = 1
        with pytest.raises(KilledWorker):
            session.client.submit(os._exit, 1, key="read-and-measure-0").result(timeout=HUNG)


def test_a_scheduler_is_used_as_it_is_and_left_running(borrowed, session_on, tmp_path):
    with Client(borrowed, set_as_default=False) as owner:
        owner.write_scheduler_file(tmp_path / "scheduler.json")
        for scheduler in (borrowed.scheduler_address, tmp_path / "scheduler.json"):
            with session_on(scheduler=scheduler) as session:
                assert (session.threads(), session.memory_per_thread()) == (14, 4 * 10**9)
                assert (session.check(), session.watched) == (None, False)
        assert owner.submit(abs, -3).result() == 3


def test_the_active_client_is_used_and_left_open(borrowed, session_on):
    with Client(borrowed) as active:
        with session_on() as session:
            assert session.client is active
        with session_on(workers=1) as session:
            assert session.threads() == 1
        assert active.submit(abs, -3).result() == 3


def test_a_task_survives_more_lost_workers_than_dask_allows(borrowed, session_on, until, tmp_path):
    scheduler, done = borrowed.scheduler, tmp_path / "done"

    def task():
        while not done.exists():
            time.sleep(0.02)
        return 42

    async def lose(worker):
        await scheduler.remove_worker(worker.address, stimulus_id="cancelled", close=False)

    with session_on(scheduler=borrowed.scheduler_address) as session:
        future = session.client.submit(task, key="read-and-measure-7")
        try:
            until(lambda: future.key in scheduler.tasks)
            for _ in range(scheduler.allowed_failures + 2):
                borrowed.sync(lose, until(lambda: scheduler.tasks[future.key].processing_on))
        finally:
            done.touch()
        assert future.result() == 42


def test_a_cluster_left_without_workers_ends_the_run(borrowed, session_on, until, monkeypatch):
    with Client(borrowed), session_on() as session:
        borrowed.scale(0)
        until(lambda: not borrowed.workers)
        assert session.check() == "waiting for a worker to join the cluster"
        monkeypatch.setattr(borrowed_cluster, "PATIENCE_NONE_ORDERED", 0)
        with pytest.raises(ClusterError, match="has had no worker"):
            session.check()


@pytest.mark.parametrize(
    ("version", "complaint"),
    [("__version__ = '0.1'", "has depam_dask 0.1"), ("raise ImportError", "has no depam_dask")],
)
def test_a_worker_with_another_installation_is_named(
    borrowed, session_on, until, tmp_path, version, complaint
):
    (tmp_path / "depam_dask").mkdir()
    (tmp_path / "depam_dask/__init__.py").touch()
    (tmp_path / "depam_dask/version.py").write_text(version)
    command = [sys.executable, "-m", "distributed.cli.dask_worker", borrowed.scheduler_address]
    command += ["--no-nanny", "--host=127.0.0.1", "--dashboard-address=127.0.0.1:0", "--nthreads=1"]
    with (
        session_on(scheduler=borrowed.scheduler_address) as session,
        subprocess.Popen([*command, "--no-dashboard"], cwd=tmp_path) as worker,
    ):
        try:
            until(lambda: session.threads() == 15)
            with pytest.raises(ClusterError, match=f"{complaint}.*this run has {__version__}"):
                session.check()
        finally:
            worker.kill()


def test_a_mistyped_scheduler_file_is_refused_at_once(session_on, tmp_path):
    with (
        pytest.raises(InputError, match=r"typo\.json"),
        session_on(scheduler=tmp_path / "typo.json"),
    ):
        pass


@pytest.mark.parametrize(
    "wrong", [{"workers": 0}, {"jobs": -1}, {"jobs": 1.5}, {"dashboard_address": "here:there"}]
)
def test_wrong_numbers_and_addresses_are_refused(wrong):
    with pytest.raises(InputError, match=next(iter(wrong)).replace("_", " ")):
        start_cluster("local", **wrong)


def test_a_lost_heartbeat_is_told_unless_the_worker_is_closing():
    def told(dask_worker, status, message):
        record = logging.makeLogRecord({"msg": message})
        with mock.patch.object(type(dask_worker), "status", status):
            return bool(logging.getLogger("distributed.worker").filter(record))

    lost = "Failed to communicate with scheduler during heartbeat."
    cases = [(Status.running, lost), (Status.closing, lost), (Status.closing, "Out of memory")]
    options = {"dashboard_address": "127.0.0.1:0"}
    with MachineCluster(1, 2**30, options) as cluster, Client(cluster) as client:
        answers = [client.run(told, status=status, message=text) for status, text in cases]
    assert [answer.popitem()[1] for answer in answers] == [True, False, True]
