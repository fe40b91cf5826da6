"""What proofs say. Each attribute has the name of a key in the command line's JSON."""

from __future__ import annotations

import dataclasses
import os
import tomllib
from dataclasses import dataclass, field
from json import loads
from typing import TYPE_CHECKING, Any, TypeVar

from ._inputs import PathArgument

if TYPE_CHECKING:
    from ._native import VerifiedFields


@dataclass(frozen=True, kw_only=True)
class _Verdict:
    """Only what `verify` returns has the first three. Comparisons pass over all four."""

    proved: list[str] = field(default_factory=list, compare=False, repr=False)
    """What is proved, in sentences."""
    not_proved: list[str] = field(default_factory=list, compare=False, repr=False)
    """What is not."""
    pins: dict[str, str] = field(default_factory=dict, compare=False, repr=False)
    """Whether each of the command's pins "matches", or was "not pinned"."""
    json: dict[str, Any] = field(default_factory=dict, compare=False, repr=False)
    """The whole JSON object, which also has the layers, the number formats and the sizes."""


@dataclass(frozen=True, kw_only=True)
class Statement(_Verdict):
    """What a proof says: running `spec` on the committed data set gives the committed model."""

    spec: dict[str, Any]
    """The spec's tables, with all defaults filled in."""
    examples: int
    """The number of examples in the data set."""
    features: int
    """The number of values in each example."""
    steps: int
    """The number of weight updates."""
    private_initial_weights: bool
    """Whether any initial weights are the prover's or an earlier model's, so may hold anything."""
    dataset_digest: str
    """Names the data set's commitment, in 64 hexadecimal digits."""
    model_digest: str
    """Names the commitment to the final weights, likewise."""
    version: int = 1
    """The version of the proof's format."""
    kind: str = "training"
    """The kind of statement."""
    seeded_parameters: int = 0
    """The number of parameters that start from the seed."""
    private_parameters: int = 0
    """The number of those that start from values which the prover chose."""
    binds_names_and_scales: bool = False
    """Whether both digests bind the names of columns and classes, and the scales."""
    base_parameters: int = 0
    """The number of parameters that start from a public base."""
    base_digest: str | None = None
    """The SHA-256 of that file."""
    earlier_parameters: int = 0
    """The number of parameters that start from an earlier model."""
    earlier_model_digest: str | None = None
    """The digest of that model."""


@dataclass(frozen=True, kw_only=True)
class InferenceStatement(_Verdict):
    """What a proof says: the committed model has this score on some examples, or these outputs."""

    version: int
    """The version of the proof's format."""
    kind: str
    """Either "evaluation" or "prediction"."""
    model_digest: str
    """Names the model, as the proof of its training does."""
    dataset_digest: str
    """Names the commitment to the examples."""
    public_data: bool
    """Whether whoever has the examples can check that they are the ones."""
    examples: int
    """The number of examples."""
    features: int
    """The number of values in each example."""
    binds_names_and_scales: bool
    """Whether both digests bind the names of columns and classes, and the scales."""
    correct: int | None = None
    """In a classifier's evaluation, the labels that it gets right."""
    labels: int | None = None
    """All that were scored. With one target that is never ignored, they are the examples."""
    mean_squared_error: float | None = None
    """A regression's score, to four digits. It is standardised if the targets were."""
    mean_squared_error_in_own_units: float | None = field(default=None, compare=False)
    """An upper bound in the data's units. Only `verify` gives it, and only with that data."""
    target_column: str | None = field(default=None, compare=False)
    """Likewise, the table's column that the labels were read from."""
    dropped_examples: int | None = field(default=None, compare=False)
    """Likewise, the examples that were left out for their missing values."""


@dataclass(frozen=True, kw_only=True)
class History(_Verdict):
    """What some proofs say together. Their digests link up."""

    kind: str
    """The `kind` that was pinned, or else "history"."""
    model_digest: str
    """Names the last model."""
    private_initial_weights: bool
    """Whether any weights came from outside the history, but for a seed's or a public base's."""
    story: list[str]
    """A sentence for each of `proofs`."""
    proofs: list[Statement | InferenceStatement] = field(repr=False)
    """In the order of the history. Each one's `json` names its `file`."""
    pinned_proofs: dict[str, list[int]] = field(compare=False, repr=False)
    """For each pin that was given, the places in `proofs` that it was held against."""


_Result = TypeVar("_Result", bound=_Verdict)


def parsed(text: str) -> dict[str, Any]:
    return dict(loads(text))


def training(json: dict[str, Any]) -> Statement:
    return _built(Statement, json, spec=tomllib.loads(json["spec"]))


def inference(json: dict[str, Any]) -> InferenceStatement:
    return _built(InferenceStatement, json)


def of_any_kind(json: dict[str, Any]) -> Statement | InferenceStatement:
    return training(json) if json["kind"] == "training" else inference(json)


def history(fields: VerifiedFields, paths: list[PathArgument], kind: str | None) -> History:
    json = parsed(fields["json"])
    alone = {"file": os.fspath(paths[0])} | json
    matching = {pin: [0] for pin, state in json["pins"].items() if state == "matches"}
    return _built(
        History,
        json,
        kind=kind or "history",
        private_initial_weights=fields["private_initial_weights"],
        story=fields["story"],
        proofs=[of_any_kind(proof) for proof in json.get("proofs", [alone])],
        pinned_proofs=json.get("pinned_proofs", matching),
    )


def _built(result: type[_Result], json: dict[str, Any], **others: Any) -> _Result:
    names = {it.name for it in dataclasses.fields(result)} & json.keys()
    return result(**{name: json[name] for name in names} | others, json=json)
