"""Completes a request with its arrays, and has a backend run it."""

import functools
import os
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hdfilter import _proto, _tensors
from hdfilter._backend import Call, ProgressHook
from hdfilter._destination import Destination
from hdfilter._errors import Error
from hdfilter._proto import Message


@dataclass
class Request:
    """A call without its arrays. `header` is a serialized FilterHeader that lacks their shapes."""

    header: bytes
    dtype: np.dtype[Any]
    channel_axis: int | None
    timeout: float | None
    threads: int | None
    request_id: str | None
    # Warnings for the report that the core cannot give.
    advice: list[str]
    # Whether the output's missing pixels may be others than the input's.
    moves_holes: bool = False

    def make_header(self) -> Message:
        return _proto.parse("FilterHeader", self.header)


def filter_tensors(
    destination: Destination,
    request: Request,
    tensors: _tensors.Tensors,
    on_progress: ProgressHook | None = None,
    **more_options: Any,
) -> tuple[NDArray[Any], Message]:
    """Returns the output, with channels last, and the report. `more_options` are the API's."""
    image = tensors["input"]
    masked = np.ma.is_masked(image)
    if masked and image.dtype == np.uint8 and not request.make_header().options.HasField("peak"):
        more_options["peak"] = 255  # The core cannot tell what these floats were.
    shape = _tensors.output_shape(tensors)
    if region := more_options.get("region"):
        shape = (*region["shape"], shape[-1])
    if more_options.get("calibrate_only"):
        shape = (0, *shape[1:])
    dtype = request.dtype
    remasks = request.moves_holes and isinstance(image, np.ma.MaskedArray)
    if remasks and dtype.kind != "f":
        # Only NaN can tell which pixels are still missing.
        dtype = np.promote_types(dtype, np.float32)
        more_options["output_type"] = _tensors.type_number(dtype)

    # Serialized messages merge when they are joined, so the parts that recur can be cached.
    request_id = request.request_id or os.urandom(8).hex()
    parts = [request.header, _proto.serialize("FilterHeader", request_id=request_id)]
    if more_options:
        parts.append(_proto.serialize("FilterHeader", options=more_options))
    typed = {}
    for name, tensor in tensors.items():
        wire, description = _describe(name, tensor.shape, tensor.dtype, np.ma.is_masked(tensor))
        typed[name] = tensor, wire
        parts.append(description)

    timeout = destination.settings.time_allowed(request.timeout)
    call = Call(b"".join(parts), typed, shape, dtype, timeout, request.threads)
    output, report = destination.backend.filter(call, on_progress)
    if report.request_id != request_id:
        raise Error(
            f"the answer to request {request_id!r} belongs to {report.request_id!r}, so it was "
            'dropped. If this process was forked, start workers with multiprocessing\'s "spawn"'
        )
    if masked:
        # The core warns that integers cannot hold NaN, but the mask keeps those places.
        report.warnings[:] = [text for text in report.warnings if "missing samples" not in text]
    if request.advice:
        report.warnings[:] = [*request.advice, *report.warnings]
    if on_progress:
        on_progress(1.0)
    if remasks:
        return _tensors.mask_holes(output, request.dtype), report
    if not isinstance(image, np.ma.MaskedArray):
        return output, report
    corner = region["offset"] if region else [0] * (len(shape) - 1)
    own = tuple(slice(at, at + n) for at, n in zip(corner, shape, strict=False))
    return _tensors.carry_mask(image[own], output), report


@functools.lru_cache(maxsize=256)
def _describe(
    name: str, shape: tuple[int, ...], dtype: np.dtype[Any], masked: bool
) -> tuple[np.dtype[Any], bytes]:
    """The type that a tensor's samples are given in, and its part of the header."""
    wire = _tensors.wire_type(name, dtype, masked)
    info = {"type": _tensors.type_number(wire), "shape": shape[:-1], "channels": shape[-1]}
    return wire, _proto.serialize("FilterHeader", **{name: info})
