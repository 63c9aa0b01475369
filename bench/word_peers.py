"""The peers of `similar` and `contamination`. Each prints the numbers of the records that it finds.

Usage: word_peers.py gaoya|rensa CORPUS THRESHOLD, or word_peers.py ngrams CORPUS ITEMS
"""

import json
import sys
import unicodedata
from collections.abc import Iterator

UNSPACED = ("CJK ", "HIRAGANA ", "KATAKANA ", "THAI ", "LAO ", "KHMER ", "MYANMAR ")


def texts(path: str) -> Iterator[str]:
    with open(path, encoding="utf-8") as lines:
        yield from (json.loads(line)["text"] for line in lines)


class Spacing(dict[int, str]):
    """Turns all that is no part of a word into a space. Unspaced letters lose their marks."""

    def __missing__(self, code: int) -> str:
        character = chr(code)
        kind = unicodedata.category(character)
        if kind[0] == "L" and unicodedata.name(character, "").startswith(UNSPACED):
            character = f" {character} "
        self[code] = character if kind[0] in "LMN" else "" if kind == "Cf" else " "
        return self[code]


SPACING = Spacing({ord("\u0131"): "i"} | dict.fromkeys([0x640, *range(0xFE00, 0xFE10)], ""))


def words(text: str) -> list[str]:
    folded = unicodedata.normalize("NFKC", text).casefold().replace("i\u0307", "i")
    return folded.translate(SPACING).split()


def ngrams(sequence: list[str], length: int) -> Iterator[tuple[str, ...]]:
    return zip(*(sequence[start:] for start in range(length)), strict=False)


def gaoya(corpus: str, threshold: str) -> Iterator[int]:
    """It finds words and shingles itself, in its own way."""
    from gaoya.minhash import MinHashStringIndex

    bands, rows = (16, 8) if float(threshold) >= 0.8 else (21, 6)
    index = MinHashStringIndex(32, float(threshold), bands, rows, None, "word", True, (5, 5))
    for number, text in enumerate(texts(corpus)):
        if index.query(text):
            yield number
        else:
            index.insert_document(number, text)


def rensa(corpus: str, threshold: str) -> Iterator[int]:
    from rensa import RMinHash, RMinHashDeduplicator

    kept = RMinHashDeduplicator(float(threshold), 128, True, 16)
    for number, text in enumerate(texts(corpus)):
        if sequence := words(text):
            signature = RMinHash(128, 42)
            signature.update(list(map(" ".join, ngrams(sequence, min(5, len(sequence))))))
            if not kept.add(str(number), signature):
                yield number


def dirty_items(corpus: str, benchmark: str) -> Iterator[int]:
    """The usual script: an item is dirty if the corpus has one of its 8-grams."""
    items = [set(ngrams(words(text), 8)) for text in texts(benchmark)]
    sought, found = set[tuple[str, ...]]().union(*items), set[tuple[str, ...]]()
    for text in texts(corpus):
        found |= sought.intersection(ngrams(words(text), 8))
    return (number for number, item in enumerate(items) if not item.isdisjoint(found))


if __name__ == "__main__":
    peer = {"gaoya": gaoya, "rensa": rensa, "ngrams": dirty_items}[sys.argv[1]]
    print(*peer(sys.argv[2], sys.argv[3]), sep="\n")
