"""Bases, continued runs, proved scores and predictions, and the history that they make."""

import hashlib
from types import SimpleNamespace

import numpy as np
import pytest
from common import TABLE, TABLE_OPTIONS, X, Y, assert_same_model, spec

import zkdl

SPEC = spec(steps=2, loss="cross_entropy")
# The batch does not divide these.
TEST_X, TEST_Y = X[:11], Y[:11]


@pytest.fixture(scope="module")
def story(tmp_path_factory):
    """A base for the first layer, a run from it, a run from that, and its public score."""
    home = tmp_path_factory.mktemp("story")
    published = {"0.weight": X[:5] / 3, "0.bias": X[5, :5] / 3}
    zkdl.save_weights(published, base := home / "base.safetensors")
    first = zkdl.prove(SPEC, X[16:], Y[16:], base=base, out=home / "first")
    second = zkdl.prove(SPEC, X[32:], Y[32:], from_run=home / "first", out=home / "second")
    scored = zkdl.evaluate(home / "second", TEST_X, TEST_Y, out=home / "score", public=True)
    return SimpleNamespace(**locals())


@pytest.fixture(scope="module")
def of_a_table(tmp_path_factory):
    out = tmp_path_factory.mktemp("table")
    zkdl.prove(SPEC, TABLE, out=out, **TABLE_OPTIONS)
    return out


# The base has only the first layer.
pytestmark = pytest.mark.filterwarnings("ignore:these tensors start from the seed")


def test_a_run_from_a_base_verifies_with_that_file_alone(story, tmp_path):
    statement = zkdl.verify(story.first.proof, base=story.base, seeded=True)
    assert statement == story.first.statement
    assert (statement.base_parameters, statement.seeded_parameters) == (35, 18)
    assert statement.base_digest == hashlib.sha256(story.base.read_bytes()).hexdigest()
    assert statement.pins["base"] == "matches"
    assert_same_model(zkdl.train(SPEC, X[16:], Y[16:], base=story.base), story.first)

    with pytest.raises(ValueError, match=r"pass `base`$"):
        zkdl.verify(story.first.proof)
    changed = story.published | {"0.bias": story.published["0.bias"] + np.eye(5)[0] / 1000}
    zkdl.save_weights(changed, tmp_path / "other")
    with pytest.raises(zkdl.InvalidProof, match="base"):
        zkdl.verify(story.first.proof, base=tmp_path / "other")


def test_a_run_continues_from_the_earlier_model(story):
    earlier = story.first.statement.model_digest
    assert zkdl.verify(story.second.proof, from_model=earlier).earlier_parameters == 53
    with pytest.raises(zkdl.InvalidProof, match="earlier model"):
        zkdl.verify(story.second.proof, from_model=story.second.statement.model_digest)
    from_its_export = zkdl.train(SPEC, X[32:], Y[32:], init=story.first.weights)
    for name, values in story.second.weights.items():
        np.testing.assert_allclose(values, from_its_export.weights[name], atol=1e-5)
    with pytest.raises(ValueError, match="folder of from_run"):
        zkdl.train(SPEC, X, Y, from_run=story.home / "first", out=story.home / "first")
    with pytest.raises(TypeError, match="needs from_run"):
        zkdl.train(SPEC, X, Y, refit=True)


def test_a_public_score_is_numpy_s_count_and_needs_its_data(story):
    weights, proof = story.second.weights, story.scored.proof
    hidden = np.maximum(TEST_X @ weights["0.weight"].T + weights["0.bias"], 0)
    guesses = (hidden @ weights["2.weight"].T + weights["2.bias"]).argmax(1)
    statement = zkdl.verify(proof, TEST_X, TEST_Y, kind="evaluation")
    assert statement == story.scored.statement
    assert (statement.correct, statement.examples) == ((guesses == TEST_Y).sum(), 11)
    assert zkdl.verify(proof, kind="evaluation", dataset=statement.dataset_digest) == statement

    with pytest.raises(ValueError, match="says nothing without it; pass `x`"):
        zkdl.verify(proof, kind="evaluation")
    with pytest.raises(zkdl.InvalidProof, match="other examples"):
        zkdl.verify(proof, TEST_X, (TEST_Y + 1) % 3, kind="evaluation")
    with pytest.raises(zkdl.InvalidProof, match="model"):
        zkdl.verify(
            proof, TEST_X, TEST_Y, kind="evaluation", model=story.first.statement.model_digest
        )
    with pytest.raises(ValueError, match="has no opening"):
        zkdl.open(proof, TEST_X, TEST_Y)


def test_one_kind_never_passes_for_another(story):
    for path in (story.scored.proof, [story.scored.proof]):
        with pytest.raises(zkdl.InvalidProof, match='with kind="evaluation"'):
            zkdl.verify(path, TEST_X, TEST_Y)
    with pytest.raises(zkdl.InvalidProof, match="not of evaluation"):
        zkdl.verify(story.second.proof, kind="evaluation")
    with pytest.raises(ValueError, match="kind must be"):
        zkdl.verify(story.second.proof, kind="score")


def test_proofs_in_any_order_make_a_history_only_if_they_link_up(story):
    links = [story.first, story.second, story.scored]
    proofs = [link.proof for link in links]
    history = zkdl.verify(proofs[::-1], TEST_X, TEST_Y, base=story.base, seeded=True)
    assert history.proofs == [link.statement for link in links]
    assert (history.kind, history.private_initial_weights) == ("history", False)
    assert history.model_digest == story.second.statement.model_digest
    assert (len(history.story), history.pinned_proofs["data"]) == (3, [2])

    digests = [link.statement.dataset_digest for link in links]
    pins = {"base": story.base, "test_datasets": digests[2], "seeded": True}
    pinned = zkdl.verify(proofs, spec=[SPEC, SPEC], dataset=digests[:2], **pins).pinned_proofs
    assert (pinned["spec"], pinned["test-dataset"]) == ([0, 1], [2])
    with pytest.raises(zkdl.InvalidProof, match="give `dataset` once for each"):
        zkdl.verify(proofs, dataset=digests[1], **pins)
    with pytest.raises(zkdl.InvalidProof, match="pin it with `from_model`"):
        zkdl.verify(proofs[1], seeded=True)

    alone = zkdl.verify(proofs[1:2])
    assert (alone.proofs, alone.private_initial_weights) == ([story.second.statement], True)
    with pytest.raises(zkdl.InvalidProof, match="about the model"):
        zkdl.verify(proofs[::2], TEST_X, TEST_Y, base=story.base)
    with pytest.raises(ValueError, match="at least one"):
        zkdl.verify(proofs[1], dataset=[])


def test_a_private_score_is_opened_with_raw_rows(of_a_table, tmp_path):
    rows = TABLE[:11]
    scored = zkdl.evaluate(of_a_table, rows, out=tmp_path)
    assert zkdl.verify(tmp_path, kind="evaluation") == scored.statement
    right = zkdl.predict(of_a_table, rows).prediction == rows["kind"]
    assert (scored.statement.correct, scored.statement.public_data) == (right.sum(), False)
    assert zkdl.open(tmp_path, rows).digest == scored.statement.dataset_digest
    with pytest.raises(zkdl.InvalidProof, match="not the committed"):
        zkdl.open(tmp_path, TABLE[1:12])
    with pytest.raises(ValueError, match="proof of its training"):
        zkdl.open(tmp_path, model=of_a_table / "model.safetensors")
    with pytest.raises(RuntimeError, match="overwrite=True"):
        zkdl.evaluate(of_a_table, rows, out=tmp_path)
    with pytest.raises(ValueError, match="disclose_preprocessing=True"):
        zkdl.evaluate(of_a_table, rows, out=tmp_path, public=True, overwrite=True)


def test_a_public_table_s_verdict_says_how_it_was_read(of_a_table, tmp_path):
    TABLE[:11].to_csv(path := tmp_path / "test.csv", index=False)
    zkdl.evaluate(of_a_table, path, out=tmp_path, public=True, disclose_preprocessing=True)
    statement = zkdl.verify(tmp_path, path, kind="evaluation", target="kind")
    assert (statement.target_column, statement.dropped_examples) == ("kind", 0)
    assert zkdl.verify(tmp_path, TABLE[:11], kind="evaluation") == statement
    with pytest.raises(TypeError, match="need files"):
        zkdl.verify(tmp_path, TABLE[:11], kind="evaluation", target="kind")


def test_a_continued_run_keeps_the_earlier_scales(of_a_table, tmp_path):
    def scales(run):
        return (run / "preprocessing.json").read_text()

    rows = TABLE[:32]
    run = zkdl.prove(SPEC, rows, from_run=of_a_table, out=tmp_path)
    assert scales(tmp_path) == scales(of_a_table)
    assert zkdl.open(tmp_path, rows).digest == run.statement.dataset_digest
    zkdl.train(SPEC, rows, from_run=of_a_table, refit=True, out=tmp_path / "own", **TABLE_OPTIONS)
    assert scales(tmp_path / "own") != scales(of_a_table)
    with pytest.warns(RuntimeWarning, match="this data's own"):
        zkdl.train(SPEC, rows.rename(columns={"a": "z"}), from_run=of_a_table, **TABLE_OPTIONS)


def test_proved_predictions_are_tied_to_their_rows_and_their_file(story, tmp_path):
    run, proof, out = story.home / "second", tmp_path / "proof", tmp_path / "predictions.csv"
    found = zkdl.predict(run, TEST_X, proof=proof, out=out)
    np.testing.assert_equal(found.probabilities, zkdl.predict(run, TEST_X).probabilities)
    assert zkdl.verify(found.proof, TEST_X, kind="prediction", predictions=out) == found.statement

    with pytest.raises(zkdl.InvalidProof, match="other examples"):
        zkdl.verify(proof, X[1:12], kind="prediction")
    zkdl.predict(story.home / "first", TEST_X, out=out)
    with pytest.raises(zkdl.InvalidProof, match="file of predictions"):
        zkdl.verify(proof, TEST_X, kind="prediction", predictions=out)
    with pytest.raises(ValueError, match="is a proof of evaluation"):
        zkdl.predict(run, TEST_X, proof=story.scored.proof)
