"""A store that fails, changes or is written by others, and runs that are killed on it."""

import collections
import itertools
import json
import random
import signal
import subprocess

import pytest
import resumable
from buckets import polyroll, random_records, refusal
from local_store import CUT_AFTER, CUT_BEFORE, CUT_WITHIN, error
from resumable import JOURNAL, command, run
from test_archives import jsonl
from test_parquet import BINARY

import polyroll as package

# It takes three parts under `SMALL`.
LARGE = random_records(1, 5500)
SMALL = "--memory=32M"
SLOW_DOWN = error(503, "SlowDown")


def is_output(request):
    return "/out/" in request.path and "/.polyroll" not in request.path


@pytest.mark.parametrize("fault", [SLOW_DOWN, CUT_BEFORE, CUT_AFTER, CUT_WITHIN], ids=str)
def test_every_request_may_fail_at_first(store, bucket, fault):
    files = {"a.jsonl": jsonl(1, 2), "b.jsonl": LARGE, "empty": b""}
    for name, data in files.items():
        store.put(f"{bucket}/in/{name}", data)
    seen = collections.Counter()

    def every_other(request):
        key = request.method, request.path, str(request.query), request.headers.get("range")
        seen[key] += 1
        # No client learns the id of an upload whose start is not answered.
        return fault if seen[key] % 2 and "uploads" not in request.query else None

    store.proxy.fault = every_other
    polyroll("similar", f"{bucket}/in", "-o", f"{bucket}/out", SMALL, "--resume")
    assert store.tree(f"{bucket}/out") == files
    assert store.unfinished_uploads(bucket) == []


def test_random_faults_change_nothing(store, bucket):
    resumable.make("disk")
    store.upload("disk", bucket)
    said = run(command("clean", "--json", inputs=bucket, outputs=f"{bucket}/a"))
    rng, faults = random.Random(1), [SLOW_DOWN, error(500, "InternalError"), CUT_AFTER, CUT_WITHIN]
    store.proxy.fault = lambda _: rng.choice(faults) if rng.random() < 0.25 else None
    assert run(command("clean", "--json", inputs=bucket, outputs=f"{bucket}/b")) == said
    assert store.tree(f"{bucket}/a") == store.tree(f"{bucket}/b")


@pytest.mark.parametrize(
    "new", [LARGE.replace(b"a", b"b"), b"{}", None], ids=["same", "less", "gone"]
)
@pytest.mark.parametrize("when", ["read in part", "read", "written"])
def test_an_object_that_changes_is_an_error(store, bucket, when, new):
    url, changes = f"{bucket}/in/a.jsonl", []
    store.put(url, LARGE)
    store.put(f"{bucket}/in/b.jsonl", jsonl(1))

    def change(request):
        is_read = any("range" in it.headers for it in store.proxy.requests)
        if (
            not changes
            and {
                "read in part": request.headers.get("range", "bytes=0-")[:8] != "bytes=0-",
                "read": is_read and request.query.get("prefix") == "in/",
                "written": request.publishes,
            }[when]
        ):
            changes.append(request)
            store.put(url, new) if new else store.s3.delete_object(
                Bucket=bucket[5:], Key="in/a.jsonl"
            )

    store.proxy.fault = change
    assert f"{url}: the file changed" in refusal("similar", f"{bucket}/in", "-o", f"{bucket}/out")
    assert when == "written" or store.names(f"{bucket}/out") == []


@pytest.mark.parametrize("data", [jsonl(1), LARGE], ids=["whole", "in parts"])
@pytest.mark.parametrize("has_conditions", [True, False])
def test_an_object_that_appears_meanwhile_is_not_replaced(store, bucket, data, has_conditions):
    store.put(f"{bucket}/in/a.jsonl", data)
    words, rival = ["similar", f"{bucket}/in", SMALL, "-o"], f"{bucket}/out/a.jsonl"

    def fault(request):
        if request.publishes and is_output(request):
            store.put(rival, b"theirs")
        is_refused = "if-none-match" in request.headers and not has_conditions
        return error(501, "NotImplemented") if is_refused else None

    store.proxy.fault = fault
    assert f"{rival}: the output exists" in refusal(*words, f"{bucket}/out")
    assert store.get(rival) == b"theirs" and store.unfinished_uploads(bucket) == []
    polyroll(*words, f"{bucket}/other")
    assert store.tree(f"{bucket}/other") == {"a.jsonl": data}


@pytest.mark.parametrize("fault", ["part", "end", signal.SIGINT, signal.SIGTERM])
def test_a_run_that_fails_aborts_its_uploads(store, bucket, fault):
    store.put(f"{bucket}/in/a.jsonl", LARGE)

    def fail(request):
        if request.publishes if fault == "end" else request.query.get("partNumber") == "2":
            begun.extend(store.unfinished_uploads(bucket))
            if isinstance(fault, str):
                return error(403, "AccessDenied")
            job.send_signal(fault) if not signalled else None
            signalled.append(request)
            return SLOW_DOWN
        return None

    store.proxy.fault, signalled, begun = fail, [], []
    words = [BINARY, "similar", f"{bucket}/in", "-o", f"{bucket}/out", SMALL]
    with subprocess.Popen(words, stderr=subprocess.PIPE, text=True) as job:
        said = job.communicate()[1]
    assert job.returncode == (2 if isinstance(fault, str) else -fault)
    assert ("out/a.jsonl: access is denied" in said) == isinstance(fault, str)
    assert begun and store.names(f"{bucket}/out") == [] and store.unfinished_uploads(bucket) == []


def killed(store, words, due):
    """Kills a command at the request of this number, and returns whether it has made so many."""
    numbers = itertools.count()

    def kill(request):
        number = next(numbers) if request.method != "HEAD" else -1
        if number == due:
            job.kill()
        # Of those that are under way, some arrive and some do not.
        return [CUT_AFTER, CUT_BEFORE][number % 2] if number >= due else None

    with store.proxy.lock:
        store.proxy.fault = kill
        job = subprocess.Popen(words, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    status = job.wait()
    store.proxy.settle()
    store.proxy.reset()
    assert status in (0, -signal.SIGKILL)
    return status != 0


@pytest.mark.parametrize(
    ("job", "stride"), [("clean", 1), *((it, 5) for it in list(resumable.JOBS)[1:])]
)
def test_a_run_is_killed_at_each_request(store, bucket, job, stride):
    resumable.make("disk")
    store.upload("disk", bucket)
    said = run(command(job, "--json", inputs=bucket, outputs=f"{bucket}/whole"))
    wanted, counts = store.tree(f"{bucket}/whole"), set()
    for due in itertools.count(0, stride):
        words = command(job, "--json", "--resume", inputs=bucket, outputs=f"{bucket}/{due}")
        if not killed(store, words, due):
            break
        left = store.tree(f"{bucket}/{due}")
        assert left.items() <= wanted.items()
        counts.add(len(left))
        assert (run(words), store.tree(f"{bucket}/{due}")) == (said, wanted), due
    assert 0 in counts and len(counts) > 2


def test_a_resumed_run_reads_only_what_it_writes_and_knows_objects_by_their_etags(store, bucket):
    for number in range(4):
        store.put(f"{bucket}/in/{number}.jsonl", jsonl(number, 9))
    words = ["clean", f"{bucket}/in", "-o", f"{bucket}/out", "--resume", "--json"]
    said, wanted = polyroll(*words), store.tree(f"{bucket}/out")
    store.s3.delete_object(Bucket=bucket[5:], Key="out/3.jsonl")
    store.put(f"{bucket}/in/0.jsonl", jsonl(0, 9))
    store.proxy.reset()
    assert (polyroll(*words), store.tree(f"{bucket}/out")) == (said, wanted)
    moved = (it for it in store.proxy.requests if it.publishes or "range" in it.headers)
    assert [it.path[-10:] for it in moved if JOURNAL not in it.path] == ["in/3.jsonl", "ut/3.jsonl"]

    store.put(f"{bucket}/out/1.jsonl", bytes(len(wanted["1.jsonl"])))
    assert f"{bucket}/out/1.jsonl: the output exists" in refusal(*words)
    store.put(f"{bucket}/in/0.jsonl", jsonl(0, 9).replace(b"w", b"v"))
    assert f"{bucket}/in/0.jsonl has changed" in refusal(*words)
    # A later release must make the same of this ETag, which is the MD5 of the bytes.
    store.put(f"{bucket}/one.jsonl", b"")
    polyroll("similar", f"{bucket}/one.jsonl", "-o", f"{bucket}/one", "--resume")
    (state,) = json.loads(store.get(f"{bucket}/one/{JOURNAL}/job.json"))["inputs"]
    tag = b"d41d8cd98f00b204e9800998ecf8427e"
    assert state["modified"] == [package.Scheme(seed=it).hash(tag).value for it in (1, 2)]


def test_a_resumed_run_asks_only_for_outputs_whose_etags_are_no_md5(store, bucket):
    for number in range(50):
        store.put(f"{bucket}/in/{number}.jsonl", jsonl(number, 99))
    store.put(f"{bucket}/in/in-parts.jsonl", LARGE)
    places = ["-o", f"{bucket}/out", "--removed", f"{bucket}/gone"]
    words = ["similar", f"{bucket}/in", *places, SMALL, "--resume", "--json"]
    said, wanted = polyroll(*words), store.tree(f"{bucket}/out")
    store.proxy.reset()
    assert (polyroll(*words), store.tree(f"{bucket}/out")) == (said, wanted)
    assert not any(it.publishes for it in store.proxy.requests)
    asked = {it.path for it in store.proxy.requests if it.method == "HEAD"}
    assert {it.split("/out/")[1] for it in asked if "/out/" in it} == {"in-parts.jsonl"}


def test_a_batch_from_a_bucket_is_added_once(store, bucket):
    store.put(f"{bucket}/in/a.jsonl", jsonl(1, 2, 1))
    said = None
    for due in itertools.chain([10**6], itertools.count()):
        places = ["-o", f"{bucket}/{due}", f"--catalog=seen{due}"]
        words = [BINARY, "clean", f"{bucket}/in", *places, "--json", "--resume"]
        if not killed(store, words, due) and said:
            break
        said = said or run(words)
        assert run(words) == said and package.Catalog(f"seen{due}").info().batches == 1
        assert store.tree(f"{bucket}/{due}") == {"a.jsonl": jsonl(1, 2)}
    assert due > 8 and '"batch"' in said[1][-1]


def test_an_upload_that_fails_after_its_status_is_ended_again(store, bucket):
    store.put(f"{bucket}/in/a.jsonl", LARGE)
    faults = [error(200, "ServiceUnavailable")]
    store.proxy.fault = lambda it: faults.pop() if it.publishes and faults else None
    polyroll("similar", f"{bucket}/in", "-o", f"{bucket}/out", SMALL)
    assert store.tree(f"{bucket}/out") == {"a.jsonl": LARGE} and not faults


@pytest.mark.parametrize("size", [0, 1])
def test_an_object_with_the_name_of_a_directory_hides_nothing_in_silence(store, bucket, size):
    """S3 can have both, and MinIO cannot."""
    store.put(f"{bucket}/in/a.jsonl", jsonl(1, 1))
    headers = [("content-length", str(size)), ("etag", '"0"'), ("content-range", "bytes 0-0/1")]

    def answer(request):
        status = 206 if request.method == "GET" else 200
        return (status, headers, b"a"[: status - 200]) if request.path.endswith("/in") else None

    store.proxy.fault = answer
    copies, messages = polyroll("similar", f"{bucket}/in", "--json")
    assert (len(copies.splitlines()), "add a slash" in str(messages)) == (1 - size, size == 1)
