"""Cuts a scene into blocks that overlap by the filter's halo."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import dask.array as da
from dask.array.overlap import ensure_minimum_chunksize, overlap


@dataclass(frozen=True)
class Blocks:
    """By spatial axis: the blocks' own sizes, and how far each reaches into its neighbours.

    Both count steps, at which the pixels of every array have an edge. A step is one pixel, unless
    the image is upsampled.
    """

    chunks: tuple[tuple[int, ...], ...]
    halo: tuple[int, ...]
    # The output's pixels in a step.
    step: tuple[int, ...]
    wraps: bool

    def output_chunks(self) -> tuple[tuple[int, ...], ...]:
        return self._scaled(self.step)

    def overlap(self, tensor: da.Array) -> da.Array:
        """Gives each block all channels, and its halo. The server extends the scene's border."""
        step = [n // sum(sizes) for n, sizes in zip(tensor.shape, self.chunks, strict=False)]
        depth = {axis: reach * step[axis] for axis, reach in enumerate(self._depths())}
        boundary = {axis: "periodic" if self.wraps and n else "none" for axis, n in depth.items()}
        return overlap(tensor.rechunk((*self._scaled(step), -1)), depth, boundary)

    def region(self, index: Sequence[int]) -> dict[str, list[int]]:
        """Where a block's own pixels lie within what `overlap` gives for it."""
        axes = list(zip(index, self.chunks, self._depths(), self.step, strict=True))
        return {
            "offset": [depth * step if at or self.wraps else 0 for at, _, depth, step in axes],
            "shape": [sizes[at] * step for at, sizes, _, step in axes],
        }

    def corner(self, index: Sequence[int]) -> list[int]:
        """Where in the scene what `overlap` gives for a block begins."""
        axes = zip(index, self.output_chunks(), self.region(index)["offset"], strict=True)
        return [sum(sizes[:at]) - offset for at, sizes, offset in axes]

    def _depths(self) -> list[int]:
        return [n if len(sizes) > 1 else 0 for n, sizes in zip(self.halo, self.chunks, strict=True)]

    def _scaled(self, step: Sequence[int]) -> tuple[tuple[int, ...], ...]:
        pairs = zip(self.chunks, step, strict=True)
        return tuple(tuple(size * pixels for size in sizes) for sizes, pixels in pairs)


def plan_blocks(
    chunks: Sequence[Sequence[int]],
    input_shape: Sequence[int],
    halo: Sequence[int],
    most_pixels: int,
    wraps: bool,
) -> Blocks:
    """Keeps the output's chunks, but joins those thinner than the halo and halves the big ones."""
    axes = range(len(chunks))
    step = [sum(chunks[axis]) // math.gcd(sum(chunks[axis]), input_shape[axis]) for axis in axes]
    reach = [-(-halo[axis] // step[axis]) for axis in axes]
    planned = [_in_steps(chunks[axis], step[axis]) for axis in axes]
    least = [max(min(reach[axis], sum(planned[axis])), 1) for axis in axes]
    planned = [ensure_minimum_chunksize(least[axis], planned[axis]) for axis in axes]

    def sent(axis: int) -> int:
        return int(min(max(planned[axis]) + 2 * reach[axis], sum(planned[axis]))) * step[axis]

    while math.prod(map(sent, axes)) > most_pixels:
        divisible = [axis for axis in axes if max(planned[axis]) >= 2 * least[axis]]
        if not divisible:
            break
        axis = max(divisible, key=lambda axis: max(planned[axis]) / least[axis])
        planned[axis] = _halve_large(planned[axis], least[axis])
    sizes = tuple(tuple(map(int, each)) for each in planned)
    return Blocks(sizes, tuple(reach), tuple(step), wraps)


def _in_steps(sizes: Sequence[int], step: int) -> list[int]:
    edges = sorted({0, *(end // step for end in itertools.accumulate(sizes))})
    return [end - start for start, end in itertools.pairwise(edges)]


def _halve_large(sizes: Sequence[int], least: int) -> list[int]:
    large = max(2 * least, max(sizes) // 2 + 1)
    return [
        part
        for size in sizes
        for part in ([size - size // 2, size // 2] if size >= large else [size])
    ]
