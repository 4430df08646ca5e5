"""The part of the speed benchmark that fills and upsamples depth."""

import time
from functools import partial
from typing import Any

import cv2
import data
import numpy as np
from library import Array
from markdown_table import row, table
from peers import Timed, in_turn
from runs import Setting, ours


def global_smoother(sparse: Array, guide: Array, smoothness: float, sigma_colour: float) -> Timed:
    """Smooths the known values and their mask, and divides. Only the smoothing is timed."""
    pair = np.dstack([np.nan_to_num(sparse), np.isfinite(sparse)]).astype(np.float32)
    start = time.perf_counter()
    sums = cv2.ximgproc.fastGlobalSmootherFilter(guide, pair, smoothness, sigma_colour)
    seconds = time.perf_counter() - start
    with np.errstate(invalid="ignore", divide="ignore"):
        return seconds, sums[..., :1] / sums[..., 1:]


def filling(_images: list[Array]) -> None:
    photograph = data.picture("guided/motorcycle_left.png")[..., :3]
    disparity = data.disparity()
    lattice = np.zeros(disparity.shape, bool)
    lattice[4::8, 4::8] = True
    scattered = np.random.default_rng(0).random(disparity.shape) < 0.05
    table("Motorcycle", "hdfilter", "Its mean error", "Left", "Global smoother", "Its mean error")
    for label, known, setting, smoothing, upsample in (
        ("5% at random", scattered, Setting(1.5, 15, 8), (10, 4), False),
        ("Every eighth row and column", lattice, Setting(3, 20, 12), (30, 4), False),
        ("The same, upsampled", lattice, Setting(3, 20, 12), (30, 4), True),
    ):
        # Upsampling by 8 needs sides that are multiples of it.
        part = np.s_[:496, :736] if upsample else np.s_[:, :]
        guide = np.ascontiguousarray(photograph[part])
        truth = np.where(np.isfinite(disparity), disparity, np.float32("nan"))[part]
        sparse = np.where(known[part], truth, np.float32("nan"))
        given = np.ascontiguousarray(sparse[4::8, 4::8]) if upsample else sparse
        options: dict[str, Any] = {"guide": guide, "fill": True, "upsample": upsample}
        calls = {
            "own": partial(ours, given, **options, **setting.options),
            "peer": partial(global_smoother, sparse, guide, *smoothing),
        }
        (own, result), (peer, theirs) = in_turn(calls, rounds=51).values()
        left = np.count_nonzero(np.isnan(result) & np.isfinite(truth))
        errors = [f"{np.nanmean(np.abs(each - truth)):.3f}" for each in (result, theirs)]
        row(
            f"{label} {setting}",
            f"{1e3 * own:.1f} ms",
            errors[0],
            f"{left}",
            f"{1e3 * peer:.1f} ms",
            errors[1],
        )

    depth = data.kinect_depth().astype(np.float32)
    depth[(depth == 0) | (depth == 65535)] = np.nan
    colour = data.picture("../noise/kinect/color.jpg")
    table("Kinect frame", "Joint filter", "With filling", "Ratio")
    for setting in (
        Setting(2, 15),
        Setting(3, 20),
        Setting(5, 20),
        Setting(10, 30),
        Setting(20, 30),
    ):
        plain = partial(ours, depth, guide=colour, **setting.options)
        (without, _), (filled, _) = in_turn(
            {"plain": plain, "fill": partial(plain, fill=True)}
        ).values()
        row(
            f"{setting}",
            f"{1e3 * without:.1f} ms",
            f"{1e3 * filled:.1f} ms",
            f"{filled / without:.2f}",
        )
