"""Planes, colours, tags and sidecars of TIFF files are understood, carried over or named."""

import struct
from pathlib import Path

import nibabel
import numpy as np
import pytest
import tifffile
from messages import file_warnings
from numpy.testing import assert_allclose, assert_array_equal
from osgeo import gdal, osr
from PIL import Image, ImageCms

GTIFF = gdal.GetDriverByName("GTiff")


def write(path, array, **options):
    tifffile.imwrite(path, array, **{"metadata": None, **options})


def tags_of(path, page=0):
    with tifffile.TiffFile(path) as file:
        return {tag.code: tag.value for tag in file.pages[page].tags}


def test_floats_with_chromaticities_are_read_and_keep_them(cli, noise):
    picture = noise(4, 4, 3, dtype="float32")
    white = (318, "2I", 2, (3127, 10000, 329, 1000), True)
    primaries = (319, "2I", 6, (64, 100, 33, 100, 3, 10, 6, 10, 15, 100, 6, 100), True)
    write("in.tif", picture, photometric="rgb", extratags=[white, primaries])
    cli.copy("in.tif", "out.tif")
    assert_array_equal(tifffile.imread("out.tif"), picture)
    assert tags_of("out.tif")[319] == primaries[3]


@pytest.mark.parametrize(
    ("shape", "options"),
    [
        ((5, 16, 20), {"truncate": True}),
        ((2, 5, 16, 20), {"truncate": True, "byteorder": ">"}),
        ((5, 16, 20), {"volumetric": True}),
        ((5, 17, 20), {"volumetric": True, "compression": "zlib", "rowsperstrip": 4}),
        ((5, 20, 40), {"volumetric": True, "tile": (2, 16, 16), "byteorder": ">"}),
    ],
)
def test_all_planes_behind_one_page_are_read(cli, noise, shape, options):
    stack = noise(*shape, dtype="uint16") * 99
    tifffile.imwrite("in.tif", stack, photometric="minisblack", **options)
    assert not file_warnings(cli.copy("in.tif", "out.tif"))
    assert_array_equal(tifffile.imread("out.tif"), stack)


def test_pages_that_were_appended_stay_one_stack(cli, noise):
    stack = noise(5, 6, 7)
    for page in stack:
        tifffile.imwrite("in.tif", page, append=True)
    cli.copy("in.tif", "out.tif")
    assert_array_equal(tifffile.imread("out.tif"), stack)


def one_page(stack, *extra):
    """A file whose only page lists the first plane, and has the other planes after it."""
    write("in.tif", stack[0], extratags=extra)
    with open("in.tif", "ab") as file:
        file.write(stack[1:].tobytes())


def test_metamorph_counts_its_planes_in_a_tag(cli, noise):
    stack = noise(5, 16, 20, dtype="uint16")
    one_page(stack, (33629, "2I", 5, (1, 1) * 5, True))
    assert_array_equal(cli.read("in.tif"), stack)


def test_planes_that_nothing_describes_are_named(cli, noise):
    one_page(noise(5, 16, 20, dtype="uint16"))
    assert "2560 bytes that none of its pages lists" in cli.copy("in.tif", "out.tif")


@pytest.mark.parametrize("raw", [True, False])
def test_a_thumbnail_is_never_taken_for_the_picture(cli, noise, raw):
    picture = noise(30, 40, dtype="uint16")
    with tifffile.TiffWriter("in.tif") as file:
        file.write(noise(3, 4, 3), subfiletype=1, subifds=1, metadata=None)
        file.write(picture, photometric="cfa" if raw else "minisblack", metadata=None)
    if raw:
        assert "camera raw file, which cannot be read: develop it" in cli.refuse("in.tif")
    else:
        assert_array_equal(cli.read("in.tif"), picture)


@pytest.mark.parametrize(("bits", "kind"), [(2, gdal.GDT_Byte), (4, gdal.GDT_Byte), (12, 2)])
def test_white_stays_white_at_any_depth(cli, bits, kind):
    ramp = np.linspace(0, 2**bits - 1, 16).round()[None].repeat(4, 0)
    GTIFF.Create("in.tif", 16, 4, 1, kind, [f"NBITS={bits}"]).WriteArray(ramp)
    cli.copy("in.tif", "out.tif")
    assert tags_of("out.tif")[258] == bits
    assert_array_equal(gdal.Open("out.tif").ReadAsArray(), ramp)
    assert "stretched" in cli.copy("in.tif", "out.png")
    white = 255 if bits < 8 else 65535
    assert_allclose(Image.open("out.png"), ramp * white / (2**bits - 1), atol=0.5)
    assert f"{2**bits - 1} is white" in cli.copy("in.tif", "out.npy")


def test_a_stack_of_few_bits_keeps_them(cli, noise):
    stack = noise(2, 5, 7) % 16
    for page, more in zip(stack, ([], ["APPEND_SUBDATASET=YES"]), strict=True):
        GTIFF.Create("in.tif", 7, 5, 1, options=["NBITS=4", *more]).WriteArray(page)
    cli.copy("in.tif", "out.tif")
    assert tags_of("out.tif", 1)[258] == 4
    assert_array_equal(gdal.Open("GTIFF_DIR:2:out.tif").ReadAsArray(), stack[1])


def test_zero_as_white_looks_the_same_as_png(cli, noise):
    picture = noise(4, 5)
    write("in.tif", picture, photometric="miniswhite")
    for name in "out.png", "out.tif":
        cli.copy("in.tif", name)
        assert_array_equal(Image.open(name), 255 - picture)


@pytest.mark.parametrize("pages", [1, 2])
@pytest.mark.parametrize("dtype", ["uint8", "uint16"])
@pytest.mark.parametrize("space", ["CMYK", "LAB"])
def test_inks_and_lab_become_rgb(cli, noise, space, dtype, pages):
    picture = Image.fromarray(noise(6, 7, 3) + 80)
    gain = 1 if dtype == "uint8" else 257
    if space == "CMYK":
        samples = np.array(picture.convert(space), dtype) * gain
    else:
        profiles = map(ImageCms.createProfile, ("sRGB", "LAB"))
        lab = ImageCms.applyTransform(picture, ImageCms.buildTransform(*profiles, "RGB", "LAB"))
        samples = np.frombuffer(lab.tobytes(), "u1").reshape(6, 7, 3).astype(dtype)
        samples *= np.array([gain, gain // 2 * 2 or 1, gain // 2 * 2 or 1], dtype)
    write(
        "in.tif",
        np.array([samples] * pages),
        photometric={"CMYK": "separated", "LAB": "cielab"}[space],
    )
    assert "converted from" in cli.copy("in.tif", "out.tif")
    assert tags_of("out.tif")[262] == 2
    assert abs(tifffile.imread("out.tif") / gain - picture).max() <= 3


def test_premultiplied_colours_keep_their_meaning(cli):
    picture = np.full((4, 6, 4), 128, "uint8")
    picture[:, 3:] = 255
    write("in.tif", picture, photometric="rgb", extrasamples=["assocalpha"])
    cli.smooth("in.tif", "out.tif")
    assert tags_of("out.tif")[338] == (1,)
    assert_array_equal(tifffile.imread("out.tif"), picture)
    cli.smooth("in.tif", "out.png")
    assert_array_equal(Image.open("out.png"), Image.open("in.tif"))


@pytest.mark.parametrize(("mode", "pages"), [("PA", 1), ("1", 2), ("P", 2)])
def test_palettes_and_single_bits_look_the_same(cli, noise, mode, pages):
    picture = Image.fromarray(noise(8, 9, 3) * 2).quantize(16).convert(mode)
    picture.save("in.tif", save_all=True, append_images=[picture] * (pages - 1))
    cli.copy("in.tif", "out.tif")
    out = Image.open("out.tif")
    out.seek(pages - 1)
    assert_array_equal(out.convert("RGBA"), picture.convert("RGBA"))


@pytest.mark.parametrize("shape", [(6, 7), (6, 7, 3)])
def test_there_is_no_predictor_since_imagej_cannot_undo_it(cli, noise, shape):
    write("in.tif", noise(*shape, dtype="uint16"))
    cli.copy("in.tif", "out.tif")
    assert tags_of("out.tif").get(317, 1) == 1


def test_a_band_that_is_tagged_as_alpha_can_be_filtered(cli, noise):
    cube = noise(4, 12, 12) + 50
    GTIFF.Create("in.tif", 12, 12, 4).WriteArray(cube)
    assert "give --filter-alpha" in cli.smooth("in.tif", "out.tif")
    assert_array_equal(gdal.Open("out.tif").ReadAsArray()[3], cube[3])
    assert not file_warnings(cli.smooth("in.tif", "out.tif", "--filter-alpha"))
    out = gdal.Open("out.tif")
    assert_array_equal(out.ReadAsArray(), cli.smoothed(cube, "--axes", "cyx"))
    assert out.GetRasterBand(4).GetColorInterpretation() != gdal.GCI_AlphaBand
    cube[3] = 255 * np.tri(12)
    GTIFF.Create("in.tif", 12, 12, 4).WriteArray(cube)
    assert not file_warnings(cli.smooth("in.tif", "out.tif"))


@pytest.mark.parametrize("options", [{}, {"byteorder": ">"}, {"bigtiff": True}])
@pytest.mark.parametrize("pages", [1, 3])
def test_tags_that_nobody_knows_are_kept_or_named(cli, noise, options, pages):
    with tifffile.TiffWriter("in.tif", **options) as file:
        for page in range(pages):
            extra = [
                (700, "B", 6, b"<xmp/>", True),
                (60001, "s", 0, f"PixelWidth={page}", True),
                (60002, "d", 2, (page, 2.5e-9), True),
                (60003, "h", 1, -7, True),
                (60004, "2i", 1, (-1, 3), True),
            ]
            file.write(noise(6, 7), metadata=None, extratags=extra, description=f"frame {page}")
    assert not file_warnings(cli.smooth("in.tif", "out.tif"))
    for page in range(pages):
        before, after = tags_of("in.tif", page), tags_of("out.tif", page)
        for code in 270, 700, 60001, 60002, 60003, 60004:
            assert after[code] == before[code]
    message = cli.copy("in.tif", "out.npy")
    assert "XMP data" in message
    assert "270 (description)" in message
    assert "60001, 60002, 60003, 60004" in message


def test_exif_directories_are_kept_and_tags_with_offsets_are_named(cli, noise):
    tags = {34665: {36867: "2020:01:02 03:04:05"}, 34853: {1: "N"}, 37724: b"layers"}
    Image.fromarray(noise(6, 7)).save("in.tif", tiffinfo=tags)
    assert "loses the TIFF tag 37724 (Photoshop layers)" in cli.copy("in.tif", "out.tif")
    after = tags_of("out.tif")
    assert after[34665]["DateTimeOriginal"] == "2020:01:02 03:04:05"
    assert after[34853]["GPSLatitudeRef"] == "N"


def test_bands_are_described_by_the_envi_domain_and_other_domains_are_kept(cli, noise):
    dataset = GTIFF.Create("in.tif", 7, 6, 3)
    dataset.WriteArray(noise(3, 6, 7))
    dataset.SetMetadata({"wavelength": "{450, 550, 1400}", "bbl": "{1, 1, 0}"}, "ENVI")
    dataset.GetRasterBand(2).SetMetadata({"gain": "3"}, "OURS")
    del dataset
    assert cli.json("info", "in.tif")["pass_through_channels"] == [2]
    assert "loses the metadata domain OURS" in cli.copy("in.tif", "out.hdr")
    envi = gdal.Open("out.img")
    assert envi.GetRasterBand(3).GetMetadataItem("wavelength") == "1400"
    cli.copy("in.tif", "out.tif")
    tiff = gdal.Open("out.tif")
    assert tiff.GetRasterBand(2).GetMetadata("OURS") == {"gain": "3"}


@pytest.mark.parametrize(
    "transform",
    [
        (5e5, 10, 3, 5e6, 0, -10),
        (5e5, 10, 0, 5e6, 0, 10),
        (5e5, 8, 12, 5e6, 6, -16),
        (5e5, 8, 6, 5e6, 6, -8),
    ],
)
def test_envi_has_the_right_transform_or_none_and_a_warning(cli, transform):
    dataset = GTIFF.Create("in.tif", 4, 4, 1)
    dataset.SetProjection("EPSG:32633")
    dataset.SetGeoTransform(transform)
    del dataset
    message = cli.copy("in.tif", "out.hdr")
    written = gdal.Open("out.img").GetGeoTransform(can_return_null=True)
    assert (written is None) == ("loses the georeferencing" in message)
    assert_allclose(written or transform, transform, atol=1e-6)


def test_envi_keeps_polynomials_and_names_control_points(cli):
    names = "LINE", "SAMP", "LAT", "LONG", "HEIGHT"
    rpc = {f"{name}_{part}": f"{i}.5" for i, name in enumerate(names) for part in ("OFF", "SCALE")}
    for i, name in enumerate(["LINE_NUM", "LINE_DEN", "SAMP_NUM", "SAMP_DEN"]):
        rpc[f"{name}_COEFF"] = " ".join(str(i + k) for k in range(20))
    dataset = GTIFF.Create("in.tif", 4, 4, 1)
    dataset.SetMetadata(rpc, "RPC")
    dataset.SetGCPs([gdal.GCP(5e5, 5e6, 50, 1, 2)], osr.GetUserInputAsWKT("EPSG:32633"))
    del dataset
    assert "loses the control points" in cli.copy("in.tif", "out.hdr")
    written = gdal.Open("out.img").GetMetadata("RPC")
    assert {key: written[key].strip() for key in rpc} == rpc


def test_a_mask_beside_the_file_is_obeyed_and_kept(cli):
    picture = np.uint8(50 + 100 * np.tri(8))
    write("in.tif", picture)
    gdal.SetConfigOption("GDAL_TIFF_INTERNAL_MASK", "NO")
    dataset = gdal.Open("in.tif", gdal.GA_Update)
    dataset.CreateMaskBand(gdal.GMF_PER_DATASET)
    dataset.GetRasterBand(1).GetMaskBand().WriteArray(255 * np.tri(8))
    del dataset
    assert not file_warnings(cli.smooth("in.tif", "out.tif"))
    out = gdal.Open("out.tif")
    assert_array_equal(out.ReadAsArray(), picture)
    assert_array_equal(out.GetRasterBand(1).GetMaskBand().ReadAsArray(), 255 * np.tri(8))
    assert "loses the mask" in cli.copy("in.tif", "out.hdr")


def test_imagej_calibration_reaches_other_formats(cli, noise):
    values = noise(2, 5, 6, 7, dtype="int16") - 50
    metadata = {"axes": "TZYX", "spacing": 2, "unit": "nm", "finterval": 0.5}
    metadata |= {"cf": 0, "c0": -32768.0, "c1": 1.0}
    stored = (values.astype(int) + 32768).astype("uint16")
    write("in.tif", stored, imagej=True, resolution=(4, 5), metadata=metadata)
    cli.copy("in.tif", "out.nii")
    nifti = nibabel.load("out.nii")
    assert_array_equal(nifti.get_fdata().T, values)
    assert nifti.header.get_xyzt_units() == ("micron", "sec")
    assert_allclose(nifti.header.get_zooms(), (0.25e-3, 0.2e-3, 2e-3, 0.5), rtol=1e-6)
    assert "scale and offset" in cli.copy("in.tif", "out.ome.tif")
    with tifffile.TiffFile("out.ome.tif") as out:
        assert out.series[0].axes == "TZYX"
        assert_array_equal(out.asarray(), stored)
        pixels = tifffile.xml2dict(out.ome_metadata)["OME"]["Image"]["Pixels"]
    assert_allclose([pixels[f"PhysicalSize{axis}"] for axis in "XZ"], [0.25e-3, 2e-3])


def test_ome_lengths_may_each_have_a_unit(cli, noise):
    sizes = {
        "PhysicalSizeX": 250,
        "PhysicalSizeXUnit": "nm",
        "PhysicalSizeY": 0.5,
        "PhysicalSizeZ": 2,
    }
    write("in.ome.tif", noise(5, 6, 7), metadata={"axes": "ZYX", **sizes})
    facts = cli.json("info", "in.ome.tif")
    assert (facts["voxel_size"], facts["voxel_unit"]) == (pytest.approx([2, 0.5, 0.25]), "um")


def test_an_ome_set_is_read_from_its_folder_in_its_own_order(cli, noise):
    stack = noise(2, 3, 6, 7, dtype="uint16")
    names = {(c, z): f"{9 - z}-{c}.ome.tif" for c in range(2) for z in range(3)}
    blocks = "".join(
        f'<TiffData FirstC="{c}" FirstZ="{z}" IFD="0"><UUID FileName="{name}"/></TiffData>'
        for (c, z), name in names.items()
    )
    description = (
        '<?xml version="1.0"?><OME xmlns="http://www.openmicroscopy.org/Schemas/OME/2016-06">'
        '<Image ID="Image:0"><Pixels ID="Pixels:0" DimensionOrder="XYZCT" Type="uint16" SizeX="7"'
        f' SizeY="6" SizeZ="3" SizeC="2" SizeT="1">{blocks}</Pixels></Image></OME>'
    )
    Path("set").mkdir()
    for place, name in names.items():
        write(f"set/{name}", stack[place], description=description)
    assert not file_warnings(cli.copy("set", "out.tif"))
    with tifffile.TiffFile("out.tif") as out:
        assert out.series[0].axes == "CZYX"
        assert_array_equal(out.asarray(), stack)
    assert "1 of the 6 planes" in cli.copy("set/9-1.ome.tif", "one.tif")
    assert_array_equal(tifffile.imread("one.tif"), stack[1, 0])


def test_a_directory_that_points_to_itself_ends(cli, noise):
    write("in.tif", noise(4, 4), extratags=[(60000, "I", 1, 8, True)])
    data = Path("in.tif").read_bytes()
    Path("in.tif").write_bytes(
        data.replace(struct.pack("<HH", 60000, 4), struct.pack("<HH", 60000, 13))
    )
    assert "loses the TIFF tag 60000" in cli.copy("in.tif", "out.tif")
