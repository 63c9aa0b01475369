"""A directory of records to clean later ones against, and to trace quotations in."""

from __future__ import annotations

import json
import os
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any, NamedTuple, Unpack

from polyroll import _polyroll, _progress
from polyroll._corpus import Files, Texts
from polyroll._sides import Paths, Sides, as_paths, check_options, warn
from polyroll._types import AddOptions, AnyPath, Encoded, QueryOptions, ResourceOptions

if TYPE_CHECKING:
    from polyroll._polyroll import _Match


class Source(NamedTuple):
    """A record of a catalog that holds a match.

    Attributes:
        path: Its file as that was named when it was added, or `None` for a list or a table.
        record: Its number in that file, or its position in the list.
        start: Where the match first starts in its string, in bytes of UTF-8.
        field: The path of that string, if the record could have several.
        id: The value of the `id_field` that it was added with.
    """

    path: str | None
    record: int
    start: int
    field: str | None = None
    id: Any = None


class Match(NamedTuple):
    """A part of a query that a catalog holds.

    Attributes:
        start: Where it starts. It slices a query in memory, and counts bytes in a file.
        end: Where it ends.
        sources: The first records that hold it.
        more: Whether there are others.
    """

    start: int
    end: int
    sources: list[Source]
    more: bool


class Query(NamedTuple):
    """A string of a file that has matches.

    Attributes:
        path: The file.
        record: The number of its record.
        matches: In order.
        field: The path of the string, if the record could have several.
        id: The value of its `id_field`.
    """

    path: str
    record: int
    matches: list[Match]
    field: str | None = None
    id: Any = None


class Batch(NamedTuple):
    """What a batch of a catalog has.

    Attributes:
        files: The files that it has taken. A list or a table counts as one.
        records: Their records.
        bytes: Those of their strings.
    """

    files: int
    records: int
    bytes: int


class CatalogInfo(NamedTuple):
    """What a catalog holds, and what it was made for.

    Attributes:
        version: That of its format.
        batches: Its batches.
        records: Their records.
        bytes: Those of their strings.
        stored_bytes: Those of its files.
        min_len: The shortest match or passage that it can find.
        similar: The least threshold that can be asked for. The last three say how it compares.
    """

    version: int
    batches: int
    records: int
    bytes: int
    stored_bytes: int
    min_len: int
    similar: float
    ngram: int
    punctuation: bool
    identical: bool


class Catalog:
    """A directory that holds records' strings, and tables to search them by.

    It grows by batches: those of `add`, and those of `polyroll.clean` with `catalog` and `output`.
    The first makes the directory. Each call sees the batches that are there at that moment. One
    object keeps the files open for many queries, which may come from any number of threads.

    >>> import tempfile
    >>> folder = tempfile.TemporaryDirectory()
    >>> catalog = Catalog(folder.name)
    >>> catalog.add(["Rain is due over the hills by the evening of the harvest fair."])
    Batch(files=1, records=1, bytes=62)
    >>> catalog.locate("So: Rain is due over the hills by the evening of the harvest fair.")[0][:2]
    (4, 66)
    >>> folder.cleanup()
    """

    def __init__(self, path: AnyPath) -> None:
        name = os.fsdecode(path)
        # It stays the same catalog if the working directory changes. The rest are refused later.
        self._path = os.path.join(os.getcwd(), name) if name and "://" not in name else name
        self._native = _polyroll.Catalog(self._path)

    def __fspath__(self) -> str:
        return self._path

    def __repr__(self) -> str:
        return f"Catalog({self._path!r})"

    def __reduce__(self) -> tuple[type[Catalog], tuple[str]]:
        return Catalog, (self._path,)

    def add(self, source: Texts | Files, **options: Unpack[AddOptions]) -> Batch:
        """Adds all records as one batch, and returns what that has.

        A file, a list or a table that the catalog has taken before is not added again. The first
        batch fixes the options below. For a later one it is an error to ask for less, or for other
        words.

        Args:
            source: A list, a table or paths, with the options that `polyroll.repeats` has for them.
            min_len: The bytes of the shortest match or passage: 50 by default.
            similar: The least threshold of `polyroll.clean`: 0.8 by default. `ngram`, `punctuation`
                and `identical` are those of `polyroll.similar`.
        """
        check_options(options, AddOptions)
        with _progress.shown(options) as keywords:
            sides = Sides(source, None, keywords)
            if sides.are_documents:
                counts, messages = self._native.add_documents(sides.documents()[0], keywords)
            else:
                counts, messages = self._native.add(sides.export()[0], keywords)
        warn(messages)
        return Batch(*counts)

    def locate(
        self, query: Encoded, *, min_len: int | None = None, top: int | None = 10
    ) -> list[Match]:
        """Returns the parts of a query that the catalog holds, in order.

        A match lies whole in one string of the catalog, and in no longer such part of the query.

        Args:
            query: A `str` or `bytes`, which the matches' offsets slice.
            min_len: The bytes of the shortest match. By default, and at least, it is the catalog's.
            top: The most sources of a match. `None` or 0 gives all.
        """
        return _matches(self._native.locate(query, min_len, top))

    def locate_files(
        self,
        paths: Paths,
        *,
        min_len: int | None = None,
        top: int | None = 10,
        **options: Unpack[QueryOptions],
    ) -> list[Query]:
        """Takes each string of some files as a query, and returns those that have matches."""
        check_options(options, QueryOptions)
        with _progress.shown(options) as keywords:
            names = as_paths(paths, "the input")
            rows, messages = self._native.locate_files(names, min_len, top, keywords)
        warn(messages)
        return [
            Query(path, record, _matches(matches), field, id_json and json.loads(id_json))
            for path, record, field, id_json, matches in rows
        ]

    def info(self) -> CatalogInfo:
        """Returns what it holds. Like all but `add`, it raises if there is no catalog."""
        return CatalogInfo(**self._native.info())

    def check(self, **options: Unpack[ResourceOptions]) -> CatalogInfo:
        """Reads all of it, and raises a `ValueError` that names a file if that is damaged."""
        check_options(options, ResourceOptions)
        with _progress.shown(options) as keywords:
            info, messages = self._native.check(keywords)
        warn(messages)
        return CatalogInfo(**info)

    def undo(self, **options: Unpack[ResourceOptions]) -> Batch:
        """Removes the last batch with its text, and returns what it had. Its outputs stay."""
        check_options(options, ResourceOptions)
        with _progress.shown(options) as keywords:
            counts, messages = self._native.undo(keywords)
        warn(messages)
        return Batch(*counts)

    def rebuild(self, **options: Unpack[ResourceOptions]) -> None:
        """Makes the tables again from the text, which mends any that are damaged or missing."""
        check_options(options, ResourceOptions)
        with _progress.shown(options) as keywords:
            messages = self._native.rebuild(keywords)
        warn(messages)


def _matches(rows: Iterable[_Match]) -> list[Match]:
    return [
        Match(
            start,
            end,
            [Source(*it[:4], it[4] and json.loads(it[4])) for it in sources],
            more,
        )
        for start, end, sources, more in rows
    ]
