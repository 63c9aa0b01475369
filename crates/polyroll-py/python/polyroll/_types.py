"""What the functions take. NumPy is named only in strings, so that it is imported on first use."""

from collections.abc import Sequence
from os import PathLike
from typing import TYPE_CHECKING, Literal, TypeAlias, TypedDict

if TYPE_CHECKING:
    from array import array

    import numpy as np
    from numpy.typing import NDArray

Encoded: TypeAlias = "str | bytes | bytearray | memoryview | NDArray[np.uint8]"
Text: TypeAlias = "Encoded | array[int] | NDArray[np.uint16] | NDArray[np.uint32]"
AnyPath: TypeAlias = str | PathLike[str]
Format: TypeAlias = Literal["plain", "lines", "jsonl", "json", "csv", "tsv", "parquet", "arrow"]


class Options(TypedDict, total=False):
    """The options of every search for repeats. `polyroll.repeats` describes them."""

    min_len: int
    copies: Literal["all", "later"] | None
    fold: str | Sequence[str] | None
    memory: int | str | None
    temp_dir: AnyPath | None
    threads: int | None
    seed: int | None


class FileOptions(Options, total=False):
    """With those for reading files."""

    format: Format | None
    field: str | Sequence[str] | None
    id_field: str | None
    against_format: Format | None
    against_field: str | Sequence[str] | None
    encoding: str | None
    glob: str | Sequence[str] | None
    against_glob: str | Sequence[str] | None
    follow: bool
    skip_broken: bool


class _CutOptions(TypedDict, total=False):
    words: bool
    join: int
    min_remaining: int


class DedupOptions(Options, _CutOptions, total=False):
    """With those for cutting. `polyroll.dedup` describes them."""

    action: Literal["cut", "drop"]


class FileDedupOptions(FileOptions, _CutOptions, total=False):
    """With both. Only records can be annotated."""

    action: Literal["cut", "drop", "annotate"]
    compress: str | None
