"""The other filters, and a fair way to time them."""

import json
import math
import statistics
import subprocess
import tempfile
import time
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import cv2
import numpy as np
from library import BUILD, Array

OPENCV_VERSION: str = cv2.__version__

Timed = tuple[float, Array]
"""Seconds, and the result."""


def timed(call: Callable[[], Array], like: Array) -> Timed:
    start = time.perf_counter()
    result = call()
    return time.perf_counter() - start, result.reshape(like.shape)


def _bilateral_arguments(
    image: Array, sigma_space: float, sigma_range: float, radius: int | None
) -> tuple[int, float, float]:
    """As docs/cli.md converts them. With no radius, OpenCV takes 1.5 sigma_space."""
    return 2 * radius + 1 if radius else -1, sigma_range * math.sqrt(image.shape[-1]), sigma_space


def opencv(image: Array, sigma_space: float, sigma_range: float, radius: int | None) -> Timed:
    arguments = _bilateral_arguments(image, sigma_space, sigma_range, radius)
    return timed(lambda: cv2.bilateralFilter(image, *arguments), image)


def _nlm_arguments(image: Array, sigma_range: float) -> tuple[None, float, int, int]:
    return None, sigma_range / (7 * math.sqrt(image.shape[-1] / 2)), 7, 21


def opencv_nlm(image: Array, sigma_range: float) -> Timed:
    arguments = _nlm_arguments(image, sigma_range)
    return timed(lambda: cv2.fastNlMeansDenoising(image, *arguments), image)


def ffmpeg_nlm(image: Array, strength: float) -> Timed:
    """Filters each channel by itself. The time is a mean over frames, less that of a copy."""
    frames = 4
    height, width, channels = image.shape
    raw = ["-f", "rawvideo", "-pix_fmt", "gbrp" if channels == 3 else "gray"]
    planes = image.transpose(2, 0, 1).tobytes() * frames

    def run(graph: str) -> tuple[float, bytes]:
        command = ["ffmpeg", "-v", "error", *raw, "-s", f"{width}x{height}", "-i", "-"]
        start = time.perf_counter()
        output = subprocess.check_output([*command, "-vf", graph, *raw, "-"], input=planes)
        return time.perf_counter() - start, output

    seconds, output = run(f"nlmeans=s={strength}:p=7:r=21")
    result = np.frombuffer(output, np.uint8, image.size).reshape(channels, height, width)
    return (seconds - run("null")[0]) / frames, result.transpose(1, 2, 0)


def adaptive_manifolds(image: Array, sigma_space: float, sigma_range: float) -> Timed:
    return timed(lambda: cv2.ximgproc.amFilter(image, image, sigma_space, sigma_range / 255), image)


class Wheel:
    """The newest OpenCV wheel, Halide and pydensecrf, away from Debian's packages."""

    def __init__(self) -> None:
        command = [BUILD / "venv/wheel/bin/python", Path(__file__).with_name("wheel_worker.py")]
        self._process = subprocess.Popen(
            command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True
        )
        self.version = self._answer()

    def bilateral(
        self, image: Array, sigma_space: float, sigma_range: float, radius: int | None
    ) -> Timed:
        arguments = _bilateral_arguments(image, sigma_space, sigma_range, radius)
        return self._call("bilateralFilter", [image], *arguments)

    def nlm(self, image: Array, sigma_range: float) -> Timed:
        return self._call("fastNlMeansDenoising", [image], *_nlm_arguments(image, sigma_range))

    def grid(self, image: Array, sigma_space: int, sigma_range: float) -> Timed:
        """Halide's bilateral grid, on one thread."""
        return self._call("grid", [image], sigma_space, sigma_range)

    def dense_crf(
        self, image: Array, guide: Array, sigma_space: float, sigma_range: float
    ) -> Timed:
        """The time of the set-up and five passes, and the lattice's filter of `image`."""
        return self._call("dense_crf", [image, guide], sigma_space, sigma_range)

    def _call(self, name: str, arrays: list[Array], *arguments: Any) -> Timed:
        with tempfile.TemporaryDirectory() as folder:
            files = [f"{folder}/{i}.npy" for i in range(len(arrays))]
            for file, array in zip(files, arrays, strict=True):
                np.save(file, array)
            print(json.dumps([name, files, arguments]), file=self._process.stdin, flush=True)
            return float(self._answer()), np.load(files[0]).reshape(arrays[0].shape)

    def _answer(self) -> str:
        assert self._process.stdout
        return self._process.stdout.readline().strip()


def in_turn(calls: Mapping[str, Callable[[], Timed]], rounds: int = 5) -> dict[str, Timed]:
    """Returns each call's median time. They take turns, so that a slow moment hits all alike.

    A first round warms up. A call that takes over 0.4 s needs none, and is not repeated.
    """
    first = {name: call() for name, call in calls.items()}
    times: dict[str, list[float]] = {name: [] for name in calls}
    for _ in range(rounds):
        for name, call in calls.items():
            times[name].append(first[name][0] if first[name][0] > 0.4 else call()[0])
    return {name: (statistics.median(times[name]), first[name][1]) for name in calls}
