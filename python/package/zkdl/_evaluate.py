"""Proving a finished run's score."""

from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from . import _data, _inputs, _native, _statements
from ._data import DataArgument
from ._findings import Findings
from ._inputs import PathArgument
from ._progress import Bar
from ._statements import InferenceStatement


@dataclass(frozen=True, kw_only=True)
class Evaluated:
    """A proved score. Anyone may have all of it."""

    proof: Path
    """The proof file."""
    statement: InferenceStatement
    """What it proves: `correct` of `labels`, or `mean_squared_error`."""


def evaluate(
    run: PathArgument,
    x: DataArgument,
    y: DataArgument | None = None,
    *,
    out: PathArgument,
    public: bool = False,
    disclose_preprocessing: bool = False,
    overwrite: bool = False,
    device: Literal["cpu", "cuda", "auto"] = "cpu",
    threads: int | None = None,
    progress: bool | None = None,
) -> Evaluated:
    """Proves a model's exact score. An interrupted evaluation carries on when it is called again.

    Args:
        run: The `out` folder of `prove`.
        x: The examples, with `y` as for `prove`. They are read as the run read its own.
        out: A folder of its own for the proof, and for the opening of private data.
        public: The verifier will have the data too. Otherwise the proof hides it.
        disclose_preprocessing: Lets a proof about public data show the names and scales that the
            run took from its training set.
        overwrite: Allows replacing a finished evaluation, or an unfinished one of something else.
    """
    threads, findings = _inputs.count("threads", threads), Findings()
    source = _data.source(x, y, {})
    proving = _inputs.proving(_inputs.device(device), disclose_preprocessing, overwrite)
    with Bar(progress, findings, work="scoring") as bar:
        model = _native.Model(run, threads, bar)
        data = model.read(source.x, source.y)
        findings.warn(data.review(None))
        proof, claim = model.evaluate(data, out, _inputs.plain(public), proving, threads, bar)
    return Evaluated(proof=proof, statement=_statements.inference(_statements.parsed(claim)))
