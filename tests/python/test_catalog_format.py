"""The files are what the manual says, and the catalog of the first version stays readable."""

import json
import math
import re
import shutil
import struct
import zlib
from fractions import Fraction
from pathlib import Path

import pytest
from catalog_reader import SIGNATURE, Stored, fingerprint
from test_archives import prose
from test_catalog import refusal, rows, texts, write
from test_parquet import polyroll

import polyroll as package

FIRST_VERSION = Path(__file__).with_name("catalog-v1")
CRAWL = Path(__file__).parents[2] / "examples/crawl.jsonl"
MENU = "Home, news and tides: all that the estuary has to offer\n* * *\n"


@pytest.fixture(autouse=True)
def _in_a_directory_of_its_own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def shingles(strings):
    words = [re.findall(rb"\w+", text.lower()) for text in strings]
    runs = (it[at : at + 5] for it in words if it for at in range(max(len(it) - 4, 1)))
    return {b"".join(word + b" " for word in run) for run in runs}


@pytest.mark.parametrize("min_len", [6, 12, 15, 24, 50, 90, 200])
def test_a_reader_of_the_manual_finds_the_text_and_the_postings(min_len):
    pages = [MENU + prose(n, 1 + n % 3) for n in range(20)]
    batches = [[*pages, prose(-1, 2000), "", "ab" * 150], [[], [prose(-2, 20), "", "b c"], MENU]]
    for number, batch in enumerate(batches):
        write(f"{number}.jsonl", *({"text": it, "id": n} for n, it in enumerate(batch)))
        polyroll("catalog", "add", "seen", f"{number}.jsonl", "--id-field=id", "-l", min_len)
    stored = Stored("seen")
    records, threshold = stored.records(), Fraction(stored.threshold)
    strings = [[text for *_, text in it.strings] for it in records]
    wanted = [
        (f"{number}.jsonl", n, str(n), isinstance(it, str), [it] if isinstance(it, str) else it)
        for number, batch in enumerate(batches)
        for n, it in enumerate(batch)
    ]
    assert wanted == [
        (it.path, it.number, it.id, it.is_cuttable, [text.decode() for text in own])
        for it, own in zip(records, strings, strict=True)
    ]
    assert [field for field, *_ in records[-2].strings] == ["text[0]", "text[1]", "text[2]"]
    spelt = b"".join(
        struct.pack("<BQ", 2, n) + b"".join(struct.pack("<BQ", 0, len(it)) + it for it in own)
        for n, own in enumerate(strings[-3:])
    )
    digest = [len(spelt), *(fingerprint(spelt, base) for base in stored.digest_bases)]
    assert stored.description(1).files == [(b"1.jsonl", digest, 3, b"1.jsonl")]

    anchors = {
        (stored.key(gram), (address + at) // stored.block_len, 0)
        for it in records
        for _, address, text in it.strings
        for at, gram in stored.anchors(text)
    }
    assert sorted(stored.table("anchors")[0]) == sorted(anchors)
    lines = {
        (stored.key(line.strip()), number, 0)
        for number, it in enumerate(records)
        for line in (strings[number][0].split(b"\n") if it.is_cuttable else [])
        if re.search(rb"\w", line)
    }
    assert sorted(stored.table("lines")[0]) == sorted(lines)

    postings, sizes = stored.table("shingles")
    assert any(limit for *_, limit in postings)
    for number, (size, unlimited) in enumerate(sizes):
        keys = {stored.key(it) for it in shingles(strings[number])}
        own = {key: limit for key, value, limit in postings if value == number}
        assert size == len(keys)
        assert own.keys() <= keys
        assert len(own) == min(size, size - math.ceil(threshold * size) + 3)
        reach = [(size - r) * (1 + threshold) // threshold for r in range(unlimited, len(own))]
        limits = [0] * unlimited + [max(1 + it - size, 1) for it in reach]
        assert sorted(own.values()) == sorted(limits)


def rewrite(change):
    """Changes the manifest, and gives it the checksum that goes with that."""
    data = change(Path("seen/manifest").read_bytes()[:-4])
    Path("seen/manifest").write_bytes(data + zlib.crc32(data).to_bytes(4, "little"))


@pytest.mark.parametrize("has_other_words", [False, True])
def test_the_catalog_of_the_first_version_opens_whole(has_other_words):
    """It has the example crawl's first 8 pages from `clean`, and 8 more from `catalog add`."""
    shutil.copytree(FIRST_VERSION, "seen")
    words, lines = Stored("seen").words, CRAWL.read_text().splitlines(keepends=True)
    if has_other_words:
        rewrite(lambda data: data.replace(words, b"0" * len(words)))
    catalog, pages = package.Catalog("seen"), [json.loads(line) for line in lines]
    assert catalog.check()[:3] == (1, 2, 16)
    for number, page in enumerate(pages[:16]):
        (found,) = catalog.locate(page["text"])
        assert found.sources == [(f"week{number // 8}.jsonl", number % 8, 0, None, page["url"])]

    for week, part in enumerate([lines[:8], lines[8:16], lines[16:]]):
        Path(f"week{week}.jsonl").write_text("".join(part))
    weeks = [f"week{week}.jsonl" for week in range(3)]
    log = rows("clean", *weeks, "--id-field=url", "-o", "whole")
    assert {it["reason"] for it in log} == {"similar", "cut", "short"}
    assert rows("clean", "week2.jsonl", "--id-field=url", "--catalog=seen") == log
    said = polyroll("clean", *weeks, "--catalog=seen", "-o", "out").stderr
    assert b"2 files are in the catalog already" in said
    assert b"made again" in said or not has_other_words
    assert [texts(f"out/{it}") for it in weeks] == [texts(f"whole/{it}") for it in weeks]
    assert b"made again" not in polyroll("clean", *weeks, "--catalog=seen").stderr


def test_a_later_version_is_refused_as_such():
    shutil.copytree(FIRST_VERSION, "seen")
    rewrite(lambda data: SIGNATURE + b"\x02 anything")
    for command in (["catalog", "info", "seen"], ["catalog", "add", "seen", CRAWL]):
        assert "format version 2" in refusal(*command)


def test_a_wrong_number_under_a_right_checksum_is_refused_before_it_is_allocated():
    """Each number of the manifest in turn becomes huge, or 0."""
    shutil.copytree(FIRST_VERSION, "seen")
    sound = Path("seen/manifest").read_bytes()[:-4]
    refused = 0
    for number in re.compile(rb"[\x80-\xff]*[\x00-\x7f]").finditer(sound, len(SIGNATURE)):
        for wrong in (b"\xff" * 9 + b"\x01", b"\xff" * 5 + b"\x0f", b"\0"):
            changed = sound[: number.start()] + wrong + sound[number.end() :]
            rewrite(lambda _, changed=changed: changed)
            try:
                package.Catalog("seen").check()
                package.Catalog("seen").locate_files(CRAWL)
            except ValueError:
                refused += 1
    assert refused > 100
