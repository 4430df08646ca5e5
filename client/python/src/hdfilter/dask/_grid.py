"""Divides a scene into the small cells that a sample is made of."""

import math
from collections.abc import Sequence
from typing import Any

import dask.array as da
import numpy as np
from numpy.typing import NDArray

from hdfilter._tensors import Tensors

_CELLS = 128
# A cell's side, by the number of axes. Denoise takes its own cells from a grid of 16 or less.
_SIDES = {1: 4096, 2: 64, 3: 32}
_SMALLEST_SIDE = 16


class Grid:
    """Cells that cover the scene, numbered in C order. A sample has room for `room` of them."""

    def __init__(self, shape: Sequence[int], most_pixels: int) -> None:
        side = _SIDES[len(shape)]
        while side > _SMALLEST_SIDE and _CELLS * math.prod(np.minimum(shape, side)) > most_pixels:
            side //= 2
        self._shape = np.array(shape)
        self._cell = np.minimum(shape, side)
        self._counts = -(-self._shape // self._cell)
        self.room = int(min(max(most_pixels // math.prod(self._cell), 1), _CELLS))

    def spread(self) -> NDArray[Any]:
        """A sample of cells at random."""
        count = math.prod(self._counts.tolist())
        return np.sort(np.random.default_rng(0).choice(count, min(self.room, count), replace=False))

    def block_shape(self, pixels: int) -> tuple[int, ...]:
        """A box of whole cells that has about so many pixels, or else holds the scene."""
        block = self._cell.copy()
        while math.prod(np.minimum(block, self._shape)) < min(pixels, math.prod(self._shape)):
            block[np.where(block < self._shape, block, np.inf).argmin()] *= 2
        return tuple(block.tolist())

    def split(self, block: NDArray[Any]) -> NDArray[Any]:
        """A block's floats as (cell, channel, pixel). Cells at the edge are filled up with NaN."""
        extra = -np.array(block.shape[:-1]) % self._cell
        if extra.any():
            block = np.pad(block, [*((0, n) for n in extra), (0, 0)], constant_values=np.nan)
        *sizes, channels = block.shape
        pairs = np.column_stack([sizes // self._cell, self._cell]).ravel()
        order = [*range(0, pairs.size + 1, 2), *range(1, pairs.size, 2)]
        cells = block.reshape(*pairs, channels).transpose(order)
        return cells.reshape(math.prod(pairs[::2]), channels, math.prod(self._cell))

    def numbers(self, corner: Sequence[int], sizes: Sequence[int]) -> NDArray[Any]:
        """Of the cells that `split` gives for a block."""
        places = np.indices(-(-np.array(sizes) // self._cell)).reshape(len(sizes), -1).T
        places += corner // self._cell
        return np.asarray(np.ravel_multi_index(tuple(places.T), self._counts))

    def mosaic(self, tensors: Tensors, cells: NDArray[Any], keep_columns: bool) -> Tensors:
        """Joins cells along one of their longest axes, so that a short axis stays short.

        Along the last, each column comes from one column of the scene, so that denoise sees its
        stripes. Along the first, NLM's patches, which are spread in C order, reach every cell.
        """
        places = np.transpose(np.unravel_index(cells, self._counts))
        # The last cell of a row moves back over its neighbour, so that it is whole.
        corners = np.minimum(places * self._cell, self._shape - self._cell)
        boxes = [tuple(map(slice, at.tolist(), (at + self._cell).tolist())) for at in corners]
        axis = int(np.flatnonzero(self._cell == self._cell.max())[-1 if keep_columns else 0])
        return {
            name: da.concatenate([tensor[box] for box in boxes], axis)
            for name, tensor in tensors.items()
        }
