"""The requests on which two builds of the core are compared."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache, partial
from typing import Any

import data
import numpy as np
import scipy.ndimage
from dimensions import class_probabilities, jet
from library import Array
from runs import Setting, grey, mirrored, nlm, noisy

Tensors = dict[str, Array]
"""The keywords of library.run that are arrays."""


@dataclass(frozen=True)
class Work:
    label: str
    subjects: Callable[[], list[Tensors]]
    options: dict[str, Any]


def _each(make: Callable[[], Array]) -> Callable[[], list[Tensors]]:
    return lambda: [{"image": make()}]


@cache
def _photographs() -> list[Array]:
    return [data.kodak(number) for number in range(3, 19, 3)]


def _kodak(change: Callable[[Array], Array] = np.asarray) -> Callable[[], list[Tensors]]:
    return lambda: [{"image": change(image)} for image in _photographs()]


@cache
def _cave() -> Array:
    cube = data.cave().astype(np.float32)
    return np.asarray(cube * (255 / cube.max()))


def _noisy_cave() -> Array:
    return np.random.default_rng(0).normal(_cave(), 25).astype(np.float32)


def _patchy_classes(hard: bool) -> list[Tensors]:
    """Regions that owe nothing to the colours, with noisy or with certain classes."""
    random = np.random.default_rng(0)
    subjects = []
    for number in (4, 5, 15):
        coarse = scipy.ndimage.gaussian_filter(random.normal(size=(96, 128, 21)), (6, 6, 0))
        field = scipy.ndimage.zoom(coarse, (4, 4, 1), order=1)
        if hard:
            weights = np.eye(21)[field.argmax(-1)]
        else:
            weights = np.exp(3 * field / field.std() + random.normal(size=field.shape))
        image = (weights / weights.sum(-1, keepdims=True)).astype(np.float32)
        subjects.append({"image": image, "guide": data.kodak(number)[64:448, :512]})
    return subjects


def _fitting_classes() -> list[Tensors]:
    guides = [data.kodak(number)[:375, :500] for number in (4, 5, 15)]
    return [{"image": class_probabilities(guide), "guide": guide} for guide in guides]


def _motorcycle(known: float = 1) -> list[Tensors]:
    depth = data.depth()
    kept = np.random.default_rng(0).random(depth.shape) < known
    guide = data.picture("guided/motorcycle_left.png")[..., :3]
    return [{"image": np.where(kept, depth, np.float32("nan")), "guide": guide}]


def _small_motorcycle() -> list[Tensors]:
    depth, guide = (each[:496, :736] for each in _motorcycle()[0].values())
    return [{"image": depth[4::8, 4::8], "guide": guide}]


def _kinect() -> list[Tensors]:
    depth = data.kinect_depth().astype(np.float32)
    depth[(depth == 0) | (depth == 65535)] = np.nan
    return [{"image": depth, "guide": data.picture("../noise/kinect/color.jpg")}]


def _flash() -> list[Tensors]:
    names = {"image": "guided/carpet_noflash.jpg", "guide": "guided/carpet_flash.jpg"}
    return [{key: data.picture(name) for key, name in names.items()}]


def _bilateral(
    name: str, subjects: Callable[[], list[Tensors]], *settings: Setting, **options: Any
) -> Iterator[Work]:
    for setting in settings:
        yield Work(f"{name} {setting}", subjects, setting.options | options)


def photographs() -> Iterator[Work]:
    small = Setting(75, 43, 2), Setting(75, 43, 4), Setting(1, 30), Setting(2, 30), Setting(3, 30)
    wide = Setting(10, 15), Setting(10, 40), Setting(20, 40), Setting(40, 40)
    yield from _bilateral("Kodak", _kodak(), *small, Setting(5, 15), Setting(5, 50), *wide)
    yield from _bilateral("Grey Kodak", _kodak(grey), Setting(10, 30))
    yield from _bilateral("Grey Kodak at 40 dB", _kodak(grey), Setting(10, 30), target_psnr_db=40)
    yield from _bilateral("Noisy Kodak", _kodak(noisy), Setting(5, 15), Setting(10, 40))
    busy = _each(partial(data.kodak, 5))
    yield from _bilateral("Kodak 5", busy, Setting(2.5, 20), Setting(3, 10))
    yield from _bilateral("Kodak 5, exponential", busy, Setting(3, 10), range_kernel="exponential")
    yield from _bilateral("Kodak 5, `exact`", busy, Setting(5, 50), method="exact")
    strip = _each(lambda: data.kodak(5).reshape(-1, 3)[:200_000].reshape(4, -1, 3))
    yield from _bilateral("A strip of 4 x 50,000", strip, Setting(10, 20))
    large = _each(partial(data.picture, "large/sunset_pier_20mp.jpg"))
    yield from _bilateral("20 MP", large, Setting(10, 40))


def patches() -> Iterator[Work]:
    yield Work("NLM", _kodak(noisy), nlm(125))
    yield Work("NLM, whole patches", _kodak(noisy), nlm(180, pca_dims=0))
    yield Work("NLM, whole grey patches", _kodak(lambda x: noisy(grey(x))), nlm(115, pca_dims=0))
    yield Work("NLM, Kodak 5 with 600", _each(partial(data.kodak, 5)), nlm(600))
    yield Work("NLM, flow field", _each(jet), nlm(60, pca_dims=6))


def cubes_and_volumes() -> Iterator[Work]:
    yield from _bilateral("CAVE", _each(_cave), Setting(3, 100), Setting(5, 100))
    yield from _bilateral("CAVE, 16 bits", _each(data.cave), Setting(10, 25000))
    yield from _bilateral("Noisy CAVE", _each(_noisy_cave), Setting(3, 100))
    jasper = _each(lambda: mirrored(data.jasper_ridge(), 300, 300))
    yield from _bilateral("Jasper Ridge", jasper, Setting(3, 3855), Setting(6, 3855))
    beach = _each(lambda: mirrored(data.matlab_cube("abu-beach-1", "data"), 300, 300))
    yield from _bilateral("ABU beach", beach, Setting(3, 5595), Setting(6, 5595))
    yield from _bilateral("spm152", _each(data.spm152), Setting(1, 20), Setting(4, 20))
    yield from _bilateral("Depth", _each(data.depth), Setting(4.5, 30))


def guided() -> Iterator[Work]:
    crf = partial(_bilateral, border="clip", peak=1)
    yield from crf("21 soft classes", partial(_patchy_classes, False), Setting(80, 13))
    yield from crf("21 hard classes", partial(_patchy_classes, True), Setting(80, 13))
    yield from crf("21 classes that follow the colours", _fitting_classes, Setting(80, 13))
    yield from _bilateral("Depth under colour", _motorcycle, Setting(5, 10), Setting(8, 10))
    yield from _bilateral("Under a flash", _flash, Setting(10, 20))
    frames = Setting(2, 15), Setting(5, 20), Setting(10, 30), Setting(20, 30)
    yield from _bilateral("Kinect", _kinect, *frames)
    yield from _bilateral("Kinect, filled", _kinect, *frames[1:], fill=True)
    yield from _bilateral("5% filled", partial(_motorcycle, 0.05), Setting(1.5, 15, 8), fill=True)
    upsample = {"fill": True, "upsample": True}
    yield from _bilateral("Upsampled by 8", _small_motorcycle, Setting(3, 20, 12), **upsample)


def works() -> Iterator[Work]:
    for group in (photographs, patches, cubes_and_volumes, guided):
        yield from group()
