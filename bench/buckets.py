"""Times `clean` from bucket to bucket, and a run that goes on. Prints seconds and bytes as JSON.

Usage: scripts/without-network python buckets.py POLYROLL RECORDS SCRATCH
"""

import gzip
import json
import os
import shutil
import subprocess
import sys
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context
from pathlib import Path

sys.path.append(str(Path(__file__).parents[1] / "tests/python"))
import local_store

SHARDS, THREADS, DELAY, RUNS = 200, 16, 0.05, 3
POLYROLL, RECORDS, SCRATCH = sys.argv[1], Path(sys.argv[2]), Path(sys.argv[3])
QUIET = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}


def clean(source: object, output: object, *more: str) -> list[str]:
    return [POLYROLL, "clean", str(source), "-o", str(output), "--memory=256M", *more]


def timed(command: list[str]) -> tuple[float, int]:
    """Returns the seconds that a command takes, and its peak of memory."""
    start, peak = time.perf_counter(), SCRATCH / "peak-of-clean"
    subprocess.run(["/usr/bin/time", "-f%M", "-o", peak, *command], check=True, **QUIET)
    return time.perf_counter() - start, int(peak.read_text()) << 10


def by_hand(endpoint: str, bucket: str, prefix: str) -> float:
    """Downloads, cleans and uploads, with one request for each object. Returns the seconds."""
    s3, (fetched, cleaned) = local_store.client(endpoint), (SCRATCH / it for it in ["a", "b"])

    def download(key: str) -> None:
        data = s3.get_object(Bucket=bucket, Key=key)["Body"].read()
        (fetched / Path(key).name).write_bytes(data)

    def upload(path: Path) -> None:
        s3.put_object(Bucket=bucket, Key=f"{prefix}/{path.name}", Body=path.read_bytes())

    fetched.mkdir()
    start = time.perf_counter()
    with ThreadPoolExecutor(THREADS) as pool:
        listed = s3.list_objects_v2(Bucket=bucket, Prefix="in/")["Contents"]
        list(pool.map(download, (it["Key"] for it in listed)))
        timed(clean(fetched, cleaned))
        list(pool.map(upload, cleaned.iterdir()))
    seconds = time.perf_counter() - start
    shutil.rmtree(fetched), shutil.rmtree(cleaned)
    return seconds


def kill_when(command: list[str], is_due: Callable[[], bool]) -> None:
    with subprocess.Popen(command, **QUIET) as run:
        while not is_due():
            assert run.poll() is None, "it has ended before it could be killed"
            time.sleep(0.002)
        run.kill()


def on_disk(root: Path) -> dict[str, bytes]:
    return {path.name: path.read_bytes() for path in root.glob("*.gz")}


def one_turn(store: local_store.Store, url: str, shards: Path) -> dict[str, float]:
    """Runs each way once, and holds the outputs against each other."""
    source, proxy = f"{url}/in", store.proxy
    figures = dict(zip(["ours", "peak"], timed(clean(source, f"{url}/ours")), strict=True))
    # In a process of its own, the peer shares no lock with the proxy.
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        figures["boto3"] = pool.submit(by_hand, proxy.url, url[5:], "theirs").result()

    def refuse_after_half(request: local_store.Request) -> str | None:
        published.extend([request] * (request.publishes and request.path.endswith(".gz")))
        return local_store.CUT_BEFORE if len(published) > SHARDS // 2 else None

    published: list[local_store.Request] = []
    resumed, proxy.fault = clean(source, f"{url}/resumed", "--resume"), refuse_after_half
    kill_when(resumed, lambda: len(published) > SHARDS // 2)
    proxy.settle()
    proxy.fault = lambda _: None
    assert len(store.tree(f"{url}/resumed")) == SHARDS // 2
    figures["resumed"], _ = timed(resumed)
    figures["journaled"], _ = timed(clean(source, f"{url}/journaled", "--resume"))

    whole, half = SCRATCH / "whole", SCRATCH / "half"
    figures["disk"], _ = timed(clean(shards, whole))
    resumed = clean(shards, half, "--resume")
    kill_when(resumed, lambda: len(list(half.glob("*.gz"))) >= SHARDS // 2)
    # What got its name beyond half is taken back, so that exactly half is left to write.
    for path in sorted(half.glob("*.gz"))[SHARDS // 2 :]:
        path.unlink()
    figures["disk_resumed"], _ = timed(resumed)

    wanted = on_disk(whole)
    assert len(wanted) == SHARDS and on_disk(half) == wanted
    for name in ["ours", "theirs", "resumed", "journaled"]:
        assert store.tree(f"{url}/{name}") == wanted, name
    shutil.rmtree(whole), shutil.rmtree(half)
    return figures


def main() -> None:
    lines, shards = RECORDS.read_bytes().splitlines(keepends=True), SCRATCH / "shards"
    shards.mkdir()
    for shard in range(SHARDS):
        own = lines[len(lines) * shard // SHARDS : len(lines) * (shard + 1) // SHARDS]
        (shards / f"{shard:03}.jsonl.gz").write_bytes(gzip.compress(b"".join(own), 6))
    turns = []
    with local_store.started() as store:
        os.environ.update(store.variables)
        store.proxy.delay = DELAY
        for _ in range(RUNS):
            store.upload(shards, f"{(url := store.new_bucket())}/in")
            turns.append(one_turn(store, url, shards))
            store.empty(url)
    best = {name: min(turn[name] for turn in turns) for name in turns[0]}
    print(json.dumps(best | {"peak": max(turn["peak"] for turn in turns)}))


if __name__ == "__main__":
    main()
