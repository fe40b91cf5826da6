"""Committing to a data set, and checking a disclosed model or data set against its commitment."""

from dataclasses import dataclass
from pathlib import Path
from typing import Literal, Unpack

from . import _data, _inputs, _native
from ._data import DataArgument, DataOptions
from ._findings import Findings
from ._inputs import PathArgument, WeightsArgument
from ._progress import Bar

_PROOF, _COMMITMENT = "proof.zkdl", "dataset.commitment"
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
    device: Literal["cpu", "cuda"] = "cpu",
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
    return _native.commit(data, out, version, device, threads, Bar(False, findings))


def open(
    path: PathArgument,
    x: DataArgument | None = None,
    y: DataArgument | None = None,
    *,
    model: WeightsArgument | None = None,
    opening: PathArgument | None = None,
    threads: int | None = None,
    **options: Unpack[DataOptions],
) -> Opened:
    """Checks that a disclosed data set or model is the committed one. It verifies no proof.

    Args:
        path: A proof, a `dataset.commitment`, or the folder that holds it.
        x: The disclosed examples, with `y` and `options` as their owner gave them.
        model: The disclosed model, as a state dict or the path of a safetensors file.
        opening: The owner's `dataset.opening` or `model.opening`. The default is the folder's own.
        threads: The default is one for each core.

    Raises:
        InvalidProof: It is not the committed one, or a file is malformed.
    """
    path, threads, bar = Path(path), _inputs.count("threads", threads), Bar(shown=False)
    weights, is_commitment = _inputs.weights(model, "model"), _is_commitment(path)
    if x is not None and weights is None:
        secret, data = _opening(path, opening, "dataset"), _data.source(x, y, options).load()
        fields = _native.open_dataset(path, is_commitment, secret, data, threads, bar)
        unbound = () if fields["binds_names_and_scales"] else _UNBOUND_IN_VERSION_1
        if unbound:
            bar.warn(
                "column names, class names and scales were not checked: a commitment of format "
                "version 1 binds only the numbers that training saw"
            )
        return Opened(opened="dataset", digest=fields["digest"], not_checked=unbound)
    if weights is None or x is not None or y is not None or options:
        raise TypeError("give either a data set, as x with its y and options, or a model")
    if is_commitment:
        raise ValueError(f"{path} commits only to a data set; check a model against a proof")
    digest = _native.open_model(path, _opening(path, opening, "model"), weights, threads, bar)
    return Opened(opened="model", digest=digest)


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
    with opening.open("rb") as file:
        # A device, which could go on for ever, has no size.
        return file.read(opening.stat().st_size)
