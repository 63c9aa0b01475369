"""Arrow arrays in and out, through their buffers. pyarrow is used only if the caller has it."""

import sys
from typing import Any, Protocol

from polyroll._polyroll import Documents


class Column(Protocol):
    """A `pyarrow.Array` or `pyarrow.ChunkedArray` of strings or of bytes."""

    @property
    def null_count(self) -> int: ...


def is_column(source: object) -> bool:
    pa = sys.modules.get("pyarrow")
    return pa is not None and isinstance(source, pa.Array | pa.ChunkedArray)


def documents(column: Any) -> Documents:  # noqa: ANN401 (pyarrow has no stubs)
    """A null is an empty document."""
    import numpy as np
    import pyarrow as pa

    kind = _plain_type(column.type)
    chunks = []
    for chunk in column.chunks if isinstance(column, pa.ChunkedArray) else [column]:
        plain = chunk.cast(kind)
        if plain.null_count:
            plain = plain.fill_null(pa.scalar("", kind))
        if len(plain):
            _, offsets, data = plain.buffers()
            ends = np.frombuffer(offsets, np.int64, len(plain) + 1, 8 * plain.offset)
            chunks.append((data[ends[0] : ends[-1]].to_pybytes() if data else b"", ends - ends[0]))
    return Documents.from_buffers(chunks, kind == pa.large_string())


def cleaned(column: Any, buffers: tuple[Any, Any, Any], aligned: bool) -> Any:  # noqa: ANN401
    """Returns an array like `column` from what `Documents.dedup_to_buffers` gave."""
    import numpy as np
    import pyarrow as pa

    data, offsets, kept = buffers
    valid = kept & np.asarray(column.is_valid(), bool)
    parts = [pa.py_buffer(part) for part in (np.packbits(valid, bitorder="little"), offsets, data)]
    kind = column.type.value_type if pa.types.is_dictionary(column.type) else column.type
    kind = pa.string() if pa.types.is_null(kind) else kind
    whole = pa.Array.from_buffers(_plain_type(kind), len(kept), parts)
    # The input's chunks are short enough for its type, which may have 32-bit offsets.
    chunks, start = [], 0
    for chunk in column.chunks if isinstance(column, pa.ChunkedArray) else [column]:
        rows = slice(start, start + len(chunk))
        wanted = np.ones(len(chunk), bool) if aligned else kept[rows]
        chunks.append(whole[rows].take(np.flatnonzero(wanted)).cast(kind))
        start = rows.stop
    return pa.chunked_array(chunks, kind) if isinstance(column, pa.ChunkedArray) else chunks[0]


def _plain_type(kind: object) -> object:
    import pyarrow as pa

    name = str(getattr(kind, "value_type", kind) if pa.types.is_dictionary(kind) else kind)
    if name in ("string", "large_string", "string_view", "null"):
        return pa.large_string()
    if name in ("binary", "large_binary", "binary_view"):
        return pa.large_binary()
    raise TypeError(f"expected an Arrow array of strings or of bytes, not of {kind}")
