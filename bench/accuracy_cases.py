"""The images of the accuracy suite, in groups."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import data
import numpy as np
import scipy.ndimage
from library import Array
from PIL import Image, ImageDraw


@dataclass
class Case:
    group: str
    name: str
    image: Array
    options: dict[str, Any] = field(default_factory=dict)
    range_shares: tuple[float, ...] = (0.04, 0.1, 0.25, 0.6)
    """The values of sigma_range to try, as shares of the guide's peak."""
    nlm: dict[str, int] | None = None
    """For NLM, its patch_radius and pca_dims."""

    @property
    def is_8_bit_picture(self) -> bool:
        return self.image.dtype == np.uint8 and self.image.shape[2:] in ((1,), (3,))


NARROW = (0.003, 0.01, 0.03, 0.1)
WIDE = (0.1, 1, 30, 1000)


def cases() -> Iterator[Case]:
    yield from familiar()
    yield from unfamiliar()
    yield from heavy_tailed()
    yield from many_dimensions()
    yield from incomplete()


def familiar() -> Iterator[Case]:
    """The kinds of data on which the constants were fitted or tuned, if not each file."""
    for number in range(1, 19):
        yield Case("Kodak", f"kodim{number:02}", data.kodak(number))
    for name in (
        "barbara512.png",
        "cameraman256.png",
        "mandrill512_color.tif",
        "peppers512_color.tif",
    ):
        yield Case("classic", name, data.picture(f"classic/{name}"))
    for kernel in ("exponential", "lorentz"):
        yield Case("other kernels", kernel, data.kodak(5)[:320, :384], {"range_kernel": kernel})
    for border in ("replicate", "clip", "wrap"):
        yield Case("other borders", border, data.kodak(15)[192:, :384], {"border": border})
    yield Case("cubes", "cave", data.cave()[128:384, 128:384])
    yield Case("cubes", "jasper", data.jasper_ridge())
    yield Case("cubes", "samson", data.samson())
    yield Case("cubes", "beach", data.matlab_cube("abu-beach-1", "data"))
    yield Case("cubes", "gatorsense", data.matlab_cube("gatorsense_vi_demo", "hsi_img"))
    yield Case("cubes", "landsat", data.landsat())
    for name, image, guide in (
        ("flash", data.picture("guided/carpet_noflash.jpg"), "carpet_flash.jpg"),
        ("infrared", data.picture("guided/branchview_rgb.png"), "branchview_nir.png"),
        ("disparity", data.disparity(), "motorcycle_left.png"),
    ):
        yield Case("guided", name, image, {"guide": data.picture(f"guided/{guide}")})
    yield Case("volumes", "flow", data.flow())
    yield Case("volumes", "spm152", data.spm152()[20:148, 64:192, 44:172])
    yield Case("volumes", "S0", data.nifti("S0_10slices.nii.gz").transpose(2, 0, 1, 3))
    yield Case("volumes", "diffusion", data.nifti("small_64D.nii"))
    yield Case("volumes", "bead", data.tiff_stack("microscopy_bead_zstack.tif")[12:52, 8:56, 8:56])
    yield Case("volumes", "calcium", data.tiff_stack("calcium_imaging.tif")[:60])
    yield Case("depth", "motorcycle", data.depth(), range_shares=NARROW)
    yield Case("depth", "kinect", data.kinect_depth(), range_shares=(0.0005, 0.001, 0.003, 0.01))


def unfamiliar() -> Iterator[Case]:
    """No constant was fitted on these, except on astronaut, logo and page."""
    for name in ("astronaut.png", "coffee.png", "ihc.png", "gravel.png", "moon.png"):
        yield Case("other photographs", name, data.bundled(name)[:400, :400])
    for name in ("logo.png", "page.png", "text.png", "chessboard_RGB.png"):
        yield Case("text and logos", name, data.bundled(name))
    for seed in range(3):
        yield Case("text and logos", f"poster{seed}", poster(seed))
    for name in ("Cannon", "Garden"):
        yield Case("HDR", name, data.hdr(name)[80:400, 200:600])
    rings = data.hdr("BrightRingsNanInf")[200:520, 200:600]
    yield Case("HDR", "rings", rings, range_shares=(0.001, 0.03, 0.3, 3))
    random = np.random.default_rng(0)
    for name, photons in (("fmd/confocal_BPAE_G_ref.tif", 0.1), ("w2s/001_0_ref.tif", 10)):
        counts = random.poisson(photons * data.picture(f"../noise/{name}")[:400, :400])
        yield Case("microscopy counts", name.replace("/", "-"), counts.astype(np.uint16))
    for name, dims in (("camera.png", 3), ("chelsea.png", 6), ("coins.png", 25)):
        nlm = {"patch_radius": 1 if dims < 25 else 3, "pca_dims": dims}
        shares = (0.15, 0.4, 1, 2.5)
        yield Case("NLM", name, data.bundled(name)[:256, :256], range_shares=shares, nlm=nlm)


def heavy_tailed() -> Iterator[Case]:
    """Made here, and not fitted on either."""
    random = np.random.default_rng(1)
    group = "heavy tails"
    for shape in ((60_000,), (256, 256), (24, 48, 64)):
        frame = random.normal(100, 3, (*shape, 1)).round().astype(np.uint16)
        frame.flat[random.integers(0, frame.size, 8)] = 65535
        yield Case(group, f"hot{len(shape)}", frame, range_shares=WIDE)
    dead = random.normal(30_000, 20, (256, 256, 1)).astype(np.float32)
    dead.flat[random.integers(0, dead.size, 20)] = 0
    yield Case(group, "dead", dead, range_shares=WIDE)
    stars = random.normal(10, 1, (256, 256, 3)) + 0.05 * random.pareto(0.9, (256, 256, 1))
    yield Case(group, "stars", stars.astype(np.float32), range_shares=WIDE)
    guide = data.bundled("coffee.png")[100:356, 100:356]
    yield Case(group, "guided stars", stars.astype(np.float32), {"guide": guide})
    smooth = scipy.ndimage.gaussian_filter(random.normal(size=(160, 192, 1)), (6, 6, 0))
    smooth = np.clip(128 + 20 * smooth / smooth.std(), 0, 255).astype(np.uint8)
    for name, spoilt in ("pixels", np.s_[40::70, 30::50]), ("column", np.s_[60:90, 101]):
        depth = random.normal(1000, 5, smooth.shape).astype(np.float32)
        depth[spoilt] = 65535
        yield Case(group, f"guided hot {name}", depth, {"guide": smooth})
    sunny = data.hdr("Garden")[:256, :256].copy()
    sunny[40:45, 60:65] = 5e4
    yield Case(group, "sun", sunny, range_shares=WIDE)


def many_dimensions() -> Iterator[Case]:
    """For the routes with pairs and with cells. No constant was fitted on these."""
    random = np.random.default_rng(2)
    group = "whole patches"
    shares = (0.15, 0.4, 1, 2.5)
    for name in ("astronaut.png", "page.png", "logo.png"):
        clean = data.bundled(name)[:200, :300]
        image = np.clip(random.normal(clean, 15), 0, 255).astype(np.uint8)
        yield Case(group, f"noisy-{name}", image, {}, shares, {"patch_radius": 2, "pca_dims": 0})
    volume = data.tiff_stack("calcium_imaging.tif")[:12]
    yield Case(group, "frames", volume, {}, shares, {"patch_radius": 1, "pca_dims": 0})
    for name in ("coffee.png", "logo.png"):
        guide = data.bundled(name)[:200, :260]
        logits = guide @ random.normal(0, 0.02, (3, 12)) + random.normal(0, 1, (200, 260, 12))
        classes = np.exp(logits) / np.exp(logits).sum(-1, keepdims=True)
        options = {"guide": guide}
        yield Case(
            "class probabilities", f"classes-{name}", classes, options, (0.02, 0.05, 0.1, 0.25)
        )

    y, x = np.mgrid[:200, :260]
    disc = np.where(np.hypot(y - 100, x - 130) < 60, 0.9, 0.1)
    clipped = {"guide": data.bundled("coffee.png")[:200, :260], "border": "clip"}
    yield Case(
        "class probabilities", "hard mask", np.dstack([disc, 1 - disc]), clipped, (0.02, 0.05, 0.1)
    )


def incomplete() -> Iterator[Case]:
    """Filling, weights and upsampling. No constant was fitted on these."""
    random = np.random.default_rng(3)
    guide = data.picture("guided/motorcycle_left.png")[100:400, 200:600, :3]
    depth = data.depth()[100:400, 200:600]
    picture = data.bundled("chelsea.png").astype(np.float32)
    for known in (0.01, 0.05, 0.3, 0.7, 0.9, 0.99):
        for name, image, options in (("depth", depth, {"guide": guide}), ("picture", picture, {})):
            kept = random.random((*image.shape[:-1], 1)) < known
            sparse = np.where(kept, image, np.float32("nan"))
            yield Case("filled pixels", f"{name}-{known}", sparse, {"fill": True, **options})
    kinect = np.where(data.kinect_depth() % 65535 == 0, np.float32("nan"), data.kinect_depth())
    colour = data.picture("../noise/kinect/color.jpg")
    yield Case("filled pixels", "kinect-holes", kinect, {"fill": True, "guide": colour})

    photograph = data.bundled("astronaut.png")[:300, :400]
    y, x = np.mgrid[:300, :400, :1][:2]
    for name, weights in (
        ("even", random.random((300, 400, 1))),
        ("heavy", random.lognormal(0, 3, (300, 400, 1))),
        ("clouds", (np.sin(x / 23) + np.sin(y / 31) < 1).astype(np.uint8)),
    ):
        yield Case("weights", f"weights-{name}", photograph, {"weights": weights})
    upsample = {"guide": guide, "upsample": True}
    yield Case("upsampling", "half", np.nan_to_num(depth[::2, ::2], nan=3000), upsample)
    yield Case("upsampling", "mask", 255 * (depth[1::3, 1::3] < 2600).astype(np.uint8), upsample)


def poster(seed: int) -> Array:
    """Flat shapes and small print in saturated colours, with smoothed edges."""
    random = np.random.default_rng(seed)
    canvas = Image.new("RGB", (768, 640), "white")
    draw = ImageDraw.Draw(canvas)
    for i in range(60):
        x, y, width, height = map(int, random.integers(0, (700, 580, 250, 250)))
        colour = tuple(random.choice([0, 40, 128, 200, 255], 3).tolist())
        if i < 14:
            (draw.ellipse, draw.rectangle)[i % 2]((x, y, x + width, y + height), colour)
        else:
            draw.text((x, y), "Edges stay sharp", colour)
    return np.asarray(canvas.reduce(2))
