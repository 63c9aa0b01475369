"""The jobs on the tables of datasets, pandas, polars and pyarrow, against lists and the command."""

import json
import os
import pickle
import random
import signal
import time
import uuid

import datasets
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from test_conduct import python
from test_corpus import command

import polyroll

LEN = {"min_len": 25}


def texts(seed, count=60):
    rng = random.Random(seed)
    words = ["шалаш", "😀", "tent", "é", "hut", "a", "of", "Straße"]
    phrases = [" ".join(random.Random(n).choices(words, k=9)) for n in range(30)]
    made = [" ".join(rng.choices(phrases, k=rng.randrange(4))) for _ in range(count)]
    return [None if rng.random() < 0.1 else text for text in made]


def columns(values):
    return {"n": list(range(len(values))), "body": values}


def mapped(dataset, directory):
    path = directory / f"{len(os.listdir(directory))}.arrow"
    with pa.ipc.new_stream(path, dataset.data.schema) as writer:
        writer.write_table(dataset.data.table, max_chunksize=7)
    return datasets.Dataset.from_file(str(path))


def shuffled(values, directory):
    """Has `values` only by way of its indices."""
    order = np.random.default_rng(1).permutation(len(values))
    stored = {name: [it[row] for row in order] + it[:5] for name, it in columns(values).items()}
    return mapped(datasets.Dataset.from_dict(stored), directory).select(np.argsort(order))


def arrow(kind):
    return lambda it, _: pa.table(columns(it)).cast(pa.schema({"n": pa.int8(), "body": kind}))


def pandas(kind):
    labels = lambda it: [f"row {n // 2}" for n in range(len(it))]  # noqa: E731
    return lambda it, _: pd.DataFrame(columns(it), labels(it)).astype({"body": kind})


def polars(kind):
    return lambda it, _: pl.DataFrame(columns(it), {"n": pl.Int128, "body": kind(it)})


TABLES = {
    "arrow": arrow(pa.string()),
    "arrow view": arrow(pa.string_view()),
    "arrow dictionary": arrow(pa.dictionary(pa.int32(), pa.string())),
    "arrow batch": lambda it, _: pa.record_batch(columns(it)),
    "arrow slice": lambda it, _: pa.table({"n": range(-3, len(it)), "body": ["x" * 40] * 3 + it})[
        3:
    ],
    "pandas": pandas("str"),
    "pandas object": pandas(object),
    "pandas NA": pandas("string[python]"),
    "pandas arrow": pandas(pd.ArrowDtype(pa.string())),
    "pandas category": pandas("category"),
    "polars": polars(lambda _: pl.String),
    "polars categorical": polars(lambda _: pl.Categorical),
    "polars enum": polars(lambda it: pl.Enum(sorted(set(it) - {None}))),
    "dataset": lambda it, _: datasets.Dataset.from_dict(columns(it)),
    "dataset mapped": lambda it, directory: mapped(
        datasets.Dataset.from_dict(columns(it)), directory
    ),
    "dataset shuffled": shuffled,
}


def listed(column):
    values = column.to_pylist() if hasattr(column, "to_pylist") else list(column)
    return [None if pd.isna(it) else it for it in values]


def types(table):
    """Those of the columns, less their categories."""
    if isinstance(table, datasets.Dataset):
        return table.features
    return (
        [str(it).split("(")[0] for it in table.dtypes] if hasattr(table, "dtypes") else table.schema
    )


@pytest.mark.parametrize("kind", TABLES)
def test_tables_give_what_lists_do(kind, tmp_path):
    ours, theirs = texts(1), texts(2, 9)
    table, other = (TABLES[kind](it, tmp_path) for it in (ours, theirs))
    for options in [LEN, {"fold": "case,space", "copies": "later", **LEN}]:
        wanted = polyroll.repeats(ours, **options)
        assert polyroll.repeats(table, field="body", **options) == wanted != []
    for options in [{"threshold": 0.5, "ngram": 2}, {"keep": "longest"}]:
        wanted = polyroll.similar(ours, **options)
        assert polyroll.similar(table, field="body", **options) == wanted != []
    for source, against in [(table, other), (ours, other), (table, theirs)]:
        wanted = polyroll.similar(ours, against=theirs, threshold=0.3)
        assert (
            polyroll.similar(source, against=against, field="body", threshold=0.3) == wanted != []
        )
        fields = {"field": "body", "against_field": "body"}
        items = polyroll.contamination(source, against=against, **fields)
        bare = [
            it._replace(field=None, best=it.best and it.best._replace(field=None)) for it in items
        ]
        assert bare == polyroll.contamination(ours, against=theirs)
        assert "dirty" in [it.status for it in items]


@pytest.mark.parametrize("kind", TABLES)
@pytest.mark.parametrize("options", [{}, {"action": "drop"}, {"similar": 0.5, "min_remaining": 9}])
def test_dedup_gives_back_the_type_with_its_other_columns(kind, options, tmp_path):
    ours = texts(3)
    table = TABLES[kind](ours, tmp_path)
    left = polyroll.dedup(table, field="body", **LEN, **options)
    wanted = polyroll.dedup([it or "" for it in ours], aligned=True, **LEN, **options)
    rows = [row for row, text in enumerate(wanted) if text is not None]
    assert (type(left), types(left)) == (type(table), types(table))
    assert listed(left["n"]) == rows
    assert listed(left["body"]) == [ours[row] and wanted[row] for row in rows] != ours
    assert listed(table["body"]) == ours
    if isinstance(table, pd.DataFrame):
        assert list(left.index) == [table.index[row] for row in rows]
    nothing = polyroll.dedup(table, field="body", min_remaining=10**6)
    assert (len(nothing), type(nothing), types(nothing)) == (0, type(table), types(table))
    assert len(polyroll.dedup(nothing, field="body")) == 0


@pytest.mark.parametrize("kind", [it for it in TABLES if it.startswith("p")])
@pytest.mark.parametrize("aligned", [False, True])
def test_a_series_stays_one(kind, aligned, tmp_path):
    ours = texts(4)
    series = TABLES[kind](ours, tmp_path)["body"]
    assert polyroll.repeats(series, **LEN) == polyroll.repeats(ours, **LEN)
    assert polyroll.classes(series) == polyroll.classes(ours)
    for options in [{"min_remaining": 9, **LEN}, {"action": "drop", **LEN}]:
        left = polyroll.dedup(series, aligned=aligned, **options)
        assert (type(left), left.name) == (type(series), "body")
        assert listed(left) == polyroll.dedup(ours, aligned=aligned, **options)


@pytest.mark.parametrize("kind", TABLES)
def test_decontaminate_leaves_out_what_the_command_does(kind, tmp_path):
    ours, items = texts(5), [it for it in texts(6, 15) if it]
    (tmp_path / "in").mkdir()
    for name, key, values in [("a", "body", ours), ("b", "question", items)]:
        lines = (json.dumps({"n": n, key: it}) + "\n" for n, it in enumerate(values))
        (tmp_path / "in" / f"{name}.jsonl").write_text("".join(lines))
    corpus, benchmark = tmp_path / "in" / "a.jsonl", tmp_path / "in" / "b.jsonl"
    command("contamination", corpus, "--field=body", "--against", benchmark, "-o", tmp_path / "out")
    rows = [json.loads(it)["n"] for it in (tmp_path / "out" / "a.jsonl").read_text().splitlines()]
    assert 5 < len(rows) < 55
    table = TABLES[kind](ours, tmp_path)
    for against in [benchmark, items, pl.DataFrame({"Question": items})]:
        left = polyroll.decontaminate(table, field="body", against=against)
        assert (type(left), listed(left["n"])) == (type(table), rows)
    assert polyroll.decontaminate(ours, against=items) == [ours[row] for row in rows]


NESTED = {
    "arrow": lambda rows: pa.Table.from_pylist(rows),
    "arrow chunks": lambda rows: pa.Table.from_batches(pa.Table.from_pylist(rows).to_batches(4)),
    "pandas": pd.DataFrame,
    "pandas of arrays": lambda rows: pa.Table.from_pylist(rows).to_pandas(),
    "polars": pl.DataFrame,
    "dataset": datasets.Dataset.from_list,
    "dataset shuffled": lambda rows: datasets.Dataset.from_list(rows[::-1]).select(
        range(len(rows))[::-1]
    ),
}


def as_rows(table):
    if isinstance(table, pd.DataFrame):
        return [{**it, "turns": list(it["turns"])} for it in table.to_dict("records")]
    return table.to_list() if isinstance(table, datasets.Dataset) else pa.table(table).to_pylist()


@pytest.mark.parametrize("kind", NESTED)
@pytest.mark.filterwarnings("ignore:.*lose")
def test_field_paths_are_those_of_the_command(kind, tmp_path):
    said = iter(it or "" for it in texts(7, 200))
    turns = lambda n: [{"role": "ua"[i % 2], "say": next(said)} for i in range(n % 4)]  # noqa: E731
    rows = [{"n": n, "score": n % 5, "title": next(said), "turns": turns(n)} for n in range(50)]
    path, table = tmp_path / "a.jsonl", NESTED[kind](rows)
    path.write_text("".join(json.dumps(row) + "\n" for row in rows))
    fields = {"field": ["turns[role=u].say", "title"]}

    def string(span):
        row = rows[span.id]
        return row["title"] if span.field == "title" else row["turns"][int(span.field[6])]["say"]

    found, wanted = (polyroll.repeats(it, id_field="n", **fields, **LEN) for it in (table, path))
    assert [(it[0], it.field, string(it)[it[1] : it[2]]) for it in found] == [
        (it[1], it.field, string(it).encode()[it[2] : it[3]].decode(errors="ignore"))
        for it in wanted
    ]
    options = {"threshold": 0.3, "keep": "max:score", **fields}
    wanted = [(a.record, b.record, share) for a, b, share in polyroll.similar(path, **options)]
    assert polyroll.similar(table, **options) == wanted != []
    options = {"similar": 0.5, "keep": "max:score", **fields, **LEN}
    polyroll.dedup(path, tmp_path / "out", **options)
    wanted = [json.loads(it) for it in (tmp_path / "out" / "a.jsonl").read_text().splitlines()]
    assert as_rows(polyroll.dedup(table, **options)) == wanted != rows
    assert as_rows(table) == rows


def test_python_objects_in_a_frame_stay_what_they_are():
    marker, text = object(), "abcd\ud800abcd"
    turns = [[{"say": "efgh1efgh", "n": 1}, {"say": None}], ({"say": "ijkl"}, {"other": 2.5})]
    frame = pd.DataFrame({"text": [text, np.nan], 7: [marker, None], "turns": turns}, dtype=object)
    frame.attrs["origin"] = "here"
    left = polyroll.dedup(frame, field=["text", "turns[].say"], min_len=4)
    assert left["text"][0] == "abcd\ud800" and left["text"][1] is np.nan
    assert left["turns"].tolist() == [[{"say": "efgh1", "n": 1}, {"say": None}], turns[1]]
    assert (left[7][0], left.attrs, turns[0][0]["say"]) == (marker, frame.attrs, "efgh1efgh")
    assert polyroll.repeats([np.nan, pd.NA, None, "aaaaa"], min_len=4) == [(3, 0, 5)]


CHATS = [
    [
        {"role": "u", "say": 'Quiz:\nis the "sky"\nreally blue é'},
        {"role": "a", "calls": [{"n": 1}]},
    ],
    [
        {"role": "u", "say": [{"part": 'So:\nis the "sky"\nreally blue é?'}]},
        {"say": "\nreally blue"},
    ],
]


@pytest.mark.parametrize("kind", ["dataset", "pandas", "arrow file", "parquet"])
@pytest.mark.parametrize("field", ["turns", "turns[].say", "turns[role=u].say"])
def test_columns_of_json_are_read_as_what_they_stand_for(kind, field, tmp_path):
    lines = tmp_path / "a.jsonl"
    lines.write_text("".join(json.dumps({"turns": it}) + "\n" for it in CHATS))
    polyroll.dedup(lines, tmp_path / "wanted", field=field, min_len=9)
    wanted = [
        json.loads(it)["turns"] for it in (tmp_path / "wanted/a.jsonl").read_text().splitlines()
    ]
    texts = pa.array([json.dumps(it) for turns in CHATS for it in turns], pa.json_())
    table = pa.table({"turns": pa.ListArray.from_arrays([0, 2, 4], texts)})
    source, output = tmp_path / "in", [tmp_path / "out"]
    if kind == "parquet":
        pq.write_table(table, source)
    elif kind == "arrow file":
        with pa.ipc.new_file(source, table.schema) as writer:
            writer.write_table(table)
    else:
        source = datasets.Dataset(table) if kind == "dataset" else pd.DataFrame({"turns": CHATS})
        output = []
    (item,) = polyroll.contamination(
        source, field=field, against=pa.array(["is the sky really blue"])
    )
    assert item.leaks == 2
    left = polyroll.dedup(source, *output, field=field, min_len=9)
    if output:
        read = pq.read_table if kind == "parquet" else lambda it: pa.ipc.open_file(it).read_all()
        left = {
            "turns": [list(map(json.loads, it)) for it in read(output[0] / "in")[0].to_pylist()]
        }
    assert list(left["turns"]) == wanted != CHATS


def test_odd_columns_of_polars_and_pandas():
    rows = [{"c": "a", "no": None}, {"c": "abcd1abcd", "no": None}, None, {"c": "b", "no": None}]
    frame = pl.DataFrame({"m": rows, "text": None}).tail(3)
    left = polyroll.dedup(frame, field=["m.c", "text"], min_len=4)
    assert (left["m"].to_list(), left.schema) == (
        [{"c": "abcd1", "no": None}, *rows[2:]],
        frame.schema,
    )

    odd = [uuid.UUID(int=1), {1, 2}, 2**70, np.nan, pd.NaT, np.arange(2), {3: "efgh1efgh"}]
    left = polyroll.dedup(pd.Series([{"a": "abcd1abcd", "b": odd}]), min_len=4)[0]
    assert (left["a"], left["b"][:3], left["b"][6]) == ("abcd1", odd[:3], {3: "efgh1"})
    for kind in ["S9", object, pd.ArrowDtype(pa.binary_view())]:
        series = pd.Series([b"abcd1abcd", b"abcd"], dtype=kind)
        left = polyroll.dedup(series, min_len=4, min_remaining=1)
        assert (left.tolist(), left.dtype) == ([b"abcd1"], series.dtype)
    mixed = ["éabcd1abcd", b"abcd"]
    assert polyroll.repeats(pd.Series(mixed), min_len=4) == polyroll.repeats(mixed, min_len=4)


def test_a_dataset_keeps_its_features_its_split_and_its_format(tmp_path):
    features = {"text": datasets.Value("string"), "label": datasets.ClassLabel(names=["a", "b"])}
    rows = {"text": ["abcd1abcd", "abcd", "x"], "label": [1, 0, 1]}
    fresh = datasets.Dataset.from_dict(rows, datasets.Features(features), split="train")
    fresh.save_to_disk(tmp_path / "saved")
    before = sorted(os.listdir(tmp_path / "saved"))
    for dataset in [fresh, datasets.load_from_disk(tmp_path / "saved")]:
        formatted = dataset.with_format("numpy", ["label"])
        for action in ["cut", "drop"]:
            left = polyroll.dedup(formatted, min_len=4, min_remaining=1, action=action)
            assert (left.features, left.split, left.format) == (features, "train", formatted.format)
            assert bool(left.cache_files) == bool(dataset.cache_files)
            wanted = {"cut": ["abcd1", "x"], "drop": ["x"]}[action]
            assert list(pickle.loads(pickle.dumps(left)).with_format(None)["text"]) == wanted
    assert sorted(os.listdir(tmp_path / "saved")) == before


def test_the_labels_of_pandas_follow_an_arrow_tables_rows():
    frame = pd.DataFrame({"text": ["abcd", "abcd", "x"]}, index=pd.RangeIndex(10, 16, 2))
    table = pa.Table.from_pandas(frame)
    table = table.replace_schema_metadata(table.schema.metadata | {b"raw": b"\xff"})
    left = polyroll.dedup(table, min_len=4, action="drop")
    assert left.to_pandas()["text"].to_dict() == {10: "abcd", 14: "x"}
    assert left.schema.metadata[b"raw"] == b"\xff"


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (
            lambda: polyroll.repeats(pd.DataFrame({"a": ["x"], "b": [1]})),
            ValueError,
            '"a", "b".*`field`',
        ),
        (lambda: polyroll.similar(pl.DataFrame({"text": [1]})), ValueError, "not a string"),
        (
            lambda: polyroll.repeats(["a"], against=pa.table({"q": ["a"]})),
            ValueError,
            "`against_field`",
        ),
        (lambda: polyroll.repeats(["a"], against=pa.table({"text": [""]})), ValueError, "no text"),
        (
            lambda: polyroll.repeats(pd.DataFrame({"text": ["a", 1]})),
            ValueError,
            "row 2.*not a string",
        ),
        (lambda: polyroll.repeats(pd.DataFrame({"text": ["a", b"a"]})), TypeError, "str and bytes"),
        (lambda: polyroll.classes(pd.DataFrame({"text": ["a"]})), TypeError, "a column"),
        (
            lambda: polyroll.repeats(pd.DataFrame([["a", "b"]], columns=["text"] * 2)),
            ValueError,
            "one name",
        ),
        (lambda: polyroll.repeats(datasets.DatasetDict()), TypeError, "one split"),
        (lambda: polyroll.repeats(pl.LazyFrame()), TypeError, "collect"),
        (lambda: polyroll.repeats(pa.array([1])), TypeError, "int64"),
        (lambda: polyroll.repeats(pl.DataFrame(), glob="*"), TypeError, "glob"),
        (lambda: polyroll.dedup(pa.table({"text": ["a"]}), aligned=True), TypeError, "one column"),
        (lambda: polyroll.dedup(pa.table({"text": ["a"]}), "out"), TypeError, "for files"),
        (lambda: polyroll.dedup(pa.table({"text": ["a"]}).to_reader()), TypeError, "pyarrow.table"),
        (lambda: polyroll.repeats(["a"], progress="yes"), TypeError, "progress"),
    ],
)
def test_refusals_name_their_cause(call, error, message):
    with pytest.raises(error, match=message):
        call()


def test_searches_take_columns():
    words = ["b", None, "ä", "b", None]
    for column in [pa.array(words), pa.chunked_array([words], pa.string_view()), pl.Series(words)]:
        assert polyroll.classes(column) == [[0, 3], [1, 4], [2]]
        assert polyroll.find_all(column[2:4], "äab") == [(0, 0, 1), (1, 2, 3)]
        assert polyroll.find_all(["b"], column) == [(0, 0, 0, 1), (3, 0, 0, 1)]
    reader = pa.table({"text": ["aaaaa"]}).to_reader()
    assert polyroll.repeats(reader, min_len=4) == [(0, 0, 5)]


def test_progress_is_heard_and_shown(capsys):
    table, heard = pa.table({"text": texts(8)}), []
    polyroll.dedup(table, similar=0.8, progress=lambda *it: heard.append(it))
    assert {"reading", "counting", "sifting", "writing"} <= {stage for stage, _, _ in heard}
    assert all(done <= total for _, done, total in heard)
    polyroll.repeats(["a" * 200], progress=True)
    assert capsys.readouterr().err.startswith("\rreading 100%")


@pytest.mark.parametrize("job", [polyroll.repeats, polyroll.dedup, polyroll.similar])
def test_a_job_on_a_table_answers_ctrl_c(job):
    """Uninterrupted, it would read a terabyte."""
    chunk = pa.array([random.Random(1).randbytes(1 << 19).hex()])
    dataset = datasets.Dataset(pa.table({"text": chunk}), fingerprint="0").select([0] * 10**6)
    handler, start = signal.signal(signal.SIGINT, signal.default_int_handler), time.monotonic()
    try:
        with pytest.raises(KeyboardInterrupt):
            job(dataset, progress=lambda *_: signal.raise_signal(signal.SIGINT))
    finally:
        signal.signal(signal.SIGINT, handler)
    assert time.monotonic() < start + 60


def test_a_mapped_dataset_is_streamed_within_memory(tmp_path):
    rng, path = np.random.default_rng(1), tmp_path / "a.arrow"
    with pa.ipc.new_stream(path, pa.schema({"text": pa.string()})) as writer:
        for _ in range(200):
            rows = [rng.bytes(5000).hex(" ", 4) + " the same" * 20 for _ in range(100)]
            writer.write_table(pa.table({"text": rows}))
    python(f"""if True:
        import datasets, polyroll
        def taken():
            return int(open("/proc/self/status").read().split("RssAnon:")[1].split()[0]) << 10
        dataset = datasets.Dataset.from_file({str(path)!r}).shuffle(1, keep_in_memory=True)
        seen = [taken()]
        look = lambda *_: seen.append(taken())
        left = polyroll.dedup(dataset, similar=0.8, memory="64M", progress=look)
        assert len(left) == 20_000 and left[1]["text"] < dataset[1]["text"]
        assert len(seen) > 5 and max(*seen, taken()) - seen[0] < 80 << 20, seen
    """)


@pytest.mark.parametrize("package", ["pandas", "polars"])
def test_a_frame_needs_no_other_package(package):
    python(f"""if True:
        import sys
        sys.modules["pyarrow"] = None
        import polyroll, {package}
        frame = {package}.DataFrame({{"text": ["abcd1abcd", None]}})
        assert polyroll.dedup(frame, min_len=4)["text"][0] == "abcd1"
        assert {{"datasets", "pandas", "polars"}} & sys.modules.keys() == {{"{package}"}}
    """)


def test_forked_children_draw_different_schemes():
    python("""if True:
        import os, polyroll
        polyroll.Scheme()
        reader, writer = os.pipe()
        for _ in range(4):
            if os.fork() == 0:
                os._exit(os.write(writer, b"%d " % polyroll.Scheme().bases) == 0)
            os.wait()
        assert len(set(os.read(reader, 1000).split())) == 4
    """)
