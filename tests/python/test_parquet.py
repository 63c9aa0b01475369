"""The command on Parquet files that pyarrow writes and reads back."""

import datetime
import decimal
import gzip
import json
import os
import random
import subprocess
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

BINARY = Path(
    os.environ.get("POLYROLL", Path(__file__).parents[2] / "target/release/polyroll")
).resolve()
ROWS = 900
FOOTER = "«the same footer, again»"


def polyroll(
    *arguments: object, stdin: bytes = b"", status: int = 0
) -> subprocess.CompletedProcess[bytes]:
    done = subprocess.run(
        [BINARY, *map(str, arguments)], input=stdin, capture_output=True, check=False
    )
    assert done.returncode == status, done.stderr
    return done


def own_text(row: int) -> str | None:
    """Text too short to repeat, with a last character of its own."""
    return None if row % 7 == 3 else f"é{row}"[::-1] + "abcdefghijklmnopqrstuvwxyz"[row % 26]


def has_footer(row: int) -> bool:
    """The middle row group has it in every row, and the last in none."""
    return 300 <= row < 600 or (row < 300 and row % 5 == 0)


def text(row: int) -> str | None:
    return (own_text(row) or "") + FOOTER if has_footer(row) else own_text(row)


def table(text_type: pa.DataType) -> pa.Table:
    rows = range(ROWS)
    noon = datetime.datetime(2020, 1, 1, 12, tzinfo=datetime.UTC)
    columns = {
        "id": pa.array(rows, pa.uint32()),
        "tags": pa.array([None if n % 4 == 0 else [[n] * (n % 3), None] for n in rows]),
        "text": pa.array(map(text, rows), pa.string()).cast(text_type),
        "meta": pa.array([{"text": str(n), "ok": n % 2 == 0} if n % 5 else None for n in rows]),
        "kind": pa.array([f"kind {n % 3}" for n in rows]).dictionary_encode(),
        "when": pa.array(
            [noon + datetime.timedelta(n) for n in rows],
            pa.timestamp("us", "Asia/Tokyo"),
        ),
        "took": pa.array(rows, pa.duration("ms")),
        "price": pa.array([decimal.Decimal(n) / 4 for n in rows], pa.decimal128(20, 2)),
        "scores": pa.array([[("a", n / 2)] for n in rows], pa.map_(pa.string(), pa.float64())),
        "vector": pa.array([[n, 0.5] for n in rows], pa.list_(pa.float32(), 2)),
        "nothing": pa.nulls(ROWS),
    }
    made = pa.table(columns, metadata={"owner": "someone"})
    return made.cast(made.schema.set(0, made.schema.field(0).with_nullable(False)))


def dedup(source: Path, *arguments: object) -> Path:
    footer = source.with_name("footer.txt")
    footer.write_text(FOOTER, encoding="utf-8")
    out = source.parent / "out"
    polyroll("dedup", source, "-o", out, "-l", 20, "--against", footer, *arguments)
    return out / source.name


WRITERS: list[tuple[pa.DataType, dict[str, Any]]] = [
    (pa.string(), {}),
    (
        pa.large_string(),
        {"compression": "zstd", "data_page_version": "2.0", "data_page_size": 200},
    ),
    (pa.string(), {"compression": "gzip", "write_page_index": True}),
    (pa.string(), {"compression": "brotli", "store_schema": False}),
    (pa.string(), {"compression": "lz4", "use_deprecated_int96_timestamps": True}),
    (
        pa.string(),
        {
            "compression": "none",
            "use_dictionary": False,
            "column_encoding": {"text": "DELTA_BYTE_ARRAY"},
        },
    ),
]


@pytest.mark.parametrize("action", ["cut", "drop", "annotate"])
@pytest.mark.parametrize(("text_type", "settings"), WRITERS)
def test_all_else_is_kept(
    tmp_path: Path, action: str, text_type: pa.DataType, settings: dict[str, Any]
) -> None:
    source = tmp_path / "a.parquet"
    pq.write_table(table(text_type), source, row_group_size=300, **settings)
    written = dedup(source, "--action", action)
    before, after = pq.read_table(source), pq.read_table(written)

    wanted = before.to_pylist()
    for number, row in enumerate(wanted):
        start = len((own_text(number) or "").encode())
        if action == "annotate":
            row["repeats"] = [[start, start + len(FOOTER.encode())]] if has_footer(number) else []
        elif has_footer(number):
            row["text"] = own_text(number) or ""
    assert after.to_pylist() == [
        row for row in wanted if not (action == "drop" and has_footer(row["id"]))
    ]
    assert after.select(before.column_names).schema.equals(before.schema, check_metadata=True)
    codecs = [
        {pq.read_metadata(path).row_group(0).column(n).compression for n in range(5)}
        for path in (source, written)
    ]
    assert codecs[0] == codecs[1]


def test_an_old_annotation_is_replaced_where_it_stands(tmp_path: Path) -> None:
    columns = {
        "repeats": [{"a": 1, "b": 2}],
        "text": pa.array([FOOTER], pa.large_string()),
    }
    pq.write_table(pa.table(columns), tmp_path / "a.parquet")
    after = pq.read_table(dedup(tmp_path / "a.parquet", "--action", "annotate"))
    assert after.schema.types == [pa.list_(pa.list_(pa.int64())), pa.large_string()]
    assert after.to_pylist() == [{"repeats": [[0, len(FOOTER.encode())]], "text": FOOTER}]


def test_spans_are_those_of_the_same_records_as_json(tmp_path: Path) -> None:
    rng = random.Random(1)
    texts = [
        rng.randbytes(1500).hex() + rng.choice([FOOTER, FOOTER.upper(), ""]) for _ in range(4000)
    ]
    pq.write_table(pa.table({"body": texts}), tmp_path / "a.parquet", row_group_size=500)
    (tmp_path / "a.jsonl").write_text("".join(json.dumps({"body": text}) + "\n" for text in texts))
    for flags in [[], ["--fold", "case"]]:
        runs = [
            polyroll(
                "repeats",
                tmp_path / name,
                "--field",
                "body",
                "-l",
                20,
                "--json",
                *flags,
            ).stdout
            for name in ["a.parquet", "a.jsonl"]
        ]
        assert runs[0].count(b"\n") > 2000
        assert runs[0].replace(b".parquet", b".jsonl") == runs[1]


def test_a_compressed_stream_comes_out_as_one(tmp_path: Path) -> None:
    pq.write_table(pa.table({"text": ["abcd1", None, "2abcd"]}), tmp_path / "a.parquet")
    stdin = gzip.compress((tmp_path / "a.parquet").read_bytes())
    done = polyroll(
        "dedup",
        "-o",
        "-",
        "--format",
        "parquet",
        "-l",
        4,
        "--min-remaining",
        1,
        stdin=stdin,
    )
    assert pq.read_table(pa.BufferReader(gzip.decompress(done.stdout)))["text"].to_pylist() == [
        "abcd1",
        "2",
    ]


@pytest.mark.parametrize("texts", [pa.array([], pa.string()), pa.nulls(3), pa.array([FOOTER])])
def test_a_table_can_end_up_empty(tmp_path: Path, texts: pa.Array) -> None:
    pq.write_table(pa.table({"text": texts}), tmp_path / "a.parquet")
    after = pq.read_table(dedup(tmp_path / "a.parquet", "--min-remaining", 1))
    assert (after.num_rows, after.schema.types) == (0, [texts.type])


def test_a_wrong_column_is_named(tmp_path: Path) -> None:
    pq.write_table(table(pa.string()), tmp_path / "a.parquet")
    for field in ["absent", "id", "meta.ok", "tags"]:
        message = polyroll(
            "repeats", tmp_path / "a.parquet", "--field", field, status=2
        ).stderr.decode()
        assert all(part in message for part in ["a.parquet", field, "--field"])


def test_a_damaged_file_is_an_error_and_no_crash(tmp_path: Path) -> None:
    source, rng = tmp_path / "a.parquet", random.Random(1)
    pq.write_table(table(pa.string()).slice(0, 40), source, compression="none", store_schema=False)
    sound = source.read_bytes()
    source.write_bytes(sound[:-9])
    assert b"a.parquet" in polyroll("repeats", source, status=2).stderr
    for _ in range(300):
        damaged = bytearray(sound)
        for _ in range(3):
            damaged[rng.randrange(len(sound))] = rng.randrange(256)
        source.write_bytes(damaged)
        command = [BINARY, "dedup", source, "-o", "-", "-l", "20", "--action", "drop"]
        done = subprocess.run(command, capture_output=True, check=False)
        assert done.returncode == 0 or (done.returncode == 2 and b"a.parquet" in done.stderr), (
            done.stderr
        )
        assert b"panicked" not in done.stderr


def test_a_decoder_that_panics_prints_only_the_error(tmp_path):
    source = tmp_path / "a.parquet"
    pq.write_table(pa.table({"text": ["abc"]}), source, use_dictionary=False)
    # The offset of the first page is 4, which Thrift writes as 8. A 7 would be -4.
    sound = source.read_bytes()
    source.write_bytes(sound.replace(b"\x26\x08", b"\x26\x07"))
    (message,) = polyroll("repeats", source, status=2).stderr.splitlines()
    assert b"not a sound Parquet file" in message


def test_a_page_must_match_its_checksum(tmp_path):
    source, plain = tmp_path / "a.parquet", {"compression": "none", "write_statistics": False}
    pq.write_table(pa.table({"text": ["payload"]}), source, write_page_checksum=True, **plain)
    polyroll("repeats", source)
    source.write_bytes(source.read_bytes().replace(b"payload", b"paylord"))
    assert b"checksum" in polyroll("repeats", source, status=2).stderr


def long_texts() -> tuple[list[str], list[str]]:
    """Returns 5 MB of texts of which most end alike, and what cutting the later copies leaves."""
    rng = random.Random(5)
    left = [f"{rng.randbytes(400).hex()}{chr(0x100 + row)}" for row in range(6000)]
    texts = [own + FOOTER * (row % 9 != 1) for row, own in enumerate(left)]
    return texts, [texts[0], *left[1:]]


@pytest.mark.parametrize("version", ["1.0", "2.0"])
def test_pages_are_the_same_whether_all_some_or_none_are_kept(tmp_path, version):
    texts, left = long_texts()
    pq.write_table(
        pa.table({"text": texts}),
        tmp_path / "a.parquet",
        row_group_size=2500,
        write_batch_size=100,
        data_page_size=50_000,
        dictionary_pagesize_limit=100_000,
        data_page_version=version,
    )
    outputs = set()
    for memory in ["1G", "12M", "1M"]:
        flags = ["-l", len(FOOTER.encode()), "--memory", memory, "--threads", 2]
        polyroll("dedup", tmp_path / "a.parquet", "-o", tmp_path / memory, *flags)
        assert pq.read_table(tmp_path / memory / "a.parquet")["text"].to_pylist() == left
        outputs.add((tmp_path / memory / "a.parquet").read_bytes())
    assert len(outputs) == 1
