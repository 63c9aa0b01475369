"""Errors, mutable buffers, the GIL, signals and forks."""

import os
import pickle
import signal
import subprocess
import sys
import threading
from pathlib import Path
from typing import Any

import numpy as np
import pytest

import polyroll

NAMES = vars(polyroll) | {
    "np": np,
    "Path": Path,
    "scheme": polyroll.Scheme(),
    "index": polyroll.Index("abc"),
    "grid": polyroll.GridIndex(["ab"]),
    "huge": polyroll.Fingerprint(f"{2**64 - 1}:{0:016}"),
}

REFUSALS = {
    IndexError: """
        index.hash(0, 4); index.hash(2, 1); index.hash(-1, 1); index.hash(0, 10**30)
        index.lce(0, 4); index.lce_back(4, 0); index.equal((0, 1), (3, 4))
        index.compare((2, 1), (0, 0)); index.has_period(0, 4, 1); index.sort_suffixes([4])
        index.hash_many([0, 2], [1, 1]); index.hash_many([-1], [1]); index.lce_many([0], [4])
        index.hash_many([0], np.array([2**63], 'u8')); index.equal_many([0], [1], [2], [1])
        PalindromeIndex('').longest_around(0); PalindromeIndex('ab').longest_around(3)
        PalindromeIndex('ab').is_palindrome(0, 3); textbook.Scheme(2, 7).index('a').hash(0, 2)
        grid.hash((0, 1, 1, 2)); grid.is_symmetric((2**64 - 1, 0, 2, 1))
    """,
    ValueError: """
        Scheme(-1); Scheme(2**64); Scheme.with_bases([0]); Scheme.with_bases([]); Fingerprint('x')
        scheme.concat(huge, huge); scheme.repeat(huge, 2); scheme.windows('a', -1)
        scheme.strip_prefix(scheme.hash('a'), huge); Scheme(wide=True).digest(huge)
        Index(np.zeros((2, 2), 'u1')); index.hash_many([0], [1, 1]); index.hash_many(0, 1)
        textbook.Scheme(2, 1); textbook.Scheme(-2, 7); textbook.Scheme(2, 7, 'up')
        textbook.Scheme([2, 3], 7); find_all([''], 'a'); grid.count_symmetric('round')
        grid_find(['a', 'ab'], ['a']); grid_find([1], [[1]]); GridIndex(np.zeros((1, 1, 0)))
        grid_find(np.zeros((1, 1, 3)), np.zeros((1, 1, 4)))
        repeats(['a'], min_len=0); repeats(['a'], min_len=-1); repeats(['a'], min_len=2**40)
        repeats(['a'], copies='some'); repeats(['a'], against=['a'], copies='all')
        repeats(['a'], threads=0); repeats(['a'], memory='lots'); repeats(['a'], fold='accents')
        dedup(['a'], action='annotate'); dedup([], 'out'); repeats(Path('.'), against=[])
    """,
    TypeError: """
        Index(None); Index([1, 2]); Index(np.zeros(2)); scheme.hash(np.zeros(2, 'i8'))
        index.hash(0.0, 1); index.hash_many([0.5], [1]); longest_common('a', b'a')
        find_all('abc', 'abc'); find_all(['a'], b'a'); find_all([np.zeros(1, 'u2')], b'a')
        grid_find('a', 'a'); grid_find([[0.5]], [[1]]); repeats('abc'); repeats([1])
        repeats({'text': ['a']}); repeats(['a'], minlen=1); repeats(['a'], field='text')
        repeats(['a'], action='cut'); dedup(Path('.')); repeats(['a'], against='a')
        textbook.Index('a', scheme); textbook.Scheme(b'31', b'77')
        textbook.Scheme(2, 7).concat('a', 'b')
    """,
}


@pytest.mark.parametrize(
    ("error", "call"),
    [
        (error, call.strip())
        for error, calls in REFUSALS.items()
        for call in calls.strip().replace("\n", ";").split(";")
    ],
)
def test_bad_arguments_raise_ordinary_errors(error: type[Exception], call: str) -> None:
    with pytest.raises(error):
        eval(call, NAMES)


def test_an_index_does_not_see_its_buffer_change() -> None:
    buffer, array = bytearray(b"abab"), np.array([1, 2, 1, 2], np.uint16)
    view = array.view()
    view.flags.writeable = False
    indexes = [polyroll.Index(buffer), polyroll.Index(view)]
    buffer.clear()
    array[:] = range(4)
    assert [index.lce(0, 2) for index in indexes] == [2, 2]


def test_immutable_text_is_borrowed() -> None:
    for text in [b"ab" * 100, "ab" * 100]:
        holders = sys.getrefcount(text)
        index = polyroll.Index(text)
        assert sys.getrefcount(text) == holders + 1
        del index
        assert sys.getrefcount(text) == holders


NOISE = np.random.default_rng(1).bytes(1 << 22)

LONG_CALLS = {
    "suffixes": lambda: polyroll.suffix_order(NOISE),
    "repeats": lambda: polyroll.repeats([NOISE] * 4, min_len=8),
    "matches": lambda: polyroll.find_all([b"a" * n for n in range(1, 9)], b"a" * (1 << 21)),
    "batch": lambda: polyroll.Index(bytes(1 << 20)).lce_many(
        *np.indices((1000, 500)).reshape(2, -1)
    ),
}


@pytest.mark.parametrize("name", LONG_CALLS)
def test_long_calls_release_the_gil_and_answer_signals(name: str) -> None:
    """The other thread gets to run only if the GIL is given up, as it never asks for it."""
    started, finished = threading.Event(), []

    def interrupt() -> None:
        started.wait()
        os.kill(os.getpid(), signal.SIGINT)

    interval, thread = sys.getswitchinterval(), threading.Thread(target=interrupt)
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    sys.setswitchinterval(1000)
    try:
        thread.start()
        with pytest.raises(KeyboardInterrupt):
            started.set()
            finished.append(LONG_CALLS[name]())
            thread.join()
    finally:
        sys.setswitchinterval(interval)
        signal.signal(signal.SIGINT, handler)
    assert not finished


def python(code: str) -> Any:
    return subprocess.run([sys.executable, "-c", code], check=True, timeout=60)


def test_a_forked_child_can_search() -> None:
    python("""if True:
        import os, polyroll
        search = lambda: polyroll.repeats(["a" * 10**6])
        search()
        if os.fork() == 0:
            os._exit(search() != [(0, 0, 10**6)])
        assert os.wait()[1] == 0
    """)


def test_text_needs_no_other_package() -> None:
    python("""if True:
        import sys, polyroll
        polyroll.dedup(["ш" * 9], min_len=2), polyroll.Index("ш"), polyroll.find_all(["a"], "a")
        assert not {"numpy", "pyarrow", "ray"} & sys.modules.keys()
    """)


def test_too_little_memory_raises_memory_error():
    python("""if True:
        import resource, numpy, polyroll as p, pytest
        text, grid = b"ab" * 15_000_000, numpy.zeros((5000, 5000), "u1")
        used = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
        resource.setrlimit(resource.RLIMIT_AS, (used + (60 << 20),) * 2)
        for call in [
            p.z_array, p.suffix_order, p.rotation_order, p.distinct_substrings, p.palindromes,
            p.longest_repeated, p.textbook.Scheme(2, 7).index,
        ]:
            pytest.raises(MemoryError, call, text)
        pytest.raises(MemoryError, p.longest_common, text, b"a")
        pytest.raises(MemoryError, p.GridIndex, grid)
        assert p.z_array(b"aa").tolist() == [2, 1]
    """)


def test_only_the_listed_names_are_public_and_pickles_name_no_private_module():
    public = {name for name in vars(polyroll) if not name.startswith("_")}
    assert public - {"ray"} == set(polyroll.__all__)
    for result in [polyroll.longest_repeated("aa"), polyroll.Rect(0, 0, 1, 1)]:
        assert b"polyroll._" not in pickle.dumps(result)
        assert pickle.loads(pickle.dumps(result)) == result
