"""polyroll.ray against the command. scripts/test-cluster runs this; plain pytest passes it over."""

import concurrent.futures
import contextlib
import errno
import gzip
import itertools
import json
import os
import random
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import crawl
import local_cluster
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import ray
from saved import save
from test_archives import PNG, jsonl, prose, write
from test_corpus import command
from test_docs import PAGE, passes

import polyroll.ray
from polyroll import _cluster

# Ray leaves files open, and warns of its own future.
pytestmark = pytest.mark.filterwarnings("ignore")

STORE_BYTES = 300 << 20


@pytest.fixture(scope="module", autouse=True)
def cluster() -> Iterator[Any]:
    # A dead node is noticed in seconds.
    checks = {"initial_delay_ms": 0, "period_ms": 500, "failure_threshold": 4}
    config = {f"health_check_{name}": value for name, value in checks.items()}
    with local_cluster.started(STORE_BYTES, **config) as cluster:
        yield cluster


@pytest.fixture(scope="module")
def corpus(tmp_path_factory: pytest.TempPathFactory) -> Path:
    """Passages that recur across files of every format, and files of several shards."""
    root, rng = tmp_path_factory.mktemp("corpus"), random.Random(1)
    passages = [rng.randbytes(rng.randrange(20, 200)).hex() + " Шалаш " for _ in range(3000)]

    def document(parts: int) -> str:
        forms = [str, str, str.upper, lambda _: rng.randbytes(400).hex(), lambda it: it[:7] * 40]
        return "".join(rng.choice(forms)(rng.choice(passages)) for _ in range(parts))

    def records(count: int) -> bytes:
        rows = ({"id": i, "text": document(rng.randrange(6))} for i in range(count))
        return "".join(json.dumps(row) + "\n" for row in rows).encode()

    for side in ["train", "test"]:
        (root / side / "deep").mkdir(parents=True)
        for number in range(4):
            (root / side / f"{number}.jsonl").write_bytes(records(300))
            (root / side / "deep" / f"{number}.jsonl.gz").write_bytes(gzip.compress(records(200)))
        table = pa.table({"text": [document(3) for _ in range(500)] + [None]})
        pq.write_table(table, root / side / "table.parquet", row_group_size=200)
    (root / "train" / "large.jsonl").write_bytes(records(6000))
    (root / "train" / "large.txt").write_text(document(16_000))
    (root / "train" / "é.txt").write_text(document(50), "utf-16")
    (root / "train" / "empty.txt").touch()
    return root


def flags(options: dict[str, Any]) -> list[str]:
    named = {"--" + name.replace("_", "-"): value for name, value in options.items()}
    return [flag if value is True else f"{flag}={value}" for flag, value in named.items()]


def printed_spans(path: str | Path, options: dict[str, Any]) -> list[tuple[Any, ...]]:
    spans = map(json.loads, command("repeats", path, "--json", *flags(options)).splitlines())
    return [(span["path"], span["record"], span["start"], span["end"]) for span in spans]


def tree(root: Path) -> dict[Path, bytes]:
    return {it.relative_to(root): it.read_bytes() for it in root.rglob("*") if it.is_file()}


@pytest.mark.parametrize(
    ("options", "groups"),
    [
        ({}, None),
        ({"copies": "later", "min_len": 30, "memory": "8M"}, 3),
        ({"against": "test", "fold": "case,space"}, 16),
    ],
)
def test_repeats(
    corpus: Path, options: dict[str, Any], groups: int | None, monkeypatch: pytest.MonkeyPatch
) -> None:
    monkeypatch.chdir(corpus)
    found, wanted = (
        polyroll.ray.repeats("train", groups=groups, **options),
        printed_spans("train", options),
    )
    assert len(wanted) > 1000
    assert list(found) == wanted
    assert (found.count, found.error_bound) == (len(wanted), 0)
    assert found.covered_bytes == sum(end - start for *_, start, end in wanted)


@pytest.mark.parametrize(
    "options",
    [
        {"words": True, "min_remaining": 200},
        {"against": "test", "action": "drop"},
        {"action": "annotate", "glob": "!*.txt"},
    ],
)
def test_dedup(
    corpus: Path, options: dict[str, Any], tmp_path: Path, monkeypatch: pytest.MonkeyPatch
) -> None:
    monkeypatch.chdir(corpus)
    cleaned = polyroll.ray.dedup("train", tmp_path / "ours", groups=6, **options)
    command("dedup", "train", "-o", tmp_path / "theirs", *flags(options))
    assert tree(tmp_path / "ours") == tree(tmp_path / "theirs")
    assert cleaned.summary == polyroll.dedup("train", tmp_path / "local", **options)


def test_a_dataset_with_fields_side_files_and_a_split_to_spare(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rng = random.Random(1)
    phrases = [rng.randbytes(30).hex() for _ in range(40)]
    for name in ["train-0.parquet", "train-1.json.xz", "train-2.arrows", "test.jsonl"]:
        turns = ([{"say": it} for it in rng.sample(phrases, n % 3)] for n in range(20))
        save(Path("set", name), [{"id": n, "turns": it} for n, it in enumerate(turns)])
    Path("set/README.md").write_text("---\ndataset_info:\n  dataset_size: 1\n---\n")
    Path("set/a.bin").write_text(f"{phrases[0]}{'-' * 100_000}\0")
    options = {"field": "turns[].say", "min_len": 50}

    found = polyroll.ray.repeats("set", groups=4, id_field="id", **options)
    wanted = polyroll.repeats(Path("set"), id_field="id", **options)
    assert [(it, it.field, it.id) for it in found] == [(it, it.field, it.id) for it in wanted]
    for number, more in enumerate([{}, {"against": "set/test.jsonl", "action": "drop"}]):
        options |= more | {"compress": "zstd"}
        cleaned = polyroll.ray.dedup("set", f"ours{number}", groups=4, **options)
        assert cleaned.summary == polyroll.dedup("set", f"theirs{number}", **options)
        assert tree(Path(f"ours{number}")) == tree(Path(f"theirs{number}"))
        assert Path(f"ours{number}/README.md").read_text() == "---\n{}\n---\n"


def test_errors_are_those_of_one_machine(corpus: Path, tmp_path: Path) -> None:
    (tmp_path / "in").mkdir()
    with pytest.warns(UserWarning, match="no file"):
        assert list(polyroll.ray.repeats(tmp_path / "in")) == []
    (tmp_path / "in" / "bad.jsonl").write_text("{}\n")
    with pytest.raises(ValueError, match=r"bad\.jsonl: line 1"):
        polyroll.ray.dedup([corpus / "test", tmp_path / "in"], tmp_path / "out")
    with pytest.raises(ValueError, match="cannot be annotated"):
        polyroll.ray.dedup(corpus / "train", tmp_path / "out", action="annotate")
    assert not (tmp_path / "out").exists()
    with pytest.raises(ValueError, match="overwrite an input"):
        polyroll.ray.dedup(tmp_path / "in" / "bad.jsonl", tmp_path / "in", force=True)


def test_small_results_stay_off_the_driver_and_warnings_reach_it(tmp_path):
    rng = random.Random(1)
    lines = "".join(f"{rng.randbytes(20).hex()} the same words again " for _ in range(200))
    (tmp_path / "a.json").write_text(json.dumps([{"text": lines}]))
    with pytest.warns(UserWarning, match="JSON is read as plain text"):
        (part,) = polyroll.ray.repeats(tmp_path, min_len=20).parts
    place = ray.experimental.get_object_locations([part.spans])[part.spans]
    assert place["object_size"] < 100 << 10 and place["node_ids"]


def test_the_page(tmp_path: Path, monkeypatch: pytest.MonkeyPatch) -> None:
    monkeypatch.chdir(tmp_path)
    assert passes(PAGE.with_name("ray.md").read_text(), {})


@pytest.fixture(scope="module")
def pages(tmp_path_factory):
    """Near-copies in a file and a table that are read in slices, and a benchmark that they leak."""
    root, rng, texts = tmp_path_factory.mktemp("pages"), random.Random(2), []
    for _ in range(3000):
        words = rng.choice([texts[0], texts[-1], rng.choice(texts), None]) if texts else None
        words = list(words or (f"w{rng.randrange(500)}" for _ in range(rng.randrange(5, 80))))
        words[rng.randrange(len(words))] = rng.randbytes(3).hex()
        texts.append(words)
    rows = [{"id": f"r{n}", "text": " ".join(it), "score": n % 7} for n, it in enumerate(texts)]
    save(root / "train" / "a.jsonl", rows[:1500])
    save(root / "train" / "c.csv.gz", rows[2800:2900])
    frame = pd.DataFrame(rows[1500:2800], index=pd.RangeIndex(5, 1305))
    frame.to_parquet(root / "train" / "b.parquet", row_group_size=100, compression=None)
    save(root / "test" / "a.jsonl", rows[2900:])
    return root


def printed(job, options, *more):
    return [
        json.loads(it)
        for it in command(job, "train", "--json", *flags(options), *more).splitlines()
    ]


def as_printed(copy, kept, similarity):
    return (copy.path, copy.record, kept.path, kept.record, similarity)


def check(job, options, tmp_path, run=lambda it: it(), **on_ray):
    """Holds a job's findings and outputs against the command's."""
    ours, theirs = tmp_path / "ours", tmp_path / "theirs"
    if job == "repeats":
        found = run(lambda: list(polyroll.ray.repeats("train", **options, **on_ray)))
        assert found == printed_spans("train", options) != []
        return
    found = run(lambda: getattr(polyroll.ray, job)("train", ours, **options, **on_ray))
    if job == "dedup":
        command(job, "train", "-o", theirs, *flags(options))
    elif job == "similar":
        wanted = [
            (it["path"], it["record"], it["kept"]["path"], it["kept"]["record"], it["similarity"])
            for it in printed(job, options, "-o", theirs)
        ]
        assert [as_printed(*it) for it in found] == wanted
        assert len(found) == len(wanted) > 100
        assert list(found) == polyroll.similar("train", tmp_path / "local", **options)
    else:
        wanted = printed(job, options, "-o", theirs)
        assert [(it.leaks, it.status, it.best and it.best.record) for it in found] == [
            (it["leaks"], it["status"], it["best"] and it["best"]["record"]) for it in wanted
        ]
        assert found == polyroll.contamination("train", tmp_path / "local", **options)
    assert tree(ours) == tree(theirs) != tree(Path("train"))
    assert found.summary.files == len(tree(theirs)) and found.exchanged_bytes > 0


JOBS = {
    "repeats": {"field": "text", "min_len": 40},
    "dedup": {"similar": 0.7, "keep": "max:score", "min_len": 40},
    "similar": {"threshold": 0.6, "id_field": "id", "action": "annotate"},
    "contamination": {"against": "test", "id_field": "id", "common": 0},
}
CLEAN = {"benchmarks": "test", "id_field": "id", "keep": "max:score", "min_len": 300}


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    """Pages of which each step of `clean` takes some, in files that are read in slices."""
    root, pages = tmp_path_factory.mktemp("site"), enumerate(crawl.pages(1400))
    rows = [{"id": f"r{n}", "text": page.text, "score": n % 5} for n, page in pages]
    save(root / "train" / "a.jsonl", rows[:800])
    table = pa.Table.from_pylist(rows[800:1300])
    pq.write_table(table, root / "train" / "b.parquet", row_group_size=100, compression=None)
    save(root / "train" / "c.csv.gz", rows[1300:])
    save(root / "test" / "a.jsonl", [{"question": it} for it in crawl.ITEMS])
    return root


def check_all_that_goes(job, options, tmp_path, run=lambda it: it(), **on_ray):
    """Holds a job's outputs, removed records and log against the command's."""
    ours, theirs = tmp_path / "ours", tmp_path / "theirs"
    ours.mkdir(), theirs.mkdir()
    on_ray |= {"removed": ours / "gone", "log": ours / "log"}
    done = run(lambda: getattr(polyroll.ray, job)("train", ours / "out", **options, **on_ray))
    places = ["-o", theirs / "out", "--removed", theirs / "gone", "--log", theirs / "log"]
    command(job, "train", *places, *flags(options))
    assert tree(ours) == tree(theirs)
    assert len(tree(ours / "gone")) == 3 and (ours / "log").read_bytes()
    if job == "clean":
        assert done.summary == polyroll.clean("train", tmp_path / "local", **options)
        assert all(step.records for step in done.summary.steps.values())


@pytest.mark.parametrize(
    ("job", "options"),
    [
        ("dedup", {"whole": "lines", "min_len": 20, "min_remaining": 50, "id_field": "id"}),
        ("similar", {}),
        ("contamination", {"against": "test"}),
    ],
)
def test_removed_records_and_the_log(site, job, options, tmp_path, monkeypatch):
    monkeypatch.chdir(site)
    options = options | {"field": "text"}
    check_all_that_goes(job, options, tmp_path, groups=4)


def test_clean_previews_and_writes_under_relative_paths(site, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("kept.txt").write_text(crawl.MENU.splitlines()[0])
    source, options = site / "train", {"similar": None, "keep_lines": Path("kept.txt")}
    with pytest.warns(UserWarning, match="over half.*`keep_lines`"):
        preview = polyroll.ray.clean(source, groups=3, min_len=None, **options)
    assert preview.summary == polyroll.clean(source, min_len=None, **options)
    assert preview.summary.steps["boilerplate"].records > 0 and os.listdir() == ["kept.txt"]
    polyroll.ray.clean(source, "a/out", removed="a/gone", log="a.log", groups=2, **options)
    polyroll.clean(source, "b/out", removed="b/gone", log="b.log", **options)
    assert tree(Path("a")) == tree(Path("b"))
    assert Path("a.log").read_bytes() == Path("b.log").read_bytes()
    with pytest.raises(FileExistsError, match="force"):
        polyroll.ray.clean(source, "c", log="a.log", progress=pytest.fail)
    with pytest.raises(ValueError, match="`boilerplate` must be"):
        polyroll.ray.clean(source, boilerplate=0, progress=pytest.fail)


@pytest.mark.parametrize(
    ("job", "options"),
    [
        *JOBS.items(),
        ("similar", {"keep": "longest", "ngram": 2, "memory": "1M", "compress": "zstd"}),
        ("similar", {"against": "test", "threshold": 0.5}),
        ("contamination", {"against": "test", "action": "annotate", "threshold": 0.1}),
    ],
)
def test_jobs_on_files_that_are_read_in_slices(pages, job, options, tmp_path, monkeypatch):
    monkeypatch.chdir(pages)
    rounds = {}
    check(
        job, options, tmp_path, groups=6, progress=lambda it, _, total: rounds.setdefault(it, total)
    )
    # There are but four files.
    assert next(iter(rounds.values())) > 5


def test_wide_rounds_go_by_way_of_relays(pages, tmp_path, monkeypatch):
    monkeypatch.chdir(pages)
    monkeypatch.setattr(_cluster, "MOST_OBJECTS", 1)
    rounds = set()
    check("dedup", JOBS["dedup"], tmp_path, groups=5, progress=lambda it, *_: rounds.add(it))
    assert "relay" in rounds


def test_a_thousand_by_a_thousand_take_few_objects(monkeypatch):
    """Stand-ins for tasks return the (sender, column) of each parcel, as the true ones would."""
    count, made = 1024, []

    class Remote:
        def __init__(self, task, returns):
            self.task, self.returns = task, returns

        def remote(self, *arguments):
            made.append(self.returns)
            if self.task is _cluster.relay:
                return _cluster.relay(*arguments)
            parcels, (bundle,) = [(arguments[2], it) for it in range(count)], arguments[4]
            return [(b"", [], [0]), *(parcels[at : at + bundle] for at in range(0, count, bundle))]

    monkeypatch.setattr(_cluster.Run, "_remote", lambda _, task, returns, __: Remote(task, returns))
    monkeypatch.setattr(ray, "get", lambda it: it)
    monkeypatch.setattr(ray, "wait", lambda it, **_: (it, []))
    run = object.__new__(_cluster.Run)
    vars(run).update(channels={}, messages=[], _sent={}, _running=[], _job=None, _progress=None)
    run._round(("step", [(sender, [], 0) for sender in range(count)], [(0, count)], []), 0)
    assert sum(made) < 70_000
    for column in [0, 33, 1023]:
        parcels = itertools.chain(*run.channels[0].parcels(slice(0, count), column))
        assert list(parcels) == [(sender, column) for sender in range(count)]


def around_tasks(monkeypatch, wrapper):
    """Has `wrapper` called in each task, with its step and with what performs it."""
    perform = _cluster.perform

    def wrapped(*arguments):
        return wrapper(arguments[1], lambda: perform(*arguments))

    monkeypatch.setitem(_cluster.REMOTE, perform, ray.remote(wrapped))


def test_tasks_keep_within_the_memory_that_they_declare(tmp_path, monkeypatch):
    """One group has more text than that, and twice over, so that all of it is sent on."""
    rng = np.random.default_rng(1)
    lines = [json.dumps({"text": rng.bytes(2000).hex(" ", 2)}) + "\n" for _ in range(16_000)]
    (tmp_path / "a.jsonl").write_text("".join(lines * 2))

    def watch(step, perform):
        def taken():
            return int(Path("/proc/self/status").read_text().split("RssAnon:")[1].split()[0]) << 10

        seen, declared = [taken()], ray.get_runtime_context().get_assigned_resources()["memory"]
        with concurrent.futures.ThreadPoolExecutor() as pool:
            running = pool.submit(perform)
            while not concurrent.futures.wait([running], timeout=0.005).done:
                seen.append(taken())
        # The budget alone, with room for the buffers of one record and of the allocator.
        assert max(*seen, taken()) - seen[0] < (32 + 24) << 20 < declared <= 300 << 20, (
            step,
            max(seen) - seen[0],
        )
        return running.result()

    around_tasks(monkeypatch, watch)
    options = {"groups": 1, "memory": "32M"}
    assert polyroll.ray.repeats(tmp_path, **options).exchanged_bytes > 300 << 20
    assert len(polyroll.ray.similar(tmp_path, **options)) == 16_000
    with pytest.raises(MemoryError, match="no node offers"):
        polyroll.ray.repeats(tmp_path, memory="100T")


def test_a_task_waits_for_a_node_that_an_autoscaler_could_add(cluster, tmp_path):
    (tmp_path / "a.jsonl").write_text('{"text": "abcd1abcd"}')
    options = {"min_len": 4, "groups": 1, "memory": "900G"}
    with pytest.raises(MemoryError, match="no node offers"):
        polyroll.ray.repeats(tmp_path, **options)
    added = [local_cluster.add_node(cluster, 0, 80 << 20, labels={"ray.io/node-group": "small"})]

    def scale_up(*_):
        if len(added) == 1:
            added.append(local_cluster.add_node(cluster, 1, 80 << 20, memory=1 << 40))

    try:
        with pytest.warns(UserWarning, match="no node offers"):
            found = polyroll.ray.repeats(tmp_path, progress=scale_up, **options)
        assert [span[2:] for span in found] == [(0, 4), (5, 9)]
    finally:
        for node in added:
            cluster.remove_node(node)


def test_archives_are_read_and_written_as_on_one_machine(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("train").mkdir()
    for shard, name in enumerate(["a.tar", "b.tar.gz", "c.zip"]):
        members = [
            ("a.jsonl", jsonl(*range(shard, 90))),
            ("0.png", PNG),
            ("0.txt", prose(3).encode()),
        ]
        write(
            Path("train", name),
            [*members, ("README.md", b"---\ndataset_info:\n  splits: 1\n---\n")],
        )
    Path("train/d.7z").write_bytes(b"7z\xbc\xaf\x27\x1c")
    check("similar", {}, tmp_path, groups=6)


def test_a_passing_error_is_tried_again(pages, tmp_path, monkeypatch):
    def fail_once(step, perform):
        try:
            (tmp_path / step).touch(exist_ok=False)
        except FileExistsError:
            return perform()
        raise OSError(errno.ESTALE, "Stale file handle")

    monkeypatch.chdir(pages)
    around_tasks(monkeypatch, fail_once)
    check("contamination", JOBS["contamination"], tmp_path, groups=2)
    assert (tmp_path / "decontaminate").exists()


def test_no_task_outlives_a_failure(pages, tmp_path, monkeypatch):
    def fail_or_linger(step, perform):
        try:
            (tmp_path / "started").touch(exist_ok=False)
        except FileExistsError:
            raise ValueError("the other task fails") from None
        try:
            for _ in range(300):
                time.sleep(0.1)
        finally:
            time.sleep(1)
            (tmp_path / "ended").touch()

    around_tasks(monkeypatch, fail_or_linger)
    with pytest.raises(ValueError, match="the other task fails"):
        polyroll.ray.similar(pages / "train", groups=4)
    assert (tmp_path / "ended").exists()


def test_tasks_may_be_stopped_just_as_they_are_handed_to_ray():
    """A bare `ray.cancel` would abort this process."""
    task, run = ray.remote(lambda *_: None), object.__new__(_cluster.Run)
    for _ in range(100):
        ray.get(small := [task.remote() for _ in range(5)])
        run._running = [[last := task.remote(*small)]]
        run._stop()
        assert ray.wait([last], timeout=0)[0] == [last]


def test_output_names_are_checked_before_any_task(pages, tmp_path):
    (tmp_path / "a.jsonl").touch()
    for job in [polyroll.ray.dedup, polyroll.ray.similar, polyroll.ray.contamination]:
        with pytest.raises(FileExistsError, match="force"):
            job(pages / "train", tmp_path, against=pages / "test", progress=pytest.fail)


@pytest.mark.parametrize(
    ("job", "last_step"),
    [
        ("repeats", "spans"),
        ("dedup", "cut"),
        ("similar", "compare"),
        ("contamination", "decontaminate"),
        ("clean", "write"),
    ],
)
def test_a_job_outlives_a_node(cluster, pages, site, job, last_step, tmp_path, monkeypatch):
    """The node that is killed has done a late task but not said so, and holds earlier results."""
    stalled = tmp_path / "stalled"

    def stall_once(step, perform):
        result = perform()
        if step == last_step:
            with contextlib.suppress(FileExistsError):
                os.symlink(ray.get_runtime_context().get_node_id(), stalled)
                time.sleep(300)
                raise AssertionError("the node was to be killed")
        return result

    def interrupted(work):
        with concurrent.futures.ThreadPoolExecutor() as pool:
            running = pool.submit(work)
            while not stalled.is_symlink():
                assert not concurrent.futures.wait([running], timeout=0.02).done, running.result()
            (victim,) = (it for it in cluster.worker_nodes if it.node_id == os.readlink(stalled))
            cluster.remove_node(victim, allow_graceful=False)
            return running.result()

    monkeypatch.chdir(site if job == "clean" else pages)
    around_tasks(monkeypatch, stall_once)
    if job == "clean":
        check_all_that_goes(job, CLEAN, tmp_path, interrupted, groups=4)
    else:
        check(job, JOBS[job], tmp_path, interrupted, groups=4)
    local_cluster.add_node(cluster, 1, STORE_BYTES)
