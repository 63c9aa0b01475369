"""Makes up the inputs of the jobs that compare words. Usage: inputs.py KIND COUNT CORPORA"""

import itertools
import json
import random
import re
import sys
from collections.abc import Iterator
from pathlib import Path

rng = random.Random(1)


def gcide() -> str:
    return (Path(sys.argv[3]) / "gcide").read_text(errors="replace")


def prose() -> list[str]:
    """Words to draw from, each as often as the dictionary has it."""
    return re.findall("[a-z]+", gcide()[:8_000_000])


def short() -> Iterator[str]:
    """Records of 20 to 60 words. One in ten is an earlier one with a word changed."""
    words, earlier = prose(), list[list[str]]()
    while True:
        if earlier and rng.random() < 0.1:
            record = list(rng.choice(earlier))
            record[rng.randrange(len(record))] = rng.choice(words)
        else:
            record = rng.choices(words, k=rng.randint(20, 60))
        earlier.append(record)
        yield " ".join(record)


def crowd() -> Iterator[str]:
    """One text of 300 words, each time with two of them changed."""
    words = prose()
    text = rng.choices(words, k=300)
    while True:
        record = list(text)
        for place in rng.sample(range(300), 2):
            record[place] = rng.choice(words)
        yield " ".join(record)


def template() -> Iterator[str]:
    """One opening of 100 words and 15 to 30 others, so that each pair is just short of similar."""
    words = prose()
    opening = rng.choices(words, k=100)
    while True:
        yield " ".join(opening + rng.choices(words, k=rng.randint(15, 30)))


def latin() -> Iterator[str]:
    """Stretches of the dictionary's text, with letters exchanged anew each time through."""
    text, letters = " ".join(gcide().split()), "abcdefghijklmnopqrstuvwxyz"
    while True:
        yield from (text[start : start + 2000] for start in range(0, len(text), 2000))
        text = text.translate(str.maketrans(letters, "".join(rng.sample(letters, 26))))


def cyrillic() -> Iterator[str]:
    table = {ord("A") + it: 0x410 + it for it in range(26)}
    table |= {ord("a") + it: 0x430 + it for it in range(26)}
    return (text.translate(table) for text in latin())


def chinese() -> Iterator[str]:
    """A character for each pair of letters, without spaces and with wide punctuation."""
    wide = str.maketrans(",.;:()", "\uff0c\u3002\uff1b\uff1a\uff08\uff09", " ")
    pairs = map(
        "".join, itertools.product(map(chr, range(65, 123)), ["", *map(chr, range(65, 123))])
    )
    characters = dict(zip(pairs, map(chr, itertools.count(0x4E00)), strict=False))
    for text in latin():
        yield re.sub("[A-Za-z]{1,2}", lambda it: characters[it[0]], text).translate(wide)


def items() -> Iterator[str]:
    """The openings of the dictionary's entries. One in a hundred is from `files` instead."""
    with (Path(sys.argv[3]) / "files.jsonl").open() as lines:
        texts = [json.loads(line)["text"] for line in itertools.islice(lines, 0, None, 10)]
    for number, entry in enumerate(gcide().split("\n\n")):
        words = rng.choice(texts).split() if number % 100 == 0 else entry.split()
        start = rng.randrange(len(words) + 1) if number % 100 == 0 else 0
        yield " ".join(words[start : start + 30])


def thirty() -> Iterator[str]:
    words = prose()
    while True:
        yield " ".join(rng.choices(words, k=30))


def opening() -> Iterator[str]:
    """As items and as records, all share their first twelve words."""
    words = prose()
    shared = rng.choices(words, k=12)
    while True:
        yield " ".join(shared + rng.choices(words, k=8))


def chats() -> Iterator[str]:
    """One system prompt of 300 words, and then a turn of 20 to 120."""
    words = prose()
    system = " ".join(rng.choices(words, k=300))
    while True:
        yield " ".join([system, *rng.choices(words, k=rng.randint(20, 120))])


def rows() -> Iterator[str]:
    """A table's rows with a sentence for each cell. Its twelve columns have 2 to 60 values."""
    names = "year make body fuel gears towbar drive colour doors roof county trim"
    columns = list(zip(names.split(), [60, 12, 3, 8, 2, 2, 3, 12, 5, 3, 20, 4], strict=True))
    while True:
        cells = ((name, rng.randrange(values)) for name, values in columns)
        yield " ".join(f"The {name} of this vehicle is {name}{value}." for name, value in cells)


def sums() -> Iterator[str]:
    """One problem, with five numbers drawn anew."""
    problem = (
        "A grocer buys some {} crates of pears at {} dollars and later some {} crates of pears at "
        "{} dollars. She pays another {} dollars for the van. How much does each crate cost her "
        "on average?"
    )
    ranges = [range(20, 100), range(2, 13), range(20, 100), range(2, 13), range(5, 61)]
    while True:
        yield problem.format(*map(rng.choice, ranges))


def keys() -> Iterator[str]:
    """URLs. All are distinct but one in 100,000, so that there is an answer to compare."""
    hosts = sorted({word[:7] for word in prose()})
    for number in itertools.count():
        url = f"https://{rng.choice(hosts)}.test/article/{number}"
        yield from [url] * (2 if number % 100_000 == 0 else 1)


def pairs() -> Iterator[str]:
    """Two words, of which few pairs occur twice."""
    words = sorted(set(prose()))
    while True:
        drawn = iter(rng.choices(words, k=1 << 16))
        yield from map(" ".join, zip(drawn, drawn, strict=True))


if __name__ == "__main__":
    kinds = [short, crowd, template, latin, cyrillic, chinese, items, thirty, opening]
    kinds += [chats, rows, sums, keys, pairs]
    make = {kind.__name__: kind for kind in kinds}[sys.argv[1]]
    # `json.dumps` would make an encoder for each of up to 20 million records.
    quoted = map(json.JSONEncoder(ensure_ascii=False).encode, make())
    texts = itertools.islice(quoted, int(sys.argv[2]))
    # Standard output may be unbuffered.
    while lines := [f'{{"text": {text}}}\n' for text in itertools.islice(texts, 1000)]:
        sys.stdout.buffer.write("".join(lines).encode())
