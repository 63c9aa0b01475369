"""What Parquet and Arrow files keep besides their rows, and the odd ones that writers make."""

import decimal
import json
import random
import subprocess
import uuid

import duckdb
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.feather as feather
import pyarrow.parquet as pq
import pytest
from saved import printed
from test_parquet import BINARY, FOOTER, dedup, polyroll, table

pytestmark = pytest.mark.filterwarnings("ignore::FutureWarning")

TEXTS = ["first", f"second{FOOTER}", "third", f"fourth{FOOTER}"]
CLEANED = ["first", "second", "third", "fourth"]
each_kind = pytest.mark.parametrize("kind", ["parquet", "arrow", "arrows"])


def write(path, data, **options):
    if path.suffix == ".parquet":
        pq.write_table(data, path, **options)
    else:
        new = pa.ipc.new_file if path.suffix == ".arrow" else pa.ipc.new_stream
        with new(path, data.schema, **options) as writer:
            writer.write_table(data, max_chunksize=250)
    return path


def read(path):
    if path.suffix == ".parquet":
        data = pq.read_table(path, page_checksum_verification=True)
    else:
        data = (pa.ipc.open_file if path.suffix == ".arrow" else pa.ipc.open_stream)(
            path
        ).read_all()
    data.validate(full=True)
    return data


def chunks(path):
    group = pq.read_metadata(path).row_group(0)
    return {it.path_in_schema: it for it in map(group.column, range(group.num_columns))}


@pytest.mark.parametrize("action", ["cut", "drop", "annotate"])
@pytest.mark.parametrize("text_type", [pa.string(), pa.large_binary(), pa.string_view()])
@pytest.mark.parametrize("kind", ["arrow", "arrows"])
def test_arrow_keeps_what_parquet_does(tmp_path, kind, text_type, action):
    data = table(text_type)
    model = read(dedup(write(tmp_path / "a.parquet", data), "--action", action))
    written = dedup(write(tmp_path / f"a.{kind}", data), "--action", action)
    assert read(written).to_pylist() == model.to_pylist()
    assert read(written).select(data.column_names).schema.equals(data.schema, check_metadata=True)
    assert (FOOTER.encode() in written.read_bytes()) == (action == "annotate")


NESTINGS = {
    "x[][]": lambda it: [[], None, [it, None]],
    "x.a.b": lambda it: {"n": 1, "a": {"b": it, "c": FOOTER}},
    "x[k=2].v": lambda it: [{"k": 1, "v": FOOTER}, None, {"k": 2, "v": it}],
    "x[1]": lambda it: [FOOTER, it],
    "x": lambda it: {"image": FOOTER.encode(), "parts": [{"text": it}], "n": [1]},
}
TYPES = {
    "x.key": (pa.map_(pa.string(), pa.string()), lambda it: [("other", FOOTER), ("key", it)]),
    "x[]": (pa.list_(pa.string(), 2), lambda it: ["", it]),
    "x[].v": (pa.large_list(pa.struct({"v": pa.large_string()})), lambda it: [{"v": it}]),
}


@each_kind
@pytest.mark.parametrize("field", [*NESTINGS, *TYPES])
def test_nested_strings_are_cut_and_nothing_beside_them(tmp_path, kind, field):
    datatype, nest = TYPES.get(field) or (None, NESTINGS[field])

    def rows(texts):
        return pa.table({"x": pa.array([nest(text) for text in texts] * 80, datatype)})

    source = write(tmp_path / f"a.{kind}", rows(TEXTS))
    assert read(dedup(source, "--field", field)).to_pylist() == rows(CLEANED).to_pylist()
    dropped = dedup(source, "--field", field, "--action", "drop", "--force")
    assert read(dropped).to_pylist() == rows(TEXTS[::2]).to_pylist()


@each_kind
def test_ids_of_any_type_are_printed(tmp_path, kind):
    ids = {
        "big": (pa.array([2**64 - 1], pa.uint64()), 2**64 - 1),
        "negative": (pa.array([-5], pa.int8()), -5),
        "price": (pa.array([decimal.Decimal("-0.05")]), -0.05),
        "uuid": (pa.array([uuid.UUID(int=255).bytes], pa.binary(16)), str(uuid.UUID(int=255))),
        "pair": (pa.array([{"a": ['\x1b"'], "b": True}]), {"a": ['\x1b"'], "b": True}),
        "kind": (pa.array(["x"]).dictionary_encode(), "x"),
        "none": (pa.array([None], pa.int32()), None),
    }
    data = pa.table({"text": ["abcd1abcd"]} | {name: it[0] for name, it in ids.items()})
    source = write(tmp_path / f"a.{kind}", data)
    for name, (_, wanted) in ids.items():
        assert printed("repeats", source, "-l", 4, "--id-field", name)[0]["id"] == wanted


@pytest.mark.parametrize("version", ["1.0", "2.0"])
def test_rewritten_columns_keep_encodings_checksums_indexes_and_size(tmp_path, version):
    count = 50_000
    columns = {
        "text": [FOOTER if n == 7 else f"row {n:09}" for n in range(count)],
        "id": range(10**12, 10**12 + count),
        "url": [f"https://example.org/a/long/path/{n:09}" for n in range(count)],
        "score": [n / 8 for n in range(count)],
        "kind": [f"kind {n % 5}" for n in range(count)],
        "flag": [n % 1000 == 0 for n in range(count)],
    }
    encodings = {
        "text": "DELTA_LENGTH_BYTE_ARRAY",
        "id": "DELTA_BINARY_PACKED",
        "url": "DELTA_BYTE_ARRAY",
        "score": "BYTE_STREAM_SPLIT",
        "flag": "RLE",
    }
    options = {"use_dictionary": ["kind"], "column_encoding": encodings, "compression": "none"}
    options |= {"write_page_checksum": True, "write_page_index": True}
    options |= {"data_page_version": version, "sorting_columns": [pq.SortingColumn(1)]}
    source = write(tmp_path / "a.parquet", pa.table(columns), **options)
    written = dedup(source, "--action", "drop")
    assert read(written) == pa.concat_tables([read(source)[:7], read(source)[8:]])
    for name, (old, new) in {
        it: (chunks(source)[it], chunks(written)[it]) for it in columns
    }.items():
        assert set(new.encodings) == set(old.encodings), name
        assert new.total_compressed_size < 1.1 * old.total_compressed_size + 200, name
        assert (new.has_column_index, new.has_offset_index) == (True, True)
        values = read(written)[name].to_pylist()
        assert (new.statistics.min, new.statistics.max) == (min(values), max(values))
    assert pq.read_metadata(written).row_group(0).sorting_columns == (pq.SortingColumn(1),)
    assert duckdb.sql(f"select text from '{written}' where score = 5000").fetchall() == [
        ("row 000040000",)
    ]
    written.write_bytes(written.read_bytes().replace(b"row 000030000", b"row 000030001"))
    with pytest.raises(OSError, match="CRC"):
        read(written)


def test_bounds_of_floats_hold_in_the_order_that_the_file_names(tmp_path):
    nan = float("nan")
    columns = {"text": TEXTS, "zero": [0.0, 1, 0.0, 1], "some": [nan, 9, 2, 9], "all": [nan, 1] * 2}
    written = dedup(write(tmp_path / "a.parquet", pa.table(columns)), "--action", "drop")
    found = {name: it.statistics for name, it in chunks(written).items()}
    assert [str(found["zero"].min), str(found["zero"].max)] == ["-0.0", "0.0"]
    assert (found["some"].min, found["some"].max, found["all"].has_min_max) == (2, 2, False)


def test_a_bloom_filter_stays_unless_its_column_is_cut(tmp_path):
    rows = pa.table({"text": TEXTS * 100, "kind": ["a", "b"] * 200})
    duckdb.from_arrow(rows).write_parquet(str(tmp_path / "a.parquet"))
    written = dedup(tmp_path / "a.parquet")
    query = f"select bloom_filter_excludes from parquet_bloom_probe('{written}', 'kind', ?)"
    assert [duckdb.execute(query, [it]).fetchall() for it in "az"] == [[(False,)], [(True,)]]
    assert duckdb.sql(f"select count(*) from '{written}' where text = 'second'").fetchall() == [
        (100,)
    ]


@each_kind
def test_categories_keep_their_order_and_lose_the_text_that_goes(tmp_path, kind):
    order = ["unused", *reversed(TEXTS)]
    level = pd.Categorical(["high", "low", "mid", "low"], ["low", "none", "mid", "high"], True)
    frame = pd.DataFrame({"text": pd.Categorical(TEXTS, order, True), "level": level})
    options = {"compression": "none"} if kind == "parquet" else {}
    source = write(tmp_path / f"a.{kind}", pa.Table.from_pandas(frame), **options)
    for action, texts, added in [("drop", TEXTS[::2], []), ("cut", CLEANED, CLEANED[1::2])]:
        written = dedup(source, "--action", action, "--force")
        left = read(written).to_pandas()
        assert list(left.text) == texts
        assert list(left.text.cat.categories) == ["unused", "third", "first", *added]
        assert left.level.dtype == level.dtype
        assert FOOTER.encode() not in written.read_bytes()
    if kind == "parquet":
        statistics = chunks(dedup(source, "--action", "drop", "--force"))["level"].statistics
        assert (statistics.min, statistics.max, statistics.null_count) == ("high", "mid", 0)


@each_kind
@pytest.mark.parametrize(
    ("index", "stored"),
    [
        (pd.RangeIndex(4), None),
        (pd.RangeIndex(4, name="doc"), "doc"),
        (pd.RangeIndex(30, 18, -3), "__index_level_0__"),
        (pd.RangeIndex(1, 5, name="text"), "__index_level_0__"),
    ],
)
def test_a_range_index_becomes_a_column_only_when_rows_go(tmp_path, kind, index, stored):
    frame = pd.DataFrame({"text": TEXTS}, index)
    source = write(tmp_path / f"a.{kind}", pa.Table.from_pandas(frame))
    for flags, rows in [(["--action=drop"], [0, 2]), (["--min-remaining=6"], [1, 3])]:
        left = read(dedup(source, *flags, "--force"))
        assert left.column_names == ["text", *([stored] if stored else [])]
        wanted = index[rows] if stored else pd.RangeIndex(2)
        assert (list(left.to_pandas().index), left.to_pandas().index.name) == (
            list(wanted),
            wanted.name,
        )
    whole = read(dedup(source, "--min-remaining=1", "--force"))
    assert whole.column_names == ["text"] and whole.to_pandas().index.equals(index)


@each_kind
@pytest.mark.parametrize("action", ["cut", "annotate"])
def test_metadata_that_is_not_utf8_stays(tmp_path, kind, action):
    field = pa.field("text", pa.large_string(), metadata={b"\xff": b"\xfe"})
    schema = pa.schema([field], {b"pickle": b"\x80\x04\x95", b"\xe9": b"x"})
    source = write(tmp_path / f"a.{kind}", pa.table([TEXTS], schema))
    left = read(dedup(source, "--action", action))
    assert left.select(["text"]).schema.equals(read(source).schema, check_metadata=True)
    assert left["text"].to_pylist() == (CLEANED if action == "cut" else TEXTS)


def test_a_logical_type_from_the_future_stays(tmp_path):
    source = write(tmp_path / "a.parquet", pa.table({"text": TEXTS, "new": list("abcd")}))
    # After the name come the converted type UTF8 and the logical type 1, which becomes 2555.
    old, new = b"\x03new\x25\x00\x4c\x1c\x00\x00", b"\x03new\x6c\x0c\xf6\x27\x00\x00"
    assert source.read_bytes().count(old) == 1
    source.write_bytes(source.read_bytes().replace(old, new))
    written = dedup(source, "--action", "drop")
    assert new in written.read_bytes()
    assert read(written) == read(source).take([0, 2])


@each_kind
@pytest.mark.parametrize("action", ["drop", "annotate"])
@pytest.mark.parametrize("columns", [{}, {"text": []}, {"other": []}])
def test_an_empty_shard_needs_no_field(tmp_path, kind, columns, action):
    source = write(tmp_path / f"a.{kind}", pa.Table.from_pandas(pd.DataFrame(columns)))
    left = read(dedup(source, "--action", action, "--min-remaining", 1))
    assert (left.num_rows, left.column_names) == (0, [*columns, *["repeats"] * (action != "drop")])


@each_kind
def test_schemas_of_other_programs_learn_of_the_annotation(tmp_path, kind):
    spark = "org.apache.spark.sql.parquet.row.metadata"
    text = {"name": "text", "type": "string", "nullable": True, "metadata": {"a": 1}}
    features = {"text": {"dtype": "string", "_type": "Value"}}
    metadata = {
        spark: json.dumps({"type": "struct", "fields": [text]}),
        "huggingface": json.dumps({"info": {"features": features}, "fingerprint": "ab"}),
        "parquet.avro.schema": "{}",
    }
    source = write(tmp_path / f"a.{kind}", pa.table({"text": TEXTS}, metadata=metadata))
    left = read(dedup(source, "--action", "annotate")).schema.metadata
    pair = {"type": "array", "elementType": "long", "containsNull": True}
    added = {
        "name": "repeats",
        "type": pair | {"elementType": pair},
        "nullable": True,
        "metadata": {},
    }
    assert json.loads(left.pop(spark.encode()))["fields"] == [text, added]
    features["repeats"] = [[{"dtype": "int64", "_type": "Value"}]]
    assert json.loads(left.pop(b"huggingface")) == {"info": {"features": features}}
    assert left == {}


@pytest.mark.parametrize("codec", ["lz4", "zstd"])
def test_feather_keeps_its_compression(tmp_path, codec):
    rows = pa.table({"text": TEXTS * 5000})
    feather.write_feather(rows, tmp_path / "a.feather", codec)
    written = dedup(tmp_path / "a.feather")
    assert feather.read_table(written)["text"].to_pylist() == CLEANED * 5000
    assert {"lz4": b"\x04\x22\x4d\x18", "zstd": b"\x28\xb5\x2f\xfd"}[codec] in written.read_bytes()


@each_kind
def test_a_table_without_the_field(tmp_path, kind):
    source = write(tmp_path / f"a.{kind}", pa.table({"chat": [[{"say": FOOTER}]]}))
    named = polyroll("repeats", source, "--format", kind.rstrip("s"), status=2).stderr
    assert b'"chat[].say"' in named and b"--field" in named
    done = polyroll("dedup", source.rename(tmp_path / "part-0"), "-o", "-")
    assert done.stdout == (tmp_path / "part-0").read_bytes()
    assert b"warning" in done.stderr and b'"chat[].say"' in done.stderr


@each_kind
def test_a_column_of_type_json_can_be_dropped_from_but_not_cut(tmp_path, kind):
    texts = pa.array([json.dumps(it, ensure_ascii=False) for it in TEXTS], pa.json_())
    source = write(tmp_path / f"a.{kind}", pa.table({"text": texts}))
    assert read(dedup(source, "--action", "drop")).num_rows == 2
    flags = ["-l", 20, "-o", tmp_path / "cut"]
    assert b"row 4: a cut would break" in polyroll("dedup", source, *flags, status=2).stderr
    assert not (tmp_path / "cut" / source.name).exists()


@pytest.mark.parametrize(
    ("name", "save"), [("a.parquet", "write_parquet"), ("a.arrow", "write_ipc")]
)
def test_an_enum_of_polars_can_be_dropped_from_but_not_cut(tmp_path, name, save):
    frame = pl.DataFrame({"text": pl.Series(TEXTS, dtype=pl.Enum(TEXTS))})
    getattr(frame, save)(tmp_path / name)
    left = getattr(pl, save.replace("write", "read"))(dedup(tmp_path / name, "--action", "drop"))
    assert left.equals(frame[::2]) and left.schema == frame.schema
    assert b"type Enum" in polyroll("dedup", tmp_path / name, "-l", 20, "-o", "-", status=2).stderr


def test_columns_that_pandas_numbers_can_be_annotated(tmp_path):
    pd.DataFrame([[FOOTER, 1]]).to_parquet(tmp_path / "a.parquet")
    left = pd.read_parquet(dedup(tmp_path / "a.parquet", "--field", 0, "--action", "annotate"))
    assert list(left.columns) == ["0", "1", "repeats"]


@pytest.mark.parametrize("kind", ["arrow", "arrows"])
def test_a_damaged_arrow_file_is_an_error_and_no_crash(tmp_path, kind):
    options = pa.ipc.IpcWriteOptions(compression="lz4" if kind == "arrow" else None)
    source = write(tmp_path / f"a.{kind}", table(pa.string()).slice(0, 20), options=options)
    sound, rng = source.read_bytes(), random.Random(1)
    source.write_bytes(sound[:-30])
    assert source.name.encode() in polyroll("repeats", source, status=2).stderr
    for _ in range(300):
        damaged = bytearray(sound)
        for _ in range(3):
            damaged[rng.randrange(len(sound))] = rng.randrange(256)
        source.write_bytes(damaged)
        command = [BINARY, "dedup", source, "-o", "-", "-l", "20", "--action", "drop"]
        done = subprocess.run(command, capture_output=True, check=False)
        assert done.returncode in (0, 2) and b"panicked" not in done.stderr, done.stderr
