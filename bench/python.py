"""The Python side of the benchmark's python group.

Usage: python.py FUNCTION [PATH]...
Prints the function's numbers as JSON. Times are the least of several runs, in seconds.
"""

import filecmp
import json
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

import numpy as np

import polyroll

T = TypeVar("T")


def best_of(runs: int, work: Callable[[], T]) -> tuple[float, T]:
    times = []
    for _ in range(runs):
        answer = None
        start = time.perf_counter()
        answer = work()
        times.append(time.perf_counter() - start)
    return min(times), answer


def repeats(corpus: Path) -> list[float]:
    text = corpus.read_bytes()
    seconds, spans = best_of(3, lambda: polyroll.repeats([text], threads=1))
    return [seconds, sum(end - start for _, start, end in spans)]


def queries(text: Path, table: Path) -> list[float]:
    starts, ends, wanted = np.fromfile(table, np.int64).reshape(3, -1)
    index = polyroll.Index(text.read_bytes(), polyroll.Scheme(1))
    seconds, values = best_of(5, lambda: index.hash_many(starts, ends))
    assert (values.view(np.int64) == wanted).all(), "Rust has other values"
    return [seconds]


def grid() -> list[float]:
    import cv2

    # Lines of glyphs from a small font, as in a screenshot.
    rng = np.random.default_rng(1)
    font = rng.random((48, 24, 8)) < 0.25
    font[40:] = font[:, 16:] = False
    inked = font[rng.integers(48, size=(90, 480))].swapaxes(1, 2).reshape(2160, 3840)
    screen = np.array([[240, 240, 244], [32, 33, 36]], np.uint8)[inked.astype(int)]
    needle = screen[1500:1564, 2900:2964]
    ours, found = best_of(5, lambda: polyroll.grid_find(needle, screen))
    theirs, scores = best_of(3, lambda: cv2.matchTemplate(screen, needle, cv2.TM_SQDIFF))
    assert found == [cv2.minMaxLoc(scores)[2][::-1]], "OpenCV's best score is elsewhere"
    return [ours, theirs]


def cluster(shards: Path, output: Path) -> list[float]:
    import local_cluster

    import polyroll.ray

    here, there = output / "here", output / "there"
    cut = {"format": "plain", "encoding": "none", "force": True}
    jobs = [
        lambda: polyroll.ray.repeats(shards),
        lambda: polyroll.repeats(shards, threads=2),
        lambda: polyroll.ray.dedup(shards, there, **cut),
        lambda: polyroll.dedup(shards, here, threads=2, **cut),
    ]
    with local_cluster.started(store_bytes=2 << 30):
        found = jobs[0]()
        assert list(found) == jobs[1](), "one machine has other spans"
        # They take turns, so that noise hits all alike.
        rounds = [[best_of(1, job)[0] for job in jobs] for _ in range(5)]
    for shard in shards.iterdir():
        assert filecmp.cmp(here / shard.name, there / shard.name, shallow=False), shard.name
    return [*map(min, zip(*rounds, strict=True)), found.exchanged_bytes]


if __name__ == "__main__":
    function = {it.__name__: it for it in (repeats, queries, grid, cluster)}[sys.argv[1]]
    print(json.dumps(function(*map(Path, sys.argv[2:]))))
