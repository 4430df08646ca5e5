"""The filters' keyword arguments, and their places in the request."""

from __future__ import annotations

import functools
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Literal, TypeAlias, TypedDict

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

from hdfilter import _proto
from hdfilter._errors import InvalidArgumentError
from hdfilter._proto import Message

if TYPE_CHECKING:
    from hdfilter._client import Client

Numbers: TypeAlias = float | Sequence[float] | NDArray[Any]
Integers: TypeAlias = int | Sequence[int] | NDArray[Any]


class Options(TypedDict, total=False):
    """Keywords that every filter takes. The core picks the default of one that is left out.

    channel_axis: The axis of the channels, or None if there is none, as in a grey volume. By
        default it is the last axis of an array with three or four. For an xarray DataArray it
        follows from the dimensions' names, and may be one of them.
    batch_axis: An axis of separate pictures, each of which is filtered alone.
    nodata: The value of missing samples. NaN, infinity and masked samples are always missing.
    pass_through_channels: Channels that are copied and play no part, such as bad bands.
    alpha_channel: A pass-through channel whose zeros mark their pixels as missing.
    alpha: Whether the last channel is alpha. By default it is if a PIL image's mode says so.
    dtype: The result's type. Values are rounded and saturated, not rescaled.
    guide, guide_nodata: Where likeness is measured, if not in the image.
    extra_guide, extra_sigma, extra_guide_nodata: Further guide channels, and their sigma_range.
    weights, weights_nodata: A confidence for each pixel of the image, which scales what it gives.
    noise_map, noise_map_nodata: For denoise, the noise's standard deviation at each pixel.
    assess: Estimates the result's distance from the clean image, as the report's `assessment`.
    fill: Gives each missing pixel whose guide is valid the weighted mean of its neighbours.
    upsample: Lets the image be smaller than the guide, whose shape the result then has. Distances
        count the guide's pixels.
    range_kernel, border: How weight falls with difference, and what lies outside the image.
    method, target_psnr: "auto" takes the fastest route that comes within target_psnr decibels of
        the exact filter.
    peak: The peak of every PSNR.
    landmarks, landmark_selection: For "clustering", "shiftable" and "nystrom".
    sample_ratio, whole_image, column_normalization: For "monte-carlo".
    seed: The source of all randomness.
    server: An address, several, or a Client.
    timeout: Seconds for the call, its retries included.
    progress: True to show progress on standard error, or a function of the share that is done.
    request_id: Names the call in the report and in the server's log.
    threads: The most threads that the call may use in this process. By default, all cores.
    """

    channel_axis: int | str | None
    nodata: float | None
    pass_through_channels: Integers | None
    alpha_channel: int | None
    dtype: DTypeLike | None
    guide: ArrayLike | None
    guide_nodata: float | None
    extra_guide: ArrayLike | None
    extra_sigma: Numbers | None
    extra_guide_nodata: float | None
    range_kernel: Literal["gaussian", "exponential", "lorentz"] | None
    border: Literal["reflect", "replicate", "clip", "wrap"] | None
    method: Literal["auto", "exact", "clustering", "shiftable", "nystrom", "monte-carlo"] | None
    target_psnr: float | None
    peak: float | None
    landmarks: int | None
    landmark_selection: Literal["k-means", "uniform"] | None
    sample_ratio: float | None
    whole_image: bool | None
    column_normalization: bool | None
    seed: int | None
    server: str | Sequence[str] | Client | None
    timeout: float | None
    progress: bool | Callable[[float], object] | None
    request_id: str | None
    threads: int | None
    weights: ArrayLike | None
    weights_nodata: float | None
    fill: bool | None
    upsample: bool | None
    noise_map: ArrayLike | None
    noise_map_nodata: float | None
    assess: bool | None
    batch_axis: int | str | None
    alpha: bool | None


# The field of FilterHeader for each keyword that is passed on as it is.
_FIELDS = {
    "nodata": "input.nodata",
    "pass_through_channels": "input.pass_through_channels",
    "alpha_channel": "input.alpha_channel",
    "guide_nodata": "guide.nodata",
    "extra_sigma": "options.extra_sigma",
    "extra_guide_nodata": "extra_guide.nodata",
    "weights_nodata": "weights.nodata",
    "noise_map_nodata": "noise_map.nodata",
    "assess": "options.assess",
    "fill": "options.fill",
    "upsample": "options.upsample",
    "range_kernel": "options.range_kernel",
    "border": "options.border",
    "method": "options.method",
    "target_psnr": "options.target_psnr_db",
    "peak": "options.peak",
    "landmarks": "options.landmarks",
    "landmark_selection": "options.landmark_selection",
    "sample_ratio": "options.monte_carlo.sample_ratio",
    "whole_image": "options.monte_carlo.whole_image",
    "column_normalization": "options.monte_carlo.column_normalization",
    "seed": "options.seed",
}
# Values that cannot change, and so can be the key of a cache.
_PLAIN = frozenset({bool, float, int, str})


def serialize_header(
    operation: str, output_type: int, own: Mapping[str, Any], options: Mapping[str, Any]
) -> bytes:
    """A FilterHeader with the operation, its `own` arguments and the options."""
    given = {name: value for name, value in own.items() if value is not None}
    given |= {name: options[name] for name in options.keys() & _FIELDS if options[name] is not None}
    # Making the header takes a large part of a small image's time.
    plain = _PLAIN.issuperset(map(type, given.values()))
    return (_cached_header if plain else _header)(operation, output_type, **given)


def _header(operation: str, output_type: int, /, **given: Any) -> bytes:
    header = _proto.message("FilterHeader", options={"output_type": output_type})
    getattr(header.options, operation).SetInParent()
    for name, value in given.items():
        _assign(header, _FIELDS.get(name, f"options.{operation}.{name}"), name, value)
    serialized: bytes = header.SerializeToString()
    return serialized


_cached_header = functools.lru_cache(maxsize=256, typed=True)(_header)


def check_request_id(request_id: Any) -> str | None:
    """The id as the report will echo it."""
    if request_id is None:
        return None
    header = _proto.message("FilterHeader")
    _assign(header, "request_id", "request_id", request_id)
    return str(header.request_id)


def _assign(message: Message, path: str, name: str, value: Any) -> None:
    *parents, field = path.split(".")
    for parent in parents:
        message = getattr(message, parent)
    try:
        if enum := message.DESCRIPTOR.fields_by_name[field].enum_type:
            setattr(message, field, _choose(enum, value))
        elif hasattr(getattr(message, field), "extend"):
            getattr(message, field).extend(np.ravel(value).tolist())
        else:
            setattr(message, field, np.asarray(value).item())
    except (TypeError, ValueError, OverflowError) as error:
        raise InvalidArgumentError(f"{name} is {value!r}: {error}") from None


def _choose(enum: Any, value: str) -> int:
    """The number of an enumeration's value, from its name as the CLI spells it."""
    unspecified, *others = enum.values
    prefix = unspecified.name.removesuffix("UNSPECIFIED")
    choices: dict[str, int] = {
        other.name.removeprefix(prefix).lower().replace("_", "-"): other.number for other in others
    }
    if value not in choices:
        raise ValueError(f"it must be one of {', '.join(choices)}")
    return choices[value]
