"""Every format, with every action, in every compression, against brute force."""

import copy
import random

import pytest
from saved import COMPRESSIONS, FORMATS, load, printed, save
from test_parquet import polyroll

LEN = 12
PIECES = ["a", "b", " ", '"', ",", "\t", "\n", "\r\n", "\\", "é", "😀", "]", "}", ";"]


def texts(rng):
    """Text in which each character is one that some format must quote, and much repeats."""
    phrases = ["".join(rng.choices(PIECES, k=rng.randint(8, 20))) for _ in range(6)]
    while True:
        parts = [rng.choice([rng.choice(phrases), rng.randbytes(4).hex()]) for _ in range(3)]
        yield "".join(parts[: rng.randrange(4)])


def flat(rng):
    text = texts(rng)
    return [{"id": f"r{n}", "title": next(text), "body": next(text)} for n in range(30)]


def chats(rng):
    text = texts(rng)

    def turn():
        content = None if rng.random() < 0.1 else next(text)
        return {"role": rng.choice(["user", "bot"]), "content": content}

    def record(number):
        turns = [turn() for _ in range(rng.randrange(4))]
        return {"id": f"r{number}", "meta": {"title": next(text), "n": 1}, "turns": turns}

    return [record(number) for number in range(30)]


def user_turns(record):
    turns = enumerate(record["turns"])
    return [(f"turns[{n}].content", it, "content") for n, it in turns if it["role"] == "user"]


# The records, the fields, and for a record each string's name, with what holds it under which key.
SELECTIONS = {
    "one": (flat, ["body"], lambda it: [(None, it, "body")]),
    "two": (flat, ["body", "title"], lambda it: [("body", it, "body"), ("title", it, "title")]),
    "nested": (
        chats,
        ["turns[role=user].content", "meta"],
        lambda it: [*user_turns(it), ("meta.title", it["meta"], "title")],
    ),
}


def later_spans(documents):
    first, found = {}, []
    for number, text in enumerate(documents):
        spans = []
        for start in range(len(text) - LEN + 1):
            if first.setdefault(text[start : start + LEN], (number, start)) <= (
                number,
                start - LEN,
            ):
                merges = spans and spans[-1][1] >= start
                spans.append([spans.pop()[0] if merges else start, start + LEN])
        found.append(spans)
    return found


def cut(text, spans):
    left, offset = "", 0
    for character in text:
        end = offset + len(character.encode())
        left += "" if any(a <= offset and end <= b for a, b in spans) else character
        offset = end
    return left


def expected(records, strings, action):
    """Returns the spans as they are printed, and the records as they are written."""
    records = copy.deepcopy(records)
    documents = [(it[key] or "").encode() for record in records for _, it, key in strings(record)]
    spans, listed, written = iter(later_spans(documents)), [], []
    for number, record in enumerate(records):
        own = []
        for field, holder, key in strings(record):
            ranges = next(spans)
            own += [({"field": field} if field else {}) | {"start": a, "end": b} for a, b in ranges]
            if action == "cut" and ranges:
                holder[key] = cut(holder[key], ranges)
        listed += [{"record": number, "id": record["id"], **span} for span in own]
        if action == "annotate":
            record["repeats"] = [it if "field" in it else list(it.values()) for it in own]
        if not (action == "drop" and own):
            written.append(record)
    return listed, written


CASES = [
    (kind, selection)
    for kind in FORMATS
    for selection in SELECTIONS
    if not (kind in ("csv", "tsv") and selection == "nested")
]


@pytest.mark.parametrize("compression", COMPRESSIONS)
@pytest.mark.parametrize("action", ["cut", "drop", "annotate"])
@pytest.mark.parametrize(("kind", "selection"), CASES)
def test_records(tmp_path, kind, selection, action, compression):
    make, fields, strings = SELECTIONS[selection]
    records = make(random.Random(f"{kind} {selection} {action} {compression}"))
    listed, written = expected(records, strings, action)
    assert listed and written != records
    source = save(tmp_path / f"a.{kind}{compression}", records)
    flags = [source, "-l", LEN, *(f"--field={field}" for field in fields)]

    polyroll("dedup", *flags, "--action", action, "-o", tmp_path / "out")
    assert load(tmp_path / "out" / source.name) == written
    found = printed("repeats", *flags, "--copies", "later", "--id-field", "id")
    assert found == [{"path": str(source), **span} for span in listed]


@pytest.mark.parametrize("compression", COMPRESSIONS)
@pytest.mark.parametrize("action", ["cut", "drop"])
def test_lines(tmp_path, action, compression):
    rng, (pack, unpack) = random.Random(compression), COMPRESSIONS[compression]
    lines = [it["body"].replace("\n", "|").replace("\r", "") for it in flat(rng)]
    records = [{"id": rng.choice(["\n", "\r\n"]), "body": line} for line in lines]
    _, written = expected(records, SELECTIONS["one"][2], action)
    before, after = ("".join(it["body"] + it["id"] for it in some) for some in (records, written))
    flags = ["--format", "lines", "-l", LEN, "--action", action, "-o", "-"]
    done = polyroll("dedup", *flags, stdin=pack(before.encode()))
    assert unpack(done.stdout).decode() == after != before


@pytest.mark.parametrize("kind", FORMATS)
def test_many_parts_in_little_memory_give_what_json_lines_do(tmp_path, kind):
    """Each file is several parts long, and the labels of its documents go to the disk."""
    rng = random.Random(1)
    footers = [f'"{rng.randbytes(60).hex()}",\n' for _ in range(50)]

    def text(size):
        return rng.randbytes(size).hex() + rng.choice([*footers, *[""] * 200])

    records = [{"id": f"r{n}", "a": text(2), "b": text(600)} for n in range(8000)]
    results = []
    for name, memory in [("model.jsonl", "1G"), (f"a.{kind}", "2M")]:
        flags = [save(tmp_path / name, records), "--field=b", "--field=a", "--memory", memory]
        polyroll("dedup", *flags, "-o", tmp_path / "out")
        spans = printed("repeats", *flags, "--id-field", "id")
        results.append(([it | {"path": ""} for it in spans], load(tmp_path / "out" / name)))
    assert len(results[0][0]) > 2000
    assert all(span["id"] == f"r{span['record']}" for span in results[1][0])
    assert results[0] == results[1]


@pytest.mark.parametrize("kind", FORMATS)
def test_the_other_side_and_the_report_name_records_and_fields(tmp_path, kind):
    quoted = 'the "very" same words,\nonce more'
    records = [{"q": f"question {n}, long enough", "a": quoted * (n == 9)} for n in range(12)]
    theirs = save(tmp_path / f"b.{kind}", records)
    flags = ["--against", theirs, "--against-field=q", "--against-field=a", "-l", 22]
    flags.insert(0, save(tmp_path / "a.jsonl", [{"text": "1" + quoted.upper()}]))
    (span,) = printed("repeats", *flags, "--fold", "case")
    assert span["source"] == {"path": str(theirs), "record": 9, "field": "a"}
    line = {"json": 38, "csv": 11, "tsv": 11}.get(kind, 10)
    report = polyroll("repeats", *flags, "--fold", "case").stdout.decode()
    assert f"{theirs}:{line}, a (against)" in report
    assert f"{theirs}, record 9, a" in report
