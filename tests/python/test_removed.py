"""`--removed` in every format. Outputs and removed records must make up the input."""

import csv
import gzip
import io
import json
import tarfile
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from pyarrow import feather
from saved import COMPRESSIONS, FORMATS, load, save
from test_archives import PNG, jsonl, parquet, prose, read, write, write_tar
from test_parquet import polyroll
from warcio.archiveiterator import ArchiveIterator
from warcio.warcwriter import WARCWriter

import polyroll as package


@pytest.fixture(autouse=True)
def _in_a_directory_of_its_own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("in").mkdir()


def run(command, *flags):
    polyroll(command, "in", "-o", "out", "--removed", "gone", *flags)


def names(directory):
    return sorted(str(it.relative_to(directory)) for it in Path(directory).rglob("*"))


@pytest.mark.parametrize("compression", COMPRESSIONS)
@pytest.mark.parametrize("kind", FORMATS)
def test_records_that_cuts_leave_too_short_are_written_uncut(kind, compression):
    """Every third has only a few bytes of its own, and the others lose the same footer."""
    footer = f'«a footer», "quoted"\n{prose("footer")}'
    heads = [f"{n}:" if n % 3 == 1 else f"{prose(n)} {n}:" for n in range(40)]
    records = [{"id": str(n), "text": head + footer} for n, head in enumerate(heads)]
    name = f"a.{kind}{compression}"
    save(Path("in", name), records)
    save(Path("in", f"whole.{kind}{compression}"), [{"id": "x", "text": prose("x")}])
    run("dedup", "--field", "text", "-l", 50, "--min-remaining", 9)
    assert names("gone") == [name]
    assert load(Path("gone", name)) == records[1::3]
    kept = load(Path("out", name))
    assert [it["id"] for it in kept] == [str(n) for n in range(40) if n % 3 != 1]
    assert not any("footer" in it["text"] for it in kept[1:])


@pytest.mark.parametrize("kind", FORMATS)
def test_files_of_many_parts_lose_their_first_and_their_last_records(kind):
    def text(n):
        return prose("known", 300) if n < 2 or 500 < n < 900 or n > 1397 else prose(n, 300)

    records = [{"id": str(n), "text": text(n)} for n in range(0, 1400, 1 if "json" in kind else 7)]
    path = save(Path(f"in/a.{kind}"), records)
    Path("known.txt").write_text(text(0))
    run("similar", "--identical", "--against", "known.txt", "--threads", 2)
    assert load("gone" / Path(path.name)) == [it for it in records if it["text"] == text(0)]
    assert load("out" / Path(path.name)) == [it for it in records if it["text"] != text(0)]


def test_text_keeps_its_bytes_and_its_encoding():
    rain, snow = '{"text":  "caf\\u00e9 é"}\r\n', '{"text": "snow"}\r\n'
    Path("in/a.jsonl").write_text(
        f"{rain}\r\n{snow}\r\n{rain}\r\n{snow[:-2]}", "utf-16", newline=""
    )
    Path("in/b.csv").write_bytes(b'A title;\r\n\r\nn;text\r\n1;hail\r\n\r\n2;"caf\xe9\n\xe9"\r\n')
    Path("in/c.txt.gz").write_bytes(gzip.compress(b"Snow!"))
    run("similar", "--encoding", "windows-1252")
    assert Path("gone/a.jsonl").read_bytes() == f"{rain}{snow[:-2]}".encode("utf-16")
    with open("gone/b.csv", encoding="windows-1252", newline="") as file:
        rows = list(csv.reader(file, delimiter=";"))
    assert rows == [["A title", ""], [], ["n", "text"], ["2", "café\né"]]
    assert Path("gone/c.txt.gz").read_bytes() == Path("in/c.txt.gz").read_bytes()


def test_lines_and_plain_files_follow_the_chosen_compression():
    Path("in/a.txt").write_bytes(b"rain\nsnow\n\nrain\r\nsnow")
    Path("in/b.txt").write_bytes(b"rain\nsnow\n")
    run("similar", "--format", "lines", "--compress", "gzip")
    assert gzip.decompress(Path("gone/a.txt.gz").read_bytes()) == b"rain\r\nsnow"
    assert gzip.decompress(Path("gone/b.txt.gz").read_bytes()) == b"rain\nsnow\n"
    run("dedup", "-l", 9, "--min-remaining", 2, "--compress", "gzip", "--force")
    assert (names("out"), names("gone")) == (["a.txt.gz"], ["b.txt.gz"])
    assert gzip.decompress(Path("gone/b.txt.gz").read_bytes()) == b"rain\nsnow\n"


def test_lists_keep_the_object_around_them_and_a_lone_object_goes_whole():
    def squad(*lists):
        data = [{"title": n, "rows": [{"text": it} for it in row]} for n, row in enumerate(lists)]
        return {"version": 2, "data": data, "after": [1]}

    Path("in/a.json").write_text(json.dumps(squad("ab", "acb", "d", "dc"), indent=1))
    Path("in/b.json").write_text('{\n"text": "a"\n}\n')
    run("similar", "--records", "data[].rows")
    assert load(Path("out/a.json")) == squad("ab", "c", "d", "")
    assert load(Path("gone/a.json")) == squad("", "ab", "", "dc")
    assert names("out") == ["a.json"] and load(Path("gone/b.json")) == {"text": "a"}


def test_wet_has_just_the_conversions_that_go_with_their_digests():
    def pages(path):
        with open(path, "rb") as file:
            records = ArchiveIterator(file, check_digests="raise")
            return [(it.rec_headers.headers, it.content_stream().read()) for it in records]

    with open("in/a.wet.gz", "wb") as file:
        writer = WARCWriter(file, gzip=True)
        writer.write_record(writer.create_warcinfo_record("a.wet", {"description": "a crawl"}))
        for n, seed in enumerate([1, 1, 2, 2]):
            data = prose(seed).encode()
            page = writer.create_warc_record(f"u:{n}", "conversion", io.BytesIO(data), len(data))
            writer.write_record(page)
    run("similar")
    info, *records = pages("in/a.wet.gz")
    assert pages("out/a.wet.gz") == [info, *records[::2]]
    assert pages("gone/a.wet.gz") == records[1::2]


def test_broken_records_are_written_as_they_came_and_without_an_annotation():
    Path("in/a.jsonl").write_bytes(b'{"text": "a"}\n{oops\n{"text": "a"}\n{"text": "\xff"}\n')
    Path("in/b.json").write_text('[{"text": "b"}, {"text": 7}, {"text": "b"}]')
    Path("in/c.csv").write_text("text,n\nc,1\nc,2,3\nc,4\n")
    run("similar", "--skip-broken", "--action", "annotate")
    assert Path("gone/a.jsonl").read_bytes() == b'{oops\n{"text": "\xff"}\n'
    assert load(Path("gone/b.json")) == [{"text": 7}]
    assert Path("gone/c.csv").read_text() == "text,n\nc,2,3\n"
    assert [len(load(it)) for it in Path("out").iterdir()] == [2, 2, 2]


TABLES = {
    "parquet": (lambda it, path: pq.write_table(it, path, row_group_size=2), pq.read_table),
    "arrow": (
        lambda it, path: feather.write_feather(it, path, chunksize=2),
        lambda path: pa.ipc.open_file(path).read_all(),
    ),
}


@pytest.mark.parametrize("kind", TABLES)
@pytest.mark.parametrize(
    "index", [None, pd.RangeIndex(10, 22, 2, name="row"), pd.Index(list("uvwxyz"))]
)
def test_rows_keep_their_labels_and_their_categories(kind, index):
    write_table, read_table = TABLES[kind]
    texts = pd.Categorical(["rain", "snow", "Rain", "snow", "hail", "Rain!"])
    frame = pd.DataFrame({"n": range(6), "text": texts}, index)
    write_table(pa.Table.from_pandas(frame), f"in/a.{kind}")
    run("similar")
    gone = read_table(f"gone/a.{kind}").to_pandas()
    assert sorted(gone["text"].cat.categories) == ["Rain", "Rain!", "snow"]
    wanted = frame.iloc[[2, 3, 5]]
    pd.testing.assert_frame_equal(gone.astype({"text": str}), wanted.astype({"text": str}))
    assert list(read_table(f"out/a.{kind}").to_pandas()["n"]) == [0, 1, 4]


@pytest.mark.parametrize("kind", TABLES)
def test_a_broken_row_keeps_its_category(kind):
    write_table, read_table = TABLES[kind]
    notes = pa.array(['{"say": "a"}', '{"say": 7}', '{"say": "a"}', '{"say": "b"}'], pa.json_())
    texts = pa.array(["rain", "snow", "rain", "hail"]).dictionary_encode()
    table = pa.table({"text": texts, "note": notes})
    write_table(table, f"in/a.{kind}")
    run("similar", "--field", "text", "--field", "note.say", "--skip-broken")
    assert read_table(f"gone/a.{kind}").to_pylist() == table.to_pylist()[1:3]
    assert read_table(f"out/a.{kind}").to_pylist() == table.to_pylist()[::3]


@pytest.mark.parametrize("name", ["a.tar", "a.tar.gz", "a.zip"])
def test_an_archive_has_only_the_members_that_lose_records(name):
    members = [
        ("README.md", b"A card"),
        ("first.jsonl", jsonl(1, 2, 1)),
        ("logo.png", PNG),
        ("whole.jsonl", jsonl(3)),
        ("b.jsonl.gz", gzip.compress(jsonl(2, 4))),
        ("copy.txt", prose(3).encode("utf-16")),
        ("d.parquet", parquet(5, 4)),
    ]
    write(Path("in", name), members)
    write(Path("in", f"whole-{name}"), [("a.jsonl", jsonl(9))])
    run("similar")
    assert names("gone") == [name]
    gone = dict(read(Path("gone", name)))
    assert list(gone) == ["first.jsonl", "b.jsonl.gz", "copy.txt", "d.parquet"]
    assert (gone["first.jsonl"], gzip.decompress(gone["b.jsonl.gz"])) == (jsonl(1), jsonl(2))
    assert gone["copy.txt"] == prose(3).encode("utf-16")
    assert pq.read_table(pa.BufferReader(gone["d.parquet"])).to_pylist() == [{"text": prose(4)}]


@pytest.mark.parametrize("extension", ["txt", "json"])
def test_a_sample_goes_with_all_its_members(extension):
    def sample(key, seed):
        text = prose(seed) if extension == "txt" else json.dumps({"text": prose(seed)})
        image = (f"{key}.png", PNG + bytes([key]))
        return [image, (f"{key}.{extension}", text.encode()), (f"{key}.cls", b"7")]

    samples = [sample(key, seed) for key, seed in enumerate([1, 1, 2, 1])]
    write(Path("in/a.tgz"), [member for it in samples for member in it])
    run("dedup", "--field", "text", "--min-remaining", 1)
    assert read(Path("out/a.tgz")) == samples[0] + samples[2]
    assert read(Path("gone/a.tgz")) == samples[1] + samples[3]


def test_a_sample_whose_text_is_broken_goes_too():
    sound = [("0.png", PNG), ("0.json", b'{"text": "rain"}')]
    broken = [("1.png", PNG), ("1.json", b'{"text": 7}')]
    write(Path("in/a.tar"), sound + broken)
    run("similar", "--skip-broken")
    assert (read(Path("out/a.tar")), read(Path("gone/a.tar"))) == (sound, broken)


def test_a_hard_link_has_its_bytes_wherever_its_target_goes():
    def link(name, target):
        entry = tarfile.TarInfo(name)
        entry.type, entry.linkname = tarfile.LNKTYPE, target
        return entry

    text = prose(1).encode()
    members = [("0.png", PNG), ("0.txt", text), link("1.png", "0.png"), ("1.txt", text)]
    write_tar("in/a.tar", [*members, ("a.jsonl", jsonl(1, 2)), link("b.jsonl", "a.jsonl")])
    run("similar")
    with tarfile.open("gone/a.tar") as archive:
        gone = [(it.name, archive.extractfile(it).read()) for it in archive]
    assert gone == [("1.png", PNG), ("1.txt", text), ("a.jsonl", jsonl(1)), ("b.jsonl", jsonl(1))]


def test_the_functions_that_write_files_take_it():
    Path("in/a.jsonl").write_bytes(jsonl(1, 2, 1))
    Path("test.jsonl").write_bytes(jsonl(2))
    package.dedup("in", "a", action="drop", removed="a-gone")
    package.similar("in", "b", removed=Path("b-gone"))
    package.contamination("in", "c", against="test.jsonl", removed="c-gone")
    gone = [Path(f"{it}-gone/a.jsonl").read_bytes() for it in "abc"]
    assert gone == [jsonl(1), jsonl(1), jsonl(2)]
    with pytest.raises(FileExistsError, match="`force`"):
        package.similar("in", "d", removed="b-gone")
    with pytest.raises(ValueError, match="`removed` and `output` overlap"):
        package.similar("in", "d", removed="d/gone")
    with pytest.raises(TypeError, match="`removed` needs `output`"):
        package.similar(Path("in"), removed="gone")
    with pytest.raises(TypeError, match="removed"):
        package.dedup(["a", "a"], removed="gone")
