"""From the arguments of a job to its two sides: documents, paths or tables."""

from __future__ import annotations

import logging
import os
import re
import warnings
from collections.abc import Callable, Iterable, Mapping
from os import PathLike
from typing import Any, TypeAlias

from polyroll import _polyroll, _tables
from polyroll._source import Source
from polyroll._types import AnyPath

Paths: TypeAlias = AnyPath | Iterable[AnyPath]
Messages: TypeAlias = list[tuple[bool, str]]
Input: TypeAlias = list[str] | _polyroll.Table

# The options that only files have, and those that tables have too.
_FILES = (
    *("format", "encoding", "glob", "follow", "records", "anonymous"),
    *("against_format", "against_glob", "against_records"),
    *("benchmark_format", "benchmark_glob", "benchmark_records"),
)
_FIELDS = (
    *("field", "id_field", "skip_broken", "separate"),
    *("against_field", "against_id_field", "benchmark_field", "benchmark_id_field"),
)


class Sides:
    """A job's input and its other side, each as paths or as a `Source`.

    Attributes:
        options: The job's, in which the fields may have been revised for a column.
    """

    def __init__(
        self,
        source: object,
        against: object,
        options: dict[str, Any],
        is_written: bool = False,
        their_name: str = "against",
        their_field: str = "against_field",
    ) -> None:
        """`their_name` and `their_field` are the keywords of the other side and of its field."""
        self.options, self._their_field = options, their_field
        self.ours = _side(source, "the input", is_written)
        self.theirs = None if against is None else _side(against, f"`{their_name}`", self.has_files)
        if is_written and not self.has_files:
            raise TypeError("`output` is for files: without it, a table is returned")
        reads_files = self.has_files or isinstance(self.theirs, list)
        unused = [*(() if reads_files else _FILES), *(_FIELDS if self.are_documents else ())]
        for name in options.keys() & unused:
            what = "lists of documents" if name in _FIELDS else "what is in memory"
            raise TypeError(f"unexpected keyword argument {name!r}: it is not for {what}")

    @property
    def has_files(self) -> bool:
        """Whether the input is paths."""
        return isinstance(self.ours, list)

    @property
    def are_documents(self) -> bool:
        """Whether neither side is more than a list."""
        return isinstance(self.ours, _tables.Listed) and isinstance(
            self.theirs, _tables.Listed | None
        )

    @property
    def is_mapped(self) -> bool:
        """Whether the input is a dataset on disk, whose result may not fit in memory."""
        return isinstance(self.ours, _tables.HuggingFace) and self.ours.is_mapped

    def documents(self) -> tuple[_polyroll.Documents, _polyroll.Documents | None]:
        assert isinstance(self.ours, _tables.Listed)
        theirs = self.theirs.texts if isinstance(self.theirs, _tables.Listed) else None
        return _polyroll.Documents(self.ours.texts), (
            None if theirs is None else _polyroll.Documents(theirs)
        )

    def export(
        self, is_contamination: bool = False, to_rebuild: bool = False
    ) -> tuple[Input, Input | None]:
        """Returns what the native jobs take."""
        fields = self.options.get("field")
        theirs = self.options.get(self._their_field) or (None if is_contamination else fields)
        other = None
        if self.theirs is not None:
            other = self._export(self.theirs, self._their_field, theirs, is_contamination, False)
        ours = self._export(self.ours, "field", fields, is_contamination, to_rebuild)
        if self.options.get("field") != fields and not self.options.get(self._their_field):
            self.options[self._their_field] = theirs
        return ours, other

    def _export(
        self,
        side: list[str] | Source,
        option: str,
        fields: str | Iterable[str] | None,
        is_contamination: bool,
        to_rebuild: bool,
    ) -> Input:
        if isinstance(side, list):
            return side
        if side.is_column:
            paths = [fields] if isinstance(fields, str) else list(fields or ["text"])
            side.names = [re.split(r"[.\[]", paths[0])[0]]
            table = side.export([0], to_rebuild)
            side.is_flat = not table.is_nested
            if side.is_flat and paths != side.names:
                self.options[option] = side.names[0]
            return table
        is_against = option == self._their_field
        needed = _polyroll.Table.needed(side.names, self.options, is_against, is_contamination)
        columns = [index for index, is_needed in enumerate(needed) if is_needed]
        if len({side.names[index] for index in columns}) < len(columns):
            raise ValueError("two columns that are to be read have one name: rename one")
        if side.names and side.rows and not columns:
            # The error lists the columns that there are.
            return _polyroll.Table(
                None, [(name, [None], False) for name in side.names], None, False
            )
        return side.export(columns, to_rebuild)

    def listed(self, left: list[str | bytes | bool], aligned: bool) -> list[Any]:
        """Returns the documents that are left. In `left`, `True` is all of one and `False` none."""
        assert isinstance(self.ours, _tables.Listed)
        return [
            whole if part is True else None if part is False else part
            for whole, part in zip(self.ours.texts, left, strict=True)
            if aligned or part is not False
        ]

    def mapped(self, job: Callable[..., Messages], **how: bool) -> Any:  # noqa: ANN401
        """Returns what a native job leaves of a mapped dataset, mapped from a new file."""
        dataset = self.ours
        assert isinstance(dataset, _tables.HuggingFace)
        sides = self.export(to_rebuild=True, **how)
        path = dataset.new_file(self.options.get("temp_dir"))
        try:
            warn(job(*sides, path, self.options), depth=4)
        except BaseException:
            os.remove(path)
            raise
        return dataset.mapped(path)

    def cleaned(self, job: Callable[..., Any], cuts: bool, aligned: bool, **how: bool) -> Any:  # noqa: ANN401
        """Returns what a native job leaves of the input, in the type that it came in."""
        import numpy as np

        source = self.ours
        assert isinstance(source, Source)
        if aligned and not source.is_column:
            raise TypeError("`aligned` is for a list or one column, not for a table")
        wants_rows = cuts or source.needs_rows
        sides = self.export(to_rebuild=wants_rows, **how)
        dropped, left, messages = job(*sides, wants_rows, self.options)
        warn(messages, depth=4)
        stays = np.ones(source.rows, bool)
        stays[dropped] = False
        rebuilt = source.rebuild(np.flatnonzero(stays), left if wants_rows else None)
        return (
            source.spread(rebuilt, np.where(stays, stays.cumsum() - 1, -1)) if aligned else rebuilt
        )


def _side(source: Any, name: str, strings_are_paths: bool) -> list[str] | Source:  # noqa: ANN401
    table = _tables.of(source)
    if table and table.is_column and not isinstance(table, _tables.Arrow):
        # A series may list files, as any iterable may.
        first = next(iter(source), None)
        if isinstance(first, PathLike) or (strings_are_paths and isinstance(first, str)):
            return as_paths(source, name)
    if table:
        return table
    is_url = isinstance(source, str) and source.lower().startswith("s3://")
    if strings_are_paths or is_url or isinstance(source, PathLike):
        return as_paths(source, name)
    if isinstance(source, str | bytes | bytearray | memoryview):
        kind = type(source).__name__
        raise TypeError(f"expected a list of documents or a pathlib.Path, not one {kind}")
    if isinstance(source, Mapping) or hasattr(source, "columns"):
        raise TypeError(f"expected a table or a list of documents, not a {type(source).__name__}")
    is_numbers = _tables.is_of(source, "numpy", "ndarray") and source.dtype.kind in "biufc"
    # The rows of a matrix of bytes are documents.
    if is_numbers and source.size and (source.ndim, source.dtype.name) != (2, "uint8"):
        raise TypeError(
            f"expected a list of documents, not an array of {source.dtype}: only text is searched, "
            "so decode token ids first, or put an array of uint8 in a list"
        )
    texts = list(source)
    return (
        as_paths(texts, name) if texts and isinstance(texts[0], PathLike) else _tables.Listed(texts)
    )


def as_paths(paths: Paths, side: str) -> list[str]:
    several = [paths] if isinstance(paths, str | bytes | PathLike) else paths
    names = [os.fsdecode(path) for path in several]
    if not names:
        raise ValueError(f"{side} has no path")
    # The library would take "-" for standard input.
    return ["./-" if name == "-" else name for name in names]


def check_options(options: Mapping[str, object], allowed: type) -> None:
    for name in options.keys() - allowed.__annotations__.keys():
        names = ", ".join(allowed.__annotations__)
        raise TypeError(f"unexpected keyword argument {name!r}: the options here are {names}")


def warn(messages: Messages, depth: int = 3) -> None:
    for is_warning, message in messages:
        if is_warning:
            warnings.warn(message, stacklevel=depth)
        else:
            logging.getLogger("polyroll").info("%s", message)
