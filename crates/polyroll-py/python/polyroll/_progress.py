"""The line on standard error that `progress=True` keeps up to date."""

import contextlib
import sys
import time
from collections.abc import Iterator, Mapping
from typing import Any

# The seconds between two updates within a stage.
_PAUSE = 0.2


class _Line:
    def __init__(self) -> None:
        self._stage, self._time, self._width = "", 0.0, 0

    def __call__(self, stage: str, done: int, total: int) -> None:
        if stage != self._stage or time.monotonic() > self._time + _PAUSE:
            self._stage, self._time = stage, time.monotonic()
            self._show(f"{stage} {100 * done // total}%" if total else f"{stage} {done:,}")

    def _show(self, text: str) -> None:
        print(f"\r{text:{self._width}}", end="", file=sys.stderr, flush=True)
        self._width = len(text)

    def clear(self) -> None:
        if self._width:
            self._show("")
            self._show("")


@contextlib.contextmanager
def shown(options: Mapping[str, Any]) -> Iterator[dict[str, Any]]:
    """Gives the options with `progress` as a function or `None`."""
    progress = options.get("progress")
    if not (progress is None or isinstance(progress, bool) or callable(progress)):
        raise TypeError(
            "`progress` is True, or a function of the stage, what is done and the total"
        )
    line = _Line()
    try:
        yield {**options, "progress": line if progress is True else progress or None}
    finally:
        line.clear()
