import numpy as np
import pandas as pd
import pytest
from common import PIXELS, TABLE, TABLE_OPTIONS, X, Y, spec

import zkdl


def test_predictions_are_in_the_data_s_terms_and_agree_with_the_score(tmp_path):
    tables, out = spec(loss="cross_entropy"), tmp_path / "predictions.csv"
    run = zkdl.train(tables, TABLE, test_data=TABLE, out=tmp_path, **TABLE_OPTIONS)
    found = zkdl.predict(tmp_path, TABLE.drop(columns=["kind", "note"]), out=out)
    assert found.classes == ["ant", "bee", "cat"]
    assert np.mean(found.prediction == TABLE["kind"]) == run.test_accuracy
    assert -np.log(found.probabilities[range(64), Y]).mean() == pytest.approx(run.test_loss)

    written = pd.read_csv(out)
    assert list(written["prediction"]) == list(found.prediction)
    np.testing.assert_allclose(written[found.classes], found.probabilities, rtol=1e-6)
    TABLE.to_csv(tmp_path / "table.csv")
    from_file = zkdl.predict(tmp_path, tmp_path / "table.csv", threads=np.int8(1))
    np.testing.assert_equal(from_file.probabilities, found.probabilities)
    with pytest.raises(ValueError, match="would replace the data"):
        zkdl.predict(tmp_path, tmp_path / "table.csv", out=tmp_path / "table.csv")
    with pytest.warns(RuntimeWarning, match="never saw"):
        zkdl.predict(tmp_path, TABLE.assign(plan="gold"))


def test_classes_without_names_are_indices(tmp_path):
    run = zkdl.prove(spec(steps=2), PIXELS, Y, test_data=(PIXELS, Y), out=tmp_path)
    for rows in (PIXELS, pd.DataFrame(PIXELS)):
        assert np.mean(zkdl.predict(tmp_path, rows).prediction == Y) == run.test_accuracy
    assert zkdl.predict(tmp_path, PIXELS[0]).prediction.shape == (1,)


def test_numbers_that_name_classes_come_back_as_numbers(tmp_path):
    run = zkdl.train(spec(), X, Y - 1, categorical="labels", test_data=(X, Y - 1), out=tmp_path)
    assert np.mean(zkdl.predict(tmp_path, X).prediction == Y - 1) == run.test_accuracy > 0


def test_a_regression_is_in_the_target_s_units_and_keeps_incomplete_rows(tmp_path):
    price = 5e4 + 1e3 * (X[:, 0] + X[:, 1])
    options = {"standardize": True, "missing": "drop"}
    run = zkdl.train(spec(outputs=1), X, price, test_data=(X, price), out=tmp_path, **options)
    with pytest.warns(RuntimeWarning, match="no prediction for 1 row"):
        found = zkdl.predict(tmp_path, np.vstack([np.full(6, np.nan), X]))
    assert (found.classes, found.probabilities) == (None, None)
    assert list(found.complete) == [False] + 64 * [True]
    error = np.mean((found.prediction[1:] - price) ** 2) / price.var()
    assert error == pytest.approx(run.test_loss, rel=1e-3)


def test_a_folder_without_a_run_is_named(tmp_path):
    with pytest.raises(RuntimeError, match="holds no run"):
        zkdl.predict(tmp_path, X)
    with pytest.raises(FileNotFoundError):
        zkdl.predict(tmp_path / "absent", X)
