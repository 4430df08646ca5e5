"""Turns what a caller holds into a call's tensors: arrays, DataArrays, PIL images and lists."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from hdfilter import _coding, _labels, _pictures, _places, _tensors
from hdfilter._errors import InvalidArgumentError

# The keyword of each array beside the image, and that of its nodata, in the order sent.
COMPANIONS = {name: f"{name}_nodata" for name in ("guide", "extra_guide", "weights", "noise_map")}

# The attributes of an image that hold for its residual and its noise as well.
_STILL_TRUE = {"units", "scale_factor", "grid_mapping"}

AsArray = Callable[[str, Any], Any]


@dataclass
class Arrays:
    """The arrays of a call. Both axes count those of the image as it was given."""

    # The caller's, with what the arrays say of themselves where the caller was silent.
    options: dict[str, Any]
    # With channels last. In a batch, each is a sequence of such tensors.
    tensors: dict[str, Any] = field(default_factory=dict)
    channel_axis: int | None = None
    batch_axis: int | None = None
    labels: _labels.Origin = None
    # Those of the guides that have one.
    alpha_channels: dict[str, int] = field(default_factory=dict)
    advice: list[str] = field(default_factory=list)
    # Makes the filter's output into the result's array, if they differ.
    finish: Callable[[Any], Any] | None = None

    @property
    def channel_axis_of_picture(self) -> int | None:
        axis: int | None = _without(self.channel_axis, self.batch_axis)
        return axis

    def expect_other_quantity(self) -> None:
        """For a result of floats that the image's valid range, markers and offset do not fit."""
        self.finish = None
        if self.options.get("dtype") is None:
            self.options["dtype"] = np.float32
        if isinstance(labels := self.labels, _labels.Labels):
            kept = {key: labels.attrs[key] for key in labels.attrs.keys() & _STILL_TRUE}
            plain = _coding.Coding(np.dtype(self.options["dtype"]), (), -np.inf, np.inf, 0)
            self.labels = replace(labels, attrs=kept, encoding={}, dtype=plain.dtype, coding=plain)


def gather(image: Any, options: Mapping[str, Any], as_array: AsArray) -> Arrays:
    arrays = Arrays(_labels.name_axes(image, options))
    options = arrays.options
    values = as_array("the image", _unwrap("the image", image))
    _tensors.sample_type("image", values.dtype)
    batch = arrays.batch_axis = _tensors.find_batch_axis(values.ndim, options)
    axis = arrays.channel_axis = _tensors.find_channel_axis(values.ndim, options, batch)
    if values.size == 0:
        raise InvalidArgumentError(f"the image has shape {values.shape}: it must hold a pixel")
    arrays.advice += _doubt(image, values.shape, options, batch)

    if _labels.is_labelled(image):
        stored = values
        values, coding = _decode(image, stored, options, "nodata")
        arrays.labels = _labels.labels_of(image, coding)
        arrays.finish = lambda output: _coding.restore(output, stored, coding, options["nodata"])
    else:
        arrays.labels = _picture_of(image)
    tensor = _tensors.channels_last(values, axis)
    _mark_alpha(arrays.labels, tensor.shape[-1], options)
    arrays.tensors["input"] = tensor
    for name, nodata in COMPANIONS.items():
        if options.get(name) is not None:
            _add_companion(name, image, as_array, arrays)
        elif options.get(nodata) is not None:
            raise InvalidArgumentError(f"{nodata} is set, but there is no {name}")
    if options.get("upsample") and isinstance(arrays.labels, _labels.Labels):
        arrays.labels = _labels.enlarge(arrays.labels, options.get("guide"), axis)
    if batch is not None:
        arrays.tensors["input"] = np.moveaxis(tensor, _without(batch, axis), 0)
    return arrays


def _without(axis: int | None, removed: int | None) -> Any:
    """The number of `axis` once another one is removed."""
    return axis if axis is None or removed is None else axis - (removed < axis)


def _is_list_of_pictures(image: Any) -> bool:
    if not (isinstance(image, list | tuple) and image):
        return False
    return _pictures.is_picture(image[0]) or getattr(image[0], "ndim", 0) >= 2


def _picture_of(image: Any) -> _pictures.Picture | None:
    first = image[0] if _is_list_of_pictures(image) else image
    return _pictures.describe(first) if _pictures.is_picture(first) else None


def _unwrap(name: str, image: Any) -> Any:
    if _pictures.is_picture(image):
        return _pictures.samples(image)
    if not _is_list_of_pictures(image):
        return image
    pictures = [_tensors.as_array(name, _unwrap(name, each)) for each in image]
    if len(shapes := {each.shape for each in pictures}) > 1:
        raise InvalidArgumentError(
            f"{name} is a list of pictures of different shapes, such as {shapes.pop()} and "
            f"{shapes.pop()}: filter each in a call of its own"
        )
    return np.ma.stack(pictures) if any(map(np.ma.is_masked, pictures)) else np.stack(pictures)


def _doubt(
    image: Any, shape: tuple[int, ...], options: Mapping[str, Any], batch: int | None
) -> list[str]:
    """Warnings of axes that may not be what the caller meant."""
    # Either of these says what the list's own axis is.
    explained = batch is not None or options.get("channel_axis", -1) in (0, -len(shape), None)
    if _is_list_of_pictures(image) and len(image) > 1 and not explained:
        return [
            f"the list of {len(image)} pictures is taken for one array of shape {shape}, so they "
            "are averaged with each other: give batch_axis=0 to filter each alone, or stack them "
            "with numpy.stack if they do belong together"
        ]
    if "channel_axis" in options or (batch is not None and len(shape) < 4):
        return []
    return _tensors.doubt_layout(shape)


def _decode(
    array: Any, values: Any, options: dict[str, Any], keyword: str
) -> tuple[Any, _coding.Coding]:
    """Applies a DataArray's attributes. The caller's nodata overrides its markers."""
    coding = _coding.coding_of(array, values)
    if options.get(keyword) is None:
        options[keyword] = coding.nodata
    else:
        coding = replace(coding, markers=())
    return _coding.unify(values, coding, options[keyword]), coding


def _mark_alpha(origin: _labels.Origin, channels: int, options: dict[str, Any]) -> None:
    alpha, channel = options.get("alpha"), options.get("alpha_channel")
    if alpha not in (None, True, False):
        raise InvalidArgumentError(
            f"alpha is {alpha!r}: it must be True or False. To name a channel, give alpha_channel"
        )
    if channel is not None:
        if alpha is not None and not alpha:
            raise InvalidArgumentError("alpha is False, but alpha_channel is set: give one of them")
        if isinstance(channel, int | np.integer) and -channels <= channel < 0:
            options["alpha_channel"] = channel + channels
    elif alpha:
        options["alpha_channel"] = channels - 1
    elif alpha is None and isinstance(origin, _pictures.Picture):
        options["alpha_channel"] = origin.alpha_channel


def _add_companion(name: str, image: Any, as_array: AsArray, arrays: Arrays) -> None:
    options, axis, batch = arrays.options, arrays.channel_axis, arrays.batch_axis
    given = options[name]
    if _labels.is_labelled(given) and _labels.is_labelled(image):
        given, advice = _places.match(name, given, image, axis)
        options[name] = given
        arrays.advice += advice
    values = as_array(name, _unwrap(name, given))
    if _labels.is_labelled(given):
        values, _ = _decode(given, values, options, COMPANIONS[name])
    if picture := _picture_of(given):
        if picture.alpha_channel is not None:
            arrays.alpha_channels[name] = picture.alpha_channel
        axis = None  # PIL has its channels last, wherever the image has them.
    tensor = arrays.tensors["input"]
    larger = bool(options.get("upsample")) and name != "weights"
    if batch is None:
        arrays.tensors[name] = _tensors.companion(name, values, tensor.shape[:-1], axis, larger)
        return
    at, shape = _without(batch, arrays.channel_axis), tensor.shape[:-1]
    own = _tensors.fit_companion(values, shape, axis, larger)
    if own is not None and own.shape[at] == shape[at]:
        arrays.tensors[name] = np.moveaxis(own, at, 0)
        return
    # One guide serves every picture.
    one = (*shape[:at], *shape[at + 1 :])
    shared = _tensors.companion(name, values, one, _without(axis, batch), larger)
    arrays.tensors[name] = [shared] * shape[at]
