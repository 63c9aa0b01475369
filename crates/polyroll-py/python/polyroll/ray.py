"""`repeats` and `dedup` on a Ray cluster whose nodes share a file system.

The files are divided into groups and the keys into buckets, and five rounds of tasks hand each
other Ray objects. The driver holds only the list of files and references. Scheduling, transfer and
retries are Ray's: a task may run twice without harm. Results equal those of one machine.

Call `ray.init` first. Every node needs the same version of polyroll.
"""

from __future__ import annotations

import contextlib
import itertools
import os
import secrets
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeAlias, Unpack

import numpy as np
from numpy.typing import NDArray

from polyroll import _corpus, _polyroll
from polyroll._corpus import LabelledSpan, Messages, Paths, Summary
from polyroll._types import AnyPath, FileDedupOptions, FileOptions

try:
    import ray
except ModuleNotFoundError as error:
    error.add_note("polyroll.ray needs the extra: pip install 'polyroll[ray]'")
    raise

__all__ = ["Cleaned", "Part", "Repeats", "dedup", "repeats"]

_Ref: TypeAlias = "ray.ObjectRef[Any]"
_File: TypeAlias = tuple[str, int, tuple[int, int, int]]
_Group: TypeAlias = tuple[int, list[_File]]
_State: TypeAlias = tuple[bytes, bytes]
_Blocks: TypeAlias = list[NDArray[np.uint8]]

_GROUP_BYTES = 128 << 20
# What opening a file costs, in bytes of reading.
_FILE_COST = 4096
# Ray hands a result under 100 KiB to the driver instead of storing it. Most parcels of a large run
# are that small, so the driver would end up with much of the corpus.
_OFF_THE_DRIVER = {"RAY_max_direct_call_object_size": "1024"}


class Part(NamedTuple):
    """The spans of one group of files, for further tasks.

    Attributes:
        paths: The files.
        spans: An array of `uint64` in the object store, with a row for each span: the index into
            `paths`, the record, the start and the end.
    """

    paths: list[str]
    spans: _Ref


@dataclass(frozen=True)
class Repeats:
    """The spans, which stay on the cluster.

    Iterating gives `(path, record, start, end)` in corpus order, and fetches one part at a time.
    A span with a field or an id is a `polyroll.LabelledSpan`.

    Attributes:
        parts: The spans by group of files.
        count: The number of spans.
        covered_bytes: The bytes in them.
        exchanged_bytes: What the rounds handed each other.
        error_bound: The chance of a false match: 0, since bytes are compared.
    """

    parts: list[Part] = field(repr=False)
    count: int
    covered_bytes: int
    exchanged_bytes: int
    error_bound: float = 0.0
    _labels: Sequence[_Ref] = field(default=(), repr=False)

    def __iter__(self) -> Iterator[tuple[str, int, int, int]]:
        for (paths, spans), labels in itertools.zip_longest(self.parts, self._labels):
            rows = ray.get(spans)
            labelled = {number: label for number, *label in ray.get(labels)} if labels else {}
            for first in range(0, len(rows), 1 << 16):
                for number, row in enumerate(rows[first : first + (1 << 16)].tolist(), first):
                    span = paths[row[0]], row[1], row[2], row[3]
                    yield LabelledSpan(span, *labelled[number]) if number in labelled else span


@dataclass(frozen=True)
class Cleaned:
    """What `dedup` did.

    Attributes:
        summary: As from `polyroll.dedup`.
        exchanged_bytes: What the rounds handed each other.
        error_bound: The chance of a false match: 0, since bytes are compared.
    """

    summary: Summary
    exchanged_bytes: int
    error_bound: float = 0.0


def repeats(
    paths: Paths,
    *,
    against: Paths | None = None,
    groups: int | None = None,
    remote_args: Mapping[str, Any] | None = None,
    **options: Unpack[FileOptions],
) -> Repeats:
    """Finds the spans of files, as `polyroll.repeats` does.

    Args:
        paths: Files and directories, which every node sees at the same absolute path.
        against: Other paths. A window then counts only if it occurs in those.
        groups: About how many tasks a round has, up to 1024. By default there is one for each
            128 MiB of files, or more to occupy every CPU. A file is never split among tasks.
        remote_args: Ray's options for every task, such as `resources` or `max_retries`.
        **options: Those of `polyroll.repeats`. `threads` (1) and `memory` ("2G") are for each
            task, and `temp_dir` is on each node.
    """
    _corpus.check_options(options, FileOptions)
    driver = _Driver(paths, against, None, groups, remote_args, options)
    with driver.guarded():
        results = [driver.submit(_spans, 3, *inputs) for inputs in driver.find_runs()]
        totals = ray.get([total for total, _, _ in results])
        exchanged = driver.exchanged()
    _corpus.warn(driver.messages)
    parts = [Part(names, it[1]) for names, it in zip(driver.names, results, strict=True)]
    count, covered = (sum(total[column] for total in totals) for column in (0, 1))
    return Repeats(parts, count, covered, exchanged, _labels=[it[2] for it in results])


def dedup(
    paths: Paths,
    output: AnyPath,
    *,
    against: Paths | None = None,
    force: bool = False,
    groups: int | None = None,
    remote_args: Mapping[str, Any] | None = None,
    **options: Unpack[FileDedupOptions],
) -> Cleaned:
    """Writes each file under `output` without its spans, as `polyroll.dedup` does.

    Nothing is written before every file has been read, and a file appears whole or not at all.
    So that a task can run twice, `force` is checked only at the start: a file that appears under
    an output's name later is replaced. The other arguments are those of `repeats` here and of
    `polyroll.dedup`.
    """
    _corpus.check_options(options, FileDedupOptions)
    driver = _Driver(paths, against, (output, force), groups, remote_args, options)
    directory = _absolute(output)
    with driver.guarded():
        refs = [driver.submit(_rewrite, 1, directory, *it)[0] for it in driver.find_runs()]
        results = ray.get(refs)
        exchanged = driver.exchanged()
    counts, last = driver.files.finish([outcome for outcome, _ in results])
    _corpus.warn(driver.messages + [message for _, more in results for message in more] + last)
    return Cleaned(_corpus.summary(counts), exchanged)


@dataclass(frozen=True)
class _Settings:
    """What every task is given."""

    version: str
    options: dict[str, Any]
    groups: int
    against: int | None
    requires_field: bool
    buckets: int
    dedup: bool

    def run(self) -> _polyroll.Run:
        if self.version != _polyroll.VERSION:
            raise ValueError(f"a node has polyroll {_polyroll.VERSION}, the driver {self.version}")
        return _polyroll.Run(
            self.options, self.groups, self.against, self.requires_field, self.buckets, self.dedup
        )


class _Driver:
    """The driver's side of one run."""

    def __init__(
        self,
        paths: Paths,
        against: Paths | None,
        output: tuple[AnyPath, bool] | None,
        groups: int | None,
        remote_args: Mapping[str, Any] | None,
        options: Mapping[str, Any],
    ) -> None:
        listed = _polyroll.Driver.list_files(*_corpus.both_sides(paths, against), output, options)
        self.files, sides, requires_field, self.messages = listed
        most = _polyroll.Run.MAX_PARTS
        if groups is not None and not 1 <= groups <= most:
            raise ValueError(f"groups must be from 1 to {most}, not {groups}")
        # Ray would otherwise start a cluster here, and one on this machine alone.
        if not ray.is_initialized():
            raise ValueError("there is no cluster: call ray.init() first")
        defaults: dict[str, Any] = {"threads": 1, "memory": "2G", "seed": secrets.randbits(64)}
        options = defaults | {name: it for name, it in options.items() if it is not None}
        if "temp_dir" in options:
            options["temp_dir"] = _absolute(options["temp_dir"])
        threads: int = options["threads"]
        total = sum(_weight(file) for files in sides for file in files)
        if groups is None:
            slots = max(1, int(ray.cluster_resources().get("CPU", 0)) // threads)
            groups = slots * max(1, -(-total // (slots * _GROUP_BYTES)))
        # Each side is rounded up.
        share = total / max(1, min(groups, most - 2))
        theirs, ours = (_divide(files, share) for files in sides)
        self.names = [[path for path, _, _ in files] for files in ours]
        self._groups = [
            (number, [(_absolute(path), depth, stamp) for path, depth, stamp in files])
            for number, files in enumerate(theirs + ours)
        ]
        self._theirs = len(theirs)
        # A few large buckets would resolve slowly, and only once all of each had arrived.
        self._buckets = min(max(groups, 8), most)
        self._settings = _Settings(
            _polyroll.VERSION,
            options,
            len(self._groups),
            None if against is None else len(theirs),
            requires_field,
            self._buckets,
            output is not None,
        )
        self._remote_args: dict[str, Any] = {"num_cpus": threads, **(remote_args or {})}
        environment = dict(self._remote_args.get("runtime_env") or {})
        environment["env_vars"] = _OFF_THE_DRIVER | environment.get("env_vars", {})
        self._remote_args["runtime_env"] = environment
        self._tasks: list[_Ref] = []
        self._receipts: list[_Ref] = []

    def submit(self, task: Callable[..., Any], returns: int, *arguments: object) -> list[_Ref]:
        remote = _REMOTE[task].options(**self._remote_args, num_returns=returns)
        refs = remote.remote(self._settings, *arguments)
        refs = [refs] if returns == 1 else list(refs)
        self._tasks.append(refs[0])
        return refs

    def _round(
        self, task: Callable[..., Any], returns: int, inputs: Iterator[Sequence[object]]
    ) -> list[tuple[_Ref, ...]]:
        """Submits a task for each input, and returns what each task of the next round is sent."""
        sent = [self.submit(task, 1 + returns, *arguments) for arguments in inputs]
        receipts, *received = zip(*sent, strict=True)
        self._receipts += receipts
        return received

    def find_runs(self) -> list[tuple[object, ...]]:
        """Submits four rounds, and returns each of our groups with its state, verdicts and runs."""
        groups, buckets = self._groups, self._buckets
        if not self.names:
            return []
        states, outlines, *keys = self._round(_sample, 2 + buckets, ((group,) for group in groups))
        sifted = self._round(_sift, len(groups), iter(keys))
        members = self._round(_carry, buckets, _by_group(groups, states, sifted))
        runs = self._round(_resolve, len(groups), iter(members))
        sampled = ray.get(list(outlines))
        verdicts, messages = self.files.settle([outline for outline, _ in sampled])
        self.messages += [message for _, more in sampled for message in more] + messages
        received = [(verdict, *refs) for verdict, refs in zip(verdicts, runs, strict=True)]
        return list(_by_group(groups, states, received))[self._theirs :]

    @contextlib.contextmanager
    def guarded(self) -> Iterator[None]:
        """Raises a task's own error in place of Ray's, and then leaves no task running."""
        try:
            yield
        except BaseException as error:
            for ref in self._tasks:
                ray.cancel(ref)
            cause: BaseException = error
            while isinstance(cause, ray.exceptions.RayTaskError):
                cause = cause.cause
            if cause is not error and isinstance(cause, OSError | ValueError | MemoryError):
                raise cause from None
            raise

    def exchanged(self) -> int:
        """Returns the bytes that the rounds exchanged."""
        return sum(ray.get(self._receipts))


def _absolute(path: AnyPath) -> str:
    # Unlike `abspath`, this leaves ".." after a symbolic link alone.
    return os.path.join(os.getcwd(), path)


def _weight(file: _File) -> int:
    _, _, (size, _, _) = file
    return size + _FILE_COST


def _divide(files: list[_File], share: float) -> list[list[_File]]:
    """Cuts the files into runs of about `share` bytes, by where the middle of each falls."""
    ends = itertools.accumulate(map(_weight, files))
    placed = [((end - _weight(it) / 2) // share, it) for end, it in zip(ends, files, strict=True)]
    return [[it for _, it in run] for _, run in itertools.groupby(placed, lambda pair: pair[0])]


def _by_group(
    groups: list[_Group], states: Sequence[_Ref], received: Sequence[tuple[object, ...]]
) -> Iterator[tuple[object, ...]]:
    return ((it, state, *refs) for it, state, refs in zip(groups, states, received, strict=True))


def _size(parcels: list[_Blocks]) -> int:
    return sum(block.nbytes for blocks in parcels for block in blocks)


def _with_receipt(parcels: list[_Blocks]) -> tuple[object, ...]:
    return _size(parcels), *parcels


def _sample(settings: _Settings, group: _Group) -> tuple[object, ...]:
    state, outline, keys, messages = settings.run().sample(group)
    return sum(map(len, state)) + _size(keys), state, (outline, messages), *keys


def _sift(settings: _Settings, *keys: _Blocks) -> tuple[object, ...]:
    return _with_receipt(settings.run().sift(keys))


def _carry(
    settings: _Settings, group: _Group, state: _State, *sifted: _Blocks
) -> tuple[object, ...]:
    return _with_receipt(settings.run().carry(group, state, sifted))


def _resolve(settings: _Settings, *members: _Blocks) -> tuple[object, ...]:
    return _with_receipt(settings.run().resolve(members))


def _spans(
    settings: _Settings, group: _Group, state: _State, verdicts: bytes, *runs: _Blocks
) -> tuple[object, ...]:
    spans, labels = settings.run().spans(group, state, verdicts, runs)
    return (len(spans), int((spans[:, 3] - spans[:, 2]).sum())), spans, labels


def _rewrite(
    settings: _Settings, output: str, group: _Group, state: _State, verdicts: bytes, *runs: _Blocks
) -> tuple[bytes, Messages]:
    return settings.run().rewrite(group, state, verdicts, runs, output)


_TASKS: list[Any] = [_sample, _sift, _carry, _resolve, _spans, _rewrite]
_REMOTE = {task: ray.remote(task) for task in _TASKS}
