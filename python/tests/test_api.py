import os
import pickle
import signal
import subprocess
import sys
from importlib import metadata, resources

import numpy as np
import pytest
from common import PIXELS, X, Y, assert_same_model, finished_chunks, meanwhile, spec

import zkdl


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    return zkdl.prove(spec(), X, Y, out=tmp_path_factory.mktemp("run"), test_data=(X, Y))


def test_a_proof_verifies_and_says_what_was_run(run):
    statement = zkdl.verify(
        run.proof,
        spec=spec(),
        dataset_digest=run.statement.dataset_digest,
        model_digest=run.statement.model_digest.upper(),
        seeded=True,
    )
    assert statement == run.statement == zkdl.verify(str(run.proof), spec=statement.spec)
    assert (statement.examples, statement.features, statement.steps) == (64, 6, 6)
    assert statement.spec["training"]["learning_rate"] == 0.1
    assert not statement.private_initial_weights


def test_private_initial_weights_are_refused_where_seeded_ones_are_expected(run, tmp_path):
    tuned = zkdl.prove(spec(), X, Y, init=run.proof.with_name("model.safetensors"), out=tmp_path)
    with pytest.raises(zkdl.InvalidProof, match="private, not seeded"):
        zkdl.verify(tuned.proof, seeded=True)


def test_training_alone_gives_the_proved_model(run, tmp_path):
    assert_same_model(zkdl.train(spec(), X, Y, threads=1, out=tmp_path), run)
    model = "model.safetensors"
    assert (tmp_path / model).read_bytes() == run.proof.with_name(model).read_bytes()
    assert_same_model(pickle.loads(pickle.dumps(run)), run)


def test_the_score_is_that_of_the_returned_weights(run):
    w = run.weights
    outputs = np.maximum(X @ w["0.weight"].T + w["0.bias"], 0) @ w["2.weight"].T + w["2.bias"]
    assert run.test_accuracy == np.mean(outputs.argmax(axis=1) == Y)
    assert run.test_loss == pytest.approx(np.mean((outputs - np.eye(3)[Y]) ** 2), rel=1e-3)


def test_test_data_that_cannot_be_scored_does_not_lose_the_run():
    narrow = spec() | {"precision": {"activation_bits": 22}}
    with pytest.warns(RuntimeWarning, match="test_data could not be scored.*too large"):
        assert zkdl.train(narrow, X, Y, test_data=(1000 * X, Y)).test_loss is None


@pytest.mark.parametrize(
    "alter",
    [
        lambda proof: proof[:-40] + bytes([proof[-40] ^ 1]) + proof[-39:],
        lambda proof: proof.replace(b"learning_rate = 0.1", b"learning_rate = 0.2"),
        lambda proof: proof[:-1],
        lambda proof: b"",
    ],
)
def test_an_altered_proof_is_invalid(run, tmp_path, alter):
    (tmp_path / "proof").write_bytes(alter(run.proof.read_bytes()))
    with pytest.raises(zkdl.InvalidProof):
        zkdl.verify(tmp_path / "proof")


@pytest.mark.parametrize(
    ("expected", "message"),
    [
        ({"spec": spec(seed=1)}, "seed = 1"),
        ({"dataset_digest": "0" * 64}, "data set has digest"),
        ({"model_digest": ""}, "model has digest"),
    ],
)
def test_a_proof_of_something_else_is_invalid(run, expected, message):
    with pytest.raises(zkdl.InvalidProof, match=message):
        zkdl.verify(run.proof, **expected)


def test_a_missing_proof_is_not_called_invalid(tmp_path):
    with pytest.raises(FileNotFoundError, match="absent"):
        zkdl.verify(tmp_path / "absent")


@pytest.mark.parametrize(
    "convert",
    [
        np.ndarray.tolist,
        np.asfortranarray,
        memoryview,
        lambda array: array.astype(">f8"),
        lambda array: array.astype(object),
        lambda array: np.repeat(array, 2, axis=0)[::2],
    ],
)
def test_anything_that_converts_to_an_array_will_do(run, convert):
    assert_same_model(zkdl.train(spec(), convert(X), convert(Y)), run)


@pytest.mark.parametrize("dtype", ["bool", "int8", "uint16", "uint64", "float16"])
def test_numbers_are_taken_as_they_are(dtype):
    x = X > 0
    assert_same_model(
        zkdl.train(spec(), x.astype(dtype), Y.astype("uint8")), zkdl.train(spec(), x * 1.0, Y)
    )


def test_bytes_are_pixels():
    as_bytes, as_floats = (zkdl.train(spec(), x, Y) for x in (PIXELS, PIXELS / 255))
    np.testing.assert_allclose(as_bytes.losses, as_floats.losses, rtol=1e-3)


@pytest.mark.parametrize(
    ("change", "error", "message"),
    [
        ({"spec": spec(momentun=0.9)}, ValueError, "^unknown key `momentun`; did you mean"),
        ({"spec": spec(seed=None)}, ValueError, "cannot hold None"),
        ({"spec": spec(learning_rate=np.nan)}, ValueError, "not finite"),
        ({"spec": spec(seed={1})}, TypeError, "not a set"),
        ({"spec": spec(learning_rate=900, steps=50)}, OverflowError, "training.learning_rate"),
        ({"spec": "[model]\n"}, ValueError, "tomllib"),
        ({"spec": "absent.toml"}, FileNotFoundError, "absent.toml"),
        ({"spec": 3}, TypeError, "from_torch"),
        ({"x": X[:, :5]}, ValueError, "5"),
        ({"x": X[:0], "y": Y[:0]}, ValueError, "examples"),
        ({"x": X * np.nan}, ValueError, "NaN"),
        ({"x": X * 1j}, TypeError, "x has type complex"),
        ({"x": [[1], [1, 2]]}, TypeError, "x does not convert"),
        ({"x": None}, TypeError, "x must be an array"),
        ({"x": np.ma.masked_less(X, 0)}, ValueError, "masked"),
        ({"y": Y[1:]}, ValueError, "63"),
        ({"y": Y + 1}, ValueError, "3 outputs"),
        ({"y": Y.astype(str)}, TypeError, "y has type"),
        ({"test_data": (X[:, :5], Y)}, ValueError, "^test_data"),
        ({"test_data": (X, Y + 1)}, ValueError, "^test_data.*3 outputs"),
        ({"init": {"0.weight": np.zeros((5, 6))}}, ValueError, "missing tensors"),
        ({"init": 3}, TypeError, "state dict"),
        ({"device": "tpu"}, ValueError, "device must be"),
        ({"threads": 0}, ValueError, "threads must be"),
    ],
)
def test_bad_input_is_named(change, error, message):
    with pytest.raises(error, match=message):
        zkdl.train(**{"spec": spec(), "x": X, "y": Y} | change)


def test_a_result_is_replaced_only_on_request(tmp_path):
    first = zkdl.prove(spec(steps=1), X, Y, out=tmp_path)
    with pytest.raises(RuntimeError, match="pass overwrite=True"):
        zkdl.prove(spec(steps=2), X, Y, out=tmp_path)
    assert zkdl.verify(first.proof).steps == 1
    zkdl.prove(spec(steps=2), X, Y, out=tmp_path, overwrite=True)
    assert zkdl.verify(first.proof).steps == 2


def test_another_thread_runs_meanwhile_and_ctrl_c_stops_a_run_that_then_resumes(tmp_path):
    long = spec(steps=24, steps_per_chunk=1, width=64)
    # A shell starts its background jobs with the signal ignored.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    with (
        meanwhile(lambda: finished_chunks(tmp_path), lambda _: os.kill(os.getpid(), signal.SIGINT)),
        pytest.raises(KeyboardInterrupt),
    ):
        zkdl.prove(long, X, Y, out=tmp_path)
    assert 0 < len(finished_chunks(tmp_path)) < 24
    first_chunk = finished_chunks(tmp_path)[0].read_bytes()

    resumed = zkdl.prove(long, X, Y, out=tmp_path)
    assert_same_model(resumed, zkdl.train(long, X, Y))
    assert zkdl.verify(resumed.proof) == resumed.statement
    # Proofs are randomised, so these bytes are there only if the chunk was kept.
    middle = len(first_chunk) // 2
    assert first_chunk[middle : middle + 32] in resumed.proof.read_bytes()


def test_progress_shows_on_request_and_not_in_a_pipe(tmp_path, capsys):
    zkdl.train(spec(), X, Y)
    assert capsys.readouterr() == ("", "")
    zkdl.prove(spec(), X, Y, out=tmp_path, progress=True)
    printed = capsys.readouterr()
    assert printed.out == ""
    assert all(text in printed.err for text in ["training", "proving", "loss=", "6/6"])


def test_the_package_is_typed_and_imports_no_optional_dependency():
    assert {"py.typed", "_native.pyi"} <= {file.name for file in resources.files(zkdl).iterdir()}
    assert zkdl.__version__ == metadata.version("zkdl")
    check = "import sys, zkdl; assert not {'pandas', 'torch', 'ray'} & sys.modules.keys()"
    subprocess.run([sys.executable, "-P", "-c", check], check=True)


def test_auto_falls_back_to_the_cpu_and_says_why(run, tmp_path):
    script = """if True:
        import sys, zkdl
        from common import X, Y, spec
        zkdl.train(spec(), X, Y, out=sys.argv[1], device="auto", progress=False)"""
    environment = {**os.environ, "CUDA_VISIBLE_DEVICES": ""}
    done = subprocess.run(
        [sys.executable, "-c", script, tmp_path],
        cwd=os.path.dirname(__file__),
        env=environment,
        capture_output=True,
        text=True,
        check=True,
    )
    assert "RuntimeWarning: using the CPU: " in done.stderr
    model = "model.safetensors"
    assert (tmp_path / model).read_bytes() == (run.proof.parent / model).read_bytes()
