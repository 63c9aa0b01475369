"""Schemes, the index and textbook schemes, against big integers and slices."""

import itertools
import os.path
import pickle
import random
from collections.abc import Iterable
from typing import Any

import numpy as np
import pytest

import polyroll
from polyroll import textbook

P = 2**61 - 1
ALPHABETS = ["ab", "aé", "aш", "a😀", "a\ud800", "\0a"]


def horner(symbols: Iterable[int], base: int, modulus: int = P) -> int:
    value = 0
    for symbol in symbols:
        value = (value * base + symbol) % modulus
    return value


def numbers(text: Any) -> list[int]:
    return [ord(it) if isinstance(it, str) else int(it) for it in text]


def texts() -> list[Any]:
    rng = random.Random(1)
    all_texts: list[Any] = ["".join(rng.choices(letters, k=150)) for letters in ALPHABETS]
    raw = bytes(rng.choices([0, 255], k=150))
    all_texts += [raw, bytearray(raw), memoryview(raw)[::2], np.frombuffer(raw, np.uint8)[::-1]]
    for dtype in ["u2", "u4", ">u2", ">u4"]:
        all_texts.append(np.array(rng.choices([1, np.iinfo(dtype).max], k=150), dtype))
    return [*all_texts, np.frombuffer(raw, np.uint32, 30, offset=1)]


each_text = pytest.mark.parametrize("text", texts(), ids=range(len(texts())))
each_width = pytest.mark.parametrize("wide", [False, True])


@each_text
@each_width
def test_hashes_and_windows_are_the_polynomial(text: Any, wide: bool) -> None:
    scheme, symbols = polyroll.Scheme(3, wide=wide), numbers(text)
    whole = scheme.hash(text)
    assert whole.len == len(text)
    assert whole.values == tuple(horner(symbols, base) for base in scheme.bases)
    assert scheme.digest(whole) % 2**64 == horner([1, *symbols], scheme.bases[-1])
    for length in [0, 1, 7, len(text), len(text) + 1, 2**64 - 1]:
        starts = range(len(text) - length + 1)
        wanted = [horner(symbols[i : i + length], x) for i in starts for x in scheme.bases]
        assert scheme.windows(text, length).ravel().tolist() == wanted


@each_width
def test_the_algebra_agrees_with_hashing(wide: bool) -> None:
    scheme = polyroll.Scheme(wide=wide)
    head, tail, whole = map(scheme.hash, ["шал", "ash", "шалash"])
    assert scheme.concat(head, tail) == whole
    assert scheme.strip_prefix(whole, head) == tail
    assert scheme.strip_suffix(whole, tail) == head
    assert scheme.repeat(head, 1000) == scheme.hash("шал" * 1000)
    stream = scheme.stream()
    for piece in ["шал", b"as", np.array([ord("h")], np.uint16)]:
        stream.update(piece)
    assert stream.fingerprint() == whole


def test_long_texts_hash_alike_in_every_form() -> None:
    scheme, times = polyroll.Scheme(), 3_000_001
    wanted, text = scheme.repeat(scheme.hash("abc"), times), b"abc" * times
    for form in [text, text.decode(), bytearray(text), np.frombuffer(text, "u1").astype("u4")]:
        assert scheme.hash(form) == wanted
        assert polyroll.Index(form, scheme).hash(0, len(text)) == wanted
    assert (scheme.windows(text, 3)[::3] == horner(b"abc", scheme.bases[0])).all()


@each_width
def test_schemes_and_fingerprints_pickle(wide: bool) -> None:
    old = textbook.Scheme([31, 37][: 1 + wide], [2**64, "1e9+7"][: 1 + wide], "ascending")
    for scheme, protocol in itertools.product([polyroll.Scheme(wide=wide), old], range(6)):
        pair = scheme, scheme.hash("abc")
        copy = pickle.loads(pickle.dumps(pair, protocol))
        assert {copy} == {pair}
        assert copy[0].hash("abc") == pair[1]


@each_text
@each_width
def test_the_index_answers_as_slices_do(text: Any, wide: bool) -> None:
    scheme, symbols, rng = polyroll.Scheme(wide=wide), numbers(text), random.Random(2)
    index, mirrored = polyroll.Index(text, scheme), polyroll.PalindromeIndex(text, scheme)
    starts = [rng.randrange(len(text) + 1) for _ in range(400)]
    ranges = [(start, min(len(text), start + rng.randrange(5))) for start in starts]
    pairs, wanted = list(zip(ranges[::2], ranges[1::2], strict=True)), []
    for a, b in pairs:
        x, y = symbols[slice(*a)], symbols[slice(*b)]
        lce = len(os.path.commonprefix([symbols[a[0] :], symbols[b[0] :]]))
        back = len(os.path.commonprefix([symbols[: a[0]][::-1], symbols[: b[0]][::-1]]))
        wanted.append(([horner(x, base) for base in scheme.bases], x == y, (x > y) - (x < y), lce))
        values = list(index.hash(*a).values)
        assert (values, index.equal(a, b), index.compare(a, b), index.lce(a[0], b[0])) == wanted[-1]
        assert index.lce_back(a[0], b[0]) == back
        assert index.has_period(*a, 2) == (x[2:] == x[:-2])
        assert mirrored.is_palindrome(*a) == (x == x[::-1])

    # Enough for several steps.
    columns = np.tile(np.array([a + b for a, b in pairs], np.int32), (200, 1)).T
    found = zip(
        index.hash_many(*columns[:2]).reshape(-1, 1 + wide).tolist(),
        index.equal_many(*columns).tolist(),
        index.compare_many(*columns).tolist(),
        index.lce_many(columns[0], columns[2]).tolist(),
        strict=True,
    )
    assert list(found) == wanted * 200
    assert index.sort_suffixes(starts).tolist() == sorted(starts, key=lambda at: symbols[at:])
    assert index.hash_many([], []).size == 0


def test_indexes_without_a_scheme_agree() -> None:
    assert polyroll.Index("шabc").hash(1, 4) == polyroll.Index(b"abc").hash(0, 3)


@pytest.mark.parametrize("order", ["descending", "ascending"])
@pytest.mark.parametrize("moduli", [[10**9 + 7], [2**64], [2**64 - 59, 2**31 - 1]])
def test_textbook_schemes_are_the_polynomial(order: Any, moduli: list[int]) -> None:
    scheme, text = textbook.Scheme([131] * len(moduli), moduli, order), "шалаш and more " * 3
    symbols = numbers(text)[:: 1 if order == "descending" else -1]
    whole, head, tail = map(scheme.hash, [text, text[:9], text[9:]])
    assert whole == (len(text), tuple(horner(symbols, 131, modulus) for modulus in moduli))
    assert scheme.index(text).hash(9, len(text)) == tail
    assert scheme.concat(head, tail) == whole
    assert (scheme.strip_prefix(whole, head), scheme.strip_suffix(whole, tail)) == (tail, head)


def test_an_audit_gives_a_real_collision() -> None:
    bound, _, collision = textbook.Scheme(31, "1e9+7").audit(len=11, pairs=100)
    assert bound == pytest.approx(1000 / (10**9 + 6))
    assert collision is not None
    assert len(set(collision)) == 2
    assert len({horner(text.encode(), 31, 10**9 + 7) for text in collision}) == 1
