"""Calls the core in this process, on NumPy arrays shaped (*spatial, channels)."""

import ctypes
import functools
import json
import math
import os
import runpy
import sys
import time
import types
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from google.protobuf import json_format
from numpy.typing import NDArray

Array = NDArray[Any]

ROOT = Path(__file__).resolve().parent.parent
BUILD = ROOT / "build"
# The benchmarks run the checkout's package, on the library that was built last.
sys.path.insert(0, str(ROOT / "client/python/src"))
os.environ["HDFILTER_CORE"] = str(BUILD / "python/libhdfilter.so")
os.environ.pop("HDFILTER_SERVER", None)

from hdfilter import _backend, _destination, _native, _proto, _settings  # noqa: E402


@functools.cache
def _load(checkout: Path) -> tuple[types.SimpleNamespace, ctypes.CDLL]:
    """A checkout's library, and the module that knows its C interface."""
    source = checkout / "client/python/src/hdfilter/_native.py"
    native = types.SimpleNamespace(**runpy.run_path(str(source)))
    return native, native.load(str(checkout / "build/python/libhdfilter.so"))


_CORES, _MEMORY = _native.resources(_load(ROOT)[1])
_ENUMS = ("method", "range_kernel", "border", "landmark_selection")


@dataclass
class Result:
    array: Array
    report: dict[str, Any]
    seconds: float
    """The wall time of the whole library call, or of the Python client's."""


def run(
    image: Array,
    *,
    guide: Array | None = None,
    extra_guide: Array | None = None,
    weights: Array | None = None,
    noise_map: Array | None = None,
    dtype: Any = None,
    threads: int = 0,
    server: str | None = None,
    core: Path | None = None,
    **options: Any,
) -> Result:
    """Filters with the fields of the proto's Options as keywords. Enums go by their CLI names.

    `core` names another checkout, whose library has been built.

    run(image, nlm={"sigma_range": [60]}, method="monte-carlo", monte_carlo={"sample_ratio": 0.2})
    """
    for name in _ENUMS:
        if name in options:
            options[name] = f"{name}_{options[name]}".upper().replace("-", "_")
    whole = (image if guide is None else guide).shape[:-1]
    shape = (*options.get("region", {}).get("shape", whole), image.shape[-1])
    output = np.empty(0 if options.get("calibrate_only") else shape, dtype or image.dtype)
    given = {"input": image, "guide": guide, "extra_guide": extra_guide, "weights": weights}
    given["noise_map"] = noise_map
    arrays = {name: np.ascontiguousarray(each) for name, each in given.items() if each is not None}
    fields = {
        name: {"type": _type(array), "shape": array.shape[:-1], "channels": array.shape[-1]}
        for name, array in arrays.items()
    } | {"options": {**options, "output_type": _type(output)}}
    message = json_format.Parse(json.dumps(fields, default=float), _proto.message("FilterHeader"))
    header = message.SerializeToString()

    if server:
        tensors = {name: (array, array.dtype) for name, array in arrays.items()}
        call = _backend.Call(header, tensors, output.shape, output.dtype, None, None)
        backend = _destination.shared_destination(_settings.Settings((server,))).backend
        start = time.perf_counter()
        output, report = backend.filter(call, None)
        seconds = time.perf_counter() - start
    else:
        report, seconds = _time_library(core or ROOT, header, arrays, output, threads)
    return Result(output, _as_json(report), seconds)


def _time_library(
    checkout: Path, header: bytes, arrays: dict[str, Array], output: Array, threads: int
) -> tuple[_proto.Message, float]:
    """Leaves Python's share of a call out of the time."""
    native, core = _load(checkout)
    call = native.Call(
        header,
        len(header),
        **{name: array.ctypes.data for name, array in arrays.items()},
        output=output.ctypes.data,
        output_bytes=output.nbytes,
        memory_budget_bytes=_MEMORY,
        timeout_seconds=math.inf,
        most_work=math.inf,
        threads=threads or _CORES,
    )
    start = time.perf_counter()
    code, answer = native.run(core, call)
    seconds = time.perf_counter() - start
    if code != 0:
        raise RuntimeError(answer.decode())
    return _proto.parse("Report", answer), seconds


def _as_json(report: _proto.Message) -> dict[str, Any]:
    """As the CLI prints it. The second argument, whose name varies, keeps fields that are 0."""
    return json_format.MessageToDict(report, True, preserving_proto_field_name=True)


def bilateral(image: Array, sigma_space: float, sigma_range: float, **options: Any) -> Result:
    return run(
        image, bilateral={"sigma_space": [sigma_space], "sigma_range": [sigma_range]}, **options
    )


def allow_avx512(allow: bool, core: Path | None = None) -> str:
    """Returns the instruction set that is in use from now on."""
    loaded = _load(core or ROOT)[1]
    loaded.HdfilterAllowAvx512(ctypes.c_bool(allow))
    return str(loaded.HdfilterInstructionSet().decode())


def has_avx512() -> bool:
    return allow_avx512(True).startswith("AVX3")


def psnr(result: Array, truth: Array, peak: float = 255) -> float:
    """Averages the squared error over all finite samples."""
    with np.errstate(invalid="ignore", divide="ignore"):
        error = np.subtract(result, truth, dtype=np.float64)
        return float(10 * np.log10(float(peak) ** 2 / np.nanmean(error * error)))


def _type(array: Array) -> str:
    return f"DATA_TYPE_{array.dtype.name.upper()}"
