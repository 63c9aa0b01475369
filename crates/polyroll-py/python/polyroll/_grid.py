"""Fingerprints in two dimensions: images, tile maps and rows of text."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Literal, NamedTuple, TypeAlias

from polyroll import _polyroll

if TYPE_CHECKING:
    from numpy.typing import ArrayLike, NDArray

Grid: TypeAlias = "ArrayLike | Sequence[str]"
Symmetry: TypeAlias = Literal["both", "left-right", "top-bottom", "half-turn"]
Numbers: TypeAlias = tuple[int, int, int, int]


class Rect(NamedTuple):
    """The cells `grid[row : row + rows, col : col + cols]`."""

    row: int
    col: int
    rows: int
    cols: int


def grid_find(
    needle: Grid, haystack: Grid, *, masked: bool = False, mask: ArrayLike | None = None
) -> list[tuple[int, int]]:
    """Returns `(row, col)` of every exact occurrence, overlapping ones too, in reading order.

    A grid is an array of numbers of shape (rows, cols) or (rows, cols, channels), or a list of
    strings with a character a cell. Cells are compared by value. It takes time linear in the
    haystack, whatever the needle, and is exact.

    With `masked`, the needle's pixels that are not opaque match anything. Its alpha is the last of
    two or four channels, and the haystack need not have one. `mask` says the same directly: it has
    the needle's rows and columns, and is false where anything matches. At worst, either multiplies
    the time by the number of rectangles that the other cells make.

    >>> grid_find(["ab", "ba"], ["xaba", "abab"])
    [(0, 1)]
    >>> grid_find(["a?c"], ["abcaxc"], mask=[[True, False, True]])
    [(0, 0), (0, 3)]
    """
    import numpy as np

    arrays = _array(needle), _array(haystack)
    counts = None if mask is None else np.asarray(mask, dtype=bool)
    if counts is not None and counts.shape != arrays[0].shape[:2]:
        raise ValueError(f"the mask is {counts.shape}, but the needle is {arrays[0].shape[:2]}")
    if masked and arrays[0].shape[2] in (2, 4):
        counts = _opaque(arrays[0]) if counts is None else counts & _opaque(arrays[0])
        if arrays[1].shape[2] == arrays[0].shape[2] - 1:
            arrays = arrays[0][:, :, :-1], arrays[1]
    dtype = np.result_type(*arrays)
    kinds = {array.dtype.kind for array in arrays}
    if len(kinds) > 1 and dtype.kind not in "iu":
        raise TypeError(f"cannot compare cells of {arrays[0].dtype} with {arrays[1].dtype} exactly")
    channels = [array.shape[2] for array in arrays]
    if channels[0] != channels[1]:
        raise ValueError("the needle has {} channels but the haystack has {}".format(*channels))
    small, large = (_symbols(array.astype(dtype, copy=False)) for array in arrays)
    return _polyroll.grid_find(small, large, None if counts is None else counts.tobytes())


class GridIndex:
    """A grid, as for `grid_find`, prepared to compare any rectangles in O(1) time.

    A rectangle is a `Rect` or any `(row, col, rows, cols)`. The index takes 8 bytes a cell, and as
    much again for each mirror that it is asked about. A wide one doubles that, and squares the
    error bound.

    >>> GridIndex(["abba.", "cddc.", "cddc.", "abbab"]).largest_symmetric()
    Rect(row=0, col=0, rows=4, cols=4)
    """

    def __init__(self, grid: Grid, *, seed: int | None = None, wide: bool = False) -> None:
        self._native = _polyroll.GridIndex(_symbols(_array(grid)), seed, wide)

    @property
    def error_bound(self) -> float:
        """A bound on the chance that one comparison of fingerprints is wrong."""
        return self._native.error_bound()

    def hash(self, rect: Numbers) -> tuple[int, int, int]:
        """Returns a rectangle's fingerprint: its height, its width and its polynomial's value.

        Indexes of one seed, width and type of cell agree on it; without a seed, within a process.
        """
        return self._native.hash(rect)

    def equal(self, a: Numbers, b: Numbers) -> bool:
        """Returns whether two rectangles have the same shape and cells. `False` is certain."""
        return self.hash(a) == self.hash(b)

    def is_symmetric(self, rect: Numbers, symmetry: Symmetry = "both") -> bool:
        """Returns whether a rectangle has a symmetry. `False` is certain."""
        return self._native.is_symmetric(rect, symmetry)

    def largest_symmetric(self, symmetry: Symmetry = "both") -> Rect | None:
        """Returns the first largest square with a symmetry, exactly and in linear time."""
        found = self._native.largest_symmetric(symmetry)
        return None if found is None else Rect(*found)

    def count_symmetric(self, symmetry: Symmetry = "both") -> int:
        """Returns the number of squares with a symmetry, in linear time.

        It is wrong with probability at most twice the number of cells times `error_bound`.
        """
        return self._native.count_symmetric(symmetry)

    def largest_repeated(self) -> tuple[Rect, Rect] | None:
        """Returns two places of a largest square that occurs twice, overlapping or not, exactly."""
        found = self._native.largest_repeated()
        return None if found is None else (Rect(*found[0]), Rect(*found[1]))


def _array(grid: Grid) -> NDArray[Any]:
    """Returns the cells in three dimensions."""
    import numpy as np

    if isinstance(grid, list | tuple) and all(isinstance(row, str) for row in grid):
        width = len(grid[0]) if grid else 0
        for number, row in enumerate(grid):
            if len(row) != width:
                raise ValueError(f"row {number} has {len(row)} cells, but row 0 has {width}")
        encoded = "".join(grid).encode("utf-32-le", "surrogatepass")
        return np.frombuffer(encoded, "<u4").reshape(len(grid), width, 1)
    array = np.asarray(grid)
    if array.dtype.kind not in "biuf" or array.itemsize > 8:
        raise TypeError(f"expected an array of numbers or a list of str, not {array.dtype}")
    if array.ndim not in (2, 3):
        raise ValueError(f"a grid has two dimensions, or three with channels, not {array.ndim}")
    return np.atleast_3d(array)


def _opaque(image: NDArray[Any]) -> NDArray[Any]:
    """Returns whether each pixel's alpha is the greatest of its type, or 1 for floats."""
    import numpy as np

    kind = image.dtype.kind
    if kind == "i" or (kind == "u" and image.itemsize > 2):
        raise TypeError(f"which alpha is opaque in {image.dtype}? Use uint8 or uint16, or `mask`")
    return np.asarray(image[:, :, -1] >= (np.iinfo(image.dtype).max if kind == "u" else 1))


def _symbols(array: NDArray[Any]) -> tuple[NDArray[Any], tuple[int, int, int]]:
    """Returns the cells' bits as symbols of at most 32 bits, with their shape."""
    import numpy as np

    if array.dtype.kind == "f":
        # Equal values get equal bits: -0.0 becomes 0.0, and every NaN the same one.
        array = np.where(np.isnan(array), array.dtype.type("nan"), array + array.dtype.type(0))
    elif array.dtype.kind == "b":
        # Any byte but 0 is true, and some libraries use 255.
        array = array.view(np.uint8) != 0
    size = min(array.itemsize, 4)
    rows, cols, channels = array.shape
    flat = np.ascontiguousarray(array, array.dtype.newbyteorder("=")).reshape(-1)
    return flat.view(f"u{size}"), (rows, cols, channels * array.itemsize // size)
