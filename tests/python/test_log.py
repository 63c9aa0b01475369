"""`--log`, applied to the input, gives the output and the removed records, and the summary."""

import copy
import json
import random
from collections import Counter
from pathlib import Path

import pytest
from crawl import without
from saved import FORMATS, load, printed, save
from test_archives import prose
from test_matrix import SELECTIONS
from test_parquet import polyroll

import polyroll as package

STRINGS = {name: strings for name, (_, _, strings) in SELECTIONS.items()}


@pytest.fixture(autouse=True)
def _in_a_directory_of_its_own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def corpus(selection, seed):
    """Returns records whose strings repeat in part or whole, in any case and with any spaces."""
    rng = random.Random(seed)
    ends = [" ", ". ", ".\n", "\r\n", "\n\n", "  \t", "é", '" ']
    pieces = [f"Straße İ{prose(n, 2)} ш😀{rng.choice(ends)}" for n in range(12)]
    forms = [str, str, str, str.upper, lambda it: it.replace(" ", "  "), lambda it: it[1:]]
    records = SELECTIONS[selection][0](rng)
    for record in records:
        for _, holder, key in STRINGS[selection](record):
            parts = [rng.choice([*pieces, rng.randbytes(2).hex()]) for _ in range(rng.randrange(6))]
            holder[key] = holder[key] and "".join(rng.choice(forms)(it) for it in parts)
    return [*records, *(copy.deepcopy(it) | {"id": f"c{it['id']}"} for it in records[::4])]


def replay(path, records, strings):
    """Holds the outputs against what the log makes of the records, and returns its sums."""
    entries = [json.loads(line) for line in Path("log.jsonl").read_bytes().splitlines()]
    assert {it["path"] for it in entries} == {str(path)}
    by_record = {it["record"]: it for it in entries}
    assert list(by_record) == sorted(it["record"] for it in entries)
    kept, gone, sums = [], [], {it: Counter() for it in ("input", "cut", "dropped")}
    for number, record in enumerate(copy.deepcopy(records)):
        entry = by_record.pop(number, None)
        if record is None:
            assert entry["reason"] == "broken"
            continue
        size = sum(len((it[key] or "").encode()) for _, it, key in strings(record))
        sums["input"].update(records=1, bytes=size)
        assert entry is None or (entry["id"], entry["bytes"]) == (record["id"], size)
        if entry and entry["reason"] != "cut":
            sums["dropped"].update(records=1, bytes=size)
            gone.append(record)
            continue
        kept.append(record)
        if entry:
            cuts = [(it.get("field"), (it["start"], it["end"])) for it in entry["cuts"]]
            assert cuts and all(start < end for _, (start, end) in cuts)
            assert {it for it, _ in cuts} <= {name for name, _, _ in strings(record)}
            sums["cut"].update(records=1, bytes=sum(end - start for _, (start, end) in cuts))
            for name, holder, key in strings(record):
                ranges = [it for field, it in cuts if field == name]
                holder[key] = holder[key] and without(holder[key].encode(), ranges).decode()
    assert by_record == {}
    assert load(Path("out", path.name)) == kept
    if None not in records:
        assert (load(Path("gone", path.name)) if Path("gone", path.name).exists() else []) == gone
    return {name: (it["records"], it["bytes"]) for name, it in sums.items()}


def sums(summary):
    return {
        it: (summary[it]["records"], summary[it]["bytes"]) for it in ("input", "cut", "dropped")
    }


WRITING = ["--id-field", "id", "-o", "out", "--removed", "gone", "--log", "log.jsonl"]
CUTTING = [
    "",
    "--fold case,space",
    "--fold case --join 9 --min-remaining 30",
    "--words --fold space",
    "--words --join 20 --min-remaining 1",
    "--whole lines --copies all",
    "--whole paragraphs --join 5 --fold case,space",
    "--whole sentences --fold case --min-remaining 25",
    "--action drop --fold case",
    "--similar 0.5 --keep longest --min-remaining 10 --memory 1M",
]
CASES = [
    *(("jsonl", selection, flags) for selection in STRINGS for flags in CUTTING),
    *((kind, "two", flags) for kind in FORMATS if kind != "jsonl" for flags in CUTTING[2::5]),
    *((kind, "nested", CUTTING[4]) for kind in ("json", "parquet", "arrow")),
]


@pytest.mark.parametrize(("kind", "selection", "flags"), CASES)
def test_dedup(kind, selection, flags):
    records = corpus(selection, f"{kind} {selection} {flags}")
    path, fields = save(Path(f"a.{kind}"), records), SELECTIONS[selection][1]
    flags = [*flags.split(), *(f"--field={it}" for it in fields)]
    (summary,) = printed("dedup", path, "-l", 20, *flags, *WRITING)
    assert replay(path, records, STRINGS[selection]) == sums(summary)


@pytest.mark.parametrize("selection", STRINGS)
def test_broken_records_are_in_the_log_and_not_in_the_sums(selection):
    records = corpus(selection, 1)
    for place in [0, 9, 10, 40]:
        records.insert(place, None)
    path = Path("a.jsonl")
    path.write_text("".join(json.dumps(it) + "\n" if it else "{oops\n" for it in records))
    flags = [f"--field={it}" for it in SELECTIONS[selection][1]]
    (summary,) = printed("dedup", path, "-l", 20, "--skip-broken", *flags, *WRITING)
    assert replay(path, records, STRINGS[selection]) == sums(summary)
    assert Path("gone/a.jsonl").read_text() == "{oops\n" * 4


@pytest.mark.parametrize("job", ["similar", "contamination"])
@pytest.mark.parametrize(("kind", "selection"), sorted({case[:2] for case in CASES}))
def test_jobs_that_drop(job, kind, selection):
    """Their summary is in words, so the package's `clean` with that one step gives the bytes."""
    records, fields = corpus(selection, kind), SELECTIONS[selection][1]
    path, flags = save(Path(f"a.{kind}"), records), [f"--field={it}" for it in fields]
    options = {"field": fields, "boilerplate": None, "min_len": None}
    if job == "contamination":
        test = save(Path("test.jsonl"), [{"text": f"Straße İ{prose(n, 2)} ш"} for n in (3, 4)])
        flags += ["--against", test, "--min-words", 4]
        options |= {"benchmarks": test, "min_words": 4, "similar": None}
    done = polyroll(job, path, *flags, *WRITING)
    summary, replayed = package.clean(path, **options), replay(path, records, STRINGS[selection])
    assert replayed == {
        it: (getattr(summary, it).records, getattr(summary, it).bytes) for it in replayed
    }
    (line,) = (it for it in done.stderr.decode().splitlines() if it.startswith("dropped"))
    assert f" in {summary.dropped.records} record" in line
