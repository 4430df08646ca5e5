"""Times the peers of its own environment: a line of JSON in, a line of seconds out."""

import json
import sys
import time
from typing import Any

import cv2
import halide_grid
import numpy as np
from numpy.typing import NDArray
from pydensecrf import densecrf

Array = NDArray[Any]


def opencv(name: str, image: Array, *arguments: Any) -> tuple[float, Array]:
    start = time.perf_counter()
    result = getattr(cv2, name)(image, *arguments)
    return time.perf_counter() - start, result


def grid(image: Array, sigma_space: int, sigma_range: float) -> tuple[float, Array]:
    apply = halide_grid.compiled(sigma_space, sigma_range)
    plane = np.ascontiguousarray(image[..., 0])
    start = time.perf_counter()
    result = apply(plane)
    return time.perf_counter() - start, result


def dense_crf(
    probabilities: Array, guide: Array, sigma_space: float, sigma_range: float
) -> tuple[float, Array]:
    height, width, classes = probabilities.shape
    unary = np.ascontiguousarray(-np.log(probabilities).reshape(-1, classes).T)

    def infer(passes: int) -> Array:
        crf = densecrf.DenseCRF2D(width, height, classes)
        crf.setUnaryEnergy(unary)
        crf.addPairwiseBilateral(
            sigma_space, sigma_range, guide, 1, normalization=densecrf.NORMALIZE_AFTER
        )
        return np.asarray(crf.inference(passes))

    start = time.perf_counter()
    infer(5)
    seconds = time.perf_counter() - start
    # A pass gives the softmax of the filtered probabilities less the unary. They sum to 1.
    filtered = np.log(infer(1)) + unary
    filtered += 1 / classes - filtered.mean(axis=0)
    return seconds, filtered.T


print(cv2.__version__, flush=True)
for line in sys.stdin:
    name, files, numbers = json.loads(line)
    arguments = [*map(np.load, files), *numbers]
    own: dict[str, Any] = {"dense_crf": dense_crf, "grid": grid}
    seconds, result = own[name](*arguments) if name in own else opencv(name, *arguments)
    np.save(files[0], result)
    print(seconds, flush=True)
