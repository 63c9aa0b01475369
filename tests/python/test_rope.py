"""Ropes against Python's own sequences, and grids with masks."""

import copy
import pickle
import random

import numpy as np
import pytest

import polyroll
from polyroll import Rope, Scheme

KINDS = {
    "str": lambda numbers: "".join("aé\ud800😀"[n] for n in numbers),
    "bytes": bytes,
    "uint16": lambda numbers: np.array(numbers, np.uint16) * np.uint16(300),
    "uint32": lambda numbers: np.array(numbers, np.uint32) * np.uint32(70_000),
}


def common(a, b):
    pairs = enumerate(zip(a, b, strict=False))
    return next((at for at, (x, y) in pairs if x != y), min(len(a), len(b)))


@pytest.mark.parametrize("wide", [False, True])
@pytest.mark.parametrize("kind", KINDS)
def test_a_rope_follows_a_list(kind, wide):
    rng, make, scheme = random.Random(1), KINDS[kind], Scheme(5, wide=wide)
    model = []
    rope = Rope(make(model), scheme)
    for _ in range(120):
        before, its_model = copy.copy(rope), list(model)
        start, end = sorted(rng.randint(0, len(model)) for _ in "ab")
        new = rng.choices(range(4), [500, 1, 1, 1], k=rng.choice([0, 1, 50, 3000]))
        match rng.randrange(5):
            case 0:
                rope.insert(start, make(new))
                model[start:start] = new
            case 1:
                rope.remove(start, end)
                del model[start:end]
            case 2:
                rope.replace(start, end, make(new))
                model[start:end] = new
            case 3 if start < len(model):
                rope.set(start, make([3])[0])
                model[start] = 3
            case _:
                head, rope = rope.split(start)
                rope.append(head)
                model = model[start:] + model[:start]
        assert list(rope[:]) == list(make(model))
        assert list(before[:]) == list(make(its_model))
        a, b = sorted(rng.randint(0, len(model)) for _ in "ab")
        c, d = sorted(rng.randint(0, len(its_model)) for _ in "cd")
        ours, theirs = model[a:b], its_model[c:d]
        assert rope.hash(a, b) == rope.slice(a, b).hash(0, b - a) == scheme.hash(make(ours))
        assert rope.equal((a, b), (c, d), other=before) == (ours == theirs)
        assert rope.compare((a, b), (c, d), other=before) == (ours > theirs) - (ours < theirs)
        assert rope.lce(a, c, other=before) == common(model[a:], its_model[c:])
        assert rope.lce_back(a, b) == common(model[:a][::-1], model[:b][::-1])


def test_a_rope_reads_as_its_text_does():
    text = "шалаш" * 30_000
    rope = Rope(text)
    for key in [0, -1, slice(None), slice(-7, 10**9), slice(9, 2)]:
        assert rope[key] == text[key]
    assert str(rope) == str(pickle.loads(pickle.dumps(rope))) == text
    assert list(Rope(b"ab")) == [97, 98]
    assert rope.hash(0, 5) == polyroll.Index(text).hash(0, 5)


@pytest.mark.parametrize(
    ("error", "call"),
    [
        (IndexError, lambda rope: rope.insert(4, b"")),
        (IndexError, lambda rope: rope.remove(2, 1)),
        (IndexError, lambda rope: rope.hash(-1, 2)),
        (IndexError, lambda rope: rope.set(3, 0)),
        (IndexError, lambda rope: rope.lce(0, 2, other=Rope(b"a"))),
        (IndexError, lambda rope: rope[-4]),
        (TypeError, lambda rope: rope.insert(0, "a")),
        (TypeError, lambda rope: rope + Rope("a")),
        (ValueError, lambda rope: rope.set(0, 256)),
        (ValueError, lambda rope: rope.set(0, b"ab")),
        (ValueError, lambda rope: rope.insert(0, np.arange(10**5, dtype=np.uint32))),
        (ValueError, lambda rope: rope.append(Rope(b"a", Scheme(1)))),
        (ValueError, lambda rope: rope.lce(0, 0, other=Rope(b"a", Scheme(1, wide=True)))),
    ],
)
def test_a_refused_call_changes_nothing(error, call):
    rope = Rope(b"abc")
    with pytest.raises(error):
        call(rope)
    assert rope[:] == b"abc"


def test_in_and_equality_are_those_of_the_text():
    rope, other = Rope("шалаш"), Rope("шалаш", Scheme(seed=7))
    assert ("ал" in rope, "аа" in rope, b"ab" in Rope(b"abc")) == (True, False, True)
    assert all(rope == like for like in [rope, rope.copy(), other, "шалаш"])
    other.set(0, "к")
    assert all(rope != unlike for unlike in [other, Rope("шалас"), Rope("ш"), "шалас", 5, None])
    assert Rope("ab") != Rope(b"ab")
    numbers = np.arange(5, dtype=np.uint16)
    assert Rope(numbers) == Rope(numbers, other.scheme) != Rope(numbers[::-1].copy())
    with pytest.raises(TypeError, match="unhashable"):
        hash(rope)
    with pytest.raises(IndexError, match="position -10 "):
        rope[-10]


def test_a_rope_longer_than_the_memory():
    rope = Rope(b"ab")
    for _ in range(61):
        rope.append(rope)
    assert (len(rope), rope[-3:], rope.lce(0, 2)) == (2**62, b"bab", 2**62 - 2)
    with pytest.raises(OverflowError):
        rope.append(rope)
    with pytest.raises(OverflowError):
        (rope + rope.slice(1, 2**62)).insert(0, b"x")
    with pytest.raises(MemoryError):
        rope[:]


@pytest.mark.parametrize(("dtype", "opaque"), [(np.uint8, 255), (np.uint16, 65535), (float, 1)])
def test_pixels_that_are_not_opaque_match_anything(dtype, opaque):
    screen = np.random.default_rng(1).integers(0, 200, (40, 60, 4)).astype(dtype)
    screen[:, :, 3] = opaque
    icon = screen[20:32, 30:42].copy()
    icon[0, 0], icon[11, 5, 3] = 0, opaque / 2
    assert polyroll.grid_find(icon, screen) == []
    assert polyroll.grid_find(icon, screen, masked=True) == [(20, 30)]
    assert polyroll.grid_find(icon, screen[:, :, :3], masked=True) == [(20, 30)]
    assert polyroll.grid_find(icon, screen, mask=(icon[:, :, 3] == opaque).T.copy().T) == [(20, 30)]
    with pytest.raises(ValueError, match="masked out"):
        polyroll.grid_find(icon * 0, screen, masked=True)
    with pytest.raises(ValueError, match="the mask is"):
        polyroll.grid_find(icon, screen, mask=np.ones((6, 24)))
    with pytest.raises(TypeError, match="opaque"):
        polyroll.grid_find(icon.astype(int), screen.astype(int), masked=True)
