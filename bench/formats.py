"""Saves JSON Lines in the other formats. Usage: formats.py RECORDS DIRECTORY"""

import csv
import json
import sys
import tarfile
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq


def save(source: Path, directory: Path) -> None:
    with source.open("rb") as lines:
        records = [json.loads(line) for line in lines]
    with (directory / "a.csv").open("w", newline="") as out:
        writer = csv.DictWriter(out, ["path", "text"])
        writer.writeheader()
        writer.writerows(records)
    (directory / "a.json").write_text(json.dumps(records, indent=1, ensure_ascii=False))
    with (directory / "chat.jsonl").open("w") as out:
        for it in records:
            turns = [
                {"role": "user", "content": it["path"]},
                {"role": "bot", "content": it["text"]},
            ]
            print(json.dumps({"messages": turns}, ensure_ascii=False), file=out)
    with tarfile.open(directory / "a.tar", "w") as archive:
        archive.add(source, "files.jsonl")
    with (directory / "a.wet").open("wb") as crawl:
        for it in records:
            block = it["text"].encode()
            headers = (
                f"WARC/1.0\r\nWARC-Type: conversion\r\nWARC-Target-URI: file:///{it['path']}\r\n"
            )
            crawl.write(
                f"{headers}Content-Length: {len(block)}\r\n\r\n".encode() + block + b"\r\n\r\n"
            )
    # `datasets` saves 1,000 rows at a time.
    table = pa.Table.from_pylist(records)
    with pa.ipc.new_stream(directory / "a.arrow", table.schema) as stream:
        stream.write_table(table, max_chunksize=1000)
    pq.write_table(table, directory / "a.parquet", row_group_size=1000)
    pq.write_table(table, directory / "one.parquet")
    with pa.CompressedOutputStream(directory / "a.jsonl.zst", "zstd") as out:
        out.write(source.read_bytes())


if __name__ == "__main__":
    save(Path(sys.argv[1]), Path(sys.argv[2]))
