import gzip
import shutil
from pathlib import Path

import nibabel
import numpy as np
import pydicom
import pytest
from messages import file_warnings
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


@pytest.mark.parametrize("name", ["rtplan.dcm", "ExplVR_BigEndNoMeta.dcm"])
def test_dicom_without_pixels_is_refused(cli, name):
    assert "without pixels" in cli.refuse(SAMPLES / name)


def item(**attributes):
    dataset = pydicom.Dataset()
    dataset.update(attributes)
    return dataset


def test_frames_at_one_place_are_in_their_declared_order(cli):
    order = [(1, 1), (1, 2), (2, 2), (2, 1)]
    groups = [
        item(
            FrameContentSequence=[item(DimensionIndexValues=[z, echo])],
            PlanePositionSequence=[item(ImagePositionPatient=[0, z, 0])],
        )
        for z, echo in order
    ]
    pixels = np.repeat([10 * z + echo for z, echo in order], 4).astype("<i2")
    frames = {"NumberOfFrames": 4, "PerFrameFunctionalGroupsSequence": groups}
    write_slice("in.dcm", np.zeros((2, 2)), PixelData=pixels.tobytes(), **frames)
    assert_array_equal(cli.read("in.dcm")[..., 0, 0] + 1024, [[11, 12], [21, 22]])
    cli.copy("in.dcm", "out.dcm")
    assert_array_equal(pydicom.dcmread("out.dcm").pixel_array.ravel(), pixels)


def test_a_file_that_describes_more_frames_than_it_has_keeps_its_place(cli):
    cli.copy(SAMPLES / "liver_1frame.dcm", "out.nii")
    group = pydicom.dcmread(SAMPLES / "liver_1frame.dcm").PerFrameFunctionalGroupsSequence[0]
    position = np.array(group.PlanePositionSequence[0].ImagePositionPatient) * [-1, -1, 1]
    assert_allclose(nibabel.load("out.nii").affine[:3, 3], position)


@pytest.mark.parametrize("slices", [1, 2])
def test_time_is_the_fourth_axis_of_a_nifti_output(cli, noise, slices):
    data = noise(3, slices, 6, 7, dtype="int16")
    for time, z in np.ndindex(3, slices):
        attributes = {
            "TemporalPositionIdentifier": time + 1,
            "AcquisitionTime": ("115958", "120000.5", "120003")[time],
        }
        write_slice(
            f"scan/{time}{z}", data[time, z], z, InstanceNumber=9 - 3 * z - time, **attributes
        )
    cli.copy("scan", "out.nii")
    out = nibabel.load("out.nii")
    assert_array_equal(out.get_fdata().T, data - 1024)
    assert (out.header.get_zooms()[3], out.header.get_xyzt_units()) == (2.5, ("mm", "sec"))


@pytest.mark.filterwarnings("ignore:The DICOM readers are highly experimental")
def test_a_mosaic_is_the_volume_that_nibabel_reads_and_is_packed_again(cli, noise):
    from nibabel.nicom.dicomwrappers import wrapper_from_file

    with gzip.open(Path(nibabel.__file__).parent / "nicom/tests/data/siemens_dwi_0.dcm.gz") as file:
        dataset = pydicom.dcmread(file)
    tiles = noise(7, 7, 4, 4, dtype="u2")
    tiles[-1, -1] = 0
    dataset.update({"Rows": 28, "Columns": 28, "PixelData": tiles.transpose(0, 2, 1, 3).tobytes()})
    dataset.save_as("in.dcm")
    cli.copy("in.dcm", "out.nii")
    out, expected = nibabel.load("out.nii"), wrapper_from_file("in.dcm")
    assert_array_equal(out.get_fdata().transpose(1, 0, 2), expected.get_data())
    assert_allclose(
        out.affine[:, [1, 0, 2, 3]], np.diag([-1, -1, 1, 1]) @ expected.affine, atol=1e-4
    )
    cli.smooth("in.dcm", "out.dcm")
    smooth = cli.smoothed(tiles.reshape(49, 4, 4)[:48], "--axes", "zyx")
    assert_array_equal(wrapper_from_file("out.dcm").get_data().transpose(2, 0, 1), smooth)


@pytest.mark.parametrize(
    "change",
    [
        lambda data: data[132:],
        lambda data: data[:132] + data[144:],
        lambda data: data + b"\xff" * 13,
        lambda data: data.replace(b"1.2.840.10008.1.2.1\0", b"1.2.840.10008.1.2\0\0\0", 1),
    ],
    ids=["no preamble", "no group length", "trailing bytes", "wrong syntax"],
)
def test_an_untidy_file_is_not_called_damaged(cli, noise, change):
    picture = noise(6, 7, dtype="int16")
    write_slice("in.dcm", picture)
    Path("in.dcm").write_bytes(change(Path("in.dcm").read_bytes()))
    assert_array_equal(cli.read("in.dcm"), picture - 1024)


def test_a_syntax_that_dcmtk_lacks_is_read_or_named(cli):
    data = (SAMPLES / "MR_small_jp2klossless.dcm").read_bytes()
    for name, codec in ("htj2k.dcm", b"201"), ("xl.dcm", b"110"):
        syntax = b"\x18\x001.2.840.10008.1.2.4." + codec + b"\0"
        Path(name).write_bytes(data.replace(b"\x16\x001.2.840.10008.1.2.4.90", syntax))
    assert_array_equal(cli.read("htj2k.dcm"), pydicom.dcmread(SAMPLES / "MR_small.dcm").pixel_array)
    assert "(JPEG XL) cannot be decoded" in cli.refuse("xl.dcm")


def test_a_segmented_palette_becomes_colours(cli, noise):
    write_slice("in.dcm", noise(6, 7), PhotometricInterpretation="PALETTE COLOR")
    dataset = pydicom.dcmread("in.dcm")
    for colour, end in ("Red", 990), ("Green", 9810), ("Blue", 108):
        table = np.array([0, 2, 500, 10, 1, 98, end], "<u2").tobytes()
        dataset.add_new(f"{colour}PaletteColorLookupTableDescriptor", "US", [100, 0, 16])
        dataset.add_new(f"Segmented{colour}PaletteColorLookupTableData", "OW", table)
    dataset.save_as("in.dcm")
    cli.copy("in.dcm", "out.dcm")
    out = pydicom.dcmread("out.dcm")
    assert_array_equal(out.pixel_array, apply_color_lut(dataset.pixel_array, dataset))
    assert out.PhotometricInterpretation == "RGB"


def test_a_closing_slash_asks_for_images_of_a_series(cli, noise):
    for z, plane in enumerate(noise(3, 6, 7, dtype="int16")):
        write_slice(f"scan/{z}", plane, z, InstanceNumber=z)
    cli.smooth("scan", "clean/")
    assert [each.suffix for each in Path("clean").iterdir()] == [".tif"] * 3


def test_a_series_is_written_as_a_derived_one(cli, noise):
    volume = noise(3, 6, 7, dtype="int16")
    for z, name in enumerate("bca"):
        write_slice(f"scan/{name}", volume[z], z, InstanceNumber=z, RescaleSlope=(z + 1) / 2)
    assert not file_warnings(cli.smooth("scan", "clean"))
    expected = cli.smoothed(cli.read("scan"), "--axes", "zyx")
    before, after = (
        [pydicom.dcmread(f"{at}/{name}") for name in "bca"] for at in ("scan", "clean")
    )
    for old, new, plane in zip(before, after, expected, strict=True):
        assert_allclose(
            apply_modality_lut(new.pixel_array, new), plane, atol=0.501 * new.RescaleSlope
        )
        changed = {each.keyword for each in old if each != new.get(each.tag)}
        assert changed - {"DataSetTrailingPadding"} == {
            "ImageType",
            "SOPInstanceUID",
            "SeriesInstanceUID",
            "PixelData",
        }
        assert new.ImageType == ["DERIVED", *old.ImageType[1:]]
        assert new.SourceImageSequence[0].ReferencedSOPInstanceUID == old.SOPInstanceUID
        assert new.file_meta.MediaStorageSOPInstanceUID == new.SOPInstanceUID
        assert new.SOPInstanceUID.is_valid
    assert len({each.SeriesInstanceUID for each in after}) == 1
    assert len({each.SOPInstanceUID for each in after}) == 3
    assert "needs a folder" in cli.refuse("scan", target="clean.dcm")


@pytest.mark.parametrize(
    ("name", "twin"),
    [
        ("MR_small_implicit.dcm", None),
        ("MR_small_bigendian.dcm", None),
        ("MR_small_jp2klossless.dcm", "MR_small.dcm"),
        ("SC_rgb_rle_2frame.dcm", None),
        ("SC_rgb_small_odd.dcm", None),
        ("ExplVR_BigEnd.dcm", None),
        ("liver_1frame.dcm", None),
        ("rtdose.dcm", None),
    ],
)
def test_the_identity_gives_a_file_its_stored_values(cli, name, twin):
    cli.copy(SAMPLES / name, "out.dcm")
    expected = pydicom.dcmread(SAMPLES / (twin or name)).pixel_array
    assert_array_equal(pydicom.dcmread("out.dcm").pixel_array, expected)


def test_dicom_is_written_only_from_dicom(cli, noise):
    np.save("in.npy", noise(6, 7))
    assert "only from a DICOM input" in cli.refuse("in.npy", target="out.dcm")
