"""Filling, weights, upsampling and the wrapping border, on arrays, DataArrays and Dask."""

import itertools
import re
from pathlib import Path

import dask.array as da
import hdfilter
import hdfilter.dask
import numpy as np
import pytest
import xarray
from support import psnr, scene

GUIDE = scene(48, 60, 3, seed=1)
DEPTH = scene(48, 60, seed=2)
KNOWN = np.random.default_rng(3).random(DEPTH.shape) < 0.2
SPARSE = np.where(KNOWN, DEPTH, np.float32("nan"))
WEIGHTS = np.random.default_rng(4).random(DEPTH.shape) * KNOWN
SMALL = DEPTH[1::4, 1::3]
EXACT = {"sigma_space": 2, "sigma_range": 30, "method": "exact"}


def weighted_mean(values, weights, guide):
    """The definition, for EXACT with a wrapping border."""
    total, mass = 0, 0
    for offset in itertools.product(range(-6, 7), repeat=2):
        value, weight, other = (np.roll(a, offset, (0, 1)) for a in (values, weights, guide))
        distance = np.dot(offset, offset) / 2**2 + ((other - guide) ** 2).sum(-1) / 30**2
        weight = weight * np.exp(-distance.astype(float) / 2)
        total, mass = total + weight * value, mass + weight
    return total / mass


def test_filling_is_the_definition(client):
    result = client.bilateral(SPARSE, guide=GUIDE, fill=True, border="wrap", **EXACT)
    np.testing.assert_allclose(result.array, weighted_mean(DEPTH, KNOWN, GUIDE), atol=5e-3)
    assert (result.report.filled_pixels, result.report.unfilled_pixels) == ((~KNOWN).sum(), 0)


def test_weights_are_the_definition(client):
    result = client.bilateral(DEPTH, guide=GUIDE, weights=WEIGHTS, border="wrap", **EXACT)
    np.testing.assert_allclose(result.array, weighted_mean(DEPTH, WEIGHTS, GUIDE), atol=5e-3)


def test_a_mask_of_bools_serves_as_weights(client):
    result = client.bilateral(DEPTH, guide=GUIDE, weights=KNOWN, border="wrap", **EXACT)
    np.testing.assert_allclose(result.array, weighted_mean(DEPTH, KNOWN, GUIDE), atol=5e-3)


def test_upsampling_by_an_odd_ratio_is_filling_between_the_centres(client):
    sparse = np.full_like(DEPTH, np.nan)
    sparse[1::3, 1::3] = DEPTH[1::3, 1::3]
    options = {"guide": GUIDE, "border": "clip", **EXACT}
    enlarged = client.bilateral(DEPTH[1::3, 1::3], upsample=True, **options).array
    filled = client.bilateral(sparse, fill=True, **options).array
    np.testing.assert_allclose(enlarged, filled, atol=5e-3)


def test_channels_first_stay_first_when_upsampled(client):
    small = np.stack([SMALL, 2 * SMALL])
    first = client.bilateral(
        small, guide=GUIDE.transpose(2, 0, 1), upsample=True, channel_axis=0, **EXACT
    )
    last = client.bilateral(small.transpose(1, 2, 0), guide=GUIDE, upsample=True, **EXACT)
    np.testing.assert_array_equal(first.array, last.array.transpose(2, 0, 1))


@pytest.mark.parametrize("dtype", ["uint8", "int32", "float32"])
def test_only_what_was_left_stays_masked(client, dtype):
    image = np.ma.masked_array(np.full((1, 20), 7, dtype), np.arange(20)[None] > 4)
    result = client.bilateral(image, 1, 10, fill=True, peak=100)
    assert result.array.dtype == dtype
    assert result.array.tolist() == [[7] * 8 + [None] * 12]
    assert (result.report.filled_pixels, result.report.unfilled_pixels) == (3, 12)


@pytest.mark.parametrize(
    ("image", "arguments", "message"),
    [
        (DEPTH, {"weights": WEIGHTS - 0.5}, "negative"),
        (DEPTH, {"weights": WEIGHTS[1:]}, r"weights has shape \(47, 60\)"),
        (DEPTH, {"weights": GUIDE}, "weights has 3 channels"),
        (SMALL, {"guide": GUIDE}, "upsample=True"),
        (SMALL, {"upsample": True}, "there is no guide"),
        (DEPTH, {"guide": SMALL, "upsample": True}, "at least the image's"),
    ],
)
def test_errors_name_the_cause(client, image, arguments, message):
    with pytest.raises(hdfilter.InvalidArgumentError, match=message):
        client.bilateral(image, **arguments, **EXACT)


def test_nlm_with_radii_of_0_across_slices_filters_each_by_itself(client):
    volume = scene(3, 20, 24)
    options = {"sigma_range": 40, "pca_dims": 0, "method": "exact", "channel_axis": None}
    whole = client.nlm(volume, patch_radius=[0, 1, 1], search_radius=[0, 3, 3], **options)
    slices = [client.nlm(s, patch_radius=1, search_radius=3, **options).array for s in volume]
    np.testing.assert_allclose(whole.array, slices, atol=2e-3)
    assert whole.report.parameters.patch_radii == (0, 1, 1)


def test_an_upsampled_data_array_has_the_guides_place_and_its_own_bands(client):
    def place(shape):
        return {dim: (np.arange(n) + 0.5) / n for dim, n in zip("yx", shape, strict=True)}

    bands = {"band": ["swir"]}
    small = xarray.DataArray(SMALL[None], bands | place(SMALL.shape), ("band", "y", "x"), "dry")
    guide = xarray.DataArray(GUIDE, {"band": list("rgb")} | place(DEPTH.shape), ("y", "x", "band"))
    result = client.bilateral(small, guide=guide, upsample=True, **EXACT).to_xarray()
    expected = client.bilateral(SMALL, guide=GUIDE, upsample=True, **EXACT).array[None]
    labelled = xarray.DataArray(expected, bands | place(DEPTH.shape), small.dims, "dry")
    xarray.testing.assert_identical(result, labelled)


@pytest.mark.parametrize("border", ["reflect", "replicate", "clip", "wrap"])
@pytest.mark.parametrize(
    ("image", "arguments"),
    [
        (SPARSE, {"fill": True}),
        (SPARSE, {"guide": GUIDE, "fill": True, "radius": 1}),
        (DEPTH, {"guide": GUIDE, "weights": WEIGHTS}),
        (SMALL, {"guide": GUIDE, "upsample": True}),
        (DEPTH[:18, :25], {"guide": GUIDE, "upsample": True, "weights": 1 + WEIGHTS[:18, :25]}),
        (SPARSE[:47, :49], {"guide": GUIDE, "upsample": True, "fill": True}),
    ],
)
def test_dask_in_blocks_is_the_whole(image, arguments, border):
    options = {**EXACT, "border": border}
    whole = hdfilter.bilateral(image, **arguments, **options)
    chunked = {n: da.from_array(a, 13) if np.ndim(a) else a for n, a in arguments.items()}
    result = hdfilter.dask.bilateral(da.from_array(image, 7), **chunked, **options).compute()
    np.testing.assert_allclose(result.array, whole.array, atol=5e-3)
    for field in ("shape", "valid_samples", "filled_pixels", "unfilled_pixels"):
        assert getattr(result.report, field) == getattr(whole.report, field), field


def test_dask_fills_to_the_target():
    guide, depth = scene(200, 300, 3, seed=1), scene(200, 300, seed=2)
    depth[np.random.default_rng(5).random(depth.shape) < 0.5] = np.nan
    options = {"sigma_space": 12, "sigma_range": 30, "guide": guide, "fill": True}
    result = hdfilter.dask.bilateral(da.from_array(depth, 150), **options).compute()
    truth = hdfilter.bilateral(depth, method="exact", **options).array
    holes = np.isnan(depth)
    assert psnr(result.array[holes], truth[holes], result.report.error.peak) > 50


def test_the_recipe_for_a_dense_crf_moves_classes_onto_the_borders_of_the_photograph():
    page = (Path(__file__).parents[2] / "docs/recipes.md").read_text()
    names = {}
    exec(re.search(r"^```python\n(.*?)^```", page, re.MULTILINE | re.DOTALL)[1], names)
    y, x = np.mgrid[:120, :160]
    truth = (np.hypot(y - 60, x - 70) < 35) + 2 * (x + 0.4 * y > 115)
    colours = np.array([[200, 60, 50], [60, 170, 70], [50, 70, 190], [210, 200, 90]])
    photo = np.random.default_rng(5).normal(colours[truth], 4).astype(np.uint8)
    rough = np.roll(0.1 + 0.6 * np.eye(4, dtype=np.float32)[truth], 5, axis=1)
    assert (rough.argmax(-1) != truth).sum() > 1000
    np.testing.assert_array_equal(names["refine"](rough, photo).argmax(-1), truth)
