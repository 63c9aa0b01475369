"""A catalog loses nothing and never answers wrongly: killed, out of room, shared or damaged."""

import itertools
import os
import random
import shutil
import signal
import subprocess
from pathlib import Path

import pytest
from test_archives import prose
from test_catalog import batches, refusal, texts, write
from test_parquet import BINARY, polyroll

import polyroll as package

CATALOG = "the-catalog"
OLD, NEW = [prose(n) for n in range(60)], [prose(n) for n in range(50, 90)]
CLEAN = ["clean", "new.jsonl", "--catalog", CATALOG, "-o", "out", "--force"]


@pytest.fixture(autouse=True)
def _in_a_directory_of_its_own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write("new.jsonl", *NEW)
    polyroll("catalog", "add", "before", write("old.jsonl", *OLD))


def fault_library(directory):
    library, source = directory / "faults.so", Path(__file__).with_name("faults.c")
    subprocess.run(["cc", "-shared", "-fPIC", "-o", library, source, "-ldl"], check=True)
    return library


@pytest.fixture(scope="module")
def start(tmp_path_factory):
    """Returns what starts a command with a fault at one of its steps."""
    library = fault_library(tmp_path_factory.mktemp("faults"))

    def with_fault(arguments, fault, step):
        faults = {"FAULT": fault, "FAULT_STEP": str(step), "FAULT_DIRECTORY": CATALOG}
        env = {**os.environ, **faults, "LD_PRELOAD": str(library)}
        pipes = {"stdout": subprocess.DEVNULL, "stderr": subprocess.PIPE}
        return subprocess.Popen([BINARY, *arguments, "--threads=1"], env=env, **pipes)

    return with_fault


def reset(source="before"):
    for directory in (CATALOG, "out"):
        shutil.rmtree(directory, ignore_errors=True)
    if source:
        shutil.copytree(source, CATALOG)


def held(catalog=None):
    """Returns the texts of both files that a sound catalog holds."""
    if not Path(CATALOG, "manifest").exists():
        return set()
    catalog = catalog or package.Catalog(CATALOG)
    catalog.check()
    return {text for text in OLD + NEW if catalog.locate(text)}


def has_only_its_own_files():
    size = sum(it.stat().st_size for it in Path(CATALOG).iterdir())
    return size == package.Catalog(CATALOG).info().stored_bytes


@pytest.mark.parametrize("fault", ["kill", "full"])
@pytest.mark.parametrize("source", ["before", None])
def test_a_batch_is_whole_or_absent_at_each_step_of_a_commit_and_a_merge(start, fault, source):
    before, outcomes = set(OLD if source else []), set()
    left = [text for text in NEW if text not in before]
    for step in itertools.count():
        reset(source)
        run = start(CLEAN, fault, step)
        said = run.communicate()[1].decode()
        if "fault\n" not in said:
            break
        assert held() in (before, before | set(NEW)), step
        is_added = held() != before
        outcomes.add(is_added)
        if is_added:
            assert texts("out/new.jsonl") == left
        if fault == "full":
            assert "No space left" in said or is_added
            assert (run.returncode == 0) == is_added, said
            assert is_added or not source or has_only_its_own_files()
        polyroll(*CLEAN)
        assert (held(), texts("out/new.jsonl")) == (before | set(NEW), left), step
        assert has_only_its_own_files()
    assert outcomes == {False, True}
    assert step > (25 if source else 15)
    assert len(list(Path(CATALOG).glob("*.anchors"))) == 1


@pytest.mark.parametrize("fault", ["kill", "full"])
@pytest.mark.parametrize("command", ["undo", "rebuild"])
def test_undoing_and_rebuilding_are_one_step_too(start, fault, command):
    shutil.copytree("before", "both")
    polyroll("catalog", "add", "both", "new.jsonl")
    outcomes = set()
    for step in itertools.count():
        reset("both")
        said = start(["catalog", command, CATALOG], fault, step).communicate()[1]
        outcomes.add(frozenset(held()))
        if b"fault\n" not in said:
            break
    assert outcomes == {frozenset(OLD + NEW), frozenset(OLD if command == "undo" else OLD + NEW)}
    assert step > 10


def test_readers_go_on_and_a_second_writer_waits_at_each_step_of_the_first(start):
    write("more.jsonl", NEW[-1], "own")
    for step in itertools.count():
        reset()
        reader = package.Catalog(CATALOG)
        assert held(reader) == set(OLD)
        first = start(CLEAN, "stop", step)
        if first.stderr.readline() != b"fault\n":
            first.communicate()
            break
        os.waitpid(first.pid, os.WUNTRACED)
        try:
            assert held(reader) in (set(OLD), set(OLD + NEW))
            second = start(["clean", "more.jsonl", *CLEAN[2:]], "none", -1)
            assert b"waiting for another writer" in second.stderr.readline()
        finally:
            first.send_signal(signal.SIGCONT)
        assert [(it.communicate(), it.returncode)[1] for it in (first, second)] == [0, 0]
        # The second has read the catalog only after the first has changed it.
        assert (held(reader), texts("out/more.jsonl")) == (set(OLD + NEW), ["own"])
    assert step > 25


def test_a_reader_that_has_opened_the_catalog_outlives_its_tables():
    reset()
    os.mkfifo("queries.jsonl")
    command = [BINARY, "locate", CATALOG, "queries.jsonl", "--json"]
    reader = subprocess.Popen(command, stdout=subprocess.PIPE)
    with open("queries.jsonl", "w") as queries:
        # More than a pipe holds, so that the search has begun.
        queries.write('{"text":"none"}\n' * 1_000_000)
        queries.flush()
        tables = list(Path(CATALOG).glob("*.anchors"))
        polyroll(*CLEAN)
        assert not tables[0].exists()
        queries.write(Path("old.jsonl").read_text())
    assert len(reader.communicate()[0].splitlines()) == len(OLD)


def test_reading_needs_no_right_to_write():
    reset()
    # Root has its rights no more in a namespace of its own.
    as_user = ["unshare", "--user"] if os.geteuid() == 0 else []
    for path in [*Path(CATALOG).iterdir(), Path(CATALOG)]:
        path.chmod(0o555)

    def run(*arguments):
        return subprocess.run([*as_user, BINARY, *arguments], capture_output=True, check=False)

    for command in (["locate", CATALOG, "old.jsonl"], ["catalog", "check", CATALOG], CLEAN[:4]):
        assert run(*command).returncode == 0
    refused = run(*CLEAN)
    Path(CATALOG).chmod(0o755)
    assert (refused.returncode, Path("out").exists()) == (2, False)
    assert b"Permission denied" in refused.stderr


def damages(data, rng):
    """Yields a file cut short, grown, with pages exchanged, and with a bit flipped in each page."""
    yield from (data[:size] for size in {0, 1, 1024, len(data) - 1024} if 0 <= size < len(data))
    yield from (data[:-1], data + b"\0", bytes(len(data)))
    if len(data) > 1024:
        yield data[1024:] + data[:1024]
    step = 1 if len(data) < 1024 else 512
    for at in (rng.randrange(start, start + step) for start in range(0, len(data), step)):
        yield data[:at] + bytes([data[at] ^ 1 << rng.randrange(8)]) + data[at + 1 :]


def test_damage_is_named_and_never_gives_another_answer():
    reset()
    write("queries.jsonl", *OLD[::9], *NEW[::9])
    jobs = [
        lambda: package.Catalog(CATALOG).locate_files("queries.jsonl"),
        lambda: package.clean(Path("new.jsonl"), catalog=CATALOG, similar=None, boilerplate=1),
        lambda: package.clean(Path("new.jsonl"), catalog=CATALOG),
    ]
    answers, rng = [job() for job in jobs], random.Random(1)
    for path in sorted(set(Path(CATALOG).iterdir()) - {Path(CATALOG, "lock")}):
        sound = path.read_bytes()
        for damaged in [*damages(sound, rng), None]:
            path.unlink() if damaged is None else path.write_bytes(damaged)
            with pytest.raises(ValueError, match=path.name):
                package.Catalog(CATALOG).check()
            for job, answer in zip(jobs, answers, strict=True):
                try:
                    found = job()
                except ValueError as error:
                    found = answer if path.name in str(error) else error
                assert found == answer
        path.write_bytes(sound)


def test_text_without_a_manifest_is_not_swept_away():
    reset()
    Path(CATALOG, "manifest").unlink()
    names = sorted(os.listdir(CATALOG))
    assert "manifest: this file of the catalog is damaged" in refusal(*CLEAN)
    assert sorted(os.listdir(CATALOG)) == names


def test_tables_that_are_lost_are_made_again_from_the_text():
    shutil.copytree("before", "seen")
    for kind in ("anchors", "lines", "shingles"):
        next(Path("seen").glob(f"*.{kind}")).unlink()
    assert "catalog rebuild" in refusal("locate", "seen", "old.jsonl")
    polyroll("catalog", "rebuild", "seen")
    polyroll("clean", "new.jsonl", "--catalog", "seen", "-o", "out")
    assert (texts("out/new.jsonl"), batches()) == (NEW[10:], 2)
