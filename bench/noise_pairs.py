"""Noisy pictures with their references, on a scale of 0 to 255: real ones, and made ones."""

import io
from collections.abc import Callable
from pathlib import Path

import cv2
import data
import numpy as np
import scipy.io
import tifffile
from library import Array
from PIL import Image
from restoration import add_noise

Pair = tuple[Array, Array]

COLOUR: tuple[str, ...] = ("barbara_color.png", "mandrill512_color.tif", "peppers512_color.tif")
GREY = ("barbara512.png", "boat512.png", "cameraman256.png", "house256.png", "peppers256.png")


def _read(file: Path) -> Array:
    if file.suffix == ".mat":
        (array,) = (v for name, v in scipy.io.loadmat(file).items() if not name.startswith("_"))
    elif file.suffix == ".npy":
        array = 255 * np.load(file).squeeze()
    else:
        array = tifffile.imread(file) if file.suffix == ".tif" else Image.open(file)
    return np.ascontiguousarray(np.atleast_3d(np.asarray(array)))


def real(folder: str, prefix: str = "") -> list[Pair]:
    files = sorted(data.path(f"../noise/{folder}").glob(f"{prefix}*_noisy.*"))
    return [(_read(f), _read(f.with_name(f.name.replace("_noisy", "_ref")))) for f in files]


def w2s() -> list[Pair]:
    """Each file was stretched alone, so the reference is fitted to the noisy picture by a line."""
    return [
        (noisy, np.polyval(np.polyfit(1.0 * clean.ravel(), 1.0 * noisy.ravel(), 1), 1.0 * clean))
        for noisy, clean in real("w2s")
    ]


def kodak(spoil: Callable[[Array], Array]) -> list[Pair]:
    return [(spoil(clean), clean) for clean in map(data.kodak, range(1, 19))]


def grey(spoil: Callable[[Array], Array]) -> list[Pair]:
    return [(spoil(clean), clean) for clean in (data.picture(f"classic/{name}") for name in GREY)]


def noisy_jpeg(clean: Array) -> Array:
    """Noise of 15, and then JPEG at quality 75."""
    file = io.BytesIO()
    Image.fromarray(add_noise(clean, 15)).save(file, "JPEG", quality=75)
    return np.asarray(Image.open(file))


def enlarged(picture: Array, factor: float) -> Array:
    return np.atleast_3d(
        cv2.resize(picture, None, fx=factor, fy=factor, interpolation=cv2.INTER_CUBIC)
    )


def speckled(clean: Array) -> Array:
    """Amplitudes of four looks."""
    intensities = np.random.default_rng(0).gamma(4, 1 / 4, clean.shape)
    return np.asarray(clean * np.sqrt(intensities), np.float32)


def with_impulses(clean: Array) -> Array:
    """Noise of 10, and 0.5% of the samples set to 0 or 255."""
    chance = np.random.default_rng(1).random(clean.shape)
    return np.where(chance < 0.005, 255 * (chance < 0.0025), add_noise(clean, 10)).astype(np.uint8)


def with_stripes(cube: Array) -> Array:
    """Offsets of up to 50 on a tenth of the columns in 30% of the bands."""
    random = np.random.default_rng(1)
    striped = cube.copy()
    width, bands = cube.shape[1:]
    for band in random.choice(bands, round(0.3 * bands), replace=False):
        columns = random.choice(width, width // 10, replace=False)
        striped[:, columns, band] += random.uniform(-50, 50, len(columns))
    return striped
