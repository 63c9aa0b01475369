"""Prints a corpus as JSON Lines. Usage: records.py files TAR | pages DIRECTORY"""

import contextlib
import html
import json
import os
import re
import sys
import tarfile
from collections.abc import Iterator
from pathlib import Path

TAG = re.compile(r"<[^>]*>")


def files(tar: str) -> Iterator[tuple[str, str]]:
    """The whole regular files of an archive, which may be cut short."""
    with contextlib.suppress(tarfile.ReadError), tarfile.open(tar, "r|") as archive:
        for member in archive:
            if member.isfile() and (content := archive.extractfile(member)):
                yield member.name, content.read().decode(errors="replace")


def pages(directory: str) -> Iterator[tuple[str, str]]:
    """The HTML files, less their tags and with white space folded."""
    for path in sorted(Path(directory).rglob("*.html"), key=os.fsencode):
        text = html.unescape(TAG.sub(" ", path.read_text(errors="replace")))
        yield str(path.relative_to(directory)), " ".join(text.split())


if __name__ == "__main__":
    for name, text in {"files": files, "pages": pages}[sys.argv[1]](sys.argv[2]):
        line = json.dumps({"path": name, "text": text}, ensure_ascii=False)
        sys.stdout.buffer.write(f"{line}\n".encode())
