"""A dataset of which every job takes something, and the commands that are killed on it."""

import json
import subprocess
from pathlib import Path

import crawl
from saved import save
from test_archives import PNG, jsonl, write
from test_parquet import BINARY

JOURNAL = ".polyroll-journal"

# `IN`, `TEST`, `OUT`, `GONE` and `LOG` stand for places.
JOBS = {
    "clean": "clean IN --benchmarks TEST --id-field id --min-len 300",
    "dedup": "dedup IN --field text --similar 0.8 --min-len 40 --min-remaining 50 --compress zstd",
    "similar": "similar IN --field text --id-field id --keep longest",
    "contamination": "contamination IN --against TEST --field text --id-field id",
}
WRITING = "-o OUT --removed GONE --log LOG"


def make(root):
    """Writes `in` and `test`. The files that say they are compressed are batches of their own."""
    rows = [{"id": f"r{n}", "text": page.text} for n, page in enumerate(crawl.pages(420))]
    names = ["a.jsonl", "b.parquet", "c.csv.gz", "d/e f+é.jsonl.zst", "d/g.jsonl"]
    for number, name in enumerate(names):
        save(Path(root, "in", name), rows[84 * number : 84 * number + 84])
    write(Path(root, "in/h.tar"), [("a.jsonl", jsonl(*range(30))), ("b.jsonl", jsonl(3, 99))])
    write(Path(root, "in/pictures.zip"), [("0.png", PNG)])
    Path(root, "in/README.md").write_text("---\ndataset_info:\n  dataset_size: 1\n---\n")
    save(Path(root, "test/a.jsonl"), [{"question": it, "text": it} for it in crawl.ITEMS])


def command(job, *more, inputs=".", outputs="."):
    places = {it: f"{inputs}/{it.lower()}" for it in ["IN", "TEST"]}
    places |= {it: f"{outputs}/{it.lower()}" for it in ["OUT", "GONE", "LOG"]}
    words = f"{JOBS[job]} {WRITING}".split()
    return [BINARY, *(places.get(word, word) for word in words), *more]


def run(arguments, status=0, **how):
    """Returns what a command prints, and its messages but for the one that says that it resumes."""
    done = subprocess.run(arguments, capture_output=True, text=True, check=False, **how)
    assert done.returncode == status, done.stderr
    return done.stdout, [it for it in done.stderr.splitlines() if "resuming: " not in it]


def tree(root):
    files = (it for it in Path(root).rglob("*") if it.is_file() and JOURNAL not in it.parts)
    return {str(it.relative_to(root)): it.read_bytes() for it in files}


def job_of(directory):
    return json.loads(Path(directory, JOURNAL, "job.json").read_text())
