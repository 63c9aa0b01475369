"""The Python side of the benchmark's python group.

Usage: python.py FUNCTION [PATH]...
Prints the function's numbers as JSON. Times are the least of several runs, in seconds.
"""

import filecmp
import json
import os
import subprocess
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


def mapped(arrow: Path, items: Path, output: Path) -> list[float]:
    """Returns for each job its time on a `datasets.Dataset`, and the command's on the same file."""
    import datasets

    dataset = datasets.Dataset.from_file(str(arrow))

    def command(*arguments: object) -> list[str]:
        line = [os.environ["POLYROLL"], *map(str, arguments), arrow, "--threads=1"]
        return subprocess.run(line, capture_output=True, check=True).stdout.splitlines()

    def cleaned() -> datasets.Dataset:
        return polyroll.dedup(dataset, threads=1, temp_dir=output.parent)

    jobs = [
        lambda: polyroll.repeats(dataset, threads=1),
        lambda: command("repeats", "--json"),
        cleaned,
        lambda: command("dedup", "-o", output, "--force"),
        lambda: polyroll.similar(dataset, threads=1),
        lambda: command("similar", "--json"),
        lambda: polyroll.contamination(dataset, against=items, threads=1),
        lambda: command("contamination", "--json", "--against", items),
    ]
    spans, printed_spans, left, _, copies, printed_copies, found, printed = (it() for it in jobs)
    rows = {json.loads(it)["record"] for it in printed_spans}
    assert {it[0] for it in spans} == rows, "the command has other spans"
    written = datasets.Dataset.from_file(str(output / arrow.name))
    assert left.data.table.equals(written.data.table), "the command has written other rows"
    assert [it[0] for it in copies] == [json.loads(it)["record"] for it in printed_copies]
    assert [it.leaks for it in found] == [json.loads(it)["leaks"] for it in printed]
    return in_turns(jobs)


def in_turns(jobs: list[Callable[[], object]]) -> list[float]:
    """They take turns, so that noise hits all alike."""
    rounds = [[best_of(1, job)[0] for job in jobs] for _ in range(5)]
    return list(map(min, zip(*rounds, strict=True)))


def cluster(corpus: Path, items: Path, output: Path) -> list[float]:
    """Returns for each job its times on Ray and on two threads, and then the bytes it exchanges."""
    import local_cluster

    import polyroll.ray

    here, there = output / "here", output / "there"
    jobs = [
        lambda: polyroll.ray.repeats(corpus),
        lambda: polyroll.repeats(corpus, threads=2),
        lambda: polyroll.ray.dedup(corpus, there, force=True),
        lambda: polyroll.dedup(corpus, here, threads=2, force=True),
        lambda: polyroll.ray.similar(corpus),
        lambda: polyroll.similar(corpus, threads=2),
        lambda: polyroll.ray.contamination(corpus, against=items),
        lambda: polyroll.contamination(corpus, against=items, threads=2),
    ]
    with local_cluster.started(store_bytes=2 << 30):
        exchanged = []
        for on_ray, locally in zip(jobs[::2], jobs[1::2], strict=True):
            found = on_ray()
            exchanged.append(found.exchanged_bytes)
            found = found.summary if isinstance(found, polyroll.ray.Cleaned) else list(found)
            assert found == locally(), "one machine finds something else"
        del found
        times = in_turns(jobs)
    assert filecmp.cmp(here / corpus.name, there / corpus.name, shallow=False)
    return times + exchanged


if __name__ == "__main__":
    function = {it.__name__: it for it in (repeats, queries, grid, mapped, cluster)}[sys.argv[1]]
    print(json.dumps(function(*map(Path, sys.argv[2:]))))
