"""`--identical` on numbers and truth values."""

from fractions import Fraction

import pyarrow as pa
import pyarrow.parquet as pq
from test_text_formats import copies, error, run, warnings

import polyroll


def write(path, values):
    path.write_text("".join(f'{{"v": {value}, "text": "same"}}\n' for value in values))
    return path


def test_numbers_are_compared_by_their_exact_values(tmp_path):
    numbers = [
        "1",
        "1.0",
        "10",
        "1e1",
        "100E-1",
        "0.1e+1",
        "0",
        "-0.0",
        "0e5",
        "-1",
        "0.01",
        "1e-02",
    ]
    numbers += ["9007199254740993", "9007199254740992", "101", "1.01", "1.10", "1.1", "1e400"]
    first = {}
    firsts = [first.setdefault(Fraction(it), n) for n, it in enumerate(numbers)]
    expected = [(n, kept) for n, kept in enumerate(firsts) if kept != n]
    assert copies(write(tmp_path / "a.jsonl", numbers), "--identical", "--field", "v") == expected


def test_types_and_order_count(tmp_path):
    values = ['["a", 1]', '[1, "a"]', '["a", "1"]', '["a", true]', '["a", "true"]', '["a", 1, 1]']
    values += ['["a", 11]', '["a"]', "[1e99999999999999999999]", "[NaN]", '["a", 1]']
    path = write(tmp_path / "a.jsonl", values)
    assert copies(path, "--identical", "--field", "v") == [(10, 0)]
    assert copies(path, "--identical", "--field", "v[]", "--field", "v[0]") == [(10, 0)]
    assert (7, 0) in copies(path, "--field", "v")


def test_only_strings_are_counted_and_a_side_may_have_none(tmp_path):
    ours, theirs = write(tmp_path / "a.jsonl", [1, 2, 1]), write(tmp_path / "b.jsonl", [2])
    flags = ["--identical", "--field", "v"]
    assert b"12 B" in run("similar", ours, *flags, "--field", "text").stdout
    assert copies(ours, *flags, "--against", theirs) == [(1, 0)]
    assert not warnings(
        "similar", ours, *flags, "--html", tmp_path / "r.html", "-o", tmp_path / "keys"
    )
    assert (tmp_path / "keys/a.jsonl").read_text() == write(tmp_path / "c", [1, 2]).read_text()


def test_a_tables_numbers_match_those_of_json(tmp_path):
    ours = write(tmp_path / "a.jsonl", ["[1, 1e-07]", "[1, 2]"])
    pq.write_table(pa.table({"v": [[1.0, 1e-7]]}), tmp_path / "b.parquet")
    assert copies(ours, "--identical", "--field=v", "--against", tmp_path / "b.parquet") == [(0, 0)]
    table = pa.table({"call": [{"name": "a", "on": on} for on in [True, False, True]]})
    assert [it[:2] for it in polyroll.similar(table, identical=True, field="call")] == [(2, 0)]


def test_cells_are_never_numbers_and_a_warning_says_so(tmp_path):
    ours, theirs = write(tmp_path / "a.jsonl", [1]), tmp_path / "b.csv"
    theirs.write_text("v,text\n1,same\n")
    (warning,) = warnings("similar", ours, "--identical", "--field=v", "--against", theirs)
    assert "b.csv" in warning


def test_token_ids_are_not_called_broken_records(tmp_path):
    path = write(tmp_path / "a.jsonl", ["[5, 17, 9]"])
    message = error("dedup", path, "--field", "v[]", "-o", tmp_path / "out")
    assert "token ids" in message
    assert "--skip-broken" not in message
    assert "--skip-broken" in error("similar", write(path, ['["a", 1]']), "--field", "v[]")
