"""Words, labelled choices and ids, through the command, its reports and the package."""

import html
import json
import pickle
import re
import unicodedata

import pyarrow as pa
import pytest
from saved import printed
from test_parquet import polyroll

import polyroll as package

QUESTION = "Which river crosses Ghent?"
CHOICES = ["the Lys", "the Po", "the Ebro", "the Tagus"]
THAI = "".join(map(chr, range(0xE01, 0xE2E)))


def write(path, *records):
    path.write_text("".join(json.dumps(record) + "\n" for record in records))
    return path


def labelled(labels):
    return "\n".join([QUESTION, *map(" ".join, zip(labels, CHOICES, strict=True))])


def report(folder, *arguments):
    """Returns what the terminal and the page show."""
    done = polyroll(*arguments, "--html", folder / "page.html")
    assert done.returncode == 0, done.stderr
    return done.stdout.decode(), (folder / "page.html").read_text()


def test_case_is_folded_as_python_folds_it():
    letters = [it for it in map(chr, range(0x20000)) if it.casefold() != it and it != "İ"]
    letters = [it for it in letters if unicodedata.is_normalized("NFKC", it)]
    texts = [f"{n}{form}" for n, it in enumerate(letters) for form in (it, it.casefold())]
    # Some letters fold to a sequence that NFKC joins in another way.
    stable = [n for n in range(0, len(texts), 2) if unicodedata.is_normalized("NFKC", texts[n + 1])]
    assert len(stable) > 1000
    assert {(n + 1, n, 1.0) for n in stable} <= set(package.similar(texts))


@pytest.mark.parametrize("labels", [["A.", "B.", "C.", "D."], ["(1)", "(2)", "(3)", "(4)"]])
@pytest.mark.parametrize(
    ("item", "fields"),
    [
        ({"choices": CHOICES, "q": QUESTION}, ["q", "choices"]),
        ({"q": QUESTION, "c": [{"text": it} for it in CHOICES]}, ["q", "c[].text"]),
        ({"q": QUESTION.split(" ", 1), "c": [*CHOICES]}, ["q", "c"]),
        ({"q": QUESTION, **dict(zip("ABCD", CHOICES, strict=True))}, ["q", *"ABCD"]),
    ],
)
def test_choices_are_found_with_their_labels(tmp_path, labels, item, fields):
    pages = ["nothing", labelled(labels), labelled(labels[::-1])]
    for against in [write(tmp_path / "b.jsonl", item), pa.Table.from_pylist([item])]:
        (found,) = package.contamination(pages, against=against, against_field=fields)
        assert (found.words, found.covered, found.leaks, found.best.record) == (12, 12, 1, 1)
        assert (found.best.start, found.best.end) == (0, len(pages[1]))


def test_runs_of_thai_are_longer_unless_their_length_is_given():
    item, page = THAI[:30], THAI[:20]
    statuses = [
        package.contamination([page], against=[item], **options)[0].status
        for options in [{}, {"ngram": 8}, {"ngram": 20}, {"ngram": 21}]
    ]
    assert statuses == ["clean", "dirty", "dirty", "clean"]


def test_reports_mark_labelled_choices_and_long_runs_of_thai(tmp_path):
    # The record's last ten letters are of the item too, but are no run of 24.
    thai = f"{THAI[:25]} x {THAI[30:40]}"
    ours = write(tmp_path / "a.jsonl", {"text": f"Quiz {labelled('ABCD')} end"}, {"text": thai})
    theirs = write(tmp_path / "b.jsonl", {"q": QUESTION, "c": CHOICES}, {"q": THAI[:40], "c": []})
    fields = ["--against-field", "q", "--against-field", "c"]
    shown, page = report(tmp_path, "contamination", ours, "--against", theirs, *fields)
    marks = [html.unescape(it) for it in re.findall("<mark>(.*?)</mark>", page, re.DOTALL)]
    assert marks == ["\n".join([QUESTION, *CHOICES]), labelled("ABCD"), THAI[:25], THAI[:25]]
    assert "beyond what is quoted" not in shown
    assert "--ngram" not in shown


@pytest.mark.parametrize(
    ("threshold", "marked", "dirty"),
    [
        ("0.5", (5, 0), {5: 100, 10: 100}),
        ("0.55", (5, 50), {5: 50, 10: 100}),
        ("1", (10, 0), {10: 100}),
    ],
)
def test_the_plot_tells_dirty_items_from_partial_ones(tmp_path, threshold, marked, dirty):
    items = [[f"w{item}x{word}" for word in range(40)] for item in range(4)]
    theirs = write(tmp_path / "b.jsonl", *({"text": " ".join(it)} for it in items))
    texts = [" ".join(it[:count]) for it, count in zip(items, [8, 20, 23, 40], strict=True)]
    ours = write(tmp_path / "a.jsonl", *({"text": it} for it in texts))
    _, page = report(tmp_path, "contamination", ours, "--against", theirs, "-t", threshold)
    columns = page.split('<div class="column">')[1:]
    heights = [float(re.search(r'"dirty" style="height: ([\d.]+)', it)[1]) for it in columns]
    assert heights == [dirty.get(bar, 0) for bar in range(11)]
    lines = [re.search(r'class="threshold.*?left: (\d+)', it) for it in columns]
    assert [(bar, int(it[1])) for bar, it in enumerate(lines) if it] == [marked]


@pytest.fixture
def sides(tmp_path):
    text = " ".join(f"word{number}" for number in range(30))
    ours = write(tmp_path / "a.jsonl", {"url": "u0", "text": "x"}, {"url": "<u1>", "text": text})
    theirs = write(tmp_path / "b.jsonl", {"text": "y"}, {"text": "z"}, {"task": 70, "text": text})
    return ours, theirs


@pytest.mark.parametrize(
    ("job", "ids"),
    [
        ("repeats", lambda row: (row["id"], row["source"]["id"])),
        ("similar", lambda row: (row["id"], row["kept"]["id"])),
        ("contamination", lambda row: (row["best"]["id"], row["id"])),
    ],
)
def test_both_sides_go_by_their_ids_and_by_numbers_from_0(tmp_path, sides, job, ids):
    ours, theirs = sides
    arguments = [job, ours, "--against", theirs, "--id-field", "url", "--against-id-field", "task"]
    assert ids(printed(*arguments)[-1]) == ("<u1>", 70)
    shown, page = report(tmp_path, *arguments)
    assert "<u1>" not in page
    line = ":2" if job == "repeats" else ""
    for text in [shown, html.unescape(page)]:
        assert f'{ours}{line}, record 1, id "<u1>"' in text
        assert f"{theirs}, record 2, id 70" in text


def test_python_has_the_ids_of_the_other_side(sides):
    ours, theirs = sides
    rows = [{"task": None} | json.loads(line) for line in theirs.read_text().splitlines()]
    for against in [theirs, pa.Table.from_pylist(rows)]:
        items = package.contamination(ours, against=against, against_id_field="task")
        assert [item.id for item in pickle.loads(pickle.dumps(items))] == [None, None, 70]
        assert len(items[0]) == 8
        ((_, kept, _),) = package.similar(ours, against=against, against_id_field="task")
        assert (kept.record, kept.id) == (2, 70)
    with pytest.warns(UserWarning, match="against_id_field.* is in no record"):
        package.contamination(ours, against=theirs, against_id_field="url")
