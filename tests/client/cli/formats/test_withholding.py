"""--quality and --strip-metadata."""

from pathlib import Path

import nibabel
import numpy as np
import pytest
from osgeo import gdal
from PIL import Image, ImageCms, PngImagePlugin

PROFILE = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()
ARTIST = 315


@pytest.fixture
def ramp():
    y, x = np.mgrid[:48, :64]
    return np.dstack([3 * x, 4 * y, 2 * (x + y)]).astype("uint8")


def test_webp_is_lossy_only_with_a_quality(cli, ramp, noise):
    picture = ramp + noise(48, 64, 1) // 8
    Image.fromarray(picture).save("in.png")
    errors = {}
    for quality in None, 90, 20:
        cli.copy("in.png", f"{quality}.webp", *(["--quality", quality] if quality else []))
        errors[quality] = np.abs(np.asarray(Image.open(f"{quality}.webp"), float) - picture).mean()
    assert 0 == errors[None] < errors[90] < errors[20] < 6
    assert Path("20.webp").stat().st_size < Path("90.webp").stat().st_size


def test_quality_is_jpegs_too_and_has_a_range(cli, ramp):
    Image.fromarray(ramp).save("in.png")
    cli.copy("in.png", "new.jpg", "--quality", 40)
    cli.copy("in.png", "old.jpg", "--jpeg-quality", 40)
    assert Path("new.jpg").read_bytes() == Path("old.jpg").read_bytes()
    assert "--quality is 0" in cli.refuse("in.png", "--quality", 0)


@pytest.mark.parametrize("extension", ["jpg", "png", "webp", "tif"])
def test_stripping_leaves_the_pixels_and_the_profile(cli, ramp, extension):
    exif = Image.Exif()
    exif[ARTIST] = "a secret name"
    text = PngImagePlugin.PngInfo()
    text.add_text("Comment", "a secret note")
    source = f"in.{extension}"
    Image.fromarray(ramp).save(source, exif=exif, pnginfo=text, icc_profile=PROFILE)
    cli.copy(source, f"kept.{extension}")
    assert "warning" not in cli.copy(source, f"bare.{extension}", "--strip-metadata")
    assert b"secret" in Path(f"kept.{extension}").read_bytes()
    assert b"secret" not in Path(f"bare.{extension}").read_bytes()
    bare = Image.open(f"bare.{extension}")
    assert bare.info["icc_profile"] == PROFILE
    np.testing.assert_array_equal(bare, Image.open(f"kept.{extension}"))


def test_stripping_leaves_maps_and_scans_in_place(cli, noise):
    raster = gdal.GetDriverByName("GTiff").Create("in.tif", 8, 6, 2, gdal.GDT_Int16)
    raster.SetGeoTransform((100, 2, 0, 50, 0, -2))
    raster.SetMetadata({"OWNER": "a secret"})
    raster.GetRasterBand(1).SetScale(0.5)
    del raster
    cli.copy("in.tif", "out.tif", "--strip-metadata")
    raster = gdal.Open("out.tif")
    assert raster.GetGeoTransform() == (100, 2, 0, 50, 0, -2)
    assert raster.GetRasterBand(1).GetScale() == 0.5

    affine = np.array([[0, -2, 0, 5], [3, 0, 0, 6], [0, 0, 4, 7], [0, 0, 0, 1.0]])
    scan = nibabel.Nifti1Image(noise(5, 6, 7, dtype="int16"), affine)
    scan.header["descrip"] = "a secret"
    scan.to_filename("in.nii")
    cli.copy("in.nii", "out.nii", "--strip-metadata")
    np.testing.assert_allclose(nibabel.load("out.nii").affine, affine)
    np.testing.assert_array_equal(nibabel.load("out.nii").get_fdata(), scan.get_fdata())
    assert b"secret" not in Path("out.tif").read_bytes() + Path("out.nii").read_bytes()
