"""`polyroll clean` on every format, against pages whose fates are known."""

import gzip
import io
import json
import random
from pathlib import Path

import duckdb
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from crawl import ITEMS, LEFT, MENU, PAGES, QUESTION, STAYING, TEXTS, without
from saved import COMPRESSIONS, FORMATS, load, printed, save
from test_archives import PNG, prose, read, write
from test_parquet import polyroll
from warcio.archiveiterator import ArchiveIterator
from warcio.warcwriter import WARCWriter

ROWS = [{"id": f"r{n}", "text": text} for n, text in enumerate(TEXTS)]
KEPT = [ROWS[n] | {"text": text} for n, text in zip(STAYING, LEFT, strict=True)]
GOING = [n for n in range(len(PAGES)) if n not in STAYING]


@pytest.fixture(autouse=True)
def _in_a_directory_of_its_own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("in").mkdir()
    save(Path("test.jsonl"), [{"question": it} for it in ITEMS])


def clean(*flags):
    """Cleans the pages under `in`, and checks the log, the preview and the summary."""
    flags = ["clean", "in", "--benchmarks", "test.jsonl", *flags]
    done = polyroll(*flags, "-o", "out", "--removed", "gone", "--json")
    entries = [json.loads(line) for line in done.stdout.splitlines()]
    assert entries == printed(*flags)
    for entry, page in zip(entries, [it for it in PAGES if it.reason], strict=True):
        text = page.text.encode()
        cuts = [(text[it["start"] : it["end"]].decode(), it["reason"]) for it in entry["cuts"]]
        assert (entry["reason"], entry["bytes"], tuple(cuts)) == (page.reason, len(text), page.cuts)
    output = json.loads(done.stderr.splitlines()[-1])["output"]
    assert (output["records"], output["bytes"]) == (len(LEFT), len("".join(LEFT).encode()))
    return entries


@pytest.mark.parametrize("compression", COMPRESSIONS)
@pytest.mark.parametrize("kind", FORMATS)
def test_records(kind, compression):
    name = save(Path(f"in/a.{kind}{compression}"), ROWS).name
    entries = clean("--id-field", "id")
    assert all(it["id"] == f"r{it['record']}" for it in entries)
    assert load(Path("out", name)) == KEPT
    assert load(Path("gone", name)) == [ROWS[n] for n in GOING]


@pytest.mark.parametrize("memory", ["1G", "1M"])
def test_a_corpus_of_all_formats_is_cleaned_as_one(memory):
    paths = [
        save(Path(f"in/{n}.{kind}"), ROWS[12 * n : 12 * n + 12]) for n, kind in enumerate(FORMATS)
    ]
    clean("--memory", memory)
    assert [row for it in paths for row in load(Path("out", it.name))] == KEPT


@pytest.mark.parametrize("kind", ["parquet", "csv", "jsonl"])
def test_peers_read_the_outputs(kind):
    save(Path(f"in/a.{kind}"), ROWS)
    clean()
    path, name = f"out/a.{kind}", kind.replace("jsonl", "ndjson")
    frame = pd.read_json(path, lines=True) if kind == "jsonl" else getattr(pd, f"read_{kind}")(path)
    assert frame.to_dict("records") == KEPT
    assert getattr(pl, f"read_{name}")(path).to_dicts() == KEPT
    assert duckdb.sql(f"from '{path}'").fetchall() == [tuple(it.values()) for it in KEPT]


def columns(texts):
    """By the field that leads to the text."""
    return {
        "category": pa.array(texts).dictionary_encode(),
        "page.body": pa.array([{"title": MENU, "body": it} for it in texts]),
        "note.body": pa.array([json.dumps({"n": 1, "body": it}) for it in texts], pa.json_()),
        "data": pa.array([it.encode() for it in texts]),
    }


@pytest.mark.parametrize("field", columns([""]))
def test_parquet_changes_just_the_chosen_column(field):
    def table(chosen, others):
        arrays = columns(others) | {field: columns(chosen)[field]}
        return pa.table({name.split(".")[0]: it for name, it in arrays.items()})

    def rows(some):
        return [it | {"note": json.loads(it["note"])} for it in some]

    pq.write_table(table(TEXTS, TEXTS), "in/a.parquet", row_group_size=25)
    clean("--field", field)
    kept, gone = table(LEFT, [TEXTS[n] for n in STAYING]), table(TEXTS, TEXTS).take(GOING)
    for path, wanted in [("out/a.parquet", kept), ("gone/a.parquet", gone)]:
        written = pq.read_table(path)
        written.validate(full=True)
        assert written.schema == pq.read_schema("in/a.parquet")
        assert rows(written.to_pylist()) == rows(wanted.to_pylist())
        assert rows(duckdb.read_parquet(path).df().to_dict("records")) == rows(wanted.to_pylist())


@pytest.mark.parametrize("name", ["a.wet", "a.wet.gz"])
def test_wet(name):
    def records(path):
        with open(path, "rb") as file:
            return [
                (it.rec_headers["WARC-Target-URI"], it.content_stream().read().decode())
                for it in ArchiveIterator(file, check_digests="raise")
            ]

    with open(f"in/{name}", "wb") as file:
        writer = WARCWriter(file, gzip=name.endswith(".gz"))
        writer.write_record(writer.create_warcinfo_record("a.wet", {"description": "a crawl"}))
        for row in ROWS:
            data = row["text"].encode()
            page = writer.create_warc_record(row["id"], "conversion", io.BytesIO(data), len(data))
            writer.write_record(page)
    entries = clean("--id-field", "WARC-Target-URI")
    assert all(it["id"] == f"r{it['record']}" for it in entries)
    info, *pages = records(f"in/{name}")
    assert records(f"out/{name}") == [info, *(tuple(it.values()) for it in KEPT)]
    assert records(f"gone/{name}") == [pages[n] for n in GOING]


@pytest.mark.parametrize(
    ("suffix", "pack", "unpack"),
    [
        (".txt", str.encode, bytes.decode),
        (".txt", lambda it: it.encode("utf-16"), lambda it: it.decode("utf-16")),
        (".md.gz", lambda it: gzip.compress(it.encode()), lambda it: gzip.decompress(it).decode()),
    ],
)
def test_plain_files(suffix, pack, unpack):
    def files(directory):
        return {int(it.name[:2]): unpack(it.read_bytes()) for it in Path(directory).iterdir()}

    for number, text in enumerate(TEXTS):
        Path(f"in/{number:02}{suffix}").write_bytes(pack(text))
    clean()
    assert files("out") == dict(zip(STAYING, LEFT, strict=True))
    assert files("gone") == {n: TEXTS[n] for n in GOING}


@pytest.mark.parametrize("name", ["a.tar", "a.tar.gz", "a.zip"])
def test_archives(name):
    kinds = ["jsonl", "csv", "parquet"]
    members = [
        (f"{n}.{it}", FORMATS[it][0](ROWS[28 * n : 28 * n + 28])) for n, it in enumerate(kinds)
    ]
    write(Path("in", name), [("logo.png", PNG), *members])

    def rows(members):
        return [row for it, data in members for row in FORMATS[it.split(".")[1]][1](data)]

    clean()
    logo, *written = read(Path("out", name))
    assert (logo, rows(written)) == (("logo.png", PNG), KEPT)
    assert rows(read(Path("gone", name))) == [ROWS[n] for n in GOING]


@pytest.mark.parametrize("extension", ["txt", "json"])
def test_the_samples_of_a_tar(extension):
    def samples(numbers, texts):
        for n, text in zip(numbers, texts, strict=True):
            yield f"{n}.png", PNG + bytes([n])
            data = text if extension == "txt" else json.dumps({"text": text})
            yield f"{n}.{extension}", data.encode()

    write(Path("in/a.tar"), samples(range(len(TEXTS)), TEXTS))
    clean()
    assert read(Path("out/a.tar")) == list(samples(STAYING, LEFT))
    assert read(Path("gone/a.tar")) == list(samples(GOING, [TEXTS[n] for n in GOING]))


def rivals():
    """Many copies of few texts. Some of the best of them leak, and so must not be the kept ones."""
    rng = random.Random(1)

    def row(number):
        text = prose(rng.randrange(12), 80) + rng.choice(["", "", "!", " é", f" {QUESTION}"])
        day = f"2024-{rng.randrange(1, 13):02}-01"
        meta = {"votes": rng.randrange(2), "rank": rng.choice([None, rng.random(), -number])}
        return {"id": f"r{number}", "text": text, "score": rng.randrange(20), "day": day, **meta}

    return [row(number) for number in range(150)]


@pytest.mark.parametrize(
    "flags",
    [
        "--keep max:score",
        "--keep min:day",
        "--keep max:rank --memory 1M",
        "--keep longest",
        "--identical --keep max:score",
        "--identical --field text --field votes --keep min:rank",
    ],
)
@pytest.mark.parametrize("kind", FORMATS)
def test_copies_are_sought_among_the_records_that_do_not_leak(kind, flags):
    rows, flags = rivals(), [*flags.split(), "--id-field", "id"]
    names = [save(Path(f"in/{n}.{kind}"), rows[75 * n : 75 * n + 75]).name for n in range(2)]
    polyroll("contamination", "in", "--against", "test.jsonl", "-o", "first")
    copies = printed("similar", "first", *flags, "-o", "second")
    no_cuts = ["--boilerplate", "off", "--min-len", "off"]
    entries = printed("clean", "in", "--benchmarks", "test.jsonl", *flags, *no_cuts, "-o", "out")
    assert [load(Path("out", it)) for it in names] == [load(Path("second", it)) for it in names]

    def id_of(place):
        return rows[75 * names.index(Path(place["path"]).name) + place["record"]]["id"]

    leaks = [it["id"] for it in entries if it["reason"] == "leak"]
    assert leaks == [it["id"] for it in rows if QUESTION in it["text"]]
    pairs = [(it["id"], id_of(it["match"])) for it in entries if it["reason"] == "similar"]
    assert pairs == [(it["id"], it["kept"]["id"]) for it in copies] != []


def test_lines_lose_the_sentences_that_repeat():
    repeated = f"The {prose('a', 9)}. "
    lines = [f"First {prose(n, 9)}. {repeated}Last {prose(n + 9, 9)}.\r\n" for n in range(1, 4)]
    Path("in/a.txt").write_bytes("".join([*lines, lines[0]]).encode())
    flags = ["--format", "lines", "-l", 50, "--whole", "sentences"]
    *cut, copy = printed("clean", "in", *flags, "-o", "out")
    left = [it.replace(repeated, "") for it in lines[1:]]
    assert Path("out/a.txt").read_bytes().decode() == "".join([lines[0], *left])
    ranges = [[(it["start"], it["end"]) for it in entry["cuts"]] for entry in cut]
    assert (list(map(without, lines[1:], ranges)), copy["reason"]) == (left, "similar")
