"""The string operations whose answers have named fields, and the search in one call."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple, overload

from polyroll import _polyroll, _tables
from polyroll._types import Encoded, Tabular, Text

if TYPE_CHECKING:
    import numpy as np
    from numpy.typing import NDArray


@dataclass(frozen=True, eq=False)
class Palindromes:
    """All the palindromes of a text.

    Attributes:
        count: How many non-empty ranges are palindromes.
        longest: The start and the end of the leftmost longest.
        lengths: The length of the longest around each centre. Centre 2i is symbol i, and centre
            2i + 1 is the gap after it.
    """

    count: int
    longest: tuple[int, int]
    lengths: NDArray[np.int64]


class Common(NamedTuple):
    """A substring of `len` symbols that starts at `a` and at `b`."""

    len: int
    a: int
    b: int


def palindromes(text: Text) -> Palindromes:
    """Finds the longest palindrome around every centre. Takes O(n) time, and is exact.

    >>> palindromes("banana").longest
    (1, 6)
    """
    return Palindromes(*_polyroll.palindromes(text))


def longest_repeated(text: Text) -> Common | None:
    """Returns the longest substring that occurs twice, overlapping or not, if any symbol does.

    Of several it is the first, with its first two places. Takes O(n) time, and is exact.

    >>> longest_repeated("banana")
    Common(len=3, a=1, b=3)
    """
    found = _polyroll.longest_repeated(text)
    return None if found is None else Common(*found)


def longest_common(a: Text, b: Text) -> Common | None:
    """Returns the longest substring of both texts, if they share a symbol.

    Of several it is the first in `a`, with its first place in each. Takes O(n) time, and is exact.
    """
    found = _polyroll.longest_common(a, b)
    return None if found is None else Common(*found)


@overload
def find_all(
    patterns: Iterable[Encoded] | Tabular, text: Encoded, *, cyclic: bool = False
) -> list[tuple[int, int, int]]: ...
@overload
def find_all(
    patterns: Iterable[Encoded] | Tabular, text: Tabular, *, cyclic: bool = False
) -> list[tuple[int, int, int, int]]: ...
def find_all(patterns: Any, text: Any, *, cyclic: bool = False) -> list[Any]:
    """Returns `(pattern, start, end)` for every occurrence, ordered by start and then by end.

    The patterns may be an Arrow array or a series. So may the text, and then each occurrence is
    `(row, pattern, start, end)`. To search again and again, make a `Searcher` once.

    >>> find_all(["an", "nan"], "banana")
    [(0, 1, 3), (1, 2, 5), (0, 3, 5)]
    """
    searcher, column = _polyroll.Searcher(patterns, cyclic=cyclic), _tables.of(text)
    if column is None and not _tables.is_of(text, "datasets", "Column"):
        return searcher.find_all(text)
    if column and not column.is_column:
        raise TypeError(f"expected a text or one column, not a {type(text).__name__}")
    return _polyroll.find_in_each(searcher, text)
