"""CF's coordinates, and files that are laid over each other by where they lie."""

import netCDF4
import nibabel
import numpy as np
import pytest
from messages import file_warnings
from numpy.testing import assert_allclose, assert_array_equal
from osgeo import gdal, osr

RAMP = np.arange(48, dtype="f4").reshape(6, 8) ** 2
NORTH, EAST = {"units": "degrees_north"}, {"units": "degrees_east"}


def write_grid(path, values, coordinates, mapping=None):
    """`coordinates` has the numbers and the attributes of each dimension."""
    with netCDF4.Dataset(path, "w") as file:
        file.Conventions = "CF-1.8"
        for name, (numbers, attributes) in coordinates.items():
            file.createDimension(name, len(numbers))
            file.createVariable(name, numbers.dtype, name)[:] = numbers
            file[name].setncatts(attributes)
        file.createVariable("a", values.dtype, tuple(coordinates))[:] = values
        if mapping:
            file.createVariable("crs", "i4").setncatts(mapping)
            file["a"].grid_mapping = "crs"


def projected(y, x, **attributes):
    return {
        name: (numbers, {"standard_name": f"projection_{name}_coordinate", **attributes})
        for name, numbers in (("y", y), ("x", x))
    }


def write_geotiff(path, values, transform, crs="EPSG:4326"):
    dataset = gdal.GetDriverByName("GTiff").Create(path, *values.shape[::-1], 1, gdal.GDT_Float32)
    dataset.WriteArray(values)
    dataset.SetGeoTransform(transform)
    dataset.SetProjection(crs)


def places(path):
    """The longitude and latitude of each sample, in the order of their values."""
    dataset = gdal.Open(path)
    values, crs = dataset.ReadAsArray(), dataset.GetSpatialRef()
    degrees = osr.SpatialReference()
    degrees.ImportFromProj4("+proj=longlat +ellps=WGS84")
    rows, columns = np.unravel_index(values.argsort(axis=None), values.shape)
    transform = dataset.GetGeoTransform()
    points = [
        gdal.ApplyGeoTransform(transform, x + 0.5, y + 0.5)
        for y, x in zip(rows, columns, strict=True)
    ]
    return np.array(osr.CoordinateTransformation(crs, degrees).TransformPoints(points))[:, :2]


ROWS, COLUMNS = np.arange(6.0), np.arange(8.0)
CONIC = {
    "grid_mapping_name": "lambert_conformal_conic",
    "standard_parallel": [30.0, 50.0],
    "longitude_of_central_meridian": 10.0,
    "latitude_of_projection_origin": 40.0,
    "false_easting": 400.0,
    "earth_radius": 6371000.0,
}
GRIDS = {
    "conic": (projected(ROWS * 1e3, COLUMNS * 1e3, units="m"), CONIC),
    "kilometres": (projected(ROWS * -10, COLUMNS * 10, units="km"), CONIC),
    "geostationary": (
        projected(
            ROWS.astype("i2"), COLUMNS.astype("i2"), units="rad", scale_factor=1e-3, add_offset=0.01
        ),
        {
            "grid_mapping_name": "geostationary",
            "perspective_point_height": 35786023.0,
            "longitude_of_projection_origin": -75.0,
            "sweep_angle_axis": "x",
            "semi_major_axis": 6378137.0,
            "semi_minor_axis": 6356752.3,
        },
    ),
    "rotated pole": (
        {
            "rlat": (ROWS, {"standard_name": "grid_latitude", "axis": "Y", "units": "degrees"}),
            "rlon": (
                COLUMNS + 340,
                {"standard_name": "grid_longitude", "axis": "X", "units": "degrees"},
            ),
        },
        {
            "grid_mapping_name": "rotated_latitude_longitude",
            "grid_north_pole_latitude": 37.5,
            "grid_north_pole_longitude": 177.5,
            "earth_radius": 6371229.0,
        },
    ),
    "across Greenwich": (
        {"lat": (ROWS, NORTH), "lon": ((COLUMNS + 356.5) % 360, EAST)},
        {"grid_mapping_name": "latitude_longitude", "earth_radius": 6371000.0},
    ),
}


@pytest.mark.parametrize("name", GRIDS)
def test_a_geotiff_lies_where_gdal_puts_the_netcdf(cli, name):
    write_grid("in.nc", RAMP, *GRIDS[name])
    cli.copy("in.nc", "out.tif")
    assert_allclose(places("out.tif"), places("in.nc"), atol=1e-7)


def test_the_times_of_a_map_become_the_bands_of_a_geotiff(cli, noise):
    series = noise(2, 3, 6, 8, dtype="f4")
    grid = {"lat": (-ROWS, NORTH), "lon": (COLUMNS, EAST)}
    write_grid("in.nc", series, {"time": (ROWS[:2], {}), "band": (ROWS[:3], {}), **grid})
    assert "becomes a band" in cli.copy("in.nc", "out.tif")
    out = gdal.Open("out.tif")
    assert_array_equal(out.ReadAsArray(), series.reshape(6, 6, 8))
    assert out.GetGeoTransform() == (-0.5, 1, 0, 0.5, 0, -1)


@pytest.mark.parametrize("key", ["crs_wkt", "epsg_code", "proj4"])
def test_coordinates_are_put_in_the_unit_of_their_crs(cli, key):
    crs = osr.SpatialReference()
    crs.ImportFromEPSG(3413)
    code = {"crs_wkt": crs.ExportToWkt(), "epsg_code": "EPSG:3413", "proj4": crs.ExportToProj4()}
    write_grid(
        "in.nc", RAMP, projected(95 - 10 * ROWS, 5 + 10 * COLUMNS, units="km"), {key: code[key]}
    )
    cli.copy("in.nc", "out.tif")
    write_geotiff("expected.tif", RAMP, (0, 1e4, 0, 1e5, 0, -1e4), "EPSG:3413")
    assert_allclose(places("out.tif"), places("expected.tif"))


@pytest.mark.parametrize(
    ("coordinates", "mapping", "loss"),
    [
        ({"lat": (ROWS**2, NORTH), "lon": (COLUMNS, EAST)}, None, "georeferencing"),
        (projected(ROWS, COLUMNS, units="m"), {"grid_mapping_name": "unheard_of"}, "CRS"),
    ],
)
def test_a_place_that_cannot_pass_on_is_named(cli, coordinates, mapping, loss):
    write_grid("in.nc", RAMP, coordinates, mapping)
    assert loss in cli.copy("in.nc", "out.tif")
    assert not file_warnings(cli.copy("in.nc", "out.nc"))


@pytest.mark.parametrize(
    ("marks", "axes"),
    [
        ([{"axis": "T"}, {"axis": "Y"}, {"axis": "X"}], "tyx"),
        ([EAST, NORTH, {"units": "days since 2000-01-01"}], "xyt"),
        ([{"positive": "down"}, {"standard_name": "latitude"}, {"units": "degree_E"}], "zyx"),
        ([{"standard_name": "time"}, {}, {}], "tyx"),
    ],
)
def test_attributes_tell_the_axes(cli, marks, axes):
    coordinates = {name: (ROWS, each) for name, each in zip("kji", marks, strict=True)}
    write_grid("in.nc", np.ones((6, 6, 6)), coordinates)
    assert cli.json("info", "in.nc")["axes"] == axes


def test_latitudes_for_each_pixel_tell_the_axes_and_are_no_rivals(cli):
    with netCDF4.Dataset("in.nc", "w") as file:
        names = [file.createDimension(*pair).name for pair in zip("kji", (2, 6, 8), strict=True)]
        file.createVariable("sst", "f4", names).coordinates = "nav_lon nav_lat"
        file.createVariable("nav_lat", "f4", names[1:]).setncatts(NORTH)
        file.createVariable("nav_lon", "f4", names[1:]).setncatts(EAST)
    assert cli.json("info", "in.nc")["axes"] == "cyx"
    assert "georeferencing" in cli.copy("in.nc", "out.tif")


@pytest.mark.parametrize("flag", ["--guide", "--weights"])
@pytest.mark.parametrize(
    ("turn", "transform"),
    [
        (np.flipud, (-10.5, 1, 0, 5.5, 0, -1)),
        (np.fliplr, (357.5, -1, 0, -0.5, 0, 1)),
        (lambda a: a[::-1].T, (-10.5, 0, 1, 5.5, -1, 0)),
    ],
)
def test_a_companion_is_turned_to_lie_as_the_input_does(cli, noise, flag, turn, transform):
    picture = noise(6, 8, dtype="f4")
    write_grid("in.nc", picture, {"lat": (ROWS, NORTH), "lon": (COLUMNS - 10, EAST)})
    write_geotiff("other.tif", turn(RAMP).copy(), transform)
    np.save("other.npy", RAMP)
    np.save("in.npy", picture)
    flags = "--sigma-space", 1, "--sigma-range", 200, "--method", "exact"
    assert (
        "elsewhere"
        not in cli.run("bilateral", "in.nc", "out.npy", flag, "other.tif", *flags).stderr
    )
    cli.run("bilateral", "in.npy", "expected.npy", flag, "other.npy", *flags)
    assert_array_equal(np.load("out.npy"), np.load("expected.npy"))


def test_uneven_coordinates_and_levels_are_matched_too(cli, noise):
    volume = noise(3, 6, 8)
    levels, latitudes = np.array([200.0, 500, 850]), ROWS**2
    for name, step in ("a.nc", 1), ("b.nc", -1):
        coordinates = {"level": (levels[::step], {}), "lat": (latitudes[::step], NORTH)}
        write_grid(name, volume[::step, ::step], {**coordinates, "lon": (COLUMNS, EAST)})
    assert cli.json("compare", "a.nc", "b.nc")["max_error"] == 0


@pytest.mark.parametrize("orientation", [[[0, -1], [1, 1], [2, 1]], [[2, -1], [0, 1], [1, -1]]])
def test_volumes_are_compared_voxel_by_voxel_in_the_subject(cli, noise, orientation):
    affine = [[2, 0.1, 0, -5], [-0.1, 2, 0, 7], [0, 0, 3, 9], [0, 0, 0, 1]]
    volume = nibabel.Nifti1Image(noise(5, 6, 7), np.array(affine))
    volume.to_filename("a.nii")
    volume.as_reoriented(np.array(orientation)).to_filename("b.nii")
    assert cli.json("compare", "a.nii", "b.nii")["max_error"] == 0
    assert not cli.run("compare", "a.nii", "b.nii").stderr


@pytest.mark.parametrize(
    ("transform", "crs"),
    [
        ((500030, 10, 0, 4e6, 0, -10), "EPSG:32633"),
        ((500000, 20, 0, 4e6, 0, -20), "EPSG:32633"),
        ((500000, 10, 0, 4e6, 0, -10), "EPSG:32634"),
    ],
)
def test_a_file_that_lies_elsewhere_draws_a_warning(cli, transform, crs):
    write_geotiff("a.tif", RAMP, (500000, 10, 0, 4e6, 0, -10), "EPSG:32633")
    write_geotiff("b.tif", RAMP, transform, crs)
    assert "b.tif: it lies elsewhere" in cli.smooth("a.tif", "out.tif", "--guide", "b.tif")
    assert "b.tif: it lies elsewhere" in cli.run("compare", "a.tif", "b.tif").stderr


def test_an_upsampled_output_lies_where_its_turned_guide_does(cli):
    write_geotiff("in.tif", RAMP, (0, 2, 0, 12, 0, -2))
    write_geotiff("guide.tif", np.ones((16, 12), "f4"), (0, 0, 1, 0, 1, 0))
    assert not file_warnings(cli.smooth("in.tif", "out.tif", "--guide", "guide.tif", "--upsample"))
    out = gdal.Open("out.tif")
    assert (out.ReadAsArray().shape, out.GetGeoTransform()) == ((12, 16), (0, 1, 0, 12, 0, -1))
