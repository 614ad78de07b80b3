"""--scheduler, against a real cluster on this machine."""

import os
import signal
import socket
import sys
import threading
import time
from contextlib import contextmanager

import pytest

from sim._runs import dask as _dask
from tests.user import queuecheck, write
from validation import validate

distributed = pytest.importorskip("distributed")


def local_cluster(workers):
    return distributed.LocalCluster(
        host="127.0.0.1",
        protocol="tcp",
        processes=True,
        dashboard_address="127.0.0.1:0",
        n_workers=workers,
        threads_per_worker=1,
    )


@pytest.fixture(scope="module")
def client():
    with local_cluster(2) as cluster, distributed.Client(cluster, set_as_default=False) as client:
        yield client


@pytest.fixture
def desk(tmp_path):
    return write(tmp_path / "desk.toml")


@contextmanager
def once(condition, action):
    """Do `action` as soon as `condition` holds, while the block runs."""
    is_over, was_done = threading.Event(), threading.Event()

    def watch():
        while not condition() and not is_over.is_set():
            time.sleep(0.005)
        if not is_over.is_set():
            was_done.set()
            action()

    thread = threading.Thread(target=watch)
    thread.start()
    try:
        yield
    finally:
        is_over.set()
        thread.join()
    assert was_done.is_set()


def test_a_sweep_on_the_cluster_equals_a_local_one(client, desk):
    command = "sweep", desk, "--vary", "nodes.desk.arrival_rate=0.3,0.5", "--json"
    scheduler = client.cluster.scheduler
    before = scheduler.n_tasks
    remote = queuecheck(*command, "--scheduler", scheduler.address)
    assert scheduler.n_tasks >= before + 160
    assert (remote.status, remote.json) == (0, queuecheck(*command).json)


def test_a_function_that_the_workers_cannot_import_runs_there(client, desk):
    def noise(seed, length):
        return {"jobs": 1 + (seed / 2**31 - 0.5) / length**0.5}

    executor = client.get_executor(pure=False)
    assert validate(desk, simulator=noise, executor=executor) == validate(desk, simulator=noise)


def test_results_are_the_same_when_a_worker_is_killed_midway(client, desk):
    command = "validate", desk, "--engine", "simpy", "--json"
    scheduler = client.cluster.scheduler
    address, pid = client.run(os.getpid).popitem()
    victim, before = scheduler.workers[address], scheduler.n_tasks
    with once(
        lambda: scheduler.n_tasks > before + 20 and victim.processing, lambda: os.kill(pid, signal.SIGKILL)
    ):
        remote = queuecheck(*command, "--scheduler", scheduler.address)
    assert address not in scheduler.workers
    assert (remote.status, remote.json) == (0, queuecheck(*command, "--workers", 1).json)


def test_a_result_arrives_though_its_worker_is_reported_lost_during_the_fetch(client, monkeypatch):
    gather = distributed.Client._gather

    async def gather_and_lose(self, futures, *args, **kwargs):
        results = await gather(self, futures, *args, **kwargs)
        for state in self.futures.values():
            state.status = "lost"
        return results

    with _dask.dask_executor(client.scheduler.address) as executor:
        monkeypatch.setattr(distributed.Client, "_gather", gather_and_lose)
        assert executor.submit(divmod, 7, 2).result(timeout=30) == (3, 1)


def test_a_worker_with_another_version_is_refused(client, desk, monkeypatch):
    monkeypatch.setattr(_dask, "installed_version", lambda: lambda: "0.1")
    done = queuecheck("validate", desk, "--scheduler", client.scheduler.address)
    assert done.status == 2
    assert "has queuecheck 0.1; install version" in done.err


def test_a_worker_that_joins_after_the_first_check_is_refused_too(client, desk, monkeypatch):
    monkeypatch.setattr("sim._runs.workers.installed_version", lambda: lambda: None)
    done = queuecheck("validate", desk, "--scheduler", client.scheduler.address)
    assert done.status == 2
    assert "a worker has no queuecheck; install version" in done.err


def test_a_cluster_that_goes_away_ends_the_run(desk, monkeypatch):
    monkeypatch.setattr(_dask, "_TIMEOUT", 3)
    with local_cluster(0) as cluster, once(lambda: len(cluster.scheduler.tasks) >= 40, cluster.close):
        done = queuecheck("validate", desk, "--scheduler", cluster.scheduler_address)
    assert done.status == 3
    assert "has no workers yet" in done.err
    assert "error: --scheduler: lost the cluster" in done.err


def test_an_unreachable_scheduler_is_explained(desk, monkeypatch):
    monkeypatch.setattr(_dask, "_TIMEOUT", 0.3)
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{ours.getsockname()[1]}"
    done = queuecheck("validate", desk, "--scheduler", address)
    assert (done.status, done.out) == (2, "")
    assert done.err.startswith(f"error: --scheduler: cannot reach {address}")


@pytest.mark.parametrize(
    "address", ["", "127.0.0.1", "127.0.0.1:port", "127.0.0.1:99999", "tpc://127.0.0.1:1"]
)
def test_a_malformed_address_is_refused_before_any_connection(desk, address, monkeypatch):
    monkeypatch.setattr(distributed, "Client", lambda *_, **__: pytest.fail("it tried to connect"))
    done = queuecheck("validate", desk, "--scheduler", address)
    assert done.status == 2
    assert "is not an address; write it as tcp://HOST:PORT" in done.err


def test_a_missing_extra_is_explained(desk, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    done = queuecheck("validate", desk, "--scheduler", "tcp://127.0.0.1:0")
    assert (done.status, done.err) == (
        2,
        "error: --scheduler: needs Dask; run pip install 'queuecheck[dask]'\n",
    )
