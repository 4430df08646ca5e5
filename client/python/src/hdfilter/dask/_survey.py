"""Reads a large scene once, to find the cells that are worth learning from, and its values' spread.

Cells drawn blindly may all be flat, empty or background, and nothing in them shows what they miss.
The survey's blocks are its own, so what it finds does not depend on the scene's chunks.
"""

from __future__ import annotations

import functools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import dask
import numpy as np
from numpy.typing import NDArray

from hdfilter._proto import Message
from hdfilter._request import Request
from hdfilter._tensors import Tensors
from hdfilter.dask._distribution import Distribution
from hdfilter.dask._grid import Grid

_BLOCK_SAMPLES = 1 << 22
_PARTS_IN_A_MERGE = 16
# This share of the sample goes to the cells that are least like the rest: boats on a sea.
_UNUSUAL_SHARE = 1 / 8
# A cell with less detail than this share of the richest one's would only dilute the sample.
_LEAST_DETAIL = 1 / 64


@dataclass(frozen=True)
class _Cells:
    """Facts about cells, a row for each. From `varying` on they are of the guide, if any."""

    numbers: NDArray[Any]
    # By channel of all the tensors, whether a sample is valid.
    present: NDArray[Any]
    # By channel, whether two neighbours differ.
    varying: NDArray[Any]
    # The share of samples that differ from their neighbour.
    detail: NDArray[Any]
    # By channel, the mean and the mean deviation. One hot pixel hardly moves either.
    looks: NDArray[Any]
    # Exponential random numbers. The lowest, over `detail`, are a draw in proportion to it.
    lots: NDArray[Any]


_Findings: TypeAlias = tuple[_Cells, Distribution]


def survey(grid: Grid, tensors: Tensors, request: Request) -> tuple[NDArray[Any], Distribution]:
    """Returns the numbers of the cells for the sample, and the input's valid values."""
    channels = sum(tensor.shape[-1] for tensor in tensors.values())
    shape = grid.block_shape(_BLOCK_SAMPLES // channels)
    blocks = {
        name: tensor.rechunk((*shape, -1)).to_delayed(optimize_graph=False)[..., 0]
        for name, tensor in tensors.items()
    }
    read = dask.delayed(functools.partial(_read_block, grid, request), name="hdfilter-survey")
    merge = dask.delayed(functools.partial(_merge, grid.room), name="hdfilter-merge")
    parts = [
        read(np.multiply(at, shape).tolist(), {name: each[at] for name, each in blocks.items()})
        for at in np.ndindex(blocks["input"].shape)
    ]
    while len(parts) > 1:
        step = _PARTS_IN_A_MERGE
        parts = [merge(parts[first : first + step]) for first in range(0, len(parts), step)]
    cells, values = parts[0].compute()
    return np.sort(cells.numbers), values


def _read_block(grid: Grid, request: Request, corner: list[int], block: Tensors) -> _Findings:
    header = request.make_header()
    random = np.random.default_rng(corner)
    samples = {name: grid.split(_floats(block[name], getattr(header, name))) for name in block}
    valid = {name: ~np.isnan(each) for name, each in samples.items()}
    # The PCA basis and the noise are learnt from this one.
    teacher = "guide" if "guide" in block else "input"
    values = samples[teacher]
    with np.errstate(all="ignore"):
        steps = np.count_nonzero(np.abs(np.diff(values)) > 0, axis=-1)
        counts = np.maximum(np.count_nonzero(valid[teacher], axis=-1), 1)
        mean = values.sum(axis=-1, dtype=float, where=valid[teacher]) / counts
        distances = np.abs(values - mean[..., None].astype(values.dtype))
        deviation = distances.sum(axis=-1, dtype=float, where=valid[teacher]) / counts
    cells = _Cells(
        numbers=grid.numbers(corner, block["input"].shape[:-1]),
        present=np.concatenate([each.any(axis=-1) for each in valid.values()], axis=1),
        varying=steps > 0,
        detail=steps.sum(axis=1) / max(values[0].size, 1),
        looks=np.nan_to_num(np.stack([mean, deviation], axis=1)).clip(-1e150, 1e150),
        lots=random.exponential(size=len(values)),
    )
    return _choose(cells, grid.room), Distribution.of(samples["input"][valid["input"]], random)


def _floats(tensor: NDArray[Any], info: Message) -> NDArray[Any]:
    """The channels that play a part, with NaN for each missing sample."""
    values = np.array(tensor, np.promote_types(tensor.dtype, np.float32))
    missing = np.isinf(values) | np.ma.getmask(tensor)
    if info.HasField("nodata"):
        largest = float(np.finfo(values.dtype).max)
        missing |= values == values.dtype.type(np.clip(info.nodata, -largest, largest))
    idle = list(info.pass_through_channels)
    if info.HasField("alpha_channel") and 0 <= info.alpha_channel < values.shape[-1]:
        missing |= values[..., info.alpha_channel, None] == 0
        idle.append(info.alpha_channel)
    values[missing] = np.nan
    return values[..., ~np.isin(np.arange(values.shape[-1]), idle)] if idle else values


def _merge(room: int, parts: Sequence[_Findings]) -> _Findings:
    columns = zip(*(vars(cells).values() for cells, _ in parts), strict=True)
    cells = _Cells(*map(np.concatenate, columns))
    return _choose(cells, room), Distribution.merge([values for _, values in parts])


def _choose(cells: _Cells, room: int) -> _Cells:
    """Keeps at most `room` cells, unless it takes more to show every channel."""
    # Whole pixels tell best how the channels go together.
    channels = cells.present.sum(axis=1)
    fit = np.flatnonzero(channels == channels.max())
    fit = fit[cells.detail[fit] >= _LEAST_DETAIL * cells.detail[fit].max()]
    drawn = fit[np.argsort(cells.lots[fit] / (cells.detail[fit] + 1e-12))]
    unusual = fit[_least_alike(cells.looks[fit], int(room * _UNUSUAL_SHARE))]
    # No channel may pass for empty or constant unless it is so in the whole scene.
    order = np.concatenate([drawn, np.setdiff1d(np.arange(len(channels)), drawn)])
    marks = np.hstack([cells.present, cells.varying])[order]
    needed = order[np.unique(marks.argmax(axis=0))]
    chosen = list(dict.fromkeys([*needed, *unusual, *drawn]))[: max(room, len(needed))]
    return _Cells(*(column[chosen] for column in vars(cells).values()))


def _least_alike(looks: NDArray[Any], count: int) -> list[int]:
    """Picks again and again the cell that is farthest from the median and from those picked."""
    # In these units, a channel that holds only noise has little say.
    scale = np.ptp(looks[:, 0], axis=0) + looks[:, 1].max(axis=0)
    points = (looks / np.where(scale > 0, scale, 1)).reshape(len(looks), -1)
    distances = np.square(points - np.median(points, axis=0)).sum(axis=1)
    picked = []
    for _ in range(count):
        picked.append(int(distances.argmax()))
        distances = np.minimum(distances, np.square(points - points[picked[-1]]).sum(axis=1))
    return picked
