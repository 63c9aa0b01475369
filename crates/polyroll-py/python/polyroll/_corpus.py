"""Finds and cuts what repeats, in lists of text, in Arrow arrays and in files."""

from __future__ import annotations

import json
import logging
import os
import warnings
from collections.abc import Iterable, Mapping
from os import PathLike
from typing import Any, Literal, NamedTuple, Self, TypeAlias, TypeVar, Unpack, overload

from polyroll import _arrow, _polyroll
from polyroll._types import AnyPath, DedupOptions, Encoded, FileOptions, LocalDedupOptions, Options

Paths: TypeAlias = AnyPath | Iterable[AnyPath]
Texts: TypeAlias = "Iterable[Encoded | None] | _arrow.Column"
Counts: TypeAlias = tuple[int, list[tuple[int, int]]]
Messages: TypeAlias = list[tuple[bool, str]]
T = TypeVar("T", str, bytes, str | None, bytes | None)
C = TypeVar("C", bound=_arrow.Column)


class LabelledSpan(tuple[str, int, int, int]):
    """`(path, record, start, end)`, with what else the span goes by.

    Attributes:
        field: The path of its string, such as "messages[2].content". It is `None` if just one
            top-level string is selected.
        id: The value of its record's `id_field`.
    """

    field: str | None
    id: Any

    def __new__(
        cls, span: tuple[str, int, int, int], field: str | None = None, id_json: str | None = None
    ) -> Self:
        self = super().__new__(cls, span)
        self.field, self.id = field, None if id_json is None else json.loads(id_json)
        return self

    def __repr__(self) -> str:
        return f"LabelledSpan({tuple(self)!r}, field={self.field!r}, id={self.id!r})"


class Amount(NamedTuple):
    """A count of documents, and of the bytes of their text."""

    documents: int
    bytes: int


class Summary(NamedTuple):
    """What `dedup` did to files.

    Attributes:
        files: The files that were written.
        input: All that was read, apart from `against`.
        cut: The documents that were kept but lost text, and the bytes that they lost.
        dropped: The documents that were left out, and all their bytes.
        annotated: The documents that were annotated with a span, and the bytes in those spans.
    """

    files: int
    input: Amount
    cut: Amount
    dropped: Amount
    annotated: Amount


@overload
def repeats(
    source: Texts, *, against: Texts | None = None, **options: Unpack[Options]
) -> list[tuple[int, int, int]]: ...
@overload
def repeats(
    source: PathLike[str] | Iterable[PathLike[str]],
    *,
    against: Paths | None = None,
    **options: Unpack[FileOptions],
) -> list[tuple[str, int, int, int]]: ...
def repeats(source: Any, *, against: Any = None, **options: Any) -> list[Any]:
    """Returns every span: a maximal run of bytes whose windows of `min_len` also occur elsewhere.

    It is exact, and takes linear time.

    >>> repeats(["abcd1abcd"], min_len=4)
    [(0, 0, 4), (0, 5, 9)]

    Args:
        source: A list of `str` or `bytes`, or an Arrow array; `None` is an empty document. Or
            files and directories, as `pathlib.Path`.
        against: Other documents, or other paths. A window then counts only if it occurs in those.
        min_len: The length of a window in bytes of UTF-8: 100 by default.
        copies: "all" of a window's occurrences (the default), or only the "later" ones.
        fold: "case", "space" or "case,space": the differences to overlook.
        memory: What to stay within, as bytes or as "2G": by default half of what there is.
        temp_dir: Where to put what does not fit.
        threads: By default, one for each core.
        seed: Fixes the scheme, on which the result does not depend.
        format: For files, "plain", "lines", "jsonl", "json", "csv", "tsv", "parquet" or "arrow":
            by default, what each file's name and first bytes say.
        field: One or more paths to a record's text, such as "body" or "messages[].content": "text"
            by default. JSON arrays, CSV and TSV are read as records once a field is named.
        id_field: The path to the value by which each record is known.
        glob: One or more filters for what directories hold.
        against_format: The format of `against`, if it differs.
        against_field: The field or fields of `against`, if they differ.
        against_glob: The filters for `against`, if they differ.
        encoding: For files without a byte-order mark, a label or "none".
        follow: Whether symbolic links within directories are followed.
        skip_broken: Whether a broken record is left out with a warning, instead of being an error.

    Returns:
        For documents, `(document, start, end)`, which slices that document. In a `str` a span is
        shrunk to whole characters. For files, `(path, record, start, end)` in bytes of the decoded
        text, as `polyroll repeats --json` prints. Where that has a field or an id, the tuple is
        a `LabelledSpan`.
    """
    source = listed(source)
    if not are_paths(source):
        check_options(options, Options)
        return as_documents(source).repeats(other_side(against), options)
    check_options(options, FileOptions)
    spans, labels, messages = _polyroll.repeats_in_files(*both_sides(source, against), options)
    warn(messages)
    for number, field, id_json in labels:
        spans[number] = LabelledSpan(spans[number], field, id_json)
    return spans


@overload
def dedup(
    source: Paths,
    output: AnyPath,
    *,
    against: Paths | None = None,
    force: bool = False,
    **options: Unpack[LocalDedupOptions],
) -> Summary: ...
@overload
def dedup(
    source: C,
    *,
    against: Texts | None = None,
    aligned: bool = False,
    **options: Unpack[DedupOptions],
) -> C: ...
@overload
def dedup(
    source: Iterable[T],
    *,
    against: Texts | None = None,
    aligned: Literal[False] = False,
    **options: Unpack[DedupOptions],
) -> list[T]: ...
@overload
def dedup(
    source: Iterable[T],
    *,
    against: Texts | None = None,
    aligned: Literal[True],
    **options: Unpack[DedupOptions],
) -> list[T | None]: ...
@overload
def dedup(
    source: Iterable[T],
    *,
    against: Texts | None = None,
    aligned: bool,
    **options: Unpack[DedupOptions],
) -> list[Any]: ...
def dedup(
    source: Any,
    output: AnyPath | None = None,
    *,
    against: Any = None,
    aligned: bool = False,
    force: bool = False,
    **options: Any,
) -> Any:
    """Removes what `repeats` finds. It takes the same options, with "later" copies by default.

    >>> dedup(["abcd1abcd", "abcd"], min_len=4, min_remaining=1)
    ['abcd1']

    Args:
        source: A list of `str` or `bytes`, or an Arrow array. Or with `output`, paths.
        output: The directory under which each file is written, in the format, encoding and
            compression that it came in. A file appears whole or not at all.
        action: "cut" removes the spans (the default), each shrunk to whole characters of UTF-8, in
            `bytes` too. "drop" leaves out each document that has a span, be it within a character.
            For files of records, "annotate" lists the spans in a field `repeats`.
        join: First merges the spans of a document that are at most so many bytes apart.
        words: Shrinks each cut so that it splits no word.
        min_remaining: Leaves out documents with fewer bytes left, white space at the ends aside.
        similar: A threshold. The copies that `polyroll.similar` finds with it, and with `ngram`,
            `punctuation` and `keep`, are left out first.
        aligned: Puts `None` in the place of a document that is left out, to keep a table's rows.
        compress: "none", "gzip[:LEVEL]" or "zstd[:LEVEL]", for outputs that are text.
        force: Lets outputs be replaced. An input never is.

    Returns:
        What is left, as a list or as an Arrow array like `source` (of values, for a dictionary).
        For files, a `Summary`.
    """
    for name in ("ngram", "punctuation", "keep"):
        if options.get(name) and options.get("similar") is None:
            raise TypeError(f"`{name}` needs `similar`, the threshold of near-duplicates")
    if output is not None:
        check_options(options | ({"aligned": True} if aligned else {}), LocalDedupOptions)
        paths, theirs = both_sides(source, against)
        counts, messages = _polyroll.dedup_files(paths, theirs, output, force, options)
        warn(messages)
        return summary(counts)
    source = listed(source)
    if are_paths(source):
        raise TypeError("dedup of files needs `output`, the directory to write them under")
    check_options(options | ({"force": True} if force else {}), DedupOptions)
    ours, theirs_in_memory = as_documents(source), other_side(against)
    if _arrow.is_column(source):
        return _arrow.cleaned(source, ours.dedup_to_buffers(theirs_in_memory, options), aligned)
    return [
        whole if left is True else None if left is False else left
        for whole, left in zip(source, ours.dedup(theirs_in_memory, options), strict=True)
        if aligned or left is not False
    ]


def check_options(options: Mapping[str, object], allowed: type) -> None:
    for name in options.keys() - allowed.__annotations__.keys():
        names = ", ".join(allowed.__annotations__)
        raise TypeError(f"unexpected keyword argument {name!r}: the options here are {names}")


def both_sides(paths: Paths, against: Paths | None) -> tuple[list[str], list[str] | None]:
    return as_paths(paths, "the input"), None if against is None else as_paths(against, "`against`")


def warn(messages: Messages) -> None:
    for is_warning, message in messages:
        if is_warning:
            warnings.warn(message, stacklevel=3)
        else:
            logging.getLogger("polyroll").info("%s", message)


def summary(counts: Counts) -> Summary:
    files, amounts = counts
    return Summary(files, *map(Amount._make, amounts))


def as_paths(paths: Paths, side: str) -> list[str]:
    several = [paths] if isinstance(paths, str | bytes | PathLike) else paths
    names = [os.fsdecode(path) for path in several]
    if not names:
        raise ValueError(f"{side} has no path")
    # The library would take "-" for standard input.
    return ["./-" if name == "-" else name for name in names]


def listed(source: Any) -> Any:  # noqa: ANN401
    """Returns something that can be looked at twice."""
    if isinstance(source, str | bytes | bytearray | memoryview):
        kind = type(source).__name__
        raise TypeError(f"expected a list of documents or a pathlib.Path, not one {kind}")
    if isinstance(source, Mapping) or hasattr(source, "columns"):
        raise TypeError(f"expected one column of documents, not a {type(source).__name__}")
    if isinstance(source, PathLike):
        return [source]
    return source if _arrow.is_column(source) else list(source)


def are_paths(source: object) -> bool:
    return isinstance(source, list) and len(source) > 0 and isinstance(source[0], PathLike)


def as_documents(source: Any) -> _polyroll.Documents:  # noqa: ANN401
    if _arrow.is_column(source):
        return _arrow.documents(source)
    return _polyroll.Documents([b"" if text is None else text for text in source])


def other_side(against: object) -> _polyroll.Documents | None:
    return None if against is None else as_documents(listed(against))
