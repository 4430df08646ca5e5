"""Types, strides, byte orders, axes and masks."""

import hdfilter
import numpy as np
import pytest
import support
from support import scene

IMAGE = scene(12, 17, 3).round() // 2
EXACT = {"sigma_space": 1, "sigma_range": 15, "method": "exact"}
TYPES = ["u1", "i1", "u2", "i2", "u4", "i4", "f4", "f8"]


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize("name", TYPES)
def test_every_type_and_byte_order_comes_back_native(client, name, order):
    result = client.bilateral(IMAGE.astype(order + name), **EXACT).array
    assert result.dtype == np.dtype(name)
    assert result.flags.writeable
    rounding = 0 if name[0] == "f" else 0.5
    np.testing.assert_allclose(result, support.bilateral(IMAGE, 1, 15), atol=rounding + 1e-3)


@pytest.mark.parametrize(("given", "served"), [("i8", "f8"), ("u8", "f8"), ("f2", "f4")])
def test_other_numbers_are_widened(client, given, served):
    result = client.bilateral(IMAGE.astype(given), **EXACT).array
    assert result.dtype == served
    np.testing.assert_allclose(result, support.bilateral(IMAGE, 1, 15), atol=1e-3)


def test_lists_and_boolean_guides_are_taken(client):
    result = client.bilateral([0, 0, 9, 9], 5, 0.3, guide=np.array([0, 0, 1, 1], bool)).array
    np.testing.assert_allclose(result, [0, 0, 9, 9], atol=0.1)


def views():
    big = np.random.default_rng(0).integers(0, 1 << 15, (3, 700, 1100), np.int16)
    unaligned = np.frombuffer(b"\0" + big.tobytes(), np.int16, offset=1).reshape(big.shape)
    return {
        "fortran": np.asfortranarray(big),
        "reversed": big[::-1, ::-2, 1::3],
        "transposed": big.transpose(2, 0, 1),
        "broadcast": np.broadcast_to(big[0, 0], (900, 1100)),
        "swapped": big.astype(">i2"),
        "unaligned": unaligned,
        "one long row": big.reshape(-1),
    }


@pytest.mark.parametrize("name", views())
def test_any_strides_survive_the_trip_in_many_chunks(client, name):
    view = views()[name]
    result = client.bilateral(view, 0, 1e4, channel_axis=None, method="exact")
    np.testing.assert_array_equal(result.array, view)


@pytest.mark.parametrize("axis", [0, 1, 2, -3, -1])
def test_channels_may_lie_on_any_axis_of_image_and_guide(client, axis):
    guide = scene(12, 17, 2, seed=1)
    extra = {"extra_guide": guide[..., 0], "extra_sigma": 30, **EXACT}
    expected = client.bilateral(IMAGE, guide=guide, **extra).array
    image, guide = (np.moveaxis(each, -1, axis) for each in (IMAGE, guide))
    result = client.bilateral(image, guide=guide, channel_axis=axis, **extra).array
    np.testing.assert_array_equal(np.moveaxis(result, axis, -1), expected)


@pytest.mark.parametrize(
    ("shape", "options", "axes"),
    [
        ((9,), {}, "x"),
        ((8, 8), {}, "yx"),
        ((8, 3), {"channel_axis": 1}, "xc"),
        ((8, 8, 3), {}, "yxc"),
        ((8, 8, 3), {"channel_axis": None}, "zyx"),
        ((4, 8, 8, 2), {}, "zyxc"),
    ],
)
def test_the_declared_axes_are_obeyed_and_echoed(client, shape, options, axes):
    result = client.bilateral(scene(*shape), **EXACT, **options)
    assert (result.array.shape, result.report.axes) == (shape, axes)


@pytest.mark.parametrize("name", [*TYPES, ">i2"])
def test_masked_samples_give_no_weight_and_come_back_as_they_were(client, name):
    mask = np.random.default_rng(0).random(IMAGE.shape) < 0.05
    image = np.ma.masked_array(IMAGE.astype(name), mask, fill_value=7)
    with pytest.warns(hdfilter.FilterWarning, match="lack only some of their channels"):
        result = client.bilateral(image, **EXACT).array
    assert (result.dtype.name, result.fill_value) == (image.dtype.name, 7)
    np.testing.assert_array_equal(result.mask, mask)
    assert not np.shares_memory(result.mask, image.mask)
    expected = support.bilateral(np.where(mask, np.nan, IMAGE), 1, 15)
    np.testing.assert_allclose(result.data, np.where(mask, IMAGE, expected), atol=0.501)


def test_a_masked_image_may_use_all_256_values_and_keeps_their_peak(client):
    values = np.random.default_rng(0).permutation(1 << 20).astype(np.uint8).reshape(1024, 1024)
    image = np.ma.masked_array(values, np.tri(1024, dtype=bool))
    result = client.bilateral(image, 0, 60)
    np.testing.assert_array_equal(result.array.data, values)
    assert result.report.valid_samples == image.count()
    dark = np.ma.masked_array(values // 2, image.mask)
    assert client.bilateral(dark, 0, 60).report.error.peak == 255


def test_a_wholly_masked_channel_plays_no_part(client):
    image = np.ma.masked_array(IMAGE.astype(np.uint16))
    assert isinstance(client.bilateral(image, **EXACT).array, np.ma.MaskedArray)
    image[..., 1] = np.ma.masked
    result = client.bilateral(image, dtype="float32", **EXACT).array
    assert result.mask[..., 1].all()
    expected = support.bilateral(IMAGE[..., ::2], 1, 15)
    np.testing.assert_allclose(result.data[..., ::2], expected, atol=1e-3)


def test_a_pixel_masked_in_the_guide_is_unchanged(client):
    guide = np.ma.masked_array(IMAGE.astype(np.uint8))
    guide[4, 5] = np.ma.masked
    expected = support.bilateral(guide.astype(float).filled(np.nan), 1, 15)
    expected[4, 5] = IMAGE[4, 5]
    result = client.bilateral(IMAGE, guide=guide, **EXACT).array
    np.testing.assert_allclose(result, expected, atol=1e-3)


@pytest.mark.parametrize(
    "shape", [(3, 128, 160), (31, 96, 96), (198, 20, 20), (40, 40, 40), (2, 3, 30, 50)]
)
def test_channels_that_hardly_come_last_are_warned_of_unless_declared(client, shape):
    image = scene(*shape)
    with pytest.warns(hdfilter.FilterWarning, match=f"to have {shape[-1]} channels") as caught:
        report = client.bilateral(image, 0.3, 200).report
    assert report.warnings == (str(caught[0].message),)
    assert client.bilateral(image, 0.3, 200, channel_axis=-1).report.warnings == ()


@pytest.mark.parametrize(
    "shape", [(100, 100, 198), (10, 10, 10, 65), (120, 68, 21), (2, 300, 3), (9, 200), (64, 64, 31)]
)
def test_ordinary_layouts_draw_no_warning(client, shape):
    assert client.bilateral(scene(*shape), 0.3, 200).report.warnings == ()


class Tensor:
    """Offers its samples by DLPack alone."""

    def __init__(self, array):
        self._array = array

    def __dlpack__(self, **options):
        return self._array.__dlpack__(**options)

    def __dlpack_device__(self):
        return self._array.__dlpack_device__()


class GpuTensor:
    def __dlpack__(self, **_):
        raise BufferError("not on this device")

    def __dlpack_device__(self):
        return 2, 0


def test_tensors_with_dlpack_are_taken_from_the_cpu(client):
    first = np.moveaxis(IMAGE, -1, 0)
    result = client.bilateral(Tensor(first), guide=Tensor(first), channel_axis=0, **EXACT).array
    np.testing.assert_allclose(
        np.moveaxis(result, 0, -1), support.bilateral(IMAGE, 1, 15), atol=1e-3
    )
    with pytest.raises(hdfilter.InvalidArgumentError, match=r"cannot read guide.*to the CPU"):
        client.bilateral(IMAGE, guide=GpuTensor(), **EXACT)


def test_a_result_converts_to_its_array(client):
    result = client.bilateral(IMAGE, **EXACT)
    assert np.asarray(result) is result.array
    assert not np.shares_memory(np.array(result), result.array)
    assert np.asarray(result, np.float64).dtype == np.float64
