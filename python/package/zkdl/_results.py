"""What training, proving and verifying return."""

from __future__ import annotations

import tomllib
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from ._findings import Findings

if TYPE_CHECKING:
    import torch

    from ._native import ProvedFields, Spec, StatementFields, TrainedFields


@dataclass(frozen=True, kw_only=True)
class Statement:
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
    """Whether the prover chose the initial weights, which may then hold anything."""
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


@dataclass(frozen=True, kw_only=True, eq=False)
class Trained:
    """A trained model. All of it is private."""

    weights: dict[str, NDArray[np.float32]] = field(repr=False)
    """The final weights, by their layer's `name` or else its position: `fc1.weight`, `2.bias`."""
    losses: NDArray[np.float64] = field(repr=False)
    """The loss of each step's batch, before that step's update."""
    test_loss: float | None
    """The mean loss on `test_data`, if that was given."""
    test_accuracy: float | None
    """The share of `test_data` that is classified correctly. A regression has none."""

    _spec: dict[str, Any] = field(repr=False, default_factory=dict)

    def state_dict(self, like: torch.nn.Module | None = None) -> dict[str, torch.Tensor]:
        """The weights as PyTorch's tensors.

        With `like`, they take that module's names and types, and its entries that a spec lacks are
        added, so that `like.load_state_dict` takes them.
        """
        from ._torch import state

        passes = state.batch_norm_passes(self._spec)
        batches = {name: count * len(self.losses) for name, count in passes.items()}
        return state.state_dict(self.weights, like, batches)


@dataclass(frozen=True, kw_only=True, eq=False)
class Proved(Trained):
    """A trained model, which is private, and its proof, which anyone may have."""

    proof: Path
    """The proof file."""
    statement: Statement
    """What it proves."""


def statement(fields: StatementFields) -> Statement:
    values: dict[str, Any] = {**fields, "spec": tomllib.loads(fields["spec"])}
    return Statement(**values)


def trained(fields: TrainedFields, spec: Spec, findings: Findings) -> Trained:
    return Trained(_spec=tomllib.loads(str(spec)), **_model(fields, findings))


def proved(fields: ProvedFields, findings: Findings) -> Proved:
    claim = statement(fields["statement"])
    return Proved(
        proof=fields["proof"],
        statement=claim,
        _spec=claim.spec,
        **_model(fields["trained"], findings),
    )


def _model(fields: TrainedFields, findings: Findings) -> dict[str, Any]:
    findings.warn(fields["warnings"])
    return {
        "weights": {
            name: np.frombuffer(values, np.float32).reshape(shape).copy()
            for name, shape, values in fields["weights"]
        },
        "losses": np.array(fields["losses"]),
        "test_loss": fields["test_loss"],
        "test_accuracy": fields["test_accuracy"],
    }
