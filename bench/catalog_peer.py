"""infini-gram on bytes, beside a catalog.

Usage: catalog_peer.py index DATA INDEX | query INDEX CATALOG RECORDS
Both print their times as a JSON list.
"""

import contextlib
import json
import random
import resource
import sys
import time
from collections.abc import Callable
from unittest import mock

QUERIES = 1000
QUERY_BYTES = 200


def index(data: str, saved: str) -> list[float]:
    # It imports transformers for its tokenizers, none of which is used on bytes.
    sys.modules["transformers"] = mock.Mock()
    from infini_gram import indexing

    descriptors = str(resource.getrlimit(resource.RLIMIT_NOFILE)[1])
    sys.argv[1:] = ["--data_dir", data, "--save_dir", saved, "--token_dtype", "u8"]
    sys.argv += ["--cpus", "1", "--mem", "16", "--ulimit", descriptors]
    start = time.perf_counter()
    with contextlib.redirect_stdout(sys.stderr):
        indexing.main()
    return [time.perf_counter() - start]


def timed(work: Callable[[], object]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def query(saved: str, directory: str, records: str) -> list[float]:
    """Returns our time and the peer's for quotations, and then for text that is in neither."""
    from infini_gram.engine import InfiniGramEngine

    import polyroll

    with open(records, "rb") as lines:
        texts = [json.loads(line)["text"] for line in lines]
    rng, texts = random.Random(1), [text for text in texts if len(text) > QUERY_BYTES]

    def quotations() -> list[bytes]:
        chosen = rng.choices(texts, [len(text) for text in texts], k=QUERIES)
        quoted = (text[rng.randrange(len(text) - QUERY_BYTES) :][:QUERY_BYTES] for text in chosen)
        return [text.encode()[:QUERY_BYTES].decode(errors="ignore").encode() for text in quoted]

    def race(queries: list[bytes]) -> tuple[float, float]:
        # Both are opened anew, so that neither has an earlier round's reading at hand.
        catalog = polyroll.Catalog(directory)
        engine = InfiniGramEngine(saved, eos_token_id=0, vocab_size=255, token_dtype="u8")
        tokens = [list(it) for it in queries]
        ours = timed(lambda: [catalog.locate(it) for it in queries])
        theirs = timed(lambda: [engine.find(it) for it in tokens])
        for text, own in zip(queries, tokens, strict=True):
            whole = [it for it in catalog.locate(text, top=0) if it.end - it.start == len(text)]
            # It counts places, and we count records.
            holders, places = sum(len(it.sources) for it in whole), engine.find(own)["cnt"]
            assert holders <= places and (holders > 0) == (places > 0), text
        return ours, theirs

    def reworded(text: bytes) -> bytes:
        words = text.split(b" ")
        return b" ".join(rng.sample(words, len(words)))

    found = [race(quotations()) for _ in range(5)]
    absent = [race([reworded(it) for it in quotations()]) for _ in range(5)]
    return [min(times) for rounds in (found, absent) for times in zip(*rounds, strict=True)]


if __name__ == "__main__":
    jobs: dict[str, Callable[..., list[float]]] = {"index": index, "query": query}
    print("\n" + json.dumps(jobs[sys.argv[1]](*sys.argv[2:])))
