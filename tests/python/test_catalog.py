"""Catalogs from the command and from Python: what they name, know and refuse."""

import json
import logging
import os
import pickle
import tarfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from crawl import ITEMS, LEFT, TEXTS
from test_archives import prose
from test_parquet import polyroll

import polyroll as package


@pytest.fixture(autouse=True)
def _in_a_directory_of_its_own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def write(name, *records):
    Path(name).parent.mkdir(exist_ok=True)
    rows = [it if isinstance(it, dict) else {"text": it} for it in records]
    Path(name).write_text("".join(json.dumps(it) + "\n" for it in rows))
    return name


def texts(name):
    return [json.loads(line)["text"] for line in Path(name).read_text().splitlines()]


def rows(*arguments, **options):
    return [json.loads(it) for it in polyroll(*arguments, "--json", **options).stdout.splitlines()]


def refusal(*arguments):
    return polyroll(*arguments, status=2).stderr.decode()


def batches():
    return package.Catalog("seen").info().batches


def test_batches_of_any_format_leave_what_the_rules_say():
    """The pages are built so that what `clean` leaves of each is known."""
    write("test.jsonl", *ITEMS)
    pq.write_table(pa.table({"text": TEXTS[:25]}), "0.parquet")
    pd.DataFrame({"text": TEXTS[25:31]}).to_csv("1.csv", index=False)
    with tarfile.open("2.tar.gz", "w:gz") as archive:
        for number in range(31, 50):
            Path("page.txt").write_bytes(TEXTS[number].encode())
            archive.add("page.txt", f"{number}.txt")
    write("3.jsonl", *TEXTS[50:])
    names = ["0.parquet", "1.csv", "2.tar.gz", "3.jsonl"]
    for name in names * 2:
        polyroll("clean", name, "--benchmarks=test.jsonl", "--catalog=seen", "-o=out", "--force")
        assert batches() <= 4
    left = pq.read_table("out/0.parquet")["text"].to_pylist()
    left += pd.read_csv("out/1.csv")["text"].tolist()
    with tarfile.open("out/2.tar.gz") as archive:
        left += [archive.extractfile(it).read().decode() for it in archive]
    assert left + texts("out/3.jsonl") == LEFT


def test_sources_have_paths_fields_and_ids():
    quote = prose(1, 6)
    turns = [{"say": "Hi"}, {"say": f"é {quote}"}, {"say": quote}]
    write("chat.jsonl", {"id": "c", "turns": []}, {"id": {"n": 7}, "turns": turns})
    Path("note.txt").write_text(f"see: {quote}")
    fields = ["--field", "turns[].say", "--id-field", "id"]
    polyroll("clean", "chat.jsonl", *fields, "--catalog", "seen", "-o", "out")
    polyroll("catalog", "add", "seen", "note.txt")
    sources = [
        {"path": "chat.jsonl", "record": 1, "field": "turns[1].say", "id": {"n": 7}, "start": 3},
        {"path": "note.txt", "record": 0, "start": 5},
    ]
    write("q.jsonl", {"turns": [{"say": "no"}, {"say": f"ш{quote}ш"}]})
    where = {"path": "q.jsonl", "record": 0, "field": "turns[1].say", "id": None}
    assert rows("locate", "seen", "q.jsonl", *fields) == [
        where | {"start": 2, "end": 2 + len(quote), "sources": sources, "more": False}
    ]
    found = [
        package.Source("chat.jsonl", 1, 3, "turns[1].say", {"n": 7}),
        package.Source("note.txt", 0, 5),
    ]
    catalog = package.Catalog("seen")
    assert catalog.locate(f"ш{quote}ш") == [(1, 1 + len(quote), found, False)]
    assert catalog.locate(f"ш{quote}".encode(), top=1) == [(2, 2 + len(quote), found[:1], True)]
    assert catalog.locate_files("q.jsonl", field="turns[].say") == [
        ("q.jsonl", 0, [(2, 2 + len(quote), found, False)], "turns[1].say", None)
    ]


def test_identical_records_are_told_apart_by_their_numbers():
    fields = ["--field", "text", "--field", "n"]
    Path("a.jsonl").write_text('{"text":"a","n":1.50}\n{"text":"a","n":"2"}\n')
    Path("b.jsonl").write_text('{"text":"a","n":2}\n{"text":"a","n":15e-1}\n{"text":"a"}\n')
    polyroll("catalog", "add", "seen", "a.jsonl", "--identical", *fields)
    log = rows("clean", "b.jsonl", "--identical", "--catalog", "seen", *fields)
    assert [(it["record"], it["match"]) for it in log] == [(1, {"path": "a.jsonl", "record": 0})]
    assert "--identical on" in refusal("clean", "b.jsonl", "--catalog", "seen")


@pytest.mark.parametrize(
    ("flags", "named"),
    [
        ("--min-len 59", "--min-len 60"),
        ("--similar 0.69", "--similar 0.7"),
        ("--ngram 4", "--ngram 5"),
        ("--punctuation", "--punctuation off"),
        ("--identical", "--identical off"),
    ],
)
def test_asking_for_less_or_for_other_words_is_refused(flags, named):
    polyroll("catalog", "add", "seen", write("a.jsonl", "a"), "--min-len=60", "--similar=0.7")
    write("b.jsonl", "b")
    assert named in refusal("catalog", "add", "seen", "b.jsonl", *flags.split())
    assert named in refusal("clean", "b.jsonl", "--catalog", "seen", "-o", "out", *flags.split())
    assert (batches(), Path("out").exists()) == (1, False)
    # A catalog without batches has fixed nothing.
    polyroll("catalog", "undo", "seen")
    polyroll("catalog", "add", "seen", "b.jsonl", *flags.split())


@pytest.mark.parametrize(
    "flags",
    [
        *("--benchmarks=other.jsonl", "--keep=longest", "--similar=0.9", "--min-len=off"),
        *("--whole=sentences", "--min-remaining=1", "--keep-lines=other.jsonl", "--common=3"),
    ],
)
def test_a_known_file_under_other_options_is_refused(flags):
    command = ["clean", write("a.jsonl", *TEXTS), "--catalog=seen", "-o=out", "--force"]
    polyroll(*command, "--benchmarks", write("test.jsonl", *ITEMS))
    write("other.jsonl", "Is this question in no page at all?")
    # A benchmark is known by its text.
    command += ["--benchmarks", Path("test.jsonl").rename("moved.jsonl")]
    polyroll(*command)
    message = refusal(*command, flags)
    assert "undo" in message
    assert flags[2:].split("=")[0] in message
    assert texts("out/a.jsonl") == LEFT


def test_a_name_can_be_used_again_once_its_output_is_moved():
    command = ["clean", "week.jsonl", "--catalog", "seen", "-o", "out", "--force"]
    write("week.jsonl", prose(1))
    polyroll(*command)
    write("week.jsonl", prose(1), prose(2))
    assert "undo" in refusal(*command)
    Path("out/week.jsonl").rename("first.jsonl")
    polyroll(*command)
    polyroll(*command)
    assert (texts("out/week.jsonl"), batches()) == ([prose(2)], 2)
    # Nor may the first week take its place back.
    write("week.jsonl", prose(1))
    assert "undo" in refusal(*command)


def test_an_output_is_guarded_after_a_move_and_from_removed_records():
    Path("project").mkdir()
    polyroll("clean", write("w1/p.jsonl", prose(1)), "--catalog=project/seen", "-o=project/out")
    Path("project").rename("moved")
    command = ["clean", write("w2/p.jsonl", prose(2)), "--catalog=moved/seen", "--force"]
    assert "undo" in refusal(*command, "-o=moved/out")
    assert "undo" in refusal(*command, "-o=other", "--removed=moved/out")
    assert texts("moved/out/p.jsonl") == [prose(1)]


def test_a_file_that_is_renamed_or_changed_does_not_lose_its_records_in_silence():
    polyroll("catalog", "add", "seen", write("in/a.jsonl", prose(1)))
    command = ["clean", "in", "--catalog=seen", "-o=out", "--force"]
    assert b"warning" not in polyroll(*command).stderr
    write("in/a.jsonl", prose(1), prose(2))
    write("in/b.jsonl", prose(1))
    said = polyroll(*command).stderr.decode()
    assert "warning: 1 file has the text of one that the catalog knows by another name" in said
    assert "warning: 1 file has a name that the catalog knows with other text" in said


def test_a_file_that_was_only_added_is_cleaned_as_if_it_were_new():
    write("a.jsonl", *TEXTS)
    polyroll("catalog", "add", "seen", "a.jsonl")
    assert rows("catalog", "add", "seen", "a.jsonl") == [{"files": 0, "records": 0, "bytes": 0}]
    assert rows("clean", "a.jsonl", "--catalog", "seen") == rows("clean", "a.jsonl") != []


def test_another_order_of_keeping_orders_only_the_batch():
    first, second = prose(1, 90), prose(2, 90)
    polyroll("catalog", "add", "seen", write("a.jsonl", first))
    write("in/b.jsonl", f"{first} more", second)
    write("in/c.jsonl", f"{second} more")
    for _ in range(2):
        polyroll("clean", "in", "--keep=longest", "--catalog=seen", "-o=out", "--force")
        assert (texts("out/b.jsonl"), texts("out/c.jsonl")) == ([], [f"{second} more"])


def test_a_catalog_is_never_read_as_data_and_holds_nothing_else():
    write("data/a.jsonl", prose(1))
    for output in ("one", "two"):
        polyroll("clean", "data", "--catalog", "data/seen", "-o", output)
        assert os.listdir(output) == ["a.jsonl"]
    before = sorted(os.listdir("data/seen"))
    for flags in (
        "-o data/seen/out",
        "-o x --log data/seen/log",
        "data/seen",
        "--html data/seen/p",
    ):
        assert "nothing else" in refusal("clean", "data", "--catalog", "data/seen", *flags.split())
    assert sorted(os.listdir("data/seen")) == before


def test_a_missing_catalog_is_empty_only_to_a_preview():
    done = polyroll("clean", write("a.jsonl", "a"), "--catalog", "seen")
    assert b"counts as empty" in done.stderr
    for command in ("catalog info", "catalog check", "catalog undo", "catalog rebuild"):
        assert "no catalog" in refusal(*command.split(), "seen")
    assert "no catalog" in refusal("locate", "seen", "--text", "short")
    assert "b.jsonl" in refusal("catalog", "add", "seen", "b.jsonl")
    assert not Path("seen").exists()
    with pytest.raises(OSError, match="no catalog"):
        package.Catalog("seen").locate("short")


def test_undo_takes_the_text_off_the_disk_and_private_text_stays_private():
    polyroll("catalog", "add", "seen", write("a.jsonl", prose(1)))
    before = set(Path("seen").glob("*.text"))
    Path(write("b.jsonl", prose(2))).chmod(0o600)
    polyroll("catalog", "add", "seen", "b.jsonl")
    assert {it.stat().st_mode & 0o777 for it in set(Path("seen").glob("*.*")) - before} == {0o600}
    assert rows("catalog", "undo", "seen") == [{"files": 1, "records": 1, "bytes": len(prose(2))}]
    assert set(Path("seen").glob("*.text")) == before


def test_the_preview_shows_the_stored_record_that_is_kept():
    polyroll("catalog", "add", "seen", write("a.jsonl", "x", f"{prose(1, 90)} yesterday"))
    shown = polyroll("clean", write("b.jsonl", f"{prose(1, 90)} today"), "--catalog=seen").stdout
    assert b"a copy of a.jsonl, record 1" in shown
    assert b"[yesterday]" in shown


def test_a_terminal_gets_no_control_character_of_a_query_or_a_source():
    text = f"\x1b[2J\u202e{prose(1)}"
    write("\x1b.jsonl", {"text": text, "id": "\x9b\u202e"})
    polyroll("catalog", "add", "seen", "\x1b.jsonl", "--id-field=id")
    for form in ([], ["--json"]):
        shown = polyroll("locate", "seen", "\x1b.jsonl", "--id-field=id", *form).stdout.decode()
        assert not set(shown) & set("\x1b\x9b\u202e")


def test_lists_and_tables_are_cleaned_against_a_catalog_and_added_on_demand(caplog):
    catalog, entries = package.Catalog("seen"), []
    assert catalog.add(TEXTS[:3]) == (1, 3, len("".join(TEXTS[:3]).encode()))
    assert catalog.add(pd.DataFrame({"body": TEXTS[6:7], "n": [5]}), field="body", id_field="n")[0]
    with caplog.at_level(logging.INFO):
        assert catalog.add(TEXTS[:3]) == (0, 0, 0)
    assert "already" in caplog.text
    new = [TEXTS[3], "own", TEXTS[6]]
    assert package.clean(new, catalog=catalog, log=entries.append) == ["own"]
    matches = [(it.record, it.match) for it in entries]
    assert matches == [(0, ("", 0, None)), (2, ("", 0, 5))]
    assert package.clean(pa.table({"text": new}), catalog="seen")["text"].to_pylist() == ["own"]
    assert catalog.check().batches == 2
    package.clean(Path(write("a.jsonl", *new)), output="out", catalog="seen")
    entries.clear()
    package.clean(["Own!"], catalog="seen", log=entries.append)
    assert entries[0].match == ("a.jsonl", 1, None)


def test_one_catalog_answers_many_threads_while_it_grows():
    catalog = pickle.loads(pickle.dumps(package.Catalog("seen")))
    catalog.add([prose(n) for n in range(200)])

    def work(number):
        if number % 100 == 0:
            polyroll("catalog", "add", "seen", write(f"{number}.jsonl", prose(-number - 1000)))
            assert catalog.locate(prose(-number - 1000))[0].sources[0].path == f"{number}.jsonl"
        return [it.record for it in catalog.locate(prose(number % 200))[0].sources]

    with ThreadPoolExecutor(6) as pool:
        assert list(pool.map(work, range(2000))) == [[n % 200] for n in range(2000)]
    assert batches() == 21


def test_a_cluster_refuses_a_catalog():
    import polyroll.ray

    with pytest.raises(ValueError, match="`catalog` does not work on a cluster"):
        polyroll.ray.clean(write("a.jsonl", "a"), "out", catalog="seen")
