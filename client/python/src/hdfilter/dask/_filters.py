"""Builds the graph that filters an array block by block."""

import itertools
import math
import uuid
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from operator import getitem, sub
from typing import Any

import dask
import dask.array as da
from dask.delayed import Delayed
from dask.highlevelgraph import HighLevelGraph
from numpy.typing import ArrayLike, NDArray

from hdfilter import _proto
from hdfilter._client import THREADS_UNHEEDED, Result, least_accurate, settings_for
from hdfilter._destination import worker_destination
from hdfilter._errors import InvalidArgumentError
from hdfilter._filters import Filters
from hdfilter._labels import Origin, attach
from hdfilter._report import Report, from_message
from hdfilter._request import Request, filter_tensors
from hdfilter._settings import Settings
from hdfilter._tensors import Tensors, restore_axes, wire_type
from hdfilter.dask._blocks import Blocks, plan_blocks
from hdfilter.dask._reports import combine
from hdfilter.dask._sample import calibrate, is_masked

# Dask optimizes an array and a Delayed apart. If it fused tasks, each would filter every block.
_NO_FUSION = {"optimization.fuse.active": False}
# The other method waits for the whole array, and drops masks.
_RECHUNK_BY_TASKS = {"array.rechunk.method": "tasks"}
_LARGEST_BLOCK_BYTES = 512 << 20


@dataclass(frozen=True, eq=False)
class LazyResult:
    """A Dask array with the image's axes and chunks, and a Delayed of its blocks' joint Report.

    An upsampled image has the guide's chunks.
    """

    array: da.Array
    report: Delayed
    _labels: Origin = field(default=None, repr=False)

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.array.shape)

    @property
    def dtype(self) -> Any:
        return self.array.dtype

    def compute(self, **compute_options: Any) -> Result:
        """Brings the array into memory, with its report. The options are dask.compute's."""
        with dask.config.set(_NO_FUSION):
            array, report = dask.compute(self.array, self.report, **compute_options)
        return Result(array, report, self._labels)

    def to_xarray(self) -> Any:
        """The lazy array with the coordinates and attributes of the image, a DataArray."""
        return attach(self._labels, self.array)

    def to_zarr(self, url: Any, **zarr_options: Any) -> Report:
        """Writes the array and returns its report. The arguments are dask.array.to_zarr's."""
        with dask.config.set(_NO_FUSION):
            stored = da.to_zarr(self.array, url, compute=False, **zarr_options)
            report: Report = dask.compute(stored, self.report)[1]
        return report


@dataclass(frozen=True)
class _Job:
    """What all blocks share. The graph holds it once."""

    settings: Settings
    request: Request
    calibration: bytes
    names: tuple[str, ...]
    blocks: Blocks


class DaskFilters(Filters[LazyResult]):
    def _as_array(self, name: str, array: ArrayLike) -> Any:
        is_tensor = hasattr(array, "__dlpack__") and not hasattr(array, "chunks")
        lazy = da.asanyarray(super()._as_array(name, array) if is_tensor else array)
        if math.isnan(lazy.size):
            raise InvalidArgumentError("the chunks' sizes are unknown: call compute_chunk_sizes()")
        return lazy

    def _run(
        self, request: Request, tensors: Tensors, options: Mapping[str, Any], labels: Origin
    ) -> tuple[LazyResult, Iterable[str]]:
        if options.get("progress"):
            raise TypeError("hdfilter.dask takes no progress: use Dask's own progress bar")
        if options.get("whole_image"):
            raise InvalidArgumentError("whole_image cannot be filtered in blocks: leave it out")
        settings = settings_for(options.get("server"))
        if request.threads and settings.server is None:
            settings = replace(settings, threads=request.threads)
        elif request.threads:
            request.advice.append(THREADS_UNHEEDED)
        # Only workers call the servers, which this process may be unable to reach.
        budget = dask.delayed(_memory_budget)(dask.delayed(settings, traverse=False)).compute()
        # A quarter leaves a server room for its working memory, and for the next block.
        most_bytes = min(budget // 4, _LARGEST_BLOCK_BYTES)
        image = tensors["input"]
        sent_bytes = sum(
            tensor.shape[-1] * wire_type(name, tensor.dtype, is_masked(tensor)).itemsize
            for name, tensor in tensors.items()
        )
        with dask.config.set(_RECHUNK_BY_TASKS):
            calibration, overall = calibrate(settings, request, tensors, sent_bytes, most_bytes)
            most_pixels = most_bytes // (sent_bytes + image.shape[-1] * request.dtype.itemsize)
            larger = tensors.get("guide", image).shape[:-1] != image.shape[:-1]
            chunks = tensors["guide" if larger else "input"].chunks[:-1]
            wraps = options.get("border") == "wrap"
            halo = overall.parameters.halo
            blocks = plan_blocks(chunks, image.shape[:-1], halo, most_pixels, wraps)
            job = _Job(settings, request, calibration, tuple(tensors), blocks)
            output, report = _build_graph(job, tensors, overall)
            array = restore_axes(output.rechunk((*chunks, image.chunks[-1])), request.channel_axis)
        return LazyResult(array, report, labels), overall.warnings

    def _stack(self, results: Sequence[LazyResult], axis: int, labels: Origin) -> LazyResult:
        report = dask.delayed(least_accurate)([result.report for result in results])
        return LazyResult(da.stack([result.array for result in results], axis), report, labels)


def _memory_budget(settings: Settings) -> int:
    return worker_destination(settings).backend.server_info().limits.memory_budget_bytes


def _build_graph(job: _Job, tensors: Tensors, overall: Report) -> tuple[da.Array, Delayed]:
    """One layer filters the blocks. The array and the report each take their part of it."""
    token = uuid.uuid4().hex
    shared, filtered, arrays, reports, joint = (
        f"hdfilter-{part}-{token}" for part in ("job", overall.operation, "array", "part", "report")
    )
    sources = [job.blocks.overlap(tensor) for tensor in tensors.values()]
    indices = list(itertools.product(*(range(len(sizes)) for sizes in job.blocks.chunks)))
    filtering: dict[Any, Any] = {shared: job}
    taking = {}
    joining: dict[Any, Any] = {joint: (combine, overall, [(reports, *at) for at in indices])}
    for index in indices:
        inputs = [(source.name, *index, 0) for source in sources]
        filtering[(filtered, *index)] = (_filter_block, shared, list(index), inputs)
        taking[(arrays, *index, 0)] = (getitem, (filtered, *index), 0)
        joining[(reports, *index)] = (getitem, (filtered, *index), 1)
    base = HighLevelGraph.from_collections(filtered, filtering, dependencies=sources)

    def topped(name: str, layer: Any) -> HighLevelGraph:
        return HighLevelGraph({**base.layers, name: layer}, {**base.dependencies, name: {filtered}})

    image = tensors["input"]
    meta = da.utils.meta_from_array(image, dtype=job.request.dtype)
    chunks = (*job.blocks.output_chunks(), image.shape[-1:])
    output = da.Array(topped(arrays, taking), arrays, chunks, meta=meta)
    return output, Delayed(joint, topped(joint, joining))


def _filter_block(
    job: _Job, index: Sequence[int], inputs: Sequence[NDArray[Any]]
) -> tuple[NDArray[Any], Report]:
    region = job.blocks.region(index)
    if job.request.make_header().options.denoise.bayer:
        # A mosaic's block must begin at the scene's first colour. Its halo has a pixel to spare.
        odd = [at % 2 for at in job.blocks.corner(index)[-2:]]
        inputs = [each[..., odd[0] :, odd[1] :, :] for each in inputs]
        region["offset"][-2:] = map(sub, region["offset"][-2:], odd)
    output, report = filter_tensors(
        worker_destination(job.settings),
        job.request,
        dict(zip(job.names, inputs, strict=True)),
        region=region,
        calibration=_proto.parse("Calibration", job.calibration),
    )
    return output, from_message(Report, report)
