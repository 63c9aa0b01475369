"""The frames and series of pandas, whose columns may hold any Python object."""

# ruff: noqa: ANN401

import datetime
import decimal
import json
import sys
from typing import Any, Literal

from polyroll._polyroll import Table
from polyroll._source import Source


class Pandas(Source):
    """Passes a column as strings, as JSON if its objects are nested, or through Arrow."""

    def __init__(self, source: Any) -> None:
        self._source, self.rows = source, len(source)
        self.is_column = source.ndim == 1
        self._frame = source.to_frame(0) if self.is_column else source
        self.names = [str(name) for name in self._frame.columns]
        self._ways: dict[int, Literal["strings", "json", "arrow"]] = {}

    def export(self, columns: list[int], to_rebuild: bool) -> Table:
        import pandas as pd

        lists, arrays = [], {}
        for index in columns:
            name, column = self.names[index], self._frame.iloc[:, index]
            self._ways[index] = "arrow"
            if not _is_of_arrow(column) and (column.dtype.kind in "OS" or column.isna().all()):
                values = column.astype(object).to_numpy(object, na_value=None)
                kind = pd.api.types.infer_dtype(values)
                if kind in ("string", "bytes") or column.isna().all():
                    self._ways[index] = "strings"
                    lists.append((name, values.tolist(), False))
                elif kind.startswith("mixed") and (texts := _as_json(name, values)):
                    self._ways[index] = "json"
                    lists.append((name, texts, True))
            if self._ways[index] == "arrow":
                arrays[name] = _as_arrow(name, column)
        stream = sys.modules["pyarrow"].table(arrays) if arrays else None
        return Table(stream, lists, None, self.is_column)

    def rebuild(self, kept: Any, left: Table | None) -> Any:
        frame = _take(self._frame, kept)
        if left is not None:
            for index, way in self._ways.items():
                name, old = self.names[index], frame.iloc[:, index]
                if way == "arrow":
                    new = sys.modules["pyarrow"].table(left)[name]
                else:
                    texts: list[Any] = left.strings(name)
                    new = texts if way == "strings" else list(map(json.loads, texts))
                frame.isetitem(index, _revised(old, new))
        return frame.iloc[:, 0].rename(self._source.name) if self.is_column else frame

    def spread(self, rebuilt: Any, places: Any) -> Any:
        import pandas as pd

        values = _cast(rebuilt, _without_view(rebuilt.dtype)).array.take(places, allow_fill=True)
        return _cast(pd.Series(values, self._source.index, name=rebuilt.name), rebuilt.dtype)


def mixes_str_and_bytes(source: Any) -> bool:
    """Returns whether it is a series that only a list can stand for."""
    is_of_objects = source.ndim == 1 and source.dtype == object
    return is_of_objects and {str, bytes} <= set(map(type, source))


def _is_of_arrow(column: Any) -> bool:
    return str(getattr(column.dtype, "storage", "")).startswith("pyarrow")


def _without_view(kind: Any) -> Any:
    """pandas cannot take rows from a column of views."""
    name = str(getattr(kind, "pyarrow_dtype", ""))
    if name not in ("string_view", "binary_view"):
        return kind
    return type(kind)(getattr(sys.modules["pyarrow"], f"large_{name.removesuffix('_view')}")())


def _cast(column: Any, kind: Any) -> Any:
    """As `astype`, which does not know views."""
    import pandas as pd

    if all(_without_view(it) is it for it in (column.dtype, kind)):
        return column.astype(kind)
    values = sys.modules["pyarrow"].array(column).cast(kind.pyarrow_dtype)
    return pd.Series(pd.arrays.ArrowExtensionArray(values), column.index, name=column.name)


def _take(frame: Any, rows: Any) -> Any:
    views = {index: it for index, it in enumerate(frame.dtypes) if _without_view(it) != it}
    frame = frame.copy(deep=False)
    for index, kind in views.items():
        frame.isetitem(index, _cast(frame.iloc[:, index], _without_view(kind)))
    frame = frame.take(rows).copy(deep=False)
    for index, kind in views.items():
        frame.isetitem(index, _cast(frame.iloc[:, index], kind))
    return frame


def _stand_in(value: Any) -> object:
    """Returns what JSON has for an object. It is no string unless that is one."""
    if isinstance(value, bytes | bytearray):
        raise BufferError
    if type(value).__name__ in ("NAType", "NaTType"):
        return None
    if hasattr(value, "tolist"):
        return value.tolist()
    if isinstance(value, datetime.datetime):
        return value.timestamp()
    if isinstance(value, datetime.date):
        return value.toordinal()
    return float(value) if isinstance(value, decimal.Decimal) else False


def _as_json(name: str, values: Any) -> list[str] | None:
    """Returns `None` if there are bytes within them."""
    if {str, bytes} <= set(map(type, values)):
        raise TypeError(f"the column {name!r} has both str and bytes: convert it to one")
    try:
        return list(map(json.JSONEncoder(default=_stand_in).encode, values))
    except BufferError:
        return None


def _as_arrow(name: str, column: Any) -> Any:
    import pyarrow as pa

    try:
        return pa.array(column, from_pandas=True)
    except (pa.ArrowException, OverflowError) as error:
        raise TypeError(f"the column {name!r} has values that Arrow cannot hold: {error}") from None


def _revised(old: Any, new: Any) -> Any:
    """Returns a column with the strings of a list or of an Arrow array."""
    import numpy as np
    import pandas as pd

    if _is_of_arrow(old):
        return pd.Series(old.dtype.__from_arrow__(new), old.index, old.dtype)
    if old.dtype.kind not in "OS":
        return old
    values = map(patched, old.astype(object), new if isinstance(new, list) else new.to_pylist())
    column, kind = pd.Series(np.fromiter(values, object, len(old)), old.index, object), old.dtype
    if isinstance(kind, pd.CategoricalDtype):
        more = pd.Index(column.dropna().unique()).difference(kind.categories, sort=False)
        if len(more):
            kind = pd.CategoricalDtype(kind.categories.append(more), kind.ordered)
    return column.astype(kind)


def patched(old: Any, new: Any) -> Any:
    """Returns a value with the strings of its image, which has lost its other types."""
    if isinstance(new, str | bytes):
        return old if (old if isinstance(new, str) else bytes(old)) == new else new
    if isinstance(old, dict) and isinstance(new, dict):
        names = (key if isinstance(key, str) else json.dumps(key) for key in old)
        return {key: patched(old[key], new.get(name)) for key, name in zip(old, names, strict=True)}
    if not isinstance(new, list) or isinstance(old, set | frozenset):
        return old
    parts = list(map(patched, old, new))
    if isinstance(old, list | tuple):
        return parts if isinstance(old, list) else tuple(parts)
    array = old.copy()
    for index, part in enumerate(parts):
        array[index] = part
    return array
