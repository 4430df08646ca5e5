"""What any format holds beside its samples is understood, carried over or named."""

import io
import json
import struct
import zipfile
from pathlib import Path

import numpy as np
import pytest
import scipy.io
from messages import file_warnings
from numpy.testing import assert_allclose, assert_array_equal
from osgeo import gdal, osr
from PIL import Image, PngImagePlugin


def jpeg(picture, *markers, **options):
    stream = io.BytesIO()
    Image.fromarray(picture).save(stream, "JPEG", **options)
    data = stream.getvalue()
    added = b"".join(struct.pack(">HH", 0xFFE0 + n, len(text) + 2) + text for n, text in markers)
    return data[:20] + added + data[20:]


def test_exif_keeps_every_byte_but_the_orientation(cli, noise):
    exif = Image.Exif()
    exif.update({274: 6, 271: "Apple", 34665: {37500: b"Apple iOS\0\0\1MM" + bytes(range(40))}})
    before = exif.tobytes()
    exif[274] = 1
    Path("in.jpg").write_bytes(jpeg(noise(8, 9, 3), (1, before)))
    cli.copy("in.jpg", "out.jpg")
    assert Image.open("out.jpg").info["exif"] == exif.tobytes()


def test_xmp_and_resolution_pass_between_pictures(cli, noise):
    xmp = b'<x:xmpmeta drone:Band="NIR"/>'
    marker = (1, b"http://ns.adobe.com/xap/1.0/\0" + xmp)
    Path("0.jpg").write_bytes(jpeg(noise(8, 9, 3), marker, dpi=(300, 200)))
    for source, target in ("0.jpg", "1.png"), ("1.png", "2.tif"), ("2.tif", "3.jpg"):
        assert not file_warnings(cli.copy(source, target))
        assert xmp in Path(target).read_bytes()
        assert_allclose(np.float32(Image.open(target).info["dpi"]), (300, 200), atol=0.02)
    assert "loses the resolution" in cli.copy("3.jpg", "4.webp")
    assert Image.open("4.webp").info["xmp"] == xmp


def test_unknown_jpeg_markers_are_kept_and_further_pictures_are_named(cli, noise):
    markers = (5, b"vendor"), (13, b"Photoshop 3.0\0"), (2, b"MPF\0II*\0")
    Path("in.jpg").write_bytes(jpeg(noise(8, 9, 3), *markers) + jpeg(noise(4, 4)))
    message = cli.copy("in.jpg", "out.jpg")
    assert "gain map" in message
    assert "bytes that follow the picture" in message
    assert Image.open("out.jpg").applist[1:] == [("APP5", b"vendor"), ("APP13", markers[1][1])]
    assert "JPEG markers APP5, APP13 (IPTC)" in cli.copy("in.jpg", "out.png")


@pytest.mark.parametrize("progressive", [False, True])
def test_a_jpeg_needs_all_its_pixels_but_no_end_marker(cli, noise, progressive):
    data = jpeg(noise(32, 32, 3), progressive=progressive)
    for ending in b"", b"\0\0\1\nImage_UTC_Data":
        Path("in.jpg").write_bytes(data[:-2] + ending)
        assert_array_equal(cli.read("in.jpg"), Image.open(io.BytesIO(data)))
    for end in len(data) - 40, data.rindex(b"\xff\xc4"):
        Path("in.jpg").write_bytes(data[:end])
        assert "truncated" in cli.refuse("in.jpg")


def test_unknown_png_chunks_are_kept_if_that_is_safe(cli, noise):
    chunks = PngImagePlugin.PngInfo()
    chunks.add(b"prVt", b"safe to copy")
    chunks.add(b"prVT", b"true only of these pixels")
    Image.fromarray(noise(4, 4)).save("in.png", pnginfo=chunks)
    assert "loses the PNG chunk prVT" in cli.copy("in.png", "out.png")
    assert Image.open("out.png").private_chunks == [(b"prVt", b"safe to copy")]
    assert "prVt" in cli.copy("in.png", "out.tif")


def test_unknown_webp_chunks_are_kept(cli, noise):
    Image.fromarray(noise(4, 4, 3)).save("in.webp", lossless=True, xmp=b"<x/>")
    data = Path("in.webp").read_bytes() + b"OURS\4\0\0\0data"
    Path("in.webp").write_bytes(b"RIFF" + struct.pack("<I", len(data) - 8) + data[8:])
    cli.copy("in.webp", "out.webp")
    assert b"OURS\4\0\0\0data" in Path("out.webp").read_bytes()
    assert "WebP chunk OURS" in cli.copy("in.webp", "out.png")


def test_a_deep_exr_is_flattened_with_a_warning(cli):
    def attribute(name, kind, value):
        return b"\0".join([name, kind, struct.pack("<I", len(value)) + value])

    channels = b"".join(name + struct.pack("<xiIii", 2, 0, 1, 1) for name in (b"A", b"R", b"Z"))
    header = b"v/1\1" + struct.pack("<I", 0x802)
    for name, kind, value in [
        (b"channels", b"chlist", channels + b"\0"),
        (b"chunkCount", b"int", struct.pack("<i", 1)),
        (b"compression", b"compression", b"\0"),
        (b"dataWindow", b"box2i", bytes(16)),
        (b"displayWindow", b"box2i", bytes(16)),
        (b"lineOrder", b"lineOrder", b"\0"),
        (b"pixelAspectRatio", b"float", struct.pack("<f", 1)),
        (b"screenWindowCenter", b"v2f", bytes(8)),
        (b"screenWindowWidth", b"float", struct.pack("<f", 1)),
        (b"type", b"string", b"deepscanline"),
        (b"version", b"int", struct.pack("<i", 1)),
    ]:
        header += attribute(name, kind, value)
    # One pixel of two samples: a half-clear one in front of an opaque one.
    row = struct.pack("<iQQQi6f", 0, 4, 24, 24, 2, 0.5, 1, 0.25, 1, 1, 2)
    Path("in.exr").write_bytes(header + struct.pack("<xQ", len(header) + 9) + row)
    assert "deep image" in cli.copy("in.exr", "out.exr")
    assert cli.read("out.exr")[0, 0, 0] == 0.75


def test_a_world_file_places_a_picture_and_other_sidecars_are_named(cli, noise):
    Image.fromarray(noise(6, 7)).save("in.jpg")
    Path("in.jgw").write_bytes("10,0\r\n0\r\n0\r\n-10\r\n505\r\n995\r\n".encode("utf-16"))
    Path("in.prj").write_text(osr.GetUserInputAsWKT("EPSG:32633"))
    for name in "in.calibration", "in.jpg.json", "in.png", "in.png.aux.xml", "inner.txt":
        Path(name).write_text("other")
    assert "loses the sidecars in.calibration, in.jpg.json\n" in cli.copy("in.jpg", "out.tif")
    out = gdal.Open("out.tif")
    assert out.GetGeoTransform() == (500, 10, 0, 1000, 0, -10)
    assert out.GetSpatialRef().GetUTMZone() == 33


def test_bytes_after_the_samples_are_named_in_the_report_too(cli, noise):
    with open("in.npy", "wb") as file:
        np.save(file, noise(4, 4))
        np.save(file, noise(4, 4))
    report = json.loads(cli.run("bilateral", "in.npy", "out.npy", *cli.identity, "--json").stdout)
    assert "in.npy: the 144 bytes that follow its samples are not read" in report["warnings"]


@pytest.mark.parametrize(
    ("shape", "doubtful"),
    [
        ((9, 40, 40), True),
        ((50, 30, 30), True),
        ((6, 3, 20, 24), True),
        ((20, 20, 39), False),
        ((10, 10, 10, 65), False),
    ],
)
def test_axes_that_are_unlikely_as_assumed_get_a_warning(cli, noise, shape, doubtful):
    np.save("in.npy", noise(*shape))
    assert ("give --axes" in cli.copy("in.npy", "out.npy")) == doubtful


def test_an_archive_keeps_members_that_are_no_arrays(cli, noise):
    np.savez("in.npz", a=noise(4, 4))
    with zipfile.ZipFile("in.npz", "a") as archive:
        archive.writestr("notes/about.txt", "ours")
    cli.copy("in.npz", "out.npz")
    assert zipfile.ZipFile("out.npz").read("notes/about.txt") == b"ours"


def test_matlab_objects_are_copied_with_their_subsystem(cli, noise):
    def element(kind, data):
        return struct.pack("<II", kind, len(data)) + data + bytes(-len(data) % 8)

    def matrix(kind, *parts):
        return element(14, element(6, struct.pack("<II", kind, 0)) + b"".join(parts))

    def numbers(data):
        dims = element(5, struct.pack("<ii", len(data), 1))
        return matrix(9, dims, element(1, b""), element(2, data))

    text = matrix(17, *(element(1, name) for name in (b"site", b"MCOS", b"string")), numbers(b"1"))
    subsystem = numbers(b"the content of the string")
    picture = noise(9, 7, dtype="float64")
    stream = io.BytesIO()
    scipy.io.savemat(stream, {"picture": picture}, do_compression=True)
    start = bytearray(stream.getvalue() + text)
    struct.pack_into("<Q", start, 116, len(start))
    Path("in.mat").write_bytes(start + subsystem)
    assert not file_warnings(cli.smooth("in.mat", "out.mat"))
    out = Path("out.mat").read_bytes()
    assert out.endswith(text + subsystem)
    assert out[struct.unpack_from("<Q", out, 116)[0] :] == subsystem
    assert_array_equal(scipy.io.loadmat("out.mat")["picture"], cli.smoothed(picture))


@pytest.mark.parametrize(
    ("text", "fill"),
    [
        ("-3.40282e+38", np.finfo("f4").min),
        ("-3.4028235e38", np.finfo("f4").min),
        ("-9999", -9999.001),
    ],
)
def test_nodata_of_floats_need_not_have_every_digit(cli, text, fill):
    picture = np.ones((6, 6), "float32")
    picture[:2] = fill
    picture.tofile("in.img")
    Path("in.hdr").write_text(
        f"ENVI\nsamples = 6\nlines = 6\nbands = 1\ndata type = 4\ndata ignore value = {text}\n"
    )
    cli.smooth("in.hdr", "out.tif")
    out = gdal.Open("out.tif")
    assert_array_equal(out.ReadAsArray(), picture)
    assert_array_equal(out.GetRasterBand(1).GetMaskBand().ReadAsArray() > 0, picture == 1)


@pytest.mark.parametrize(
    ("name", "start", "words"),
    [
        ("a.jpg", b"\0\0\0\x18ftypheic", ("HEIC", "heif-convert")),
        ("a", b"\0\0\0\x1cftypavif", ("AVIF", "avifdec")),
        ("a.cr3", b"\0\0\0\x18ftypcrx ", ("camera raw", "dcraw")),
        ("a.cr2", b"II*\0\x10\0\0\0CR\2\0", ("camera raw", "dcraw")),
        ("a.czi", b"ZISRAWFILE", ("CZI", "bfconvert")),
        ("a.lif", b"p", ("Leica", "bfconvert")),
        ("a.img", b"EHFA_HEADER_TAG", ("ERDAS", "gdal_translate")),
        ("store/.zarray", b"{}", ("Zarr", "zarr.open")),
    ],
)
def test_a_format_that_cannot_be_read_is_named_with_a_way_out(cli, name, start, words):
    Path(name).parent.mkdir(exist_ok=True)
    Path(name).write_bytes(start + bytes(64))
    message = cli.refuse(Path(name).parts[0])
    assert all(word in message for word in words)


@pytest.mark.parametrize("name", ["out.gif", "out.heic", "out.dcm", "out.czi", "out.zarr"])
def test_envi_is_never_written_under_the_name_of_another_format(cli, noise, name):
    np.save("in.npy", noise(4, 4))
    cli.copy("in.npy", "in.hdr")
    refusal = "written only from a DICOM input" if name == "out.dcm" else "cannot be written"
    assert refusal in cli.refuse("in.hdr", target=name)
