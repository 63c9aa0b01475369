"""The string operations, the searcher and grids, against brute force."""

import itertools
import os.path
import random
from typing import Any

import numpy as np
import pytest

import polyroll

FORMS = {
    "str": lambda text: text,
    "tokens": lambda text: np.array([ord(letter) for letter in text], np.uint32),
}


def strings(seed: int) -> list[str]:
    rng = random.Random(seed)
    alphabets = ["ab", "aéш", "a😀\ud800"]
    return ["".join(rng.choices(rng.choice(alphabets), k=rng.randrange(14))) for _ in range(80)]


def parts(text: str) -> list[str]:
    return [text[i:j] for i, j in itertools.combinations(range(len(text) + 1), 2)]


def rotations(text: str) -> list[str]:
    return [text[i:] + text[:i] for i in range(len(text))]


@pytest.mark.parametrize("kind", FORMS)
def test_whole_string_operations(kind: str) -> None:
    form = FORMS[kind]
    for text, other in zip(strings(1), strings(2), strict=True):
        given, places = form(text), range(len(text))
        z = [len(os.path.commonprefix([text, text[i:]])) for i in places]
        assert polyroll.z_array(given).tolist() == z
        assert polyroll.suffix_order(given).tolist() == sorted(places, key=lambda i: text[i:])
        order = sorted(places, key=rotations(text).__getitem__)
        assert polyroll.rotation_order(given).tolist() == order
        assert polyroll.least_rotation(given) == (order or [0])[0]
        distinct = set(parts(text))
        assert polyroll.distinct_substrings(given) == len(distinct)
        assert polyroll.distinct_substrings(given, 3) == sum(len(it) == 3 for it in distinct)

        mirrored, found = [it for it in parts(text) if it == it[::-1]], polyroll.palindromes(given)
        assert found.count == len(mirrored)
        assert text[slice(*found.longest)] == max(mirrored, key=len, default="")
        assert len(found.lengths) == max(0, 2 * len(text) - 1)

        best = max((it for it in parts(text) if it in other), key=len, default=None)
        wanted = best and (len(best), text.find(best), other.find(best))
        assert polyroll.longest_common(given, form(other)) == wanted
        best = max(
            (it for it in parts(text) if text.find(it) < text.rfind(it)), key=len, default=None
        )
        wanted = best and (len(best), text.find(best), text.find(best, text.find(best) + 1))
        assert polyroll.longest_repeated(given) == wanted

        pattern = other[:2] or "a"
        for cyclic, forms in [(False, [pattern]), (True, rotations(pattern))]:
            starts = [i for i in places if text.startswith(tuple(forms), i)]
            assert polyroll.occurrences(form(pattern), given, cyclic=cyclic).tolist() == starts


def test_classes_group_equal_texts_whatever_their_width() -> None:
    texts = [text[:2] for text in strings(3)]
    wanted = [[i for i, it in enumerate(texts) if it == text] for text in dict.fromkeys(texts)]
    assert polyroll.classes(texts) == wanted


@pytest.mark.parametrize("cyclic", [False, True])
@pytest.mark.parametrize("encode", [False, True])
def test_matches_slice_the_text(cyclic: bool, encode: bool) -> None:
    rng = random.Random(4)
    words = list({"".join(rng.choices("aш😀", k=rng.randint(1, 4))): 0 for _ in range(12)})
    convert: Any = str.encode if encode else str
    text = convert("".join(rng.choices("aш😀", k=700)))
    forms = [tuple(map(convert, rotations(word) if cyclic else [word])) for word in words]
    wanted = {
        (number, start, start + len(each[0]))
        for number, each in enumerate(forms)
        for start in range(len(text))
        if text.startswith(each, start)
    }
    found = polyroll.find_all(map(convert, words), text, cyclic=cyclic)
    assert sorted(found) == sorted(wanted)
    assert found == sorted(found, key=lambda match: match[1:])


def test_a_searcher_serves_many_texts() -> None:
    searcher = polyroll.Searcher(["foo", "bar", "foo"])
    assert [searcher.is_match(text) for text in ["", "a bar", "fo"]] == [False, True, False]
    assert searcher.find_all("\ud800" * 70_000 + "foo") == [(0, 70_000, 70_003)]
    assert polyroll.find_all([], b"abc") == []


@pytest.mark.parametrize("dtype", ["?", "u1", "i2", ">u4", "i8", "f4", "f8"])
@pytest.mark.parametrize("channels", [(), (3,)])
def test_grid_find_compares_cells(dtype: str, channels: tuple[int, ...]) -> None:
    haystack = (np.random.default_rng(5).random((20, 30, *channels)) < 0.15).astype(dtype)
    haystack = haystack.swapaxes(0, 1)[::-1]
    needle = haystack[4:6, 7:9]
    places = itertools.product(range(29), range(19))
    wanted = [(r, c) for r, c in places if (haystack[r : r + 2, c : c + 2] == needle).all()]
    assert polyroll.grid_find(needle, haystack) == wanted


def test_grid_cells_compare_by_value() -> None:
    assert polyroll.grid_find([[257], [1]], np.ones((2, 2), np.uint8)) == []
    assert polyroll.grid_find([[-1]], np.array([[255, 1]], np.uint8)) == []
    assert polyroll.grid_find([[1]], np.array([[255, 1]], np.uint8)) == [(0, 1)]
    assert polyroll.grid_find([[-0.0]], [[1.0, 0.0]]) == [(0, 1)]
    assert polyroll.grid_find(["ш"], ["aш", "шa"]) == [(0, 1), (1, 0)]


@pytest.mark.parametrize("wide", [False, True])
def test_a_grid_index_finds_squares(wide: bool) -> None:
    grid = np.random.default_rng(6).integers(0, 2, (9, 11)) << 40
    index = polyroll.GridIndex(grid, wide=wide)
    squares = {
        (r, c, size, size): grid[r : r + size, c : c + size]
        for size in range(9, 0, -1)
        for r, c in itertools.product(range(10 - size), range(12 - size))
    }
    for symmetry, axes in [("left-right", 1), ("top-bottom", 0), ("half-turn", (0, 1))]:
        wanted = [rect for rect, cells in squares.items() if (cells == np.flip(cells, axes)).all()]
        assert [rect for rect in squares if index.is_symmetric(rect, symmetry)] == wanted
        assert index.largest_symmetric(symmetry) == wanted[0]
        assert index.count_symmetric(symmetry) == len(wanted)
    pairs = itertools.combinations(squares, 2)
    equal = [(a, b) for a, b in pairs if a[2] == b[2] and (squares[a] == squares[b]).all()]
    assert index.largest_repeated() in [pair for pair in equal if pair[0][2] == equal[0][0][2]]
    assert index.equal(*equal[0])
    assert not index.equal((0, 0, 9, 9), (0, 1, 9, 9))


def test_a_rotation_keeps_a_lone_surrogate_whole():
    found = polyroll.find_all(["\ud800a"], "\ud800a\ud800a", cyclic=True)
    assert found == [(0, 0, 2), (0, 1, 3), (0, 2, 4)]


def test_grids_of_one_seed_agree():
    whole, rows = (0, 0, 2, 2), ["ab", "cd"]
    hashes = [polyroll.GridIndex(rows, seed=seed).hash(whole) for seed in (1, 1, 2)]
    assert hashes[0] == hashes[1] != hashes[2]
