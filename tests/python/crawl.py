"""Pages that are built so that what `clean` does to each by default is known."""

from typing import NamedTuple

from test_archives import prose

MENU = 'Home » "Шалаш", 😀\nAbout\tus \\\n'
QUESTION = "How many legs do three spiders and two ants have between them?"


class Page(NamedTuple):
    """`left` is `None` if the page is dropped, and `reason` is `None` if nothing of it goes."""

    text: str
    left: str | None
    reason: str | None = None
    match: int | None = None
    cuts: tuple[tuple[str, str], ...] = ()


def pages(count=84):
    """A cut is its text and its reason."""
    made, menus = [], 0
    for number in range(count):
        own, kind = f"é{number} {prose(number, 20)} 😀", number % 7
        # Two pages share each, so none is common enough for boilerplate.
        passage = f"«{prose(f'a{number // 14}', 25)}»\n{prose(f'b{number // 14}', 25)}\n"
        if kind == 3:
            made.append(Page(made[-3].text.replace("w", "W") + "!", None, "similar", number - 3))
        elif kind == 4:
            made.append(Page(f"{MENU}{own}\n{QUESTION}", None, "leak", 1))
        elif kind == 6:
            made.append(Page(own, own))
        else:
            cuts = [(MENU, "boilerplate")] * (menus >= 20)
            left = f"ok{number}" if kind == 5 else own
            text, menus = MENU + left, menus + 1
            if kind == 2:
                end = f"{number}: {prose(own, 20)} ш"
                text = f"{text}\n{passage}{end}"
                cuts += [(passage, "passage")] * (number % 14 > 7)
            left = text
            for piece, _ in cuts:
                left = left.replace(piece, "")
            reason = ("short" if kind == 5 else "cut") if cuts else None
            made.append(Page(text, None if reason == "short" else left, reason, None, tuple(cuts)))
    return made


PAGES = pages()
TEXTS = [page.text for page in PAGES]
LEFT = [page.left for page in PAGES if page.left is not None]
STAYING = [number for number, page in enumerate(PAGES) if page.left is not None]
ITEMS = ["Which of these rivers is the longest in all of Europe?", QUESTION]


def without(text, ranges):
    """Returns a string less some ranges, which must be in order and apart."""
    ends = [0, *(it for pair in ranges for it in pair), len(text)]
    assert ends == sorted(ends)
    return text[:0].join(text[start:end] for start, end in zip(ends[::2], ends[1::2], strict=True))
