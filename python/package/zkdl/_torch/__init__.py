"""From a PyTorch module to a spec and initial weights. PyTorch is imported only when it is used."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from numpy.typing import NDArray

from .. import _inputs
from .._inputs import PathArgument

if TYPE_CHECKING:
    import torch


def from_torch(
    model: torch.nn.Module,
    input_shape: Sequence[int] | torch.Tensor | NDArray[Any],
    *,
    base: PathArgument | None = None,
    steps_per_chunk: int | None = None,
    precision: Mapping[str, int] | None = None,
    **training: Any,
) -> tuple[dict[str, Any], dict[str, NDArray[Any]]]:
    """Returns a spec for `model`, and a copy of its weights to pass as `init`.

    Args:
        model: A module that takes one tensor, and returns one or an object with `logits`. It is
            read in the mode that it is in, and is not changed.
        input_shape: The shape of one example, or a batch of examples. There uint8 stands for
            pixels that reach the module divided by 255, and other integers for token indices.
        base: The public safetensors file that the module was loaded from, or its folder. The spec
            then names the tensors that it holds, and `prove` and `verify` take the same file.
        steps_per_chunk: The steps that are proved together.
        precision: The spec's `[precision]` table.
        training: The spec's `[training]` table: `loss`, `batch_size`, `steps` or `epochs`, and
            any of its other keys. `optimizer` may be a `torch.optim` object, which then gives
            `learning_rate` and its other settings, and `loss` may be a module.

    Raises:
        ValueError: It names every operation, option and hook that cannot be proved.
    """
    from . import importer

    spec, tensors = importer.read(model, input_shape, base, training)
    if precision is not None:
        spec["precision"] = dict(precision)
    if steps_per_chunk is not None:
        spec["proof"] = {"steps_per_chunk": steps_per_chunk}
    _inputs.spec(spec)
    return spec, {name: _inputs.tensor(name, it).copy() for name, it in tensors.items()}
