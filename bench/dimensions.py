"""The parts of the speed benchmark whose guides or inputs have many dimensions."""

import time
from collections.abc import Callable
from functools import partial
from typing import Any

import data
import library
import numpy as np
import peers
from library import Array, psnr
from markdown_table import row, table
from peers import Timed, in_turn
from runs import Call, Setting, both_widths, grey, mirrored, nlm, noisy, ours

# Within 0.3 dB of the best strength for noise of 25 on Kodak 3.
FFMPEG_STRENGTH = 14


def patches(images: list[Array]) -> None:
    """NLM on noise of 25. Each cell has the milliseconds and the PSNR against the clean picture."""
    wheel = peers.Wheel()
    greys = [grey(image) for image in images]
    results = {}
    # OpenCV compares whole patches, so it gets the sigma_range that suits those.
    for label, clean, whole, options in (
        ("Colour, 25 components", images, 180, nlm(125)),
        ("Colour, whole patches", images, 180, nlm(180, pca_dims=0)),
        ("Grey, whole patches", greys, 115, nlm(115, pca_dims=0)),
    ):
        calls = both_widths(**options) | {
            f"OpenCV {peers.OPENCV_VERSION}": partial(peers.opencv_nlm, sigma_range=whole),
            f"OpenCV {wheel.version}": partial(wheel.nlm, sigma_range=whole),
            "ffmpeg": partial(peers.ffmpeg_nlm, strength=FFMPEG_STRENGTH),
        }
        figures = []
        for truth in clean:
            turns = in_turn({name: partial(call, noisy(truth)) for name, call in calls.items()}, 3)
            figures.append([(1e3 * time, psnr(result, truth)) for time, result in turns.values()])
        results[label] = np.mean(figures, axis=0)
    for column, (title, digits) in enumerate([("NLM, milliseconds", 0), ("NLM, PSNR in dB", 1)]):
        table(title, *calls)
        for label, means in results.items():
            row(label, *(f"{value:.{digits}f}" for value in means[:, column]))


def _beside_exact(label: str, image: Array, **options: Any) -> None:
    """Prints for each instruction set the times of `auto` and `exact`, and then auto's PSNR."""
    calls: dict[str, Call] = {}
    for method in ("auto", "exact"):
        runs = both_widths(method=method, **options)
        calls |= {f"{name} {method}": call for name, call in runs.items()}
    turns = in_turn({name: partial(calls[name], image) for name in sorted(calls, reverse=True)}, 3)
    times = [1e3 * turns[name][0] for name in calls]
    pairs = zip(times[: len(times) // 2], times[len(times) // 2 :], strict=True)
    cells = [f"{x:.0f}" for auto, exact in pairs for x in (auto, exact)]
    result = library.run(image, dtype=np.float32, **options)
    truth = ours(image, method="exact", dtype=np.float32, **options)[1]
    row(label, *cells, f"{psnr(result.array, truth, result.report['error']['peak']):.0f} dB")


def _exact_table(title: str) -> None:
    narrower = ["`auto` without AVX-512", "`exact` without"] if library.has_avx512() else []
    table(f"{title}, milliseconds", "`auto`", "`exact`", *narrower, "PSNR")


def cubes(_: list[Array]) -> None:
    _exact_table("Cube")
    beach = data.matlab_cube("abu-beach-1", "data")
    for name, cube in (("Jasper Ridge", data.jasper_ridge()), ("ABU beach", beach)):
        large = mirrored(cube, 300, 300)
        peak = library.bilateral(large, 0, 1, calibrate_only=True).report["error"]["peak"]
        for setting in (Setting(3, round(peak)), Setting(6, round(peak))):
            _beside_exact(f"{name} {setting}", large, **setting.options)
    cave = data.cave().astype(np.float32)
    _beside_exact("CAVE (3, 100)", cave * (255 / cave.max()), **Setting(3, 100).options)


def jet() -> Array:
    """A 3-D flow field with noise of 7.5."""
    z, y, x = np.mgrid[:48, :48, :48] - 24
    along = np.where(np.hypot(z, y) < 12 + 3 * np.sin(x / 6), 30, -10)
    field = np.stack([along, y / 2, -z / 2], axis=-1)
    return np.random.default_rng(0).normal(field, 7.5).astype(np.float32)


def flow(_: list[Array]) -> None:
    """The recipe for a 3-D flow field."""
    _exact_table("Flow field")
    _beside_exact("48 x 48 x 48 x 3, NLM on 6 components", jet(), **nlm(60, pca_dims=6))


def class_probabilities(photograph: Array, classes: int = 21) -> Array:
    """As a network gives them: regions that follow the colours only roughly, with noise."""
    random = np.random.default_rng(0)
    height, width, _ = photograph.shape
    features = np.dstack([photograph / 120, *np.mgrid[:height, :width] / 100])
    seeds = random.choice(features.reshape(-1, 5), classes)
    logits = -np.square(features[..., None, :] - seeds).sum(-1)
    logits += random.normal(0, 1, logits.shape)
    weights = np.exp(np.maximum(logits - logits.max(-1, keepdims=True), -12))
    return np.asarray(weights / weights.sum(-1, keepdims=True), np.float32)


def refine(probabilities: Array, rounds: int = 5, strength: float = 10, **options: Any) -> Timed:
    """The recipe of docs/recipes.md."""
    start = time.perf_counter()
    evidence = np.log(np.maximum(probabilities, 1e-6))
    for _ in range(rounds):
        scores = evidence + strength * ours(probabilities, **options)[1]
        probabilities = np.exp(scores - scores.max(-1, keepdims=True))
        probabilities /= probabilities.sum(-1, keepdims=True)
    return time.perf_counter() - start, probabilities


def dense_crf(_: list[Array]) -> None:
    """One thread. The lattice ignores what lies outside the picture, so the border is clipped."""
    wheel = peers.Wheel()
    table("(80, 13)", "One pass", "PSNR", "Five rounds", "pydensecrf, five rounds", "Its PSNR")
    for number in (4, 5, 15):
        guide = np.ascontiguousarray(data.kodak(number)[:375, :500])
        image = class_probabilities(guide)
        options: dict[str, Any] = Setting(80, 13).options | {"guide": guide, "border": "clip"}
        calls: dict[str, Callable[[], Timed]] = {
            "pass": partial(ours, image, threads=1, **options),
            "recipe": partial(refine, image, threads=1, **options),
            "peer": partial(wheel.dense_crf, image, guide, 80, 13),
        }
        turns = in_turn(calls, 3)
        # The exact filter takes half a minute for the whole, so a few rows stand for it.
        rows = range(10, 375, 30)
        regions = ({"offset": [y, 0], "shape": [1, 500]} for y in rows)
        truth = np.vstack([ours(image, method="exact", region=r, **options)[1] for r in regions])
        times = [f"{1e3 * seconds:.0f} ms" for seconds, _ in turns.values()]
        own, peers_own = (f"{psnr(turns[n][1][rows], truth, 1):.0f} dB" for n in ("pass", "peer"))
        row(f"Kodak {number}", times[0], own, *times[1:], peers_own)
