"""What the functions take. NumPy is named only in strings, so that it is imported on first use."""

from collections.abc import Callable, Iterable, Sequence
from os import PathLike
from typing import TYPE_CHECKING, Literal, Protocol, TypeAlias, TypedDict

if TYPE_CHECKING:
    from array import array

    import numpy as np
    from numpy.typing import NDArray

Encoded: TypeAlias = "str | bytes | bytearray | memoryview | NDArray[np.uint8]"
Text: TypeAlias = "Encoded | array[int] | NDArray[np.uint16] | NDArray[np.uint32]"
AnyPath: TypeAlias = str | PathLike[str]
Format: TypeAlias = Literal[
    "plain", "lines", "jsonl", "json", "csv", "tsv", "parquet", "arrow", "wet"
]


class _Stream(Protocol):
    def __arrow_c_stream__(self) -> object: ...


class _Array(Protocol):
    @property
    def null_count(self) -> int: ...


class _Dataset(Protocol):
    @property
    def cache_files(self) -> object: ...


# A frame or a series of pandas or polars, a table or an array of Arrow, or a `datasets.Dataset`.
Tabular: TypeAlias = _Stream | _Array | _Dataset


class _Resources(TypedDict, total=False):
    memory: int | str | None
    temp_dir: AnyPath | None
    threads: int | None
    seed: int | None
    progress: bool | Callable[[str, int, int], object] | None


class _ReadingOurs(TypedDict, total=False):
    format: Format | None
    field: str | Sequence[str] | None
    id_field: str | None
    records: str | None
    encoding: str | None
    glob: str | Sequence[str] | None
    follow: bool
    skip_broken: bool
    anonymous: bool


class _Reading(_ReadingOurs, total=False):
    against_id_field: str | None
    against_records: str | None
    against_format: Format | None
    against_field: str | Sequence[str] | None
    against_glob: str | Sequence[str] | None


class _Writing(TypedDict, total=False):
    action: Literal["drop", "annotate"]
    compress: str | None
    removed: AnyPath | None
    resume: bool
    log: AnyPath | None


class _Words(TypedDict, total=False):
    ngram: int
    punctuation: bool


class _CutOptions(TypedDict, total=False):
    words: bool
    whole: Literal["words", "lines", "paragraphs", "sentences"] | None
    join: int
    min_remaining: int


class _CopiesFirst(_Words, total=False):
    similar: float | str | None
    keep: str


class Options(_Resources, total=False):
    """The options of every search for repeats. `polyroll.repeats` describes them."""

    min_len: int
    copies: Literal["all", "later"] | None
    fold: str | Sequence[str] | None


class FileOptions(Options, _Reading, total=False):
    """With those for reading files."""


class DedupOptions(Options, _CutOptions, _CopiesFirst, total=False):
    """With those for cutting. `polyroll.dedup` describes them."""

    action: Literal["cut", "drop"]


class TableDedupOptions(DedupOptions, _Reading, total=False):
    """With those for reading a table's fields, and files on the other side."""


class FileDedupOptions(FileOptions, _CutOptions, _CopiesFirst, total=False):
    """With both. Only records can be annotated."""

    action: Literal["cut", "drop", "annotate"]
    compress: str | None
    removed: AnyPath | None
    resume: bool
    log: AnyPath | None


class SimilarOptions(_Resources, _Words, total=False):
    """`polyroll.similar` describes them."""

    threshold: float | str
    identical: bool
    keep: str


class FileSimilarOptions(SimilarOptions, _Reading, _Writing, total=False):
    """With those for reading and writing files."""


class ContaminationOptions(_Resources, _Words, total=False):
    """`polyroll.contamination` describes them."""

    threshold: float | str
    min_words: int
    common: int


class TableContaminationOptions(ContaminationOptions, _Reading, total=False):
    """With those for reading tables and files."""

    separate: bool


class FileContaminationOptions(TableContaminationOptions, _Writing, total=False):
    """With those for writing files."""


class LeakOptions(TypedDict, total=False):
    """Those of `polyroll.clean` that need benchmarks."""

    benchmark_field: str | Sequence[str] | None
    benchmark_id_field: str | None
    benchmark_format: Format | None
    benchmark_records: str | None
    benchmark_glob: str | Sequence[str] | None
    leak_ngram: int
    leak_threshold: float | str
    min_words: int
    common: int
    separate: bool


class CleanOptions(_Resources, _ReadingOurs, _CopiesFirst, LeakOptions, total=False):
    """`polyroll.clean` describes them."""

    identical: bool
    boilerplate: int | Literal["off"] | None
    keep_lines: PathLike[str] | Iterable[str | bytes] | None
    min_len: int | Literal["off"] | None
    whole: Literal["lines", "paragraphs", "sentences"]
    min_remaining: int
    catalog: AnyPath | None


class FileCleanOptions(CleanOptions, total=False):
    """With those for writing files."""

    compress: str | None
    removed: AnyPath | None
    resume: bool


class ResourceOptions(_Resources, total=False):
    """What a job may use. `polyroll.repeats` describes them."""


class QueryOptions(_Resources, _ReadingOurs, total=False):
    """With those for reading files."""


class AddOptions(QueryOptions, _Words, total=False):
    """With those that `polyroll.Catalog.add` describes."""

    min_len: int
    similar: float | str
    identical: bool
