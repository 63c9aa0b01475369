"""The jobs on datasets, on a Ray cluster whose nodes share a file system or reach a bucket.

The files are divided into groups, and rounds of tasks hand each other Ray objects. The driver holds
the list of files and references, and any benchmarks. Scheduling, transfer and retries are Ray's: a
task may run twice without harm. Results equal those of one machine.

Call `ray.init` first. Every node needs the same version of polyroll.
"""

from __future__ import annotations

import itertools
import json
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Unpack

from polyroll import _clean, _corpus, _progress, _records
from polyroll._clean import CleanSummary
from polyroll._corpus import LabelledSpan, Summary
from polyroll._records import Item, Record
from polyroll._sides import Paths, as_paths, check_options, warn
from polyroll._types import (
    AnyPath,
    FileCleanOptions,
    FileContaminationOptions,
    FileDedupOptions,
    FileOptions,
    FileSimilarOptions,
)

try:
    import ray
except ModuleNotFoundError as error:
    error.add_note("polyroll.ray needs the extra: pip install 'polyroll[ray]'")
    raise

from polyroll._cluster import Ref, Run

__all__ = [
    "CleanRun",
    "Cleaned",
    "Copies",
    "Findings",
    "Part",
    "Repeats",
    "clean",
    "contamination",
    "dedup",
    "repeats",
    "similar",
]


class Part(NamedTuple):
    """The spans of one group of files, for further tasks.

    Attributes:
        paths: The files.
        spans: An array of `uint64` in the object store, with a row for each span: the index into
            `paths`, the record, the start and the end.
    """

    paths: list[str]
    spans: Ref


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
    _labels: Sequence[Ref] = field(default=(), repr=False)

    def __iter__(self) -> Iterator[tuple[str, int, int, int]]:
        for (paths, spans), labels in itertools.zip_longest(self.parts, self._labels):
            rows = ray.get(spans)
            lines = _lines(labels) if labels else ()
            labelled = {number: (name or None, it or None) for number, name, it in lines}
            for first in range(0, len(rows), 1 << 16):
                for number, row in enumerate(rows[first : first + (1 << 16)].tolist(), first):
                    span = paths[row[0]], row[1], row[2], row[3]
                    yield LabelledSpan(span, *labelled[number]) if number in labelled else span


@dataclass(frozen=True)
class CleanRun:
    """What `clean` did, or would do.

    Attributes:
        summary: As from `polyroll.clean`.
        exchanged_bytes: What the rounds handed each other.
        error_bound: The chance of a false match or of a miss: 0, since the text is compared.
    """

    summary: CleanSummary
    exchanged_bytes: int
    error_bound: float = 0.0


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


@dataclass(frozen=True)
class Copies:
    """The copies, which stay on the cluster.

    Iterating gives `(copy, kept, similarity)` as `polyroll.similar` does for files, and fetches one
    part at a time.

    Attributes:
        count: The number of copies.
        summary: What was written, if there was an `output`.
        exchanged_bytes: What the rounds handed each other.
        error_bound: The chance of a false match or of a miss: 0, since words are compared.
    """

    count: int
    summary: Summary | None
    exchanged_bytes: int
    error_bound: float = 0.0
    _paths: Sequence[str] = field(default=(), repr=False)
    _parts: Sequence[Ref] = field(default=(), repr=False)

    def __iter__(self) -> Iterator[tuple[Record, Record, float]]:
        def record(file: int, number: int, id_json: str) -> Record:
            return Record(self._paths[file], number, json.loads(id_json or "null"))

        for part in self._parts:
            yield from ((record(*it[:3]), record(*it[3:6]), it[6]) for it in _lines(part))

    def __len__(self) -> int:
        return self.count


class Findings(list[Item]):
    """The items, as `polyroll.contamination` returns them.

    Attributes:
        summary: What was written, if there was an `output`.
        exchanged_bytes: What the rounds handed each other.
        error_bound: The chance of a false match or of a miss: 0, since words are compared.
    """

    summary: Summary | None = None
    exchanged_bytes: int = 0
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
        paths: Files and directories, which every node sees at the same absolute path, or `s3://`
            URLs. Each node then finds the endpoint and the keys by itself.
        against: Other paths. A window then counts only if it occurs in those.
        groups: About how many tasks a round has, up to 1024. By default there is one for each
            128 MiB of files, or more to occupy every CPU. Of a larger file, only uncompressed JSON
            Lines and Parquet are read by several.
        remote_args: Ray's options for every task, such as `resources` or `max_retries`.
        **options: Those of `polyroll.repeats`. `threads` (1) and `memory` ("2G", or less on small
            nodes) are for each task, and `temp_dir` is on each node.
    """
    check_options(options, FileOptions)
    run = _run("repeats", (paths, against), None, groups, remote_args, options)
    ending = run.ending
    spans, labels = ([row[0] for row in run.channels[it].rows] for it in ending["channels"])
    files = (ending["paths"][first:end] for first, end in ending["parts"])
    parts = list(map(Part, files, spans))
    return Repeats(parts, ending["count"], ending["covered"], run.exchanged_bytes, _labels=labels)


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
    So that a task can run twice, `force` is checked on a disk only at the start: a file that
    appears under an output's name later is replaced.
    The other arguments are those of `repeats` here and of
    `polyroll.dedup`.
    """
    check_options(options, FileDedupOptions)
    _corpus.check_similar(dict(options))
    run = _run("dedup", (paths, against), (output, force), groups, remote_args, options)
    summary = _summary(run)
    assert summary is not None
    return Cleaned(summary, run.exchanged_bytes)


def similar(
    paths: Paths,
    output: AnyPath | None = None,
    *,
    against: Paths | None = None,
    force: bool = False,
    groups: int | None = None,
    remote_args: Mapping[str, Any] | None = None,
    **options: Unpack[FileSimilarOptions],
) -> Copies:
    """Finds the near-duplicates in files, as `polyroll.similar` does.

    With `output` it writes as `dedup` here does. `repeats` here describes the other arguments.
    """
    check_options(options, FileSimilarOptions)
    _records.check_writing(output, force, dict(options))
    target = None if output is None else (output, force)
    run = _run("similar", (paths, against), target, groups, remote_args, options)
    parts = [row[0] for row in run.channels[run.ending["channels"][0]].rows]
    count, names = run.ending["count"], run.ending["paths"]
    return Copies(count, _summary(run), run.exchanged_bytes, _paths=names, _parts=parts)


def contamination(
    paths: Paths,
    output: AnyPath | None = None,
    *,
    against: Paths,
    force: bool = False,
    groups: int | None = None,
    remote_args: Mapping[str, Any] | None = None,
    **options: Unpack[FileContaminationOptions],
) -> Findings:
    """Checks files for the items of benchmarks, as `polyroll.contamination` does.

    The driver and every task hold the benchmarks, beyond `memory`. With `output` it writes as
    `dedup` here does. `repeats` here describes the other arguments.
    """
    check_options(options, FileContaminationOptions)
    _records.check_writing(output, force, dict(options))
    _records.check_benchmarks(against)
    target = None if output is None else (output, force)
    run = _run("contamination", (paths, against), target, groups, remote_args, options)
    names, rows = run.ending["items"] or ([], [])
    findings = Findings(_records.as_item(row, names) for row in rows)
    findings.summary, findings.exchanged_bytes = _summary(run), run.exchanged_bytes
    return findings


def clean(
    paths: Paths,
    output: AnyPath | None = None,
    *,
    benchmarks: Paths | None = None,
    log: AnyPath | None = None,
    force: bool = False,
    groups: int | None = None,
    remote_args: Mapping[str, Any] | None = None,
    **options: Unpack[FileCleanOptions],
) -> CleanRun:
    """Does the whole cleaning of files, as `polyroll.clean` does. Here `log` can only be a file.

    With `output` it writes as `dedup` here does, and without it only says what it would do.
    `repeats` here describes the other arguments.
    """
    check_options(options, FileCleanOptions)
    if options.get("catalog") is not None:
        raise ValueError(
            "`catalog` does not work on a cluster yet: use `polyroll.clean` for a batch"
        )
    _records.check_writing(output, force, {**options, "log": log})
    keywords = _clean.keywords({**options, "log": log}, benchmarks is not None)
    theirs = None if benchmarks is None else as_paths(benchmarks, "`benchmarks`")
    target = None if output is None else (output, force)
    run = _run("clean", (paths, theirs), target, groups, remote_args, keywords)
    assert run.ending["taken"] is not None
    return CleanRun(_clean.summary(run.ending["taken"]), run.exchanged_bytes)


def _run(
    name: str,
    sides: tuple[Paths, Paths | None],
    output: tuple[AnyPath, bool] | None,
    groups: int | None,
    remote_args: Mapping[str, Any] | None,
    options: Mapping[str, Any],
) -> Run:
    with _progress.shown(options) as options:
        run = Run(name, sides, output, groups, remote_args, options, arrays={"spans": 4})
    warn(run.messages, depth=4)
    return run


def _summary(run: Run) -> Summary | None:
    counts = run.ending["counts"]
    return None if counts is None else _corpus.summary(counts)


def _lines(part: Ref) -> Iterator[Any]:
    """Fetches one parcel of JSON Lines."""
    (blocks,) = ray.get(part)
    for block in blocks:
        yield from json.loads(b"[%s]" % block.tobytes().rstrip().replace(b"\n", b","))
