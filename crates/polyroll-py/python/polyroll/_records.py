"""Finds near-duplicate records, and the benchmark items that records leak."""

from __future__ import annotations

import json
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any, Literal, NamedTuple, Unpack, overload

from polyroll import _polyroll, _progress
from polyroll._corpus import C, Files, T, Texts
from polyroll._sides import Paths, Sides, check_options, warn
from polyroll._source import Source
from polyroll._types import (
    AnyPath,
    FileContaminationOptions,
    FileSimilarOptions,
    TableContaminationOptions,
    Tabular,
)

if TYPE_CHECKING:
    from polyroll._polyroll import _Item, _Named


class Record(NamedTuple):
    """A record, counted from 0. `id` is the value of its `id_field` or `against_id_field`.

    The `path` of a table's row is `None`.
    """

    path: Any
    record: int
    id: Any = None


class Best(NamedTuple):
    """The first record that covers most of an item.

    Attributes:
        path: Its file, or `None` for a document or a row in memory.
        record: Its number in that file, or the document's index.
        covered: The item's own words that it covers.
        field: The path of the string that has the match, if it has one.
        start: Where the match starts. It slices a string in memory, and counts bytes in a file.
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


class _ItemTuple(NamedTuple):
    path: str | None
    record: int
    field: str | None
    words: int
    covered: int
    best: Best | None
    leaks: int
    status: Literal["dirty", "partial", "clean", "unchecked"]


class Item(_ItemTuple):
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
        id: The value of its `against_id_field`. It is no element of the tuple.
    """

    id: Any = None


@overload
def similar(
    source: Texts, *, against: Texts | None = None, **options: Unpack[FileSimilarOptions]
) -> list[tuple[int, int, float]]: ...
@overload
def similar(
    source: Texts, *, against: Files, **options: Unpack[FileSimilarOptions]
) -> list[tuple[int, Record, float]]: ...
@overload
def similar(
    source: Files,
    output: AnyPath | None = None,
    *,
    against: Tabular,
    force: bool = False,
    **options: Unpack[FileSimilarOptions],
) -> list[tuple[Record, int, float]]: ...
@overload
def similar(
    source: Files,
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
        source: A list, a table or paths, with the options that `repeats` has for them.
        output: For files, a directory under which to write them without the copies.
        against: Others of any kind, which count as kept and are the only ones compared with.
        threshold: Above 0 and at most 1: 0.8 by default.
        ngram: The words of a shingle: 5 by default.
        punctuation: Whether each punctuation mark and symbol is a word.
        identical: Whether to compare the bytes instead, and the numbers and booleans under a field.
        keep: "first" (the default) or "longest"; for records also "max:FIELD" or "min:FIELD".
        action: With `output`, "drop" (the default), or "annotate" to set a field `similar`.
        removed: With `output`, a directory for the records that are left out, whole.
        resume: With `output`, keeps a journal there, by which the same call goes on after a kill.
        log: With `output`, a file that gets a line of JSON for each record that is left out.
        force: Lets outputs be replaced. An input never is.

    Returns:
        The copies in order. `copy` and `kept` are positions. One in a file, or with `id_field` or
        `against_id_field` for its side, is a `Record`.
    """
    check_options(options, FileSimilarOptions)
    check_writing(output, force, options)
    with _progress.shown(options) as options:
        sides = Sides(source, against, options, is_written=output is not None)
        if sides.are_documents:
            return _polyroll.similar_documents(*sides.documents(), options)
        (paths, rows), messages = _polyroll.similar_files(*sides.export(), output, force, options)
    warn(messages)

    def name(named: _Named, side: object) -> Record | int:
        if isinstance(side, list):
            return Record(*_named(named, paths))
        return named[0][1] if named[1] is None else Record(*_named(named, None))

    theirs = sides.ours if sides.theirs is None else sides.theirs
    return [(name(copy, sides.ours), name(kept, theirs), share) for copy, kept, share in rows]


@overload
def contamination(
    source: Texts, *, against: Texts | Files, **options: Unpack[TableContaminationOptions]
) -> list[Item]: ...
@overload
def contamination(
    source: Files,
    *,
    against: Paths | Tabular,
    **options: Unpack[FileContaminationOptions],
) -> list[Item]: ...
@overload
def contamination(
    source: Paths,
    output: AnyPath,
    *,
    against: Paths | Tabular,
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
    exact, but paraphrases and translations are not seen. An item of several strings is also sought
    with "a", "b", "c" or "1", "2", "3" before its choices.

    >>> contamination(["So: is the sky really blue?"], against=["Is the sky really blue"])[0].status
    'dirty'

    Args:
        source: A list, a table or paths, with the options that `repeats` has for them.
        output: For files, a directory under which to write them without the records that leak.
        against: The items, of any of those kinds. Without `against_field`, a file or a table
            gives the first that it has of "question", "prompt", "problem", "instruction", "input",
            "query" and "text".
        ngram: The words of a run: 8 by default, and 24 for an item that is mostly letters of Thai,
            Lao, Khmer or Myanmar. A shorter item is sought whole.
        threshold: From 0 to 1: 0.5 by default.
        min_words: Items with fewer words are unchecked: 5 by default.
        common: Words that more items have are a template, and are not sought: 10 by default, and 0
            for no limit.
        punctuation: Whether each punctuation mark and symbol is a word.
        separate: Whether each string of a record is an item.
        action: With `output`, "drop" (the default), or "annotate" to set a field `contamination`.
        removed: With `output`, a directory for the records that are left out, whole.
        resume: With `output`, keeps a journal there, by which the same call goes on after a kill.
        log: With `output`, a file that gets a line of JSON for each record that is left out.
        force: Lets outputs be replaced. An input never is.
    """
    check_options(options, FileContaminationOptions)
    check_writing(output, force, options)
    check_benchmarks(against)
    paths: list[str] = []
    with _progress.shown(options) as options:
        sides = Sides(source, against, options, is_written=output is not None)
        if sides.are_documents:
            documents, items = sides.documents()
            assert items is not None
            rows, messages = _polyroll.contamination_documents(documents, items, options)
        else:
            ours, theirs = sides.export(is_contamination=True)
            assert theirs is not None
            found, messages = _polyroll.contamination_files(ours, theirs, output, force, options)
            paths, rows = found
    warn(messages)
    return [as_item(row, paths, sides.ours, sides.theirs) for row in rows]


@overload
def decontaminate(
    source: C, *, against: Texts | Files, **options: Unpack[TableContaminationOptions]
) -> C: ...
@overload
def decontaminate(
    source: Iterable[T], *, against: Texts | Files, **options: Unpack[TableContaminationOptions]
) -> list[T]: ...
def decontaminate(source: Any, *, against: Any, **options: Any) -> Any:
    """Returns a list or a table without the records that leak an item, in the type of `source`.

    It takes the options of `contamination`, whose `output` does the same for files.

    >>> decontaminate(["So: is the sky really blue?", "Yes"], against=["Is the sky really blue"])
    ['Yes']
    """
    check_options(options, TableContaminationOptions)
    check_benchmarks(against)
    with _progress.shown(options) as options:
        sides = Sides(source, against, options)
        if sides.has_files:
            raise TypeError("for files, give `contamination` an `output` to write them under")
        return sides.cleaned(_polyroll.decontaminate_table, False, False, is_contamination=True)


def check_benchmarks(against: object) -> None:
    if against is None:
        raise TypeError("`against` must be the benchmarks, not None")


def check_writing(output: object, force: bool, options: dict[str, Any]) -> None:
    names = ("action", "compress", "removed", "log", "resume")
    given = {"force": force, **{name: options.get(name) for name in names}}
    for name in (name for name, value in given.items() if value and output is None):
        raise TypeError(f"`{name}` needs `output`, the directory to write files under")


def _named(named: _Named, paths: list[str] | None) -> tuple[Any, int, Any]:
    (path, record), id_json = named
    name = None if path is None or paths is None else paths[path]
    return name, record, id_json and json.loads(id_json)


def as_item(row: _Item, paths: list[str], ours: object = None, theirs: object = None) -> Item:
    """Takes the sides that are in memory, which have no paths, and as columns no fields either."""

    def names(side: object, field: str | None) -> tuple[list[str] | None, str | None]:
        return (
            (None, None if side.is_flat else field) if isinstance(side, Source) else (paths, field)
        )

    place, field, words, covered, match, leaks, status = row
    best = None
    if match:
        files, its_field = names(ours, match[2])
        path, record, record_id = _named(match[0], files)
        best = Best(path, record, match[1], its_field, match[3], match[4], record_id)
    files, field = names(theirs, field)
    path, record, item_id = _named(place, files)
    item = Item(path, record, field, words, covered, best, leaks, status)
    item.id = item_id
    return item
