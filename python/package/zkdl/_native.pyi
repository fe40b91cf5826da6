from os import PathLike
from pathlib import Path
from typing import Any, TypeAlias, TypedDict, final, type_check_only

from numpy.typing import NDArray

from ._data import Input
from ._progress import Bar

_Path: TypeAlias = str | PathLike[str]

VERSION: str

class InvalidProof(Exception): ...

@type_check_only
class Options(TypedDict):
    threads: int | None
    committed: _Path | None
    format: int | None
    overwrite: bool

@type_check_only
class TrainedFields(TypedDict):
    weights: list[tuple[str, list[int], bytes]]
    losses: list[float]
    warnings: list[str]
    test_loss: float | None
    test_accuracy: float | None

@type_check_only
class StatementFields(TypedDict):
    spec: str
    examples: int
    features: int
    steps: int
    private_initial_weights: bool
    dataset_digest: str
    model_digest: str
    version: int
    kind: str
    seeded_parameters: int
    private_parameters: int
    binds_names_and_scales: bool

@type_check_only
class ProvedFields(TypedDict):
    proof: Path
    statement: StatementFields
    trained: TrainedFields

@type_check_only
class PredictedFields(TypedDict):
    classes: list[str]
    has_class_names: bool
    shape: list[int]
    rows: bytes
    examples: int

@type_check_only
class OpenedFields(TypedDict):
    digest: str
    binds_names_and_scales: bool

@final
class Spec:
    @staticmethod
    def load(path: _Path) -> Spec: ...
    @staticmethod
    def from_json(json: str) -> Spec: ...

@final
class Dataset:
    def __new__(cls, x: Input, y: Input | None, options: dict[str, Any]) -> Dataset: ...
    def held_out(self, x: Input, y: Input | None) -> Dataset: ...
    def review(self, spec: Spec | None) -> list[str]: ...

@final
class Run:
    def __new__(
        cls,
        spec: Spec,
        data: Dataset,
        test_data: Dataset | None,
        init: dict[str, NDArray[Any]] | _Path | None,
        device: str,
        options: Options,
    ) -> Run: ...
    def train(self, out: _Path | None, bar: Bar) -> TrainedFields: ...
    def prove(self, out: _Path, bar: Bar) -> ProvedFields: ...

@final
class Shards:
    def __new__(cls, run: Run, out: _Path, bar: Bar) -> Shards: ...
    def chunks(self) -> int: ...
    def task_memory(self) -> int: ...
    def pending(self) -> list[int]: ...
    def unverified(self) -> list[int]: ...
    def is_training(self) -> bool: ...
    def next_task(self, seconds: float) -> tuple[int, bytes] | None: ...
    def task(self, index: int) -> bytes: ...
    def accept(self, result: bytes) -> None: ...
    def verifying_task(self, indices: list[int]) -> bytes: ...
    def accept_verdicts(self, result: bytes) -> list[int]: ...
    def assemble(self, bar: Bar) -> ProvedFields: ...
    def close(self) -> None: ...

def prove_task(task: bytes, data: Dataset, device: str, threads: int, bar: Bar) -> bytes: ...
def verify_task(task: bytes, threads: int, bar: Bar) -> bytes: ...
def verify(
    path: _Path, spec: Spec | None, budget: float, threads: int | None, bar: Bar
) -> StatementFields: ...
def predict(
    run: _Path, x: Input, out: _Path | None, threads: int | None, bar: Bar
) -> PredictedFields: ...
def commit(
    data: Dataset, out: _Path, format: int | None, device: str, threads: int | None, bar: Bar
) -> str: ...
def open_dataset(
    path: _Path, is_commitment: bool, opening: bytes, data: Dataset, threads: int | None, bar: Bar
) -> OpenedFields: ...
def open_model(
    path: _Path,
    opening: bytes,
    model: dict[str, NDArray[Any]] | _Path,
    threads: int | None,
    bar: Bar,
) -> str: ...
