"""Runs the commands of docs/recipes.md on noisy scenes whose truth is known."""

import os
import re
import subprocess
from pathlib import Path

import numpy as np
import pytest
import tifffile
from PIL import Image
from scipy import ndimage

ROOT = Path(__file__).parents[2]
BIN = os.environ.get("HDFILTER_BIN", ROOT / "build/bin")
PAGE = (ROOT / "docs/recipes.md").read_text()
RECIPES = dict(re.findall(r"^## (.+?)\n.*?^```sh\n(.*?)^```", PAGE, re.MULTILINE | re.DOTALL))


def blocks(channels):
    """Four materials in a pattern of 24-pixel squares."""
    y, x = np.mgrid[:96, :120] // 24
    spectra = np.random.default_rng(1).permuted(np.tile([40, 100, 160, 220], (channels, 1)), axis=1)
    return spectra.T[(x + 2 * y) % 4].squeeze()


def texture():
    """Fine and random, so that the noise of `dark` drowns it."""
    return np.random.default_rng(4).integers(0, 2, (96, 120))


def dark():
    return blocks(3) / 4 + 40 + 20 * texture()[..., None]


def shear_layer():
    """Flow that reverses across a plane."""
    z = np.mgrid[:32, :32, :32][0]
    return np.where(z[..., None] < 16, [30, 10, 0], [-30, 0, 10])


def steps():
    return np.repeat(np.random.default_rng(2).choice([30, 130, 230], 40), 100)


# For each recipe: its input, the truth, the noise, its guides, and the dB that each result gains.
SCENES = {
    "Grey bilateral": (
        "grey.png",
        60 + 130 * (blocks(1) > 128),
        8,
        {},
        {"smooth.png": 6, "shiftable.png": 6},
    ),
    "Colour bilateral": ("colour.png", blocks(3), 10, {}, {"smooth.png": 6, "nystrom.png": 6}),
    "PCA-NLM": ("colour.png", blocks(3), 25, {}, {"restored.png": 6}),
    "Hyperspectral bilateral": ("cube.npy", blocks(100), 25, {}, {"restored.npy": 10}),
    "Low light with an infrared guide": (
        "dark.png",
        dark(),
        20,
        {"infrared.png": 80 + 60 * texture()},
        {"restored.png": 8},
    ),
    "Flash and no flash": ("dark.png", dark(), 20, {"flash.png": 2 * dark()}, {"restored.png": 10}),
    "3-D flow field": ("flow.npy", shear_layer(), 7.5, {}, {"restored.npy": 10, "gaussian.npy": 3}),
    "1-D signal": ("signal.npy", steps(), 15, {}, {"smooth.npy": 6, "sampled.npy": 4}),
}


def save(path, array):
    if path.suffix == ".npy":
        np.save(path, array.astype(np.float32))
    else:
        Image.fromarray(np.clip(array.round(), 0, 255).astype(np.uint8)).save(path)


def load(path):
    return np.load(path) if path.suffix == ".npy" else np.asarray(Image.open(path))


def error_db(path, truth):
    return 10 * np.log10(np.mean(np.square(load(path) - truth.astype(float))))


def run(commands, folder):
    environment = {**os.environ, "PATH": f"{BIN}:{os.environ['PATH']}"}
    subprocess.run(["bash", "-ec", commands], cwd=folder, env=environment, check=True)


def gains(recipe, folder, edit=lambda commands: commands):
    name, truth, sigma, guides, results = SCENES[recipe]
    save(folder / name, np.random.default_rng(3).normal(truth, sigma))
    for guide, array in guides.items():
        save(folder / guide, array)
    run(edit(RECIPES[recipe]), folder)
    return {out: error_db(folder / name, truth) - error_db(folder / out, truth) for out in results}


@pytest.mark.parametrize("recipe", SCENES)
def test_recipe_removes_noise(recipe, tmp_path):
    for result, gain in gains(recipe, tmp_path).items():
        assert gain > SCENES[recipe][-1][result], result


@pytest.mark.parametrize(
    ("recipe", "part"),
    [
        ("Hyperspectral bilateral", r"--method nystrom"),
        ("Low light with an infrared guide", r"--extra-guide \S+ --extra-sigma \S+"),
        ("Flash and no flash", r"--guide \S+"),
    ],
)
def test_recipe_is_worse_without_the_part_that_it_is_about(recipe, part, tmp_path):
    (whole,) = gains(recipe, tmp_path).values()
    (without,) = gains(recipe, tmp_path, lambda commands: re.sub(part, "", commands)).values()
    assert whole > without + 1


def test_nlm_keeps_a_shear_layer_that_gaussian_smoothing_blurs(tmp_path):
    found = gains("3-D flow field", tmp_path)
    assert found["restored.npy"] > found["gaussian.npy"] + 6


# Four materials, whose borders follow no grid. Each is a sloping plane with a colour of its own.
ROWS, COLUMNS = np.mgrid[:192, :240]
MATERIAL = (np.hypot(ROWS - 90, COLUMNS - 100) < 55) + 2 * (COLUMNS + 0.4 * ROWS > 165)
COLOURS = np.array([[200, 60, 50], [60, 170, 70], [50, 70, 190], [210, 200, 90]])
PHOTO = np.random.default_rng(5).normal(COLOURS[MATERIAL], 4)
DEPTH = 1000 + 400 * MATERIAL + 0.5 * ROWS


def mean_error(result, truth):
    return np.mean(np.abs(result - truth.astype(float)))


def cubic(small, ratio):
    return ndimage.zoom(small.astype(float), ratio, mode="nearest", grid_mode=True)


def check_filling(commands, folder):
    known = np.random.default_rng(6).random(DEPTH.shape) < 0.04
    Image.fromarray((DEPTH * known).astype(np.uint16)).save(folder / "holes.png")
    run(commands, folder)
    nearest = ndimage.distance_transform_edt(~known, return_distances=False, return_indices=True)
    filled = load(folder / "filled.png")
    assert filled.all()
    assert mean_error(filled, DEPTH) < mean_error(DEPTH[tuple(nearest)], DEPTH) / 5


def check_upsampling(commands, folder):
    # The mean of the four pixels around each centre.
    small = ndimage.uniform_filter(DEPTH, 2)[4::8, 4::8]
    mask = 255 * (MATERIAL == 1)
    save(folder / "small.npy", small)
    save(folder / "small-mask.png", mask[4::8, 4::8])
    run(commands, folder)
    assert mean_error(load(folder / "large.npy"), DEPTH) < mean_error(cubic(small, 8), DEPTH) / 5
    blurred = cubic(mask[4::8, 4::8], 8)
    wrong, unguided = (
        ((m > 127) != (mask > 127)).sum() for m in (load(folder / "mask.png"), blurred)
    )
    assert wrong < unguided / 10


def check_sharpening(commands, folder):
    band = np.array([90, 30, 160, 120], np.float32)[MATERIAL]
    coarse = band.reshape(48, 4, 60, 4).mean((1, 3))
    tifffile.imwrite(folder / "coarse.tif", coarse)
    save(folder / "sharp.tif", PHOTO)
    run(commands, folder)
    sharpened = tifffile.imread(folder / "sharpened.tif")
    assert mean_error(sharpened, band) < mean_error(cubic(coarse, 4), band) / 3


def check_refining(commands, folder):
    # As a network gives them: the regions are blurred, and lie beside the true ones.
    rough = ndimage.gaussian_filter(np.roll(np.eye(4)[MATERIAL], 6, axis=1), (5, 5, 0))
    save(folder / "classes.npy", rough)
    run(commands, folder)
    wrong, before = ((p.argmax(-1) != MATERIAL).sum() for p in (load(folder / "votes.npy"), rough))
    assert wrong < before / 20


GUIDED = {
    "Filling depth": check_filling,
    "Upsampling depth or a mask": check_upsampling,
    "Sharpening a coarse band": check_sharpening,
    "Refining class probabilities": check_refining,
}


@pytest.mark.parametrize("recipe", GUIDED)
def test_recipe_finds_the_borders_in_its_guide(recipe, tmp_path):
    save(tmp_path / "photo.png", PHOTO)
    GUIDED[recipe](RECIPES[recipe], tmp_path)


def test_every_recipe_is_tested():
    assert RECIPES.keys() == SCENES.keys() | GUIDED.keys()
