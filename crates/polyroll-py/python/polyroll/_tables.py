"""The tables and columns of other packages, as the jobs read them and as they are given back.

A package is looked for among those that are loaded: one that is not cannot have made the argument.
"""

# None of these packages has types that can be checked here without importing it.
# ruff: noqa: ANN401

import atexit
import os
import secrets
import sys
import tempfile
from typing import Any

from polyroll._pandas import Pandas, mixes_str_and_bytes, patched
from polyroll._polyroll import Table
from polyroll._source import Source

# More rows than a table has, for one that does not tell.
_UNKNOWN = sys.maxsize


def of(source: object) -> Source | None:
    """Returns `None` for what is no table and no column."""
    if is_of(source, "datasets", "Dataset"):
        return HuggingFace(source)
    if is_of(source, "pandas", "DataFrame", "Series"):
        return None if mixes_str_and_bytes(source) else Pandas(source)
    if is_of(source, "polars", "DataFrame", "Series"):
        return Polars(source)
    if is_of(source, "pyarrow", "Table", "RecordBatch", "Array", "ChunkedArray"):
        return Arrow(source)
    if is_of(source, "datasets", "DatasetDict", "IterableDatasetDict"):
        raise TypeError("expected one split, such as dataset['train'], not all of them")
    if is_of(source, "datasets", "IterableDataset"):
        raise TypeError("a streamed dataset can be read only once: load it without `streaming`")
    if is_of(source, "polars", "LazyFrame"):
        raise TypeError("expected a DataFrame, not a LazyFrame: call collect()")
    if hasattr(source, "__arrow_c_stream__"):
        return Stream(source)
    return None


def is_of(source: object, package: str, *classes: str) -> bool:
    module = sys.modules.get(package)
    return isinstance(source, tuple(getattr(module, it) for it in classes if hasattr(module, it)))


class Listed(Source):
    """A list of documents, where the other side is not one."""

    is_column = True

    def __init__(self, texts: list[Any]) -> None:
        self.texts, self.names, self.rows = texts, [""], len(texts)

    def export(self, columns: list[int], to_rebuild: bool) -> Table:
        return Table(None, [(self.names[0], self.texts, False)], None, True)

    def rebuild(self, kept: Any, left: Table | None) -> list[Any]:
        old = [self.texts[row] for row in kept.tolist()]
        return old if left is None else list(map(patched, old, left.strings(self.names[0])))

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
        chosen = [self._frame.to_series(it).alias(self.names[it]) for it in columns]
        for place, column in enumerate(chosen):
            # A cut makes a value that an enum lacks.
            is_enum = to_rebuild and column.dtype == pl.Enum
            column = column.cast(pl.String if is_enum else _without_null(column.dtype))
            # The null rows of a sliced struct are exported amiss.
            is_suspect = any(name in str(column.dtype) for name in ("Struct", "Array"))
            chosen[place] = (
                column.gather(pl.int_range(self.rows, eager=True)) if is_suspect else column
            )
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


def _without_null(kind: Any) -> Any:
    """Returns a type of polars with strings for `Null`, which it exports amiss."""
    import polars as pl

    if kind == pl.Struct:
        return pl.Struct({it.name: _without_null(it.dtype) for it in kind.fields})
    if kind == pl.List:
        return pl.List(_without_null(kind.inner))
    if kind == pl.Array:
        return pl.Array(_without_null(kind.inner), kind.size)
    return pl.String if kind == pl.Null else kind
