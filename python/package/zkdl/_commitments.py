"""Committing to a data set, and checking a disclosed model or data set against its commitment."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal, Unpack

from . import _data, _inputs, _native, _statements
from ._data import DataArgument, DataOptions, Reading, Source
from ._findings import Findings
from ._inputs import PathArgument, WeightsArgument
from ._progress import Bar

_PROOF, _COMMITMENT = "proof.zkdl", "dataset.commitment"
_PREPROCESSING = "preprocessing.json"
_COMMITMENT_MAGIC = b"ZKDLDATA"
_UNBOUND_IN_VERSION_1 = ("column names", "class names", "scales")


@dataclass(frozen=True, kw_only=True)
class Opened:
    """A disclosed model or data set is the committed one. No proof has been verified."""

    opened: Literal["model", "dataset"]
    """What was checked."""
    digest: str
    """Its digest, to pass to `verify` as `model_digest` or `dataset_digest`."""
    not_checked: tuple[str, ...] = ()
    """What a data set's commitment does not bind."""


def commit(
    x: DataArgument,
    y: DataArgument | None = None,
    *,
    out: PathArgument,
    format: Literal[1, 2] | None = None,
    device: Literal["cpu", "cuda", "auto"] = "cpu",
    threads: int | None = None,
    **options: Unpack[DataOptions],
) -> str:
    """Commits to a data set ahead of training, and returns the digest to publish.

    It takes its arguments as `prove` does. Give that `out` as `committed`, with the same data and
    options. A commitment is never replaced.
    """
    threads, findings = _inputs.count("threads", threads), Findings()
    version, data = _inputs.count("format", format), _data.source(x, y, options).load()
    findings.warn(data.review(None))
    return _native.commit(data, out, version, _inputs.device(device), threads, Bar(False, findings))


def open(
    path: PathArgument,
    x: DataArgument | None = None,
    y: DataArgument | None = None,
    *,
    model: WeightsArgument | None = None,
    opening: PathArgument | None = None,
    preprocessing: PathArgument | None = None,
    threads: int | None = None,
    **options: Unpack[DataOptions],
) -> Opened:
    """Checks that a disclosed data set or model is the committed one. It verifies no proof.

    Args:
        path: A proof of training or evaluation, a `dataset.commitment`, or its folder.
        x: The disclosed examples, with `y` and `options` as their owner gave them.
        model: The disclosed model, as a state dict or the path of a safetensors file.
        opening: The owner's `dataset.opening` or `model.opening`. The default is the folder's own.
        preprocessing: The `preprocessing.json` of an evaluation, or of a run with `from_run`.
            The default is the one beside the proof.
        threads: The default is one for each core.

    Raises:
        InvalidProof: It is not the committed one, or a file is malformed.
    """
    path, threads, bar = Path(path), _inputs.count("threads", threads), Bar(shown=False)
    weights, is_commitment = _inputs.weights(model, "model"), _is_commitment(path)
    if (x is None) == (weights is None) or (x is None and (y is not None or options)):
        raise TypeError("give either a data set, as x with its y and options, or a model")
    claim = {} if is_commitment else _statements.parsed(_native.claim(path, threads, bar))
    kind = claim.get("kind", "commitment")
    if x is not None:
        if claim.get("public_data"):
            raise ValueError(
                f"{path} is about public data, which has no opening; "
                f'pass that to verify, with kind="{kind}"'
            )
        if kind == "evaluation" and options:
            raise TypeError("an evaluation's data is read as its run's was, so it takes no options")
        secret, source = _opening(path, opening, "dataset"), _data.source(x, y, options)
        data = _disclosed(source, claim, path, preprocessing)
        fields = _native.open_dataset(path, kind, secret, data, threads, bar)
        unbound = () if fields["binds_names_and_scales"] else _UNBOUND_IN_VERSION_1
        if unbound:
            bar.warn(
                "column names, class names and scales were not checked: a commitment of format "
                "version 1 binds only the numbers that training saw"
            )
        return Opened(opened="dataset", digest=fields["digest"], not_checked=unbound)
    if is_commitment:
        raise ValueError(f"{path} commits only to a data set; check a model against a proof")
    if kind != "training":
        raise ValueError(
            f"{path} is a proof of {kind}; open the model against the proof of its training, "
            f"whose model digest must be {claim['model_digest']}"
        )
    assert weights is not None
    digest = _native.open_model(path, _opening(path, opening, "model"), weights, threads, bar)
    return Opened(opened="model", digest=digest)


def _disclosed(
    source: Source, claim: dict[str, Any], path: Path, given: PathArgument | None
) -> _native.Dataset:
    """An evaluation or a continued run has another run's scales, which no option gives."""
    is_evaluation = claim.get("kind") == "evaluation"
    beside = (path if path.is_dir() else path.parent) / _PREPROCESSING
    if given is None and (is_evaluation or claim.get("earlier_model_digest")) and beside.exists():
        given = beside
    contents = None if given is None else _contents(Path(given))
    if is_evaluation:
        return _native.Dataset.like(source.x, source.y, Reading(contents, claim["features"], None))
    if contents is None:
        return source.load()
    if not claim:
        raise ValueError(f"{path} is a commitment, whose data only the options describe")
    reading = Reading(contents, claim["features"], claim["byte_features"])
    return source.following(reading, claim["spec"]).load()


def _is_commitment(path: Path) -> bool:
    """A file is known by its contents. Of a folder that holds both, the proof counts."""
    if path.is_dir():
        return (path / _COMMITMENT).exists() and not (path / _PROOF).exists()
    with path.open("rb") as file:
        return file.read(len(_COMMITMENT_MAGIC)) == _COMMITMENT_MAGIC


def _opening(path: Path, given: PathArgument | None, kind: str) -> bytes:
    name = f"private/{kind}.opening"
    opening = path / name if given is None else Path(given)
    if given is None and not opening.exists():
        raise ValueError(f"{path} is not a folder with {name}; give the owner's file as `opening`")
    return _contents(opening)


def _contents(path: Path) -> bytes:
    with path.open("rb") as file:
        # A device, which could go on for ever, has no size.
        return file.read(path.stat().st_size)
