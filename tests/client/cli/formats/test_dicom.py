import shutil
from pathlib import Path

import nibabel
import numpy as np
import pydicom
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pydicom.pixel_data_handlers import apply_color_lut, apply_modality_lut

SAMPLES = Path(pydicom.__file__).parent / "data/test_files"


def write_slice(path, pixels, height=0, **attributes):
    """A coronal slice of CT, at a height along its normal."""
    dataset = pydicom.dcmread(SAMPLES / "CT_small.dcm")
    del dataset.PixelPaddingValue
    dataset.update(
        {
            "Rows": pixels.shape[0],
            "Columns": pixels.shape[1],
            "PixelData": pixels.astype("<i2").tobytes(),
            "ImageOrientationPatient": [1, 0, 0, 0, 0, -1],
            "ImagePositionPatient": [10, height, 30],
            "PixelSpacing": [0.5, 0.25],
            "SOPInstanceUID": pydicom.uid.generate_uid(entropy_srcs=[path]),
            **attributes,
        }
    )
    Path(path).parent.mkdir(exist_ok=True)
    dataset.save_as(path)


@pytest.mark.parametrize(
    ("name", "twin"),
    [
        ("CT_small.dcm", None),
        ("MR_small_implicit.dcm", None),
        ("MR_small_bigendian.dcm", None),
        ("image_dfl.dcm", None),
        ("SC_rgb_rle_2frame.dcm", None),
        ("ExplVR_BigEnd.dcm", None),
        ("MR_small_jp2klossless.dcm", "MR_small.dcm"),
        ("MR_small_jpeg_ls_lossless.dcm", "MR_small.dcm"),
        ("SC_rgb_jpeg_gdcm.dcm", "SC_rgb_rle.dcm"),
    ],
)
def test_the_samples_of_pydicom_are_read_as_it_reads_them(cli, name, twin):
    dataset = pydicom.dcmread(SAMPLES / (twin or name))
    assert_array_equal(cli.read(SAMPLES / name), apply_modality_lut(dataset.pixel_array, dataset))


def test_a_folder_is_a_volume_in_the_order_of_its_positions(cli, noise):
    volume = noise(5, 6, 7, dtype="int16")
    for name, z in zip("ebdac", range(5), strict=True):
        write_slice(f"scan/{name}", volume[z], 2 * z - 3, InstanceNumber=5 - z, RescaleSlope=z + 1)
    shutil.copy("scan/a", "scan/a copy")
    assert "left out as copies" in cli.copy("scan", "out.nii")
    out = nibabel.load("out.nii")
    assert_array_equal(out.get_fdata().T, volume * np.arange(1, 6)[:, None, None] - 1024)
    assert_allclose(out.header.get_zooms(), (0.25, 0.5, 2))
    assert_allclose(out.affine[:3], [[-0.25, 0, 0, -10], [0, 0, -2, 3], [0, -0.5, 0, 30]])
    Path("scan/d").unlink()
    assert "some may be missing" in cli.copy("scan", "out.nii")
    Path("scan/b").write_bytes(Path("scan/b").read_bytes()[:-200])
    assert "b: the file is truncated" in cli.refuse("scan")


def test_series_are_chosen_and_repeats_become_channels(cli, noise):
    data = noise(3, 2, 6, 7, dtype="int16")
    for z, time in np.ndindex(3, 2):
        write_slice(f"scan/{z}{time}", data[z, time], z, InstanceNumber=3 * time + z)
    write_slice("scan/other", data[0, 0], SeriesInstanceUID="1.2.3", SeriesNumber=9)
    assert "(1 of 6x6x7, 9 of 1x6x7): choose one with --variable" in cli.refuse("scan")
    assert_array_equal(cli.read("scan", "--variable", 1), data - 1024)
    assert cli.json("info", "scan", "--variable", 1)["channels"] == 2


def test_the_frames_of_an_enhanced_file_have_their_own_positions(cli, noise):
    volume = noise(3, 6, 7, dtype="int16")
    groups = [pydicom.Dataset() for _ in volume]
    for group, height in zip(groups, (4, 0, 2), strict=True):
        group.PlanePositionSequence = [pydicom.Dataset()]
        group.PlanePositionSequence[0].ImagePositionPatient = [0, height, 0]
    frames = {"NumberOfFrames": 3, "PerFrameFunctionalGroupsSequence": groups}
    write_slice("in.dcm", volume[0], PixelData=volume.tobytes(), **frames)
    assert_array_equal(cli.read("in.dcm"), volume[[1, 2, 0]] - 1024)


def test_spare_bits_are_ignored_and_padding_is_missing(cli):
    write_slice("in.dcm", np.array([[0x7FFF, 0x1005], [0x0830, 9]]), BitsStored=12, HighBit=11)
    assert_array_equal(cli.read("in.dcm") + 1024, [[-1, 5], [-2000, 9]])
    dataset = pydicom.dcmread("in.dcm")
    dataset.add_new("PixelPaddingValue", "SS", -2000)
    dataset.save_as("in.dcm")
    assert cli.json("info", "in.dcm")["missing_samples"] == 1


def test_a_palette_becomes_colours(cli, noise):
    write_slice("in.dcm", noise(6, 7), PhotometricInterpretation="PALETTE COLOR")
    dataset = pydicom.dcmread("in.dcm")
    for colour in "Red", "Green", "Blue":
        table = noise(50, dtype="u2") * 600
        dataset.add_new(f"{colour}PaletteColorLookupTableDescriptor", "US", [50, 10, 16])
        dataset.add_new(f"{colour}PaletteColorLookupTableData", "OW", table.tobytes())
    dataset.save_as("in.dcm")
    assert_array_equal(cli.read("in.dcm"), apply_color_lut(dataset.pixel_array, dataset))


@pytest.mark.parametrize(("frames", "message"), [(2, "truncated"), (10**9, "--max-input-gib")])
def test_dicom_that_claims_too_much_is_refused(cli, noise, frames, message):
    write_slice("in.dcm", noise(6, 7), NumberOfFrames=frames)
    assert message in cli.refuse("in.dcm")


def test_dicom_without_pixels_is_refused(cli):
    assert "without pixels" in cli.refuse(SAMPLES / "rtplan.dcm")
