"""Where a guess could lose data or call it clean, a job refuses or warns."""

import contextlib
import ctypes
import errno
import gzip
import json
import os
import platform
import resource
import struct
import subprocess
import zlib
from pathlib import Path

import pyarrow as pa
import pytest
from test_archives import jsonl, parquet, prose, write
from test_parquet import BINARY, polyroll

import polyroll as package


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("quiz.jsonl").write_bytes(jsonl(1))


def put(files):
    for name, data in files.items():
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_bytes(data if isinstance(data, bytes) else data.encode())


def written():
    return {
        str(it.relative_to("out")): it.read_bytes() for it in Path("out").rglob("*") if it.is_file()
    }


def refusal(*arguments):
    message = polyroll(*arguments, "-o", "out", status=2).stderr.decode()
    assert not written()
    return message


def warnings(*arguments):
    lines = polyroll(*arguments, "-o", "out", "--force").stderr.decode().splitlines()
    return [line for line in lines if "warning" in line]


RESPONSES = b"WARC/1.0\r\nWARC-Type: response\r\nContent-Length: 2\r\n\r\nhi\r\n\r\n"
UNREADABLE = {
    "a.7z": b"7z\xbc\xaf\x27\x1c\0\4",
    "a": b"Rar!\x1a\x07\1\0",
    "a.jsonl.lz4": pa.compress(jsonl(1), "lz4", asbytes=True),
    "a.jsonl.br": pa.compress(jsonl(1), "brotli", asbytes=True),
    "a.warc.gz": gzip.compress(RESPONSES),
    "a.jsonl.snappy": pa.compress(jsonl(1), "snappy", asbytes=True),
    "a.jsonl.deflate": zlib.compress(jsonl(1)),
    "a.Z": b"\x1f\x9d\x90a",
    "a.orc": b"ORC\x11\0\0\xb5",
    "a.avro": b"Obj\1\4",
    "a.xlsx": b"PK\3\4\0\0",
    "a.txt.gz": gzip.compress(gzip.compress(prose(1).encode())),
}


@pytest.mark.parametrize("name", UNREADABLE)
def test_what_cannot_be_read_is_refused_or_counted(name):
    put({f"set/{name}": UNREADABLE[name]})
    for job in [["similar"], ["contamination", "--against", "quiz.jsonl"]]:
        for path in [f"set/{name}", "set"]:
            assert f"set/{name}: " in refusal(*job, path)
    assert f"set/{name}: " in refusal("similar", "quiz.jsonl", "--against", "set")
    assert f"set/{name}: " in refusal("similar", f"set/{name}", "--format", "lines")
    polyroll("similar", "set", "--format", "plain")

    # Two of them are no copies of each other, and neither stops an annotation.
    put({f"set/more/{name}": UNREADABLE[name], "set/b.jsonl": jsonl(1, 2)})
    for action in ["annotate", "drop"]:
        (warning,) = warnings("similar", "set", "--action", action)
        assert "2 files are not searched" in warning and f"set/more/{name}" in warning
        assert written()[name] == written()[f"more/{name}"] == UNREADABLE[name]
    report = polyroll("contamination", "set", "--against", "quiz.jsonl", "--html", "page.html")
    assert b"1 of 2" in report.stdout
    assert all(
        b"2 files were not searched" in it for it in [report.stdout, Path("page.html").read_bytes()]
    )


def test_breton_is_not_brotli():
    put({"train.br": "Demat d'an holl, mat eo ar jeu ganeoc'h hiziv?\n" * 2})
    assert polyroll("similar", "train.br", "--format", "lines", "--json").stdout.count(b"\n") == 1


LACKING = {
    "a.csv": f"id,body\n1,{prose(1)}\n",
    "a.json": json.dumps([{"id": 1, "body": prose(1)}]),
    "b.json": (json.dumps({"id": 1, "body": prose(1)}) + "\n") * 2,
}


@pytest.mark.parametrize("name", LACKING)
def test_records_that_lack_the_field_do_not_go_whole_in_silence(name):
    put({f"set/{name}": LACKING[name]})
    job = ["contamination", "set", "--against", "quiz.jsonl"]
    message = refusal(*job)
    assert '"body"' in message and "--format plain" in message
    put({"set/README.md": "# A card"})
    assert refusal(*job) == message
    polyroll(*job)
    put({"set/c.jsonl": jsonl(2)})
    assert any("left out whole" in it and name in it for it in warnings(*job))


@pytest.mark.parametrize(
    ("log", "kind"),
    [
        ("_delta_log/0.json", "Delta Lake"),
        (".hoodie/hoodie.properties", "Hudi"),
        ("metadata/v1.metadata.json", "Iceberg"),
    ],
)
def test_a_table_with_a_log_needs_a_glob(log, kind):
    files = {log: b"{}", "data/dead.parquet": parquet(1), "data/live.parquet": parquet(1)}
    put({f"lake/table/{name}": data for name, data in files.items()})
    write(Path("table.tar"), files.items())
    for path in ["lake", "lake/table", "lake/table/data", "table.tar"]:
        assert all(word in refusal("similar", path) for word in [kind, "--glob"])
    assert kind in refusal("dedup", "lake")
    assert "--against-glob" in refusal("similar", "quiz.jsonl", "--against", "lake")
    assert polyroll("similar", "lake/table", "--glob", "live*", "--json").stdout == b""
    assert polyroll("similar", "lake/table/data/live.parquet", "--json").stdout == b""


def test_a_file_that_is_also_linked_under_temporary_is_kept():
    put({"set/_temporary/0/a.jsonl": jsonl(1)})
    os.link("set/_temporary/0/a.jsonl", "set/a.jsonl")
    (warning,) = warnings("dedup", "set")
    assert "set/_temporary" in warning and written() == {"a.jsonl": jsonl(1)}
    assert polyroll("find", "w", "set/_temporary").stdout


def test_a_url_is_refused_wherever_it_stands():
    for arguments in [["gs://bucket/a"], ["quiz.jsonl", "--against", "hf://datasets/b"]]:
        assert "URLs are not supported" in refusal("similar", *arguments)
    assert "URLs are not supported" in refusal("similar", "quiz.jsonl", "--html", "s3://bucket/a")
    with pytest.raises(ValueError, match="URLs are not supported"):
        package.dedup(Path("quiz.jsonl"), output=Path("gs://bucket/clean"))
    assert os.listdir() == ["quiz.jsonl"]


@pytest.mark.parametrize(
    "ends", [("en", "de"), ("en.gz", "pt-BR.gz"), ("eng_Latn", "ace_Arab"), ("src", "tgt")]
)
def test_translations_lose_the_same_lines_or_none(ends):
    def pair(*texts):
        for end, seeds in zip(ends, texts, strict=True):
            data = "".join(prose(seed) + "\n" for seed in seeds).encode()
            put({f"set/train.{end}": gzip.compress(data) if end.endswith("gz") else data})

    pair([1, 1, 2], [3, 4, 5])
    for job in [["similar"], ["dedup", "--action", "drop"], ["dedup", "--min-remaining", 1]]:
        assert "paste set/train." in refusal(*job, "set", "--format", "lines")
    spelt = [f"set/train.{ends[0]}", Path(f"set/train.{ends[1]}").absolute()]
    assert "paste set/train." in refusal("similar", *spelt, "--format", "lines")
    # A cut leaves its line in place.
    polyroll("dedup", "set", "--format", "lines", "-o", "out")
    for texts in [([1, 1, 2], [3, 3, 5]), ([1, 1, 2], [3, 4])]:
        pair(*texts)
        polyroll("similar", "set", "--format", "lines", "-o", "out", "--force")


def test_other_extensions_are_no_languages():
    put({"set/a.txt": "a b\na b\n", "set/a.log": "c d\ne f\n"})
    polyroll("similar", "set", "--format", "lines", "-o", "out")
    assert written() == {"a.txt": b"a b\n", "a.log": b"c d\ne f\n"}


def test_the_advice_on_translations_works():
    pairs = ["Thank you.\tVielen Dank.\n", "Thank you.\tHerzlichen Dank.\n"]
    put({"pairs.tsv": "".join(pairs * 2)})
    polyroll("similar", "pairs.tsv", "--field", 1, "--field", 2, "-o", "out")
    assert written() == {"pairs.tsv": "".join(pairs).encode()}


def test_an_index_is_stale_only_if_it_names_what_changed():
    index = json.dumps({"shards": [{"url": "https://example.org/set/b.jsonl"}]})
    put({"set/index.json": index, "set/b.jsonl": jsonl(1), "set/a.jsonl": jsonl(2, 2)})
    stale = "set/index.json names set/b.jsonl"
    assert not any("is copied although" in it for it in warnings("similar", "set"))
    assert any(stale in it for it in warnings("similar", "set", "--compress", "gzip"))
    put({"set/b.jsonl": jsonl(1, 1)})
    assert any(stale in it for it in warnings("similar", "set"))


def test_records_that_are_cut_to_nothing_are_counted():
    put({"set/a.jsonl": jsonl(1, 1, 1) + b'{"text": ""}\n', "set/b.txt": prose(1) + "\n"})
    (warning,) = warnings("dedup", "set")
    assert "3 records are cut down to nothing: 2 in set/a.jsonl, 1 in set/b.txt" in warning
    assert warnings("dedup", "set", "--min-remaining", 1) == []
    with pytest.warns(UserWarning, match="3 records are cut down to nothing.*min_remaining"):
        package.dedup(Path("set"), "other")


def test_a_summary_counts_records_beside_documents():
    chats = [[prose(1), prose(2)], [f"a {prose(1)}", f"b {prose(2)}"], []]
    put({"a.jsonl": "".join(json.dumps({"turns": it}) + "\n" for it in chats)})
    summary = package.dedup(Path("a.jsonl"), output="out", field="turns")
    assert [(it.records, it.documents) for it in [summary.input, summary.cut]] == [(3, 4), (1, 2)]
    assert summary.cut == (2, len(prose(1) + prose(2)))


def many_files():
    files = {f"{it:03}.jsonl": jsonl(it) for it in range(400)}
    put({f"set/{name}": data + jsonl(0) for name, data in files.items()})
    return files


@pytest.mark.parametrize("threads", [1, 32])
def test_many_files_are_written_with_few_descriptors(threads):
    files = many_files()

    def limit():
        resource.setrlimit(resource.RLIMIT_NOFILE, (64, 64))

    line = [BINARY, "similar", "set", "-o", "out", "--threads", str(threads)]
    done = subprocess.run(line, preexec_fn=limit, capture_output=True, check=False)
    assert done.returncode == 0, done.stderr
    assert written() == files


# The numbers of link, linkat, renameat2 and openat. Arm has no link.
CALLS = {"x86_64": (86, 265, 316, 257), "aarch64": (37, 37, 276, 56)}


def as_on_a_mounted_bucket(has_unnamed_files):
    """Has the kernel answer this process as such a mount would, by a filter on its own calls."""
    link, linkat, renameat2, openat = CALLS[platform.machine()]
    load, if_equal, if_any, answer, fail, allow = 0x20, 0x15, 0x45, 0x06, 0x50000, 0x7FFF0000
    steps = []
    for call in [link, linkat]:
        steps += [(load, 0, 0, 0), (if_equal, 0, 1, call), (answer, 0, 0, fail | errno.EPERM)]
    # A call, the argument with its flags, the flags that are refused, and the error.
    refused = [(renameat2, 4, 1, errno.EINVAL), (openat, 2, 0o20000000, errno.EOPNOTSUPP)]
    for call, argument, flags, error in refused[: 1 if has_unnamed_files else 2]:
        steps += [(load, 0, 0, 0), (if_equal, 0, 3, call), (load, 0, 0, 16 + 8 * argument)]
        steps += [(if_any, 0, 1, flags), (answer, 0, 0, fail | error)]
    steps.append((answer, 0, 0, allow))
    code = ctypes.create_string_buffer(b"".join(struct.pack("HBBI", *it) for it in steps))
    program, prctl = struct.pack("HP", len(steps), ctypes.addressof(code)), ctypes.CDLL(None).prctl
    no_new_privileges, set_filter = 38, 22
    assert prctl(no_new_privileges, 1, 0, 0, 0) == 0 and prctl(set_filter, 2, program, 0, 0) == 0
    with contextlib.suppress(PermissionError):
        os.link("quiz.jsonl", "linked")


@pytest.mark.parametrize("has_unnamed_files", [False, True])
def test_outputs_get_their_names_without_links(has_unnamed_files):
    files = many_files()
    for flags, status in [([], 0), ([], 2), (["--force"], 0)]:
        done = subprocess.run(
            [BINARY, "similar", "set", "-o", "out", *flags],
            preexec_fn=lambda: as_on_a_mounted_bucket(has_unnamed_files),
            capture_output=True,
            check=False,
        )
        assert done.returncode == status, done.stderr
        assert written() == files and not Path("linked").exists()
