"""Finds and cuts what repeats, in lists of text, in tables and in files."""

from __future__ import annotations

import json
from collections.abc import Iterable
from os import PathLike
from typing import Any, Literal, NamedTuple, Self, TypeAlias, TypeVar, Unpack, overload

from polyroll import _polyroll, _progress
from polyroll._sides import Paths, Sides, check_options, warn
from polyroll._types import (
    AnyPath,
    Encoded,
    FileDedupOptions,
    FileOptions,
    TableDedupOptions,
    Tabular,
)

Texts: TypeAlias = "Iterable[Encoded | None] | Tabular"
Files: TypeAlias = PathLike[str] | Iterable[PathLike[str]]
Counts: TypeAlias = tuple[int, list[tuple[int, int, int]]]
T = TypeVar("T", str, bytes, str | None, bytes | None)
C = TypeVar("C", bound=Tabular)


class LabelledSpan(tuple[Any, ...]):
    """`(path, record, start, end)`, or in a table `(row, start, end)`, with what else it goes by.

    Attributes:
        field: The path of its string, such as "messages[2].content". It is `None` if just one
            top-level string is selected.
        id: The value of its record's `id_field`.
    """

    field: str | None
    id: Any

    def __new__(
        cls, span: tuple[Any, ...], field: str | None = None, id_json: str | None = None
    ) -> Self:
        self = super().__new__(cls, span)
        self.field, self.id = field, None if id_json is None else json.loads(id_json)
        return self

    def __repr__(self) -> str:
        return f"LabelledSpan({tuple(self)!r}, field={self.field!r}, id={self.id!r})"


class _Pair(NamedTuple):
    documents: int
    bytes: int


class Amount(_Pair):
    """A count of documents, and of the bytes of their text.

    Attributes:
        records: The records that those documents belong to. It is no part of the pair, and is
            `None` unless a job has counted them.
    """

    records: int | None = None


def as_amount(records: int, documents: int, size: int) -> Amount:
    amount = Amount(documents, size)
    amount.records = records
    return amount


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
    source: Texts, *, against: Texts | Files | None = None, **options: Unpack[FileOptions]
) -> list[tuple[int, int, int]]: ...
@overload
def repeats(
    source: Files,
    *,
    against: Paths | Tabular | None = None,
    **options: Unpack[FileOptions],
) -> list[tuple[str, int, int, int]]: ...
def repeats(source: Any, *, against: Any = None, **options: Any) -> list[Any]:
    """Returns every span: a maximal run of bytes whose windows of `min_len` also occur elsewhere.

    It is exact, and takes linear time.

    >>> repeats(["abcd1abcd"], min_len=4)
    [(0, 0, 4), (0, 5, 9)]

    Args:
        source: A list of `str` or `bytes`, in which a missing value is an empty document. Or a
            `datasets.Dataset`, a frame or a series of pandas or polars, or a table or an array of
            Arrow. Or files and directories, as `pathlib.Path`.
        against: Others, of any of those kinds. A window then counts only if it occurs in them.
        min_len: The length of a window in bytes of UTF-8: 100 by default.
        copies: "all" of a window's occurrences (the default), or only the "later" ones.
        fold: "case", "space" or "case,space": the differences to overlook.
        memory: What to stay within, as bytes or as "2G": by default half of what there is.
        temp_dir: Where to put what does not fit.
        threads: By default, one for each core.
        seed: Fixes the scheme, on which the result does not depend.
        progress: `True` for a line on standard error, or a function that is given the stage, what
            is done of it and its total, which is 0 if it is unknown.
        format: For files, "plain", "lines", "jsonl", "json", "csv", "tsv", "parquet", "arrow" or
            "wet": by default, what each file's name and first bytes say.
        field: One or more paths to a record's text, such as "body" or "messages[].content": "text"
            by default. JSON arrays, CSV, TSV and WET are read as records once a field is named.
        id_field: The path to the value by which each record is known.
        against_id_field: The same for the records of `against`.
        records: In a JSON file that is one object, the path to the lists whose elements are its
            records, such as "data" or "data[].paragraphs".
        glob: One or more filters for what directories hold.
        against_format: The format of `against`, if it differs.
        against_field: The field or fields of `against`, if they differ.
        against_records: The lists of records in `against`, if they differ.
        against_glob: The filters for `against`, if they differ.
        encoding: For files without a byte-order mark, a label or "none".
        follow: Whether symbolic links within directories are followed.
        anonymous: Whether `s3://` paths are read without keys, as those of a public bucket can be.
        skip_broken: Whether a broken record is left out with a warning, instead of being an error.

    Returns:
        For documents and tables, `(position, start, end)`, which slices that document. In a `str` a
        span is shrunk to whole characters. For files, `(path, record, start, end)` in bytes of the
        decoded text, as `polyroll repeats --json` prints. Where that has a field or an id, the
        tuple is a `LabelledSpan`.
    """
    check_options(options, FileOptions)
    with _progress.shown(options) as options:
        sides = Sides(source, against, options)
        if sides.are_documents:
            documents, others = sides.documents()
            return documents.repeats(others, options)
        ours, theirs = sides.export()
        spans: list[Any]
        if isinstance(ours, list):
            spans, labels, messages = _polyroll.repeats_in_files(ours, theirs, options)
        else:
            spans, labels, messages = _polyroll.repeats_in_table(ours, theirs, options)
    warn(messages)
    for number, field, id_json in labels:
        spans[number] = LabelledSpan(spans[number], field, id_json)
    return spans


@overload
def dedup(
    source: Paths,
    output: AnyPath,
    *,
    against: Paths | Tabular | None = None,
    force: bool = False,
    **options: Unpack[FileDedupOptions],
) -> Summary: ...
@overload
def dedup(
    source: C,
    *,
    against: Texts | Files | None = None,
    aligned: bool = False,
    **options: Unpack[TableDedupOptions],
) -> C: ...
@overload
def dedup(
    source: Iterable[T],
    *,
    against: Texts | Files | None = None,
    aligned: Literal[False] = False,
    **options: Unpack[TableDedupOptions],
) -> list[T]: ...
@overload
def dedup(
    source: Iterable[T],
    *,
    against: Texts | Files | None = None,
    aligned: Literal[True],
    **options: Unpack[TableDedupOptions],
) -> list[T | None]: ...
@overload
def dedup(
    source: Iterable[T],
    *,
    against: Texts | Files | None = None,
    aligned: bool,
    **options: Unpack[TableDedupOptions],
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
        source: What `repeats` takes. With `output`, a `str` is a path too.
        output: The directory under which each file is written, in the format, encoding and
            compression that it came in. A file appears whole or not at all.
        action: "cut" removes the spans (the default), each shrunk to whole characters of UTF-8, in
            `bytes` too. "drop" leaves out each document that has a span, be it within a character.
            For files of records, "annotate" lists the spans in a field `repeats`.
        join: First merges the spans of a document that are at most so many bytes apart.
        words: Shrinks each cut so that it splits no word.
        whole: "lines", "paragraphs" or "sentences" cuts only runs of such units that have `min_len`
            bytes, with the white space that goes with them. "words" is the same as `words`.
        min_remaining: Leaves out documents with fewer bytes left, white space at the ends aside.
        similar: A threshold. The copies that `polyroll.similar` finds with it, and with `ngram`,
            `punctuation` and `keep`, are left out first.
        aligned: In a list or a column, leaves a missing value where a document is left out.
        compress: "none", "gzip[:LEVEL]" or "zstd[:LEVEL]", for outputs that are text.
        removed: With `output`, a directory for the records that are left out, whole.
        resume: With `output`, keeps a journal there, by which the same call goes on after a kill.
        log: With `output`, a file that gets a line of JSON for each record that is cut or left out.
        force: Lets outputs be replaced. An input never is.

    Returns:
        What is left, in the type of `source`: a table with its other columns, its index and its
        features. An Arrow array that is a dictionary gives its values. For files, a `Summary`.
    """
    check_similar(options)
    with _progress.shown(options) as options:
        sides = Sides(source, against, options, is_written=output is not None)
        if output is not None:
            check_options(options | ({"aligned": True} if aligned else {}), FileDedupOptions)
            paths, theirs = sides.export()
            assert isinstance(paths, list)
            counts, messages = _polyroll.dedup_files(paths, theirs, output, force, options)
            warn(messages)
            return summary(counts)
        if sides.has_files:
            raise TypeError("dedup of files needs `output`, the directory to write them under")
        check_options(options | ({"force": True} if force else {}), TableDedupOptions)
        if options.get("action") == "annotate":
            raise ValueError("only records in files can be annotated: use `repeats` for the spans")
        cuts = options.get("action") in (None, "cut")
        if sides.are_documents:
            documents, others = sides.documents()
            return sides.listed(documents.dedup(others, options), aligned)
        if sides.is_mapped and cuts and not aligned:
            return sides.mapped(_polyroll.dedup_table_to_file)
        return sides.cleaned(_polyroll.dedup_table, cuts, aligned)


def check_similar(options: dict[str, Any]) -> None:
    for name in ("ngram", "punctuation", "keep"):
        if options.get(name) and options.get("similar") is None:
            raise TypeError(f"`{name}` needs `similar`, the threshold of near-duplicates")


def summary(counts: Counts) -> Summary:
    files, amounts = counts
    return Summary(files, *(as_amount(*amount) for amount in amounts))
