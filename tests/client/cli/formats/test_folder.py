import os
from pathlib import Path

import numpy as np
import pytest
import tifffile
from numpy.testing import assert_array_equal
from osgeo import gdal
from PIL import Image


@pytest.fixture
def cube(cli, noise):
    cube = noise(6, 7, 11, dtype="uint16") * 300
    Path("bands").mkdir()
    for band in range(11):
        Image.fromarray(cube[..., band]).save(f"bands/b{band + 1}.png")
    return cube


def test_bands_are_in_natural_order_without_strays(cli, noise, cube):
    for name in "Thumbs.db", "README.txt", "._b1.png":
        Path("bands", name).write_text("stray")
    Image.fromarray(noise(6, 7, 3)).save("bands/rgb.png")
    Image.fromarray(cube[..., 0]).save("bands/mask.png")
    assert "left out rgb.png" in cli.smooth("bands", "out")
    assert sorted(os.listdir("out")) == sorted(f"b{band}.png" for band in range(1, 12))
    result = np.dstack([Image.open(f"out/b{band}.png") for band in range(1, 12)])
    assert_array_equal(result, cli.smoothed(cube))
    assert_array_equal(cli.read("bands/"), cube)


def test_grey_bands_may_be_saved_as_colours(cli, noise):
    cube = noise(4, 5, 2)
    Path("bands").mkdir()
    for band, mode in enumerate(["RGB", "RGBA"]):
        Image.fromarray(cube[..., band]).convert(mode).save(f"bands/{band}.png")
    assert_array_equal(cli.read("bands"), cube)


def test_files_can_be_slices(cli, cube):
    cli.smooth("bands", "out.npy", "--axes", "zyx")
    assert_array_equal(np.load("out.npy"), cli.smoothed(np.moveaxis(cube, 2, 0), "--axes", "zyx"))


@pytest.mark.usefixtures("cube")
def test_a_band_that_is_damaged_or_unlike_the_others_is_not_skipped(cli, noise):
    Path("bands/b5.png").write_bytes(Path("bands/b5.png").read_bytes()[:60])
    assert "b5.png: the file is truncated" in cli.refuse("bands")
    Image.fromarray(noise(3, 3)).save("bands/b5.png")
    assert "b5.png is 3x3 uint8" in cli.refuse("bands")


def test_any_cube_can_be_written_into_a_folder_that_exists(cli, noise):
    np.save("in.npy", noise(4, 5, 10, dtype="float32"))
    Path("out").mkdir()
    Path("out/notes.txt").write_text("mine")
    cli.copy("in.npy", "out/")
    assert len(os.listdir("out")) == 11
    assert_array_equal(tifffile.imread("out/band_02.tif"), np.load("in.npy")[..., 1])


def test_each_band_keeps_its_own_nodata_and_scale_and_flags_are_copied(cli, noise):
    Path("scene").mkdir()
    cube = noise(3, 8, 8, dtype="uint16") + 9000
    cube[0, :2], cube[1, :3], cube[2, :1] = 1, 0, 65535
    # This is valid here, and missing in the band before.
    cube[2, 5, 5] = 0
    files = {"QA_PIXEL": 1, "SR_B2": 0, "SR_B3": 65535}
    for (name, nodata), plane in zip(files.items(), cube, strict=True):
        dataset = gdal.GetDriverByName("GTiff").Create(f"scene/LC08_{name}.TIF", 8, 8, 1, 2)
        dataset.WriteArray(plane)
        dataset.GetRasterBand(1).SetNoDataValue(nodata)
        dataset.GetRasterBand(1).SetScale(nodata + 2)
    del dataset
    tifffile.imwrite("scene/LC08_SR_QA_AEROSOL.TIF", noise(8, 8))
    Path("scene/LC08_MTL.txt").write_text("notes")
    message = cli.smooth("scene", "out/")
    assert "not filtered: band LC08_QA_PIXEL" in message
    assert "other file LC08_MTL.txt" in message
    missing = cube[1:] == [[[0]], [[65535]]]
    expected = cli.smoothed(np.where(missing, 5, cube[1:]), "--axes", "cyx", "--nodata", 5)
    for (name, nodata), plane in zip(
        files.items(), [cube[0], *np.where(missing, cube[1:], expected)], strict=True
    ):
        out = gdal.Open(f"out/LC08_{name}.TIF")
        assert_array_equal(out.ReadAsArray(), plane)
        assert out.GetRasterBand(1).GetNoDataValue() == nodata
        assert out.GetRasterBand(1).GetScale() == nodata + 2
    copied = "LC08_SR_QA_AEROSOL.TIF"
    assert Path("out", copied).read_bytes() == Path("scene", copied).read_bytes()
    cli.copy("scene", "cube.tif")
    assert cli.json("info", "cube.tif")["scale"] == [3, 2, 65537]


def test_a_folder_of_photographs_says_how_to_filter_each(cli, noise):
    Path("in").mkdir()
    sizes = {"IMG_1": 6, "IMG_2": 7, "IMG_3": 8, "cat": 9, "dog": 9}
    for name, size in sizes.items():
        Image.fromarray(noise(size, size, 3)).save(f"in/{name}.png")
    error = cli.refuse("in")
    assert "IMG_2.png is 7x7" in error
    assert "give --out-dir" in error
