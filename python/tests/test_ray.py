"""Real Ray clusters on loopback, inside the namespace that conftest.py has entered."""

import ipaddress
import os
from contextlib import suppress
from pathlib import Path
from unittest.mock import patch

import psutil
import pytest
import ray
from common import (
    NEXT,
    NOW,
    TABLE,
    TABLE_OPTIONS,
    X,
    Y,
    assert_same_model,
    finished_chunks,
    language_model,
    meanwhile,
    spec,
)
from conftest import ISOLATED
from ray.cluster_utils import Cluster

import zkdl
from zkdl import _local_ray

CHUNKS = 12
SPEC = spec(steps=2 * CHUNKS - 1, steps_per_chunk=2, width=64, momentum=0.9)


@pytest.fixture(scope="module")
def single(tmp_path_factory):
    return zkdl.prove(SPEC, X, Y, out=tmp_path_factory.mktemp("single"))


@pytest.fixture(autouse=True)
def _nothing_tries_to_leave_the_machine(monkeypatch):
    def unroutable():
        """The kernel's count of connections and datagrams for which the namespace had no route."""
        names, values = Path("/proc/net/snmp").read_text().splitlines()[:2]
        return dict(zip(names.split(), values.split(), strict=True))["OutNoRoutes"]

    monkeypatch.delenv("RAY_ADDRESS", raising=False)
    before = ISOLATED and unroutable()
    yield
    assert not ray.is_initialized()
    assert before == (ISOLATED and unroutable())


@pytest.fixture
def nodes():
    """A cluster with a head node of one CPU. Each node has its own raylet and object store."""
    with (
        _local_ray.confinement() as (home, environment),
        patch.dict(os.environ, environment, RAY_TMPDIR=str(home)),
    ):
        cluster = Cluster()
        try:
            # By default a dead node is noticed only after many seconds.
            health = {"health_check_initial_delay_ms": 0, "health_check_period_ms": 500}
            add_node(cluster, include_dashboard=False, _system_config=health)
            yield cluster
        finally:
            cluster.shutdown()


def add_node(cluster, **options):
    return cluster.add_node(resources={"TPU": 0}, **options)


def freeze_a_prover(node):
    """Stops a worker of `node` in the middle of a chunk, and returns it, if there is one."""
    for worker in psutil.Process(node.all_processes["raylet"][0].process.pid).children():
        with suppress(psutil.NoSuchProcess):
            if is_proving(worker):
                worker.suspend()
                if is_proving(worker):
                    return worker
                worker.resume()
    return None


def is_proving(worker):
    return "zkdl chunk" in " ".join(worker.cmdline())


def assert_same_run(run, single):
    assert zkdl.verify(run.proof, spec=SPEC) == run.statement
    assert_same_model(run, single)
    model = "model.safetensors"
    assert run.proof.with_name(model).read_bytes() == single.proof.with_name(model).read_bytes()


def test_a_local_cluster_stays_on_loopback_and_bounds_its_work(single, tmp_path):
    environment, listening = dict(os.environ), []

    def note_listeners(_):
        for process in [psutil.Process(), *psutil.Process().children(recursive=True)]:
            with suppress(psutil.NoSuchProcess):
                sockets = process.net_connections()
                listening.extend(each.laddr.ip for each in sockets if each.status == "LISTEN")

    with (
        patch("ray.put", wraps=ray.put) as put,
        patch("ray.wait", wraps=ray.wait) as wait,
        meanwhile(lambda: finished_chunks(tmp_path), note_listeners),
    ):
        run = zkdl.prove(SPEC, X, Y, out=tmp_path, cluster=zkdl.Ray(max_in_flight=3))

    assert_same_run(run, single)
    assert put.call_count == 1
    assert max(len(call.args[0]) for call in wait.call_args_list) == 3
    assert len({task for call in wait.call_args_list for task in call.args[0]}) == CHUNKS
    assert listening
    assert all(ipaddress.ip_address(ip.removeprefix("::ffff:")).is_loopback for ip in listening)
    assert environment.items() <= os.environ.items()


def test_workers_read_the_data_as_the_driver_does_and_the_run_is_scored(
    nodes, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    TABLE.to_csv("table.csv")
    options = TABLE_OPTIONS | {"test_data": TABLE[:30]}
    expected = zkdl.train(spec(steps=3), TABLE, **options)
    with ray.init(nodes.address):
        for out, data in [("frame", TABLE), ("file", "table.csv")]:
            run = zkdl.prove(spec(steps=3), data, out=out, cluster=zkdl.Ray(), **options)
            assert_same_model(run, expected)
            assert (run.test_loss, run.test_accuracy) == (
                expected.test_loss,
                expected.test_accuracy,
            )
        tables = language_model(5, steps=2)
        run = zkdl.prove(tables, NOW, NEXT, tokens=True, out="tokens", cluster=zkdl.Ray())
        assert_same_model(run, zkdl.train(tables, NOW, NEXT))


def test_a_local_cluster_refuses_tasks_that_it_could_never_run(tmp_path):
    with pytest.raises(ValueError, match="this machine does not have"):
        zkdl.prove(SPEC, X, Y, out=tmp_path, cluster=zkdl.Ray(threads_per_task=100_000))


def test_the_run_survives_one_of_two_nodes_being_killed(nodes, single, tmp_path):
    victim = add_node(nodes)
    # Keeps the head from finishing the run before the victim has started a worker.
    frozen = {}

    def victim_is_proving():
        if "head" not in frozen:
            if finished_chunks(tmp_path) and (worker := freeze_a_prover(nodes.head_node)):
                frozen["head"] = worker
            return None
        return freeze_a_prover(victim)

    def kill(worker):
        victim.kill_all_processes(check_alive=False, allow_graceful=False, wait=True)
        with suppress(psutil.NoSuchProcess):
            worker.kill()
        frozen["head"].resume()

    with meanwhile(victim_is_proving, kill):
        run = zkdl.prove(SPEC, X, Y, out=tmp_path, cluster=zkdl.Ray(nodes.address))
    assert_same_run(run, single)


def test_without_retries_a_dead_worker_ends_a_run_that_then_resumes(nodes, single, tmp_path):
    with ray.init(nodes.address):
        with (
            meanwhile(
                lambda: finished_chunks(tmp_path) and freeze_a_prover(nodes.head_node),
                psutil.Process.kill,
            ),
            pytest.raises(ray.exceptions.WorkerCrashedError),
        ):
            zkdl.prove(SPEC, X, Y, out=tmp_path, cluster=zkdl.Ray(max_retries=0))
        left = CHUNKS - len(finished_chunks(tmp_path))

        with patch("ray.get", wraps=ray.get) as get:
            run = zkdl.prove(SPEC, X, Y, out=tmp_path, cluster=zkdl.Ray())
        assert 0 < get.call_count == left < CHUNKS
        assert ray.is_initialized()
        with pytest.raises(ValueError, match="already connected"):
            zkdl.prove(SPEC, X, Y, out=tmp_path, cluster=zkdl.Ray(nodes.address))
    assert_same_run(run, single)


def test_a_task_for_cuda_holds_a_gpu(nodes, tmp_path):
    """Without a GPU, the PTX simulator stands behind the one that the node declares."""
    add_node(nodes, num_gpus=1)
    tiny = spec(steps=1, batch_size=2, width=2)
    with ray.init(nodes.address):
        assert ray.cluster_resources()["GPU"] == 1
        with meanwhile(lambda: "GPU" not in ray.available_resources(), lambda _: None):
            run = zkdl.prove(tiny, X[:2], Y[:2], out=tmp_path, device="cuda", cluster=zkdl.Ray())
    assert zkdl.verify(run.proof) == run.statement
    assert_same_model(run, zkdl.train(tiny, X[:2], Y[:2]))


@pytest.mark.parametrize("option", ["threads_per_task", "max_in_flight", "max_retries"])
def test_bad_options_are_named(option):
    with pytest.raises(ValueError, match=option):
        zkdl.Ray(**{option: -1})
