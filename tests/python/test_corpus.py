"""`repeats` and `dedup`, against the definition and against the command."""

import gzip
import itertools
import json
import pickle
import random
import subprocess
import sys
from pathlib import Path
from typing import Any

import pyarrow as pa
import pytest

import polyroll

LEN = 6


def documents(seed: int, letters: str = "aaш😀") -> list[str]:
    rng = random.Random(seed)
    return ["".join(rng.choices(letters, k=rng.randrange(25))) for _ in range(12)]


def utf8(text: str | bytes) -> bytes:
    return text.encode("utf-8", "surrogatepass") if isinstance(text, str) else text


def covered(texts: list[Any], rule: str, theirs: list[Any]) -> list[list[bool]]:
    """Tells for each element whether counting windows cover all its bytes."""
    windows = [
        (number, start, text[start : start + LEN])
        for number, text in enumerate(map(utf8, texts))
        for start in range(len(text) - LEN + 1)
    ]
    marked = set()
    for number, start, window in windows:
        places = [(other, at) for other, at, same in windows if same == window]
        counts = {
            "all": len(places) > 1,
            "later": places[0] <= (number, start - LEN),
            "against": any(window in utf8(text) for text in theirs),
        }
        if counts[rule]:
            marked |= {(number, at) for at in range(start, start + LEN)}
    return [
        [
            all(
                (number, at) in marked
                for at in range(len(utf8(text[:i])), len(utf8(text[: i + 1])))
            )
            for i in range(len(text))
        ]
        for number, text in enumerate(texts)
    ]


@pytest.mark.parametrize("rule", ["all", "later", "against"])
@pytest.mark.parametrize("letters", ["aaш😀", "aa\ud800\udbff"])
def test_spans_and_cuts_follow_the_definition(rule: str, letters: str) -> None:
    for seed in range(5):
        texts, theirs = documents(seed, letters), documents(seed + 9, letters)[:3]
        options: Any = {"against": theirs} if rule == "against" else {"copies": rule}
        for given in [texts, [utf8(text) for text in texts]]:
            found = [[False] * len(text) for text in given]
            for number, start, end in polyroll.repeats(iter(given), min_len=LEN, **options):
                found[number][start:end] = [True] * (end - start)
            assert found == covered(given, rule, theirs)
        left = [
            "".join(itertools.compress(text, [not it for it in marks]))
            for text, marks in zip(texts, covered(texts, rule, theirs), strict=True)
        ]
        assert polyroll.dedup(texts, min_len=LEN, **options) == left


def test_options_reach_the_search() -> None:
    texts = ["one Two  three", None, b"x one two threes", bytearray(b"other")]
    options: Any = {"min_len": 13, "fold": ["case", "space"], "memory": 2**20, "threads": 2}
    assert polyroll.repeats(texts, **options) == [(0, 0, 14), (2, 2, 15)]
    assert polyroll.dedup(texts, **options) == [texts[0], None, b"x s", texts[3]]
    assert polyroll.dedup(texts, words=True, **options)[2].split() == [b"x", b"threes"]
    assert polyroll.dedup(texts, action="drop", **options) == [texts[0], None, texts[3]]
    kept = polyroll.dedup(texts, min_remaining=4, aligned=True, **options)
    assert kept == [texts[0], None, None, texts[3]]
    assert polyroll.repeats([]) == polyroll.dedup([]) == []
    assert polyroll.repeats(["aaaa"], against=[], min_len=1) == []


@pytest.mark.parametrize("kind", ["string", "large_string", "string_view", "binary", "dictionary"])
def test_arrow_arrays_give_what_lists_do(kind: str) -> None:
    values = ["skipped", None, *documents(1), None, ""]
    plain = pa.array(values)
    whole = plain.dictionary_encode() if kind == "dictionary" else plain.cast(getattr(pa, kind)())
    for column in [whole[1:], pa.chunked_array([whole[1:5], whole[:0], whole[5:]]), whole[:0]]:
        listed = column.to_pylist()
        assert polyroll.repeats(column, min_len=LEN) == polyroll.repeats(listed, min_len=LEN)
        for action, aligned in itertools.product(["cut", "drop"], [False, True]):
            options: Any = {"min_len": LEN, "action": action, "aligned": aligned}
            left = polyroll.dedup(column, **options)
            left.validate(full=True)
            assert left.to_pylist() == polyroll.dedup(listed, **options)
            assert left.type == (pa.string() if kind == "dictionary" else column.type)


def command(*arguments: object) -> str:
    line = [sys.executable, "-m", "polyroll", *map(str, arguments)]
    return subprocess.run(line, check=True, capture_output=True, text=True).stdout


def test_files_give_what_the_command_does(tmp_path: Path) -> None:
    corpus = tmp_path / "my corpus"
    (corpus / "deep").mkdir(parents=True)
    records = "".join(json.dumps({"body": text}) + "\n" for text in documents(2))
    (corpus / "deep" / "a.jsonl.gz").write_bytes(gzip.compress(records.encode()))
    (corpus / "é.txt").write_text("".join(documents(3)), "utf-16")
    flags = ["-l", 9, "--field", "body"]

    printed = map(json.loads, command("repeats", corpus, "--json", *flags).splitlines())
    wanted = [(span["path"], span["record"], span["start"], span["end"]) for span in printed]
    assert len({path for path, *_ in wanted}) == 2
    assert polyroll.repeats(corpus, min_len=9, field="body") == wanted

    command("dedup", corpus, "-o", tmp_path / "theirs", *flags)
    summary = polyroll.dedup(str(corpus), tmp_path / "ours", min_len=9, field="body")
    assert summary.files == 2
    assert summary.input == (13, len("".join(documents(2) + documents(3)).encode()))
    for name in ["deep/a.jsonl.gz", "é.txt"]:
        assert (tmp_path / "ours" / name).read_bytes() == (tmp_path / "theirs" / name).read_bytes()
    with pytest.raises(FileExistsError, match="use `force`"):
        polyroll.dedup(corpus, tmp_path / "ours", field="body")
    assert polyroll.dedup(corpus, tmp_path / "ours", field="body", force=True).files == 2


def test_trouble_with_a_file_names_it(tmp_path: Path) -> None:
    with pytest.raises(FileNotFoundError) as caught:
        polyroll.repeats([tmp_path / "absent"])
    assert caught.value.filename == str(tmp_path / "absent")
    (tmp_path / "a.jsonl").write_text('{"text": "a"}\n{"text"\n')
    with pytest.raises(ValueError, match=r"a\.jsonl: line 2"):
        polyroll.repeats(tmp_path)
    (tmp_path / "b.csv").write_text("a,b\n")
    with pytest.warns(UserWarning, match=r"b\.csv: copied unchanged"):
        polyroll.dedup(tmp_path, tmp_path / "out", glob="*.csv")


def test_the_options_for_datasets_reach_the_search(tmp_path):
    turns = [{"id": [n], "turns": [{"say": "abcd1abcd2abcd"}], "title": "x"} for n in range(2)]
    (tmp_path / "a").write_text("".join(json.dumps(it) + "\n" for it in turns) + "{\n")
    (tmp_path / "set").mkdir()
    (tmp_path / "set/b.csv").write_text("q\nabcd\n")
    (tmp_path / "set/a.jsonl").symlink_to(tmp_path / "a")
    options = {"field": ["title", "turns[].say"], "follow": True, "glob": "*.jsonl", "min_len": 4}
    options |= {"against": tmp_path / "set", "against_glob": "*.csv", "against_field": "q"}
    with pytest.raises(ValueError, match=r"line 3: .* `skip_broken` leaves"):
        polyroll.repeats(tmp_path / "set", **options)
    with pytest.warns(UserWarning, match="1 broken record"):
        *_, last = polyroll.repeats(tmp_path / "set", id_field="id", skip_broken=True, **options)
        polyroll.dedup(
            tmp_path / "set", tmp_path, skip_broken=True, join=1, compress="gzip", **options
        )
    for span in [last, pickle.loads(pickle.dumps(last))]:
        assert span == (str(tmp_path / "set/a.jsonl"), 1, 10, 14)
        assert (span.field, span.id) == ("turns[0].say", [1])
    lines = gzip.decompress((tmp_path / "a.jsonl.gz").read_bytes()).splitlines()
    assert [json.loads(line)["turns"] for line in lines] == [[{"say": ""}]] * 2


def test_only_options_are_spelt_as_keywords(tmp_path):
    (tmp_path / "a --force b.jsonl").write_text('{"x --field y": ""}')
    with pytest.raises(ValueError, match=r'a --force b.* "x --field y": .* with `against_field`'):
        polyroll.repeats(Path(__file__), against=tmp_path)


@pytest.mark.parametrize(
    ("codec", "text"),
    [
        *((name, "中文") for name in ["cp950", "big5", "big5hkscs", "cp936", "gb2312", "gb18030"]),
        *((name, "日本") for name in ["iso2022_jp", "euc_jp", "shift_jis", "cp932"]),
        *((name, "ไทย") for name in ["cp874", "tis_620", "iso8859_11"]),
        *((name, "юла") for name in ["koi8_r", "mac_cyrillic", "cp866", "cp1251", "iso8859_5"]),
        *((name, "été") for name in ["iso8859_16", "latin9", "mac_roman", "utf_16_be", "latin_1"]),
        *((name, "한국") for name in ["cp949", "euc_kr"]),
    ],
)
def test_pythons_names_for_encodings_are_known(tmp_path, codec, text):
    (tmp_path / "a.txt").write_text(f"{text}1{text}", codec)
    size = len(text.encode())
    polyroll.dedup(tmp_path / "a.txt", tmp_path / "out", min_len=size, encoding=codec)
    assert (tmp_path / "out/a.txt").read_text(codec) == f"{text}1"


def test_a_column_without_a_type_is_empty_documents():
    assert polyroll.repeats(pa.nulls(2)) == []
    assert polyroll.dedup(pa.nulls(2)).to_pylist() == [None, None]
