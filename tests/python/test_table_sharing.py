"""Tables whose rows share values: a cut stays in its row, and text that goes leaves the file."""

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq
import pytest
from test_parquet import FOOTER, dedup, polyroll
from test_tables import CLEANED, TEXTS, read, write

each_arrow = pytest.mark.parametrize("kind", ["arrow", "arrows"])
STRING = pa.string()
CATEGORY = pa.dictionary(pa.int8(), STRING)


def lists(view, element):
    return lambda texts: pa.array([[it, None] for it in texts], view(element))


def within_struct(make):
    return lambda texts: pa.StructArray.from_arrays([make(texts)], ["part"])


def within_list(make):
    return lambda texts: pa.ListArray.from_arrays(range(len(texts) + 1), make(texts))


def within_view(make):
    return lambda it: pa.ListViewArray.from_arrays(range(len(it)), [1] * len(it), make(it))


def runs(end_type, value_type=STRING):
    return lambda texts: pa.array(texts, pa.run_end_encoded(end_type, value_type))


def union(texts):
    cases, offsets = pa.array([0] * len(texts), pa.int8()), pa.array(range(len(texts)), pa.int32())
    return pa.UnionArray.from_dense(cases, offsets, [pa.array(texts, pa.string_view())])


# Each makes a column with one text in each row.
VIEWS = {
    "list view": lists(pa.list_view, STRING),
    "large list view": lists(pa.large_list_view, pa.large_string()),
    "view of views": lists(pa.list_view, pa.string_view()),
    "view of categories": lists(pa.list_view, CATEGORY),
    "view of list views": within_view(lists(pa.list_view, STRING)),
    "view in a struct": within_struct(lists(pa.list_view, STRING)),
    "view in a list": within_list(lists(pa.list_view, STRING)),
    "categories": lambda texts: pa.array(texts, CATEGORY),
}
COLUMNS = VIEWS | {
    "string view": lambda texts: pa.array(texts, pa.string_view()),
    "string views in a list": within_list(lambda texts: pa.array(texts, pa.string_view())),
    "short runs": runs(pa.int16()),
    "long runs": runs(pa.int64(), pa.large_string()),
    "runs in a struct": within_struct(runs(pa.int32())),
    "runs in a list": within_list(runs(pa.int32())),
    "runs in a view": within_view(runs(pa.int32())),
}


def in_slices(path, data, rows):
    """Batches that are slices of one array carry each other's values."""
    new = pa.ipc.new_file if path.suffix == ".arrow" else pa.ipc.new_stream
    with new(path, data.schema) as writer:
        writer.write_table(data, max_chunksize=rows)
    return path


@each_arrow
@pytest.mark.parametrize("name", [*VIEWS, "short runs", "runs in a struct"])
def test_a_cut_in_a_shared_value_spares_the_first_copy(tmp_path, kind, name):
    make = COLUMNS[name]
    column = make([FOOTER, "own"]).take([0, 0, 1, 0]) if name in VIEWS else None
    column = column or make([FOOTER, FOOTER, "own", FOOTER])
    source = write(tmp_path / f"a.{kind}", pa.table({"x": column}))
    polyroll("dedup", source, "--field", "x", "-l", 20, "-o", tmp_path / "out")
    left = read(tmp_path / "out" / source.name)
    assert left["x"].to_pylist() == make([FOOTER, "", "own", ""]).to_pylist()
    assert left["x"].type == column.type


@each_arrow
@pytest.mark.parametrize("rows", [1, 3, 8])
@pytest.mark.parametrize("name", COLUMNS)
def test_text_that_goes_leaves_the_bytes_of_every_batch(tmp_path, kind, name, rows):
    make = COLUMNS[name]
    source = in_slices(tmp_path / f"a.{kind}", pa.table({"x": make(TEXTS * 2)}), rows)
    for action, texts in [("cut", CLEANED), ("drop", TEXTS[::2])]:
        written = dedup(source, "--field", "x", "--action", action, "--force")
        assert read(written)["x"].to_pylist() == make(texts * 2).to_pylist()
        assert FOOTER.encode() not in written.read_bytes()


@pytest.mark.parametrize("rows", [1, 4])
@pytest.mark.parametrize("name", [*(it for it in COLUMNS if "categories" not in it), "union"])
def test_a_dropped_row_takes_its_other_columns_along(tmp_path, name, rows):
    make = COLUMNS.get(name, union)
    notes = [f"the note on the {it} row" for it in CLEANED]
    data = pa.table({"text": TEXTS, "note": make(notes)})
    written = dedup(in_slices(tmp_path / "a.arrow", data, rows), "--action", "drop")
    assert read(written)["note"].to_pylist() == make(notes[::2]).to_pylist()
    assert [it.encode() in written.read_bytes() for it in notes] == [True, False, True, False]


def test_a_batch_of_empty_views_keeps_the_dictionary_of_its_file(tmp_path):
    tags = pa.array([["a"], ["b"], [], []], pa.list_view(CATEGORY))
    source = in_slices(tmp_path / "a.arrow", pa.table({"text": TEXTS, "tags": tags}), 2)
    assert read(dedup(source, "--action", "drop"))["tags"].to_pylist() == [["a"], []]


@pytest.mark.parametrize("store_schema", [True, False])
@pytest.mark.parametrize("action", ["cut", "drop"])
def test_text_that_goes_leaves_the_dictionary_of_every_row_group(tmp_path, action, store_schema):
    # The text is the greatest, and so a bound in the statistics. The first group has no change.
    texts = ["b", "a", FOOTER, "a", "c", "b"]
    options = {"row_group_size": 2, "compression": "none", "write_page_index": True}
    data = pa.table({"text": pc.dictionary_encode(texts)})
    source = write(tmp_path / "a.parquet", data, store_schema=store_schema, **options)
    written = dedup(source, "--action", action)
    left = [it.replace(FOOTER, "") for it in texts if it != FOOTER or action == "cut"]
    assert read(written)["text"].to_pylist() == left
    assert FOOTER.encode() not in written.read_bytes()


def test_a_category_that_one_row_group_keeps_has_its_place_in_all(tmp_path):
    column = pa.DictionaryArray.from_arrays([2, 0, 1, 0], [FOOTER, "b", "a"], ordered=True)
    source = write(tmp_path / "a.parquet", pa.table({"text": column}), row_group_size=2)
    polyroll("dedup", source, "-l", 20, "--action", "drop", "-o", tmp_path / "out")
    last = pq.ParquetFile(tmp_path / "out/a.parquet").read_row_group(1)["text"].chunk(0)
    assert (last.to_pylist(), last.dictionary.to_pylist()) == (["b"], [FOOTER, "b", "a"])
