"""Frames, files, the data options and findings."""

import warnings

import numpy as np
import pandas as pd
import pytest
from common import PIXELS, TABLE, TABLE_OPTIONS, X, Y, assert_same_model, spec

import zkdl


def test_a_frame_is_read_as_its_file_is(tmp_path):
    TABLE.to_csv(tmp_path / "table.csv")
    frame = zkdl.train(spec(), TABLE, test_data=TABLE[TABLE.columns[::-1]], **TABLE_OPTIONS)
    path = tmp_path / "table.csv"
    options = {**TABLE_OPTIONS, "target": None}
    apart = TABLE.drop(columns="kind"), TABLE["kind"]
    for other in [
        zkdl.train(spec(), path, test_data=str(path), **TABLE_OPTIONS),
        zkdl.train(spec(), pd.read_csv(path), test_data=TABLE, **TABLE_OPTIONS),
        zkdl.train(spec(), TABLE.convert_dtypes(), test_data=TABLE, **TABLE_OPTIONS),
        zkdl.train(spec(), TABLE.astype({"plan": "category"}), test_data=TABLE, **TABLE_OPTIONS),
        zkdl.train(spec(), *apart, test_data=apart, **options),
    ]:
        assert_same_model(other, frame)
        assert other.test_loss == frame.test_loss


def test_files_are_joined_and_take_labels_of_their_own(tmp_path):
    paths = [tmp_path / f"{name}.npy" for name in "aby"]
    for path, values in zip(paths, [X[:20], X[20:], Y], strict=True):
        np.save(path, values)
    assert_same_model(zkdl.train(spec(), paths[:2], paths[2]), zkdl.train(spec(), X, Y))
    with pytest.raises(TypeError, match="both be paths"):
        zkdl.train(spec(), paths[0], Y)


@pytest.mark.parametrize(
    ("labels", "options"),
    [
        (np.eye(3)[Y], {}),
        (pd.get_dummies(Y), {}),
        (np.array(["a", "b", "c"])[Y], {}),
        (["abc"[index] for index in Y], {}),
        (pd.Series(Y, name="kind") + 1, {"categorical": "kind"}),
        (Y - 1, {"categorical": "labels"}),
    ],
)
def test_labels_may_be_one_hot_or_names(labels, options):
    assert_same_model(zkdl.train(spec(), X, labels, **options), zkdl.train(spec(), X, Y))


def test_each_option_gives_what_doing_it_by_hand_does():
    plain = zkdl.train(spec(), X, Y)
    assert_same_model(zkdl.train(spec(), 4 * X, Y, scale=np.int64(4)), plain)
    wide = np.column_stack([Y, X, X[:, 0]])
    assert_same_model(zkdl.train(spec(), wide, target=np.int32(1), ignore=["last"]), plain)
    gap = np.full((1, 6), np.nan)
    assert_same_model(zkdl.train(spec(), np.vstack([gap, X]), [0, *Y], missing="drop"), plain)

    images, on_images = X.reshape(-1, 2, 1, 3), spec()
    on_images["model"]["input"] = [2, 1, 3]
    on_images["model"]["layers"].insert(0, {"type": "flatten"})
    moved = zkdl.train(on_images, images.transpose(0, 2, 3, 1), Y, channels_last=np.True_)
    assert_same_model(moved, zkdl.train(on_images, images, Y))

    x, rent = X.astype(float), 900 + 100 * Y
    scaled = zkdl.train(spec(outputs=1), x, rent, standardize=True, regression=True)
    by_hand = [(values - values.mean(0)) / values.std(0) for values in (x, rent)]
    assert_same_model(scaled, zkdl.train(spec(outputs=1), *by_hand))


@pytest.mark.parametrize(
    "frame",
    [
        pd.DataFrame(X),
        pd.DataFrame(X, columns=["Unnamed: 0", "a", "a", "b", "c", ""]),
        pd.DataFrame(X).astype({0: float, 1: "Float64", 2: object, 3: bool}),
        pd.DataFrame(X.astype(float)).astype(str),
        pd.DataFrame(PIXELS),
        pd.DataFrame(PIXELS // 128).astype({0: "int64"}),
    ],
)
def test_a_frame_of_numbers_gives_what_its_array_does(frame):
    values = np.asarray(frame)
    ours = zkdl.train(spec(), frame, pd.Series(Y), test_data=(values, Y))
    theirs = zkdl.train(spec(), values, Y, test_data=(frame, pd.Series(Y)))
    assert_same_model(ours, theirs)
    assert ours.test_loss == theirs.test_loss


def test_nullable_bytes_are_pixels_too():
    expected, frame = zkdl.train(spec(), PIXELS, Y), pd.DataFrame(PIXELS).astype("UInt8")
    assert_same_model(zkdl.train(spec(), frame, Y), expected)
    assert_same_model(zkdl.train(spec(), frame.assign(kind=Y), target="kind"), expected)
    frame.iloc[:2, 0], filled = pd.NA, PIXELS.copy()
    filled[:2, 0] = np.median(PIXELS[2:, 0])
    assert_same_model(zkdl.train(spec(), frame, Y, missing="fill"), zkdl.train(spec(), filled, Y))


def test_frames_of_numbers_still_serve_where_only_their_names_differ(tmp_path):
    frame = pd.DataFrame(X, columns=list("abcdef"))
    with pytest.warns(RuntimeWarning, match="taken in their order"):
        run = zkdl.train(spec(), frame, Y, test_data=(pd.DataFrame(X), Y))
    assert run.test_loss == zkdl.train(spec(), X, Y, test_data=(X, Y)).test_loss
    digest = zkdl.commit(X, Y, out=tmp_path)
    with pytest.warns(RuntimeWarning, match="other names"):
        proved = zkdl.prove(spec(steps=1), frame, Y, out=tmp_path / "out", committed=tmp_path)
    assert proved.statement.dataset_digest == digest


def test_findings_come_once_and_before_the_training(tmp_path):
    frame = pd.DataFrame(X[:, :5], columns=list("abcde")).assign(id=range(64), kind=Y)
    options = {"target": "kind", "standardize": True}
    for call in [
        lambda out: zkdl.train(spec(), frame, out=out, **options),
        lambda out: zkdl.prove(spec(steps=1), frame, out=out, **options),
        lambda out: zkdl.commit(frame, out=out, **options),
    ]:
        out = tmp_path / str(len(list(tmp_path.iterdir())))
        with warnings.catch_warnings(action="error"), pytest.raises(RuntimeWarning):
            call(out)
        assert not out.exists()
        with pytest.warns(RuntimeWarning) as given:
            call(out)
        assert [it.filename for it in given if 'ignore="id"' in str(it.message)] == [__file__]


def test_held_out_data_has_findings_and_clean_data_has_none():
    with warnings.catch_warnings(action="error"):
        zkdl.train(spec(), X[:40], Y[:40], test_data=(X[40:], Y[40:]))
    with pytest.warns(RuntimeWarning, match="^test_data.*never saw"):
        zkdl.train(spec(), TABLE, test_data=TABLE.assign(plan="gold"), **TABLE_OPTIONS)


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({}, ValueError, 'categorical="auto".*missing="fill".*ignore=\\["b", "plan", "note"\\]'),
        ({"target": None}, ValueError, "with `target`, or their file with `y`"),
        ({"standardise": True}, TypeError, "standardise.*standardize"),
        ({"standardize": "no"}, TypeError, "True or False"),
        ({"missing": "skip"}, ValueError, "missing must be"),
        ({"scale": 0}, ValueError, "scale must be"),
        ({"ignore": 1.5}, TypeError, "ignore takes"),
    ],
)
def test_advice_is_in_python_s_terms(options, error, message):
    with pytest.raises(error, match=message):
        zkdl.train(spec(), TABLE, **{"target": "kind"} | options)


def test_numpy_s_numbers_serve_as_python_s_do(tmp_path):
    tables = spec(np.int64(6), np.uint8(2), np.int32(5), shuffle=np.True_)
    tables["training"]["learning_rate"] = np.longdouble(0.1)
    one = np.int64(1)
    run = zkdl.prove(tables, X, Y, out=tmp_path, threads=one, format=one, overwrite=np.True_)
    assert_same_model(run, zkdl.train(spec(), X, Y, format=1))
    assert zkdl.verify(tmp_path, threads=one, budget=np.float32(2), seeded=np.True_).version == 1
    assert type(zkdl.Ray(threads_per_task=one, max_in_flight=one).max_in_flight) is int
