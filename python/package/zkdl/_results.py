"""What training and proving return."""

from __future__ import annotations

import tomllib
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from . import _statements
from ._findings import Findings
from ._statements import Statement

if TYPE_CHECKING:
    import torch

    from ._native import ProvedFields, Spec, TrainedFields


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


def trained(fields: TrainedFields, spec: Spec, findings: Findings) -> Trained:
    return Trained(_spec=tomllib.loads(str(spec)), **_model(fields, findings))


def proved(fields: ProvedFields, findings: Findings) -> Proved:
    claim = _statements.training(_statements.parsed(fields["statement"]))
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
