"""Predictions from a finished run."""

import math
import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from . import _data, _inputs, _native, _statements
from ._data import DataArgument
from ._inputs import PathArgument
from ._progress import Bar
from ._statements import InferenceStatement


@dataclass(frozen=True, kw_only=True, eq=False)
class Predictions:
    """What a model says of some rows, in their order. Only a proof makes it public."""

    prediction: NDArray[Any] = field(repr=False)
    """Each row's class name, its class index if there are no names, or its target in the
    target's own units. Several targets keep the model's axes. An incomplete row has None, -1
    or NaN."""
    probabilities: NDArray[np.float64] | None = field(repr=False)
    """A row for each row, and a column for each of `classes`. With several targets it is shaped as
    `prediction`, and has the probability of each predicted class, or of class 1 for a target with
    one output. A regression has none."""
    classes: list[str] | None = field(repr=False)
    """What the data calls each class: its name, or else its number."""
    complete: NDArray[np.bool_] = field(repr=False)
    """False for a row with a missing value, if the run dropped such rows."""
    proof: Path | None = None
    """The proof file, if one was asked for."""
    statement: InferenceStatement | None = None
    """What it proves."""


def predict(
    run: PathArgument,
    x: DataArgument,
    *,
    out: PathArgument | None = None,
    proof: PathArgument | None = None,
    disclose_preprocessing: bool = False,
    overwrite: bool = False,
    device: Literal["cpu", "cuda", "auto"] = "cpu",
    threads: int | None = None,
    progress: bool | None = None,
) -> Predictions:
    """Predicts from raw rows, which are read as the run read its training data.

    Args:
        run: The `out` folder of `train` or `prove`.
        x: An array, a data frame, or the paths of data files. Labels in it are passed over.
        out: A CSV file to write too, as `zkdl predict` does.
        proof: A file for a proof that the model of `prove` gives these outputs. It holds them,
            and lets anyone test a guess of the rows.
        disclose_preprocessing: Lets it show the names and scales that the run took from its
            training set.
        overwrite: Allows `proof` to replace a proof of training or of evaluation.
        device: Where to prove.
        threads: The default is one for each core.
    """
    rows, threads = _data.examples("x", x), _inputs.count("threads", threads)
    if proof is None and (disclose_preprocessing or overwrite or device != "cpu"):
        raise TypeError("disclose_preprocessing, overwrite and device need `proof`")
    proving = _inputs.proving(_inputs.device(device), disclose_preprocessing, overwrite)
    with Bar(progress, work="predicting") as bar:
        wanted = None if proof is None else (proof, proving)
        fields = _native.predict(run, rows, out, wanted, threads, bar)
    claim = fields["statement"]
    classes, shape = fields["classes"], fields["shape"]
    table = np.frombuffer(fields["rows"], np.float64).reshape(fields["examples"], -1)
    answers, rest = np.hsplit(table, [math.prod(shape)])
    prediction: NDArray[Any] = answers.reshape(-1, *shape).copy()
    probabilities = None
    if classes:
        prediction = np.nan_to_num(prediction, nan=-1).astype(np.int64)
        probabilities = rest.reshape(-1, *(shape or [len(classes)])).copy()
    if fields["has_class_names"]:
        # Labels such as -1 and 1 come back as they were given.
        are_whole = all(re.fullmatch("0|-?[1-9][0-9]{0,18}", name) for name in classes)
        names = [int(name) if are_whole else name for name in classes]
        prediction = np.array([*names, None], dtype=object)[prediction]
    return Predictions(
        prediction=prediction,
        probabilities=probabilities,
        classes=classes or None,
        complete=~np.isnan(table[:, 0]),
        proof=None if proof is None else Path(proof),
        statement=None if claim is None else _statements.inference(_statements.parsed(claim)),
    )
