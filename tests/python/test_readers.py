"""Whatever read the input reads the output: pyarrow, pandas, polars, DuckDB and `datasets`."""

import datetime
import json
import os

import duckdb
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.csv
import pyarrow.json
import pyarrow.parquet as pq
import pytest
from saved import save
from test_parquet import polyroll

os.environ |= {"HF_HUB_OFFLINE": "1", "HF_DATASETS_OFFLINE": "1"}
import datasets

# These libraries warn of each other's futures.
pytestmark = pytest.mark.filterwarnings("ignore")

FOOTER = ' "Subscribe", it says\nagain'
TEXTS = [f"one{FOOTER}", f"2{FOOTER}", "three", f"four, 4{FOOTER}", "five"]
LEFT = {
    "cut": (range(5), [TEXTS[0], "2", "three", "four, 4", "five"]),
    "drop": ([0, 2, 4], [TEXTS[0], "three", "five"]),
    "annotate": (range(5), TEXTS),
}
SPANS = [[], [[1, 1 + len(FOOTER)]], [], [[7, 7 + len(FOOTER)]], []]
COLUMNS = {"id": list(range(5)), "text": TEXTS, "score": [0.5, -0.0, 2.5, 1e30, 0.25]}
each_action = pytest.mark.parametrize("action", LEFT)


def dedup(source, action, *flags):
    out = source.with_name("out")
    polyroll("dedup", source, "--field", "text", "-l", 20, "--action", action, "-o", out, *flags)
    return out if source.is_dir() else out / source.name


def check(columns, action):
    rows, texts = LEFT[action]
    assert list(columns["text"]) == texts
    for name in ["id", "score"]:
        assert list(columns[name]) == [COLUMNS[name][row] for row in rows]
    assert ("repeats" in columns) == (action == "annotate")
    if action == "annotate":
        lists = [json.loads(it) if isinstance(it, str) else it for it in columns["repeats"]]
        assert [[list(span) for span in spans] for spans in lists] == SPANS


def by_duckdb(path):
    return duckdb.sql(f"from '{path}'").to_arrow_table().to_pydict()


def by_datasets(builder):
    def read(path):
        options = {"data_files": str(path), "cache_dir": path.parent / "cache", "split": "train"}
        return datasets.load_dataset(builder, **options).to_dict()

    return read


def by_pandas(read, **options):
    return lambda path: read(path, **options).to_dict("list")


def by_polars(read, **options):
    return lambda path: read(path, **options).to_dict(as_series=False)


def by_pyarrow_csv(path):
    options = pyarrow.csv.ParseOptions(newlines_in_values=True)
    return pyarrow.csv.read_csv(path, parse_options=options).to_pydict()


READERS = {
    "parquet": [
        lambda path: pq.read_table(path, page_checksum_verification=True).to_pydict(),
        by_pandas(pd.read_parquet),
        by_polars(pl.read_parquet),
        by_duckdb,
        by_datasets("parquet"),
    ],
    "arrow": [
        lambda path: pa.ipc.open_file(path).read_all().to_pydict(),
        by_pandas(pd.read_feather),
        by_polars(pl.read_ipc),
        by_datasets("arrow"),
    ],
    "arrows": [
        lambda path: pa.ipc.open_stream(path).read_all().to_pydict(),
        by_polars(pl.read_ipc_stream),
        lambda path: datasets.Dataset.from_file(str(path)).to_dict(),
    ],
    "jsonl": [
        lambda path: pyarrow.json.read_json(path).to_pydict(),
        by_pandas(pd.read_json, lines=True, precise_float=True),
        by_polars(pl.read_ndjson),
        by_duckdb,
        by_datasets("json"),
    ],
    "json": [by_pandas(pd.read_json, precise_float=True), by_polars(pl.read_json), by_duckdb],
    "csv": [
        by_pyarrow_csv,
        by_pandas(pd.read_csv),
        by_polars(pl.read_csv),
        by_duckdb,
        by_datasets("csv"),
    ],
    "tsv": [by_pandas(pd.read_csv, sep="\t"), by_polars(pl.read_csv, separator="\t"), by_duckdb],
}

TABLE, FRAME, POLARS = pa.table(COLUMNS), pd.DataFrame(COLUMNS), pl.DataFrame(COLUMNS)
WRITERS = {
    "pyarrow.parquet": lambda path: pq.write_table(
        TABLE, path, write_page_index=True, write_page_checksum=True, row_group_size=3
    ),
    "old.parquet": lambda path: pq.write_table(TABLE, path, version="1.0", compression="gzip"),
    "pandas.parquet": FRAME.to_parquet,
    "polars.parquet": POLARS.write_parquet,
    "duckdb.parquet": lambda path: duckdb.from_arrow(TABLE).write_parquet(str(path)),
    "datasets.parquet": lambda path: datasets.Dataset(TABLE).to_parquet(path),
    "pandas.arrow": FRAME.to_feather,
    "polars.arrow": lambda path: POLARS.write_ipc(path, compression="zstd"),
    "pyarrow.arrows": lambda path: save(path, TABLE.to_pylist()),
    "python.jsonl": lambda path: save(path, TABLE.to_pylist()),
    "polars.json": POLARS.write_json,
    "pandas.csv": lambda path: FRAME.to_csv(path, index=False),
    "duckdb.csv": lambda path: duckdb.from_arrow(TABLE).write_csv(str(path)),
    "polars.tsv": lambda path: POLARS.write_csv(path, separator="\t"),
}


@each_action
@pytest.mark.parametrize("name", WRITERS)
def test_each_reader_reads_what_became_of_each_writers_file(tmp_path, name, action):
    WRITERS[name](tmp_path / name)
    written = dedup(tmp_path / name, action)
    for read in READERS[name.split(".")[1]]:
        check(read(written), action)


@pytest.mark.parametrize("kind", READERS)
def test_an_annotation_that_names_fields_is_read(tmp_path, kind):
    source = save(tmp_path / f"a.{kind}", [{"text": it, "other": "x"} for it in TEXTS])
    written = dedup(source, "annotate", "--field", "other")
    wanted = [[{"field": "text", "start": a, "end": b} for a, b in spans] for spans in SPANS]
    for read in READERS[kind]:
        lists = read(written)["repeats"]
        assert [json.loads(it) if isinstance(it, str) else list(it) for it in lists] == wanted


def test_old_timestamps_stay_readable(tmp_path):
    times = [datetime.datetime(2020, 1, day) for day in range(1, 6)]
    table = TABLE.append_column("when", pa.array(times))
    pq.write_table(table, tmp_path / "a.parquet", use_deprecated_int96_timestamps=True)
    written = dedup(tmp_path / "a.parquet", "drop")
    for read in READERS["parquet"]:
        assert list(read(written)["when"]) == times[::2]


def labelled():
    labels = datasets.ClassLabel(names=["no", "yes"])
    table = datasets.Dataset(TABLE.append_column("label", pa.array([0, 1, 1, 0, 1])))
    return table.cast_column("label", labels)


@each_action
def test_a_saved_dataset_loads_with_its_features_and_no_stale_cache(tmp_path, action):
    datasets.DatasetDict({"train": labelled()}).save_to_disk(tmp_path / "set")

    def lengths(path):
        loaded = datasets.load_from_disk(path)["train"]
        return loaded, list(loaded.map(lambda row: {"len": len(row["text"])})["len"])

    before, _ = lengths(tmp_path / "set")
    assert list((tmp_path / "set/train").glob("cache-*.arrow"))
    after, mapped = lengths(dedup(tmp_path / "set", action))
    check(after.to_dict(), action)
    assert mapped == [len(text) for text in LEFT[action][1]]
    assert after.features["label"] == before.features["label"]
    assert after._fingerprint != before._fingerprint


CARD = """---
license: mit
dataset_info:
{0}features:
  - name: id
    dtype: int64
  - name: text
    dtype: string
  - name: score
    dtype: float64
  - name: label
    dtype:
      class_label:
        names:
          '0': 'no'
          '1': 'yes'
  splits:
  - name: train
    num_bytes: 300
    num_examples: 5
  download_size: 2000
  dataset_size: 300
configs:
- config_name: default
  data_files:
  - split: train
    path: data/*.{1}
---
# Rows such as {2}
"""


@pytest.mark.parametrize("start", ["  ", "- dataset_size: 1\n  config_name: default\n  "])
@pytest.mark.parametrize(
    ("kind", "action", "flags"),
    [
        *((kind, action, []) for kind in ["parquet", "jsonl", "csv"] for action in LEFT),
        ("jsonl", "drop", ["--compress", "gzip"]),
    ],
)
def test_a_repository_loads_by_its_card(tmp_path, start, kind, action, flags):
    save(tmp_path / f"set/data/train-0.{kind}", labelled().to_list())
    card = CARD.format(start, kind, TEXTS[0])
    card = card.replace("  dataset_size: 300\n", "") if "dataset_size" in start else card
    (tmp_path / "set/README.md").write_text(card)
    out = dedup(tmp_path / "set", action, *flags)
    loaded = datasets.load_dataset(str(out), split="train", cache_dir=tmp_path / "cache")
    check(loaded.to_dict(), action)
    assert loaded.features["label"].names == ["no", "yes"]
    assert (out / "README.md").read_text().endswith(f"---\n# Rows such as {TEXTS[0]}\n")


@pytest.mark.parametrize("kind", ["parquet", "jsonl"])
def test_a_card_describes_an_annotation_that_names_fields(tmp_path, kind):
    save(tmp_path / f"set/data/train-0.{kind}", labelled().to_list())
    (tmp_path / "set/README.md").write_text(CARD.format("  ", kind, ""))
    out = dedup(tmp_path / "set", "annotate", "--field", "absent")
    loaded = datasets.load_dataset(str(out), split="train", cache_dir=tmp_path / "cache")
    assert loaded[1]["repeats"] == [{"field": "text", "start": 1, "end": 1 + len(FOOTER)}]


def test_slices_of_one_frame_keep_their_labels_and_their_common_columns(tmp_path):
    (tmp_path / "set").mkdir()
    for name, rows in [("a", slice(0, 1)), ("b", slice(2, 4)), ("c", slice(4, 5))]:
        FRAME[rows].to_parquet(tmp_path / f"set/{name}.parquet")
    out = dedup(tmp_path / "set", "drop")
    assert list(pd.read_parquet(out).index) == [0, 2, 4]
    check(pl.read_parquet(out / "*.parquet").to_dict(as_series=False), "drop")
    check(by_duckdb(out / "*.parquet"), "drop")
