"""PIL images, lists of pictures, batches and alpha."""

import io
import pickle

import dask.array as da
import hdfilter
import hdfilter.dask
import numpy as np
import pytest
import support
import xarray
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image

EXACT = {"sigma_space": 1, "sigma_range": 30, "method": "exact"}
GENERATOR = np.random.default_rng(0)
BATCH = GENERATOR.integers(80, 160, (4, 12, 14, 3)).astype(np.uint8)
RGB = BATCH[0]

pytestmark = pytest.mark.filterwarnings("ignore:sigma_range")


def defined(image, sigma_range=30):
    return support.bilateral(np.atleast_3d(image), 1, sigma_range).reshape(image.shape)


def alone(pictures, **options):
    return np.stack([hdfilter.bilateral(each, **EXACT, **options).array for each in pictures])


@pytest.mark.parametrize(
    ("mode", "result_mode"),
    [
        *((mode, mode) for mode in ("L", "RGB", "CMYK", "YCbCr", "I", "F")),
        *(("1", "L"), ("P", "RGB"), ("HSV", "RGB")),
    ],
)
def test_a_pil_image_is_read_by_its_mode_and_comes_back_as_one(mode, result_mode):
    image = Image.fromarray(RGB).convert(mode)
    image.info["icc_profile"] = b"profile"
    result = pickle.loads(pickle.dumps(hdfilter.bilateral(image, **EXACT)))
    colours = np.asarray(image.convert(result_mode))
    assert (result.shape, result.dtype) == (colours.shape, colours.dtype)
    assert_allclose(result.array, defined(colours), atol=0.501)
    picture = result.to_pil()
    assert (picture.mode, picture.info["icc_profile"]) == (result_mode, b"profile")
    assert_array_equal(picture, result.array)


def test_lab_is_averaged_across_neutral():
    bands = [Image.fromarray(RGB[..., c]) for c in range(3)]
    picture = hdfilter.bilateral(Image.merge("LAB", bands), **EXACT).to_pil()
    assert_allclose(np.dstack(picture.split()), support.bilateral(RGB, 1, 30), atol=0.501)


@pytest.mark.parametrize("kind", ["RGBA", "palette", "array", "negative", "guide"])
def test_transparent_pixels_give_no_weight_and_alpha_is_copied(kind):
    rgba = np.full((8, 8, 4), [100, 100, 100, 255], np.uint8)
    rgba[:, 4:] = [120, 120, 120, 0]
    image, options = Image.fromarray(rgba), {}
    if kind == "palette":
        indexed, file = Image.fromarray((rgba[..., 3] == 0).astype(np.uint8), "P"), io.BytesIO()
        indexed.putpalette([100] * 3 + [120] * 3)
        indexed.save(file, "PNG", transparency=1)
        image = Image.open(file)
    elif kind == "guide":
        image, options = rgba, {"guide": image}
    elif kind != "RGBA":
        image, options = rgba, {"alpha": True} if kind == "array" else {"alpha_channel": -1}
    assert_array_equal(hdfilter.bilateral(image, 2, 1000, **options).to_pil(), rgba)


def test_alpha_can_be_filtered_as_data():
    rgba = np.dstack([RGB, BATCH[1, ..., 0]])
    result = hdfilter.bilateral(Image.fromarray(rgba), **EXACT, alpha=False)
    assert_allclose(result.array, support.bilateral(rgba, 1, 30), atol=0.501)


def test_to_pil_puts_channels_last_or_says_why_it_cannot():
    first = hdfilter.bilateral(RGB.transpose(2, 0, 1), **EXACT, channel_axis=0)
    assert_array_equal(first.to_pil(), alone([RGB])[0])
    deep = hdfilter.bilateral(RGB[..., 0].astype(np.uint16) * 300, **EXACT)
    assert_array_equal(deep.to_pil(), deep.array)
    with pytest.raises(TypeError, match="no mode for 3 channels of float32"):
        hdfilter.bilateral(RGB, **EXACT, dtype="float32").to_pil()
    with pytest.raises(TypeError, match="not one picture"):
        hdfilter.bilateral(BATCH, **EXACT, batch_axis=0).to_pil()


@pytest.mark.parametrize(
    ("order", "options"),
    [
        ((0, 1, 2, 3), {"batch_axis": 0}),
        ((0, 3, 1, 2), {"batch_axis": 0, "channel_axis": 1}),
        ((3, 1, 0, 2), {"batch_axis": 2, "channel_axis": 0}),
        ((1, 2, 3, 0), {"batch_axis": -1}),
    ],
)
def test_each_picture_of_a_batch_is_filtered_alone(client, order, options):
    shares = []
    result = client.bilateral(BATCH.transpose(order), **EXACT, **options, progress=shares.append)
    assert_array_equal(result.array, alone(BATCH).transpose(order))
    assert [report.shape for report in result.reports] == [(12, 14)] * 4
    assert (shares, shares[-1]) == (sorted(shares), 1)


def test_a_batch_of_grey_pictures_keeps_its_masks():
    grey = np.ma.masked_greater(BATCH[..., 0], 150)
    result = hdfilter.bilateral(grey, **EXACT, batch_axis=0).array
    assert_array_equal(result.mask, grey.mask)
    assert_array_equal(result.data, alone(grey).data)


def test_a_batch_has_a_guide_for_each_picture_or_one_for_all():
    guides = BATCH[::-1, ..., 0]
    own = hdfilter.bilateral(BATCH, **EXACT, batch_axis=0, guide=guides).array
    assert_array_equal(own[1], alone(BATCH, guide=guides[1])[1])
    shared = hdfilter.bilateral(BATCH, **EXACT, batch_axis=0, guide=RGB).array
    assert_array_equal(shared, alone(BATCH, guide=RGB))


def test_a_batch_may_be_lazy_or_named():
    lazy = hdfilter.dask.bilateral(da.from_array(BATCH[:2], chunks=7), **EXACT, batch_axis=0)
    assert (lazy.shape, lazy.dtype) == ((2, 12, 14, 3), np.uint8)
    assert_array_equal(lazy.compute().array, alone(BATCH[:2]))
    series = xarray.DataArray(BATCH[..., 0], dims=("time", "y", "x"))
    result = hdfilter.bilateral(series, **EXACT, batch_axis="time").to_xarray()
    xarray.testing.assert_identical(result, series.copy(data=alone(BATCH[..., 0])))


def test_a_list_of_pictures_needs_to_be_called_a_batch():
    with pytest.warns(hdfilter.FilterWarning, match="list of 4 pictures .* batch_axis=0"):
        hdfilter.bilateral(list(BATCH), **EXACT)
    pictures = [Image.fromarray(each).quantize(64) for each in BATCH]
    assert_array_equal(hdfilter.bilateral(pictures, **EXACT, batch_axis=0), alone(pictures))
    bands = hdfilter.bilateral([RGB[..., c] for c in range(3)], **EXACT, channel_axis=0)
    assert not bands.report.warnings


@pytest.mark.parametrize(
    ("image", "options", "message"),
    [
        ([RGB, RGB[1:]], {"batch_axis": 0}, "different shapes"),
        (BATCH, {"batch_axis": 4}, "batch_axis is 4"),
        (BATCH, {"batch_axis": 3, "channel_axis": -1}, "must differ"),
        (BATCH, {"batch_axis": 0, "guide": BATCH[:3]}, "guide has shape"),
        (RGB, {"alpha": 2}, "give alpha_channel"),
    ],
)
def test_mistakes_about_batches_and_alpha_are_named(image, options, message):
    with pytest.raises(hdfilter.InvalidArgumentError, match=message):
        hdfilter.bilateral(image, **EXACT, **options)
