"""WET, lists within one JSON object, JSON Lines under other names, CSV's header, TSV and BGZF.

Outputs are read with warcio and with Python's own json, csv and zlib.
"""

import gzip
import io
import json
import random
import struct
import zlib

import duckdb
import numpy as np
import pytest
from test_parquet import polyroll as run
from warcio.archiveiterator import ArchiveIterator
from warcio.warcwriter import WARCWriter

import polyroll

FOOTER = "\r\n\r\nWARC/1.0\r\nSubscribe to the café's letter, and «read» more of it."


def prose(seed, words=12):
    rng = random.Random(seed)
    return " ".join(f"{rng.getrandbits(24):x}" for _ in range(words))


def found(*arguments, stdin=b""):
    done = run("similar", *arguments, "--json", stdin=stdin)
    return [json.loads(line) for line in done.stdout.splitlines()]


def copies(*arguments, stdin=b""):
    return [(it["record"], it["kept"]["record"]) for it in found(*arguments, stdin=stdin)]


def error(*arguments):
    return run(*arguments, status=2).stderr.decode()


def warnings(*arguments):
    return [line for line in run(*arguments).stderr.decode().splitlines() if "warning" in line]


def warc(texts, kind="conversion", compressed=False):
    out = io.BytesIO()
    writer = WARCWriter(out, gzip=compressed)
    writer.write_record(writer.create_warcinfo_record("a.wet", {"description": "a crawl"}))
    for number, text in enumerate(texts):
        data, url = text.encode(), f"http://site{number}.example/"
        writer.write_record(writer.create_warc_record(url, kind, io.BytesIO(data), len(data)))
    return out.getvalue()


def read_warc(path):
    """warcio checks each digest, and refuses a member of gzip that has several records."""
    with path.open("rb") as file:
        records = ArchiveIterator(file, check_digests="raise")
        return [(it.rec_headers, it.raw_stream.read().decode()) for it in records]


def members(data):
    while data:
        decoder = zlib.decompressobj(31)
        yield decoder.decompress(data[: 1 << 17])
        assert decoder.eof
        data = memoryview(data)[min(len(data), 1 << 17) - len(decoder.unused_data) :]


@pytest.mark.parametrize("name", ["a.warc.wet", "a.warc.wet.gz", "download"])
def test_a_cut_in_wet_corrects_the_length_and_removes_the_digests(tmp_path, name):
    texts = [f"one{FOOTER}", "", f"2{FOOTER}", "\n\nthree\r\n"]
    (tmp_path / name).write_bytes(warc(texts, compressed=name.endswith(".gz")))
    run("dedup", tmp_path / name, "--field", "text", "-l", 30, "-o", tmp_path / "out")
    old, new = read_warc(tmp_path / name), read_warc(tmp_path / "out" / name)
    assert [text for _, text in new[1:]] == [texts[0], "", "2", texts[3]]
    assert [new[n] == old[n] for n in range(5)] == [True, True, True, False, True]
    kept = [it for it in old[3][0].headers if "Digest" not in it[0] and it[0] != "Content-Length"]
    assert new[3][0].headers == [*kept, ("Content-Length", "1")]


def test_each_record_of_wet_is_a_member_on_any_number_of_threads(tmp_path):
    texts = [prose(n % 2000, 700) for n in range(2100)]
    (tmp_path / "a.wet").write_bytes(warc(texts))
    (tmp_path / "same.wet").write_bytes(warc(["no copy"]))
    for threads in [1, 2]:
        flags = ["--identical", "--compress", "gzip:1", "--threads", threads]
        run("similar", *tmp_path.glob("*.wet"), *flags, "-o", tmp_path / str(threads))
    data = (tmp_path / "1/a.wet.gz").read_bytes()
    assert data == (tmp_path / "2/a.wet.gz").read_bytes()
    assert [it.count(b"WARC/1.0") for it in members(data)] == [1] * 2001
    assert [text for _, text in read_warc(tmp_path / "1/a.wet.gz")[1:]] == texts[:2000]
    assert len(list(members((tmp_path / "1/same.wet.gz").read_bytes()))) == 2


def test_the_headers_of_wet_are_fields_in_any_case(tmp_path):
    data = warc([prose(1), prose(2), prose(1) + "!"])
    (copy,) = found("--id-field", "warc-target-uri", "--keep", "max:Content-Length", stdin=data)
    assert (copy["record"], copy["id"]) == (0, "http://site0.example/")
    (tmp_path / "a.wet").write_bytes(data)
    assert '"WARC-Target-URI"' in error("similar", tmp_path / "a.wet", "--field", "url")
    cut = ["--field", "WARC-Target-URI", "-l", 8, "-o", tmp_path / "out"]
    assert "--action drop" in error("dedup", tmp_path / "a.wet", *cut)


def test_an_annotation_in_wet_is_a_header(tmp_path):
    (tmp_path / "a.wet").write_bytes(warc([prose(1), prose(1)]))
    for source, out in [("a.wet", "once"), ("once", "twice")]:
        assert not warnings("similar", tmp_path / source, "--action=annotate", "-o", tmp_path / out)
    for copy, (headers, text) in enumerate(read_warc(tmp_path / "twice/a.wet")[1:]):
        (value,) = [value for name, value in headers.headers if name == "similar"]
        assert (json.loads(value)["copy"], text) == (copy, prose(1))


def test_broken_wet_is_an_error(tmp_path):
    data, path = warc(["a first page", "a second page"]), tmp_path / "a.wet"
    for broken in [
        data[:-9],
        data[: data.rindex(b"Content-Length")],
        data.replace(b"Length: 12", b"Length: 7"),
        data.replace(b"Length: 12", b"Length: 40"),
        data.replace(b"Length: 12", b"Length: -1"),
        data.replace(b"Length: 12", b"Length: 18446744073709551615"),
        data.replace(b"WARC-Type: conversion\r\n", b""),
    ]:
        path.write_bytes(broken)
        assert "broken WARC" in error("similar", path)


def test_what_wet_does_not_hold_is_not_called_clean(tmp_path):
    path = tmp_path / "a.warc"
    path.write_bytes(warc(["HTTP/1.1 200 OK\r\n\r\n<p>A page</p>"], "response"))
    assert "responses" in error("similar", path)
    assert "responses" in error("similar", path, "--format", "wet")
    for kind in ["resource", "metadata"]:
        path.write_bytes(warc(["A page"], kind))
        assert any("a.warc" in it and "conversion" in it for it in warnings("similar", path))


def test_wet_is_plain_until_a_field_is_named(tmp_path):
    (tmp_path / "a.wet").write_bytes(data := warc([prose(1, 40)] * 2))
    assert "WARC" in warnings("dedup", tmp_path / "a.wet", "-o", tmp_path / "out")[0]
    assert (tmp_path / "out/a.wet").read_bytes() == data
    spans = polyroll.repeats(tmp_path / "a.wet", format="wet", copies="later")
    assert [span[1:] for span in spans] == [(1, 0, len(prose(1, 40)))]


def test_json_lines_is_known_by_its_first_line(tmp_path):
    data = "".join(json.dumps({"text": prose(n)}) + "\n" for n in [1, 2, 1]).encode()
    assert copies(stdin=b"\n" + data) == [(2, 0)]
    for name in ["part-00000", "a.jsonl.bak"]:
        (tmp_path / name).write_bytes(data)
        assert copies(tmp_path / name) == [(2, 0)]
    assert copies("--field", "body", stdin=data) == []
    (tmp_path / "a.txt").write_bytes(data)
    assert copies(tmp_path / "a.txt") == []
    assert any("--format jsonl" in it for it in warnings("similar", tmp_path / "a.txt"))


def articles(rng, count):
    """Lists of every short length, in which copies come first, last and alone."""
    pool = [prose(n, 30) for n in range(3)]
    text = lambda: rng.choice(pool) if rng.random() < 0.6 else prose(rng.random(), 30)  # noqa: E731
    return [
        {"title": "]}\\", "paragraphs": [{"text": text()} for _ in range(rng.randrange(4))], "n": n}
        for n in range(count)
    ]


@pytest.mark.parametrize("indent", [None, 2])
def test_records_leave_their_lists_and_all_else_stays(tmp_path, indent):
    top = {"notes": [{"paragraphs": [{"text": "no record"}]}] * 40_000}
    top |= {"däta": articles(random.Random(1), 6000), "end": None}
    top["däta"] += [{"paragraphs": [{"text": prose(0, 30)}] * 6000 + [{"text": "last"}]}]
    top["däta"] += [{"paragraphs": None}, {}, 7]
    (tmp_path / "a.json").write_text(json.dumps(top, indent=indent))
    flags = ["--records", "däta[].paragraphs", "--identical", "-o", tmp_path / "out"]
    run("similar", tmp_path / "a.json", *flags)
    seen = set()
    for article in top["däta"][:-3]:
        old, article["paragraphs"] = article["paragraphs"], []
        for paragraph in old:
            article["paragraphs"] += [paragraph] * (paragraph["text"] not in seen)
            seen.add(paragraph["text"])
    written = (tmp_path / "out/a.json").read_text()
    assert json.loads(written) == top
    # A list that loses all its elements keeps its white space.
    lines = [line.strip() for line in written.splitlines() if "[" not in line and "]" not in line]
    expected = json.dumps(top, indent=indent).splitlines()
    assert [it for it in lines if it] == [it.strip() for it in expected if not set(it) & set("[]")]
    assert indent or written == json.dumps(top)


def test_records_in_lists_are_cut_and_annotated(tmp_path):
    top = {"text": FOOTER, "data": [{"text": f"one{FOOTER}"}, {"text": f"2{FOOTER}"}]}
    (source := tmp_path / "a.json").write_text(json.dumps(top))
    for action, second in [
        ("cut", {"text": "2"}),
        ("annotate", {"text": f"2{FOOTER}", "repeats": [[1, 1 + len(FOOTER.encode())]]}),
    ]:
        polyroll.dedup(source, tmp_path / action, records="data", min_len=30, action=action)
        new = json.loads((tmp_path / action / "a.json").read_text())
        assert (new["text"], new["data"][1]) == (FOOTER, second)


@pytest.mark.parametrize(
    ("path", "wrap"),
    [
        ("data", lambda texts: {"data": texts}),
        ("data[]", lambda texts: {"data": [{"text": it} for it in texts]}),
        ("data[]", lambda texts: {"data": [texts[:1], [], texts[1:]]}),
        ("a.b", lambda texts: {"b": ["x"], "a": {"b": texts}}),
        ("a.b", lambda texts: {"a.b": texts}),
        ("a[1].b", lambda texts: {"a": [{"b": texts}, {"b": texts}]}),
    ],
)
def test_the_paths_to_records(path, wrap):
    data = json.dumps(wrap([prose(1), prose(2), prose(1)])).encode()
    assert copies("--records", path, stdin=data) == [(2, 0)]


def test_the_other_side_has_records_of_its_own(tmp_path):
    (ours := tmp_path / "a.json").write_text(json.dumps({"data": [prose(1), prose(2)]}))
    items = [{"question": prose(2)}, {"question": prose(3)}]
    (theirs := tmp_path / "b.json").write_text(json.dumps({"name": "quiz", "examples": items}))
    flags = ["--records", "data", "--against", theirs, "--against-records", "examples"]
    lines = run("contamination", ours, *flags, "--json").stdout.splitlines()
    assert [json.loads(line)["status"] for line in lines] == ["dirty", "clean"]
    assert copies(ours, *flags, "--against-field", "question") == [(1, 0)]


@pytest.mark.parametrize(
    ("text", "path", "cause"),
    [
        ('{"data": ["a"]}', "dat", "leads to no list"),
        ('{"data": [{"b": ["a"]}, {"b": "a"}]}', "data[].b", "not a list"),
        ('{"data": [{"body": "a"}]}', "data", '"body"'),
        ('{"data": ["a"]} {"data": ["b"]}', "data", "one object"),
        ('{"data": ["a" "b"]}', "data", "expected a comma"),
        ('{"data": ["a",]}', "data", "expected a value"),
        ('{"data": ["a"], "more": [[]', "data", "ends too soon"),
        ('{"data": [{"b": ["a"]}]}', "data[k=v].b", "cannot select"),
    ],
)
def test_records_that_cannot_be_read_are_an_error(tmp_path, text, path, cause):
    (tmp_path / "a.json").write_text(text)
    assert cause in error("similar", tmp_path / "a.json", "--records", path)


def test_a_corpus_of_one_object_names_records(tmp_path):
    (path := tmp_path / "a.json").write_text(json.dumps({"data": [{"text": "a"}, {"text": "b"}]}))
    for flags in [[], ["--field", "data[].text"], ["--field", "data", "--format", "json"]]:
        assert any("--records" in it for it in warnings("similar", path, *flags))
    assert not warnings("similar", path, "--records", "data")
    assert "no list" in warnings("similar", tmp_path, "--records", "dat", "--field", "data")[-1]
    (tmp_path / "b.json").write_bytes(path.read_bytes())
    assert not warnings("similar", tmp_path, "--field", "data")


@pytest.mark.parametrize(
    ("top", "is_doubtful"),
    [
        ("id,type,text,\n", False),
        ("Text\nid,type,text,\n", False),
        ("Text,,,\n,,,\nid,type,text,\n", False),
        ("Column,text\n\nid,type,text,\n", True),
    ],
)
def test_a_cell_that_has_the_fields_name_is_no_header(tmp_path, top, is_doubtful):
    rows = f"1,text,{prose(1)},checked\n2,code,{prose(2)},\n3,code,{prose(1)},\n"
    (tmp_path / "a.csv").write_text(top + rows)
    assert copies(tmp_path / "a.csv") == [(2, 0)]
    assert bool(warnings("similar", tmp_path / "a.csv")) == is_doubtful


def test_a_header_is_found_where_every_other_line_is_empty(tmp_path):
    rows = ["id,type,text,", f"1,code,{prose(1)},", f"2,text,{prose(1)},checked", ""]
    (tmp_path / "a.csv").write_text("\n\n".join(rows))
    assert copies(tmp_path / "a.csv") == [(1, 0)]


def test_a_row_longer_than_the_first_is_warned_of_where_there_is_no_header(tmp_path):
    for last, count in [('"Well,no"', 0), ("Well,no", 1)]:
        (tmp_path / "a.csv").write_text(f"7,Yes\n8,Maybe,\n9,{last}\n")
        assert len(warnings("similar", tmp_path / "a.csv", "--field", 2)) == count


def test_a_tsv_with_even_tabs_has_a_row_on_each_line(tmp_path):
    footer = "Subscribe to our letter today"
    cells = [f'"open {footer}', '"say ""hi"""', 'shut"', 'say "hi"', f'"a"{footer}']
    lines = ["n\ttext\n", *(f"{n}\t{cell}\n" for n, cell in enumerate(cells))]
    (tmp_path / "a.tsv").write_text("".join(lines))
    assert copies(tmp_path / "a.tsv", "--identical") == [(3, 1)]
    run("dedup", tmp_path / "a.tsv", "--field", "text", "-l", 20, "-o", tmp_path / "out")
    assert (tmp_path / "out/a.tsv").read_text() == "".join(lines[:5]) + '4\t"""a"""\n'


def test_a_tsv_with_uneven_tabs_keeps_its_cells_of_several_lines(tmp_path):
    (tmp_path / "a.tsv").write_text('n\ttext\n0\t"a\nb"\n1\tc\n2\t"a\nb"\n')
    assert copies(tmp_path / "a.tsv", "--identical") == [(2, 0)]


def test_a_bgz_is_written_as_bgzf(tmp_path):
    rng = random.Random(1)
    lines = [rng.randbytes(70_000).replace(b"\n", b" ") + b"\n", *[b"a line\n"] * 2]
    lines += [prose(n, 200).encode() + b"\n" for n in range(100)]
    (tmp_path / "a.bgz").write_bytes(gzip.compress(b"".join(lines)))
    run("similar", tmp_path / "a.bgz", "--format=lines", "--identical", "-o", tmp_path / "out")
    data, texts = (tmp_path / "out/a.bgz").read_bytes(), []
    while data:
        flags, extra_len, name, name_len, size = struct.unpack_from("<3xB6xH2sHH", data)
        assert (flags, extra_len, name, name_len) == (4, 6, b"BC", 2)
        texts.append(gzip.decompress(data[: size + 1]))
        data = data[size + 1 :]
    assert b"".join(texts) == b"".join(lines[:2] + lines[3:])
    assert max(map(len, texts)) <= 1 << 16
    assert texts[-1] == b""


def test_files_that_are_only_named_as_compressed_are_counted(tmp_path):
    line = b'{"text": "a"}\n'
    files = {"a.jsonl.gz": b"", "b.txt.zst": b"", "c.jsonl.xz": line, "d.gz": gzip.compress(b"")}
    for name, data in files.items():
        (tmp_path / name).write_bytes(data)
    empty, plain = warnings("similar", tmp_path)
    assert [name in empty for name in files] == [True, True, False, False]
    assert [name in plain for name in files] == [False, False, True, False]


@pytest.mark.parametrize(
    ("old", "is_lost"),
    [
        ([[0, 3]], False),
        ([], False),
        (None, False),
        (3, True),
        (["doc7"], True),
        ("twice a day", True),
        ([[True]], True),
    ],
)
def test_a_replaced_field_of_another_shape_is_warned_of(tmp_path, old, is_lost):
    (tmp_path / "a.jsonl").write_text(json.dumps({"text": "a", "repeats": old}))
    cell = "" if old is None else old if isinstance(old, str) else json.dumps(old)
    (tmp_path / "a.tsv").write_text(f"repeats\ttext\n{cell}\ta\n")
    (tmp_path / "a.csv").write_text('repeats,text\n"{}",a\n'.format(cell.replace('"', '""')))
    for name in ["a.jsonl", "a.tsv", "a.csv"]:
        flags = ["--field", "text", "--action", "annotate", "-o", tmp_path / "out"]
        assert bool(warnings("dedup", tmp_path / name, *flags)) == is_lost


def test_duckdb_reads_an_annotated_tsv_once_it_is_told_the_separator(tmp_path):
    (tmp_path / "a.tsv").write_text("n\ttext\n0\tone two\n1\tone two\n")
    run("similar", tmp_path / "a.tsv", "--action", "annotate", "-o", tmp_path / "out")
    rows = duckdb.sql(f"from read_csv('{tmp_path}/out/a.tsv', sep = '\\t')").fetchall()
    assert [json.loads(row[2])["copy"] for row in rows] == [False, True]


def test_a_binary_file_is_named_for_what_it_seems_and_no_cut_is_suggested(tmp_path):
    ids = np.random.default_rng(1).integers(0, 50_000, 5000)
    np.save(tmp_path / "a.npy", ids)
    ids.astype(np.uint16).tofile(tmp_path / "a.bin")
    (tmp_path / "a.log").write_text("A line of text\0 with a NUL\n")
    for name, words in [("a.npy", "NumPy"), ("a.bin", "token ids"), ("a.log", "--format plain")]:
        (warning,) = warnings("dedup", tmp_path / name, "-o", tmp_path / "out")
        assert words in warning
        assert ("--format plain" in warning) == (name == "a.log")
    (tmp_path / "b.bin").write_bytes((tmp_path / "a.bin").read_bytes())
    flags = ["--against", tmp_path / "b.bin", "-o", tmp_path / "cut"]
    assert "--format plain" not in error("dedup", tmp_path / "a.bin", *flags)


def test_an_array_of_numbers_is_no_list_of_documents():
    for dtype in [np.uint8, np.uint16, np.int64]:
        with pytest.raises(TypeError, match=f"not an array of {dtype.__name__}.*token ids"):
            polyroll.repeats(np.arange(9, dtype=dtype))
    assert polyroll.repeats(np.ones((2, 4), np.uint8), min_len=4) == [(0, 0, 4), (1, 0, 4)]
