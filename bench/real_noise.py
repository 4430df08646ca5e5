"""The parts of the denoise suite that measure noise other than white."""

import itertools
import subprocess
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from statistics import fmean
from typing import Any

import cv2
import data
import noise_pairs
import numpy as np
from library import BUILD, Array, psnr, run
from noise_pairs import Pair
from restoration import add_noise, band_psnr, centre, cubes, print_table, stretched

WHITE = partial(add_noise, sigma=25)

# Each set, and the multiples of the true noise that BM3D is tried with. None of them means that it
# gets Anscombe's transform, fitted to the reference.
SETS: dict[str, tuple[Callable[[], list[Pair]], tuple[float, ...]]] = {
    "Cameras, used in fitting": (lambda: noise_pairs.real("cc15")[::2], (2, 3, 4)),
    "Cameras, held out": (lambda: noise_pairs.real("cc15")[1::2], (2, 3, 4)),
    "Cameras' JPEGs, used in fitting": (lambda: noise_pairs.real("polyu")[::2], (2, 3, 4)),
    "Cameras' JPEGs, held out": (lambda: noise_pairs.real("polyu")[1::2], (2, 3, 4)),
    "A phone": (partial(noise_pairs.real, "sidd"), (2, 3)),
    "Confocal": (partial(noise_pairs.real, "fmd", "confocal"), ()),
    "Widefield, resampled": (partial(noise_pairs.real, "fmd", "widefield"), (1.5, 2)),
    "Widefield, W2S": (noise_pairs.w2s, ()),
    "CT": (partial(noise_pairs.real, "ct"), ()),
    "Kodak, noise 15, then JPEG": (partial(noise_pairs.kodak, noise_pairs.noisy_jpeg), (1, 1.5)),
    "Kodak, white noise 25": (partial(noise_pairs.kodak, WHITE), (1,)),
    "Grey classics, white noise 25": (partial(noise_pairs.grey, WHITE), (1,)),
}


def quality(result: Array, clean: Array) -> float:
    return psnr(np.clip(result, 0, 255), clean)


def denoised(noisy: Array, **options: Any) -> Array:
    return run(noisy, denoise=options).array


def cpu_seconds(call: Callable[[], object], rounds: int = 3) -> float:
    def once() -> float:
        start = time.process_time()
        call()
        return time.process_time() - start

    return min(once() for _ in range(rounds))


def real() -> None:
    def row(name: str) -> list[object]:
        pairs = SETS[name][0]()
        before = [quality(noisy, clean) for noisy, clean in pairs]
        after = [quality(denoised(noisy), clean) for noisy, clean in pairs]
        figures = fmean(before), fmean(after), min(np.subtract(after, before))
        return [name, len(pairs), *(f"{figure:.2f}" for figure in figures)]

    header = ["Set", "Pictures", "Noisy", "`denoise`", "Least gain"]
    print_table("With no options: mean dB", header, map(row, SETS))


def crops() -> None:
    """A small crop may hold nothing but texture, which is where harm is done."""

    def row(name: str, side: int) -> list[object]:
        gains = []
        for noisy, clean in (pair for each in groups[name] for pair in SETS[each][0]()):
            for y, x in itertools.product(*(range(0, n - side + 1, side) for n in noisy.shape[:2])):
                box = np.s_[y : y + side, x : x + side]
                after = quality(denoised(noisy[box]), clean[box])
                gains.append(after - quality(noisy[box], clean[box]))
        return [name, side, len(gains), fmean(gains), min(gains)]

    groups = {
        "Cameras and the phone": ["Cameras, used in fitting", "Cameras, held out", "A phone"],
        "Microscopes and CT": ["Confocal", "Widefield, resampled", "Widefield, W2S", "CT"],
    }
    rows = itertools.starmap(row, itertools.product(groups, (256, 128, 64)))
    print_table("Crops, each alone: dB gained", ["Sets", "Side", "Crops", "Mean", "Least"], rows)


def bm3d(noisy: Array, sigma: float) -> tuple[Array, float]:
    """The result, and the CPU seconds."""
    worker = [BUILD / "venv/bm3d/bin/python", Path(__file__).with_name("bm3d_worker.py")]
    with tempfile.TemporaryDirectory() as folder:
        file = f"{folder}/picture.npy"
        np.save(file, noisy)
        seconds = subprocess.check_output([*worker, file, str(sigma)])
        return np.load(file), float(seconds)


def bm3d_on_counts(noisy: Array, clean: Array) -> tuple[Array, float]:
    squares = np.square(noisy - 1.0 * clean).ravel()
    gain, offset = np.polyfit(1.0 * clean.ravel(), squares, 1, w=1 / (1.0 + clean.ravel()) ** 0.5)
    counts = np.maximum((gain * noisy + offset) / gain**2, 0)
    roots, seconds = bm3d(2 * np.sqrt(counts + 3 / 8), 1)
    # Makitalo and Foi's unbiased inverse.
    d = np.maximum(roots, 1.5**0.5)
    counts = d**2 / 4 - 1 / 8 + 1.5**0.5 * (1 / (4 * d) + 5 / (8 * d**3)) - 11 / (8 * d**2)
    return (counts * gain**2 - offset) / gain, seconds


def beside_bm3d() -> None:
    """BM3D is slow, so it gets the central 256 x 256 of the first pictures of each set."""

    def compare(noisy: Array, clean: Array, multiples: tuple[float, ...]) -> list[float]:
        noise = float(np.sqrt(np.mean(np.square(noisy - 1.0 * clean))))
        runs = [bm3d(noisy, noise * each) for each in multiples] or [bm3d_on_counts(noisy, clean)]
        ours = cpu_seconds(lambda: run(noisy, denoise={}, threads=1))
        best = max(quality(result, clean) for result, _ in runs)
        return [quality(denoised(noisy), clean), best, min(seconds for _, seconds in runs) / ours]

    def row(name: str) -> list[object]:
        load, multiples = SETS[name]
        pairs = load()[: 5 if len(multiples) <= 1 else 2]
        figures = [compare(centre(a, 256), centre(b, 256), multiples) for a, b in pairs]
        ours, theirs, ratio = np.mean(figures, axis=0)
        return [name, len(pairs), f"{ours:.2f}", f"{theirs:.2f}", round(ratio)]

    header = ["Set", "Crops", "`denoise`", "BM3D", "BM3D's CPU time over ours"]
    print_table("Beside BM3D, which is tuned on each reference: mean dB", header, map(row, SETS))


def cpu() -> None:
    def row(name: str) -> list[object]:
        noisy = SETS[name][0]()[0][0]
        theirs = cpu_seconds(lambda: cv2.fastNlMeansDenoising(noisy, None, 10, 7, 21), 2)
        ours = cpu_seconds(lambda: run(noisy, denoise={}, threads=1), 5)
        return [name, round(1e3 * ours), round(1e3 * theirs), theirs / ours]

    threads = cv2.getNumThreads()
    cv2.setNumThreads(1)
    names = [
        "Cameras, held out",
        "Kodak, noise 15, then JPEG",
        "Kodak, white noise 25",
        "Grey classics, white noise 25",
    ]
    header = ["First picture of", "`denoise`", "OpenCV", "Ratio"]
    print_table("CPU ms on one thread", header, map(row, names))
    cv2.setNumThreads(threads)


def stripes() -> None:
    def row(name: str, clean: Array) -> list[object]:
        noisy = add_noise(clean, 10)
        striped = noise_pairs.with_stripes(noisy)
        results = (
            denoised(noisy),
            denoised(striped),
            denoised(striped, noise_model="NOISE_MODEL_WHITE"),
        )
        return [name, *(band_psnr(result, clean) for result in results)]

    header = ["Cube", "No stripes", "Stripes", "Stripes, taken for white noise"]
    print_table("Noise 10: mean dB over bands", header, (row(*each) for each in cubes().items()))


def plume() -> None:
    """81 pixels are moved by 3 times the noise in all, spread over ten bands."""
    noisy = add_noise(stretched(data.matlab_cube("abu-beach-1", "data")), 10)
    step = 3 * 10 / np.sqrt(10)
    without = denoised(noisy)

    def row(y: int, x: int, band: int) -> list[object]:
        box = np.s_[y : y + 9, x : x + 9, band : band + 10]
        moved = noisy.copy()
        moved[box] += step
        return [f"{y}, {x}, {band}", round(100 * (denoised(moved) - without)[box].mean() / step)]

    places = [(70, 70, 60), (30, 110, 120), (110, 30, 20), (100, 100, 160)]
    header = ["Row, column, band", "% kept"]
    print_table("A faint plume on the ABU beach, noise 10", header, (row(*at) for at in places))


def flags() -> None:
    def row(name: str, pairs: list[Pair], **options: Any) -> list[object]:
        return [
            name,
            fmean(quality(noisy, clean) for noisy, clean in pairs),
            fmean(quality(denoised(noisy), clean) for noisy, clean in pairs),
            fmean(quality(denoised(noisy, **options), clean) for noisy, clean in pairs),
        ]

    head = stretched(data.spm152())[:100, 60:160, 60:140]
    other = 15 * np.random.default_rng(1).standard_normal(head.shape, np.float32)
    magnitudes = np.hypot(add_noise(head, 15), other)
    rician = {"noise_model": "NOISE_MODEL_RICIAN"}
    speckle = {"noise_model": "NOISE_MODEL_SPECKLE"}
    rows = [
        row("Speckle of four looks", noise_pairs.grey(noise_pairs.speckled), **speckle),
        row("Impulses on noise 10", noise_pairs.grey(noise_pairs.with_impulses), despike=True),
        row("Rician noise 15", [(magnitudes, head)], **rician),
    ]
    print_table("Mean dB", ["Noise", "Noisy", "No options", "With its option"], rows)
    air = head == 0
    after = denoised(magnitudes, **rician)[air].mean()
    print(f"\nThe mean of air goes from {magnitudes[air].mean():.1f} to {after:.1f}.")
