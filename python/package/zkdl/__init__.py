"""Zero-knowledge proofs that a neural network was trained exactly as declared."""

from . import _native
from ._api import prove, train
from ._commitments import Opened, commit
from ._commitments import open as open
from ._evaluate import Evaluated, evaluate
from ._files import save_spec, save_weights
from ._native import InvalidProof
from ._predict import Predictions, predict
from ._ray import Ray
from ._results import Proved, Trained
from ._statements import History, InferenceStatement, Statement
from ._torch import from_torch
from ._verify import verify

# Not `open`, which `from zkdl import *` would put in the place of Python's own.
__all__ = [
    "Evaluated",
    "History",
    "InferenceStatement",
    "InvalidProof",
    "Opened",
    "Predictions",
    "Proved",
    "Ray",
    "Statement",
    "Trained",
    "commit",
    "evaluate",
    "from_torch",
    "predict",
    "prove",
    "save_spec",
    "save_weights",
    "train",
    "verify",
]
__version__ = _native.VERSION
