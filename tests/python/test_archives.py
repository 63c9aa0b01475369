"""Tar and zip as directories. Outputs are read with tarfile, zipfile, webdataset and GNU tar."""

import gzip
import io
import json
import random
import resource
import subprocess
import tarfile
import zipfile

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import webdataset
from test_parquet import BINARY, polyroll

import polyroll as package

PNG = b"\x89PNG\r\n\x1a\n\0\0\0\r"


def prose(seed, words=30):
    rng = random.Random(seed)
    return " ".join(f"w{rng.getrandbits(40):x}" for _ in range(words))


def jsonl(*seeds):
    return "".join(json.dumps({"text": prose(seed)}) + "\n" for seed in seeds).encode()


def parquet(*seeds):
    out = io.BytesIO()
    pq.write_table(pa.table({"text": [prose(seed) for seed in seeds]}), out)
    return out.getvalue()


def write_tar(path, members, mode="w", **options):
    """A member is a name with its bytes, or a `TarInfo` that has none."""
    with tarfile.open(path, mode, **options) as archive:
        for member in members:
            if isinstance(member, tarfile.TarInfo):
                archive.addfile(member)
                continue
            entry = tarfile.TarInfo(member[0])
            entry.size, entry.mtime, entry.mode, entry.uname = len(member[1]), 12345, 0o640, "ann"
            entry.pax_headers = {"size": str(entry.size), "comment": "kept"} if options else {}
            archive.addfile(entry, io.BytesIO(member[1]))
    return path


def write_zip(path, members, method=zipfile.ZIP_DEFLATED):
    with zipfile.ZipFile(path, "w", method) as archive:
        archive.comment = b"a comment"
        for name, data in members:
            archive.writestr(name, data)
    return path


def write(path, members):
    packing = path.suffix[1:].replace("tar", "").replace("tgz", "gz")
    return (
        write_zip(path, members) if packing == "zip" else write_tar(path, members, f"w:{packing}")
    )


def read(path):
    if path.suffix == ".zip":
        with zipfile.ZipFile(path) as archive:
            assert archive.testzip() is None and archive.comment == b"a comment"
            return [(name, archive.read(name)) for name in archive.namelist()]
    assert subprocess.run(["tar", "-tf", path], capture_output=True, check=True).stderr == b""
    with tarfile.open(path) as archive:
        return [
            (it.name, archive.extractfile(it).read() if it.isfile() else None) for it in archive
        ]


def copies(*arguments):
    lines = map(json.loads, polyroll("similar", "--json", *arguments).stdout.splitlines())
    return [(it["path"].rsplit("/in/")[-1], it["record"]) for it in lines]


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "in").mkdir()
    return tmp_path / "in"


@pytest.mark.parametrize("name", ["a.tar", "a.tar.gz", "a.tgz", "a.tar.bz2", "a.tar.xz", "a.zip"])
def test_members_of_every_format_are_cleaned_in_their_order(folder, name):
    table = "text\tn\n" + "".join(f"{prose(seed)}\t1\n" for seed in [1, 4])
    members = [
        ("z/first.jsonl", jsonl(1, 2, 1)),
        ("logo.png", PNG),
        ("b.jsonl.gz", gzip.compress(jsonl(2, 3))),
        ("c.tsv", table.encode()),
        ("copy.txt", prose(3).encode("utf-16")),
        ("d.parquet", parquet(5, 4)),
        ("e" * 150 + ".jsonl", jsonl(6, 5)),
        ("same.jsonl", jsonl(7)),
    ]
    source, out = write(folder / name, members), folder.with_name("out")
    wanted = [(0, 2), (2, 0), (3, 0), (4, 0), (5, 1), (6, 1)]
    assert copies(source, "-o", out) == [(f"{name}/{members[it][0]}", at) for it, at in wanted]
    left = dict(read(out / name))
    assert list(left) == [name for name, _ in members if name != "copy.txt"]
    assert gzip.decompress(left.pop("b.jsonl.gz")) == jsonl(3)
    assert pq.read_table(io.BytesIO(left.pop("d.parquet")))["text"].to_pylist() == [prose(5)]
    rows = f"text\tn\n{prose(4)}\t1\n".encode()
    assert list(left.values()) == [jsonl(1, 2), PNG, rows, jsonl(6), jsonl(7)]
    assert (out / name).read_bytes()[:2] == source.read_bytes()[:2]

    # What has nothing to change is copied, and the image is never passed off as clean.
    again = polyroll("similar", out, "-o", folder.with_name("again"))
    assert (folder.with_name("again") / name).read_bytes() == (out / name).read_bytes()
    assert b"1 file is not searched" in again.stderr and b"logo.png" in again.stderr
    assert b"1 file was not searched" in again.stdout
    assert polyroll("similar", source, "-o", "-").stdout == (out / name).read_bytes()


@pytest.mark.parametrize("method", [zipfile.ZIP_STORED, zipfile.ZIP_BZIP2])
def test_a_zip_of_another_method(folder, method):
    source = write_zip(
        folder / "a.zip", [("d/", b""), ("a.jsonl", jsonl(1)), ("é.jsonl", jsonl(1, 2))], method
    )
    polyroll("similar", source, "-o", folder.with_name("out"))
    assert read(folder.with_name("out") / "a.zip") == [
        ("d/", b""),
        ("a.jsonl", jsonl(1)),
        ("é.jsonl", jsonl(2)),
    ]


@pytest.mark.parametrize("format", [tarfile.GNU_FORMAT, tarfile.PAX_FORMAT])
def test_a_changed_member_keeps_its_name_and_attributes(folder, format):
    name, out = "д" * 120 + "/a.jsonl", folder.with_name("out")
    source = write_tar(
        folder / "a.tar", [(name, jsonl(1, 1)), ("b.jsonl", jsonl(2))], format=format
    )
    polyroll("similar", source, "-o", out)
    assert read(out / "a.tar") == [(name, jsonl(1)), ("b.jsonl", jsonl(2))]
    with tarfile.open(out / "a.tar") as archive:
        entry = archive.next()
        assert (entry.mtime, entry.mode, entry.uname) == (12345, 0o640, "ann")
        assert entry.pax_headers.get("comment") == (
            "kept" if format == tarfile.PAX_FORMAT else None
        )


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", ["a.tar", "a.tar.gz"])
@pytest.mark.parametrize("text", ["txt", "json"])
def test_samples_stay_or_go_whole(folder, name, text):
    seeds, out = [1, 2, 1, 3, 2, 4], folder.with_name("out")
    with webdataset.TarWriter(str(folder / name), encoder=False) as writer:
        for key, seed in enumerate(seeds):
            body = prose(seed) if text == "txt" else json.dumps({"text": prose(seed)})
            sample = {"cls": b"7", "png": PNG, text: body.encode(), "wav": b"RIFF\0" + bytes([key])}
            writer.write({"__key__": f"v1.0/{key}"} | sample)
    done = polyroll("similar", folder, "-o", out)
    assert b"warning" not in done.stderr
    left = list(webdataset.WebDataset(str(out / name), shardshuffle=False))
    assert [(it["__key__"], it["cls"], it["wav"][-1]) for it in left] == [
        (f"v1.0/{key}", b"7", key) for key in [0, 1, 3, 5]
    ]
    assert all(it["png"] == PNG and prose(seeds[it["wav"][-1]]).encode() in it[text] for it in left)


def test_records_beside_their_index_are_no_sample(folder):
    source = write(folder / "a.tar", [("train.idx", b"\0\0\1"), ("train.jsonl", jsonl(1, 1))])
    assert copies(source) == [("a.tar/train.jsonl", 1)]


def link(name, target, kind):
    entry = tarfile.TarInfo(name)
    entry.type, entry.linkname = kind, target
    return entry


def test_names_lead_nowhere_and_no_hard_link_dangles(folder, tmp_path):
    text, out = prose(1).encode(), tmp_path / "deep" / "out"
    members = [
        link("d", "", tarfile.DIRTYPE),
        ("../../up.txt", text),
        (f"{tmp_path}/absolute.jsonl", jsonl(1, 2)),
        ("./d/copy.txt", text),
        link("hard.txt", "./d/copy.txt", tarfile.LNKTYPE),
        link("soft", "/etc", tarfile.SYMTYPE),
    ]
    source = write_tar(folder / "a.tar", members)
    polyroll("similar", source, "-o", out)
    assert {it for it in tmp_path.rglob("*") if it.is_file()} == {source, out / "a.tar"}
    with tarfile.open(out / "a.tar") as archive:
        assert archive.getnames() == ["d", "../../up.txt", f"{tmp_path}/absolute.jsonl", "soft"]


def hard_link(name, target):
    return link(name, target, tarfile.LNKTYPE)


def unpacked(path):
    """Returns the files that GNU tar makes of an archive."""
    target = path.with_name("unpacked")
    target.mkdir()
    subprocess.run(["tar", "-xf", path, "-C", target], check=True)
    return {it.name: it.read_bytes() for it in target.iterdir()}


@pytest.mark.parametrize("name", ["a.tar", "a.tar.gz"])
def test_a_hard_link_in_a_sample_has_the_fate_of_that_sample(folder, name):
    one, two, three, out = *(prose(it).encode() for it in range(3)), folder.with_name("out")
    members = [("0.png", PNG + b"0"), ("0.txt", one), ("1.png", PNG + b"1"), ("1.txt", one)]
    members += [hard_link("2.png", "1.png"), ("2.txt", two)]
    members += [hard_link("3.png", "0.png"), hard_link("3.txt", "2.txt")]
    members += [hard_link("4.png", "0.png"), ("4.txt", three)]
    polyroll("similar", write(folder / name, members), "-o", out)
    images = {"0.png": PNG + b"0", "2.png": PNG + b"1", "4.png": PNG + b"0"}
    assert unpacked(out / name) == images | {"0.txt": one, "2.txt": two, "4.txt": three}


@pytest.mark.parametrize("seeds", [(1, 2, 1), (1, 2)])
def test_a_hard_link_is_read_if_its_target_is_not(folder, seeds):
    members = [("all.jsonl", jsonl(*seeds)), hard_link("train.jsonl", "all.jsonl")]
    out = folder.with_name("out")
    polyroll("similar", write(folder / "a.tar", members), "--glob", "train*", "-o", out)
    assert unpacked(out / "a.tar") == {"train.jsonl": jsonl(1, 2)}


def test_a_symbolic_link_is_counted(folder):
    members = [("a.jsonl", jsonl(1)), link("b.jsonl", "/elsewhere", tarfile.SYMTYPE)]
    said = polyroll("similar", write(folder / "a.tar", members)).stderr
    assert b"warning: 1 symbolic link in an archive is not followed" in said


@pytest.mark.parametrize("other", ["0.b.txt", "0.en", "0.csv"])
def test_other_texts_of_a_sample_are_counted(folder, other):
    members = [("0.png", PNG), ("0.txt", b"a cat"), ("0.json", b"{}"), (other, prose(1).encode())]
    said = polyroll("similar", write(folder / "a.tar", members)).stderr.decode()
    assert "warning: 1 file is not searched" in said and other in said


@pytest.mark.parametrize("flag", ["--field", "--id-field"])
def test_a_field_that_a_sample_of_plain_text_cannot_have(folder, flag):
    members = [("0.png", PNG), ("0.txt", b"a cat"), ("0.json", b'{"caption": "a dog"}')]
    said = polyroll("similar", write(folder / "a.tar", members), flag, "caption").stderr.decode()
    assert f"warning: 1 sample is read from a .txt member, in which {flag} finds no" in said


def test_compressed_text_is_the_text_of_a_sample(folder):
    text = gzip.compress(prose(1).encode())
    members = [("0.png", PNG), ("0.txt.gz", text), ("1.png", PNG), ("1.txt.gz", text)]
    polyroll("similar", write(folder / "a.tar", members), "-o", folder.with_name("out"))
    assert read(folder.with_name("out") / "a.tar") == members[:2]


def test_a_readme_beside_samples_is_a_side_file(folder):
    write(folder / "a.tar", [("0.png", PNG), ("0.txt", prose(1).encode())])
    (folder / "README.md").write_text(prose(1))
    assert copies(folder) == []


def test_a_wet_member_with_a_nul_is_read(folder):
    block = prose(1).encode() + b"\0"
    head = b"WARC/1.0\r\nWARC-Type: conversion\r\nContent-Length: %d\r\n\r\n" % len(block)
    source = write(folder / "a.tar", [("a.wet", (head + block + b"\r\n\r\n") * 2)])
    assert copies(source) == [("a.tar/a.wet", 1)]


def test_a_changed_member_keeps_a_name_that_is_not_utf8(folder):
    source, name = write(folder / "a.zip", [("NAME.jsonl", jsonl(1, 1))]), "训练".encode("gbk")
    source.write_bytes(source.read_bytes().replace(b"NAME", name))
    polyroll("similar", source, "-o", folder.with_name("out"))
    with zipfile.ZipFile(folder.with_name("out") / "a.zip", metadata_encoding="gbk") as archive:
        assert archive.read("训练.jsonl") == jsonl(1)


def test_an_archive_of_leftovers_alone_is_not_written(folder):
    write(folder / "a.tar", [("_temporary/0.jsonl", jsonl(1))])
    (folder / "b.jsonl").write_bytes(jsonl(1))
    polyroll("similar", folder, "-o", folder.with_name("out"))
    assert [it.name for it in folder.with_name("out").iterdir()] == ["b.jsonl"]


def test_a_member_that_a_later_one_replaces_is_not_the_first_copy(folder):
    source = write_tar(folder / "a.tar", [("a.jsonl", jsonl(1)), ("a.jsonl", jsonl(1, 2))])
    done = polyroll("similar", source, "--json")
    assert done.stdout == b"" and b"a later member has the same name" in done.stderr


def test_tars_that_were_joined_are_read_to_the_end(folder):
    parts = [
        write_tar(folder / "a.tar", [(f"{it}.jsonl", jsonl(1, it))]).read_bytes() for it in [2, 3]
    ]
    (folder / "a.tar").write_bytes(b"".join(parts))
    assert copies(folder) == [("a.tar/3.jsonl", 0)]


def test_globs_choose_among_members_or_choose_the_archive(folder):
    members = [
        ("a.jsonl", jsonl(1, 1)),
        ("b.txt", prose(1).encode()),
        ("_temporary/0/a.jsonl", jsonl(1)),
    ]
    write(folder / "a.zip", members)
    write(folder / "other.tar", [("c.txt", prose(1).encode())])
    assert copies(folder, "--glob", "*.jsonl", "-o", folder.with_name("out")) == [
        ("a.zip/a.jsonl", 1)
    ]
    assert [read(it) for it in folder.with_name("out").iterdir()] == [[("a.jsonl", jsonl(1))]]
    assert copies(folder, "--glob", "*.zip") == [("a.zip/a.jsonl", 1), ("a.zip/b.txt", 0)]
    assert copies(folder, "--glob", "!a.jsonl") == [("other.tar/c.txt", 0)]


def test_a_card_in_an_archive_is_kept_true(folder):
    card = b"---\nlicense: mit\ndataset_info:\n  dataset_size: 99\n---\n" + prose(1).encode()
    source = write(folder / "a.tar.gz", [("README.md", card), ("train.jsonl", jsonl(1, 1))])
    polyroll("similar", source, "-o", folder.with_name("out"))
    revised = b"---\nlicense: mit\n---\n" + prose(1).encode()
    assert read(folder.with_name("out") / "a.tar.gz") == [
        ("README.md", revised),
        ("train.jsonl", jsonl(1)),
    ]


def test_dedup_reads_archives_once_a_field_is_named(folder):
    source, out = write(folder / "a.tar.gz", [("a.jsonl", jsonl(1, 2, 1))]), folder.with_name("out")
    for flags in [[], ["--format", "plain", "-l", 10_000]]:
        polyroll("dedup", source, "-o", out, "--force", *flags)
        assert (out / "a.tar.gz").read_bytes() == source.read_bytes()
    summary = package.dedup(source, output=out, force=True, field=["text"], min_remaining=1)
    assert (summary.files, summary.input.records, summary.dropped.records) == (1, 3, 1)
    assert read(out / "a.tar.gz") == [("a.jsonl", jsonl(1, 2))]


def test_an_archive_under_against_is_copied_whole(folder):
    write(folder / "test.zip", [("a.jsonl", jsonl(1)), ("b.jsonl", jsonl(3))])
    (folder / "train.jsonl").write_bytes(jsonl(1, 2))
    polyroll(
        "similar", folder, "--against", folder / "test.zip", "-o", out := folder.with_name("out")
    )
    assert (out / "test.zip").read_bytes() == (folder / "test.zip").read_bytes()
    assert (out / "train.jsonl").read_bytes() == jsonl(2)


@pytest.mark.parametrize("name", ["a.tar", "a.tar.gz", "a.zip"])
def test_a_damaged_archive_is_never_called_clean(folder, name):
    whole = write(
        folder / name, [("a.jsonl", jsonl(*range(40))), ("b.jsonl", jsonl(*range(40)))]
    ).read_bytes()
    (folder / name).write_bytes(whole[: len(whole) // 3])
    for path in [folder / name, folder]:
        assert (
            name.encode()
            in polyroll("similar", path, "-o", folder.with_name("out"), status=2).stderr
        )
        assert not folder.with_name("out").exists()
    (folder / "sound.jsonl").write_bytes(jsonl(1))
    done = polyroll("similar", folder, "-o", folder.with_name("out"))
    assert b"1 file is not searched" in done.stderr and name.encode() in done.stderr
    assert (folder.with_name("out") / name).read_bytes() == whole[: len(whole) // 3]


@pytest.mark.parametrize("name", ["a.tar", "a.zip"])
def test_no_flipped_byte_is_a_panic_or_passes_a_checksum(folder, name):
    members, rng = (
        [("é" * 60 + ".jsonl", jsonl(1, 1)), ("b.txt", prose(1).encode())],
        random.Random(1),
    )
    whole = write(folder / name, members).read_bytes().rstrip(b"\0")
    for at in rng.sample(range(len(whole)), 120):
        damaged = whole[:at] + bytes([whole[at] ^ 1 << rng.randrange(8)]) + whole[at + 1 :]
        (folder / name).write_bytes(damaged + bytes(2 if name == "a.zip" else 2048))
        done = subprocess.run(
            [BINARY, "similar", folder / name, "-o", "-"], capture_output=True, check=False
        )
        assert done.returncode in (0, 2) and b"panicked" not in done.stderr, at
        if name == "a.zip" and done.returncode == 0 and b"not searched" not in done.stderr:
            with zipfile.ZipFile(io.BytesIO(done.stdout)) as archive:
                assert archive.read(archive.infolist()[0]) == jsonl(1), at


def test_a_tar_on_a_pipe_is_refused(folder):
    data = write(folder / "a.tar", [("a.jsonl", jsonl(1, 1))]).read_bytes()
    assert b"it is a tar" in polyroll("similar", stdin=data, status=2).stderr


def test_a_compressed_tar_is_kept_neither_in_memory_nor_on_the_disk(folder, tmp_path):
    padding = b"x" * 100_000
    members = (
        (f"{it}.tsv", b"text\tn\n%s\t%s\n" % (prose(it).encode(), padding)) for it in range(1000)
    )
    source = write_tar(folder / "a.tar.gz", members, "w:gz", compresslevel=1)
    (quiz := tmp_path / "quiz.jsonl").write_bytes(jsonl(999))

    def limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (20 << 20,) * 2)
        resource.setrlimit(resource.RLIMIT_DATA, (90 << 20,) * 2)

    line = [BINARY, "contamination", source, "--against", quiz, "--memory", "32M", "--threads", "1"]
    done = subprocess.run(
        [*line, "-o", tmp_path / "out"], capture_output=True, preexec_fn=limit, check=False
    )
    assert done.returncode == 0, done.stderr
    assert read(tmp_path / "out" / "a.tar.gz")[-1] == ("999.tsv", b"text\tn\n")
