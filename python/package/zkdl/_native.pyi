from os import PathLike
from pathlib import Path
from typing import Any, TypeAlias, TypedDict, final, type_check_only

from numpy.typing import NDArray

from ._data import Input, Reading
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
class Proving(TypedDict):
    device: str
    disclose_preprocessing: bool
    overwrite: bool

@type_check_only
class Expected(TypedDict):
    kind: str | None
    specs: list[Spec]
    datasets: list[str]
    test_datasets: list[str]
    model: str | None
    seeded: bool
    from_model: str | None
    bases: list[_Path]
    x: Input | None
    y: Input | None
    options: dict[str, Any]
    predictions: _Path | None

@type_check_only
class VerifiedFields(TypedDict):
    json: str
    story: list[str]
    private_initial_weights: bool

@type_check_only
class ProvedFields(TypedDict):
    proof: Path
    statement: str
    trained: TrainedFields

@type_check_only
class PredictedFields(TypedDict):
    classes: list[str]
    has_class_names: bool
    shape: list[int]
    rows: bytes
    examples: int
    statement: str | None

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
    @staticmethod
    def continuing(
        x: Input, y: Input | None, options: dict[str, Any], earlier: Reading, spec: Spec
    ) -> tuple[Dataset, str | None]: ...
    @staticmethod
    def like(x: Input, y: Input | None, reading: Reading) -> Dataset: ...
    def preprocessing(self) -> bytes | None: ...
    def held_out(self, x: Input, y: Input | None) -> Dataset: ...
    def review(self, spec: Spec | None) -> list[str]: ...

@final
class Model:
    def __new__(cls, run: _Path, threads: int | None, bar: Bar) -> Model: ...
    def preprocessing(self) -> bytes | None: ...
    def read(self, x: Input, y: Input | None) -> Dataset: ...
    def evaluate(
        self,
        data: Dataset,
        out: _Path,
        is_public: bool,
        proving: Proving,
        threads: int | None,
        bar: Bar,
    ) -> tuple[Path, str]: ...

@final
class Run:
    def __new__(
        cls,
        spec: Spec,
        data: Dataset,
        test_data: Dataset | None,
        origins: tuple[dict[str, NDArray[Any]] | _Path | None, _Path | None, Model | None],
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

def gpu_problem() -> str | None: ...
def prove_task(task: bytes, data: Dataset, device: str, threads: int, bar: Bar) -> bytes: ...
def verify_task(task: bytes, threads: int, bar: Bar) -> bytes: ...
def verify(
    paths: list[_Path], expected: Expected, budget: float, threads: int | None, bar: Bar
) -> VerifiedFields: ...
def claim(path: _Path, threads: int | None, bar: Bar) -> str: ...
def predict(
    run: _Path,
    x: Input,
    out: _Path | None,
    proof: tuple[_Path, Proving] | None,
    threads: int | None,
    bar: Bar,
) -> PredictedFields: ...
def commit(
    data: Dataset, out: _Path, format: int | None, device: str, threads: int | None, bar: Bar
) -> str: ...
def open_dataset(
    path: _Path, kind: str, opening: bytes, data: Dataset, threads: int | None, bar: Bar
) -> OpenedFields: ...
def open_model(
    path: _Path,
    opening: bytes,
    model: dict[str, NDArray[Any]] | _Path,
    threads: int | None,
    bar: Bar,
) -> str: ...
