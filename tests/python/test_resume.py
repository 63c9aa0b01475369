"""A run that is killed anywhere goes on to the outputs and the summary of an unbroken one."""

import io
import itertools
import json
import os
import shutil
import signal
import subprocess
from pathlib import Path

import pyarrow as pa
import pytest
import resumable
from resumable import JOURNAL, command, job_of, run, tree
from saved import unzstd
from test_catalog_faults import fault_library
from test_parquet import BINARY

import polyroll as package

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

WRITTEN = "the-outputs"


@pytest.fixture(autouse=True)
def _in_a_directory_of_its_own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    resumable.make(".")
    os.mkdir(WRITTEN)


@pytest.fixture(scope="module")
def library(tmp_path_factory):
    return fault_library(tmp_path_factory.mktemp("faults"))


def arguments(job, *more):
    return command(job, *more, outputs=WRITTEN)


def reset():
    shutil.rmtree(WRITTEN)
    os.mkdir(WRITTEN)


def interrupted(library, words, step, fault="kill"):
    """Returns whether the command got as far as this step of its writing."""
    faults = {"FAULT": fault, "FAULT_STEP": str(step), "FAULT_DIRECTORY": WRITTEN}
    env = {**os.environ, **faults, "LD_PRELOAD": str(library)}
    done = subprocess.run([*words, "--threads=1"], env=env, capture_output=True, check=False)
    assert done.returncode in (0, -signal.SIGKILL if fault == "kill" else 2), done.stderr
    return b"fault\n" in done.stderr


def stop_halfway(job, *more):
    """Leaves what a run would that had been killed after its first two outputs."""
    run(arguments(job, "--resume", *more))
    for path in [it for it in Path(WRITTEN).rglob("*") if it.is_file() and JOURNAL not in it.parts]:
        if not path.name.startswith(("a.", "b.")):
            path.unlink()


def refusal(*words):
    before = tree(WRITTEN)
    message = run(*words, status=2)[1][-1]
    assert tree(WRITTEN) == before
    return message


@pytest.mark.parametrize(
    ("job", "form", "stride", "fault"),
    [
        ("clean", "--json", 1, "kill"),
        ("clean", "--top=3", 7, "full"),
        ("dedup", "--json", 5, "kill"),
        ("similar", "--json", 5, "kill"),
        ("similar", "--top=3", 11, "kill"),
        ("contamination", "--json", 5, "kill"),
        ("contamination", "--top=3", 11, "kill"),
    ],
)
def test_a_run_is_killed_at_each_step(library, job, form, stride, fault):
    said, wanted = run(arguments(job, form)), tree(WRITTEN)
    assert {name.split("/")[0] for name in wanted} == {"out", "gone", "log"}
    counts = set()
    for step in itertools.count(0, stride):
        reset()
        if not interrupted(library, arguments(job, form, "--resume"), step, fault):
            break
        left = tree(WRITTEN)
        assert left.items() <= wanted.items()
        counts.add(len(left))
        assert (run(arguments(job, form, "--resume")), tree(WRITTEN)) == (said, wanted), step
    assert 0 in counts and max(counts) > 5
    assert (run(arguments(job, form, "--resume")), tree(WRITTEN)) == (said, wanted)


def test_a_batch_is_added_once_wherever_its_run_is_killed(library):
    catalog = f"{WRITTEN}/catalog"
    run([BINARY, "catalog", "add", "first", "in/d/g.jsonl"])
    words = arguments("clean", "--json", f"--catalog={catalog}")

    def state():
        info, files = package.Catalog(catalog).info(), tree(WRITTEN).items()
        package.Catalog(catalog).check()
        return info.batches, info.records, {k: v for k, v in files if not k.startswith("catalog")}

    shutil.copytree("first", catalog)
    said, wanted, counts = run(words), state(), set()
    assert '"batch"' in said[1][-1]
    for step in itertools.count(0, 2):
        reset()
        shutil.copytree("first", catalog)
        if not interrupted(library, [*words, "--resume"], step):
            break
        counts.add(state()[0])
        assert (run([*words, "--resume"]), state()) == (said, wanted), step
    assert counts == {1, 2}


def test_a_catalog_that_has_changed_is_refused():
    stop_halfway("clean", "--catalog=seen")
    run([BINARY, "catalog", "undo", "seen"])
    run([BINARY, "catalog", "add", "seen", "test"])
    message = refusal(arguments("clean", "--catalog=seen", "--resume"))
    assert "seen: " in message and "other batches" in message and "--force" in message
    said = run(arguments("clean", "--catalog=seen", "--resume", "--force", "--json"))
    assert '"batch"' in said[1][-1] and package.Catalog("seen").info().batches == 2


def test_what_is_written_is_neither_searched_nor_written_again():
    stop_halfway("clean")
    first, stages = Path(WRITTEN, "out/a.jsonl").stat(), set()
    places = {name: f"{WRITTEN}/{place}" for name, place in [("removed", "gone"), ("log", "log")]}
    options = {"benchmarks": "./test", "id_field": "id", "min_len": 300, **places}
    summary = package.clean(
        "./in", f"{WRITTEN}/out", resume=True, progress=lambda it, *_: stages.add(it), **options
    )
    assert stages == {"write: writing"}
    assert Path(WRITTEN, "out/a.jsonl").stat().st_ino == first.st_ino
    resumed = tree(WRITTEN)
    reset()
    assert package.clean("./in", f"{WRITTEN}/out", **options) == summary
    assert tree(WRITTEN) == resumed


@pytest.mark.parametrize(
    ("job", "flags", "named"),
    [
        ("clean", "--similar=0.9", "--similar was 0.8 and is now 0.9"),
        ("clean", "--boilerplate=off", "--boilerplate was 20 and is now off"),
        ("clean", "--keep-lines=in/README.md", "--keep-lines"),
        ("clean", "--benchmark-field=text", "--benchmark-field"),
        ("clean", "--leak-ngram=8", "--leak-ngram"),
        ("clean", "--compress=gzip:9", "--compress was off and is now gzip:9"),
        ("clean", "--catalog=seen", "--catalog"),
        ("dedup", "--fold=case", "--fold"),
        ("dedup", "--join=1", "--join"),
        ("dedup", "--encoding=latin1", "--encoding"),
        ("similar", "--threshold=0.5", "--threshold"),
        ("similar", "--skip-broken", "--skip-broken"),
        ("contamination", "--common=3", "--common"),
        ("contamination", "--glob=*.jsonl", "--glob"),
    ],
)
def test_another_option_is_named(job, flags, named):
    stop_halfway(job)
    message = refusal(arguments(job, "--resume", flags))
    assert named in message and "--force" in message
    run(arguments(job, "--resume", flags, "--force"))


def test_threads_memory_and_the_seed_do_not_matter():
    run(arguments("clean"))
    wanted = tree(WRITTEN)
    reset()
    stop_halfway("clean", "--seed=1", "--threads=2", "--memory=1M")
    run(arguments("clean", "--resume", "--seed=2", "--threads=1", "--json"))
    assert tree(WRITTEN) == wanted


def overwrite_in_place(path):
    before = os.stat(path)
    Path(path).write_bytes(Path(path).read_bytes().replace(b"w1", b"w2").replace(b"How", b"Why"))
    os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))


@pytest.mark.parametrize(
    ("change", "named"),
    [
        (lambda: overwrite_in_place("in/a.jsonl"), "in/a.jsonl has changed"),
        (lambda: overwrite_in_place("test/a.jsonl"), "test/a.jsonl has changed"),
        (lambda: Path("in/README.md").write_text("-"), "in/README.md has changed"),
        (lambda: os.remove("in/c.csv.gz"), "in/c.csv.gz is no longer an input"),
        (lambda: shutil.copy("in/a.jsonl", "in/z.jsonl"), "in/z.jsonl was no input"),
    ],
)
def test_another_input_is_named_and_force_starts_anew(change, named):
    stop_halfway("clean")
    change()
    message = refusal(arguments("clean", "--resume"))
    assert named in message and "--force" in message
    said, resumed = run(arguments("clean", "--resume", "--force"))[0], tree(WRITTEN)
    ids = {it.name.split("-")[0] for it in Path(WRITTEN, "out", JOURNAL).iterdir()}
    assert ids == {"job.json", job_of(f"{WRITTEN}/out")["id"]}
    reset()
    assert (run(arguments("clean"))[0], tree(WRITTEN)) == (said, resumed)


def test_another_command_is_named():
    stop_halfway("similar")
    assert "one of `similar`, and not of `dedup`" in refusal(arguments("dedup", "--resume"))


@pytest.mark.parametrize("name", ["out/a.jsonl", "out/c.csv.gz", "gone/a.jsonl", "out/README.md"])
def test_a_file_that_is_not_the_runs_own_is_not_replaced(name):
    run(arguments("clean"))
    wanted = tree(WRITTEN)
    reset()
    stop_halfway("clean")
    Path(WRITTEN, name).write_bytes(bytes(len(wanted[name])))
    assert f"{name}: the output exists" in refusal(arguments("clean", "--resume"))
    run(arguments("clean", "--resume", "--force"))
    assert tree(WRITTEN) == wanted


def test_an_older_output_of_the_same_size_is_not_taken_for_the_new_one(library):
    run(arguments("clean"))
    wanted = tree(WRITTEN)
    for step in itertools.count(0, 4):
        reset()
        for name, data in wanted.items():
            Path(WRITTEN, name).parent.mkdir(parents=True, exist_ok=True)
            Path(WRITTEN, name).write_bytes(data if name == "log" else bytes(len(data)))
        if not interrupted(library, arguments("clean", "--resume", "--force"), step):
            break
        is_decided = any(Path(WRITTEN, "out", JOURNAL).glob("*-decided"))
        run(arguments("clean", "--resume", *["--force"] * (not is_decided)))
        assert tree(WRITTEN) == wanted, step
    assert step > 20


def test_a_damaged_or_a_later_journal_is_refused():
    run(arguments("clean", "--resume"))
    wanted, journal = tree(WRITTEN), Path(WRITTEN, "out", JOURNAL)
    for path in journal.iterdir():
        sound = path.read_bytes()
        flipped = bytes([*sound[: len(sound) // 2], 0x15 ^ sound[len(sound) // 2]])
        for data in [b"", sound[:-2], flipped + sound[len(flipped) :]][: 3 - (path.suffix > "")]:
            path.write_bytes(data)
            message = refusal(arguments("clean", "--resume"))
            assert path.name in message and "damaged" in message and "--force" in message
        path.write_bytes(sound)
    (journal / "job.json").write_text('{"version": 2}')
    assert "version 2" in refusal(arguments("clean", "--resume"))
    run(arguments("clean", "--resume", "--force"))
    assert tree(WRITTEN) == wanted


def test_a_search_that_fails_leaves_no_journal():
    Path("in/z.jsonl").write_text("{broken\n")
    assert "z.jsonl: line 1" in refusal(arguments("clean", "--resume"))
    assert not Path(WRITTEN, "out", JOURNAL).exists()
    run(arguments("clean", "--resume", "--skip-broken"))


def test_the_journal_is_private_and_is_no_input():
    os.chmod("in/a.jsonl", 0o600)
    run([BINARY, "clean", "in", "-o", "in/clean", "--resume"])
    run([BINARY, "clean", "in", "-o", "in/clean", "--resume"])
    assert {it.stat().st_mode & 0o777 for it in Path("in/clean", JOURNAL).iterdir()} == {0o600}
    run([BINARY, "clean", "in/clean", "-o", "again"])
    assert not Path("again", JOURNAL).exists()


def test_what_cannot_be_resumed_is_refused():
    assert "needs a directory" in refusal([BINARY, "clean", "in/a.jsonl", "-o", "-", "--resume"])
    os.mkfifo("pipe")
    assert "can be read again" in refusal([BINARY, "clean", "pipe", "-o", "out", "--resume"])
    with pytest.raises(TypeError, match="`resume` needs `output`"):
        package.clean(Path("in"), resume=True)
    with pytest.raises(ValueError, match="can be read again"):
        package.clean("in", "out", benchmarks=pa.table({"question": ["Who?"]}), resume=True)


def sections(path):
    """Reads a file of a journal as docs/journal-format.md describes it."""
    data, found = io.BytesIO(unzstd(path.read_bytes())), {}
    while name := data.readline()[:-1]:
        found.setdefault(name, []).append(data.read(int.from_bytes(data.read(8), "little")))
    return found


@pytest.mark.parametrize("job", resumable.JOBS)
def test_a_journal_of_version_1_is_resumed(job):
    """It was written by the first release that had journals, and is never written again."""
    stored = Path(__file__).with_name("journal-v1")
    for side in ["in", "test"]:
        shutil.rmtree(side)
        shutil.copytree(stored / side, side)
    said, wanted = run(arguments(job, "--json")), tree(WRITTEN)
    shutil.copytree(stored / job, Path(WRITTEN, "out", JOURNAL))
    # No checkout has the times that its files had then.
    begun = job_of(f"{WRITTEN}/out")
    for state in begun["inputs"]:
        now = os.stat(state["path"])
        state["modified"] = divmod(now.st_mtime_ns, 10**9)
        state["changed"] = divmod(now.st_ctime_ns, 10**9)
    Path(WRITTEN, "out", JOURNAL, "job.json").write_text(json.dumps(begun))
    for path in [Path(WRITTEN, it) for it in wanted if not it.endswith("/a.jsonl")]:
        path.unlink()
    written = Path(WRITTEN, "out", JOURNAL).glob(f"{begun['id']}-written-*")
    notes = [note for path in written for note in json.loads(sections(path)[b"written"][0])]
    first = min(notes, key=lambda note: note["number"])
    for place, receipt in zip(["out", "gone"], first["receipts"], strict=True):
        if (path := Path(WRITTEN, place, "a.jsonl")).exists():
            os.utime(path, ns=(0, receipt["mark"]))
    done = subprocess.run(arguments(job, "--json", "--resume"), capture_output=True, check=True)
    # The outputs of `dedup` are compressed, which no release promises to do in the same way.
    assert f"the search has ended, and {int(job != 'dedup')} of".encode() in done.stderr
    assert (done.stdout.decode(), tree(WRITTEN)) == (said[0], wanted)
    assert set(said[1]) <= set(done.stderr.decode().splitlines())


def test_a_resumed_batch_does_not_take_its_outputs_for_an_earlier_batchs():
    words = [BINARY, "clean", "--catalog=seen", "-o", "out", "--resume", "--json"]
    run([*words, "test/a.jsonl"])
    os.rename("out", "moved")
    said = run([*words, "in/a.jsonl"])
    run([BINARY, "catalog", "undo", "seen"])
    assert run([*words, "in/a.jsonl"]) == said and package.Catalog("seen").info().batches == 2


def test_a_loop_of_batches_can_be_run_again_though_one_adds_nothing():
    parts = enumerate(["in/a.jsonl", "in/a.jsonl", "in/d"])
    loop = [[BINARY, "clean", it, "--catalog=seen", "-o", f"out{n}", "--resume"] for n, it in parts]
    assert [run(words) for words in loop] == [run(words) for words in loop]
    assert package.Catalog("seen").info().batches == 2


def test_the_log_of_another_job_is_not_replaced():
    stop_halfway("clean")
    run([BINARY, "similar", "in", "-o", "other", "--log", f"{WRITTEN}/log"])
    log = Path(WRITTEN, "log").read_bytes()
    assert "log: the output exists" in run(arguments("clean", "--resume"), status=2)[1][-1]
    assert Path(WRITTEN, "log").read_bytes() == log


def test_a_warning_of_the_writing_is_repeated_and_a_page_is_no_input():
    Path("in/latin.txt").write_bytes(b"caf\xe9 " * 30)
    words = [BINARY, "dedup", "in/latin.txt", "-o", "out", "--min-remaining=1", "--resume"]
    assert "may split a character" in (said := run(words))[1][0] and run(words) == said
    words = arguments("clean", "--resume", "--html=in/page.html")
    assert run(words) == run(words)
