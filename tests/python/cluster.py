"""polyroll.ray against the command. scripts/test-cluster runs this; plain pytest passes it over."""

import concurrent.futures
import gzip
import json
import os
import random
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import local_cluster
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import ray
from saved import save
from test_corpus import command
from test_docs import PAGE, passes

import polyroll.ray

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
        assert Path(f"ours{number}/README.md").read_text() == "---\n---\n"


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
    assert passes(PAGE.read_text().split("\n## Ray\n")[1], {})


def interrupted(cluster: Any, last_round: str, tmp_path: Path, monkeypatch: Any, job: Any) -> Any:
    """Runs a job, and kills a node that has done a task of its last round but not said so."""
    task, stalled = getattr(polyroll.ray, last_round), tmp_path / "stalled"

    def stall_once(*arguments: object) -> object:
        result = task(*arguments)
        try:
            os.symlink(ray.get_runtime_context().get_node_id(), stalled)
        except FileExistsError:
            return result
        time.sleep(300)
        raise AssertionError("the node was to be killed")

    monkeypatch.setitem(polyroll.ray._REMOTE, task, ray.remote(stall_once))
    with concurrent.futures.ThreadPoolExecutor() as pool:
        running = pool.submit(job)
        while not stalled.is_symlink():
            assert not concurrent.futures.wait([running], timeout=0.02).done, running.result()
        (victim,) = (node for node in cluster.worker_nodes if node.node_id == os.readlink(stalled))
        cluster.remove_node(victim, allow_graceful=False)
        result = running.result()
    local_cluster.add_node(cluster, 1, STORE_BYTES)
    return result


def test_repeats_outlives_a_node(
    cluster: Any, corpus: Path, tmp_path: Path, monkeypatch: pytest.MonkeyPatch
) -> None:
    def job() -> list[Any]:
        return list(polyroll.ray.repeats(corpus / "train", groups=6))

    found = interrupted(cluster, "_spans", tmp_path, monkeypatch, job)
    assert found == printed_spans(corpus / "train", {})


def test_dedup_outlives_a_node(
    cluster: Any, corpus: Path, tmp_path: Path, monkeypatch: pytest.MonkeyPatch
) -> None:
    def job() -> polyroll.ray.Cleaned:
        return polyroll.ray.dedup(corpus / "train", tmp_path / "ours", groups=6)

    cleaned = interrupted(cluster, "_rewrite", tmp_path, monkeypatch, job)
    command("dedup", corpus / "train", "-o", tmp_path / "theirs")
    assert tree(tmp_path / "ours") == tree(tmp_path / "theirs")
    assert cleaned.summary.files == len(tree(tmp_path / "theirs"))
