"""`similar` and `contamination`, by the command and by the package, against brute force."""

import datetime
import json
import random
from fractions import Fraction

import duckdb
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from saved import FORMATS, load, printed, save
from test_parquet import polyroll
from test_readers import by_datasets

import polyroll as package

each_format = pytest.mark.parametrize("kind", FORMATS)


def prose(rng, words):
    return [f"é{rng.randrange(10**5)}" for _ in range(words)]


def family(count, seed=1, words=40):
    """Texts that descend from each other by a few edits."""
    rng = random.Random(seed)
    texts = [prose(rng, rng.randint(1, words)) for _ in range(1 + count // 10)]
    while len(texts) < count:
        text = list(rng.choice(texts))
        at = rng.randint(0, len(text))
        text[at : at + rng.randint(0, 1)] = prose(rng, rng.randint(0, 1))
        texts.append(text)
    rng.shuffle(texts)
    return [" ".join(text) for text in texts]


def shingles(text):
    words = text.split()
    return {tuple(words[at : at + 3]) for at in range(max(len(words) - 2, min(len(words), 1)))}


def copies_by_brute_force(records, order=None):
    """Each record is a list of strings. It takes runs of three words, at 0.7."""
    sets, kept, copies = [set().union(*map(shingles, it)) for it in records], [], []
    for number in order or range(len(records)):
        scores = (
            (it, Fraction(len(sets[number] & sets[it]), len(sets[number] | sets[it]) or 1))
            for it in kept
        )
        if found := next((it for it in scores if it[1] >= Fraction(7, 10)), None):
            copies.append((number, found[0], float(found[1])))
        else:
            kept.append(number)
    return sorted(copies)


def copies(*arguments):
    rows = printed("similar", "--ngram", 3, "-t", 0.7, *arguments)
    return [(row["record"], row["kept"]["record"], row["similarity"]) for row in rows]


def refusal(*arguments):
    return polyroll(*arguments, status=2).stderr.decode()


@each_format
@pytest.mark.parametrize("action", ["drop", "annotate"])
def test_copies_are_kept_by_a_number_and_written_in_every_format(tmp_path, kind, action):
    stars = random.Random(2).choices([None, -3, 2, 9, 10, 2**60, 2**60 + 1], k=80)
    rows = [{"n": "x", "text": a, "stars": b} for a, b in zip(family(80), stars, strict=True)]
    source = save(tmp_path / f"a.{kind}", rows)
    order = sorted(range(80), key=lambda it: (stars[it] is None, -(stars[it] or 0)))
    wanted = copies_by_brute_force([[it["text"]] for it in rows], order)
    flags = ["--keep", "max:stars", "-o", tmp_path / "out", "--action", action]
    assert copies(source, *flags) == wanted

    kept = {copy: (first, score) for copy, first, score in wanted}
    before, after = load(source), load(tmp_path / "out" / source.name)
    if action == "drop":
        assert after == [row for number, row in enumerate(before) if number not in kept]
        return
    for number, row in enumerate(before):
        first, score = kept.get(number, (number, 1.0))
        note = {"copy": number in kept, "path": str(source), "record": first, "similarity": score}
        note["copies"] = [it[1] for it in wanted].count(number)
        assert after[number] == row | {"similar": note}


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("kind", ["parquet", "jsonl"])
def test_other_programs_read_both_annotations_with_their_types(tmp_path, kind):
    texts = ["one two three four five", "One, two, three, four, five!", "six"]
    source = save(tmp_path / f"a.{kind}", [{"text": text} for text in texts])
    items = save(tmp_path / "b.jsonl", [{"query": texts[0]}])
    polyroll("similar", source, "-o", tmp_path / "1", "--action", "annotate")
    flags = ["--against", items, "-o", tmp_path / "2", "--action", "annotate"]
    polyroll("contamination", tmp_path / "1", *flags)
    out, is_table = tmp_path / "2" / source.name, kind == "parquet"
    for columns in [
        duckdb.sql(f"from '{out}'").to_arrow_table().to_pydict(),
        (pl.read_parquet if is_table else pl.read_ndjson)(out).to_dict(as_series=False),
        by_datasets("parquet" if is_table else "json")(out),
    ]:
        notes = [(it["copy"], it["similarity"], it["copies"]) for it in columns["similar"]]
        assert repr(notes) == "[(False, 1.0, 1), (True, 1.0, 0), (False, 1.0, 0)]"
        notes = [(it["leaks"], it["path"], it["record"]) for it in columns["contamination"]]
        assert notes == [(1, str(items), 0), (1, str(items), 0), (0, "", -1)]


def test_shingles_do_not_reach_from_one_string_into_the_next(tmp_path):
    rng, texts = random.Random(3), family(30, words=8)
    chats = [rng.choices(texts, k=rng.randrange(3)) for _ in range(150)]
    rows = [{"id": f"r{n}", "turns": [{"say": it} for it in chat]} for n, chat in enumerate(chats)]
    arguments = [save(tmp_path / "a.jsonl.gz", rows), "--field", "turns[].say"]
    assert copies(*arguments) == copies_by_brute_force(chats)
    for row in printed("similar", *arguments, "--id-field", "id"):
        assert (row["id"], row["kept"]["id"]) == (f"r{row['record']}", f"r{row['kept']['record']}")


@pytest.mark.parametrize("keep", ["first", "longest"])
def test_an_index_that_fills_again_and_again_gives_the_same_copies(tmp_path, keep):
    texts = family(900)
    source = save(tmp_path / "a.jsonl", [{"text": text} for text in texts])
    sizes = [-len(text.encode()) * (keep == "longest") for text in texts]
    wanted = copies_by_brute_force(
        [[it] for it in texts], sorted(range(900), key=sizes.__getitem__)
    )
    for flags in [["--threads", 4], ["--memory", "20K"], ["--memory", "1"]]:
        assert copies(source, "--keep", keep, *flags) == wanted
    others = save(tmp_path / "b.jsonl", [{"text": text} for text in texts[::-2]])
    against = copies(source, "--against", others)
    assert len(against) > 450
    assert copies(source, "--against", others, "--memory", "20K") == against


@pytest.mark.parametrize(
    ("values", "cause"),
    [([1, "2"], "a number in record 0"), ([[1], 2], "neither"), ([True, False], "neither")],
)
def test_a_field_that_gives_no_order_is_refused_before_anything_is_written(tmp_path, values, cause):
    source = save(tmp_path / "a.jsonl", [{"text": "same", "rank": it} for it in values])
    error = refusal("similar", source, "--keep", "min:rank", "-o", tmp_path / "out")
    assert "--keep" in error
    assert cause in error
    assert '"rnak" is in no record' in refusal("similar", source, "--keep", "min:rnak")
    assert not (tmp_path / "out" / "a.jsonl").exists()


@each_format
def test_dedup_with_similar_is_the_one_command_after_the_other(tmp_path, kind):
    source = save(tmp_path / "in" / f"a.{kind}", [{"text": it, "n": 1} for it in family(90)])
    for name in "bcd":
        source.with_name(f"{name}.xml").write_text(f"<a>{'some words' if name < 'd' else 1}</a>")
    rule, cut = ["--keep", "longest", "--ngram", 2], ["--field", "text", "-l", 30]
    polyroll("similar", source.parent, *rule, "-o", tmp_path / "first")
    polyroll("dedup", tmp_path / "first", *cut, "-o", tmp_path / "second")
    polyroll("dedup", source.parent, "--similar", 0.8, *rule, *cut, "-o", tmp_path / "once")
    assert {it.name for it in (tmp_path / "once").iterdir()} == {source.name, "b.xml", "d.xml"}
    assert load(tmp_path / "once" / source.name) == load(tmp_path / "second" / source.name)
    assert "--similar" in refusal("dedup", source, "--ngram", 2, "-o", tmp_path / "no")
    flags = ["--similar", 0.8, "--action", "annotate", "-o", tmp_path / "no"]
    assert "does not go with" in refusal("dedup", source, *flags)


def test_a_pipe_is_reported_on_and_written_to_another():
    lines = b"one two three\nfour\nOne, two, 3\nONE TWO THREE\n"
    done = polyroll("similar", "--format", "lines", "--ngram", 1, "-t", 0.5, "-o", "-", stdin=lines)
    assert done.stdout == b"one two three\nfour\n"
    assert b"kept | one two [three]\n    copy | One, two, [3]\n" in done.stderr


def test_the_package_finds_copies_in_lists_arrays_and_files(tmp_path):
    texts, rule = family(80), {"ngram": 3, "threshold": 0.7}
    wanted = copies_by_brute_force([[it] for it in texts])
    for source in [texts, [it.encode() for it in texts], pa.chunked_array([texts[:9], texts[9:]])]:
        assert package.similar(source, **rule) == wanted
    path = save(tmp_path / "a.csv", [{"id": n, "text": it} for n, it in enumerate(texts)])
    with pytest.warns(UserWarning, match="lost over half"):
        found = package.similar(path, tmp_path / "out", id_field="id", **rule)
    assert found == [((str(path), a, str(a)), (str(path), b, str(b)), c) for a, b, c in wanted]
    left = [it for n, it in enumerate(texts) if n not in {copy[0] for copy in wanted}]
    assert [it["text"] for it in load(tmp_path / "out" / "a.csv")] == left
    assert package.dedup(texts, similar=0.7, ngram=3, min_len=20) == package.dedup(left, min_len=20)
    assert package.similar(["a", None, "A"], against=["b", "a"], identical=True) == [(0, 1, 1.0)]
    for bad in [{"threshold": 0}, {"ngram": 0}, {"keep": "max:n"}, {"identical": True, "ngram": 2}]:
        with pytest.raises(ValueError, match=next(iter(bad))):
            package.similar(texts, **bad)


QUESTION = "Which river runs through the old town of Ghent?"


@each_format
def test_a_benchmark_gives_the_first_usual_field_that_it_has(tmp_path, kind):
    rows = [{"text": "other words that are not sought", "PROMPT": it} for it in [QUESTION, "Why?"]]
    items = save(tmp_path / "evals" / f"a.{kind}", rows)
    (items.parent / "README.md").write_text(QUESTION)
    answer = f"Ünd so: {QUESTION.upper()} The Lys."
    corpus = save(tmp_path / "b.jsonl", [{"id": 7, "turns": [rows[0]["text"], answer]}])
    flags = ["--field", "turns", "--id-field", "id", "--against", items.parent]
    first, second = printed("contamination", corpus, *flags)
    best = {"path": str(corpus), "record": 0, "id": 7, "covered": 9, "field": "turns[1]"}
    assert first == {
        **{"path": str(items), "record": 0, "field": "PROMPT", "words": 9, "covered": 9},
        **{"best": best | {"start": 9, "end": 8 + len(QUESTION)}, "leaks": 1, "status": "dirty"},
    }
    assert second["status"] == "unchecked"
    done = polyroll("contamination", corpus, *flags)
    assert b'taken from "PROMPT"' in done.stderr
    assert b"dirty: 1 of 1, and 1 more could not be checked" in done.stdout

    save(items, [{"ctx": QUESTION, "label": "a"}])
    error = refusal("contamination", corpus, *flags)
    assert '"ctx"' in error
    assert "--against-field" in error


@pytest.mark.parametrize("indent", [None, 1])
def test_each_string_of_one_json_object_is_an_item(tmp_path, indent):
    task = {"examples": [{"input": "Five words that are absent"}, {"input": QUESTION}]}
    (tmp_path / "a.txt").write_text(QUESTION)
    flags = ["--against", tmp_path / "task.json", "--against-field", "examples[].input"]
    for content, wanted in [
        (task, [("examples[0].input", "clean"), ("examples[1].input", "dirty")]),
        ([task], [("examples[0].input", "dirty")]),
    ]:
        (tmp_path / "task.json").write_text(json.dumps(content, indent=indent))
        rows = printed("contamination", tmp_path / "a.txt", *flags)
        assert [(row["field"], row["status"]) for row in rows] == wanted


def test_a_match_is_found_across_every_part_of_a_long_plain_file(tmp_path):
    words = prose(random.Random(4), 90_000)
    text = " -\n".join(words).encode()
    (tmp_path / "a.txt").write_bytes(text)
    items = [words[at : at + 8] for at in range(0, len(words) - 8, 3)]
    path = save(tmp_path / "b.jsonl", [{"text": " ".join(item)} for item in items])
    rows = printed("contamination", tmp_path / "a.txt", "--against", path)
    quoted = [text[row["best"]["start"] : row["best"]["end"]].decode() for row in rows]
    assert quoted == [" -\n".join(item) for item in items]


def test_a_corpus_is_not_written_as_clean_if_nothing_could_be_checked(tmp_path):
    corpus = save(tmp_path / "a.jsonl", [{"text": "Why not?"}])
    flags = ["--against", save(tmp_path / "b.jsonl", [{"text": "Why not?"}])]
    assert "--min-words" in refusal("contamination", corpus, *flags)
    assert "--min-words" in refusal("contamination", corpus, *flags, "--json", "-o", tmp_path / "o")
    assert b"warning" in polyroll("contamination", corpus, *flags, "--json").stderr
    assert printed("contamination", corpus, *flags, "--min-words", 2)[0]["status"] == "dirty"


def test_an_item_that_takes_out_many_records_is_warned_of(tmp_path):
    items = save(tmp_path / "b.jsonl", [{"text": QUESTION}])
    for count in [100, 101]:
        texts = [QUESTION] * count + ["other"] * 200
        pq.write_table(pa.table({"text": texts}), tmp_path / "a.parquet")
        flags = ["--against", items, "-o", tmp_path / "out", "--force"]
        done = polyroll("contamination", tmp_path / "a.parquet", *flags)
        assert (b"may be a quotation" in done.stderr) == (count > 100)
        assert load(tmp_path / "out" / "a.parquet") == [{"text": "other"}] * 200


def test_the_package_checks_lists_arrays_and_files(tmp_path):
    texts, questions = [None, f"Ünd 東京: {QUESTION}"], ["Why?", QUESTION]
    for source in [texts, pa.array(texts)]:
        short, item = package.contamination(source, against=questions)
        assert short == (None, 0, None, 0, 0, None, 0, "unchecked")
        assert (item.record, item.status, item.best.record) == (1, "dirty", 1)
        assert texts[1][item.best.start : item.best.end] == QUESTION[:-1]
    corpus = save(tmp_path / "a.jsonl", [{"text": it} for it in texts])
    items = save(tmp_path / "b.csv", [{"question": it} for it in questions])
    found = package.contamination(corpus, tmp_path / "out", against=items, threshold=0, common=0)
    for item, row in zip(found, printed("contamination", corpus, "--against", items), strict=True):
        assert item == package.Item(**row | {"best": row["best"] and package.Best(**row["best"])})
    assert load(tmp_path / "out" / "a.jsonl") == [{"text": None}]
    with pytest.warns(UserWarning, match="`min_words`"):
        package.contamination(texts, against=["Why?"])
    with pytest.raises(TypeError, match="needs `output`"):
        package.contamination(corpus, against=items, action="annotate")


@pytest.mark.parametrize("kind", ["parquet", "arrow"])
def test_times_compare_alike_whatever_their_units(tmp_path, kind):
    units = [*map(pa.timestamp, ["ns", "us", "ms", "s"]), pa.date64(), pa.date32()]
    for year, unit in enumerate(units, 2020):
        column = pa.array([datetime.datetime(year, 1, 1)]).cast(unit)
        table = pa.table({"text": ["same"], "seen": column})
        new = pq.ParquetWriter if kind == "parquet" else pa.ipc.new_file
        with new(str(tmp_path / f"{year}.{kind}"), table.schema) as writer:
            writer.write_table(table)
    for last in range(2021, 2026):
        paths = [tmp_path / f"{year}.{kind}" for year in (last - 1, last)]
        (row,) = printed("similar", *paths, "--keep", "max:seen")
        assert row["kept"]["path"] == str(paths[1])


def test_the_rows_that_stay_keep_their_pandas_index(tmp_path):
    frame = pd.DataFrame({"text": ["a", "A", "b"]}, index=pd.RangeIndex(10, 16, 2))
    frame.to_parquet(tmp_path / "a.parquet")
    polyroll("similar", tmp_path / "a.parquet", "-o", tmp_path / "out")
    assert pd.read_parquet(tmp_path / "out" / "a.parquet")["text"].to_dict() == {10: "a", 14: "b"}


def test_the_page_can_go_beside_the_outputs_but_not_over_one(tmp_path):
    source, out = save(tmp_path / "a.jsonl", [{"text": "a"}]), tmp_path / "out"
    polyroll("similar", source, "-o", out, "--html", out / "report.html")
    assert (out / "report.html").read_text().startswith("<!doctype html>")
    flags = ["-o", out, "--force", "--html", out / "a.jsonl"]
    assert "would overwrite an output" in refusal("similar", source, *flags)
    assert load(out / "a.jsonl") == [{"text": "a"}]


def test_benchmarks_that_may_be_misread_are_named(tmp_path):
    items = save(tmp_path / "evals" / "a.jsonl", [{"q": QUESTION}])
    items.with_name("b.txt").write_text(f"{QUESTION}\n{QUESTION}\n")
    items.with_name("c.jsonl").touch()
    corpus = save(tmp_path / "a.jsonl", [{"text": ""}])
    done = polyroll("contamination", corpus, "--against", items.parent, "--against-field", "q")
    for said in ["is one item: ", "warning: there is no item in ", "no text in the corpus"]:
        assert said in done.stderr.decode()
    flags = ["--against", items.with_name("b.txt"), "--against-format", "lines"]
    assert b"one item" not in polyroll("contamination", corpus, *flags).stderr
