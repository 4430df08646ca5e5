"""Stored and true values in NetCDF, HDF5, FITS, NIfTI, MRC and MINC."""

import io
from pathlib import Path

import h5py
import mrcfile
import netCDF4
import nibabel
import numpy as np
import pytest
from astropy.io import fits
from messages import file_warnings
from numpy.testing import assert_allclose, assert_array_equal
from osgeo import gdal
from scipy.io import netcdf_file

KINDS = ["NETCDF3_64BIT_DATA", "NETCDF4"]
RAMP = np.arange(48).reshape(6, 8)


def with_codes(values, dtype, *codes):
    values = values.astype(dtype)
    values[2, : len(codes)] = codes
    return values


def write_netcdf(stored, kind="NETCDF4", **attributes):
    with netCDF4.Dataset("in.nc", "w", format=kind) as file:
        names = [file.createDimension(*pair).name for pair in zip("yx", stored.shape, strict=True)]
        fill = attributes.pop("_FillValue", None)
        file.createVariable("a", stored.dtype, names, fill_value=fill)[:] = stored
        file["a"].setncatts(attributes)


def read_netcdf(path, stored=False):
    with netCDF4.Dataset(path) as file:
        file.set_auto_maskandscale(not stored)
        return file["a"][:] if stored else file["a"][:].astype(float).filled(np.nan)


CODINGS = {
    "unsigned": (
        with_codes(RAMP * 1300, "u2", 65535, 65532).view("i2"),
        {"_Unsigned": "true", "_FillValue": -1, "valid_range": np.int16([0, -6])},
    ),
    "two markers": (
        with_codes(RAMP, "i4", -1, -2),
        {"_FillValue": -1, "missing_value": np.int32(-2)},
    ),
    "range": (with_codes(RAMP, "u1", 253, 254), {"valid_range": np.uint8([0, 100])}),
    "range of floats": (with_codes(RAMP, "f4", -5, -7), {"valid_min": np.float32(0)}),
    "default fill": (with_codes(RAMP, "i2", -32767), {"scale_factor": 0.5}),
    "default fill of 64 bits": (with_codes(RAMP, "i8", -9223372036854775806), {}),
}


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("name", CODINGS)
def test_what_netcdf4_masks_is_missing_and_keeps_its_code(cli, name, kind):
    stored, attributes = CODINGS[name]
    write_netcdf(stored, kind, **attributes)
    before = read_netcdf("in.nc")
    holes = np.isnan(before)
    assert holes.any()
    expected = cli.smoothed(before)
    cli.smooth("in.nc", "out.nc")
    assert_allclose(read_netcdf("out.nc"), expected, atol=0.501)
    assert_array_equal(read_netcdf("out.nc", stored=True)[holes], stored[holes])
    cli.smooth("in.nc", "out.nc", "--dtype", "float64")
    assert_allclose(read_netcdf("out.nc"), expected, rtol=1e-5)


def test_codes_become_one_nodata_value_in_a_geotiff(cli):
    stored, attributes = CODINGS["range"]
    write_netcdf(stored, **attributes)
    assert "codes for missing data" in cli.copy("in.nc", "out.tif")
    out = gdal.Open("out.tif")
    assert_array_equal(out.GetRasterBand(1).GetMaskBand().ReadAsArray() == 0, stored > 100)


@pytest.mark.parametrize("limits", [[150.0, 350.0], [150.25, 350.25]])
def test_a_range_in_true_units_is_heeded_as_such(cli, limits):
    attributes = {"scale_factor": 0.5, "add_offset": 280.0, "valid_range": limits}
    write_netcdf(with_codes(RAMP, "i2", 142), **attributes)
    assert cli.json("info", "in.nc")["missing_samples"] == 1


def test_a_result_never_lands_on_a_marker(cli):
    stored = (np.indices((6, 8)).sum(axis=0) % 2 * 2 + 9).astype("i2")
    write_netcdf(stored, _FillValue=-1, missing_value=np.int16(10))
    cli.smooth("in.nc", "out.nc")
    assert set(read_netcdf("out.nc").ravel()) <= {9, 11}


def test_the_users_nodata_is_written_into_the_file(cli):
    write_netcdf(RAMP.astype("i2"))
    cli.smooth("in.nc", "out.nc", "--nodata", 7)
    assert_array_equal(np.isnan(read_netcdf("out.nc")), RAMP == 7)


def test_saturated_samples_of_a_new_file_are_not_missing(cli):
    np.save("in.npy", with_codes(RAMP, "u2", 65535))
    for name in "out.nc", "out.h5":
        cli.copy("in.npy", name)
        assert not cli.json("info", name).get("missing_samples")


@pytest.mark.filterwarnings("ignore:invalid value encountered in cast")
def test_a_fill_value_of_another_type_is_kept(cli):
    with netcdf_file("in.nc", "w") as file:
        file.createDimension("y", 6)
        file.createDimension("x", 8)
        file.createVariable("a", "i2", ("y", "x"))[:] = RAMP
        file.variables["a"]._FillValue = np.float64("nan")
    cli.copy("in.nc", "out.nc")
    with netcdf_file("out.nc", mmap=False) as file:
        assert_array_equal(file.variables["a"][:], RAMP)
        assert np.isnan(file.variables["a"]._FillValue)


@pytest.mark.parametrize("start", [0, 2**62 + 1])
@pytest.mark.parametrize("dtype", ["i8", "u8"])
def test_the_identity_returns_integers_of_64_bits(cli, dtype, start):
    stored = RAMP.astype(dtype) + np.array(start, dtype)
    for kind in KINDS:
        write_netcdf(stored, kind)
        cli.copy("in.nc", "out.nc")
        assert read_netcdf("out.nc", stored=True).tolist() == stored.tolist()
    fits.writeto("in.fits", stored)
    cli.copy("in.fits", "out.fits")
    assert fits.getdata("out.fits").tolist() == stored.tolist()
    assert_array_equal(cli.read("in.fits"), stored.astype(float))


@pytest.mark.parametrize("dtype", ["i2", "i4", "f4"])
def test_the_identity_returns_finely_scaled_values(cli, dtype):
    stored = (RAMP * 601 - 14000).astype(dtype)
    image = fits.PrimaryHDU(stored.copy())
    image.header.update(BSCALE=1e-4, BZERO=5e4)
    image.writeto("in.fits")
    cli.copy("in.fits", "out.fits")
    assert_array_equal(fits.getdata("out.fits", do_not_scale_image_data=True), stored)
    volume = nibabel.Nifti1Image(stored, np.eye(4))
    volume.header.set_slope_inter(1e-4, 5e4)
    volume.to_filename("in.nii")
    cli.copy("in.nii", "out.nii")
    assert_array_equal(nibabel.load("out.nii").dataobj.get_unscaled(), stored)


def test_a_scaled_fits_result_is_not_blank(cli):
    image = fits.PrimaryHDU((np.indices((6, 8)).sum(axis=0) % 2 * 2 - 1).astype("i2"))
    image.header.update(BSCALE=0.5, BLANK=0)
    image.writeto("in.fits")
    cli.smooth("in.fits", "out.fits")
    assert not np.isnan(fits.getdata("out.fits")).any()


@pytest.mark.parametrize(
    "options",
    [
        {"compression": "lzf", "shuffle": True},
        {"compression": 32001, "compression_opts": (0, 0, 0, 0, 5, 1, 0)},
        {"scaleoffset": 2},
    ],
)
def test_hdf5_is_read_and_written_through_its_filters(cli, noise, options):
    picture = noise(64, 64, dtype="f4")
    with h5py.File("in.h5", "w") as file:
        file.create_dataset("a", data=picture, chunks=(32, 32), **options)
        assert file["a"].id.get_storage_size() < picture.nbytes
    cli.smooth("in.h5", "out.h5")
    with h5py.File("out.h5") as file:
        assert_array_equal(file["a"], cli.smoothed(picture))
        assert (file["a"].compression == "lzf") == (options.get("compression") == "lzf")


def test_hdf5_booleans_are_a_mask_and_no_rival(cli, noise):
    picture, mask = noise(6, 8), RAMP % 5 > 0
    with h5py.File("in.h5", "w") as file:
        file["picture"], file["mask"] = picture, mask
    np.save("mask.npy", mask)
    cli.smooth("in.h5", "out.npy", "--weights", "in.h5", "--weights-variable", "mask")
    assert_array_equal(np.load("out.npy"), cli.smoothed(picture, "--weights", "mask.npy"))
    cli.copy("in.h5", "out.h5", "--variable", "mask")
    with h5py.File("out.h5") as file:
        assert file["mask"].dtype == bool
        assert_array_equal(file["mask"], mask)


@pytest.mark.parametrize(
    ("fine", "coarse", "named"),
    [
        ("DataSet/ResolutionLevel 0/Data", "DataSet/ResolutionLevel 1/Data", True),
        ("volume/s0", "volume/s1", True),
        ("full/image", "quarter/image", True),
        ("radiance", "clouds", False),
    ],
)
def test_the_coarser_levels_of_a_pyramid_are_named(cli, noise, fine, coarse, named):
    with h5py.File("in.h5", "w") as file:
        file[fine], file[coarse] = noise(16, 16), noise(4, 4)
    assert (f"coarser level {coarse}" in cli.smooth("in.h5", "out.h5")) == named


def test_radar_in_odim_has_its_two_codes(cli):
    with h5py.File("in.h5", "w") as file:
        file.attrs["Conventions"] = np.bytes_("ODIM_H5/V2_2")
        file["dataset1/data1/data"] = with_codes(RAMP + 1, "u1", 0, 255)
        what = {"gain": 0.5, "offset": -32.0, "nodata": 255.0, "undetect": 0.0}
        file.create_group("dataset1/data1/what").attrs.update(what)
    assert cli.json("info", "in.h5")["missing_samples"] == 2


@pytest.mark.parametrize(
    "name", ["tiny", "small", "minc1_4d", "minc2_4d", "minc1_1_scale", "minc2_1_scale"]
)
def test_minc_has_the_values_and_the_place_that_nibabel_gives_it(cli, name):
    path = Path(nibabel.__file__).parent / f"tests/data/{name}.mnc"
    cli.copy(path, "out.nii")
    expected, out = nibabel.load(path), nibabel.load("out.nii")
    assert_allclose(out.get_fdata(), expected.get_fdata().T, rtol=1e-6)
    assert_allclose(out.affine, expected.affine[:, [2, 1, 0, 3]])


def test_look_alikes_are_refused_by_name(cli, noise):
    matrix = nibabel.Nifti2Image(noise(1, 1, 1, 1, 3, 9, dtype="f4"), np.eye(4))
    matrix.header["intent_code"] = 3002
    matrix.to_filename("in.dtseries.nii")
    assert "CIFTI" in cli.refuse("in.dtseries.nii")
    mrcfile.new("in.mrc", noise(4, 5, 6, dtype="u2")).close()
    data = Path("in.mrc").read_bytes()
    Path("in.mrc").write_bytes(data[:96] + b"\xa0\xc0" + data[98:])
    assert "DeltaVision" in cli.refuse("in.mrc")


def valid_mrc(path):
    report = io.StringIO()
    assert mrcfile.validate(path, report), report.getvalue()
    return mrcfile.open(path)


@pytest.mark.parametrize(
    ("name", "dtype", "shape"),
    [
        ("out.mrc", "i1", (5, 6, 7)),
        ("out.map.gz", ">f4", (5, 6, 7)),
        ("out.st", "u2", (6, 7)),
        ("out.mrc", "f2", (2, 5, 6, 7)),
    ],
)
def test_mrc_comes_back_with_its_header(cli, noise, name, dtype, shape):
    data = noise(*shape, dtype=dtype)
    with mrcfile.new("in.mrc", data) as file:
        file.set_extended_header(np.frombuffer(b"X,Y,Z".ljust(80), "V1"))
        file.voxel_size, file.header.origin = (10, 20, 30), (1, 2, 3)
        file.header.mapc, file.header.mapr, file.header.nversion = 2, 1, 0
    assert not file_warnings(cli.smooth("in.mrc", name))
    with valid_mrc(name) as out, mrcfile.open("in.mrc") as before:
        expected = cli.smoothed(data, "--axes", "czyx"[-len(shape) :])
        assert_array_equal(out.data, expected.astype(dtype))
        assert out.data.dtype == data.dtype
        for field in "cella", "origin", "mapc", "ispg", "mz", "label":
            assert_array_equal(out.header[field], before.header[field])
        assert out.extended_header.tobytes() == before.extended_header.tobytes()


def test_a_new_mrc_file_has_the_voxel_size_in_angstroms(cli, noise):
    volume = nibabel.Nifti1Image(noise(7, 6, 5), np.diag([0.001, 0.002, 0.003, 1]))
    volume.header.set_xyzt_units("micron")
    volume.to_filename("in.nii")
    assert "written as uint16" in cli.copy("in.nii", "out.mrc")
    with valid_mrc("out.mrc") as out:
        assert out.is_volume()
        assert_array_equal(out.data, volume.get_fdata().T)
        assert_allclose(out.voxel_size.item(), (10, 20, 30))


@pytest.mark.parametrize(
    ("limits", "dtype", "warned"),
    [((100, 199), "u1", False), ((-128, 127), "i1", False), ((0, 0), "i1", True)],
)
def test_the_range_of_an_old_mrc_file_tells_the_sign_of_its_bytes(
    cli, noise, limits, dtype, warned
):
    data = noise(3, 6, 7) + 100
    with mrcfile.new("in.mrc", data.view("i1")) as file:
        file.header.nversion, file.header.dmin, file.header.dmax = 0, *limits
    assert ("signed" in cli.copy("in.mrc", "out.mrc")) == warned
    with valid_mrc("out.mrc") as out:
        assert_array_equal(out.data, data.view(dtype))


@pytest.mark.parametrize("shape", [(1, 300), (7, 2000), (1500, 3), (1, 1)])
def test_a_thin_picture_is_written_as_jpeg_2000(cli, noise, shape):
    np.save("in.npy", noise(*shape))
    cli.copy("in.npy", "out.jp2")
    assert_array_equal(gdal.Open("out.jp2").ReadAsArray(), np.load("in.npy"))


def test_a_nrrd_key_may_hold_colons(cli):
    lines = b"OME:PhysicalSizeX:=0.5\nA: b:=c\ncontent: x:=y\n"
    start = b"NRRD0004\ntype: uint8\ndimension: 2\nsizes: 2 2\nencoding: raw\n"
    Path("in.nrrd").write_bytes(start + lines + b"\nabcd")
    cli.copy("in.nrrd", "out.nrrd")
    assert lines in Path("out.nrrd").read_bytes()
