"""A DataArray's numbers and places mean what they do to netCDF4 and to the CLI."""

import hdfilter
import hdfilter.dask
import netCDF4
import numpy as np
import pytest
import support
import xarray
from numpy.testing import assert_allclose, assert_array_equal

EXACT = {"sigma_space": 1, "sigma_range": 30, "method": "exact"}
NOISE = np.random.default_rng(0).integers(0, 40, (10, 12))


def with_codes(values, dtype, *codes):
    values = values.astype(dtype)
    values[2, : len(codes)] = codes
    return values


CODINGS = {
    "unsigned": (
        with_codes(NOISE + 110, "u1", 255, 251).view("i1"),
        {"_Unsigned": "true", "_FillValue": np.int8(-1), "valid_range": np.int8([0, -6])},
    ),
    "two markers": (with_codes(NOISE + 3, "i2", 0, 1), {"missing_value": np.int16([0, 1])}),
    "range": (with_codes(NOISE, "i2", 41, 45), {"valid_range": np.int16([0, 40])}),
    "packed": (
        with_codes(NOISE, "i2", -1, 45),
        {"_FillValue": np.int16(-1), "valid_max": np.int16(40), "scale_factor": 0.5},
    ),
    "default fill": (with_codes(NOISE, "i2", -32767), {}),
}


def save(path, stored, attributes):
    with netCDF4.Dataset(path, "w") as file:
        names = [file.createDimension(*pair).name for pair in zip("yx", stored.shape, strict=True)]
        array = file.createVariable(
            "a", stored.dtype, names, fill_value=attributes.get("_FillValue")
        )
        array[:] = stored
        array.setncatts({key: value for key, value in attributes.items() if key != "_FillValue"})


def true_values(path):
    with netCDF4.Dataset(path) as file:
        return file["a"][:].astype(float).filled(np.nan)


@pytest.mark.filterwarnings("ignore::xarray.SerializationWarning")
@pytest.mark.parametrize("way", ["stored", "decoded", "floats", "lazy"])
@pytest.mark.parametrize("name", CODINGS)
def test_what_netcdf4_masks_is_missing_and_is_saved_so(tmp_path, name, way):
    stored, attributes = CODINGS[name]
    if (name, way) == ("two markers", "decoded"):
        pytest.skip("xarray cannot save what it decoded from two markers")
    save(tmp_path / "in.nc", stored, attributes)
    image = xarray.load_dataarray(tmp_path / "in.nc", mask_and_scale=way == "decoded")
    filters = hdfilter.dask if way == "lazy" else hdfilter
    result = filters.bilateral(image, **EXACT, dtype="float32" if way == "floats" else None)
    result.to_xarray().to_netcdf(tmp_path / "out.nc")
    scale = attributes.get("scale_factor", 1)
    before, after = true_values(tmp_path / "in.nc"), true_values(tmp_path / "out.nc")
    assert np.isnan(before).any()
    expected = support.bilateral(before[..., None], 1, 30 * (1 if way == "decoded" else scale))[
        ..., 0
    ]
    assert_allclose(after, expected, atol=0.501 * scale)
    if way in ("stored", "lazy"):
        assert_array_equal(result.to_xarray().values[np.isnan(before)], stored[np.isnan(before)])


@pytest.mark.parametrize("decoded", [False, True])
def test_a_range_in_true_units_is_heeded_as_such(tmp_path, decoded):
    attributes = {"scale_factor": 0.5, "add_offset": 280.0, "valid_range": [150.0, 350.0]}
    save(tmp_path / "in.nc", with_codes(NOISE, "i2", 141), attributes)
    image = xarray.load_dataarray(tmp_path / "in.nc", mask_and_scale=decoded)
    assert hdfilter.bilateral(image, **EXACT).report.valid_samples == NOISE.size - 1


@pytest.mark.parametrize(("shift", "saved_type"), [(0, "int8"), (100, "float64")])
def test_a_result_is_packed_only_if_it_fits(tmp_path, shift, saved_type):
    image = xarray.DataArray(NOISE / 2 + shift, dims=("y", "x"), name="a")
    image.encoding = {"dtype": "int8", "scale_factor": 0.5, "_FillValue": -128}
    result = hdfilter.bilateral(image, **EXACT)
    result.to_xarray().to_netcdf(tmp_path / "out.nc")
    assert_allclose(true_values(tmp_path / "out.nc"), result.array, atol=0.251)
    assert xarray.load_dataarray(tmp_path / "out.nc").encoding["dtype"] == saved_type


GRID = xarray.DataArray(
    NOISE.astype("f4"), {"lat": np.arange(10.0), "lon": np.arange(12.0)}, ("lat", "lon")
)


@pytest.mark.parametrize("keyword", ["guide", "weights"])
@pytest.mark.parametrize(
    "turn",
    [
        lambda grid: grid[::-1],
        lambda grid: grid[:, ::-1].T,
        lambda grid: grid[::-1].rename(lat="y", lon="x").T,
    ],
)
def test_a_companion_is_turned_to_lie_as_the_image_does(keyword, turn):
    other = GRID**2 / 40
    result = hdfilter.bilateral(GRID, **EXACT, **{keyword: turn(other)})
    expected = hdfilter.bilateral(GRID.values, **EXACT, **{keyword: other.values})
    assert_array_equal(result.array, expected.array)
    assert result.report.warnings == expected.report.warnings


def test_a_guide_that_lies_elsewhere_draws_a_warning():
    with pytest.warns(hdfilter.FilterWarning, match="along lon it spans 2.5 to 14.5"):
        hdfilter.bilateral(GRID, **EXACT, guide=GRID.assign_coords(lon=GRID.lon + 3))


def test_attributes_tell_the_spatial_dimensions():
    coordinates = {
        "j": ("j", range(3), {"axis": "Y"}),
        "i": ("i", range(4), {"units": "degrees_east"}),
    }
    series = xarray.DataArray(np.ones((2, 3, 4)), coordinates, ("time", "j", "i"))
    assert hdfilter.bilateral(series, **EXACT).report.shape == (3, 4)
