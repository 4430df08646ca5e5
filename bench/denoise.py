"""Measures denoise beside BM3D, OpenCV and scikit-image. Arguments choose parts of the suite."""

import itertools
import time
from collections import defaultdict
from collections.abc import Callable
from functools import partial
from statistics import fmean, median

import cv2
import data
import faint_signal
import numpy as np
from library import Array, Result, allow_avx512, psnr, run
from noise_pairs import COLOUR, GREY
from real_noise import beside_bm3d, cpu, crops, flags, plume, real, stripes
from restoration import add_noise, band_psnr, centre, cubes, print_table, run_parts, stretched
from skimage.restoration import denoise_nl_means


def denoise(noisy: Array) -> Result:
    return run(noisy, denoise={})


def opencv(noisy: Array, h: float) -> Array:
    return np.atleast_3d(cv2.fastNlMeansDenoising(noisy, None, h, 7, 21))


def opencv_lab(noisy: Array, h: float) -> Array:
    bgr = np.ascontiguousarray(noisy[..., ::-1])
    return np.asarray(cv2.fastNlMeansDenoisingColored(bgr, None, h, h, 7, 21))[..., ::-1]


def race(title: str, name: str, peer: Callable[[Array], Array], clean: list[Array]) -> None:
    """Runs the peer, and us with and without AVX-512, in turn on each tensor with noise 25."""
    runs: dict[str, list[tuple[float, float]]] = defaultdict(list)
    for truth in clean:
        noisy = add_noise(truth, 25)
        start = time.perf_counter()
        theirs = peer(noisy)
        seconds = time.perf_counter() - start
        runs[name].append((psnr(theirs, truth), seconds))
        for allowed in (False, True):
            ours = f"`denoise`, {allow_avx512(allowed)}"
            results = [denoise(noisy) for _ in range(3)]
            runs[ours].append((psnr(results[0].array, truth), median(r.seconds for r in results)))

    def row(who: str) -> list[object]:
        seconds, peers = (median(taken for _, taken in runs[key]) for key in (who, name))
        quality = fmean(db for db, _ in runs[who])
        return [who, f"{quality:.2f}", round(1e3 * seconds), peers / seconds]

    print_table(f"{title}, noise 25", ["", "Mean dB", "Median ms", "Speed-up"], map(row, runs))


def kodak() -> None:
    clean = [data.kodak(number) for number in range(1, 19)]
    race("Kodak 1 to 18", f"OpenCV {cv2.__version__}, h = 21", partial(opencv, h=21), clean)


def volume() -> None:
    def scikit_image(noisy: Array, patch: int, h: float) -> Array:
        return np.asarray(denoise_nl_means(noisy[..., 0], patch, 5, h, sigma=25))[..., None]

    clean = centre(stretched(data.spm152()), 128)
    small = centre(clean, 40)
    patch, h = max(
        itertools.product((3, 5, 7), (5, 7, 10, 13)),
        key=lambda choice: psnr(scikit_image(add_noise(small, 25), *choice), small),
    )
    name = f"scikit-image, patch {patch}, distance 5, h = {h}"
    race("The central 128^3 of spm152", name, partial(scikit_image, patch=patch, h=h), [clean])


def cube() -> None:
    def row(name: str, clean: Array) -> list[object]:
        unequal = np.random.default_rng(0).uniform(5, 50, clean.shape[-1])
        results = [denoise(add_noise(clean, sigma)) for sigma in (5, 25, 50, unequal)]
        found = np.array(results[-1].report["parameters"]["noise_sigma"])
        off = 100 * float(np.median(np.abs(found / unequal - 1)))
        return [
            name,
            *(band_psnr(r.array, clean) for r in results),
            off,
            round(1e3 * results[1].seconds),
        ]

    print_table(
        "Cubes: mean dB over bands",
        ["Noise", 5, 25, 50, "5 to 50 by band", "Median % error of those estimates", "ms at 25"],
        itertools.starmap(row, cubes().items()),
    )


def kinds() -> None:
    def row(kind: str, names: tuple[str, ...], sigma: list[float]) -> list[object]:
        ours, theirs = [], []
        for name in names:
            clean = centre(data.picture(f"classic/{name}"), 256)[..., :3]
            noisy = add_noise(clean, np.array(sigma))
            ours.append(psnr(denoise(noisy).array, clean))
            forms = (opencv, opencv_lab) if clean.shape[-1] == 3 else (opencv,)
            hs = np.sqrt(np.mean(np.square(sigma))) * np.array([0.4, 0.55, 0.7, 0.85, 1, 1.2])
            theirs.append(max(psnr(form(noisy, h), clean) for form in forms for h in hs))
        lead = float(np.min(np.subtract(ours, theirs)))
        return [kind, ", ".join(map(str, sigma)), fmean(ours), fmean(theirs), lead]

    cases = [("Colour", COLOUR, sigma) for sigma in ([5], [25], [50], [10, 20, 40])]
    cases += [("Grey", GREY, sigma) for sigma in ([5], [25], [50])]
    print_table(
        "Other pictures, against OpenCV's best h for each: mean dB",
        ["Pictures", "Noise", "`denoise`", "OpenCV", "Least lead"],
        itertools.starmap(row, cases),
    )


def unharmed() -> None:
    def row(name: str, images: list[Array]) -> list[object]:
        closeness = [psnr(denoise(image).array, image) for image in images]
        return [name, median(closeness), min(closeness)]

    print_table(
        "No noise added: dB from the input",
        ["Pictures", "Median", "Least"],
        [
            row("Kodak 1 to 18", [data.kodak(number) for number in range(1, 19)]),
            row("The other eight", [data.picture(f"classic/{name}") for name in COLOUR + GREY]),
        ],
    )


if __name__ == "__main__":
    run_parts(
        *(real, crops, beside_bm3d, cpu, stripes, plume, flags, kodak, volume, cube, kinds),
        *(unharmed, *faint_signal.PARTS),
    )
