"""The options of denoise that bring tensors and figures of their own, here and in blocks."""

import dask.array as da
import hdfilter
import hdfilter.dask
import numpy as np
import pytest

CLEAN = np.kron([[20, 120], [200, 70]], np.ones((100, 110))).astype("f4")
SIGMAS = np.broadcast_to(np.linspace(3, 25, 220, dtype="f4"), CLEAN.shape)
WHITE = np.random.default_rng(0).standard_normal(CLEAN.shape, "f4")
UNEVEN = CLEAN + SIGMAS * WHITE


def psnr(result):
    return 10 * np.log10(255**2 / np.mean((result - CLEAN) ** 2))


@pytest.mark.parametrize("options", [{}, {"noise_map": SIGMAS}, {"output": "noise"}])
def test_blocks_agree_with_the_whole_under_a_map(options):
    whole = hdfilter.denoise(UNEVEN, **options)
    blocks = hdfilter.dask.denoise(da.from_array(UNEVEN, (101, 77)), **options).compute()
    assert blocks.report.parameters.noise_varies
    np.testing.assert_allclose(blocks.array, whole.array, atol=0.01)


def test_blocks_of_a_mosaic_may_begin_at_any_colour():
    raw = (np.tile(CLEAN, (2, 1)) * np.tile([[1, 2], [2, 1.4]], (200, 110)))[:-1]
    raw = np.random.default_rng(0).poisson(raw).astype("f4")
    options = {"bayer": True, "gain": 1, "read_noise": 0, "black_level": 0}
    blocks = hdfilter.dask.denoise(da.from_array(raw, (133, 111)), **options).compute()
    np.testing.assert_allclose(blocks.array, hdfilter.denoise(raw, **options).array, atol=0.01)


def test_residual_of_integers_is_signed():
    image = np.clip(CLEAN + 5 * WHITE, 0, 255).astype("u1")
    residual = hdfilter.denoise(image, output="residual").array
    assert residual.dtype == np.float32
    np.testing.assert_allclose(
        image - residual, hdfilter.denoise(image, dtype="f4").array, atol=1e-3
    )


def test_blocks_share_a_chosen_sigma_range_and_add_up_their_assessments():
    image = CLEAN + 10 * WHITE
    options = {"assess": True, "peak": 255}
    whole = hdfilter.bilateral(image, 1, "auto", **options)
    blocks = hdfilter.dask.bilateral(da.from_array(image, 110), 1, "auto", **options).compute()
    assert blocks.report.parameters.sigma_range == whole.report.parameters.sigma_range
    for result in whole, blocks:
        assert result.report.assessment.psnr_db == pytest.approx(psnr(result.array), abs=1)
