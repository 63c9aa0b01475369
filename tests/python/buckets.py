"""Jobs on buckets against the same jobs on a disk. scripts/test-buckets runs this."""

import gzip
import io
import json
import os
import random
import subprocess
import sys
from pathlib import Path

import local_store
import pyarrow as pa
import pyarrow.fs
import pyarrow.parquet as pq
import pytest
import resumable
from resumable import command, run, tree
from test_archives import jsonl, prose, write
from test_parquet import BINARY

import polyroll as package

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

# Runs a command from a small process, whose own memory would count for the child until that starts.
PEAK = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:], check=True)
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss, file=open("peak", "w"))
"""


def polyroll(*arguments, status=0):
    return run([BINARY, *arguments], status)


def refusal(*arguments):
    return polyroll(*arguments, status=2)[1][-1]


def downloads(store, url):
    wanted = url.removeprefix("s3://")
    return [it for it in store.proxy.requests if it.method == "GET" and it.path.startswith(wanted)]


def random_records(seed, count, size=2000):
    rng = random.Random(seed)
    rows = ({"text": rng.randbytes(size // 2).hex(" ", 4)} for _ in range(count))
    return "".join(json.dumps(row) + "\n" for row in rows).encode()


@pytest.mark.parametrize("job", resumable.JOBS)
@pytest.mark.parametrize("ways", ["both", "in", "out"])
def test_results_and_outputs_are_those_of_a_disk(store, bucket, job, ways):
    resumable.make("disk")
    store.upload("disk", bucket)
    os.mkdir("local"), os.mkdir("wanted")
    inputs, outputs = (
        "disk" if ways == "out" else bucket,
        "local" if ways == "in" else f"{bucket}/o",
    )
    said = run(command(job, "--json", inputs=inputs, outputs=outputs))
    expected = run(command(job, "--json", inputs="disk", outputs="wanted"))
    assert json.dumps(said).replace(inputs, "disk") == json.dumps(expected)
    written = tree("local") if ways == "in" else store.tree(outputs)
    written["log"] = written["log"].replace(inputs.encode(), b"disk")
    assert written == tree("wanted")
    assert store.unfinished_uploads(bucket) == []


def test_reports_and_the_commands_that_only_read(store, bucket):
    resumable.make("disk")
    store.upload("disk", bucket)
    for root, catalog in [(bucket, "a"), ("disk", "b")]:
        polyroll("catalog", "add", catalog, f"{root}/in")
    for words in [
        "repeats {}/in --field text --json",
        "repeats {}/in/a.jsonl --against {}/in/d/ --json",
        "similar {}/in {}/in/a.jsonl --json",
        "similar {}/in --glob *.jsonl --glob !d --json",
        "contamination {}/in --against {}/test/a.jsonl --json",
        "clean {}/in --json",
        "locate CATALOG {}/in/b.parquet --json",
    ]:
        ours, theirs = (
            json.dumps(polyroll(*words.replace("{}", root).replace("CATALOG", catalog).split()))
            for root, catalog in [(bucket, "a"), ("disk", "b")]
        )
        assert bucket in ours and ours.replace(bucket, "disk") == theirs
    polyroll("clean", f"{bucket}/in", "--html", "page.html")
    assert f"{bucket}/in/a.jsonl" in Path("page.html").read_text().replace("&#47;", "/")


def test_pyarrow_opens_the_outputs_where_they_are(store, bucket):
    rows = [{"n": n, "text": prose(n % 40)} for n in range(100)]
    pq.write_table(pa.Table.from_pylist(rows), "a.parquet", row_group_size=30)
    store.put(f"{bucket}/in/a.parquet", Path("a.parquet").read_bytes())
    polyroll("similar", f"{bucket}/in", "-o", f"{bucket}/out", "--resume")
    keys = {"access_key": local_store.KEY, "secret_key": local_store.SECRET}
    files = pyarrow.fs.S3FileSystem(endpoint_override=store.endpoint, region="us-east-1", **keys)
    assert pq.read_table(f"{bucket[5:]}/out", filesystem=files).to_pylist() == rows[:40]


def test_keys_of_any_kind_and_only_those_under_the_prefix(store, bucket):
    names = [
        "a b",
        "a+b",
        "a%20b",
        "a%2Fb",
        "a&b=<c>?#",
        "шалаш/日本 😀",
        " a ",
        "a/b",
        "a.b",
        "a~'\"\\",
    ]
    for number, name in enumerate(names):
        store.put(f"{bucket}/in +é/{name}.jsonl", jsonl(number, 99))
    store.put(f"{bucket}/in +é/ends in a space ", b"text")
    store.put(f"{bucket}/in +é/empty", b"")
    for other in ["in +é2/a.jsonl", "in +é.jsonl", "in  é/a.jsonl", "in +é/.hid/a", "in +é/d/.a"]:
        store.put(f"{bucket}/{other}", b"{broken")
    for marker in ["in +é/", "in +é/a/", "in +é/nothing/"]:
        store.put(f"{bucket}/{marker}", b"")
    store.put(f"{bucket}/in +é/_temporary/0/a.jsonl", b"{broken")
    said = polyroll("similar", f"{bucket}/in +é", "-o", f"{bucket}/out +é/", "--json")
    ordered = sorted((f"{name}.jsonl" for name in names), key=str.encode)
    paths = [json.loads(line)["path"] for line in said[0].splitlines()]
    assert paths == [f"{bucket}/in +é/{name}" for name in ordered[1:]]
    assert "_temporary" in said[1][0]
    wanted = {f"{name}.jsonl": jsonl(number) for number, name in enumerate(names)}
    wanted |= {ordered[0]: jsonl(names.index(" a "), 99), "ends in a space ": b"text", "empty": b""}
    assert store.tree(f"{bucket}/out +é") == wanted


def test_a_listing_has_many_pages_and_requests_overlap(store, bucket):
    for number in range(1100):
        store.put(f"{bucket}/{number:04}.jsonl", jsonl(number % 1050))
    store.proxy.delay = 0.02
    out = store.new_bucket()
    said = polyroll("similar", bucket, "-o", out, "--json", "--threads=1")[0]
    assert [json.loads(it)["path"][-10:-6] for it in said.splitlines()] == [
        str(it) for it in range(1050, 1100)
    ]
    assert len(store.names(out)) == 1100 and len(downloads(store, f"{bucket}/")) == 1100
    assert store.proxy.most_waiting > 8
    assert "0000.jsonl: the output exists" in refusal("similar", bucket, "-o", out)


def test_several_directories_and_an_output_among_the_inputs(store, bucket):
    for name in ["a/x.jsonl", "b/x.jsonl"]:
        store.put(f"{bucket}/{name}", jsonl(1))
    for _ in range(2):
        polyroll("clean", f"{bucket}/a/", f"{bucket}/b", "-o", f"{bucket}/a/out", "--force")
        assert store.tree(f"{bucket}/a/out") == {"a/x.jsonl": jsonl(1), "b/x.jsonl": b""}
    source, before = f"{bucket}/b", store.tree(bucket)
    assert "overwrite an input" in refusal("dedup", source, "-o", f"{source}/", "--force")
    assert "not a directory" in refusal("dedup", source, "-o", f"{bucket}/a/x.jsonl")
    assert "overlap" in refusal("dedup", source, "-o", f"{bucket}/c", "--removed", f"{bucket}/c/d")
    assert "never read" in refusal("dedup", source, "--against", f"{bucket}/a", "-o", f"{bucket}/a")
    log = ["-o", f"{bucket}/c", "--force", "--log"]
    assert "earlier log" in refusal("dedup", source, *log, f"{bucket}/a/x.jsonl")
    assert "name of a file" in refusal("dedup", source, *log, bucket)
    assert "on a disk" in refusal("clean", source, "--catalog", f"{bucket}/seen")
    assert "on a disk" in refusal("clean", source, "-o", bucket, "--html", f"{bucket}/a.html")
    assert store.tree(bucket) == before and os.listdir() == []


def test_force_replaces_outputs_and_clears_removed_records(store, bucket):
    words = ["similar", f"{bucket}/in", "-o", f"{bucket}/out", "--removed", f"{bucket}/gone"]
    store.put(f"{bucket}/in/a.jsonl", jsonl(1, 1))
    polyroll(*words)
    assert store.tree(f"{bucket}/gone") == {"a.jsonl": jsonl(1)}
    store.put(f"{bucket}/in/a.jsonl", jsonl(2, 3))
    assert "--force" in refusal(*words)
    polyroll(*words, "--force")
    assert store.tree(bucket) == {"in/a.jsonl": jsonl(2, 3), "out/a.jsonl": jsonl(2, 3)}


@pytest.mark.parametrize("log", ["_delta_log/0.json", ".hoodie/a", "metadata/v1.metadata.json"])
def test_a_table_with_a_log_is_refused(store, bucket, log):
    store.put(f"{bucket}/lake/table/{log}", b"{}")
    store.put(f"{bucket}/lake/table/day=1/a.jsonl", jsonl(1))
    for root in ["", "/lake/table", "/lake/table/day=1"]:
        assert f"{bucket}/lake/table: this " in refusal("similar", bucket + root)
    polyroll("similar", bucket, "--glob=*.jsonl")


def test_parquet_is_read_by_ranges(store, bucket):
    rng, file = random.Random(1), io.BytesIO()
    rows = [{"image": rng.randbytes(40_000), "text": prose(n % 450)} for n in range(500)]
    pq.write_table(pa.Table.from_pylist(rows), file, row_group_size=100)
    store.put(f"{bucket}/a.parquet", file.getvalue())
    assert len(polyroll("similar", bucket, "--json")[0].splitlines()) == 50
    assert sum(it.answered for it in downloads(store, f"{bucket}/")) < file.tell() / 20
    store.proxy.reset()
    polyroll("similar", bucket, "-o", "out")
    assert pq.read_table("out/a.parquet").to_pylist() == rows[:450]
    assert sum(it.answered for it in downloads(store, f"{bucket}/")) <= file.tell()


@pytest.fixture
def large(store, bucket):
    """Files of several pieces and parts, in each way of reading."""
    data = random_records(1, 6000)
    os.mkdir("in")
    Path("in/a.jsonl").write_bytes(data + data[: data.index(b"\n") + 1])
    Path("in/b.jsonl.gz").write_bytes(gzip.compress(random_records(2, 2000), 1))
    for name in ["c.tar", "d.zip"]:
        write(
            Path("in", name), [(f"{n}.jsonl", random_records(f"{name}{n}", 90)) for n in range(20)]
        )
    store.upload("in", f"{bucket}/in")
    polyroll("similar", "in", "-o", "wanted")
    return sum(it.stat().st_size for it in Path("in").iterdir())


@pytest.mark.parametrize("memory", ["32M", "4G"])
def test_an_object_is_downloaded_once_and_uploaded_in_equal_parts(store, bucket, large, memory):
    polyroll("similar", f"{bucket}/in", "-o", f"{bucket}/out", "--memory", memory)
    assert store.tree(f"{bucket}/out") == tree("wanted")
    assert sum(it.answered for it in downloads(store, f"{bucket}/in/")) == large
    assert len(downloads(store, f"{bucket}/in/")) < 130
    parts = sorted(it.size for it in store.proxy.requests if "partNumber" in it.query)
    assert parts[1:] == [5 << 20] * 2 * (memory == "32M")


def test_without_room_on_the_disk_objects_are_downloaded_again(store, bucket, large):
    os.mkdir("small")
    subprocess.run(["mount", "-t", "tmpfs", "-o", "size=8m", "none", "small"], check=True)
    try:
        words = ["--memory=32M", "--temp-dir=small", "--against", "in/b.jsonl.gz", "--format=jsonl"]
        polyroll("contamination", f"{bucket}/in/a.jsonl", "-o", "out", *words)
    finally:
        subprocess.run(["umount", "small"], check=True)
    data = Path("in/a.jsonl").read_bytes()
    assert Path("out/a.jsonl").read_bytes() == data
    assert len(data) < sum(it.answered for it in downloads(store, f"{bucket}/in/")) <= 2 * len(data)


def test_python(store, bucket):
    resumable.make("disk")
    store.upload("disk", bucket)
    wanted = package.clean("disk/in", "wanted", benchmarks="disk/test")
    assert package.clean(f"{bucket}/in", f"{bucket}/a", benchmarks=f"{bucket}/test") == wanted
    out = Path(f"{bucket}/b")
    assert package.clean(Path(f"{bucket}/in"), out, benchmarks=Path(f"{bucket}/test")) == wanted
    assert store.tree(f"{bucket}/a") == store.tree(f"{bucket}/b") == tree("wanted")
    for source in [f"{bucket}/in", Path(f"{bucket}/in")]:
        assert package.similar(source)[0][0].path == f"{bucket}/in/a.jsonl"
    with pytest.raises(FileNotFoundError, match="no such bucket"):
        package.repeats("s3://missing/in")
    with pytest.raises(FileExistsError, match="`force`"):
        package.dedup(f"{bucket}/in", f"{bucket}/a")
    with pytest.raises(PermissionError, match="`anonymous`"):
        package.similar(f"{bucket}/in", anonymous=True)


def test_a_catalog_on_the_disk_takes_batches_from_a_bucket(store, bucket):
    store.put(f"{bucket}/week1/a.jsonl", jsonl(1, 2))
    store.put(f"{bucket}/week2/a.jsonl", jsonl(2, 3))
    polyroll("clean", f"{bucket}/week1", "--catalog=seen", "-o", f"{bucket}/out")
    again = ["clean", f"{bucket}/week2", "--catalog=seen", "--json", "--force", "-o"]
    assert "batch 1 of the catalog wrote this" in refusal(*again, f"{bucket}/out")
    (entry,) = map(json.loads, polyroll(*again, f"{bucket}/out2")[0].splitlines())
    assert entry["match"] == {"path": f"{bucket}/week1/a.jsonl", "record": 1}
    assert store.tree(f"{bucket}/out2") == {"a.jsonl": jsonl(3)}


def test_copied_files_keep_within_the_budget_and_are_sent_once(store, bucket):
    Path("set/test").mkdir(parents=True)
    Path("set/a.jsonl").write_bytes(jsonl(1))
    for number in range(30):
        row = {"text": prose(number + 2), "image": "a" * (4 << 20)}
        Path(f"set/test/{number}.jsonl").write_text(json.dumps(row))
    words = [
        BINARY,
        "similar",
        "set",
        "--against=set/test",
        "-o",
        bucket,
        "--resume",
        "--memory=32M",
    ]
    run([sys.executable, "-c", PEAK, *words])
    assert int(Path("peak").read_text()) << 10 < 90 << 20 and len(store.tree(bucket)) == 31
    store.proxy.reset()
    run(words)
    assert not any(it.publishes for it in store.proxy.requests)
