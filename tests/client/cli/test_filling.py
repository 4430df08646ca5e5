"""--fill, --weights and --upsample, with the files that people have for them."""

import nibabel
import numpy as np
import pytest
from osgeo import gdal, osr
from PIL import Image

SIGMAS = ("--sigma-space", 4, "--sigma-range", 20)
# Two surfaces, whose edge lies inside the coarse pixels of 4 x 4.
RIGHT = np.broadcast_to(np.arange(48) >= 21, (32, 48))
GUIDE = np.where(RIGHT[..., None], [200, 50, 50], [20, 20, 220]).astype(np.uint8)
DEPTH = np.where(RIGHT, 3000, 1000).astype(np.uint16)
COARSE = DEPTH[2::4, 2::4]


def write_geotiff(path, array, transform):
    bands = np.atleast_3d(array).transpose(2, 0, 1)
    kind = gdal.GDT_Byte if array.dtype == np.uint8 else gdal.GDT_UInt16
    file = gdal.GetDriverByName("GTiff").Create(path, *array.shape[1::-1], len(bands), kind)
    crs = osr.SpatialReference()
    crs.ImportFromEPSG(32633)
    file.SetSpatialRef(crs)
    file.SetGeoTransform(transform)
    for number, band in enumerate(bands, 1):
        file.GetRasterBand(number).WriteArray(band)
        file.GetRasterBand(number).SetDescription(f"{path} {number}")


@pytest.fixture
def guided(cli):
    Image.fromarray(GUIDE).save("guide.png")
    return lambda *files_and_flags, **options: cli.run(
        "bilateral", *files_and_flags, "--guide", "guide.png", *SIGMAS, **options
    )


def test_a_depth_cameras_zeros_are_filled_up_to_the_edge(cli, guided):
    depth = DEPTH.copy()
    depth[8:24, 15:27] = 0
    Image.fromarray(depth).save("depth.png")
    done = guided("depth.png", "out.png", "--nodata", 0, "--fill", "--preview", "preview.png")
    np.testing.assert_array_equal(cli.read("out.png").squeeze(), DEPTH)
    assert "filled 192 pixels and left 0" in done.stderr


def test_the_report_counts_the_holes_that_no_window_reaches(cli):
    np.save("line.npy", [5.0] + [np.nan] * 19)
    report = cli.json("bilateral", "line.npy", "out.npy", *SIGMAS, "--fill")
    assert (report["filled_pixels"], report["unfilled_pixels"]) == ("12", "7")
    np.testing.assert_array_equal(np.load("out.npy"), [5] * 13 + [np.nan] * 7)


def test_a_picture_of_confidences_silences_wrong_pixels(cli, guided, noise):
    wrong = noise(*DEPTH.shape) < 30
    np.save("depth.npy", np.where(wrong, 60000, DEPTH).astype(np.uint16))
    Image.fromarray(np.where(wrong, 0, 255).astype(np.uint8)).save("trust.png")
    guided("depth.npy", "out.npy", "--weights", "trust.png")
    np.testing.assert_array_equal(np.load("out.npy"), DEPTH)


@pytest.mark.parametrize(
    ("weights", "message"),
    [
        (-np.ones(DEPTH.shape), "negative"),
        (np.ones((32, 47)), "weights.shape is 32x47"),
        (GUIDE, "weights has 3 channels"),
    ],
)
def test_bad_weights_are_refused(cli, weights, message):
    np.save("depth.npy", DEPTH)
    np.save("weights.npy", weights)
    assert message in cli.refuse("depth.npy", "--weights", "weights.npy")


@pytest.mark.parametrize("suffix", ["npy", "png", "tif", "hdr", "h5", "nc", "mat", "nii", "fits"])
def test_upsampling_follows_the_guides_edge_in_any_format(cli, guided, suffix):
    np.save("bare.npy", COARSE)
    cli.copy("bare.npy", f"small.{suffix}")
    guided(f"small.{suffix}", f"out.{suffix}", "--upsample", "--preview", "preview.png")
    np.save("truth.npy", DEPTH)
    assert cli.json("compare", "truth.npy", f"out.{suffix}")["max_error"] == 0


def test_a_smaller_input_is_refused_with_the_flag_that_it_needs(cli, guided):
    np.save("small.npy", COARSE)
    assert "upsample" in guided("small.npy", "out.npy", status=2).stderr


@pytest.mark.parametrize("shift", [0, 80])
def test_the_output_has_the_guides_place_and_the_inputs_bands(cli, shift):
    fine = (500000, 10, 0, 4600000, 0, -10)
    write_geotiff("sharp.tif", GUIDE, fine)
    write_geotiff("coarse.tif", COARSE, (500000 + shift, 40, 0, 4600000, 0, -40))
    done = cli.run(
        "bilateral", "coarse.tif", "out.tif", "--guide", "sharp.tif", "--upsample", *SIGMAS
    )
    out = gdal.Open("out.tif")
    assert out.GetGeoTransform() == fine
    assert out.GetSpatialRef().GetAuthorityCode(None) == "32633"
    assert out.GetRasterBand(1).GetDescription() == "coarse.tif 1"
    np.testing.assert_array_equal(out.ReadAsArray(), DEPTH)
    assert ("up to 2 of the input's pixels apart" in done.stderr) == (shift > 0)


def test_under_a_bare_guide_the_input_keeps_its_extent(guided):
    write_geotiff("coarse.tif", COARSE, (500000, 40, 0, 4600000, 0, -40))
    guided("coarse.tif", "out.tif", "--upsample")
    assert gdal.Open("out.tif").GetGeoTransform() == (500000, 10, 0, 4600000, 0, -10)


def test_an_upsampled_volume_has_the_guides_affine(cli, noise):
    affine = np.diag([1.0, 1, 2, 1])
    nibabel.save(nibabel.Nifti1Image(noise(12, 10, 8), affine), "t1.nii")
    coarse = np.full((4, 5, 8), 9, np.uint8)
    nibabel.save(nibabel.Nifti1Image(coarse, np.diag([3.0, 2, 2, 1])), "pet.nii")
    cli.run("bilateral", "pet.nii", "out.nii", "--guide", "t1.nii", "--upsample", *SIGMAS)
    out = nibabel.load("out.nii")
    np.testing.assert_array_equal(out.get_fdata(), np.full((12, 10, 8), 9))
    np.testing.assert_array_equal(out.affine, affine)
