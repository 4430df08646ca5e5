"""Learns what belongs to the whole scene: from all of it, or from a mosaic of small cells."""

import functools
import math
from dataclasses import replace
from typing import Any

import dask
import dask.array as da
import numpy as np
from numpy.typing import NDArray

from hdfilter import _tensors
from hdfilter._destination import worker_destination
from hdfilter._options import serialize_header
from hdfilter._proto import Message
from hdfilter._report import Report, from_message
from hdfilter._request import Request, filter_tensors
from hdfilter._settings import Settings
from hdfilter._tensors import Tensors
from hdfilter.dask._grid import Grid
from hdfilter.dask._survey import survey

_LARGEST_SAMPLE_BYTES = 64 << 20
# Enough to hold the percentiles that define the peak, with twenty values beyond each.
_QUANTILES = 20_001
_LANDMARK_METHODS = ("clustering", "shiftable", "nystrom")


def calibrate(
    settings: Settings, request: Request, tensors: Tensors, pixel_bytes: int, most_bytes: int
) -> tuple[bytes, Report]:
    """Returns the serialized Calibration, and a report with the scene's parameters."""
    shape = tensors["input"].shape[:-1]
    output_shape = _tensors.output_shape(tensors)[:-1]
    tensors = {name: _shrink(tensor, shape) for name, tensor in tensors.items()}
    most_pixels = min(most_bytes, _LARGEST_SAMPLE_BYTES) // pixel_bytes
    quantiles = None
    if math.prod(shape) > most_pixels:
        header = request.make_header()
        if header.options.denoise.bayer and len(shape) > 1:
            # Then every cell begins at the mosaic's first colour.
            even = (..., *(slice(n - n % 2) for n in shape[-2:]), slice(None))
            tensors = {name: tensor[even] for name, tensor in tensors.items()}
        grid = Grid(tensors["input"].shape[:-1], most_pixels)
        knows_peak = tensors["input"].dtype == np.uint8 or header.options.HasField("peak")
        if knows_peak and header.options.HasField("bilateral") and _is_complete(tensors, header):
            cells = grid.spread()  # There is nothing to learn: the sample serves only the advice.
        else:
            cells, values = survey(grid, tensors, request)
            quantiles = None if knows_peak else values.quantiles(_QUANTILES)
        tensors = grid.mosaic(tensors, cells, keep_columns=header.options.HasField("denoise"))
    task = functools.partial(_calibrate_on, settings, request, quantiles)
    calibration, report = dask.delayed(task, name="hdfilter-calibrate")(dict(tensors)).compute()
    warnings = report.warnings
    if report.method in _LANDMARK_METHODS:
        warnings += (
            f"{report.method} picks landmarks for each block, so seams may show: use auto",
        )
    # The core saw guides of the input's size, so its halo lacks the reach of one coarse pixel.
    axes = zip(report.parameters.halo, output_shape, shape, strict=True)
    halo = tuple(n + (math.ceil(fine / coarse) + 1) * (fine > coarse) for n, fine, coarse in axes)
    parameters = replace(report.parameters, halo=halo)
    return calibration, replace(report, shape=shape, parameters=parameters, warnings=warnings)


def _shrink(tensor: da.Array, shape: tuple[int, ...]) -> da.Array:
    """The pixels of a larger guide at the centres of the input's."""
    for axis, (fine, coarse) in enumerate(zip(tensor.shape, shape, strict=False)):
        if fine > coarse:
            tensor = da.take(tensor, (2 * np.arange(coarse) + 1) * fine // (2 * coarse), axis)
    return tensor


def _is_complete(tensors: Tensors, header: Message) -> bool:
    """Whether no sample can be missing."""
    return not any(
        tensor.dtype.kind == "f"
        or is_masked(tensor)
        or any(map(getattr(header, name).HasField, ("nodata", "alpha_channel")))
        for name, tensor in tensors.items()
    )


def is_masked(tensor: da.Array) -> bool:
    return isinstance(da.utils.meta_from_array(tensor), np.ma.MaskedArray)


def _calibrate_on(
    settings: Settings, request: Request, quantiles: NDArray[Any] | None, sample: Tensors
) -> tuple[bytes, Report]:
    """A mosaic favours detail, so its peak is not the scene's. `quantiles` give that one."""
    destination = worker_destination(settings)
    _, report = filter_tensors(destination, request, sample, calibrate_only=True)
    if quantiles is not None:
        # Any filter serves to ask the core for the peak, and so its definition stays there.
        sigmas = {"sigma_space": 0, "sigma_range": 1}
        header = serialize_header("bilateral", _tensors.type_number(quantiles.dtype), sigmas, {})
        question = replace(
            request, header=header, moves_holes=False, dtype=quantiles.dtype, request_id=None
        )
        signal = {"input": quantiles[:, None]}
        peak = filter_tensors(destination, question, signal, calibrate_only=True)[1].error.peak
        report.error.peak = report.calibration.peak = peak
    return report.calibration.SerializeToString(), from_message(Report, report)
