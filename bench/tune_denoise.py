"""Fits the gains of core/denoise/model/gains.h, and prints them beside the present ones.

A calibration ends with the gains, so each case is calibrated once and then run with others.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from statistics import fmean
from typing import Any

import data
import noise_pairs
import numpy as np
from library import Array, psnr, run
from markdown_table import row, table
from noise_pairs import Pair
from restoration import add_noise, centre, stretched

GAINS = ("threshold", "wiener", "coarse", "sigma_range", "noisy_share", "alike_range")
# In the order of ForEachNumber.
NAMES = [f"{kind}.{gain}" for kind in ("grey", "luma", "chroma", "other") for gain in GAINS] + [
    f"{kind}_boost.{gain}"
    for kind in ("luma", "chroma", "other")
    for gain in (*GAINS, "flattening")
]
# Each gain is multiplied or divided by these in turn, for as long as that gains this many dB.
STEPS = (1.25, 1.1)
LEAST_GAIN = 0.002


@dataclass
class Case:
    noisy: Array
    clean: Array
    calibration: dict[str, Any]

    @classmethod
    def of(cls, pair: Pair) -> "Case":
        """The noise is learnt from the whole picture, and the gains are tried on its middle."""
        calibration = run(pair[0], denoise={}, calibrate_only=True).report["calibration"]
        side = min(256, *pair[0].shape[:-1])
        return cls(centre(pair[0], side), centre(pair[1], side), calibration)

    def quality(self, gains: Sequence[float]) -> float:
        model = [*self.calibration["denoise_model"][: -len(NAMES)], *gains]
        calibration = {**self.calibration, "denoise_model": model}
        result = run(self.noisy, denoise={}, calibration=calibration, threads=1).array
        return psnr(np.clip(result, 0, 255), self.clean)


def white(pictures: Sequence[Array]) -> list[Pair]:
    return [(add_noise(clean, (10, 25, 50)[i % 3]), clean) for i, clean in enumerate(pictures)]


def grey() -> list[Pair]:
    classics = [data.picture(f"classic/{name}") for name in noise_pairs.GREY]
    return white(classics + [data.kodak(number)[..., 1:2] for number in (1, 5, 9, 15)])


def colour() -> list[Pair]:
    return white([data.kodak(number) for number in range(1, 19, 3)])


def others() -> list[Pair]:
    cubes = [centre(data.cave(), 128), data.jasper_ridge()[..., ::3], centre(data.spm152(), 48)]
    return white([stretched(tensor) for tensor in cubes])


def cameras() -> list[Pair]:
    """Every other picture of each camera's set. The rest is for judging the result."""
    jpegs = [(noise_pairs.noisy_jpeg(clean), clean) for clean in map(data.kodak, (1, 7, 13))]
    return (
        noise_pairs.real("cc15")[::2]
        + noise_pairs.real("polyu")[::2]
        + noise_pairs.real("sidd")
        + jpegs
    )


def blurred() -> list[Pair]:
    pairs = white([data.picture(f"classic/{name}") for name in noise_pairs.GREY[:3]])
    return [
        (noise_pairs.enlarged(noisy, 1.4), noise_pairs.enlarged(clean, 1.4))
        for noisy, clean in pairs
    ]


# The boosts multiply the gains for white noise, so those come first.
GROUPS: dict[tuple[str, ...], Callable[[], list[Pair]]] = {
    ("grey",): grey,
    ("luma", "chroma"): colour,
    ("other",): others,
    ("luma_boost", "chroma_boost"): cameras,
    ("other_boost",): blurred,
}


def descend(cases: Sequence[Case], gains: list[float], free: Sequence[int]) -> tuple[float, float]:
    """Changes the `free` gains one at a time, and returns the mean dB before and after."""
    start = best = fmean(case.quality(gains) for case in cases)
    for step in STEPS:
        for index in free:
            for factor in (step, 1 / step):
                before = gains[index]
                while 0 < gains[index] * factor < 100:
                    tried = [*gains[:index], gains[index] * factor, *gains[index + 1 :]]
                    quality = fmean(case.quality(tried) for case in cases)
                    if quality < best + LEAST_GAIN:
                        break
                    gains[:], best = tried, quality
                if gains[index] != before:
                    break
    return start, best


def fit() -> None:
    now: list[float] = []
    gains: list[float] = []
    table("Gains", "Cases", "Mean dB now", "Fitted")
    for kinds, load in GROUPS.items():
        cases = [Case.of(pair) for pair in load()]
        now = now or cases[0].calibration["denoise_model"][-len(NAMES) :]
        gains = gains or now.copy()
        free = [index for index, name in enumerate(NAMES) if name.partition(".")[0] in kinds]
        row(", ".join(kinds), f"{len(cases)}", *(f"{db:.3f}" for db in descend(cases, gains, free)))
    table("Gain", "Now", "Fitted")
    for name, old, new in zip(NAMES, now, gains, strict=True):
        if new != old:
            row(name, f"{old:.3g}", f"{new:.3g}")


if __name__ == "__main__":
    fit()
