"""`polyroll.clean` on lists, tables and paths, against known answers and the command."""

import gzip
import json
import os
import pickle
import random
import signal
from pathlib import Path

import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from crawl import ITEMS, LEFT, MENU, PAGES, STAYING, TEXTS, pages, without
from saved import load, printed, save
from test_archives import prose
from test_conduct import python
from test_frames import TABLES, listed, types
from test_parquet import polyroll as command

import polyroll


@pytest.fixture(autouse=True)
def _in_a_directory_of_its_own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def tree(root):
    return {it.relative_to(root): it.read_bytes() for it in Path(root).rglob("*") if it.is_file()}


def lines(path):
    return [json.loads(line) for line in Path(path).read_bytes().splitlines()]


def check_log(entries, texts):
    """`texts` are those of the pages, as `str` or as `bytes`."""

    def seen(entry):
        pieces = [(texts[entry.record][cut.start : cut.end], cut.reason) for cut in entry.cuts]
        cuts = tuple((it if isinstance(it, str) else it.decode(), why) for it, why in pieces)
        return entry.record, entry.reason, entry.match and entry.match.record, cuts, entry.bytes

    assert {it.reason for it in entries} == {"leak", "similar", "cut", "short"}
    assert [seen(it) for it in entries] == [
        (number, page.reason, page.match, page.cuts, len(page.text.encode()))
        for number, page in enumerate(PAGES)
        if page.reason
    ]
    assert {it.path for it in entries} == {None}


@pytest.mark.parametrize("form", [str, str.encode])
def test_lists_and_the_offsets_of_their_log(form):
    texts, items, entries = [*map(form, TEXTS), None], [*map(form, ITEMS)], []
    left = polyroll.clean(iter(texts), benchmarks=items, log=entries.append)
    assert left == [*map(form, LEFT), None]
    assert left[0] is texts[0]
    check_log(entries, texts)
    aligned = polyroll.clean(texts, benchmarks=items, aligned=True)
    assert aligned == [page.left and form(page.left) for page in PAGES] + [None]
    assert polyroll.clean([]) == []


@pytest.mark.parametrize("kind", TABLES)
def test_tables_come_back_in_their_type(kind, tmp_path):
    table, items = (TABLES[kind](it, tmp_path) for it in ([*TEXTS, None], ITEMS))
    entries = []
    options = {"field": "body", "benchmarks": items, "benchmark_field": "body"}
    left = polyroll.clean(table, log=entries.append, **options)
    assert (type(left), types(left)) == (type(table), types(table))
    assert (listed(left["n"]), listed(left["body"])) == ([*STAYING, len(TEXTS)], [*LEFT, None])
    check_log(entries, TEXTS)
    if hasattr(table, "cache_files"):
        assert bool(left.cache_files) == bool(table.cache_files)
    whole = polyroll.clean(table, boilerplate=None, min_len=None, **options)
    wanted = [page.text for page in PAGES if page.reason not in ("leak", "similar")]
    assert listed(whole["body"]) == [*wanted, None]


@pytest.mark.parametrize("column", [pa.array, pd.Series, pl.Series])
@pytest.mark.parametrize("form", [str, str.encode])
def test_columns_of_text_and_of_bytes(column, form):
    texts, entries = [*map(form, TEXTS)], []
    left = polyroll.clean(column(texts), benchmarks=ITEMS, aligned=True, log=entries.append)
    assert type(left) is type(column(texts))
    assert listed(left) == [page.left and form(page.left) for page in PAGES]
    check_log(entries, texts)


def test_a_nested_string_is_cut_and_a_row_has_its_id():
    rows = [{"key": f"k{n}", "page": {"title": MENU, "body": it}} for n, it in enumerate(TEXTS)]
    for table in [pa.Table.from_pylist(rows), pd.DataFrame(rows), pl.DataFrame(rows)]:
        entries = []
        options = {"field": "page.body", "id_field": "key", "log": entries.append}
        left = polyroll.clean(table, benchmarks=ITEMS, **options)
        assert listed(left["page"]) == [{"title": MENU, "body": it} for it in LEFT]
        check_log(entries, TEXTS)
        assert all(it.id == f"k{it.record}" for it in entries)


def test_benchmarks_of_any_kind_for_an_input_of_any_kind():
    test = save(Path("test.jsonl"), [{"question": it} for it in ITEMS])
    train = save(Path("train.jsonl"), [{"text": it} for it in TEXTS])
    frame = pd.DataFrame({"n": [1, 2], "question": ITEMS})
    for items in [test, [test], frame, pa.array(ITEMS)]:
        for source in [TEXTS, pd.Series(TEXTS), train]:
            entries = []
            left = polyroll.clean(source, benchmarks=items, log=entries.append)
            if source is train:
                assert left.output.records == len(LEFT)
            else:
                assert list(left) == LEFT
            paths = {it.reason: it.match.path for it in entries if it.match}
            assert paths == {
                "leak": "test.jsonl" if isinstance(items, Path | list) else None,
                "similar": "train.jsonl" if source is train else None,
            }


def test_keep_reads_its_column_also_with_benchmarks():
    frame = pd.DataFrame({"text": [prose(1), prose(1) + "!", ITEMS[1]], "score": [1, 2, 3]})
    for table in [frame, pl.DataFrame(frame.to_dict("list"))]:
        assert list(polyroll.clean(table, benchmarks=ITEMS, keep="max:score")["score"]) == [2]


def as_printed(entry):
    place = entry.match and {key: it for key, it in entry.match._asdict().items() if it is not None}
    return entry._asdict() | {"match": place, "cuts": [it._asdict() for it in entry.cuts]}


def as_json(summary):
    def amount(it):
        return {"records": it.records, **it._asdict()}

    steps = {step: amount(it) for step, it in summary.steps.items()}
    amounts = {it: amount(getattr(summary, it)) for it in ("input", "cut", "dropped", "output")}
    return {"files": summary.files, "steps": steps, **amounts}


@pytest.mark.filterwarnings("ignore:.* over half", "ignore:.*broken")
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"similar": None, "boilerplate": 3, "min_remaining": 0},
        {"similar": 0.2, "ngram": 2, "keep": "max:score", "boilerplate": None},
        {"min_len": None, "keep_lines": Path("kept.txt"), "compress": "gzip"},
        {"min_len": 40, "whole": "sentences", "min_remaining": 400},
        {"min_len": 40, "whole": "paragraphs", "boilerplate": "off"},
        {"identical": True, "punctuation": True, "leak_ngram": 3, "leak_threshold": 0},
        {"min_words": 12, "benchmark_id_field": "other"},
        {"benchmark_field": "other", "benchmark_format": "jsonl", "separate": True, "common": 0},
    ],
    ids=" ".join,
)
def test_paths_give_what_the_command_does(options):
    rows = [{"id": f"r{n}", "text": it, "score": n % 5} for n, it in enumerate(TEXTS)]
    save(Path("in/a.parquet"), rows[:30])
    with save(Path("in/b.jsonl"), rows[30:]).open("a") as file:
        file.write(f'{{oops\n{{"id": "x", "score": 1, "text": "{ITEMS[0][:21]}"}}\n')
        file.write(json.dumps({"id": "y", "score": 1, "text": ITEMS[0]}) + "\n")
    save(Path("test.jsonl"), [{"question": it, "other": prose(6, 20)} for it in ITEMS])
    Path("kept.txt").write_text("About\tus \\\n", "utf-16")
    options = {"benchmarks": "test.jsonl", "id_field": "id", "skip_broken": True, **options}
    flags = [
        f"--{name.replace('_', '-')}" + ("" if it is True else f"={'off' if it is None else it}")
        for name, it in options.items()
    ]
    places = ["-o", "theirs/out", "--removed", "theirs/gone", "--log", "theirs.jsonl"]
    done = command("clean", "in", *flags, *places, "--json")
    summary = polyroll.clean("in", "ours/out", removed="ours/gone", log="ours.jsonl", **options)
    assert tree("ours") == tree("theirs")
    assert Path("ours.jsonl").read_bytes() == Path("theirs.jsonl").read_bytes()
    assert as_json(summary).items() <= json.loads(done.stderr.splitlines()[-1]).items()

    entries, before = [], tree(".")
    options.pop("compress", None)
    preview = polyroll.clean(Path("in"), log=entries.append, **options)
    assert tree(".") == before
    assert as_json(preview) == as_json(summary) | {"files": 0}
    assert [as_printed(it) for it in entries] == lines("theirs.jsonl")


def test_the_summary_has_each_step_and_the_lines_that_are_cut_most():
    save(Path("a.jsonl"), [{"text": it} for it in TEXTS])
    summary = polyroll.clean(Path("a.jsonl"), benchmarks=pa.array(ITEMS))
    for step in ["leak", "similar", "short"]:
        sizes = [len(page.text.encode()) for page in PAGES if page.reason == step]
        assert summary.steps[step] == (len(sizes), sum(sizes))
    cuts = [cut for page in PAGES if page.reason == "cut" for cut in page.cuts]
    for step in ["boilerplate", "passage"]:
        sizes = [len(text.encode()) for text, reason in cuts if reason == step]
        assert summary.steps[step] == (len(sizes), sum(sizes))
    assert summary.output == (len(LEFT), len("".join(LEFT).encode()))
    menus = sum((MENU, "boilerplate") in page.cuts for page in PAGES)
    assert summary.cut_lines[:2] == [(line, menus) for line in sorted(MENU.splitlines())]
    for result in [summary, polyroll.LogEntry(None, 0, "cut", None, [polyroll.Cut(0, 1, "")], 1)]:
        assert b"polyroll._" not in pickle.dumps(result)
        assert pickle.loads(pickle.dumps(result)) == result


@pytest.mark.parametrize("column", [list, pa.array])
def test_a_template_is_warned_of_and_can_be_kept(column):
    texts = [f"Answer briefly, é.\n{prose(n)}" for n in range(12)]
    with pytest.warns(UserWarning, match="over half of 12 records.*`keep_lines`") as caught:
        left = polyroll.clean(column(texts), boilerplate=2)
    assert [it.filename for it in caught] == [__file__]
    assert listed(left) == texts[:2] + [prose(n) for n in range(2, 12)]
    kept = ["other\n", " Answer briefly, é."]
    Path("kept.gz").write_bytes(gzip.compress("".join(kept).encode()))
    for keep_lines in [kept, iter(kept), map(str.encode, kept), Path("kept.gz")]:
        assert listed(polyroll.clean(column(texts), boilerplate=2, keep_lines=keep_lines)) == texts


def test_offsets_slice_a_string_with_surrogates():
    texts, entries = [f"\ud800{n}{prose(n)}\nMenu \udfff" for n in range(3)], []
    for items in [None, pa.array(ITEMS)]:
        left = polyroll.clean(texts, benchmarks=items, boilerplate=2, log=entries.append)
        assert left == [*texts[:2], f"\ud8002{prose(2)}"]
        assert without(texts[2], [cut[:2] for cut in entries.pop().cuts]) == left[2]


@pytest.mark.parametrize(
    ("options", "error", "words"),
    [
        ({"similar": 2}, ValueError, "threshold"),
        ({"similar": False}, TypeError, "`similar` is a number, or None"),
        ({"boilerplate": True}, TypeError, "`boilerplate` is a number, or None"),
        ({"boilerplate": 0}, ValueError, "`boilerplate` must be"),
        ({"boilerplate": 2**32}, ValueError, "`boilerplate` must be"),
        ({"min_len": 0}, ValueError, "`min_len` must be"),
        ({"min_remaining": -1}, ValueError, "min_remaining"),
        ({"whole": "words"}, ValueError, "`whole` must be"),
        ({"whole": "pages"}, ValueError, "whole"),
        ({"keep": "last"}, ValueError, "keep"),
        ({"keep": "longest", "similar": None}, TypeError, "`keep` does not go with"),
        ({"identical": True, "similar": 0.5}, ValueError, "`identical` does not go with"),
        ({"keep_lines": "kept.txt"}, TypeError, "`keep_lines` is a list of lines"),
        ({"keep_lines": [1]}, TypeError, "`keep_lines` is a list of lines"),
        ({"keep_lines": Path("missing.txt")}, FileNotFoundError, "missing.txt"),
        ({"leak_threshold": 0}, TypeError, "`leak_threshold` needs `benchmarks`"),
        ({"benchmark_field": "q"}, TypeError, "`benchmark_field` needs `benchmarks`"),
        ({"benchmarks": ITEMS, "leak_threshold": 2}, ValueError, "not a threshold"),
        ({"benchmarks": ITEMS, "leak_ngram": 0}, ValueError, "leak_ngram must be"),
        ({"against": ITEMS}, TypeError, "against"),
        ({"removed": "gone"}, TypeError, "`removed` needs `output`"),
        ({"force": True}, TypeError, "`force` needs `output`"),
        ({"log": "log.jsonl"}, TypeError, "`log` is a function"),
        ({"log": []}, TypeError, "`log` is a function"),
    ],
)
def test_a_bad_setting_is_named_before_anything_is_read(options, error, words):
    with pytest.raises(error, match=words):
        polyroll.clean(map(pytest.fail, ["it was read"]), **options)


def test_errors_name_the_benchmarks_by_their_own_keywords():
    save(Path("test.jsonl"), [{"q": ITEMS[0]}])
    for items in [Path("test.jsonl"), pd.DataFrame({"q": ITEMS})]:
        with pytest.raises(ValueError, match="`benchmark_field`"):
            polyroll.clean(TEXTS, benchmarks=items)
    with pytest.raises(TypeError, match="'benchmark_field': it is not for lists"):
        polyroll.clean(TEXTS, benchmarks=ITEMS, benchmark_field="q")
    with pytest.raises(ValueError, match="`benchmarks` has no path"):
        polyroll.clean(Path("test.jsonl"), benchmarks=[])
    with pytest.raises(TypeError, match="`aligned`"):
        polyroll.clean(Path("test.jsonl"), aligned=True)


@pytest.mark.filterwarnings("ignore:.* cut from over half")
def test_progress_names_the_steps_and_a_signal_ends_the_job():
    save(Path("a.jsonl"), [{"text": page.text} for page in pages(3000)])
    stages = []
    polyroll.clean("a.jsonl", "out", progress=lambda stage, *_: stages.append(stage))
    steps = list(dict.fromkeys(stage.split(": ")[0] for stage in stages))
    assert steps == ["similar", "boilerplate", "passage", "short", "write"]
    # A shell has the jobs that it starts in the background ignore this signal.
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            polyroll.clean(Path("a.jsonl"), progress=lambda *_: os.kill(os.getpid(), signal.SIGINT))
    finally:
        signal.signal(signal.SIGINT, handler)


def test_lists_need_no_other_package():
    python("""if True:
        import sys, polyroll
        assert polyroll.clean(["a", "a"], benchmarks=["a b c d e"], log=print) == ["a"]
        assert not {"numpy", "pyarrow", "ray"} & sys.modules.keys()
    """)


@pytest.mark.parametrize("whole", ["words", "lines", "paragraphs", "sentences"])
def test_dedup_cuts_whole_units_as_the_command_does(whole):
    rng = random.Random(1)
    pieces = [prose(n, 3).title() + rng.choice([". ", ".\n", ".\n\n", "é"]) for n in range(9)]
    texts = [prose(n + 9, 1) + "".join(rng.choices(pieces, k=9)) for n in range(1, 30)]
    save(Path("a.jsonl"), [{"text": it} for it in texts])
    command("dedup", "a.jsonl", "-l", 30, "--whole", whole, "-o", "out")
    left = polyroll.dedup(texts, min_len=30, whole=whole, words=False)
    assert left == [it["text"] for it in load(Path("out/a.jsonl"))] != texts
    assert left != polyroll.dedup(texts, min_len=30)


@pytest.mark.parametrize("job", ["dedup", "similar", "contamination"])
def test_the_other_functions_write_the_log_of_their_command(job):
    save(Path("a.jsonl"), [{"text": it} for it in TEXTS])
    save(Path("test.jsonl"), [{"text": it} for it in ITEMS])
    options = {"against": "test.jsonl"} if job == "contamination" else {}
    getattr(polyroll, job)("a.jsonl", "ours", log=Path("ours.jsonl"), **options)
    flags = [f"--{name}={it}" for name, it in options.items()]
    printed(job, "a.jsonl", "-o", "theirs", "--log", "theirs.jsonl", *flags)
    assert lines("ours.jsonl") == lines("theirs.jsonl") != []
    with pytest.raises(TypeError, match="log"):
        getattr(polyroll, job)(TEXTS, against=ITEMS, log="log.jsonl")
