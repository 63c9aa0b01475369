"""Saves records in each format with Python's own libraries, and reads them back with the same."""

import bz2
import csv
import gzip
import io
import json
import lzma

import pyarrow as pa
import pyarrow.parquet as pq
from test_parquet import polyroll


def zstd(data):
    return pa.compress(data, "zstd", asbytes=True)


def unzstd(data):
    return pa.input_stream(pa.BufferReader(data), "zstd").read()


COMPRESSIONS = {
    "": (bytes, bytes),
    ".gz": (gzip.compress, gzip.decompress),
    ".zst": (zstd, unzstd),
    ".xz": (lambda data: lzma.compress(data, preset=0), lzma.decompress),
    ".bz2": (bz2.compress, bz2.decompress),
}


def write_rows(records, **dialect):
    text = io.StringIO()
    writer = csv.DictWriter(text, list(records[0]), **dialect)
    writer.writeheader()
    writer.writerows(records)
    return text.getvalue().encode()


def read_rows(data, **dialect):
    rows = list(csv.DictReader(io.StringIO(data.decode(), newline=""), strict=True, **dialect))
    return [row | {it: json.loads(row[it]) for it in row.keys() & ANNOTATIONS} for row in rows]


def write_table(table, new):
    sink = pa.BufferOutputStream()
    with new(sink, table.schema) as writer:
        for batch in table.to_batches(7):
            writer.write_batch(batch)
    return sink.getvalue().to_pybytes()


def checked(table):
    table.validate(full=True)
    return table.to_pylist()


ANNOTATIONS = {"repeats", "similar", "contamination"}

# The extension, and how records become bytes and come back.
FORMATS = {
    "jsonl": (
        lambda records: "".join(json.dumps(it) + "\n" for it in records).encode(),
        lambda data: [json.loads(line) for line in data.splitlines()],
    ),
    "json": (lambda it: json.dumps(it, indent=1, ensure_ascii=False).encode(), json.loads),
    "csv": (write_rows, read_rows),
    "tsv": (lambda it: write_rows(it, delimiter="\t"), lambda it: read_rows(it, delimiter="\t")),
    "parquet": (
        lambda it: write_table(pa.Table.from_pylist(it), pq.ParquetWriter),
        lambda data: checked(pq.read_table(pa.BufferReader(data))),
    ),
    "arrows": (
        lambda it: write_table(pa.Table.from_pylist(it), pa.ipc.new_stream),
        lambda data: checked(pa.ipc.open_stream(data).read_all()),
    ),
    "arrow": (
        lambda it: write_table(pa.Table.from_pylist(it), pa.ipc.new_file),
        lambda data: checked(pa.ipc.open_file(data).read_all()),
    ),
}


def save(path, records):
    """The name says the format and the compression."""
    kind, *compression = path.suffixes
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(COMPRESSIONS["".join(compression)][0](FORMATS[kind[1:]][0](records)))
    return path


def load(path):
    kind, *compression = path.suffixes
    return FORMATS[kind[1:]][1](COMPRESSIONS["".join(compression)][1](path.read_bytes()))


def printed(*arguments):
    """Returns the JSON Lines that a command prints."""
    return [json.loads(line) for line in polyroll(*arguments, "--json").stdout.splitlines()]
