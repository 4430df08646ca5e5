"""Tells a DataArray's spatial dimensions, and turns a guide to lie as the image does."""

from collections.abc import Hashable, Sequence
from typing import Any

_NAMES = {
    "x": {"x", "lon", "longitude", "col", "column"},
    "y": {"y", "lat", "latitude", "row"},
    "z": {"z"},
}
# CF's units and standard names.
_MARKS = {
    "x": {"degrees_east", "degree_east", "longitude", "grid_longitude", "projection_x_coordinate"},
    "y": {"degrees_north", "degree_north", "latitude", "grid_latitude", "projection_y_coordinate"},
}
# Edges that are within this share of the image's pixel count as the same.
_SAME_EDGE = 0.1


def direction(array: Any, dim: Hashable) -> str | None:
    """x, y or z, if the dimension's name or the attributes of its coordinate say so."""
    attrs = array.coords[dim].attrs if dim in array.coords else {}
    said = {str(attrs.get(key)).lower() for key in ("axis", "units", "standard_name")}
    marked = [axis for axis, marks in _MARKS.items() if said & {axis, *marks}]
    named = [axis for axis, names in _NAMES.items() if str(dim).lower() in names]
    return next(iter(marked + named), None)


def match(name: str, guide: Any, image: Any, channel_axis: int | None) -> tuple[Any, list[str]]:
    """The guide with the image's order and sense of dimensions, and warnings of where it lies."""
    order = [dim for axis, dim in enumerate(image.dims) if axis != channel_axis]
    guide = _rename(guide, image, order)
    shared = [dim for dim in order if dim in guide.dims]
    others = [dim for dim in guide.dims if dim not in order]
    # A guide that serves a whole batch lacks its dimension.
    if len(others) > 1 or (shared != order and (len(shared) < 2 or len(order) < 3)):
        return guide, []
    at = (
        len(shared) if channel_axis is None else sum(d in shared for d in image.dims[:channel_axis])
    )
    guide = guide.transpose(*shared[:at], *others, *shared[at:])
    elsewhere = []
    for dim in shared:
        own, other = _edges(image, dim), _edges(guide, dim)
        if own is None or other is None:
            continue
        overlap = min(own) < max(other) and min(other) < max(own)
        if overlap and (own[0] < own[1]) != (other[0] < other[1]):
            guide, other = guide.isel({dim: slice(None, None, -1)}), other[::-1]
        pixel = abs(own[1] - own[0]) / image.sizes[dim]
        if max(abs(a - b) for a, b in zip(own, other, strict=True)) > _SAME_EDGE * pixel:
            elsewhere.append(
                f"{name} lies elsewhere than the image: along {dim} it spans {other[0]:g} to "
                f"{other[1]:g}, and the image {own[0]:g} to {own[1]:g}. They are taken to be the "
                "same: resample it first, as with interp_like"
            )
    return guide, elsewhere[:1]


def _rename(guide: Any, image: Any, order: Sequence[Hashable]) -> Any:
    """Gives the guide the image's names for its directions, such as lat for y."""
    wanted = {direction(image, dim): dim for dim in order if dim not in guide.dims}
    wanted.pop(None, None)
    names = {
        dim: wanted.pop(direction(guide, dim))
        for dim in guide.dims
        if dim not in order and direction(guide, dim) in wanted
    }
    return guide.drop_vars(list(names.values()), errors="ignore").rename(names) if names else guide


def _edges(array: Any, dim: Hashable) -> tuple[float, float] | None:
    """Where the first cell starts and the last one ends, if the coordinate is of numbers."""
    if dim not in array.coords or array[dim].dtype.kind not in "iuf" or array.sizes[dim] < 2:
        return None
    first, last = map(float, array[dim].values[[0, -1]])
    half = (last - first) / (array.sizes[dim] - 1) / 2
    return first - half, last + half
