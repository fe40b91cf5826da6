"""What version 1 released. Every later release must pass these tests unchanged."""

import dataclasses
import inspect
import json
import shutil
import tomllib
from collections import OrderedDict
from pathlib import Path

import numpy as np
import pytest
import torch
from common import X, Y, assert_same_model, spec
from torch import nn

import zkdl

FROZEN = Path(__file__).parents[2] / "tests/fixtures/v1"
REQUIRED = inspect.Parameter.empty
RUN_OPTIONS = {
    "init": None,
    "test_data": None,
    "overwrite": False,
    "device": "cpu",
    "threads": None,
    "progress": None,
}
PINS = {"spec": None, "dataset_digest": None, "model_digest": None, "seeded": False}
STATEMENT = {
    "spec": dict,
    "examples": int,
    "features": int,
    "steps": int,
    "private_initial_weights": bool,
    "dataset_digest": str,
    "model_digest": str,
}
TRAINED = {"weights": dict, "losses": np.ndarray, "test_loss": float, "test_accuracy": float}
PROVED = TRAINED | {"proof": Path, "statement": zkdl.Statement}


def recorded(name, command):
    """What the released binary printed for the command that starts with `command`."""
    lines = (FROZEN / f"json/{name}.jsonl").read_text(encoding="utf-8").splitlines()
    recordings = map(json.loads, lines)
    return next(it["output"] for it in recordings if it["arguments"].startswith(command))


def assert_has_fields(result, fields):
    """The attributes are there, are read-only, and are all that the class needs to be built."""
    for name, kind in fields.items():
        assert isinstance(getattr(result, name), kind), name
        with pytest.raises(dataclasses.FrozenInstanceError):
            setattr(result, name, None)
    rebuilt = type(result)(**{name: getattr(result, name) for name in fields})
    assert all(getattr(rebuilt, name) is getattr(result, name) for name in fields)


def test_every_name_is_still_exported():
    classes = {"InvalidProof", "Proved", "Ray", "Statement", "Trained"}
    for name in classes | {"from_torch", "prove", "train", "verify"}:
        assert name in zkdl.__all__
        assert inspect.isclass(getattr(zkdl, name)) == (name in classes)
    assert issubclass(zkdl.InvalidProof, Exception)
    assert issubclass(zkdl.Proved, zkdl.Trained)
    assert isinstance(zkdl.__version__, str)
    assert Path(zkdl.__file__).with_name("py.typed").is_file()


@pytest.mark.parametrize(
    ("function", "positional", "keywords"),
    [
        (zkdl.train, dict.fromkeys(["spec", "x", "y"], REQUIRED), RUN_OPTIONS | {"out": None}),
        (
            zkdl.prove,
            dict.fromkeys(["spec", "x", "y"], REQUIRED),
            RUN_OPTIONS | {"out": REQUIRED, "committed": None, "cluster": None},
        ),
        (zkdl.verify, {"path": REQUIRED}, PINS | {"threads": None, "progress": None}),
        (
            zkdl.from_torch,
            dict.fromkeys(["model", "input_shape"], REQUIRED),
            {"steps_per_chunk": None, "precision": None},
        ),
        (zkdl.Trained.state_dict, {"self": REQUIRED, "like": None}, {}),
        (
            zkdl.Ray,
            {"address": None},
            {"threads_per_task": 1, "max_in_flight": None, "max_retries": 3},
        ),
    ],
)
def test_every_argument_keeps_its_name_place_and_default(function, positional, keywords):
    signature, arguments = inspect.signature(function), positional | keywords
    by_place = signature.bind(*positional, **{name: name for name in keywords})
    by_name = signature.bind(**{name: name for name in arguments})
    assert by_place.arguments == by_name.arguments == {name: name for name in arguments}
    optional = {name: default for name, default in arguments.items() if default is not REQUIRED}
    assert {name: signature.parameters[name].default for name in optional} == optional


def test_a_cluster_is_a_value():
    settings = {"threads_per_task": 2, "max_in_flight": 4, "max_retries": 0}
    cluster = zkdl.Ray("local", **settings)
    assert_has_fields(cluster, {"address": str} | dict.fromkeys(settings, int))
    assert {cluster} == {zkdl.Ray(address="local", **settings)}


@pytest.mark.parametrize(
    ("inputs", "run"),
    [("dense", "dense"), ("conv", "conv"), ("pooled", "pooled"), ("table", "table/run")],
)
def test_frozen_proofs_verify_as_they_did(inputs, run):
    released, proof = recorded("audit", f"verify {run}/proof.zkdl"), FROZEN / run / "proof.zkdl"
    statement = zkdl.verify(
        proof,
        spec=FROZEN / inputs / "spec.toml",
        dataset_digest=released["dataset_digest"].upper(),
        model_digest=released["model_digest"],
        seeded=not released["private_initial_weights"],
        threads=1,
        progress=False,
    )
    assert_has_fields(statement, STATEMENT)
    for name in STATEMENT.keys() - {"spec"}:
        assert getattr(statement, name) == released[name]
    for table, settings in tomllib.loads(released["spec"]).items():
        assert {key: statement.spec[table][key] for key in settings} == settings
    assert zkdl.verify(str(proof), spec=statement.spec) == statement


def test_a_frozen_commitment_serves_the_same_arrays(tmp_path):
    conv = FROZEN / "conv"
    images = np.frombuffer((conv / "images.idx").read_bytes()[16:], np.uint8).reshape(-1, 1, 6, 7)
    labels = np.frombuffer((conv / "labels.idx").read_bytes()[8:], np.uint8)
    committed = shutil.copytree(conv, tmp_path / "committed")
    init = conv / "initial.safetensors"
    run = zkdl.prove(
        conv / "spec.toml", images, labels, out=tmp_path / "out", init=init, committed=committed
    )
    zkdl.verify(run.proof, dataset_digest=recorded("audit", "verify conv")["dataset_digest"])


def test_a_program_that_uses_every_result_still_runs(tmp_path):
    torch.manual_seed(0)
    model = nn.Sequential(OrderedDict(first=nn.Linear(6, 5), relu=nn.ReLU(), last=nn.Linear(5, 3)))
    training = {"loss": "mse", "learning_rate": 0.1, "momentum": 0.5, "batch_size": 8, "steps": 4}
    precision = {"activation_fraction": 12}
    tables, init = zkdl.from_torch(model, [6], steps_per_chunk=2, precision=precision, **training)
    assert {key: tables["training"][key] for key in training} == training
    assert (tables["proof"]["steps_per_chunk"], tables["precision"]) == (2, precision)
    np.testing.assert_equal(init["2.bias"], model.last.bias.detach().numpy())

    options = {"init": init, "test_data": (X, Y), "device": "cpu", "threads": 1, "progress": False}
    trained = zkdl.train(tables, X, Y, out=tmp_path, **options)
    proved = zkdl.prove(tables, X, Y, out=str(tmp_path), overwrite=True, **options)
    assert_has_fields(trained, TRAINED)
    assert_has_fields(proved, PROVED)
    assert_same_model(trained, proved)
    assert proved.proof == tmp_path / "proof.zkdl"
    assert zkdl.verify(proved.proof, spec=tables) == proved.statement
    assert (proved.losses.shape, proved.losses.dtype) == ((4,), np.float64)
    assert set(proved.weights) == {"0.weight", "0.bias", "2.weight", "2.bias"}
    assert proved.weights["0.weight"].dtype == np.float32
    assert proved.state_dict().keys() == proved.weights.keys()

    model.load_state_dict(proved.state_dict(like=model))
    loss = ((model(torch.from_numpy(X)).detach().numpy() - np.eye(3)[Y]) ** 2).mean()
    assert proved.test_loss == pytest.approx(loss, abs=1e-2)
    unscored = zkdl.train(spec(), X, Y)
    assert (unscored.test_loss, unscored.test_accuracy) == (None, None)


def test_each_failure_keeps_its_exception(tmp_path):
    private = FROZEN / "table/run/proof.zkdl"
    for pin in [{"seeded": True}, {"model_digest": "0" * 64}, {"spec": spec()}]:
        with pytest.raises(zkdl.InvalidProof):
            zkdl.verify(private, **pin)
    with pytest.raises(zkdl.InvalidProof):
        zkdl.verify(FROZEN / "table/data.csv")
    with pytest.raises(FileNotFoundError):
        zkdl.verify(tmp_path / "absent.zkdl")
    with pytest.raises(ValueError, match="batch_size"):
        zkdl.train(spec(batch_size=0), X, Y)
    with pytest.raises(OverflowError):
        zkdl.train(spec(steps=60, learning_rate=8.0), 10 * X, Y)
    zkdl.train(spec(), X, Y, out=tmp_path)
    with pytest.raises(RuntimeError, match="overwrite=True"):
        zkdl.train(spec(), X, Y, out=tmp_path)
