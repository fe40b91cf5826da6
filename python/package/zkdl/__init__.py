"""Zero-knowledge proofs that a neural network was trained exactly as declared."""

from . import _native
from ._api import prove, train, verify
from ._native import InvalidProof
from ._ray import Ray
from ._results import Proved, Statement, Trained
from ._torch import from_torch

__all__ = [
    "InvalidProof",
    "Proved",
    "Ray",
    "Statement",
    "Trained",
    "from_torch",
    "prove",
    "train",
    "verify",
]
__version__ = _native.VERSION
