"""Verifying a proof, or the proofs of one model's history."""

from collections.abc import Iterable
from os import PathLike
from typing import Any, Literal, TypeAlias, TypedDict, Unpack, overload

from . import _data, _inputs, _native, _statements
from ._data import DataArgument
from ._inputs import PathArgument, SpecArgument
from ._progress import Bar
from ._statements import History, InferenceStatement, Statement

Kind: TypeAlias = Literal["training", "evaluation", "prediction"]
Several: TypeAlias = list[Any] | tuple[Any, ...]


class _Keywords(TypedDict, total=False):
    base: PathArgument | Several | None
    spec: SpecArgument | Several | None
    dataset: str | Several | None
    test_datasets: str | Several | None
    model: str | None
    from_model: str | None
    seeded: bool
    predictions: PathArgument | None
    target: str | int | None
    ignore: str | int | Iterable[str | int] | None
    dataset_digest: str | None
    model_digest: str | None
    budget: float
    threads: int | None
    progress: bool | None


@overload
def verify(
    path: PathArgument, *, kind: Literal["training"] | None = None, **keywords: Unpack[_Keywords]
) -> Statement: ...
@overload
def verify(
    path: PathArgument,
    x: DataArgument | None = None,
    y: DataArgument | None = None,
    *,
    kind: Literal["evaluation", "prediction"],
    **keywords: Unpack[_Keywords],
) -> InferenceStatement: ...
@overload
def verify(
    path: Several,
    x: DataArgument | None = None,
    y: DataArgument | None = None,
    *,
    kind: Kind | None = None,
    **keywords: Unpack[_Keywords],
) -> History: ...
def verify(
    path: PathArgument | Several,
    x: DataArgument | None = None,
    y: DataArgument | None = None,
    *,
    kind: Kind | None = None,
    base: PathArgument | Several | None = None,
    spec: SpecArgument | Several | None = None,
    dataset: str | Several | None = None,
    test_datasets: str | Several | None = None,
    model: str | None = None,
    from_model: str | None = None,
    seeded: bool = False,
    predictions: PathArgument | None = None,
    target: str | int | None = None,
    ignore: str | int | Iterable[str | int] | None = None,
    dataset_digest: str | None = None,
    model_digest: str | None = None,
    budget: float = 1.0,
    threads: int | None = None,
    progress: bool | None = None,
) -> Statement | InferenceStatement | History:
    """Verifies a proof, or a list of them that make one history, and returns what is proved.

    A valid proof may be about any spec, data set and model, so pass those that you expect.

    Args:
        path: A proof file or its folder, or a list of them in any order.
        x: The public examples of every evaluation, with `y`, or else the rows of every prediction.
        kind: That of every proof. Without it, the proof or one in the list must be of training.
        base: The public safetensors file that a training starts from, or a list of them.
        spec: That of the last training, or a list of those of the last ones, in their order.
        dataset: Likewise, the digests of their data. With another `kind`, it is as `test_datasets`.
        test_datasets: The digests of the data of all a history's evaluations and predictions.
        model: The digest of the last model.
        from_model: The digest of a model that a training starts from.
        seeded: All initial weights must come from the seed, a base, a training in the list or
            `from_model`. Then `spec` and `dataset` are for every training, or for none.
        predictions: A CSV file that must hold the outputs of every prediction.
        target: For files as `x`, the column of labels, with the columns to `ignore`.
        dataset_digest: Another name for `dataset`, as `model_digest` is for `model`.
        budget: Each proof may take this many times the default time and memory.

    Raises:
        InvalidProof: A proof is false or malformed, or is not about what you expect.
        ValueError: There is no verdict, as a base or an evaluation's public data was not given.
    """
    threads, budget = _inputs.count("threads", threads), _inputs.positive("budget", budget)
    paths, options = _paths("path", path), _data.options({"target": target, "ignore": ignore})
    if not paths:
        raise TypeError("path must be a proof, its folder, or a list of them")
    if x is None and y is not None:
        raise TypeError("y needs its examples, as x")
    given = None if x is None else _data.source(x, y, {})
    if any(options.values()) and not (given and isinstance(given.x, _data.Files)):
        raise TypeError("target and ignore need files as x; of an array or a frame, select them")
    datasets = _listed("dataset", _either("dataset", dataset, dataset_digest))
    model = _either("model", model, model_digest)
    expected: _native.Expected = {
        "kind": kind,
        "specs": [_inputs.spec(it) for it in _listed("spec", spec)],
        "datasets": [_digest("dataset", it) for it in datasets],
        "test_datasets": [
            _digest("test_datasets", it) for it in _listed("test_datasets", test_datasets)
        ],
        "model": None if model is None else _digest("model", model),
        "seeded": bool(seeded),
        "from_model": None if from_model is None else _digest("from_model", from_model),
        "bases": _paths("base", base),
        "x": given.x if given else None,
        "y": given.y if given else None,
        "options": options,
        "predictions": predictions,
    }
    with Bar(progress) as bar:
        fields = _native.verify(paths, expected, budget, threads, bar)
    if isinstance(path, list | tuple):
        return _statements.history(fields, paths, kind)
    return _statements.of_any_kind(_statements.parsed(fields["json"]))


def _listed(name: str, value: Any) -> list[Any]:
    if not isinstance(value, list | tuple):
        return [] if value is None else [value]
    # It would pin nothing, and so pass every proof.
    if not value:
        raise ValueError(f"{name} is an empty list; give at least one")
    return list(value)


def _paths(name: str, value: Any) -> list[PathArgument]:
    paths = _listed(name, value)
    for path in paths:
        if not isinstance(path, str | PathLike):
            raise TypeError(f"{name} takes a path or a list of paths, not a {type(path).__name__}")
    return paths


def _either(name: str, value: Any, other: Any) -> Any:
    if value is not None and other is not None:
        raise TypeError(f"{name} and {name}_digest are one argument; give one of them")
    return other if value is None else value


def _digest(name: str, value: object) -> str:
    if not isinstance(value, str):
        raise TypeError(f"{name} takes a digest in hexadecimal, not a {type(value).__name__}")
    return value.lower()
