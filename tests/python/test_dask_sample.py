"""Scenes too large to calibrate on whole, of which a blind sample would show little or nothing."""

import dask.array as da
import hdfilter
import hdfilter.dask
import numpy as np
import pytest
from hdfilter.dask._distribution import Distribution
from support import psnr, scene

SHAPE = (1500, 1400)
SPOT = np.s_[1003:1067, 322:386]


@pytest.fixture(autouse=True)
def small_samples(monkeypatch):
    monkeypatch.setattr("hdfilter.dask._sample._LARGEST_SAMPLE_BYTES", 4 << 20)
    monkeypatch.setattr("hdfilter.dask._survey._BLOCK_SAMPLES", 1 << 17)


def with_spot(background, side=64):
    image = np.broadcast_to(np.float32(background), SHAPE).copy()
    image[1003 : 1003 + side, 322 : 322 + side] = scene(side, side)
    return image


def faint_noise():
    return np.random.default_rng(0).normal(0, 0.1, SHAPE)


def specks():
    return np.random.default_rng(0).random(SHAPE) < 2e-4


SCENES = {
    "flat": lambda: with_spot(0),
    "flat, with less than the percentiles leave out": lambda: with_spot(0, 45),
    "empty": lambda: with_spot(np.nan),
    "empty but for single pixels": lambda: with_spot(np.where(specks(), 100, np.nan)),
    "faint noise": lambda: with_spot(faint_noise()),
    "two terraces": lambda: with_spot(np.arange(SHAPE[1]) // 700),
}


def chunked(image):
    return da.from_array(image, (500, 500, -1)[: image.ndim])


@pytest.mark.parametrize("name", SCENES)
def test_the_peak_is_the_whole_scenes(name):
    image = SCENES[name]()
    report = hdfilter.dask.bilateral(chunked(image), 0, 20).report.compute()
    peak = hdfilter.bilateral(image, 0, 20).report.error.peak
    assert report.error.peak == pytest.approx(peak, 0.03)


def test_the_error_on_a_flat_scene_is_checked_and_reported():
    image = with_spot(0)
    result = hdfilter.dask.bilateral(chunked(image), 10, 20).compute()
    near = np.s_[900:1170, 220:490]
    exact = image.copy()
    exact[near] = hdfilter.bilateral(image[near], 10, 20, method="exact").array
    truth = psnr(result.array, exact, result.report.error.peak)
    assert truth >= 50
    assert min(result.report.error.psnr_db, 100) == pytest.approx(min(truth, 100), abs=6)


@pytest.mark.parametrize("name", ["flat", "empty", "empty but for single pixels", "two terraces"])
def test_the_one_spot_that_has_noise_is_denoised(name):
    lazy = hdfilter.dask.denoise(chunked(SCENES[name]()))
    # The noise is 5.
    assert (lazy.array[SPOT].compute() - scene(64, 64, noise=0)).std() < 2.5


@pytest.mark.parametrize("name", ["flat", "faint noise"])
@pytest.mark.parametrize("as_guide", [False, True])
def test_the_patch_basis_is_learnt_from_the_spot(name, as_guide):
    sparse = SCENES[name]()
    image = scene(*SHAPE, seed=3) if as_guide else sparse
    options = {"sigma_range": 60, "search_radius": 3, "method": "exact"}
    guide = chunked(sparse) if as_guide else None
    lazy = hdfilter.dask.nlm(chunked(image), guide=guide, pca_dims=6, **options)
    near = np.s_[983:1087, 302:406]
    whole, own = (
        hdfilter.nlm(image[near], guide=sparse[near], pca_dims=n, **options).array[20:-20, 20:-20]
        for n in (0, 6)
    )
    # As close to whole patches as with a basis from the spot's own neighbourhood.
    assert psnr(lazy.array[SPOT].compute(), whole, 255) > psnr(own, whole, 255) - 2


@pytest.mark.parametrize("shape", [(1_200_000,), (5, 500, 530), (9, 130_000)])
def test_signals_volumes_and_strips_are_surveyed_too(shape):
    image = np.zeros(shape, np.float32)
    image.reshape(-1)[-300:] = scene(300)
    options = {"sigma_space": 0, "sigma_range": 20, "channel_axis": None}
    lazy = hdfilter.dask.bilateral(da.from_array(image), **options)
    assert (
        lazy.report.compute().error.peak == hdfilter.bilateral(image, **options).report.error.peak
    )


@pytest.mark.filterwarnings("ignore:.*missing")
@pytest.mark.parametrize("value", [7, np.nan])
def test_a_scene_with_nothing_in_it_comes_back(value):
    image = np.full(SHAPE, value, np.float32)
    result = hdfilter.dask.bilateral(chunked(image), 1, 20).compute()
    np.testing.assert_array_equal(result.array, image)


def test_merged_distributions_keep_their_tails_and_extremes():
    random = np.random.default_rng(0)
    parts = [random.standard_cauchy(n) + n % 7 for n in (0, 3, 1000, 300_000, 600_001)]
    quantiles = Distribution.merge([Distribution.of(part, random) for part in parts]).quantiles(
        1001
    )
    values = np.sort(np.concatenate(parts))
    assert (quantiles[0], quantiles[-1]) == (values[0], values[-1])
    shares = values.searchsorted(quantiles[[1, 500, 999]]) / values.size
    assert [shares[0], shares[1], 1 - shares[2]] == pytest.approx([0.001, 0.5, 0.001], 0.03)


def test_a_scene_is_not_read_through_when_there_is_nothing_to_learn():
    read = []

    def block(block_id=None):
        read.append(block_id)
        return scene(100, 100).astype(np.uint8)

    image = da.map_blocks(block, chunks=((100,) * 40,) * 2, meta=np.empty((0, 0), np.uint8))
    hdfilter.dask.bilateral(image, 1, 20)
    assert 0 < len(read) <= 4 * 128
