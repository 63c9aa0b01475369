"""polyroll.ray from bucket to bucket, and runs of it that go on. scripts/test-cluster runs this."""

import errno
import os
from pathlib import Path
from unittest import mock

import local_cluster
import pytest
import ray
import resumable
from saved import save

import polyroll.ray
from polyroll import _cluster

# Ray leaves files open, and warns of its own future.
pytestmark = pytest.mark.filterwarnings("ignore")

JOBS = {
    "clean": {"benchmarks": "test", "id_field": "id", "min_len": 300},
    "dedup": {"field": "text", "similar": 0.8, "min_len": 40, "min_remaining": 50},
    "similar": {"field": "text", "id_field": "id", "keep": "longest"},
    "contamination": {"against": "test", "field": "text", "id_field": "id"},
}


@pytest.fixture(scope="module", autouse=True)
def _cluster_with_keys(store):
    with mock.patch.dict(os.environ, store.variables), local_cluster.started(300 << 20):
        yield


@pytest.fixture
def dataset(store, bucket):
    resumable.make("disk")
    save(
        Path("disk/in/sliced.jsonl"),
        [{"id": n, "text": f"row {n % 900} " * 40} for n in range(999)],
    )
    store.upload("disk", bucket)


def result(module, job, inputs, outputs, **more):
    """Returns all that a job reports."""
    options = {
        it: f"{inputs}/test" if value == "test" else value for it, value in JOBS[job].items()
    }
    places = {"removed": f"{outputs}/gone", "log": f"{outputs}/log"}
    done = getattr(module, job)(f"{inputs}/in", f"{outputs}/out", **options, **places, **more)
    if job in ("clean", "dedup"):
        return done.summary if module is polyroll.ray else done
    return list(done)


@pytest.mark.parametrize("job", JOBS)
def test_from_bucket_to_bucket(store, bucket, dataset, job):
    ours = result(polyroll.ray, job, bucket, f"{bucket}/ours", groups=5)
    assert ours == result(polyroll, job, bucket, f"{bucket}/theirs")
    assert store.tree(f"{bucket}/ours") == store.tree(f"{bucket}/theirs") != {}
    assert os.listdir() == ["disk"]


def test_repeats_and_an_object_that_changes_between_rounds(store, bucket, dataset):
    source = f"{bucket}/in"
    assert list(polyroll.ray.repeats(source, groups=5)) == polyroll.repeats(source) != []

    def change(step, *_):
        if step == "write":
            raise AssertionError("the change is not seen")
        if step == "count":
            store.put(f"{source}/a.jsonl", b"{}")

    with pytest.raises(OSError, match=r"a\.jsonl.*changed"):
        polyroll.ray.clean(source, "out", groups=3, progress=change, remote_args={"max_retries": 0})


def test_a_task_may_run_twice_but_replaces_no_other_object(store, bucket, dataset, monkeypatch):
    perform = _cluster.perform
    twice = ray.remote(lambda *arguments: [perform(*arguments) for _ in range(2)][1])
    monkeypatch.setitem(_cluster.REMOTE, perform, twice)
    store.put(f"{bucket}/in/large.txt", os.urandom(3 << 20).hex(" ", 4).encode())
    polyroll.ray.similar(f"{bucket}/in", f"{bucket}/ours", groups=2, memory="64M")
    polyroll.similar(f"{bucket}/in", "theirs")
    assert store.tree(f"{bucket}/ours") == resumable.tree("theirs")
    assert store.unfinished_uploads(bucket) == []

    def intrude(step, *_):
        if step == "record":
            store.put(f"{bucket}/out/a.jsonl", b"theirs")

    with pytest.raises(FileExistsError, match="force"):
        more = {"progress": intrude, "remote_args": {"max_retries": 0}}
        polyroll.ray.similar(f"{bucket}/in", f"{bucket}/out", groups=2, **more)
    assert store.get(f"{bucket}/out/a.jsonl") == b"theirs"


class Killed(BaseException):
    """Ends the driver."""


@pytest.mark.parametrize(
    ("job", "place", "stages"),
    [
        ("clean", "bucket", ["count", "save", "write", "half", "log"]),
        ("clean", "disk", ["half"]),
        ("dedup", "bucket", ["half"]),
        ("similar", "disk", ["save", "half"]),
        ("contamination", "bucket", ["half"]),
    ],
)
def test_a_run_goes_on(store, bucket, dataset, job, place, stages, monkeypatch):
    root, tree = (bucket, store.tree) if place == "bucket" else ("disk", resumable.tree)
    writing = {"dedup": "cut", "contamination": "decontaminate"}.get(job, "write")
    os.mkdir("disk/whole")
    said, wanted = result(polyroll, job, root, f"{root}/whole"), tree(f"{root}/whole")
    perform = _cluster.perform
    for stage in stages:
        outputs, first = f"{root}/{stage}", Path(f"first-{stage}").absolute()

        def kill(step, *_, stage=stage):
            if step == stage:
                raise Killed

        def only_the_first_writes(*arguments, first=first):
            if arguments[1] != writing:
                return perform(*arguments)
            with open(first, "a+") as lock:
                os.lockf(lock.fileno(), os.F_LOCK, 0)
                if lock.tell() or first.stat().st_size:
                    raise OSError(errno.EIO, "the machine is taken away")
                lock.write("written")
                return perform(*arguments)

        with monkeypatch.context() as patch, pytest.raises((Killed, OSError)):
            if stage == "half":
                patch.setitem(_cluster.REMOTE, perform, ray.remote(only_the_first_writes))
            more = {"progress": kill, "remote_args": {"max_retries": 0}}
            result(polyroll.ray, job, root, outputs, groups=5, resume=True, **more)
        left, rounds = tree(outputs), {}
        assert left.items() <= wanted.items() and (
            stage != "half" or 0 < len(left) < len(wanted) - 3
        )

        more = {
            "groups": 3,
            "progress": lambda it, _, total, rounds=rounds: rounds.update({it: total}),
        }
        assert result(polyroll.ray, job, root, outputs, resume=True, **more) == said
        assert tree(outputs) == wanted
        assert (rounds.keys() <= {"recall", writing, "log"}) == (stage not in ("count", "save"))
        assert stage != "log" or writing not in rounds
    with pytest.raises(ValueError, match=r"on Ray, and not of.*`force`"):
        result(polyroll, job, root, outputs, resume=True)
