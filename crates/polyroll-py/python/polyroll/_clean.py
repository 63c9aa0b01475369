"""The whole cleaning of lists, tables and files, with a record of all that goes."""

from __future__ import annotations

import json
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from os import PathLike
from typing import TYPE_CHECKING, Any, Literal, NamedTuple, TypeAlias, TypedDict, Unpack, overload

from polyroll import _polyroll, _progress
from polyroll._corpus import Amount, C, Files, T, Texts, as_amount
from polyroll._records import Record, check_writing
from polyroll._sides import Messages, Paths, Sides, as_paths, check_options, warn
from polyroll._types import AnyPath, CleanOptions, FileCleanOptions, LeakOptions, Tabular

if TYPE_CHECKING:
    from polyroll._polyroll import _Input, _Left, _Log, _Named


class Cut(NamedTuple):
    """Text that a record loses.

    Attributes:
        start: Where it starts in the string as it came. It slices a string in memory, and counts
            bytes in a file.
        end: Where it ends.
        reason: "boilerplate" if any of its lines is, and otherwise "passage".
    """

    start: int
    end: int
    reason: Literal["boilerplate", "passage"]


class LogEntry(NamedTuple):
    """A record that `clean` drops or cuts.

    Attributes:
        path: Its file, or `None` for a document or a row in memory.
        record: Its number in that file, or its position in the input.
        reason: The step that drops it, "broken" under `skip_broken`, or "cut" if it stays.
        match: The first item that it leaks, or the record that is kept in its place. That may be a
            catalog's, and its path is "" if it was added from a list or a table.
        cuts: In order. Of the records that are dropped, only a short one has any.
        bytes: Those of its strings as they came.
        id: The value of its `id_field`.
    """

    path: str | None
    record: int
    reason: Literal["leak", "similar", "short", "broken", "cut"]
    match: Record | None
    cuts: list[Cut]
    bytes: int
    id: Any = None


@dataclass(frozen=True)
class CleanSummary:
    """What `clean` did to files, or would do. The input less all steps is the output, to the byte.

    Attributes:
        files: The files that were written.
        input: All that was read, apart from the benchmarks and from broken records.
        cut: The documents that stay but lose text, and the bytes that they lose.
        dropped: The documents that are left out, and all their bytes.
        output: What is left.
        steps: What "leak", "similar", "boilerplate", "passage" and "short" each take.
        cut_lines: Up to 1,000 lines, each with the number of records that lose it, the most first.
            Only the first 2,000 bytes of a line are given.
    """

    files: int
    input: Amount
    cut: Amount
    dropped: Amount
    output: Amount
    steps: dict[str, Amount]
    cut_lines: list[tuple[str, int]] = field(repr=False)


class Taken(TypedDict):
    """A summary as the native jobs give it. An amount is records, documents and bytes."""

    files: int
    input: tuple[int, int, int]
    cut: tuple[int, int, int]
    dropped: tuple[int, int, int]
    output: tuple[int, int, int]
    steps: list[tuple[str, tuple[int, int, int]]]
    cut_lines: list[tuple[str, int]]


LogReader: TypeAlias = Callable[[LogEntry], object]


@overload
def clean(
    source: Paths,
    output: AnyPath,
    *,
    benchmarks: Paths | Tabular | None = None,
    log: AnyPath | LogReader | None = None,
    force: bool = False,
    **options: Unpack[FileCleanOptions],
) -> CleanSummary: ...
@overload
def clean(
    source: C,
    *,
    benchmarks: Texts | Files | None = None,
    log: LogReader | None = None,
    aligned: bool = False,
    **options: Unpack[CleanOptions],
) -> C: ...
@overload
def clean(
    source: Iterable[T],
    *,
    benchmarks: Texts | Files | None = None,
    log: LogReader | None = None,
    aligned: Literal[False] = False,
    **options: Unpack[CleanOptions],
) -> list[T]: ...
@overload
def clean(
    source: Iterable[T],
    *,
    benchmarks: Texts | Files | None = None,
    log: LogReader | None = None,
    aligned: Literal[True],
    **options: Unpack[CleanOptions],
) -> list[T | None]: ...
@overload
def clean(
    source: Iterable[T],
    *,
    benchmarks: Texts | Files | None = None,
    log: LogReader | None = None,
    aligned: bool,
    **options: Unpack[CleanOptions],
) -> list[Any]: ...
@overload
def clean(
    source: Files,
    output: AnyPath | None = None,
    *,
    benchmarks: Paths | Tabular | None = None,
    log: AnyPath | LogReader | None = None,
    force: bool = False,
    **options: Unpack[FileCleanOptions],
) -> CleanSummary: ...
def clean(
    source: Any,
    output: AnyPath | None = None,
    *,
    benchmarks: Any = None,
    log: AnyPath | LogReader | None = None,
    aligned: bool = False,
    force: bool = False,
    **options: Any,
) -> Any:
    """Drops leaks and near-duplicates, and then cuts boilerplate and repeated passages.

    Both cuts take whole lines, and leave a first copy. Only a record with exactly one string, which
    is not in a list, is cut, so a chat stays or goes whole. The result is exact.

    >>> entries = []
    >>> clean(["a b c", "x", "A, b c!"], log=entries.append)
    ['a b c', 'x']
    >>> [(it.record, it.reason, it.match.record) for it in entries]
    [(2, 'similar', 0)]

    Args:
        source: A list, a table or paths, with the options that `repeats` has for them. With
            `output`, a `str` is a path too. An earlier record has priority.
        output: For files, the directory to write them under. Without it nothing is written.
        benchmarks: Items of any of those kinds, as `contamination` takes them. A record that leaks
            one is dropped. `benchmark_field`, `benchmark_id_field`, `benchmark_format`,
            `benchmark_records` and `benchmark_glob` say how they are read.
        leak_ngram: The `ngram` of `contamination`, whose `min_words`, `common` and `separate` keep
            their names.
        leak_threshold: The `threshold` of `contamination`.
        similar: The `threshold` of `similar`: 0.8 by default, and `None` to keep copies. `ngram`,
            `identical` and `keep` go with it.
        punctuation: Whether each punctuation mark and symbol is a word, in leaks and in copies.
        boilerplate: Cuts blocks of lines that so many earlier records have: 20 by default, and
            `None` for no such cuts.
        min_len: Cuts runs of whole units that repeat and have so many bytes: 500 by default, and
            `None` for no such cuts.
        whole: Those units: "lines" (the default), "paragraphs" or "sentences".
        keep_lines: Lines that are never cut, or the `pathlib.Path` of a file of them.
        min_remaining: A record that has lost text is dropped if it has fewer bytes left, white
            space at the ends aside: 50 by default.
        catalog: A `Catalog` or its path. Its records count as kept, and as earlier than all others.
            With `output`, the records that are no leaks and no copies are then added to it.
            Without, it is not changed.
        log: A function that is given a `LogEntry` for each record that is dropped or cut, in order,
            once the work is done. Or with `output`, a file that gets a line of JSON for each.
        aligned: In a list or a column, leaves a missing value where a document is dropped.
        compress: "none", "gzip[:LEVEL]" or "zstd[:LEVEL]", for outputs that are text.
        removed: With `output`, a directory for the records that are dropped, whole.
        resume: With `output`, keeps a journal there, by which the same call goes on after a kill.
        force: Lets outputs be replaced. An input never is.

    Returns:
        What is left, in the type of `source`, as from `dedup`. For files, a `CleanSummary`.
    """
    check_options(options, FileCleanOptions)
    reader, options["log"] = (log, None) if callable(log) else (None, log)
    if output is None and options["log"] is not None:
        raise TypeError("without `output`, `log` is a function, such as the `append` of a list")
    check_writing(output, force, options)
    with _progress.shown(keywords(options, benchmarks is not None)) as options:
        sides = Sides(
            source, benchmarks, options, output is not None, "benchmarks", "benchmark_field"
        )
        jobs, cuts = _Jobs(reader is not None), not {"boilerplate", "min_len"} <= {*options["off"]}
        messages: Messages = []
        result: Any
        if sides.has_files:
            if aligned:
                raise TypeError("`aligned` is for a list or one column, not for files")
            paths, theirs = sides.export(is_contamination=True)
            assert isinstance(paths, list)
            (taken, jobs.log), messages = _polyroll.clean_files(
                paths, theirs, output, force, jobs.wants_log, options
            )
            result = summary(taken)
        elif sides.are_documents:
            left, jobs.log, messages = _polyroll.clean_documents(
                *sides.documents(), jobs.wants_log, options
            )
            result = sides.listed(left, aligned)
        elif sides.is_mapped and cuts and not aligned:
            result = sides.mapped(jobs.clean_table_to_file, is_contamination=True)
        else:
            result = sides.cleaned(jobs.clean_table, cuts, aligned, is_contamination=True)
    warn(messages)
    if reader is not None:
        for entry in _entries(jobs.log, sides):
            reader(entry)
    return result


class _Jobs:
    """The native jobs on tables in the form that `Sides` calls them. Each leaves its log here."""

    def __init__(self, wants_log: bool) -> None:
        self.wants_log = wants_log
        self.log: _Log = [], []

    def clean_table(
        self, ours: _Input, theirs: _Input | None, wants_rows: bool, options: dict[str, Any]
    ) -> _Left:
        left, self.log = _polyroll.clean_table(ours, theirs, wants_rows, self.wants_log, options)
        return left

    def clean_table_to_file(
        self, ours: _Input, theirs: _Input | None, path: str, options: dict[str, Any]
    ) -> Messages:
        self.log, messages = _polyroll.clean_table_to_file(
            ours, theirs, path, self.wants_log, options
        )
        return messages


def keywords(options: Mapping[str, Any], has_benchmarks: bool) -> dict[str, Any]:
    """Checks the options, and returns them as the native jobs take them.

    There `None` means a default, so the steps that it turns off are listed under "off".
    """
    steps = {it: options[it] for it in ("similar", "boilerplate", "min_len") if it in options}
    for name in (name for name, value in steps.items() if isinstance(value, bool)):
        raise TypeError(f"`{name}` is a number, or None to turn its step off")
    off = [name for name, value in steps.items() if value in (None, "off")]
    given = [name for name, value in options.items() if value is not None and value is not False]
    for name in given:
        if name in LeakOptions.__annotations__ and not has_benchmarks:
            raise TypeError(f"`{name}` needs `benchmarks`")
        if name in ("ngram", "identical", "keep") and "similar" in off:
            raise TypeError(f"`{name}` does not go with `similar=None`")
    native = {name: it for name, it in options.items() if name not in off} | {"off": off}
    lines = native.pop("keep_lines", None)
    _polyroll.check_recipe(native)
    if lines is not None:
        native["keep_lines"] = _joined(lines, options.get("encoding"))
    return native


def _joined(lines: object, encoding: str | None) -> bytes:
    """Returns `keep_lines` as the text of a file."""
    if isinstance(lines, PathLike):
        (path,) = as_paths(lines, "`keep_lines`")
        return _polyroll.read_text(path, encoding)
    refusal = "`keep_lines` is a list of lines or a pathlib.Path, not"
    if isinstance(lines, str | bytes) or not isinstance(lines, Iterable):
        raise TypeError(f"{refusal} one {type(lines).__name__}")
    text = bytearray()
    for line in lines:
        if not isinstance(line, str | bytes):
            raise TypeError(f"{refusal} a list with a {type(line).__name__}")
        encoded = line.encode("utf-8", "surrogatepass") if isinstance(line, str) else line
        text += encoded.removesuffix(b"\n") + b"\n"
    return bytes(text)


def summary(taken: Taken) -> CleanSummary:
    return CleanSummary(
        files=taken["files"],
        input=as_amount(*taken["input"]),
        cut=as_amount(*taken["cut"]),
        dropped=as_amount(*taken["dropped"]),
        output=as_amount(*taken["output"]),
        steps={step: as_amount(*amount) for step, amount in taken["steps"]},
        cut_lines=taken["cut_lines"],
    )


def _entries(log: _Log, sides: Sides) -> Iterable[LogEntry]:
    paths, rows = log

    def record(named: _Named, has_paths: bool) -> Record:
        (file, number), id_json = named
        path = paths[file] if file is not None and has_paths else None
        return Record(path, number, id_json and json.loads(id_json))

    for named, reason, matched, cuts, size, is_stored in rows:
        own, side = record(named, sides.has_files), sides.theirs if reason == "leak" else sides.ours
        match = None if matched is None else record(matched, is_stored or isinstance(side, list))
        yield LogEntry(own.path, own.record, reason, match, [Cut(*it) for it in cuts], size, own.id)
