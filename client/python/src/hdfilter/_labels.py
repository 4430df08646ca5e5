"""Reads an xarray DataArray by its dimensions, and gives a result its labels."""

from __future__ import annotations

import sys
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np

from hdfilter import _coding, _places, _tensors
from hdfilter._errors import InvalidArgumentError
from hdfilter._pictures import Picture

_CHANNELS = {"band", "bands", "c", "channel", "channels", "rgb", "variable", "wavelength"}


@dataclass(frozen=True)
class Labels:
    """All of a DataArray but its samples. `coordinates` is a Dataset with no variables."""

    dims: tuple[Hashable, ...]
    coordinates: Any
    name: Hashable
    attrs: dict[Hashable, Any]
    encoding: dict[Hashable, Any]
    dtype: np.dtype[Any]
    coding: _coding.Coding


# What the image had beside its samples.
Origin: TypeAlias = Labels | Picture | None


def is_labelled(array: object) -> bool:
    """xarray is optional, and has been loaded by whoever made such an array."""
    return isinstance(array, getattr(sys.modules.get("xarray"), "DataArray", ()))


def labels_of(image: Any, coding: _coding.Coding) -> Labels:
    coordinates = image.coords.to_dataset()
    attrs, encoding = dict(image.attrs), dict(image.encoding)
    return Labels(image.dims, coordinates, image.name, attrs, encoding, image.dtype, coding)


def enlarge(labels: Labels, guide: Any, channel_axis: int | None) -> Labels:
    """The labels of an image that is upsampled. Its place is the guide's, if that has one."""
    space = {dim for axis, dim in enumerate(labels.dims) if axis != channel_axis}

    def is_place(coordinate: Any) -> bool:
        # rioxarray keeps the pixels' size in an attribute of a scalar coordinate.
        return bool(space & set(coordinate.dims)) or "GeoTransform" in coordinate.attrs

    own = labels.coordinates
    coordinates = own.drop_vars([name for name, each in own.coords.items() if is_place(each)])
    if is_labelled(guide):
        places = {
            name: each.variable
            for name, each in guide.coords.items()
            if is_place(each) and set(each.dims) <= space
        }
        coordinates = coordinates.assign_coords(places)
    return replace(labels, coordinates=coordinates)


def attach(labels: Origin, array: Any) -> Any:
    """Makes a DataArray of a result, which is NumPy's or Dask's."""
    if not isinstance(labels, Labels):
        raise TypeError("the image was no xarray DataArray, so the result has no coordinates")
    import xarray

    array, attrs, encoding = _coding.describe(
        array, labels.coding, labels.dtype, labels.attrs, labels.encoding
    )
    result = xarray.DataArray(array, labels.coordinates.coords, labels.dims, attrs=attrs)
    result.name, result.encoding = labels.name, encoding
    return result


def name_axes(image: Any, options: Mapping[str, Any]) -> dict[str, Any]:
    """`options`, with numbers for the axes that the caller named, or that the labels tell."""
    read = dict(options)
    if not is_labelled(image):
        return read
    for keyword in "batch_axis", "channel_axis":
        if isinstance(name := read.get(keyword), str):
            if name not in image.dims:
                raise InvalidArgumentError(f"{keyword} is {name!r}: the image has {image.dims}")
            read[keyword] = image.dims.index(name)
    if "channel_axis" in read:
        return read
    batch = _tensors.find_batch_axis(image.ndim, read)
    dims = {axis: dim for axis, dim in enumerate(image.dims) if axis != batch}
    channels = [axis for axis, dim in dims.items() if str(dim).lower() in _CHANNELS]
    others = [axis for axis, dim in dims.items() if _places.direction(image, dim) is None]
    if len(channels) == 1 and len(dims) > 1:
        read["channel_axis"] = channels[0]
    elif len(others) == 1 and len(dims) > 2:
        # Beside a whole image or volume, an axis such as time holds each pixel's vector.
        read["channel_axis"] = others[0]
    elif not others and len(dims) < 4:
        read["channel_axis"] = None
    return read
