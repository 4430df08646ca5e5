"""The bilateral grid of Chen, Paris and Durand (2007) for a grey picture, written in Halide."""

import functools
import math
from collections.abc import Callable
from typing import Any

import halide as hl
import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]

# A binomial blur of five cells has a sigma of one cell.
BINOMIAL = (1, 4, 6, 4, 1)
LANES = 16


@functools.cache
def compiled(sigma_space: int, sigma_range: float) -> Callable[[Array], Array]:
    """On one thread. A cell of the grid is one sigma wide along each axis."""
    picture = hl.ImageParam(hl.UInt(8), 2)
    padded = hl.BoundaryConditions.mirror_interior(picture)
    x, y, z, c = (hl.Var(name) for name in "xyzc")
    levels = math.ceil(255 / sigma_range) + 1

    cell = hl.RDom([(0, sigma_space), (0, sigma_space)])
    start = sigma_space // 2
    value = hl.f32(padded[x * sigma_space + cell.x - start, y * sigma_space + cell.y - start])
    splat = hl.Func("splat")
    splat[x, y, z, c] = 0.0
    level = hl.clamp(hl.i32(value * hl.f32(1 / sigma_range) + 0.5), 0, levels)
    splat[x, y, level, c] += hl.mux(c, [value, hl.f32(1)])

    stages = [splat]
    for dx, dy, dz in (0, 0, 1), (1, 0, 0), (0, 1, 0):
        blurred = hl.Func()
        blurred[x, y, z, c] = sum(
            weight * stages[-1][x + i * dx, y + i * dy, z + i * dz, c]
            for i, weight in enumerate(BINOMIAL, -2)
        )
        stages.append(blurred)

    height = hl.f32(padded[x, y]) * hl.f32(1 / sigma_range)
    below = hl.clamp(hl.i32(height), 0, levels - 1)
    column, row = x // sigma_space, y // sigma_space
    right, down = (hl.f32(each % sigma_space) / sigma_space for each in (x, y))

    def read(channel: int) -> Any:
        def plane(at: Any) -> Any:
            lines = (
                hl.lerp(*(stages[-1][column + i, row + j, at, channel] for i in (0, 1)), right)
                for j in (0, 1)
            )
            return hl.lerp(*lines, down)

        return hl.lerp(plane(below), plane(below + 1), height - below)

    result = hl.Func("result")
    result[x, y] = hl.u8_sat(read(0) / read(1) + 0.5)

    for stage in stages[1:]:
        stage.compute_root().reorder(c, x, y, z).vectorize(x, LANES).unroll(c)
    splat.compute_at(stages[1], y).update().reorder(c, cell.x, cell.y, x, y).unroll(c)
    stages[1].reorder(c, z, x, y)
    result.vectorize(x, LANES)
    result.compile_jit()

    def apply(image: Array) -> Array:
        picture.set(hl.Buffer(image))
        out = np.empty_like(image)
        result.realize(hl.Buffer(out))
        return out

    return apply
