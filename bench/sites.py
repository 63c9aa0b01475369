"""Prints the HTML pages under a directory as a crawl would give them. Usage: sites.py DIRECTORY

Each record has a `url`, and a `text` with one line for each block of the page. Its `chrome` lists
the numbers of the lines that the page's own markup sets apart from the content, such as menus.
"""

import enum
import json
import random
import sys
from concurrent.futures import ProcessPoolExecutor
from html.parser import HTMLParser
from pathlib import Path
from typing import NamedTuple

SHORTEST_PAGE = 200

BREAKS_LINE = {
    *("title", "header", "nav", "main", "article", "section", "aside", "footer", "div"),
    *(f"h{level}" for level in range(1, 7)),
    *("p", "pre", "blockquote", "br", "hr", "ul", "ol", "li", "dl", "dt", "dd"),
    *("table", "caption", "tr", "details", "summary", "form", "label", "option"),
}
NEVER_CLOSED = {"meta", "link", "base", "br", "wbr", "hr", "img", "area", "source", "input", "col"}


class Region(enum.Flag):
    """What an element makes of all the text within it."""

    UNSEEN = enum.auto()
    VERBATIM = enum.auto()
    CONTENT = enum.auto()
    CHROME = enum.auto()


# The tags, ids, classes and roles by which the sites' generators mark a region.
MARKS = {
    Region.VERBATIM: {"pre"},
    Region.CONTENT: {"main", "main-content", "page-content", "yui-main", "DisplayArea"},
    Region.CHROME: {
        *("nav", "docnav", "navheader", "navfooter", "footer"),
        *("banner", "quickview", "toplang", "bottomlang"),
    },
}


def region_of(tag: str, attributes: dict[str, str | None]) -> Region:
    labels = {tag}.union(
        *((attributes.get(name) or "").split() for name in ("id", "class", "role"))
    )
    region = Region.UNSEEN if tag in ("style", "script", "template", "svg") else Region(0)
    # DocBook gives the class `title` to the headings of the content too.
    if "title" in labels and tag in ("p", "title"):
        region |= Region.CHROME
    for kind, marks in MARKS.items():
        if labels & marks:
            region |= kind
    return region


class Line(NamedTuple):
    text: str
    region: Region


class Extractor(HTMLParser):
    """Gathers a page's lines."""

    def __init__(self) -> None:
        super().__init__()
        # The open elements from the outermost, and for each its region with those around it.
        self.tags, self.regions = [""], [Region(0)]
        self.unfinished = ""
        self.finished: list[Line] = []

    def break_line(self) -> None:
        region, block = self.regions[-1], self.unfinished
        texts = block.splitlines() if Region.VERBATIM in region else [" ".join(block.split())]
        self.finished.extend(Line(text, region) for text in map(str.rstrip, texts) if text)
        self.unfinished = ""

    def handle_data(self, data: str) -> None:
        if Region.UNSEEN not in self.regions[-1]:
            self.unfinished += data

    def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        if tag in BREAKS_LINE:
            self.break_line()
        elif tag in ("th", "td"):
            self.unfinished += " "
        if tag not in NEVER_CLOSED:
            self.tags.append(tag)
            self.regions.append(self.regions[-1] | region_of(tag, dict(attrs)))

    def handle_endtag(self, tag: str) -> None:
        if tag in BREAKS_LINE:
            self.break_line()
        # An end tag also closes the elements that were left open within its own.
        for depth in reversed(range(len(self.tags))):
            if self.tags[depth] == tag:
                del self.tags[depth:], self.regions[depth:]
                break


def lines_of(path: Path) -> list[Line]:
    extractor = Extractor()
    extractor.feed(path.read_text(encoding="utf-8", errors="replace"))
    extractor.break_line()
    return extractor.finished


def chrome_of(lines: list[Line]) -> list[int]:
    """On a page that marks its content, all else is chrome too."""
    wanted = Region.CONTENT if any(Region.CONTENT in it.region for it in lines) else Region(0)
    is_content = (wanted in it.region and Region.CHROME not in it.region for it in lines)
    return [number for number, content in enumerate(is_content) if not content]


if __name__ == "__main__":
    root = Path(sys.argv[1])
    pages = [path for path in sorted(root.rglob("*.html")) if not path.is_symlink()]
    # A crawler takes turns among its sites.
    random.Random(1).shuffle(pages)
    with ProcessPoolExecutor() as workers:
        for path, lines in zip(pages, workers.map(lines_of, pages, chunksize=64), strict=True):
            text = "\n".join(line.text for line in lines)
            if len(text) >= SHORTEST_PAGE:
                page = {
                    "url": str(path.relative_to(root)),
                    "text": text,
                    "chrome": chrome_of(lines),
                }
                sys.stdout.buffer.write(f"{json.dumps(page, ensure_ascii=False)}\n".encode())
