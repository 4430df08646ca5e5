"""JPEG 2000, ESRI's raw rasters, BMP, PNM and PFM."""

import struct
from pathlib import Path

import cv2
import numpy as np
import pytest
from messages import file_warnings
from numpy.testing import assert_allclose, assert_array_equal
from osgeo import gdal, gdal_array
from PIL import Image, ImageCms

TRANSFORM = (500000, 10, 0, 4100000, 0, -10)


def save_with_gdal(driver, path, cube, *options):
    dataset = gdal.GetDriverByName("MEM").CreateCopy("", gdal_array.OpenArray(cube))
    dataset.SetGeoTransform(TRANSFORM)
    dataset.SetProjection("EPSG:32633")
    gdal.GetDriverByName(driver).CreateCopy(path, dataset, options=options)


@pytest.mark.parametrize(("dtype", "bits", "bands"), [("u2", 15, 1), ("i2", 16, 5), ("u1", 8, 3)])
def test_jpeg_2000_keeps_its_place_its_depth_and_unknown_boxes(cli, noise, dtype, bits, bands):
    cube = noise(bands, 20, 33, dtype=dtype)
    options = "REVERSIBLE=YES", "QUALITY=100", "GeoJP2=NO", f"NBITS={bits}"
    save_with_gdal("JP2OpenJPEG", "in.jp2", cube, *options)
    box = struct.pack(">I", 28) + b"uuid" + bytes(range(20))
    Path("in.jp2").write_bytes(Path("in.jp2").read_bytes() + box)
    assert not file_warnings(cli.smooth("in.jp2", "out.jp2"))
    out = gdal.Open("out.jp2")
    assert_array_equal(out.ReadAsArray(), cli.smoothed(cube, "--axes", "cyx").squeeze())
    assert (out.GetGeoTransform(), out.GetSpatialRef().GetUTMZone()) == (TRANSFORM, 33)
    assert (out.GetRasterBand(1).GetMetadataItem("NBITS", "IMAGE_STRUCTURE") == "15") == (
        bits == 15
    )
    assert box in Path("out.jp2").read_bytes()


def test_envi_input_gives_real_jpeg_2000(cli, noise):
    cube = noise(2, 6, 7, dtype="uint16")
    save_with_gdal("ENVI", "in.img", cube)
    cli.copy("in.hdr", "out.jp2")
    assert gdal.Open("out.jp2").GetDriver().ShortName == "JP2OpenJPEG"
    assert_array_equal(gdal.Open("out.jp2").ReadAsArray(), cube)


def test_jpeg_2000_that_is_truncated_or_claims_too_much_is_refused(cli, noise):
    Image.fromarray(noise(64, 64)).save("in.j2k")
    data = bytearray(Path("in.j2k").read_bytes())
    Path("in.j2k").write_bytes(data[:-300])
    assert "truncated" in cli.refuse("in.j2k")
    struct.pack_into(">II", data, 8, 30000, 30000)
    Path("in.j2k").write_bytes(data)
    assert "--max-input-gib" in cli.refuse("in.j2k")


@pytest.mark.parametrize("dtype", ["uint8", "int16", "float32"])
def test_esri_bil_is_read_with_its_place(cli, noise, dtype):
    cube = noise(3, 6, 7, dtype=dtype)
    save_with_gdal("EHdr", "in.bil", cube)
    for name in "in.bil", "in.hdr":
        cli.copy(name, "out.tif")
        out = gdal.Open("out.tif")
        assert_array_equal(out.ReadAsArray(), cube)
        assert (out.GetGeoTransform(), out.GetSpatialRef().GetUTMZone()) == (TRANSFORM, 33)


@pytest.mark.parametrize("encoding", ["ascii", "utf-8-sig", "utf-16"])
def test_an_esri_header_may_pad_its_rows_and_be_saved_in_any_way(cli, noise, encoding):
    cube = (noise(4, 5, 2) - 50.0).astype(">i2")
    Path("in.bip").write_bytes(b"ab" + b"".join(row.tobytes() + b"pad" for row in cube))
    text = "NRows\t4\r\nncols 5\r\n\r\nNBANDS 2\rnbits 16\nbyteorder M\nskipbytes 2\n"
    text += "totalrowbytes 23\nnodata -9999\nxllcorner 10,5\nyllcorner 0\ncellsize 2"
    Path("in.hdr").write_bytes(text.encode(encoding))
    assert_array_equal(cli.read("in.bip"), cube)
    assert cli.json("info", "in.hdr")["transform"] == [10.5, 2, 0, 8, 0, -2]
    Path("in.hdr").write_bytes(text.replace("\t4", " 9000000").encode(encoding))
    assert "truncated" in cli.refuse("in.bip")


@pytest.mark.parametrize(
    ("extension", "mode", "expanded"),
    [
        *(("bmp", *modes) for modes in [("1", "L"), ("L", "L"), ("P", "RGB"), ("RGB", "RGB")]),
        *(("pnm", *modes) for modes in [("1", "L"), ("L", "L"), ("RGB", "RGB")]),
        *(("jp2", mode, mode) for mode in ["L", "LA", "RGB", "RGBA"]),
    ],
)
def test_a_picture_keeps_its_colours(cli, noise, extension, mode, expanded):
    picture = Image.fromarray(noise(9, 11, 3) * 2).convert(mode)
    picture.save(f"in.{extension}")
    cli.copy(f"in.{extension}", f"out.{extension}")
    assert_array_equal(Image.open(f"out.{extension}"), picture.convert(expanded))
    Path(f"in.{extension}").write_bytes(Path(f"in.{extension}").read_bytes()[:-9])
    assert "truncated" in cli.refuse(f"in.{extension}")


def test_bmp_holds_alpha_and_a_profile(cli, noise):
    rgba, profile = noise(5, 7, 4), ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB"))
    Image.fromarray(rgba).save("in.png", icc_profile=profile.tobytes())
    assert not file_warnings(cli.copy("in.png", "out.bmp") + cli.copy("out.bmp", "back.png"))
    assert_array_equal(Image.open("out.bmp"), rgba)
    assert_array_equal(Image.open("back.png"), rgba)
    assert Image.open("back.png").info["icc_profile"] == profile.tobytes()


def write_bmp(width, height, bits, compression, table, pixels):
    header = struct.pack("<IiiHHI20x", 40, width, height, 1, bits, compression) + table
    start = 14 + len(header)
    Path("in.bmp").write_bytes(
        b"BM" + struct.pack("<III", start + len(pixels), 0, start) + header + pixels
    )


@pytest.mark.parametrize(
    ("height", "bits", "compression", "pixels"),
    [
        (2, 8, 1, b"\2\5\0\3\1\2\3\0\0\0\5\7\0\1"),
        (2, 4, 2, b"\5\x12\0\0\0\5\x34\x56\x70\0\0\1"),
        (-2, 16, 3, bytes(range(7, 240, 10))),
    ],
)
def test_bmp_of_runs_or_bit_fields_is_read(cli, noise, height, bits, compression, pixels):
    table = noise(4 << bits).tobytes() if bits <= 8 else struct.pack("<3I", 0xF800, 0x7E0, 0x1F)
    write_bmp(5, height, bits, compression, table, pixels)
    # OpenCV pads the colours of 5 bits with zeros, where we scale them.
    assert_allclose(
        cli.read("in.bmp"), cv2.imread("in.bmp")[..., ::-1].astype(int), atol=7 * (bits == 16)
    )


@pytest.mark.parametrize("compression", [0, 1])
def test_bmp_that_claims_too_much_is_refused(cli, compression):
    write_bmp(30000, 30000, 8, compression, bytes(1024), b"\0\1")
    assert ("--max-input-gib" if compression else "truncated") in cli.refuse("in.bmp")


def test_pnm_keeps_its_largest_value_and_its_comments(cli):
    Path("in.pgm").write_bytes(b"\xef\xbb\xbfP2 # ours\r\n3\t1\r\n1000\r\n0 500\r\n1000")
    assert not file_warnings(cli.copy("in.pgm", "out.pgm"))
    assert Path("out.pgm").read_bytes() == b"P5\n# ours\n3 1\n1000\n" + struct.pack(
        ">3H", 0, 500, 1000
    )
    cli.copy("in.pgm", "out.png")
    assert_array_equal(Image.open("out.png"), [[0, 32768, 65535]])


def test_pam_holds_alpha(cli, noise):
    rgba = noise(4, 5, 4, dtype="uint16") * 600
    np.save("in.npy", rgba)
    cli.copy("in.npy", "out.pam")
    assert_array_equal(cv2.imread("out.pam", cv2.IMREAD_UNCHANGED), rgba)
    assert cli.json("info", "out.pam")["alpha_channel"] == 3


@pytest.mark.parametrize("shape", [(4, 5), (4, 5, 3)])
def test_pfm_is_upright_and_keeps_its_holes(cli, noise, shape):
    picture = noise(*shape, dtype="float32")
    picture[0, 0] = np.inf
    cv2.imwrite("in.pfm", picture)
    swap = np.s_[..., ::-1] if len(shape) == 3 else ...
    assert_array_equal(cli.read("in.pfm")[swap], picture)
    cli.smooth("in.pfm", "out.pfm")
    assert_allclose(cv2.imread("out.pfm", cv2.IMREAD_UNCHANGED), cli.smoothed(picture), rtol=1e-6)


@pytest.mark.parametrize(
    "header", [b"P5 30000 30000 255 ", b"P2 30000 30000 9 ", b"Pf 30000 9000 -1 "]
)
def test_pnm_that_claims_too_much_is_refused(cli, header):
    Path("in.pnm").write_bytes(header + b"1 2 3")
    assert "truncated" in cli.refuse("in.pnm")
