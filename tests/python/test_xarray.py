"""DataArrays are read by their names, and come back with their labels."""

import pickle

import hdfilter
import hdfilter.dask
import numpy as np
import pytest
import support
import xarray
from support import scene

EXACT = {"sigma_space": 1, "sigma_range": 15, "method": "exact"}
IMAGE = scene(20, 30, 3).astype(np.int16)
IMAGE[4:6, 7] = -9999
CUBE = xarray.DataArray(
    IMAGE,
    dims=["y", "x", "band"],
    coords={"y": np.arange(20.0)[::-1], "x": np.arange(30), "band": [1, 2, 3], "spatial_ref": 0},
    attrs={"_FillValue": np.int16(-9999), "units": "counts"},
    name="radiance",
).transpose("band", "y", "x")
HOLES = np.where(IMAGE == -9999, np.nan, IMAGE)
EXPECTED = np.nan_to_num(support.bilateral(HOLES, 1, 15), nan=-9999)


@pytest.mark.parametrize("order", [("band", "y", "x"), ("y", "band", "x"), ("x", "y", "band")])
def test_bands_and_the_fill_value_are_found_and_the_labels_come_back(client, order):
    cube = CUBE.transpose(*order)
    result = pickle.loads(pickle.dumps(client.bilateral(cube, **EXACT)))
    assert type(result.array) is np.ndarray
    assert result.report.valid_samples == IMAGE.size - 6
    labelled = result.to_xarray()
    xarray.testing.assert_identical(labelled, cube.copy(data=result.array))
    np.testing.assert_allclose(labelled.transpose("y", "x", "band"), EXPECTED, atol=0.501)


@pytest.mark.parametrize(
    ("dims", "options", "shape"),
    [
        (("z", "y", "x"), {}, (2, 3, 4)),
        (("time", "lat", "lon"), {}, (3, 4)),
        (("time", "Band", "y", "x"), {}, (2, 4, 5)),
        (("sample", "band"), {}, (2,)),
        (("time", "x"), {}, (2, 3)),
        (("dim_0", "dim_1", "dim_2"), {}, (2, 3)),
        (("time", "y", "x"), {"channel_axis": None}, (2, 3, 4)),
        (("band", "y", "x"), {"channel_axis": -1}, (2, 3)),
        (("a", "b", "d"), {"channel_axis": "b"}, (2, 4)),
    ],
)
def test_names_tell_the_axes_unless_the_caller_does(client, dims, options, shape):
    array = xarray.DataArray(np.ones(range(2, 2 + len(dims))), dims=dims)
    assert client.bilateral(array, 1, 20, **options).report.shape == shape


def test_a_guide_is_matched_by_name_and_has_its_own_fill_value(client):
    square = CUBE[:, :, :20].assign_attrs(_FillValue=None)
    guide = CUBE[:2, :, :20].rename(band="colour").transpose("x", "colour", "y")
    result = client.bilateral(square, guide=guide, **EXACT).array
    plain = {"guide": CUBE.values[:2, :, :20], "guide_nodata": -9999, "channel_axis": 0}
    expected = client.bilateral(square.values, **plain, **EXACT)
    np.testing.assert_array_equal(result, expected.array)


def test_nodata_overrides_the_fill_value(client):
    assert client.bilateral(CUBE, nodata=1, **EXACT).report.valid_samples == IMAGE.size


def test_the_fill_value_follows_the_results_type(client):
    floats = client.bilateral(CUBE, dtype="float32", **EXACT).to_xarray()
    assert (floats.attrs["_FillValue"].dtype, floats.attrs["_FillValue"]) == (np.float32, -9999)
    assert (floats[:, 4, 7] == -9999).all()
    with pytest.warns(hdfilter.FilterWarning, match="cannot hold"):
        assert "_FillValue" not in client.bilateral(CUBE, dtype="uint8", **EXACT).to_xarray().attrs


def test_mistakes_are_named(client):
    with pytest.raises(hdfilter.InvalidArgumentError, match="channel_axis is 'bands'"):
        client.bilateral(CUBE, channel_axis="bands", **EXACT)
    with pytest.raises(TypeError, match="no xarray DataArray"):
        client.bilateral(scene(9, 9), **EXACT).to_xarray()


def test_a_chunked_array_stays_lazy_and_labelled():
    lazy = hdfilter.dask.bilateral(CUBE.chunk({"x": 11}), **EXACT)
    assert lazy.to_xarray().chunks == ((3,), (20,), (11, 11, 8))
    for labelled in (lazy.to_xarray(), lazy.compute().to_xarray()):
        xarray.testing.assert_identical(labelled.coords.to_dataset(), CUBE.coords.to_dataset())
        np.testing.assert_allclose(labelled.transpose("y", "x", "band"), EXPECTED, atol=0.501)
