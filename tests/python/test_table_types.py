"""Columns that are not plain text: what is read of them, what is refused, and what is kept."""

import base64
import decimal
import math

import duckdb
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from saved import printed
from test_parquet import FOOTER, dedup, polyroll
from test_table_sharing import union
from test_tables import CLEANED, TEXTS, chunks, each_kind, read, write

WRITERS = {
    "duckdb": lambda data, path: duckdb.from_arrow(data).write_parquet(str(path)),
    "polars": lambda data, path: pl.from_arrow(data).write_parquet(path),
}


def refusal(*arguments):
    return polyroll(*arguments, status=2).stderr.decode()


@pytest.mark.parametrize("width", [pa.float32(), pa.float64()])
@pytest.mark.parametrize("writer", WRITERS)
def test_a_nan_is_still_found_after_rows_go(tmp_path, writer, width):
    columns = {"text": TEXTS, "x": pa.array([1, 2, math.nan, 3], width), "y": [1.0, 2, 3, 4]}
    WRITERS[writer](pa.table(columns), tmp_path / "a.parquet")
    written = dedup(tmp_path / "a.parquet", "--action", "drop")
    assert duckdb.sql(f"select text from '{written}' where isnan(x)").fetchall() == [("third",)]
    assert pl.scan_parquet(written).filter(pl.col("x") > 9).collect()["text"].to_list() == ["third"]
    found = {name: it.statistics for name, it in chunks(written).items()}
    assert (found["x"].has_min_max, found["y"].min, found["y"].max) == (False, 1, 3)


def test_nans_are_counted_anew_where_they_were_counted(tmp_path):
    data = pa.table({"text": TEXTS, "x": [math.nan, math.nan, 1, math.nan]})
    WRITERS["duckdb"](data, tmp_path / "a.parquet")
    # Field 3 says that there is no null. Six fields on, the count is doubled, as Thrift does.
    assert b"\x36\x00\x66\x06\x00" in (tmp_path / "a.parquet").read_bytes()
    assert b"\x36\x00\x66\x02\x00" in dedup(tmp_path / "a.parquet", "--action", "drop").read_bytes()


def test_a_column_without_statistics_gains_none(tmp_path):
    data = pa.table({"text": TEXTS, "x": [1.0, 2, 3, 4]})
    source = write(tmp_path / "a.parquet", data, write_statistics=["text"])
    found = chunks(dedup(source, "--action", "drop"))
    assert (found["text"].is_stats_set, found["x"].is_stats_set) == (True, False)


def wide_frame(text_type):
    wide = pl.Series([-(2**100), 5, 2**100, 7], dtype=pl.Int128)
    return pl.DataFrame(
        {
            "wide": wide,
            "text": pl.Series(TEXTS, dtype=text_type),
            "nested": pl.Series([[1], [], [-2], None], dtype=pl.List(pl.Int128)),
            "narrow": range(4),
        }
    )


def test_an_enum_is_guarded_beside_integers_of_128_bits(tmp_path):
    frame, source = wide_frame(pl.Enum(TEXTS)), tmp_path / "a.parquet"
    frame.write_parquet(source)
    assert "a cut would break a column of type Enum" in refusal("dedup", source, "-l20", "-o", "-")
    written = dedup(source, "--action", "drop")
    assert pl.read_parquet(written).equals(frame[::2])
    # polars orders these as numbers, where Parquet compares their bytes.
    query = f"select stats_min_value, stats_max_value from parquet_metadata('{written}')"
    assert duckdb.sql(query).fetchall()[::3] == [(None, None), ("0", "2")]


def test_integers_of_128_bits_stay_beside_cuts_and_annotations(tmp_path):
    frame, source = wide_frame(pl.String), tmp_path / "a.parquet"
    frame.write_parquet(source)
    assert pl.read_parquet(dedup(source))["text"].to_list() == CLEANED
    annotated = pl.read_parquet(dedup(source, "--action", "annotate", "--force"))
    assert annotated.drop("repeats").equals(frame)
    assert annotated.drop("repeats").schema == frame.schema
    assert annotated["repeats"].list.len().to_list() == [0, 1, 0, 1]


def test_a_schema_that_cannot_be_read_still_guards_its_enum(tmp_path):
    source = tmp_path / "a.parquet"
    pl.DataFrame({"text": pl.Series(TEXTS, dtype=pl.Enum(TEXTS))}).write_parquet(source)
    sound = pq.read_metadata(source).metadata[b"ARROW:schema"]
    message = base64.b64decode(sound)
    damaged = base64.b64encode(message[:8] + b"\xff" * 4 + message[12:])
    source.write_bytes(source.read_bytes().replace(sound, damaged))
    assert "could break a column of type Enum" in refusal("dedup", source, "-l20", "-o", "-")
    assert pq.read_table(dedup(source, "--action", "annotate")).column_names == ["text", "repeats"]


def variant(path, *values):
    rows = " union all ".join(f"select 'note' as note, ({it})::variant as v" for it in values)
    duckdb.sql(f"copy ({rows}) to '{path}'")
    return path


SHREDDED = "v.typed_value.text.typed_value"


@pytest.mark.parametrize("field", ["v", SHREDDED])
def test_a_variant_is_read_if_all_of_it_is_shredded(tmp_path, field):
    values = [*(f"{{'text': '{it}'}}" for it in TEXTS), "{'text': null}", "null"]
    written = dedup(variant(tmp_path / "a.parquet", *values), "--field", field)
    left = duckdb.sql(f"select v.text::varchar from '{written}'").fetchall()
    assert left == [(it,) for it in [*CLEANED, None, None]]


@pytest.mark.parametrize("odd", [f"'{FOOTER}'", f"{{'text': ['{FOOTER}']}}"])
@pytest.mark.parametrize("field", ["v", SHREDDED, "v.text", "v.value", "v.metadata"])
def test_a_variant_with_values_that_are_not_read_is_refused(tmp_path, field, odd):
    source = variant(tmp_path / "a.parquet", *["{'text': 'plain'}"] * 9, odd)
    if field == "v.value" and odd.startswith("{"):
        field = "v.typed_value.text.value"
    assert '"v" is a VARIANT' in refusal("repeats", source, "--field", "note", "--field", field)
    polyroll("repeats", source, "--field", "note", "--id-field", "v")


def test_text_in_a_union_is_refused_and_numbers_in_one_are_passed_over(tmp_path):
    numbers = pa.UnionArray.from_sparse(pa.array([0] * 4, pa.int8()), [pa.array(range(4))])
    columns = {
        name: pa.StructArray.from_arrays([pa.array(TEXTS), part], ["text", "part"])
        for name, part in [("with_text", union(TEXTS)), ("with_numbers", numbers)]
    }
    source = write(tmp_path / "a.arrow", pa.table(columns))
    assert '"part" is a union' in refusal("repeats", source, "--field", "with_text")
    assert len(printed("repeats", source, "--field", "with_numbers", "-l", 20)) == 2


@each_kind
@pytest.mark.parametrize("field", ["input_ids", "input_ids[]"])
@pytest.mark.parametrize("flags", [[], ["--skip-broken"]])
def test_token_ids_are_called_what_they_are(tmp_path, kind, field, flags):
    source = write(tmp_path / f"a.{kind}", pa.table({"input_ids": [[7], [1, 2, 3]]}))
    message = refusal("repeats", source, "--field", field, *flags)
    assert "token ids" in message and "--skip-broken" not in message


def pair(first, second, datatype=None):
    return pa.array([first, second, first], datatype)


LONG = decimal.Decimal(10**60)
# The first two values of each differ as little as they can, and the third is a copy.
SCALARS = {
    "bool": pair(True, False),
    "int64": pair(2**63 - 1, 2**63 - 2),
    "uint64": pair(2**64 - 1, 2**64 - 2, pa.uint64()),
    "half": pair(1.0, 1.001).cast(pa.float16(), safe=False),
    "float": pair(1.0, math.nextafter(1, 2)),
    "nan": pair(math.nan, None),
    "decimal": pair(decimal.Decimal("1." + "0" * 30), decimal.Decimal("1." + "0" * 29 + "1")),
    "long decimal": pair(LONG, decimal.Decimal(10**60 + 1), pa.decimal256(70, 0)),
    "time": pair(10**18, 10**18 + 1, pa.timestamp("ns")),
    "binary": pair(b"\xff\x00", b"\xff\x01"),
    "fixed": pair(b"ab", b"aB", pa.binary(2)),
    "ids": pair([1, 23], [12, 3]),
    "category": pair(1, 2).dictionary_encode(),
    "interval": pair((1, 2, 3), (1, 2, 4), pa.month_day_nano_interval()),
    "runs": pa.array([1, 2, 1], pa.run_end_encoded(pa.int32(), pa.int64())),
}


@each_kind
@pytest.mark.parametrize("name", SCALARS)
def test_identical_records_agree_in_values_of_every_type(tmp_path, kind, name):
    if kind == "parquet" and name in ["interval", "runs"]:
        pytest.skip("Parquet has no such type")
    call = pa.StructArray.from_arrays([pa.array(["heat"] * 3), SCALARS[name]], ["name", "value"])
    source = write(tmp_path / f"a.{kind}", pa.table({"row": range(3), "call": call}))
    for field in ["call", "call.value"]:
        out = tmp_path / field
        polyroll("similar", source, "--identical", "--field", field, "-o", out)
        assert read(out / source.name)["row"].to_pylist() == [0, 1]


@each_kind
@pytest.mark.parametrize("old", [["doc7"], [[1, 2]], [{"start": 1}], [[["a"]]]])
def test_an_annotation_warns_if_it_replaces_something_else(tmp_path, kind, old):
    source = write(tmp_path / f"a.{kind}", pa.table({"text": [FOOTER], "repeats": old}))
    flags = ["--action", "annotate", "-o"]
    first = polyroll("dedup", source, *flags, tmp_path / "once").stderr
    assert b"warning" in first and b"repeats" in first
    assert b"warning" not in polyroll("dedup", tmp_path / "once", *flags, tmp_path / "twice").stderr
