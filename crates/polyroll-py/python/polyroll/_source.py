"""What a job needs of a table or a column, whichever package it comes from."""

# ruff: noqa: ANN401

import abc
from typing import Any

from polyroll._polyroll import Table


class Source(abc.ABC):
    """A table or a column.

    Attributes:
        names: Those of its columns.
        rows: How many it has.
        is_column: Whether it is one column, whose name is then ours to choose.
        is_flat: Whether that is of plain strings, which is known once it has been exported.
        needs_rows: Whether `rebuild` needs the rows that are left even if none is cut.
    """

    names: list[str]
    rows: int
    is_column = False
    is_flat = False
    needs_rows = False

    @abc.abstractmethod
    def export(self, columns: list[int], to_rebuild: bool) -> Table:
        """Returns a table with at least these columns."""

    @abc.abstractmethod
    def rebuild(self, kept: Any, left: Table | None) -> Any:
        """Returns the rows of the numbers `kept`, with the columns of `left` if there is one."""

    def spread(self, rebuilt: Any, places: Any) -> Any:
        """Returns a rebuilt column with each row at its old place. That of a gap is -1."""
        raise AssertionError("only a column is aligned")
