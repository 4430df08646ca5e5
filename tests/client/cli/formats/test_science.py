"""NetCDF, HDF5, FITS, NRRD and MRC."""

import bz2
import gzip
import os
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


@pytest.mark.parametrize("dtype", [None, "float64"])
def test_an_emit_cube_is_understood_and_the_rest_of_its_file_is_kept(cli, noise, dtype):
    cube = noise(6, 7, 20, dtype="float32")
    cube[0, 0] = -9999
    good = np.arange(20) != 3
    with netCDF4.Dataset("in.nc", "w") as file:
        file.title = "a scene"
        names = "downtrack", "crosstrack", "bands"
        for name, extent in zip(names, cube.shape, strict=True):
            file.createDimension(name, extent)
        file.createVariable("reflectance", "f4", names, zlib=True, fill_value=-9999)[:] = cube
        file["reflectance"].units = "unitless"
        file.createVariable("/sensor_band_parameters/wavelengths", "f4", "bands")[:] = range(20)
        file.createVariable("/sensor_band_parameters/good_wavelengths", "u1", "bands")[:] = good
        file.createVariable("/location/lat", "f8", names[:2])[:] = cube[..., 0]
    flags = ("--dtype", dtype) if dtype else ()
    assert not file_warnings(cli.smooth("in.nc", "out.nc", *flags))
    expected = cli.smoothed(cube, "--nodata", -9999, "--pass-through", 3, *flags)
    with netCDF4.Dataset("out.nc") as file:
        out = file["reflectance"]
        assert (out.dimensions, out.units, out.dtype) == (names, "unitless", expected.dtype)
        assert_array_equal(out[:].data, expected)
        assert out[:].mask.sum() == 20
        assert_array_equal(file["/location/lat"], cube[..., 0])
        assert file.title == "a scene"
    assert cli.json("info", "in.nc")["wavelengths"] == list(range(20))
    assert_array_equal(cli.read("in.nc", "--variable", "lat"), cube[..., 0])
    assert "other variables, attributes" in cli.copy("in.nc", "out.tif")


@pytest.mark.parametrize("dtype", [None, "float32"])
@pytest.mark.parametrize("kind", ["NETCDF3_CLASSIC", "NETCDF3_64BIT_DATA", "NETCDF4_CLASSIC"])
def test_a_packed_grid_keeps_its_packing_and_its_place(cli, noise, kind, dtype):
    stored = noise(3, 6, 7, dtype="int16")
    with netCDF4.Dataset("in.nc", "w", format=kind) as file:
        for name, extent in ("time", None), ("lat", 6), ("lon", 7):
            file.createDimension(name, extent)
            file.createVariable(name, "f8", name)[:] = np.arange(extent or 3) * 2
        file["lon"].units = "degrees_east"
        grid = file.createVariable("sst", "i2", ("time", "lat", "lon"), fill_value=7)
        grid[:] = stored
        grid.scale_factor, grid.add_offset = 0.5, 273.0
    flags = ("--dtype", dtype) if dtype else ()
    assert not file_warnings(cli.smooth("in.nc", "out.nc", *flags))
    expected = cli.smoothed(stored, "--axes", "tyx", "--nodata", 7, *flags)
    with netCDF4.Dataset("out.nc") as file:
        assert file.data_model == kind
        assert file.dimensions["time"].isunlimited()
        assert_allclose(file["sst"][:].filled(0), np.where(stored == 7, 0, expected / 2 + 273))
        assert_array_equal(file["time"], [0, 2, 4])
    assert cli.json("info", "in.nc")["transform"] == [-1, 2, 0, -1, 0, 2]
    Path("in.nc").write_bytes(Path("in.nc").read_bytes()[:-20])
    assert "truncated" in cli.refuse("in.nc")


def test_signed_bytes_may_stand_for_unsigned_ones(cli, noise):
    picture = noise(4, 5) + 100
    with netCDF4.Dataset("in.nc", "w", format="NETCDF3_CLASSIC") as file:
        names = [file.createDimension(*pair).name for pair in (("y", 4), ("x", 5))]
        file.createVariable("a", "i1", names)[:] = picture.view("i1")
        file["a"].setncattr("_Unsigned", "true")
    cli.smooth("in.nc", "out.nc")
    assert_array_equal(netCDF4.Dataset("out.nc")["a"][:], cli.smoothed(picture))


def test_a_prisma_cube_has_its_bands_in_the_middle(cli, noise):
    cube = noise(6, 4, 7, dtype="uint16")
    group = "HDFEOS/SWATHS/PRS_L2D_HCO/Data Fields/"
    with h5py.File("in.he5", "w") as file:
        file[group + "VNIR_Cube"] = noise(6, 4, 7, dtype="uint16")
        file[group + "SWIR_Cube"] = cube
        file.attrs["List_Cw_Swir"] = [2400.0, 2300, 0, 2100]
    assert "choose one with --variable" in cli.refuse("in.he5")
    cli.smooth("in.he5", "out.he5", "--variable", "SWIR_Cube")
    with h5py.File("in.he5") as before, h5py.File("out.he5") as after:
        expected = cli.smoothed(cube, "--axes", "ycx", "--pass-through", 2)
        assert_array_equal(after[group + "SWIR_Cube"], expected)
        assert_array_equal(after[group + "VNIR_Cube"], before[group + "VNIR_Cube"])


def test_a_new_netcdf_or_hdf5_file_says_what_its_input_did(cli, noise):
    cube = noise(3, 6, 7, dtype="int16")
    dataset = gdal.GetDriverByName("GTiff").Create("in.tif", 7, 6, 3, gdal.GDT_Int16)
    dataset.WriteArray(cube)
    dataset.SetProjection("EPSG:32633")
    dataset.SetGeoTransform((500, 10, 0, 900, 0, -10))
    dataset.SetMetadata({"wavelength": "{1, 2, 3}"}, "ENVI")
    dataset.GetRasterBand(1).SetNoDataValue(-1)
    del dataset
    assert not file_warnings(cli.copy("in.tif", "out.nc"))
    out = gdal.Open("out.nc")
    assert_array_equal(out.ReadAsArray(), cube)
    assert out.GetGeoTransform() == (500, 10, 0, 900, 0, -10)
    assert (out.GetSpatialRef().GetUTMZone(), out.GetRasterBand(1).GetNoDataValue()) == (33, -1)
    assert "loses the georeferencing" in cli.copy("in.tif", "new.h5")
    assert_array_equal(h5py.File("new.h5")["data"], cube)
    for name in "out.nc", "new.h5":
        facts = cli.json("info", name)
        assert (facts["axes"], facts["wavelengths"], facts["nodata"]) == ("cyx", [1, 2, 3], -1)


@pytest.mark.parametrize("way", ["link", "external", "virtual"])
def test_hdf5_cannot_make_us_open_another_file(cli, way):
    # Opening a pipe that nobody writes to would block, and the test would time out.
    os.mkfifo("secret")
    with h5py.File("in.h5", "w") as file:
        if way == "link":
            file["data"] = h5py.ExternalLink("secret", "/data")
        elif way == "external":
            file.create_dataset("data", (4, 4), "u1", external=[("secret", 0, 16)])
        else:
            layout = h5py.VirtualLayout((4, 4), "u1")
            layout[:] = h5py.VirtualSource("secret", "data", (4, 4))
            file.create_virtual_dataset("data", layout)
    assert "other files are not opened" in cli.refuse("in.h5")


@pytest.mark.parametrize("extent", [30000, 10**9])
def test_hdf5_that_claims_too_much_is_refused(cli, extent):
    with h5py.File("in.h5", "w") as file:
        file.create_dataset("data", (extent, extent), "u1", chunks=(8, 8))
    assert "--max-input-gib" in cli.refuse("in.h5")


@pytest.mark.parametrize("dtype", ["u1", "i1", "u2", "i2", "u4", "f4", "f8"])
def test_fits_keeps_its_header_and_other_units(cli, noise, dtype):
    picture = noise(6, 7, dtype=dtype)
    image = fits.ImageHDU(picture, fits.Header({"CRVAL1": 83.6, "HISTORY": "flat"}), "SCI")
    table = fits.BinTableHDU.from_columns([fits.Column("flux", "E", array=[1, 2])])
    fits.HDUList([fits.PrimaryHDU(), image, table]).writeto("in.fits", checksum=True)
    assert not file_warnings(cli.smooth("in.fits", "out.fits.gz"))
    with fits.open("out.fits.gz", checksum=True) as out:
        out.verify("exception")
        assert_array_equal(out["SCI"].data, cli.smoothed(picture))
        assert (out["SCI"].header["CRVAL1"], out["SCI"].header["HISTORY"][0]) == (83.6, "flat")
        assert list(out[2].data["flux"]) == [1, 2]
    assert cli.read("out.fits.gz").dtype == dtype


def test_fits_is_read_in_physical_units_and_packed_again(cli, noise):
    image = fits.PrimaryHDU(noise(6, 7, dtype="int16"))
    image.header.update(BSCALE=0.25, BZERO=1000, BLANK=int(image.data[0, 0]))
    image.writeto("in.fits")
    assert_array_equal(cli.read("in.fits"), fits.getdata("in.fits"))
    cli.copy("in.fits", "out.fits")
    assert_array_equal(fits.getdata("out.fits"), fits.getdata("in.fits"))
    assert fits.getheader("out.fits")["BITPIX"] == 16


@pytest.mark.parametrize("dtype", ["uint16", "float32"])
def test_fits_in_compressed_tiles_is_read(cli, noise, dtype):
    fits.CompImageHDU(noise(20, 30, dtype=dtype), fits.Header({"OBJECT": "M1"})).writeto("in.fz")
    with fits.open("in.fz", "update", disable_image_compression=True) as file:
        # Some files lack both.
        for key in "ZTENSION", "ZSIMPLE":
            file[1].header.remove(key, ignore_missing=True)
    cli.copy("in.fz", "out.fits")
    assert_allclose(fits.getdata("out.fits"), fits.getdata("in.fz"), rtol=1e-6)
    assert fits.getheader("out.fits", 1)["OBJECT"] == "M1"
    assert "ZIMAGE" not in fits.getheader("out.fits", 1)


@pytest.mark.parametrize(("shape", "axes"), [((6, 7, 9), "cyx"), ((5, 6, 7, 2), "czyx")])
def test_a_new_fits_file_has_its_channels_first(cli, noise, shape, axes):
    np.save("in.npy", noise(*shape, dtype="uint16"))
    cli.copy("in.npy", "out.fits")
    assert_array_equal(fits.getdata("out.fits"), np.moveaxis(np.load("in.npy"), -1, 0))
    assert cli.json("info", "out.fits")["axes"] == axes


@pytest.mark.parametrize(("rows", "message"), [(9000, "truncated"), (10**12, "--max-input-gib")])
def test_fits_that_claims_too_much_is_refused(cli, noise, rows, message):
    fits.writeto("in.fits", noise(6, 7))
    data = Path("in.fits").read_bytes()
    Path("in.fits").write_bytes(data.replace(b"NAXIS2  = %20d" % 6, b"NAXIS2  = %20d" % rows))
    assert message in cli.refuse("in.fits")


NRRD = """NRRD0004
# a comment
type: unsigned short
dimension: 3
space: left-posterior-superior
sizes: 7 6 5
space directions: (0,2,0) (1.5,0,0) (0,0,3)
kinds: domain domain domain
endian: big
space origin: (10,20,30)
DWMRI_b-value:=1000
"""


def read_nrrd(path):
    """As the format's specification has it, for the encodings that we write."""
    text, data = Path(path).read_bytes().split(b"\n\n", 1)
    fields = dict(line.split(": ") for line in text.decode().splitlines() if ": " in line)
    assert fields["endian"] == "little"
    data = gzip.decompress(data) if fields["encoding"] == "gzip" else data
    return np.frombuffer(data, fields["type"]).reshape(
        [*map(int, fields["sizes"].split())][::-1]
    ), fields


@pytest.mark.parametrize(
    ("encoding", "encode"),
    [
        ("raw", bytes),
        ("gzip", gzip.compress),
        ("bzip2", bz2.compress),
        ("hex", lambda data: data.hex("\n", 9).encode()),
        ("ascii", lambda data: " ".join(map(str, np.frombuffer(data, ">u2"))).encode()),
    ],
)
def test_nrrd_in_every_encoding_keeps_its_fields(cli, noise, encoding, encode):
    volume = noise(5, 6, 7, dtype="uint16") * 300
    data = encode(volume.astype(">u2").tobytes())
    Path("in.nrrd").write_bytes(f"{NRRD}encoding: {encoding}\n\n".encode() + data)
    assert not file_warnings(cli.smooth("in.nrrd", "out.nrrd"))
    assert_array_equal(read_nrrd("out.nrrd")[0], cli.smoothed(volume, "--axes", "zyx"))
    for line in NRRD.splitlines()[-2:]:
        assert line.encode() in Path("out.nrrd").read_bytes()
    Path("in.nrrd").write_bytes(Path("in.nrrd").read_bytes()[:-20])
    assert "truncated" in cli.refuse("in.nrrd")


@pytest.mark.parametrize(
    "save",
    [
        str.encode,
        lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"),
        lambda text: text.replace("\n", " \r\r").encode(),
        lambda text: text.encode("utf-16"),
    ],
)
def test_a_nrrd_header_places_its_volume_however_it_was_saved(cli, noise, save):
    volume = noise(5, 6, 7, dtype=">u2")
    Path("in.raw").write_bytes(b"skip" + volume.tobytes())
    Path("in.nhdr").write_bytes(save(f"{NRRD}encoding: raw\nbyte skip: -1\ndata file: ./in.raw\n"))
    assert "NRRD field DWMRI_b-value" in cli.copy("in.nhdr", "out.nii")
    out = nibabel.load("out.nii")
    assert_array_equal(out.get_fdata().T, volume)
    assert_array_equal(out.affine[:3], [[0, -1.5, 0, -10], [-2, 0, 0, -20], [0, 0, 3, 30]])
    cli.copy("out.nii", "back.nrrd")
    assert read_nrrd("back.nrrd")[1]["space directions"] == "(0,2,0) (1.5,0,0) (0,0,3)"
    cli.copy("back.nrrd", "apart.nhdr")
    assert_array_equal(cli.read("apart.nhdr").T, volume)


@pytest.mark.parametrize("name", ["secret.raw", "../in.raw", "{}/in.raw", "sub/in.raw"])
def test_nrrd_opens_no_file_but_its_own(cli, tmp_path, name):
    Path("sub").mkdir()
    for path in "secret.raw", "in.raw", "sub/in.raw":
        Path(path).write_bytes(bytes(420))
    Path("in.nhdr").write_text(f"{NRRD}encoding: raw\ndata file: {name.format(tmp_path)}\n")
    assert "only one that lies beside the header" in cli.refuse("in.nhdr")


@pytest.mark.parametrize(
    ("sizes", "message"), [("2000", "truncated"), ("90000", "--max-input-gib")]
)
def test_nrrd_that_claims_too_much_is_refused(cli, sizes, message):
    header = NRRD.replace("7 6 5", f"{sizes} {sizes} 200")
    Path("in.nrrd").write_bytes(f"{header}encoding: gzip\n\n".encode() + gzip.compress(bytes(99)))
    assert message in cli.refuse("in.nrrd")


@pytest.mark.parametrize(
    ("name", "dtype", "shape"),
    [
        ("in.mrc", "i1", (5, 6, 7)),
        ("in.map.gz", ">f4", (5, 6, 7)),
        ("in.st", "u2", (1, 6, 7)),
        ("in.mrc", "f2", (2, 5, 6, 7)),
    ],
)
def test_mrc_is_read_with_its_voxel_size(cli, noise, name, dtype, shape):
    data = (noise(*shape) - 50.0).astype(dtype)
    with mrcfile.new(name, compression="gzip" if name.endswith("gz") else None) as file:
        file.set_data(data)
        file.set_extended_header(np.zeros(12, "V1"))
        file.voxel_size = 10, 20, 30
    assert_array_equal(cli.read(name), data.squeeze())
    facts = cli.json("info", name)
    assert (facts["voxel_size"][-2:], facts["voxel_unit"]) == (pytest.approx([2, 1]), "nm")


def test_mrc_that_claims_too_much_is_refused(cli, noise):
    with mrcfile.new("in.mrc", noise(5, 6, 7, dtype="i2")) as file:
        file.header.nz = 2**31 - 1
    assert "truncated" in cli.refuse("in.mrc")
