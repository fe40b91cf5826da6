"""Training and proving."""

from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path
from typing import Any, Literal, TypeAlias, Unpack

from . import _data, _inputs, _native, _ray, _results, _statements
from ._data import DataArgument, DataOptions, Reading, Source
from ._findings import Findings
from ._inputs import PathArgument, SpecArgument, WeightsArgument
from ._progress import Bar
from ._ray import Ray
from ._results import Proved, Trained

TestData: TypeAlias = tuple[DataArgument, DataArgument | None] | DataArgument


@dataclass(frozen=True)
class _Origins:
    """Where initial tensors come from, but for the seed."""

    init: WeightsArgument | None
    base: PathArgument | None
    earlier: _native.Model | None


def train(
    spec: SpecArgument,
    x: DataArgument,
    y: DataArgument | None = None,
    *,
    out: PathArgument | None = None,
    init: WeightsArgument | None = None,
    base: PathArgument | None = None,
    from_run: PathArgument | None = None,
    refit: bool = False,
    test_data: TestData | None = None,
    format: Literal[1, 2] | None = None,
    overwrite: bool = False,
    device: Literal["cpu", "cuda", "auto"] = "cpu",
    threads: int | None = None,
    progress: bool | None = None,
    **options: Unpack[DataOptions],
) -> Trained:
    """Trains without a proof. It gives the weights that `prove` gives, and takes its arguments.

    It writes the model and its loss curve only if `out` is given.
    """
    settings, findings = _settings(threads, None, format, overwrite), Findings()
    parsed = _inputs.spec(spec)
    source = _data.source(x, y, _data.options_for(parsed, options))
    earlier, source = _continuing(from_run, refit, out, parsed, source, settings)
    origins = _Origins(init, base, earlier)
    run = _run(parsed, source, test_data, origins, _inputs.device(device), settings, findings)
    with Bar(progress, findings) as bar:
        fields = run.train(out, bar)
    return _results.trained(fields, parsed, findings)


def prove(
    spec: SpecArgument,
    x: DataArgument,
    y: DataArgument | None = None,
    *,
    out: PathArgument,
    init: WeightsArgument | None = None,
    base: PathArgument | None = None,
    from_run: PathArgument | None = None,
    refit: bool = False,
    test_data: TestData | None = None,
    committed: PathArgument | None = None,
    cluster: Ray | None = None,
    format: Literal[1, 2] | None = None,
    overwrite: bool = False,
    device: Literal["cpu", "cuda", "auto"] = "cpu",
    threads: int | None = None,
    progress: bool | None = None,
    **options: Unpack[DataOptions],
) -> Proved:
    """Trains and proves. An interrupted run carries on when it is called again.

    Args:
        spec: The path of a spec file, or its tables as a dict.
        x: The examples: an array, a data frame, or the paths of data files. Values of type uint8
            are divided by 255.
        y: Class indices, class names, one-hot rows or targets of any shape, unless `x` holds the
            labels.
        out: The folder for the proof, the model and the openings.
        init: Private initial weights, as a state dict or the path of a safetensors file.
            They serve what `from_run` and `base` lack. The rest comes from the spec's seed.
        base: A public safetensors file, or its folder, to start from. It gives the tensors that
            `from_torch` found in it, or else those of the same name and shape.
        from_run: The `out` folder of an earlier `prove`, whose model gives every tensor of the same
            name and shape. Data of the same form is read as that run read its own.
        refit: With `from_run`, takes names, classes and scales from this data instead.
        test_data: Held-out `(x, y)`, or a frame or a path that holds its labels, to score the
            model on. It is no part of the proof.
        committed: The folder in which `commit` committed to this data set.
        cluster: Proves the chunks side by side on Ray.
        format: The version of the files' format. 1 is for an auditor with the first release.
        overwrite: Allows replacing a finished result, or an unfinished run of something else.
        device: Where to compute. "auto" takes a GPU if one works, and otherwise warns why
            not. Every device gives the same weights.
        threads: The threads of this process. The default is one for each core.
        progress: Whether to show a bar. The default shows one on a terminal or in a notebook.
        options: How to read the data: `target`, `ignore`, `categorical`, `missing`, `scale`,
            `channels_last`, `regression`, `standardize` and `tokens`, as on the command line.
            An `embedding` of more than 32,768 rows turns `tokens` on by default.
    """
    if cluster is not None:
        _ray.check(cluster)
    settings, findings = _settings(threads, committed, format, overwrite), Findings()
    parsed = _inputs.spec(spec)
    source = _data.source(x, y, _data.options_for(parsed, options))
    earlier, source = _continuing(from_run, refit, out, parsed, source, settings)
    origins, chosen = _Origins(init, base, earlier), _inputs.device(device)

    def attempt(source: Source) -> "_native.ProvedFields":
        run = _run(parsed, source, test_data, origins, chosen, settings, findings)
        if cluster is None:
            with Bar(progress, findings) as bar:
                return run.prove(out, bar)
        # Connecting comes first, so that a wrong address does not show only after long work.
        with _ray.connection(cluster, chosen) as is_own:
            with Bar(progress, findings) as bar:
                shards = _native.Shards(run, out, bar)
            with closing(shards):
                with Bar(progress, findings, unit="chunk") as bar:
                    _ray.Driver(cluster, is_own, shards, source, chosen, bar).run()
                with Bar(progress, findings) as bar:
                    return shards.assemble(bar)

    fields = _with_or_without_names(attempt, source, findings)
    return _results.proved(fields, findings)


def _settings(
    threads: int | None, committed: PathArgument | None, format: int | None, overwrite: bool
) -> "_native.Options":
    return {
        "threads": _inputs.count("threads", threads),
        "committed": committed,
        "format": _inputs.count("format", format),
        "overwrite": _inputs.plain(overwrite),
    }


def _continuing(
    run: PathArgument | None,
    refit: bool,
    out: PathArgument | None,
    spec: _native.Spec,
    source: Source,
    settings: "_native.Options",
) -> tuple[_native.Model | None, Source]:
    """The model of `run`, and the data to be read as that read its own."""
    if run is None:
        if refit:
            raise TypeError("refit needs from_run")
        return None, source
    if out is not None and Path(out).resolve() == Path(run).resolve():
        raise ValueError("out is the folder of from_run, whose proof the history needs")
    model = _native.Model(run, settings["threads"], Bar(shown=False))
    if refit:
        return model, source
    claim = _statements.parsed(_native.claim(run, settings["threads"], Bar(shown=False)))
    reading = Reading(model.preprocessing(), claim["features"], claim["byte_features"])
    return model, source.following(reading, str(spec), is_committed=bool(settings["committed"]))


def _with_or_without_names(
    attempt: Callable[[Source], "_native.ProvedFields"], source: Source, findings: Findings
) -> "_native.ProvedFields":
    """A frame of numbers also serves a commitment to the same numbers, as an array does."""
    try:
        return attempt(source)
    except RuntimeError as refusal:
        if "other names or scales" not in str(refusal) or not (bare := source.without_names()):
            raise
    fields = attempt(bare)
    findings.warn(["the commitment has other names than the frames, so theirs were left out"])
    return fields


def _run(
    parsed: _native.Spec,
    source: Source,
    test_data: TestData | None,
    origins: _Origins,
    device: str,
    settings: "_native.Options",
    findings: Findings,
) -> _native.Run:
    data, held_out = source.load(findings), None
    _review(data, parsed, findings)
    if test_data is not None:
        try:
            held_out = _held_out(data, source, test_data, findings)
            _review(held_out, parsed, findings, "test_data: ")
        except ValueError as cause:
            raise ValueError(f"test_data: {cause}") from None
    starts = _inputs.weights(origins.init, "init"), origins.base, origins.earlier
    return _native.Run(parsed, data, held_out, starts, device, settings)


def _review(data: _native.Dataset, spec: _native.Spec, findings: Findings, owner: str = "") -> None:
    try:
        found = data.review(spec)
    except ValueError:
        # They may explain the misfit.
        findings.warn(owner + finding for finding in data.review(None))
        raise
    findings.warn(owner + finding for finding in found)


def _held_out(
    data: _native.Dataset, training: Source, test_data: Any, findings: Findings
) -> _native.Dataset:
    is_whole = isinstance(test_data, str | PathLike) or hasattr(test_data, "shape")
    x, y = (test_data, None) if is_whole else test_data
    source = replace(_data.source(x, y, {}, "test_data's "), options=training.options)
    try:
        return data.held_out(source.x, source.y)
    except ValueError as misfit:
        if not (bare := source.without_names()):
            raise
        held_out = data.held_out(bare.x, bare.y)
        findings.warn([f"test_data: {misfit}. Its columns were taken in their order instead"])
        return held_out
