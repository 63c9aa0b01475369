"""The tables and columns of other packages, as the jobs read them and as they are given back.

A package is looked for among those that are loaded: one that is not cannot have made the argument.
"""

# None of these packages has types that can be checked here without importing it.
# ruff: noqa: ANN401

import abc
import atexit
import os
import secrets
import sys
import tempfile
from collections.abc import Sequence
from typing import Any

from polyroll._polyroll import Table

# More rows than a table has, for one that does not tell.
_UNKNOWN = sys.maxsize


class Source(abc.ABC):
    """A table or a column.

    Attributes:
        names: Those of its columns.
        rows: How many it has.
        is_column: Whether it is one column, whose name is then ours to choose.
        is_flat: Whether that is of plain strings, which is known once it has been exported.
        needs_rows: Whether `rebuild` needs the rows that are left even if none is cut.
    """

    names: list[str]
    rows: int
    is_column = False
    is_flat = False
    needs_rows = False

    @abc.abstractmethod
    def export(self, columns: list[int], to_rebuild: bool) -> Table:
        """Returns a table with at least these columns."""

    @abc.abstractmethod
    def rebuild(self, kept: Any, left: Table | None) -> Any:
        """Returns the rows of the numbers `kept`, with the columns of `left` if there is one."""

    def spread(self, rebuilt: Any, places: Any) -> Any:
        """Returns a rebuilt column with each row at its old place. That of a gap is -1."""
        raise AssertionError("only a column is aligned")


def of(source: object) -> Source | None:
    """Returns `None` for what is no table and no column."""
    if _is(source, "datasets", "Dataset"):
        return HuggingFace(source)
    if _is(source, "pandas", "DataFrame", "Series"):
        return Pandas(source)
    if _is(source, "polars", "DataFrame", "Series"):
        return Polars(source)
    if _is(source, "pyarrow", "Table", "RecordBatch", "Array", "ChunkedArray"):
        return Arrow(source)
    if _is(source, "datasets", "DatasetDict", "IterableDatasetDict"):
        raise TypeError("expected one split, such as dataset['train'], not all of them")
    if _is(source, "datasets", "IterableDataset"):
        raise TypeError("a streamed dataset can be read only once: load it without `streaming`")
    if _is(source, "polars", "LazyFrame"):
        raise TypeError("expected a DataFrame, not a LazyFrame: call collect()")
    if hasattr(source, "__arrow_c_stream__"):
        return Stream(source)
    return None


def _is(source: object, package: str, *classes: str) -> bool:
    module = sys.modules.get(package)
    return isinstance(source, tuple(getattr(module, it) for it in classes if hasattr(module, it)))


class Listed(Source):
    """A list of documents, where the other side is not one."""

    is_column = True

    def __init__(self, texts: list[Any]) -> None:
        self.texts, self.names, self.rows = texts, [""], len(texts)

    def export(self, columns: list[int], to_rebuild: bool) -> Table:
        return Table(None, [(self.names[0], self.texts)], None, True)

    def rebuild(self, kept: Any, left: Table | None) -> list[Any]:
        old = [self.texts[row] for row in kept.tolist()]
        return old if left is None else list(map(_patched, old, left.strings(self.names[0])))

    def spread(self, rebuilt: list[Any], places: Any) -> list[Any]:
        return [None if place < 0 else rebuilt[place] for place in places.tolist()]


class Stream(Source):
    """Any other table that offers Arrow's C stream interface. It is read once, and whole."""

    def __init__(self, stream: object) -> None:
        self._stream, self.names, self.rows = stream, [], _UNKNOWN

    def export(self, columns: list[int], to_rebuild: bool) -> Table:
        if to_rebuild:
            kind = type(self._stream).__name__
            raise TypeError(f"a {kind} cannot be made anew: pass pyarrow.table() of it")
        return Table(self._stream, [], None, False)

    def rebuild(self, kept: Any, left: Table | None) -> Any:
        raise AssertionError("it was not exported to be rebuilt")


class Arrow(Source):
    """pyarrow's tables and arrays. It cannot filter every type, so all columns are passed."""

    needs_rows = True

    def __init__(self, source: Any) -> None:
        self._source, self.rows = source, len(source)
        self.is_column = not hasattr(source, "column_names")
        self.names = [""] if self.is_column else source.column_names

    def export(self, columns: list[int], to_rebuild: bool) -> Table:
        import pyarrow as pa

        table = self._source
        if self.is_column:
            kind = table.type.value_type if pa.types.is_dictionary(table.type) else table.type
            if pa.types.is_primitive(kind) and not pa.types.is_null(kind):
                raise TypeError(f"expected an Arrow array of strings or of bytes, not of {kind}")
            kind = pa.string() if pa.types.is_null(kind) else kind
            column = table.cast(kind) if to_rebuild and kind != table.type else table
            return Table(pa.table([column], self.names), [], None, True)
        # The labels of pandas must follow the rows. Other metadata need not even be text.
        labels = {key: it for key, it in (table.schema.metadata or {}).items() if key == b"pandas"}
        table = (table if to_rebuild else table.select(columns)).replace_schema_metadata(labels)
        return Table(table, [], None, False)

    def rebuild(self, kept: Any, left: Table | None) -> Any:
        import pyarrow as pa

        if left is None:
            return self._source
        table = pa.table(left)
        if self.is_column:
            return table[0].combine_chunks() if isinstance(self._source, pa.Array) else table[0]
        metadata = (self._source.schema.metadata or {}) | (table.schema.metadata or {})
        table = table.replace_schema_metadata(metadata or None)
        if isinstance(self._source, pa.Table):
            return table
        return pa.record_batch([it.combine_chunks() for it in table.columns], table.schema)

    def spread(self, rebuilt: Any, places: Any) -> Any:
        import pyarrow as pa

        # `take` knows no views, and joins the chunks, which narrow offsets may not hold.
        kind = str(rebuilt.type).removesuffix("_view")
        wide = {"string": pa.large_string(), "binary": pa.large_binary()}.get(kind, rebuilt.type)
        spread = rebuilt.cast(wide).take(pa.array(places, mask=places < 0))
        if isinstance(rebuilt, pa.Array):
            return spread.cast(rebuilt.type)
        chunks, start = [], 0
        for chunk in self._source.chunks:
            part = spread[start : start + len(chunk)]
            chunks += [pa.concat_arrays([it]).cast(rebuilt.type) for it in part.chunks]
            start += len(chunk)
        return pa.chunked_array(chunks, rebuilt.type)


class HuggingFace(Source):
    """A `datasets.Dataset`, which is read where it is mapped."""

    def __init__(self, dataset: Any) -> None:
        self._dataset, self.names, self.rows = dataset, dataset.column_names, len(dataset)

    @property
    def is_mapped(self) -> bool:
        return bool(self._dataset.cache_files)

    def export(self, columns: list[int], to_rebuild: bool) -> Table:
        table = self._dataset.data.table
        # What `select`, `shuffle` and `filter` have left. Its public ways to them copy every row.
        indices = self._dataset._indices
        order = None if indices is None else indices.column(0).to_numpy().astype("uint64")
        return Table(table if to_rebuild else table.select(columns), [], order, False)

    def rebuild(self, kept: Any, left: Table | None) -> Any:
        import datasets
        import pyarrow as pa

        if left is None:
            # Otherwise it hashes the numbers, and writes them beside the dataset.
            name = secrets.token_hex(8)
            return self._dataset.select(kept, keep_in_memory=True, new_fingerprint=name)
        return self._like(datasets.table.InMemoryTable(pa.table(left)))

    @staticmethod
    def new_file(directory: Any) -> str:
        """Names a file for a result. Worker processes open it by name, so it lasts to the exit."""
        descriptor, path = tempfile.mkstemp(".arrow", "polyroll-", directory)
        os.close(descriptor)
        owner = os.getpid()

        def remove() -> None:
            if os.getpid() == owner and os.path.exists(path):
                os.remove(path)

        atexit.register(remove)
        return path

    def mapped(self, path: str) -> Any:
        """Returns the dataset that has been written to a file."""
        import datasets

        return self._like(datasets.table.MemoryMappedTable.from_file(path))

    def _like(self, table: object) -> Any:
        import datasets

        old, info = self._dataset, self._dataset.info.copy()
        # These count rows and bytes that are gone.
        info.splits = info.dataset_size = info.size_in_bytes = None
        new = datasets.Dataset(table, info, old.split, fingerprint=secrets.token_hex(8))
        form = dict(old.format)
        if form["type"] is None and form["columns"] == old.column_names:
            return new
        return new.with_format(**form.pop("format_kwargs"), **form)


class Polars(Source):
    """A frame or a series of polars, which needs no pyarrow."""

    def __init__(self, source: Any) -> None:
        self._source, self.rows = source, len(source)
        self.is_column = not hasattr(source, "columns")
        self._frame = source.to_frame() if self.is_column else source
        self.names = list(self._frame.columns)
        self._columns: list[int] = []

    def export(self, columns: list[int], to_rebuild: bool) -> Table:
        import polars as pl

        self._columns = columns
        # A cut makes a value that an enum lacks.
        chosen = [self._frame.to_series(it).alias(self.names[it]) for it in columns]
        chosen = [it.cast(pl.String) if to_rebuild and it.dtype == pl.Enum else it for it in chosen]
        return Table(pl.DataFrame(chosen), [], None, self.is_column)

    def rebuild(self, kept: Any, left: Table | None) -> Any:
        import polars as pl

        frame = self._frame.clone() if len(kept) == self.rows else self._frame[kept]
        if left is not None and len(kept):
            for index, new in zip(self._columns, pl.DataFrame(left), strict=True):
                old = frame.to_series(index)
                kind = old.dtype
                if kind == pl.Enum:
                    kind = pl.Enum(
                        pl.concat([kind.categories, new.drop_nulls()]).unique(maintain_order=True)
                    )
                frame = frame.with_columns(new.cast(kind).alias(old.name))
        return frame.to_series() if self.is_column else frame

    def spread(self, rebuilt: Any, places: Any) -> Any:
        import polars as pl

        return rebuilt.gather(pl.Series(places).replace(-1, None))


class Pandas(Source):
    """A frame or a series of pandas. Only nested values and numbers need pyarrow."""

    def __init__(self, source: Any) -> None:
        self._source, self.rows = source, len(source)
        self.is_column = source.ndim == 1
        self._frame = source.to_frame(0) if self.is_column else source
        self.names = [str(name) for name in self._frame.columns]
        self._listed: dict[int, bool] = {}

    def export(self, columns: list[int], to_rebuild: bool) -> Table:
        import pandas as pd

        lists, arrays = [], {}
        for index in columns:
            name, column = self.names[index], self._frame.iloc[:, index]
            is_arrow = _is_of_arrow(column)
            if not is_arrow and isinstance(column.dtype, pd.CategoricalDtype | pd.StringDtype):
                column = column.astype(object)
            self._listed[index] = not is_arrow and (
                pd.api.types.infer_dtype(column) in ("string", "bytes") or column.isna().all()
            )
            if self._listed[index]:
                lists.append((name, column.to_numpy(object, na_value=None).tolist()))
            else:
                arrays[name] = _to_arrow(name, column)
        stream = sys.modules["pyarrow"].table(arrays) if arrays else None
        return Table(stream, lists, None, self.is_column)

    def rebuild(self, kept: Any, left: Table | None) -> Any:
        frame = self._frame.take(kept).copy(deep=False)
        if left is not None:
            for index, is_listed in self._listed.items():
                name, old = self.names[index], frame.iloc[:, index]
                new = left.strings(name) if is_listed else sys.modules["pyarrow"].table(left)[name]
                frame.isetitem(index, _revised(old, new))
        return frame.iloc[:, 0].rename(self._source.name) if self.is_column else frame

    def spread(self, rebuilt: Any, places: Any) -> Any:
        import pandas as pd

        values = rebuilt.array.take(places, allow_fill=True)
        return pd.Series(values, self._source.index, rebuilt.dtype, rebuilt.name)


def _is_of_arrow(column: Any) -> bool:
    return str(getattr(column.dtype, "storage", "")).startswith("pyarrow")


def _to_arrow(name: str, column: Any) -> Any:
    import pyarrow as pa

    try:
        return pa.array(column, from_pandas=True)
    except (pa.ArrowInvalid, pa.ArrowTypeError) as error:
        raise TypeError(f"the column {name!r} has values of several types: {error}") from None


def _revised(old: Any, new: Any) -> Any:
    """Returns a column of pandas with the strings of a list or of an Arrow array."""
    import numpy as np
    import pandas as pd

    if _is_of_arrow(old):
        return pd.Series(old.dtype.__from_arrow__(new), old.index, old.dtype)
    if old.dtype.kind != "O":
        return old
    values = map(_patched, old.astype(object), new if isinstance(new, list) else new.to_pylist())
    column, kind = pd.Series(np.fromiter(values, object, len(old)), old.index, object), old.dtype
    if isinstance(kind, pd.CategoricalDtype):
        more = pd.Index(column.dropna().unique()).difference(kind.categories, sort=False)
        kind = (
            pd.CategoricalDtype(kind.categories.append(more), kind.ordered) if len(more) else kind
        )
    return column.astype(kind)


def _patched(old: Any, new: Any) -> Any:
    """Returns a value with the strings of its image in Arrow, which has lost its other types."""
    if isinstance(old, str | bytes | bytearray | memoryview):
        return old if old == new else new
    if isinstance(old, dict) and isinstance(new, dict):
        return {key: _patched(value, new.get(key, value)) for key, value in old.items()}
    if not isinstance(new, list):
        return new if isinstance(new, bytes) and bytes(old) != new else old
    parts: Sequence[Any] = list(map(_patched, old, new))
    if isinstance(old, list | tuple):
        return parts if isinstance(old, list) else tuple(parts)
    array = old.copy()
    for index, part in enumerate(parts):
        array[index] = part
    return array
