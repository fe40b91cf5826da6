"""Proofs, models and commitments pass between Python and the `zkdl` that is on the path."""

import json
import subprocess

import numpy as np
import pytest
import safetensors.torch
import torch
from common import X, Y
from torch import nn

import zkdl

SPEC = """
[model]
input = [6]
layers = [{ type = "linear", out = 5 }, { type = "relu" }, { type = "linear", out = 3 }]

[training]
loss = "mse"
learning_rate = 0.1
batch_size = 8
steps = 4
"""
DATA = "--data x.npy --labels y.npy"


@pytest.fixture(autouse=True)
def _files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "spec.toml").write_text(SPEC)
    np.save("x.npy", X)
    np.save("y.npy", Y)


def command(arguments):
    done = subprocess.run(["zkdl", "--json", *arguments.split()], capture_output=True, check=False)
    assert done.returncode == 0, done.stdout + done.stderr
    return json.loads(done.stdout)


def test_the_command_line_verifies_and_opens_a_proof_from_python():
    digest = command(f"commit {DATA} --out committed --device cpu")["dataset_digest"]
    run = zkdl.prove("spec.toml", X, Y, out="out", committed="committed")
    model = run.statement.model_digest
    command(f"verify {run.proof} --spec spec.toml --dataset {digest} --model {model}")
    command(f"open {run.proof} --opening out/private/dataset.opening {DATA}")
    command(f"open {run.proof} --opening out/private/model.opening --model out/model.safetensors")


def test_both_say_the_same_of_a_history():
    zkdl.prove("spec.toml", X, Y, out="first")
    command(f"prove spec.toml {DATA} --from first --out second --device cpu")
    zkdl.evaluate("second", X, Y, out="score", public=True)
    printed = command(f"verify first second score {DATA} --seeded")
    history = zkdl.verify(["first", "second", "score"], "x.npy", "y.npy", seeded=True)
    assert history.json.items() <= printed.items()
    for key in ("kind", "model_digest", "story", "proved", "not_proved", "pins", "pinned_proofs"):
        assert getattr(history, key) == printed[key]


@pytest.mark.parametrize("dtype", [torch.float32, torch.float64, torch.float16, torch.bfloat16])
def test_python_verifies_a_proof_that_starts_from_a_pytorch_export(dtype):
    torch.manual_seed(0)
    model = nn.Sequential(nn.Linear(6, 5), nn.ReLU(), nn.Linear(5, 3)).to(dtype)
    safetensors.torch.save_file(model.state_dict(), "init.safetensors")
    printed = command(f"prove spec.toml {DATA} --init init.safetensors --out out --device cpu")

    statement = zkdl.verify("out/proof.zkdl", spec="spec.toml")
    assert statement.private_initial_weights
    assert statement.model_digest in json.dumps(printed)
    exported = safetensors.torch.load_file("out/model.safetensors")
    for init in [model.state_dict(), "init.safetensors"]:
        ours = zkdl.train("spec.toml", X, Y, init=init).state_dict()
        torch.testing.assert_close(ours, exported, rtol=0, atol=0)
    model.load_state_dict(exported)
