"""Draws docs/performance.svg from the tables of docs/performance.md."""

import math
import re
from html import escape
from pathlib import Path

DOCS = Path(__file__).resolve().parents[1] / "docs"
PEERS = re.compile(
    r"dolma|libsais|gaoya|rensa|DuckDB|8-grams|grep|gawk|huniq|OpenCV|XXH3|polymur|compet|ac-lib"
    r"|ropey|infini-gram"
)
LEFT, DECADE, ROW = 440, 110, 18


def ratios(page: str) -> list[tuple[str, float]]:
    """Returns the rows that race another program."""
    rows = [[cell.strip() for cell in line.split("|")[1:-1]] for line in page.splitlines()]
    return [
        (f"{row[0].replace('`', '')} / {row[2].partition(':')[0]}", float(row[3].rstrip("×")))
        for row in rows
        if len(row) == 4 and PEERS.search(row[2])
    ]


def draw(bars: list[tuple[str, float]]) -> str:
    width, height = LEFT + 4 * DECADE + 20, ROW * (len(bars) + 3)
    parts = [
        f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 {width} {height}"'
        ' font-family="sans-serif" font-size="12">',
        f'<rect width="{width}" height="{height}" fill="white"/>',
        f'<text x="{LEFT - 30}" y="{ROW}" text-anchor="end">times as fast as the peer</text>',
    ]
    one = LEFT + DECADE
    for power in range(-1, 3):
        x = one + power * DECADE
        parts.append(f'<path d="M{x} {ROW + 6}V{height - 8}" stroke="#ccc"/>')
        parts.append(f'<text x="{x}" y="{ROW}" text-anchor="middle">{10**power}×</text>')
    for index, (name, ratio) in enumerate(bars):
        y, length = ROW * (index + 2), round(DECADE * math.log10(ratio))
        colour = "#2b6cb0" if ratio >= 1 else "#c05621"
        parts.append(f'<text x="{LEFT - 8}" y="{y + 4}" text-anchor="end">{escape(name)}</text>')
        parts.append(f'<path d="M{one} {y}h{length}" stroke="{colour}" stroke-width="12"/>')
        parts.append(f'<text x="{one + max(length, 0) + 5}" y="{y + 4}">{ratio:g}</text>')
    return "\n".join([*parts, "</svg>\n"])


if __name__ == "__main__":
    (DOCS / "performance.svg").write_text(draw(ratios((DOCS / "performance.md").read_text())))
