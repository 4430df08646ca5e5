"""Reads a PIL image by its mode, and makes one of a result."""

import sys
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

# Indices, hues and premultiplied colours cannot be averaged, and single bits have no greys.
_PLAIN_MODES = {"1": "L", "P": "RGB", "PA": "RGBA", "HSV": "RGB", "La": "LA", "RGBa": "RGBA"}
_ALPHA_CHANNELS = {"LA": 1, "RGBA": 3}
# PIL hands out Lab's a and b as signed bytes. Flipping the top bit puts them in order.
_LAB_SIGNS = np.array([0, 128, 128], np.uint8)
# For each type, the modes of one channel, two, and so on.
_MODES = {
    "uint8": ("L", "LA", "RGB", "RGBA"),
    "uint16": ("I;16",),
    "int32": ("I",),
    "float32": ("F",),
}


@dataclass(frozen=True)
class Picture:
    """The mode that a PIL image was read in, and what it says of itself, such as its profile."""

    mode: str
    info: dict[Any, Any]

    @property
    def alpha_channel(self) -> int | None:
        return _ALPHA_CHANNELS.get(self.mode)


def is_picture(image: object) -> bool:
    """PIL is optional, and has been loaded by whoever made such an image."""
    return isinstance(image, getattr(sys.modules.get("PIL.Image"), "Image", ()))


def describe(image: Any) -> Picture:
    mode = _PLAIN_MODES.get(image.mode, image.mode)
    # A file's palette and transparent colour may be known only once it is loaded.
    image.load()
    clear_palette = image.mode == "P" and image.palette.mode == "RGBA"
    if mode in ("L", "RGB") and (clear_palette or "transparency" in image.info):
        mode += "A"
    info = {key: value for key, value in image.info.items() if key != "transparency"}
    return Picture(mode, info)


def samples(image: Any) -> NDArray[Any]:
    mode = describe(image).mode
    array = np.asarray(image if mode == image.mode else image.convert(mode))
    return array ^ _LAB_SIGNS if mode == "LAB" else array


def to_pil(array: NDArray[Any], picture: Picture | None) -> Any:
    """`array` has rows, columns and channels. It gets the mode of `picture` if it is of bytes."""
    from PIL import Image

    rows, columns, channels = array.shape
    modes = _MODES.get(array.dtype.name, ())
    if channels > len(modes):
        raise TypeError(
            f"PIL has no mode for {channels} channels of {array.dtype}: it takes up to 4 of uint8, "
            "or one of uint16, int32 or float32. The keyword dtype sets the result's type"
        )
    mode = picture.mode if picture and channels > 1 else modes[channels - 1]
    stored = array ^ _LAB_SIGNS if mode == "LAB" else array
    image = Image.frombytes(mode, (columns, rows), np.asarray(stored).tobytes())
    image.info.update(picture.info if picture else {})
    return image
