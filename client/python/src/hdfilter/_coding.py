"""What a DataArray's attributes say of its numbers, by the rule that the CLI has for NetCDF.

Arrays here are NumPy's or Dask's.
"""

import math
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

_MARKERS = ("_FillValue", "missing_value")
_LIMITS = ("valid_range", "valid_min", "valid_max")
_PACKING = ("dtype", "scale_factor", "add_offset", "_Unsigned", *_MARKERS)
# What NetCDF leaves in samples that were never written. Bytes have no such value.
_DEFAULT_FILL = {
    "int16": -32767,
    "uint16": 65535,
    "int32": -2147483647,
    "uint32": 4294967295,
    "int64": -9223372036854775806,
    "uint64": 18446744073709551614,
    "float32": 9.9692099683868690e36,
    "float64": 9.9692099683868690e36,
}
# A range of floats that leaves less than this share of packed integers valid is in true units.
_FEW = 0.05

Facts = Mapping[Hashable, Any]


@dataclass(frozen=True)
class Coding:
    """Which samples are missing, in the units that the array has."""

    # The array's type, with the sign that `_Unsigned` gives it.
    dtype: np.dtype[Any]
    markers: tuple[float, ...]
    low: float
    high: float
    # Half a step of the integers that xarray unpacked, within which floats count as equal.
    slack: float

    def is_missing(self, values: Any) -> Any:
        missing = (values < self.low - self.slack) | (values > self.high + self.slack)
        for marker in self.markers:
            missing |= abs(values - marker) <= self.slack if self.slack else values == marker
        return missing

    @property
    def is_one_value(self) -> bool:
        """Whether the core's `nodata` says it all."""
        unbounded = (self.low, self.high) == (-math.inf, math.inf)
        return unbounded and len(self.markers) <= (0 if self.slack else 1)

    @property
    def nodata(self) -> float | None:
        """The one value that stands for all missing samples while they are filtered."""
        if self.markers and not self.slack:
            return self.markers[0]
        if self.is_one_value:
            return None
        if self.dtype.kind == "f":
            return math.nan
        limits = np.iinfo(self.dtype)
        return limits.max if self.high < limits.max else limits.min


def coding_of(image: Any, values: Any) -> Coding:
    """`values` are the samples of the DataArray `image`."""
    attrs, encoding = image.attrs, image.encoding
    dtype = _signed(image.dtype, attrs)
    was_decoded = dtype.kind == "f" or "_Unsigned" in encoding
    stored = _signed(np.dtype(encoding.get("dtype", dtype)), encoding) if was_decoded else dtype
    scale, offset = _line(encoding)
    unpacked = dtype.kind == "f" and stored.kind in "iu"

    markers = [x for key in _MARKERS for x in _numbers(attrs.get(key), dtype) if _holds(dtype, x)]
    from_netcdf = str(encoding.get("source", "")).lower().endswith((".nc", ".nc4", ".cdf"))
    if from_netcdf and not {"_FillValue", "_Unsigned"} & {*attrs, *encoding}:
        markers += [_DEFAULT_FILL[stored.name] * scale + offset] if stored.itemsize > 1 else []

    low, high = _valid_range(attrs, stored)
    coding = Coding(dtype, tuple(dict.fromkeys(markers)), low, high, abs(scale) / 2 * unpacked)
    if not any(key in attrs for key in _LIMITS):
        return coding
    as_stored = _with_range(coding, low * scale + offset, high * scale + offset)
    if stored.kind not in "iu" or not any(_is_float(attrs.get(key)) for key in _LIMITS):
        return as_stored
    # Against CF, some files give the range of packed integers in true units.
    scale, offset = _line(attrs)
    as_true = _with_range(coding, (low - offset) / scale, (high - offset) / scale)
    if any(x % 1 for x in (low, high) if math.isfinite(x)):
        return as_true
    values = values.astype(dtype)
    valid = [int((~c.is_missing(values) & (values == values)).sum()) for c in (as_stored, as_true)]
    return as_true if valid[0] < _FEW * valid[1] else as_stored


def unify(values: Any, coding: Coding, nodata: float | None) -> Any:
    """Gives the samples their sign, and all missing ones the value `nodata`."""
    if values.dtype != coding.dtype:
        values = values.astype(coding.dtype)
    if coding.is_one_value or nodata is None or not _holds(coding.dtype, nodata, nan=True):
        return values
    return np.where(coding.is_missing(values), coding.dtype.type(nodata), values)


def restore(output: Any, values: Any, coding: Coding, nodata: float | None) -> Any:
    """Keeps results within the valid range, and gives what is still missing its own code back."""
    dtype = output.dtype
    if coding.is_one_value or nodata is None or not np.can_cast(coding.dtype, dtype):
        return output
    low, high = coding.low, coding.high
    if dtype.kind != "f":
        limits = np.iinfo(dtype)
        low, high = math.ceil(max(low, limits.min)), math.floor(min(high, limits.max))
    holes = (output == nodata) | ~np.isfinite(output)
    codes = values.astype(coding.dtype).astype(dtype) if values.shape == output.shape else output
    clipped = np.clip(output, dtype.type(low), dtype.type(high))
    return np.where(holes, np.where(coding.is_missing(codes), codes, output), clipped)


def describe(
    output: Any, coding: Coding, original: np.dtype[Any], attrs: Facts, encoding: Facts
) -> tuple[Any, dict[Hashable, Any], dict[Hashable, Any]]:
    """The samples, attributes and encoding with which xarray saves `output` as it is."""
    attrs, encoding = dict(attrs), dict(encoding)
    if output.dtype.name == coding.dtype.name and _fits(output, encoding):
        signed = output if coding.dtype == original else output.astype(original)
        return signed, attrs, encoding
    dtype = output.dtype
    if dtype.name == coding.dtype.name:
        encoding = {key: value for key, value in encoding.items() if key not in _PACKING}
    else:
        encoding = {}
    attrs.pop("_Unsigned", None)
    for key in _MARKERS:
        numbers = _numbers(attrs.pop(key, None), coding.dtype)
        if numbers := [x for x in numbers if _holds(dtype, x, nan=True)]:
            attrs[key] = np.array(numbers, dtype) if len(numbers) > 1 else dtype.type(numbers[0])
    # NetCDF's default for the old type marks nothing in the new one.
    unsaid = coding.markers and not {*_MARKERS} & {*attrs, *encoding} and not coding.slack
    if unsaid and _holds(dtype, coding.markers[0]):
        attrs["_FillValue"] = dtype.type(coding.markers[0])
    for key in _LIMITS:
        attrs.pop(key, None)
    for key, limit in (
        ("valid_min", coding.low - coding.slack),
        ("valid_max", coding.high + coding.slack),
    ):
        if math.isfinite(limit) and _holds(dtype, limit):
            attrs[key] = dtype.type(limit)
    return output, attrs, encoding


def _fits(output: Any, encoding: Facts) -> bool:
    """Whether no float would wrap, or turn into a marker, when xarray packs it into integers."""
    stored = _signed(np.dtype(encoding.get("dtype", output.dtype)), encoding)
    if output.dtype.kind != "f" or stored.kind not in "iu":
        return True
    if not isinstance(output, np.ndarray):
        return False  # A lazy array's range is not known yet.
    scale, offset = _line(encoding)
    packed = np.round((output - offset) / scale)
    markers = [x for key in _MARKERS for x in _numbers(encoding.get(key), stored)]
    limits = np.iinfo(stored)
    return not ((packed < limits.min) | (packed > limits.max) | np.isin(packed, markers)).any()


def _signed(dtype: np.dtype[Any], facts: Facts) -> np.dtype[Any]:
    kind = {"true": "u", "false": "i"}.get(str(facts.get("_Unsigned")).lower())
    return np.dtype(f"{kind}{dtype.itemsize}") if kind and dtype.kind in "iu" else dtype


def _line(facts: Facts) -> tuple[float, float]:
    scale = _numbers(facts.get("scale_factor"), np.dtype(float))
    offset = _numbers(facts.get("add_offset"), np.dtype(float))
    return (scale[0] or 1 if scale else 1), (offset[0] if offset else 0)


def _is_float(attribute: Any) -> bool:
    return np.asarray(attribute).dtype.kind == "f"


def _numbers(attribute: Any, dtype: np.dtype[Any]) -> list[float]:
    """An attribute's numbers as samples of `dtype` would have them. Negative ones may wrap."""
    array = np.ravel([] if attribute is None else attribute)
    try:
        numbers: list[float] = (array if array.dtype.kind in "iu" else array.astype(float)).tolist()
    except (TypeError, ValueError):
        return []
    if dtype.kind == "f":
        with np.errstate(over="ignore"):
            return [float(dtype.type(x)) for x in numbers]
    wraps = dtype.kind == "u" and array.dtype == f"i{dtype.itemsize}"
    return [x % 256**dtype.itemsize for x in numbers] if wraps else numbers


def _holds(dtype: np.dtype[Any], number: float, nan: bool = False) -> bool:
    if dtype.kind not in "iu":
        return dtype.kind == "f" and (nan or not math.isnan(number))
    return np.iinfo(dtype).min <= number <= np.iinfo(dtype).max and number % 1 == 0


def _valid_range(attrs: Facts, stored: np.dtype[Any]) -> tuple[float, float]:
    both, low, high = (_numbers(attrs.get(key), stored) for key in _LIMITS)
    if len(both) != 2:
        both = [low[0] if low else -math.inf, high[0] if high else math.inf]
    return (both[0], both[1]) if both[0] <= both[1] else (-math.inf, math.inf)


def _with_range(coding: Coding, *ends: float) -> Coding:
    """An end that no sample of the type can pass is no limit."""
    low, high = sorted(ends)
    if coding.dtype.kind in "iu":
        limits = np.iinfo(coding.dtype)
        low = low if low > limits.min else -math.inf
        high = high if high < limits.max else math.inf
    return replace(coding, low=low, high=high)
