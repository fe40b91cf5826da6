"""`commit`, `open`, and the two formats."""

import pytest
from common import TABLE, TABLE_OPTIONS, X, Y, spec

import zkdl


def test_a_commitment_is_proved_on_and_opened(tmp_path):
    ahead, out = tmp_path / "ahead", tmp_path / "out"
    digest = zkdl.commit(TABLE, out=ahead, **TABLE_OPTIONS)
    run = zkdl.prove(spec(steps=2), TABLE, out=out, committed=ahead, **TABLE_OPTIONS)
    statement = zkdl.verify(out, dataset_digest=digest)
    assert (statement.version, statement.kind) == (2, "training")
    assert (statement.seeded_parameters, statement.private_parameters) == (53, 0)
    assert statement.binds_names_and_scales

    opening = ahead / "private/dataset.opening"
    for path, given in [(ahead, None), (out, None), (ahead / "dataset.commitment", opening)]:
        opened = zkdl.open(path, TABLE, opening=given, **TABLE_OPTIONS)
        assert opened == zkdl.Opened(opened="dataset", digest=digest)
    with pytest.raises(zkdl.InvalidProof, match="names"):
        zkdl.open(out, TABLE.rename(columns={"a": "z"}), **TABLE_OPTIONS)
    with pytest.raises(zkdl.InvalidProof, match="not the committed"):
        zkdl.open(out, TABLE[::-1], **TABLE_OPTIONS)

    for model in (run.weights, out / "model.safetensors"):
        assert zkdl.open(out, model=model).digest == statement.model_digest
    with pytest.raises(zkdl.InvalidProof, match=r"2\.bias"):
        zkdl.open(out, model=run.weights | {"2.bias": run.weights["2.bias"] + 1})

    with pytest.raises(ValueError, match="only to a data set"):
        zkdl.open(ahead, model=run.weights)
    with pytest.raises(ValueError, match="as `opening`"):
        zkdl.open(run.proof, model=run.weights)
    with pytest.raises(TypeError, match="either"):
        zkdl.open(out)
    with pytest.raises(RuntimeError, match="already holds"):
        zkdl.commit(X, Y, out=ahead)
    with pytest.raises(IsADirectoryError, match="holds no proof"):
        zkdl.verify(ahead)
    with pytest.raises(RuntimeError, match="budget="):
        zkdl.verify(out, budget=1e-12)


def test_format_1_is_written_on_request_and_says_what_it_does_not_bind(tmp_path):
    digest = zkdl.commit(X, Y, out=tmp_path, format=1)
    with pytest.warns(RuntimeWarning, match="were not checked"):
        assert "scales" in zkdl.open(tmp_path, X, Y).not_checked
    statement = zkdl.prove(spec(steps=1), X, Y, out=tmp_path, format=1).statement
    assert (statement.version, statement.dataset_digest) == (1, digest)
    assert not statement.binds_names_and_scales
    with pytest.raises(ValueError, match="format must be 1 or 2"):
        zkdl.train(spec(), X, Y, format=3)


def test_importing_everything_leaves_python_s_own_open():
    assert "open" not in zkdl.__all__
