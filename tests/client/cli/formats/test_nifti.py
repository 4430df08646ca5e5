import struct
from pathlib import Path

import nibabel
import numpy as np
import pytest
from messages import file_warnings
from numpy.testing import assert_allclose, assert_array_equal

AFFINE = np.array([[0, -2, 0, 90], [1.5, 0, 0, -120], [0, 0, 3, -70], [0, 0, 0, 1]])


@pytest.mark.parametrize(
    ("kind", "name", "shape", "order"),
    [
        (nibabel.Nifti1Image, "in.nii", (7, 6, 5), ">"),
        (nibabel.Nifti1Image, "in.nii.gz", (7, 6, 5, 3), "<"),
        (nibabel.Nifti2Image, "in.nii.gz", (7, 6, 5, 1, 2), ">"),
    ],
)
def test_the_whole_header_is_kept(cli, noise, kind, name, shape, order):
    data = noise(*shape, dtype="float32")
    data[1, 2, 3] = np.nan
    image = kind(data, AFFINE, kind.header_class(endianness=order))
    image.header.extensions.append(nibabel.nifti1.Nifti1Extension("comment", b"scanned on Monday"))
    image.to_filename(name)
    cli.smooth(name, "out" + name)
    before, after = nibabel.load(name), nibabel.load("out" + name)
    assert after.header.binaryblock == before.header.binaryblock
    assert after.header.extensions == before.header.extensions
    assert_array_equal(after.dataobj, cli.smoothed(data, "--axes", "xyzcc"[: len(shape)]))


def test_sigmas_are_in_scaled_units_and_the_scaling_is_kept(cli):
    stored = np.zeros((8, 4, 4), "int16")
    stored[4:] = 100
    image = nibabel.Nifti1Image(stored, AFFINE)
    image.header.set_slope_inter(0.001, 5)
    image.to_filename("in.nii")
    # The step is 100 as stored and 0.1 as shown, so only the latter is blurred.
    flags = ("--sigma-space", 1, "--sigma-range", 3)
    cli.run("bilateral", "in.nii", "out.nii", *flags)
    cli.run("bilateral", "in.nii", "float.nii", *flags, "--dtype", "float32")
    out = nibabel.load("out.nii")
    assert (out.get_data_dtype(), out.dataobj.inter) == ("int16", 5)
    assert out.dataobj.get_unscaled()[3:5, 0, 0].tolist() == [30, 70]
    assert_allclose(nibabel.load("float.nii").get_fdata(), out.get_fdata(), atol=0.00051)


def test_a_pair_of_files_is_read(cli, noise):
    data = noise(4, 5, 6, dtype="int16")
    nibabel.Nifti1Pair(data, AFFINE).to_filename("in.img")
    cli.copy("in.hdr", "out.nii")
    assert_array_equal(nibabel.load("out.nii").dataobj, data)
    assert_array_equal(nibabel.load("out.nii").affine, AFFINE)


@pytest.mark.parametrize("shape", [(4, 5, 6, 2), (2, 2, 40000, 2)])
def test_a_volume_from_elsewhere_has_x_first(cli, noise, shape):
    np.save("in.npy", noise(*shape))
    cli.copy("in.npy", "out.nii.gz")
    assert_array_equal(nibabel.load("out.nii.gz").dataobj, np.load("in.npy").transpose(2, 1, 0, 3))


@pytest.mark.parametrize(("extent", "message"), [(500, "truncated"), (30000, "--max-input-gib")])
def test_a_header_that_claims_too_much_is_refused(cli, noise, extent, message):
    data = bytearray(nibabel.Nifti1Image(noise(4, 4, 4), AFFINE).to_bytes())
    struct.pack_into("<3h", data, 42, extent, extent, extent)
    Path("in.nii").write_bytes(data)
    assert message in cli.refuse("in.nii")


@pytest.mark.parametrize("slices", [1, 5])
@pytest.mark.parametrize(
    ("kind", "name", "order"),
    [
        (nibabel.Nifti1Pair, "in.img", "<"),
        (nibabel.Nifti1Pair, "in.hdr.gz", ">"),
        (nibabel.Nifti2Pair, "in.hdr", "<"),
        (nibabel.Spm99AnalyzeImage, "in.hdr", ">"),
    ],
)
def test_a_pair_stays_a_pair(cli, noise, kind, name, order, slices):
    data = noise(7, 6, slices, dtype="int16")
    kind(data, AFFINE, kind.header_class(endianness=order), dtype="int16").to_filename(name)
    assert not file_warnings(cli.smooth(name, "out" + name))
    before, after = nibabel.load(name), nibabel.load("out" + name)
    assert after.header.binaryblock == before.header.binaryblock
    assert_allclose(after.affine, AFFINE)
    assert_array_equal(after.dataobj, cli.smoothed(data, "--axes", "xyz" if slices > 1 else "xyc"))


def test_analyze_becomes_nifti_with_its_voxel_size(cli, noise):
    data = noise(7, 6, 5, dtype="int16")
    nibabel.AnalyzeImage(data, np.diag([2, 3, 4, 1])).to_filename("in.hdr")
    assert "Analyze header" in cli.copy("in.img", "out.nii")
    assert_array_equal(nibabel.load("out.nii").dataobj, data)
    assert nibabel.load("out.nii").header.get_zooms() == (2, 3, 4)
