"""Polynomial hashes with any base, modulus and order, as in textbooks and contests.

They reproduce other programs' numbers, and may be unsound: `Scheme.audit` says how. For your own
work use `polyroll.Scheme`.

>>> Scheme(31, "2^32").hash("abc").value
96354
"""

from __future__ import annotations

import operator
from typing import Literal, NamedTuple, SupportsIndex, TypeAlias

from polyroll import _polyroll
from polyroll._types import Text

__all__ = ["Audit", "Fingerprint", "Index", "Scheme"]

_Numbers: TypeAlias = int | str | list[int] | list[str] | tuple[int | str, ...]
_Range: TypeAlias = tuple[SupportsIndex, SupportsIndex]
_Order: TypeAlias = Literal["descending", "ascending"]


class Fingerprint(NamedTuple):
    """The length of a string, and its value under each modulus of a scheme."""

    len: int
    values: tuple[int, ...]

    @property
    def value(self) -> int:
        """The value. A double hash has its first value in the bits from 64 up."""
        return sum(value << 64 * place for place, value in enumerate(reversed(self.values)))


class Audit(NamedTuple):
    """How safe a scheme is.

    Attributes:
        bound: The chance of any false match, had the bases been drawn at random. It is `None`
            unless every modulus is a prime above 255.
        verdict: The worst that is wrong with the parameters.
        collision: Two different strings of lower-case letters that have one fingerprint. Only a
            double hash may have none.
    """

    bound: float | None
    verdict: str
    collision: tuple[str, str] | None


class Scheme:
    """A base and a modulus from 2 to 2**64, or two of each for a double hash.

    A number may also be a string such as "1e9+7". In descending order the first symbol has the
    highest power of the base, and in ascending order the lowest.
    """

    def __init__(self, base: _Numbers, modulus: _Numbers, order: _Order = "descending") -> None:
        bases, moduli = _written(base), _written(modulus)
        if len(bases) != len(moduli):
            raise ValueError(f"there are {len(bases)} bases but {len(moduli)} moduli")
        self._native = _polyroll.TextbookScheme(list(zip(bases, moduli, strict=True)), order)
        self._bases, self._moduli = map(tuple, self._native.parameters())
        self._order = order

    @property
    def bases(self) -> tuple[int, ...]:
        """The bases, each reduced by its modulus."""
        return self._bases

    @property
    def moduli(self) -> tuple[int, ...]:
        """The moduli."""
        return self._moduli

    @property
    def order(self) -> _Order:
        """Which end of a string has the highest power."""
        return self._order

    def hash(self, text: Text) -> Fingerprint:
        """Returns the fingerprint of a text, in one pass."""
        length, values = self._native.hash(text)
        return Fingerprint(length, tuple(values))

    def index(self, text: Text) -> Index:
        """Prepares a text for range queries, in 16 bytes a symbol for each modulus."""
        return Index(text, self)

    def concat(self, head: Fingerprint, tail: Fingerprint) -> Fingerprint:
        """Returns the fingerprint of one string followed by another."""
        _check(head, tail)
        high, low = (head, tail) if self._order == "descending" else (tail, head)
        terms = zip(self._bases, self._moduli, high.values, low.values, strict=True)
        values = ((a * pow(x, low.len, m) + b) % m for x, m, a, b in terms)
        return Fingerprint(head.len + tail.len, tuple(values))

    def strip_prefix(self, whole: Fingerprint, prefix: Fingerprint) -> Fingerprint:
        """Returns the fingerprint of what follows `prefix` in `whole`.

        In ascending order, a base without an inverse raises `ValueError`.
        """
        return self._strip(whole, prefix, high=self._order == "descending")

    def strip_suffix(self, whole: Fingerprint, suffix: Fingerprint) -> Fingerprint:
        """Returns the fingerprint of what precedes `suffix` in `whole`.

        In descending order, a base without an inverse raises `ValueError`.
        """
        return self._strip(whole, suffix, high=self._order == "ascending")

    def _strip(self, whole: Fingerprint, part: Fingerprint, *, high: bool) -> Fingerprint:
        _check(whole, part)
        rest = whole.len - part.len
        if rest < 0 or (rest == 0 and whole != part):
            raise ValueError("the part to strip is longer than the whole, or as long and different")
        values = (
            (a - b * pow(x, rest, m)) % m if high else (a - b) * pow(x, -part.len, m) % m
            for x, m, a, b in zip(self._bases, self._moduli, whole.values, part.values, strict=True)
        )
        return Fingerprint(rest, tuple(values))

    def audit(self, len: int = 10**6, pairs: int = 10**6) -> Audit:
        """Judges the parameters for comparing so many pairs of byte strings of this length."""
        return Audit(*self._native.audit(len, pairs))

    def _parameters(self) -> tuple[tuple[int, ...], tuple[int, ...], _Order]:
        return self._bases, self._moduli, self._order

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Scheme) and self._parameters() == other._parameters()

    def __hash__(self) -> int:
        return hash(self._parameters())

    def __reduce__(self) -> tuple[type[Scheme], tuple[object, ...]]:
        return type(self), self._parameters()

    def __repr__(self) -> str:
        return f"Scheme{self._parameters()}"


class Index:
    """The fingerprint of any range of a text under a scheme, in O(1) time."""

    def __init__(self, text: Text, scheme: Scheme) -> None:
        if not isinstance(scheme, Scheme):
            raise TypeError(f"expected a textbook.Scheme, not {type(scheme).__name__}")
        self._native = scheme._native.index(text)

    def hash(self, start: SupportsIndex, end: SupportsIndex) -> Fingerprint:
        """Returns the fingerprint of `text[start:end]`."""
        length, values = self._native.hash(start, end)
        return Fingerprint(length, tuple(values))

    def equal(self, a: _Range, b: _Range) -> bool:
        """Returns whether two `(start, end)` ranges have one fingerprint."""
        return self.hash(*a) == self.hash(*b)

    def __len__(self) -> int:
        return len(self._native)


def _check(*fingerprints: object) -> None:
    for it in fingerprints:
        if not isinstance(it, Fingerprint):
            raise TypeError(f"expected a textbook.Fingerprint, not {type(it)}")


def _written(numbers: _Numbers) -> list[str]:
    several = numbers if isinstance(numbers, list | tuple) else [numbers]
    return [it if isinstance(it, str) else str(operator.index(it)) for it in several]
