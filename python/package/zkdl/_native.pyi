from os import PathLike
from pathlib import Path
from typing import Any, TypeAlias, TypedDict, final, type_check_only

from numpy.typing import NDArray

from ._progress import Bar

_Path: TypeAlias = str | PathLike[str]

VERSION: str

class InvalidProof(Exception): ...

@type_check_only
class Options(TypedDict):
    threads: int | None
    committed: _Path | None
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

@type_check_only
class ProvedFields(TypedDict):
    proof: Path
    statement: StatementFields
    trained: TrainedFields

@final
class Spec:
    @staticmethod
    def load(path: _Path) -> Spec: ...
    @staticmethod
    def from_json(json: str) -> Spec: ...

@final
class Dataset:
    def __new__(cls, x: NDArray[Any], y: NDArray[Any]) -> Dataset: ...
    def held_out(self, spec: Spec, x: NDArray[Any], y: NDArray[Any]) -> Dataset: ...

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
    def prepare(self, out: _Path, bar: Bar) -> Shards: ...

@final
class Shards:
    def chunks(self) -> int: ...
    def pending(self) -> list[int]: ...
    def task(self, index: int) -> bytes: ...
    def accept(self, result: bytes) -> None: ...
    def assemble(self, bar: Bar) -> ProvedFields: ...
    def close(self) -> None: ...

def prove_task(task: bytes, data: Dataset, device: str, threads: int, bar: Bar) -> bytes: ...
def verify(path: _Path, spec: Spec | None, threads: int | None, bar: Bar) -> StatementFields: ...
