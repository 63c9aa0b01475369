"""Finds near-duplicate records, and the benchmark items that records leak."""

from __future__ import annotations

import json
from collections.abc import Iterable
from os import PathLike
from typing import TYPE_CHECKING, Any, Literal, NamedTuple, Unpack, overload

from polyroll import _polyroll
from polyroll._corpus import (
    Paths,
    Texts,
    are_paths,
    as_documents,
    as_paths,
    both_sides,
    check_options,
    listed,
    other_side,
    warn,
)
from polyroll._types import (
    AnyPath,
    ContaminationOptions,
    FileContaminationOptions,
    FileSimilarOptions,
    SimilarOptions,
)

if TYPE_CHECKING:
    from polyroll._polyroll import _Item, _Named


class Record(NamedTuple):
    """A record of a file, counted from 0. `id` is the value of its `id_field`, if there is one."""

    path: str
    record: int
    id: Any = None


class Best(NamedTuple):
    """The first record that covers most of an item.

    Attributes:
        path: Its file, or `None` for a document in memory.
        record: Its number in that file, or the document's index.
        covered: The item's own words that it covers.
        field: The path of the string that has the match, if it has one.
        start: Where the match starts. It slices a document, and counts bytes in a file.
        end: Where the match ends.
        id: The value of its `id_field`.
    """

    path: str | None
    record: int
    covered: int
    field: str | None
    start: int
    end: int
    id: Any = None


class Item(NamedTuple):
    """What a corpus has of one item of a benchmark.

    Attributes:
        path: The benchmark's file, or `None` for an item in memory.
        record: The item's record in that file, or its index.
        field: The path of its first string, if it has one.
        words: Its own words: those that lie in an n-gram which is sought.
        covered: Those of them that any record covers.
        best: The first record that covers most, if any covers a word.
        leaks: The records that leak it.
        status: "dirty" if there is one, else "partial" if a word is covered, else "clean"; or
            "unchecked" if nothing of it is sought.
    """

    path: str | None
    record: int
    field: str | None
    words: int
    covered: int
    best: Best | None
    leaks: int
    status: Literal["dirty", "partial", "clean", "unchecked"]


@overload
def similar(
    source: Texts, *, against: Texts | None = None, **options: Unpack[SimilarOptions]
) -> list[tuple[int, int, float]]: ...
@overload
def similar(
    source: PathLike[str] | Iterable[PathLike[str]],
    *,
    against: Paths | None = None,
    **options: Unpack[FileSimilarOptions],
) -> list[tuple[Record, Record, float]]: ...
@overload
def similar(
    source: Paths,
    output: AnyPath,
    *,
    against: Paths | None = None,
    force: bool = False,
    **options: Unpack[FileSimilarOptions],
) -> list[tuple[Record, Record, float]]: ...
def similar(
    source: Any,
    output: AnyPath | None = None,
    *,
    against: Any = None,
    force: bool = False,
    **options: Any,
) -> list[Any]:
    """Returns `(copy, kept, similarity)` for each record that is a near-duplicate of a kept one.

    A record's shingles are its runs of `ngram` words, whatever their case and punctuation. Two
    records are similar if they share `threshold` of all their shingles. The result is exact.

    >>> similar(["a b c", "x", "A, b c!"])
    [(2, 0, 1.0)]

    Args:
        source: A list of `str` or `bytes`, or an Arrow array. Or files and directories, as
            `pathlib.Path`, with the options that `repeats` has for them.
        output: For files, a directory under which to write them without the copies.
        against: Other documents or paths, which count as kept and are the only ones compared with.
        threshold: Above 0 and at most 1: 0.8 by default.
        ngram: The words of a shingle: 5 by default.
        punctuation: Whether each punctuation mark and symbol is a word.
        identical: Whether to compare the bytes instead.
        keep: "first" (the default) or "longest"; for files also "max:FIELD" or "min:FIELD".
        action: With `output`, "drop" (the default), or "annotate" to set a field `similar`.
        force: Lets outputs be replaced. An input never is.

    Returns:
        The copies in order. `copy` and `kept` are indices, or for files each a `Record`.
    """
    source = _source(source, output, force, options)
    if output is None and not are_paths(source):
        check_options(options, SimilarOptions)
        return _polyroll.similar_documents(as_documents(source), other_side(against), options)
    check_options(options, FileSimilarOptions)
    ours, theirs = both_sides(source, against)
    (paths, rows), messages = _polyroll.similar_files(ours, theirs, output, force, options)
    warn(messages)
    return [
        (Record(*_named(copy, paths)), Record(*_named(kept, paths)), similarity)
        for copy, kept, similarity in rows
    ]


@overload
def contamination(
    source: Texts, *, against: Texts, **options: Unpack[ContaminationOptions]
) -> list[Item]: ...
@overload
def contamination(
    source: PathLike[str] | Iterable[PathLike[str]],
    *,
    against: Paths,
    **options: Unpack[FileContaminationOptions],
) -> list[Item]: ...
@overload
def contamination(
    source: Paths,
    output: AnyPath,
    *,
    against: Paths,
    force: bool = False,
    **options: Unpack[FileContaminationOptions],
) -> list[Item]: ...
def contamination(
    source: Any,
    output: AnyPath | None = None,
    *,
    against: Any,
    force: bool = False,
    **options: Any,
) -> list[Item]:
    """Returns an `Item` for each item of the benchmarks `against`: whether `source` leaks it.

    Each run of `ngram` words of an item is sought, whatever its case and punctuation. A record
    leaks the item if the runs that it has cover `threshold` of the item's words. The result is
    exact, but paraphrases and translations are not seen.

    >>> contamination(["So: is the sky really blue?"], against=["Is the sky really blue"])[0].status
    'dirty'

    Args:
        source: A list of `str` or `bytes`, or an Arrow array. Or files and directories, as
            `pathlib.Path`, with the options that `repeats` has for them.
        output: For files, a directory under which to write them without the records that leak.
        against: The items: documents, or paths if `source` is. Without `against_field`, a file
            gives the first that it has of "question", "prompt", "problem", "instruction", "input",
            "query" and "text".
        ngram: The words of a run: 8 by default. A shorter item is sought whole.
        threshold: From 0 to 1: 0.5 by default.
        min_words: Items with fewer words are unchecked: 5 by default.
        common: Words that more items have are a template, and are not sought: 10 by default, and 0
            for no limit.
        punctuation: Whether each punctuation mark and symbol is a word.
        separate: For files, whether each string of a record is an item.
        action: With `output`, "drop" (the default), or "annotate" to set a field `contamination`.
        force: Lets outputs be replaced. An input never is.
    """
    source = _source(source, output, force, options)
    paths: list[str] = []
    if output is None and not are_paths(source):
        check_options(options, ContaminationOptions)
        sides = as_documents(source), as_documents(listed(against))
        rows, messages = _polyroll.contamination_documents(*sides, options)
    else:
        check_options(options, FileContaminationOptions)
        ours, theirs = as_paths(source, "the input"), as_paths(against, "`against`")
        found, messages = _polyroll.contamination_files(ours, theirs, output, force, options)
        paths, rows = found
    warn(messages)
    return [_item(row, paths) for row in rows]


def _source(source: Any, output: object, force: bool, options: dict[str, Any]) -> Any:  # noqa: ANN401
    if output is not None:
        return source
    for name, value in [
        ("force", force),
        *((it, options.get(it)) for it in ("action", "compress")),
    ]:
        if value:
            raise TypeError(f"`{name}` needs `output`, the directory to write files under")
    return listed(source)


def _named(named: _Named, paths: list[str]) -> tuple[Any, int, Any]:
    (path, record), id_json = named
    return None if path is None else paths[path], record, id_json and json.loads(id_json)


def _item(row: _Item, paths: list[str]) -> Item:
    place, field, words, covered, match, leaks, status = row
    best = None
    if match:
        path, record, record_id = _named(match[0], paths)
        best = Best(path, record, *match[1:], record_id)
    return Item(*_named((place, None), paths)[:2], field, words, covered, best, leaks, status)
