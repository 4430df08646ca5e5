"""Reads an xarray DataArray by its dimensions' names and its _FillValue."""

from __future__ import annotations

import sys
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hdfilter._errors import InvalidArgumentError

_CHANNELS = {"band", "bands", "c", "channel", "channels", "rgb", "variable", "wavelength"}
_SPACE = {"x", "y", "z", "lat", "latitude", "lon", "longitude", "row", "col", "column"}
_FILL_VALUE = "_FillValue"
# The keyword of each array beside the image, and that of its nodata, in the order sent.
COMPANIONS = {name: f"{name}_nodata" for name in ("guide", "extra_guide", "weights")}


@dataclass(frozen=True)
class Labels:
    """All of a DataArray but its samples. `coordinates` is a Dataset with no variables."""

    dims: tuple[Hashable, ...]
    coordinates: Any
    name: Hashable
    attrs: dict[Hashable, Any]
    encoding: dict[Hashable, Any]
    dtype: np.dtype[Any]


def is_labelled(array: object) -> bool:
    """xarray is optional, and has been loaded by whoever made such an array."""
    return isinstance(array, getattr(sys.modules.get("xarray"), "DataArray", ()))


def labels_of(image: Any) -> Labels | None:
    if not is_labelled(image):
        return None
    coordinates = image.coords.to_dataset()
    attrs, encoding = dict(image.attrs), dict(image.encoding)
    return Labels(image.dims, coordinates, image.name, attrs, encoding, image.dtype)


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


def attach(labels: Labels | None, array: Any) -> Any:
    """Makes a DataArray of a result, which is NumPy's or Dask's."""
    if labels is None:
        raise TypeError("the image was no xarray DataArray, so the result has no coordinates")
    import xarray

    attrs, encoding = dict(labels.attrs), dict(labels.encoding)
    if array.dtype != labels.dtype:
        # The encoding packs the old type, and the new one may not hold the fill value.
        encoding = {}
        fill = np.asarray(attrs.pop(_FILL_VALUE, []))
        with np.errstate(invalid="ignore", over="ignore"):
            stored = fill.astype(array.dtype)
        if fill.size == 1 and (array.dtype.kind == "f" or stored == fill):
            attrs[_FILL_VALUE] = stored.reshape(())[()]
    result = xarray.DataArray(array, labels.coordinates.coords, labels.dims, attrs=attrs)
    result.name, result.encoding = labels.name, encoding
    return result


def read_labels(image: Any, options: Mapping[str, Any]) -> dict[str, Any]:
    """`options`, with what the labels of the image and the guides say where the caller did not."""
    read = dict(options)
    if "xarray" not in sys.modules:
        return read
    arrays: dict[str, Any] = {nodata: read.get(name) for name, nodata in COMPANIONS.items()}
    arrays["nodata"] = image
    for nodata, array in arrays.items():
        if is_labelled(array) and read.get(nodata) is None:
            read[nodata] = array.attrs.get(_FILL_VALUE)
    if not is_labelled(image):
        return read

    axis = read.get("channel_axis")
    if isinstance(axis, str):
        if axis not in image.dims:
            raise InvalidArgumentError(f"channel_axis is {axis!r}: the image has {image.dims}")
        read["channel_axis"] = image.dims.index(axis)
    elif "channel_axis" not in read:
        read |= _channel_axis([str(dim).lower() for dim in image.dims])
    return read


def _channel_axis(names: list[str]) -> dict[str, int | None]:
    """The option `channel_axis`, or nothing if the names do not tell."""
    channels = [axis for axis, name in enumerate(names) if name in _CHANNELS]
    others = [axis for axis, name in enumerate(names) if name not in _SPACE]
    if len(channels) == 1 and len(names) > 1:
        return {"channel_axis": channels[0]}
    # Beside a whole image or volume, an axis such as time holds each pixel's vector.
    if len(others) == 1 and len(names) > 2:
        return {"channel_axis": others[0]}
    return {"channel_axis": None} if not others and len(names) < 4 else {}


def align(guide: Any, image: Any, channel_axis: int | None) -> Any:
    """Puts a guide's dimensions in the image's order, if it names the same spatial ones."""
    if not (is_labelled(guide) and is_labelled(image)):
        return guide
    order = [dim for axis, dim in enumerate(image.dims) if axis != channel_axis]
    others = [dim for dim in guide.dims if dim not in order]
    if len(others) > 1 or len(guide.dims) - len(others) != len(order):
        return guide
    at = len(order) if channel_axis is None else channel_axis
    return guide.transpose(*order[:at], *others, *order[at:])
