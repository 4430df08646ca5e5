"""Turns arrays into the API's tensors: little-endian samples in C order, with channels last."""

import functools
import math
import operator
from collections.abc import Iterator, Mapping
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import DTypeLike, NDArray

from hdfilter._errors import InvalidArgumentError

# The arrays of a call (NumPy's or Dask's) with channels last, by field name, in the order sent.
Tensors: TypeAlias = Mapping[str, Any]

_CHUNK_BYTES = 512 << 10
_TYPES = ("uint8", "int8", "uint16", "int16", "uint32", "int32", "float32", "float64")
_WIDENED = {"bool": "uint8", "float16": "float32", "int64": "float64", "uint64": "float64"}
# Colour, with or without alpha.
_FEW_CHANNELS = 4
# Fewer channels than this would make too narrow an image to be mistaken for one.
_NARROWEST_IMAGE = 16
_DLPACK_CPU = 1


def as_array(name: str, array: Any) -> NDArray[Any]:
    """A view of `array` if one can be had, as it can of a CPU tensor with DLPack."""
    if isinstance(array, np.ndarray):
        return array if isinstance(array, np.ma.MaskedArray) else np.asarray(array)
    if not hasattr(array, "__dlpack__"):
        return np.asarray(array)
    # PyTorch exports no tensor that records gradients. None could flow through the filter anyway.
    tensor = array.detach() if getattr(array, "requires_grad", False) else array
    try:
        # What NumPy cannot view, such as a JAX array on a GPU, may still copy itself.
        return np.asarray(tensor) if hasattr(tensor, "__array__") else np.from_dlpack(tensor)
    except (BufferError, RuntimeError, TypeError) as error:
        on_cpu = tensor.__dlpack_device__()[0] == _DLPACK_CPU
        advice = "convert it to a type that NumPy has" if on_cpu else "move it to the CPU"
        raise InvalidArgumentError(f"cannot read {name} ({error}): {advice}") from None


def _check_axis(name: str, axis: Any, ndim: int) -> int | None:
    if axis is not None and not (isinstance(axis, int | np.integer) and -ndim <= axis < ndim):
        raise InvalidArgumentError(
            f"{name} is {axis!r}: it must be None or one of the image's {ndim} axes"
        )
    return None if axis is None else operator.index(axis) % ndim


def find_batch_axis(ndim: int, options: Mapping[str, Any]) -> int | None:
    return _check_axis("batch_axis", options.get("batch_axis"), ndim)


def find_channel_axis(ndim: int, options: Mapping[str, Any], batch: int | None) -> int | None:
    own = [axis for axis in range(ndim) if axis != batch]
    given = options.get("channel_axis", (-2 if batch == ndim - 1 else -1) if own[2:] else None)
    axis = _check_axis("channel_axis", given, ndim)
    if axis is not None and axis == batch:
        raise InvalidArgumentError(f"channel_axis and batch_axis are both {axis}: they must differ")
    if not 1 <= len(own) - (axis is not None) <= 3:
        raise InvalidArgumentError(
            f"the image has {ndim} axes and channel_axis is {given}: there must be one to three "
            "axes beside that of the channels" + ("" if batch is None else " and batch_axis")
        )
    return axis


def doubt_layout(shape: tuple[int, ...]) -> list[str]:
    """A warning if an array whose channels were assumed to be last does not look that way."""
    if len(shape) < 3 or shape[-1] <= _FEW_CHANNELS:
        return []
    before, rows, columns = shape[-3:]
    thin = before <= _FEW_CHANNELS < rows
    # An image's sides are more like each other than like its number of channels.
    squarer = abs(math.log(rows / columns)) <= abs(math.log(rows / before))
    if not (thin or (squarer and min(rows, columns) >= _NARROWEST_IMAGE)):
        return []
    volume = ", channel_axis=None for a grey volume," if len(shape) == 3 else ""
    return [
        f"the array of shape {shape} is taken to have {columns} channels, on its last axis: give "
        f"channel_axis={len(shape) - 3} if they come before the rows{volume} or channel_axis=-1 "
        "if that is right"
    ]


def channels_last(array: Any, channel_axis: int | None) -> Any:
    if channel_axis == array.ndim - 1:
        return array
    return array[..., None] if channel_axis is None else np.moveaxis(array, channel_axis, -1)


def restore_axes(tensor: Any, channel_axis: int | None) -> Any:
    if channel_axis == tensor.ndim - 1:
        return tensor
    return tensor[..., 0] if channel_axis is None else np.moveaxis(tensor, -1, channel_axis)


def fit_companion(
    array: Any, shape: tuple[int, ...], channel_axis: int | None, larger: bool
) -> Any:
    """A guide or weights have no channels, or have them where the image does, or else last.

    Returns them with channels last, or None unless they have the spatial `shape`.
    """
    if array.ndim not in (len(shape), len(shape) + 1):
        return None
    axis = -1 if channel_axis is None else channel_axis
    tensor = channels_last(array, None if array.ndim == len(shape) else axis)
    extents = tensor.shape[:-1]
    return (
        tensor if extents == shape or (larger and all(map(operator.ge, extents, shape))) else None
    )


def companion(
    name: str, array: Any, shape: tuple[int, ...], channel_axis: int | None, larger: bool
) -> Any:
    """As fit_companion, but raises an error that names the array."""
    if (tensor := fit_companion(array, shape, channel_axis, larger)) is not None:
        return tensor
    raise InvalidArgumentError(
        f"{name} has shape {array.shape}: it must have {'at least ' if larger else ''}the image's "
        f"spatial shape {shape}, and any channels on the same axis as the image"
        + ("" if larger or name != "guide" else ". A larger guide needs upsample=True")
    )


def output_shape(tensors: Tensors) -> tuple[int, ...]:
    image = tensors["input"]
    return (*tensors.get("guide", image).shape[:-1], image.shape[-1])


# NumPy takes microseconds to work out a type's name.
@functools.lru_cache(maxsize=256)
def sample_type(name: str, dtype: np.dtype[Any]) -> np.dtype[Any]:
    """The type that the core takes an array of `dtype` for."""
    served = _WIDENED.get(dtype.name, dtype.name)
    if served not in _TYPES:
        raise InvalidArgumentError(f"{name} has type {dtype}: it must hold integers or floats")
    return np.dtype(served)


def output_type(requested: DTypeLike | None, image: np.dtype[Any]) -> np.dtype[Any]:
    if requested is None:
        return sample_type("image", image)
    name = np.dtype(requested).name
    if name not in _TYPES:
        raise InvalidArgumentError(f"dtype is {name}: it must be one of {', '.join(_TYPES)}")
    return np.dtype(name)


@functools.cache
def type_number(dtype: np.dtype[Any]) -> int:
    """The API's DataType."""
    return _TYPES.index(dtype.name) + 1


def wire_type(name: str, dtype: np.dtype[Any], masked: bool) -> np.dtype[Any]:
    """Masked samples travel as NaN, so masked integers travel as floats that hold them exactly."""
    served = sample_type(name, dtype)
    return (np.promote_types(served, np.float32) if masked else served).newbyteorder("<")


def contiguous(tensor: NDArray[Any], wire: np.dtype[Any]) -> NDArray[Any]:
    """The samples as the core reads them. They are copied only if they are not so already."""
    if np.ma.is_masked(tensor):
        samples = np.array(tensor, wire, order="C")
        np.copyto(samples, np.nan, where=np.ma.getmask(tensor))
        return samples
    samples = np.ascontiguousarray(tensor, wire)
    return samples if samples.flags.aligned else samples.copy()


def chunks(tensor: NDArray[Any], wire: np.dtype[Any]) -> Iterator[bytes]:
    """The bytes to send, converted piece by piece so that the array is never copied whole."""
    most = _CHUNK_BYTES // wire.itemsize
    if tensor.size <= most:
        yield contiguous(tensor, wire).tobytes()
    elif len(tensor) == 1:
        yield from chunks(tensor[0], wire)
    else:
        rows = max(most * len(tensor) // tensor.size, 1)
        for first in range(0, len(tensor), rows):
            yield from chunks(tensor[first : first + rows], wire)


def mask_holes(output: NDArray[Any], dtype: np.dtype[Any]) -> NDArray[Any]:
    """Masks the NaNs of a float `output`, and converts it to `dtype` as the core would."""
    mask = np.isnan(output)
    if dtype.kind != "f":
        limits = np.iinfo(dtype)
        output = np.where(mask, 0, output).round().clip(limits.min, limits.max)
    masked: NDArray[Any] = np.ma.masked_array(output.astype(dtype, copy=False), mask)
    return masked


def carry_mask(image: "np.ma.MaskedArray[Any, Any]", output: NDArray[Any]) -> NDArray[Any]:
    """Gives `output` the image's mask, and the values that the mask hides."""
    mask = np.ma.make_mask(image.mask, copy=True, shrink=False)
    fill_value = None
    if output.dtype.name == image.dtype.name:
        np.copyto(output, np.asarray(image), where=mask)
        # NumPy's default, 999999, does not fit the short integers.
        fill_value = np.asarray(image.fill_value).astype(output.dtype)
    masked: NDArray[Any] = np.ma.masked_array(output, mask, fill_value=fill_value)
    return masked
