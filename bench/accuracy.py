"""Holds "auto" to its word: its true PSNR over whole images, against its target and its report."""

import argparse
import itertools
import math
import sys
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import library
import numpy as np
from accuracy_cases import Case, cases
from library import Array, Result
from markdown_table import row, table

SIGMAS_SPACE = (1, 2, 3, 5, 10, 20, 40)
TARGETS = (40, 50, 60)
WORST_LEVELS = 20
# Above this the report is not judged: the rounding of the exact filter begins to show.
JUDGED_DB = 80
# The share of judged runs whose report must be within 2 dB, and whose lower limit must hold.
LEAST_TRUE_SHARE = 0.95
# The local condition holds for the filter's own tiles. It is tested on boxes of about their size,
# by the number of axes, which straddle them and so get a little room.
BOX_SIDES = {1: 1024, 2: 64, 3: 32}
LEAST_LOCAL_SHARE = 0.99


@dataclass
class Run:
    case: Case
    setting: str
    target: int
    true_db: float
    reported_db: float
    lower_db: float
    worst: float
    local_share: float
    """Of the boxes that meet the local condition."""
    filled_db: float
    """The true PSNR of the filled pixels alone."""


def grey_truth(volume: Array, sigma_space: float, sigma_range: float) -> Array:
    """The exact filter of a uint8 volume, where summing 241^3 taps a voxel would take days.

    The 256 x 256 table of range weights has few eigenvalues above rounding, and each gives a pair
    of separable blurs.
    """
    levels = np.arange(256)
    values, vectors = np.linalg.eigh(np.exp(-(((levels[:, None] - levels) / sigma_range) ** 2) / 2))
    radius = math.ceil(3 * sigma_space)
    taps = np.exp(-((np.arange(-radius, radius + 1) / sigma_space) ** 2) / 2)
    blurs = []
    for extent in volume.shape[:-1]:
        sources = np.pad(np.arange(extent), radius, mode="reflect")
        rows = [np.bincount(sources[i : i + len(taps)], taps, extent) for i in range(extent)]
        blurs.append(np.array(rows))
    grey = volume[..., 0]
    sums = np.zeros((2, *grey.shape))
    for value, vector in zip(values, vectors.T, strict=True):
        if value > 1e-7:
            feature = vector[grey]
            for total, plane in zip(sums, (feature, feature * grey), strict=True):
                for blur in blurs:
                    plane = np.tensordot(plane, blur, (0, 1))
                total += value * feature * plane
    return np.asarray(sums[1] / sums[0], np.float32)[..., None]


def apply(case: Case, sigma_space: int, sigma_range: float, **options: Any) -> Result:
    """For NLM, sigma_space stands for the search radius."""
    options |= {"dtype": np.float64, **case.options}
    if case.nlm is None:
        return library.bilateral(case.image, sigma_space, sigma_range, **options)
    nlm = {"sigma_range": [sigma_range], "search_radius": sigma_space, **case.nlm}
    return library.run(case.image, nlm=nlm, **options)


def truth(case: Case, sigma_space: int, sigma_range: float, seed: int, cache: Path | None) -> Array:
    file = cache / f"{case.name}-{sigma_space}-{sigma_range:.6g}-{seed}.npy" if cache else None
    if file and file.exists():
        return np.asarray(np.load(file))
    if case.name == "spm152" and sigma_space > 3:
        result = grey_truth(case.image, sigma_space, sigma_range)
    else:
        result = apply(case, sigma_space, sigma_range, method="exact", seed=seed).array
    if file:
        np.save(file, result)
    return result


def local_rms(differences: Array, valid: Array) -> Array:
    """In each box that has valid samples."""
    sums, counts = (differences**2).sum(-1), valid.sum(-1)
    for axis, extent in enumerate(sums.shape):
        starts = np.arange(0, extent, BOX_SIDES[sums.ndim])
        sums, counts = (np.add.reduceat(each, starts, axis) for each in (sums, counts))
    return np.asarray(np.sqrt(sums[counts > 0] / counts[counts > 0]))


def enlarged(image: Array, shape: tuple[int, ...]) -> Array:
    """Each pixel of an upsampled result changes from the input's pixel that it lies in."""
    for axis, (coarse, fine) in enumerate(zip(image.shape, shape, strict=True)):
        if fine > coarse:
            image = image.take((2 * np.arange(fine) + 1) * coarse // (2 * fine), axis)
    return image


def judge(case: Case, setting: str, target: int, result: Result, exact: Array) -> Run:
    error = {name: float(value) for name, value in result.report["error"].items()}
    valid = np.isfinite(exact)
    before = enlarged(case.image, exact.shape)
    with np.errstate(invalid="ignore"):
        # A result that is not finite where the exact one is counts as infinitely wrong.
        off = np.nan_to_num(np.where(valid, result.array - exact, 0), nan=np.inf, posinf=np.inf)
        changes = np.where(valid, exact - before, 0)
    # The report is of all pixels, but the filled ones must meet the target by themselves.
    filled = np.isnan(changes)
    if filled.any():
        with np.errstate(divide="ignore"):
            filled_db = float(10 * np.log10(error["peak"] ** 2 / np.mean(off[filled] ** 2)))
    else:
        filled_db = math.inf
    with np.errstate(divide="ignore", over="ignore"):
        true_db = float(10 * np.log10(error["peak"] ** 2 * valid.sum() / (off**2).sum()))
        errors = local_rms(np.where(filled, 0, off), valid & ~filled)
    rounding = 0.3 if np.issubdtype(case.image.dtype, np.integer) else 0
    floor = max(error["peak"] * 10 ** (-(target + 35) / 20), rounding)
    moved = local_rms(np.nan_to_num(changes), valid & ~filled)
    allowed = np.maximum(0.2 * 10 ** ((50 - target) / 20) * moved, floor)
    reported = error["psnr_db"], error["psnr_lower_db"]
    worst, local_share = float(np.abs(off).max()), float(np.mean(errors <= allowed))
    return Run(case, setting, target, true_db, *reported, worst, local_share, filled_db)


def measure(case: Case, turn: int, arguments: argparse.Namespace) -> Iterator[Run]:
    guide = case.options.get("guide", case.image)
    guide_peak = library.bilateral(guide, 0, 1, calibrate_only=True).report["error"]["peak"]
    for (i, sigma_space), (j, share) in itertools.product(
        enumerate(SIGMAS_SPACE), enumerate(case.range_shares)
    ):
        if (turn + i + j) % arguments.stride != 0 or sigma_space > arguments.widest:
            continue
        sigma_range = share * guide_peak
        exact = None
        for seed in range(arguments.seeds):
            # The seed also picks the patches from which NLM learns its components.
            if exact is None or case.nlm:
                exact = truth(case, sigma_space, sigma_range, seed, arguments.cache)
            for target in TARGETS:
                result = apply(case, sigma_space, sigma_range, target_psnr_db=target, seed=seed)
                setting = f"({sigma_space}, {sigma_range:.3g}) with seed {seed}"
                yield judge(case, setting, target, result, exact)


def summarize(group: str, runs: list[Run]) -> bool:
    """Prints a row of the table and any failures, and says whether all is well."""
    judged = [run for run in runs if run.true_db < JUDGED_DB]
    honest = np.mean([abs(run.reported_db - run.true_db) <= 2 for run in judged] or [True])
    bounded = np.mean([run.lower_db <= run.true_db for run in judged] or [True])
    local = np.mean([run.local_share for run in runs])
    margin = min(min(run.true_db, run.filled_db) - run.target for run in runs)
    pictures = [run for run in runs if run.target == 50 and run.case.is_8_bit_picture]
    worst = f"{max(run.worst for run in pictures):.1f}" if pictures else "-"
    shares = (f"{honest:.1%}", f"{bounded:.1%}") if judged else ("-", "-")
    row(group, f"{len(runs)}", f"{margin:+.1f}", f"{local:.2%}", worst, f"{len(judged)}", *shares)
    failed = [run for run in runs if not min(run.true_db, run.filled_db) >= run.target]
    failed += [run for run in pictures if run.worst > WORST_LEVELS]
    for run in failed if group != "all" else []:
        outcome = f"{run.true_db:.1f} dB, worst error {run.worst:.1f}"
        print(f"FAILED: {run.case.name} {run.setting} at {run.target} dB: {outcome}")
    is_true = min(honest, bounded) >= LEAST_TRUE_SHARE and local >= LEAST_LOCAL_SHARE
    return not failed and bool(is_true)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--stride", type=int, default=1, help="run each image at every Nth setting")
    parser.add_argument("--seeds", type=int, default=3, help="run each setting with this many")
    parser.add_argument("--widest", type=int, default=40, help="leave out larger sigma_space")
    parser.add_argument("--only", nargs="+", metavar="GROUP", help="such as Kodak or cubes")
    parser.add_argument("--cache", type=Path, help="a folder that keeps the exact results")
    arguments = parser.parse_args()
    if arguments.cache:
        arguments.cache.mkdir(parents=True, exist_ok=True)
    table(
        "Data",
        "Runs",
        "Least margin, dB",
        "Boxes within the local limit",
        "Worst 8-bit error",
        "Runs under 80 dB",
        "Report within 2 dB",
        "Lower limit holds",
    )
    everything: list[Run] = []
    for group, members in itertools.groupby(enumerate(cases()), lambda item: item[1].group):
        if arguments.only and group not in arguments.only:
            continue
        runs = [run for turn, case in members for run in measure(case, turn, arguments)]
        summarize(group, runs)
        everything += runs
    sys.exit(0 if summarize("all", everything) else 1)


if __name__ == "__main__":
    main()
