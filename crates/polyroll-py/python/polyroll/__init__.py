"""Polynomial (Karp-Rabin) fingerprints: find and cut what repeats, search, and compare.

>>> clean(["a b c", "x", "A, b c!"])
['a b c', 'x']
>>> repeats(["abcd1abcd"], min_len=4)
[(0, 0, 4), (0, 5, 9)]
>>> similar(["a b c", "x", "A, b c!"])
[(2, 0, 1.0)]
>>> dedup(["abcd1abcd"], min_len=4)
['abcd1']
>>> find_all(["foo"], "äfoo")
[(0, 1, 4)]

Offsets always slice the object that was passed: they count the characters of a `str`, and the
elements of `bytes` or of an array. `polyroll.textbook` has other bases and moduli, and
`polyroll.ray` runs the jobs on datasets on a cluster. This is not a cryptographic hash.
"""

from polyroll import _polyroll, textbook
from polyroll._catalog import Batch, Catalog, CatalogInfo, Match, Query, Source
from polyroll._clean import CleanSummary, Cut, LogEntry, clean
from polyroll._corpus import Amount, LabelledSpan, Summary, dedup, repeats
from polyroll._grid import GridIndex, Rect, grid_find
from polyroll._polyroll import (
    MODULUS,
    Fingerprint,
    Index,
    PalindromeIndex,
    Rope,
    Scheme,
    Searcher,
    Stream,
    classes,
    distinct_substrings,
    least_rotation,
    occurrences,
    rotation_order,
    suffix_order,
    z_array,
)
from polyroll._records import Best, Item, Record, contamination, decontaminate, similar
from polyroll._strings import (
    Common,
    Palindromes,
    find_all,
    longest_common,
    longest_repeated,
    palindromes,
)

__version__ = _polyroll.VERSION

# A pickle records its class's module, and the private ones may move.
for _class in (
    *(Amount, CleanSummary, Common, Cut, GridIndex, LabelledSpan),
    *(LogEntry, Palindromes, Rect, Summary),
    *(Batch, Catalog, CatalogInfo, Match, Query, Source),
):
    _class.__module__ = __name__

__all__ = [
    "MODULUS",
    "Amount",
    "Batch",
    "Best",
    "Catalog",
    "CatalogInfo",
    "CleanSummary",
    "Common",
    "Cut",
    "Fingerprint",
    "GridIndex",
    "Index",
    "Item",
    "LabelledSpan",
    "LogEntry",
    "Match",
    "PalindromeIndex",
    "Palindromes",
    "Query",
    "Record",
    "Rect",
    "Rope",
    "Scheme",
    "Searcher",
    "Source",
    "Stream",
    "Summary",
    "classes",
    "clean",
    "contamination",
    "decontaminate",
    "dedup",
    "distinct_substrings",
    "find_all",
    "grid_find",
    "least_rotation",
    "longest_common",
    "longest_repeated",
    "occurrences",
    "palindromes",
    "repeats",
    "rotation_order",
    "similar",
    "suffix_order",
    "textbook",
    "z_array",
]
