"""What the parts of the speed benchmark share."""

import json
import math
import subprocess
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from statistics import fmean
from typing import Any

import library
import numpy as np
from library import BUILD, Array
from peers import Timed, in_turn

Call = Callable[[Array], Timed]


@dataclass(frozen=True)
class Setting:
    sigma_space: float
    sigma_range: float
    given_radius: int | None = None

    @property
    def radius(self) -> int:
        return self.given_radius or math.ceil(3 * self.sigma_space)

    @property
    def options(self) -> dict[str, Any]:
        sigmas = {"sigma_space": [self.sigma_space], "sigma_range": [self.sigma_range]}
        return {"bilateral": {**sigmas, "radius": [self.radius]}}

    def __str__(self) -> str:
        radius = f", radius {self.given_radius}" if self.given_radius else ""
        return f"({self.sigma_space}, {self.sigma_range}){radius}"


HEADLINE = Setting(10, 40)


def ours(image: Array, **options: Any) -> Timed:
    result = library.run(image, **options)
    return result.seconds, result.array


def without_avx512(image: Array, **options: Any) -> Timed:
    library.allow_avx512(False)
    timed = ours(image, **options)
    library.allow_avx512(True)
    return timed


def nlm(sigma_range: float, **options: int) -> dict[str, Any]:
    return {"nlm": {"sigma_range": [sigma_range], **options}}


def both_widths(**options: Any) -> dict[str, Call]:
    """hdfilter, and on a machine with AVX-512 also hdfilter without it."""
    calls = {"hdfilter": ours} | (
        {"Without AVX-512": without_avx512} if library.has_avx512() else {}
    )
    return {name: partial(call, **options) for name, call in calls.items()}


def noisy(image: Array, sigma: float = 25) -> Array:
    noise = np.random.default_rng(0).normal(0, sigma, image.shape)
    return np.asarray(np.clip(image + noise, 0, 255).round(), np.uint8)


def grey(image: Array) -> Array:
    return np.asarray((image @ [[0.299], [0.587], [0.114]]).round(), np.uint8)


def mirrored(image: Array, height: int, width: int) -> Array:
    return np.pad(image, ((0, height - len(image)), (0, width - image.shape[1]), (0, 0)), "reflect")


@contextmanager
def server() -> Iterator[tuple[str, int]]:
    """Yields the address and process id of a server on loopback."""
    command = [
        str(BUILD / "bin/hdfilter-server"),
        "--listen",
        "127.0.0.1:0",
        "--metrics-listen",
        "off",
    ]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        try:
            assert process.stderr
            address = json.loads(process.stderr.readline())["address"]
            # Nobody reads the log, and a full pipe would stall the server.
            subprocess.Popen(["cat"], stdin=process.stderr, stdout=subprocess.DEVNULL)
            yield address, process.pid
        finally:
            process.kill()


def mean_times(
    images: list[Array],
    first: Callable[[Array], Timed],
    second: Callable[[Array], Timed],
    rounds: int = 9,
) -> tuple[float, float]:
    """The seconds of two calls that take turns."""
    pairs = [
        in_turn({"first": partial(first, image), "second": partial(second, image)}, rounds)
        for image in images
    ]
    return fmean(pair["first"][0] for pair in pairs), fmean(pair["second"][0] for pair in pairs)
