import numpy as np
import pandas as pd
import pytest
import torch
from common import NEXT, NOW, X, assert_same_model, language_model, spec

import zkdl


def test_several_quantities_come_from_arrays_tensors_and_frames(tmp_path):
    y = np.column_stack([X[:, 0] + X[:, 1], 900 + 10 * X[:, 2]]).astype(float)
    tables, frame = spec(outputs=2), pd.DataFrame(y, columns=["low", "high"])
    held_out = (X, frame[["high", "low"]])
    run = zkdl.train(tables, X, frame, standardize=True, test_data=held_out, out=tmp_path)
    for same in (y, torch.from_numpy(y), y.tolist(), y.reshape(-1, 2, 1)):
        assert_same_model(zkdl.train(tables, X, same, standardize=True), run)
    found = zkdl.predict(tmp_path, X)
    assert (found.prediction.shape, found.probabilities) == (y.shape, None)
    error = np.mean((found.prediction - y) ** 2 / y.var(axis=0))
    assert error == pytest.approx(run.test_loss, rel=1e-3)


def test_several_labels_have_a_probability_each(tmp_path):
    y, tables = X[:, :3] > 0, spec(loss="binary_cross_entropy")
    run = zkdl.train(tables, X, y, test_data=(X, y), missing="drop", out=tmp_path)
    with pytest.warns(RuntimeWarning, match="no prediction for 1 row"):
        found = zkdl.predict(tmp_path, np.vstack([np.full(6, np.nan), X]))
    assert list(found.prediction[0]) == [-1, -1, -1]
    yes = found.probabilities[found.complete]
    np.testing.assert_equal(found.prediction[1:], yes > 0.5)
    assert -np.log(np.where(y, yes, 1 - yes)).mean() == pytest.approx(run.test_loss)


def test_bytes_are_indices_only_with_the_option(tmp_path):
    tables, x = language_model(5), NOW.astype(np.uint8)
    with pytest.raises(ValueError, match="tokens=True"):
        zkdl.train(tables, x, NEXT)
    assert_same_model(
        zkdl.train(tables, x, NEXT, tokens=True, out=tmp_path), zkdl.train(tables, NOW, NEXT)
    )
    found = zkdl.predict(tmp_path, x)
    np.testing.assert_equal(found.prediction, NEXT)
    assert found.probabilities.shape == NEXT.shape


def test_a_large_embedding_turns_tokens_on_whatever_the_values(tmp_path):
    tables = language_model(32_769, steps=1)
    assert_same_model(zkdl.train(tables, NOW.astype(np.uint8), NEXT), zkdl.train(tables, NOW, NEXT))
    with pytest.raises(ValueError, match="tokens=True"):
        zkdl.train(tables, NOW + 32_764, NEXT, tokens=False)
    zkdl.commit(NOW, NEXT, out=tmp_path / "ahead")
    with pytest.raises(RuntimeError, match="made without tokens=True"):
        zkdl.prove(tables, NOW, NEXT, committed=tmp_path / "ahead", out=tmp_path / "run")


def test_initial_weights_may_have_counters_and_tensors_without_axes():
    tables = spec(steps=1)
    tables["model"]["layers"] += [
        {"type": "batch_norm", "name": "norm"},
        {"type": "tensor", "name": "gain", "shape": []},
        {"type": "mul", "inputs": ["norm", "gain"]},
    ]
    init = zkdl.train(tables, X, X[:, :3]).weights
    init |= {"gain": torch.tensor(0.5), "norm.num_batches_tracked": torch.tensor(3)}
    gain = zkdl.train(tables, X, X[:, :3], init=init).weights["gain"]
    assert gain.shape == ()
    assert gain == pytest.approx(0.5, abs=0.2)
