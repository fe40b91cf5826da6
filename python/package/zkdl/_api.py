"""Training, proving and verifying."""

from contextlib import closing
from typing import Literal

from numpy.typing import ArrayLike

from . import _inputs, _native, _ray, _results
from ._inputs import Arrays, PathArgument, SpecArgument, WeightsArgument
from ._progress import Bar
from ._ray import Ray
from ._results import Proved, Statement, Trained


def train(
    spec: SpecArgument,
    x: ArrayLike,
    y: ArrayLike,
    *,
    out: PathArgument | None = None,
    init: WeightsArgument | None = None,
    test_data: tuple[ArrayLike, ArrayLike] | None = None,
    overwrite: bool = False,
    device: Literal["cpu", "cuda"] = "cpu",
    threads: int | None = None,
    progress: bool | None = None,
) -> Trained:
    """Trains without a proof. It gives the weights that `prove` gives, and takes its arguments.

    It writes the model and its loss curve only if `out` is given.
    """
    options: _native.Options = {"threads": threads, "committed": None, "overwrite": overwrite}
    run = _run(spec, _arrays(x, y), test_data, init, device, options)
    with Bar(progress) as bar:
        fields = run.train(out, bar)
    return _results.trained(fields)


def prove(
    spec: SpecArgument,
    x: ArrayLike,
    y: ArrayLike,
    *,
    out: PathArgument,
    init: WeightsArgument | None = None,
    test_data: tuple[ArrayLike, ArrayLike] | None = None,
    committed: PathArgument | None = None,
    cluster: Ray | None = None,
    overwrite: bool = False,
    device: Literal["cpu", "cuda"] = "cpu",
    threads: int | None = None,
    progress: bool | None = None,
) -> Proved:
    """Trains and proves. An interrupted run carries on when it is called again.

    Args:
        spec: The path of a spec file, or its tables as a dict.
        x: The examples, along the first axis. Values of type uint8 are divided by 255.
        y: A class index for each example, or a target if the model has one output.
        out: The folder for the proof, the model and the openings.
        init: Private initial weights, as a state dict or the path of a safetensors file.
            Without it, they come from the spec's seed.
        test_data: Held-out `(x, y)` to score the model on. It is no part of the proof.
        committed: The folder in which `zkdl commit` committed to this data set.
        cluster: Proves the chunks side by side on Ray.
        overwrite: Allows replacing a finished result, or an unfinished run of something else.
        device: Where to compute. Every device gives the same weights.
        threads: The threads of this process. The default is one for each core.
        progress: Whether to show a bar. The default shows one on a terminal or in a notebook.
    """
    if cluster is not None:
        _ray.check(cluster)
    arrays = _arrays(x, y)
    options: _native.Options = {"threads": threads, "committed": committed, "overwrite": overwrite}
    run = _run(spec, arrays, test_data, init, device, options)
    if cluster is None:
        with Bar(progress) as bar:
            fields = run.prove(out, bar)
        return _results.proved(fields)

    # Connecting comes first, so that a wrong address does not show only after the training.
    with _ray.connection(cluster, device):
        with Bar(progress) as bar:
            shards = run.prepare(out, bar)
        with closing(shards):
            with Bar(progress, unit="chunk") as bar:
                _ray.prove_chunks(cluster, shards, arrays, device, bar)
            with Bar(progress) as bar:
                fields = shards.assemble(bar)
    return _results.proved(fields)


def verify(
    path: PathArgument,
    *,
    spec: SpecArgument | None = None,
    dataset_digest: str | None = None,
    model_digest: str | None = None,
    seeded: bool = False,
    threads: int | None = None,
    progress: bool | None = None,
) -> Statement:
    """Verifies a proof file, and returns what it proves.

    A valid proof may be about any spec, data set and model, so pass those that you expect.
    With `seeded`, its initial weights must be the seed's.

    Raises:
        InvalidProof: The proof is false or malformed, or is not about what you expect.
    """
    _inputs.check_count("threads", threads)
    expected = None if spec is None else _inputs.spec(spec)
    with Bar(progress) as bar:
        statement = _results.statement(_native.verify(path, expected, threads, bar))
    for name, found, wanted in [
        ("data set", statement.dataset_digest, dataset_digest),
        ("model", statement.model_digest, model_digest),
    ]:
        if wanted is not None and found != wanted.lower():
            raise _native.InvalidProof(f"the proof is about the {name} {found}, not {wanted}")
    if seeded and statement.private_initial_weights:
        raise _native.InvalidProof("the proof's initial weights are private, not seeded")
    return statement


def _arrays(x: ArrayLike, y: ArrayLike, owner: str = "") -> Arrays:
    return _inputs.array(f"{owner}x", x), _inputs.array(f"{owner}y", y)


def _run(
    spec: SpecArgument,
    arrays: Arrays,
    test_data: tuple[ArrayLike, ArrayLike] | None,
    init: WeightsArgument | None,
    device: str,
    options: "_native.Options",
) -> _native.Run:
    _inputs.check_count("threads", options["threads"])
    parsed, data, held_out = _inputs.spec(spec), _native.Dataset(*arrays), None
    if test_data is not None:
        x, y = test_data
        try:
            held_out = data.held_out(parsed, *_arrays(x, y, "test_data's "))
        except ValueError as cause:
            raise ValueError(f"test_data: {cause}") from None
    return _native.Run(parsed, data, held_out, _inputs.weights(init), device, options)
