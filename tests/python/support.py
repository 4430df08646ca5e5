"""Test scenes, other Python processes, and the filter's definition."""

import itertools
import math
import os
import signal
import subprocess
import sys
import textwrap

import numpy as np

PRELUDE = """
import hdfilter, numpy, os, sys
def works():
    return hdfilter.bilateral([5.0, 5.0], 1, 1).array.tolist() == [5, 5]
"""


def start_python(code):
    command = [sys.executable, "-uc", PRELUDE + textwrap.dedent(code)]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    return subprocess.Popen(command, **pipes, text=True, start_new_session=True)


def run_python(code):
    """What the code prints. It must end well, and not hang."""
    with start_python(code) as python:
        try:
            printed = python.communicate(timeout=200)[0]
        except subprocess.TimeoutExpired:
            os.killpg(python.pid, signal.SIGKILL)
            raise
    assert python.returncode == 0
    return printed.strip()


def scene(*shape, noise=5, seed=0):
    """Floats from about 40 to 200: waves and a step along the longest axis, with noise."""
    grid = np.indices(shape, sparse=True)
    longest = int(np.argmax(shape))
    waves = np.sin(sum(axis / (7 + 3 * i) for i, axis in enumerate(grid)))
    clean = 90 + 30 * waves + 60 * (grid[longest] > shape[longest] * 0.4)
    return (clean + np.random.default_rng(seed).normal(0, noise, shape)).astype(np.float32)


def bilateral(image, sigma_space, sigma_range):
    """The definition, for (y, x, channels) with a reflected border. NaN is missing."""
    radius = math.ceil(3 * sigma_space)
    padded = np.pad(image.astype(float), [(radius, radius)] * 2 + [(0, 0)], "reflect")
    total, weights = np.zeros(image.shape), np.zeros((*image.shape[:2], 1))
    for y, x in itertools.product(range(2 * radius + 1), repeat=2):
        other = padded[y : y + image.shape[0], x : x + image.shape[1]]
        space = ((y - radius) ** 2 + (x - radius) ** 2) / sigma_space**2
        likeness = ((other - image) ** 2).sum(axis=-1, keepdims=True) / sigma_range**2
        weight = np.nan_to_num(np.exp(-(space + likeness) / 2))
        total += weight * np.nan_to_num(other)
        weights += weight
    return np.divide(total, weights, out=image.astype(float), where=weights > 0)


def psnr(result, truth, peak):
    squared = np.mean((np.asarray(result, float) - truth) ** 2)
    return 10 * math.log10(peak**2 / squared) if squared else math.inf
