"""The string operations whose answers have named fields, and the search in one call."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

from polyroll import _polyroll
from polyroll._types import Encoded, Text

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


def find_all(
    patterns: Iterable[Encoded], text: Encoded, *, cyclic: bool = False
) -> list[tuple[int, int, int]]:
    """Returns `(pattern, start, end)` for every occurrence, ordered by start and then by end.

    To search several texts, make a `Searcher` once.

    >>> find_all(["an", "nan"], "banana")
    [(0, 1, 3), (1, 2, 5), (0, 3, 5)]
    """
    return _polyroll.Searcher(patterns, cyclic=cyclic).find_all(text)
