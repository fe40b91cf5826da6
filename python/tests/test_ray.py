"""Real Ray clusters on loopback, inside the namespace that conftest.py has entered."""

import hashlib
import ipaddress
import os
import runpy
import subprocess
import sys
import tomllib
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
from zkdl import _local_ray, _native, _ray, _ray_room, _ray_tasks

CHUNKS = 12
SPEC = spec(steps=2 * CHUNKS - 1, steps_per_chunk=2, width=64, momentum=0.9)
SUBMIT = _ray.Driver._submit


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


def connect_with_own_settings(address):
    """What a process that has only this test's environment is told by the cluster."""
    code = "import sys, ray._raylet as r; r.GcsClient(sys.argv[1]).internal_kv_get(b'a', timeout=5)"
    return subprocess.run(
        [sys.executable, "-c", code, address], check=False, capture_output=True, text=True
    ).stderr


def assert_same_run(run, single):
    assert zkdl.verify(run.proof, spec=SPEC) == run.statement
    assert_same_model(run, single)
    model = "model.safetensors"
    assert run.proof.with_name(model).read_bytes() == single.proof.with_name(model).read_bytes()


def test_a_local_cluster_stays_private_and_bounds_its_work(single, tmp_path, monkeypatch):
    monkeypatch.setenv("RAY_AUTH_MODE", "disabled")
    monkeypatch.setenv("RAY_AUTH_TOKEN", "of another cluster")
    environment, listening, strangers, kept = dict(os.environ), [], [], []
    wait_for_real = ray.wait

    def note_checkpoints(*arguments, **options):
        kept.append({int(it.stem) for it in tmp_path.glob("private/run/*.checkpoint")})
        if not strangers:
            strangers.append(connect_with_own_settings(ray.get_runtime_context().gcs_address))
        return wait_for_real(*arguments, **options)

    def note_listeners(_):
        for process in [psutil.Process(), *psutil.Process().children(recursive=True)]:
            with suppress(psutil.NoSuchProcess):
                sockets = process.net_connections()
                listening.extend(each.laddr.ip for each in sockets if each.status == "LISTEN")

    with (
        patch("ray.put", wraps=ray.put) as put,
        patch("ray.wait", wraps=note_checkpoints) as wait,
        meanwhile(lambda: finished_chunks(tmp_path), note_listeners),
    ):
        run = zkdl.prove(SPEC, X, Y, out=tmp_path, cluster=zkdl.Ray(max_in_flight=3))

    assert_same_run(run, single)
    assert put.call_count == 1
    assert max(len(call.args[0]) for call in wait.call_args_list) == 3
    # Two more tasks verify.
    assert len({task for call in wait.call_args_list for task in call.args[0]}) == CHUNKS + 2
    assert CHUNKS not in kept[0]
    assert "Authentication" in strangers[0]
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


@pytest.mark.filterwarnings("ignore:these tensors start from the seed")
def test_workers_get_the_base_and_the_earlier_run_s_scales(nodes, tmp_path):
    earlier, base = spec(steps=1), tmp_path / "base.safetensors"
    zkdl.prove(earlier, TABLE, out=tmp_path / "earlier", **TABLE_OPTIONS)
    later = spec(steps=3)
    later["model"]["layers"].append({"type": "linear", "out": 3})
    zkdl.save_weights({"3.weight": X[:3, :3]}, base)
    starts = {"from_run": tmp_path / "earlier", "base": base}
    with ray.init(nodes.address):
        run = zkdl.prove(later, TABLE[:32], out=tmp_path / "later", cluster=zkdl.Ray(), **starts)
    assert_same_model(run, zkdl.train(later, TABLE[:32], **starts))
    statement = zkdl.verify(run.proof, base=base)
    assert (statement.earlier_parameters, statement.base_parameters) == (53, 9)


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

        with patch.object(_ray.Driver, "_submit", autospec=True, side_effect=SUBMIT) as submit:
            run = zkdl.prove(SPEC, X, Y, out=tmp_path, cluster=zkdl.Ray())
        assert 0 < submit.call_count == left < CHUNKS
        assert ray.is_initialized()
        with pytest.raises(ValueError, match="already connected"):
            zkdl.prove(SPEC, X, Y, out=tmp_path, cluster=zkdl.Ray(nodes.address))
    assert_same_run(run, single)


KILLED_DRIVER = """
import os, sys, zkdl
from common import X, Y, spec

def show(*_):
    if os.path.exists(sys.argv[1] + "/private/run/1.verified"):
        os.kill(os.getpid(), 9)

zkdl._ray.VERIFIED_TOGETHER, zkdl._progress.Bar.show = 2, show
zkdl.prove(spec(steps=10), X, Y, out=sys.argv[1], cluster=zkdl.Ray(sys.argv[2], max_in_flight=2))
"""


def test_a_run_whose_driver_is_killed_resumes(nodes, tmp_path):
    command = [sys.executable, "-c", KILLED_DRIVER, tmp_path, nodes.address]
    assert subprocess.run(command, cwd=Path(__file__).parent, check=False).returncode == -9
    assert not (tmp_path / "private/run/0.checkpoint").exists()
    left = 5 - len(finished_chunks(tmp_path))

    with patch.object(_ray.Driver, "_submit", autospec=True, side_effect=SUBMIT) as submit:
        run = zkdl.prove(spec(steps=10), X, Y, out=tmp_path, cluster=zkdl.Ray(nodes.address))
    assert submit.call_count == left < 5
    assert zkdl.verify(run.proof) == run.statement
    assert_same_model(run, zkdl.train(spec(steps=10), X, Y))


def test_a_faulty_worker_costs_a_chunk_and_an_overflow_frees_the_folder(nodes, tmp_path):
    def faulty(task, *arguments):
        """It declines once, then spoils the proof once or always, and mends the checksum."""
        from zkdl._ray_tasks import prove_chunk

        with (tmp_path / "calls").open("a") as calls:
            earlier = calls.tell()
            calls.write(".")
        if earlier == 0:
            return None
        result = bytearray(prove_chunk(task, *arguments)[:-32])
        result[-500] ^= earlier != 2
        return bytes(result + hashlib.sha256(result).digest())

    short = spec(steps=1)
    with ray.init(nodes.address):
        with patch.object(_ray_tasks, "prove_chunk", faulty):
            with pytest.warns(RuntimeWarning, match="chunk 1 did not verify"):
                run = zkdl.prove(short, X, Y, out=tmp_path / "once", cluster=zkdl.Ray())
            assert zkdl.verify(run.proof) == run.statement
            with pytest.warns(RuntimeWarning), pytest.raises(RuntimeError, match="twice"):
                zkdl.prove(short, X, Y, out=tmp_path / "always", cluster=zkdl.Ray())
        with pytest.raises(OverflowError):
            zkdl.prove(spec(learning_rate=100), X, Y, out=tmp_path / "steep", cluster=zkdl.Ray())
        assert not (tmp_path / "steep/private/run/job").exists()


def test_tasks_too_large_for_every_node_are_announced_and_wait_for_one(nodes, tmp_path):
    wait = ray.wait

    def grow_once_all_wait(tasks, **options):
        if len(tasks) == 3 and not nodes.worker_nodes:
            assert wait(tasks, timeout=0.5)[0] == []
            add_node(nodes, memory=2 << 40)
        return wait(tasks, **options)

    with (
        patch.object(_ray_room, "POLL_SECONDS", 0.2),
        patch.object(_ray_room, "WORKER_BYTES", 1 << 40),
        patch("ray.wait", grow_once_all_wait),
        pytest.warns(RuntimeWarning, match=r"no node .* needs 1 CPU, 1024\.\d GiB of memory"),
    ):
        run = zkdl.prove(spec(), X, Y, out=tmp_path, cluster=zkdl.Ray(nodes.address))
    assert zkdl.verify(run.proof) == run.statement


@pytest.mark.parametrize(
    ("sizes", "can_grow", "task_bytes", "offer"),
    [
        ([(8, 5)], False, 1, 2 + 2),
        ([(3, 9), (3, 9), (1, 9)], False, 1, 2 + 2),
        ([(2, 2)], True, 1, 1 + 64),
        ([(2, 2)], True, 1 << 28, 1 + 8),
        ([(2, 2)] * 100, True, 1, 100 + 100),
    ],
)
def test_the_offer_follows_what_each_node_can_hold(sizes, can_grow, task_bytes, offer):
    alive = [{"Alive": True, "Resources": {"CPU": cpus, "memory": room}} for cpus, room in sizes]
    room = _ray_room.Room(_ray_room.needs(2, "cpu", 2), can_grow, pytest.fail)
    with patch("ray.nodes", return_value=[*alive, alive[0] | {"Alive": False}]):
        assert room.offer(task_bytes) == offer


def test_a_worker_declines_any_gpu_but_the_one_that_it_opened(monkeypatch):
    monkeypatch.setattr(_ray_tasks, "_opened", {})
    monkeypatch.setattr(_ray_tasks, "_encoded", {"key": None})
    monkeypatch.setattr(_native, "prove_task", lambda *_: b"proved")
    for gpu, result in [("1", b"proved"), ("0", None), ("1", b"proved")]:
        monkeypatch.setenv("CUDA_VISIBLE_DEVICES", gpu)
        assert _ray_tasks.prove_chunk(b"", None, "key", "cuda", 1) == result


def test_what_ray_cannot_do_is_refused_before_it_starts(tmp_path):
    def refusal(address):
        with pytest.raises((ImportError, RuntimeError)) as raised:
            zkdl.prove(SPEC, X, Y, out=tmp_path, cluster=zkdl.Ray(address))
        return str(raised.value)

    with patch("ray.init", side_effect=AssertionError):
        with patch.object(_local_ray, "sys", platform="win32"):
            assert "on Windows" in refusal(None)
        with patch("ray.__version__", "2.9.3"):
            assert "Ray 2.9.3" in refusal(None)
        with patch.dict(sys.modules, grpc=None):
            assert "ray[client]" in refusal("ray://127.0.0.1:10001")
    project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
    oldest = ".".join(map(str, _local_ray._OLDEST))
    assert project["optional-dependencies"]["ray"] == [f"ray[client]>={oldest},<3"]


def test_a_task_for_cuda_holds_a_gpu_and_memory_and_its_worker_stays(nodes, tmp_path):
    """Without a GPU, the PTX simulator stands behind the one that the node declares."""

    def noting(*arguments):
        from zkdl._ray_tasks import prove_chunk

        held = ray.get_runtime_context().get_assigned_resources()
        with (tmp_path / "notes").open("a") as notes:
            print(os.getpid(), held["GPU"], held["memory"] > _ray_room.WORKER_BYTES, file=notes)
        return prove_chunk(*arguments)

    add_node(nodes, num_gpus=1)
    tiny = spec(steps=2, steps_per_chunk=1, batch_size=2, width=2)
    with ray.init(nodes.address), patch.object(_ray_tasks, "prove_chunk", noting):
        run = zkdl.prove(tiny, X[:2], Y[:2], out=tmp_path, device="cuda", cluster=zkdl.Ray())
    first, second = (tmp_path / "notes").read_text().splitlines()
    assert first == second
    assert first.endswith(" 1.0 True")
    assert zkdl.verify(run.proof) == run.statement
    assert_same_model(run, zkdl.train(tiny, X[:2], Y[:2]))


@pytest.mark.parametrize(
    "option", ["threads_per_task", "max_in_flight", "max_retries", "memory_per_task"]
)
def test_bad_options_are_named(option):
    with pytest.raises(ValueError, match=option):
        zkdl.Ray(**{option: -1})


def test_the_cost_model_still_measures_its_parts():
    script = Path(__file__).parents[1] / "benches/cost_model.py"
    model = runpy.run_path(str(script))
    parts = model["measure"](model["Case"](4, 2, 1, 64, 1), to_the_end=True)
    assert parts.k == 1
    assert min(parts.size, parts.p) > 0
